//! Solves for a thin sample's phase `φ` and absorption `a` themselves, with `x = (1 − a) exp(jφ)`.
//!
//! ```text
//! minimise  F(x) + 2 tv (TV(φ + ja) + s (|φ| + a))    with 0 ≤ a ≤ 1, and φ ≥ 0 for a sample that is denser
//! ```
//!
//! Such a sample cannot add light. So the bright focus of a round cell, where its hologram is sharpest, is no cheap
//! place for it. The iterate is `φ + ja`, so that the two share their edges.

use super::{Misfit, Trial, Unknown, tuning};
use crate::base::{Shape, constant};
use crate::engine::{ArrayId, Builder, Cx, Expr, Op, Program, SumId};
use crate::solve::{Fista, Gradient, Iterate, Momentum};

/// The methods of [`unknown`]: for a phase of either sign, and for one that is nowhere negative.
pub const EITHER_SIGN: usize = 0;
pub const DENSER: usize = 1;

/// A little below the 2 that is safe for the transmittance, since a thick phase bends the misfit further.
const STEP: f64 = 1.6;

#[derive(Clone)]
struct Thin {
    misfit: Misfit,
    /// The transmittance.
    field: ArrayId,
    shape: Shape,
    is_denser: bool,
}

fn phasor<'a>(k: &'a Builder, array: ArrayId) -> Cx<'a> {
    k.complex(&array.each()).re.phasor()
}

fn amplitude<'a>(k: &'a Builder, array: ArrayId) -> Expr<'a> {
    1.0 - k.complex(&array.each()).im
}

impl Thin {
    fn to_field(&self, array: ArrayId) -> Op {
        Op::map(self.shape, |k| k.store(&self.field.each(), phasor(k, array).scale(amplitude(k, array))))
    }
}

impl Gradient for Thin {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        let Iterate { u, v, .. } = *iterate;
        let by_the_chain_rule = Op::map(self.shape, |k| {
            let change = (k.complex(&v.each()) - k.complex(&self.field.each())).times_conj(phasor(k, u));
            let along = Cx { re: change.im * amplitude(k, u), im: -change.re };
            k.store(&v.each(), k.complex(&u.each()) + along);
        });
        [vec![self.to_field(u)], self.misfit.descend(self.field, v, self.shape, step), vec![by_the_chain_rule]].concat()
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        vec![self.to_field(x), self.misfit.measure(self.field, sum)]
    }

    fn follows_the_prox(&self) -> bool {
        true
    }

    /// The L1 terms and the bounds, whose proximal step follows that of total variation.
    fn after_prox(&self, iterate: &Iterate, candidate: ArrayId) -> Vec<Op> {
        vec![Op::map(self.shape, |k| {
            let Cx { re: phase, im: absorption } = k.complex(&candidate.each());
            let threshold = k.input(iterate.step) * k.input(iterate.tv) * tuning::focus::SPARSITY;
            let phase = match self.is_denser {
                true => (phase - threshold).max(0.0),
                false => phase - phase.max(-threshold).min(threshold),
            };
            k.store(&candidate.each(), Cx { re: phase, im: (absorption - threshold).max(0.0).min(1.0) });
        })]
    }
}

/// For a trial of one sample frame.
pub fn unknown(program: &mut Program, misfit: &Misfit) -> Unknown {
    let shape = Shape::complex(1, misfit.light.plane);
    let mut iterate = Iterate::new(program, shape, constant(0.0));
    let either = Thin { misfit: misfit.clone(), field: program.zeros("transmittance", shape), shape, is_denser: false };
    let methods = [either.clone(), Thin { is_denser: true, ..either.clone() }].map(|gradient| {
        Fista::new(usize::MAX, STEP, Momentum::Ratio, Trial::prior()).record(program, &mut iterate, gradient)
    });
    let to_field = vec![either.to_field(iterate.x)];
    Unknown {
        iterate,
        clear: 0.0,
        methods: methods.into(),
        field: either.field,
        to_field,
        sparsity: tuning::focus::SPARSITY,
    }
}
