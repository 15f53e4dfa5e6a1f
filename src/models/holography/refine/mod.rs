//! Fits the bench along with the sample, and states what was found in the job's own keys.
//!
//! The pilot's picture proposes, and a longer trial fits and compares only what it has proposed. So a job that is right
//! costs one trial, which also gives the weights.

mod geometry;
mod knobs;
mod light;
mod mask;
mod newton;

use std::ops::Range;

use toml::Table;

use super::layout::Layout;
use super::pilot::Pilot;
use super::{Holography, Keys};
use crate::base::{Result, Warnings};
use crate::evidence::tuning;
use crate::job::Section;
use crate::models::common::{Finding, Fitting, InLine, Refined, Term};
use crate::optics::{Path, PathKeys, StepKind};

/// On the upsampled grid. A smaller sensor shows too little to fit anything.
const LEAST_SIDE: usize = 40;

impl Holography {
    /// The job with this path and these frames stated in it.
    pub(super) fn restated(&self) -> Table {
        let mut optics = self.stated.optics.clone().unwrap_or_default();
        optics.path = PathKeys { wide_angle: optics.path.wide_angle, ..self.path.restated_keys() };
        Keys { data: Some(self.frames.stated().clone()), optics: Some(optics), ..self.stated.clone() }.write()
    }

