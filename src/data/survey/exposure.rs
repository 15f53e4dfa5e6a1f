//! Each frame's exposure. The light changes all blocks of a frame alike, and the sample only some.
//!
//! A sample that darkens may cover most blocks, but then the brightest ones stay as they are. Fringes change the
//! brightest ones, but not most. So the exposure is that of most blocks, unless the brightest ones are much steadier.

use rayon::prelude::*;

use super::{Clear, Shot, blocks};
use crate::base::{Plane, Rect, Result};
use crate::data::{DARK, Frames};
use crate::imaging::statistics::{median, quantile, spread};

/// The largest side that is looked at, since every frame is read.
const SIDE: usize = 512;
/// The fewest blocks that tell an exposure.
const FEWEST: usize = 9;

/// The logarithm of one frame's exposure, and its standard error.
struct Estimate {
    value: f64,
    error: f64,
}

fn finite(values: impl Iterator<Item = f64>) -> Vec<f64> {
    values.filter(|value| value.is_finite()).collect()
}

/// From this `share` of each frame's blocks: those that stay brightest throughout. None for a frame with no light.
fn estimates(brightness: &[Vec<f64>], share: f64) -> Vec<Option<Estimate>> {
    let top = |frame: &Vec<f64>| quantile(finite(frame.iter().copied()), 1.0 - share / 2.0);
    let tops: Vec<f64> = brightness.iter().map(top).collect();
    let course = |block: usize| finite(brightness.iter().zip(&tops).map(|(frame, top)| frame[block] - top));
    let mut blocks: Vec<(usize, f64)> =
        (0..brightness[0].len()).map(|block| (block, quantile(course(block), 0.1))).collect();
    blocks.sort_by(|a, b| b.1.total_cmp(&a.1));
    blocks.retain(|&(block, _)| !course(block).is_empty());
    blocks.truncate(FEWEST.max((share * blocks.len() as f64) as usize));
    let usual: Vec<(usize, f64)> = blocks.into_iter().map(|(block, _)| (block, median(course(block)))).collect();
    let estimate = |frame: &Vec<f64>| {
        let changes = finite(usual.iter().map(|&(block, usual)| frame[block] - usual));
        let value = median(changes.clone());
        // Neighbouring blocks see the same sample, so only half of them count.
        let error = 1.25 * spread(changes.iter().map(|change| change - value)) / (changes.len() as f64 / 2.0).sqrt();
        (changes.len() >= FEWEST).then_some(Estimate { value, error })
    };
    brightness.iter().map(estimate).collect()
}

/// Of some measurements of one colour, against their median. None if they are all alike.
pub fn exposures(frames: &Frames, measurements: &[usize], clear: Clear) -> Result<Option<Vec<f64>>> {
    let sensor = frames.sensor();
    let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(SIDE)));
    let blocks = blocks(window.size, 8, 8);
    let brightness = |&k: &usize| -> Result<Vec<f64>> {
        let shot = Shot::at(frames, k, window, clear)?;
        Ok(blocks.iter().map(|&block| shot.brightness(block) + shot.scale.ln()).collect())
    };
    let brightness: Vec<Vec<f64>> = measurements.par_iter().map(brightness).collect::<Result<_>>()?;
    let change = |estimates: &[Option<Estimate>]| -> f64 {
        let values: Vec<f64> = estimates.iter().flatten().map(|estimate| estimate.value).collect();
        let usual = median(values.clone());
        values.iter().map(|value| (value - usual).abs()).sum::<f64>() / values.len() as f64
    };
    let [of_most, of_the_brightest] = [1.0, 0.3].map(|share| estimates(&brightness, share));
    let mut estimates = if 2.0 * change(&of_the_brightest) < change(&of_most) { of_the_brightest } else { of_most };
    let usual = median(estimates.iter().flatten().map(|estimate| estimate.value).collect());
    // A dark frame stays dark, and is ignored later.
    for estimate in &mut estimates {
        estimate.take_if(|estimate| estimate.value - usual < (2.0 * DARK).ln());
    }

    let lit: Vec<&Estimate> = estimates.iter().flatten().collect();
    let rms = |part: &dyn Fn(&Estimate) -> f64| {
        (lit.iter().map(|one| part(one).powi(2)).sum::<f64>() / lit.len() as f64).sqrt()
    };
    let error = rms(&|one| one.error);
    let flickers = rms(&|one| one.value - usual) > (3.0 * error).max(0.005);
    let jumps = lit.iter().any(|one| (one.value - usual).abs() > (6.0 * one.error.max(error)).max(0.02));
    let relative = |estimate: &Option<Estimate>| {
        estimate.as_ref().map_or(1.0, |one| ((one.value - usual).exp() * 1e4).round() / 1e4)
    };
    Ok((flickers || jumps).then(|| estimates.iter().map(relative).collect()))
}
