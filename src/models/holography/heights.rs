//! The preconditioner for a still sample at several heights, with no mask.
//!
//! There the phase's low frequencies come mostly from the prior. So the whole step is lengthened, after the prior's part
//! of it, which leaves the solution where it is. A few subiterations of TV smooth only nearby, as diffusion does, and that
//! bounds the curvature where the frames have none.
//!
//! It is not the default: on measured data it also amplifies the halo from the model's errors. `tests/cli/recipe.rs`
//! compares it with the plain solve.

use super::Holography;
use super::precondition::Curvature;
use super::stages::StageSettings;
use crate::base::Result;
use crate::evidence::tuning;

/// The first iterations are plain. Longer steps would tear a thick sample's phase before its edges have come out.
pub const PLAIN_ITERATIONS: usize = 20;
pub const MOST_MOMENTUM: f64 = 0.95;
/// In radians an iteration.
pub const MOST_TURN: f64 = 0.1;

impl Holography {
    /// Whether a moment of the sample is seen from several distances. A video whose focus only drifts is not.
    pub(super) fn has_heights(&self) -> bool {
        let lengths = self.path.lengths();
        let jumps = |&[a, b]: &[f64; 2]| (a - b).abs() > tuning::focus::SLIP * a.abs().max(b.abs());
        let shares_frames = self.frames.count() > self.layout.sample_frames();
        self.path.has_heights() && (shares_frames || lengths.array_windows().any(jumps))
    }

    pub(super) fn is_still_at_heights(&self) -> bool {
        self.path.has_heights() && self.layout.sample_frames() == 1 && self.path.upsample == 1
    }

    /// A bound on the curvature of a stage's whole step.
    pub(super) fn curvature_at_heights(&self, stage: &StageSettings) -> Result<Curvature> {
        let lags: Vec<f64> = (0..self.frames.count()).map(|k| self.path.lag(k)).collect();
        let weight = 0.5 * self.frames.largest_weight()? / lags.len() as f64;
        let of_the_frames = |f: f64| lags.iter().map(|lag| weight * (lag * f * f).powi(2).min(1.0)).sum::<f64>();
        // About three times what so many subiterations diffuse by.
        let diffusion = 2.0 * (stage.subiterations * (stage.subiterations + 7)) as f64 / stage.step;
        Ok(Curvature::from_fn(|f| of_the_frames(f) + diffusion * f * f))
    }
}
