//! Resampling a volume. Under maps that leave x alone, every row of the result is a weighted sum of a few whole rows.

use std::ops::Range;

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::Machine;
use super::lanes::{Lanes, V};
use crate::base::{Plane, places};
use crate::engine::{Linear, Resample};

/// The indices below `length` that lie less than `reach` from `centre`.
fn around(centre: f64, reach: f64, length: usize) -> Range<usize> {
    ((centre - reach).floor() + 1.0) as usize..((centre + reach).ceil() as usize).min(length)
}

/// What one resampling reads.
struct Source<'a, S: Lanes> {
    simd: S,
    /// Of one volume.
    size: [usize; 3],
    frames: Vec<&'a [V<S>]>,
}

impl<S: Lanes> Machine<S> {
    pub(super) fn resample(&self, op: &Resample, inputs: &[f64]) {
        let (from, to) = if op.adjoint { (op.views, op.volume) } else { (op.volume, op.views) };
        let size = self.program.shape(op.volume).lengths();
        let maps: Vec<Linear> = (0..op.count).map(|item| op.map(item, size, inputs)).collect();
        let [sources, targets] = if op.adjoint { [op.count * size[0], size[0]] } else { [size[0], op.count * size[0]] };
        let borrowed: Vec<_> = (0..sources).map(|frame| self.arrays[from.0].shared(frame)).collect();
        let source = Source { simd: self.simd, size, frames: borrowed.iter().map(|frame| &frame[..]).collect() };
        let by_rows = maps.iter().all(Linear::leaves_x_alone);
        (0..targets).into_par_iter().for_each(|frame| {
            let to = &mut self.arrays[to.0].own(frame)[..];
            match (op.adjoint, by_rows) {
                (false, true) => source.draw_rows(&maps[frame / size[0]], frame % size[0], to),
                (false, false) => source.draw_voxels(&maps[frame / size[0]], frame % size[0], to),
                (true, true) => source.return_rows(&maps, frame, to),
                (true, false) => source.return_voxels(&maps, frame, to),
            }
        });
    }
}

impl<S: Lanes> Source<'_, S> {
    /// The vectors in a row.
    fn width(&self) -> usize {
        self.size[2].div_ceil(S::N)
    }

    fn row(&self, frame: usize, y: usize) -> &[V<S>] {
        &self.frames[frame][y * self.width()..][..self.width()]
    }

    /// The rows that lie within `reach` of `centre`, each as its first element.
    fn rows_around(&self, centre: [f64; 3], reach: [f64; 3]) -> impl Iterator<Item = [usize; 3]> {
        let [frames, rows] = [0, 1].map(|axis| around(centre[axis], reach[axis], self.size[axis]));
        frames.flat_map(move |z| rows.clone().map(move |y| [z, y, 0]))
    }

    fn draw_rows(&self, map: &Linear, frame: usize, to: &mut [V<S>]) {
        to.fill(self.simd.zero());
        for (y, to) in to.chunks_mut(self.width()).take(self.size[1]).enumerate() {
            let place = map.apply([frame, y, 0]);
            for at in self.rows_around(place, [1.0; 3]) {
                add_row(self.simd, to, tent(place, at), self.row(at[0], at[1]));
            }
        }
    }

    fn return_rows(&self, maps: &[Linear], frame: usize, to: &mut [V<S>]) {
        for (item, map) in maps.iter().enumerate() {
            let inverse = map.inverse();
            let reach = inverse.reach();
            for (y, to) in to.chunks_mut(self.width()).take(self.size[1]).enumerate() {
                for at in self.rows_around(inverse.apply([frame, y, 0]), reach) {
                    let row = self.row(item * self.size[0] + at[0], at[1]);
                    add_row(self.simd, to, tent(map.apply(at), [frame, y, 0]), row);
                }
            }
        }
    }

    /// The two elements to either side of a place along one axis, with their weights. One that is outside has none.
    #[inline(always)]
    fn neighbours(&self, place: f64, axis: usize) -> [(usize, f32); 2] {
        // Truncating a positive number is much faster than `floor`.
        let above = (place + 1.0) as usize;
        let share = (place + 1.0 - above as f64) as f32;
        let known = |index: usize, weight: f32| {
            if index < self.size[axis] && share >= 0.0 { (index, weight) } else { (0, 0.0) }
        };
        [known(above.wrapping_sub(1), 1.0 - share), known(above, share)]
    }

    fn draw_voxels(&self, map: &Linear, frame: usize, to: &mut [V<S>]) {
        for (y, to) in to.chunks_mut(self.width()).take(self.size[1]).enumerate() {
            for x in 0..self.size[2] {
                let place = map.apply([frame, y, x]);
                let [frames, rows, columns] = [0, 1, 2].map(|axis| self.neighbours(place[axis], axis));
                let mut sum = 0.0;
                for (z, of_z) in frames {
                    for (y, of_y) in rows {
                        let row = self.row(z, y);
                        let [left, right] = columns.map(|(x, of_x)| of_x * row[x / S::N].as_slice()[x % S::N]);
                        sum += of_z * of_y * (left + right);
                    }
                }
                to[x / S::N].as_mut_slice()[x % S::N] = sum;
            }
        }
    }

    /// Of each row of the views, only the run that passes this frame is spread over it.
    fn return_voxels(&self, maps: &[Linear], frame: usize, to: &mut [V<S>]) {
        let [frames, rows, columns] = self.size;
        for (item, z, y) in places(maps.len(), Plane::new(frames, rows)) {
            let map = &maps[item];
            let short = frame as f64 - map.apply([z, y, 0])[0];
            let run = match map.matrix[(0, 2)] {
                slope if slope.abs() > 1e-9 => around(short / slope, 1.0 / slope.abs(), columns),
                _ => 0..if short.abs() < 1.0 { columns } else { 0 },
            };
            let row = self.row(item * frames + z, y);
            for x in run {
                let place = map.apply([z, y, x]);
                let value = row[x / S::N].as_slice()[x % S::N] * (1.0 - (place[0] - frame as f64).abs()) as f32;
                for (y, of_y) in self.neighbours(place[1], 1) {
                    for (x, of_x) in self.neighbours(place[2], 2) {
                        to[y * self.width() + x / S::N].as_mut_slice()[x % S::N] += value * of_y * of_x;
                    }
                }
            }
        }
    }
}

/// The bilinear weight of the row that starts at `element`, at `place`.
fn tent(place: [f64; 3], element: [usize; 3]) -> f32 {
    (0..2).map(|axis| (1.0 - (place[axis] - element[axis] as f64).abs()).max(0.0)).product::<f64>() as f32
}

fn add_row<S: Lanes>(simd: S, to: &mut [V<S>], weight: f32, row: &[V<S>]) {
    if weight > 0.0 {
        simd.vectorize(
            #[inline(always)]
            || {
                for (to, value) in to.iter_mut().zip(row) {
                    *to = value.mul_add(simd.all(weight), *to);
                }
            },
        )
    }
}
