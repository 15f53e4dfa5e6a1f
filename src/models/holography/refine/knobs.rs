//! The numbers of the bench that a solve can fit.

use std::ops::Range;

use super::super::Holography;
use crate::data::Values;
use crate::evidence::{Candidate, tuning};
use crate::imaging::statistics::rms;
use crate::models::common::{Fitting, Term};
use crate::optics::{Path, StepKind};

/// With fewer measurements for each frame of the sample, any heights fit.
const FEWEST_HEIGHTS: usize = 3;
/// A video of fewer frames does not show the stage's errors.
const FEWEST_FRAMES: usize = 8;

/// One kind of number, in a unit of which a twentieth is a small change. Axis 0 is x.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Knob {
    Gain,
    Black,
    /// The blur's variance.
    Blur,
    Mask {
        step: usize,
        axis: usize,
    },
    Distance {
        step: usize,
    },
    /// These two have a number for each measurement.
    Height {
        step: usize,
    },
    Shift {
        step: usize,
        axis: usize,
    },
}

/// The unit of a distance, over which light at the Nyquist angle spreads by two pixels.
pub fn depth(path: &Path) -> f64 {
    4.0 * path.instrument.pixel.powi(2) * path.instrument.medium_index / path.instrument.wavelengths[0]
}

impl Knob {
    pub fn is_per_measurement(self) -> bool {
        matches!(self, Self::Height { .. } | Self::Shift { .. })
    }

    /// The step of the path that it changes.
    pub fn step(self) -> Option<usize> {
        match self {
            Self::Gain | Self::Black | Self::Blur => None,
            Self::Mask { step, .. } | Self::Distance { step } | Self::Height { step } | Self::Shift { step, .. } => {
                Some(step)
            }
        }
    }

    /// Changes its number; of a knob that has several, those of these measurements.
    pub fn turn(self, bench: &mut Candidate, measurements: Range<usize>, by: f64) {
        let (depth, path) = (depth(&bench.path), &mut bench.path);
        let own = if self.is_per_measurement() { measurements } else { 0..path.selection.count() };
        match (self, self.step().map(|step| &mut path.steps[step])) {
            (Self::Gain, _) => bench.gain *= by.exp(),
            (Self::Black, _) => bench.black = (bench.black + by).clamp(0.0, 0.9),
            (Self::Mask { axis, .. }, Some(step)) => step.offsets.iter_mut().for_each(|offset| offset[axis] += by),
            (_, Some(step)) => match (&mut step.kind, self) {
                (StepKind::Shift(shifts), Self::Shift { axis, .. }) => {
                    shifts[own].iter_mut().for_each(|shift| shift[axis] += by)
                }
                (StepKind::Propagate(distances), _) => {
                    distances[own].iter_mut().for_each(|distance| *distance += by * depth)
                }
                _ => {}
            },
            (_, None) => path.blur = (path.blur.powi(2) + by).clamp(0.0, 16.0).sqrt(),
        }
    }

    /// How far it has been turned in each measurement, in its unit. A shift counts along both axes.
    pub fn turns(self, from: &Candidate, to: &Candidate) -> Vec<f64> {
        let count = from.path.selection.count();
        match (self, self.step().map(|step| (&from.path.steps[step].kind, &to.path.steps[step].kind))) {
            (_, Some((StepKind::Shift(a), StepKind::Shift(b)))) => {
                a.iter().zip(b).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).collect()
            }
            (_, Some((StepKind::Propagate(a), StepKind::Propagate(b)))) => {
                a.iter().zip(b).map(|(a, b)| (b - a) / depth(&from.path)).collect()
            }
            // A tenth of the light counts as one unit.
            (Self::Black, _) => vec![10.0 * (to.black - from.black); count],
            (Self::Blur, _) => vec![to.path.blur.powi(2) - from.path.blur.powi(2); count],
            _ => vec![0.0; count],
        }
    }

    /// Whether it has been turned by enough to be worth a comparison.
    pub fn matters(self, from: &Candidate, to: &Candidate, measurements: Range<usize>) -> bool {
        rms(self.turns(from, to).drain(measurements)) > tuning::bench::MATTERS
    }

    /// `fitted`, with this knob as it is `stated`.
    pub fn undone(self, fitted: &Candidate, stated: &Candidate) -> Candidate {
        let mut undone = fitted.clone();
        match self.step() {
            Some(step) => undone.path.steps[step] = stated.path.steps[step].clone(),
            None if self == Self::Blur => undone.path.blur = stated.path.blur,
            None => (undone.gain, undone.black) = (stated.gain, stated.black),
        }
        undone
    }
}

impl Holography {
    /// A background puts the stated path's own speckle into the data.
    pub(super) fn shows_the_mask(&self) -> bool {
        self.path.has_masks() && !self.frames.has_background()
    }

    /// With a first step that shifts by nothing, where the sample may drift between heights though no shifts are stated.
    pub(super) fn with_drift(&self) -> Self {
        let may_drift =
            !self.path.has_shifts() && self.path.has_heights() && self.frames.count() > self.layout.sample_frames();
        Self { path: if may_drift { self.path.clone().with_a_shift_step() } else { self.path.clone() }, ..self.clone() }
    }

    /// What this bench's data can show, of what is asked for. The mask's place is found apart.
    pub(super) fn knobs(&self, fitting: &mut Fitting) -> Vec<Knob> {
        let (path, count) = (&self.path, self.frames.count());
        let is_redundant = count > self.layout.sample_frames();
        let shows_heights = is_redundant && (path.has_masks() || count >= FEWEST_HEIGHTS * self.layout.sample_frames());
        // A live run's table is yet to grow.
        let shows_shifts = (is_redundant || count >= FEWEST_FRAMES) && self.frames.selection.lead.is_none();
        let first_shift = path.steps.iter().position(|step| matches!(step.kind, StepKind::Shift(_)));

        let mut knobs = Vec::new();
        for (step, kind) in path.steps.iter().map(|step| &step.kind).enumerate() {
            match kind {
                StepKind::Propagate(distances) if path.instrument.source.is_none() => {
                    if fitting.tries(Term::Distance, self.shows_the_mask() && path.first_mask() < Some(step)) {
                        knobs.push(Knob::Distance { step });
                    }
                    if fitting.tries(Term::Distance, shows_heights && distances.iter().any(|own| *own != distances[0]))
                    {
                        knobs.push(Knob::Height { step });
                    }
                }
                StepKind::Shift(_) if Some(step) == first_shift && fitting.tries(Term::Shifts, shows_shifts) => {
                    knobs.extend([0, 1].map(|axis| Knob::Shift { step, axis }));
                }
                _ => {}
            }
        }
        let shows_blur = self.shows_the_mask() || (is_redundant && !path.has_masks()) || fitting.insists_on(Term::Blur);
        let may_have_blur = self.stated.optics.as_ref().is_none_or(|optics| optics.path.blur.is_none());
        if fitting.tries(Term::Blur, may_have_blur && shows_blur) {
            knobs.push(Knob::Blur);
        }
        // Without a mask, a black level and the sample's contrast give nearly the same frames.
        let may_have_black = self.frames.stated().dark.is_none()
            && self.frames.values == Values::Intensity
            && !self.frames.has_background();
        if fitting.tries(Term::Black, may_have_black && (self.shows_the_mask() || fitting.insists_on(Term::Black))) {
            knobs.extend([Knob::Black, Knob::Gain]);
        }
        knobs
    }
}
