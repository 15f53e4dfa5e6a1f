//! Moves rows between the host's numbers and a frame of vectors.

use std::marker::PhantomData;

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::array::Format;
use super::lanes::{Lanes, V};
use crate::base::{C64, Kind, Plane};

/// Where the elements of a row lie. A place is the sum of one that depends on y and one that depends on x.
pub struct RowPlaces<'a, S: Lanes> {
    format: &'a Format,
    /// The vectors that row 0 lies in, counted from its first.
    along: Vec<usize>,
    lanes: PhantomData<fn(S)>,
}

impl<'a, S: Lanes> RowPlaces<'a, S> {
    pub fn new(format: &'a Format) -> Self {
        let in_vector = if format.layout.has_a_row_in_each_lane() { 1 } else { S::N };
        let vector = |x: usize| format.place(S::N, 0, x).0;
        let along = (0..format.shape.plane.w).step_by(in_vector).map(|x| vector(x).wrapping_sub(vector(0))).collect();
        Self { format, along, lanes: PhantomData }
    }

    /// The vectors with the real parts of a row, and the lane of its first element.
    fn of(&self, y: usize) -> (impl Iterator<Item = usize>, usize) {
        let (first, lane) = self.format.place(S::N, y, 0);
        (self.along.iter().map(move |along| along.wrapping_add(first)), lane)
    }

    fn put(&self, data: &mut [V<S>], y: usize, row: &[C64]) {
        let is_complex = self.format.shape.kind == Kind::Complex;
        let (vectors, lane) = self.of(y);
        if self.format.layout.has_a_row_in_each_lane() {
            for (at, value) in vectors.zip(row) {
                data[at][lane] = value.re as f32;
                if is_complex {
                    data[at + 1][lane] = value.im as f32;
                }
            }
            return;
        }
        for (at, values) in vectors.zip(row.chunks(S::N)) {
            data[at].as_mut_slice().iter_mut().zip(values).for_each(|(to, value)| *to = value.re as f32);
            if is_complex {
                data[at + 1].as_mut_slice().iter_mut().zip(values).for_each(|(to, value)| *to = value.im as f32);
            }
        }
    }

    /// For layouts in which a band of as many rows as there are lanes lies together, so that threads can share them out.
    pub fn fill_bands(&self, data: &mut [V<S>], make: impl Fn(usize, &mut [C64]) + Sync) {
        let Plane { h, w } = self.format.shape.plane;
        let size = data.len() / h.div_ceil(S::N);
        let new_row = || vec![C64::ZERO; w];
        data.par_chunks_mut(size).enumerate().for_each_init(new_row, |row, (number, band)| {
            for (inside, y) in (number * S::N..h).take(S::N).enumerate() {
                make(y, row);
                self.put(band, inside, row);
            }
        });
    }

    /// For any layout. Only the making of the rows is shared.
    pub fn fill_in_turn(&self, data: &mut [V<S>], make: impl Fn(usize, &mut [C64]) + Sync) {
        const ROWS: usize = 32;
        let Plane { h, w } = self.format.shape.plane;
        let mut rows = vec![C64::ZERO; ROWS.min(h) * w];
        for top in (0..h).step_by(ROWS) {
            let rows = &mut rows[..ROWS.min(h - top) * w];
            rows.par_chunks_mut(w).enumerate().for_each(|(y, row)| make(top + y, row));
            rows.chunks(w).enumerate().for_each(|(y, row)| self.put(data, top + y, row));
        }
    }

    /// It leaves the imaginary parts of a real array's `row` as they are.
    pub fn get(&self, data: &[V<S>], y: usize, row: &mut [C64]) {
        let is_complex = self.format.shape.kind == Kind::Complex;
        let (vectors, lane) = self.of(y);
        if self.format.layout.has_a_row_in_each_lane() {
            for (at, value) in vectors.zip(row) {
                value.re = data[at][lane].into();
                if is_complex {
                    value.im = data[at + 1][lane].into();
                }
            }
            return;
        }
        for (at, values) in vectors.zip(row.chunks_mut(S::N)) {
            values.iter_mut().zip(data[at].as_slice()).for_each(|(value, &re)| value.re = re.into());
            if is_complex {
                values.iter_mut().zip(data[at + 1].as_slice()).for_each(|(value, &im)| value.im = im.into());
            }
        }
    }
}
