//! Joins solved pieces into the frames of the result.
//!
//! A window's tiles are blended on a canvas. Its constant phase is matched to the window before, the frames that the
//! two share are cross-faded, and all that no later window sees is handed out. A window comes on its whole plane, or on
//! the middle of that.

use std::ops::Range;

use num_complex::Complex32;

use super::Holography;
use super::keys::Coordinates;
use super::layout::guard;
use crate::base::{Array, Axis, C64, Offset, Plane, Rect, Result, narrow, widen};
use crate::engine::{Backend, Step, transformed, unique};
use crate::models::common::{Emit, Joined};
use crate::optics::Piece;
use crate::optics::refocus::refocused;
use crate::solve::Carry;

/// The window that is being put together; the last frames of the one before, and the phasor that they were turned by.
const CANVAS: &str = "canvas";
pub const TAIL: &str = "tail";
pub const TURN: &str = "turn";

/// Along an axis: the elements of a plane that starts `by` past the corner of `from`, and that `from` covers.
fn covered(plane: Plane, by: Offset, from: Plane, axis: Axis) -> Range<usize> {
    let end = |at: isize| (at - by.along(axis)).clamp(0, plane.along(axis) as isize) as usize;
    end(0)..end(from.along(axis) as isize)
}

/// A frame on the plane `own`, as seen on a `plane` that starts `by` past its corner; a clear sample where it ends.
pub fn regridded(from: &[Complex32], own: Plane, by: Offset, plane: Plane) -> Vec<Complex32> {
    let columns = covered(plane, by, own, Axis::X);
    let mut values = Vec::with_capacity(plane.area());
    for y in covered(plane, by, own, Axis::Y).filter(|_| !columns.is_empty()) {
        let first = y.wrapping_add_signed(by.y) * own.w + columns.start.wrapping_add_signed(by.x);
        values.resize(y * plane.w + columns.start, Complex32::ONE);
        values.extend_from_slice(&from[first..][..columns.len()]);
    }
    values.resize(plane.area(), Complex32::ONE);
    values
}

/// The phasor that turns the second of each pair towards the first.
fn turn(pairs: impl Iterator<Item = (Complex32, Complex32)>) -> Complex32 {
    let product = pairs.map(|(a, b)| a * b.conj()).fold(C64::ZERO, |sum, z| sum + widen(z));
    Complex32::cis(product.arg() as f32)
}

impl Holography {
    /// Whether the solver's own result, cropped, is the answer.
    pub(super) fn is_direct(&self) -> bool {
        self.layout.pieces() == 1 && !self.layout.has_windows() && self.shows_the_solvers_grid()
    }

    /// Whether no frame has to be shifted or refocused, which takes its whole plane.
    pub(super) fn shows_the_solvers_grid(&self) -> bool {
        self.coordinates == Coordinates::Sample && self.refocus.is_none()
    }

    /// A window with the whole sensor.
    pub(super) fn window_piece(&self, window: usize) -> Piece {
        Piece { window: Rect::whole(self.frames.sensor()), ..self.piece(window * self.layout.tiles.len()) }
    }

    pub(super) fn margin_of_result(&self) -> Plane {
        let margin = self.path.sample_margin();
        let farthest_centre = |axis: Axis| {
            let centres = (0..self.layout.windows.len()).map(|window| self.window_piece(window).centre);
            centres.map(|centre| centre.along(axis).unsigned_abs() * self.path.upsample).max().unwrap_or(0)
        };
        match self.coordinates {
            _ if self.crop => Plane::default(),
            Coordinates::Sensor => margin,
            Coordinates::Sample => Plane::from_fn(|axis| margin.along(axis) + farthest_centre(axis)),
        }
    }

    /// Where the middle of a window's plane starts, if it has this size.
    pub(super) fn corner_in(&self, window: usize, size: Plane) -> Offset {
        let whole = Rect::whole(self.path.sample_plane(self.frames.sensor()));
        self.corner_of(&self.window_piece(window)) + whole.middle(size).at
    }

