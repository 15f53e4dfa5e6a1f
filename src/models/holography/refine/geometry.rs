//! Fits the mask's place, distances, shifts, blur and black level along with the sample, on a small part.
//!
//! A few FISTA iterations alternate with a Gauss–Newton step on those numbers. The prior is strong, so that the sample
//! cannot take up what the bench explains. A moved mask and a phase ramp across the sample give nearly the same frames,
//! so the mask is first placed against a clear sample.

use std::ops::Range;

use num_complex::Complex32;

use super::super::Holography;
use super::super::changes::Changes;
use super::heights::have_strayed;
use super::knobs::{Bench, Knob};
use super::newton::{Step, Turns, step};
use super::trial::Trial;
use crate::base::{Array, Result};
use crate::imaging::Grid;
use crate::imaging::register::likeliest_shift;
use crate::imaging::statistics::rms;
use crate::models::common::Fitting;
use crate::optics::{Piece, StepKind};

const ROUNDS: usize = 12;
const ITERATIONS_A_ROUND: usize = 4;
const LAST_ITERATIONS: usize = 12;
/// A clear sample's frame correlates at least this well with the measured one, if the mask is the right one.
const LIKENESS: f32 = 0.3;
/// The pixels within which a mask is looked for, and the factors on the distance behind it.
const MASK_REACH: usize = 24;
const STRETCHES: [f64; 4] = [0.8, 0.9, 1.11, 1.25];

pub struct Outcome {
    pub bench: Bench,
    /// With its margins.
    pub sample: Array,
    /// The standard error of the mask's place, in pixels.
    pub mask_error: f64,
    /// How much more the sample changes from pixel to pixel than from frame to frame.
    pub stillness: f64,
    /// See [`Step::noise`].
    pub noise: f64,
}

/// Takes out of a list its mean, and also its slope if `trend`.
fn without_drift(turns: &mut [f64], trend: bool) {
    let middle = (turns.len() - 1) as f64 / 2.0;
    let time = |index: usize| index as f64 - middle;
    let mean = turns.iter().sum::<f64>() / turns.len() as f64;
    let moment: f64 = turns.iter().enumerate().map(|(index, turn)| time(index) * turn).sum();
    let slope =
        if trend { moment / (0..turns.len()).map(|index| time(index).powi(2)).sum::<f64>().max(1.0) } else { 0.0 };
    for (index, turn) in turns.iter_mut().enumerate() {
        *turn -= mean + slope * time(index);
    }
}

fn apply(trial: &mut Trial, knobs: &[Knob], turns: &Turns) {
    let mut bench = trial.bench.clone();
    for (knob, turns) in knobs.iter().zip(turns) {
        let most = if matches!(knob, Knob::Gain | Knob::Black) { 0.3 } else { 1.5 };
        for (k, turn) in trial.piece.measurements.clone().zip(turns) {
            knob.turn(&mut bench, k..k + 1, turn.clamp(-most, most));
        }
    }
    trial.adopt(bench, knobs);
}

/// Whether so many more steps like this one would change nothing that matters.
fn is_nearly_still(knobs: &[Knob], turns: &Turns, steps: usize) -> bool {
    let matters = |knob: &Knob| match knob {
        Knob::Gain => f64::INFINITY,
        Knob::Black => 0.01,
        Knob::Shift { .. } => 0.17,
        _ => 0.08,
    };
    knobs.iter().zip(turns).all(|(knob, turns)| steps as f64 * rms(turns.iter().copied()) < matters(knob))
}

/// How well a clear sample's frame matches the middle one, and after what shift.
fn likeness(trial: &mut Trial) -> Result<(Complex32, f32)> {
    let plane = trial.plane();
    let own = trial.piece.measurements.len() / 2 * plane.area()..;
    let light = trial.light()?;
    let picture = |value: &dyn Fn(usize) -> f32| Grid {
        plane,
        values: own.clone().take(plane.area()).map(|index| value(index).max(0.0).sqrt().into()).collect(),
    };
    let measured = picture(&|index| if trial.weights[index] > 0.0 { trial.measured[index] } else { 1.0 });
    Ok(likeliest_shift(&picture(&|index| light[index]), &measured, MASK_REACH))
}

/// Brings the mask and the distance behind it within reach of a Gauss–Newton step.
fn find_mask(trial: &mut Trial, knobs: &[Knob]) -> Result<()> {
    let stated = trial.bench.clone();
    let mut best = (likeness(trial)?, stated.clone());
    if let Some(&Knob::Distance { step }) = knobs.iter().rfind(|knob| matches!(knob, Knob::Distance { .. })) {
        for stretch in STRETCHES {
            let mut bench = stated.clone();
            if let StepKind::Propagate(distances) = &mut bench.path.steps[step].kind {
                distances.iter_mut().for_each(|distance| *distance *= stretch);
            }
            trial.adopt(bench.clone(), &[Knob::Distance { step }]);
            let found = likeness(trial)?;
            if found.1 > 1.1 * best.0.1 {
                best = (found, bench);
            }
        }
    }
    let ((shift, likeness), mut bench) = best;
    if likeness < LIKENESS {
        trial.adopt(stated, knobs);
        return Ok(());
    }
    for &knob in knobs.iter().filter(|_| shift.norm() > 1.0) {
        if let Knob::Mask { axis, .. } = knob {
            knob.turn(&mut bench, 0..0, [shift.re, shift.im][axis].into());
        }
    }
    trial.adopt(bench, knobs);
    Ok(())
}

