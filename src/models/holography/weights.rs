//! The automatic weights, from what the pilot finds.
//!
//! The constants are those that did best on simulated recordings of 20 to 50 dB. `benches/weights.py` checks them on
//! other seeds.

use super::Holography;
use super::changes::Changes;
use super::pilot::{Findings, Pilot};
use super::suitability::suits_the_preconditioner;
use crate::base::Result;
use crate::data::Loaded;
use crate::engine::Backend;
use crate::models::common::rounded;
use crate::optics::Piece;
use crate::solve::Schedule;

/// The least ratio of the temporal weight to the spatial one in a plain solve, and that of the recipe behind a mask.
/// There a thick sample seems to move with the scan until it has come out, which takes a temporal term. On simulations
/// the second lowered such a sample's error by a quarter, and raised that of a fast one by 2 to 5%.
const LEAST_RATIO: f64 = 0.15;
const LEAST_RATIO_BEHIND_A_MASK: f64 = 0.5;

/// For data with no noise and no sample.
const LEAST: f64 = 1e-7;

/// The weight of a strong prior, over the frames' contrast.
const STRONG: f64 = 0.05;

/// A sample of the usual fineness changes from pixel to pixel by this share of its frames' contrast.
const FINENESS: f64 = 0.058;
/// The median change from frame to frame that noise alone leaves in a rough picture, over the noise.
const GRAIN: f64 = 0.058;

/// Of total variation within and across frames.
#[derive(Clone, Copy)]
pub struct Weights {
    pub space: f64,
    pub time: f64,
}

/// How much less the spatial term has to weigh when the temporal one weighs `ratio` times as much.
fn relief(ratio: f64) -> f64 {
    ratio.max(1.0).powf(-0.35)
}

impl Weights {
    /// With the temporal weight `ratio` times the spatial one, for a gradient with this much noise in it.
    fn against(noise: f64, ratio: f64) -> Self {
        let space = noise * relief(ratio);
        Self { space, time: ratio * space }
    }

    /// Those that a preconditioned solve starts with.
    pub fn start(strong: f64) -> Self {
        Self { space: 2.0 * strong, time: 4.0 * strong }
    }

    /// Those that it ends with, before the noise is known.
    pub fn first_guess(strong: f64) -> Self {
        Self::against(0.2 * strong, 1.0)
    }

    /// For a video with these changes. `contrast` and `grain` are on the sample's scale.
    fn of_a_video(noise: f64, changes: Changes, contrast: f64, grain: f64) -> Self {
        // Where the sample is smoother or emptier, the spatial term has less to harm.
        let smoothness = (FINENESS * contrast / changes.space).powf(0.4).clamp(1.0, 1.6);
        // In a fast sample, the temporal one gains only where the field stands still.
        let haste = (2.0 - changes.stillness()).clamp(0.0, 1.0);
        let calm = (grain / changes.usual_in_time).clamp(0.5, 1.0).powf(2.0 * haste);
        Self::against(smoothness * noise, (0.5 * calm * changes.stillness()).clamp(0.05, 8.0))
    }

    /// Along its motion a sample is nearly still, so that term can weigh more and the spatial one less.
    fn along_motion(self) -> Self {
        let ratio = (self.time / self.space).max(3.0);
        let space = self.space * relief(ratio) / relief(self.time / self.space);
        Self { space, time: ratio * space }
    }

    pub fn is_near(self, other: Self) -> bool {
        [self.space / other.space, self.time / other.time].iter().all(|ratio| (0.7..1.4).contains(ratio))
    }
}

impl Findings {
    fn weights(&self, per_noise: f64, least_ratio: f64) -> Weights {
        Weights::against(0.09 * self.noise * per_noise, (1.2 * self.stillness.powi(2)).clamp(least_ratio, 16.0))
    }
}

impl Holography {
    /// A strong prior at first carries the low frequencies, which the data hardly see, across the field.
    pub(super) fn strong_weight(&self, contrast: f64, data: &Loaded) -> Result<f64> {
        Ok(STRONG * contrast * data.largest_weight * self.path.gain()?.sqrt())
    }

    /// The root mean square amplitude at the sensor with no sample.
    fn clear_amplitude(&self, piece: &Piece, host: &Backend) -> Result<f64> {
        let Some(clear) = self.clear(piece, host)? else { return Ok(1.0) };
        let sum: f64 = clear.values().map(|intensity| intensity.re).sum();
        Ok((sum / (clear.frames() * clear.plane().area()) as f64).sqrt().max(LEAST))
    }

