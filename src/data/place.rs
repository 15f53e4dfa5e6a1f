//! Lays masks, supports and starts onto a plane.

use std::ops::Range;
use std::sync::Arc;

use super::Selection;
use crate::base::{Array, Axis, C64, Fill, Offset, Plane, Position, Rect, Result, Shape, changed, refuse};
use crate::engine::{ArrayId, Program};
use crate::imaging::{Grid, SINC_REACH};
use crate::io::Stack;

/// An array with a known place: its element `origin` lies on the first element of the region of interest.
#[derive(Clone)]
pub struct Placed {
    pub stack: Stack,
    pub origin: Offset,
}

impl Placed {
    pub fn concentric(stack: Stack, plane: Plane) -> Self {
        Self { origin: Offset::centred(stack.plane(), plane), stack }
    }

    /// An array that covers the whole sensor is concentric with that, and so follows the region of interest.
    pub fn on_sensor(stack: Stack, selection: &Selection, upsample: usize) -> Self {
        let own = stack.plane();
        let sensor = selection.stack.plane().times(upsample);
        if own.h < sensor.h || own.w < sensor.w {
            return Self::concentric(stack, selection.roi.size.times(upsample));
        }
        Self { stack, origin: Offset::centred(own, sensor) + selection.roi.at.times(upsample) }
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
        if selection.roi.size != selection.stack.plane() && stack.plane() != plane {
            return Ok(Self::on_sensor(stack, selection, upsample));
        }
        Ok(Self { origin: Offset::centred(stack.plane(), plane) + Position::inside(margin), stack })
    }

    /// The part of itself that lies on a plane which starts at `corner` from the region of interest. It has at least
    /// one element.
    fn overlap(&self, corner: Offset, plane: Plane) -> Rect {
        let along = |axis: Axis| {
            let start = (self.origin + corner).along(axis);
            let own = self.stack.plane().along(axis) as isize;
            let low = start.clamp(0, own - 1);
            let high = (start + plane.along(axis) as isize).clamp(low + 1, own);
            low as usize..high as usize
        };
        let rows = along(Axis::Y);
        let columns = along(Axis::X);
        Rect { at: Position::new(rows.start, columns.start), size: Plane::new(rows.len(), columns.len()) }
    }

    /// Reads that part of some frames, or of the only one.
    pub fn part(&self, frames: Range<usize>, corner: Offset, plane: Plane) -> Result<Array> {
        let frames = if self.stack.frames() == 1 { 0..1 } else { frames };
        self.stack.read_finite(frames, self.overlap(corner, plane))
    }

    fn laid(&self, part: Array, corner: Offset, plane: Plane, outside: f64) -> Fill {
        let start = self.origin + corner - self.overlap(corner, plane).at;
        Arc::new(move |frame, y, row| {
            row.fill(outside.into());
            if let Some(y) = y.checked_add_signed(start.y).filter(|&y| y < part.plane().h) {
                let values = part.row(frame, y).skip(start.x.max(0) as usize);
                for (to, value) in row.iter_mut().skip((-start.x).max(0) as usize).zip(values) {
                    *to = value;
                }
            }
        })
    }

    /// Its values on such a plane, with `outside` where it ends.
    pub fn fill(&self, frames: Range<usize>, corner: Offset, plane: Plane, outside: f64) -> Result<Fill> {
        Ok(self.laid(self.part(frames, corner, plane)?, corner, plane, outside))
    }

    /// The same with 0 outside, after moving it by `[x, y]` elements for each frame of the plane.
    pub fn moved_fill(&self, frames: Range<usize>, corner: Offset, plane: Plane, moves: &[[f64; 2]]) -> Result<Fill> {
        let farthest = |axis: usize| moves.iter().fold(0.0, |farthest: f64, by| farthest.max(by[axis].abs()));
        let [w, h] = [0, 1].map(|axis| farthest(axis).ceil() as usize + SINC_REACH);
        let rim = Plane::new(h, w);
        let wide_corner = corner + Offset::outwards(rim);
        let part = self.part(frames, wide_corner, plane.grown(rim))?;
        let moved = moves.iter().enumerate().flat_map(|(frame, &by)| Grid::of(&part, frame).moved(by).values);
        let origin = self.origin - self.overlap(wide_corner, plane.grown(rim)).at;
        Self { stack: Array::stack(part.plane(), moved.collect()).into(), origin }.fill(
            0..moves.len(),
            corner,
            plane,
            0.0,
        )
    }

    /// The same as zeros and ones.
    pub fn indicator(&self, frames: Range<usize>, corner: Offset, plane: Plane) -> Result<Fill> {
        let part = self.part(frames, corner, plane)?;
        let inside = |value: C64| value.re > 0.0 || value.im != 0.0;
        if !part.values().any(inside) && !self.stack.whole_finite()?.values().any(inside) {
            refuse!("{}: the support is empty; mark where the sample may be with numbers above 0", self.stack.name);
        }
        Ok(changed(self.laid(part, corner, plane, 0.0), move |value| f64::from(inside(value)).into()))
    }

    /// The shape that it takes as a support of so many frames.
    pub fn support_shape(&self, frames: usize, plane: Plane) -> Shape {
        Shape::real(self.stack.frames().min(frames), plane)
    }

    pub fn record_support(
        &self,
        program: &mut Program,
        frames: Range<usize>,
        corner: Offset,
        plane: Plane,
    ) -> Result<ArrayId> {
        Ok(program.filled(
            "stated support",
            self.support_shape(frames.len(), plane),
            self.indicator(frames, corner, plane)?,
        ))
    }
}
