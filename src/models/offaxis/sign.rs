//! The carrier, and with it the phase's sign: as the job states it, or else as the sample suggests.

use super::keys::OpticsKeys;
use crate::base::Result;
use crate::job::Reading;
use crate::models::common::Finding;
use crate::optics::offaxis::{Density, Holograms, Sideband};

/// Where in a video the sample is looked at, in sixths of its length, until one frame is clear.
const WEIGHED: [usize; 3] = [3, 1, 5];

fn rough_carrier(holograms: &Holograms, reading: &Reading) -> Result<[f64; 2]> {
    let frame = holograms.selection.surveyed() / 2;
    let hologram = holograms.load(frame..frame + 1, None, &reading.warnings)?;
    let rough = holograms.carrier(&hologram, holograms.empty(0, None)?.as_ref(), reading.host)?;
    Ok(holograms.own_carrier(&hologram, rough))
}

/// Also has the holograms' shadow found. A sign that is only guessed leaves `optics.sideband` unknown.
pub fn carrier(
    holograms: &mut Holograms,
    optics: &mut OpticsKeys,
    reading: &Reading,
) -> Result<([f64; 2], Option<Finding>)> {
    let stated = optics.band.stated_carrier();
    let either = stated.map_or_else(|| rough_carrier(holograms, reading), Ok)?;
    let band = optics.band.band(either)?;
    holograms.find_shadow(band, reading.host)?;
    let side = optics.sideband.filter(|&side| side != Sideband::Unknown);
    if stated.is_some() || side.is_some() {
        let carrier = side.map_or(Ok(either), |side| side.carrier(either))?;
        return Ok((carrier, stated.is_none().then_some(Finding::Carrier { carrier, is_assumed: false })));
    }

    let empty = holograms.empty(0, Some(either))?;
    let mut frames = WEIGHED.map(|sixths| sixths * holograms.selection.surveyed() / 6).to_vec();
    frames.dedup();
    let mut density = Density::default();
    for frame in frames {
        if !density.is_clear() {
            let hologram = holograms.load(frame..frame + 1, Some(either), &reading.warnings)?;
            density.add(&holograms.survey(&band.fields(&hologram, empty.as_ref(), reading.host)?));
        }
    }
    optics.sideband = (!density.is_clear()).then_some(Sideband::Unknown);
    let carrier = either.map(|frequency| density.sign() * frequency);
    Ok((carrier, Some(Finding::Carrier { carrier, is_assumed: density.is_clear() })))
}
