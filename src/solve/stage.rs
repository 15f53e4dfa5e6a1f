//! One algorithm's run of iterations, as the driver sees it.

use std::collections::BTreeMap;

use super::Overstep;
use crate::base::{Result, Shape};
use crate::engine::{ArrayId, Backend, Executor, Program, RoutineId, SumId};

/// What stages remember on the host. Checkpoints store it by name, so a name is never changed.
pub type Notes = BTreeMap<String, Vec<f64>>;

/// What a stage works on. Whatever it must remember lies in the executor or in `notes`.
pub struct Turn<'a> {
    pub executor: &'a mut dyn Executor,
    pub notes: &'a mut Notes,
    /// The device, whose threads any parallel work on the host keeps to.
    pub backend: &'a Backend,
}

impl Turn<'_> {
    /// Runs a routine, waits, and adds up some of its sums.
    pub fn total(&mut self, routine: RoutineId, inputs: &[f64], terms: &[SumId]) -> Result<f64> {
        self.executor.run(routine, inputs)?;
        let sums = self.executor.sums()?;
        Ok(terms.iter().map(|term| sums[term.0]).sum())
    }
}

/// What a stage needs on the device to go on. Checkpoints store it by the program's names, so those are never changed.
#[derive(Clone, Default)]
pub struct State {
    pub arrays: Vec<(&'static str, ArrayId, Shape)>,
    pub sums: Vec<(&'static str, SumId)>,
}

impl State {
    pub fn new(
        program: &Program,
        arrays: impl IntoIterator<Item = ArrayId>,
        sums: impl IntoIterator<Item = SumId>,
    ) -> Self {
        Self {
            arrays: arrays
                .into_iter()
                .map(|array| (program.arrays[array.0].name, array, program.shape(array)))
                .collect(),
            sums: sums.into_iter().map(|sum| (program.sums[sum.0], sum)).collect(),
        }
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

    /// The iterations taken, if the stage is done after iteration `i`.
    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>>;

    fn end(&self, _turn: &mut Turn) -> Result<()> {
        Ok(())
    }

    /// The objective after `i` iterations.
    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64>;

    /// The setting that takes this stage beyond where it is known to converge.
    fn overstep(&self) -> Option<Overstep> {
        None
    }

    /// For a stage with an overstep, after `begin`: an objective that it ends below if it converges.
    fn cost_to_beat(&self, turn: &mut Turn) -> Result<f64> {
        self.objective(turn, 0)
    }
}
