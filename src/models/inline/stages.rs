//! Resolves the stages of an inline job, and chooses what they leave out.

use super::Inline;
use super::bounds::{Bounds, StatedBounds};
use super::keys::{Algorithm, PriorKeys, Sample, SolverKeys};
use crate::base::{Array, Result, Shape, fill_with, refuse};
use crate::data::Placed;
use crate::engine::{Backend, Step, transformed};
use crate::imaging::statistics::{quantile, spread};
use crate::io::Stack;
use crate::job::{OrWord, Reading, Source};
use crate::models::common::{Idle, Limit, StageKeys, Stages, resolve_weights, rounded};
use crate::solve::{Overstep, Schedule};

/// Where an algorithm is named.
const EDGE_SCALE: f64 = 0.01;

type Keys = StageKeys<SolverKeys, PriorKeys>;

#[derive(Clone, Copy, Default)]
pub struct Prior {
    pub sparsity: f64,
    pub edge: f64,
    pub edge_scale: f64,
    pub smooth: f64,
}

#[derive(Clone)]
pub struct StageSettings {
    pub algorithm: Algorithm,
    pub limit: Limit,
    pub step: f64,
    pub overstep: Option<Overstep>,
    pub prior: Prior,
    /// Of the real object, or of the real part of Fienup's.
    pub real_bounds: Bounds,
    pub imaginary_bounds: Option<Bounds>,
    pub support: Option<Placed>,
    /// With the defaults filled in.
    pub keys: Keys,
}

impl Inline {
    pub(super) fn resolve_stages(&mut self, stated: &Stages<SolverKeys, PriorKeys>, reading: &Reading) -> Result<()> {
        let stages = stated.each()?;
        refuse_misplaced(&stages)?;
        self.start = self.placed(&stages[0].solver_key("init"), &stages[0].solver.init, reading)?;
        let mut automatic = None;
        for keys in stages {
            let settings = self.resolve_stage(keys, &mut automatic, reading)?;
            self.stages.push(settings);
        }
        let idle: Vec<_> = self.stages.iter().map(|stage| self.idle_keys(stage)).collect();
        if self.path.blur > 0.0 && self.stages.iter().all(|stage| stage.algorithm.is_fienup()) {
            reading.warnings.idle("optics.blur", "Fienup's algorithms take the frames as they are");
        }
        stated.warn_of_idle(&idle, &reading.warnings);
        Ok(())
    }

    /// `automatic` is found when a stage first needs it.
    fn resolve_prior(&self, keys: &Keys, automatic: &mut Option<Prior>, host: &Backend) -> Result<Prior> {
        let PriorKeys { sparsity, edge, smooth, edge_scale, .. } = keys.prior;
        let zero = Some(OrWord::Value(Schedule::ZERO));
        // Fienup's method is complete without a prior, and can take no other than sparsity.
        let is_fienup = keys.solver.algorithm.is_some_and(Algorithm::is_fienup);
        let weights =
            resolve_weights(if is_fienup { [sparsity.or(zero), zero, zero] } else { [sparsity, edge, smooth] });
        if weights.contains(&None) && automatic.is_none() {
            *automatic = Some(self.automatic_prior(host)?);
        }
        let [sparsity, edge, smooth] = weights.map(|weight| weight.map(|weight| weight.end));
        let chosen = automatic.unwrap_or_default();
        let own_scale = automatic.filter(|_| keys.solver.algorithm.is_none()).map(|prior| prior.edge_scale);
        Ok(Prior {
            sparsity: sparsity.unwrap_or(chosen.sparsity),
            edge: edge.unwrap_or(chosen.edge),
            smooth: smooth.unwrap_or(chosen.smooth),
            edge_scale: edge_scale.or(own_scale).unwrap_or(EDGE_SCALE),
        })
    }

