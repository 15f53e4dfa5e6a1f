//! Pixels that are hot, dead, or struck by a cosmic ray.
//!
//! An oversampled pattern has no peak narrower than a few pixels, and a real object's has each peak twice.

use super::centre::{Found, SYMMETRIC};
use super::pattern::{Pixels, lit};
use crate::base::{Kind, Plane, Position, places};

/// The brightest of a pixel's 24 neighbours that may have been struck too, as along a track.
const TRACK: usize = 4;

/// The most that a true peak is over the next neighbour. That of an even square, oversampled twice, is 6.1.
const SHARPEST: f64 = 10.0;

/// The most that it is over its mirror image, which may lie between pixels.
const UNLIKE: f64 = 3.0;

/// A pixel has to stand out by this many photons, or standard deviations of the noise.
const CLEARLY: f64 = 15.0;

/// Any more are no accident: the pattern is then not oversampled.
const MOST: f64 = 0.02;

/// The light round a pixel; none if too little of it is measured.
fn around(pixels: &Pixels, y: usize, x: usize) -> Option<f64> {
    let others = (0..25).filter(|&index| index != 12);
    let others = others.map(|index| pixels.wrapped(y as isize + index / 5 - 2, x as isize + index % 5 - 2));
    let mut light: Vec<f64> = others.filter(|(_, weight)| *weight > 0.0).map(|(light, _)| light.max(0.0)).collect();
    light.sort_by(|a, b| b.total_cmp(a));
    (light.len() >= 8).then(|| light[TRACK * light.len() / 24])
}

/// The least and the most light in the pixels round a pixel's mirror image; none unless all of them are measured.
fn mirrored(pixels: &Pixels, centre: [f64; 2], y: usize, x: usize) -> Option<[f64; 2]> {
    let Plane { h, w } = pixels.plane;
    // With zero frequency at the corner, the pattern wraps round.
    let near = |centre: f64, at: usize, side: usize| {
        let mirror = 2.0 * centre - at as f64;
        let mirror = if centre == 0.0 { mirror.rem_euclid(side as f64) } else { mirror };
        (0.0..=(side - 1) as f64).contains(&mirror).then(|| [mirror.floor() as usize, mirror.ceil() as usize])
    };
    let (rows, columns) = (near(centre[1], y, h)?, near(centre[0], x, w)?);
    let cell = [0, 1, 2, 3].map(|index| pixels.at(rows[index / 2], columns[index % 2]));
    let light = || cell.iter().map(|(light, _)| light.max(0.0));
    cell.iter()
        .all(|(_, weight)| *weight > 0.0)
        .then(|| [light().fold(f64::MAX, f64::min), light().fold(0.0, f64::max)])
}

/// `noise` is a photon's value or the noise of the dimmest pixels, whichever is more.
pub fn struck_in(pixels: &Pixels, noise: f64, kind: Kind) -> Vec<Position> {
    let measured = || places(1, pixels.plane).filter(|&(_, y, x)| pixels.at(y, x).1 > 0.0);
    let stands_out = |light: f64, times: f64, other: f64| light > times * other + CLEARLY * noise;
    let is_lone = |y: usize, x: usize, times: f64| {
        let light = pixels.at(y, x).0;
        light > CLEARLY * noise && around(pixels, y, x).is_some_and(|around| stands_out(light, times, around))
    };
    // One struck pixel may outshine the pattern, and hide its centre.
    let mut rest = lit(pixels);
    for (_, y, x) in measured().filter(|&(_, y, x)| is_lone(y, x, SHARPEST)) {
        rest.values[y * pixels.plane.w + x] = (0.0, 0.0);
    }
    let Found { centre, symmetry } = Found::in_pattern(&rest, kind);
    let is_symmetric = kind == Kind::Real && symmetry > SYMMETRIC;
    let place = centre.place(pixels.plane);

    let is_bad = |&(_, y, x): &(usize, usize, usize)| {
        let light = pixels.at(y, x).0;
        let is_sharp = rest.at(y, x).1 == 0.0;
        match mirrored(pixels, place, y, x) {
            Some([least, most]) if is_symmetric => {
                let is_dead =
                    light <= 0.0 && least > 10.0 * CLEARLY * noise && around(pixels, y, x) < Some(SHARPEST * least);
                is_dead || (stands_out(light, UNLIKE, most) && is_lone(y, x, 1.5))
            }
            Some([_, most]) => is_sharp && light > UNLIKE * most,
            None => is_sharp,
        }
    };
    let bad: Vec<Position> = measured().filter(is_bad).map(|(_, y, x)| Position::new(y, x)).collect();
    if (bad.len() as f64) < MOST * pixels.plane.area() as f64 { bad } else { Vec::new() }
}
