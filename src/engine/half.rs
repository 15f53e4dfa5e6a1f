//! Half of a real field's spectrum. The other half mirrors it, so a filter that keeps the field real need not see it.

use super::{Point, Step};
use crate::base::{Plane, Position};

/// The columns from 0 to the middle one, of the spectrum of a plane.
#[derive(Clone, Copy)]
pub struct HalfSpectrum(pub Plane);

impl HalfSpectrum {
    pub fn plane(self) -> Plane {
        Plane::new(self.0.h, self.0.w / 2 + 1)
    }

    /// How many columns of the whole spectrum this one stands for. A filter has to weigh it so.
    pub fn columns_in(self, x: usize) -> f64 {
        if x == 0 || 2 * x == self.0.w { 1.0 } else { 2.0 }
    }

    /// Transforms, filters and transforms back, with no scaling. Only the result's real part has a meaning.
    pub fn filter(self, filter: Point) -> [Step; 5] {
        let at = Position::default();
        [
            Step::Fft { inverse: false },
            Step::Crop { to: self.plane(), at },
            Step::Point(filter),
            Step::Pad { to: self.0, at },
            Step::Fft { inverse: true },
        ]
    }
}
