//! Which sideband is the sample's. A hologram does not say, so unless the job does, it is the one that makes the sample
//! denser than its surroundings.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::Band;
use crate::base::{Array, C64, Plane, Result, Warnings, narrow, refuse};
use crate::imaging::Grid;
use crate::imaging::background::{Background, Doubt};
use crate::imaging::fourier::Picture;
use crate::imaging::phase::{Lean, Phase};
use crate::job::Words;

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

/// The half of a hologram's spectrum that holds the field, as pictures are shown, with y downwards.
#[derive(Clone, Copy, PartialEq)]
pub enum Sideband {
    Right,
    Left,
    Lower,
    Upper,
    /// The sample has not shown it, so the carrier's signs are a guess.
    Unknown,
}

impl Sideband {
    pub const WORDS: Words<Self> = Words(&[
        ("right", Self::Right),
        ("left", Self::Left),
        ("lower", Self::Lower),
        ("upper", Self::Upper),
        ("unknown", Self::Unknown),
    ]);

    /// The word that tells a carrier from its opposite most clearly.
    pub fn word_of([x, y]: [f64; 2]) -> &'static str {
        // A frequency of 0.5 is its own opposite.
        let clearness = |frequency: f64| frequency.abs().min(0.5 - frequency.abs());
        Self::WORDS.word(match clearness(x) >= clearness(y) {
            true if x > 0.0 => Self::Right,
            true => Self::Left,
            false if y > 0.0 => Self::Lower,
            false => Self::Upper,
        })
    }

    /// The carrier or its opposite, whichever lies on this side.
    pub fn carrier(self, carrier @ [x, y]: [f64; 2]) -> Result<[f64; 2]> {
        let along = match self {
            Self::Right => x,
            Self::Left => -x,
            Self::Lower => y,
            Self::Upper => -y,
            Self::Unknown => return Ok(carrier),
        };
        let words = [carrier, [-x, -y]].map(Self::word_of);
        if along.abs() < 0.1 * x.hypot(y) && !words.contains(&Self::WORDS.word(self)) {
            refuse!(
                "optics.sideband: with a carrier of {carrier:?} neither sideband is clearly the {} one; state {:?} or {:?}",
                Self::WORDS.word(self),
                words[0],
                words[1]
            );
        }
        Ok(carrier.map(|frequency| frequency * along.signum()))
    }
}

/// How far some fields delay the light rather than advance it.
#[derive(Default)]
pub struct Density {
    /// Of those that show their background.
    clear: Lean,
    guessed: f64,
}

/// The sum of the cubes round the mean, of what is not NaN.
fn skew(values: &[f32]) -> f64 {
    let known = || values.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let mean = known().sum::<f64>() / known().count() as f64;
    known().map(|value| (value - mean).powi(3)).sum()
}

impl Density {
    pub fn add(&mut self, (phase, background): &(Phase, Background)) {
        let Lean { signed, total } = phase.lean(background);
        match background.doubt {
            None if background.rival == 0.0 => {
                self.clear = Lean { signed: self.clear.signed + signed, total: self.clear.total + total };
            }
            // In a full layer the cells' tops are the rule, and the gaps between them the exception.
            Some(Doubt::Missing) => self.guessed -= skew(&background.removed_from(&phase.radians).values),
            // Of two flat regions, the larger is more often the background.
            _ if background.rival > background.share => self.guessed -= signed,
            _ => self.guessed += signed,
        }
    }

    /// 1 if the carriers are those of the sample's sideband, and −1 if they are the other's.
    pub fn sign(&self) -> f64 {
        let signed = self.clear.signed + if self.is_clear() { 0.0 } else { self.guessed };
        if signed < 0.0 { -1.0 } else { 1.0 }
    }

    /// Whether a background was seen, with nearly all of the sample on one side of it.
    pub fn is_clear(&self) -> bool {
        self.clear.signed.abs() > 0.6 * self.clear.total
    }

    /// What the user is told of a carrier that was found, and warned of if its sign is a guess.
    pub fn finding(&self, [x, y]: [f64; 2], warnings: &Warnings) -> String {
        let other = format!("optics.carrier = [{}, {}]", -x, -y);
        if !self.is_clear() {
            warnings.add(format!("optics.carrier: the sample is not clearly denser than its surroundings, so the phase's sign is a guess; {other} gives the other"));
        }
        format!(
            "the carrier is [{x}, {y}] cycles a pixel, on the side that makes the sample denser than its surroundings"
        )
    }
}
