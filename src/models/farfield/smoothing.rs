//! Monotone FISTA on `‖|F x| − b‖² + 2 tv · TV(x)`, with the paper's `step = 1/L`.
//!
//! Half the misfit's gradient is `x − P_B x`, so the step along that is twice the paper's.

use super::Shared;
use super::pattern::Pattern;
use super::stages::StageSettings;
use crate::base::{C64, Result};
use crate::engine::{ArrayId, Op, Program, Set, SumId};
use crate::imaging::statistics::noise;
use crate::models::common::rounded;
use crate::solve::{Fista, Gradient, Iterate, Momentum, Overstep, Prox, Stage, Turn, Variation, Weight};

/// The automatic TV weight over the image's noise σ. In a mean of starts, more of what looks like noise is the object's
/// own detail, so the factor is lower.
const PER_NOISE: f64 = 0.5;
const PER_NOISE_OF_A_MEAN: f64 = 0.25;

struct Smoothing {
    pattern: Pattern,
    x: ArrayId,
    weight: Weight,
    per_noise: f64,
    /// A support that shrink-wrap found, which no job could give again.
    found: Option<ArrayId>,
}

impl Gradient for Smoothing {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        vec![self.pattern.residual(1, iterate.u.each(), |k, residual| {
            iterate.store(k, &iterate.v.each(), iterate.load(k, &iterate.u.each()) - residual.scale(step))
        })]
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        vec![self.pattern.misfit(1, x.each(), sum)]
    }

    fn state(&self) -> Vec<ArrayId> {
        self.found.into_iter().collect()
    }

    /// An automatic weight is `per_noise · σ`, with σ estimated from `|x|` within the support at the start.
    fn begin(&self, turn: &mut Turn) -> Result<()> {
        let Some(name) = self.weight.to_choose() else { return Ok(()) };
        let inside_the_support = |value: &C64| if value.norm() > 0.0 { value.norm() } else { f64::NAN };
        let sizes: Vec<f64> = turn.executor.read(self.x, 0)?.iter().map(inside_the_support).collect();
        turn.notes.insert(name.into(), vec![rounded(self.per_noise * noise(&sizes, self.pattern.plane.w))]);
        Ok(())
    }
}

/// `stated` is the job's support.
pub fn stage(
    program: &mut Program,
    shared: &mut Shared,
    settings: &StageSettings,
    stated: Option<ArrayId>,
) -> Box<dyn Stage> {
    let variation = Variation {
        time_limit: None,
        space: settings.tv.clone(),
        time: Weight::ZERO,
        norm: settings.norm,
        subiterations: settings.subiterations,
        warm_start: settings.warm_start,
        packs_the_dual: false,
        set: Set { support: shared.found.or(stated), ..settings.set.clone() },
        factor: 2.0,
    };
    let fista = Fista {
        tolerance: settings.limit.tolerance,
        overstep: Overstep::of("solver.step", settings.step, super::stages::STEP),
        ..Fista::new(settings.limit.iterations, 2.0 * settings.step, Momentum::Monotone, Prox::Variation(variation))
    };
    let gradient = Smoothing {
        pattern: shared.pattern.clone(),
        x: shared.iterate.x,
        weight: settings.tv.clone(),
        per_noise: if settings.follows_a_mean { PER_NOISE_OF_A_MEAN } else { PER_NOISE },
        found: shared.found,
    };
    fista.record(program, &mut shared.iterate, gradient)
}
