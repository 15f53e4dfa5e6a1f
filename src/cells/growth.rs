//! How fast the cells of a recording grow.
//!
//! The mass in the field also changes as cells wander in and out. So the rate is taken from the cells that are seen whole
//! in two frames running, with a mother's daughters standing for her.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;

use super::{Cell, CellTable};
use crate::imaging::statistics::{median, spread};

/// A change of a cell's mass is a mistake of outline or link if it lies this far from the others': in their standard
/// deviations, and at least in the mass's logarithm.
const OUTLIER: [f64; 2] = [4.0, 0.05];

/// Growth must be this many standard errors, and add this much to the mass's logarithm, which a drifting focus does not.
const CERTAIN: [f64; 2] = [3.0, 0.05];

/// The cells of one frame, counted and weighed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Census {
    /// In the recording, counted from 0.
    pub frame: usize,
    /// In seconds since the recording's first frame.
    pub time: Option<f64>,
    /// With those that the edge cuts.
    pub count: usize,
    /// Their picograms; none where the result's phase gives no mass.
    pub mass: Option<f64>,
}

/// A recording's growth curve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Growth {
    /// One for each frame.
    pub frames: Vec<Census>,
    /// The frames in which the cells' mass doubles, or their summed phase where they have no mass. None if they do not grow
    /// measurably.
    pub doubling_frames: Option<f64>,
    /// The same in seconds, where times are known.
    pub doubling_time: Option<f64>,
}

/// The logarithm of the factor by which the cells of one frame have grown in the next.
fn gain(before: &[Cell], now: &[Cell]) -> Option<f64> {
    // NaN spreads to all that a cut cell is part of.
    let mass = |cell: &Cell| match cell.at_edge {
        true => f64::NAN,
        false => cell.mass_pg.unwrap_or(cell.mean_phase_rad * cell.area_um2).into(),
    };
    let mut masses: BTreeMap<usize, [f64; 2]> = before.iter().map(|cell| (cell.cell, [mass(cell), 0.0])).collect();
    for cell in now {
        let earlier = if masses.contains_key(&cell.cell) { Some(cell.cell) } else { cell.parent };
        earlier.and_then(|earlier| masses.get_mut(&earlier)).into_iter().for_each(|masses| masses[1] += mass(cell));
    }
    let change = |[before, now]: &[f64; 2]| (now / before).ln();
    let pairs: Vec<[f64; 2]> = masses.into_values().filter(|pair| change(pair).is_finite()).collect();
    let usual = median(pairs.iter().map(change).collect());
    let most = (OUTLIER[0] * spread(pairs.iter().map(|pair| change(pair) - usual))).max(OUTLIER[1]);
    let sound = pairs.iter().filter(|pair| (change(pair) - usual).abs() <= most);
    sound.copied().reduce(|a, b| [a[0] + b[0], a[1] + b[1]]).as_ref().map(change)
}

/// Of the straight line through points `[time, logarithm]`, if it rises beyond doubt.
fn doubling(points: &[[f64; 2]]) -> Option<f64> {
    let count = points.len() as f64;
    let means = [0, 1].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / count);
    let moment = |a: usize, b: usize| points.iter().map(|at| (at[a] - means[a]) * (at[b] - means[b])).sum::<f64>();
    let slope = moment(0, 1) / moment(0, 0);
    let error = ((moment(1, 1) / moment(0, 0) - slope * slope).max(0.0) / (count - 2.0).max(1.0)).sqrt();
    let span = points.last()?[0] - points[0][0];
    (slope > CERTAIN[0] * error && slope * span > CERTAIN[1]).then(|| LN_2 / slope)
}

impl CellTable {
    /// The count and the mass in each frame, and the doubling time.
    pub fn growth(&self) -> Growth {
        let has_mass = self.cells.iter().all(|cell| cell.mass_pg.is_some());
        let census = |&(frame, time): &(usize, Option<f64>)| {
            let cells = self.of_frame(frame);
            let mass = cells.iter().filter_map(|cell| cell.mass_pg).fold(0.0, |sum, mass| sum + f64::from(mass));
            Census { frame, time, count: cells.len(), mass: has_mass.then_some(mass) }
        };
        let frames: Vec<Census> = self.frames.iter().map(census).collect();
        // The logarithm of the growth so far, at each frame that has a link to the last of the curve.
        let mut curve: Vec<(&Census, f64)> = Vec::new();
        for now in frames.iter().filter(|census| census.count > 0) {
            let reached = match curve.last() {
                None => Some(0.0),
                Some((last, so_far)) => {
                    gain(self.of_frame(last.frame), self.of_frame(now.frame)).map(|own| so_far + own)
                }
            };
            match reached {
                Some(reached) => curve.push((now, reached)),
                // The first frames may hold no whole cell.
                None if curve.len() == 1 => curve[0].0 = now,
                None => {}
            }
        }
        let over = |time: fn(&Census) -> Option<f64>| {
            let points: Option<Vec<[f64; 2]>> = curve.iter().map(|&(at, grown)| Some([time(at)?, grown])).collect();
            doubling(&points?)
        };
        let (doubling_frames, doubling_time) = (over(|at| Some(at.frame as f64)), over(|at| at.time));
        Growth { frames, doubling_frames, doubling_time }
    }
}
