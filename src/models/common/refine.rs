//! `solver.refine`, and the part of fitting the bench that needs no solve.

use std::ops::Range;

use toml::{Table, Value};

use super::Finding;
use crate::base::{Rect, Result, Warnings, refuse};
use crate::data::Frames;
use crate::data::survey::{
    Clear, SHOTS, Shot, bad_pixels, beam_of, block_samples, change_of_the_beam, exposures, pattern_of,
};
use crate::engine::unique;
use crate::evidence::focus::{Located, is_under_dirt, within_a_factor};
use crate::evidence::{Track, Trials, tuning};
use crate::imaging::profile::{Profile, Sample};
use crate::imaging::statistics::rms;
use crate::job::{Form, Words};
use crate::optics::Path;

/// Something that can be fitted beside the sample.
#[derive(Clone, Copy, PartialEq)]
pub enum Term {
    Exposure,
    Black,
    Beam,
    Distance,
    Mask,
    Shifts,
    Blur,
    Pixels,
    Pattern,
    Level,
    Background,
    Gain,
    Phase,
    Depth,
    Gaps,
    Axis,
    Bounds,
}

const TERMS: Words<Term> = Words(&[
    ("exposure", Term::Exposure),
    ("black", Term::Black),
    ("beam", Term::Beam),
    ("distance", Term::Distance),
    ("mask", Term::Mask),
    ("shifts", Term::Shifts),
    ("blur", Term::Blur),
    ("pixels", Term::Pixels),
    ("pattern", Term::Pattern),
    ("level", Term::Level),
    ("background", Term::Background),
    ("gain", Term::Gain),
    ("phase", Term::Phase),
    ("depth", Term::Depth),
    ("gaps", Term::Gaps),
    ("axis", Term::Axis),
    ("bounds", Term::Bounds),
]);

#[derive(Clone, PartialEq)]
pub enum Refine {
    Auto,
    /// `"none"` is the empty list.
    Only(Vec<Term>),
}

pub struct RefineForm;

impl Form<Refine> for RefineForm {
    fn parse(&self, value: &Value) -> Result<Refine> {
        match value {
            Value::String(word) if word == "auto" => Ok(Refine::Auto),
            Value::String(word) if word == "none" => Ok(Refine::NONE),
            Value::Array(names) => names.iter().map(|name| TERMS.parse(name)).collect::<Result<_>>().map(Refine::Only),
            _ => refuse!("{value} is not \"auto\", \"none\" or a list such as [\"exposure\", \"distance\"]"),
        }
    }

    fn write(&self, refine: &Refine) -> Value {
        match refine {
            Refine::Auto => "auto".into(),
            Refine::Only(terms) if terms.is_empty() => "none".into(),
            Refine::Only(terms) => Value::Array(terms.iter().map(|term| TERMS.write(term)).collect()),
        }
    }
}

impl Refine {
    pub const NONE: Self = Self::Only(Vec::new());

    pub fn has(&self, term: Term) -> bool {
        !matches!(self, Self::Only(terms) if !terms.contains(&term))
    }

    /// From what each stage states, and whether any names its algorithm.
    pub fn resolve<'a>(stated: impl IntoIterator<Item = &'a Option<Self>>, is_recipe: bool) -> Self {
        stated.into_iter().find_map(Clone::clone).unwrap_or(if is_recipe { Self::Auto } else { Self::NONE })
    }
}

/// A job with what was fitted stated in it.
pub struct Refined {
    /// The model's own keys.
    pub table: Table,
    pub findings: Vec<Finding>,
}

impl Refined {
    /// None if nothing was found.
    pub fn of(findings: Vec<Finding>, table: impl FnOnce() -> Table) -> Option<Self> {
        (!findings.is_empty()).then(|| Self { table: table(), findings })
    }
}

/// One fit of the bench: what is asked for, and what has been found so far.
#[derive(Clone)]
pub struct Fitting<'a> {
    refine: &'a Refine,
    pub trials: &'a Trials<'a>,
    /// The terms that this bench allowed a look at.
    tried: Vec<Term>,
    findings: Vec<Finding>,
}

fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

impl<'a> Fitting<'a> {
    pub fn new(refine: &'a Refine, trials: &'a Trials<'a>) -> Self {
        Self { refine, trials, tried: Vec::new(), findings: Vec::new() }
    }

    pub fn is_asked(&self) -> bool {
        *self.refine != Refine::NONE
    }

