//! Transforms whose length has only prime factors above 13: direct, Rader's or Bluestein's, whichever costs least.

use super::fft::{Aids, Fft, multiply_all, single};
use super::lanes::{Lanes, Pair, Z};
use super::level::COSTS;
use crate::engine::radix::{Bluestein, cheapest, root, spectrum};

/// The pairs of frequencies that the direct sum keeps in registers.
const AT_ONCE: usize = 3;

pub struct Rough {
    n: usize,
    method: Method,
}

enum Method {
    /// For each group of frequencies and each element, cosine and sine.
    Direct(Vec<[[f32; 2]; AT_ONCE]>),
    /// `powers` of a generator turn the transform into a convolution of length `n − 1`.
    Rader {
        powers: Vec<u32>,
        fft: Fft,
        filter: Vec<[f32; 2]>,
    },
    Bluestein {
        chirp: Vec<[f32; 2]>,
        fft: Fft,
        filter: Vec<[f32; 2]>,
    },
}

/// The powers of a generator modulo `n`, if `n` is prime.
fn generator_powers(n: usize) -> Option<Vec<u32>> {
    if (2..=n.isqrt()).any(|divisor| n.is_multiple_of(divisor)) {
        return None;
    }
    (2..n).find_map(|generator| {
        let powers = std::iter::successors(Some(1), |&power| Some(power * generator % n).filter(|&next| next != 1));
        Some(powers.map(|power| power as u32).collect::<Vec<_>>()).filter(|powers| powers.len() == n - 1)
    })
}

impl Rough {
    pub fn new(n: usize) -> Self {
        let convolution =
            |m: usize| cheapest(m, &COSTS).map_or(f64::INFINITY, |(_, cost)| m as f64 * (2.0 * cost + 5.0));
        let direct = (n / 2 * (n / 2).next_multiple_of(AT_ONCE) * 2 + 4 * n) as f64;
        let rader = convolution(n - 1);
        let bluestein = convolution(Bluestein::padded(n, &COSTS));
        let method = if let Some(powers) = generator_powers(n).filter(|_| rader < direct.min(bluestein)) {
            let response: Vec<_> = (0..n - 1).map(|q| root(powers[(n - 1 - q) % (n - 1)] as usize, n)).collect();
            let fft = Fft::new(n - 1);
            let response = spectrum(&response);
            Method::Rader { filter: fft.sorted(|k| response[k] / (n - 1) as f64), powers, fft }
        } else if direct <= bluestein {
            let entry = |k: usize, j: usize| std::array::from_fn(|i| single(root((k + i) * j, n).conj()));
            Method::Direct((1..=n / 2).step_by(AT_ONCE).flat_map(|k| (1..=n / 2).map(move |j| entry(k, j))).collect())
        } else {
            let Bluestein { chirp, filter } = Bluestein::new(n, &COSTS);
            let fft = Fft::new(filter.len());
            Method::Bluestein { chirp: chirp.into_iter().map(single).collect(), filter: fft.sorted(|k| filter[k]), fft }
        };
        Self { n, method }
    }

    pub fn scratch(&self) -> usize {
        match &self.method {
            Method::Direct(_) | Method::Rader { .. } => self.n - 1,
            Method::Bluestein { filter, .. } => filter.len(),
        }
    }

    /// Transforms each run of `n` elements.
    #[inline(never)]
    pub fn run<S: Lanes, const INVERSE: bool>(&self, simd: S, line: &mut [Pair<S>], (scratch, ahead): Aids<S>) {
        let scratch = &mut scratch[..self.scratch()];
        simd.vectorize(
            #[inline(always)]
            || {
                for block in line.chunks_exact_mut(self.n) {
                    match &self.method {
                        Method::Direct(table) => direct::<S, INVERSE>(simd, block, (scratch, ahead), table),
                        Method::Rader { powers, fft, filter } => {
                            rader::<S, INVERSE>(simd, block, (scratch, ahead), powers, fft, filter);
                        }
                        Method::Bluestein { chirp, fft, filter } => {
                            bluestein::<S, INVERSE>(simd, block, (scratch, ahead), chirp, fft, filter);
                        }
                    }
                }
            },
        )
    }
}

