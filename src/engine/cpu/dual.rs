//! The arithmetic of the TV step on one row. `P` is the parts of an element and `A` the number of axes.

#![expect(clippy::needless_range_loop, reason = "constant ranges over several arrays unroll; iterators may not")]

use fearless_simd::prelude::*;

use super::ahead::Ahead;
use super::lanes::{Lanes, TINY, V};
use crate::engine::{Norm, Set};

pub type Element<S, const P: usize> = [V<S>; P];

/// Along x, y and frames.
pub type Dual<S, const P: usize, const A: usize> = [Element<S, P>; A];

pub struct Projection<'a, S: Lanes> {
    limit: Option<f32>,
    bounds: Option<[f32; 2]>,
    support: Option<&'a [V<S>]>,
}

impl<'a, S: Lanes> Projection<'a, S> {
    pub fn new(set: &Set, support: Option<&'a [V<S>]>) -> Self {
        let bounds = set.bounds.map(|bounds| bounds.map(|bound| bound as f32));
        Self { limit: set.limit.map(|limit| limit as f32), bounds, support }
    }

    #[inline(always)]
    fn apply<const P: usize>(&self, simd: S, mut x: Element<S, P>, index: usize) -> Element<S, P> {
        if let (Some(limit), 2) = (self.limit, P) {
            x = scaled::<S, P>(x, shrink(simd, square::<S, P>(x, simd.all(TINY)), limit));
        }
        if let (Some([low, high]), 1) = (self.bounds, P) {
            // In this order a NaN stays one, and is noticed.
            x[0] = simd.smaller(simd.all(high), simd.larger(simd.all(low), x[0]));
        }
        if let Some(support) = self.support {
            x = scaled::<S, P>(x, support[index]);
        }
        x
    }
}

#[inline(always)]
fn square<S: Lanes, const P: usize>(x: Element<S, P>, mut total: V<S>) -> V<S> {
    for part in x {
        total = part.mul_add(part, total);
    }
    total
}

#[inline(always)]
fn scaled<S: Lanes, const P: usize>(mut x: Element<S, P>, factor: V<S>) -> Element<S, P> {
    for part in &mut x {
        *part *= factor;
    }
    x
}

/// The factor that brings a length, given squared, within `radius`.
#[inline(always)]
fn shrink<S: Lanes>(simd: S, square: V<S>, radius: f32) -> V<S> {
    simd.smaller(simd.inverse_root(square) * radius, simd.all(1.0))
}

/// `P(v − γ Dᵀz)` at one vector, from `z` of this row, the row above and the frame before.
#[inline(always)]
pub fn primal_row<S: Lanes, const P: usize, const A: usize>(
    simd: S,
    gamma: f32,
    projection: &Projection<S>,
    v: &[Element<S, P>],
    [here, above, earlier]: [&[Dual<S, P, A>]; 3],
    index: usize,
) -> Element<S, P> {
    let left = if index > 0 { here[index - 1][0] } else { [simd.zero(); P] };
    let x = primal::<S, P, A>(simd, gamma, v[index], &here[index], [left, above[index][1], earlier[index][A - 1]]);
    projection.apply(simd, x, index)
}

/// `v − γ Dᵀz`, where `before` holds the vector to the left, the one above and the one a frame earlier.
#[inline(always)]
fn primal<S: Lanes, const P: usize, const A: usize>(
    simd: S,
    gamma: f32,
    mut v: Element<S, P>,
    z: &Dual<S, P, A>,
    before: [Element<S, P>; 3],
) -> Element<S, P> {
    for part in 0..P {
        let mut divergence = z[0][part] - simd.left_of(before[0][part], z[0][part]);
        for axis in 1..A {
            divergence += z[axis][part] - before[axis][part];
        }
        v[part] = divergence.mul_add(simd.all(gamma), v[part]);
    }
    v
}

/// The dual's step along each axis, which is zero at the axis's last index.
pub struct Steps<'a, S: Lanes> {
    pub x: &'a [V<S>],
    pub y: f32,
    pub frame: f32,
}

pub struct Ascent<'a, S: Lanes> {
    pub gamma: f32,
    /// Within a frame, and across frames.
    pub radii: [f32; 2],
    pub norm: Norm,
    pub steps: Steps<'a, S>,
    /// The last subiteration has none, and leaves its `w` in `z`.
    pub momentum: Option<f32>,
    /// For the row below.
    pub projection: Projection<'a, S>,
}

pub struct Rows<'a, S: Lanes, const P: usize, const A: usize> {
    pub z: &'a mut [Dual<S, P, A>],
    pub w: &'a mut [Dual<S, P, A>],
    /// This row's primal on entry, and that of the row below on return.
    pub primal: &'a mut [Element<S, P>],
    /// This row's primal in the next frame.
    pub primal_later: &'a [Element<S, P>],
    pub v_below: &'a [Element<S, P>],
    pub z_below: &'a [Dual<S, P, A>],
    pub z_below_earlier: &'a [Dual<S, P, A>],
}

