//! The parts of a proximal gradient method that every model shares:
//!
//! ```text
//! x⁺ = prox(v);   u = x⁺ + β (x⁺ − x)
//! ```
//!
//! A model records how `v` follows from `u`. It converges for a step of at most the reciprocal of the gradient's
//! Lipschitz constant.

use super::{State, Stop};
use crate::engine::{
    ArrayId, Builder, Cx, Expr, Fill, Kind, Norm, Op, Program, Scalar, Set, Shape, SumId, Tv, View, tv_axes,
};

/// What the host sends with each run.
pub mod inputs {
    pub const MOMENTUM: usize = 0;
    pub const STEP: usize = 1;
    pub const TV: usize = 2;
    pub const TV_TIME: usize = 3;
    pub const COUNT: usize = 4;
}

/// A TV prior and a constraint.
#[derive(Clone)]
pub struct TvStep {
    /// Whether any weight is above zero.
    pub active: bool,
    pub norm: Norm,
    pub subiterations: usize,
    pub warm_start: bool,
    pub set: Set,
}

/// The arrays of the method. Those that only some stages need are made when first asked for.
pub struct Iterate {
    pub shape: Shape,
    pub x: ArrayId,
    pub u: ArrayId,
    pub v: ArrayId,
    candidate: Option<ArrayId>,
    dual: Option<[ArrayId; 2]>,
}

impl Iterate {
    pub fn new(program: &mut Program, shape: Shape, start: Fill) -> Self {
        program.inputs = program.inputs.max(inputs::COUNT);
        let x = program.filled(shape, start);
        let u = program.zeros(shape);
        let v = program.zeros(shape);
        Self { shape, x, u, v, candidate: None, dual: None }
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
        *self.candidate.get_or_insert_with(|| program.zeros(self.shape))
    }

    fn dual(&mut self, program: &mut Program) -> [ArrayId; 2] {
        let shape = Shape { frames: tv_axes(self.shape.frames) * self.shape.frames, ..self.shape };
        *self.dual.get_or_insert_with(|| [program.zeros(shape), program.zeros(shape)])
    }

    pub fn state(&self, program: &Program, tv: &TvStep, stop: Option<Stop>) -> State {
        let dual = self.dual.filter(|_| tv.active && tv.warm_start).map(|[dual, _]| ("dual", dual));
        State::new(program, [("x", self.x), ("u", self.u)].into_iter().chain(dual), stop)
    }

    /// Starts a stage's momentum and dual afresh.
    pub fn begin(&mut self, program: &mut Program, tv: &TvStep) -> Vec<Op> {
        let mut ops = vec![self.copy(self.x, self.u)];
        if tv.active && tv.warm_start {
            let [dual, _] = self.dual(program);
            ops.push(Op::map(program.shape(dual), |k| self.store(k, &dual.each(), k.constant(0.0).to_complex())));
        }
        ops
    }

    /// `output ← prox(v)`, and with `extrapolate` also `u`.
    pub fn prox(&mut self, program: &mut Program, tv: &TvStep, output: ArrayId, extrapolate: bool) -> Vec<Op> {
        if !tv.active {
            let support = tv.set.support.map(|support| program.each_or_only(support));
            return vec![Op::map(self.shape, |k| {
                let new = project(k, self.load(k, &self.v.each()), &tv.set, support.as_ref());
                if extrapolate {
                    self.extrapolate(k, new);
                }
                self.store(k, &output.each(), new);
            })];
        }
        let dual = tv.warm_start.then(|| self.dual(program));
        let step = Tv {
            input: self.v,
            output,
            extrapolate: extrapolate.then_some((self.u, Scalar::Input(inputs::MOMENTUM))),
            gamma: Scalar::Input(inputs::STEP),
            radius: Scalar::Input(inputs::TV),
            frame_radius: Scalar::Input(inputs::TV_TIME),
            norm: tv.norm,
            subiterations: tv.subiterations,
            dual,
            set: tv.set.clone(),
        };
        [Op::Tv(step)].into_iter().chain(dual.map(|[to, from]| Op::Move { from, to })).collect()
    }

    fn extrapolate(&self, k: &Builder, new: Cx) {
        self.store(k, &self.u.each(), new + (new - self.load(k, &self.x.each())).scale(k.input(inputs::MOMENTUM)));
    }