    /// Whether the job lists this term by name.
    pub fn insists_on(&self, term: Term) -> bool {
        matches!(self.refine, Refine::Only(terms) if terms.contains(&term))
    }

    /// Whether to fit a term, which this bench `allows` or not.
    pub fn tries(&mut self, term: Term, allows: bool) -> bool {
        self.tried.extend(allows.then_some(term));
        allows && self.refine.has(term)
    }

    pub fn found(&mut self, finding: Finding) {
        self.findings.push(finding);
    }

    /// Reports a distance that the job left to be found.
    pub fn located(&mut self, located: Option<Located>) {
        self.findings
            .extend(located.map(|Located { distance, side_is_assumed }| Finding::Focus { distance, side_is_assumed }));
    }

    /// None if nothing changed.
    pub fn finish(self, table: impl FnOnce() -> Table, warnings: &Warnings) -> Option<Refined> {
        for (name, _) in TERMS.0.iter().filter(|(_, term)| self.insists_on(*term) && !self.tried.contains(term)) {
            warnings
                .idle(&format!("solver.refine's {name:?}"), "this job states that itself, or its data cannot show it");
        }
        Refined::of(self.findings, table)
    }

    /// With the keys of a model whose bench has been followed into a later batch.
    pub fn followed(self, table: Table) -> Refined {
        Refined { table, findings: self.findings }
    }

    /// Fits the sensor's pattern, a dirty beam, bad pixels and the exposures. A dirty beam is looked for only if
    /// `is_plain_video`: a moving sample with no mask and one distance.
    pub fn camera(&mut self, frames: &mut Frames, path: &Path, is_plain_video: bool, clear: Clear) -> Result<()> {
        let stated = frames.stated().camera.clone();
        let as_stated = frames.clone();

        let mut shots = self.shots(frames, clear)?;
        let may_have_a_pattern = stated.pattern.is_none() && !frames.has_background();
        let pattern =
            self.tries(Term::Pattern, may_have_a_pattern).then(|| pattern_of(&shots, &frames.selection)).flatten();
        if let Some(pattern) = &pattern {
            frames.restate(|camera| camera.pattern = Some(pattern.clone()))?;
            shots = self.shots(frames, clear)?;
        }

        let near_its_plane = within_a_factor(path.lengths()[0], 1.0 + tuning::focus::SLIP);
        if self.tries(Term::Background, is_plain_video && frames.may_take_a_background())
            && is_under_dirt(frames, &path.instrument, near_its_plane, self.trials)?
        {
            // That takes out the pattern too.
            *frames = as_stated.over_its_still_part()?;
            shots = self.shots(frames, clear)?;
            self.found(Finding::StillPart);
        } else if let Some(pattern) = pattern {
            self.found(Finding::Pattern(pattern.unevenness()));
        }

        if self.tries(Term::Pixels, stated.bad_pixels.is_none()) {
            self.pixels(frames, &shots)?;
        }
        if self.tries(Term::Exposure, stated.exposure.is_none() && frames.count() > 1) {
            self.exposures(frames, &path.instrument.wavelengths, clear)?;
        }
        Ok(())
    }

    fn shots(&self, frames: &Frames, clear: Clear) -> Result<Vec<Shot>> {
        self.trials.host.install(|| Shot::sample(frames, SHOTS, Rect::whole(frames.sensor()), clear))
    }

    fn pixels(&mut self, frames: &mut Frames, shots: &[Shot]) -> Result<()> {
        let bad = bad_pixels(shots, &frames.selection);
        self.findings.retain(|finding| !matches!(finding, Finding::BadPixels(_)));
        self.findings.extend(bad.clone().map(Finding::BadPixels));
        frames.restate(|camera| camera.bad_pixels = bad)
    }

    /// Looks for bad pixels afresh, once `clear` is known better. `stated` are the frames as the job has them.
    pub fn pixels_again(&mut self, frames: &mut Frames, stated: &Frames, clear: Clear) -> Result<()> {
        if !self.tries(Term::Pixels, stated.stated().camera.bad_pixels.is_none()) {
            return Ok(());
        }
        frames.restate(|camera| camera.bad_pixels = None)?;
        let shots = self.shots(frames, clear)?;
        self.pixels(frames, &shots)
    }

    pub fn findings(&self) -> usize {
        self.findings.len()
    }

