//! The steps on a strip's elements that are too common to be interpreted.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Pair, TINY, V, Z};

#[inline(never)]
pub fn multiply<S: Lanes>(simd: S, line: &mut [Pair<S>], factors: &[V<S>], parts: usize, conjugate: bool) {
    simd.vectorize(
        #[inline(always)]
        move || {
            if parts == 1 {
                for (value, &factor) in line.iter_mut().zip(factors) {
                    *value = Z::<S>::of(*value).scale(factor).pair();
                }
                return;
            }
            for (value, &factor) in line.iter_mut().zip(factors.as_chunks::<2>().0) {
                let z = Z::<S>::of(*value);
                let factor = Z::of(factor);
                *value = if conjugate { z.times_conj(factor) } else { z.times(factor) }.pair();
            }
        },
    )
}

#[inline(never)]
pub fn modulus<S: Lanes>(simd: S, line: &mut [Pair<S>], amplitude: &[V<S>], weights: Option<&[V<S>]>) {
    simd.vectorize(
        #[inline(always)]
        move || {
            for (index, (value, &amplitude)) in line.iter_mut().zip(amplitude).enumerate() {
                let z = Z::<S>::of(*value);
                let inverse = simd.inverse_root(z.re.mul_add(z.re, z.im.mul_add(z.im, simd.all(TINY))));
                let mut factor = (-amplitude).mul_add(inverse, simd.all(1.0));
                if let Some(weights) = weights {
                    factor *= weights[index];
                }
                *value = z.scale(factor).pair();
            }
        },
    )
}

#[inline(never)]
pub fn bin<S: Lanes>(simd: S, line: &mut [Pair<S>], side: usize) {
    simd.vectorize(
        #[inline(always)]
        move || {
            for cell in 0..line.len() / side {
                let mut total = Z::zero(simd);
                for &value in &line[cell * side..][..side] {
                    total = total + Z::of(value);
                }
                line[cell] = total.pair();
            }
        },
    )
}
