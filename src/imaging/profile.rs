//! Smooth functions across a picture, and their robust fit to samples.

use nalgebra::{DMatrix, DVector};

use super::statistics::{quantile, spread};
use crate::base::Plane;

/// A polynomial with the terms 1, x, y, x², xy, y², x³, …, where x and y run from −1 to 1 across the picture.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Profile(pub Vec<f64>);

/// A value at a place `[x, y]`, each from −1 to 1.
#[derive(Clone, Copy)]
pub struct Sample {
    pub at: [f64; 2],
    pub value: f64,
}

/// The place of an element's centre.
pub fn place_in(plane: Plane, y: f64, x: f64) -> [f64; 2] {
    [(2.0 * x + 1.0) / plane.w as f64 - 1.0, (2.0 * y + 1.0) / plane.h as f64 - 1.0]
}

/// The powers of x and y in each term.
fn powers() -> impl Iterator<Item = [usize; 2]> {
    (0..).flat_map(|degree| (0..=degree).map(move |of_y| [degree - of_y, of_y]))
}

pub const fn terms_of_degree(degree: usize) -> usize {
    (degree + 1) * (degree + 2) / 2
}

pub fn terms([x, y]: [f64; 2]) -> impl Iterator<Item = f64> {
    powers().map(move |[of_x, of_y]| x.powi(of_x as i32) * y.powi(of_y as i32))
}

impl Profile {
    pub fn at(&self, place: [f64; 2]) -> f64 {
        self.0.iter().zip(terms(place)).map(|(factor, term)| factor * term).sum()
    }

    /// Its value at any x along one row, for less than [`Self::at`] costs.
    pub fn along_row(&self, y: f64) -> impl Fn(f64) -> f64 + use<> {
        let mut in_x: Vec<f64> = Vec::new();
        for (factor, [of_x, of_y]) in self.0.iter().zip(powers()) {
            in_x.resize(in_x.len().max(of_x + 1), 0.0);
            in_x[of_x] += factor * y.powi(of_y as i32);
        }
        move |x| in_x.iter().rev().fold(0.0, |sum, factor| sum * x + factor)
    }

    pub fn residuals(&self, samples: &[Sample]) -> Vec<f64> {
        samples.iter().map(|sample| sample.value - self.at(sample.at)).collect()
    }

    /// To four decimals.
    pub fn rounded(&self) -> Self {
        Self(self.0.iter().map(|factor| (factor * 1e4).round() / 1e4).collect())
    }

    /// The weighted least-squares fit.
    fn fit(samples: &[Sample], degree: usize, weights: impl Iterator<Item = f64>) -> Self {
        let count = terms_of_degree(degree);
        let mut normal = DMatrix::identity(count, count) * 1e-9;
        let mut right = DVector::zeros(count);
        for (sample, weight) in samples.iter().zip(weights) {
            let row = DVector::from_iterator(count, terms(sample.at).take(count));
            normal.ger(weight, &row, &row, 1.0);
            right.axpy(weight * sample.value, &row, 1.0);
        }
        Self(normal.cholesky().map_or(vec![0.0; count], |factors| factors.solve(&right).data.into()))
    }

    /// A fit that outliers hardly move.
    pub fn through(samples: &[Sample], degree: usize) -> Self {
        let mut profile = Self::fit(samples, degree, std::iter::repeat(1.0));
        for _ in 0..5 {
            let residuals = profile.residuals(samples);
            let scale = 2.5 * spread(residuals.iter().copied()) + 1e-12;
            profile = Self::fit(samples, degree, residuals.iter().map(|off| 1.0 / (1.0 + (off / scale).powi(2))));
        }
        profile
    }

    /// A fit to the samples that crowd together near the top, as those of the background do. It starts as a regression
    /// on the upper quartile, and then keeps to the nearest samples.
    pub fn along_the_top(samples: &[Sample], degree: usize) -> Self {
        let mut profile = Self::fit(samples, degree, std::iter::repeat(1.0));
        for _ in 0..15 {
            let weight = |off: f64| (if off > 0.0 { 0.75 } else { 0.25 }) / (off.abs() + 1e-3);
            profile = Self::fit(samples, degree, profile.residuals(samples).into_iter().map(weight));
        }
        for _ in 0..10 {
            let residuals = profile.residuals(samples);
            let width = 1.5 * crowding(&residuals) + 1e-6;
            profile = Self::fit(samples, degree, residuals.iter().map(|off| (-0.5 * (off / width).powi(2)).exp()));
        }
        profile
    }
}

/// How far from 0 the nearest two fifths of the residuals reach.
pub fn crowding(residuals: &[f64]) -> f64 {
    quantile(residuals.iter().map(|off| off.abs()).collect(), 0.4)
}

#[test]
fn a_profile_is_found_above_dark_patches() {
    let wanted = Profile(vec![0.2, 0.1, -0.3, -0.4, 0.05, -0.2]);
    let plane = Plane::new(20, 30);
    let sample = |(_, y, x): (usize, usize, usize)| {
        let at = place_in(plane, y as f64, x as f64);
        Sample { at, value: wanted.at(at) - if (y / 4 + x / 5) % 2 == 0 { 0.1 + 0.01 * x as f64 } else { 0.0 } }
    };
    let found = Profile::along_the_top(&crate::base::places(1, plane).map(sample).collect::<Vec<_>>(), 2);
    assert_eq!(found.rounded(), wanted);
    assert!((wanted.along_row(0.3)(-0.7) - wanted.at([-0.7, 0.3])).abs() < 1e-12);
}
