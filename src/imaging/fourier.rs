//! Fourier transforms of pictures on the host, in `numpy.fft` order. Neither direction is scaled.

use std::cell::RefCell;
use std::f64::consts::TAU;

use num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner};

use super::Grid;
use crate::base::{C64, Plane};

pub type Picture = Grid<Complex32>;

thread_local! {
    /// It keeps its plans, each of which takes longer to make than a small picture to transform.
    static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
}

fn transformed(mut picture: Picture, direction: FftDirection) -> Picture {
    for _ in 0..2 {
        PLANNER.with_borrow_mut(|planner| planner.plan_fft(picture.plane.w, direction)).process(&mut picture.values);
        picture = Grid::from_fn(Plane::new(picture.plane.w, picture.plane.h), |y, x| picture.at(x, y));
    }
    picture
}

pub fn forward(picture: Picture) -> Picture {
    transformed(picture, FftDirection::Forward)
}

pub fn backward(picture: Picture) -> Picture {
    transformed(picture, FftDirection::Inverse)
}

impl<T: Copy> Grid<T> {
    /// The picture is taken to be periodic.
    pub fn wrapped(&self, y: isize, x: isize) -> T {
        self.at(y.rem_euclid(self.plane.h as isize) as usize, x.rem_euclid(self.plane.w as isize) as usize)
    }

    /// Moved by whole elements `[x, y]`. What leaves at one edge comes in at the other.
    pub fn rolled(&self, [right, down]: [isize; 2]) -> Self {
        Self::from_fn(self.plane, |y, x| self.wrapped(y as isize - down, x as isize - right))
    }
}

impl Grid<f32> {
    /// The place `[x, y]` of the highest element.
    pub fn highest(&self) -> [isize; 2] {
        let at = (0..self.values.len()).max_by(|&a, &b| self.values[a].total_cmp(&self.values[b])).unwrap_or(0);
        [at % self.plane.w, at / self.plane.w].map(|index| index as isize)
    }

    /// The place and the height of a periodic picture's peak, by a parabola along each axis.
    pub fn peak(&self) -> ([f64; 2], f64) {
        let [x, y] = self.highest();
        let top = f64::from(self.wrapped(y, x));
        let [(right, gain_x), (down, gain_y)] = [[1, 0], [0, 1]].map(|[dx, dy]| {
            let [before, after] = [-1, 1].map(|side| f64::from(self.wrapped(y + side * dy, x + side * dx)));
            let offset = 0.5 * (after - before) / (2.0 * top - before - after).max(1e-30);
            (offset, 0.25 * (after - before) * offset)
        });
        ([x as f64 + right, y as f64 + down], top + gain_x + gain_y)
    }

    /// The centre of mass `[x, y]` of a periodic picture, within half a pixel of the picture itself.
    pub fn circular_centroid(&self) -> [f64; 2] {
        let Plane { h, w } = self.plane;
        let mut columns = vec![0.0; w];
        let mut rows = vec![0.0; h];
        for (at, &value) in self.values.iter().enumerate() {
            columns[at % w] += f64::from(value);
            rows[at / w] += f64::from(value);
        }
        [columns, rows].map(|sums| {
            let length = sums.len() as f64;
            let turn = |(index, sum): (usize, &f64)| sum * C64::cis(TAU * index as f64 / length);
            (sums.iter().enumerate().map(turn).sum::<C64>().arg() / TAU * length + 0.5).rem_euclid(length) - 0.5
        })
    }
}
