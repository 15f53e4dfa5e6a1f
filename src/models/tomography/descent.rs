//! The paper's Algorithm 2: FISTA over a batch of views.

use super::Tomography;
use super::beam::{Beam, ViewInputs};
use super::stages::lasting_misfit;
use super::stages::{StageSettings, Start};
use crate::array::Rect;
use crate::engine::{ArrayId, Op, Program, RoutineId, Set, Shape, SumId};
use crate::error::Result;
use crate::models::place::constant;
use crate::models::recipe::rounded;
use crate::random::Random;
use crate::solve::{
    Harvest, Iterate, Memory, Problem, Stage, State, Stop, Turn, TvStep, inputs, nesterov, total_variation,
};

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

struct Descent {
    settings: StageSettings,
    views: usize,
    view_inputs: ViewInputs,
    q: Vec<f64>,
    tv_per_misfit: f64,
    pixels: f64,
    begin: RoutineId,
    clear: RoutineId,
    gradients: Grouped,
    descend: RoutineId,
    advance: RoutineId,
    v: (ArrayId, Shape),
    transposed: bool,
    state: State,
    misfits: Grouped,
    variation: RoutineId,
    sum: SumId,
    stop: Option<Stop>,
}

impl Tomography {
    pub(super) fn record(&self, window: Rect) -> Result<Problem> {
        let mut program = Program::default();
        let shape = self.volume();
        let beam = self.beam(&mut program, self.stages.iter().map(|stage| stage.batch).max().unwrap_or(1));
        let start = match &self.start {
            Start::Zero => constant(0.0),
            Start::Fill(fill) => fill.clone(),
        };
        let mut iterate = Iterate::new(&mut program, shape, start);
        let stages =
            self.stages.iter().map(|settings| self.stage(&mut program, &beam, &mut iterate, settings)).collect();
        let fit = program.zeros(Shape::real(2, shape.plane));
        let inputs = self.view_inputs().with(&[], &[self.views() / 2]);
        let harvest = Harvest::new(program.routine(beam.compare(iterate.x, fit)), iterate.x, window, fit);
        Ok(Problem { program, stages, harvest: Harvest { inputs, transposed: self.transposed(), ..harvest } })
    }

    fn stage(
        &self,
        program: &mut Program,
        beam: &Beam,
        iterate: &mut Iterate,
        settings: &StageSettings,
    ) -> Box<dyn Stage> {
        let &StageSettings { counts, batch, norm, subiterations, warm_start, bounds, .. } = settings;
        let support =
            settings.support.clone().map(|(frames, fill)| program.filled(Shape { frames, ..iterate.shape }, fill));
        let tv = TvStep {
            active: !settings.tv.is_zero(),
            norm,
            subiterations,
            warm_start,
            set: Set { limit: None, bounds, support },
        };
        let begin = iterate.begin(program, &tv);
        let (advance, stop) = iterate.advance(program, &tv, counts.tolerance);
        let shape = iterate.shape;
        let v = iterate.v.each();
        let sum = program.sum();
        let descend = Op::map(shape, |k| {
            k.store_real(&v, k.real(&iterate.u.each()) - k.real(&v) * (k.input(inputs::STEP) / batch as f64))
        });
        Box::new(Descent {
            settings: settings.clone(),
            views: self.views(),
            view_inputs: self.view_inputs(),
            tv_per_misfit: self.tv_per_misfit(),
            pixels: shape.plane.area() as f64,
            q: nesterov(counts.iterations),
            begin: program.routine(begin),
            clear: program.routine(vec![Op::map(shape, |k| k.store_real(&v, k.constant(0.0)))]),
            gradients: Grouped::new(program, beam.group, batch, |count| {
                beam.add_gradients(iterate.u, iterate.v, count)
            }),
            descend: program.routine(vec![descend]),
            advance: program.routine(advance),
            v: (iterate.v, shape),
            transposed: self.transposed(),
            state: iterate.state(program, &tv, stop),
            misfits: Grouped::new(program, beam.group, batch, |count| beam.misfit(iterate.x, count, sum)),
            variation: program.routine(vec![total_variation(iterate.x, shape, norm, Some(1.0), sum)]),
            sum,
            stop,
        })
    }
}

impl Descent {
    fn inputs(&self, memory: &Memory, i: usize) -> Vec<f64> {
        let StageSettings { momentum, step, decay, ref tv, counts, .. } = self.settings;
        let mut values = vec![0.0; inputs::COUNT];
        values[inputs::MOMENTUM] = if momentum { (self.q[i - 1] - 1.0) / self.q[i] } else { 0.0 };
        values[inputs::STEP] = if decay { step / (i as f64).sqrt() } else { step };
        [values[inputs::TV], values[inputs::TV_TIME]] = [tv.get(memory).at(i, counts.iterations); 2];
        values
    }

    /// The mean over one fixed batch.
    fn misfit(&self, turn: &mut Turn) -> Result<f64> {
        let mut total = 0.0;
        for (routine, views) in self.misfits.each(&self.batch(|| 0.5)) {
            total += turn.total(routine, &self.view_inputs.with(&[], views), &[self.sum])?;
        }
        Ok(total / self.settings.batch as f64)
    }

    /// One view from each of `batch` equal runs of views, so that every batch spans all angles.
    fn batch(&self, mut pick: impl FnMut() -> f64) -> Vec<usize> {
        let start = |run: usize| run * self.views / self.settings.batch;
        (0..self.settings.batch)
            .map(|run| start(run) + (pick() * (start(run + 1) - start(run)) as f64) as usize)
            .collect()
    }
}

impl Stage for Descent {
    fn iterations(&self) -> usize {
        self.settings.counts.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        let views = self.batch(|| 0.0);
        self.gradients
            .each(&views)
            .map(|(routine, _)| routine)
            .chain([self.clear, self.descend, self.advance])
            .collect()
    }

    fn state(&self) -> State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        if let Some(key) = self.settings.tv.key() {
            let square = 2.0 * self.misfit(turn)? / self.pixels;
            let weight = rounded(self.tv_per_misfit * lasting_misfit(square, self.settings.noise, self.views));
            turn.memory.insert(key.clone(), vec![weight]);
        }
        turn.executor.run(self.begin, &[])
    }

    fn step(&self, turn: &mut Turn, i: usize) -> Result<()> {
        let inputs = self.inputs(turn.memory, i);
        let mut random = Random::new(self.settings.counts.seed, i as u64);
        turn.executor.run(self.clear, &[])?;
        for (routine, views) in self.gradients.each(&self.batch(|| random.unit())) {
            turn.executor.run(routine, &self.view_inputs.with(&inputs, views))?;
        }
        turn.executor.run(self.descend, &inputs)?;
        self.settings
            .denoiser
            .iter()
            .try_for_each(|denoiser| denoiser.apply(turn.executor, self.v, self.transposed))?;
        turn.executor.run(self.advance, &inputs)
    }

    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64> {
        Ok(turn.total(self.variation, &self.inputs(turn.memory, i.max(1)), &[self.sum])? + self.misfit(turn)?)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        Stop::passed(self.stop, turn, i, i == self.iterations())
    }
}
