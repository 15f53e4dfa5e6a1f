//! Each frame's exposure. The light changes all blocks of a frame alike, and the sample only some.

use super::{Clear, Shot, blocks};
use crate::base::{Plane, Rect, Result, Warnings};
use crate::data::{DARK, Frames};
use crate::imaging::statistics::{median, spread};

/// The largest side that is looked at, since every frame is read.
const SIDE: usize = 512;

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
    let mean = |frame: &Vec<f64>| median(finite(frame.iter().copied()));
    let means: Vec<f64> = brightness.iter().map(mean).collect();
    let usual = |block: usize| median(finite(brightness.iter().zip(&means).map(|(frame, mean)| frame[block] - mean)));
    let usual: Vec<f64> = (0..brightness[0].len()).map(usual).collect();
    let estimate = |frame: &Vec<f64>| {
        let changes = finite(frame.iter().zip(&usual).map(|(own, usual)| own - usual));
        let value = median(changes.clone());
        // Neighbouring blocks see the same sample, so only half of them count.
        let error = 1.25 * spread(changes.iter().map(|change| change - value)) / (changes.len() as f64 / 2.0).sqrt();
        (changes.len() >= 9).then_some(Estimate { value, error })
    };
    brightness.iter().map(estimate).collect()
}

/// Of some measurements of one colour, against their median. None if they are all alike.
pub fn exposures(frames: &Frames, measurements: &[usize], clear: Clear) -> Result<Option<Vec<f64>>> {
    let sensor = frames.sensor();
    let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(SIDE)));
    let blocks = blocks(window.size, 8, 8);
    let brightness = |&k: &usize| -> Result<Vec<f64>> {
        let data = frames.load(k..k + 1, window, &Warnings::default())?;
        let shot = Shot::new(&data, if frames.has_background() { None } else { clear(k, window)? });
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
    let flickers = rms(&|one| one.value - usual) > (3.0 * error).max(0.005);
    let jumps = lit.iter().any(|one| (one.value - usual).abs() > (6.0 * one.error.max(error)).max(0.02));
    let relative = |estimate: &Option<Estimate>| {
        estimate.as_ref().map_or(1.0, |one| ((one.value - usual).exp() * 1e4).round() / 1e4)
    };
    Ok((flickers || jumps).then(|| estimates.iter().map(relative).collect()))
}
