//! Each frame's exposure. It is that of the background: the blocks that stay brightest throughout, since a sample can
//! only darken them.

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

/// From each frame's blocks. None for a frame with no light.
fn estimates(brightness: &[Vec<f64>]) -> Vec<Option<Estimate>> {
    let tops: Vec<f64> = brightness.iter().map(|frame| quantile(finite(frame.iter().copied()), 0.9)).collect();
    let below_the_top = |block: usize| finite(brightness.iter().zip(&tops).map(|(frame, top)| frame[block] - top));
    let mut blocks: Vec<(usize, Vec<f64>)> =
        (0..brightness[0].len()).map(|block| (block, below_the_top(block))).collect();
    blocks.retain(|(_, course)| !course.is_empty());
    blocks.sort_by_cached_key(|(_, course)| (-1e9 * quantile(course.clone(), 0.1)) as i64);
    blocks.truncate(FEWEST.max(blocks.len() / 3));
    let usual: Vec<(usize, f64)> = blocks.into_iter().map(|(block, course)| (block, median(course))).collect();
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
    let mut estimates = estimates(&measurements.iter().map(brightness).collect::<Result<Vec<_>>>()?);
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
    let flickers = rms(&|one| one.value - usual) > (3.0 * error).max(0.01);
    let jumps = lit.iter().any(|one| (one.value - usual).abs() > (6.0 * one.error.max(error)).max(0.02));
    let relative = |estimate: &Option<Estimate>| {
        estimate.as_ref().map_or(1.0, |one| ((one.value - usual).exp() * 1e4).round() / 1e4)
    };
    Ok((flickers || jumps).then(|| estimates.iter().map(relative).collect()))
}
