//! The first trial of a recording: a rough picture of its busiest part, which the bench's fit, the weights and the
//! search for mistakes all go on from.

use super::precondition::{MOST_MOMENTUM, Preconditioner};
use super::problem::Descent;
use super::{Holography, transport};
use crate::base::{Result, Shape, Warnings, constant};
use crate::engine::Program;
use crate::evidence::thin::Sign;
use crate::evidence::{Candidate, Costs, Measure, Misfit, Part, Trial, Trials, Unknown, Weights, tuning};
use crate::imaging::background::{Background, Bench};
use crate::imaging::phase::{Lean, Phase};
use crate::optics::{Path, Piece};
use crate::solve::{Fista, Iterate, Momentum};

/// A trial's methods. Only a path with a mask has the second.
pub const PLAIN: usize = 0;
pub const PRECONDITIONED: usize = 1;

/// For data with no noise and no sample.
pub const LEAST_WEIGHT: f64 = 1e-7;

impl Holography {
    /// A trial on `piece` with a strong prior, which carries the low frequencies across the field. `path` is adjustable.
    pub(super) fn trial<'a>(&self, path: Path, piece: Piece, trials: &'a Trials<'a>) -> Result<Pilot<'a>> {
        let data = self.data(&piece, &trials.host, &Warnings::default())?;
        let [contrast, light] = self.contrast(&piece, &data, &trials.host)?;
        let strong = tuning::weights::STRONG * contrast * data.largest_weight;
        let strong = (strong * self.path.gain()?.sqrt()).max(LEAST_WEIGHT);
        let pixels = data.map(0..data.count(), |intensity, weight| (intensity.max(0.0) as f32, weight as f32));
        let (intensities, weights) = pixels.into_iter().unzip();
        let owners = self.layout.owners_in(&piece);
        let part = Part { piece, owners, response: self.response.clone(), intensities, weights, holds_out: true };

        let step = self.safe_step()?;
        let unknown = |program: &mut Program, misfit: &Misfit| {
            let shape = Shape::complex(misfit.owners[misfit.owners.len() - 1] + 1, misfit.light.plane);
            let mut iterate = Iterate::new(program, shape, constant(1.0));
            let preconditioner =
                self.curvature.map(|known| Preconditioner::new(program, shape, path.upsample, Some(known), step));
            let record = |preconditioner: Option<Preconditioner>| {
                let momentum = preconditioner.map_or(Momentum::Ratio, |_| Momentum::RatioUpTo(MOST_MOMENTUM));
                let descent = Descent::new(misfit.clone(), preconditioner);
                Fista::new(usize::MAX, step, momentum, Trial::prior()).record(program, &mut iterate, descent)
            };
            let methods = [None].into_iter().chain(preconditioner.map(Some)).map(record).collect();
            Unknown { iterate, clear: 1.0, methods, misfit: misfit.clone(), sparsity: 0.0 }
        };
        let method = if self.curvature.is_some() { PRECONDITIONED } else { PLAIN };
        let weights = Weights { space: strong, time: strong }.for_the_start_of(method);
        let strong = Candidate::new(path.clone(), weights, method);
        Ok(Pilot {
            trial: Trial::new(part, strong.clone(), unknown, trials)?,
            strong,
            contrast,
            light,
            iterations: 0,
            noise: 0.0,
        })
    }

    /// A trial of the busiest part that has settled under its strong prior.
    pub(super) fn pilot<'a>(&self, trials: &'a Trials<'a>) -> Result<Pilot<'a>> {
        let piece = self.busiest(
            self.middle(),
            tuning::trial::SIDE,
            tuning::trial::FRAMES,
            tuning::trial::MEASUREMENTS,
            &trials.host,
        )?;
        let mut pilot = self.trial(self.path.lean_for(&piece).adjustable(false), piece, trials)?;
        pilot.settle()?;
        if self.why_not_transport().is_none() {
            pilot.try_the_transport(self.stages[0].is_transported)?;
        }
        Ok(pilot)
    }
}

pub struct Pilot<'a> {
    pub trial: Trial<'a>,
    /// What it began with, and the iterations that it took to settle.
    pub strong: Candidate,
    pub iterations: usize,
    /// The root mean square by which the amplitudes differ from a clear sample's.
    pub contrast: f64,
    /// The root mean square of those.
    pub light: f64,
    /// On an amplitude, once it has been relaxed.
    pub noise: f64,
}

impl Weights {
    pub(super) fn times(self, factor: f64) -> Self {
        Self { space: factor * self.space, time: factor * self.time }
    }