    /// The weights to start with, and those to end with. None if the recipe should do without the preconditioner.
    fn estimate_weights(&self, host: &Backend) -> Result<Option<[Weights; 2]>> {
        let mut pilot = Pilot::new(self, host)?;
        let contrast = self.contrast(&pilot.piece, &pilot.data, host)?;
        // What a misfit of 1 in every pixel puts into the gradient. The prior has to outweigh the noise's part.
        let bound = self.path.gain()?.sqrt();
        let gain = pilot.data.largest_weight * bound;
        let per_noise = |measurements: usize, frames: usize| {
            gain * self.path.upsample as f64 * (frames as f64 / measurements as f64).sqrt()
        };
        let in_the_part = per_noise(pilot.piece.measurements.len(), self.layout.frames_of(&pilot.piece).len());
        let in_the_whole = per_noise(self.frames.count(), self.layout.sample_frames());
        let strong = self.strong_weight(contrast, &pilot.data)?;
        let first = Weights::first_guess(strong);

        if self.is_preconditioned_behind_a_mask() {
            let clear = self.clear_amplitude(&pilot.piece, host)?;
            if self.may_stop_preconditioning()? && self.has_a_weak_mask(clear, host)? {
                return Ok(None);
            }
            let noise = |found: &Findings, per_noise: f64| 0.145 * found.noise * per_noise * clear / bound;
            let start = Weights::start(strong);
            // The trials weigh both terms alike, since a larger temporal weight would confirm itself.
            let found = pilot.settle(start, first, |found| Weights::against(noise(found, in_the_part), 1.0))?;
            let busiest = pilot.seen();
            if self.may_stop_preconditioning()? && !suits_the_preconditioner(&busiest, self.path.upsample) {
                return Ok(None);
            }
            let overview =
                self.overview(&pilot.piece, [start, Weights::against(noise(&found, in_the_part), 1.0)], host)?;
            let frames = self.layout.sample_frames() as f64;
            if frames == 1.0 {
                return Ok(Some([start, Weights::against(noise(&found, in_the_whole), 1.0)]));
            }
            let changes = Changes::by_motion(overview.as_ref().unwrap_or(&busiest));
            let contrast = contrast / clear / self.path.upsample as f64;
            let grain = GRAIN * found.noise / clear * (frames / self.frames.count() as f64).sqrt();
            return Ok(Some([start, Weights::of_a_video(noise(&found, in_the_whole), changes, contrast, grain)]));
        }
        let start = Weights::against(strong, 1.0);
        let found = pilot.settle(start, first, |found| found.weights(in_the_part, LEAST_RATIO))?;
        // Without a mask, neighbouring frequencies are seen alike, and the noise's part of the gradient adds up.
        let plain = if self.path.has_masks() { 1.0 } else { 1.8 };
        // A stage that is to show what moves must not smear it.
        let may_be_slow = self.is_recipe && self.path.has_masks() && !self.follows_motion();
        let least_ratio = if may_be_slow { LEAST_RATIO_BEHIND_A_MASK } else { LEAST_RATIO };
        let mut end = found.weights(plain * in_the_whole, least_ratio);
        if self.frames.count() == 1 && !self.path.has_masks() {
            // One plain hologram leaves the twin image to the prior, and the more so the more pixels a detail spans.
            let optics = self.path.instrument.free_space(0, 0.0, self.path.upsample);
            let span = (optics.wavelength / (2.0 * optics.pitch * optics.aperture.unwrap_or(1.0))).max(1.0);
            end.space = end.space.max(0.015 * contrast * gain * span.powf(1.5));
        }
        Ok(Some([start, end]))
    }

    /// Chooses every weight that is `"auto"`, and with them the plain recipe if the mask or the sample needs that.
    pub(super) fn choose_weights(&mut self, host: &Backend) -> Result<()> {
        if self.stages.iter().all(|stage| stage.tv.is_some() && stage.tv_time.is_some()) {
            return Ok(());
        }
        let at_least = |Weights { space, time }| Weights { space: space.max(LEAST), time: time.max(LEAST) };
        let Some(estimate) = self.estimate_weights(host)? else {
            self.stop_preconditioning()?;
            return self.choose_weights(host);
        };
        let [start, weights] = estimate.map(at_least);
        for (index, stage) in self.stages.iter_mut().enumerate() {
            let schedule = |start: f64, end: f64| Schedule {
                start: rounded(if index == 0 { end.max(start) } else { end }),
                end: rounded(end),
            };
            let end = if stage.motion { weights.along_motion() } else { weights };
            stage.tv.get_or_insert(schedule(start.space, end.space));
            stage.tv_time.get_or_insert(schedule(start.time, end.time));
        }
        Ok(())
    }
}
