//! Dry mass, which is in proportion to the phase: `m = λ / (2π α) ∫ φ dA` (Barer 1952).

use super::Summary;
use crate::base::{Array, Plane, Position, Rect, Result, refuse};
use crate::imaging::Grid;
use crate::imaging::background::{Background, Bench, Doubt};
use crate::imaging::phase::{Phase, zero_where_dark};
use crate::models::common::{Meaning, Quantity};

/// Radians a pixel from which a dim edge may hide whole turns.
const STEEPEST: f32 = 1.5;

fn phase_of(meaning: &Meaning, frame: &Array) -> Phase {
    if frame.is_complex() && matches!(meaning.quantity, Quantity::Transmittance | Quantity::Object) {
        return Phase::of(frame);
    }
    Phase::plain(Grid { plane: frame.plane(), values: frame.values().map(|own| meaning.phase(own) as f32).collect() })
}

fn background_of(meaning: &Meaning, phase: &Grid<f32>) -> Background {
    match meaning.quantity {
        Quantity::IndexContrast => Background::zero(),
        _ => Background::of(phase, Bench::Calibrated),
    }
}

/// One frame's phase over its background, and NaN where it is dark.
pub fn levelled(meaning: &Meaning, frame: &Array) -> Grid<f32> {
    let phase = phase_of(meaning, frame).radians;
    background_of(meaning, &phase).removed_from(&phase)
}

/// See [`Summary::levelled_phase_of`].
pub fn levelled_phase(meaning: &Meaning, frame: &Array, region: Option<[usize; 4]>) -> Result<Array> {
    let plane = frame.plane();
    if frame.frames() != 1 || frame.len() == 0 || !frame.is_finite() {
        refuse!("this takes one frame of finite numbers, not {frame:?}");
    }
    let phase = phase_of(meaning, frame).radians;
    let mut background = background_of(meaning, &phase);
    background.level_exactly(&phase);
    if let Some([x, y, w, h]) = region {
        if w == 0 || h == 0 || x.saturating_add(w) > plane.w || y.saturating_add(h) > plane.h {
            refuse!("the background [{x}, {y}, {w}, {h}] is not [x, y, width, height] within {plane}");
        }
        if !background.pass_through(&phase, Rect { at: Position { y, x }, size: Plane::new(h, w) }) {
            refuse!("the background [{x}, {y}, {w}, {h}] is dark, and so has no phase; choose a bright, empty region");
        }
    }
    Ok(Array::of(&[plane.h, plane.w], zero_where_dark(&background.removed_from(&phase))))
}

/// Why the mass of one frame cannot be trusted, if it cannot.
pub fn doubt_of_mass(meaning: &Meaning, frame: &Array) -> Option<String> {
    if meaning.quantity == Quantity::IndexContrast || frame.frames() != 1 || frame.len() == 0 || !frame.is_finite() {
        return None;
    }
    let phase = phase_of(meaning, frame);
    let background = Background::of(&phase.radians, Bench::Calibrated);
    let lean = phase.lean(&background);
    Some(match (background.doubt, phase.tear(STEEPEST, &background)) {
        (_, Some([x, y])) => {
            format!("the phase at [{x}, {y}] is too steep to unwrap, so turns may be missing; match the medium's index")
        }
        (Some(Doubt::Missing), _) => {
            "no clear background shows the phase's zero; record a field with some empty background in it".into()
        }
        (Some(Doubt::Shape), _) => {
            "the background's shape under the sample is uncertain; record a field with background on all sides".into()
        }
        _ if lean.signed < -0.9 * lean.total => {
            "the sample lies below its background, so its mass is negative; check the phase's sign".into()
        }
        _ => return None,
    })
}

/// See [`Summary::dry_mass_per_radian`].
pub fn per_radian(meaning: &Meaning, increment: f64) -> Option<f64> {
    let cubic_metres_per_kilogram = increment * 1e-3;
    Some(meaning.phase_volume()? / cubic_metres_per_kilogram)
}

impl Summary {
    /// The phase `[y, x]` of one frame of this result's object, unwrapped, and 0 on the background.
    ///
    /// The background is a smooth surface through the flat part of the picture; a volume's slice has none. Dark pixels
    /// are 0. `background` is `[x, y, width, height]` of a region with nothing in it, whose mean then becomes 0.
    pub fn levelled_phase_of(&self, frame: &Array, background: Option<[usize; 4]>) -> Result<Array> {
        levelled_phase(&self.meaning(), frame, background)
    }

    /// Why the mass of one frame of this result's object cannot be trusted, and what to do; none if it can.
    pub fn doubt_of_mass(&self, frame: &Array) -> Option<String> {
        doubt_of_mass(&self.meaning(), frame)
    }

    /// The kilograms of dry mass in one element for each radian of its phase; none if the result has no such scale.
    ///
    /// `increment` is the refractive index that the matter adds for its concentration, in mL/g: about 0.18 for cells.
    pub fn dry_mass_per_radian(&self, increment: f64) -> Option<f64> {
        per_radian(&self.meaning(), increment).filter(|_| !self.lacks_broad_phase)
    }
}
