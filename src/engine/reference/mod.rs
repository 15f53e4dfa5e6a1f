//! The executor that defines a right answer: double precision, rustfft, one whole-plane step after another.

mod tv;

use std::f64::consts::TAU;

use rustfft::{FftDirection, FftPlanner};

use super::expr::{Binary, Node, Unary};
use super::{
    ArrayId, Executor, Kernel, Op, Point, Program, Resample, RoutineId, Scalars, Staged, Step, SumId, Sweep, View,
};
use crate::base::{C64, Fill, Kind, Plane, Result, places};

pub struct Reference {
    program: Program,
    /// `[frame, y, x]`; a real array keeps its imaginary parts at zero.
    arrays: Vec<Vec<C64>>,
    sums: Vec<f64>,
    /// Those of the current run.
    inputs: Vec<f64>,
    planner: FftPlanner<f64>,
}

/// The bytes of a [`Reference`] at work.
pub fn footprint(program: &Program) -> u64 {
    let size = |array: ArrayId| 16 * (program.shape(array).frames * program.shape(array).plane.area()) as u64;
    let scratch = program.routines.iter().flatten().map(|op| match op {
        Op::Tv(tv) => tv::CUBES * size(tv.input),
        Op::Sweep(sweep) => 3 * 16 * sweep.plane.area() as u64,
        _ => 0,
    });
    (0..program.arrays.len()).map(ArrayId).map(size).sum::<u64>() + scratch.max().unwrap_or(0)
}

struct Field {
    plane: Plane,
    values: Vec<C64>,
}

impl Field {
    fn from_fn(plane: Plane, value: impl Fn(usize, usize) -> C64) -> Self {
        Self { plane, values: (0..plane.area()).map(|i| value(i / plane.w, i % plane.w)).collect() }
    }

    /// Zero outside the plane.
    fn at(&self, y: usize, x: usize) -> C64 {
        if y < self.plane.h && x < self.plane.w { self.values[y * self.plane.w + x] } else { C64::ZERO }
    }

    fn transposed(&self) -> Self {
        Self::from_fn(Plane::new(self.plane.w, self.plane.h), |y, x| self.at(x, y))
    }
}

/// `numpy.fft.fftfreq(n)[k]`.
fn frequency(k: usize, n: usize) -> f64 {
    k as f64 / n as f64 - if 2 * k < n { 0.0 } else { 1.0 }
}

impl Reference {
    pub fn new(mut program: Program) -> Self {
        let fills: Vec<_> = program.arrays.iter_mut().map(|array| array.fill.take()).collect();
        let arrays = program.arrays.iter().map(|array| vec![C64::ZERO; array.shape.frames * array.shape.plane.area()]);
        let arrays = arrays.collect();
        let sums = vec![0.0; program.sums.len()];
        let mut executor = Self { program, arrays, sums, inputs: Vec::new(), planner: FftPlanner::new() };
        for (index, fill) in fills.iter().enumerate() {
            fill.iter().for_each(|fill| executor.fill(ArrayId(index), fill));
        }
        executor
    }

    fn fill(&mut self, array: ArrayId, fill: &Fill) {
        let shape = self.program.shape(array);
        for (index, row) in self.arrays[array.0].chunks_mut(shape.plane.w).enumerate() {
            fill(index / shape.plane.h, index % shape.plane.h, row);
            if shape.kind == Kind::Real {
                row.iter_mut().for_each(|value| value.im = 0.0);
            }
        }
    }

    fn frame(&self, view: &View, item: usize) -> &[C64] {
        let area = self.program.shape(view.array).plane.area();
        &self.arrays[view.array.0][view.frame.of(item, &self.inputs) * area..][..area]
    }

    fn set(&mut self, view: &View, item: usize, index: usize, value: C64) {
        let shape = self.program.shape(view.array);
        let value = if shape.kind == Kind::Real { value.re.into() } else { value };
        self.arrays[view.array.0][view.frame.of(item, &self.inputs) * shape.plane.area() + index] = value;
    }

    fn fft(&mut self, mut field: Field, direction: FftDirection) -> Field {
        for _ in 0..2 {
            self.planner.plan_fft(field.plane.w, direction).process(&mut field.values);
            field = field.transposed();
        }
        field
    }

    fn sweep(&mut self, sweep: &Sweep, inputs: &[f64]) {
        let before = self.sums.clone();
        let scalars = Scalars { inputs, sums: &before };
        sweep.sums().iter().for_each(|sum| self.sums[sum.0] = 0.0);
        for item in 0..sweep.items {
            let mut field = Field::from_fn(sweep.plane, |_, _| C64::ZERO);
            for step in &sweep.steps {
                field = self.step(step, field, item, scalars);
            }
        }
    }

