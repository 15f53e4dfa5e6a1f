//! Lays supports and starts onto a plane.

use std::ops::Range;
use std::sync::Arc;

use super::frames::Selection;
use crate::array::{Array, Rect};
use crate::engine::{ArrayId, Backend, C64, Fill, Op, Plane, Program, Shape, Step};
use crate::error::{Result, refuse};
use crate::io::Stack;

/// `(y, x)`, which may be negative.
pub type Offset = [isize; 2];

/// Where `inner` starts when it is concentric with `outer`. An odd element over goes at the end.
pub fn centred(outer: Plane, inner: Plane) -> Offset {
    [(outer.h as isize - inner.h as isize) / 2, (outer.w as isize - inner.w as isize) / 2]
}

pub fn moved([y, x]: Offset, by: Plane) -> Offset {
    [y + by.h as isize, x + by.w as isize]
}

pub fn moved_back([y, x]: Offset, by: Plane) -> Offset {
    [y - by.h as isize, x - by.w as isize]
}

/// An array with a known place: its element `origin` lies on the first element of the region of interest.
#[derive(Clone)]
pub struct Placed {
    pub stack: Stack,
    pub origin: Offset,
}

impl Placed {
    /// An array that covers the whole sensor is concentric with that, and so follows the region of interest.
    pub fn on_sensor(stack: Stack, selection: &Selection, upsample: usize) -> Self {
        let plane = stack.plane();
        let sensor = selection.stack.plane().times(upsample);
        let origin = match plane.h >= sensor.h && plane.w >= sensor.w {
            true => moved(centred(plane, sensor), selection.roi.at.times(upsample)),
            false => centred(plane, selection.roi.size.times(upsample)),
        };
        Self { stack, origin }
    }

    /// A support or a start for `frames` frames of the region of interest with `margin` round it.
    pub fn on_sample(
        stack: Stack,
        selection: &Selection,
        upsample: usize,
        margin: Plane,
        frames: usize,
    ) -> Result<Self> {
        if stack.frames() != 1 && stack.frames() != frames {
            refuse!(
                "{}: it has {} frames but the sample has {frames}; give one for each, or one for all",
                stack.name,
                stack.frames()
            );
        }
        let plane = selection.roi.size.times(upsample).grown(margin);
        let concentric = moved(centred(stack.plane(), plane), margin);
        let follows = selection.roi.size != selection.stack.plane() && stack.plane() != plane;
        let placed = Self::on_sensor(stack, selection, upsample);
        Ok(if follows { placed } else { Self { origin: concentric, ..placed } })
    }

    /// Its part on a plane that starts at `corner` from the region of interest, with `outside` where it ends.
    pub fn fill(&self, frames: Range<usize>, corner: Offset, plane: Plane, outside: f64) -> Result<(Array, Fill)> {
        let own = self.stack.plane();
        let start = [self.origin[0] + corner[0], self.origin[1] + corner[1]];
        let overlap = |start: isize, length: usize, own: usize| {
            let low = start.clamp(0, own as isize - 1);
            (low as usize, ((start + length as isize).clamp(low + 1, own as isize) - low) as usize)
        };
        let (top, h) = overlap(start[0], plane.h, own.h);
        let (left, w) = overlap(start[1], plane.w, own.w);
        let frames = if self.stack.frames() == 1 { 0..1 } else { frames };
        let part = self.stack.read_finite(frames, Rect { at: Plane::new(top, left), size: Plane::new(h, w) })?;
        let [dy, dx] = moved_back(start, Plane::new(top, left));
        let held = part.clone();
        let fill: Fill = Arc::new(move |frame, y, row| {
            row.fill(outside.into());
            if let Some(y) = y.checked_add_signed(dy).filter(|&y| y < h) {
                let values = held.row(frame, y).skip(dx.max(0) as usize);
                row.iter_mut().skip((-dx).max(0) as usize).zip(values).for_each(|(to, value)| *to = value);
            }
        });
        Ok((part, fill))
    }

    /// As zeros and ones, and its frame count.
    pub fn indicator(&self, frames: Range<usize>, corner: Offset, plane: Plane) -> Result<(usize, Fill)> {
        let (part, fill) = self.fill(frames, corner, plane, 0.0)?;
        let inside = |value: C64| value.re > 0.0 || value.im != 0.0;
        if !part.values().any(inside) && !self.stack.whole_finite()?.values().any(inside) {
            refuse!("{}: the support is empty; mark where the sample may be with numbers above 0", self.stack.name);
        }
        Ok((part.frames(), changed(fill, move |value| f64::from(inside(value)).into())))
    }

    pub fn support(
        &self,
        program: &mut Program,
        frames: Range<usize>,
        corner: Offset,
        plane: Plane,
    ) -> Result<ArrayId> {
        self.indicator(frames, corner, plane).map(|(frames, fill)| program.filled(Shape::real(frames, plane), fill))
    }
}

/// Runs `steps` once on each frame of `input`, and returns the field. For small preparations.
pub fn transformed(
    host: &Backend,
    input: &Array,
    to: Plane,
    steps: impl FnOnce(&mut Program) -> Vec<Step>,
) -> Result<Array> {
    let mut program = Program::default();
    let frames = input.frames();
    let from = program.filled(Shape::complex(frames, input.plane()), input.clone().fill());
    let result = program.zeros(Shape::complex(frames, to));
    let steps = [vec![Step::load(from.each())], steps(&mut program), vec![Step::store(result.each())]].concat();
    let routine = program.routine(vec![Op::sweep(frames, input.plane(), steps)]);
    let mut executor = host.load(program)?;
    executor.run(routine, &[])?;
    crate::solve::read(&mut *executor, result, frames, Rect::whole(to), crate::array::narrow)
}

/// A fill with every value changed.
pub fn changed(fill: Fill, change: impl Fn(C64) -> C64 + Send + Sync + 'static) -> Fill {
    Arc::new(move |frame, y, row| {
        fill(frame, y, row);
        row.iter_mut().for_each(|value| *value = change(*value));
    })
}

pub fn constant(value: f64) -> Fill {
    Arc::new(move |_, _, row| row.fill(value.into()))
}
