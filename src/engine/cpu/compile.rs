//! Turns a program into plans for the CPU, and chooses each array's layout. Nothing is allocated here.

use std::collections::HashMap;
use std::sync::Arc;

use super::array::{Format, Layout, Order};
use super::code::Code;
use super::fft::Fft;
use super::patterns::{Convolution, RealEnd};
use super::plan::{Action, Body, End, PassPlan, Ramps, StripPlan, SweepPlan, Task};
use super::real::RealFft;
use super::tv::TvPlan;
use crate::base::{Axis, Kind, Plane};
use crate::engine::lower::{LineStep, Pass, Ramp, Travel, lower, work_plane};
use crate::engine::{ArrayId, Op, Point, Program, SumId, Sweep, View, unique};

/// Items run side by side while their work planes fit in about this much of the last-level cache.
const CACHE_BYTES: usize = 16 << 20;

/// And while their stashes take no more than this.
const STASH_BYTES: u64 = 512 << 20;

pub struct Compiled {
    pub routines: Vec<Vec<Task>>,
    pub formats: Vec<Format>,
    /// Complex vectors of work plane.
    pub work: usize,
    /// Vectors of scratch for each thread.
    pub scratch: usize,
    lanes: usize,
    threads: usize,
    ffts: HashMap<usize, Arc<Fft>>,
    /// The layout that suits every use of an array so far.
    wishes: Vec<Option<Layout>>,
}

impl Compiled {
    pub fn new(program: &Program, lanes: usize, threads: usize) -> Self {
        let formats = program.arrays.iter().map(|spec| Format { shape: spec.shape, layout: Layout::Rows, copies: 1 });
        let mut this = Self {
            routines: Vec::new(),
            formats: formats.collect(),
            work: 0,
            scratch: 0,
            lanes,
            threads,
            ffts: HashMap::new(),
            wishes: vec![None; program.arrays.len()],
        };
        for routine in &program.routines {
            let tasks = routine.iter().map(|op| this.task(program, op)).collect();
            this.routines.push(tasks);
        }
        for (format, wish) in this.formats.iter_mut().zip(&this.wishes) {
            format.layout = wish.clone().unwrap_or(Layout::Rows);
        }
        this
    }

    /// All the vectors that running the program takes.
    pub fn vectors(&self, program: &Program) -> usize {
        let sizes = self.formats.iter().zip(&program.arrays);
        let arrays: usize =
            sizes.map(|(format, spec)| format.frame_size(self.lanes) * format.copies * spec.shape.frames).sum();
        arrays + 2 * self.work + self.threads * self.scratch
    }

    fn wish(&mut self, array: ArrayId, layout: Layout) {
        let known = self.wishes[array.0].get_or_insert_with(|| layout.clone());
        if *known != layout {
            *known = Layout::Rows;
        }
    }

    fn fft(&mut self, length: usize) -> Arc<Fft> {
        self.ffts.entry(length).or_insert_with(|| Arc::new(Fft::new(length))).clone()
    }

    fn task(&mut self, program: &Program, op: &Op) -> Task {
        op.whole_arrays().into_iter().for_each(|array| self.wish(array, Layout::Rows));
        match op {
            Op::Sweep(sweep) => Task::Sweep(self.sweep(program, sweep)),
            Op::Tv(tv) => {
                let plan = TvPlan::new(tv.clone(), program.shape(tv.input), self.lanes, self.threads);
                self.scratch = self.scratch.max(plan.scratch());
                Task::Tv(Box::new(plan))
            }
            Op::Resample(op) => Task::Resample(op.clone()),
            &Op::Move { from, to } => Task::Move { from, to },
        }
    }

    fn sweep(&mut self, program: &Program, sweep: &Sweep) -> SweepPlan {
        let lowered = lower(sweep, Travel::ByValue);
        let sums = sweep.sums();
        let passes = lowered.iter().map(|pass| self.pass(program, pass, sweep, &sums)).collect();
        let work = work_plane(&lowered);
        // An odd height keeps the tiles of one row of tiles out of each other's cache sets.
        let tiles = Plane::new(work.h.div_ceil(self.lanes) | 1, work.w.div_ceil(self.lanes));
        let size = tiles.area() * self.lanes;
        let stashes = program.stashes(sweep);
        let stashed: u64 = stashes.iter().map(|&stash| program.shape(stash).bytes()).sum();
        let cached = CACHE_BYTES / (size * self.lanes * 8).max(1);
        let needed = (4 * self.threads).div_ceil(sweep.plane.h.min(sweep.plane.w).div_ceil(self.lanes));
        let slots = match (size, stashed) {
            (0, 0) => sweep.items,
            _ => cached.max(needed).min(self.threads).min((STASH_BYTES / stashed.max(1)) as usize),
        };
        let slots = slots.min(sweep.items).max(1);
        for stash in stashes {
            self.formats[stash.0].copies = self.formats[stash.0].copies.max(slots);
        }
        self.work = self.work.max(slots * size);
        SweepPlan { items: sweep.items, passes, sums, slots, tiles }
    }

