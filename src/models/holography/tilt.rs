//! The tilt of a picture's background. Behind a mask it gives the same frames as a move of the mask.

use num_complex::Complex32;

use crate::base::{Plane, places};
use crate::evidence::{Costs, tuning};
use crate::imaging::Grid;
use crate::imaging::statistics::median;

/// The slopes that are taken, at least.
const ENOUGH: usize = 7000;

/// The phase's slopes `[x, y]` at places all over a picture, in radians an element.
pub struct Slopes {
    plane: Plane,
    slopes: Vec<((usize, usize), [f64; 2])>,
}

impl Slopes {
    pub fn of(picture: &Grid<Complex32>) -> Self {
        let (smooth, plane) = (picture.blurred(2.0), picture.plane);
        // Odd, so that no pattern of the sensor keeps step with it.
        let spacing = (plane.area() / ENOUGH).isqrt().saturating_sub(1) | 1;
        let slope = |(_, row, column): (usize, usize, usize)| {
            let (y, x) = (row * spacing, column * spacing);
            (
                (y, x),
                [smooth.at(y, x + 1), smooth.at(y + 1, x)].map(|next| f64::from((next * smooth.at(y, x).conj()).arg())),
            )
        };
        let inner = Plane::from_fn(|axis| (plane.along(axis) - 1).div_ceil(spacing));
        Self { plane, slopes: places(1, inner).map(slope).collect() }
    }

    /// The tilt without which the phase has the least total variation.
    pub fn tilt(&self) -> [f64; 2] {
        [0, 1].map(|axis| median(self.slopes.iter().map(|(_, slope)| slope[axis]).collect()))
    }

    /// Whether taking that out wins against taking out `other`. It does where much of the picture shares one slope, and
    /// not in a dome or a texture.
    pub fn wins_against(&self, other: [f64; 2]) -> bool {
        let costs = |tilt: [f64; 2]| {
            let mut costs = Costs::new(self.plane);
            for &((y, x), [across, down]) in &self.slopes {
                costs.add(y, x, (across - tilt[0]).abs() + (down - tilt[1]).abs());
            }
            costs
        };
        costs(other).gain_of(&costs(self.tilt())).wins(tuning::gain::PRIOR)
    }
}
