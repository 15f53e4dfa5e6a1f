//! Fienup's error reduction as the gradient step of the tutorial's Eq. 23, on `‖|1 + H o| − √d‖²_W`. A step of ½ is the
//! classical projection.

use super::Inline;
use crate::base::{Plane, Rect};
use crate::engine::{ArrayId, Cx, Op, Point, Program, Scalar, Step, SumId, View};
use crate::optics::record_transfer;
use crate::solve::{Gradient, Iterate};

#[derive(Clone)]
pub struct Fienup {
    plane: Plane,
    sensor: Rect,
    transfer: View,
    amplitude: View,
    weights: Option<View>,
}

impl Fienup {
    pub fn new(program: &mut Program, model: &Inline) -> Self {
        let (amplitude, weights) = model.data.clone().record_amplitudes(program);
        let plane = model.plane();
        let weights = weights.map(|weights| weights.frame(0));
        let transfer = record_transfer(program, vec![model.space], plane).frame(0);
        Self { plane, sensor: model.sensor(), transfer, amplitude: amplitude.frame(0), weights }
    }

    /// From the object to the field at the sensor, and `then` on.
    fn sweep(&self, o: ArrayId, then: &[Step]) -> Op {
        let crop = Step::crop(self.sensor);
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
}

impl Gradient for Fienup {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        let modulus = Step::Point(Point::Modulus { amplitude: self.amplitude.clone(), weights: self.weights.clone() });
        let pad = Step::Pad { to: self.plane, at: self.sensor.at };
        let store =
            Point::Store { to: iterate.v.each(), base: Some(iterate.u.each()), scale: Scalar::Const(-2.0 * step) };
        let back = [&[modulus, pad][..], &Step::convolve(self.transfer.clone(), true), &[Step::Point(store)]].concat();
        vec![self.sweep(iterate.u, &back)]
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        let add = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&self.amplitude)).squared();
            k.sum(sum, self.weights.as_ref().map_or(square, |weights| square * k.real(weights)));
        });
        vec![self.sweep(x, &[add])]
    }
}
