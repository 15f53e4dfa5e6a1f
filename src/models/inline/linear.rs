//! The linear model of a weak object, and the tutorial's Algorithm 4 on it.

use super::Inline;
use super::bounds::Limits;
use super::stages::{Algorithm, Prior, StageSettings};
use crate::array::Rect;
use crate::engine::{ArrayId, Builder, Expr, Fill, Op, Plane, Point, Program, Scalar, Shape, Step, SumId, View};
use crate::models::place::changed;
use crate::optics::transfer_functions;
use crate::solve::{Inputs, Iterate, Replay, Stage, State, inputs, nesterov};

pub struct Linear {
    plane: Plane,
    sensor: Rect,
    response: View,
    data: View,
    weights: Option<View>,
    /// The last `m`, and its `Σwmd` and `Σwm²`.
    model: View,
    fit: [SumId; 2],
}

impl Inline {
    /// `G`, the hologram's response to the object: `2 Re(direction · H)`.
    pub(super) fn response(&self) -> Fill {
        let direction = self.sample.direction();
        changed(transfer_functions(vec![self.space], self.plane()), move |h| (2.0 * (direction * h).re).into())
    }
}

/// The momentum of FISTA, or none.
pub fn momentum_inputs(accelerated: bool, iterations: usize) -> Inputs {
    let q = nesterov(iterations);
    Box::new(move |_, i| {
        let mut values = vec![0.0; inputs::COUNT];
        values[inputs::MOMENTUM] = if accelerated { (q[i - 1] - 1.0) / q[i] } else { 0.0 };
        values
    })
}

impl Prior {
    fn is_smooth(self) -> bool {
        self.edge + self.smooth > 0.0
    }

    /// The two differences from the element `dy` and `dx` away, and their length with `edge_scale`.
    fn differences<'a>(self, k: &'a Builder, o: &View, dy: isize, dx: isize) -> [Expr<'a>; 3] {
        let [across, down] = [(0, 1), (1, 0)].map(|(y, x)| k.near(o, dy + y, dx + x).re - k.near(o, dy, dx).re);
        [across, down, (across.squared() + down.squared() + self.edge_scale.powi(2)).sqrt()]
    }

    /// The gradient of the quadratic and the edge-preserving term.
    fn gradient<'a>(self, k: &'a Builder, o: &View) -> Expr<'a> {
        let [here, left, above] = [(0, 0), (0, -1), (-1, 0)].map(|(dy, dx)| self.differences(k, o, dy, dx));
        let stiffness = |[.., length]: [Expr<'a>; 3]| self.edge / length + 2.0 * self.smooth;
        stiffness(left) * left[0] + stiffness(above) * above[1] - stiffness(here) * (here[0] + here[1])
    }

    fn cost<'a>(self, k: &'a Builder, o: &View) -> Expr<'a> {
        let [across, down, length] = self.differences(k, o, 0, 0);
        k.real(o).abs() * self.sparsity + length * self.edge + (across.squared() + down.squared()) * self.smooth
    }
}

impl Linear {
    pub fn new(program: &mut Program, model: &Inline) -> Self {
        let plane = model.plane();
        let sensor = model.sensor();
        let (data, weights) = model.data.clone().record(program, |intensity| intensity);
        Self {
            plane,
            sensor,
            response: program.filled(Shape::real(1, plane), model.response()).frame(0),
            data: data.frame(0),
            weights: weights.map(|weights| weights.frame(0)),
            model: program.zeros(Shape::real(1, sensor.size)).frame(0),
            fit: [program.sum(), program.sum()],
        }
    }

    fn weighted<'a>(&self, k: &'a Builder, value: Expr<'a>) -> Expr<'a> {
        self.weights.as_ref().map_or(value, |weights| value * k.real(weights))
    }