    fn step(&mut self, step: &Step, mut field: Field, item: usize, scalars: Scalars) -> Field {
        let plane = field.plane;
        match *step {
            Step::Point(ref point) => {
                for view in point.writes() {
                    assert_eq!(self.program.shape(view.array).plane, plane, "an array must fit the field");
                }
                self.point(point, &mut field, item, scalars);
                field
            }
            Step::Fft { inverse: false } => self.fft(field, FftDirection::Forward),
            Step::Fft { inverse: true } => self.fft(field, FftDirection::Inverse),
            Step::Crop { to, at } => Field::from_fn(to, |y, x| field.at(y + at.y, x + at.x)),
            Step::Pad { to, at } => Field::from_fn(to, |y, x| field.at(y.wrapping_sub(at.y), x.wrapping_sub(at.x))),
            Step::Shift(ref shifts) | Step::Travel(ref shifts) => {
                let [dx, dy] = shifts[item];
                let spectrum = self.fft(field, FftDirection::Forward);
                let shifted = Field::from_fn(plane, |y, x| {
                    let phase = -TAU * (frequency(y, plane.h) * dy + frequency(x, plane.w) * dx);
                    spectrum.at(y, x) * C64::cis(phase) / plane.area() as f64
                });
                self.fft(shifted, FftDirection::Inverse)
            }
            Step::Bin(side) => Field::from_fn(Plane::new(plane.h / side, plane.w / side), |y, x| {
                (0..side * side).map(|i| field.at(y * side + i / side, x * side + i % side)).sum()
            }),
            Step::Repeat(side) => Field::from_fn(plane.times(side), |y, x| field.at(y / side, x / side)),
        }
    }

    fn point(&mut self, point: &Point, field: &mut Field, item: usize, scalars: Scalars) {
        let mut nodes = Vec::new();
        for (index, value) in field.values.iter_mut().enumerate() {
            let element = |view: &View| self.frame(view, item)[index];
            match point {
                Point::Load(view) => *value = element(view),
                Point::Store { to, base, scale } => {
                    let stored = base.as_ref().map_or(C64::ZERO, element) + scalars.get(scale, item) * *value;
                    self.set(to, item, index, stored);
                }
                Point::Multiply { table, conjugate: false } => *value *= element(table),
                Point::Multiply { table, conjugate: true } => *value *= element(table).conj(),
                Point::Modulus { amplitude, weights } => {
                    let unit = if value.norm() > 0.0 { *value / value.norm() } else { C64::ZERO };
                    *value = (*value - element(amplitude).re * unit) * weights.as_ref().map_or(1.0, |w| element(w).re);
                }
                Point::Kernel(kernel) => {
                    self.evaluate(kernel, &mut nodes, *value, (item, index), field.plane, scalars);
                    let complex = |parts: &[usize]| C64::new(nodes[parts[0]], parts.get(1).map_or(0.0, |&i| nodes[i]));
                    kernel.field.iter().for_each(|parts| *value = complex(parts));
                    kernel.stores.iter().for_each(|store| self.set(&store.to, item, index, complex(&store.parts)));
                    kernel.sums.iter().for_each(|&(sum, node)| self.sums[sum.0] += nodes[node]);
                }
            }
        }
    }

    fn resample(&mut self, op: &Resample) {
        let shape = self.program.shape(op.volume);
        let size = shape.lengths();
        let mut volume = std::mem::take(&mut self.arrays[op.volume.0]);
        let mut views = std::mem::take(&mut self.arrays[op.views.0]);
        for (view, (frame, y, x)) in views.iter_mut().zip(places(op.count * shape.frames, shape.plane)) {
            let place = op.map(frame / shape.frames, size, &self.inputs).apply([frame % shape.frames, y, x]);
            if !op.adjoint {
                *view = C64::ZERO;
            }
            for corner in 0..8 {
                let near = [0, 1, 2].map(|axis| place[axis].floor() + f64::from(corner >> axis & 1));
                if (0..3).all(|axis| (0.0..size[axis] as f64).contains(&near[axis])) {
                    let weight: f64 = (0..3).map(|axis| 1.0 - (place[axis] - near[axis]).abs()).product();
                    let [z, y, x] = near.map(|index| index as usize);
                    let voxel = &mut volume[(z * size[1] + y) * size[2] + x];
                    if op.adjoint { *voxel += weight * *view } else { *view += weight * *voxel }
                }
            }
        }
        self.arrays[op.volume.0] = volume;
        self.arrays[op.views.0] = views;
    }

