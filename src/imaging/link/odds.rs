//! How likely a spot is to continue a track, as learnt from the links so far.

use std::f64::consts::TAU;

use super::{Spot, Track};
use crate::imaging::statistics::{median, spread};

/// Of Student's distribution, whose tails allow for a sudden jump.
const FREEDOM: f64 = 3.0;

/// The chance that a track begins or ends in a frame: in the field, and at its edge.
const TURNOVER: [f64; 2] = [0.05, 0.5];

/// The least scatter that is expected: of a place, in radii, and of an amount's logarithm.
const LEAST_STEP: f64 = 0.25;
const LEAST_CHANGE: f64 = 0.04;

/// The least that the logarithms of strangers' amounts are taken to differ by.
const LEAST_VARIETY: f64 = 0.5;

/// What happened along one link.
#[derive(Clone, Copy)]
pub struct Step {
    /// In one frame, beyond the shift of the whole field.
    pub moved: [f64; 3],
    /// The same of the link before, or 0.
    pub before: [f64; 3],
    /// Of the amount's logarithm.
    pub change: Option<f64>,
}

#[derive(Clone, Copy, Default)]
pub struct Odds {
    /// The share of a step that the next one repeats: 0 for a random walk, and 1 in a flow.
    pub persistence: f64,
    /// The scatter round the expected place, in the picture and in depth.
    across: f64,
    along: f64,
    /// The usual change of an amount's logarithm, and the scatter round that.
    growth: f64,
    change: f64,
    /// Of the frame's spots: how many lie in a unit of area, and how their depths and amounts' logarithms differ.
    density: f64,
    depths: f64,
    variety: f64,
}

/// Minus the logarithm of the density of Student's distribution, in so many dimensions, but for a constant.
fn surprise(distance: f64, scale: f64, dimensions: f64) -> f64 {
    dimensions * scale.ln() + (FREEDOM + dimensions) / 2.0 * ((distance / scale).powi(2) / FREEDOM).ln_1p()
}

/// The same for a difference within a track, less that for one between strangers.
fn unlikeness(difference: f64, within: f64, between: f64) -> f64 {
    surprise(difference, within, 1.0) - surprise(difference, between.max(within), 1.0)
}

/// The standard deviation of the difference between two of them.
fn variety(values: Vec<f64>) -> f64 {
    let middle = median(values.clone());
    2f64.sqrt() * spread(values.iter().map(|value| value - middle))
}

/// The cost of a track that begins or ends with this spot.
pub fn turnover(spot: &Spot) -> f64 {
    -TURNOVER[usize::from(spot.amount.is_none())].ln()
}

impl Odds {
    pub fn new(steps: &[Step], spots: &[Spot], area: f64) -> Self {
        let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1];
        let continued = steps.iter().filter(|step| dot(step.before, step.before) > 0.0);
        let repeated = continued.map(|step| dot(step.moved, step.before) / dot(step.before, step.before));
        let persistence = median(repeated.collect()).clamp(0.0, 1.0);
        let error = |step: &Step, axis: usize| step.moved[axis] - persistence * step.before[axis];
        let changes = || steps.iter().filter_map(|step| step.change);
        let growth = median(changes().collect());
        Self {
            persistence,
            across: spread(steps.iter().flat_map(|step| [error(step, 0), error(step, 1)])),
            along: spread(steps.iter().map(|step| error(step, 2))),
            growth,
            change: spread(changes().map(|change| change - growth)).max(LEAST_CHANGE),
            density: spots.len().max(1) as f64 / area,
            depths: variety(spots.iter().map(|spot| spot.at[2]).collect()),
            variety: variety(spots.iter().filter_map(|spot| Some(spot.amount?.ln())).collect()).max(LEAST_VARIETY),
        }
    }

    /// The cost that `spot` continues `track`, less that of its being a stranger's. Both are minus a logarithm of odds.
    pub fn cost(&self, track: &Track, spot: &Spot) -> f64 {
        let [x, y, z] = track.expected(self.persistence);
        let frames = track.frames();
        let least = LEAST_STEP * track.spot.radius;
        let across = self.across.max(track.error).hypot(least) * frames.sqrt();
        let place = surprise((spot.at[0] - x).hypot(spot.at[1] - y), across, 2.0) + (TAU * self.density).ln();
        let depth = unlikeness(spot.at[2] - z, self.along.hypot(least) * frames.sqrt(), self.depths);
        let amount = track.change_to(spot).map(|change| change - self.growth * frames);
        place + depth + amount.map_or(0.0, |change| unlikeness(change, self.change, self.variety))
    }
}