    /// The gain, and `c m − d`.
    fn residual<'a>(&self, k: &'a Builder) -> [Expr<'a>; 2] {
        let gain = k.total(self.fit[0]) / k.total(self.fit[1]);
        [gain, gain * k.real(&self.model) - k.real(&self.data)]
    }

    /// Computes `m` and the gain.
    pub fn predict(&self, o: ArrayId) -> Op {
        let fit = Step::kernel(|k| {
            let model = k.field().re + 1.0;
            k.store_real(&self.model, model);
            k.sum(self.fit[0], self.weighted(k, model) * k.real(&self.data));
            k.sum(self.fit[1], self.weighted(k, model) * model);
        });
        let crop = Step::Crop { to: self.sensor.size, at: self.sensor.at };
        Op::sweep(
            1,
            self.plane,
            [&[Step::load(o.each())][..], &Step::convolve(self.response.clone(), false), &[crop, fit]].concat(),
        )
    }

    /// After [`Linear::predict`]: `to ← scale · gradient`, plus `o` itself if `from_o`. It leaves out the sparsity.
    pub fn descend(&self, o: ArrayId, to: ArrayId, prior: Prior, scale: f64, from_o: bool) -> Vec<Op> {
        let o = o.each();
        let to = to.each();
        let smoothing = prior.is_smooth().then(|| {
            Op::map(Shape::real(1, self.plane), |k| {
                let step = prior.gradient(k, &o) * scale;
                k.store_real(&to, if from_o { k.real(&o) + step } else { step });
            })
        });
        let base = if prior.is_smooth() { Some(to.clone()) } else { from_o.then_some(o) };
        let residual = Step::kernel(|k| {
            let [gain, residual] = self.residual(k);
            k.set_field((self.weighted(k, residual) * gain).to_complex());
        });
        let pad = Step::Pad { to: self.plane, at: self.sensor.at };
        let store = Point::Store { to, base, scale: Scalar::Const(2.0 * scale) };
        let steps =
            [&[residual, pad][..], &Step::convolve(self.response.clone(), false), &[Step::Point(store)]].concat();
        smoothing.into_iter().chain([Op::sweep(1, self.sensor.size, steps)]).collect()
    }

    /// Writes the hologram and its model to the two frames of `fit`.
    pub fn compare(&self, o: ArrayId, fit: ArrayId) -> Vec<Op> {
        let write = Op::map(Shape::real(1, self.sensor.size), |k| {
            k.store_real(&fit.frame(0), k.real(&self.data));
            k.store_real(&fit.frame(1), k.real(&self.data) + self.residual(k)[1]);
        });
        vec![self.predict(o), write]
    }

    /// After [`Linear::predict`]: leaves the misfit and the prior's cost in `terms`.
    pub fn cost(&self, o: ArrayId, prior: Prior, terms: &[SumId]) -> Vec<Op> {
        vec![
            Op::map(Shape::real(1, self.sensor.size), |k| {
                k.sum(terms[0], self.weighted(k, self.residual(k)[1].squared()))
            }),
            Op::map(Shape::real(1, self.plane), |k| k.sum(terms[1], prior.cost(k, &o.each()))),
        ]
    }

    pub fn stage(
        &self,
        program: &mut Program,
        iterate: &Iterate,
        settings: &StageSettings,
        limits: &Limits,
        entry: Vec<Op>,
    ) -> Box<dyn Stage> {
        let &StageSettings { counts, step, prior, .. } = settings;
        let (accept, stop) = iterate.accept(program, counts.tolerance, |k| {
            limits.shrink(k, k.real(&iterate.v.each()), prior.sparsity * step).to_complex()
        });
        let terms = vec![program.sum(), program.sum()];
        Box::new(Replay {
            iterations: counts.iterations,
            choose: None,
            begin: program.routine([entry, vec![iterate.copy(iterate.x, iterate.u)]].concat()),
            step: program.routine(
                [vec![self.predict(iterate.u)], self.descend(iterate.u, iterate.v, prior, -step, true), accept]
                    .concat(),
            ),
            measure: program.routine([vec![self.predict(iterate.x)], self.cost(iterate.x, prior, &terms)].concat()),
            terms,
            inputs: momentum_inputs(settings.algorithm == Algorithm::Fista, counts.iterations),
            state: State::new(program, [("x", iterate.x), ("u", iterate.u)], stop),
            stop,
        })
    }
}
