//! Fits distances, shifts, the blur and the black level along with the sample, and keeps those that win.
//!
//! A few iterations alternate with a Gauss–Newton step on those numbers. The prior is strong, so that the sample cannot
//! take up what the bench explains. That also biases the numbers, so each is then compared with the stated one under a
//! weak prior, on pixels that neither solve has seen.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::super::Holography;
use super::super::pilot::{PLAIN, Pilot};
use super::knobs::{Knob, depth};
use super::newton::{Turns, apply, step};
use crate::base::Result;
use crate::data::Values;
use crate::evidence::{Candidate, Trial, Trials, Weights, tuning};
use crate::imaging::statistics::rms;
use crate::models::common::{Finding, Fitting, rounded};
use crate::optics::{Path, Piece, StepKind};

/// The most Gauss–Newton steps. Behind a mask, speckle pins the numbers down sooner, and they end once they are still.
const ROUNDS: usize = 12;
/// The frames of a video that are fitted together.
pub const RUN: usize = 10;

/// Takes out of a list the polynomial of this degree that fits it best.
fn detrend(turns: &mut [f64], degree: usize) {
    let powers = DMatrix::from_fn(turns.len(), degree + 1, |k, power| (k as f64).powi(power as i32));
    let basis = powers.qr().q();
    let trend = &basis * (basis.transpose() * DVector::from_column_slice(turns));
    turns.iter_mut().zip(&trend).for_each(|(turn, trend)| *turn -= trend);
}

impl Holography {
    /// One step, less what is the sample's own: a shift or a defocus that all measurements share, and smooth motion.
    fn turns(&self, trial: &mut Trial, knobs: &[Knob], smoothing: f32) -> Result<Turns> {
        let mut turns = step(trial, knobs, 1.0, smoothing)?.turns;
        for (knob, turns) in knobs.iter().zip(&mut turns).filter(|(knob, _)| knob.is_per_measurement()) {
            let may_move = matches!(knob, Knob::Shift { .. }) && self.layout.sample_frames() > 1;
            detrend(turns, if may_move { 2 } else { 0 });
        }
        Ok(turns)
    }

    /// Whether a settled trial's misfit points to a change that matters. The sample has taken up most of any error.
    pub(super) fn proposes_a_change(&self, trial: &mut Trial, knobs: &[Knob]) -> Result<bool> {
        if knobs.is_empty() {
            return Ok(false);
        }
        let turns = self.turns(trial, knobs, 0.0)?;
        let whole: Turns =
            turns.iter().map(|own| own.iter().map(|turn| tuning::bench::TAKEN_UP * turn).collect()).collect();
        let (mut proposed, measurements) = (trial.now.clone(), trial.part.piece.measurements.clone());
        apply(&mut proposed, measurements.clone(), knobs, &whole);
        Ok(knobs.iter().any(|knob| knob.matters(&trial.now, &proposed, measurements.clone())))
    }

    /// Fits `knobs` in a new trial.
    fn fit_knobs<'a>(&self, piece: Piece, knobs: &[Knob], trials: &'a Trials<'a>) -> Result<Pilot<'a>> {
        let path = self.path.lean_for(&piece).adjustable(knobs.contains(&Knob::Blur));
        let mut pilot = self.trial(path, piece, trials)?;
        let strong = pilot.plain_weights().space;
        let trial = &mut pilot.trial;
        (trial.now.method, trial.now.weights) = (PLAIN, Weights { space: strong, time: strong });
        trial.iterate(4)?;
        let mut before = Turns::new();
        for round in 0..ROUNDS {
            let is_early = 2 * round < ROUNDS;
            trial.now.weights.space = if 4 * round < ROUNDS { strong } else { strong / 5.0 };
            trial.iterate(4)?;
            let mut turns = self.turns(trial, knobs, if is_early && !self.path.has_masks() { 2.0 } else { 0.0 })?;
            // The sample takes up part of every error, so each step falls short in the same direction.
            for (turn, earlier) in turns.iter_mut().flatten().zip(before.iter().flatten()) {
                *turn += if *turn * earlier > 0.0 { 0.6 * earlier } else { 0.0 };
            }
            apply(&mut trial.now, trial.part.piece.measurements.clone(), knobs, &turns);
            // A gain only keeps the black level from changing the brightness.
            trial.now.gain = 1.0 - trial.now.black;
            let left = (ROUNDS - 1 - round) as f64;
            if round > 0
                && self.path.has_masks()
                && rms(turns.iter().flatten().copied()) * left < tuning::bench::MATTERS / 8.0
            {
                break;
            }
            before = turns;
        }
        Ok(pilot)
    }