    /// A tile's share of each element along one axis of its plane. The shares of all tiles add up to 1.
    fn shares(&self, tile: Rect, axis: Axis) -> Vec<f32> {
        let up = self.path.upsample as f64;
        let sensor = self.frames.sensor().along(axis);
        let margin = self.path.margin_from(0).along(axis) as f64;
        let guard = guard(&self.path).along(axis) as f64;
        let size = tile.size.along(axis);
        let weight = |start: usize, at: f64| {
            let before = if start == 0 { 1.0 } else { (at - start as f64 - guard) / guard };
            let after = if start + size == sensor { 1.0 } else { ((start + size) as f64 - guard - at) / guard };
            before.min(after).clamp(0.0, 1.0)
        };
        let starts = unique(self.layout.tiles.iter().map(|tile| tile.at.along(axis)));
        let share = |index: usize| {
            let at = tile.at.along(axis) as f64 - margin + (index as f64 + 0.5) / up;
            (weight(tile.at.along(axis), at) / starts.iter().map(|&start| weight(start, at)).sum::<f64>()) as f32
        };
        (0..self.path.sample_plane(tile.size).along(axis)).map(share).collect()
    }

    fn blend(&self, tile: Rect, result: &Array, canvas: Option<Array>) -> Array {
        let plane = self.path.sample_plane(self.frames.sensor());
        let own = result.plane();
        let at = tile.at.times(self.path.upsample);
        let mut values =
            canvas.map_or_else(|| vec![Complex32::ZERO; result.frames() * plane.area()], Array::into_complex);
        let down = self.shares(tile, Axis::Y);
        let across = self.shares(tile, Axis::X);
        for (frame, canvas) in values.chunks_mut(plane.area()).enumerate() {
            let shared = result.frame(frame).enumerate().map(|(index, value)| {
                let (y, x) = (index / own.w, index % own.w);
                ((at.y + y) * plane.w + at.x + x, narrow(value) * down[y] * across[x])
            });
            let shared: Vec<(usize, Complex32)> = shared.collect();
            let turn = turn(shared.iter().map(|&(index, value)| (canvas[index], value)));
            shared.into_iter().for_each(|(index, value)| canvas[index] += value * turn);
        }
        Array::stack(plane, values)
    }

    pub(super) fn link(&self, index: usize, result: Array, carry: &mut Carry) -> Option<Joined> {
        if self.is_direct() {
            return Some(Joined::plain(index, result));
        }
        let tiles = self.layout.tiles.len();
        let frames =
            if tiles == 1 { result } else { self.blend(self.piece(index).window, &result, carry.remove(CANVAS)) };
        if !(index + 1).is_multiple_of(tiles) {
            carry.insert(CANVAS.into(), frames);
            return None;
        }
        let window = index / tiles;
        let mut earlier = Carry::new();
        carry.remove(TURN);
        if let Some(tail) = carry.remove(TAIL) {
            let turn = Array::of(&[1, 1, 1], vec![self.turn_towards(&tail, &frames, window)]);
            carry.insert(TURN.into(), turn.clone());
            earlier = Carry::from([(TAIL.into(), tail), (TURN.into(), turn)]);
        }
        let first = self.layout.windows[window].start;
        let joined = Joined { piece: index, frames, numbers: first..first + self.layout.done_in(window), earlier };
        let tail: Vec<Vec<Complex32>> = self.layout.tail_of(window).map(|frame| self.matched(&joined, frame)).collect();
        if !tail.is_empty() {
            carry.insert(TAIL.into(), Array::stack(joined.frames.plane(), tail.concat()));
        }
        Some(joined)
    }

    pub(super) fn held_back(&self, carry: &mut Carry) -> Option<Joined> {
        carry.remove(TURN);
        let window = self.layout.windows.len() - 1;
        let Range { start, end } = self.layout.windows[window];
        let numbers = start + self.layout.done_in(window)..end;
        Some(Joined { piece: self.layout.pieces() - 1, frames: carry.remove(TAIL)?, numbers, earlier: Carry::new() })
    }

