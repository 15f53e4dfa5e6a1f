//! Single kernels, as time and as bandwidth. On the CPU the transforms stand beside rustfft's, on as many threads.

use std::sync::Arc;

use num_complex::Complex32;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Benchmark, median_time, time_on};
use crate::base::{C64, Fill, Plane, Result, Shape};
use crate::engine::{Backend, Norm, Op, Program, RoutineId, Scalar, Set, Step, Tv};

const LENGTHS: [usize; 12] = [256, 296, 376, 509, 512, 552, 632, 640, 1024, 1144, 1920, 4096];
const SIDES: [usize; 6] = [256, 376, 512, 632, 640, 1024];

/// The lines that a transform's benchmark takes.
const LINES: usize = 256;

/// Values of modulus `size`, in no simple order.
fn pattern(size: f64) -> Fill {
    Arc::new(move |frame, y, row| {
        row.iter_mut()
            .enumerate()
            .for_each(|(x, value)| *value = C64::from_polar(size, ((frame + 3 * y) * x % 97) as f64));
    })
}

/// A program of one operation, from one array of `shape` to another.
fn single(shape: Shape, op: impl FnOnce(&mut Program, [crate::engine::ArrayId; 2]) -> Op) -> Program {
    let mut program = Program::default();
    let arrays = [program.filled("input", shape, pattern(1.0)), program.zeros("output", shape)];
    let op = op(&mut program, arrays);
    program.routine(vec![op]);
    program
}

pub fn copy(shape: Shape) -> Program {
    single(shape, |_, [from, to]| Op::map(shape, |k| k.store(&to.each(), k.complex(&from.each()))))
}

/// A fractional shift along x is a transform and its inverse on each row, and nothing else.
fn row_transforms(length: usize) -> Program {
    let plane = Plane::new(LINES, length);
    single(Shape::complex(1, plane), |_, [from, to]| {
        Op::sweep(1, plane, vec![Step::load(from.each()), Step::Shift([[0.5, 0.0]].into()), Step::store(to.each())])
    })
}

pub fn convolution(side: usize) -> Program {
    let shape = Shape::complex(1, Plane::new(side, side));
    single(shape, |program, [from, to]| {
        let table = program.filled("input", shape, pattern(1.0 / shape.plane.area() as f64)).each();
        Op::sweep(
            1,
            shape.plane,
            [&[Step::load(from.each())][..], &Step::convolve(table, false), &[Step::store(to.each())]].concat(),
        )
    })
}

fn tv(shape: Shape, subiterations: usize) -> Program {
    single(shape, |program, [input, output]| {
        let extrapolate = Some((program.zeros("output", shape), Scalar::Const(0.5)));
        let radius = Scalar::Const(0.01);
        let gamma = Scalar::Const(2.0);
        let frame_radius = radius.clone();
        let norm = Norm::Anisotropic;
        let set = Set::default();
        Op::Tv(Tv {
            input,
            output,
            extrapolate,
            gamma,
            radius,
            frame_radius,
            norm,
            subiterations,
            dual: None,
            packs_the_dual: false,
            set,
        })
    })
}

/// The same work by rustfft: each row there and back, with the columns between them if `columns`.
fn rustfft_seconds(plane: Plane, columns: bool, seconds: f64) -> Result<f64> {
    let mut planner = rustfft::FftPlanner::new();
    let ffts = [planner.plan_fft_forward(plane.w), planner.plan_fft_inverse(plane.w)];
    let rows = |data: &mut [Complex32], inverse: bool| {
        data.par_chunks_mut(16 * plane.w).for_each(|rows| ffts[usize::from(inverse)].process(rows))
    };
    let transpose = |from: &[Complex32], to: &mut [Complex32]| {
        to.par_chunks_mut(8 * plane.w).enumerate().for_each(|(band, to)| {
            for (x, from) in from.chunks(plane.w).enumerate() {
                to[x..].iter_mut().step_by(plane.w).zip(&from[8 * band..]).for_each(|(to, from)| *to = *from);
            }
        });
    };
    let factor = Complex32::from(1.0 / if columns { plane.area() } else { plane.w } as f32);
    let table = vec![factor; plane.area()];
    let multiply = |data: &mut [Complex32]| {
        data.par_chunks_mut(4096).zip(table.par_chunks(4096)).for_each(|(data, table)| {
            data.iter_mut().zip(table).for_each(|(value, factor)| *value *= factor);
        })
    };
    let work = |[data, other]: &mut [Vec<Complex32>; 2]| {
        rows(data, false);
        if columns {
            transpose(data, other);
            rows(other, false);
            multiply(other);
            rows(other, true);
            transpose(other, data);
        } else {
            multiply(data);
        }
        rows(data, true);
        Ok(())
    };
    median_time(seconds, &mut [vec![Complex32::ONE; plane.area()], table.clone()], work, |_| Ok(()))
}

pub fn run(settings: &Benchmark, backend: &Backend, line: &mut dyn FnMut(String)) -> Result<Value> {
    let cube = Shape::complex(10, Plane::new(640, 640));
    // A name, the program, the least bytes that it could move, and rustfft's plane and whether it has columns.
    let mut cases = vec![("copy, 10 × 640²".to_string(), copy(cube), 2 * cube.bytes(), None)];
    cases.extend(LENGTHS.map(|length| {
        let plane = Plane::new(LINES, length);
        (
            format!("fft and inverse, {LINES} lines of {length}"),
            row_transforms(length),
            16 * plane.area() as u64,
            Some((plane, false)),
        )
    }));
    cases.extend(SIDES.map(|side| {
        (
            format!("convolution, {side}²"),
            convolution(side),
            24 * (side * side) as u64,
            Some((Plane::new(side, side), true)),
        )
    }));
    cases.extend(
        settings
            .subiterations
            .iter()
            .map(|&count| (format!("tv, 10 × 640², subiterations: {count}"), tv(cube, count), 4 * cube.bytes(), None)),
    );

    line(format!("\n{:<40}{:>10}{:>8}{:>16}", "kernel", "ms", "GB/s", "rustfft's time"));
    let seconds = settings.seconds / 4.0;
    let mut rows = Vec::new();
    for (name, program, bytes, peer) in cases {
        let time = time_on(&mut *backend.load(program)?, seconds, |executor| executor.run(RoutineId(0), &[]))?;
        let ratio = match (backend, peer) {
            (Backend::Cpu(cpu), Some((plane, columns))) => {
                Some(cpu.install(|| rustfft_seconds(plane, columns, seconds))? / time)
            }
            _ => None,
        };
        let rate = bytes as f64 / time / 1e9;
        line(format!(
            "{name:<40}{:>10.3}{rate:>8.1}{:>16}",
            1e3 * time,
            ratio.map_or(String::new(), |ratio| format!("{ratio:.1}×"))
        ));
        rows.push(json!({ "kernel": name, "seconds": time, "gigabytes_per_second": rate, "rustfft_ratio": ratio }));
    }
    Ok(json!({ "kernels": rows }))
}
