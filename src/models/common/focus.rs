//! The distance of a path with no mask: corrected where it has slipped or drifts, and blamed where it is far off.

use std::ops::Range;

use super::{Finding, Fit, Fitting, Term, Verdict, about};
use crate::base::{Result, Warnings};
use crate::data::Frames;
use crate::evidence::focus::{Planes, Signed, within_a_factor};
use crate::evidence::thin::Sign;
use crate::evidence::{Gain, Track, Trials, tuning};
use crate::optics::Path;
use crate::optics::focus::{Sharpest, sharpest};

/// The largest side that sharpness looks at, the least that shows a focus, and the most heights that are solved.
const SIDE: usize = 512;
const LEAST_SIDE: usize = 48;
const HEIGHTS: usize = 6;

/// Frames and a path with no mask. `owners` has the sample frame of each measurement.
pub struct InLine<'a> {
    pub frames: &'a Frames,
    pub path: &'a Path,
    pub owners: &'a [usize],
}

impl InLine<'_> {
    fn middle(&self) -> usize {
        self.frames.selection.surveyed() / 2
    }

    /// A point source magnifies each distance differently, and a live run's frames are yet to come.
    fn may_drift(&self) -> bool {
        let Self { frames, path, owners } = self;
        owners.last() > owners.first() && path.instrument.source.is_none() && frames.selection.lead.is_none()
    }

    /// Those that see the same sample frame as measurement `k`.
    fn measurements_with(&self, k: usize) -> Range<usize> {
        let start = self.owners.partition_point(|&owner| owner < self.owners[k]);
        let end = self.owners.partition_point(|&owner| owner <= self.owners[k]);
        let first = start + (end - start).saturating_sub(HEIGHTS) / 2;
        first..end.min(first + HEIGHTS)
    }

    fn planes<'t>(&self, k: usize, trials: &'t Trials<'t>) -> Result<Option<Planes<'t>>> {
        let sensor = self.frames.sensor();
        if self.path.has_masks() || sensor.h.min(sensor.w) < LEAST_SIDE {
            return Ok(None);
        }
        Planes::new(self.frames, self.path, self.measurements_with(k), trials)
    }

    pub fn sign(&self, usual: Sign, lean: Option<Sign>, trials: &Trials) -> Result<Signed> {
        self.planes(self.middle(), trials)?.map_or(Ok(Signed::Unsuited), |mut planes| planes.sign(usual, lean))
    }

    /// The sharpest plane within `range` in measurement `k`, unless one that is sharp lies `near` its stated distance.
    fn other_sharp_plane(&self, k: usize, range: [f64; 2], near: f64, trials: &Trials) -> Result<Option<Sharpest>> {
        let instrument = self.path.instrument.behind(0.0);
        let found = sharpest(self.frames, &[k], &instrument, Some(range), SIDE, &trials.host, &Warnings::default())?;
        let is_stated = |plane: &f64| (plane - self.path.lengths()[k]).abs() < near;
        let is_other = !found.others.iter().chain([&found.distance]).any(is_stated);
        Ok(is_other.then_some(found))
    }

    /// How much further than `expected` the cheapest plane of measurement `k` lies, and what it gains. It is looked for
    /// within this `share` of the distance, or within a stack through focus. One that lies further off may be meant, as
    /// for one layer of a deep sample.
    fn slip(&self, k: usize, expected: f64, share: f64, trials: &Trials) -> Result<Option<(f64, Gain)>> {
        let mut path = self.path.clone();
        self.path.last_propagation().into_iter().for_each(|step| path.lengthen(step, expected));
        let Some(mut planes) = InLine { path: &path, ..*self }.planes(k, trials)? else { return Ok(None) };
        let lengths = &path.lengths()[self.measurements_with(k)];
        let stack = lengths.iter().fold(0.0, |reach: f64, length| reach.max((length - planes.distance).abs()));
        let reach = (share * planes.distance.abs()).max(if path.instrument.is_microscope() { stack } else { 0.0 });
        let (by, gain) = planes.search(&[], [-reach - planes.step, reach + planes.step])?;
        Ok((by.abs() < reach).then_some((by, gain)))
    }

    /// The focus through the recording, from measurement `first` on, where measurement `known` has this `slip`. Whatever
    /// bias the sample gives the cost is the same at all times, so a small gain will do.
    fn drift(&self, first: usize, (known, slip): (usize, f64), trials: &Trials) -> Result<Track> {
        Track::follow(first..self.frames.count(), (known, vec![slip]), |k, expected| {
            let found = self.slip(k, expected[0], 2.0 * tuning::focus::SLIP, trials)?;
            Ok(found.filter(|(_, gain)| gain.wins(tuning::gain::UNBIASED)).map(|(by, _)| vec![expected[0] + by]))
        })
    }
}

