//! The TV proximal step as Algorithm S2 of the STRIVER supplement writes it.

use crate::base::{C64, Shape};
use crate::engine::{Norm, Scalars, Tv, momentum, tv_axes};

/// The datacubes that [`prox`] allocates.
pub const CUBES: u64 = 7;

pub fn prox(tv: &Tv, shape: Shape, arrays: &mut [Vec<C64>], scalars: Scalars) {
    let gamma = scalars.get(&tv.gamma, 0);
    let radii = [&tv.radius, &tv.radius, &tv.frame_radius].map(|radius| scalars.get(radius, 0));
    let axes = tv_axes(shape.frames);
    let size = shape.frames * shape.plane.area();
    // Stride and length of x, y and frames.
    let geometry = [(1, shape.plane.w), (shape.plane.w, shape.plane.h), (shape.plane.area(), shape.frames)];
    let v = &arrays[tv.input.0];
    let support = tv.set.support.map(|support| &arrays[support.0]);

    let project = |mut x: C64, i: usize| {
        if let Some(limit) = tv.set.limit.filter(|&limit| x.norm() > limit) {
            x *= limit / x.norm();
        }
        if let Some([low, high]) = tv.set.bounds {
            x.re = x.re.clamp(low, high);
        }
        x * support.map_or(1.0, |support| support[i % support.len()].re)
    };
    // P(v − γ Dᵀz)
    let primal = |z: &[C64]| -> Vec<C64> {
        let adjoint = |i: usize, axis: usize| {
            let (stride, length) = geometry[axis];
            let before = if (i / stride).is_multiple_of(length) { C64::ZERO } else { z[axis * size + i - stride] };
            before - z[axis * size + i]
        };
        (0..size).map(|i| project(v[i] - gamma * (0..axes).map(|axis| adjoint(i, axis)).sum::<C64>(), i)).collect()
    };

    let mut w = tv.dual.map_or_else(|| vec![C64::ZERO; axes * size], |[from, _]| arrays[from.0].clone());
    let mut z = w.clone();
    for step in 1..=tv.subiterations {
        let x = primal(&z);
        for i in 0..size {
            let mut next = [C64::ZERO; 3];
            for (axis, &(stride, length)) in geometry[..axes].iter().enumerate() {
                let difference = if i / stride % length + 1 < length { x[i + stride] - x[i] } else { C64::ZERO };
                next[axis] = z[axis * size + i] + difference / (4.0 * axes as f64 * gamma);
            }
            for axis in 0..axes {
                let together = match tv.norm {
                    Norm::Volume => &next[..],
                    Norm::Planar if axis < 2 => &next[..2],
                    _ => &next[axis..=axis],
                };
                let length = together.iter().map(C64::norm_sqr).sum::<f64>().sqrt();
                let clipped = if length > radii[axis] { next[axis] * (radii[axis] / length) } else { next[axis] };
                z[axis * size + i] = clipped + momentum(step) * (clipped - w[axis * size + i]);
                w[axis * size + i] = clipped;
            }
        }
    }

    let result = primal(&w);
    if let Some((to, beta)) = &tv.extrapolate {
        let beta = scalars.get(beta, 0);
        arrays[to.0] = result.iter().zip(&arrays[tv.output.0]).map(|(new, old)| new + beta * (new - old)).collect();
    }
    arrays[tv.output.0] = result;
    if let Some([_, to]) = tv.dual {
        arrays[to.0] = w;
    }
}
