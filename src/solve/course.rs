//! The course of a stage that takes as long as its sample needs.
//!
//! Strong weights bring a sample out sooner, and a thick one needs them for longer. So the weights stay at their start
//! until the picture has roughly settled, and then fall within a few iterations.

use super::{Iterate, Notes, Schedule, Turn};
use crate::base::{Rect, Result};
use crate::engine::{Op, Program, RoutineId, Step, SumId};

/// The note with the iterations for which the weights were held.
const HELD: &str = "held";
/// The iterations between two looks at the picture.
const LOOK_EVERY: usize = 4;
/// The change below which the weights fall, and the iterations that they take. With 0.05, one simulated sample of 5 rad
/// in six was let go before it had come out.
const ROUGHLY_SETTLED: f64 = 0.03;
const FALL: usize = 8;

#[derive(Clone, Copy)]
pub struct Course {
    iterations: usize,
    /// The change at which the stage ends; 0 for never.
    settled: f64,
    routine: RoutineId,
    elements: f64,
    lead: SumId,
    /// Of `x − 1`: its squares, and its two parts.
    squares: SumId,
    parts: [SumId; 2],
}

impl Course {
    /// For a complex iterate near 1, of which `part` is looked at.
    pub fn new(program: &mut Program, iterate: &Iterate, part: Rect, iterations: usize, settled: f64) -> Self {
        let [lead, squares, re, im] = ["lead", "contrast", "real part", "imaginary part"].map(|name| program.sum(name));
        let sweep = |first: Step, last: Step| {
            Op::sweep(iterate.shape.frames, iterate.shape.plane, vec![first, Step::crop(part), last])
        };
        let of_the_lead = sweep(
            Step::kernel(|k| k.set_field(k.complex(&iterate.u.each()) - k.complex(&iterate.x.each()))),
            Step::kernel(|k| k.sum(lead, k.field().norm_sqr())),
        );
        let of_the_picture = sweep(
            Step::load(iterate.x.each()),
            Step::kernel(|k| {
                let off = k.field() - k.constant(1.0).to_complex();
                k.sum(squares, off.norm_sqr());
                k.sum(re, off.re);
                k.sum(im, off.im);
            }),
        );
        let routine = program.routine(vec![of_the_lead, of_the_picture]);
        let elements = (iterate.shape.frames * part.size.area()) as f64;
        Self { iterations, settled, routine, elements, lead, squares, parts: [re, im] }
    }

    pub(super) fn begin(self, notes: &mut Notes) {
        notes.remove(HELD);
    }

    /// The iterations that the weights are held for, as far as is known.
    fn held(self, notes: &Notes) -> usize {
        notes.get(HELD).and_then(|held| held.first()).map_or(self.iterations / 2, |&held| held as usize)
    }

    fn fall(self) -> usize {
        FALL.min(self.iterations / 4).max(1)
    }

    pub(super) fn weight(self, schedule: Schedule, notes: &Notes, i: usize) -> f64 {
        schedule.between((i.saturating_sub(self.held(notes)) as f64 / self.fall() as f64).min(1.0))
    }

    /// The last iteration's change over the picture's contrast. The momentum's lead `u − x` holds it.
    fn change(self, turn: &mut Turn, momentum: f64) -> Result<f64> {
        turn.executor.run(self.routine, &[])?;
        let sums = turn.executor.sums()?;
        let [re, im] = self.parts.map(|part| sums[part.0]);
        let variation = sums[self.squares.0] - (re * re + im * im) / self.elements;
        Ok((sums[self.lead.0] / variation.max(1e-10 * self.elements)).sqrt() / momentum)
    }

    /// Whether the stage is done after iteration `i`, whose momentum was this.
    pub(super) fn passed(self, turn: &mut Turn, i: usize, momentum: f64) -> Result<bool> {
        let held = self.held(turn.notes);
        if !i.is_multiple_of(LOOK_EVERY) {
            return Ok(false);
        }
        if i < held && self.change(turn, momentum)? < ROUGHLY_SETTLED {
            turn.notes.insert(HELD.into(), vec![i as f64]);
        }
        Ok(self.settled > 0.0 && i > held + self.fall() && self.change(turn, momentum)? < self.settled)
    }
}
