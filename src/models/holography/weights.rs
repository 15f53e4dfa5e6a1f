//! The automatic weights and the choice of the preconditioner, from the pilot.
//!
//! The misfit of held-out pixels gives the noise, which sets the size of the weights. Their ratio comes from how the
//! picture changes. Held-out pixels cannot choose it: their misfit lies in fine detail, and the picture's error in the low
//! frequencies that the temporal term steadies.

use super::Holography;
use super::changes::Changes;
use super::pilot::{LEAST_WEIGHT, PLAIN, Pilot};
use super::recipe::Plan;
use crate::base::{Array, Result};
use crate::evidence::{Candidate, Measure, Recipe, Trials, Weights, tuning};
use crate::models::common::rounded;
use crate::solve::Schedule;

impl Weights {
    /// `space = noise · max(ratio, 1)^−0.35` and `time = ratio · space`, for this much noise in the gradient. The more
    /// of it the temporal term removes, the less the spatial one has to.
    fn against(noise: f64, ratio: f64) -> Self {
        let space = (noise * ratio.max(1.0).powf(-0.35)).max(LEAST_WEIGHT);
        Self { space, time: ratio * space }
    }

    /// For a video with these changes. `contrast` and `relative_noise` are relative to a clear sample's amplitude.
    fn of_a_video(weight: f64, changes: Changes, contrast: f64, relative_noise: f64) -> Self {
        // Where the sample is smoother or emptier, the spatial term has less to harm.
        let smoothness = (tuning::weights::USUAL_GRADIENT * contrast / changes.space).powf(0.4).clamp(1.0, 1.6);
        // The temporal weight over the spatial one is in proportion to `mean |∇x| / mean |∂ₜx|`. Where that is below 2
        // the sample is fast, and the weight falls by up to 4 unless the median change between frames is only noise.
        let fast_motion = (2.0 - changes.spatial_to_temporal_ratio()).clamp(0.0, 1.0);
        let motion_discount = (tuning::weights::CHANGE_PER_NOISE * relative_noise / changes.median_in_time)
            .clamp(0.5, 1.0)
            .powf(2.0 * fast_motion);
        let [least, most] = tuning::weights::RATIOS;
        Self::against(
            smoothness * weight,
            (tuning::weights::PER_CHANGE_RATIO * motion_discount * changes.spatial_to_temporal_ratio())
                .clamp(least, most),
        )
    }

    /// Along its motion a sample is nearly still, so that term can weigh more.
    fn along_motion(self) -> Self {
        let ratio = self.time / self.space;
        Self::against(self.space / Self::against(1.0, ratio).space, ratio.max(3.0))
    }
}

impl Holography {
    pub(super) fn has_open_weights(&self) -> bool {
        self.stages.iter().any(|stage| stage.tv.is_none() || stage.tv_time.is_none())
    }

    /// Whether the mask shows so little of the phase's low frequencies that longer steps may only let errors in.
    fn has_a_weak_mask(&self, light: f64) -> Result<bool> {
        let frequency = (tuning::weights::LAG / self.path.lag(0).abs()).sqrt();
        let seen = self.curvature.map_or(0.0, |curvature| curvature.at(frequency));
        Ok(seen < tuning::weights::WEAK_MASK * light * light * self.frames.largest_weight()?)
    }

    /// A rough picture of a few frames over much more of the field than the pilot has, which can misjudge the motion.
    /// None if there is no more.
    fn overview(&self, pilot: &Pilot, trials: &Trials) -> Result<Option<Array>> {
        if pilot.trial.plane() == self.layout.tiles[0].size {
            return Ok(None);
        }
        let piece = self.busiest(self.middle(), tuning::trial::OVERVIEW_SIDE, 3, 3, &trials.host)?;
        let mut trial = self.trial(self.path.lean_for(&piece), piece, trials)?.trial;
        trial.iterate(tuning::trial::OVERVIEW[0])?;
        trial.now.weights = Weights::against(pilot.weight_against(pilot.noise), 1.0);
        trial.iterate(tuning::trial::OVERVIEW[1])?;
        let picture = trial.picture()?;
        Ok(Some(picture.cut(0..picture.frames(), trial.seen())))
    }

