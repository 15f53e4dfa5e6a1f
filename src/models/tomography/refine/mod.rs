//! Fits the bench from the views and a few coarse solves, and states what was found in the job's own keys.
//!
//! A fitted number is kept only where it clearly differs from the stated one. `tests/cli/tomography.rs` checks the
//! thresholds.

mod axis;
mod coarse;
mod hollow;
mod level;
mod lines;
mod track;

use self::hollow::Hollow;
use self::level::Levels;
use self::track::Track;
use super::Tomography;
use super::keys::{FieldKeys, Keys, SampleKeys, to_decimals, written_out};
use super::projections::Projections;
use super::stages::is_recipe;
use super::views::Views;
use crate::base::{Result, Warnings};
use crate::evidence::Trials;
use crate::imaging::statistics::rms;
use crate::job::Section;
use crate::models::common::{Finding, Fitting, Refine, Refined, Stages, Term, about};

/// The volume's depth over the sample's thickness.
const ROOM: f64 = 1.3;

/// Fewer views, or a thinner volume, are fitted by any axis and within any bounds.
const FEWEST: usize = 8;

impl Tomography {
    pub(super) fn fit_bench(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        let mut keys = self.with_what_was_read();
        let mut fitting = Fitting::new(&self.refine, trials);
        self.views.findings.iter().for_each(|finding| fitting.found(finding.clone()));
        if let Some(projections) = self.projections.as_ref().filter(|_| self.refine != Refine::NONE) {
            self.fit_levels(keys.data.get_or_insert_default(), &mut fitting);
            self.fit_sample(&mut keys, projections, &mut fitting)?;
        }
        Ok(fitting.finish(|| keys.write(), warnings))
    }

    /// Each step goes on from what the ones before it have found.
    fn fit_sample(&self, keys: &mut Keys, projections: &Projections, fitting: &mut Fitting) -> Result<()> {
        let sample = keys.sample.get_or_insert_default();
        let mut views = self.views.clone();
        let has_trials = views.volume().lengths().into_iter().chain([views.count()]).all(|length| length >= FEWEST);
        if fitting.tries(Term::Axis, has_trials && views.rotations.is_some())
            && let Some((axis, finding)) = axis::better_axis(&views, projections, fitting.trials)?
        {
            views = Views { axis, ..views };
            sample.axis = Some(axis::as_key(axis));
            fitting.found(finding);
        }

        let track = Track::of(&views, projections);
        let may_shift = sample.rotations.is_some() && sample.shifts.is_none() && track.is_some();
        let shifts = fitting.tries(Term::Shifts, may_shift).then(|| track.as_ref()?.shifts()).flatten();
        if let Some((shifts, finding)) = &shifts {
            // The solver's x is the user's y.
            let shifts: Vec<[f64; 2]> = shifts.iter().map(|&[y, x]| [x, y].map(|by| to_decimals(by, 2))).collect();
            sample.shifts = Some(written_out(&shifts));
            fitting.found(Finding::Words(finding.clone()));
        }
        if fitting.tries(Term::Depth, self.most_slices > views.slices) {
            self.fit_depth(sample, projections, track.map_or(0.0, |track| track.depth()), fitting);
            views.slices = sample.slices.unwrap_or(views.slices);
        }

        let mut stages = keys.stages.each()?;
        let is_bound_a_guess = is_recipe(&stages) && stages.iter().all(|stage| stage.prior.bounds.is_none());
        if fitting.tries(Term::Bounds, has_trials && is_bound_a_guess && projections.only_delay()) {
            let shifts = shifts.as_ref().map(|(shifts, _)| &shifts[..]);
            match hollow::tried(&views, projections, shifts, fitting.trials)? {
                Hollow::Nothing => {}
                Hollow::Faint(finding) => fitting.found(finding),
                Hollow::Deep(finding) => {
                    stages.iter_mut().for_each(|stage| stage.prior.bounds = Some(hollow::UNBOUNDED));
                    keys.stages = Stages::of(stages.into_iter().map(|stage| (stage, Vec::new())));
                    fitting.found(finding);
                }
            }
        }
        Ok(())
    }

    /// The stated keys, with the carrier and the tilts that holograms showed.
    fn with_what_was_read(&self) -> Keys {
        let mut keys = self.stated.clone();
        let read = self.views.keys.optics.clone().unwrap_or_default();
        let optics = keys.optics.get_or_insert_default();
        optics.band = read.band;
        optics.tilts = read.tilts;
        keys
    }

    fn fit_levels(&self, data: &mut FieldKeys, fitting: &mut Fitting) {
        let Levels { gains, phases } = Levels::of(&self.views);
        if fitting.tries(Term::Gain, data.gain.is_none())
            && let Some(gains) = gains
        {
            let [low, high] = [f64::min, f64::max].map(|pick| gains.iter().copied().reduce(pick).unwrap_or(1.0));
            fitting.found(Finding::Words(format!("the views' clear amplitude is from {low:.3} to {high:.3}, not 1")));
            data.gain = Some(gains);
        }
        if fitting.tries(Term::Phase, data.phase.is_none())
            && let Some(phases) = phases
        {
            fitting.found(Finding::Words(format!(
                "the views' clear phase is off by {:.2} rad rms",
                rms(phases.iter().copied())
            )));
            data.phase = Some(phases);
        }
    }

    /// A sample is taken to be as thick as it is wide. Its middle lies `depth` pixels from the volume's.
    fn fit_depth(&self, sample: &mut SampleKeys, projections: &Projections, depth: f64, fitting: &mut Fitting) {
        let views = &self.views;
        let needed = (ROOM * track::width(projections) + 2.0 * depth.abs()) * views.instrument.pixel;
        let slices = ((needed / views.slice / 2.0).ceil() as usize * 2).min(self.most_slices);
        if slices > views.slices {
            sample.slices = Some(slices);
            fitting.found(Finding::Words(format!(
                "the sample needs a volume {} deep, in {slices} slices",
                about(slices as f64 * views.slice)
            )));
        }
    }
}
