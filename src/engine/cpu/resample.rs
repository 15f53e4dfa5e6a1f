//! Resampling a volume. Every row of the result is a weighted sum of a few whole rows.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::Machine;
use super::lanes::{Lanes, V};
use crate::engine::Resample;

/// The indices below `length` that lie less than `reach` from `centre`.
fn around(centre: f64, reach: f64, length: usize) -> std::ops::Range<usize> {
    ((centre - reach).floor() + 1.0) as usize..((centre + reach).ceil() as usize).min(length)
}

impl<S: Lanes> Machine<S> {
    pub(super) fn resample(&self, op: &Resample, inputs: &[f64]) {
        let (from, to) = if op.adjoint { (op.views, op.volume) } else { (op.volume, op.views) };
        let shape = self.program.shape(op.volume);
        let size = [shape.frames, shape.plane.h];
        let width = shape.plane.w.div_ceil(S::N);
        let [sources, targets] = if op.adjoint { [op.count * size[0], size[0]] } else { [size[0], op.count * size[0]] };
        let sources: Vec<_> = (0..sources).map(|frame| self.arrays[from.0].shared(frame)).collect();
        let row = |frame: usize, y: usize| &sources[frame][y * width..][..width];
        (0..targets).into_par_iter().for_each(|frame| {
            let mut terms = Vec::new();
            for (y, to) in self.arrays[to.0].own(frame).chunks_mut(width).take(size[1]).enumerate() {
                terms.clear();
                if op.adjoint {
                    for item in 0..op.count {
                        let map = op.map(item, size, inputs);
                        let back = map.inverse().apply([frame, y]);
                        let reach = map.inverse().reach();
                        for at in around(back[0], reach[0], size[0])
                            .flat_map(|z| around(back[1], reach[1], size[1]).map(move |y| [z, y]))
                        {
                            terms.push((tent(map.apply(at), [frame, y]), row(item * size[0] + at[0], at[1])));
                        }
                    }
                } else {
                    let source = op.map(frame / size[0], size, inputs).apply([frame % size[0], y]);
                    for at in around(source[0], 1.0, size[0])
                        .flat_map(|z| around(source[1], 1.0, size[1]).map(move |y| [z, y]))
                    {
                        terms.push((tent(source, at), row(at[0], at[1])));
                    }
                    to.fill(self.simd.zero());
                }
                add_rows(self.simd, to, &terms);
            }
        });
    }
}

/// The bilinear weight of `element` at `place`.
fn tent(place: [f64; 2], element: [usize; 2]) -> f32 {
    (0..2).map(|axis| (1.0 - (place[axis] - element[axis] as f64).abs()).max(0.0)).product::<f64>() as f32
}

fn add_rows<S: Lanes>(simd: S, to: &mut [V<S>], terms: &[(f32, &[V<S>])]) {
    simd.vectorize(
        #[inline(always)]
        || {
            for &(weight, row) in terms.iter().filter(|(weight, _)| *weight > 0.0) {
                for (to, value) in to.iter_mut().zip(row) {
                    *to = value.mul_add(simd.all(weight), *to);
                }
            }
        },
    )
}
