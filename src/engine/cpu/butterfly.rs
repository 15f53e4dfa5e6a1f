//! Forward transforms of up to 16 vectors, in registers. Every loop has a constant count and unrolls.

use super::lanes::{Lanes, Z};

/// A loop over `0..count`, for a constant of at most 7. The compiler leaves long bodies rolled, and then keeps their
/// arrays in memory.
macro_rules! unrolled {
    ($index:ident < $count:expr, $body:block) => {
        unrolled!(@ $index, $count, $body, 0 1 2 3 4 5 6)
    };
    (@ $index:ident, $count:expr, $body:block, $($value:literal)*) => {$(
        if const { $value < $count } {
            let $index: usize = $value;
            $body
        }
    )*};
}

/// Where a transform's elements come from and go. Each is read as late and written as early as can be, and all are read
/// before any is written.
pub trait Elements<S: Lanes> {
    fn get(&self, index: usize) -> Z<S>;
    fn set(&mut self, index: usize, value: Z<S>);
}

impl<S: Lanes, const R: usize> Elements<S> for [Z<S>; R] {
    #[inline(always)]
    fn get(&self, index: usize) -> Z<S> {
        self[index]
    }

    #[inline(always)]
    fn set(&mut self, index: usize, value: Z<S>) {
        self[index] = value;
    }
}

/// `exp(−2πj k / R)` for every `k`, by Taylor series, since `cos` cannot be called in a constant.
const fn roots<const R: usize>() -> [[f32; 2]; R] {
    let mut table = [[0.0; 2]; R];
    let mut k = 0;
    while k < R {
        let angle = -std::f64::consts::TAU * k as f64 / R as f64;
        let mut sum = [0.0, 0.0];
        let mut term = [1.0, 0.0];
        let mut order = 1.0;
        while order < 60.0 {
            sum = [sum[0] + term[0], sum[1] + term[1]];
            term = [-term[1] * angle / order, term[0] * angle / order];
            order += 1.0;
        }
        table[k] = [sum[0] as f32, sum[1] as f32];
        k += 1;
    }
    table
}

/// The transform of length 2, 4 or an odd prime.
#[inline(always)]
fn small<S: Lanes, const R: usize>(simd: S, x: &mut impl Elements<S>) {
    if const { R == 2 } {
        let [a, b] = [x.get(0), x.get(1)];
        x.set(0, a + b);
        x.set(1, a - b);
    } else if const { R == 4 } {
        let [a, c] = [x.get(0), x.get(2)];
        let [even, first] = [a + c, a - c];
        let [b, d] = [x.get(1), x.get(3)];
        let odd = b + d;
        let (one, three) = first.minus_plus_j(b - d);
        x.set(0, even + odd);
        x.set(2, even - odd);
        x.set(1, one);
        x.set(3, three);
    } else {
        // Elements j and R − j share a cosine and have opposite sines.
        let roots = const { roots::<R>() };
        let first = x.get(0);
        let mut folded = [first; R];
        let mut total = first;
        unrolled!(pair < R / 2, {
            let j = pair + 1;
            let [low, high] = [x.get(j), x.get(R - j)];
            (folded[j], folded[R - j]) = (low + high, low - high);
            total = total + folded[j];
        });
        x.set(0, total);
        unrolled!(pair < R / 2, {
            let k = pair + 1;
            let mut cosines = folded[1].scale_add(simd.all(roots[k][0]), first);
            let mut sines = folded[R - 1].scale(simd.all(-roots[k][1]));
            for j in 2..R / 2 + 1 {
                let [cos, minus_sin] = roots[j * k % R];
                cosines = folded[j].scale_add(simd.all(cos), cosines);
                sines = folded[R - j].scale_add(simd.all(-minus_sin), sines);
            }
            let (low, high) = cosines.minus_plus_j(sines);
            x.set(k, low);
            x.set(R - k, high);
        });
    }
}

/// `R = A · B` as `B` transforms of `A`, then `A` of `B`. Coprime factors need no twiddles between them.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the indices are the algorithm")]
fn composite<S: Lanes, const R: usize, const A: usize, const B: usize>(simd: S, x: &mut impl Elements<S>) {
    let coprime = !A.is_multiple_of(B) && !B.is_multiple_of(A);
    let roots = const { roots::<R>() };
    let mut middle = [[Z::zero(simd); B]; A];
    unrolled!(b < B, {
        let mut column = [Z::zero(simd); A];
        for a in 0..A {
            column[a] = x.get((a * B + if coprime { b * A } else { b }) % R);
        }
        small::<S, A>(simd, &mut column);
        for a in 0..A {
            let z = column[a];
            let turn = a * b % R;
            middle[a][b] = match turn {
                _ if coprime || turn == 0 => z,
                _ if 4 * turn == R => Z { re: z.im, im: -z.re },
                _ => z.times(Z::all(simd, roots[turn])),
            };
        }
    });
    unrolled!(a < A, {
        small::<S, B>(simd, &mut middle[a]);
        for row in 0..B {
            let k = a + row * A;
            x.set(k, middle[a][if coprime { k % B } else { row }]);
        }
    });
}

#[inline(always)]
pub fn dft<S: Lanes, const R: usize>(simd: S, x: &mut impl Elements<S>) {
    match R {
        6 => composite::<S, R, 3, 2>(simd, x),
        8 => composite::<S, R, 4, 2>(simd, x),
        9 => composite::<S, R, 3, 3>(simd, x),
        10 => composite::<S, R, 5, 2>(simd, x),
        12 => composite::<S, R, 3, 4>(simd, x),
        14 => composite::<S, R, 2, 7>(simd, x),
        15 => composite::<S, R, 3, 5>(simd, x),
        16 => composite::<S, R, 4, 4>(simd, x),
        _ => small::<S, R>(simd, x),
    }
}
