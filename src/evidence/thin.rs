//! Solves for a thin sample's phase `φ` and absorption `a` themselves, with `x = (1 − a) exp(jφ)`.
//!
//! ```text
//! minimise  F(x) + 2 tv (TV(φ + ja) + s (|φ| + a))    with 0 ≤ a ≤ 1, and φ ≥ 0 for a sample that is denser
//! ```
//!
//! The iterate is `φ + ja`, so that the two share their edges.

use super::{Misfit, Trial, Unknown, tuning};
use crate::base::{Shape, constant};
use crate::engine::{ArrayId, Cx, Op, Program, SumId};
use crate::solve::{Fista, Gradient, Iterate, Momentum};

/// The methods of [`unknown`]: for a phase of either sign, and for one that is nowhere negative.
pub const EITHER_SIGN: usize = 0;
pub const DENSER: usize = 1;

/// A little below the 2 that is safe for the transmittance, since a thick phase bends the misfit further.
pub const STEP: f64 = 1.6;

/// Of a sample's phase against its background.
#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Positive,
    Negative,
    Either,
}

struct Thin {
    misfit: Misfit,
    is_denser: bool,
}

impl Gradient for Thin {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        self.misfit.descend(iterate.u, iterate.v, iterate.shape, step)
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        vec![self.misfit.measure(x, sum)]
    }

    fn follows_the_prox(&self) -> bool {
        true
    }

    /// The L1 terms and the bounds, whose proximal step follows that of total variation.
    fn after_prox(&self, iterate: &Iterate, candidate: ArrayId) -> Vec<Op> {
        vec![Op::map(iterate.shape, |k| {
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
    let misfit = misfit.clone().of_phase(vec![1.0; misfit.owners.len()]);
    let methods = [false, true].map(|is_denser| {
        let gradient = Thin { misfit: misfit.clone(), is_denser };
        Fista::new(usize::MAX, STEP, Momentum::Ratio, Trial::prior()).record(program, &mut iterate, gradient)
    });
    Unknown { iterate, clear: 0.0, methods: methods.into(), misfit, sparsity: tuning::focus::SPARSITY }
}
