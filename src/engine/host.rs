//! Between an executor's arrays and the host's.

use std::ops::Range;

use super::{ArrayId, Backend, Executor, Op, Program, Step};
use crate::base::{Array, C64, Element, Kind, Plane, Rect, Result, Shape, narrow};

/// A window of some of an array's frames.
pub fn read_window<T: Element>(
    executor: &mut dyn Executor,
    array: ArrayId,
    frames: Range<usize>,
    Rect { at, size }: Rect,
    convert: impl Fn(C64) -> T,
) -> Result<Array> {
    let mut values = Vec::with_capacity(frames.len() * size.area());
    for frame in frames {
        executor.read_rows(array, frame, &mut |y, row| {
            if (at.y..at.y + size.h).contains(&y) {
                values.extend(row[at.x..][..size.w].iter().map(|&value| convert(value)));
            }
        })?;
    }
    Ok(Array::stack(size, values))
}

/// A window of every frame of an array of this shape, in single precision.
pub fn read_array(executor: &mut dyn Executor, array: ArrayId, shape: Shape, window: Rect) -> Result<Array> {
    read_frames(executor, array, shape.kind, 0..shape.frames, window)
}

/// The same of some frames.
pub fn read_frames(
    executor: &mut dyn Executor,
    array: ArrayId,
    kind: Kind,
    frames: Range<usize>,
    window: Rect,
) -> Result<Array> {
    match kind {
        Kind::Real => read_window(executor, array, frames, window, |value| value.re as f32),
        Kind::Complex => read_window(executor, array, frames, window, narrow),
    }
}

/// Runs `steps` once on each frame of `input`, and returns the field, whose plane is `to`. For small preparations.
pub fn transformed(
    backend: &Backend,
    input: &Array,
    to: Plane,
    steps: impl FnOnce(&mut Program) -> Vec<Step>,
) -> Result<Array> {
    let mut program = Program::default();
    let shape = Shape::complex(input.frames(), to);
    let from = program.filled("input", Shape { plane: input.plane(), ..shape }, input.clone().fill());
    let result = program.zeros("result", shape);
    let steps = [vec![Step::load(from.each())], steps(&mut program), vec![Step::store(result.each())]].concat();
    let routine = program.routine(vec![Op::sweep(shape.frames, input.plane(), steps)]);
    let mut executor = backend.load(program)?;
    executor.run(routine, &[])?;
    read_array(&mut *executor, result, shape, Rect::whole(to))
}