impl Fitting<'_> {
    /// Returns the path in focus. One whose distance `is_found` has no slip.
    pub fn focus(&mut self, recording: InLine, is_found: bool, may_drift: bool) -> Result<Path> {
        let mut path = recording.path.clone();
        let may_drift = may_drift && recording.may_drift();
        let tries = self.tries(Term::Distance, !path.has_masks()) && (may_drift || !is_found);
        let Some(step) = path.last_propagation().filter(|_| tries) else { return Ok(path) };
        let Some((by, gain)) = recording.slip(recording.middle(), 0.0, tuning::focus::SLIP, self.trials)? else {
            return Ok(path);
        };
        let drift = may_drift.then(|| recording.drift(0, (recording.middle(), by), self.trials)).transpose()?;
        if let Some(track) = drift.filter(|track| track.span() > 0.0) {
            self.found(Finding::FocusDrift(track.span()));
            path.lengthen_each(step, |k| track.at(k)[0]);
        } else if !is_found && gain.wins(tuning::gain::COST) {
            let stated = path.lengths()[recording.middle()];
            self.found(Finding::Distance { step, found: stated + by, stated });
            path.lengthen(step, by);
        }
        Ok(path)
    }

    /// Returns the path with the focus followed into the `new` measurements. They are held against the first batch, so
    /// that a drift which is too slow to show in one batch adds up until it does.
    pub fn focus_onwards(&mut self, recording: InLine, new: &Range<usize>) -> Result<Path> {
        let mut path = recording.path.clone();
        let tries = self.tries(Term::Distance, !path.has_masks() && recording.may_drift());
        let Some(step) = path.last_propagation().filter(|_| tries) else { return Ok(path) };
        let Some((bias, _)) = recording.slip(recording.middle(), 0.0, tuning::focus::SLIP, self.trials)? else {
            return Ok(path);
        };
        let track = recording.drift(new.start - 1, (new.start - 1, bias), self.trials)?;
        if track.span() > 0.0 {
            self.found(Finding::FocusDrift(track.span()));
            path.lengthen_each(step, |k| track.at(k)[0] - bias);
        }
        Ok(path)
    }
}

impl Fit {
    /// Blames a distance that loses against another plane, or against its mirror image.
    pub(crate) fn check_focus(&mut self, recording: InLine, trials: &Trials) -> Result<()> {
        let own = recording.measurements_with(recording.middle());
        // Sharpness is paraxial, and so are the planes that it proposes. They are then a little biased.
        let mut paraxial = recording.path.clone();
        let is_wide = std::mem::take(&mut paraxial.instrument.is_wide_angle);
        let recording @ InLine { path, .. } = InLine { path: &paraxial, ..recording };
        let (Some(step), Some(mut planes)) = (path.last_propagation(), recording.planes(own.start, trials)?) else {
            return Ok(());
        };
        let stated = planes.distance;
        let has_two_sides = path.instrument.is_microscope() || path.lengths().iter().any(|&length| length < 0.0);
        let mut least = if is_wide { tuning::gain::MISTAKE } else { tuning::gain::COST };
        let (by, gain) = if stated.abs() < 4.0 * planes.step {
            let reach = path.lengths()[own].iter().fold(planes.step, |reach, length| reach.max(length.abs()));
            planes.search(&[], [-reach, reach])?
        } else {
            let range = within_a_factor(stated, 4.0);
            match recording.other_sharp_plane(own.start.midpoint(own.end), range, planes.step, trials)? {
                Some(sharp) => {
                    // Where no plane is clearly sharp, the cost only slopes.
                    least = if sharp.warning.is_some() { tuning::gain::MISTAKE } else { least };
                    planes.search_around(sharp.distance - stated, range.map(|end| end - stated))?
                }
                None => (0.0, Gain::NONE),
            }
        };
        if gain.wins(least) && planes.gain_for_the_phase(by)?.wins(tuning::gain::COST) {
            let cause = format!(
                "the sample is out of focus: the distance of optics.path.{step} is nearer to {}; `phasecube focus` measures it",
                about(stated + by)
            );
            self.blame(Verdict::of(gain), cause);
        } else if has_two_sides && planes.gain_of_the_mirror_image(0.0)?.wins(tuning::gain::COST) {
            let cause = format!(
                "the sample comes out less dense than its surroundings; unless it is, the stage ran in the opposite \
                 direction, so give the distances of optics.path.{step} the other sign"
            );
            self.blame(Verdict::Doubtful, cause);
        }
        Ok(())
    }
}
