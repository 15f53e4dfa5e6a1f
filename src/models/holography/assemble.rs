//! Joins solved pieces into the frames of the result.
//!
//! A window's tiles are blended on a canvas. Its constant phase is matched to the window before, the frames that the
//! two share are cross-faded, and all that no later window sees is handed out.

use std::sync::Arc;

use num_complex::Complex32;

use super::Holography;
use super::keys::Coordinates;
use super::layout::guard;
use crate::base::{Array, Axis, C64, Fill, Offset, Plane, Position, Rect, Result, narrow, widen};
use crate::engine::{Backend, Step, transformed, unique};
use crate::imaging::Grid;
use crate::models::common::{Carry, Emit};
use crate::optics::Piece;
use crate::optics::refocus::refocused;

/// The window that is being put together, and the last frames of the one before.
const CANVAS: &str = "canvas";
const TAIL: &str = "tail";

/// `from`, whose corner lies at `corner`, as seen on `plane` from `origin`; a clear sample where it ends.
fn regridded(from: &Grid<Complex32>, corner: Offset, origin: Offset, plane: Plane) -> Grid<Complex32> {
    let by = origin - corner;
    // The elements along an axis that `from` covers.
    let covered = |axis: Axis| {
        let end = |at: isize| (at - by.along(axis)).clamp(0, plane.along(axis) as isize) as usize;
        end(0)..end(from.plane.along(axis) as isize)
    };
    let columns = covered(Axis::X);
    let mut values = vec![Complex32::ONE; plane.area()];
    for y in covered(Axis::Y).filter(|_| !columns.is_empty()) {
        let first = y.wrapping_add_signed(by.y) * from.plane.w + columns.start.wrapping_add_signed(by.x);
        values[y * plane.w..][columns.clone()].copy_from_slice(&from.values[first..][..columns.len()]);
    }
    Grid { plane, values }
}

/// The phasor that turns the second of each pair towards the first.
fn turn(pairs: impl Iterator<Item = (Complex32, Complex32)>) -> Complex32 {
    let product = pairs.map(|(a, b)| a * b.conj()).fold(C64::ZERO, |sum, z| sum + widen(z));
    Complex32::cis(product.arg() as f32)
}

impl Holography {
    /// Whether the solver's own result, cropped, is the answer.
    pub(super) fn is_direct(&self) -> bool {
        self.layout.pieces() == 1 && self.coordinates == Coordinates::Sample && self.refocus.is_none()
    }

