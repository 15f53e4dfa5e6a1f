//! Starts a window from the one before: from the frames that they share, and then from the last of those.
//!
//! Mostly those frames are still on the device, and are only moved. Where the host has changed them, by blending tiles
//! or fading them into a third window, they are sent from there.

use std::sync::Arc;

use super::Holography;
use super::assemble::{TAIL, TURN, regridded};
use crate::base::{Array, Axis, C64, Fill, Offset, Plane, Rect, constant, widen};
use crate::engine::{Cx, Executor, Frame, Inputs, Lasts, Op, Program, View};
use crate::solve::{Before, Iterate, Sequel};

/// The start, on a `plane` that begins `by` past the tail's corner.
fn from_the_host(tail: &Array, by: Offset, plane: Plane) -> Fill {
    let own = tail.plane();
    let frames: Vec<_> = tail.as_complex().chunks(own.area()).map(|frame| regridded(frame, own, by, plane)).collect();
    Arc::new(move |frame, y, row| {
        let values = &frames[frame.min(frames.len() - 1)][y * plane.w..];
        row.iter_mut().zip(values).for_each(|(to, &value)| *to = widen(value));
    })
}

impl Holography {
    /// The farthest that the device moves a tail. Windows that overlap lie no further apart than their margins.
    fn reach(&self) -> usize {
        let margin = self.path.sample_margin();
        2 * margin.h.max(margin.w)
    }

    /// How far a piece's plane starts past that of the window before.
    fn travel(&self, index: usize) -> Offset {
        let before = self.window_piece((index / self.layout.tiles.len()).saturating_sub(1));
        self.corner_of(&self.piece(index)) - self.corner_of(&before)
    }

    /// Whether a window can start from what the one before has left on the device.
    fn stays_on_the_device(&self, window: usize) -> bool {
        let layout = &self.layout;
        layout.tiles.len() == 1
            && layout.windows[window].len() == layout.windows[window - 1].len()
            && layout.shared_in(window - 1) <= layout.tail_of(window - 1).start
            && [Axis::X, Axis::Y].iter().all(|&axis| self.travel(window).along(axis).unsigned_abs() <= self.reach())
    }

    /// The middle of a piece's plane that the host needs: what the sensor saw, and what the result shows.
    fn needed(&self, index: usize) -> Rect {
        let piece = self.piece(index);
        let whole = self.harvested(&piece);
        let feeds_the_host =
            self.layout.tiles.len() > 1 || (index + 1 < self.layout.pieces() && !self.stays_on_the_device(index + 1));
        if feeds_the_host || !self.shows_the_solvers_grid() || !self.crop {
            return whole;
        }
        let margin = self.path.sample_margin();
        let off_centre =
            |axis: Axis| (piece.centre.along(axis).unsigned_abs() * self.path.upsample).min(margin.along(axis));
        whole.middle(self.seen(&piece).size.grown(Plane::from_fn(off_centre)))
    }

    /// None where no piece starts from another.
    pub(super) fn sequel(&self, program: &mut Program, iterate: &Iterate, index: usize) -> Option<Sequel> {
        if !self.layout.has_windows() || self.start.is_some() {
            return None;
        }
        let Iterate { x, v, shape, .. } = *iterate;
        let window = index / self.layout.tiles.len();
        let [down, across, turn_re, turn_im] = ["down", "across", "turn", "turn"].map(|name| program.input(name));
        let tail = if window == 0 { 0..shape.frames } else { self.layout.tail_of(window - 1) };
        let is_resident = window == 0 || self.stays_on_the_device(window);
        let sources =
            (0..shape.frames).map(|frame| if is_resident { (tail.start + frame).min(tail.end - 1) } else { 0 });
        let source = View { array: v, frame: Frame::Of(sources.collect()) };
        // A gather gives 0 beyond the plane, so it is given the difference from a clear sample.
        let moving = program.routine(vec![
            Op::map(shape, |k| {
                let turn = Cx { re: k.input(turn_re), im: k.input(turn_im) };
                k.store(&v.each(), k.complex(&x.each()) * turn - k.constant(1.0).to_complex());
            }),
            Op::map(shape, |k| {
                let moved = k.gather(&source, k.input(down), k.input(across), self.reach());
                k.store(&x.each(), moved + k.constant(1.0).to_complex());
            }),
        ]);
        if window > 0 {
            program.arrays[x.0].lasts = Lasts::AsLeft;
        }

        let travel = self.travel(index);
        let whole = Rect::whole(self.path.sample_plane(self.frames.sensor()));
        let open = move |executor: &mut dyn Executor, before: Before| {
            let carry = if let Before::Carried(carry) | Before::Resident(carry) = before { Some(carry) } else { None };
            let turn = carry.and_then(|carry| carry.get(TURN)).map_or(C64::ONE, |turn| turn.get(0));
            let inputs = Inputs::default().with(turn_re, turn.re).with(turn_im, turn.im);
            match (before, carry.and_then(|carry| carry.get(TAIL))) {
                // This leaves a clear sample as it is. Its kernels are then checked with all the others.
                _ if window == 0 => executor.run(moving, &inputs),
                (Before::Resident(_), _) if is_resident => {
                    executor.run(moving, &inputs.with(down, travel.y as f64).with(across, travel.x as f64))
                }
                (_, Some(tail)) => {
                    executor.write(x, &from_the_host(tail, travel - whole.middle(tail.plane()).at, shape.plane))
                }
                (_, None) => executor.write(x, &constant(1.0)),
            }
        };
        Some(Sequel { open: Box::new(open), window: self.needed(index) })
    }
}