    fn resolve_stage(&self, mut keys: Keys, automatic: &mut Option<Prior>, reading: &Reading) -> Result<StageSettings> {
        let prior = self.resolve_prior(&keys, automatic, reading.host)?;
        if keys.solver.algorithm.is_none() {
            keys.prior.bounds.get_or_insert(StatedBounds::Numbers([0.0, f64::INFINITY]));
        }
        let algorithm = *keys.solver.algorithm.get_or_insert(Algorithm::Fista);
        let safe_step =
            if algorithm.is_fienup() { 0.5 / self.data.largest_weight.max(1.0) } else { self.safe_step(prior) };
        let step = *keys.solver.step.get_or_insert(safe_step);
        let limit = keys.solver.count.resolve();
        let (real_bounds, imaginary_bounds) = self.bounds(&mut keys, algorithm, reading)?;
        let support = self.placed(&keys.prior_key("support"), &keys.prior.support, reading)?;

        let number = |weight: f64| Some(OrWord::Value(Schedule::constant(weight)));
        keys.solver.count = limit.to_keys();
        keys.prior = PriorKeys {
            sparsity: number(prior.sparsity),
            edge: number(prior.edge),
            smooth: number(prior.smooth),
            edge_scale: Some(prior.edge_scale),
            ..keys.prior
        };
        let overstep = Overstep::of("solver.step", step, safe_step);
        Ok(StageSettings { algorithm, limit, step, overstep, prior, real_bounds, imaginary_bounds, support, keys })
    }

    pub(super) fn idle_keys(&self, stage: &StageSettings) -> Vec<Idle> {
        let mut idle = vec![Idle::new("solver.seed", "nothing in this model is random")];
        if stage.algorithm.is_fienup() {
            idle.extend(
                ["prior.edge", "prior.smooth"].map(|key| Idle::new(key, "Fienup's algorithms take only sparsity")),
            );
            let PriorKeys { real_bounds, imag_bounds, .. } = &stage.keys.prior;
            if (if self.sample == Sample::Phase { imag_bounds } else { real_bounds }).is_some() {
                idle.push(Idle::new("prior.bounds", "real_bounds or imag_bounds takes its place"));
            }
        } else {
            idle.extend(
                ["prior.real_bounds", "prior.imag_bounds"].map(|key| Idle::new(key, "only Fienup's algorithms use it")),
            );
        }
        if stage.prior.edge == 0.0 {
            idle.push(Idle::new("prior.edge_scale", "there is no edge term; see prior.edge").with_default(EDGE_SCALE));
        }
        idle
    }

    pub(super) fn place(&self, stack: Stack) -> Result<Placed> {
        Placed::on_sample(stack, &self.path.selection, 1, self.path.sample_margin(), 1)
    }

    fn placed(&self, key: &str, source: &Option<Source>, reading: &Reading) -> Result<Option<Placed>> {
        reading.optional(key, source)?.map(|stack| self.place(stack)).transpose()
    }

    /// Those of the real part, and for Fienup's algorithms those of the imaginary. Their defaults go into `keys`.
    fn bounds(&self, keys: &mut Keys, algorithm: Algorithm, reading: &Reading) -> Result<(Bounds, Option<Bounds>)> {
        let resolve = |key: String, stated: &Option<StatedBounds>| {
            stated.as_ref().map(|stated| Bounds::resolve(&key, stated, self, reading)).transpose()
        };
        let common = resolve(keys.prior_key("bounds"), &keys.prior.bounds)?;
        if !algorithm.is_fienup() {
            return Ok((common.unwrap_or(Bounds::numbers([f64::NEG_INFINITY, f64::INFINITY])), None));
        }
        let part =
            |key: String, stated: &mut Option<StatedBounds>, carried: Option<Bounds>, default: [f64; 2]| -> Result<_> {
                Ok(resolve(key, stated)?.or(carried).unwrap_or_else(|| {
                    *stated = Some(StatedBounds::Numbers(default));
                    Bounds::numbers(default)
                }))
            };
        let real_key = keys.prior_key("real_bounds");
        let imaginary_key = keys.prior_key("imag_bounds");
        let PriorKeys { real_bounds, imag_bounds, .. } = &mut keys.prior;
        // The real object's bounds apply to the part that it stands for.
        Ok(match self.sample {
            Sample::Phase => (
                part(real_key, real_bounds, None, [-2.0, 0.0])?,
                Some(part(imaginary_key, imag_bounds, common, [0.0, 1.0])?),
            ),
            Sample::Absorbing => (
                part(real_key, real_bounds, common.map(Bounds::negated), [-1.0, 0.0])?,
                Some(part(imaginary_key, imag_bounds, None, [0.0, 0.0])?),
            ),
        })
    }

