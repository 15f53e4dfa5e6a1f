//! Reads the stages of a holography job, and holds the default recipe.

use super::Holography;
use crate::engine::Norm;
use crate::error::Result;
use crate::job::{Keys, Range};
use crate::models::Reading;
use crate::models::place::Placed;
use crate::models::recipe::{
    Counts, Schedule, StageKeys, attach_stages, read_denoiser, read_subiterations, read_weights,
};
use crate::solve::Denoiser;

#[derive(Clone)]
pub struct StageSettings {
    pub momentum: bool,
    pub counts: Counts,
    pub subiterations: usize,
    pub warm_start: bool,
    pub step: f64,
    /// The change an iteration, within the sensor's field, at which the stage ends; 0 for never.
    pub settled: f64,
    pub motion: bool,
    /// Within a frame, and across frames. None is `"auto"`, until it is decided.
    pub tv: [Option<Schedule>; 2],
    pub norm: Norm,
    pub support: Option<Placed>,
    pub max_amplitude: Option<f64>,
    pub denoiser: Option<Denoiser>,
}

impl Holography {
    /// With motion, a plain stage first shows what moves.
    fn recipe(mut stage: StageKeys, motion: bool) -> Result<Vec<StageKeys>> {
        stage.suggest("subiterations", 6);
        if !motion {
            if !stage.solver.has("iterations") && !stage.solver.has("tolerance") {
                stage.suggest("settled", 1e-4);
            }
            return Ok(vec![stage]);
        }
        let mut stages = stage.split(150, &[1, 2])?;
        stages[0].suggest("motion", false);
        Ok(stages)
    }

    pub(super) fn read_stages(
        &mut self,
        root: &mut Keys,
        mut stages: Vec<StageKeys>,
        motion: bool,
        reading: &Reading,
    ) -> Result<()> {
        if let [StageKeys { explicit: false, .. }] = stages[..] {
            stages = Self::recipe(stages.remove(0), motion)?;
        }
        self.start = self.placed(&mut stages[0].solver, "init", reading)?;
        let mut safe_step = None;
        for StageKeys { solver, prior, .. } in &mut stages {
            let momentum = solver.choice("algorithm", &[("fista", true), ("ista", false)])?;
            let counts = Counts::read(solver, 200)?;
            let (subiterations, warm_start) = read_subiterations(solver, 10)?;
            if !solver.has("step") {
                safe_step = Some(safe_step.map_or_else(|| self.safe_step(), Ok)?);
            }
            let denoiser = read_denoiser(prior, reading)?;
            let mut tv = read_weights(prior, ["tv", "tv_time"])?;
            if self.sample_frames() == 1 && tv[1].is_none() {
                tv[1] = Some(Schedule::constant(0.0));
                prior.put("tv_time", 0.0);
            }
            let settings = StageSettings {
                momentum,
                counts,
                subiterations,
                warm_start,
                step: solver.number_or("step", safe_step.unwrap_or_default(), Range::Positive)?,
                settled: solver.number("settled", Range::NotNegative)?.unwrap_or(0.0),
                motion: (motion || solver.has("motion")) && solver.flag_or("motion", true)?,
                tv,
                norm: prior.choice("tv_norm", &[("anisotropic", Norm::Anisotropic), ("isotropic", Norm::Planar)])?,
                support: self.placed(prior, "support", reading)?,
                max_amplitude: prior.number("max_amplitude", Range::Positive)?,
                denoiser,
            };
            self.stages.push(settings);
        }
        attach_stages(root, stages);
        Ok(())
    }

    fn placed(&self, keys: &mut Keys, key: &str, reading: &Reading) -> Result<Option<Placed>> {
        let place = |stack| {
            Placed::on_sample(
                stack,
                &self.frames.selection,
                self.path.upsample,
                self.path.sample_margin(),
                self.sample_frames(),
            )
        };
        reading.sources.stack(keys, key)?.map(place).transpose()
    }

    /// `2 / ρ(AᴴWA)`, from a bound on `ρ`; exactly 2 for passive optics that lose little.
    pub(super) fn safe_step(&self) -> Result<f64> {
        let response = self.response.iter().flat_map(|cell| cell.values()).map(|weight| weight.re).fold(1.0, f64::max);
        let bound = self.path.gain()? * response * self.frames.largest_weight()?;
        Ok(if (0.5..=1.0 + 1e-6).contains(&bound) { 2.0 } else { 2.0 / bound })
    }
}
