//! Pixels of a hologram that are NaN or infinite. Each gets what the fringes round it predict, so that it adds nothing
//! of its own to the sideband.

use std::f64::consts::TAU;

use nalgebra::{SMatrix, SVector};

use super::Band;
use crate::base::{Plane, places};

/// The deviation of the window that is fitted, in periods of the beat between the sideband and its nearest neighbour.
const WINDOW: f64 = 0.5;

/// Draws the fit to no fringes, with this share of a near pixel's weight. Deep inside a gap the field is then dark.
const RIDGE: f64 = 0.01;

/// A brightness, and fringes whose complex amplitude is linear in x and y.
type Terms = SVector<f64, 7>;

/// With no `carrier`, the pixels get the frame's mean.
pub fn mend(frame: &mut [f32], plane: Plane, carrier: Option<[f64; 2]>) {
    let known = || frame.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value));
    let mean = known().sum::<f64>() / known().count() as f64;
    let window = carrier.map_or(Vec::new(), |carrier| window(carrier, plane));
    let predicted = |at: usize| {
        let mut normal = SMatrix::<f64, 7, 7>::identity() * RIDGE;
        let mut right = Terms::zeros();
        for ([dy, dx], weight, terms) in &window {
            let (y, x) = ((at / plane.w).wrapping_add_signed(*dy), (at % plane.w).wrapping_add_signed(*dx));
            if y < plane.h && x < plane.w && frame[y * plane.w + x].is_finite() {
                normal.ger(*weight, terms, terms, 1.0);
                right += terms * (weight * (f64::from(frame[y * plane.w + x]) - mean));
            }
        }
        // In the window's middle only the brightness and the cosine are not 0.
        mean + normal.cholesky().map(|normal| normal.solve(&right)).map_or(0.0, |factors| factors[0] + factors[1])
    };
    let mended: Vec<_> = (0..frame.len()).filter(|&at| !frame[at].is_finite()).map(|at| (at, predicted(at))).collect();
    mended.into_iter().for_each(|(at, value)| frame[at] = value as f32);
}

/// Offsets `[y, x]`, each with its weight and its terms.
fn window(carrier: [f64; 2], plane: Plane) -> Vec<([isize; 2], f64, Terms)> {
    let deviation = (WINDOW / Band::room(carrier)).min(plane.h.min(plane.w) as f64 / 6.0);
    let reach = (3.0 * deviation) as usize;
    let tap = |(_, y, x): (usize, usize, usize)| {
        let offset = [y, x].map(|at| at as isize - reach as isize);
        let (sine, cosine) = (TAU * (carrier[0] * offset[1] as f64 + carrier[1] * offset[0] as f64)).sin_cos();
        let [v, u] = offset.map(|offset| offset as f64 / deviation);
        let terms = Terms::from([1.0, cosine, sine, u * cosine, u * sine, v * cosine, v * sine]);
        (offset, (-0.5 * (u * u + v * v)).exp(), terms)
    };
    places(1, Plane::new(2 * reach + 1, 2 * reach + 1)).map(tap).collect()
}
