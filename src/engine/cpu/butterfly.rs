//! Forward transforms of up to 16 vectors, in registers. Every loop has a constant count and unrolls.

use super::lanes::{Lanes, Z};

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
fn small<S: Lanes, const R: usize>(simd: S, x: [Z<S>; R]) -> [Z<S>; R] {
    let mut y = x;
    if R == 2 {
        y[0] = x[0] + x[1];
        y[1] = x[0] - x[1];
    } else if R == 4 {
        let even = x[0] + x[2];
        let odd = x[1] + x[3];
        y[0] = even + odd;
        y[2] = even - odd;
        (y[1], y[3]) = (x[0] - x[2]).minus_plus_j(x[1] - x[3]);
    } else {
        // Elements j and R − j share a cosine and have opposite sines.
        let roots = const { roots::<R>() };
        let mut folded = x;
        for j in 1..=R / 2 {
            (folded[j], folded[R - j]) = (x[j] + x[R - j], x[j] - x[R - j]);
            y[0] = y[0] + folded[j];
        }
        for k in 1..R / 2 + 1 {
            let mut cosines = folded[1].scale_add(simd.all(roots[k][0]), x[0]);
            let mut sines = folded[R - 1].scale(simd.all(-roots[k][1]));
            for j in 2..R / 2 + 1 {
                let [cos, minus_sin] = roots[j * k % R];
                cosines = folded[j].scale_add(simd.all(cos), cosines);
                sines = folded[R - j].scale_add(simd.all(-minus_sin), sines);
            }
            (y[k], y[R - k]) = cosines.minus_plus_j(sines);
        }
    }
    y
}

/// `R = A · B` as `B` transforms of `A`, then `A` of `B`. Coprime factors need no twiddles between them.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the indices are the algorithm")]
fn composite<S: Lanes, const R: usize, const A: usize, const B: usize>(simd: S, x: [Z<S>; R]) -> [Z<S>; R] {
    let coprime = !A.is_multiple_of(B) && !B.is_multiple_of(A);
    let roots = const { roots::<R>() };
    let mut middle = [[x[0]; B]; A];
    for b in 0..B {
        let mut column = [x[0]; A];
        for a in 0..A {
            column[a] = x[(a * B + if coprime { b * A } else { b }) % R];
        }
        let column = small(simd, column);
        for a in 0..A {
            let z = column[a];
            let turn = a * b % R;
            middle[a][b] = match turn {
                _ if coprime || turn == 0 => z,
                _ if 4 * turn == R => Z { re: z.im, im: -z.re },
                _ => z.times(Z::all(simd, roots[turn])),
            };
        }
    }
    for a in 0..A {
        middle[a] = small(simd, middle[a]);
    }
    let mut y = x;
    for k in 0..R {
        y[k] = middle[k % A][if coprime { k % B } else { k / A % B }];
    }
    y
}

#[inline(always)]
pub fn dft<S: Lanes, const R: usize>(simd: S, x: [Z<S>; R]) -> [Z<S>; R] {
    match R {
        6 => composite::<S, R, 3, 2>(simd, x),
        8 => composite::<S, R, 4, 2>(simd, x),
        9 => composite::<S, R, 3, 3>(simd, x),
        10 => composite::<S, R, 5, 2>(simd, x),
        12 => composite::<S, R, 3, 4>(simd, x),
        14 => composite::<S, R, 2, 7>(simd, x),
        15 => composite::<S, R, 3, 5>(simd, x),
        16 => composite::<S, R, 4, 4>(simd, x),
        _ => small(simd, x),
    }
}
