//! The data term of one piece, and its gradient.

use std::sync::Arc;

use super::Holography;
use crate::base::{Result, Shape};
use crate::data::Loaded;
use crate::engine::{ArrayId, Builder, Expr, Op, Point, Program, Scalar, Step, SumId, View};
use crate::optics::{Light, Piece};
use crate::solve::Iterate;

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

    /// Writes the models of some measurements to the frames of `models`, which are zero.
    pub fn predict_some(&self, x: ArrayId, measurements: &[usize], models: ArrayId) -> Op {
        let store = |(frame, &own): (usize, &usize)| {
            let scale = Scalar::PerItem((0..self.owners.len()).map(|k| f64::from(k == own)).collect());
            Step::Point(Point::Store { to: models.frame(frame), base: Some(models.frame(frame)), scale })
        };
        self.sweep(x, self.light.detect().into_iter().chain(measurements.iter().enumerate().map(store)).collect())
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
        })
    }
}
