//! Fits the bench along with the sample, and states what was found in the job's own keys.
//!
//! A fitted number is kept only where it clearly differs from the stated one. The thresholds were set on the simulated
//! benches of `benches/verdicts.py`, and checked on the measured recordings that `docs/bench.md` names.

mod findings;
mod geometry;
mod glass;
mod heights;
mod knobs;
mod newton;
mod tilt;
mod trial;

use toml::Table;

use self::geometry::Outcome;
use self::heights::FEWEST_HEIGHTS;
use self::knobs::{Bench, Knob};
use super::{Holography, Keys, OpticsKeys};
use crate::base::{Result, Warnings};
use crate::data::Values;
use crate::job::Section;
use crate::models::common::{Fitting, Refined, Term};
use crate::optics::{Piece, StepKind};

/// The side of the part that is solved, on the upsampled grid. A smaller sensor shows too little to fit anything.
const SIDE: usize = 128;
const LEAST_SIDE: usize = 40;
/// The most measurements that are fitted together, of a video and of a still sample.
const OF_A_VIDEO: usize = 10;
const OF_A_STILL: usize = 32;

impl Holography {
    /// What this bench's data can show, of what is asked for.
    fn knobs(&self, bench: &Bench, fitting: &mut Fitting) -> Vec<Knob> {
        let path = &bench.path;
        let is_redundant = self.frames.count() > self.layout.sample_frames();
        // A background puts the stated path's own speckle into the data.
        let shows_the_mask = path.has_masks() && !self.frames.has_background();
        let shows_contrast = shows_the_mask || (is_redundant && !path.has_masks());
        let shows_heights =
            is_redundant && (path.has_masks() || self.frames.count() >= FEWEST_HEIGHTS * self.layout.sample_frames());

        let first_shift = path.steps.iter().position(|step| matches!(step.kind, StepKind::Shift(_)));
        // A live run's table is yet to grow.
        let shows_shifts = (is_redundant || self.frames.count() >= 8) && self.frames.selection.lead.is_none();

        let mut knobs = Vec::new();
        if let Some(step) = path.last_mask().filter(|_| fitting.tries(Term::Mask, shows_the_mask)) {
            knobs.extend([0, 1].map(|axis| Knob::Mask { step, axis }));
        }
        for (step, kind) in path.steps.iter().map(|step| &step.kind).enumerate() {
            match kind {
                StepKind::Propagate(distances) if path.instrument.source.is_none() => {
                    let varies = distances.iter().any(|distance| *distance != distances[0]);
                    if fitting.tries(Term::Distance, shows_the_mask && path.first_mask() < Some(step)) {
                        knobs.push(Knob::Distance { step });
                    }
                    if fitting.tries(Term::Distance, varies && shows_heights) {
                        knobs.push(Knob::Height { step });
                    }
                }
                StepKind::Shift(_) if Some(step) == first_shift && fitting.tries(Term::Shifts, shows_shifts) => {
                    knobs.extend([0, 1].map(|axis| Knob::Shift { step, axis }));
                }
                _ => {}
            }
        }
        let may_have_blur = self.stated.optics.as_ref().is_none_or(|optics| optics.path.blur.is_none());
        if fitting.tries(Term::Blur, may_have_blur && (shows_contrast || fitting.insists_on(Term::Blur))) {
            knobs.push(Knob::Blur);
        }
        // Without a mask, a black level and the sample's contrast give nearly the same frames.
        let may_have_black = self.frames.stated().dark.is_none()
            && self.frames.values == Values::Intensity
            && !self.frames.has_background();
        if fitting.tries(Term::Black, may_have_black && (shows_the_mask || fitting.insists_on(Term::Black))) {
            knobs.extend([Knob::Black, Knob::Gain]);
        }
        knobs
    }

    /// The bench to start from. Between heights the sample may drift, though the job states no shifts.
    fn stated_bench(&self) -> Bench {
        let has_shifts = self.path.steps.iter().any(|step| matches!(step.kind, StepKind::Shift(_)));
        let may_drift = !has_shifts && self.path.has_heights() && self.frames.count() > self.layout.sample_frames();
        let path = if may_drift { self.path.clone().with_a_shift_step() } else { self.path.clone() };
        Bench { path, gain: 1.0, black: 0.0 }
    }

