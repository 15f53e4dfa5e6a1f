//! What a model gives FISTA.

use super::{Iterate, Turn};
use crate::base::Result;
use crate::engine::{ArrayId, Builder, Cx, Inputs, Op, RoutineId, SumId};

/// The rest of a kernel, for a value that it has made.
pub type Then<'t> = &'t dyn for<'a> Fn(&'a Builder, Cx<'a>);

/// The smooth part of an objective. The methods that return operations are called while a stage is recorded, and those
/// that take a [`Turn`] while it runs.
pub trait Gradient: Send + Sync {
    /// `v ← u − step · g(u)`. Where the step decays, the input [`Iterate::step`] has the present one.
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op>;

    /// The same, but its last pass hands each element of `v` to `then`, which may write `u`. None if it cannot.
    fn descend_then(&self, _iterate: &Iterate, _step: f64, _then: Then) -> Option<Vec<Op>> {
        None
    }

    /// Leaves this part of the objective at `x` in `sum`.
    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op>;

    /// The proximal step on `v` of a prior of the model's own, which comes before the stage's.
    fn own_prox(&self, _iterate: &Iterate) -> Vec<Op> {
        Vec::new()
    }

    /// Whether it has anything to do [`Self::after_prox`].
    fn follows_the_prox(&self) -> bool {
        false
    }

    /// Changes the `candidate` for the next `x`, while `u` still is where the step began.
    fn after_prox(&self, _iterate: &Iterate, _candidate: ArrayId) -> Vec<Op> {
        Vec::new()
    }

    /// Adds the inputs that its operations take in iteration `i`.
    fn inputs(&self, inputs: Inputs, _i: usize) -> Inputs {
        inputs
    }

    /// The arrays of its own that a checkpoint has to keep.
    fn state(&self) -> Vec<ArrayId> {
        Vec::new()
    }

    /// And its sums.
    fn kept_sums(&self) -> Vec<SumId> {
        Vec::new()
    }

    /// Looks at the start, and chooses any weight that is to be chosen.
    fn begin(&self, _turn: &mut Turn) -> Result<()> {
        Ok(())
    }

    /// Whatever the host has to direct before iteration `i`.
    fn prepare(&self, _turn: &mut Turn, _i: usize) -> Result<()> {
        Ok(())
    }

    /// After the last iteration.
    fn end(&self, _turn: &mut Turn) -> Result<()> {
        Ok(())
    }

    /// What [`Self::prepare`] runs in every iteration.
    fn routines(&self) -> Vec<RoutineId> {
        Vec::new()
    }

    /// Any part of the objective at `x` that the host has to gather, and [`Self::cost`] therefore leaves out.
    fn gathered_cost(&self, _turn: &mut Turn, _inputs: &Inputs) -> Result<f64> {
        Ok(0.0)
    }
}
