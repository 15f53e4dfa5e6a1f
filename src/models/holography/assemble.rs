//! Joins solved pieces into the frames of the result.
//!
//! A window's tiles are blended on a canvas. Its constant phase is matched to the window before, the frames that the
//! two share are cross-faded, and all that no later window sees is handed out.

use std::sync::Arc;

use super::{Holography, Piece};
use crate::Complex32;
use crate::array::{Array, Rect};
use crate::calibrate::focus::refocused;
use crate::engine::{Axis, Backend, C64, Fill, Plane, Step};
use crate::error::Result;
use crate::grid::Grid;
use crate::models::Carry;
use crate::models::place::{Offset, moved_back, transformed};

/// The window that is being put together, and the last frames of the one before.
const CANVAS: &str = "canvas";
const TAIL: &str = "tail";

/// `from`, whose corner lies at `corner`, as seen on `plane` from `origin`; a clear sample where it ends.
fn regridded(from: &Grid<Complex32>, corner: Offset, origin: Offset, plane: Plane) -> Grid<Complex32> {
    Grid::from_fn(plane, |y, x| {
        match (y.checked_add_signed(origin[0] - corner[0]), x.checked_add_signed(origin[1] - corner[1])) {
            (Some(y), Some(x)) if y < from.plane.h && x < from.plane.w => from.at(y, x),
            _ => Complex32::ONE,
        }
    })
}

/// The phasor that turns the second of each pair towards the first.
fn turn(pairs: impl Iterator<Item = (Complex32, Complex32)>) -> Complex32 {
    let product = pairs.map(|(a, b)| a * b.conj()).fold(C64::ZERO, |sum, z| sum + C64::new(z.re.into(), z.im.into()));
    Complex32::cis(product.arg() as f32)
}

impl Holography {
    /// Whether the solver's own result, cropped, is the answer.
    pub(super) fn is_direct(&self) -> bool {
        self.windows.len() * self.tiles.len() == 1 && !self.in_sensor_coordinates && self.refocus.is_none()
    }

    /// A window with the whole sensor.
    fn window_piece(&self, window: usize) -> Piece {
        Piece { window: Rect::whole(self.frames.sensor()), ..self.piece(window * self.tiles.len()) }
    }

    /// The margin of the result round the sensor's field.
    pub(super) fn result_margin(&self) -> Plane {
        let margin = self.path.sample_margin();
        let up = self.path.upsample;
        let reach = |axis: usize| {
            (0..self.windows.len())
                .map(|window| self.window_piece(window).centre[axis].unsigned_abs() * up)
                .max()
                .unwrap_or(0)
        };
        match (self.crop, self.in_sensor_coordinates) {
            (true, _) => Plane::default(),
            (false, true) => margin,
            (false, false) => Plane::new(margin.h + reach(1), margin.w + reach(0)),
        }
    }

    /// The start of a piece from the window before: the frames that they share, and then the last of those.
    pub(super) fn start_from(&self, carry: &Carry, index: usize, plane: Plane) -> Option<Fill> {
        let tail = carry.get(TAIL)?;
        let window = index / self.tiles.len();
        let piece = self.piece(index);
        let corner = self.corner_of(&self.window_piece(window - 1));
        let origin = self.corner_of(&piece);
        let frames: Vec<_> =
            (0..tail.frames()).map(|frame| regridded(&Grid::of(tail, frame), corner, origin, plane)).collect();
        Some(Arc::new(move |frame, y, row| {
            let from = &frames[frame.min(frames.len() - 1)].values[y * plane.w..];
            row.iter_mut().zip(from).for_each(|(to, value)| *to = C64::new(value.re.into(), value.im.into()));
        }))
    }