    /// `pilot` has been relaxed.
    pub(super) fn recipe_from(&self, mut pilot: Pilot, trials: &Trials) -> Result<Recipe> {
        let (light, seen, picture) = (pilot.light, pilot.trial.seen(), pilot.trial.picture()?);
        let (plain, noise) = (pilot.plain_weights(), pilot.noise);
        let mut is_preconditioned = self.is_preconditioned_behind_a_mask();
        if is_preconditioned && self.may_stop_preconditioning()? && self.has_a_weak_mask(light)? {
            let (relaxed, with) = (pilot.trial.now.weights, pilot.trial.costs(Measure::Cost)?);
            let without = Candidate { method: PLAIN, weights: plain, ..pilot.strong.clone() };
            pilot.trial.evaluate(without, 2 * pilot.iterations, Measure::Cost)?;
            pilot.trial.now.weights = relaxed;
            pilot.trial.iterate(2 * pilot.iterations)?;
            is_preconditioned = pilot.trial.costs(Measure::Cost)?.gain_of(&with).wins(tuning::gain::COST);
        }

        // More measurements of each frame than the part has average more noise away.
        let (frames, measurements) = (self.layout.sample_frames() as f64, self.frames.count() as f64);
        let averaged = (measurements / frames * picture.frames() as f64 / pilot.trial.part.owners.len() as f64).sqrt();
        let weight = pilot.weight_against(noise) / averaged;
        let mut end = Weights::against(weight, 1.0);
        if picture.frames() > 1 {
            let contrast = pilot.contrast / light / self.path.upsample as f64;
            let relative_noise = noise / light * (frames / measurements).sqrt();
            let video = self.overview(&pilot, trials)?.unwrap_or(picture.cut(0..picture.frames(), seen));
            end = Weights::of_a_video(weight, Changes::by_motion(&video), contrast, relative_noise);
        } else if self.frames.count() == 1 && !self.path.has_masks() {
            // One plain hologram leaves the twin image to the prior, and the more so the more pixels a detail spans.
            let optics = self.path.instrument.free_space(0, 0.0, self.path.upsample);
            let span = (optics.wavelength / (2.0 * optics.pitch * optics.aperture.unwrap_or(1.0))).max(1.0);
            end.space = end.space.max(tuning::weights::TWIN * plain.space * span.powf(1.5));
        }
        let start = if is_preconditioned { pilot.strong.weights } else { plain };
        let time_limit = tuning::weights::TIME_LIMIT * noise / light;
        let lean = if self.path.has_masks() { None } else { pilot.lean()? };
        Ok(Recipe { start, end, time_limit, is_preconditioned, lean, is_transported: pilot.trial.start.is_some() })
    }

    /// Chooses every weight that is `"auto"`, and with them the stages that the trials speak for.
    pub(super) fn choose_weights(&mut self, trials: &Trials) -> Result<()> {
        if !self.has_open_weights() {
            return Ok(());
        }
        let recipe @ Recipe { start, end, time_limit, .. } = match trials.evidence().recipe {
            Some(recipe) => recipe,
            None => {
                let mut pilot = self.pilot(trials)?;
                pilot.relax()?;
                self.recipe_from(pilot, trials)?
            }
        };
        self.follow_the_evidence(recipe, trials)?;
        let has_a_limit = self.is_recipe && self.layout.sample_frames() > 1;
        for (index, stage) in self.stages.iter_mut().enumerate() {
            let is_eased = stage.phase.is_some() && self.plan.is_some_and(Plan::has_one_sign);
            let schedule = |start: f64, end: f64| Schedule {
                start: rounded(if index == 0 { end.max(start) } else { end }),
                end: rounded(if is_eased { tuning::phase::TV * end } else { end }),
            };
            let end = if stage.motion { end.along_motion() } else { end };
            if has_a_limit && stage.tv_time.is_none() && !stage.motion && end.time > end.space {
                stage.tv_time_limit.get_or_insert(rounded(time_limit));
            }
            stage.tv.get_or_insert(schedule(start.space, end.space));
            stage.tv_time.get_or_insert(schedule(start.time, end.time));
        }
        Ok(())
    }
}
