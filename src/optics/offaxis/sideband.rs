//! Which sideband is the sample's. A hologram does not say, so it is the one that makes the sample denser than its
//! surroundings.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::Band;
use crate::base::{Array, C64, Plane, narrow};
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::imaging::unwrap::unwrap;
use crate::imaging::wavefront::Wavefront;

/// The most elements along a side of a glimpse.
const SIDE: usize = 128;

/// The pixels from one element of a glimpse to the next.
pub fn stride(Plane { h, w }: Plane) -> usize {
    h.max(w).div_ceil(SIDE)
}

/// A hologram's sideband at every few pixels, for far less than a transform costs.
pub fn glimpse(hologram: &Array, carrier: [f64; 2]) -> Picture {
    let Plane { h, w } = hologram.plane();
    let pixels = hologram.as_real();
    // A Hann window of this length lets next to nothing through from as far away as zero and the other sideband.
    let length = ((3.0 / Band::room(carrier)).ceil() as usize).min(h.min(w));
    let stride = stride(hologram.plane());
    let taps = |frequency: f64, first: usize| -> Vec<Complex32> {
        let window = |tap: usize| (PI * (tap as f64 + 0.5) / length as f64).sin().powi(2);
        (0..length).map(|tap| narrow(window(tap) * C64::cis(-TAU * frequency * (first + tap) as f64))).collect()
    };
    let columns: Vec<_> = (0..=w - length).step_by(stride).map(|x| (x, taps(carrier[0], x))).collect();
    let mut values = Vec::new();
    for y in (0..=h - length).step_by(stride) {
        let mut line = vec![Complex32::ZERO; w];
        for (tap, row) in taps(carrier[1], y).iter().zip(pixels[y * w..].chunks(w)) {
            line.iter_mut().zip(row).for_each(|(sum, value)| *sum += tap * value);
        }
        values.extend(
            columns.iter().map(|(x, taps)| taps.iter().zip(&line[*x..]).map(|(a, b)| a * b).sum::<Complex32>()),
        );
    }
    Grid { plane: Plane::new(values.len() / columns.len(), columns.len()), values }
}

/// How far some fields delay the light rather than advance it. The phase is raised to the fifth power, so that a few
/// small cells outweigh an uneven background.
#[derive(Default)]
pub struct Density {
    signed: f64,
    total: f64,
}

impl Density {
    /// Adds a field whose clear part has a wavefront of this degree, and returns that wavefront's frequency.
    pub(super) fn add(&mut self, field: Picture, degree: usize) -> [f64; 2] {
        let field = Array::stack(field.plane, field.values);
        let wavefront = Wavefront::of(&field, degree);
        let flat = wavefront.removed_from(field, 1.0 / wavefront.amplitude.max(1e-30));
        let phases = unwrap(&flat.values().map(C64::arg).collect::<Vec<_>>(), flat.plane());
        for (value, phase) in flat.values().zip(phases) {
            // Where it is dark, the phase is noise.
            let vote = (phase * value.norm_sqr().min(1.0)).powi(5);
            self.signed += vote;
            self.total += vote.abs();
        }
        wavefront.frequency(flat.plane())
    }

    /// 1 if the carriers are those of the sample's sideband, and −1 if they are the other's.
    pub fn sign(&self) -> f64 {
        if self.signed < 0.0 { -1.0 } else { 1.0 }
    }

    /// Whether the sample delays the light about as much as it advances it.
    pub fn is_unclear(&self) -> bool {
        self.signed.abs() <= 0.4 * self.total
    }
}
