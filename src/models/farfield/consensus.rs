//! Aligns and averages the images of several starts, and says how well they agree (Chapman et al. 2006).
//!
//! Images with the same pattern may differ by a shift, a constant phase, and a half turn with conjugation. All of that
//! is done to their spectra.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::pattern::Measured;
use crate::base::{C64, Plane, narrow, places, widen};
use crate::imaging::fourier::{Picture, backward, forward};
use crate::imaging::statistics::rms;
use crate::optics::frequency;

/// The rings between zero frequency and the highest along an axis.
const RINGS: usize = 25;

/// Starts that fit the pattern alike may still be different objects. One that differs from the first by more than this
/// share stays out of the mean. It lies just above what noise alone causes.
const ALIKE: f64 = 0.15;

pub struct Consensus {
    /// Of the images that are like the first.
    pub mean: Picture,
    /// Of all images, the size of the mean spectrum over the spectra's mean size: over the whole pattern, and then in
    /// each ring. It is −1 where nothing is measured.
    pub agreement: Vec<f64>,
}

/// The middle of each ring that [`Consensus::agreement`] has, in cycles a pixel.
pub fn ring_frequencies() -> impl Iterator<Item = f64> {
    (0..RINGS).map(|ring| (ring as f64 + 0.5) / (2 * RINGS) as f64)
}

/// `spectrum` brought onto `leader`. Only the pixels that are `known` count.
fn aligned(spectrum: &Picture, leader: &Picture, known: &[f32]) -> Picture {
    let plane @ Plane { h, w } = spectrum.plane;
    let product =
        |own: &Picture| Picture::from_fn(plane, |y, x| known[y * w + x] * leader.at(y, x) * own.at(y, x).conj());
    let twins = [spectrum.clone(), spectrum.map(|value| value.conj())]
        .map(|own| (backward(product(&own)).map(Complex32::norm).peak(), own));
    let (([right, down], _), own) = twins.into_iter().max_by(|a, b| a.0.1.total_cmp(&b.0.1)).expect("there are two");
    let [across, along] = [(w, right), (h, down)]
        .map(|(side, by)| (0..side).map(|at| narrow(C64::cis(-TAU * by * frequency(at, side)))).collect::<Vec<_>>());
    let moved = Picture::from_fn(plane, |y, x| own.at(y, x) * along[y] * across[x]);
    let overlap: C64 = product(&moved).values.into_iter().map(widen).sum();
    let turn = narrow(C64::cis(overlap.arg()));
    moved.map(|value| value * turn)
}

fn mean_of(spectra: &[Picture]) -> Picture {
    Picture::from_fn(spectra[0].plane, |y, x| {
        spectra.iter().map(|spectrum| spectrum.at(y, x)).sum::<Complex32>() / spectra.len() as f32
    })
}

fn is_like(spectrum: &Picture, leader: &Picture) -> bool {
    let size = |picture: &Picture| rms(picture.values.iter().map(|&value| widen(value).norm()));
    size(&spectrum.zip(leader, |own, first| own - first)) <= ALIKE * size(leader)
}

fn agreement(spectra: &[Picture], pattern: &Measured) -> Vec<f64> {
    let mean = mean_of(spectra);
    let plane = mean.plane;
    let mut sums = [[0.0; 2]; RINGS + 1];
    for (_, y, x) in places(1, plane).filter(|&(_, y, x)| pattern.pixels.at(y, x).1 > 0.0) {
        let ring = (frequency(x, plane.w).hypot(frequency(y, plane.h)) * (2 * RINGS) as f64) as usize;
        let sizes =
            spectra.iter().map(|spectrum| f64::from(spectrum.at(y, x).norm())).sum::<f64>() / spectra.len() as f64;
        // The whole is weighted by the measured magnitudes, so that pixels with no light say nothing.
        for (index, weight) in
            [(0, pattern.pixels.at(y, x).0.sqrt()), (ring + 1, 1.0)].into_iter().filter(|(index, _)| *index <= RINGS)
        {
            sums[index][0] += weight * f64::from(mean.at(y, x).norm());
            sums[index][1] += weight * sizes;
        }
    }
    sums.iter().map(|[mean, sizes]| if *sizes > 0.0 { mean / sizes } else { -1.0 }).collect()
}

impl Consensus {
    /// The others are aligned to the first.
    pub fn of(images: Vec<Picture>, pattern: &Measured) -> Self {
        let known = pattern.pixels.map(|(_, weight)| f32::from(weight > 0.0)).values;
        let spectra: Vec<Picture> = images.into_iter().map(forward).collect();
        let onto_first = spectra[1..].iter().map(|spectrum| aligned(spectrum, &spectra[0], &known));
        let spectra: Vec<Picture> = [spectra[0].clone()].into_iter().chain(onto_first).collect();
        let alike: Vec<Picture> =
            spectra[1..].iter().filter(|own| is_like(own, &spectra[0])).chain([&spectra[0]]).cloned().collect();
        let area = spectra[0].plane.area() as f32;
        Self { agreement: agreement(&spectra, pattern), mean: backward(mean_of(&alike)).map(|value| value / area) }
    }
}