    /// The phasor that gives a window the constant phase of the one before. Only what both sensors saw counts.
    fn turn_towards(&self, tail: &Array, frames: &Array, window: usize) -> Complex32 {
        let sensor = self.frames.sensor().times(self.path.upsample);
        let travel = self.corner_in(window, sensor) - self.corner_in(window - 1, sensor);
        let [rows, columns] = [Axis::Y, Axis::X].map(|axis| covered(sensor, travel, sensor, axis));
        // Where a row of that part starts, in an array whose sensor lies so far back.
        let start = |array: &Array, back: Offset, frame: usize, y: usize| {
            let plane = array.plane();
            let at = Rect::whole(plane).middle(sensor).at;
            let y = frame * plane.h + (at.y + y).wrapping_add_signed(back.y);
            y * plane.w + (at.x + columns.start).wrapping_add_signed(back.x)
        };
        let (earlier, own) = (tail.as_complex(), frames.as_complex());
        let lines = (0..tail.frames().min(frames.frames())).flat_map(|frame| rows.clone().map(move |y| (frame, y)));
        turn(lines.filter(|_| !columns.is_empty()).flat_map(|(frame, y)| {
            let earlier = &earlier[start(tail, travel, frame, y)..][..columns.len()];
            earlier.iter().copied().zip(own[start(frames, Offset::ZERO, frame, y)..].iter().copied())
        }))
    }

    /// One of a window's frames, turned towards the window before and faded in from that.
    fn matched(&self, Joined { piece, frames, earlier, .. }: &Joined, frame: usize) -> Vec<Complex32> {
        let plane = frames.plane();
        let own = &frames.as_complex()[frame * plane.area()..][..plane.area()];
        let Some((tail, turn)) = earlier.get(TAIL).zip(earlier.get(TURN)) else { return own.to_vec() };
        let turn = narrow(turn.get(0));
        let window = piece / self.layout.tiles.len();
        let shared = self.layout.shared_in(window);
        if frame >= shared {
            return own.iter().map(|value| value * turn).collect();
        }
        let by = self.corner_in(window, plane) - self.corner_in(window - 1, tail.plane());
        let mut values = regridded(&tail.as_complex()[frame * tail.plane().area()..], tail.plane(), by, plane);
        // A frame at a window's end has neighbours on one side only, and counts little.
        let share = (std::f32::consts::FRAC_PI_2 * (frame as f32 + 0.5) / shared as f32).sin().powi(2);
        values.iter_mut().zip(own).for_each(|(earlier, own)| *earlier = own * turn * share + *earlier * (1.0 - share));
        values
    }

    pub(super) fn hand_out(&self, joined: Joined, host: &Backend, emit: Emit) -> Result<()> {
        if self.is_direct() {
            return emit(joined.frames, None);
        }
        let window = joined.piece / self.layout.tiles.len();
        for (frame, number) in joined.numbers.clone().enumerate() {
            let field = Array::stack(joined.frames.plane(), self.matched(&joined, frame));
            let (frame, distance) = self.shown(field, number, window, host)?;
            emit(frame, distance)?;
        }
        Ok(())
    }

    /// One frame, from its window's plane onto the result's; and how far it was refocused.
    fn shown(&self, mut field: Array, frame: usize, window: usize, host: &Backend) -> Result<(Array, Option<f64>)> {
        let piece = self.window_piece(window);
        let up = self.path.upsample;
        let measurements = self.layout.measurements_of(&(frame..frame + 1));
        let sensor = self.frames.sensor().times(up);
        let mut distance = None;
        if let Some(reach) = self.refocus {
            let space = self.path.instrument.free_space(measurements.start, 0.0, up);
            let (sharp, by) = refocused(&field, Rect::inside(self.path.sample_margin(), sensor), space, reach, host)?;
            field = sharp;
            distance = Some(by);
        }
        let mut corner = self.corner_in(window, field.plane());
        if self.coordinates == Coordinates::Sensor {
            // A frame that several measurements saw is shown at their mean position.
            let [x, y] = self.mean_shift(frame);
            let shift = [x - piece.centre.x as f64, y - piece.centre.y as f64].map(|by| by * up as f64);
            field = transformed(host, &field, field.plane(), |_| vec![Step::Shift([shift].into())])?;
            corner = Offset::outwards(self.path.sample_margin());
        }
        let plane = self.result_plane();
        let by = Offset::outwards(self.result_margin) - corner;
        Ok((Array::stack(plane, regridded(&field.as_complex(), field.plane(), by, plane)), distance))
    }
}
