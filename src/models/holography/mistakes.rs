//! Tries the usual mistakes in a job, and blames one that wins against it.

use num_complex::Complex32;

use super::Holography;
use super::pilot::Pilot;
use crate::base::{Offset, Position, Rect, Result, places};
use crate::data::Values;
use crate::evidence::{Candidate, Costs, Gain, Measure, Trials, Weights, tuning};
use crate::imaging::Grid;
use crate::models::common::{Fit, Verdict, about, percent};
use crate::optics::focus::depth_of_focus;
use crate::optics::refocus::{ADDED_LIGHT, truer_plane};
use crate::optics::{FreeSpace, StepKind, propagated};

/// The usual mistakes in a table of shifts, each with what undoes it.
type Undo = fn([f64; 2]) -> [f64; 2];
const SHIFT_MISTAKES: [(&str, Undo); 5] = [
    ("have the opposite sign", |[x, y]| [-x, -y]),
    ("have x and y swapped", |[x, y]| [y, x]),
    ("have the opposite sign in x", |[x, y]| [-x, y]),
    ("have the opposite sign in y", |[x, y]| [x, -y]),
    ("have x and y swapped, and the opposite sign", |[x, y]| [-y, -x]),
];
const STRETCHES: [f64; 4] = [0.5, 0.8, 1.25, 2.0];

/// Another reading of the job, and what a user would be told of it.
type Supposed = (Candidate, String);

/// The mean size of the change from one picture to another that has travelled by `[x, y]`, where both have elements.
/// NaN if there are none.
fn change(before: &Grid<Complex32>, after: &Grid<Complex32>, travel: [f64; 2]) -> f64 {
    let by = Offset { x: travel[0].round() as isize, y: travel[1].round() as isize };
    let (sum, count) = places(1, before.plane).step_by(3).fold((0.0, 0.0), |(sum, count), (_, y, x)| {
        match (by + Position::new(y, x)).within(after.plane) {
            Some(to) => (sum + f64::from((after.at(to.y, to.x) - before.at(y, x)).norm_sqr().sqrt()), count + 1.0),
            None => (sum, count),
        }
    });
    sum / count
}

impl Pilot<'_> {
    fn with_step(&self, index: usize, kind: StepKind) -> Candidate {
        let mut candidate = self.strong.clone();
        candidate.path.steps[index].kind = kind;
        candidate
    }

    /// Mistakes in the shifts: `all`, or those with which the picture would move less. Such a mistake makes the sample
    /// seem to travel with the scan, and fits the frames well.
    pub fn shift_mistakes(&mut self, all: bool) -> Result<Vec<Supposed>> {
        let video = self.trial.picture()?;
        let (path, measurements) = (&self.strong.path, &self.trial.part.piece.measurements);
        let [first, last] =
            [0, video.frames() - 1].map(|k| Grid::of(&video.cut(k..k + 1, self.trial.seen()), 0).blurred(1.0));
        let mut supposed = Vec::new();
        for (index, step) in path.steps.iter().enumerate() {
            let StepKind::Shift(shifts) = &step.kind else { continue };
            let mut tried = vec![shifts.clone()];
            for (mistake, undo) in SHIFT_MISTAKES {
                let changed: Vec<_> = shifts.iter().copied().map(undo).collect();
                let error = |k: usize, axis: usize| path.upsample as f64 * (shifts[k][axis] - changed[k][axis]);
                let travel = [0, 1].map(|axis| error(measurements.start, axis) - error(measurements.end - 1, axis));
                let is_stiller = change(&first, &last, travel) < change(&first, &last, [0.0; 2]);
                if (all || is_stiller) && !tried.contains(&changed) {
                    tried.push(changed.clone());
                    let advice = format!("the shifts of optics.path.{index} {mistake}");
                    supposed.push((self.with_step(index, StepKind::Shift(changed)), advice));
                }
            }
        }
        Ok(supposed)
    }

    /// Behind a mask the frames do not show the distance from the sample to that, and only the picture can. This is its
    /// step, how much longer it would be for the plane in which a thin sample costs least, and what that gains.
    pub fn defocus(&mut self, trials: &Trials) -> Result<Option<(usize, f64, Gain)>> {
        let path = &self.strong.path;
        let step =
            path.steps.iter().position(|step| !matches!(step.kind, StepKind::Shift(_))).filter(|_| path.has_masks());
        let Some((step, StepKind::Propagate(distances))) = step.map(|step| (step, &path.steps[step].kind)) else {
            return Ok(None);
        };
        let k = self.trial.part.piece.measurements.start;
        let space = path.instrument.free_space(k, 0.0, path.upsample);
        let (picture, seen) = (self.trial.picture()?, self.trial.seen());
        let field = picture.cut(picture.frames() / 2..picture.frames() / 2 + 1, Rect::whole(picture.plane()));
        let by = truer_plane(&field, seen, space, 1.2 * distances[k].abs(), &trials.host)?;
        if by.abs() < depth_of_focus(space) {
            return Ok(None);
        }
        let there = propagated(&field, vec![FreeSpace { distance: -by, ..space }], &trials.host)?;
        let [here, there] = [field, there].map(|field| {
            let (smooth, mut costs) = (Grid::of(&field.cut(0..1, seen), 0).blurred(1.0), Costs::new(seen.size));
            for (_, y, x) in places(1, seen.size) {
                let edge = smooth.gradient(y, x).iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
                costs.add(
                    y,
                    x,
                    f64::from(edge) + ADDED_LIGHT * f64::from(smooth.at(y, x).norm() - 1.0).max(0.0).powi(2),
                );
            }
            costs
        });
        Ok(Some((step, by, here.gain_of(&there))))
    }

    fn advice_on_a_distance(&self, index: usize, longer: impl Fn(f64) -> f64) -> Option<Supposed> {
        let StepKind::Propagate(distances) = &self.strong.path.steps[index].kind else { return None };
        let changed: Vec<f64> = distances.iter().copied().map(longer).collect();
        let nearer = match self.strong.path.instrument.source {
            None => format!("is nearer to {}", about(changed[0])),
            Some(_) => format!("is too {}", if changed[0] > distances[0] { "short" } else { "long" }),
        };
        let advice = format!("the distance of optics.path.{index} {nearer}; `phasecube focus` measures it");
        Some((self.with_step(index, StepKind::Propagate(changed)), advice))
    }

    /// The held-out misfit of a candidate with amplitudes read as intensities or the reverse, which a camera's gamma
    /// comes close to.
    pub fn misfit_of_other_values(&mut self, candidate: &Candidate, values: Values, relaxed: Weights) -> Result<Costs> {
        let gamma = if values == Values::Amplitude { 0.5 } else { 2.0 };
        let mean =
            |power: f32| self.trial.part.intensities.iter().map(|value| f64::from(value.powf(power))).sum::<f64>();
        // With no mask the background stays 1. Speckle keeps its mean.
        let gain = if candidate.path.has_masks() { mean(gamma) / mean(1.0) } else { 1.0 };
        let other = Candidate { gamma, gain, weights: candidate.weights.times(gamma.into()), ..candidate.clone() };
        self.costs_of(other, relaxed.times(gamma.into())).map(|[_, held_out]| held_out)
    }
}

