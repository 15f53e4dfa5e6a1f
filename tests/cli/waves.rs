//! Square fields of any side, and what light and cameras do to them, by rustfft.

use std::f64::consts::TAU;

use phasecube::{Complex32, Complex64};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustfft::{FftDirection, FftPlanner};

pub type Field = Vec<Complex64>;

/// From x and y in pixels, counted from the middle.
pub fn square<T>(side: usize, mut value: impl FnMut(f64, f64) -> T) -> Vec<T> {
    let from_the_middle = |index: usize| index as f64 - (side - 1) as f64 / 2.0;
    (0..side * side).map(|i| value(from_the_middle(i % side), from_the_middle(i / side))).collect()
}

/// The unitary transform.
pub fn transform(mut field: Field, direction: FftDirection) -> Field {
    let side = field.len().isqrt();
    let plan = FftPlanner::new().plan_fft(side, direction);
    for _ in 0..2 {
        plan.process(&mut field);
        field = (0..side * side).map(|i| field[i % side * side + i / side] / (side as f64).sqrt()).collect();
    }
    field
}

/// With a gain for each frequency `(x, y)`, in cycles a pixel.
pub fn filtered(field: &Field, gain: impl Fn(f64, f64) -> Complex64) -> Field {
    let side = field.len().isqrt();
    let frequency = |index: usize| ((index + side / 2) % side) as f64 / side as f64 - 0.5;
    let spectrum = transform(field.clone(), FftDirection::Forward).into_iter().enumerate();
    transform(
        spectrum.map(|(i, value)| value * gain(frequency(i % side), frequency(i / side))).collect(),
        FftDirection::Inverse,
    )
}

pub fn blurred(field: &Field, deviation: f64) -> Field {
    filtered(field, |fx, fy| (-0.5 * (TAU * deviation).powi(2) * (fx * fx + fy * fy)).exp().into())
}

/// Over a distance in pixels, with a wavelength in pixels.
pub fn carried(field: &Field, distance: f64, wavelength: f64) -> Field {
    filtered(field, |fx, fy| match wavelength.powi(-2) - fx * fx - fy * fy {
        ..0.0 => Complex64::ZERO,
        squared => Complex64::cis(TAU * distance * (squared.sqrt() - 1.0 / wavelength)),
    })
}

pub fn middle<T: Copy>(field: &[T], side: usize) -> Vec<T> {
    let whole = field.len().isqrt();
    let part = (whole - side) / 2..(whole + side) / 2;
    crate::support::window(field, [whole; 2], part.clone(), part)
}

pub fn narrow(field: Field) -> Vec<Complex32> {
    field.iter().map(|z| Complex32::new(z.re as f32, z.im as f32)).collect()
}

/// Seeded noise.
pub struct Chance(ChaCha8Rng);

impl Chance {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// From `-most` to `most`.
    pub fn within(&mut self, most: f64) -> f64 {
        most * self.0.random_range(-1.0..1.0)
    }

    /// So many photons, with about their own noise.
    pub fn counted(&mut self, photons: f64) -> f32 {
        (photons + (0..3).map(|_| self.within(photons.max(0.0).sqrt())).sum::<f64>()).round().max(0.0) as f32
    }

    /// What a camera sees of a field beside a reference of this carrier, curvature in radians and phase.
    pub fn hologram(&mut self, field: &Field, [fx, fy]: [f64; 2], curvature: f64, drift: f64) -> Vec<f32> {
        let side = field.len().isqrt();
        let bend = |x: f64, y: f64| curvature * 4.0 * (x * x + y * y) / (side * side) as f64;
        let reference = square(side, |x, y| Complex64::from_polar(1.3, drift - TAU * (fx * x + fy * y) - bend(x, y)));
        field
            .iter()
            .zip(reference)
            .map(|(field, reference)| self.counted(2000.0 * (field + reference).norm_sqr()))
            .collect()
    }
}