    fn exposures(&mut self, frames: &mut Frames, colours: &[f64], clear: Clear) -> Result<()> {
        let mut all = vec![1.0; colours.len()];
        for colour in unique(colours) {
            let own: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
            for (&k, exposure) in
                own.iter().zip(self.trials.host.install(|| exposures(frames, &own, clear))?.unwrap_or_default())
            {
                all[k] = exposure;
            }
        }
        if self.finds_exposures(&all) {
            frames.restate(|camera| camera.exposure = Some(all))?;
        }
        Ok(())
    }

    /// Whether these exposures differ, which is then reported.
    pub fn finds_exposures(&mut self, all: &[f64]) -> bool {
        let (low, high) = extremes(all.iter().copied());
        let is_slow = rms(all.array_windows().map(|[a, b]| a - b)) < rms(all.iter().map(|own| own - 1.0));
        self.findings.extend((low < high).then_some(Finding::Exposure { low, high, is_slow }));
        low < high
    }

    /// Whether the beam's profile is to be fitted. A background has it already, and frames that are taken as they are
    /// stored keep it.
    pub fn tries_the_beam(&mut self, frames: &Frames) -> bool {
        let is_scaled = frames.needs_level || frames.stated().camera.level.is_some() || self.insists_on(Term::Beam);
        self.tries(Term::Beam, frames.stated().camera.beam.is_none() && !frames.has_background() && is_scaled)
    }

    /// Fits it to the frames, or follows it where a background has it at one moment.
    pub fn beam_from_frames(&mut self, frames: &mut Frames, clear: Clear) -> Result<()> {
        if self.tries_the_beam(frames) {
            let samples = block_samples(&self.shots(frames, clear)?, &frames.selection);
            self.beam(frames, &samples, clear)?;
        } else if self.tries(Term::Beam, frames.has_background() && frames.stated().camera.beam.is_none()) {
            self.follow_the_beam(frames, 0, clear)?;
        }
        Ok(())
    }

    /// Fits it to logarithms of the brightness, and returns whether there is one.
    pub fn beam(&mut self, frames: &mut Frames, samples: &[Sample], clear: Clear) -> Result<bool> {
        let Some(beam) = beam_of(samples) else { return Ok(false) };
        let (low, high) = extremes(samples.iter().map(|sample| beam.at(sample.at)));
        self.found(Finding::Beam((low - high).exp()));
        frames.restate(|camera| camera.beam = Some(vec![beam]))?;
        self.follow_the_beam(frames, 0, clear).map(|()| true)
    }

    /// Follows a beam that was fitted, or that a background has, into the `new` measurements.
    pub fn beam_onwards(
        &mut self,
        frames: &mut Frames,
        stated: &Frames,
        new: &Range<usize>,
        clear: Clear,
    ) -> Result<()> {
        let is_known = frames.stated().camera.beam.is_some() || frames.has_background();
        if self.tries(Term::Beam, is_known && stated.stated().camera.beam.is_none()) {
            self.follow_the_beam(frames, new.start, clear)?;
        }
        Ok(())
    }

    /// A beam that wanders tilts the logarithm of the light, against the middle of the recording. The measurements before
    /// the `first` stay as they are.
    fn follow_the_beam(&mut self, frames: &mut Frames, first: usize, clear: Clear) -> Result<()> {
        let (count, whole) = (frames.count(), Rect::whole(frames.sensor()));
        if count == 1 || frames.selection.lead.is_some() {
            return Ok(());
        }
        let known = first.checked_sub(1).unwrap_or(frames.selection.surveyed() / 2);
        let middle = Shot::at(frames, frames.selection.surveyed() / 2, whole, clear)?;
        let better = |k: usize, expected: &[f64]| {
            let shots = [&Shot::at(frames, k, whole, clear)?, &middle];
            Ok(change_of_the_beam(shots, &Profile(expected.into()), &frames.selection).map(|change| change.0))
        };
        let track = Track::follow(first.min(known)..count, (known, vec![0.0; 3]), better)?;
        if track.span() == 0.0 {
            return Ok(());
        }
        let stated = frames.stated().camera.beam.clone().unwrap_or(vec![Profile(vec![0.0; 3])]);
        let mut beams = frames.selection.spread(&stated)?;
        for (k, beam) in beams.iter_mut().enumerate().skip(first) {
            beam.0.iter_mut().zip(track.at(k)).for_each(|(term, change)| *term += change);
            *beam = beam.clone().rounded();
        }
        self.found(Finding::BeamDrift(track.span().exp_m1()));
        frames.restate(|camera| camera.beam = Some(beams))
    }
}
