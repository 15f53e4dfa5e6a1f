//! Shares a sweep among the threads: a few items at a time, and the strips of each.
//!
//! An item goes through all its passes while its work plane is in cache. Idle threads take strips from busy ones.

use rayon::prelude::*;

use super::Machine;
use super::array::{Layout, Operand, Part};
use super::compile::{Body, PassPlan, SweepPlan};
use super::interpret::{Code, Line};
use super::lanes::{Lanes, Pair};
use super::strip::Strip;
use crate::base::Axis;
use crate::engine::lower::waves;
use crate::engine::{Scalars, View};

/// An item in flight.
struct Flight<'a, S: Lanes> {
    item: usize,
    slot: usize,
    work: &'a mut [Pair<S>],
    totals: Vec<f64>,
}

impl<S: Lanes> Machine<S> {
    /// Returns the totals of `plan.sums`.
    pub(super) fn sweep(&self, plan: &SweepPlan, work: &mut [Pair<S>], scalars: Scalars) -> Vec<f64> {
        let size = plan.tiles.area() * S::N;
        let count = plan.items;
        let mut totals = vec![0.0; plan.sums.len()];
        for first in (0..count).step_by(plan.slots) {
            let items = first..count.min(first + plan.slots);
            let mut rest = &mut *work;
            let start = |item: usize| {
                let work = rest.split_off_mut(..size).expect("each slot has a work plane");
                Flight { item, slot: item - first, work, totals: vec![0.0; plan.sums.len()] }
            };
            let mut flights: Vec<Flight<S>> = items.clone().map(start).collect();
            let turns = |pass: &PassPlan| {
                let writes: Vec<&View> = pass.views[..pass.written].iter().collect();
                waves(&self.program, items.clone(), &writes)
            };
            for passes in plan.passes.chunk_by(|a, b| turns(a).len() == 1 && turns(b).len() == 1) {
                for wave in turns(&passes[0]) {
                    let members = flights.iter_mut().filter(|flight| wave.binary_search(&flight.item).is_ok());
                    members.collect::<Vec<_>>().into_par_iter().for_each(|flight| {
                        passes.iter().for_each(|pass| self.pass(plan, pass, flight, scalars));
                    });
                }
            }
            flights.iter().for_each(|flight| add(&mut totals, &flight.totals));
        }
        totals
    }

    fn pass(&self, sweep: &SweepPlan, pass: &PassPlan, flight: &mut Flight<S>, scalars: Scalars) {
        let item = flight.item;
        let frame = |view: &View| {
            let spec = &self.program.arrays[view.array.0];
            view.frame.of(item, scalars.inputs) + if spec.stash { flight.slot * spec.shape.frames } else { 0 }
        };
        let (written, read) = pass.views.split_at(pass.written);
        let mut owned: Vec<_> = written.iter().map(|view| self.arrays[view.array.0].own(frame(view))).collect();
        let shared: Vec<_> = read.iter().map(|view| self.arrays[view.array.0].shared(frame(view))).collect();

        let strips = pass.lines.div_ceil(S::N);
        let mut pieces: Vec<_> = owned
            .iter_mut()
            .map(|data| (data.len() / strips, data))
            .map(|(size, data)| data.chunks_mut(size))
            .collect();
        // A map counts rows and a line pass counts strips.
        let lines_in_strip = if matches!(pass.body, Body::Map(_)) { S::N } else { 1 };
        let mut tasks: Vec<Strip<S>> = (0..strips)
            .map(|number| {
                let own =
                    pieces.iter_mut().map(|pieces| (Part::Own(pieces.next().expect("one for each strip")), number));
                let parts = own.chain(shared.iter().map(|data| (Part::Shared(&data[..]), 0))).zip(&pass.views);
                let operands = parts.map(|((part, first), view)| Operand {
                    part,
                    parts: self.program.shape(view.array).kind.parts(),
                    plane: self.program.shape(view.array).plane,
                    first: first * lines_in_strip,
                });
                Strip {
                    number,
                    item,
                    operands: operands.collect(),
                    tiles: Vec::new(),
                    totals: vec![0.0; sweep.sums.len()],
                }
            })
            .collect();
        if sweep.tiles.area() > 0 {
            let columns = flight.work.chunks_mut(sweep.tiles.h * S::N);
            if pass.axis == Axis::Y {
                tasks.iter_mut().zip(columns).for_each(|(task, column)| task.tiles.push(column));
            } else {
                tasks.iter_mut().for_each(|task| task.tiles.reserve_exact(sweep.tiles.w));
                for column in columns {
                    tasks.iter_mut().zip(column.chunks_mut(S::N)).for_each(|(task, tile)| task.tiles.push(tile));
                }
            }
        }

        let in_rows: Vec<bool> =
            pass.views.iter().map(|view| self.arrays[view.array.0].format.layout == Layout::Rows).collect();
        tasks.par_iter_mut().for_each(|task| match &pass.body {
            Body::Map(code) => self.map_rows(code, pass, task, scalars),
            Body::Strip(plan) => task.run(self.simd, pass, plan, &in_rows, &mut self.scratch(), scalars),
        });
        tasks.iter().for_each(|task| add(&mut flight.totals, &task.totals));
    }

    fn map_rows(&self, code: &Code, pass: &PassPlan, task: &mut Strip<S>, scalars: Scalars) {
        let mut registers = self.scratch();
        code.prepare(self.simd, &mut registers, scalars, task.item);
        let length = pass.length.div_ceil(S::N);
        let lanes = (pass.length - 1) % S::N + 1;
        for number in (task.number * S::N..pass.lines).take(S::N) {
            let line = Line { number, count: pass.lines, length, lanes, is_row: true };
            code.run(self.simd, &mut registers, line, &mut task.operands, &mut [], &mut task.totals);
        }
    }
}

fn add(totals: &mut [f64], more: &[f64]) {
    totals.iter_mut().zip(more).for_each(|(total, more)| *total += more);
}
