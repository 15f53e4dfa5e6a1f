//! A point source at wide angles, for a path of one propagation.
//!
//! The Fresnel scaling theorem holds near the axis alone. But let a pixel at `r` from the axis, which the source sees under
//! the angle θ, be moved to `r cos θ`. Between the sample and that grid, light then travels alike all over the field, once
//! the sample has been multiplied by a weak lens that takes each of its points there too. That is exact to second order
//! round every ray, at any magnification; [`super::Instrument::free_space`] adds the fourth order.

use std::f64::consts::TAU;

use super::{Path, PathStep, Piece, StepKind};
use crate::base::{Axis, C64, Fill, Plane, Position, Rect, Result, Warnings, fill_with};
use crate::data::{Frames, Loaded};

/// The pixels by which a corner has to move for this to matter, and the cycles a pixel that the lens may reach.
const LEAST_MOVE: f64 = 0.5;
const STEEPEST: f64 = 0.2;

/// Places are `[x, y]` in sensor pixels from the axis, which meets the whole sensor in its middle.
#[derive(Clone, Copy)]
struct Cone {
    /// From the source to the sensor, in pixels.
    length: f64,
    /// The cycles a pixel of a tilt that moves the light by one pixel.
    cycles: f64,
    /// The middle of a window, and how far that moves. The window's own grid is moved back by as much.
    middle: [f64; 2],
    moved: [f64; 2],
}

impl Cone {
    fn tangent_squared(&self, [x, y]: [f64; 2]) -> f64 {
        (x * x + y * y) / (self.length * self.length)
    }

    fn move_of(&self, at: [f64; 2]) -> [f64; 2] {
        at.map(|along| along / (1.0 + self.tangent_squared(at)).sqrt() - along)
    }

    /// The place that ends up so far from the window's middle, from the same middle.
    fn origin_of(&self, by: [f64; 2]) -> [f64; 2] {
        let at = [0, 1].map(|axis| self.middle[axis] + self.moved[axis] + by[axis]);
        let cosine = (1.0 - self.tangent_squared(at)).max(1e-6).sqrt();
        [0, 1].map(|axis| at[axis] / cosine - self.middle[axis])
    }

    /// The lens, so far from the window's middle. Its amplitude keeps a clear sample's frame even.
    fn lens(&self, by: [f64; 2]) -> C64 {
        let square = self.tangent_squared([0, 1].map(|axis| self.middle[axis] + by[axis]));
        let bend = self.length * self.length * ((1.0 + square).sqrt() - 1.0 - 0.5 * square);
        let tilt = self.moved[0] * by[0] + self.moved[1] * by[1];
        C64::from_polar(1.0 / (1.0 + square), TAU * self.cycles * (bend - tilt))
    }
}

/// An element's place from the middle of its plane.
fn from_the_middle(plane: Plane, y: usize, x: usize) -> [f64; 2] {
    [x as f64 - (plane.w - 1) as f64 / 2.0, y as f64 - (plane.h - 1) as f64 / 2.0]
}

impl Path {
    /// None unless light of one colour goes straight from a point source through the sample to the sensor.
    fn cone(&self, window: Rect) -> Option<Cone> {
        let [PathStep { kind: StepKind::Propagate(distances), .. }] = &self.steps[..] else { return None };
        let instrument = &self.instrument;
        let wavelength = instrument.wavelengths[0];
        let source = instrument.source.filter(|_| instrument.wavelengths.iter().all(|&own| own == wavelength))?;
        let Rect { at, size } = self.selection.roi.within(window);
        let sensor = self.selection.stack.plane();
        let middle = [Axis::X, Axis::Y]
            .map(|axis| at.along(axis) as f64 + (size.along(axis) as f64 - sensor.along(axis) as f64) / 2.0);
        let cycles = instrument.pixel.powi(2) * instrument.medium_index / (wavelength * distances[0]);
        let cone = Cone { length: source / instrument.pixel, cycles, middle, moved: [0.0; 2] };
        Some(Cone { moved: cone.move_of(middle), ..cone })
    }

    /// Why wide angles cannot be followed, or need not be.
    pub fn why_not_wide_angles(&self) -> Option<&'static str> {
        let Rect { size, .. } = self.selection.roi;
        let Some(cone) = self.cone(Rect::whole(size)) else {
            return Some("it is for a point source of one colour, and a path of one propagate step");
        };
        let farthest = [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]].map(|[across, down]| {
            let [x, y] = cone.move_of([cone.middle[0] + across * size.w as f64, cone.middle[1] + down * size.h as f64]);
            x.hypot(y)
        });
        match farthest.into_iter().fold(0.0, f64::max) {
            ..LEAST_MOVE => Some("the angles are too small to matter"),
            most if most * cone.cycles > STEEPEST => Some("the source magnifies too little for so wide a field"),
            _ => None,
        }
    }

    /// A window of some frames, on the grid that [`Self::record`] takes the light to.
    pub fn load(&self, frames: &Frames, piece: &Piece, warnings: &Warnings) -> Result<Loaded> {
        let Piece { measurements, window, .. } = piece.clone();
        let Some(cone) = self.cone(window).filter(|_| self.instrument.is_wide_angle) else {
            return frames.load(measurements, window, warnings);
        };
        // In the region of interest.
        let origin = |y: usize, x: usize| {
            let (by, corner) = (cone.origin_of(from_the_middle(window.size, y, x)), from_the_middle(window.size, 0, 0));
            [by[0] - corner[0] + window.at.x as f64, by[1] - corner[1] + window.at.y as f64]
        };
        let [bottom, right] = [window.size.h - 1, window.size.w - 1];
        let outline = (0..=bottom).flat_map(|y| [origin(y, 0), origin(y, right)]);
        let outline: Vec<_> = outline.chain((0..=right).flat_map(|x| [origin(0, x), origin(bottom, x)])).collect();
        let [[left, w], [top, h]] = [(0, frames.sensor().w), (1, frames.sensor().h)].map(|(axis, side)| {
            let places = || outline.iter().map(|at| at[axis] as usize);
            let first = places().min().unwrap_or(0).saturating_sub(Loaded::REACH).min(side - 1);
            [first, places().max().unwrap_or(0).saturating_add(Loaded::REACH + 1).min(side) - first]
        });
        let around =
            frames.load(measurements, Rect { at: Position::new(top, left), size: Plane::new(h, w) }, warnings)?;
        Ok(around.resampled(window, origin))
    }

    /// The lens on a piece's sample plane, if wide angles are followed.
    pub fn lens(&self, piece: &Piece) -> Option<Fill> {
        let cone = self.cone(piece.window).filter(|_| self.instrument.is_wide_angle)?;
        let (plane, up) = (self.sample_plane(piece.window.size), self.upsample as f64);
        Some(fill_with(move |_, y, x| cone.lens(from_the_middle(plane, y, x).map(|by| by / up))))
    }
}