    /// Fits the measurements outside a part too, in runs as long as it.
    fn fit_the_rest(&mut self, part: &Piece, knobs: &[Knob], trials: &Trials) -> Result<()> {
        let Range { start: first, end: last } = part.measurements;
        for rest in [0..first, last..self.frames.count()].iter().filter(|_| !knobs.is_empty()) {
            let runs = rest.len().div_ceil(last - first);
            for run in 0..runs {
                let [start, end] = [run, run + 1].map(|run| rest.start + run * rest.len() / runs);
                // A short run borrows from the fitted ones beside it.
                let short = (last - first) - (end - start);
                let measurements = if rest.start == 0 { start..end + short } else { start - short..end };
                let piece = Piece { centre: self.path.centre(measurements.clone()), measurements, window: part.window };
                let fitted = self.fit_knobs(piece, knobs, trials)?.trial.now.path;
                knobs.iter().filter_map(|knob| knob.step()).for_each(|step| self.path.adopt(step, &fitted));
            }
        }
        Ok(())
    }

    /// The shifts of a step, with all but the first so many fitted.
    pub(super) fn shifts_after(mut self, known: usize, step: usize, trials: &Trials) -> Result<StepKind> {
        let part = self.busiest(known, tuning::bench::SIDE, RUN, RUN, &trials.host)?;
        self.fit_the_rest(
            &Piece { measurements: 0..known, ..part },
            &[0, 1].map(|axis| Knob::Shift { step, axis }),
            trials,
        )?;
        Ok(self.path.steps.swap_remove(step).kind)
    }

    /// `self` may differ from the `stated` path in where a mask is, and in the distances behind it.
    pub(super) fn fit_geometry(&mut self, stated: &Path, fitting: &mut Fitting) -> Result<()> {
        let (trials, mut model) = (fitting.trials, self.with_drift());
        let added = model.path.steps.len() - self.path.steps.len();
        let knobs = model.knobs(fitting);
        if knobs.is_empty() {
            return Ok(());
        }
        let most = if self.layout.sample_frames() > 1 { RUN } else { 32 };
        let part = model.busiest(self.middle(), tuning::bench::SIDE, RUN, most, &trials.host)?;
        let pilot = model.fit_knobs(part.clone(), &knobs, trials)?;
        let mut standing = pilot.strong.clone();
        for step in knobs.iter().filter_map(|knob| knob.step()).filter(|&step| step >= added) {
            standing.path.steps[step].kind = stated.steps[step - added].kind.clone();
        }
        let fitted = Candidate { weights: standing.weights, method: standing.method, ..pilot.trial.now.clone() };
        let (fitted, kept) = winners(Pilot { strong: fitted, ..pilot }, &standing, &knobs)?;

        for step in knobs.iter().filter_map(|knob| knob.step()) {
            model.path.adopt(step, &fitted.path);
        }
        if kept.contains(&Knob::Blur) {
            model.path.blur = rounded(fitted.path.blur);
            fitting.found(Finding::Blur(model.path.blur));
        }
        if kept.contains(&Knob::Black) {
            let level = rounded(fitted.black * self.clear_level(part.measurements.start));
            model.frames.set_dark(level);
            model.ready_for_trials(&trials.host)?;
            fitting.found(Finding::Black(level, fitted.black / (1.0 - fitted.black)));
        }
        let is_kept = |knob: &Knob| knob.is_per_measurement() && kept.iter().any(|own| own.step() == knob.step());
        model.fit_the_rest(&part, &knobs.iter().copied().filter(is_kept).collect::<Vec<_>>(), trials)?;
        let fitted = Candidate { path: model.path.clone(), ..fitted };
        for (knob, step) in kept.iter().filter_map(|knob| Some((knob, knob.step()?))) {
            model.path.restate(step);
            fitting.found(finding(&standing.path, step, added, &knob.turns(&standing, &fitted)));
        }
        if added > 0 && kept.iter().all(|knob| knob.step() != Some(0)) {
            model.path.steps.remove(0);
        }
        *self = model;
        Ok(())
    }
}

