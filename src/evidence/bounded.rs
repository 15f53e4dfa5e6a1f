//! Solves for a transmittance that adds no light.
//!
//! ```text
//! minimise  F(x) + 2 tv TV(x)    with |x| ≤ 1
//! ```
//!
//! The bright focus of a round cell, where its hologram is sharpest, is then no cheap place for it. A solve for the phase
//! itself would stick in a cell of more than half a turn, and this one does not.

use super::{Misfit, Trial, Unknown};
use crate::base::{Shape, constant};
use crate::engine::{ArrayId, Op, Program, SumId};
use crate::solve::{Fista, Gradient, Iterate, Momentum, Prox};

/// The longest that is safe for frames with a background of 1.
const STEP: f64 = 2.0;

struct Plain(Misfit);

impl Gradient for Plain {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        self.0.descend(iterate.u, iterate.v, iterate.shape, step)
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        vec![self.0.measure(x, sum)]
    }
}

/// For a trial of one sample frame.
pub fn unknown(program: &mut Program, misfit: &Misfit) -> Unknown {
    let mut iterate = Iterate::new(program, Shape::complex(1, misfit.light.plane), constant(1.0));
    let mut prior = Trial::prior();
    if let Prox::Variation(variation) = &mut prior {
        variation.set.limit = Some(1.0);
    }
    let method =
        Fista::new(usize::MAX, STEP, Momentum::Ratio, prior).record(program, &mut iterate, Plain(misfit.clone()));
    Unknown { iterate, clear: 1.0, methods: vec![method], misfit: misfit.clone(), sparsity: 0.0 }
}
