//! Takes a problem through its stages.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{Memory, Problem, Stage, State, Turn, read};
use crate::array::{Array, Rect, narrow};
use crate::engine::{Backend, Executor, Kind};
use crate::error::{Error, ErrorKind, Result};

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
    pub memory: Memory,
}

/// Is told of each moment between two iterations, at which all that a stage needs is its state and its history.
pub trait Watcher {
    /// Puts a stored state back.
    fn restore(&mut self, executor: &mut dyn Executor, state: &State) -> Result<()>;

    /// `done` of `planned` iterations are behind. An error ends the solve.
    fn tick(
        &mut self,
        executor: &mut dyn Executor,
        state: &State,
        history: &History,
        done: usize,
        planned: usize,
    ) -> Result<()>;
}

/// For small solves that nobody watches.
impl Watcher for () {
    fn restore(&mut self, _: &mut dyn Executor, _: &State) -> Result<()> {
        Ok(())
    }

    fn tick(&mut self, _: &mut dyn Executor, _: &State, _: &History, _: usize, _: usize) -> Result<()> {
        Ok(())
    }
}

pub struct Solution {
    pub object: Array,
    /// A measurement, and what the result predicts for it.
    pub fit: Array,
    pub history: History,
}

/// Measuring costs half an iteration, so it gets rarer as the objective settles.
fn is_measured(i: usize) -> bool {
    i.is_multiple_of(10 << (i / 40).checked_ilog2().map_or(0, |doublings| doublings + 1))
}

fn diverged(iteration: usize) -> Error {
    let message = match iteration {
        0 => "the cost is not finite at the start; the data's scale is beyond single precision, so rescale or normalise them".into(),
        _ => format!("the iteration diverged by iteration {iteration}; most likely solver.step is too large, so lower it or leave it out"),
    };
    Error::new(ErrorKind::Diverged, message)
}

/// Goes on from `history`, whose state `watcher` restores if a stage has begun.
pub fn solve(problem: Problem, backend: &Backend, mut history: History, watcher: &mut dyn Watcher) -> Result<Solution> {
    let Problem { program, stages, harvest } = problem;
    let shape = program.shape(harvest.array);
    let fit_shape = program.shape(harvest.fit);
    let mut executor = backend.load(program)?;
    let counts: Vec<usize> = stages.iter().map(|stage| stage.iterations()).collect();
    while let Some(stage) = stages.get(history.stage) {
        let place = [counts[..history.stage].iter().sum(), counts.iter().sum()];
        run_stage(&**stage, &mut *executor, &mut history, place, watcher)?;
    }

    executor.run(harvest.routine, &harvest.inputs)?;
    let fit = read(&mut *executor, harvest.fit, 2, Rect::whole(fit_shape.plane), |value| value.re as f32)?;
    executor.keep_only(&[harvest.array]);
    let object = match shape.kind {
        Kind::Real => read(&mut *executor, harvest.array, shape.frames, harvest.window, |value| value.re as f32)?,
        Kind::Complex => read(&mut *executor, harvest.array, shape.frames, harvest.window, narrow)?,
    };
    if !object.values().all(|value| value.is_finite()) {
        return Err(diverged(history.iterations));
    }
    let [object, fit] = [object, fit].map(|array| if harvest.transposed { array.permuted(&[0, 2, 1]) } else { array });
    Ok(Solution { object, fit, history })
}

fn measure(stage: &dyn Stage, executor: &mut dyn Executor, history: &mut History, i: usize) -> Result<()> {
    let value = stage.objective(&mut Turn { executor, memory: &mut history.memory }, i)?;
    let at = history.iterations + i;
    history.objective.retain(|&(iteration, _)| iteration < at);
    history.objective.push((at, value));
    // A prior can lift the cost above a perfect start's, but not by orders of magnitude for long.
    let runaway = matches!(history.objective[..], [(_, first), .., (_, before), _] if value > 1e3 * first && value > 10.0 * before && before > 10.0 * first);
    if !value.is_finite() || runaway { Err(diverged(at)) } else { Ok(()) }
}

/// `before` of `planned` iterations belong to earlier stages.
fn run_stage(
    stage: &dyn Stage,
    executor: &mut dyn Executor,
    history: &mut History,
    [before, planned]: [usize; 2],
    watcher: &mut dyn Watcher,
) -> Result<()> {
    let state = stage.state();
    match history.within {
        Some(_) => watcher.restore(executor, &state)?,
        None => stage.begin(&mut Turn { executor, memory: &mut history.memory })?,
    }
    if history.objective.is_empty() {
        measure(stage, executor, history, 0)?;
    }
    let mut clock = Instant::now();
    let mut taken = stage.iterations();
    for i in history.within.unwrap_or(0) + 1..=stage.iterations() {
        history.within = Some(i - 1);
        history.seconds += clock.elapsed().as_secs_f64();
        watcher.tick(executor, &state, history, before + i - 1, planned)?;
        clock = Instant::now();
        let turn = &mut Turn { executor, memory: &mut history.memory };
        stage.step(turn, i)?;
        if let Some(count) = stage.stopped(turn, i)? {
            taken = count;
            break;
        }
        if is_measured(i) && i < stage.iterations() {
            measure(stage, executor, history, i)?;
        }
    }
    stage.end(&mut Turn { executor, memory: &mut history.memory })?;
    executor.sums()?;
    history.seconds += clock.elapsed().as_secs_f64();
    measure(stage, executor, history, taken)?;
    (history.stage, history.within, history.iterations) = (history.stage + 1, None, history.iterations + taken);
    Ok(())
}
