//! The L1 norm within bounds, as a prior. Its proximal operator is soft thresholding, and then the bounds.

use super::Iterate;
use crate::engine::{ArrayId, Builder, Cx, Expr, Op, SumId, View};

/// Bounds in a program.
#[derive(Clone)]
pub enum Limits {
    Numbers([f64; 2]),
    /// The low end in the real part, and the high end in the imaginary.
    Array(View),
}

impl Limits {
    pub fn ends<'a>(&self, k: &'a Builder) -> [Expr<'a>; 2] {
        match self {
            Self::Numbers(ends) => ends.map(|end| k.constant(end)),
            Self::Array(view) => [k.complex(view).re, k.complex(view).im],
        }
    }

    /// Soft thresholding, and then the bounds.
    pub fn shrink<'a>(&self, k: &'a Builder, value: Expr<'a>, threshold: f64) -> Expr<'a> {
        // The usual bounds, which leave little to do.
        if let Self::Numbers([0.0, f64::INFINITY]) = self {
            return (value - threshold).max(0.0);
        }
        let [low, high] = self.ends(k);
        (value - value.max(-threshold).min(threshold)).max(low).min(high)
    }
}

#[derive(Clone)]
pub struct Sparsity {
    pub weight: f64,
    pub real: Limits,
    /// For a complex array, whose two parts are treated apart.
    pub imaginary: Option<Limits>,
}

impl Sparsity {
    pub(super) fn prox<'a>(&self, k: &'a Builder, value: Cx<'a>, step: f64) -> Cx<'a> {
        let re = self.real.shrink(k, value.re, self.weight * step);
        match &self.imaginary {
            Some(limits) => Cx { re, im: limits.shrink(k, value.im, self.weight * step) },
            None => re.to_complex(),
        }
    }

    /// Leaves its part of the objective in `sum`.
    pub fn cost(&self, iterate: &Iterate, array: ArrayId, sum: SumId) -> Op {
        Op::map(iterate.shape, |k| {
            let value = iterate.load(k, &array.each());
            k.sum(sum, (value.re.abs() + value.im.abs()) * self.weight);
        })
    }
}
