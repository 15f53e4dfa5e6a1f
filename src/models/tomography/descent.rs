//! The paper's Algorithm 2: FISTA over a batch of views, whose gradients the host gathers a group at a time.

use super::Tomography;
use super::batch::Batch;
use super::beam::{Beam, ViewInputs};
use super::keys::Algorithm;
use super::stages::{StageSettings, WeightRule};
use crate::base::{Fill, Plane, Rect, Result, Shape, fill_with};
use crate::engine::{ArrayId, Inputs, Op, Program, RoutineId, Set, SumId};
use crate::optics::frequency;
use crate::solve::{Fista, Gradient, Harvest, Iterate, Momentum, Problem, Prox, Stage, Turn, Variation, Weight};

/// A routine for whole groups of views, and one for those left over.
struct Grouped {
    group: usize,
    whole: RoutineId,
    rest: RoutineId,
}

impl Grouped {
    fn new(program: &mut Program, group: usize, batch: usize, ops: impl Fn(usize) -> Vec<Op>) -> Self {
        let whole = program.routine(ops(group.min(batch)));
        Self {
            group,
            whole,
            rest: if batch < group || batch.is_multiple_of(group) {
                whole
            } else {
                program.routine(ops(batch % group))
            },
        }
    }

    fn each<'a>(&self, views: &'a [usize]) -> impl Iterator<Item = (RoutineId, &'a [usize])> {
        views.chunks(self.group).map(|views| (if views.len() == self.group { self.whole } else { self.rest }, views))
    }
}

struct Batches {
    batch: Batch,
    view_inputs: ViewInputs,
    clear: RoutineId,
    /// They add up in `v`.
    gradients: Grouped,
    misfits: Grouped,
    /// Those that an automatic weight follows, if not all of the misfit counts.
    fine_misfits: Option<Grouped>,
    misfit: SumId,
    /// Of a field.
    pixels: usize,
    weight: Weight,
    /// What an automatic weight falls from.
    weight_start: Option<f64>,
    rule: WeightRule,
    /// The square of the stage's root, which brings a weakened sample's misfit back to the scale of the true one's.
    strength: f64,
}

impl Batches {
    /// The mean over one fixed batch.
    fn mean_misfit(&self, misfits: &Grouped, turn: &mut Turn) -> Result<f64> {
        let mut total = 0.0;
        for (routine, views) in misfits.each(&self.batch.middles()) {
            total += turn.total(routine, &self.view_inputs.of(views), &[self.misfit])?;
        }
        Ok(total * self.strength / self.batch.size as f64)
    }
}

impl Gradient for Batches {
    fn descend(&self, iterate: &Iterate, _: f64) -> Vec<Op> {
        let v = iterate.v.each();
        vec![Op::map(iterate.shape, |k| {
            k.store_real(
                &v,
                k.real(&iterate.u.each())
                    - k.real(&v) * (k.input(iterate.step) / (self.batch.size as f64 / self.strength)),
            )
        })]
    }

    fn cost(&self, _: ArrayId, _: SumId) -> Vec<Op> {
        Vec::new()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        if let Some(name) = self.weight.to_choose() {
            let square =
                2.0 * self.mean_misfit(self.fine_misfits.as_ref().unwrap_or(&self.misfits), turn)? / self.pixels as f64;
            let end = self.rule.after(square);
            let start = self.weight_start.filter(|&start| start > end);
            turn.notes.insert(name.into(), [end].into_iter().chain(start).collect());
        }
        Ok(())
    }

    fn prepare(&self, turn: &mut Turn, i: usize) -> Result<()> {
        turn.executor.run(self.clear, &[])?;
        for (routine, views) in self.gradients.each(&self.batch.at(i)) {
            turn.executor.run(routine, &self.view_inputs.of(views))?;
        }
        Ok(())
    }

    fn routines(&self) -> Vec<RoutineId> {
        self.gradients.each(&self.batch.middles()).map(|(routine, _)| routine).chain([self.clear]).collect()
    }

