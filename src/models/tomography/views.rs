//! The measured fields, and how each view passes through the volume.

use std::f64::consts::TAU;

use super::keys::{FieldKeys, Keys, OpticsKeys, SampleKeys};
use crate::base::{Array, Result, Shape, Warnings, refuse};
use crate::data::Selection;
use crate::io::{Stack, Want};
use crate::job::{Reading, Source};
use crate::optics::{FreeSpace, Instrument};

/// Arrays and directions are in the solver's orientation.
pub struct Views {
    pub fields: Array,
    pub illumination: Option<Array>,
    pub instrument: Instrument,
    /// The direction sines of each view.
    pub tilts: Vec<[f64; 2]>,
    obliquity: bool,
    /// In radians.
    pub rotations: Option<Vec<f64>>,
    pub slices: usize,
    pub slice: f64,
    pub focus: f64,
    /// With the defaults filled in, and no stages.
    pub keys: Keys,
}

/// A table of degrees as radians, with a row for each selected view.
fn angles(
    key: &str,
    source: &Option<Source>,
    columns: usize,
    selection: &Selection,
    reading: &Reading,
) -> Result<Option<Vec<Vec<f64>>>> {
    let Some(source) = source else { return Ok(None) };
    let rows = reading.degrees(key, source, columns)?;
    let radians: Vec<Vec<f64>> =
        rows.iter().map(|row| row.iter().map(|degrees| degrees.to_radians()).collect()).collect();
    selection.spread(&radians).map(Some).map_err(|error| error.about(key))
}

/// Refuses keys that do not describe the views in just one way.
fn check_described(
    data: &FieldKeys,
    optics: &OpticsKeys,
    sample: &SampleKeys,
    count: usize,
    warnings: &Warnings,
) -> Result<()> {
    match (&optics.tilts, &data.illumination, &sample.rotations) {
        (Some(_), Some(_), _) => refuse!("optics.tilts and data.illumination both describe the illumination; give one"),
        (None, Some(_), _) if optics.obliquity == Some(true) => {
            refuse!("optics.obliquity: it needs optics.tilts, in place of data.illumination")
        }
        (None, None, None) if count > 1 => {
            refuse!("nothing tells the {count} views apart; give optics.tilts, data.illumination or sample.rotations")
        }
        (None, None, _) if optics.obliquity == Some(true) => {
            warnings.idle("optics.obliquity", "there are no optics.tilts")
        }
        _ => {}
    }
    Ok(())
}

/// The direction sines of a tilt of `[x, y]` radians.
fn sines(tilt: &[f64], transposed: bool) -> Result<[f64; 2]> {
    let [x, y] = [tilt[0].sin(), tilt[1].sin()];
    if x.hypot(y) >= 1.0 || tilt.iter().any(|angle| angle.cos() <= 0.0) {
        refuse!("optics.tilts: a tilt is 90° or more from the axis; they are degrees in the medium");
    }
    Ok(if transposed { [y, x] } else { [x, y] })
}

impl Views {
    pub fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let data = keys.data.clone().unwrap_or_default();
        let optics = keys.optics.clone().unwrap_or_default();
        let sample = keys.sample.clone().unwrap_or_default();
        let selection = Selection::resolve(&data.selection, Want::ComplexImage, reading)?;
        let count = selection.count();
        let illumination = reading.optional("data.illumination", &data.illumination)?;
        if !selection.stack.complex {
            refuse!(
                "{}: it is real, but tomography takes complex fields; retrieve each view's phase first",
                selection.stack.name
            );
        }
        let tilts = angles("optics.tilts", &optics.tilts, 2, &selection, reading)?;
        let rotations = angles("sample.rotations", &sample.rotations, 1, &selection, reading)?;
        check_described(&data, &optics, &sample, count, &reading.warnings)?;
        let transposed = rotations.is_some();
        let tilts = match tilts {
            Some(tilts) => tilts.iter().map(|tilt| sines(tilt, transposed)).collect::<Result<_>>()?,
            None => vec![[0.0; 2]; count],
        };

        let instrument = Instrument::resolve(&optics.instrument, &selection, &reading.warnings)?;
        let slice = sample.slice.unwrap_or(instrument.pixel);
        // As deep as it is wide for a sample that turns, and otherwise half that.
        let depth = selection.roi.size.w as f64 * instrument.pixel / if transposed { 1.0 } else { 2.0 };
        let slices = sample.slices.unwrap_or(((depth / slice).round() as usize).max(1));
        if slices > crate::base::limits::SLICES {
            refuse!(
                "sample.slices: the default of {slices} is above the limit; state fewer, or a thicker sample.slice"
            );
        }
        if transposed && !(0.02..=50.0).contains(&(slice / instrument.pixel)) {
            refuse!("sample.slice: for a rotating sample it must be within a factor of 50 of the pixel");
        }
        reading.afford(5 * Shape::real(slices, selection.roi.size).bytes(), "use data.roi or fewer sample.slices")?;
        let oriented = |stack: &Stack| {
            let array = stack.read_finite(selection.frames_of(stack, 0..count)?, selection.window_of(stack)?)?;
            Ok(if transposed { array.transposed() } else { array })
        };
        let obliquity = optics.obliquity == Some(true) && optics.tilts.is_some();
        let focus = optics.focus.unwrap_or(0.0);
        let keys = Keys {
            data: Some(data),
            optics: Some(OpticsKeys {
                instrument: instrument.keys.clone(),
                obliquity: Some(obliquity),
                focus: Some(focus),
                ..optics
            }),
            sample: Some(SampleKeys { slices: Some(slices), slice: Some(slice), ..sample }),
            ..Keys::default()
        };
        Ok(Self {
            fields: oriented(&selection.stack)?,
            illumination: illumination.as_ref().map(oriented).transpose()?,
            instrument,
            tilts,
            obliquity,
            rotations: rotations.map(|rotations| rotations.concat()),
            slices,
            slice,
            focus,
            keys,
        })
    }

    pub fn count(&self) -> usize {
        self.tilts.len()
    }

    pub fn volume(&self) -> Shape {
        Shape::real(self.slices, self.fields.plane())
    }

    pub fn transposed(&self) -> bool {
        self.rotations.is_some()
    }

    pub fn space(&self, view: usize, distance: f64) -> FreeSpace {
        FreeSpace { carrier: self.tilts[view], ..self.instrument.free_space(view, distance, 1) }
    }

    /// The phase that a slice of contrast 1 gives a view.
    pub fn kappa(&self, view: usize) -> f64 {
        let [x, y] = self.tilts[view];
        let cosine = if self.obliquity { (1.0 - x * x - y * y).sqrt() } else { 1.0 };
        TAU * self.slice / self.instrument.wavelengths[view] / cosine
    }

    /// The brightest illumination's intensity.
    pub fn brightness(&self) -> f64 {
        self.illumination
            .as_ref()
            .map_or(1.0, |empty| empty.values().map(|field| field.norm_sqr()).fold(1e-30, f64::max))
    }

    /// Of the misfit's gradient.
    pub fn lipschitz(&self) -> f64 {
        let steepest = (0..self.count()).map(|view| self.kappa(view).powi(2)).fold(0.0, f64::max);
        steepest * self.slices as f64 * self.brightness()
    }
}
