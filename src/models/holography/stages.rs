//! Resolves the stages of a holography job.

use super::keys::Solved;
use super::phase::PhasePrior;
use super::{Algorithm, Holography, PriorKeys, SolverKeys};
use crate::base::{Result, refuse};
use crate::data::Placed;
use crate::engine::Norm;
use crate::evidence::thin::Sign;
use crate::job::{Denoiser, OrWord, Reading, Source};
use crate::models::common::{DualKeys, Idle, Limit, StageKeys, Stages, resolve_denoiser, resolve_weights};
use crate::optics::Path;
use crate::solve::{Overstep, Schedule};

const ONE_FRAME: &str = "the sample has one frame; see sample.frames";

pub type Keys = StageKeys<SolverKeys, PriorKeys>;

#[derive(Clone)]
pub struct StageSettings {
    pub algorithm: Algorithm,
    /// For a stage that solves for the phase and the absorption themselves.
    pub phase: Option<PhasePrior>,
    /// Whether the first stage starts from the transport-of-intensity equation.
    pub is_transported: bool,
    pub limit: Limit,
    pub subiterations: usize,
    pub warm_start: bool,
    pub packs_the_dual: bool,
    pub step: f64,
    pub overstep: Option<Overstep>,
    /// The change an iteration, within the sensor's field, at which the stage ends; 0 for never.
    pub settled: f64,
    pub precondition: bool,
    pub motion: bool,
    /// None is `"auto"`, until it is decided.
    pub tv: Option<Schedule>,
    pub tv_time: Option<Schedule>,
    /// The change between frames beyond which the temporal term levels off. None is as 0, until it is decided.
    pub tv_time_limit: Option<f64>,
    pub norm: Norm,
    pub support: Option<Placed>,
    pub max_amplitude: Option<f64>,
    pub denoiser: Option<Denoiser>,
    /// For the names of its files.
    stated: Keys,
}

impl StageSettings {
    fn to_keys(&self) -> Keys {
        let solver = SolverKeys {
            algorithm: Some(self.algorithm),
            unknown: self.phase.map(|_| Solved::Phase),
            transport: self.is_transported.then_some(true),
            count: self.limit.to_keys(),
            dual: DualKeys { subiterations: Some(self.subiterations), warm_start: Some(self.warm_start) },
            step: Some(self.step),
            settled: (self.settled > 0.0).then_some(self.settled),
            precondition: self.precondition.then_some(true),
            packed_dual: self.packs_the_dual.then_some(true),
            motion: Some(self.motion),
            init: self.stated.solver.init.clone(),
        };
        let prior = PriorKeys {
            tv: Some(self.tv.into()),
            tv_time: Some(self.tv_time.into()),
            tv_time_limit: self.tv_time_limit,
            tv_norm: Some(self.norm),
            sign: self.phase.map(|phase| phase.sign),
            sparsity: self.phase.map(|phase| phase.sparsity),
            clearness: self.phase.map(|phase| phase.clearness),
            ..self.stated.prior.clone()
        };
        StageKeys::new(solver, prior)
    }
}

impl Holography {
    pub(super) fn resolve_stages(&mut self, mut stages: Vec<Keys>, motion: bool, reading: &Reading) -> Result<()> {
        let is_video = self.layout.sample_frames() > 1;
        if stages.len() == 1 && stages[0].solver.algorithm.is_none() {
            let plan = self.plan(&stages[0]);
            stages = self.recipe(stages.remove(0), motion && is_video, plan);
            self.plan = Some(plan);
        }
        self.start = self.placed(&stages[0].solver_key("init"), &stages[0].solver.init, reading)?;
        let safe_step = self.safe_step()?;
        for keys in stages {
            let Keys { solver, prior, .. } = &keys;
            let phase = (solver.unknown == Some(Solved::Phase)).then(|| PhasePrior {
                sign: prior.sign.unwrap_or(Sign::Either),
                sparsity: prior.sparsity.unwrap_or(0.0),
                clearness: prior.clearness.unwrap_or(0.0),
            });
            if phase.is_some() && (prior.support.is_some() || prior.max_amplitude.is_some()) {
                refuse!(
                    "{}: \"phase\" takes neither prior.support nor prior.max_amplitude; leave one of them out",
                    keys.solver_key("unknown")
                );
            }
            let denoiser = resolve_denoiser(prior.denoiser, &keys.prior_key("denoiser"), reading)?;
            // A denoiser counts as a weight that is named.
            let unnamed = denoiser.as_ref().map(|_| OrWord::Value(Schedule::ZERO));
            let [tv, tv_time] = resolve_weights([prior.tv.or(unnamed), prior.tv_time.or(unnamed)]);
            let safe_step = if phase.is_some() { self.step_for_the_phase(safe_step) } else { safe_step };
            let step = solver.step.unwrap_or(safe_step);
            let settings = StageSettings {
                algorithm: solver.algorithm.unwrap_or(Algorithm::Fista),
                phase,
                is_transported: solver.transport == Some(true)
                    && self.why_not_transport().is_none()
                    && self.stages.is_empty(),
                limit: solver.count.resolve(),
                subiterations: solver.dual.subiterations.unwrap_or(DualKeys::SUBITERATIONS),
                warm_start: solver.dual.warm_start.unwrap_or(false),
                packs_the_dual: solver.packed_dual.unwrap_or(false),
                step,
                overstep: Overstep::of("solver.step", step, safe_step),
                settled: solver.settled.unwrap_or(0.0),
                precondition: solver.precondition == Some(true) && self.why_not_precondition(&keys).is_none(),
                motion: is_video && solver.motion.unwrap_or(motion),
                tv,
                tv_time: if is_video { tv_time } else { Some(Schedule::ZERO) },
                tv_time_limit: prior.tv_time_limit,
                norm: prior.tv_norm.unwrap_or(Norm::Anisotropic),
                support: self.placed(&keys.prior_key("support"), &prior.support, reading)?,
                max_amplitude: prior.max_amplitude,
                denoiser,
                stated: keys,
            };
            self.stages.push(settings);
        }
        let idle: Vec<_> = self.stages.iter().map(|stage| self.idle_keys(stage)).collect();
        self.stated.stages.warn_of_idle(&idle, &reading.warnings);
        if motion && !self.follows_motion() {
            let reason = if is_video { "every stage has solver.motion = false" } else { ONE_FRAME };
            reading.warnings.idle("sample.motion", reason);
        }
        Ok(())
    }