/// One subiteration on one row. A `COLD` one takes the dual to be zero, and reads none.
#[inline(always)]
pub fn ascend<S: Lanes, const P: usize, const A: usize, const COLD: bool>(
    simd: S,
    rows: Rows<S, P, A>,
    ascent: &Ascent<S>,
    ahead: &mut Ahead,
) {
    let Projection { limit, support, .. } = ascent.projection;
    if P == 2 && A == 3 && ascent.norm == Norm::Anisotropic && limit.is_none() && support.is_none() {
        ascend_as::<S, P, A, COLD, true>(simd, rows, ascent, ahead);
    } else {
        ascend_as::<S, P, A, COLD, false>(simd, rows, ascent, ahead);
    }
}

/// A `USUAL` one is that of a video with default settings. With no branches for the others, it fits AVX2's registers.
#[inline(never)]
fn ascend_as<S: Lanes, const P: usize, const A: usize, const COLD: bool, const USUAL: bool>(
    simd: S,
    rows: Rows<S, P, A>,
    ascent: &Ascent<S>,
    ahead: &mut Ahead,
) {
    simd.vectorize(
        #[inline(always)]
        move || {
            let n = rows.z.len();
            let z = rows.z;
            let w = &mut rows.w[..n];
            let primals = &mut rows.primal[..n];
            let later = &rows.primal_later[..n];
            let v = &rows.v_below[..n];
            let z_below = &rows.z_below[..n];
            let z_earlier = &rows.z_below_earlier[..n];
            let Ascent { gamma, radii, norm, momentum, .. } = *ascent;
            let norm = if USUAL { Norm::Anisotropic } else { norm };
            let steps_x = &ascent.steps.x[..n];
            let step_y = simd.all(ascent.steps.y);
            let step_frame = simd.all(ascent.steps.frame);
            let mut left = [simd.zero(); P];
            let mut here = primals[0];
            let mut cursor = ahead.cursor;
            for i in 0..n {
                ahead.fetch(simd, &mut cursor, if COLD { 3 * P } else { P });
                let mut below = v[i];
                if !COLD {
                    below = primal::<S, P, A>(simd, gamma, below, &z_below[i], [left, z[i][1], z_earlier[i][A - 1]]);
                    left = z_below[i][0];
                }
                let below = if USUAL { below } else { ascent.projection.apply(simd, below, i) };
                let right = primals[(i + 1).min(n - 1)];
                primals[i] = below;

                let mut next = [here; A];
                for part in 0..P {
                    let neighbours = [simd.right_of(here[part], right[part]), below[part], later[i][part]];
                    let steps = [steps_x[i], step_y, step_frame];
                    for axis in 0..A {
                        let difference = neighbours[axis] - here[part];
                        next[axis][part] = if COLD {
                            difference * steps[axis]
                        } else {
                            difference.mul_add(steps[axis], z[i][axis][part])
                        };
                    }
                }
                here = right;
                let next = clip::<S, P, A>(simd, next, norm, radii);

                let Some(momentum) = momentum else {
                    z[i] = next;
                    continue;
                };
                for axis in 0..A {
                    for part in 0..P {
                        let change = if COLD { next[axis][part] } else { next[axis][part] - w[i][axis][part] };
                        z[i][axis][part] = change.mul_add(simd.all(momentum), next[axis][part]);
                    }
                }
                w[i] = next;
            }
            ahead.cursor = cursor;
        },
    )
}

#[inline(always)]
fn clip<S: Lanes, const P: usize, const A: usize>(
    simd: S,
    mut w: Dual<S, P, A>,
    norm: Norm,
    radii: [f32; 2],
) -> Dual<S, P, A> {
    let tiny = simd.all(TINY);
    let together = match norm {
        Norm::Anisotropic => 0,
        Norm::Planar => 2,
        Norm::Volume => A,
    };
    if together > 0 {
        let planar = square::<S, P>(w[0], square::<S, P>(w[1], tiny));
        let factor = shrink(simd, if together == 3 { square::<S, P>(w[A - 1], planar) } else { planar }, radii[0]);
        for axis in 0..A {
            if axis < together {
                w[axis] = scaled::<S, P>(w[axis], factor);
            }
        }
    }
    for axis in 0..A {
        let radius = radii[axis / 2];
        if axis >= together && P == 1 {
            w[axis][0] = simd.smaller(simd.larger(w[axis][0], simd.all(-radius)), simd.all(radius));
        } else if axis >= together {
            w[axis] = scaled::<S, P>(w[axis], shrink(simd, square::<S, P>(w[axis], tiny), radius));
        }
    }
    w
}
