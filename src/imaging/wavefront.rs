//! The smooth phase of the clear part of a field: its piston, tilt and curvature.
//!
//! Nothing is unwrapped. Differences between pixels give tilt and curvature roughly, differences between blocks give
//! them well, and the blocks' own phases then settle all terms. Each fit keeps to the samples that crowd together, as
//! those of the background do.

use std::f64::consts::TAU;

use nalgebra::{Matrix6, Vector6};

use super::profile::{place_in, terms_of_degree};
use super::statistics::{median, quantile};
use super::unwrap::wrapped;
use crate::base::{Array, C64, Plane, narrow, places};

/// The most blocks along a side, and the most elements along a block's side that are looked at.
const BLOCKS: usize = 32;
const POINTS: usize = 4;

/// To the right, and down.
const STEPS: [[usize; 2]; 2] = [[0, 1], [1, 0]];

pub struct Wavefront {
    /// Radians of 1, x, y, x², xy and y², where x and y run from −1 to 1 across the picture.
    factors: Vector6<f64>,
    /// Of the clear part.
    pub amplitude: f64,
}

/// One observed angle, and what each factor adds to it.
struct Equation {
    terms: Vector6<f64>,
    angle: f64,
    weight: f64,
}

fn terms([x, y]: [f64; 2]) -> Vector6<f64> {
    Vector6::new(1.0, x, y, x * x, x * y, y * y)
}

/// The elements that stand for each block along an axis. Each has a neighbour after it.
fn blocks(length: usize) -> Vec<Vec<usize>> {
    let count = (length - 1).min(BLOCKS * POINTS);
    let all: Vec<usize> = (0..count).map(|index| (2 * index + 1) * (length - 1) / (2 * count)).collect();
    all.chunks(count.div_ceil(BLOCKS).max(1)).map(<[usize]>::to_vec).collect()
}

impl Equation {
    /// For an angle at a place. The sample is more likely to be in the middle, which therefore counts less.
    fn at(place: [f64; 2], angle: f64) -> Self {
        let terms = terms(place);
        Self { terms, angle, weight: 0.3 + terms[3].max(terms[5]) }
    }

    /// How the angle changes from here to `other`.
    fn to(&self, other: &Self) -> Self {
        Self { terms: other.terms - self.terms, angle: other.angle - self.angle, weight: self.weight }
    }
}

/// How far from 0 the nearest quarter of the residuals reach.
fn scatter(residuals: &[f64]) -> f64 {
    quantile(residuals.iter().map(|off| off.abs()).collect(), 0.25)
}

fn residuals(equations: &[Equation], factors: &Vector6<f64>) -> Vec<f64> {
    equations.iter().map(|equation| wrapped(equation.angle - equation.terms.dot(factors))).collect()
}

/// Moves the first `free` factors to where most equations agree. Round by round, far ones count less and less.
fn settled(equations: &[Equation], mut factors: Vector6<f64>, free: usize, rounds: &[f64]) -> Vector6<f64> {
    for &reach in rounds {
        let offs = residuals(equations, &factors);
        let width = reach * scatter(&offs) + 1e-9;
        let mut normal = Matrix6::identity() * 1e-12;
        let mut right = Vector6::zeros();
        for (equation, off) in equations.iter().zip(offs) {
            let terms = Vector6::from_fn(|index, _| if index < free { equation.terms[index] } else { 0.0 });
            let weight = equation.weight * (1.0 + (off / width).powi(2)).powi(-2);
            normal += terms * (weight * terms).transpose();
            right += terms * weight * off;
        }
        factors += normal.cholesky().map_or(Vector6::zeros(), |normal| normal.solve(&right));
    }
    factors
}

/// The angle round which the equations' residuals crowd most.
fn commonest(equations: &[Equation], factors: &Vector6<f64>) -> f64 {
    const BINS: usize = 48;
    let mut counts = [0.0; BINS];
    for (equation, off) in equations.iter().zip(residuals(equations, factors)) {
        counts[((off / TAU * BINS as f64).round() as isize).rem_euclid(BINS as isize) as usize] += equation.weight;
    }
    let near = |bin: usize| counts[(bin + BINS - 1) % BINS] + 2.0 * counts[bin] + counts[(bin + 1) % BINS];
    wrapped((0..BINS).max_by(|&a, &b| near(a).total_cmp(&near(b))).unwrap_or(0) as f64 * TAU / BINS as f64)
}

