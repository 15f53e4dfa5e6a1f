//! Reads the stages of a tomography job, and holds the default recipe.

use super::{Projections, Tomography};
use crate::engine::{Fill, Norm};
use crate::error::{Result, refuse};
use crate::io::Stack;
use crate::job::{Keys, Range};
use crate::models::Reading;
use crate::models::place::{Placed, centred};
use crate::models::recipe::{
    Counts, Schedule, StageKeys, Weight, attach_stages, chosen_key, read_denoiser, read_subiterations, read_weights,
    rounded, stage_keys,
};

pub enum Start {
    Zero,
    Fill(Fill),
}

#[derive(Clone)]
pub struct StageSettings {
    pub momentum: bool,
    pub counts: Counts,
    pub batch: usize,
    pub step: f64,
    /// Whether the step falls as `1 / √i`.
    pub decay: bool,
    pub subiterations: usize,
    pub warm_start: bool,
    pub tv: Weight,
    /// The mean square of the white noise on a field, if a weight is to be chosen.
    pub noise: f64,
    pub norm: Norm,
    pub denoiser: Option<crate::solve::Denoiser>,
    pub bounds: Option<[f64; 2]>,
    /// Its frame count and its values.
    pub support: Option<(usize, Fill)>,
}

/// The part of a mean `square` misfit that reaches the gradient, as a root mean square. White noise averages out over
/// the views; what the model cannot explain does not.
pub fn lasting_misfit(square: f64, noise: f64, views: usize) -> f64 {
    (square - square.min(noise) * (1.0 - 3.0 / views as f64).max(0.0)).sqrt()
}

impl Tomography {
    /// A short stage with no TV shows how well the model can fit, and the last stage sets its weight by that.
    fn recipe(&self, stage: StageKeys) -> Result<Vec<StageKeys>> {
        let automatic = !stage.prior.has("tv") || stage.prior.is("tv", "auto");
        // With a missing cone, only many iterations bring in what the bounds and the prior know.
        let iterations = if self.rotations.is_some() { 80 } else { 1000 };
        let mut stages = stage.split(iterations, if automatic { &[3, 1, 6] } else { &[1] })?;
        stages.get_mut(1).into_iter().for_each(|stage| stage.prior.put("tv", 0.0));
        Ok(stages)
    }

    fn suggest_defaults(&self, stage: &mut StageKeys, projections: &Projections, first: bool) {
        let (positive, negative) = projections
            .phases
            .values()
            .fold((0.0, 0.0), |(p, n), z| (p + z.re.max(0.0).powi(2), n + z.re.min(0.0).powi(2)));
        // A sample that only delays the light is denser than its medium, and knowing that fills the missing cone.
        if negative < 0.1 * positive {
            stage.suggest("prior.bounds", vec![0.0, f64::INFINITY]);
        }
        stage.suggest("batch", self.views().min(4) as i64);
        stage.suggest("step_decay", false);
        if first && self.rotations.is_some() {
            stage.suggest("init", "backprojection");
        }
    }

    pub(super) fn read_stages(&mut self, root: &mut Keys, reading: &Reading) -> Result<()> {
        let mut stages = stage_keys(root)?;
        if let [StageKeys { explicit: false, .. }] = stages[..] {
            stages = self.recipe(stages.remove(0))?;
        }
        let count = stages.len();
        let wanted = |stage: &StageKeys| {
            !stage.explicit
                || !stage.prior.has("tv")
                || stage.prior.is("tv", "auto")
                || stage.solver.is("init", "backprojection")
        };
        let projections = stages.iter().any(wanted).then(|| self.projections(reading.host)).transpose()?;
        let known = || projections.as_ref().expect("they were made if any stage wants them");
        for (index, stage) in stages.iter_mut().enumerate() {
            if !stage.explicit {
                self.suggest_defaults(stage, known(), index == 0);
            }
            let StageKeys { solver, prior, .. } = stage;
            let momentum = solver.choice("algorithm", &[("fista", true), ("ista", false)])?;
            let batch = solver.count_or("batch", self.views(), 1..=crate::limits::FRAMES)?.min(self.views());
            let (subiterations, warm_start) = read_subiterations(solver, 10)?;
            let denoiser = read_denoiser(prior, reading)?;
            let noise = projections.as_ref().map_or(0.0, |known| 2.0 * known.noise.powi(2) * self.brightness());
            let tv = match read_weights(prior, ["tv"])?[0] {
                Some(tv) => Weight::Stated(tv),
                None if index > 0 => Weight::Chosen(chosen_key(index, count, "tv")),
                None => {
                    // Before any fit there is only the noise to go by, and no model fits better than to a percent.
                    let misfit = lasting_misfit(noise, noise, self.views()).max(0.01 * self.brightness().sqrt());
                    let tv = rounded(self.tv_per_misfit() * misfit);
                    prior.put("tv", tv);
                    Weight::Stated(Schedule::constant(tv))
                }
            };
            let settings = StageSettings {
                momentum,
                counts: Counts::read(solver, 200)?,
                batch,
                step: solver.number_or("step", rounded(0.99 / self.lipschitz()), Range::Positive)?,
                decay: solver.flag_or("step_decay", batch < self.views())?,
                subiterations,
                warm_start,
                tv,
                noise,
                denoiser,
                norm: prior.choice("tv_norm", &[("isotropic", Norm::Volume), ("anisotropic", Norm::Anisotropic)])?,
                bounds: prior.bounds("bounds")?,
                support: self
                    .placed(prior, "support", reading)?
                    .map(|support| support.indicator(0..self.slices, [0, 0], self.volume().plane))
                    .transpose()?,
            };
            self.stages.push(settings);
        }
        let solver = &mut stages[0].solver;
        self.start = match solver.table.get("init").and_then(toml::Value::as_str) {
            Some("backprojection") => Start::Fill(self.backprojection(known(), reading.host)?),
            Some("zero") => Start::Zero,
            _ => match self.placed(solver, "init", reading)? {
                Some(start) => Start::Fill(start.fill(0..self.slices, [0, 0], self.volume().plane, 0.0)?.1),
                None => Start::Zero,
            },
        };
        attach_stages(root, stages);
        Ok(())
    }

    /// A volume, or one plane for every slice.
    fn placed(&self, keys: &mut Keys, key: &str, reading: &Reading) -> Result<Option<Placed>> {
        let Some(mut stack) = reading.sources.stack(keys, key)? else { return Ok(None) };
        if stack.frames() != 1 && stack.frames() != self.slices {
            refuse!("{}: it has {} slices but sample.slices is {}", stack.name, stack.frames(), self.slices);
        }
        if self.transposed() {
            stack = Stack::from(stack.whole_finite()?.permuted(&[0, 2, 1])).named(stack.name);
        }
        Ok(Some(Placed { origin: centred(stack.plane(), self.volume().plane), stack }))
    }

    /// The brightest illumination's intensity.
    fn brightness(&self) -> f64 {
        self.illumination
            .as_ref()
            .map_or(1.0, |empty| empty.values().map(|field| field.norm_sqr()).fold(1e-30, f64::max))
    }

    fn lipschitz(&self) -> f64 {
        (0..self.views()).map(|view| self.kappa(view).powi(2)).fold(0.0, f64::max)
            * self.slices as f64
            * self.brightness()
    }

    /// The TV weight for a misfit of 1 in each pixel of a field. A voxel's gradient is `κ` times the misfit, and
    /// the weight has to outweigh the part of it that no sample explains.
    pub(super) fn tv_per_misfit(&self) -> f64 {
        0.7 * self.kappa(0) * self.brightness().sqrt()
    }
}
