//! Reads the stages of a holography job.

use super::{Holography, Piece};
use crate::engine::{Norm, Program};
use crate::error::Result;
use crate::job::{Keys, Range};
use crate::models::Reading;
use crate::models::place::Placed;
use crate::models::recipe::{Counts, Schedule, StageKeys, attach_stages, read_subiterations, read_weights, stage_keys};

pub struct StageSettings {
    pub momentum: bool,
    pub counts: Counts,
    pub subiterations: usize,
    pub warm_start: bool,

    pub step: f64,
    /// Within a frame, and across frames.
    pub tv: [Schedule; 2],
    pub norm: Norm,
    pub support: Option<Placed>,
    pub max_amplitude: Option<f64>,
}

impl Holography {
    pub(super) fn read_stages(&mut self, root: &mut Keys, reading: &Reading) -> Result<()> {
        let mut stages = stage_keys(root)?;
        self.start = self.placed(&mut stages[0].solver, "init", reading)?;
        let mut safe_step = None;
        for StageKeys { solver, prior, .. } in &mut stages {
            let momentum = solver.choice("algorithm", &[("fista", true), ("ista", false)])?;
            let counts = Counts::read(solver, 200)?;
            let (subiterations, warm_start) = read_subiterations(solver, 10)?;
            let step = match solver.number("step", Range::Positive)? {
                Some(step) => step,
                None => *safe_step.get_or_insert(self.safe_step()?),
            };
            solver.put("step", step);
            // One measurement leaves half the unknowns to the prior, which must then stay strong.
            let automatic = Schedule { start: 1e-2, end: if self.frames.count() == 1 { 1e-2 } else { 1e-3 } };
            let tv = read_weights(prior, ["tv", "tv_time"])?.map(|weight| weight.unwrap_or(automatic));
            prior.put("tv", tv[0]);
            prior.put("tv_time", tv[1]);
            let settings = StageSettings {
                momentum,
                counts,
                subiterations,
                warm_start,
                step,
                tv,
                norm: prior.choice("tv_norm", &[("anisotropic", Norm::Anisotropic), ("isotropic", Norm::Planar)])?,
                support: self.placed(prior, "support", reading)?,
                max_amplitude: prior.number("max_amplitude", Range::Positive)?,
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
    fn safe_step(&self) -> Result<f64> {
        let mut gain = 0.0f64;
        let batch = if self.path.has_mask_per_measurement() { 8 } else { self.frames.count() };
        for first in (0..self.frames.count()).step_by(batch) {
            let piece = Piece { measurements: first..self.frames.count().min(first + batch), ..self.whole() };
            gain = gain.max(self.path.record(&mut Program::default(), &piece, self.response.as_ref())?.gain);
        }
        let bound = gain * self.frames.largest_weight()?;
        Ok(if (0.5..=1.0 + 1e-6).contains(&bound) { 2.0 } else { 2.0 / bound })
    }
}
