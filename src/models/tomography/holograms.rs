//! The views' fields from raw off-axis holograms, and their tilts from the carriers.

use super::keys::to_decimals;
use crate::base::{Array, Result, refuse};
use crate::job::Reading;
use crate::optics::Instrument;
use crate::optics::offaxis::{BandKeys, Density, Holograms, distance, stated};

/// The most views that tell which sideband is the sample's.
const WEIGHED: usize = 8;

/// Degrees below which carriers differ only by the bench's unrest.
const LEAST_TILT: f64 = 0.2;

pub struct Demodulated {
    pub fields: Array,
    /// That of light along the axis.
    pub carrier: [f64; 2],
    /// Each view's own, less that.
    offsets: Vec<[f64; 2]>,
    /// If the carrier was left to be found.
    pub finding: Option<String>,
}

/// How far `carrier` or its opposite, whichever is nearer, lies from `centre`.
fn offset_from(centre: [f64; 2], carrier: [f64; 2]) -> [f64; 2] {
    let opposite = carrier.map(|frequency| -frequency);
    let nearer = if distance(carrier, centre) <= distance(opposite, centre) { carrier } else { opposite };
    [0, 1].map(|axis| nearer[axis] - centre[axis]).map(|offset| offset - offset.round())
}

/// The centre of the smallest circle round the carriers of one side (Bădoiu and Clarkson 2003). A scan of the light is
/// taken to be centred on the axis.
fn middle_of(carriers: &[[f64; 2]]) -> [f64; 2] {
    let length = |offset: &[f64; 2]| distance(*offset, [0.0; 2]);
    let farthest = |centre: [f64; 2]| {
        let offsets = carriers.iter().map(|&carrier| offset_from(centre, carrier));
        offsets.max_by(|a, b| length(a).total_cmp(&length(b))).expect("there is a view")
    };
    let start = carriers.iter().copied().min_by(|&a, &b| length(&farthest(a)).total_cmp(&length(&farthest(b))));
    let approach = |centre: [f64; 2], step: u32| {
        let offset = farthest(centre);
        [0, 1].map(|axis| centre[axis] + offset[axis] / f64::from(step))
    };
    stated((2..20_000).fold(start.expect("there is a view"), approach))
}

impl Demodulated {
    pub fn new(holograms: &Holograms, keys: &BandKeys, reading: &Reading) -> Result<Self> {
        let Holograms { selection, background, .. } = holograms;
        let count = selection.count();
        let pair = |view: usize, carrier: Option<[f64; 2]>| -> Result<_> {
            let own = background.as_ref().map(|stack| selection.frames_of(stack, view..view + 1)).transpose()?;
            Ok((
                holograms.load(view..view + 1, carrier, &reading.warnings)?,
                holograms.empty(own.map_or(0, |frames| frames.start), carrier)?,
            ))
        };
        let find = |view: usize| {
            let (hologram, empty) = pair(view, None)?;
            let rough = holograms.carrier(&hologram, empty.as_ref(), reading.host);
            let rough = rough.map_err(|error| error.about(format!("view {}", selection.range.start + view)))?;
            Ok(holograms.own_carrier(&hologram, rough))
        };
        let found = (0..count).map(find).collect::<Result<Vec<_>>>()?;
        let own_carrier = |centre: [f64; 2], view: usize| {
            let offset = offset_from(centre, found[view]);
            stated([0, 1].map(|axis| centre[axis] + offset[axis]))
        };

        let mut finding = None;
        let carrier = match keys.stated_carrier() {
            Some(carrier) => keys.band(carrier)?.carrier,
            None => {
                let middle = middle_of(&found);
                let mut density = Density::default();
                for view in (0..count).step_by(count.div_ceil(WEIGHED)) {
                    let (hologram, empty) = pair(view, Some(found[view]))?;
                    let band = keys.band(own_carrier(middle, view))?;
                    density.add(&holograms.survey(&band.fields(&hologram, empty.as_ref(), reading.host)?));
                }
                let carrier = middle.map(|frequency| density.sign() * frequency);
                finding = Some(density.finding(carrier, &reading.warnings));
                carrier
            }
        };
        let mut fields = Vec::new();
        for (view, &rough) in found.iter().enumerate() {
            let (hologram, empty) = pair(view, Some(rough))?;
            let field = keys.band(own_carrier(carrier, view))?.fields(&hologram, empty.as_ref(), reading.host)?;
            fields.extend(holograms.flattened(field).into_complex());
        }
        let offsets = found.iter().map(|&own| offset_from(carrier, own)).collect();
        Ok(Self { fields: Array::stack(selection.roi.size, fields), carrier, offsets, finding })
    }

    /// Each view's `[x, y]` in degrees in the medium; none if the light never leaves the axis.
    pub fn tilts(&self, instrument: &Instrument) -> Result<Option<Vec<[f64; 2]>>> {
        let mut tilts = Vec::new();
        for (offset, wavelength) in self.offsets.iter().zip(&instrument.wavelengths) {
            let sines = offset.map(|frequency| frequency * wavelength / instrument.medium_index / instrument.pixel);
            if sines[0].hypot(sines[1]) >= 1.0 {
                refuse!(
                    "optics.pixel: the carriers differ by more than any tilt explains; check it, optics.magnification and optics.carrier"
                );
            }
            tilts.push(sines.map(|sine| to_decimals(sine.asin().to_degrees(), 3)));
        }
        Ok(tilts.iter().flatten().any(|tilt| tilt.abs() > LEAST_TILT).then_some(tilts))
    }
}