    fn gathered_cost(&self, turn: &mut Turn, _: &Inputs) -> Result<f64> {
        self.mean_misfit(&self.misfits, turn)
    }
}

/// The weight of frequency `f` in a misfit: `1.35 · clamp((period · f)⁴, 0.01, 1)`. The factor 1.35 makes up for what
/// this high-pass filter takes from the misfit of a typical sample, the paper's bead.
fn fineness(plane: Plane, period: f64) -> Fill {
    fill_with(move |_, y, x| {
        (period * frequency(x, plane.w).hypot(frequency(y, plane.h))).powi(4).clamp(0.01, 1.0) * 1.35
    })
}

impl Tomography {
    pub(super) fn record(&self) -> Problem {
        let mut program = Program::default();
        let shape = self.views.volume();
        let beam = self.views.beam(&mut program, self.stages.iter().map(|stage| stage.batch).max().unwrap_or(1));
        let mut iterate = Iterate::new(&mut program, shape, self.start.clone());
        let stages =
            self.stages.iter().map(|settings| self.stage(&mut program, &beam, &mut iterate, settings)).collect();
        let fit = program.zeros("fit", Shape::real(2, shape.plane));
        let harvest = Harvest {
            inputs: beam.inputs.of(&[self.views.count() / 2]),
            transposed: self.views.transposed(),
            ..Harvest::new(program.routine(beam.compare(iterate.x, fit)), iterate.x, Rect::whole(shape.plane), fit)
        };
        Problem::new(program, stages, harvest)
    }

    fn stage(
        &self,
        program: &mut Program,
        beam: &Beam,
        iterate: &mut Iterate,
        settings: &StageSettings,
    ) -> Box<dyn Stage> {
        let StageSettings { limit, order, root, .. } = *settings;
        let batch = Batch { views: self.views.count(), size: settings.batch, order, seed: limit.seed };
        let beam = &settings.weakened.clone().map_or(beam.clone(), |fields| beam.weakened(program, root, fields));
        let misfit = program.sum("misfit");
        let fine_misfits = settings.detail.filter(|_| settings.tv.to_choose().is_some()).map(|period| {
            let plane = iterate.shape.plane;
            let table = program.filled("fineness", Shape::real(1, plane), fineness(plane, period)).frame(0);
            Grouped::new(program, beam.group, batch.size, |count| {
                beam.weighted_misfit(iterate.x, count, &table, misfit)
            })
        });
        let batches = Batches {
            fine_misfits,
            batch,
            view_inputs: beam.inputs.clone(),
            clear: program.routine(vec![Op::map(iterate.shape, |k| k.store_real(&iterate.v.each(), k.constant(0.0)))]),
            gradients: Grouped::new(program, beam.group, batch.size, |count| {
                beam.add_gradients(iterate.u, iterate.v, count)
            }),
            misfits: Grouped::new(program, beam.group, batch.size, |count| beam.misfit(iterate.x, count, misfit)),
            misfit,
            pixels: iterate.shape.plane.area(),
            weight: settings.tv.clone(),
            weight_start: settings.tv_start,
            rule: self.rule,
            strength: root.pow(2) as f64,
        };
        let support = settings.support.clone().map(|(shape, fill)| program.filled("stated support", shape, fill));
        let variation = Variation {
            time_limit: None,
            space: settings.tv.clone(),
            time: settings.tv.clone(),
            norm: settings.norm,
            subiterations: settings.subiterations,
            warm_start: settings.warm_start,
            packs_the_dual: false,
            set: Set { limit: None, bounds: settings.bounds, support },
            factor: 1.0,
        };
        let momentum = if settings.algorithm == Algorithm::Fista { Momentum::Nesterov } else { Momentum::None };
        let fista = Fista {
            step_decays: settings.step_decay,
            overstep: settings.overstep,
            tolerance: limit.tolerance,
            denoiser: settings.denoiser.clone(),
            ..Fista::new(limit.iterations, settings.step, momentum, Prox::Variation(variation))
        };
        fista.record(program, iterate, batches)
    }
}
