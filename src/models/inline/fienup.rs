//! Fienup's error reduction as the gradient step of the tutorial's Eq. 23, on `‖|1 + H o| − √d‖²_W`. A step of ½ is the
//! classical projection.

use super::Inline;
use super::bounds::Limits;
use super::linear::momentum_inputs;
use super::stages::{Algorithm, StageSettings};
use crate::array::Rect;
use crate::engine::{ArrayId, Cx, Op, Plane, Point, Program, Scalar, Shape, Step, View};
use crate::optics::transfer_functions;
use crate::solve::{Iterate, Replay, Stage, State};

pub struct Fienup {
    plane: Plane,
    sensor: Rect,
    transfer: View,
    amplitude: View,
    weights: Option<View>,
}

impl Fienup {
    pub fn new(program: &mut Program, model: &Inline) -> Self {
        let (amplitude, weights) = model.data.clone().record(program, |intensity| intensity.max(0.0).sqrt());
        let plane = model.plane();
        let weights = weights.map(|weights| weights.frame(0));
        let transfer = program.filled(Shape::complex(1, plane), transfer_functions(vec![model.space], plane)).frame(0);
        Self { plane, sensor: model.sensor(), transfer, amplitude: amplitude.frame(0), weights }
    }

    /// From the object to the field at the sensor, and `then` on.
    fn sweep(&self, o: ArrayId, then: &[Step]) -> Op {
        let crop = Step::Crop { to: self.sensor.size, at: self.sensor.at };
        let add_one = Step::kernel(|k| k.set_field(Cx { re: k.field().re + 1.0, ..k.field() }));
        Op::sweep(
            1,
            self.plane,
            [&[Step::load(o.each())][..], &Step::convolve(self.transfer.clone(), false), &[crop, add_one], then]
                .concat(),
        )
    }

    /// Writes the hologram and its model to the two frames of `fit`.
    pub fn compare(&self, o: ArrayId, fit: ArrayId) -> Op {
        let write = Step::kernel(|k| {
            k.store_real(&fit.frame(0), k.real(&self.amplitude).squared());
            k.store_real(&fit.frame(1), k.field().norm_sqr());
        });
        self.sweep(o, &[write])
    }

    pub fn stage(
        &self,
        program: &mut Program,
        iterate: &Iterate,
        settings: &StageSettings,
        limits: &[Limits],
        entry: Vec<Op>,
    ) -> Box<dyn Stage> {
        let &StageSettings { counts, step, prior, .. } = settings;
        let modulus = Step::Point(Point::Modulus { amplitude: self.amplitude.clone(), weights: self.weights.clone() });
        let store = Step::Point(Point::Store {
            to: iterate.v.each(),
            base: Some(iterate.u.each()),
            scale: Scalar::Const(-2.0 * step),
        });
        let back = [
            &[modulus, Step::Pad { to: self.plane, at: self.sensor.at }][..],
            &Step::convolve(self.transfer.clone(), true),
            &[store],
        ]
        .concat();
        let (accept, stop) = iterate.accept(program, counts.tolerance, |k| {
            let v = k.complex(&iterate.v.each());
            let threshold = prior.sparsity * step;
            Cx { re: limits[0].shrink(k, v.re, threshold), im: limits[1].shrink(k, v.im, threshold) }
        });
        let terms = vec![program.sum(), program.sum()];
        let misfit = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&self.amplitude)).squared();
            k.sum(terms[0], self.weights.as_ref().map_or(square, |weights| square * k.real(weights)));
        });
        let size = Op::map(iterate.shape, |k| {
            let o = k.complex(&iterate.x.each());
            k.sum(terms[1], (o.re.abs() + o.im.abs()) * prior.sparsity);
        });
        Box::new(Replay {
            iterations: counts.iterations,
            choose: None,
            begin: program.routine([entry, vec![iterate.copy(iterate.x, iterate.u)]].concat()),
            step: program.routine([vec![self.sweep(iterate.u, &back)], accept].concat()),
            measure: program.routine(vec![self.sweep(iterate.x, &[misfit]), size]),
            terms,
            inputs: momentum_inputs(settings.algorithm == Algorithm::FienupFista, counts.iterations),
            state: State::new(program, [("x", iterate.x), ("u", iterate.u)], stop),
            stop,
        })
    }
}
