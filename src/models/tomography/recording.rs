//! From `[data]` to each view's field, with what the job states of the bench's drift taken out.

use super::holograms::Demodulated;
use super::keys::{FieldKeys, OpticsKeys, SampleKeys, Values, written_out};
use crate::base::{Array, C64, Result, narrow, refuse};
use crate::data::Selection;
use crate::engine::{Step, transformed};
use crate::io::table::Unit;
use crate::io::{Stack, Want};
use crate::job::{OrWord, Reading, Section};
use crate::models::common::Finding;
use crate::optics::Instrument;
use crate::optics::offaxis::Holograms;

pub struct Recording {
    pub selection: Selection,
    pub instrument: Instrument,
    illumination: Option<Stack>,
    /// Made from holograms; fields that are stored as such are still on disk.
    fields: Option<Array>,
    /// What the holograms showed that the job did not state.
    pub findings: Vec<Finding>,
}

impl Recording {
    /// Whatever holograms show goes into the keys.
    pub fn open(data: &mut FieldKeys, optics: &mut OpticsKeys, reading: &Reading) -> Result<Self> {
        if data.values == Some(Values::Offaxis) {
            return Self::of_holograms(data, optics, reading);
        }
        let selection = Selection::resolve(&data.holograms.selection, Want::ComplexImage, reading)?;
        let illumination = reading.optional("data.illumination", &data.illumination)?;
        if !selection.stack.complex {
            refuse!(
                "{}: it is real, but tomography takes complex fields; for off-axis holograms, set data.values = \"offaxis\"",
                selection.stack.name
            );
        }
        if data.holograms.background.is_some() {
            refuse!(
                "data.background: it goes with data.values = \"offaxis\"; the empty scene's complex fields are data.illumination"
            );
        }
        let of_holograms = optics.band.write().into_iter().map(|(key, _)| format!("optics.{key}"));
        for key in of_holograms.chain(data.holograms.channel.map(|_| "data.channel".into())) {
            reading.warnings.idle(&key, "the frames are fields, not holograms");
        }
        let instrument = Instrument::resolve(&optics.instrument, &selection, &reading.warnings)?;
        Ok(Self { selection, instrument, illumination, fields: None, findings: Vec::new() })
    }

    fn of_holograms(data: &mut FieldKeys, optics: &mut OpticsKeys, reading: &Reading) -> Result<Self> {
        if data.illumination.is_some() {
            refuse!("data.illumination: it goes with complex fields; the empty scene's holograms are data.background");
        }
        let wavelengths = optics.instrument.wavelength.as_deref().unwrap_or_default();
        let holograms = Holograms::resolve(&data.holograms, optics.band.flatten, wavelengths, reading)?;
        let selection = holograms.selection.clone();
        let instrument = Instrument::resolve(&optics.instrument, &selection, &reading.warnings)?;
        reading.afford(16 * (selection.count() * selection.roi.size.area()) as u64, "use data.roi or data.range")?;
        let demodulated = Demodulated::new(&holograms, &optics.band, reading)?;
        let mut findings = Vec::from_iter(demodulated.finding.clone().map(Finding::Words));
        if optics.tilts.is_none()
            && let Some(tilts) = demodulated.tilts(&instrument)?
        {
            let widest = tilts
                .iter()
                .map(|tilt| tilt[0].to_radians().sin().hypot(tilt[1].to_radians().sin()))
                .fold(0.0, f64::max);
            let widest = widest.asin().to_degrees();
            let found = format!("the fringes show the light tilted by up to {widest:.1}° from that of optics.carrier");
            let assumed = format!(
                "the light's scan, of up to {widest:.1}°, is centred on the axis, or else the volume is sheared; \
                 optics.carrier states the fringes of light along the axis"
            );
            findings.push(match optics.band.stated_carrier() {
                Some(_) => Finding::Words(found),
                None => Finding::Undecided { found, assumed },
            });
            optics.tilts = Some(written_out(&tilts));
        }
        data.holograms = holograms.keys.clone();
        optics.band.carrier = Some(OrWord::Value(demodulated.carrier));
        optics.band.flatten = Some(holograms.flatten);
        Ok(Self { selection, instrument, illumination: None, fields: Some(demodulated.fields), findings })
    }

    fn read(&self, stack: &Stack) -> Result<Array> {
        stack.read_finite(self.selection.frames_of(stack, 0..self.selection.count())?, self.selection.window_of(stack)?)
    }

    /// Each view's `[x, y]` in pixels.
    fn shifts(&self, sample: &SampleKeys, reading: &Reading) -> Result<Option<Vec<[f64; 2]>>> {
        let Some(source) = &sample.shifts else { return Ok(None) };
        let table = reading.shifts("sample.shifts", source)?;
        let [x, y] = [0, 1].map(|axis| match table.units[axis] {
            Some(Unit::Length(metres)) => metres / self.instrument.pixel,
            _ => 1.0,
        });
        let rows: Vec<[f64; 2]> = table.rows.iter().map(|row| [row[0] * x, row[1] * y]).collect();
        self.selection.spread(&rows).map(Some).map_err(|error| error.about("sample.shifts"))
    }

    /// The views' fields, and the empty scene's if they are not divided by it.
    pub fn fields(&self, data: &FieldKeys, sample: &SampleKeys, reading: &Reading) -> Result<(Array, Option<Array>)> {
        let mut fields = self.fields.clone().map_or_else(|| self.read(&self.selection.stack), Ok)?;
        let mut illumination = self.illumination.as_ref().map(|stack| self.read(stack)).transpose()?;
        let plane = fields.plane();
        if data.gain.is_some() || data.phase.is_some() {
            let each = |key: &str, stated: &Option<Vec<f64>>, default: f64| {
                self.selection.spread(stated.as_deref().unwrap_or(&[default])).map_err(|error| error.about(key))
            };
            let levels = each("data.gain", &data.gain, 1.0)?.into_iter().zip(each("data.phase", &data.phase, 0.0)?);
            let levelled = levels.enumerate().flat_map(|(view, (gain, phase))| {
                let factor = C64::from_polar(1.0 / gain, -phase);
                fields.frame(view).map(move |field| narrow(field * factor))
            });
            fields = Array::stack(plane, levelled.collect());
        }
        if let Some(shifts) = self.shifts(sample, reading)? {
            let back: Vec<[f64; 2]> = shifts.iter().map(|shift| shift.map(|by| -by)).collect();
            let moved = |array: &Array| {
                let each =
                    Array::stack(plane, (0..back.len()).flat_map(|view| array.frame(view)).map(narrow).collect());
                transformed(reading.host, &each, plane, |_| vec![Step::Shift(back.clone().into())])
            };
            fields = moved(&fields)?;
            illumination = illumination.as_ref().map(moved).transpose()?;
        }
        Ok((fields, illumination))
    }
}
