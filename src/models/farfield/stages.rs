//! Reads the stages of a far-field job, and holds the default recipe.

use super::Farfield;
use crate::engine::{Kind, Norm, Set};
use crate::error::Result;
use crate::job::{Keys, Range};
use crate::models::Reading;
use crate::models::place::Placed;
use crate::models::recipe::{
    Counts, StageKeys, Weight, attach_stages, chosen_key, read_subiterations, read_weights, stage_keys,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Er,
    Hio,
    Hpr,
    Raar,
    Mfista,
}

pub struct StageSettings {
    pub algorithm: Algorithm,
    pub counts: Counts,
    /// Without its support.
    pub set: Set,
    pub support: Option<Placed>,
    pub beta: f64,
    pub starts: usize,
    /// The threshold of shrink-wrap, if it is on.
    pub shrinkwrap: Option<f64>,
    pub step: f64,
    pub subiterations: usize,
    pub warm_start: bool,
    pub norm: Norm,
    pub tv: Weight,
}

const PROJECTION_KEYS: [&str; 4] = ["beta", "starts", "shrinkwrap", "shrinkwrap_threshold"];
const MFISTA_KEYS: [&str; 3] = ["step", "subiterations", "warm_start"];

impl Farfield {
    /// A search from several starts, and then TV on the best.
    fn recipe(&self, mut stage: StageKeys) -> Result<Vec<StageKeys>> {
        if self.kind == Kind::Real {
            stage.suggest("prior.bounds", vec![0.0, f64::INFINITY]);
        }
        let unknown_support = !stage.prior.has("support");
        let mut stages = stage.split(if unknown_support { 2100 } else { 1050 }, &[20, 1])?;
        stages[0].suggest("algorithm", "hpr");
        stages[0].suggest("starts", 4);
        stages[0].suggest("shrinkwrap", unknown_support);
        stages[0].solver.table.retain(|key, _| !MFISTA_KEYS.contains(&key));
        stages[1].suggest("algorithm", "mfista");
        stages[1].solver.table.retain(|key, _| !PROJECTION_KEYS.contains(&key));
        Ok(stages)
    }

    pub(super) fn read_stages(&mut self, root: &mut Keys, reading: &Reading) -> Result<()> {
        let mut stages = stage_keys(root)?;
        if let [StageKeys { explicit: false, .. }] = stages[..] {
            stages = self.recipe(stages.remove(0))?;
        }
        self.start = self.placed(&mut stages[0].solver, "init", reading)?;
        let count = stages.len();
        for (index, stage) in stages.iter_mut().enumerate() {
            let settings = self.read_stage(stage, chosen_key(index, count, "tv"), reading)?;
            self.stages.push(settings);
        }
        if self
            .stages
            .iter()
            .all(|stage| stage.algorithm != Algorithm::Mfista && stage.support.is_none() && stage.shrinkwrap.is_none())
        {
            reading.warnings.add("with no prior.support and no solver.shrinkwrap, little fixes the phases".into());
        }
        attach_stages(root, stages);
        Ok(())
    }

    fn read_stage(
        &self,
        StageKeys { solver, prior, .. }: &mut StageKeys,
        tv_key: String,
        reading: &Reading,
    ) -> Result<StageSettings> {
        use Algorithm::*;
        let algorithm = solver
            .choice("algorithm", &[("hpr", Hpr), ("er", Er), ("hio", Hio), ("raar", Raar), ("mfista", Mfista)])?;
        let (foreign, owner) =
            if algorithm == Mfista { (&PROJECTION_KEYS[1..], "er, hio, hpr and raar") } else { (&[][..], "") };
        if let Some(key) = foreign.iter().find(|key| solver.has(key)) {
            return Err(solver.fault(key, format!("only {owner} use this key; put a stage of one of them first")));
        }
        // Keys that this algorithm has no use for are checked on a copy, so that no default is written for them.
        let mut spare_solver = solver.clone();
        let mut spare_prior = prior.clone();
        let counts = Counts::read(solver, 200)?;
        let set = self.set(prior)?;
        let support = self.placed(prior, "support", reading)?;
        let (projection, proximal, tv_prior) = if algorithm == Mfista {
            (&mut spare_solver, solver, prior)
        } else {
            (solver, &mut spare_solver, &mut spare_prior)
        };
        let (subiterations, warm_start) = read_subiterations(proximal, 10)?;
        let shrinkwrap = projection
            .flag_or("shrinkwrap", false)?
            .then(|| projection.number_or("shrinkwrap_threshold", 0.15, Range::Positive));
        if let Some(Ok(1.0..)) = shrinkwrap {
            return Err(projection.fault("shrinkwrap_threshold", "it is a share of the peak, so it must be below 1"));
        }
        Ok(StageSettings {
            algorithm,
            counts,
            set,
            support,
            beta: projection.number_or("beta", 0.9, Range::Positive)?,
            starts: projection.count_or("starts", 1, 1..=256)?,
            shrinkwrap: shrinkwrap.transpose()?,
            step: proximal.number_or("step", 0.5, Range::Positive)?,
            subiterations,
            warm_start,
            norm: tv_prior.choice("tv_norm", &[("anisotropic", Norm::Anisotropic), ("isotropic", Norm::Planar)])?,
            tv: read_weights(tv_prior, ["tv"])?[0].map_or(Weight::Chosen(tv_key), Weight::Stated),
        })
    }

    fn set(&self, prior: &Keys) -> Result<Set> {
        let limit = prior.number("max_amplitude", Range::Positive)?.unwrap_or(f64::INFINITY);
        let [low, high] = prior.bounds("bounds")?.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let low = low.max(-limit);
        let high = high.min(limit);
        match self.kind {
            Kind::Real if low <= high => Ok(Set { bounds: Some([low, high]), ..Set::default() }),
            Kind::Real => Err(prior.fault("bounds", "they leave nothing within max_amplitude")),
            Kind::Complex if low <= 0.0 && high > 0.0 => {
                Ok(Set { limit: Some(high).filter(|high| high.is_finite()), ..Set::default() })
            }
            Kind::Complex => Err(prior.fault("bounds", "for a complex object they limit the modulus; write [0, high]")),
        }
    }
}
