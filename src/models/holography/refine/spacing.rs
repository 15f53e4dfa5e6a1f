//! Whether the frames show that a set of heights lies wider or closer than stated.
//!
//! With no mask, a wider spacing and a weaker phase give nearly the same frames, and the prior prefers the weaker phase.
//! So the fit stretches the heights even of a right bench. Only the misfit under a weak prior can confirm that.

use super::knobs::{Bench, Knob, depth};
use super::trial::Trial;
use crate::base::Result;
use crate::imaging::statistics::rms;
use crate::optics::StepKind;

/// The iterations in which the sample adapts to a spacing.
const ITERATIONS: usize = 24;
/// The stated spacing has to leave this many times the square misfit. On simulated cells and textures, a right one left
/// at most 1.03 times, and one that was a fifth off mostly over 1.15.
const WORSE: f64 = 1.1;
/// A stretch of less than this, in a knob's unit, is not worth the trial.
const HARMLESS: f64 = 0.15;

/// The distances of `step` in the trial's measurements, less their mean.
fn about_the_mean(trial: &Trial, bench: &Bench, step: usize) -> Vec<f64> {
    let StepKind::Propagate(distances) = &bench.path.steps[step].kind else { return Vec::new() };
    let own = &distances[trial.piece.measurements.clone()];
    let mean = own.iter().sum::<f64>() / own.len() as f64;
    own.iter().map(|distance| distance - mean).collect()
}

/// How far a common stretch has moved each of those heights.
fn stretch(trial: &Trial, stated: &Bench, step: usize) -> Vec<f64> {
    let [before, after] = [stated, &trial.bench].map(|bench| about_the_mean(trial, bench, step));
    let along = |heights: &[f64]| heights.iter().zip(&before).map(|(own, stated)| own * stated).sum::<f64>();
    let share = (along(&after) - along(&before)) / along(&before).max(f64::MIN_POSITIVE);
    before.iter().map(|height| share * height).collect()
}

fn settled_misfit(trial: &mut Trial) -> Result<f64> {
    trial.iterate(ITERATIONS)?;
    let black = trial.bench.black as f32;
    let pixels = trial.light()?.into_iter().zip(&trial.measured).zip(&trial.weights);
    let square = |((light, measured), weight): ((f32, &f32), &f32)| {
        f64::from(weight * ((light.max(0.0) + black).sqrt() - measured.sqrt()).powi(2))
    };
    Ok(pixels.map(square).sum())
}

/// Takes the stretch of the heights of `step` back, unless the frames need it. The trial's prior is already weak.
pub fn confirm_the_spacing(trial: &mut Trial, stated: &Bench, step: usize) -> Result<()> {
    let knob = Knob::Height { step };
    let turns: Vec<f64> = stretch(trial, stated, step).iter().map(|by| by / depth(&stated.path)).collect();
    if rms(turns.iter().copied()) < HARMLESS {
        return Ok(());
    }
    let fitted = trial.bench.clone();
    let mut unstretched = fitted.clone();
    for (k, turn) in trial.piece.measurements.clone().zip(turns) {
        knob.turn(&mut unstretched, k..k + 1, -turn);
    }
    let with_it = settled_misfit(trial)?;
    trial.adopt(unstretched, &[knob]);
    if settled_misfit(trial)? > WORSE * with_it {
        trial.adopt(fitted, &[knob]);
    }
    Ok(())
}
