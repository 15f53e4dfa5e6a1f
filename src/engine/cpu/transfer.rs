//! Moves a strip between its buffer, where each lane holds a line, and memory, where lanes run along x.
//!
//! Columns are copied. Rows are transposed in registers, a square tile at a time. Sorting a spectrum into or out of
//! slot order happens on the way.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, MOST, Pair, V};

/// A line in a buffer: `length` elements of `parts` vectors each, in the order of `slots` if there are any.
#[derive(Clone, Copy)]
pub struct Held<'a> {
    pub length: usize,
    pub parts: usize,
    pub slots: Option<&'a [u32]>,
}

impl Held<'_> {
    #[inline(always)]
    fn slot(self, index: usize) -> usize {
        self.slots.map_or(index, |slots| slots[index] as usize)
    }

    /// Transposes `tile` into the elements from `x`.
    #[inline(always)]
    #[expect(clippy::manual_memcpy, reason = "a copy would take the tile through memory")]
    fn put<S: Lanes>(self, simd: S, mut tile: [V<S>; MOST], line: &mut [V<S>], x: usize, part: usize) {
        simd.transpose(&mut tile);
        match self.slots {
            None if x + S::N <= self.length && self.parts == 2 => {
                let to = &mut line.as_chunks_mut::<2>().0[x..][..S::N];
                for i in 0..S::N {
                    to[i][part & 1] = tile[i];
                }
            }
            None if x + S::N <= self.length => {
                let to = &mut line[x..][..S::N];
                for i in 0..S::N {
                    to[i] = tile[i];
                }
            }
            Some(slots) if x + S::N <= self.length => {
                let slots = &slots[x..][..S::N];
                for i in 0..S::N {
                    line[slots[i] as usize * self.parts + part] = tile[i];
                }
            }
            _ => {
                for (i, &value) in tile[..S::N].iter().enumerate() {
                    if x + i < self.length {
                        line[self.slot(x + i) * self.parts + part] = value;
                    }
                }
            }
        }
    }

    /// The elements from `x`, transposed.
    #[inline(always)]
    #[expect(clippy::manual_memcpy, reason = "a copy would take the tile through memory")]
    fn take<S: Lanes>(self, simd: S, line: &[V<S>], x: usize, part: usize) -> [V<S>; MOST] {
        let mut tile = [simd.zero(); MOST];
        match self.slots {
            None if x + S::N <= self.length && self.parts == 2 => {
                let from = &line.as_chunks::<2>().0[x..][..S::N];
                for i in 0..S::N {
                    tile[i] = from[i][part & 1];
                }
            }
            None if x + S::N <= self.length => {
                let from = &line[x..][..S::N];
                for i in 0..S::N {
                    tile[i] = from[i];
                }
            }
            Some(slots) if x + S::N <= self.length => {
                let slots = &slots[x..][..S::N];
                for i in 0..S::N {
                    tile[i] = line[slots[i] as usize * self.parts + part];
                }
            }
            _ => {
                for (i, value) in tile[..S::N].iter_mut().enumerate() {
                    if x + i < self.length {
                        *value = line[self.slot(x + i) * self.parts + part];
                    }
                }
            }
        }
        simd.transpose(&mut tile);
        tile
    }

    /// From a row of the work plane's tiles.
    #[inline(never)]
    #[expect(clippy::needless_range_loop, reason = "constant ranges unroll")]
    pub fn load_tiles<S: Lanes>(self, simd: S, tiles: &[&mut [Pair<S>]], line: &mut [V<S>]) {
        simd.vectorize(
            #[inline(always)]
            move || {
                let tiles = &tiles[..self.length.div_ceil(S::N)];
                for (index, from) in tiles.iter().enumerate() {
                    let from = &from[..S::N];
                    for part in 0..2 {
                        let mut tile = [simd.zero(); MOST];
                        for i in 0..S::N {
                            tile[i] = from[i][part];
                        }
                        self.put(simd, tile, line, index * S::N, part);
                    }
                }
            },
        )
    }

    #[inline(never)]
    #[expect(clippy::needless_range_loop, reason = "constant ranges unroll")]
    pub fn store_tiles<S: Lanes>(self, simd: S, line: &[V<S>], tiles: &mut [&mut [Pair<S>]]) {
        simd.vectorize(
            #[inline(always)]
            move || {
                for (index, to) in tiles[..self.length.div_ceil(S::N)].iter_mut().enumerate() {
                    let to = &mut to[..S::N];
                    for part in 0..2 {
                        let tile = self.take(simd, line, index * S::N, part);
                        for i in 0..S::N {
                            to[i][part] = tile[i];
                        }
                    }
                }
            },
        )
    }

    /// From as many whole rows as there are lanes, whose elements have `parts` vectors.
    #[inline(never)]
    pub fn load_rows<S: Lanes>(self, simd: S, rows: &[V<S>], parts: usize, line: &mut [V<S>]) {
        simd.vectorize(
            #[inline(always)]
            move || {
                let pitch = rows.len() / S::N;
                for index in 0..pitch {
                    let mut tile = [simd.zero(); MOST];
                    for (i, value) in tile[..S::N].iter_mut().enumerate() {
                        *value = rows[i * pitch + index];
                    }
                    self.put(simd, tile, line, (index >> (parts - 1)) * S::N, index & (parts - 1));
                }
            },
        )
    }

    /// `rows ← base + scale · line`.
    #[inline(never)]
    pub fn store_rows<S: Lanes>(
        self,
        simd: S,
        line: &[V<S>],
        rows: &mut [V<S>],
        parts: usize,
        base: Base<S>,
        scale: f32,
    ) {
        simd.vectorize(
            #[inline(always)]
            move || {
                let pitch = rows.len() / S::N;
                let scale = simd.all(scale);
                for index in 0..pitch {
                    let tile = self.take(simd, line, (index >> (parts - 1)) * S::N, index & (parts - 1));
                    macro_rules! store {
                        ($at:ident => $base:expr) => {
                            for i in 0..S::N {
                                let $at = i * pitch + index;
                                rows[$at] = tile[i].mul_add(scale, $base);
                            }
                        };
                    }
                    match base {
                        Base::Zero => store!(at => simd.zero()),
                        Base::Itself => store!(at => rows[at]),
                        Base::Other(base) => store!(at => base[at]),
                    }
                }
            },
        )
    }

    /// From a column of vectors that are `pitch` apart, whose elements have `parts` vectors.
    #[inline(never)]
    pub fn load_column<S: Lanes>(self, simd: S, column: &[V<S>], pitch: usize, parts: usize, line: &mut [V<S>]) {
        simd.vectorize(
            #[inline(always)]
            move || {
                if self.slots.is_none() && pitch == parts && parts == self.parts {
                    return line.copy_from_slice(&column[..self.length * parts]);
                }
                for y in 0..self.length {
                    for part in 0..parts {
                        line[self.slot(y) * self.parts + part] = column[y * pitch + part];
                    }
                }
            },
        )
    }

    /// To a column of the work plane's tiles.
    #[inline(never)]
    pub fn store_column<S: Lanes>(self, simd: S, line: &[Pair<S>], column: &mut [Pair<S>]) {
        simd.vectorize(
            #[inline(always)]
            move || {
                for (y, to) in column[..self.length].iter_mut().enumerate() {
                    *to = line[self.slot(y)];
                }
            },
        )
    }
}

/// What a store adds to.
#[derive(Clone, Copy)]
pub enum Base<'a, S: Lanes> {
    Zero,
    Itself,
    Other(&'a [V<S>]),
}
