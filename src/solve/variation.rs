//! Total variation within a convex set, as a prior. The engine's TV step is its proximal operator.

use super::{Iterate, Weight};
use crate::base::{Kind, Shape};
use crate::engine::{ArrayId, Builder, Cx, Norm, Op, Program, Scalar, Set, SumId, Tv, View};

#[derive(Clone)]
pub struct Variation {
    /// Within a frame, and across frames.
    pub space: Weight,
    pub time: Weight,
    /// A change between frames of up to this size costs in full. From twice the size on, it costs as one within a frame.
    pub time_limit: Option<f64>,
    pub norm: Norm,
    pub subiterations: usize,
    pub warm_start: bool,
    pub packs_the_dual: bool,
    pub set: Set,
    /// How many times it counts in the objective: twice where the gradient is half the misfit's.
    pub factor: f64,
}

/// The projection onto a set, whose support is given as a view.
pub fn project<'a>(k: &'a Builder, mut value: Cx<'a>, set: &Set, support: Option<&View>) -> Cx<'a> {
    if let Some(limit) = set.limit {
        value = value.scale((value.norm() - limit).if_positive(limit / value.norm(), 1.0));
    }
    if let Some([low, high]) = set.bounds {
        value.re = value.re.max(low).min(high);
    }
    support.map_or(value, |support| value.scale(k.real(support)))
}

impl Variation {
    /// Whether there is more to its proximal step than the projection.
    pub(super) fn is_active(&self, shape: Shape) -> bool {
        !self.space.is_zero() || (shape.frames > 1 && !self.time.is_zero())
    }

    /// The dual that lasts from one iteration to the next, if any does.
    pub(super) fn lasting_dual(&self, program: &mut Program, iterate: &mut Iterate) -> Option<[ArrayId; 2]> {
        (self.warm_start && self.is_active(iterate.shape)).then(|| iterate.dual(program))
    }

    /// Takes back from `v` what the temporal term will pull at large changes beyond what the spatial one would, at the
    /// weights that they end with. So a small thing that moves fast through a still scene keeps its contrast. This is the
    /// SCAD penalty (Fan and Li 2001), as a difference of convex terms.
    pub(super) fn relieve(&self, iterate: &Iterate) -> Option<Op> {
        let (Weight::Fixed(space), Weight::Fixed(time)) = (&self.space, &self.time) else { return None };
        let (excess, frames) = (time.end - space.end, iterate.shape.frames);
        let limit = self.time_limit.filter(|&limit| limit > 0.0 && excess > 0.0 && frames > 1)?;
        let beside = |by: isize| -> Vec<usize> {
            (0..frames).map(|own| own.saturating_add_signed(by).min(frames - 1)).collect()
        };
        Some(Op::map(iterate.shape, |k| {
            let [earlier, later] = [-1, 1].map(|by| {
                let change = k.complex(&iterate.u.each()) - k.complex(&iterate.u.by(&beside(by)));
                let per_size = change.norm_sqr().max(limit * limit).inverse_root();
                change.scale((1.0 / limit - per_size).min(per_size))
            });
            let v = iterate.v.each();
            k.store(&v, k.complex(&v) + (earlier + later).scale(k.input(iterate.step) * excess));
        }))
    }

    /// `output ← prox(v)`. With `extrapolate`, the same pass also writes `u`.
    pub(super) fn prox(
        &self,
        program: &mut Program,
        iterate: &mut Iterate,
        output: ArrayId,
        extrapolate: bool,
    ) -> Vec<Op> {
        let dual = self.lasting_dual(program, iterate);
        let mut ops = vec![Op::Tv(Tv {
            input: iterate.v,
            output,
            extrapolate: extrapolate.then_some((iterate.u, Scalar::Input(iterate.momentum))),
            gamma: Scalar::Input(iterate.step),
            radius: Scalar::Input(iterate.tv),
            frame_radius: Scalar::Input(iterate.tv_time),
            norm: self.norm,
            subiterations: self.subiterations,
            dual,
            packs_the_dual: self.packs_the_dual,
            set: self.set.clone(),
        })];
        ops.extend(dual.map(|[to, from]| Op::Move { from, to }));
        ops
    }

    /// Leaves its part of the objective in `sum`; or, if not `weighted`, the plain `Σ ‖D array‖`.
    pub(super) fn cost(&self, iterate: &Iterate, array: ArrayId, weighted: bool, sum: SumId) -> Op {
        let shape = iterate.shape;
        let later: Vec<usize> = (0..shape.frames).map(|frame| (frame + 1).min(shape.frames - 1)).collect();
        Op::map(shape, |k| {
            let here = k.complex(&array.each());
            let neighbours = [k.near(&array.each(), 0, 1), k.near(&array.each(), 1, 0), k.complex(&array.by(&later))];
            let [x, y, t] = neighbours.map(|next| match shape.kind {
                Kind::Real => (next.re - here.re).squared(),
                Kind::Complex => (next - here).norm_sqr(),
            });
            let weight = |input| if weighted { k.input(input) * self.factor } else { k.constant(1.0) };
            let space = weight(iterate.tv);
            let time = weight(iterate.tv_time);
            let total = match self.norm {
                Norm::Anisotropic => space * (x.sqrt() + y.sqrt()) + time * t.sqrt(),
                Norm::Planar => space * (x + y).sqrt() + time * t.sqrt(),
                Norm::Volume => space * (x + y + t).sqrt(),
            };
            k.sum(sum, total);
        })
    }
}
