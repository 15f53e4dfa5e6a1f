//! Dry mass, which is in proportion to the phase: `m = λ / (2π α) ∫ φ dA` (Barer 1952).

use std::f64::consts::TAU;

use super::Summary;
use crate::base::{Array, Plane, Result, places, refuse};
use crate::imaging::Grid;
use crate::imaging::profile::{Profile, Sample, crowding, place_in};
use crate::imaging::unwrap::unwrap;
use crate::models::common::{Meaning, Quantity};

/// The background is fitted to about so many blocks along each side.
const BLOCKS: usize = 48;

/// The plane through the lowest level that much of the picture shares.
fn background_of(phase: &Grid<f32>) -> Profile {
    let side = phase.plane.h.min(phase.plane.w).div_ceil(BLOCKS);
    let sums = phase.binned(side);
    let middle = |block: usize| (block * side) as f64 + (side - 1) as f64 / 2.0;
    // The fit looks for the top.
    let sample = |(_, y, x)| Sample {
        at: place_in(phase.plane, middle(y), middle(x)),
        value: -f64::from(sums.at(y, x)) / (side * side) as f64,
    };
    let mut samples: Vec<Sample> =
        places(1, Plane::new(phase.plane.h / side, phase.plane.w / side)).map(sample).collect();
    let rough = Profile::along_the_top(&samples, 1);
    let width = 4.0 * crowding(&rough.residuals(&samples));
    samples.retain(|sample| (sample.value - rough.at(sample.at)).abs() <= width);
    Profile(Profile::through(&samples, 1).0.iter().map(|factor| -factor).collect())
}

/// See [`Summary::levelled_phase_of`].
pub fn levelled_phase(meaning: &Meaning, frame: &Array, background: Option<[usize; 4]>) -> Result<Array> {
    let plane = frame.plane();
    if frame.frames() != 1 || frame.len() == 0 || !frame.is_finite() {
        refuse!("this takes one frame of finite numbers, not {frame:?}");
    }
    let mut phase: Vec<f64> = frame.values().map(|value| meaning.phase(value)).collect();
    if frame.is_complex() && phase.iter().any(|value| value.abs() > TAU / 4.0) {
        phase = unwrap(&phase, plane);
    }
    let phase = Grid { plane, values: phase.into_iter().map(|value| value as f32).collect() };
    let level = match background {
        Some([x, y, w, h]) if w == 0 || h == 0 || x.saturating_add(w) > plane.w || y.saturating_add(h) > plane.h => {
            refuse!("the background [{x}, {y}, {w}, {h}] is not [x, y, width, height] within {plane}")
        }
        Some([x, y, w, h]) => {
            let region = Grid::from_fn(Plane::new(h, w), |down, across| phase.at(y + down, x + across));
            Profile(vec![region.mean().into()])
        }
        None if meaning.quantity == Quantity::IndexContrast => Profile::default(),
        None => background_of(&phase),
    };
    let levelled = Grid::from_fn(plane, |y, x| phase.at(y, x) - level.at(place_in(plane, y as f64, x as f64)) as f32);
    Ok(Array::of(&[plane.h, plane.w], levelled.values))
}

/// See [`Summary::dry_mass_per_radian`].
pub fn per_radian(meaning: &Meaning, increment: f64) -> Option<f64> {
    let cubic_metres_per_kilogram = increment * 1e-3;
    Some(meaning.phase_volume()? / cubic_metres_per_kilogram)
}

impl Summary {
    /// The phase `[y, x]` of one frame of this result's object, unwrapped, and 0 on the background.
    ///
    /// `background` is `[x, y, width, height]` of a region with nothing in it, whose mean is taken away. Without one, a
    /// plane is fitted to the lowest level that much of the picture shares; but a volume's slice is left as it is.
    pub fn levelled_phase_of(&self, frame: &Array, background: Option<[usize; 4]>) -> Result<Array> {
        levelled_phase(&self.meaning(), frame, background)
    }

    /// The kilograms of dry mass in one element for each radian of its phase; none if the result has no such scale.
    ///
    /// `increment` is the refractive index that the matter adds for its concentration, in mL/g: about 0.18 for cells.
    pub fn dry_mass_per_radian(&self, increment: f64) -> Option<f64> {
        per_radian(&self.meaning(), increment).filter(|_| !self.lacks_broad_phase)
    }
}
