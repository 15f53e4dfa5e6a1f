//! A few thousand points of a picture, and the least-squares fits of a polynomial to them.

use nalgebra::{DMatrix, DVector};

use super::MOST_DEGREE;
use crate::base::{Plane, places};
use crate::imaging::Grid;
use crate::imaging::profile::{place_in, terms, terms_of_degree};
use crate::imaging::statistics::quantile;

const TERMS: usize = terms_of_degree(MOST_DEGREE);

/// About so many are taken. Each is the mean of a box that is small enough for the gaps between cells.
const POINTS: f64 = 4096.0;
const BOX: usize = 3;

/// A rough fit takes one point in so many.
const THINNED: usize = 3;

/// A value, and what each of the polynomial's factors adds to it.
#[derive(Clone, Copy)]
pub struct Equation {
    pub terms: [f64; TERMS],
    value: f64,
}

#[derive(Default)]
pub struct Points {
    pub values: Vec<Equation>,
    /// The differences between some neighbours.
    steps: Vec<Equation>,
}

impl Equation {
    fn at(place: [f64; 2], value: f64) -> Self {
        let mut terms = terms(place);
        Self { terms: std::array::from_fn(|_| terms.next().expect("they never end")), value }
    }

    fn plus(&self, factor: f64, other: &Self) -> Self {
        let terms = std::array::from_fn(|index| self.terms[index] + factor * other.terms[index]);
        Self { terms, value: self.value + factor * other.value }
    }

    pub fn residual(&self, factors: &[f64]) -> f64 {
        self.value - self.terms.iter().zip(factors).map(|(term, factor)| term * factor).sum::<f64>()
    }
}

/// Of those pixels `(y, x)` that are not NaN.
pub fn mean_of(picture: &Grid<f32>, pixels: impl Iterator<Item = (usize, usize)>) -> Option<Equation> {
    let known: Vec<_> = pixels.filter(|&(y, x)| !picture.at(y, x).is_nan()).collect();
    let add = |sum: Equation, &(y, x): &(usize, usize)| {
        let pixel = Equation::at(place_in(picture.plane, y as f64, x as f64), picture.at(y, x).into());
        sum.plus(1.0 / known.len() as f64, &pixel)
    };
    (!known.is_empty()).then(|| known.iter().fold(Equation { terms: [0.0; TERMS], value: 0.0 }, add))
}

pub fn residuals(equations: &[Equation], factors: &[f64]) -> Vec<f64> {
    equations.iter().map(|equation| equation.residual(factors)).collect()
}

/// The normal matrix of the first `count` terms.
fn normal<'a>(count: usize, weighted: impl Iterator<Item = (&'a Equation, f64)>) -> DMatrix<f64> {
    let mut sums = [[0.0; TERMS]; TERMS];
    for (Equation { terms, .. }, weight) in weighted.filter(|(_, weight)| *weight > 0.0) {
        for (index, row) in sums.iter_mut().enumerate().take(count) {
            let own = weight * terms[index];
            row[..=index].iter_mut().zip(terms).for_each(|(sum, term)| *sum += own * term);
        }
    }
    DMatrix::from_fn(count, count, |a, b| sums[a.max(b)][a.min(b)] + if a == b { 1e-9 } else { 0.0 })
}

fn solved(normal: DMatrix<f64>, right: DVector<f64>) -> DVector<f64> {
    normal.cholesky().map_or(DVector::zeros(right.len()), |factors| factors.solve(&right))
}

/// One round of reweighted least squares, with a `weight` for each residual.
pub fn fitted(equations: &[Equation], factors: Vec<f64>, weight: impl Fn(f64) -> f64) -> Vec<f64> {
    let offs = residuals(equations, &factors);
    let weights: Vec<f64> = offs.iter().map(|&off| weight(off)).collect();
    let mut right = vec![0.0; factors.len()];
    for ((equation, off), weight) in equations.iter().zip(offs).zip(&weights) {
        right.iter_mut().zip(equation.terms).for_each(|(sum, term)| *sum += weight * off * term);
    }
    let change = solved(normal(factors.len(), equations.iter().zip(weights)), right.into());
    factors.iter().zip(&change).map(|(factor, change)| factor + change).collect()
}

