//! The linear model of a weak object, and the smooth priors on it. FISTA on these is the tutorial's Algorithm 4.

use super::Inline;
use super::stages::Prior;
use crate::base::{Plane, Rect, Shape, fill_with};
use crate::engine::{ArrayId, Builder, Expr, HalfSpectrum, Op, Point, Program, Scalar, Step, SumId, View};
use crate::optics::blur_at;
use crate::solve::{Gradient, Iterate, Then};

#[derive(Clone)]
pub struct Linear {
    plane: Plane,
    sensor: Rect,
    response: View,
    data: View,
    weights: Option<View>,
    /// The last `m`.
    model: View,
    /// `Σwmd` and `Σwm²`, whose ratio is the gain.
    overlap: SumId,
    power: SumId,
}

impl Inline {
    /// `G`, the hologram's response to the object: `2 Re(direction · H)`, blurred.
    pub(super) fn response(&self) -> impl Fn(usize, usize) -> f64 + Send + Sync + use<> {
        let direction = self.sample.direction();
        let space = self.space;
        let plane = self.plane();
        let blur = self.path.blur;
        move |y, x| 2.0 * (direction * (space.at(plane, y, x) / plane.area() as f64)).re * blur_at(blur, plane, y, x)
    }
}

impl Prior {
    fn is_smooth(self) -> bool {
        self.edge + self.smooth > 0.0
    }

    /// The gradient of the quadratic and the edge-preserving term, times `scale`.
    fn gradient<'a>(self, k: &'a Builder, o: &View, scale: f64) -> Expr<'a> {
        let edge = || k.curvature(o, self.edge_scale) * (-scale * self.edge);
        let smooth = || {
            let [here, left, above] = [(0, 0), (0, -1), (-1, 0)].map(|(dy, dx)| k.differences(o, dy, dx));
            (left[0] + above[1] - (here[0] + here[1])) * (scale * 2.0 * self.smooth)
        };
        match (self.edge > 0.0, self.smooth > 0.0) {
            (true, true) => edge() + smooth(),
            (true, false) => edge(),
            (false, _) => smooth(),
        }
    }

    fn cost<'a>(self, k: &'a Builder, o: &View, sparsity: f64) -> Expr<'a> {
        let [across, down] = k.differences(o, 0, 0);
        let square = across.squared() + down.squared();
        k.real(o).abs() * sparsity + (square + self.edge_scale.powi(2)).sqrt() * self.edge + square * self.smooth
    }
}

impl Linear {
    pub fn new(program: &mut Program, model: &Inline) -> Self {
        let plane = model.plane();
        let sensor = model.sensor();
        let half = HalfSpectrum(plane);
        let response = model.response();
        let response = fill_with(move |_, y, x| response(y, x) * half.columns_in(x));
        let (data, weights) = model.data.clone().record_intensities(program);
        Self {
            plane,
            sensor,
            response: program
                .table("response", Shape::real(1, half.plane()), response, format!("{:?}", model.space))
                .frame(0),
            data: data.frame(0),
            weights: weights.map(|weights| weights.frame(0)),
            model: program.zeros("model", Shape::real(1, sensor.size)).frame(0),
            overlap: program.sum("overlap"),
            power: program.sum("power"),
        }
    }

    fn weighted<'a>(&self, k: &'a Builder, value: Expr<'a>) -> Expr<'a> {
        self.weights.as_ref().map_or(value, |weights| value * k.real(weights))
    }

    fn gain<'a>(&self, k: &'a Builder) -> Expr<'a> {
        k.total(self.overlap).over(k.total(self.power))
    }

    /// `c m − d`.
    fn residual<'a>(&self, k: &'a Builder) -> Expr<'a> {
        self.gain(k) * k.real(&self.model) - k.real(&self.data)
    }

    /// Applies `G` to the field.
    fn respond(&self) -> [Step; 5] {
        HalfSpectrum(self.plane).filter(Point::Multiply { table: self.response.clone(), conjugate: false })
    }

    /// Computes `m` and the gain.
    fn predict(&self, o: ArrayId) -> Op {
        let fit = Step::kernel(|k| {
            let model = k.field().re + 1.0;
            k.store_real(&self.model, model);
            k.sum(self.overlap, self.weighted(k, model) * k.real(&self.data));
            k.sum(self.power, self.weighted(k, model) * model);
        });
        let crop = Step::crop(self.sensor);
        Op::real_sweep(1, self.plane, [&[Step::load(o.each())][..], &self.respond(), &[crop, fit]].concat())
    }

    /// Writes the hologram and its model to the two frames of `fit`.
    pub fn compare(&self, o: ArrayId, fit: ArrayId) -> Vec<Op> {
        let write = Op::map(Shape::real(1, self.sensor.size), |k| {
            k.store_real(&fit.frame(0), k.real(&self.data));
            k.store_real(&fit.frame(1), k.real(&self.data) + self.residual(k));
        });
        vec![self.predict(o), write]
    }
}

