//! Takes a problem through its stages.

use serde::{Deserialize, Serialize};

use super::divergence::is_running_away;
use super::{Harvest, Notes, Stage, State, Turn, not_finite};
use crate::base::{Array, Plane, Result, Shape, Warnings};
use crate::engine::{Backend, Executor, read_frames};
use crate::platform::Instant;

/// How far one problem has come. Checkpoints store it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    pub stage: usize,
    /// The iterations done in that stage, once it has begun.
    pub within: Option<usize>,
    /// The iterations of the stages before it.
    pub iterations: usize,
    /// The iterations alone, without setting up and reading back.
    pub seconds: f64,
    /// Iteration and value.
    pub objective: Vec<(usize, f64)>,
    #[serde(rename = "memory")]
    pub notes: Notes,
    /// Of a stage that oversteps.
    #[serde(default)]
    cost_to_beat: Option<f64>,
}

impl History {
    /// Whether a solve was shorter than `enough` to tell if its model fits. A direct method's never is.
    pub fn is_brief(&self, enough: usize) -> bool {
        self.iterations < enough && !self.objective.is_empty()
    }
}

/// Is told of each moment between two iterations, at which all that a stage needs is its state and its history.
pub trait Watcher {
    /// Puts a stored state back.
    fn restore(&mut self, _executor: &mut dyn Executor, _state: &State) -> Result<()> {
        Ok(())
    }

    /// Whether the objective is wanted before a stage has ended.
    fn wants_the_course(&self) -> bool {
        true
    }

    /// Whether it is wanted when a stage has ended.
    fn wants_the_objective(&self) -> bool {
        true
    }

    fn wants_a_picture(&self) -> bool {
        false
    }

    /// Takes the middle frame of the result so far, just before a tick.
    fn show(&mut self, _picture: Array) {}

    /// `done` of `planned` iterations are behind. An error ends the solve.
    fn tick(
        &mut self,
        _executor: &mut dyn Executor,
        _state: &State,
        _history: &History,
        _done: usize,
        _planned: usize,
    ) -> Result<()> {
        Ok(())
    }

    fn warn(&mut self, _warning: String) {}
}

/// For small solves.
pub struct Unwatched;

impl Watcher for Unwatched {
    fn wants_the_course(&self) -> bool {
        false
    }
}

/// Keeps the warnings alone.
impl Watcher for Warnings {
    fn warn(&mut self, warning: String) {
        self.add(warning);
    }
}

/// Measuring costs half an iteration, so it gets rarer as the objective settles.
fn is_measured(i: usize) -> bool {
    let every = if i < 40 { 10 } else { 20 << (i / 40).ilog2() };
    i.is_multiple_of(every)
}

/// Takes a loaded program through its stages, from where `history` is. `watcher` restores a stage that has begun.
pub(super) fn iterate(
    (executor, backend): (&mut dyn Executor, &Backend),
    stages: &[Box<dyn Stage>],
    (harvest, shape): (&Harvest, Shape),
    history: History,
    watcher: &mut dyn Watcher,
) -> Result<History> {
    let planned = stages.iter().map(|stage| stage.iterations()).sum();
    let mut driver = Driver { executor, backend, history, watcher, planned, harvest, shape };
    while let Some(stage) = stages.get(driver.history.stage) {
        let before = stages[..driver.history.stage].iter().map(|stage| stage.iterations()).sum();
        driver.run_stage(&**stage, before)?;
    }
    if stages.is_empty() {
        driver.watcher.tick(driver.executor, &State::default(), &driver.history, 0, 1)?;
    }
    Ok(driver.history)
}

struct Driver<'a> {
    executor: &'a mut dyn Executor,
    backend: &'a Backend,
    history: History,
    watcher: &'a mut dyn Watcher,
    /// The iterations of all stages.
    planned: usize,
    harvest: &'a Harvest,
    /// Of the harvest's array.
    shape: Shape,
}