/// Of `pilot.strong`'s changes to `stated`, only those that win against the same bench without them; and a knob of each.
fn winners(mut pilot: Pilot, stated: &Candidate, knobs: &[Knob]) -> Result<(Candidate, Vec<Knob>)> {
    let (mut fitted, mut open) = (pilot.strong.clone(), Vec::<Knob>::new());
    for &knob in knobs.iter().filter(|&&knob| knob != Knob::Gain) {
        if open.iter().any(|own| own.step().is_some() && own.step() == knob.step()) {
            continue;
        }
        if knob.matters(stated, &fitted, pilot.trial.part.piece.measurements.clone()) {
            open.push(knob);
        } else {
            fitted = knob.undone(&fitted, stated);
        }
    }
    if open.is_empty() {
        return Ok((fitted, open));
    }
    // The fit's own picture shows which weights suit the noise.
    pilot.relax()?;
    let relaxed = pilot.trial.now.weights;
    let mut with = pilot.costs_of(fitted.clone(), relaxed)?;
    let mut kept = Vec::new();
    for knob in open {
        let undone = knob.undone(&fitted, stated);
        let without = pilot.costs_of(undone.clone(), relaxed)?;
        let [of_cost, held_out] = [0, 1].map(|measure| without[measure].gain_of(&with[measure]));
        let mut wins = match knob {
            // Any shifts fit a video's frames, so they show only through the temporal prior, and faintly.
            Knob::Shift { .. } if pilot.trial.part.owners.last() > Some(&0) => {
                of_cost.wins(tuning::gain::PRIOR) && held_out.wins(tuning::gain::PRIOR)
            }
            _ => held_out.wins(tuning::gain::HELD_OUT),
        };
        if wins && knob == Knob::Black {
            // A black level also explains much of a gamma, which is the verdict's to name.
            wins = pilot.misfit_of_other_values(&undone, Values::Intensity, relaxed)?.total() > with[1].total();
        }
        if wins {
            kept.push(knob);
        } else {
            (fitted, with) = (undone, without);
        }
    }
    Ok((fitted, kept))
}

/// For a step that has been changed by `turns`. The first so many steps were `added` to the job's own.
fn finding(stated: &Path, step: usize, added: usize, turns: &[f64]) -> Finding {
    let size = rms(turns.iter().copied());
    match (&stated.steps[step].kind, step.checked_sub(added)) {
        (_, None) => Finding::DriftBetweenHeights(size),
        (StepKind::Propagate(was), Some(step)) if was.iter().all(|distance| *distance == was[0]) => {
            Finding::Distance { step, found: was[0] + turns[0] * depth(stated), stated: was[0] }
        }
        (StepKind::Propagate(_), Some(step)) => Finding::Distances {
            step,
            largest: turns.iter().fold(0.0, |most, turn| turn.abs().max(most)) * depth(stated),
        },
        (_, Some(step)) => Finding::Shifts { step, rms: size },
    }
}