    fn pass(&mut self, program: &Program, pass: &Pass, sweep: &Sweep, sums: &[SumId]) -> PassPlan {
        let views = unique(pass.writes().into_iter().chain(pass.points().flat_map(Point::reads)).cloned());
        let body = if let Some(Point::Kernel(kernel)) = sweep.as_map() {
            views.iter().for_each(|view| self.wish(view.array, Layout::Rows));
            let code = Code::for_rows(kernel, &views, sums, program);
            self.scratch = self.scratch.max(code.scratch());
            Body::Map(code)
        } else {
            Body::Strip(self.strip(pass, &views, sums, sweep.is_real.then_some(program)))
        };
        PassPlan { axis: pass.axis, lines: pass.lines, length: pass.length, written: pass.writes().len(), views, body }
    }

    fn ramps(&mut self, ramp: &Ramp, length: usize) -> Ramps {
        let fft = self.fft(length);
        (0..ramp.shifts.len()).map(|item| fft.sorted(|k| ramp.at(item, length, k))).collect()
    }

    /// An end's action, and the spare vectors that it needs. None if the point has to do with complex rows.
    fn end(&mut self, found: RealEnd, program: &Program, views: &[View], sums: &[SumId]) -> Option<(Action, usize)> {
        let RealEnd { point, at, length, whole, is_first, .. } = found;
        let (point, registers) = match point {
            Point::Kernel(kernel) => {
                point.reads().into_iter().chain(point.writes()).for_each(|view| self.wish(view.array, Layout::Rows));
                let code = Code::for_rows(kernel, views, sums, program);
                let registers = code.scratch();
                (Action::Kernel { code, order: Order(None) }, registers)
            }
            Point::Load(view) | Point::Store { to: view, .. }
                if program.shape(view.array).kind == Kind::Real && matches!(point, Point::Load(_)) == is_first =>
            {
                (self.point(point, Axis::X, Order(None), views, sums), 0)
            }
            _ => return None,
        };
        let fft = RealFft::new(self.fft(whole / 2));
        let spare = whole + (2 * fft.scratch()).max(length.next_multiple_of(self.lanes) + registers);
        let end = End { point: Box::new(point), at, length, fft };
        Some((if is_first { Action::FromReal(end) } else { Action::ToReal(end) }, spare))
    }

