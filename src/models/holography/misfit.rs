//! The data term of one piece, and its gradient.

use std::sync::Arc;

use super::Holography;
use crate::base::{Plane, Result, Shape};
use crate::data::Loaded;
use crate::engine::{ArrayId, Builder, Expr, Op, Point, Program, Scalar, Step, SumId, View};
use crate::optics::{Light, Piece};
use crate::solve::Iterate;

/// What is read back of each measurement that is shown: itself, its model and its weights.
pub const FIT_FRAMES: usize = 3;

/// The data term `F = upsample² Σ_j mean_k ½ ‖a_k − √I_k‖²_W`.
#[derive(Clone)]
pub struct Misfit {
    pub light: Light,
    /// The sample frame of each measurement, counted within the piece.
    pub owners: Vec<usize>,
    amplitude: View,
    weights: Option<View>,
    /// The field at the sensor, while its pixels' intensities are summed.
    field: Option<View>,
    /// The measurement that the report shows, and any lit one beside it.
    shown: Vec<usize>,
}

impl Misfit {
    /// `factor` over the number of measurements that see the same frame.
    fn shares(&self, factor: f64) -> Arc<[f64]> {
        let group = |owner: usize| {
            self.owners.partition_point(|&other| other <= owner) - self.owners.partition_point(|&other| other < owner)
        };
        self.owners.iter().map(|&owner| factor / group(owner) as f64).collect()
    }

    fn weighted<'a>(&self, k: &'a Builder, value: Expr<'a>) -> Expr<'a> {
        self.weights.as_ref().map_or(value, |weights| value * k.real(weights))
    }

    fn sweep(&self, from: ArrayId, then: Vec<Step>) -> Op {
        Op::sweep(
            self.owners.len(),
            self.light.plane,
            [vec![Step::load(from.by(&self.owners))], self.light.forward.clone(), then].concat(),
        )
    }

    /// From the field at the sensor to its residual.
    fn residual(&self) -> Vec<Step> {
        let Some(field) = &self.field else {
            return vec![Step::Point(Point::Modulus {
                amplitude: self.amplitude.clone(),
                weights: self.weights.clone(),
            })];
        };
        let ratio = Step::kernel(|k| {
            k.set_field(self.weighted(k, 1.0 - k.real(&self.amplitude).over(k.field().re.sqrt())).to_complex())
        });
        let apply = Step::kernel(|k| {
            let ratio = self.light.response.as_ref().map_or(k.field().re, |response| k.field().re * k.real(response));
            k.set_field(k.complex(field).scale(ratio));
        });
        let keep = Step::kernel(|k| k.store(field, k.field()));
        [vec![keep], self.light.detect(), vec![ratio], self.light.spread_back(), vec![apply]].concat()
    }

    /// `v ← u − step · g(u)`.
    pub fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        let grouped = iterate.shape.frames < self.owners.len();
        let base = if grouped { iterate.v } else { iterate.u };
        let store = Point::Store {
            to: iterate.v.by(&self.owners),
            base: Some(base.by(&self.owners)),
            scale: Scalar::PerItem(self.shares(-step / 2.0)),
        };
        let sweep =
            self.sweep(iterate.u, [self.residual(), self.light.adjoint.clone(), vec![Step::Point(store)]].concat());
        if grouped { vec![iterate.copy(iterate.u, iterate.v), sweep] } else { vec![sweep] }
    }

    pub fn amplitudes(&self) -> ArrayId {
        self.amplitude.array
    }

    /// Writes every measurement's model to `intensities`.
    pub fn predict(&self, x: ArrayId, intensities: ArrayId) -> Op {
        self.sweep(x, [self.light.detect(), vec![Step::store(intensities.each())]].concat())
    }

    pub fn fit_frames(&self) -> usize {
        FIT_FRAMES * self.shown.len()
    }

    /// Writes the measurements that are shown to `fit`, which is zero.
    pub fn compare(&self, x: ArrayId, fit: ArrayId, sensor: Plane) -> Vec<Op> {
        let mut steps = self.light.detect();
        let mut ops = Vec::new();
        for (first, &shown) in (0..).step_by(FIT_FRAMES).zip(&self.shown) {
            let scale = Scalar::PerItem((0..self.owners.len()).map(|k| f64::from(k == shown)).collect());
            steps.push(Step::Point(Point::Store { to: fit.frame(first + 1), base: Some(fit.frame(first + 1)), scale }));
            ops.push(Op::map(Shape::real(1, sensor), |k| {
                let own = |view: &View| k.real(&view.array.frame(view.frame.of(shown, &[])));
                k.store_real(&fit.frame(first), own(&self.amplitude).squared());
                k.store_real(&fit.frame(first + 2), self.weights.as_ref().map_or(k.constant(1.0), own));
            }));
        }
        ops.push(self.sweep(x, steps));
        ops
    }

    /// Leaves `F(x)` in `sum`.
    pub fn measure(&self, x: ArrayId, sum: SumId) -> Op {
        let share = Scalar::PerItem(self.shares(0.5 * (self.light.upsample as f64).powi(2)));
        let add = Step::kernel(|k| {
            k.sum(sum, self.weighted(k, (k.field().re.sqrt() - k.real(&self.amplitude)).squared()) * k.scalar(share))
        });
        self.sweep(x, [self.light.detect(), vec![add]].concat())
    }
}

impl Holography {
    pub(super) fn misfit(&self, program: &mut Program, piece: &Piece, data: Option<Loaded>) -> Result<Misfit> {
        let light = self.path.record(program, piece, self.response.as_ref(), data.is_none())?;
        let shape = Shape::real(piece.measurements.len(), piece.window.size);
        let middle = shape.frames / 2;
        let shown = data.as_ref().and_then(|data| data.nearest_lit(middle)).unwrap_or(middle);
        let is_lit = |k: &usize| *k < shape.frames && data.as_ref().is_none_or(|data| data.mean(*k).is_some());
        let beside = [shown + 1, shown.wrapping_sub(1)].into_iter().find(is_lit);
        let (amplitude, weights) = match data {
            Some(data) => data.record_amplitudes(program),
            None => (
                program.zeros("measured", shape),
                self.frames
                    .weight_frames(shape.frames)
                    .map(|frames| program.zeros("weights", Shape { frames, ..shape })),
            ),
        };

        Ok(Misfit {
            owners: self.layout.owners_in(piece),
            amplitude: amplitude.each(),
            weights: weights.map(|weights| program.each_or_only(weights)),
            field: (!light.is_pointwise()).then(|| program.stash("field", Shape::complex(1, light.sensor)).frame(0)),
            light,
            shown: [shown].into_iter().chain(beside).collect(),
        })
    }
}
