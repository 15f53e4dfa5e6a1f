//! Reads the stages of an inline job, and chooses what they leave out.

use super::bounds::Bounds;
use super::{Inline, Sample};
use crate::array::Array;
use crate::engine::{Backend, Shape, Step};
use crate::error::Result;
use crate::job::{Keys, Range};
use crate::models::Reading;
use crate::models::place::{Placed, transformed};
use crate::models::recipe::{Counts, StageKeys, attach_stages, read_weights, rounded, stage_keys};
use crate::statistics::{quantile, spread};

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Fista,
    Ista,
    Lbfgsb,
    Fienup,
    FienupFista,
}

impl Algorithm {
    pub fn is_fienup(self) -> bool {
        matches!(self, Self::Fienup | Self::FienupFista)
    }
}

#[derive(Clone, Copy)]
pub struct Prior {
    pub sparsity: f64,
    pub edge: f64,
    pub edge_scale: f64,
    pub smooth: f64,
}

pub struct StageSettings {
    pub algorithm: Algorithm,
    pub counts: Counts,
    pub step: f64,
    pub prior: Prior,
    /// Of the real object, or of the real and the imaginary part of Fienup's.
    pub bounds: Vec<Bounds>,
    pub support: Option<Placed>,
}

impl Inline {
    pub(super) fn read_stages(&mut self, root: &mut Keys, reading: &Reading) -> Result<()> {
        use Algorithm::*;
        let mut stages = stage_keys(root)?;
        self.start = self.placed(&mut stages[0].solver, "init", reading)?;
        let mut automatic = None;
        for stage in &mut stages {
            if !stage.explicit {
                stage.suggest("prior.bounds", vec![0.0, f64::INFINITY]);
            }
            let StageKeys { solver, prior: keys, explicit } = stage;
            let names = [
                ("fista", Fista),
                ("ista", Ista),
                ("lbfgsb", Lbfgsb),
                ("fienup", Fienup),
                ("fienup-fista", FienupFista),
            ];
            let algorithm = solver.choice("algorithm", &names)?;
            // Fienup's method is complete without a prior.
            if algorithm.is_fienup() && !keys.has("sparsity") {
                keys.put("sparsity", 0.0);
            }
            let names = ["sparsity", "edge", "smooth"];
            let stated = read_weights(keys, names)?;
            if stated.contains(&None) && automatic.is_none() {
                automatic = Some(self.automatic_prior(reading.host)?);
            }
            let mut weights = automatic.map_or([0.0; 3], |prior| [prior.sparsity, prior.edge, prior.smooth]);
            for ((weight, stated), name) in weights.iter_mut().zip(stated).zip(names) {
                if stated.is_some_and(|stated| stated.start != stated.end) {
                    return Err(keys.fault(name, "this weight takes one number, not [start, end]"));
                }
                *weight = stated.map_or(*weight, |stated| stated.end);
                keys.put(name, *weight);
            }
            let edge_scale = automatic.filter(|_| !*explicit).map_or(0.01, |prior| prior.edge_scale);
            let [sparsity, edge, smooth] = weights;
            let prior = Prior {
                sparsity,
                edge,
                smooth,
                edge_scale: keys.number_or("edge_scale", edge_scale, Range::Positive)?,
            };
            let safe =
                if algorithm.is_fienup() { 0.5 / self.data.largest_weight.max(1.0) } else { self.safe_step(prior) };
            let settings = StageSettings {
                algorithm,
                counts: Counts::read(solver, 200)?,
                step: solver.number_or("step", safe, Range::Positive)?,
                prior,
                bounds: self.bounds(keys, algorithm, reading)?,
                support: self.placed(keys, "support", reading)?,
            };
            self.stages.push(settings);
        }
        self.refuse_unused(&stages)?;
        attach_stages(root, stages);
        Ok(())
    }

