//! Resolves the stages of a far-field job, and holds the default recipe.

use super::Farfield;
use super::keys::{Algorithm, PriorKeys, SolverKeys};
use super::shrinkwrap;
use crate::base::{Kind, Result, refuse};
use crate::data::Placed;
use crate::engine::{Norm, Set};
use crate::job::{OrWord, Reading, Source};
use crate::models::common::{CountKeys, DualKeys, Idle, Limit, StageKeys, Stages, chosen_name, split_iterations};
use crate::solve::{Notes, Weight};

const BETA: f64 = 0.9;

/// The default shrink-wrap threshold, as a share of the peak. A higher one cuts off faint parts, so that a wrong start
/// can fit as well as the right one; a lower one leaves supports loose. `benches/farfield.py` checks it.
const THRESHOLD: f64 = 0.13;

/// The same for an object that cannot be negative. That holds a loose support in check, so its faint parts can stay.
const POSITIVE_THRESHOLD: f64 = 0.06;

/// The largest step of `mfista` that is known to converge.
pub const STEP: f64 = 0.5;

type Keys = StageKeys<SolverKeys, PriorKeys>;

pub struct StageSettings {
    pub algorithm: Algorithm,
    pub limit: Limit,
    /// Without its support.
    pub set: Set,
    pub support: Option<Placed>,
    pub beta: f64,
    pub starts: usize,
    /// The most of them that make the image.
    pub average: usize,
    /// Whether the stage before it averages its starts.
    pub follows_a_mean: bool,
    pub recentre: bool,
    pub shrinkwrap: Option<shrinkwrap::Settings>,
    pub step: f64,
    pub subiterations: usize,
    pub warm_start: bool,
    pub norm: Norm,
    pub tv: Weight,
    /// For the keys that have no default.
    stated: Keys,
}

impl StageSettings {
    pub fn to_keys(&self, notes: &Notes) -> Keys {
        let solver = SolverKeys {
            algorithm: Some(self.algorithm),
            count: self.limit.to_keys(),
            dual: DualKeys { subiterations: Some(self.subiterations), warm_start: Some(self.warm_start) },
            beta: Some(self.beta),
            starts: Some(self.starts),
            shrinkwrap: Some(self.shrinkwrap.is_some()),
            shrinkwrap_threshold: self.shrinkwrap.map(|own| own.threshold),
            shrinkwrap_blur: self.shrinkwrap.map(|own| own.blur),
            average: Some(self.average),
            recentre: Some(self.recentre),
            step: Some(self.step),
            init: self.stated.solver.init.clone(),
        };
        let prior =
            PriorKeys { tv: Some(self.tv.known(notes).into()), tv_norm: Some(self.norm), ..self.stated.prior.clone() };
        StageKeys::new(solver, prior)
    }

    pub fn idle_keys(&self) -> Vec<Idle> {
        const PROJECTIONS: &str = "only er, hio, hpr and raar use it";
        const MFISTA: &str = "only mfista uses it; add a stage of that";
        let mut idle = Vec::new();
        if self.algorithm == Algorithm::Mfista {
            idle.extend(
                ["solver.starts", "solver.shrinkwrap", "solver.recentre"].map(|key| Idle::new(key, PROJECTIONS)),
            );
            if self.tv.is_zero() {
                idle.extend(Idle::tv_step("prior.tv is 0", "anisotropic"));
            }
        } else {
            idle.extend([Idle::new("prior.tv", MFISTA), Idle::new("solver.step", MFISTA).with_default(STEP)]);
            idle.extend(Idle::tv_step(MFISTA, "anisotropic"));
        }
        if matches!(self.algorithm, Algorithm::Er | Algorithm::Mfista) {
            idle.push(Idle::new("solver.beta", "only hio, hpr and raar use it").with_default(BETA));
        }
        if self.shrinkwrap.is_none() {
            idle.extend(
                ["solver.shrinkwrap_threshold", "solver.shrinkwrap_blur"]
                    .map(|key| Idle::new(key, "solver.shrinkwrap is off")),
            );
        }
        if self.starts == 1 {
            idle.push(Idle::new("solver.seed", "only further solver.starts are random"));
            idle.push(Idle::new("solver.average", "there are no further solver.starts").with_default(1));
        }
        idle
    }
}

impl Farfield {
    /// The stages of a job that names no algorithm: a search from several starts, and then TV on the best.
    fn recipe(&self, mut search: Keys) -> Vec<Keys> {
        if self.kind == Kind::Real {
            search.prior.bounds.get_or_insert([0.0, f64::INFINITY]);
        }
        let has_support = search.prior.support.is_some();
        let total = search.solver.count.iterations.unwrap_or(if has_support { 1050 } else { 2100 });
        let counts = split_iterations(total, &[20, 1]);

        let mut smoothing = search.clone();
        smoothing.solver = SolverKeys {
            algorithm: Some(Algorithm::Mfista),
            count: CountKeys { iterations: Some(counts[1]), ..search.solver.count.clone() },
            dual: search.solver.dual.clone(),
            step: search.solver.step,
            ..SolverKeys::default()
        };
        search.solver.count.iterations = Some(counts[0]);
        let starts = *search.solver.starts.get_or_insert(if has_support { 4 } else { 8 });
        search.solver.average.get_or_insert(starts);
        if *search.solver.shrinkwrap.get_or_insert(!has_support) {
            let is_positive = self.kind == Kind::Real && search.prior.bounds.is_some_and(|[low, _]| low >= 0.0);
            search.solver.shrinkwrap_threshold.get_or_insert(if is_positive { POSITIVE_THRESHOLD } else { THRESHOLD });
            search.solver.shrinkwrap_blur.get_or_insert_with(|| shrinkwrap::blur_for(&self.measured));
        }
        search.solver.recentre.get_or_insert(!has_support);
        vec![search, smoothing]
    }