/// The misfit with the smooth terms of a prior: all of the objective but the sparsity.
pub struct Regularised {
    linear: Linear,
    prior: Prior,
    /// The two terms of the cost.
    misfit: SumId,
    roughness: SumId,
}

impl Regularised {
    pub fn new(program: &mut Program, linear: Linear, prior: Prior) -> Self {
        Self { linear, prior, misfit: program.sum("misfit"), roughness: program.sum("roughness") }
    }

    /// The sums whose total is the cost, after [`Self::measure`].
    pub fn terms(&self) -> [SumId; 2] {
        [self.misfit, self.roughness]
    }

    /// Finds the cost of `o`, with its L1 norm at this weight.
    pub fn measure(&self, o: ArrayId, sparsity: f64) -> Vec<Op> {
        let Self { linear, prior, .. } = self;
        vec![
            linear.predict(o),
            Op::map(Shape::real(1, linear.sensor.size), |k| {
                k.sum(self.misfit, linear.weighted(k, linear.residual(k).squared()))
            }),
            Op::map(Shape::real(1, linear.plane), |k| k.sum(self.roughness, prior.cost(k, &o.each(), sparsity))),
        ]
    }

    /// `to ← base + scale · gradient` at `o`, which the model must have been predicted for, as measuring does.
    pub fn add_gradient(&self, o: ArrayId, base: Option<ArrayId>, scale: f64, to: ArrayId) -> Vec<Op> {
        self.gradient(o, base, scale, to, |base| {
            Step::Point(Point::Store { to: to.each(), base, scale: Scalar::Const(2.0 * scale) })
        })
    }

    /// All but the last step of that. It has half the misfit's gradient in its field, and is told where the rest lies.
    fn gradient(
        &self,
        o: ArrayId,
        base: Option<ArrayId>,
        scale: f64,
        to: ArrayId,
        last: impl FnOnce(Option<View>) -> Step,
    ) -> Vec<Op> {
        let Self { linear, prior, .. } = self;
        let mut ops = Vec::new();
        let mut base = base.map(ArrayId::each);
        if prior.is_smooth() {
            ops.push(Op::map(Shape::real(1, linear.plane), |k| {
                let step = prior.gradient(k, &o.each(), scale);
                k.store_real(&to.each(), base.as_ref().map_or(step, |base| k.real(base) + step));
            }));
            base = Some(to.each());
        }
        let residual =
            Step::kernel(|k| k.set_field((linear.weighted(k, linear.residual(k)) * linear.gain(k)).to_complex()));
        let pad = Step::Pad { to: linear.plane, at: linear.sensor.at };
        let steps = [&[residual, pad][..], &linear.respond(), &[last(base)]].concat();
        ops.push(Op::real_sweep(1, linear.sensor.size, steps));
        ops
    }
}

impl Gradient for Regularised {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        [vec![self.linear.predict(iterate.u)], self.add_gradient(iterate.u, Some(iterate.u), -step, iterate.v)].concat()
    }

    fn descend_then(&self, iterate: &Iterate, step: f64, then: Then) -> Option<Vec<Op>> {
        let last = |rest: Option<View>| {
            let rest = rest.expect("there is a base");
            Step::kernel(|k| then(k, (k.real(&rest) - k.field().re * (2.0 * step)).to_complex()))
        };
        let gradient = self.gradient(iterate.u, Some(iterate.u), -step, iterate.v, last);
        Some([vec![self.linear.predict(iterate.u)], gradient].concat())
    }

    fn cost(&self, o: ArrayId, sum: SumId) -> Vec<Op> {
        let total = Op::scalar(|k| k.sum(sum, k.total(self.misfit) + k.total(self.roughness)));
        [self.measure(o, 0.0), vec![total]].concat()
    }
}