    /// A key that no stage would look at is a mistake.
    fn refuse_unused(&self, stages: &[StageKeys]) -> Result<()> {
        let any = |fienup: bool| self.stages.iter().any(|stage| stage.algorithm.is_fienup() == fienup);
        for (keys, settings) in stages.iter().map(|stage| &stage.prior).zip(&self.stages) {
            if let Some(key) = ["real_bounds", "imag_bounds"].into_iter().find(|key| keys.has(key) && !any(true)) {
                return Err(keys.fault(key, "only Fienup's algorithms use this key; use bounds"));
            }
            if settings.prior.edge + settings.prior.smooth > 0.0 && !any(false) {
                let key = if settings.prior.edge > 0.0 { "edge" } else { "smooth" };
                return Err(
                    keys.fault(key, "Fienup's algorithms take only sparsity; use fista or lbfgsb for this prior")
                );
            }
        }
        Ok(())
    }

    fn placed(&self, keys: &mut Keys, key: &str, reading: &Reading) -> Result<Option<Placed>> {
        let place = |stack| Placed::on_sample(stack, &self.path.selection, 1, self.path.sample_margin(), 1);
        reading.sources.stack(keys, key)?.map(place).transpose()
    }

    fn bounds(&self, keys: &mut Keys, algorithm: Algorithm, reading: &Reading) -> Result<Vec<Bounds>> {
        let bounds = Bounds::read(keys, "bounds", self, reading)?;
        if !algorithm.is_fienup() {
            return Ok(vec![bounds.unwrap_or(Bounds::numbers([f64::NEG_INFINITY, f64::INFINITY]))]);
        }
        // The real object's bounds apply to the part that it stands for.
        let parts = match self.sample {
            Sample::Phase => [("real_bounds", None, [-2.0, 0.0]), ("imag_bounds", bounds, [0.0, 1.0])],
            Sample::Absorbing => {
                [("real_bounds", bounds.map(Bounds::negated), [-1.0, 0.0]), ("imag_bounds", None, [0.0, 0.0])]
            }
        };
        let part = |(key, carried, default): (&str, Option<Bounds>, [f64; 2])| {
            Ok(Bounds::read(keys, key, self, reading)?.or(carried).unwrap_or_else(|| {
                keys.put(key, default.to_vec());
                Bounds::numbers(default)
            }))
        };
        parts.into_iter().map(part).collect()
    }

    /// The gain of a clear sample.
    fn gain(&self) -> f64 {
        let (sum, weights) = self.data.frame(0).fold((0.0, 0.0), |(sum, weights), (d, w)| (sum + w * d, weights + w));
        sum / weights
    }

    /// The reciprocal of a Lipschitz bound, with `|G| ≤ 2`.
    fn safe_step(&self, prior: Prior) -> f64 {
        rounded(
            0.99 / (8.0 * self.gain().powi(2) * self.data.largest_weight
                + 16.0 * prior.smooth
                + 8.0 * prior.edge / prior.edge_scale),
        )
    }

    /// Weights from the misfit's gradient at a clear sample. Where there is no object, that gradient is noise and
    /// the twin image, which the prior has to hold down; its peaks give the objects' height.
    fn automatic_prior(&self, host: &Backend) -> Result<Prior> {
        let gain = self.gain();
        let sensor = self.sensor();
        let plane = self.plane();
        let residual =
            Array::stack(sensor.size, self.data.frame(0).map(|(d, w)| (2.0 * gain * w * (d - gain)) as f32).collect());
        let descent = transformed(host, &residual, sensor.size, |program| {
            let response = program.filled(Shape::real(1, plane), self.response()).frame(0);
            let pad = Step::Pad { to: plane, at: sensor.at };
            let crop = Step::Crop { to: sensor.size, at: sensor.at };
            [&[pad][..], &Step::convolve(response, false), &[crop]].concat()
        })?;
        let descent: Vec<f64> = descent.values().map(|value| value.re).collect();
        let clutter = spread(descent.iter().copied()).max(1e-4 * gain * gain * self.data.largest_weight);
        // The average of 2 G² is 4.
        let height = quantile(descent, 0.999).max(clutter) / (4.0 * gain * gain * self.data.largest_weight);
        let [sparsity, edge, edge_scale] = [0.3 * clutter, clutter, 0.1 * height].map(rounded);
        Ok(Prior { sparsity, edge, edge_scale, smooth: 0.0 })
    }
}
