//! What stands still in a video, and whether that is a dirty beam.

use super::{Shot, blocks, pixels_of};
use crate::base::{Plane, Rect, Result, places};
use crate::data::{Frames, Selection};
use crate::imaging::Grid;
use crate::imaging::statistics::{median, noise, quantile};

/// The frames that a median is taken over, and the most pixels of them that are held at once.
const FRAMES: usize = 31;
const PIXELS: usize = 32 << 20;
/// With fewer, what moves cannot be told from what does not.
const FEWEST: usize = 5;
/// A pattern of less contrast does less harm than losing what is still.
const FAINTEST: f64 = 0.02;

/// Each pixel's median over frames spread through the recording, as stored but for each frame's overall brightness.
pub fn still_part(selection: &Selection) -> Result<Vec<f64>> {
    let plane = selection.roi.size;
    let count = selection.surveyed().min(FRAMES).min((PIXELS / plane.area()).max(FEWEST));
    let load = |index: usize| {
        let k = index * (selection.surveyed() - 1) / (count - 1).max(1);
        selection.load(k..k + 1, Rect::whole(plane)).map(|frame| frame.to_real())
    };
    let frames: Vec<Vec<f32>> = (0..count).map(load).collect::<Result<_>>()?;
    let mean =
        |frame: &Vec<f32>| frame.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value)).sum::<f64>();
    let means: Vec<f64> = frames.iter().map(mean).collect();
    let usual = quantile(means.clone(), 0.5);
    let lit: Vec<usize> = (0..count).filter(|&k| means[k] > 0.5 * usual).collect();
    let middle = |pixel: usize| median(lit.iter().map(|&k| f64::from(frames[k][pixel]) * usual / means[k]).collect());
    Ok((0..plane.area()).map(middle).collect())
}

/// Variances in one block.
struct Variances {
    still: f64,
    changing: f64,
    /// The part of the change that a shift of the still picture explains.
    drifting: f64,
}

fn variances(block: Rect, still: &Grid<f32>, changes: &[Grid<f32>]) -> Variances {
    let area = block.size.area() as f64;
    let sum = |value: &dyn Fn(usize, usize) -> f32| pixels_of(block).map(|(y, x)| f64::from(value(y, x))).sum::<f64>();
    let mean = (sum(&|y, x| still.at(y, x)) / area) as f32;
    let [xx, xy, yy] =
        [[0, 0], [0, 1], [1, 1]].map(|[a, b]| sum(&|y, x| still.gradient(y, x)[a] * still.gradient(y, x)[b]));
    let drifting = |change: &Grid<f32>| {
        let [p, q] = [0, 1].map(|axis| sum(&|y, x| still.gradient(y, x)[axis] * change.at(y, x)));
        (yy * p * p - 2.0 * xy * p * q + xx * q * q) / (xx * yy - xy * xy + 1e-6 * (xx + yy).powi(2) + 1e-60)
    };
    let over_time =
        |value: &dyn Fn(&Grid<f32>) -> f64| changes.iter().map(value).sum::<f64>() / changes.len() as f64 / area;
    Variances {
        still: sum(&|y, x| (still.at(y, x) - mean).powi(2)) / area,
        changing: over_time(&|change| sum(&|y, x| change.at(y, x).powi(2))),
        drifting: over_time(&drifting),
    }
}

/// Whether something moves under a pattern that covers the field, does not move, and drowns it.
///
/// A still sample has nothing that moves, one on a clear background does not cover the field, and one that creeps
/// changes along its own gradient. Those are left alone.
pub fn is_dirty_beam(frames: &Frames) -> Result<bool> {
    let sensor = frames.sensor();
    if frames.count() < FEWEST || sensor.h.min(sensor.w) < 32 {
        return Ok(false);
    }
    let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(512)));
    let shots = Shot::sample(frames, 12, window, &|_, _| Ok(None))?;
    let middle = |(_, y, x)| median(shots.iter().map(|shot| f64::from(shot.light.at(y, x))).collect()) as f32;
    let known = |value: f32, otherwise: f32| if value.is_finite() { value } else { otherwise };
    let still = Grid {
        plane: window.size,
        values: places(1, window.size).map(middle).map(|value| known(value, 1.0)).collect(),
    };
    let changes: Vec<Grid<f32>> =
        shots.iter().map(|shot| shot.light.zip(&still, |own, still| known(own - still, 0.0))).collect();
    let white =
        |change: &Grid<f32>| noise(&change.values.iter().map(|&value| value.into()).collect::<Vec<_>>(), window.size.w);
    let noise = median(changes.iter().map(white).collect()).powi(2) + 1e-12;

    let all: Vec<Variances> =
        blocks(window.size, 8, 16).into_iter().map(|block| variances(block, &still, &changes)).collect();
    let at = |share: f64, part: fn(&Variances) -> f64| quantile(all.iter().map(part).collect(), share);
    let moving = |share: f64| (at(share, |block| block.changing) - noise).max(0.0);
    let covers_and_drowns = at(0.25, |block| block.still) > (4.0 * (noise + moving(0.25))).max(FAINTEST.powi(2));
    let moves = moving(1.0) > noise.max(3.0 * moving(0.25));
    let busiest = || all.iter().filter(|block| block.changing > 2.0 * noise);
    let creeps = busiest().map(|block| block.drifting).sum::<f64>()
        > 0.2 * busiest().map(|block| block.changing - noise).sum::<f64>();
    Ok(shots.len() >= FEWEST && covers_and_drowns && moves && !creeps)
}
