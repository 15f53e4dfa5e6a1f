//! The stages of a job that names no algorithm.

use super::keys::Solved;
use super::phase::PhasePrior;
use super::precondition::MOST_ITERATIONS;
use super::stages::Keys;
use super::{Holography, PriorKeys};
use crate::base::Result;
use crate::evidence::focus::Signed;
use crate::evidence::thin::Sign;
use crate::evidence::{Recipe, Trials, tuning};
use crate::models::common::{CountKeys, resolve_weights, rounded, split_iterations};

/// Below this wavelength, matter has an index below 1.
const X_RAYS: f64 = 50e-9;

/// The recipe's choices. Each is first made from the job alone, and a trial may then take it back.
#[derive(Clone, Copy)]
pub struct Plan {
    may_precondition: bool,
    /// Whether the last stage solves for phase and absorption themselves.
    ends_with_the_phase: bool,
    signed: Signed,
}

impl Plan {
    pub fn has_one_sign(self) -> bool {
        matches!(self.signed, Signed::Clearly(Sign::Positive | Sign::Negative))
    }
}

/// Whether the spatial weight is left to the trials. Only they show what suits the sample.
fn is_searched(prior: &PriorKeys) -> bool {
    resolve_weights([prior.tv, prior.tv_time])[0].is_none() && prior.denoiser != Some(true)
}

impl Holography {
    fn has_colours(&self) -> bool {
        self.delays(&self.path.whole()).iter().any(|&delay| delay != 1.0)
    }

    pub(super) fn plan(&self, stage @ Keys { solver, prior, .. }: &Keys) -> Plan {
        let is_free = solver.unknown.is_none() && prior.support.is_none() && prior.max_amplitude.is_none();
        // The stage's priors take a clear sample to be 1.
        let is_free = is_free && self.frames.stated().normalize != Some(false);
        let has_a_use = self.has_colours() || (!self.path.has_masks() && self.refocus.is_none());
        Plan {
            may_precondition: self.why_not_precondition(stage).is_none(),
            ends_with_the_phase: is_free && is_searched(prior) && has_a_use,
            signed: Signed::Unsuited,
        }
    }

    pub(super) fn recipe(&self, mut stage: Keys, motion: bool, plan: Plan) -> Vec<Keys> {
        stage.solver.packed_dual.get_or_insert(true);
        stage.solver.dual.subiterations.get_or_insert(6);
        let mut last = stage.clone();
        if !plan.ends_with_the_phase {
            return self.for_the_transmittance(stage, motion, plan);
        }
        let usual = tuning::phase::ITERATIONS;
        let counts = stage.solver.count.iterations.map_or(usual.into(), |total| split_iterations(total, &usual));
        // Behind a mask and along motion, the transmittance needs all its own iterations.
        if stage.solver.count.iterations.is_some() || !(motion || self.path.has_masks()) {
            stage.solver.count.iterations = Some(counts[0]);
        }
        last.solver.count.iterations = Some(counts[1]);
        last.solver.unknown = Some(Solved::Phase);
        (last.solver.init, last.solver.transport) = (None, None);
        [self.for_the_transmittance(stage, motion, plan), vec![last]].concat()
    }

    /// With motion, a plain stage first shows what moves.
    fn for_the_transmittance(&self, mut stage: Keys, motion: bool, plan: Plan) -> Vec<Keys> {
        let has_masks = self.path.has_masks();
        // With no mask, a preconditioner would also bring out the halo of a wrong model.
        let is_preconditioned =
            plan.may_precondition && *stage.solver.precondition.get_or_insert(is_searched(&stage.prior) && has_masks);
        let CountKeys { iterations, tolerance, .. } = stage.solver.count;
        if !motion {
            if iterations.is_none() && tolerance.is_none() {
                stage.solver.settled.get_or_insert(match is_preconditioned && has_masks {
                    true if self.layout.sample_frames() > 1 => 0.005,
                    // Many frames of one sample leave less error, so what has yet to settle counts for more.
                    true => 0.001,
                    false => 1e-4,
                });
                stage.solver.count.iterations = is_preconditioned.then_some(MOST_ITERATIONS);
            }
            return vec![stage];
        }
        let mut stages = vec![stage; 2];
        let counts = if is_preconditioned && iterations.is_none() {
            stages[0].solver.settled.get_or_insert(0.02);
            vec![MOST_ITERATIONS, 24]
        } else {
            split_iterations(iterations.unwrap_or(150), &[1, 2])
        };
        for (stage, count) in stages.iter_mut().zip(counts) {
            stage.solver.count.iterations = Some(count);
        }
        stages[0].solver.motion.get_or_insert(false);
        stages[1].solver.init = None;
        stages
    }

