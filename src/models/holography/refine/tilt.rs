//! A small move of the mask and a tilt of the sample give nearly the same frames. Only level glass tells them apart.

use std::f64::consts::PI;

use super::super::Holography;
use super::super::judge::tilt;
use crate::base::{Array, ErrorKind, Plane, Position, Rect, Result, places};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::statistics::quantile;
use crate::optics::Piece;

/// The slopes of the sample's phase in a small part can feign a move of less than this. So it is checked on a few frames
/// of a part this wide.
pub const SMALL_OFFSET: f64 = 0.25;
const WIDE: usize = 512;
const FEW: usize = 3;
const FEW_ITERATIONS: usize = 12;
/// A sketch is level if its tilt is below this share of the move's ramp, and below so many radians. On ten simulated
/// benches, a true move left a tenth of its ramp or more.
const LEVEL_SHARE: f64 = 0.03;
const LEVEL: f64 = 0.05;

/// The side of the part that is levelled, and the iterations that its tilt takes to settle.
const LEVELLED: usize = 256;
const ITERATIONS: usize = 32;
/// The move by which the tilt's change is measured, in pixels. Levelling moves the mask no further.
const NUDGE: f64 = 0.06;
/// What the fit leaves of a mask's move, in pixels rms, on simulated benches. That is already a tenth of a radian across
/// a small field.
const FIT_ERROR: f64 = 0.015;
/// A tilt's error is judged by so many blocks along each side.
const BLOCKS: usize = 4;

fn tilt_within(video: &Array, part: Rect) -> [f64; 2] {
    let middle = video.frames() / 2;
    tilt(&Grid::of(&video.cut(middle..middle + 1, part), 0))
}

fn tilt_of(video: &Array) -> [f64; 2] {
    tilt_within(video, Rect::whole(video.plane()))
}

/// The standard error of the `whole` picture's tilt along an axis. It is small where a quarter of the blocks are glass,
/// and large in a texture.
fn error_of_the_tilt(video: &Array, whole: [f64; 2]) -> f64 {
    let size = Plane::from_fn(|axis| video.plane().along(axis) / BLOCKS);
    let deviation = |(_, row, column)| {
        let [x, y] = tilt_within(video, Rect { at: Position::new(row * size.h, column * size.w), size });
        (x - whole[0] / BLOCKS as f64).hypot(y - whole[1] / BLOCKS as f64)
    };
    // The whole is `BLOCKS` times as wide as a block, and has as many times less scatter in its slope. Normal errors of
    // size 1 along both axes have this quartile.
    quantile(places(1, Plane::new(BLOCKS, BLOCKS)).map(deviation).collect(), 0.25) / 0.76
}

impl Holography {
    /// The step of the mask that is fitted.
    fn mask_step(&self) -> usize {
        self.path.last_mask().expect("only a mask is moved")
    }

    pub(super) fn with_mask_moved(&self, by: [f64; 2]) -> Self {
        let step = self.mask_step();
        let mut moved = self.clone();
        moved.path.steps[step].offset = [0, 1].map(|axis| self.path.steps[step].offset[axis] + by[axis]);
        moved.path.restate(step);
        moved
    }

    /// The radians across a part of the ramp that moves the speckle as much as moving the mask does.
    fn ramp_of(&self, [x, y]: [f64; 2], part: &Piece) -> f64 {
        let Plane { h, w } = part.window.size;
        let lag = self.path.lag_from(self.mask_step(), part.measurements.start);
        2.0 * PI * PI * (x * w as f64).hypot(y * h as f64) / lag.abs()
    }

    /// Whether short solves of a wide part also prefer the mask moved by so much. The cost alone would move it
    /// for any sample that is thicker on one side, so the move also has to take most of the slope out of its plateaus.
    pub(super) fn fits_better_moved(&self, by: [f64; 2], host: &Backend) -> Result<bool> {
        let part = &self.busiest(WIDE, FEW, FEW, host)?;
        let moved = self.with_mask_moved(by);
        let slope = |model: &Self| -> Result<f64> {
            let [x, y] = tilt_of(&model.sketch(part, FEW_ITERATIONS, host)?);
            Ok(x.hypot(y))
        };
        let before = slope(self)?;
        if before < LEVEL.min(LEVEL_SHARE * self.ramp_of(by, part)) {
            return Ok(false);
        }
        Ok(slope(&moved)? < 0.5 * before && moved.score(part, host)? < self.score(part, host)?)
    }

    /// The further move of the mask that levels the sample, as far as its tilt is surer than the fit.
    pub(super) fn levelling_move(&self, host: &Backend) -> Result<[f64; 2]> {
        let part = &self.busiest(LEVELLED, FEW, FEW, host)?;
        let sketch = |by: f64| self.with_mask_moved([by; 2]).sketch(part, ITERATIONS, host);
        let (here, nudged) = host.install(|| rayon::join(|| sketch(0.0), || sketch(NUDGE)));
        let (here, nudged) = match here.and_then(|here| Ok((here, nudged?))) {
            // The fit's own place serves then.
            Err(error) if error.kind() == ErrorKind::Diverged => return Ok([0.0; 2]),
            sketches => sketches?,
        };
        let [before, after] = [&here, &nudged].map(tilt_of);
        let doubt = error_of_the_tilt(&here, before) / FIT_ERROR;
        Ok([0, 1].map(|axis| {
            let slope = (before[axis] - after[axis]) / NUDGE;
            (before[axis] * slope / (slope * slope + doubt * doubt).max(1e-12)).clamp(-NUDGE, NUDGE)
        }))
    }
}
