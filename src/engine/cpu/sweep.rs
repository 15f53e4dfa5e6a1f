//! Shares a sweep among the threads: a few items at a time, and the strips of each.
//!
//! An item goes through all its passes while its work plane is in cache. Idle threads take strips from busy ones.

use rayon::prelude::*;

use super::Machine;
use super::array::{Layout, Operand, Part};
use super::lanes::{Lanes, Pair};
use super::plan::{Body, PassPlan, SweepPlan};
use super::strip::{Rows, Strip};
use crate::base::{Axis, Plane, Shape};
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
        // The strips share a few long lists, since they are made on one thread while the others wait.
        let mut operands = Vec::with_capacity(strips * pass.views.len());
        for number in 0..strips {
            let own = pieces.iter_mut().map(|pieces| (Part::Own(pieces.next().expect("one for each strip")), number));
            let parts = own.chain(shared.iter().map(|data| (Part::Shared(&data[..]), 0))).zip(&pass.views);
            operands.extend(parts.map(|((part, first), view)| {
                let Shape { kind, plane, .. } = self.program.shape(view.array);
                Operand { part, parts: kind.parts(), plane, first }
            }));
        }
        let mut tiles = tiles_by_strip::<S>(flight.work, sweep.tiles, pass.axis, strips);
        let mut totals = vec![0.0; strips * sweep.sums.len()];
        let shares = shares(&mut operands, strips).zip(shares(&mut tiles, strips)).zip(shares(&mut totals, strips));
        let strip = |(number, ((operands, tiles), totals))| Strip { number, item, operands, tiles, totals };
        let mut tasks: Vec<Strip<S>> = shares.enumerate().map(strip).collect();

        let in_rows: Vec<bool> =
            pass.views.iter().map(|view| self.arrays[view.array.0].format.layout == Layout::Rows).collect();
        tasks.par_iter_mut().for_each(|task| match &pass.body {
            Body::Map(code) => {
                let rows = Rows { count: pass.lines, length: pass.length, field: &mut [] };
                task.map_rows(self.simd, code, rows, &mut self.scratch(), scalars)
            }
            Body::Strip(plan) => task.run(self.simd, pass, plan, &in_rows, &mut self.scratch(), scalars),
        });
        tasks.iter().for_each(|task| add(&mut flight.totals, task.totals));
    }
}

/// A list in so many equal parts, which may be empty.
fn shares<T>(mut list: &mut [T], count: usize) -> impl Iterator<Item = &mut [T]> {
    let size = list.len() / count;
    (0..count).map(move |_| list.split_off_mut(..size).expect("the list has that many"))
}

/// What each strip has of the work plane, one strip after the other: a whole column, or a tile of every column.
fn tiles_by_strip<S: Lanes>(work: &mut [Pair<S>], tiles: Plane, axis: Axis, strips: usize) -> Vec<&mut [Pair<S>]> {
    if tiles.area() == 0 {
        return Vec::new();
    }
    let columns = work.chunks_mut(tiles.h * S::N);
    if axis == Axis::Y {
        return columns.take(strips).collect();
    }
    let mut columns: Vec<_> = columns.map(|column| column.chunks_mut(S::N)).collect();
    let mut tiles = Vec::with_capacity(strips * columns.len());
    for _ in 0..strips {
        tiles.extend(columns.iter_mut().map(|column| column.next().expect("the work plane has every strip")));
    }
    tiles
}

fn add(totals: &mut [f64], more: &[f64]) {
    totals.iter_mut().zip(more).for_each(|(total, more)| *total += more);
}
