//! Vectors of the processor's native width, and the few operations whose best form differs between processors.

use std::ops::{Add, Sub};

use fearless_simd::prelude::*;

pub type V<S> = <S as Simd>::f32s;

/// A vector of complex numbers as it lies in memory: the real parts, then the imaginary ones.
pub type Pair<S> = [V<S>; 2];

/// The most lanes that a vector has.
pub const MOST: usize = 16;

/// Added under a root so that zero has a finite reciprocal, and squares never become subnormal and slow.
pub const TINY: f32 = 1e-30;

pub trait Lanes: Simd {
    const N: usize = <V<Self> as SimdBase<Self>>::LEN;
    const NAME: &'static str;
    /// Whether [`Self::prefetch`] does anything.
    const PREFETCHES: bool = false;

    #[inline(always)]
    fn all(self, value: f32) -> V<Self> {
        V::<Self>::splat(self, value)
    }

    #[inline(always)]
    fn zero(self) -> V<Self> {
        self.all(0.0)
    }

    /// The lanes of these vectors, one after the other.
    #[inline(always)]
    fn lanes_of(vectors: &[V<Self>]) -> &[f32] {
        const { assert!(size_of::<V<Self>>() == Self::N * size_of::<f32>()) };
        // SAFETY: fearless_simd promises that a vector lies in memory as an array of its lanes does. Only so can one be
        // loaded from across two others.
        unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * Self::N) }
    }

    /// `1 / √x`, to a few units in the last place.
    #[inline(always)]
    fn inverse_root(self, x: V<Self>) -> V<Self> {
        self.all(1.0) / x.sqrt()
    }

    /// Where either is NaN, this and [`Self::larger`] may give `b`.
    #[inline(always)]
    fn smaller(self, a: V<Self>, b: V<Self>) -> V<Self> {
        a.min(b)
    }

    #[inline(always)]
    fn larger(self, a: V<Self>, b: V<Self>) -> V<Self> {
        a.max(b)
    }

    /// Asks for the cache line at `address` to be fetched.
    #[inline(always)]
    fn prefetch(self, _address: usize) {}

    /// Transposes the first `N` vectors.
    #[inline(always)]
    fn transpose(self, rows: &mut [V<Self>; MOST]) {
        for _ in 0..Self::N.ilog2() {
            let old = *rows;
            for i in 0..Self::N / 2 {
                (rows[2 * i], rows[2 * i + 1]) = old[i].interleave(old[i + Self::N / 2]);
            }
        }
    }

    /// Each lane's left neighbour; the first comes from `before`.
    #[inline(always)]
    fn left_of(self, before: V<Self>, here: V<Self>) -> V<Self> {
        match Self::N {
            16 => before.slide::<15>(here),
            8 => before.slide::<7>(here),
            _ => before.slide::<3>(here),
        }
    }

    /// Each lane's right neighbour; the last comes from `after`.
    #[inline(always)]
    fn right_of(self, here: V<Self>, after: V<Self>) -> V<Self> {
        here.slide::<1>(after)
    }

    /// These `lanes` of `here` and `after`, which are counted on from one into the other, and round again.
    #[inline(always)]
    fn pick(self, here: V<Self>, after: V<Self>, lanes: Self::i32s) -> V<Self> {
        let mut both = [0.0; 2 * MOST];
        here.store_slice(&mut both[..Self::N]);
        after.store_slice(&mut both[Self::N..2 * Self::N]);
        V::<Self>::from_fn(self, |lane| both[lanes[lane] as usize % (2 * Self::N)])
    }

    /// 0, 1, 2, …
    #[inline(always)]
    fn indices(self) -> V<Self> {
        V::<Self>::from_fn(self, |lane| lane as f32)
    }

    /// `value` in the first `count` lanes and zero in the rest.
    #[inline(always)]
    fn first(self, count: usize, value: V<Self>) -> V<Self> {
        self.indices().simd_lt(self.all(count as f32)).select(value, self.zero())
    }

    /// The sine and cosine, within 2e-7 for angles up to thousands of radians.
    #[inline(always)]
    fn sin_cos(self, angle: V<Self>) -> (V<Self>, V<Self>) {
        let turns = (angle * std::f32::consts::FRAC_1_PI).round_ties_even();
        // π in three parts, of which the first two multiply exactly.
        let x = turns.mul_add(self.all(-3.140625), angle);
        let x = turns.mul_add(self.all(-9.675026e-4), x);
        let x = turns.mul_add(self.all(-1.509958e-7), x);
        let half = turns * 0.5;
        let sign = (half.floor() - half).mul_add(self.all(4.0), self.all(1.0));
        let square = x * x;
        // Taylor series on [−π/2, π/2].
        let mut sin = self.all(-1.0 / 39916800.0);
        for term in [1.0 / 362880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0] {
            sin = sin.mul_add(square, self.all(term));
        }
        let mut cos = self.all(1.0 / 479001600.0);
        for term in [-1.0 / 3628800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0] {
            cos = cos.mul_add(square, self.all(term));
        }
        (sin * x * sign, cos * sign)
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use fearless_simd::x86::{Avx2, Avx512, Sse2};
    use fearless_simd::{f32x8, f32x16, i32x8, i32x16, kernel, prelude::*};

    use super::{Lanes, MOST, V};

    /// One Newton step from the processor's estimate of `1 / √x`.
    #[inline(always)]
    fn refined<S: Lanes>(simd: S, x: V<S>, estimate: V<S>) -> V<S> {
        (estimate * -0.5).mul_add((x * estimate).mul_sub(estimate, simd.all(1.0)), estimate)
    }

    #[inline(always)]
    fn prefetch(address: usize) {
        // SAFETY: every x86-64 processor has this SSE instruction, and it reads and writes nothing, at any address.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(address)) }
    }

    kernel!(
        #[inline(always)]
        fn estimate_16(simd: Avx512, x: f32x16<Avx512>) -> f32x16<Avx512> {
            _mm512_rsqrt14_ps(x.into()).simd_into(simd)
        }
    );

    kernel!(
        #[inline(always)]
        fn estimate_8(simd: Avx2, x: f32x8<Avx2>) -> f32x8<Avx2> {
            _mm256_rsqrt_ps(x.into()).simd_into(simd)
        }
    );

    kernel!(
        #[inline(always)]
        fn pick_16(simd: Avx512, a: f32x16<Avx512>, b: f32x16<Avx512>, lanes: i32x16<Avx512>) -> f32x16<Avx512> {
            _mm512_permutex2var_ps(a.into(), lanes.into(), b.into()).simd_into(simd)
        }
    );

    kernel!(
        #[inline(always)]
        fn pick_8(simd: Avx2, a: f32x8<Avx2>, b: f32x8<Avx2>, lanes: i32x8<Avx2>) -> f32x8<Avx2> {
            let lanes = lanes.into();
            let is_of_b = _mm256_castsi256_ps(_mm256_slli_epi32::<28>(lanes));
            _mm256_blendv_ps(
                _mm256_permutevar8x32_ps(a.into(), lanes),
                _mm256_permutevar8x32_ps(b.into(), lanes),
                is_of_b,
            )
            .simd_into(simd)
        }
    );

    kernel!(
        /// Rows `i` and `i + 4` of an 8 × 8 transpose, from rows whose 4 × 4 blocks are transposed already.
        #[inline(always)]
        fn halves(simd: Avx2, a: f32x8<Avx2>, b: f32x8<Avx2>) -> (f32x8<Avx2>, f32x8<Avx2>) {
            let a = a.into();
            let b = b.into();
            (_mm256_permute2f128_ps::<0x20>(a, b).simd_into(simd), _mm256_permute2f128_ps::<0x31>(a, b).simd_into(simd))
        }
    );

    kernel!(
        /// Interleaves within each half, which is one instruction where a whole interleave is two.
        #[inline(always)]
        fn unpack(simd: Avx2, a: f32x8<Avx2>, b: f32x8<Avx2>) -> (f32x8<Avx2>, f32x8<Avx2>) {
            let a = a.into();
            let b = b.into();
            (_mm256_unpacklo_ps(a, b).simd_into(simd), _mm256_unpackhi_ps(a, b).simd_into(simd))
        }
    );

    impl Lanes for Avx512 {
        const NAME: &'static str = "AVX-512";
        const PREFETCHES: bool = true;

        #[inline(always)]
        fn pick(self, here: V<Self>, after: V<Self>, lanes: Self::i32s) -> V<Self> {
            pick_16(self, here, after, lanes)
        }

        #[inline(always)]
        fn inverse_root(self, x: V<Self>) -> V<Self> {
            refined(self, x, estimate_16(self, x))
        }

        #[inline(always)]
        fn prefetch(self, address: usize) {
            prefetch(address);
        }
    }

    impl Lanes for Avx2 {
        const NAME: &'static str = "AVX2";
        const PREFETCHES: bool = true;

        #[inline(always)]
        fn pick(self, here: V<Self>, after: V<Self>, lanes: Self::i32s) -> V<Self> {
            pick_8(self, here, after, lanes)
        }

        #[inline(always)]
        fn inverse_root(self, x: V<Self>) -> V<Self> {
            refined(self, x, estimate_8(self, x))
        }

        #[inline(always)]
        fn prefetch(self, address: usize) {
            prefetch(address);
        }

        #[inline(always)]
        fn transpose(self, rows: &mut [V<Self>; MOST]) {
            for at in [0, 4] {
                let (a, b) = unpack(self, rows[at], rows[at + 2]);
                let (c, d) = unpack(self, rows[at + 1], rows[at + 3]);
                (rows[at], rows[at + 1]) = unpack(self, a, c);
                (rows[at + 2], rows[at + 3]) = unpack(self, b, d);
            }
            for i in 0..4 {
                (rows[i], rows[i + 4]) = halves(self, rows[i], rows[i + 4]);
            }
        }
    }

    impl Lanes for Sse2 {
        const NAME: &'static str = "SSE2";
    }
}

