//! The acceptance rule of monotone FISTA (Beck and Teboulle 2009), for a candidate `z = prox(v)`:
//!
//! ```text
//! x⁺ = the cheaper of z and x;   u = x⁺ + q/q⁺ (z − x⁺) + (q − 1)/q⁺ (x⁺ − x)
//! ```
//!
//! It costs one more evaluation of the objective in each iteration. The device makes the comparison itself, so nothing
//! is read back. The two parts of the cost are kept apart, since the weight between them may follow a schedule.

use super::{Gradient, Iterate, Tolerance, Variation};
use crate::engine::{ArrayId, Builder, Cx, Expr, InputId, Op, Program, SumId};

#[derive(Clone, Copy)]
struct Cost {
    misfit: SumId,
    variation: SumId,
}

#[derive(Clone, Copy)]
pub struct Monotone {
    /// `q / q⁺`.
    pub towards: InputId,
    of_x: Cost,
    of_z: Cost,
}

impl Cost {
    fn measure(self, iterate: &Iterate, array: ArrayId, gradient: &dyn Gradient, prior: &Variation) -> Vec<Op> {
        [gradient.cost(array, self.misfit), vec![prior.cost(iterate, array, false, self.variation)]].concat()
    }
}

impl Monotone {
    pub fn new(program: &mut Program) -> Self {
        Self {
            towards: program.input("towards"),
            of_x: Cost { misfit: program.sum("misfit"), variation: program.sum("variation") },
            of_z: Cost { misfit: program.sum("new misfit"), variation: program.sum("new variation") },
        }
    }

    pub fn state(self) -> [SumId; 2] {
        [self.of_x.misfit, self.of_x.variation]
    }

    pub fn begin(self, iterate: &Iterate, gradient: &dyn Gradient, prior: &Variation) -> Vec<Op> {
        self.of_x.measure(iterate, iterate.x, gradient, prior)
    }

    /// Leaves the objective at `x` in `sum`.
    pub fn objective(self, iterate: &Iterate, prior: &Variation, sum: SumId) -> Op {
        let Cost { misfit, variation } = self.of_x;
        Op::scalar(|k| k.sum(sum, k.total(misfit) + k.total(variation) * k.input(iterate.tv) * prior.factor))
    }

    /// How much more `z` costs than `x`.
    fn excess<'a>(self, k: &'a Builder, iterate: &Iterate, prior: &Variation) -> Expr<'a> {
        let misfit = k.total(self.of_z.misfit) - k.total(self.of_x.misfit);
        let variation = k.total(self.of_z.variation) - k.total(self.of_x.variation);
        misfit + variation * k.input(iterate.tv) * prior.factor
    }

    /// From `z` to the next `x` and `u`.
    pub fn accept(
        self,
        iterate: &Iterate,
        z: ArrayId,
        gradient: &dyn Gradient,
        prior: &Variation,
        tolerance: Option<Tolerance>,
    ) -> Vec<Op> {
        let choose = Op::map(iterate.shape, |k| {
            let old = iterate.load(k, &iterate.x.each());
            let z = iterate.load(k, &z.each());
            // The test looks at `z`, since a step that is turned down is no sign of having arrived.
            let z = tolerance.map_or(z, |tolerance| tolerance.gate(k, old, z));
            let new = Cx::select(self.excess(k, iterate, prior), old, z);
            let lead = new + (z - new).scale(k.input(self.towards)) + (new - old).scale(k.input(iterate.momentum));
            iterate.store(k, &iterate.x.each(), new);
            iterate.store(k, &iterate.u.each(), lead);
        });
        let keep_its_cost = Op::scalar(|k| {
            let excess = self.excess(k, iterate, prior);
            let stays = tolerance.map_or(excess, |tolerance| k.total(tolerance.done).if_positive(1.0, excess));
            for (old, new) in [(self.of_x.misfit, self.of_z.misfit), (self.of_x.variation, self.of_z.variation)] {
                k.sum(old, stays.if_positive(k.total(old), k.total(new)));
            }
        });
        [self.of_z.measure(iterate, z, gradient, prior), vec![choose, keep_its_cost]].concat()
    }
}