    pub(super) fn in_line(&self) -> InLine<'_> {
        InLine { frames: &self.frames, path: &self.path, owners: &self.layout.owners }
    }

    pub(super) fn fit_bench(&self, mut fitting: Fitting, warnings: &Warnings) -> Result<Option<Refined>> {
        let host = &fitting.trials.host;
        // A mask that is out of scale is refused here.
        self.path.gain()?;
        let mut model = self.clone();
        fitting.located(self.located);
        if fitting.is_asked() {
            let is_plain_video = self.layout.sample_frames() > 1 && !self.path.has_masks() && !self.path.has_heights();
            fitting.camera(&mut model.frames, &self.path, is_plain_video, &self.clear_frames(host))?;
            if !self.hides_the_beam() {
                fitting.beam_from_frames(&mut model.frames, &self.clear_frames(host))?;
            }
            model.path = fitting.focus(model.in_line(), self.located.is_some(), self.refocus.is_none())?;

            let before = fitting.findings();
            if self.shows_enough() {
                model.fit_with_the_sample(&mut fitting)?;
            }
            if self.path.has_masks() && fitting.findings() > before {
                let fitted = model.clone();
                fitting.pixels_again(&mut model.frames, &self.frames, &fitted.clear_frames(host))?;
                if model.frames.stated().camera.bad_pixels != fitted.frames.stated().camera.bad_pixels {
                    fitting.trials.note(|evidence| evidence.recipe = None);
                }
            }
        }
        Ok(fitting.finish(|| model.restated(), warnings))
    }

    fn shows_enough(&self) -> bool {
        let sensor = self.frames.sensor();
        sensor.h.min(sensor.w) * self.path.upsample >= LEAST_SIDE
    }

    /// Follows the mask into the `new` measurements, and corrects their shifts if the `stated` ones had to be.
    pub(super) fn follow_with_the_sample(
        &mut self,
        stated: &Path,
        new: &Range<usize>,
        fitting: &mut Fitting,
    ) -> Result<()> {
        let is_corrected = |&step: &usize| self.path.lists_shifts(step) && !stated.lists_shifts(step);
        let shift = (0..stated.steps.len()).find(is_corrected).filter(|_| fitting.tries(Term::Shifts, true));
        let has_a_mask = fitting.tries(Term::Mask, self.shows_the_mask());
        if !(shift.is_some() || has_a_mask) || !self.shows_enough() || self.frames.selection.lead.is_some() {
            return Ok(());
        }
        // The trials see the new measurements, and those just before them.
        let known = new.start.min(geometry::RUN);
        let own = new.start - known..new.end;
        let mut layout =
            Layout::resolve(&self.layout.keys, &self.frames.selection.narrowed(&own), false, &Warnings::default())?;
        layout.tiles.clone_from(&self.layout.tiles);
        let mut recent = self.narrowed(&own, layout)?;
        recent.ready_for_trials(&fitting.trials.host)?;
        if has_a_mask && let Some((step, places)) = recent.creep_of_the_mask(known, fitting)? {
            recent.path.move_mask(step, &places);
            self.path.move_mask(step, &places);
        }
        if let Some(step) = shift
            && let StepKind::Shift(fitted) = recent.shifts_after(known, step, fitting.trials)?
            && let StepKind::Shift(shifts) = &mut self.path.steps[step].kind
        {
            shifts[new.clone()].copy_from_slice(&fitted[known..]);
            self.path.restate(step);
        }
        Ok(())
    }

    /// A relaxed pilot of the model as it is now, and whether its misfit proposes to turn a knob.
    fn look<'a>(&mut self, fitting: &mut Fitting<'a>) -> Result<(Pilot<'a>, bool)> {
        self.ready_for_trials(&fitting.trials.host)?;
        let adjustable = self.with_drift();
        let mut pilot = adjustable.pilot(fitting.trials)?;
        let proposes = adjustable.proposes_a_change(&mut pilot.trial, &adjustable.knobs(fitting))?;
        pilot.relax()?;
        Ok((pilot, proposes))
    }

    /// An uneven beam biases the rest. So if the picture shows one, all is fitted again from what was `unfitted`.
    fn start_again_under_a_beam<'a>(
        &mut self,
        pilot: &mut Pilot,
        unfitted: &(Self, Fitting<'a>),
        fitting: &mut Fitting<'a>,
    ) -> Result<bool> {
        if !(self.hides_the_beam() && fitting.tries_the_beam(&self.frames)) {
            return Ok(false);
        }
        let (mut model, mut afresh) = unfitted.clone();
        afresh.tries_the_beam(&model.frames);
        let is_found =
            afresh.beam(&mut model.frames, &self.brightness(pilot)?, &self.clear_frames(&fitting.trials.host))?;
        if is_found {
            (*self, *fitting) = (model, afresh);
            self.fit_with_the_sample(fitting)?;
        }
        Ok(is_found)
    }

    fn fit_with_the_sample(&mut self, fitting: &mut Fitting) -> Result<()> {
        let (trials, stated) = (fitting.trials, self.path.clone());
        let unfitted = (self.clone(), fitting.clone());
        self.ready_for_trials(&trials.host)?;
        let rough = self.find_the_mask(fitting)?;
        let (mut pilot, proposes) = self.look(fitting)?;
        if self.start_again_under_a_beam(&mut pilot, &unfitted, fitting)? {
            return Ok(());
        }
        let (before, is_moved) = (fitting.findings(), rough.is_some());
        if proposes || self.path.tables_unlike(&stated).into_iter().any(|step| Some(step) != stated.last_mask()) {
            self.fit_geometry(&stated, fitting)?;
        }
        rough.into_iter().try_for_each(|rough| self.level_the_mask(&stated, rough, fitting))?;
        if is_moved || fitting.findings() > before {
            (pilot, _) = self.look(fitting)?;
            if self.start_again_under_a_beam(&mut pilot, &unfitted, fitting)? {
                return Ok(());
            }
        }
        if !pilot.trial.picture()?.is_finite() || self.level_from_the_picture(&mut pilot, fitting)? {
            return Ok(());
        }
        let added = pilot.strong.path.steps.len() - self.path.steps.len();
        let defocus = pilot.defocus(trials)?.map(|(step, by, gain)| (step - added, by, gain));
        if fitting.tries(Term::Distance, self.path.has_masks() && self.path.instrument.source.is_none())
            && let Some((step, by, gain)) = defocus
            && let StepKind::Propagate(distances) = &self.path.steps[step].kind
            && by.abs() < tuning::focus::SLIP * distances[0].abs()
            && gain.wins(tuning::gain::PRIOR)
        {
            fitting.found(Finding::Distance { step, found: distances[0] + by, stated: distances[0] });
            self.path.lengthen(step, by);
            return Ok(());
        }
        let is_cleared = defocus.is_none() && pilot.shift_mistakes(false)?.is_empty();
        let recipe = self.has_open_weights().then(|| self.recipe_from(pilot, trials)).transpose()?;
        trials.note(|evidence| (evidence.is_cleared, evidence.recipe) = (is_cleared, recipe));
        Ok(())
    }
}