    /// Longer steps need a stronger prior at first.
    pub(super) fn for_the_start_of(self, method: usize) -> Self {
        if method == PRECONDITIONED { Self { space: 2.0 * self.space, time: 4.0 * self.time } } else { self }
    }
}

impl Pilot<'_> {
    pub fn settle(&mut self) -> Result<()> {
        self.trial.settle().map(|iterations| self.iterations = iterations)
    }

    /// Starts anew from the transport-of-intensity equation, if that `is_stated` or explains what a solve from a clear
    /// sample cannot. Otherwise it would only bring the noise of its low frequencies.
    fn try_the_transport(&mut self, is_stated: bool) -> Result<()> {
        let (picture, relaxed) = (self.trial.picture()?, self.plain_weights().times(tuning::weights::FIRST.powi(2)));
        let relaxed = Candidate { weights: relaxed, ..self.strong.clone() };
        let standing = self.trial.evaluate(relaxed.clone(), tuning::trial::TO_TRANSPORT, Measure::HeldOut)?;
        let Part { piece, intensities, weights, .. } = &self.trial.part;
        let pixels: Vec<_> = intensities.iter().copied().zip(weights.iter().copied()).collect();
        self.trial.start = Some(transport::start(&self.strong.path, piece, &pixels));
        let gain = standing.gain_of(&self.trial.evaluate(relaxed, tuning::trial::TO_TRANSPORT, Measure::HeldOut)?);
        self.trial.now = self.strong.clone();
        if is_stated || gain.wins(tuning::gain::TRANSPORT) {
            self.trial.restart(None)?;
            return self.trial.iterate(self.iterations);
        }
        self.trial.start = None;
        self.trial.restart(Some(&picture))
    }

    /// See [`Recipe::lean`](crate::evidence::Recipe::lean).
    pub fn lean(&mut self) -> Result<Option<Sign>> {
        let phase = Phase::of(&self.trial.picture()?.cut(0..1, self.trial.seen()));
        let background = Background::of(&phase.radians, Bench::Calibrated);
        let Lean { signed, total } = phase.lean(&background);
        let has_one = background.doubt.is_none() && background.share > tuning::phase::BACKGROUND;
        let is_clear = phase.absorbance(&background) < tuning::phase::CLEAR;
        let sign = if signed > 0.0 { Sign::Positive } else { Sign::Negative };
        Ok((has_one && is_clear && signed.abs() > tuning::phase::LEAN * total).then_some(sign))
    }

    /// The strong weights for the plain method.
    pub fn plain_weights(&self) -> Weights {
        let weight =
            self.strong.weights.space / Weights { space: 1.0, time: 1.0 }.for_the_start_of(self.strong.method).space;
        Weights { space: weight, time: weight }
    }

    /// Of a solve from a clear sample: the cost under the candidate's own strong prior, and then the held-out misfit
    /// under `relaxed` weights.
    pub fn costs_of(&mut self, candidate: Candidate, relaxed: Weights) -> Result<[Costs; 2]> {
        // Plain iterations take about four times as many. Before a thick sample has come out, wrong heights fit it better.
        let iterations = tuning::trial::TO_COMPARE * if candidate.method == PLAIN { 4 } else { 1 };
        let cost = self.trial.evaluate(candidate, iterations, Measure::Cost)?;
        self.trial.now.weights = relaxed;
        self.trial.iterate(iterations)?;
        Ok([cost, self.trial.costs(Measure::HeldOut)?])
    }

    /// The weight that outweighs what this much noise on an amplitude puts into the gradient.
    pub fn weight_against(&self, noise: f64) -> f64 {
        let (part, path) = (&self.trial.part, &self.strong.path);
        let largest_weight = part.weights.iter().fold(0.0f32, |most, &weight| most.max(weight));
        let averaged = (part.owners.len() as f64 / (part.owners[part.owners.len() - 1] + 1) as f64).sqrt();
        (tuning::weights::PER_NOISE * noise * self.light * f64::from(largest_weight) * path.upsample as f64 / averaged)
            .max(LEAST_WEIGHT)
    }

    /// Goes on with weaker weights until they suit the noise that is left.
    pub fn relax(&mut self) -> Result<()> {
        let mut weight = tuning::weights::FIRST * self.plain_weights().space;
        for _ in 0..tuning::weights::ROUNDS {
            // Both terms weigh alike, since a larger temporal weight would confirm itself.
            self.trial.now.weights = Weights { space: weight, time: weight };
            self.trial.iterate(tuning::trial::TO_RELAX)?;
            self.noise = self.trial.noise()?;
            let before = std::mem::replace(&mut weight, self.weight_against(self.noise));
            if tuning::weights::NEAR.contains(&(weight / before)) {
                break;
            }
        }
        Ok(())
    }
}