    /// A window with the whole sensor.
    fn window_piece(&self, window: usize) -> Piece {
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

    /// The last frames of the window before this one, on a plane that starts at `origin`.
    fn tail_on(&self, tail: &Array, window: usize, origin: Offset, plane: Plane) -> Vec<Grid<Complex32>> {
        let corner = self.corner_of(&self.window_piece(window - 1));
        (0..tail.frames()).map(|frame| regridded(&Grid::of(tail, frame), corner, origin, plane)).collect()
    }

    /// The start of a piece from the window before: the frames that they share, and then the last of those.
    pub(super) fn start_from(&self, carry: &Carry, index: usize) -> Option<Fill> {
        let piece = self.piece(index);
        let plane = self.path.sample_plane(piece.window.size);
        let frames = self.tail_on(carry.get(TAIL)?, index / self.layout.tiles.len(), self.corner_of(&piece), plane);
        Some(Arc::new(move |frame, y, row| {
            let values = &frames[frame.min(frames.len() - 1)].values[y * plane.w..];
            row.iter_mut().zip(values).for_each(|(to, &value)| *to = widen(value));
        }))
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

    pub(super) fn assemble(
        &self,
        index: usize,
        result: Array,
        carry: &mut Carry,
        host: &Backend,
        emit: Emit,
    ) -> Result<()> {
        if self.is_direct() {
            return emit(result, None);
        }
        let canvas = if self.layout.tiles.len() == 1 {
            result
        } else {
            self.blend(self.piece(index).window, &result, carry.remove(CANVAS))
        };
        if !(index + 1).is_multiple_of(self.layout.tiles.len()) {
            carry.insert(CANVAS.into(), canvas);
            return Ok(());
        }
        let window = index / self.layout.tiles.len();
        let plane = canvas.plane();
        let frames = self.layout.windows[window].clone();
        let piece = self.window_piece(window);
        let mut values = canvas.into_complex();
        if let Some(tail) = carry.remove(TAIL) {
            self.fade_in(&mut values, &tail, window);
        }
        let done = self.layout.windows.get(window + 1).map_or(frames.end, |next| next.start) - frames.start;
        for (frame, values) in frames.clone().zip(values.chunks(plane.area())).take(done) {
            let (frame, distance) = self.present(Array::stack(plane, values.to_vec()), frame, &piece, host)?;
            emit(frame, distance)?;
        }
        if window + 1 < self.layout.windows.len() {
            // Without overlap, the last frame still gives the next window its start and its phase.
            carry
                .insert(TAIL.into(), Array::stack(plane, values[done.min(frames.len() - 1) * plane.area()..].to_vec()));
        }
        Ok(())
    }

    /// Gives a window the constant phase of the one before, and fades from that one into it.
    fn fade_in(&self, values: &mut [Complex32], tail: &Array, window: usize) {
        let plane = tail.plane();
        let corner = self.corner_of(&self.window_piece(window));
        let travel = corner - self.corner_of(&self.window_piece(window - 1));
        let earlier = self.tail_on(tail, window, corner, plane);
        // Only what both sensors saw counts.
        let sensor = self.frames.sensor().times(self.path.upsample);
        let seen = |index: usize| {
            let place = Offset::outwards(self.path.sample_margin()) + Position::new(index / plane.w, index % plane.w);
            place.within(sensor).is_some() && (place + travel).within(sensor).is_some()
        };
        let pairs = earlier.iter().zip(values.chunks(plane.area())).flat_map(|(earlier, own)| {
            (0..plane.area()).filter(|&index| seen(index)).map(|index| (earlier.values[index], own[index]))
        });
        let turn = turn(pairs);
        values.iter_mut().for_each(|value| *value *= turn);
        let shared = self.layout.windows[window - 1].end - self.layout.windows[window].start;
        for (frame, (own, earlier)) in values.chunks_mut(plane.area()).zip(&earlier).take(shared).enumerate() {
            // A frame at a window's end has neighbours on one side only, and counts little.
            let share = (std::f32::consts::FRAC_PI_2 * (frame as f32 + 0.5) / shared as f32).sin().powi(2);
            own.iter_mut()
                .zip(&earlier.values)
                .for_each(|(own, earlier)| *own = *own * share + earlier * (1.0 - share));
        }
    }

    /// One frame, from its window's plane onto the result's; and how far it was refocused.
    fn present(&self, mut field: Array, frame: usize, piece: &Piece, host: &Backend) -> Result<(Array, Option<f64>)> {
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
        let mut corner = self.corner_of(piece);
        if self.coordinates == Coordinates::Sensor {
            // A frame that several measurements saw is shown at their mean position.
            let mean = |axis: usize| {
                measurements.clone().map(|k| self.path.total_shift(k)[axis]).sum::<f64>() / measurements.len() as f64
            };
            let shift = [mean(0) - piece.centre.x as f64, mean(1) - piece.centre.y as f64].map(|by| by * up as f64);
            field = transformed(host, &field, field.plane(), |_| vec![Step::Shift([shift].into())])?;
            corner = Offset::outwards(self.path.sample_margin());
        }
        let shown = regridded(&Grid::of(&field, 0), corner, Offset::outwards(self.result_margin), self.result_plane());
        Ok((Array::stack(shown.plane, shown.values), distance))
    }
}
