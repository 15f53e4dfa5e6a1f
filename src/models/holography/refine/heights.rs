//! Whether the frames need the heights that the fit found.
//!
//! With no mask, wider heights and a weaker phase give nearly the same frames, and the prior prefers the weaker phase. So
//! the fit moves the heights even of a right bench. Only the misfit under a weak prior can confirm them.

use super::findings::{DISTANCE, changes};
use super::knobs::{Bench, Knob};
use super::trial::Trial;
use crate::base::Result;
use crate::imaging::statistics::rms;

/// With fewer frames for each of the sample, any heights fit.
pub const FEWEST_HEIGHTS: usize = 3;
/// The iterations in which the sample settles, and those in which it adapts to other heights.
const TO_SETTLE: usize = 24;
const TO_ADAPT: usize = 48;
/// The stated heights have to leave this many times the square misfit. On 37 simulated samples, right ones left at most
/// 1.13 times, and most that were off by a fifth of their spacing over 1.2.
const WORSE: f64 = 1.15;

fn misfit_after(trial: &mut Trial, iterations: usize) -> Result<f64> {
    trial.iterate(iterations)?;
    let black = trial.bench.black as f32;
    let pixels = trial.light()?.into_iter().zip(&trial.measured).zip(&trial.weights);
    let square = |((light, measured), weight): ((f32, &f32), &f32)| {
        f64::from(weight * ((light.max(0.0) + black).sqrt() - measured.sqrt()).powi(2))
    };
    Ok(pixels.map(square).sum())
}

/// Whether the heights of `step` have moved by enough to matter, though the stated ones fit about as well. The trial's
/// prior is already weak.
pub fn have_strayed(trial: &mut Trial, stated: &Bench, step: usize) -> Result<bool> {
    let fitted = trial.bench.clone();
    if rms(changes(step, stated, &fitted).drain(trial.piece.measurements.clone())) <= DISTANCE {
        return Ok(false);
    }
    let as_fitted = misfit_after(trial, TO_SETTLE)?;
    let mut unmoved = fitted.clone();
    unmoved.path.steps[step].kind = stated.path.steps[step].kind.clone();
    trial.adopt(unmoved, &[Knob::Height { step }]);
    let as_stated = misfit_after(trial, TO_ADAPT)?;
    trial.adopt(fitted, &[Knob::Height { step }]);
    Ok(as_stated < WORSE * as_fitted)
}