    pub(super) fn resolve_stages(&mut self, stated: &Stages<SolverKeys, PriorKeys>, reading: &Reading) -> Result<()> {
        let mut stages = stated.each()?;
        if stages.len() == 1 && stages[0].solver.algorithm.is_none() {
            stages = self.recipe(stages.remove(0));
        }
        self.start = self.placed(&stages[0].solver_key("init"), &stages[0].solver.init, reading)?;
        let count = stages.len();
        for (index, keys) in stages.into_iter().enumerate() {
            let mut settings = self.resolve_stage(keys, chosen_name(index, count), reading)?;
            // The automatic weight follows the noise of the start, and a support has none.
            if index == 0 && self.start.is_none() && settings.tv.to_choose().is_some() {
                settings.tv = Weight::ZERO;
            }
            self.stages.push(settings);
        }
        stated.warn_of_idle(&self.stages.iter().map(StageSettings::idle_keys).collect::<Vec<_>>(), &reading.warnings);
        let constrains = |stage: &StageSettings| {
            stage.algorithm == Algorithm::Mfista || stage.support.is_some() || stage.shrinkwrap.is_some()
        };
        if !self.stages.iter().any(constrains) {
            reading.warnings.add("with no prior.support and no solver.shrinkwrap, little fixes the phases");
        }
        Ok(())
    }

    /// An automatic weight is noted under the name `chosen`.
    fn resolve_stage(&self, keys: Keys, chosen: String, reading: &Reading) -> Result<StageSettings> {
        let Keys { solver, prior, .. } = &keys;
        let algorithm = solver.algorithm.unwrap_or(Algorithm::Hpr);
        let of_projections = [
            ("starts", solver.starts.is_some()),
            ("shrinkwrap", solver.shrinkwrap.is_some()),
            ("shrinkwrap_threshold", solver.shrinkwrap_threshold.is_some()),
            ("shrinkwrap_blur", solver.shrinkwrap_blur.is_some()),
            ("average", solver.average.is_some()),
            ("recentre", solver.recentre.is_some()),
        ];
        if let Some((key, _)) =
            of_projections.into_iter().find(|&(_, is_stated)| is_stated && algorithm == Algorithm::Mfista)
        {
            refuse!(
                "{}: only er, hio, hpr and raar use this key; put a stage of one of them first",
                keys.solver_key(key)
            );
        }
        let shrinkwrap = (solver.shrinkwrap == Some(true)).then_some(shrinkwrap::Settings {
            threshold: solver.shrinkwrap_threshold.unwrap_or(0.15),
            blur: solver.shrinkwrap_blur.unwrap_or(shrinkwrap::BLUR),
        });
        if shrinkwrap.is_some_and(|own| [own.blur.start, own.blur.end].iter().any(|blur| !(0.1..=100.0).contains(blur)))
        {
            refuse!("{}: it is in pixels, from 0.1 to 100", keys.solver_key("shrinkwrap_blur"));
        }
        if solver.recentre == Some(true) && prior.support.is_some() {
            refuse!("{}: prior.support says where the object is; give one of the two", keys.solver_key("recentre"));
        }
        if shrinkwrap.is_some_and(|own| own.threshold >= 1.0) {
            refuse!("{}: it is a share of the peak, so it must be below 1", keys.solver_key("shrinkwrap_threshold"));
        }
        Ok(StageSettings {
            algorithm,
            limit: solver.count.resolve(),
            set: self.set(prior).map_err(|error| error.about(keys.prior_key("bounds")))?,
            support: self.placed(&keys.prior_key("support"), &prior.support, reading)?,
            beta: solver.beta.unwrap_or(BETA),
            starts: solver.starts.unwrap_or(1),
            average: solver.average.unwrap_or(1).min(solver.starts.unwrap_or(1)),
            follows_a_mean: self.stages.last().is_some_and(|before| before.average > 1),
            recentre: solver.recentre == Some(true),
            shrinkwrap,
            step: solver.step.unwrap_or(STEP),
            subiterations: solver.dual.subiterations.unwrap_or(DualKeys::SUBITERATIONS),
            warm_start: solver.dual.warm_start.unwrap_or(false),
            norm: prior.tv_norm.unwrap_or(Norm::Anisotropic),
            tv: prior.tv.and_then(OrWord::value).map_or(Weight::Chosen(chosen), Weight::Fixed),
            stated: keys,
        })
    }

    fn placed(&self, key: &str, source: &Option<Source>, reading: &Reading) -> Result<Option<Placed>> {
        let Some(stack) = reading.optional(key, source)? else { return Ok(None) };
        if stack.frames() > 1 {
            refuse!("{}: it is {}, but it must be one picture", stack.name, stack.describe());
        }
        Ok(Some(Placed::concentric(stack, self.shape().plane)))
    }

    fn set(&self, prior: &PriorKeys) -> Result<Set> {
        let limit = prior.max_amplitude.unwrap_or(f64::INFINITY);
        let [low, high] = prior.bounds.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let low = low.max(-limit);
        let high = high.min(limit);
        match self.kind {
            Kind::Real if low <= high => Ok(Set { bounds: Some([low, high]), ..Set::default() }),
            Kind::Real => refuse!("they leave nothing within max_amplitude"),
            Kind::Complex if low <= 0.0 && high > 0.0 => {
                Ok(Set { limit: high.is_finite().then_some(high), ..Set::default() })
            }
            Kind::Complex => refuse!("for a complex object they limit the modulus; write [0, high]"),
        }
    }
}
