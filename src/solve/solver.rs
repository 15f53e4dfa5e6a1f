//! Solves problems one after another on an executor that stays loaded.

use super::driver::iterate;
use super::{Before, Harvest, History, Problem, Sequel, Stage, Unwatched, Watcher, not_finite};
use crate::base::{Array, Rect, Result, Shape};
use crate::engine::{Backend, Executor, Staged, read_array, read_reusing};
use crate::platform::Instant;

pub struct Solution {
    pub object: Array,
    /// A measurement, what the result predicts for it, and any more frames that the model is judged by.
    pub fit: Array,
    pub history: History,
}

/// A problem whose program is ready to be loaded.
pub struct StagedProblem {
    program: Staged,
    work: Work,
}

/// All of a problem but its program.
struct Work {
    stages: Vec<Box<dyn Stage>>,
    harvest: Harvest,
    sequel: Option<Sequel>,
    /// Of the harvest's array, and of its fit.
    shapes: [Shape; 2],
}

impl Problem {
    /// See [`Backend::stage`].
    pub fn staged(self, backend: &Backend, ahead: bool) -> Result<StagedProblem> {
        let Self { program, stages, harvest, sequel } = self;
        let shapes = [harvest.array, harvest.fit].map(|array| program.shape(array));
        Ok(StagedProblem { program: backend.stage(program, ahead)?, work: Work { stages, harvest, sequel, shapes } })
    }
}

pub struct Solver {
    pub backend: Backend,
    executor: Option<Box<dyn Executor>>,
    /// An earlier solution's object, whose memory the next one takes.
    pub spare: Option<Array>,
}

/// For a small problem by itself.
pub fn solve(problem: Problem, backend: &Backend) -> Result<Solution> {
    Solver::new(backend.clone()).solve(
        problem.staged(backend, false)?,
        Before::Nothing,
        History::default(),
        &mut Unwatched,
        true,
    )
}

impl Solver {
    pub fn new(backend: Backend) -> Self {
        Self { backend, executor: None, spare: None }
    }

    /// Whether it has just solved a problem.
    pub fn is_loaded(&self) -> bool {
        self.executor.is_some()
    }

    /// Goes on from `history`. With the last problem, the device's memory is freed before the result takes any.
    pub fn solve(
        &mut self,
        StagedProblem { program, work }: StagedProblem,
        before: Before,
        history: History,
        watcher: &mut dyn Watcher,
        is_last: bool,
    ) -> Result<Solution> {
        let mut executor = match self.executor.take() {
            Some(mut executor) => executor.reload(program).map(|()| executor)?,
            None => self.backend.load_audited(program)?,
        };
        let solution = self.work_on(&mut *executor, work, before, history, watcher, is_last);
        // A wrong kernel is the likeliest cause of whatever else has gone wrong.
        let solution = executor.confirm().and(solution)?;
        self.executor = (!is_last).then_some(executor);
        Ok(solution)
    }

    fn work_on(
        &mut self,
        executor: &mut dyn Executor,
        Work { stages, harvest, sequel, shapes: [shape, fit_shape] }: Work,
        before: Before,
        history: History,
        watcher: &mut dyn Watcher,
        is_last: bool,
    ) -> Result<Solution> {
        let mut window = harvest.window;
        if let Some(sequel) = sequel {
            (sequel.open)(executor, before)?;
            window = if matches!(before, Before::Nothing) { window } else { sequel.window };
        }
        let mut history = iterate((executor, &self.backend), &stages, (&harvest, shape), history, watcher)?;

        let clock = Instant::now();
        executor.run(harvest.routine, &harvest.inputs)?;
        let fit = read_array(executor, harvest.fit, fit_shape, Rect::whole(fit_shape.plane))?;
        if stages.is_empty() {
            history.seconds = clock.elapsed().as_secs_f64();
        }
        if is_last {
            executor.keep_only(&[harvest.array]);
        }
        let object = read_reusing(executor, (harvest.array, shape.kind), 0..shape.frames, window, self.spare.take())?;
        if !object.is_finite() {
            return Err(not_finite(history.iterations, stages.iter().find_map(|stage| stage.overstep())));
        }
        let oriented = |array: Array| if harvest.transposed { array.transposed() } else { array };
        Ok(Solution { object: oriented(object), fit: oriented((harvest.complete_fit)(fit)), history })
    }
}