    /// The gain of a clear sample.
    pub(super) fn gain(&self) -> f64 {
        let (sum, weights) = self.data.frame(0).fold((0.0, 0.0), |(sum, weights), (d, w)| (sum + w * d, weights + w));
        sum / weights
    }

    /// The reciprocal of a Lipschitz bound, with `|G| ≤ 2`.
    fn safe_step(&self, prior: Prior) -> f64 {
        rounded(
            0.99 / (8.0 * self.gain().powi(2) * self.data.largest_weight
                + 16.0 * prior.smooth
                + 8.0 * prior.edge / prior.edge_scale),
        )
    }

    /// Weights from the misfit's gradient at a clear sample. Where there is no object, that gradient is noise and
    /// the twin image, which the prior has to hold down; its peaks give the objects' height.
    fn automatic_prior(&self, host: &Backend) -> Result<Prior> {
        let gain = self.gain();
        let sensor = self.sensor();
        let plane = self.plane();
        let residual =
            Array::stack(sensor.size, self.data.frame(0).map(|(d, w)| (2.0 * gain * w * (d - gain)) as f32).collect());
        let descent = transformed(host, &residual, sensor.size, |program| {
            let response = self.response();
            let response =
                program.filled("response", Shape::real(1, plane), fill_with(move |_, y, x| response(y, x))).frame(0);
            let pad = Step::Pad { to: plane, at: sensor.at };
            let crop = Step::Crop { to: sensor.size, at: sensor.at };
            [&[pad][..], &Step::convolve(response, false), &[crop]].concat()
        })?;
        let descent: Vec<f64> = descent.values().map(|value| value.re).collect();
        let clutter = spread(descent.iter().copied()).max(1e-4 * gain * gain * self.data.largest_weight);
        // The average of 2 G² is 4.
        let height = quantile(descent, 0.999).max(clutter) / (4.0 * gain * gain * self.data.largest_weight);
        Ok(Prior {
            sparsity: rounded(0.3 * clutter),
            edge: rounded(clutter),
            edge_scale: rounded(0.1 * height),
            smooth: 0.0,
        })
    }
}

/// A prior that no stage's algorithm could take is a mistake.
fn refuse_misplaced(stages: &[Keys]) -> Result<()> {
    let fienups = stages.iter().filter(|stage| stage.solver.algorithm.is_some_and(Algorithm::is_fienup)).count();
    for stage in stages {
        let PriorKeys { real_bounds, imag_bounds, edge, smooth, .. } = &stage.prior;
        for (key, bounds) in [("real_bounds", real_bounds), ("imag_bounds", imag_bounds)] {
            if bounds.is_some() && fienups == 0 {
                refuse!("{}: only Fienup's algorithms use this key; use bounds", stage.prior_key(key));
            }
        }
        for (key, weight) in [("edge", edge), ("smooth", smooth)] {
            if matches!(weight, Some(OrWord::Value(weight)) if weight.end > 0.0) && fienups == stages.len() {
                refuse!(
                    "{}: Fienup's algorithms take only sparsity; use fista or lbfgsb for this prior",
                    stage.prior_key(key)
                );
            }
        }
    }
    Ok(())
}