#[inline(always)]
fn direct<S: Lanes, const INVERSE: bool>(
    simd: S,
    block: &mut [Pair<S>],
    (scratch, ahead): Aids<S>,
    table: &[[[f32; 2]; AT_ONCE]],
) {
    let n = block.len();
    let first = Z::<S>::of(block[0]);
    let folded = scratch.as_chunks_mut::<2>().0;
    let mut total = first;
    for (j, folded) in folded.iter_mut().enumerate() {
        let a = Z::<S>::of(block[j + 1]);
        let b = Z::of(block[n - 1 - j]);
        *folded = [(a + b).pair(), (a - b).pair()];
        total = total + (a + b);
    }
    block[0] = total.pair();
    let mut cursor = ahead.cursor;
    for (group, table) in table.chunks_exact(n / 2).enumerate() {
        ahead.fetch(simd, &mut cursor, 4 * AT_ONCE);
        let mut cosines = [first; AT_ONCE];
        let mut sines = [Z::zero(simd); AT_ONCE];
        for (&[sum, difference], factors) in folded.iter().zip(table) {
            for i in 0..AT_ONCE {
                cosines[i] = Z::of(sum).scale_add(simd.all(factors[i][0]), cosines[i]);
                sines[i] = Z::of(difference).scale_add(simd.all(factors[i][1]), sines[i]);
            }
        }
        for i in 0..AT_ONCE {
            let k = group * AT_ONCE + i + 1;
            if k <= n / 2 {
                let (minus, plus) = cosines[i].minus_plus_j(sines[i]);
                block[if INVERSE { n - k } else { k }] = minus.pair();
                block[if INVERSE { k } else { n - k }] = plus.pair();
            }
        }
    }
    ahead.cursor = cursor;
}

#[inline(always)]
fn rader<S: Lanes, const INVERSE: bool>(
    simd: S,
    block: &mut [Pair<S>],
    (scratch, ahead): Aids<S>,
    powers: &[u32],
    fft: &Fft,
    filter: &[[f32; 2]],
) {
    for (value, &power) in scratch.iter_mut().zip(powers) {
        *value = Z::<S>::of(block[power as usize]).swapped_if(INVERSE).pair();
    }
    let first = Z::<S>::of(block[0]).swapped_if(INVERSE);
    let mut total = first.pair();
    fft.convolve(simd, scratch, (&mut [], ahead), &mut |slot, part| {
        if slot == 0 {
            total = part[0];
        }
        multiply_all(simd, part, &filter[slot..]);
    });
    block[0] = (first + Z::of(total)).swapped_if(INVERSE).pair();
    block[1] = (first + Z::of(scratch[0])).swapped_if(INVERSE).pair();
    for (&value, &power) in scratch[1..].iter().zip(powers.iter().rev()) {
        block[power as usize] = (first + Z::of(value)).swapped_if(INVERSE).pair();
    }
}

#[inline(always)]
fn bluestein<S: Lanes, const INVERSE: bool>(
    simd: S,
    block: &mut [Pair<S>],
    (scratch, ahead): Aids<S>,
    chirp: &[[f32; 2]],
    fft: &Fft,
    filter: &[[f32; 2]],
) {
    for ((to, &from), &factor) in scratch.iter_mut().zip(&*block).zip(chirp) {
        *to = Z::of(from).swapped_if(INVERSE).times(Z::all(simd, factor)).pair();
    }
    scratch[block.len()..].fill([simd.zero(); 2]);
    fft.convolve(simd, scratch, (&mut [], ahead), &mut |slot, part| multiply_all(simd, part, &filter[slot..]));
    for ((to, &from), &factor) in block.iter_mut().zip(&*scratch).zip(chirp) {
        *to = Z::of(from).times(Z::all(simd, factor)).swapped_if(INVERSE).pair();
    }
}