impl Wavefront {
    /// `degree` is 0 for piston alone, 1 with tilt, and 2 with curvature.
    pub fn of(field: &Array, degree: usize) -> Self {
        let plane = field.plane();
        let free = terms_of_degree(degree);
        let (rows, columns) = (blocks(plane.h), blocks(plane.w));
        let value = |y: usize, x: usize| field.get(y * plane.w + x);
        // A block's mean of some value, and the place of its middle moved by whole elements.
        let mean = |row: usize, column: usize, of: &dyn Fn(usize, usize) -> C64| {
            let sum: C64 = rows[row].iter().flat_map(|&y| columns[column].iter().map(move |&x| of(y, x))).sum();
            sum / (rows[row].len() * columns[column].len()) as f64
        };
        let place = |row: usize, column: usize, [dy, dx]: [usize; 2]| {
            let [y, x] =
                [&rows[row], &columns[column]].map(|block| block.iter().sum::<usize>() as f64 / block.len() as f64);
            place_in(plane, y + dy as f64, x + dx as f64)
        };
        let each = || places(1, Plane::new(rows.len(), columns.len())).map(|(_, row, column)| (row, column));

        let mut rough = Vector6::zeros();
        if degree > 0 {
            let slope = |row: usize, column: usize, [dy, dx]: [usize; 2]| {
                let angle = mean(row, column, &|y, x| value(y + dy, x + dx) * value(y, x).conj()).arg();
                Equation::at(place(row, column, [0, 0]), 0.0).to(&Equation::at(place(row, column, [dy, dx]), angle))
            };
            let slopes: Vec<_> = each().flat_map(|(row, column)| STEPS.map(|step| slope(row, column, step))).collect();
            rough = settled(&slopes, rough, free, &[200.0, 16.0, 8.0, 6.0, 5.0, 5.0]);
        }

        let level = |(row, column): (usize, usize)| {
            let flatter =
                |y: usize, x: usize| value(y, x) * C64::cis(-terms(place_in(plane, y as f64, x as f64)).dot(&rough));
            let (amplitude, angle) = mean(row, column, &flatter).to_polar();
            (Equation::at(place(row, column, [0, 0]), angle), amplitude)
        };
        let (levels, amplitudes): (Vec<_>, Vec<_>) = each().map(level).unzip();
        let mut rest = Vector6::zeros();
        if degree > 0 {
            let step = |row: usize, column: usize, [dy, dx]: [usize; 2]| {
                let of = |row: usize, column: usize| &levels[row * columns.len() + column];
                (row + dy < rows.len() && column + dx < columns.len())
                    .then(|| of(row, column).to(of(row + dy, column + dx)))
            };
            let steps: Vec<_> =
                each().flat_map(|(row, column)| STEPS.map(|by| step(row, column, by))).flatten().collect();
            rest = settled(&steps, rest, free, &[8.0, 5.0, 5.0, 5.0]);
        }
        rest[0] = commonest(&levels, &rest);
        rest = settled(&levels, rest, free, &[3.0; 8]);

        let offs = residuals(&levels, &rest);
        let scatter = scatter(&offs);
        let clear = amplitudes.into_iter().zip(offs).filter(|(_, off)| off.abs() <= scatter);
        Self { factors: rough + rest, amplitude: median(clear.map(|(amplitude, _)| amplitude).collect()) }
    }

    /// Its slope `[x, y]` in the middle of a picture, in cycles a pixel.
    pub fn frequency(&self, Plane { h, w }: Plane) -> [f64; 2] {
        [self.factors[1] / w as f64, self.factors[2] / h as f64].map(|half_slope| 2.0 * half_slope / TAU)
    }

    /// A field without this phase, and multiplied by `gain`.
    pub fn removed_from(&self, field: Array, gain: f64) -> Array {
        let plane = field.plane();
        let mut values = field.into_complex();
        let [level, of_x, of_y, of_xx, of_xy, of_yy] = self.factors.into();
        let [_, top] = place_in(plane, 0.0, 0.0);
        let across = (0..plane.w).map(|x| place_in(plane, 0.0, x as f64)[0]);
        let mut across: Vec<C64> = across.map(|x| gain * C64::cis(-(of_x + of_xx * x + of_xy * top) * x)).collect();
        // The term in xy advances along y by the same factor in every row.
        let step = |x: usize| C64::cis(-of_xy * place_in(plane, 0.0, x as f64)[0] * 2.0 / plane.h as f64);
        let steps: Vec<C64> = (0..plane.w).map(step).collect();
        for (index, row) in values.chunks_mut(plane.w).enumerate() {
            let [_, y] = place_in(plane, index as f64, 0.0);
            let turn = narrow(C64::cis(-level - (of_y + of_yy * y) * y));
            for ((value, across), step) in row.iter_mut().zip(&mut across).zip(&steps) {
                *value *= narrow(*across) * turn;
                *across *= step;
            }
        }
        Array::stack(plane, values)
    }
}

#[test]
fn a_steep_wavefront_is_found_round_a_cell_that_covers_two_fifths_of_it() {
    let plane = Plane::new(150, 190);
    let wanted = Vector6::new(2.0, 9.0, -14.0, 11.0, -3.0, 8.0);
    let cell =
        |y: usize, x: usize| 6.0 * (1.0 - (y as f64 - 70.0).hypot(x as f64 - 90.0).powi(2) / 3600.0).max(0.0).sqrt();
    let value = |(_, y, x)| 3.0 * C64::cis(terms(place_in(plane, y as f64, x as f64)).dot(&wanted) + cell(y, x));
    let field = Array::stack(plane, places(1, plane).map(value).collect());
    let found = Wavefront::of(&field, 2);
    let flat = found.removed_from(field, 1.0 / found.amplitude);
    let errors = places(1, plane).zip(flat.values()).map(|((_, y, x), value)| (value - C64::cis(cell(y, x))).norm());
    assert!(errors.fold(0.0, f64::max) < 0.01);
}