/// Fits the mask and the distances behind it against a clear sample.
fn place_mask(trial: &mut Trial, knobs: &[Knob]) -> Result<()> {
    let of_the_mask = knobs.iter().copied().filter(|knob| matches!(knob, Knob::Mask { .. } | Knob::Distance { .. }));
    // The last two stand for what the unknown sample does to the frames, and are not kept.
    let knobs: Vec<Knob> = of_the_mask.chain([Knob::Gain, Knob::Black]).collect();
    if knobs.len() == 2 {
        return Ok(());
    }
    find_mask(trial, &knobs)?;
    settle(trial, &knobs, 10)?;
    trial.bench.gain = 1.0;
    trial.bench.black = 0.0;
    Ok(())
}

/// Takes up to so many steps with the sample held, and returns the standard error of the mask's place.
fn settle(trial: &mut Trial, knobs: &[Knob], steps: usize) -> Result<f64> {
    let mut error = 0.0;
    for taken in 0..steps {
        let Step { turns, errors, .. } = step(trial, knobs, 3.0, 0.0)?;
        apply(trial, knobs, &turns);
        let of_place = knobs.iter().zip(&errors).filter(|(knob, _)| matches!(knob, Knob::Mask { .. }));
        error = of_place.map(|(_, errors)| errors[0]).fold(0.0, f64::max);
        let mut of_the_path = knobs.iter().zip(&turns).filter(|(knob, _)| !matches!(knob, Knob::Gain | Knob::Black));
        if taken > 0 && of_the_path.all(|(_, turns)| turns[0].abs() < 0.005) {
            break;
        }
    }
    Ok(error)
}

impl Holography {
    /// Fits `knobs` on some measurements of a part, going on from the `stated` bench.
    pub(super) fn fit_knobs(
        &self,
        stated: &Bench,
        part: &Piece,
        measurements: Range<usize>,
        knobs: &[Knob],
        fitting: &Fitting,
    ) -> Result<Outcome> {
        // Behind a mask, speckle pins the numbers down sooner.
        let rounds = if self.path.has_masks() { ROUNDS * 2 / 3 } else { ROUNDS };
        let piece = Piece { centre: stated.path.centre(measurements.clone()), measurements, window: part.window };
        let bench = Bench { path: stated.path.for_fitting(&piece, knobs.contains(&Knob::Blur)), ..stated.clone() };
        let is_video = self.layout.frames_of(&piece).len() > 1;
        let mut trial = Trial::new(self, bench, piece, (rounds + 1) * ITERATIONS_A_ROUND, fitting.host)?;
        place_mask(&mut trial, knobs)?;

        // From here on the mask stays, or it would follow the slow phase that the sample has yet to take up.
        let (of_place, knobs): (Vec<Knob>, Vec<Knob>) =
            knobs.iter().partition(|knob| matches!(knob, Knob::Mask { .. }));
        let knobs = &knobs[..];
        trial.iterate(ITERATIONS_A_ROUND)?;
        let mut noise = 0.0;
        let mut before: Option<Turns> = None;
        for round in 0..rounds {
            trial.iterate(ITERATIONS_A_ROUND)?;
            if knobs.is_empty() {
                continue;
            }
            let smoothing = if !self.path.has_masks() && 2 * round < rounds { 2.0 } else { 0.0 };
            let step = step(&mut trial, knobs, 1.0, smoothing)?;
            let mut turns = step.turns;
            noise = step.noise;
            for (index, (knob, turns)) in knobs.iter().zip(&mut turns).enumerate() {
                // A shift or a defocus that all measurements share is the sample's own, and so is a video's steady drift.
                match knob {
                    Knob::Shift { .. } => without_drift(turns, is_video),
                    Knob::Height { .. } => without_drift(turns, false),
                    _ => {}
                }
                // The sample takes up part of every error, so each step falls short in the same direction.
                for (turn, earlier) in turns.iter_mut().zip(before.iter().flat_map(|before| &before[index])) {
                    *turn += if *turn * earlier > 0.0 { 0.6 * earlier } else { 0.0 };
                }
            }
            apply(&mut trial, knobs, &turns);
            // A gain only keeps the black level from changing the brightness.
            trial.bench.gain = 1.0 - trial.bench.black;

            if self.path.has_masks() && round > 0 && is_nearly_still(knobs, &turns, rounds - 1 - round) {
                break;
            }
            before = Some(turns);
        }
        trial.relax();
        trial.iterate(LAST_ITERATIONS)?;
        let sample = trial.sample()?;
        for knob in knobs.iter().filter(|_| !self.path.has_masks()) {
            if let &Knob::Height { step } = knob
                && have_strayed(&mut trial, stated, step)?
            {
                let others: Vec<Knob> = knobs.iter().copied().filter(|other| other != knob).collect();
                return self.fit_knobs(stated, part, trial.piece.measurements, &others, fitting);
            }
        }
        let mut mask_error = 0.0;
        if !of_place.is_empty() {
            // With all else known, clear glass fits down to the noise, and places the mask more exactly.
            trial.drop_the_phase(&sample)?;
            mask_error = settle(&mut trial, &of_place, 4)?;
        }
        let seen = self.seen_in(&sample, part);
        let stillness = Changes::of(&sample.cut(0..sample.frames(), seen)).stillness();
        Ok(Outcome { sample, stillness, bench: trial.bench, mask_error, noise })
    }
}