    /// From `v` to the next `x` and `u`.
    pub fn advance(&mut self, program: &mut Program, tv: &TvStep, tolerance: f64) -> (Vec<Op>, Option<Stop>) {
        if tolerance == 0.0 {
            return (self.prox(program, tv, self.x, true), None);
        }
        let candidate = self.candidate(program);
        let mut ops = self.prox(program, tv, candidate, false);
        let (accept, stop) = self.accept(program, tolerance, |k| self.load(k, &candidate.each()));
        ops.extend(accept);
        (ops, stop)
    }

    /// Makes `new` the next `x` and extrapolates, until an iteration changes `x` by less than a `tolerance` above 0.
    pub fn accept(
        &self,
        program: &mut Program,
        tolerance: f64,
        new: impl FnOnce(&Builder) -> Cx<'_>,
    ) -> (Vec<Op>, Option<Stop>) {
        let test = (tolerance > 0.0).then(|| Test::new(program));
        let mut ops = vec![Op::map(self.shape, |k| {
            let new = new(k);
            let new = test.map_or(new, |test| test.gate(k, self.load(k, &self.x.each()), new));
            self.extrapolate(k, new);
            self.store(k, &self.x.each(), new);
        })];
        ops.extend(test.map(|test| test.decide(tolerance)));
        (ops, test.map(|test| test.stop))
    }
}

/// The stopping test `‖x⁺ − x‖ < tolerance · ‖x‖`.
#[derive(Clone, Copy)]
pub struct Test {
    pub stop: Stop,
    change: SumId,
    size: SumId,
}

impl Test {
    pub fn new(program: &mut Program) -> Self {
        Self { stop: Stop { done: program.sum(), taken: program.sum() }, change: program.sum(), size: program.sum() }
    }

    /// Measures the change, and returns `old` once the test has passed.
    pub fn gate<'a>(self, k: &'a Builder, old: Cx<'a>, new: Cx<'a>) -> Cx<'a> {
        k.sum(self.change, (new - old).norm_sqr());
        k.sum(self.size, old.norm_sqr());
        Cx::select(k.total(self.stop.done), old, new)
    }

    pub fn decide(self, tolerance: f64) -> Op {
        Op::scalar(|k| {
            let done = k.total(self.stop.done);
            let margin = k.total(self.size) * (tolerance * tolerance) - k.total(self.change);
            k.sum(self.stop.taken, k.total(self.stop.taken) + 1.0 - done);
            k.sum(self.stop.done, margin.if_positive(1.0, done));
        })
    }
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

/// Beck and Teboulle's sequence `q₀ = 1, q₁, …`. The momentum after step `i` is `(qᵢ₋₁ − 1) / qᵢ`.
pub fn nesterov(iterations: usize) -> Vec<f64> {
    std::iter::successors(Some(1.0), |q: &f64| Some((1.0 + (1.0 + 4.0 * q * q).sqrt()) / 2.0))
        .take(iterations + 2)
        .collect()
}

/// Leaves `factor · Σ ρ ‖D array‖` in `sum`, with the weights of [`inputs`]; with no factor, `Σ ‖D array‖`.
pub fn total_variation(array: ArrayId, shape: Shape, norm: Norm, factor: Option<f64>, sum: SumId) -> Op {
    let later = array.by(&(0..shape.frames).map(|frame| (frame + 1).min(shape.frames - 1)).collect::<Vec<_>>());
    Op::map(shape, |k| {
        let here = k.complex(&array.each());
        let neighbours = [k.near(&array.each(), 0, 1), k.near(&array.each(), 1, 0), k.complex(&later)];
        let [x, y, t]: [Expr; 3] = neighbours.map(|next| {
            if shape.kind == Kind::Real { (next.re - here.re).squared() } else { (next - here).norm_sqr() }
        });
        let [space, time] =
            [inputs::TV, inputs::TV_TIME].map(|input| factor.map_or(k.constant(1.0), |factor| k.input(input) * factor));
        let total = match norm {
            Norm::Anisotropic => space * (x.sqrt() + y.sqrt()) + time * t.sqrt(),
            Norm::Planar => space * (x + y).sqrt() + time * t.sqrt(),
            Norm::Volume => space * (x + y + t).sqrt(),
        };
        k.sum(sum, total);
    })
}