    pub(super) fn is_preconditioned_behind_a_mask(&self) -> bool {
        self.path.has_masks() && self.stages.iter().any(|stage| stage.precondition)
    }

    pub(super) fn why_not_transport(&self) -> Option<&'static str> {
        match self.start {
            Some(_) => Some("solver.init is the start"),
            None if self.path.has_masks() || !self.is_still_at_heights() => {
                Some("it is for a still sample at several heights, with no mask and no upsampling")
            }
            None => None,
        }
    }

    pub(super) fn why_not_precondition(&self, keys: &Keys) -> Option<&'static str> {
        match keys.solver.algorithm {
            Some(Algorithm::Ista) => Some("it is for fista"),
            _ if keys.solver.unknown == Some(Solved::Phase) => Some("it is for the transmittance"),
            _ if self.path.has_masks() => None,
            _ if !self.is_still_at_heights() => Some("with no mask, it is for a still sample at several heights"),
            _ if keys.prior.support.is_some() || keys.solver.dual.warm_start == Some(true) => {
                Some("with no mask, it takes neither prior.support nor solver.warm_start")
            }
            _ => None,
        }
    }

    fn idle_keys(&self, stage: &StageSettings) -> Vec<Idle> {
        let mut idle = vec![Idle::new("solver.seed", "nothing in this model is random")];
        if self.layout.sample_frames() == 1 {
            idle.extend(["prior.tv_time", "prior.tv_time_limit", "solver.motion"].map(|key| Idle::new(key, ONE_FRAME)));
        } else if stage.motion || stage.tv_time == Some(Schedule::ZERO) {
            idle.push(Idle::new("prior.tv_time_limit", "it is for prior.tv_time without motion"));
        }
        idle.extend(self.why_not_precondition(&stage.stated).map(|reason| Idle::new("solver.precondition", reason)));
        idle.extend(self.why_not_transport().map(|reason| Idle::new("solver.transport", reason)));
        if stage.phase.is_some() {
            idle.push(Idle::new("solver.settled", "it is for the transmittance; use solver.tolerance"));
        } else {
            let keys = ["prior.sign", "prior.sparsity", "prior.clearness"];
            idle.extend(keys.map(|key| Idle::new(key, "it is for solver.unknown = \"phase\"")));
        }
        if stage.algorithm == Algorithm::Ista {
            idle.push(Idle::new("solver.settled", "it is judged by FISTA's momentum; with ista use solver.tolerance"));
        }
        if stage.tv == Some(Schedule::ZERO) {
            if stage.motion || stage.tv_time == Some(Schedule::ZERO) {
                idle.extend(Idle::tv_step("prior.tv is 0", "anisotropic"));
                idle.push(Idle::new("solver.packed_dual", "prior.tv is 0"));
            } else {
                idle.push(Idle::new("prior.tv_norm", "prior.tv is 0").with_default("anisotropic"));
            }
        }
        idle
    }

    pub(super) fn stage_keys(&self) -> Stages<SolverKeys, PriorKeys> {
        Stages::of(self.stages.iter().map(|stage| {
            let mut keys = stage.to_keys();
            keys.solver.motion = keys.solver.motion.filter(|_| self.follows_motion());
            (keys, self.idle_keys(stage))
        }))
    }

    fn placed(&self, key: &str, source: &Option<Source>, reading: &Reading) -> Result<Option<Placed>> {
        let Path { selection, upsample, .. } = &self.path;
        let place = |stack| {
            Placed::on_sample(stack, selection, *upsample, self.path.sample_margin(), self.layout.sample_frames())
        };
        reading.optional(key, source)?.map(place).transpose()
    }

    /// `2 / ρ(AᴴWA)`, from a bound on `ρ`; exactly 2 for passive optics that lose little.
    pub(super) fn safe_step(&self) -> Result<f64> {
        let response = self.response.iter().flat_map(|cell| cell.values()).map(|weight| weight.re).fold(1.0, f64::max);
        let bound = self.path.gain()? * response * self.frames.largest_weight()?;
        Ok(if (0.5..=1.0 + 1e-6).contains(&bound) { 2.0 } else { 2.0 / bound })
    }
}
