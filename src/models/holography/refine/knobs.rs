//! The numbers of the bench that a solve can fit.

use std::ops::Range;

use crate::optics::{Path, StepKind};

/// The intensity is `gain · blur(|A x|²) + black`, on the scale of the frames as they are normalised.
#[derive(Clone)]
pub struct Bench {
    pub path: Path,
    pub gain: f64,
    pub black: f64,
}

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

    /// The table of the path that it changes.
    pub fn table(self, path: &Path) -> Option<usize> {
        match self {
            Self::Gain | Self::Black => None,
            Self::Blur => Some(path.steps.len()),
            Self::Mask { step, .. } | Self::Distance { step } | Self::Height { step } | Self::Shift { step, .. } => {
                Some(step)
            }
        }
    }

    /// Changes its number; of a knob that has several, those of these measurements.
    pub fn turn(self, bench: &mut Bench, measurements: Range<usize>, by: f64) {
        let depth = depth(&bench.path);
        match self {
            Self::Gain => bench.gain *= by.exp(),
            Self::Black => bench.black = (bench.black + by).clamp(0.0, 0.9),
            Self::Blur => bench.path.blur = (bench.path.blur.powi(2) + by).clamp(0.0, 16.0).sqrt(),
            Self::Mask { step, axis } => bench.path.steps[step].offset[axis] += by,
            Self::Distance { step } | Self::Height { step } => {
                let StepKind::Propagate(distances) = &mut bench.path.steps[step].kind else { return };
                let own = if self.is_per_measurement() { measurements } else { 0..distances.len() };
                for distance in &mut distances[own] {
                    *distance += by * depth;
                }
            }
            Self::Shift { step, axis } => {
                let StepKind::Shift(shifts) = &mut bench.path.steps[step].kind else { return };
                for shift in &mut shifts[measurements] {
                    shift[axis] += by;
                }
            }
        }
    }
}
