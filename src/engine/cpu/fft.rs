//! In-place transforms of a strip, with one line in each SIMD lane.
//!
//! The forward transform decimates in frequency and leaves the spectrum in digit-reversed order ([`Fft::slots`]); the
//! inverse one starts from that order. A convolution thus never sorts, and once its outer levels are done each block
//! goes forward, through the multiplication and back while it is in the first-level cache. Nothing is scaled.

use super::ahead::Ahead;
use super::lanes::{Lanes, Pair, Z};
use super::level::Level;
use super::prime::Rough;
use crate::base::C64;
use crate::engine::rough_part;

/// Blocks of up to this many bytes are finished one at a time.
const BLOCK_BYTES: usize = 20 << 10;

pub fn single(value: C64) -> [f32; 2] {
    [value.re as f32, value.im as f32]
}

pub struct Fft {
    levels: Vec<Level>,
    /// The factor whose primes have no butterfly. It comes last, where its elements are adjacent.
    rough: Option<Box<Rough>>,
    /// Where each frequency lies.
    pub slots: Vec<u32>,
}

/// Called between the two halves of a convolution with a block of the spectrum and the block's first slot.
pub type Filter<'a, S> = &'a mut dyn FnMut(usize, &mut [Pair<S>]);

/// Scratch, and what to fetch meanwhile.
pub type Aids<'a, S> = (&'a mut [Pair<S>], &'a mut Ahead);

impl Fft {
    pub fn new(n: usize) -> Self {
        let rough = rough_part(n, 13);
        let levels = Level::plan(n, rough);
        let slot = |k: usize| {
            let (slot, rest) = levels.iter().fold((0, k), |(slot, k), s| (slot + k % s.radix * s.span, k / s.radix));
            (slot + rest) as u32
        };
        Self { slots: (0..n).map(slot).collect(), rough: (rough > 1).then(|| Box::new(Rough::new(rough))), levels }
    }

    /// The elements of scratch that a transform needs.
    pub fn scratch(&self) -> usize {
        self.rough.as_ref().map_or(0, |rough| rough.scratch())
    }

    /// A spectrum in slot order, in single precision.
    pub fn sorted(&self, value: impl Fn(usize) -> C64) -> Vec<[f32; 2]> {
        let mut table = vec![[0.0; 2]; self.slots.len()];
        self.slots.iter().enumerate().for_each(|(k, &slot)| table[slot as usize] = single(value(k)));
        table
    }

    pub fn transform<S: Lanes>(&self, simd: S, line: &mut [Pair<S>], aids: Aids<S>, inverse: bool) {
        self.run(simd, line, aids, [!inverse, inverse], &mut |_, _| ());
    }

    pub fn convolve<S: Lanes>(&self, simd: S, line: &mut [Pair<S>], aids: Aids<S>, filter: Filter<S>) {
        self.run(simd, line, aids, [true, true], filter);
    }

    fn run<S: Lanes>(
        &self,
        simd: S,
        line: &mut [Pair<S>],
        (scratch, ahead): Aids<S>,
        [forward, inverse]: [bool; 2],
        filter: Filter<S>,
    ) {
        let fits = BLOCK_BYTES / size_of::<Pair<S>>();
        let outer = self.levels.iter().take_while(|level| level.span * level.radix > fits).count();
        let (outer, inner) = self.levels.split_at(outer);
        let block = outer.last().map_or(line.len(), |level| level.span);
        let block = block * (fits / block).max(1);
        if forward {
            outer.iter().for_each(|level| level.run::<S, false>(simd, line, ahead));
        }
        for (index, part) in line.chunks_mut(block).enumerate() {
            if forward {
                inner.iter().for_each(|level| level.run::<S, false>(simd, part, ahead));
                self.rough.iter().for_each(|rough| rough.run::<S, false>(simd, part, (scratch, ahead)));
            }
            filter(index * block, part);
            if inverse {
                self.rough.iter().for_each(|rough| rough.run::<S, true>(simd, part, (scratch, ahead)));
                inner.iter().rev().for_each(|level| level.run::<S, true>(simd, part, ahead));
            }
        }
        if inverse {
            outer.iter().rev().for_each(|level| level.run::<S, true>(simd, line, ahead));
        }
    }
}

/// Multiplies every line of a strip by one table.
pub fn multiply_all<S: Lanes>(simd: S, line: &mut [Pair<S>], table: &[[f32; 2]]) {
    simd.vectorize(
        #[inline(always)]
        || {
            for (value, &factor) in line.iter_mut().zip(table) {
                *value = Z::of(*value).times(Z::all(simd, factor)).pair();
            }
        },
    )
}
