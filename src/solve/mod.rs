//! Drives a recorded problem through its stages. It knows neither optics nor devices.

mod proximal;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Instant;

pub use self::proximal::{Iterate, Test, TvStep, inputs, nesterov, project, total_variation};
use crate::array::{Array, Rect, narrow};
use crate::engine::{ArrayId, Backend, Executor, Kind, Program, RoutineId, SumId};
use crate::error::{Error, ErrorKind, Result};

/// The iterations between looks at the stopping test, on a device that a look would stall.
const LOOK_EVERY: usize = 10;

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations done, over all stages.
    pub iteration: usize,
    /// The iterations in all, unless a tolerance ends a stage sooner.
    pub iterations: usize,
    /// The latest value of the objective, which is measured every few iterations.
    pub objective: Option<f64>,
}

pub type Monitor<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

/// A test that the device makes itself: once `done` is set, iterations change nothing and are not `taken`.
#[derive(Clone, Copy)]
pub struct Stop {
    pub done: SumId,
    pub taken: SumId,
}

impl Stop {
    /// The iterations taken, if the test has passed by iteration `i`.
    pub fn passed(stop: Option<Self>, turn: &mut Turn, i: usize, last: bool) -> Result<Option<usize>> {
        match stop.filter(|_| last || !turn.executor.runs_ahead() || i.is_multiple_of(LOOK_EVERY)) {
            Some(Self { done, taken }) => {
                turn.executor.sums().map(|sums| (sums[done.0] > 0.0).then(|| sums[taken.0] as usize))
            }
            None => Ok(None),
        }
    }
}

/// What stages remember on the host. An entry named after a job key is a value chosen for it, for the resolved job.
pub type Memory = BTreeMap<String, Vec<f64>>;

/// What a stage works on. Whatever it must remember lies in the executor or in `memory`.
pub struct Turn<'a> {
    pub executor: &'a mut dyn Executor,
    pub memory: &'a mut Memory,
}

impl Turn<'_> {
    /// Runs a routine and waits for some of its sums.
    pub fn total(&mut self, routine: RoutineId, inputs: &[f64], terms: &[SumId]) -> Result<f64> {
        self.executor.run(routine, inputs)?;
        let sums = self.executor.sums()?;
        Ok(terms.iter().map(|term| sums[term.0]).sum())
    }
}

pub trait Stage: Send + Sync {
    fn iterations(&self) -> usize;

    /// What one iteration runs.
    fn routines(&self) -> Vec<RoutineId>;

    fn begin(&self, turn: &mut Turn) -> Result<()>;

    /// Iteration `i`, counted from 1.
    fn step(&self, turn: &mut Turn, i: usize) -> Result<()>;

    /// The objective after `i` iterations.
    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64>;

    fn end(&self, _turn: &mut Turn) -> Result<()> {
        Ok(())
    }

    /// The iterations taken, if the stage is done after iteration `i`.
    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>>;
}

pub type Inputs = Box<dyn Fn(&Memory, usize) -> Vec<f64> + Send + Sync>;

/// Looks at the state that a stage starts from, and notes its choices in the memory.
pub type Chooser = Box<dyn Fn(&mut Turn) -> Result<()> + Send + Sync>;

/// A stage that replays one routine with inputs that depend only on the count and on what was chosen at its start.
pub struct Replay {
    pub iterations: usize,
    pub choose: Option<Chooser>,
    pub begin: RoutineId,
    pub step: RoutineId,
    pub measure: RoutineId,
    /// The objective is the total of these, after `measure`.
    pub terms: Vec<SumId>,
    pub inputs: Inputs,
    pub stop: Option<Stop>,
}

impl Stage for Replay {
    fn iterations(&self) -> usize {
        self.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        vec![self.step]
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        self.choose.iter().try_for_each(|choose| choose(turn))?;
        turn.executor.run(self.begin, &(self.inputs)(turn.memory, 1))
    }

    fn step(&self, turn: &mut Turn, i: usize) -> Result<()> {
        turn.executor.run(self.step, &(self.inputs)(turn.memory, i))
    }

    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64> {
        turn.total(self.measure, &(self.inputs)(turn.memory, i.max(1)), &self.terms)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        Stop::passed(self.stop, turn, i, i == self.iterations)
    }
}

/// Where the result is, once `routine` has run.
pub struct Harvest {
    pub routine: Option<RoutineId>,
    pub array: ArrayId,
    pub window: Rect,
    /// Whether the model worked with x and y exchanged.
    pub transposed: bool,
}

