//! One level of a transform: its butterflies along a strip, and the choice of radices.

use std::collections::HashMap;

use super::ahead::Ahead;
use super::butterfly::{Elements, dft};
use super::fft::single;
use super::lanes::{Lanes, Pair, Z};
use crate::engine::radix::root;

/// Radices, with the rough cost of a level with twiddles in cycles an element. Measured with AVX2 on a Zen 3.
pub const COSTS: [(usize, f64); 15] = [
    (2, 2.2),
    (3, 2.5),
    (4, 2.4),
    (5, 3.2),
    (6, 2.8),
    (7, 4.0),
    (8, 3.6),
    (9, 4.4),
    (10, 4.4),
    (11, 6.0),
    (12, 4.4),
    (13, 6.9),
    (14, 5.6),
    (15, 5.1),
    (16, 4.5),
];

fn cost(radix: usize, plain: f64, span: usize) -> f64 {
    match span {
        // No twiddles.
        1 => plain - 0.1 * radix as f64,
        // The elements share a set of the first-level cache, which has 8 ways.
        _ if radix > 8 && span.is_multiple_of(32) => 2.5 * plain,
        _ => plain,
    }
}

/// The cheapest radices that take blocks of `n` down to blocks of `rest`, the last level's first, and their cost.
fn cheapest(n: usize, rest: usize, known: &mut HashMap<usize, (Vec<usize>, f64)>) -> (Vec<usize>, f64) {
    if n == rest {
        return (Vec::new(), 0.0);
    }
    if let Some(plan) = known.get(&n) {
        return plan.clone();
    }
    let plans = COSTS.iter().filter(|(radix, _)| (n / rest).is_multiple_of(*radix)).map(|&(radix, plain)| {
        let (mut radices, later) = cheapest(n / radix, rest, known);
        radices.push(radix);
        (radices, later + cost(radix, plain, n / radix))
    });
    let plan = plans.min_by(|a, b| a.1.total_cmp(&b.1)).expect("every prime to 13 is a radix");
    known.insert(n, plan.clone());
    plan
}

pub struct Level {
    pub radix: usize,
    /// The distance between a butterfly's elements.
    pub span: usize,
    twiddles: Vec<[f32; 2]>,
}

impl Level {
    /// The levels of a transform of length `n`, but for a factor `rough` that comes after them.
    pub fn plan(n: usize, rough: usize) -> Vec<Self> {
        let (radices, _) = cheapest(n, rough, &mut HashMap::new());
        let mut span = n;
        let level = |radix: usize| {
            span /= radix;
            let twiddles = (0..span).flat_map(|j| (1..radix).map(move |q| single(root(j * q, span * radix))));
            Self { radix, span, twiddles: twiddles.collect() }
        };
        radices.into_iter().rev().map(level).collect()
    }

    pub fn run<S: Lanes, const INVERSE: bool>(&self, simd: S, line: &mut [Pair<S>], ahead: &mut Ahead) {
        macro_rules! by_radix {
            ($($radix:literal)*) => {
                match (self.radix, self.span) {
                    $(($radix, 1) => adjacent::<S, $radix, INVERSE>(simd, line, ahead),)*
                    $(($radix, _) => twiddled::<S, $radix, INVERSE>(simd, line, self.span, &self.twiddles, ahead),)*
                    _ => unreachable!("COSTS lists the radices"),
                }
            };
        }
        by_radix!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    }
}

/// A butterfly's elements, where they lie side by side and have no twiddles.
struct Adjacent<'a, S: Lanes, const R: usize, const INVERSE: bool>(&'a mut [Pair<S>; R]);

impl<S: Lanes, const R: usize, const INVERSE: bool> Elements<S> for Adjacent<'_, S, R, INVERSE> {
    #[inline(always)]
    fn get(&self, index: usize) -> Z<S> {
        Z::of(self.0[index]).swapped_if(INVERSE)
    }

    #[inline(always)]
    fn set(&mut self, index: usize, value: Z<S>) {
        self.0[index] = value.swapped_if(INVERSE).pair();
    }
}

/// Those of butterfly `j`, which is below `span`, in a block of `R · span`.
struct Twiddled<'a, S: Lanes, const R: usize, const INVERSE: bool> {
    simd: S,
    block: &'a mut [Pair<S>],
    j: usize,
    span: usize,
    twiddles: &'a [[f32; 2]],
}

impl<S: Lanes, const R: usize, const INVERSE: bool> Elements<S> for Twiddled<'_, S, R, INVERSE> {
    #[inline(always)]
    fn get(&self, index: usize) -> Z<S> {
        assert!(index < R);
        // SAFETY: a SIMD load within the block, since j < span and index < R. A check on each load costs more
        // instructions than the butterfly's own arithmetic leaves room for.
        let value = Z::of(unsafe { *self.block.get_unchecked(self.j + index * self.span) }).swapped_if(INVERSE);
        if INVERSE && index > 0 { value.times(Z::all(self.simd, self.twiddles[index - 1])) } else { value }
    }

    #[inline(always)]
    fn set(&mut self, index: usize, value: Z<S>) {
        assert!(index < R);
        let value =
            if !INVERSE && index > 0 { value.times(Z::all(self.simd, self.twiddles[index - 1])) } else { value };
        // SAFETY: a SIMD store within the block, as the load is.
        *unsafe { self.block.get_unchecked_mut(self.j + index * self.span) } = value.swapped_if(INVERSE).pair();
    }
}

#[inline(never)]
fn adjacent<S: Lanes, const R: usize, const INVERSE: bool>(simd: S, line: &mut [Pair<S>], ahead: &mut Ahead) {
    simd.vectorize(
        #[inline(always)]
        || {
            let mut cursor = ahead.cursor;
            for block in line.as_chunks_mut::<R>().0 {
                ahead.fetch(simd, &mut cursor, R);
                dft::<S, R>(simd, &mut Adjacent::<S, R, INVERSE>(block));
            }
            ahead.cursor = cursor;
        },
    )
}

#[inline(never)]
fn twiddled<S: Lanes, const R: usize, const INVERSE: bool>(
    simd: S,
    line: &mut [Pair<S>],
    span: usize,
    twiddles: &[[f32; 2]],
    ahead: &mut Ahead,
) {
    simd.vectorize(
        #[inline(always)]
        move || {
            let mut cursor = ahead.cursor;
            for block in line.chunks_exact_mut(R * span) {
                for (j, twiddles) in twiddles.chunks_exact(R - 1).take(span).enumerate() {
                    ahead.fetch(simd, &mut cursor, R);
                    dft::<S, R>(simd, &mut Twiddled::<S, R, INVERSE> { simd, block, j, span, twiddles });
                }
            }
            ahead.cursor = cursor;
        },
    )
}
