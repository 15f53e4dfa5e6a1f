//! `solver.refine`, and the part of fitting the bench that needs no solve.

use std::ops::Range;

use toml::{Table, Value};

use crate::base::units::show_length;
use crate::base::{Rect, Result, Warnings, refuse};
use crate::data::Frames;
use crate::data::survey::{Clear, SHOTS, Shot, bad_pixels, beam_of, exposures, is_dirty_beam, pattern_of};
use crate::engine::{Backend, unique};
use crate::imaging::profile::Sample;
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
    /// What changed, in the user's units.
    pub findings: Vec<String>,
}

impl Refined {
    /// None if nothing was found.
    pub fn of(findings: Vec<String>, table: impl FnOnce() -> Table) -> Option<Self> {
        (!findings.is_empty()).then(|| Self { table: table(), findings })
    }
}

/// One fit of the bench: what is asked for, and what has been found so far.
pub struct Fitting<'a> {
    refine: &'a Refine,
    pub host: &'a Backend,
    /// The terms that this bench allowed a look at.
    tried: Vec<Term>,
    findings: Vec<String>,
    /// A finding that a second look may replace.
    bad_pixels: Option<String>,
}

/// A share as a percentage, with a decimal where it is small.
pub fn percent(share: f64) -> String {
    format!("{:.*}%", usize::from(share.abs() < 0.1), 100.0 * share)
}

/// To three digits.
pub fn about(metres: f64) -> String {
    show_length(super::rounded(metres))
}

fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

impl<'a> Fitting<'a> {
    pub fn of(refine: &'a Refine, host: &'a Backend) -> Self {
        Self { refine, host, tried: Vec::new(), findings: Vec::new(), bad_pixels: None }
    }

    /// None if nothing is asked for.
    pub fn new(refine: &'a Refine, host: &'a Backend) -> Option<Self> {
        (*refine != Refine::NONE).then(|| Self::of(refine, host))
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

    pub fn found(&mut self, finding: String) {
        self.findings.push(finding);
    }

    /// Takes back these findings, counted as by [`Self::findings`].
    pub fn forget(&mut self, findings: Range<usize>) {
        self.findings.drain(findings);
    }

    /// None if nothing changed.
    pub fn finish(self, table: impl FnOnce() -> Table, warnings: &Warnings) -> Option<Refined> {
        for (name, _) in TERMS.0.iter().filter(|(_, term)| self.insists_on(*term) && !self.tried.contains(term)) {
            warnings
                .idle(&format!("solver.refine's {name:?}"), "this job states that itself, or its data cannot show it");
        }
        Refined::of(self.findings.into_iter().chain(self.bad_pixels).collect(), table)
    }

    /// Fits the sensor's pattern, a dirty beam, bad pixels and the exposures. A dirty beam is looked for only if
    /// `is_plain_video`: a moving sample with no mask and one distance.
    pub fn camera(&mut self, frames: &mut Frames, path: &Path, is_plain_video: bool, clear: Clear) -> Result<()> {
        let whole = Rect::whole(frames.sensor());
        let stated = frames.stated().camera.clone();
        let as_stated = frames.clone();

        let mut shots = Shot::sample(frames, SHOTS, whole, clear)?;
        let may_have_a_pattern = stated.pattern.is_none() && !frames.has_background();
        let pattern =
            self.tries(Term::Pattern, may_have_a_pattern).then(|| pattern_of(&shots, &frames.selection)).flatten();
        if let Some(pattern) = &pattern {
            frames.restate(|camera| camera.pattern = Some(pattern.clone()))?;
            shots = Shot::sample(frames, SHOTS, whole, clear)?;
        }

        if self.tries(Term::Background, is_plain_video && frames.may_take_a_background()) && is_dirty_beam(frames)? {
            // That takes out the pattern too.
            *frames = as_stated.over_its_still_part()?;
            shots = Shot::sample(frames, SHOTS, whole, clear)?;
            self.found(
                "what stands still in the video is taken for the beam, so only what moves is shown; data.background = \"none\" keeps it"
                    .into(),
            );
        } else if let Some(pattern) = pattern {
            let size = percent(pattern.unevenness() - 1.0);
            self.found(format!("neighbouring pixels of the sensor differ in gain by {size}, in a 2 × 2 pattern"));
        }

        if self.tries(Term::Pixels, stated.bad_pixels.is_none()) {
            self.pixels(frames, &shots)?;
        }
        if self.tries(Term::Exposure, stated.exposure.is_none() && frames.count() > 1) {
            self.exposures(frames, &path.instrument.wavelengths, clear)?;
        }
        Ok(())
    }

    fn pixels(&mut self, frames: &mut Frames, shots: &[Shot]) -> Result<()> {
        let bad = bad_pixels(shots, &frames.selection);
        self.bad_pixels = bad.as_ref().map(|bad| match bad[..] {
            [only] => format!("the pixel at [{}, {}] is hot or dead, and is ignored", only.x, only.y),
            _ => format!("{} pixels are hot or dead, and are ignored", bad.len()),
        });
        frames.restate(|camera| camera.bad_pixels = bad)
    }

    /// Looks for bad pixels afresh, once `clear` is known better. `stated` are the frames as the job has them.
    pub fn pixels_again(&mut self, frames: &mut Frames, stated: &Frames, clear: Clear) -> Result<()> {
        if !self.tries(Term::Pixels, stated.stated().camera.bad_pixels.is_none()) {
            return Ok(());
        }
        frames.restate(|camera| camera.bad_pixels = None)?;
        let shots = Shot::sample(frames, SHOTS, Rect::whole(frames.sensor()), clear)?;
        self.pixels(frames, &shots)
    }

    pub fn findings(&self) -> usize {
        self.findings.len()
    }

    fn exposures(&mut self, frames: &mut Frames, colours: &[f64], clear: Clear) -> Result<()> {
        let mut all = vec![1.0; colours.len()];
        for colour in unique(colours) {
            let own: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
            for (&k, exposure) in own.iter().zip(exposures(frames, &own, clear)?.unwrap_or_default()) {
                all[k] = exposure;
            }
        }
        let (low, high) = extremes(all.iter().copied());
        if low < high {
            self.found(format!("the exposure varies from {low:.2} to {high:.2} of the usual one"));
            frames.restate(|camera| camera.exposure = Some(all))?;
        }
        Ok(())
    }

    /// Whether the beam's profile is to be fitted. A background has it already, and frames that are taken as they are
    /// stored keep it.
    pub fn tries_the_beam(&mut self, frames: &Frames) -> bool {
        let is_scaled = frames.needs_level || frames.stated().camera.level.is_some() || self.insists_on(Term::Beam);
        self.tries(Term::Beam, frames.stated().camera.beam.is_none() && !frames.has_background() && is_scaled)
    }

    /// Fits it to logarithms of the brightness.
    pub fn beam(&mut self, frames: &mut Frames, samples: &[Sample]) -> Result<()> {
        let Some(beam) = beam_of(samples) else { return Ok(()) };
        let (low, high) = extremes(samples.iter().map(|sample| beam.at(sample.at)));
        self.found(format!("the light falls off across the frame, to {} of its peak", percent((low - high).exp())));
        frames.restate(|camera| camera.beam = Some(beam))
    }
}
