//! Between an executor's arrays and the host's.

use std::ops::Range;

use num_complex::Complex32;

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
    read_reusing(executor, (array, kind), frames, window, None)
}

/// The same, into the memory of an array that is no longer needed.
pub fn read_reusing(
    executor: &mut dyn Executor,
    (array, kind): (ArrayId, Kind),
    frames: Range<usize>,
    window: Rect,
    spare: Option<Array>,
) -> Result<Array> {
    let count = frames.len() * window.size.area();
    let mut read = |parts: &mut [f32]| executor.read_into((array, kind), frames.clone(), window, parts);
    Ok(match kind {
        Kind::Real => {
            let mut values = vec![0.0; count];
            read(&mut values)?;
            Array::stack(window.size, values)
        }
        Kind::Complex => {
            let mut values = spare.map_or_else(|| bytemuck::zeroed_vec(count), Array::into_complex);
            values.reserve_exact(count.saturating_sub(values.len()));
            values.resize(count, Complex32::ZERO);
            read(bytemuck::cast_slice_mut(&mut values))?;
            Array::stack(window.size, values)
        }
    })
}

/// [`Executor::read_into`] for any executor.
pub(super) fn read_by_rows(
    executor: &mut (impl Executor + ?Sized),
    (array, kind): (ArrayId, Kind),
    frames: Range<usize>,
    Rect { at, size }: Rect,
    parts: &mut [f32],
) -> Result<()> {
    let mut rows = parts.chunks_mut(size.w * kind.parts());
    for frame in frames {
        executor.read_rows(array, frame, &mut |y, row| {
            if (at.y..at.y + size.h).contains(&y) {
                pack(&row[at.x..][..size.w], kind, rows.next().expect("there is room for every row"));
            }
        })?;
    }
    Ok(())
}

/// In single precision, with the parts of each element side by side.
pub(super) fn pack(values: &[C64], kind: Kind, parts: &mut [f32]) {
    match kind {
        Kind::Real => parts.iter_mut().zip(values).for_each(|(to, value)| *to = value.re as f32),
        Kind::Complex => bytemuck::cast_slice_mut(parts).iter_mut().zip(values).for_each(|(to, &z)| *to = narrow(z)),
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