    /// The value of every node of a kernel at one element.
    fn evaluate(
        &self,
        kernel: &Kernel,
        nodes: &mut Vec<f64>,
        field: C64,
        (item, index): (usize, usize),
        plane: Plane,
        scalars: Scalars,
    ) {
        let part_of = |value: C64, part: usize| [value.re, value.im][part];
        nodes.clear();
        for node in &kernel.nodes {
            nodes.push(match *node {
                Node::Scalar(ref scalar) => scalars.get(scalar, item),
                Node::Field { part } => part_of(field, part),
                Node::Load { ref view, part, dy, dx } => {
                    let y = (index / plane.w).saturating_add_signed(dy).min(plane.h - 1);
                    let x = (index % plane.w).saturating_add_signed(dx).min(plane.w - 1);
                    part_of(self.frame(view, item)[y * plane.w + x], part)
                }
                Node::Gather { ref view, part, dy, dx, .. } => {
                    let (y, x) = (
                        (index / plane.w).wrapping_add_signed(nodes[dy] as isize),
                        (index % plane.w).wrapping_add_signed(nodes[dx] as isize),
                    );
                    let Plane { h, w } = self.program.shape(view.array).plane;
                    if y < h && x < w { part_of(self.frame(view, item)[y * w + x], part) } else { 0.0 }
                }
                Node::Unary(op, a) => match op {
                    Unary::Neg => -nodes[a],
                    Unary::Abs => nodes[a].abs(),
                    Unary::Sqrt => nodes[a].sqrt(),
                    Unary::InverseRoot => 1.0 / nodes[a].sqrt(),
                    Unary::Floor => nodes[a].floor(),
                    Unary::Sin => nodes[a].sin(),
                    Unary::Cos => nodes[a].cos(),
                },
                Node::Binary(op, a, b) => match op {
                    Binary::Add => nodes[a] + nodes[b],
                    Binary::Sub => nodes[a] - nodes[b],
                    Binary::Mul => nodes[a] * nodes[b],
                    Binary::Div => nodes[a] / nodes[b],
                    Binary::Min => nodes[a].min(nodes[b]),
                    Binary::Max => nodes[a].max(nodes[b]),
                },
                Node::Select(test, then, otherwise) => nodes[if nodes[test] > 0.0 { then } else { otherwise }],
            });
        }
    }
}

impl Executor for Reference {
    fn run(&mut self, routine: RoutineId, inputs: &[f64]) -> Result<()> {
        self.inputs = inputs.to_vec();
        for op in self.program.routines[routine.0].clone() {
            match op {
                Op::Sweep(sweep) => self.sweep(&sweep, inputs),
                Op::Tv(tv) => {
                    tv::prox(&tv, self.program.shape(tv.input), &mut self.arrays, Scalars { inputs, sums: &self.sums })
                }
                Op::Resample(op) => self.resample(&op),
                Op::Move { from, to } => self.arrays.swap(from.0, to.0),
            }
        }
        Ok(())
    }

    fn sums(&mut self) -> Result<Vec<f64>> {
        Ok(self.sums.clone())
    }

    fn set_sum(&mut self, sum: SumId, value: f64) {
        self.sums[sum.0] = value;
    }

    fn read_rows(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        let width = self.program.shape(array).plane.w;
        self.frame(&array.frame(frame), 0).chunks(width).enumerate().for_each(|(y, row)| take(y, row));
        Ok(())
    }

    fn write(&mut self, array: ArrayId, fill: &Fill) -> Result<()> {
        self.fill(array, fill);
        Ok(())
    }

    fn reload(&mut self, staged: Staged) -> Result<()> {
        let mut next = Self::new(staged.program);
        let pairs = next.program.arrays.iter().zip(&self.program.arrays).enumerate();
        for (index, _) in pairs.filter(|(_, (spec, earlier))| spec.keeps(earlier)) {
            next.arrays[index] = std::mem::take(&mut self.arrays[index]);
        }
        *self = next;
        Ok(())
    }

    fn keep_only(&mut self, arrays: &[ArrayId]) {
        for (index, array) in self.arrays.iter_mut().enumerate() {
            if !arrays.contains(&ArrayId(index)) {
                *array = Vec::new();
            }
        }
    }
}