#[cfg(target_arch = "aarch64")]
impl Lanes for fearless_simd::aarch64::Neon {
    const NAME: &'static str = "NEON";
}

#[cfg(target_feature = "simd128")]
impl Lanes for fearless_simd::WasmSimd128 {
    const NAME: &'static str = "SIMD128";

    /// WebAssembly's usual minimum treats NaN and −0 with a care that takes eight instructions on x86. This takes one.
    #[inline(always)]
    fn smaller(self, a: V<Self>, b: V<Self>) -> V<Self> {
        std::arch::wasm32::f32x4_pmin(b.into(), a.into()).simd_into(self)
    }

    #[inline(always)]
    fn larger(self, a: V<Self>, b: V<Self>) -> V<Self> {
        std::arch::wasm32::f32x4_pmax(b.into(), a.into()).simd_into(self)
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128")))]
impl Lanes for fearless_simd::Fallback {
    const NAME: &'static str = "no SIMD";
}

/// A vector of complex numbers in registers.
#[derive(Clone, Copy)]
pub struct Z<S: Lanes> {
    pub re: V<S>,
    pub im: V<S>,
}

impl<S: Lanes> Z<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: simd.zero(), im: simd.zero() }
    }

    #[inline(always)]
    pub fn all(simd: S, [re, im]: [f32; 2]) -> Self {
        Self { re: simd.all(re), im: simd.all(im) }
    }

    #[inline(always)]
    pub fn of([re, im]: Pair<S>) -> Self {
        Self { re, im }
    }

    #[inline(always)]
    pub fn pair(self) -> Pair<S> {
        [self.re, self.im]
    }

    /// Exchanging the parts before and after a forward transform makes it an inverse one.
    #[inline(always)]
    pub fn swapped_if(self, swap: bool) -> Self {
        if swap { Self { re: self.im, im: self.re } } else { self }
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self { re: self.re.mul_sub(other.re, self.im * other.im), im: self.re.mul_add(other.im, self.im * other.re) }
    }

    #[inline(always)]
    pub fn times_conj(self, other: Self) -> Self {
        Self { re: self.re.mul_add(other.re, self.im * other.im), im: self.im.mul_sub(other.re, self.re * other.im) }
    }

    #[inline(always)]
    pub fn scale(self, factor: V<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self · factor + other`.
    #[inline(always)]
    pub fn scale_add(self, factor: V<S>, other: Self) -> Self {
        Self { re: self.re.mul_add(factor, other.re), im: self.im.mul_add(factor, other.im) }
    }

    /// `(self − j other, self + j other)`.
    #[inline(always)]
    pub fn minus_plus_j(self, other: Self) -> (Self, Self) {
        (
            Self { re: self.re + other.im, im: self.im - other.re },
            Self { re: self.re - other.im, im: self.im + other.re },
        )
    }
}

impl<S: Lanes> Add for Z<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Lanes> Sub for Z<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}