    fn usual_sign(&self) -> Sign {
        if self.path.instrument.wavelengths[0] < X_RAYS { Sign::Negative } else { Sign::Positive }
    }

    /// What the recipe has taken for granted about the sign of the phase.
    pub(super) fn assumption_of_the_sign(&self) -> Option<String> {
        let is_stated = self.stated.stages.each().ok()?[0].prior.sign.is_some();
        let usual = if self.usual_sign() == Sign::Positive { "positive" } else { "negative" };
        match self.plan.filter(|_| !is_stated)?.signed {
            Signed::Unclear => Some(format!(
                "the phase is {usual} against the background, which sets the height of wide cells and which the frames do \
                 not show clearly; prior.sign states it"
            )),
            Signed::Clearly(Sign::Negative) if self.usual_sign() == Sign::Positive => Some(
                "the distances have the right sign, so the whole phase is negative against its background, as of bubbles \
                 or of gaps in a layer; prior.sign states it, and the other sign for each propagate turns it"
                    .into(),
            ),
            _ => None,
        }
    }

    /// Whether the recipe chose the preconditioner, and not the job.
    pub(super) fn may_stop_preconditioning(&self) -> Result<bool> {
        let is_open = self.stated.stages.each()?[0].solver.precondition.is_none();
        Ok(self.plan.is_some() && self.stages[0].precondition && is_open)
    }

    /// Takes back what the trials speak against, and fills in what they have found.
    pub(super) fn follow_the_evidence(&mut self, recipe: Recipe, trials: &Trials) -> Result<()> {
        let Some(mut plan) = self.plan else { return Ok(()) };
        let stated = self.stated.stages.each()?.remove(0);
        plan.may_precondition &= recipe.is_preconditioned || !self.may_stop_preconditioning()?;
        self.stages[0].is_transported |= recipe.is_transported && stated.solver.transport.is_none();
        if plan.ends_with_the_phase {
            let PriorKeys { sign, sparsity, clearness, .. } = stated.prior;
            plan.signed = sign.map_or_else(
                || self.in_line().sign(self.usual_sign(), recipe.lean, trials),
                |sign| Ok(Signed::Clearly(sign)),
            )?;
            let is_suited = plan.signed != Signed::Unsuited;
            plan.ends_with_the_phase = is_suited || self.has_colours();
            let weight = |weight: f64| if is_suited { rounded(weight) } else { 0.0 };
            // Heights tell a stain from a phase, and a sample with no clear sign may be all stain.
            let of_one_material = match plan.signed {
                _ if !self.has_heights() => tuning::phase::CLEARNESS[0],
                Signed::Clearly(_) => tuning::phase::CLEARNESS[1],
                _ => 0.0,
            };
            let prior = PhasePrior {
                sign: if let Signed::Clearly(sign) = plan.signed { sign } else { self.usual_sign() },
                sparsity: sparsity.unwrap_or(weight(tuning::phase::SPARSITY * recipe.end.space)),
                clearness: clearness.unwrap_or(weight(of_one_material)),
            };
            self.stages.last_mut().expect("there is a stage").phase = Some(prior);
        }
        let stages = self.recipe(stated, self.follows_motion(), plan);
        self.stages.truncate(stages.len());
        for (stage, Keys { solver, .. }) in self.stages.iter_mut().zip(stages) {
            stage.precondition &= plan.may_precondition;
            stage.limit = solver.count.resolve();
            stage.settled = solver.settled.unwrap_or(0.0);
        }
        self.plan = Some(plan);
        Ok(())
    }
}
