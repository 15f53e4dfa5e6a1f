//! The data term of one piece, and its gradient.

use std::sync::Arc;

use crate::base::Shape;
use crate::engine::{ArrayId, Builder, Cx, Expr, Op, Point, Program, Scalar, Step, SumId, View};
use crate::optics::Light;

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
    /// Where the sample is given as `φ + ja`: the factor on its phase in each measurement.
    delays: Option<Arc<[f64]>>,
}

impl Misfit {
    pub fn new(
        program: &mut Program,
        light: Light,
        owners: Vec<usize>,
        (amplitude, weights): (ArrayId, Option<ArrayId>),
    ) -> Self {
        Self {
            owners,
            amplitude: amplitude.each(),
            weights: weights.map(|weights| program.each_or_only(weights)),
            field: (!light.is_pointwise()).then(|| program.stash("field", Shape::complex(1, light.sensor)).frame(0)),
            light,
            delays: None,
        }
    }

    /// For a sample that is given as `φ + ja`, and whose transmittance in measurement `k` is `(1 − a) exp(j delays[k] φ)`.
    pub fn of_phase(self, delays: Vec<f64>) -> Self {
        Self { delays: Some(delays.into()), ..self }
    }

    /// Loads the transmittance.
    fn load(&self, from: ArrayId) -> Step {
        let Some(delays) = &self.delays else { return Step::load(from.by(&self.owners)) };
        Step::kernel(|k| {
            let Cx { re: phase, im: absorption } = k.complex(&from.by(&self.owners));
            k.set_field((phase * k.scalar(Scalar::PerItem(delays.clone()))).phasor().scale(1.0 - absorption));
        })
    }

    /// The chain rule, from the gradient by the transmittance to that by the sample `at`.
    fn chain(&self, at: ArrayId) -> Option<Step> {
        let delays = self.delays.clone()?;
        Some(Step::kernel(|k| {
            let Cx { re: phase, im: absorption } = k.complex(&at.by(&self.owners));
            let delay = k.scalar(Scalar::PerItem(delays));
            let change = k.field().times_conj((phase * delay).phasor());
            // Where a sample gathers light, the misfit bends more along the phase, and the step is shortened.
            let amplitude = 1.0 - absorption;
            k.set_field(Cx { re: change.im * delay * amplitude / amplitude.squared().max(1.0), im: -change.re });
        }))
    }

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
            [vec![self.load(from)], self.light.forward.clone(), then].concat(),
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

    /// `v ← u − step · g(u)`, for arrays of this shape.
    pub fn descend(&self, u: ArrayId, v: ArrayId, shape: Shape, step: f64) -> Vec<Op> {
        let grouped = shape.frames < self.owners.len();
        let store = Point::Store {
            to: v.by(&self.owners),
            base: Some(if grouped { v } else { u }.by(&self.owners)),
            scale: Scalar::PerItem(self.shares(-step / 2.0)),
        };
        let last = self.chain(u).into_iter().chain([Step::Point(store)]).collect();
        let sweep = self.sweep(u, [self.residual(), self.light.adjoint.clone(), last].concat());
        let copy = grouped.then(|| Op::map(shape, |k| k.store(&v.each(), k.complex(&u.each()))));
        copy.into_iter().chain([sweep]).collect()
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