    /// `real` is the program of a real sweep.
    fn strip(&mut self, pass: &Pass, views: &[View], sums: &[SumId], real: Option<&Program>) -> StripPlan {
        let mut length = pass.length;
        // A spectrum is put in slot order as it is loaded, which costs nothing.
        let opening = pass.steps.iter().find(|step| !matches!(step, LineStep::Point(_)));
        let load = Order(
            matches!(opening, Some(LineStep::Fft { inverse: true } | LineStep::Ramp(_))).then(|| self.fft(length)),
        );
        let mut order = load.clone();
        let mut actions = Vec::new();
        let mut start = 0;
        let mut lowest = 0;
        let mut highest = length as isize;
        let mut spare = 0;
        let mut steps = &pass.steps[..];
        while let [step, rest @ ..] = steps {
            let wanted = match step {
                LineStep::Point(_) => order.clone(),
                LineStep::Fft { inverse: true } | LineStep::Ramp(_) => Order(Some(self.fft(length))),
                _ => Order(None),
            };
            if wanted != order {
                actions.push(Action::Reorder { from: order, to: wanted.clone() });
                spare = spare.max(2 * length);
            }
            order = wanted;
            if let Some((program, found)) = real.zip(RealEnd::at(pass, steps, length))
                && let Some((action, needed)) = self.end(found, program, views, sums)
            {
                actions.push(action);
                spare = spare.max(needed);
                length = found.whole / 2 + 1;
                highest = highest.max(start + length as isize);
                steps = &steps[found.steps..];
                continue;
            }
            steps = rest;
            if let LineStep::Fft { .. } = step {
                spare = spare.max(2 * length + 2 * self.fft(length).scratch());
            }
            actions.push(match (step, rest) {
                (LineStep::Fft { inverse: false }, [LineStep::Ramp(ramp), LineStep::Fft { inverse: true }, ..]) => {
                    steps = &rest[2..];
                    Action::Shift { ramps: self.ramps(ramp, length), fft: self.fft(length) }
                }
                (LineStep::Fft { inverse: false }, _) if let Some(found) = Convolution::at(rest) => {
                    let Convolution { table, conjugate, ramp, after } = found;
                    steps = after;
                    let order = Order(Some(self.fft(length)));
                    self.wish(table.array, Layout::Strips(pass.axis, order.clone()));
                    let ramps = ramp.map(|ramp| self.ramps(ramp, length));
                    Action::Convolve { order, table: index_of(views, table), conjugate, ramps }
                }
                (
                    LineStep::Fft { inverse: false },
                    [
                        LineStep::Point(point @ Point::Modulus { amplitude, weights }),
                        LineStep::Fft { inverse: true },
                        ..,
                    ],
                ) => {
                    steps = &rest[2..];
                    let order = Order(Some(self.fft(length)));
                    point
                        .reads()
                        .iter()
                        .for_each(|view| self.wish(view.array, Layout::Strips(pass.axis, order.clone())));
                    let weights = weights.as_ref().map(|weights| index_of(views, weights));
                    Action::SpectralModulus { amplitude: index_of(views, amplitude), weights, order }
                }
                (&LineStep::Fft { inverse }, _) => {
                    order = Order((!inverse).then(|| self.fft(length)));
                    Action::Transform { fft: self.fft(length), inverse }
                }
                (LineStep::Point(point), _) => {
                    let action = self.point(point, pass.axis, order.clone(), views, sums);
                    let registers = if let Action::Kernel { code, .. } = &action { code.scratch() } else { 0 };
                    spare = spare.max(2 * length * (point.reads().len() + point.writes().len()) + registers);
                    action
                }
                (&LineStep::Resize { to, from }, _) => {
                    start += from;
                    Action::Resize { to, from }
                }
                (LineStep::Roll(by), _) => Action::Roll(by.clone()),
                (&LineStep::Bin(side), _) => Action::Bin(side),
                (&LineStep::Repeat(side), _) => Action::Repeat(side),
                (LineStep::Ramp(ramp), _) => Action::Ramp(self.ramps(ramp, length)),
            });
            length = step.length_after(length);
            lowest = lowest.min(start);
            highest = highest.max(start + length as isize);
        }
        let capacity = (highest - lowest) as usize;
        self.scratch = self.scratch.max(2 * capacity + spare);
        let load = (!pass.first).then_some(load);
        let store = (!pass.last).then_some(order);
        StripPlan { load, store, actions, start: -lowest as usize, capacity }
    }

    fn point(&mut self, point: &Point, axis: Axis, order: Order, views: &[View], sums: &[SumId]) -> Action {
        let in_rows = matches!(point, Point::Load(_) | Point::Store { .. });
        for view in point.reads().into_iter().chain(point.writes()) {
            self.wish(view.array, if in_rows { Layout::Rows } else { Layout::Strips(axis, order.clone()) });
        }
        let index = |view: &View| index_of(views, view);
        match point {
            Point::Load(from) => Action::Load { from: index(from), order },
            Point::Store { to, base, scale } => {
                Action::Store { to: index(to), base: base.as_ref().map(index), scale: scale.clone(), order }
            }
            Point::Multiply { table, conjugate } => {
                Action::Multiply { table: index(table), conjugate: *conjugate, order }
            }
            Point::Modulus { amplitude, weights } => {
                Action::Modulus { amplitude: index(amplitude), weights: weights.as_ref().map(index), order }
            }
            Point::Kernel(kernel) => Action::Kernel { code: Code::new(kernel, views, sums), order },
        }
    }
}

pub fn index_of<T: PartialEq>(list: &[T], wanted: &T) -> usize {
    list.iter().position(|entry| entry == wanted).expect("the list was made from these entries")
}
