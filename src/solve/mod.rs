//! What a model hands over to be solved: a program, and stages that run it. Nothing here knows optics or devices.

mod driver;
mod proximal;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::driver::{History, Solution, Watcher, solve};
pub use self::proximal::{Iterate, Test, TvStep, inputs, nesterov, project, total_variation};
use crate::array::{Array, Rect, narrow};
use crate::engine::{ArrayId, Executor, Kind, Program, RoutineId, Shape, SumId};
use crate::error::{Result, refuse};

/// The iterations between looks at the stopping test, on a device that a look would stall.
const LOOK_EVERY: usize = 10;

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

/// What a stage needs on the device to go on. Checkpoints store it by these names, so a name is never changed.
#[derive(Clone, Default)]
pub struct State {
    pub arrays: Vec<(&'static str, ArrayId, Shape)>,
    pub sums: Vec<(&'static str, SumId)>,
}

impl State {
    pub fn new(
        program: &Program,
        arrays: impl IntoIterator<Item = (&'static str, ArrayId)>,
        stop: Option<Stop>,
    ) -> Self {
        let sums = stop.into_iter().flat_map(|stop| [("done", stop.done), ("taken", stop.taken)]).collect();
        Self { arrays: arrays.into_iter().map(|(name, array)| (name, array, program.shape(array))).collect(), sums }
    }
}

pub trait Stage: Send + Sync {
    fn iterations(&self) -> usize;

    /// What one iteration runs.
    fn routines(&self) -> Vec<RoutineId>;

    fn state(&self) -> State;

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
    pub state: State,
}

impl Stage for Replay {
    fn iterations(&self) -> usize {
        self.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        vec![self.step]
    }

    fn state(&self) -> State {
        self.state.clone()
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
    pub routine: RoutineId,
    pub inputs: Vec<f64>,
    pub array: ArrayId,
    pub window: Rect,
    /// Two real frames: a measurement, and what the result predicts for it.
    pub fit: ArrayId,
    /// Whether the model worked with x and y exchanged.
    pub transposed: bool,
}

impl Harvest {
    pub fn new(routine: RoutineId, array: ArrayId, window: Rect, fit: ArrayId) -> Self {
        Self { routine, inputs: Vec::new(), array, window, fit, transposed: false }
    }
}

pub struct Problem {
    pub program: Program,
    pub stages: Vec<Box<dyn Stage>>,
    pub harvest: Harvest,
}

/// The user's own function in place of a prior.
#[derive(Clone)]
pub struct Denoiser(pub Arc<dyn Fn(Array) -> Result<Array> + Send + Sync>);

impl std::fmt::Debug for Denoiser {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Denoiser")
    }
}

impl Denoiser {
    /// Takes an array to the host, through the function, and back.
    pub fn apply(&self, executor: &mut dyn Executor, (array, shape): (ArrayId, Shape), transposed: bool) -> Result<()> {
        let oriented = |array: Array| if transposed { array.permuted(&[0, 2, 1]) } else { array };
        let given = oriented(match shape.kind {
            Kind::Real => read(executor, array, shape.frames, Rect::whole(shape.plane), |value| value.re as f32)?,
            Kind::Complex => read(executor, array, shape.frames, Rect::whole(shape.plane), narrow)?,
        });
        let clean = self.0(given.clone())?;
        if clean.shape() != given.shape() || !clean.values().all(|value| value.is_finite()) {
            refuse!(
                "the denoiser must return finite numbers of the shape that it was given, {:?}; it returned {clean:?}",
                given.shape()
            );
        }
        executor.write(array, &oriented(clean).fill())
    }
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
