//! The runs of a pass's steps that the CPU takes as one action.

use crate::base::Axis;
use crate::engine::lower::{LineStep, Pass, Ramp};
use crate::engine::{Point, View};

/// What follows a forward transform: a product with a table, perhaps a ramp, and the inverse transform.
pub struct Convolution<'a> {
    pub table: &'a View,
    pub conjugate: bool,
    pub ramp: Option<&'a Ramp>,
    pub after: &'a [LineStep],
}

impl<'a> Convolution<'a> {
    pub fn at(steps: &'a [LineStep]) -> Option<Self> {
        let (product, ramp, rest) = match steps {
            [LineStep::Ramp(ramp), product, rest @ ..] | [product, LineStep::Ramp(ramp), rest @ ..] => {
                (product, Some(ramp), rest)
            }
            [product, rest @ ..] => (product, None, rest),
            [] => return None,
        };
        match (product, rest) {
            (LineStep::Point(Point::Multiply { table, conjugate }), [LineStep::Fft { inverse: true }, after @ ..]) => {
                Some(Self { table, conjugate: *conjugate, ramp, after })
            }
            _ => None,
        }
    }
}

/// A sweep's first point, any padding, a transform and the cut to half the spectrum; or the same backwards at its end.
#[derive(Clone, Copy)]
pub struct RealEnd<'a> {
    pub is_first: bool,
    pub point: &'a Point,
    /// The length of the transform, and the part of that line which the point has.
    pub whole: usize,
    pub at: usize,
    pub length: usize,
    /// How many steps it stands for.
    pub steps: usize,
}

impl<'a> RealEnd<'a> {
    /// The one that `steps`, the rest of `pass`, begin with on a line of `length`.
    pub fn at(pass: &Pass, steps: &'a [LineStep], length: usize) -> Option<Self> {
        use LineStep::{Fft, Point, Resize};

        let is_first = pass.first && steps.len() == pass.steps.len();
        // The point, the line that it has and where that begins, the whole line, the half spectrum, and the steps.
        let (point, length, at, whole, half, steps) = match *steps {
            _ if pass.axis == Axis::Y => return None,
            [Point(ref point), Fft { inverse: false }, Resize { to: half, from: 0 }, ..] if is_first => {
                (point, length, 0, length, half, 3)
            }
            [
                Point(ref point),
                Resize { to: whole, from },
                Fft { inverse: false },
                Resize { to: half, from: 0 },
                ..,
            ] if is_first => (point, length, -from, whole, half, 4),
            [Resize { to: whole, from: 0 }, Fft { inverse: true }, Point(ref point)] if pass.last => {
                (point, whole, 0, whole, length, 3)
            }
            [Resize { to: whole, from: 0 }, Fft { inverse: true }, Resize { to, from }, Point(ref point)]
                if pass.last =>
            {
                (point, to, from, whole, length, 4)
            }
            _ => return None,
        };
        let at = usize::try_from(at).ok().filter(|at| at + length <= whole)?;
        (whole == 2 * (half - 1)).then_some(Self { is_first, point, whole, at, length, steps })
    }
}