impl Holography {
    pub(super) fn blame_mistakes(&self, fit: &mut Fit, trials: &Trials) -> Result<()> {
        let all = fit.verdict > Verdict::Good;
        // Several heights fit any gamma nearly as well.
        let is_redundant = !self.path.has_masks() && self.frames.count() > self.layout.sample_frames();
        let tries_the_values =
            is_redundant || (self.path.has_masks() && (all || fit.unexplained > Some(tuning::verdict::SUSPECT)));
        let is_cleared = trials.evidence().is_cleared || !(self.path.has_masks() || self.path.has_shifts());
        if is_cleared && !all && !tries_the_values {
            return Ok(());
        }
        let mut model = self.clone();
        model.ready_for_trials(&trials.host)?;
        let mut pilot = model.pilot(trials)?;
        pilot.relax()?;
        let mut winners = Vec::new();
        if let Some((step, by, gain)) =
            pilot.defocus(trials)?.filter(|(.., gain)| self.refocus.is_none() && gain.wins(tuning::gain::COST))
        {
            winners
                .extend(pilot.advice_on_a_distance(step, |distance| distance + by).map(|(_, advice)| (gain, advice)));
        }
        let mut supposed = pilot.shift_mistakes(all)?;
        for index in self.path.first_mask().filter(|_| all).map_or(0..0, |mask| mask..self.path.steps.len()) {
            supposed.extend(
                STRETCHES.iter().filter_map(|factor| pilot.advice_on_a_distance(index, |distance| factor * distance)),
            );
        }
        if tries_the_values {
            let (standing, relaxed) = (pilot.strong.clone(), pilot.trial.now.weights);
            let other = pilot.misfit_of_other_values(&standing, self.frames.values, relaxed)?;
            let gain = pilot.costs_of(standing, relaxed)?[1].gain_of(&other);
            let advice = match self.frames.values {
                Values::Amplitude => "the frames are not amplitudes; try data.values = \"intensity\"",
                Values::Intensity => "the frames are not intensities, or have a gamma; try data.values = \"amplitude\"",
            };
            // Behind a mask, a gamma also flatters a model that is wrong in any other way.
            let least = if self.path.has_masks() { 2.0 * tuning::gain::MISTAKE } else { tuning::gain::PRIOR };
            winners.extend(gain.wins(least).then(|| (gain, advice.into())));
        }
        // Whatever else is wrong with the picture also lets mistakes in the path gain a little.
        let least = if all { tuning::gain::MISTAKE } else { tuning::gain::HELD_OUT };
        let mut costs = |candidate| pilot.trial.evaluate(candidate, pilot.iterations, Measure::Cost);
        let standing = (!supposed.is_empty()).then(|| costs(pilot.strong.clone())).transpose()?;
        for ((candidate, advice), standing) in supposed.into_iter().zip(standing.iter().cycle()) {
            winners.extend(Some((standing.gain_of(&costs(candidate)?), advice)).filter(|(gain, _)| gain.wins(least)));
        }
        if let Some((gain, advice)) = winners.into_iter().max_by(|a, b| a.0.share.total_cmp(&b.0.share)) {
            fit.blame(Verdict::of(gain), format!("a trial does {} better if {advice}", percent(gain.share)));
        }
        Ok(())
    }
}