    /// A tile's share of each element along one axis of its plane. The shares of all tiles add up to 1.
    fn shares(&self, tile: Rect, axis: Axis) -> Vec<f32> {
        let up = self.path.upsample as f64;
        let sensor = self.frames.sensor().along(axis);
        let margin = self.path.margin_from(0).along(axis) as f64;
        let guard = self.guard().along(axis) as f64;
        let size = tile.size.along(axis);
        let weight = |start: usize, at: f64| {
            let before = if start == 0 { 1.0 } else { (at - start as f64 - guard) / guard };
            let after = if start + size == sensor { 1.0 } else { ((start + size) as f64 - guard - at) / guard };
            before.min(after).clamp(0.0, 1.0)
        };
        let starts = crate::engine::unique(self.tiles.iter().map(|tile| tile.at.along(axis)));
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
                ((at.h + y) * plane.w + at.w + x, crate::array::narrow(value) * down[y] * across[x])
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
        emit: &mut dyn FnMut(Array, Option<f64>) -> Result<()>,
    ) -> Result<()> {
        if self.is_direct() {
            return emit(result, None);
        }
        let canvas = if self.tiles.len() == 1 {
            result
        } else {
            self.blend(self.piece(index).window, &result, carry.remove(CANVAS))
        };
        if !(index + 1).is_multiple_of(self.tiles.len()) {
            carry.insert(CANVAS.into(), canvas);
            return Ok(());
        }
        let window = index / self.tiles.len();
        let plane = canvas.plane();
        let frames = self.windows[window].clone();
        let piece = self.window_piece(window);
        let mut values = canvas.into_complex();
        if let Some(tail) = carry.remove(TAIL) {
            self.join(&mut values, &tail, window);
        }
        let done = self.windows.get(window + 1).map_or(frames.end, |next| next.start) - frames.start;
        for (frame, values) in frames.clone().zip(values.chunks(plane.area())).take(done) {
            let (frame, distance) = self.present(Array::stack(plane, values.to_vec()), frame, &piece, host)?;
            emit(frame, distance)?;
        }
        if window + 1 < self.windows.len() {
            // Without overlap, the last frame still gives the next window its start and its phase.
            carry
                .insert(TAIL.into(), Array::stack(plane, values[done.min(frames.len() - 1) * plane.area()..].to_vec()));
        }
        Ok(())
    }

    /// Gives a window the constant phase of the one before, and fades from that one into it.
    fn join(&self, values: &mut [Complex32], tail: &Array, window: usize) {
        let plane = tail.plane();
        let [before, now] = [window - 1, window].map(|window| self.corner_of(&self.window_piece(window)));
        let earlier: Vec<_> =
            (0..tail.frames()).map(|frame| regridded(&Grid::of(tail, frame), before, now, plane)).collect();
        // Only what both sensors saw counts.
        let margin = self.path.sample_margin();
        let sensor = self.frames.sensor().times(self.path.upsample);
        let seen = |index: usize| {
            let [y, x] = moved_back([(index / plane.w) as isize, (index % plane.w) as isize], margin);
            let within =
                |y: isize, x: isize| (0..sensor.h as isize).contains(&y) && (0..sensor.w as isize).contains(&x);
            within(y, x) && within(y + now[0] - before[0], x + now[1] - before[1])
        };
        let pairs = earlier.iter().zip(values.chunks(plane.area())).flat_map(|(earlier, own)| {
            (0..plane.area()).filter(|&index| seen(index)).map(|index| (earlier.values[index], own[index]))
        });
        let turn = turn(pairs);
        values.iter_mut().for_each(|value| *value *= turn);
        let shared = self.windows[window - 1].end - self.windows[window].start;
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
        let plane = field.plane();
        let mut corner = self.corner_of(piece);
        let mut distance = None;
        let measurements = self.measurements_of(&(frame..frame + 1));
        let sensor = self.frames.sensor().times(up);
        if let Some(reach) = self.refocus {
            let space = self.path.bench.free_space(measurements.start, 0.0, up);
            let seen = Rect { at: self.path.sample_margin(), size: sensor };
            let (sharp, by) = refocused(&field, seen, space, reach, host)?;
            field = sharp;
            distance = Some(by);
        }
        if self.in_sensor_coordinates {
            // A frame that several measurements saw is shown at their mean position.
            let mean = |axis: usize| {
                measurements.clone().map(|k| self.path.total_shift(k)[axis]).sum::<f64>() / measurements.len() as f64
            };
            let shift = [0, 1].map(|axis| (mean(axis) - piece.centre[axis] as f64) * up as f64);
            field = transformed(host, &field, plane, |_| vec![Step::Shift([shift].into())])?;
            corner = moved_back([0, 0], self.path.sample_margin());
        }
        let shown = regridded(
            &Grid::of(&field, 0),
            corner,
            moved_back([0, 0], self.result_margin),
            sensor.grown(self.result_margin),
        );
        Ok((Array::stack(shown.plane, shown.values), distance))
    }
}
