//! The blur that partial coherence or the detector gives a pattern.
//!
//! A coherent pattern falls to 0 between its speckles. A Gaussian blur of σ pixels raises those zeros to `σ² ∇²I / 2`,
//! so the least values of `2 I / ∇²I` give it, before anything is solved.

use std::ops::Range;

use super::pattern::Pixels;
use crate::base::{Plane, places};
use crate::imaging::Grid;
use crate::imaging::statistics::quantile;

/// So many of the brightest pixels are looked at, since noise hides the zeros of the rest; and this share of them lies
/// next to a zero.
const BRIGHTEST: usize = 600;
const NEXT_TO_A_ZERO: f64 = 0.02;

/// A blur below the first cannot be told from none, and one above the second leaves no speckle to go by.
const SEEN: Range<f64> = 0.4..1.3;

/// Of a second derivative, from the middle outwards. The pattern is hardly oversampled, so a short one falls short.
const STENCIL: [f64; 4] = [-49.0 / 36.0, 1.5, -0.15, 1.0 / 90.0];

const ITERATIONS: usize = 15;

/// In pixels; none if the pattern shows none. Its zero frequency is in the middle.
pub fn blur_of(pixels: &Pixels) -> Option<f64> {
    let Plane { h, w } = pixels.plane;
    let brightness = pixels.map(|(intensity, _)| intensity as f32).blurred(1.5);
    let cross = |y: usize, x: usize, by: usize| {
        [(y - by, x), (y + by, x), (y, x - by), (y, x + by)].map(|(y, x)| pixels.at(y, x))
    };
    let mut known: Vec<(usize, usize)> = places(1, pixels.plane)
        .map(|(_, y, x)| (y, x))
        .filter(|&(y, x)| (3..h.saturating_sub(3)).contains(&y) && (3..w.saturating_sub(3)).contains(&x))
        .filter(|&(y, x)| (0..4).all(|by| cross(y, x, by).iter().all(|(_, weight)| *weight > 0.0)))
        .collect();
    if known.len() < 3 * BRIGHTEST {
        return None;
    }
    known.select_nth_unstable_by(BRIGHTEST, |a, b| brightness.at(b.0, b.1).total_cmp(&brightness.at(a.0, a.1)));
    let blur = |&(y, x): &(usize, usize)| {
        let bend: f64 =
            (0..4).map(|by| STENCIL[by] * cross(y, x, by).iter().map(|(intensity, _)| intensity).sum::<f64>()).sum();
        (bend > 0.0).then(|| (2.0 * pixels.at(y, x).0 / bend).sqrt())
    };
    let blur = quantile(known[..BRIGHTEST].iter().filter_map(blur).collect(), NEXT_TO_A_ZERO);
    SEEN.contains(&blur).then_some((100.0 * blur).round() / 100.0)
}

/// Takes a blur out, by Richardson and Lucy's iteration, which keeps intensities positive and passes over gaps.
pub fn sharpened(pixels: &Pixels, blur: f64) -> Pixels {
    let scale = pixels
        .values
        .iter()
        .filter(|(_, weight)| *weight > 0.0)
        .map(|(intensity, _)| *intensity)
        .fold(1e-300, f64::max);
    let known = pixels.map(|(_, weight)| f32::from(weight > 0.0));
    let measured = pixels.zip(&known, |(intensity, _), known| known * (intensity / scale) as f32);
    let blurred = |picture: &Grid<f32>| picture.blurred(blur as f32);
    let seen = blurred(&known);
    // A gap starts as bright as what lies round it.
    let around = blurred(&measured).zip(&seen, |sum, seen| sum / (seen + 1e-20));
    let mut sharp =
        Grid::from_fn(pixels.plane, |y, x| if known.at(y, x) > 0.0 { measured.at(y, x) } else { around.at(y, x) });
    for _ in 0..ITERATIONS {
        let ratio = measured.zip(&blurred(&sharp), |measured, model| measured / (model + 1e-30));
        sharp =
            sharp.zip(&blurred(&ratio).zip(&seen, |sum, seen| sum / (seen + 1e-20)), |sharp, factor| sharp * factor);
    }
    sharp.zip(pixels, |sharp, (_, weight)| (f64::from(sharp) * scale, weight))
}
