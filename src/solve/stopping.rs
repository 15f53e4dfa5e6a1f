//! The two ways in which a stage ends before its count.

use super::{Iterate, Turn};
use crate::base::{Rect, Result};
use crate::engine::{Builder, Cx, Op, Program, RoutineId, Step, SumId};

/// The iterations between two looks at a test, where a look would stall the device.
const LOOK_EVERY: usize = 10;

/// The test `‖x⁺ − x‖ < tolerance · ‖x‖`, which the device makes itself in every iteration.
///
/// Once it has passed, iterations change nothing and are not counted. So the host may look late, and every device
/// still stops at the same iterate.
#[derive(Clone, Copy)]
pub struct Tolerance {
    tolerance: f64,
    pub done: SumId,
    taken: SumId,
    change: SumId,
    size: SumId,
}

impl Tolerance {
    /// None for a tolerance of 0.
    pub fn new(program: &mut Program, tolerance: f64) -> Option<Self> {
        (tolerance > 0.0).then(|| Self {
            tolerance,
            done: program.sum("done"),
            taken: program.sum("taken"),
            change: program.sum("change"),
            size: program.sum("size"),
        })
    }

    /// What a checkpoint has to keep.
    pub fn state(self) -> [SumId; 2] {
        [self.done, self.taken]
    }

    /// Measures the change, and returns `old` once the test has passed.
    pub fn gate<'a>(self, k: &'a Builder, old: Cx<'a>, new: Cx<'a>) -> Cx<'a> {
        k.sum(self.change, (new - old).norm_sqr());
        k.sum(self.size, old.norm_sqr());
        Cx::select(k.total(self.done), old, new)
    }

    /// Follows the operation that has the gate.
    pub fn decide(self) -> Op {
        Op::scalar(|k| {
            let done = k.total(self.done);
            let margin = k.total(self.size) * (self.tolerance * self.tolerance) - k.total(self.change);
            k.sum(self.taken, k.total(self.taken) + 1.0 - done);
            k.sum(self.done, margin.if_positive(1.0, done));
        })
    }

    /// The iterations taken, if the test is seen to have passed after iteration `i` of `iterations`.
    pub fn passed(self, turn: &mut Turn, i: usize, iterations: usize) -> Result<Option<usize>> {
        if turn.executor.runs_ahead() && i < iterations && !i.is_multiple_of(LOOK_EVERY) {
            return Ok(None);
        }
        let sums = turn.executor.sums()?;
        Ok((sums[self.done.0] > 0.0).then(|| sums[self.taken.0] as usize))
    }
}

/// Ends a stage once the part of the picture that matters changes little. It costs nothing between looks, since the
/// momentum's lead `u − x` already holds the last change.
#[derive(Clone, Copy)]
pub struct Settling {
    threshold: f64,
    routine: RoutineId,
    lead: SumId,
    size: SumId,
}

impl Settling {
    /// For a complex iterate. `threshold` is the relative change in an iteration, within `part`.
    pub fn new(program: &mut Program, iterate: &Iterate, part: Rect, threshold: f64) -> Self {
        let lead = program.sum("lead");
        let size = program.sum("size");
        // The field carries the two squares through the crop as its two parts.
        let squares = Step::kernel(|k| {
            let x = k.complex(&iterate.x.each());
            k.set_field(Cx { re: (k.complex(&iterate.u.each()) - x).norm_sqr(), im: x.norm_sqr() });
        });
        let add = Step::kernel(|k| {
            k.sum(lead, k.field().re);
            k.sum(size, k.field().im);
        });
        let sweep = Op::sweep(iterate.shape.frames, iterate.shape.plane, vec![squares, Step::crop(part), add]);
        Self { threshold, routine: program.routine(vec![sweep]), lead, size }
    }

    /// After iteration `i` of `iterations`, whose momentum was this.
    pub(super) fn passed(self, turn: &mut Turn, i: usize, iterations: usize, momentum: f64) -> Result<bool> {
        // Don't stop before half-way: the TV weight is still falling.
        if !i.is_multiple_of(LOOK_EVERY) || 2 * i < iterations {
            return Ok(false);
        }
        turn.executor.run(self.routine, &[])?;
        let sums = turn.executor.sums()?;
        Ok(sums[self.lead.0] <= (self.threshold * momentum).powi(2) * sums[self.size.0])
    }
}