impl Harvest {
    pub fn of(array: ArrayId, window: Rect) -> Self {
        Self { routine: None, array, window, transposed: false }
    }
}

pub struct Problem {
    pub program: Program,
    pub stages: Vec<Box<dyn Stage>>,
    pub harvest: Harvest,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    pub iterations: usize,
    /// The iterations alone, without setting up and reading back.
    pub seconds: f64,
    /// Iteration and value.
    pub objective: Vec<(usize, f64)>,
    pub memory: Memory,
}

/// Measuring costs half an iteration, so it gets rarer as the objective settles.
fn is_measured(i: usize) -> bool {
    i.is_multiple_of(10 << (i / 50).checked_ilog2().map_or(0, |doublings| doublings + 1))
}

pub fn solve(problem: Problem, backend: &Backend, monitor: Monitor) -> Result<(Array, History)> {
    let Problem { program, stages, harvest } = problem;
    let (shape, inputs) = (program.shape(harvest.array), vec![0.0; program.inputs]);
    let mut executor = backend.load(program)?;
    let (mut history, mut memory) = (History::default(), Memory::new());
    let mut progress =
        Progress { iteration: 0, iterations: stages.iter().map(|stage| stage.iterations()).sum(), objective: None };
    for stage in &stages {
        run_stage(
            &**stage,
            &mut Turn { executor: &mut *executor, memory: &mut memory },
            &mut history,
            &mut progress,
            monitor,
        )?;
    }

    harvest.routine.map_or(Ok(()), |routine| executor.run(routine, &inputs))?;
    executor.keep_only(&[harvest.array]);
    let result = match shape.kind {
        Kind::Real => read(&mut *executor, harvest.array, shape.frames, harvest.window, |value| value.re as f32)?,
        Kind::Complex => read(&mut *executor, harvest.array, shape.frames, harvest.window, narrow)?,
    };
    if !result.values().all(|value| value.is_finite()) {
        return Err(diverged(history.iterations));
    }
    Ok((if harvest.transposed { result.permuted(&[0, 2, 1]) } else { result }, History { memory, ..history }))
}

/// A window of an array's first `frames` frames.
pub fn read<T: crate::Element>(
    executor: &mut dyn Executor,
    array: ArrayId,
    frames: usize,
    Rect { at, size }: Rect,
    convert: impl Fn(crate::engine::C64) -> T,
) -> Result<Array> {
    let mut values = Vec::with_capacity(frames * size.area());
    for frame in 0..frames {
        executor.read_rows(array, frame, &mut |y, row| {
            if (at.h..at.h + size.h).contains(&y) {
                values.extend(row[at.w..][..size.w].iter().map(|&value| convert(value)));
            }
        })?;
    }
    Ok(Array::stack(size, values))
}

fn diverged(iteration: usize) -> Error {
    let message = format!(
        "the iteration diverged by iteration {iteration}; most likely solver.step is too large, so lower it or leave it out"
    );
    Error::new(ErrorKind::Diverged, message)
}

fn run_stage(
    stage: &dyn Stage,
    turn: &mut Turn,
    history: &mut History,
    progress: &mut Progress,
    monitor: Monitor,
) -> Result<()> {
    let (before, planned) = (history.iterations, progress.iteration + stage.iterations());
    let measure = |turn: &mut Turn, history: &mut History, i: usize| {
        let value = stage.objective(turn, i)?;
        history.objective.retain(|&(iteration, _)| iteration < before + i);
        history.objective.push((before + i, value));
        if value.is_finite() { Ok(Some(value)) } else { Err(diverged(before + i)) }
    };
    stage.begin(turn)?;
    if history.objective.is_empty() {
        progress.objective = measure(turn, history, 0)?;
    }
    let (clock, mut taken) = (Instant::now(), stage.iterations());
    for i in 1..=stage.iterations() {
        if monitor(progress).is_break() {
            return Err(Error::new(ErrorKind::Cancelled, format!("cancelled after {} iterations", progress.iteration)));
        }
        stage.step(turn, i)?;
        progress.iteration += 1;
        if let Some(count) = stage.stopped(turn, i)? {
            taken = count;
            break;
        }
        if is_measured(i) && i < stage.iterations() {
            progress.objective = measure(turn, history, i)?;
        }
    }
    stage.end(turn)?;
    turn.executor.sums()?;
    history.seconds += clock.elapsed().as_secs_f64();
    history.iterations += taken;
    (progress.iteration, progress.objective) = (planned, measure(turn, history, taken)?);
    let _ = monitor(progress);
    Ok(())
}