impl Points {
    pub fn of(picture: &Grid<f32>) -> Self {
        let known = picture.values.iter().filter(|value| !value.is_nan()).count();
        let stride = ((known as f64 / POINTS).sqrt().ceil() as usize).max(1);
        let side = Plane::from_fn(|axis| BOX.min(stride).min(picture.plane.along(axis)));
        let spare = Plane::from_fn(|axis| picture.plane.along(axis) - side.along(axis));
        let point = |row: usize, column: usize| {
            let [y, x] = [(row, spare.h), (column, spare.w)].map(|(index, spare)| index * stride + spare % stride / 2);
            let sum: f64 = places(1, side).map(|(_, dy, dx)| f64::from(picture.at(y + dy, x + dx))).sum();
            let [y, x] = [(y, side.h), (x, side.w)].map(|(first, side)| first as f64 + (side - 1) as f64 / 2.0);
            (!sum.is_nan()).then(|| Equation::at(place_in(picture.plane, y, x), sum / side.area() as f64))
        };
        let grid = Grid::from_fn(Plane::from_fn(|axis| spare.along(axis) / stride + 1), point);
        let step = |y: usize, x: usize, [dy, dx]: [usize; 2]| {
            let next = (y + dy < grid.plane.h && x + dx < grid.plane.w).then(|| grid.at(y + dy, x + dx))??;
            Some(next.plus(-1.0, &grid.at(y, x)?))
        };
        let some = places(1, grid.plane).filter(|(_, y, x)| (x + y) % THINNED == 0);
        let steps = some.flat_map(|(_, y, x)| [[0, 1], [1, 0]].map(|by| step(y, x, by))).flatten().collect();
        Self { values: grid.values.into_iter().flatten().collect(), steps }
    }

    /// Surfaces of `count` terms to start from: one with the commonest slopes, one under the points and one over them.
    pub fn rough_surfaces(&self, count: usize) -> [Vec<f64>; 3] {
        let size = |equations: &[Equation], factors: &[f64], share: f64| {
            quantile(equations.iter().map(|own| own.residual(factors).abs()).collect(), share) + 1e-9
        };
        let plain = |equations: &[Equation]| fitted(equations, vec![0.0; count], |_| 1.0);
        let sloped = [16.0, 8.0, 6.0, 5.0, 4.0, 4.0, 4.0, 4.0].iter().fold(plain(&self.steps), |factors, reach| {
            let width = reach * size(&self.steps, &factors, 0.25);
            fitted(&self.steps, factors, |off| (1.0 + (off / width).powi(2)).powi(-2))
        });
        let some: Vec<Equation> = self.values.iter().copied().step_by(THINNED).collect();
        // Quantile regression.
        let [under, over] = [0.05, 0.95].map(|share| {
            let start = plain(&some);
            let least = 0.01 * size(&some, &start, 0.5);
            let weight = |off: f64| (if off > 0.0 { share } else { 1.0 - share }) / (off.abs() + least);
            (0..12).fold(start, |factors, _| fitted(&some, factors, weight))
        });
        [sloped, under, over]
    }

    /// The variance of a surface of `count` terms that is fitted to the chosen points, over that of one fitted to as
    /// many that are spread evenly.
    pub fn leverage(&self, count: usize, chosen: impl Iterator<Item = bool>) -> f64 {
        let own = normal(count, self.values.iter().zip(chosen.map(f64::from)));
        let (all, share) = (self.even(count), own[(0, 0)] / self.values.len() as f64);
        own.cholesky().map_or(f64::MAX, |own| share * own.solve(&all).trace() / count as f64)
    }

    /// The factors of the smallest surface that is 1 at a `place`.
    pub fn least_change(&self, count: usize, place: &Equation) -> Vec<f64> {
        let terms = DVector::from_row_slice(&place.terms[..count]);
        let change = solved(self.even(count), terms.clone());
        (&change / change.dot(&terms)).data.into()
    }

    fn even(&self, count: usize) -> DMatrix<f64> {
        normal(count, self.values.iter().map(|point| (point, 1.0)))
    }
}
