//! Records the solve of one piece.

use std::sync::Arc;

use super::light::Light;
use super::stages::StageSettings;
use super::{Holography, Piece};
use crate::array::Rect;
use crate::engine::{
    ArrayId, Builder, Expr, Op, Plane, Point, Program, Scalar, Set, Shape, Step, SumId, View, momentum,
};
use crate::error::Result;
use crate::models::frames::Loaded;
use crate::models::place::{Offset, constant, moved, moved_back};
use crate::solve::{Harvest, Iterate, Memory, Problem, Replay, Stage, TvStep, inputs, total_variation};

/// The data term `F = upsample² Σ_j mean_k ½ ‖a_k − √I_k‖²_W`.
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
        [vec![keep], self.light.detect(), vec![ratio, Step::Repeat(self.light.upsample), apply]].concat()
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
        grouped.then(|| iterate.copy(iterate.u, iterate.v)).into_iter().chain([sweep]).collect()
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
    pub(super) fn misfit(&self, program: &mut Program, piece: &Piece, data: Loaded) -> Result<Misfit> {
        let light = self.path.record(program, piece, self.response.as_ref())?;
        let (amplitude, weights) = data.record(program, |intensity| intensity.max(0.0).sqrt());
        let owners = &self.owners[piece.measurements.clone()];
        Ok(Misfit {
            owners: owners.iter().map(|owner| owner - owners[0]).collect(),
            amplitude: amplitude.each(),
            weights: weights.map(|weights| program.each_or_only(weights)),
            field: (light.upsample > 1).then(|| program.stash(Shape::complex(1, light.sensor)).frame(0)),
            light,
        })
    }

    /// The sample frames that a piece sees.
    fn frames_of(&self, piece: &Piece) -> std::ops::Range<usize> {
        self.owners[piece.measurements.start]..self.owners[piece.measurements.end - 1] + 1
    }

    /// Where a piece's sample plane starts, from the region of interest.
    fn corner_of(&self, piece: &Piece) -> Offset {
        moved_back(moved([0, 0], piece.window.at.times(self.path.upsample)), self.path.sample_margin())
    }

    pub(super) fn record(&self, piece: &Piece, data: Loaded) -> Result<Problem> {
        let mut program = Program::default();
        let misfit = self.misfit(&mut program, piece, data)?;
        let (frames, plane) = (self.frames_of(piece), misfit.light.plane);
        let start = match &self.start {
            Some(start) => start.fill(frames.clone(), self.corner_of(piece), plane, 1.0)?.1,
            None => constant(1.0),
        };
        let mut iterate = Iterate::new(&mut program, Shape::complex(frames.len(), plane), start);
        let stages =
            self.stages.iter().map(|settings| self.stage(&mut program, piece, &misfit, &mut iterate, settings));
        let stages = stages.collect::<Result<_>>()?;
        let harvest = self.harvest(&mut program, piece, &misfit, &iterate);
        Ok(Problem { program, stages, harvest })
    }

    fn stage(
        &self,
        program: &mut Program,
        piece: &Piece,
        misfit: &Misfit,
        iterate: &mut Iterate,
        settings: &StageSettings,
    ) -> Result<Box<dyn Stage>> {
        let &StageSettings {
            counts, subiterations, warm_start, step, tv: weights, norm, momentum: accelerated, ..
        } = settings;
        let support = settings.support.as_ref();
        let support = support
            .map(|support| support.support(program, self.frames_of(piece), self.corner_of(piece), iterate.shape.plane));
        let set = Set { limit: settings.max_amplitude, bounds: None, support: support.transpose()? };
        let active = !weights[0].is_zero() || (iterate.shape.frames > 1 && !weights[1].is_zero());
        let tv = TvStep { active, norm, subiterations, warm_start, set };

        let begin = iterate.begin(program, &tv);
        let (advance, stop) = iterate.advance(program, &tv, counts.tolerance);
        let terms = vec![program.sum(), program.sum()];
        let measure = vec![
            misfit.measure(iterate.x, terms[0]),
            total_variation(iterate.x, iterate.shape, norm, Some(2.0), terms[1]),
        ];
        let inputs = move |_: &Memory, i: usize| {
            let mut values = vec![0.0; inputs::COUNT];
            values[inputs::MOMENTUM] = if accelerated { momentum(i) } else { 0.0 };
            values[inputs::STEP] = step;
            [values[inputs::TV], values[inputs::TV_TIME]] = weights.map(|weight| weight.at(i, counts.iterations));
            values
        };
        Ok(Box::new(Replay {
            iterations: counts.iterations,
            begin: program.routine(begin),
            step: program.routine([misfit.descend(iterate, step), advance].concat()),
            measure: program.routine(measure),
            terms,
            choose: None,
            inputs: Box::new(inputs),
            stop,
        }))
    }

    fn harvest(&self, program: &mut Program, piece: &Piece, misfit: &Misfit, iterate: &Iterate) -> Harvest {
        let Shape { frames, plane, .. } = iterate.shape;
        let window = match self.crop {
            true => Rect { at: self.path.sample_margin(), size: misfit.light.sensor },
            false => Rect { at: Plane::default(), size: plane },
        };
        if !self.in_sensor_coordinates {
            return Harvest::of(iterate.x, window);
        }
        // A frame that several measurements saw is shown at their mean position.
        let mut shifts = vec![[0.0; 2]; frames];
        let shares = misfit.shares(self.path.upsample as f64);
        for ((k, &owner), share) in piece.measurements.clone().zip(&misfit.owners).zip(&*shares) {
            shifts[owner] = [0, 1].map(|axis| shifts[owner][axis] + share * self.path.total_shift(k)[axis]);
        }
        let steps = vec![Step::load(iterate.x.each()), Step::Shift(shifts.into()), Step::store(iterate.v.each())];
        Harvest {
            routine: Some(program.routine(vec![Op::sweep(frames, plane, steps)])),
            ..Harvest::of(iterate.v, window)
        }
    }
}
