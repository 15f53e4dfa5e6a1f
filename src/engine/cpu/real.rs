//! The transform of real lines of an even length `n`, by a complex one of length `h = n / 2`.
//!
//! Even and odd elements are the two parts of a line `z`. With `W = exp(−2πj / n)`, the spectrum's first `h + 1`
//! elements are
//!
//! ```text
//! X[k] = ½ (Z[k] + Z̄[h − k]) − ½ j Wᵏ (Z[k] − Z̄[h − k])
//! ```

use std::sync::Arc;

use super::fft::{Aids, Fft, single};
use super::lanes::{Lanes, Pair, V, Z};
use crate::base::C64;
use crate::engine::radix::root;

pub struct RealFft {
    half: Arc<Fft>,
    /// `−½ j Wᵏ`, up to `k = h / 2`.
    twiddles: Vec<[f32; 2]>,
}

#[inline(always)]
fn conj<S: Lanes>(z: Z<S>) -> Z<S> {
    Z { re: z.re, im: -z.im }
}

/// Elements `k` and `h − k` of one spectrum, from those of the other.
#[inline(always)]
fn untangle<S: Lanes>(simd: S, low: Pair<S>, high: Pair<S>, twiddle: [f32; 2]) -> [Pair<S>; 2] {
    let even = (Z::<S>::of(low) + conj(Z::of(high))).scale(simd.all(0.5));
    let odd = (Z::<S>::of(low) - conj(Z::of(high))).times(Z::all(simd, twiddle));
    [(even + odd).pair(), conj(even - odd).pair()]
}

impl RealFft {
    pub fn new(half: Arc<Fft>) -> Self {
        let h = half.slots.len();
        Self { twiddles: (0..=h / 2).map(|k| single(C64::new(0.0, -0.5) * root(k, 2 * h))).collect(), half }
    }

    pub fn length(&self) -> usize {
        2 * self.half.slots.len()
    }

    /// The elements of scratch that it needs.
    pub fn scratch(&self) -> usize {
        self.half.scratch()
    }

    /// From a real line, which it uses up, to half its spectrum in natural order.
    #[inline(never)]
    pub fn forward<S: Lanes>(&self, simd: S, line: &mut [V<S>], spectrum: &mut [Pair<S>], (scratch, ahead): Aids<S>) {
        let slots = &self.half.slots[..];
        let h = slots.len();
        let z = line.as_chunks_mut().0;
        self.half.transform(simd, z, (scratch, ahead), false);
        simd.vectorize(
            #[inline(always)]
            move || {
                for (k, &twiddle) in self.twiddles.iter().enumerate() {
                    let mirror = if k == 0 { 0 } else { h - k };
                    [spectrum[k], spectrum[h - k]] =
                        untangle(simd, z[slots[k] as usize], z[slots[mirror] as usize], twiddle);
                }
            },
        )
    }

    /// From the first `h + 1` elements of a spectrum that is otherwise zero, to the real parts of its inverse transform.
    #[inline(never)]
    pub fn inverse<S: Lanes>(&self, simd: S, spectrum: &[Pair<S>], line: &mut [V<S>], (scratch, ahead): Aids<S>) {
        let slots = &self.half.slots[..];
        let h = slots.len();
        let z = line.as_chunks_mut().0;
        simd.vectorize(
            #[inline(always)]
            || {
                // Taking the real part shares every element with its mirror image, but these two are their own.
                z[0] = [spectrum[0][0] + spectrum[h][0], spectrum[0][0] - spectrum[h][0]];
                let mut cursor = ahead.cursor;
                for (k, &[re, im]) in self.twiddles.iter().enumerate().skip(1) {
                    ahead.fetch(simd, &mut cursor, 4);
                    [z[slots[k] as usize], z[slots[h - k] as usize]] =
                        untangle(simd, spectrum[k], spectrum[h - k], [re, -im]);
                }
                ahead.cursor = cursor;
            },
        );
        self.half.transform(simd, z, (scratch, ahead), true);
    }
}
