//! The arrays and the inputs of a proximal gradient method, which all stages of a problem share.

use crate::base::{Fill, Kind, Shape};
use crate::engine::{ArrayId, Builder, Cx, InputId, Op, Program, View, tv_axes};

#[derive(Clone)]
pub struct Iterate {
    pub shape: Shape,
    /// The estimate.
    pub x: ArrayId,
    /// The estimate carried on by the momentum, where the gradient is taken.
    pub u: ArrayId,
    /// `u` after the gradient step.
    pub v: ArrayId,
    pub momentum: InputId,
    pub step: InputId,
    /// The weights of total variation within and across frames.
    pub tv: InputId,
    pub tv_time: InputId,
    // Only some stages need these, so they are made when first asked for.
    candidate: Option<ArrayId>,
    dual: Option<[ArrayId; 2]>,
}

impl Iterate {
    pub fn new(program: &mut Program, shape: Shape, start: Fill) -> Self {
        Self {
            shape,
            x: program.filled("x", shape, start),
            u: program.zeros("u", shape),
            v: program.zeros("v", shape),
            momentum: program.input("momentum"),
            step: program.input("step"),
            tv: program.input("tv"),
            tv_time: program.input("tv_time"),
            candidate: None,
            dual: None,
        }
    }

    /// For stages whose unknown is of another kind. It has an estimate of its own, and shares the other arrays.
    pub fn beside(&mut self, program: &mut Program, name: &'static str) -> Self {
        self.candidate(program);
        Self { x: program.zeros(name, self.shape), ..self.clone() }
    }

    /// An element of an array like `x`, as a complex number even if it is real.
    pub fn load<'a>(&self, k: &'a Builder, view: &View) -> Cx<'a> {
        if self.shape.kind == Kind::Real { k.real(view).to_complex() } else { k.complex(view) }
    }

    pub fn store(&self, k: &Builder, view: &View, value: Cx) {
        if self.shape.kind == Kind::Real { k.store_real(view, value.re) } else { k.store(view, value) }
    }

    pub fn copy(&self, from: ArrayId, to: ArrayId) -> Op {
        Op::map(self.shape, |k| self.store(k, &to.each(), self.load(k, &from.each())))
    }

    /// A spare array like `x`.
    pub fn candidate(&mut self, program: &mut Program) -> ArrayId {
        *self.candidate.get_or_insert_with(|| program.zeros("candidate", self.shape))
    }

    /// The dual of a warm-started TV step, and the array that the next one is written to.
    pub(super) fn dual(&mut self, program: &mut Program) -> [ArrayId; 2] {
        let shape = Shape { frames: tv_axes(self.shape.frames) * self.shape.frames, ..self.shape };
        *self.dual.get_or_insert_with(|| [program.zeros("dual", shape), program.zeros("next dual", shape)])
    }
}