impl Driver<'_> {
    fn turn(&mut self) -> Turn<'_> {
        Turn { executor: &mut *self.executor, notes: &mut self.history.notes, backend: self.backend }
    }

    /// The middle frame of the result so far.
    fn picture(&mut self, state: &State) -> Result<Array> {
        let Harvest { routine, inputs, array, window, transposed, .. } = self.harvest;
        if state.arrays.iter().all(|(_, kept, _)| kept != array) {
            self.executor.run(*routine, inputs)?;
        }
        let middle = self.shape.frames / 2;
        let picture = read_frames(&mut *self.executor, *array, self.shape.kind, middle..middle + 1, *window)?;
        let picture = if *transposed { picture.transposed() } else { picture };
        let Plane { h, w } = picture.plane();
        Ok(picture.with_shape(&[h, w]))
    }

    /// Whether the objective is measured along the way. A stage that oversteps is judged by that.
    fn follows(&self, stage: &dyn Stage) -> bool {
        self.watcher.wants_the_course() || stage.overstep().is_some()
    }

    /// Records the objective after `i` iterations of this stage.
    fn measure(&mut self, stage: &dyn Stage, i: usize) -> Result<()> {
        let value = stage.objective(&mut self.turn(), i)?;
        let now = self.history.iterations + i;
        self.history.objective.retain(|&(iteration, _)| iteration < now);
        self.history.objective.push((now, value));
        if !value.is_finite() || is_running_away(&self.history.objective) {
            return Err(not_finite(now, stage.overstep()));
        }
        Ok(())
    }

    fn begin(&mut self, stage: &dyn Stage) -> Result<()> {
        stage.begin(&mut self.turn())?;
        if self.history.objective.is_empty() && self.follows(stage) {
            self.measure(stage, 0)?;
        }
        self.history.cost_to_beat = stage.overstep().map(|_| stage.cost_to_beat(&mut self.turn())).transpose()?;
        Ok(())
    }

    /// Fails if a finished stage has diverged.
    fn judge(&mut self, stage: &dyn Stage) -> Result<()> {
        let History { objective, iterations, cost_to_beat, .. } = &self.history;
        let Some((overstep, &(_, first))) = stage.overstep().zip(objective.first()) else { return Ok(()) };
        let costs: Vec<f64> = objective.iter().filter(|(at, _)| at > iterations).map(|&(_, cost)| cost).collect();
        if let Some(warning) = overstep.judge(first, cost_to_beat.unwrap_or(first), &costs)? {
            self.watcher.warn(warning);
        }
        Ok(())
    }

    /// `before` of the planned iterations belong to earlier stages.
    fn run_stage(&mut self, stage: &dyn Stage, before: usize) -> Result<()> {
        let state = stage.state();
        match self.history.within {
            Some(_) => self.watcher.restore(&mut *self.executor, &state)?,
            None => self.begin(stage)?,
        }
        let mut clock = Instant::now();
        let mut taken = stage.iterations();
        for i in self.history.within.unwrap_or(0) + 1..=stage.iterations() {
            self.history.within = Some(i - 1);
            self.history.seconds += clock.elapsed().as_secs_f64();
            if i > 1 && self.watcher.wants_a_picture() {
                let picture = self.picture(&state)?;
                self.watcher.show(picture);
            }
            self.watcher.tick(&mut *self.executor, &state, &self.history, before + i - 1, self.planned)?;
            clock = Instant::now();
            stage.step(&mut self.turn(), i)?;
            if let Some(count) = stage.stopped(&mut self.turn(), i)? {
                taken = count;
                break;
            }
            if is_measured(i) && i < stage.iterations() && self.follows(stage) {
                self.measure(stage, i)?;
            }
        }
        stage.end(&mut self.turn())?;
        self.executor.sums()?;
        self.history.seconds += clock.elapsed().as_secs_f64();
        if self.watcher.wants_the_objective() || self.follows(stage) {
            self.measure(stage, taken)?;
        }
        self.judge(stage)?;
        self.history.stage += 1;
        self.history.within = None;
        self.history.iterations += taken;
        Ok(())
    }
}