    /// Fits all knobs on one part. If that shows errors in single measurements, the others are looked at too.
    fn fit_geometry(&self, stated: &Bench, part: &Piece, knobs: &[Knob], fitting: &Fitting) -> Result<Outcome> {
        let mut outcome = self.fit_knobs(stated, part, part.measurements.clone(), knobs, fitting)?;
        let stands_out = |knob: &Knob| self.stands_out(*knob, stated, &outcome, part.measurements.clone());
        let own: Vec<Knob> =
            knobs.iter().copied().filter(|knob| knob.is_per_measurement() && stands_out(knob)).collect();
        for rest in
            [0..part.measurements.start, part.measurements.end..self.frames.count()].iter().filter(|_| !own.is_empty())
        {
            let runs = rest.len().div_ceil(part.measurements.len());
            for run in 0..runs {
                let [start, end] = [run, run + 1].map(|run| rest.start + run * rest.len() / runs);
                // A short run borrows from the fitted ones beside it.
                let short = part.measurements.len() - (end - start);
                let measurements = if rest.start == 0 { start..end + short } else { start - short..end };
                outcome.bench = self.fit_knobs(&outcome.bench, part, measurements, &own, fitting)?.bench;
            }
        }
        Ok(outcome)
    }

    /// The job with this path and these frames stated in it.
    pub(super) fn restated(&self) -> Table {
        let optics = OpticsKeys { path: self.path.restated_keys(), ..self.stated.optics.clone().unwrap_or_default() };
        Keys { data: Some(self.frames.stated().clone()), optics: Some(optics), ..self.stated.clone() }.write()
    }

    pub(super) fn fit_bench(&self, mut fitting: Fitting, warnings: &Warnings) -> Result<Option<Refined>> {
        let host = fitting.host;
        // A mask that is out of scale is refused here.
        self.path.gain()?;
        let mut model = self.clone();
        let is_plain_video = self.layout.sample_frames() > 1 && !self.path.has_masks() && !self.path.has_heights();
        fitting.camera(&mut model.frames, &self.path, is_plain_video, &self.clear_frames(host))?;
        fitting.focus(&model.frames, &mut model.path)?;

        let sensor = self.frames.sensor();
        let before = fitting.findings();
        if sensor.h.min(sensor.w) * self.path.upsample >= LEAST_SIDE {
            model.fit_with_the_sample(&mut fitting)?;
        }
        if self.path.has_masks() && fitting.findings() > before {
            let fitted = model.clone();
            fitting.pixels_again(&mut model.frames, &self.frames, &fitted.clear_frames(host))?;
        }
        Ok(fitting.finish(|| model.restated(), warnings))
    }

    fn fit_with_the_sample(&mut self, fitting: &mut Fitting) -> Result<()> {
        let host = fitting.host;
        // With no mask, the frames themselves show the beam, and the rest is fitted better without it.
        let tries_the_beam = fitting.tries_the_beam(&self.frames);
        if tries_the_beam && !self.path.has_masks() {
            self.beam_from_frames(fitting)?;
        }
        let stated = self.stated_bench();
        let knobs = self.knobs(&stated, fitting);
        let tries_the_level = fitting.tries(Term::Level, self.frames.needs_level) && !self.shows_clear_glass(host)?;
        let tries_the_focus =
            fitting.tries(Term::Distance, self.path.has_masks() && self.path.instrument.source.is_none());
        let tries_the_beam = tries_the_beam && self.path.has_masks();
        if knobs.is_empty() && !tries_the_level && !tries_the_focus && !tries_the_beam {
            return Ok(());
        }

        self.exposure = Some(self.find_exposure(host, &Warnings::default())?);
        let most = if self.layout.sample_frames() > 1 { OF_A_VIDEO } else { OF_A_STILL };
        let part = self.busiest(SIDE, OF_A_VIDEO, most, host)?;
        let outcome = host.install(|| self.fit_geometry(&stated, &part, &knobs, fitting))?;
        if !outcome.sample.is_finite() {
            return Ok(());
        }
        let (mut unfitted, before) = (self.clone(), fitting.findings());
        self.keep_what_stands_out(stated, &outcome, &knobs, &part, fitting)?;
        if tries_the_focus {
            self.focus_behind_the_mask(&outcome, &part, fitting)?;
        }
        if tries_the_beam {
            let of_the_geometry = before..fitting.findings();
            self.beam_behind_a_mask(&outcome, &part, fitting)?;
            // An uneven beam biases the rest, which is therefore fitted again under it.
            if let Some(beam) = self.frames.stated().camera.beam.clone().filter(|_| !of_the_geometry.is_empty()) {
                fitting.forget(of_the_geometry);
                unfitted.frames.restate(|camera| camera.beam = Some(beam))?;
                *self = unfitted;
                return self.fit_with_the_sample(fitting);
            }
        }
        if tries_the_level && self.frames.stated().camera.beam.is_none() {
            self.level_from_the_sample(&outcome, &part, fitting)?;
        }
        Ok(())
    }
}
