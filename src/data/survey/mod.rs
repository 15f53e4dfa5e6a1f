//! What a few frames tell about the camera and the light, before any solve.
//!
//! Each estimate is kept only where it stands clearly above the scatter that the sample causes. `benches/flawless.py`
//! checks that none spoils a flawless recording.

mod beam;
mod exposure;
mod pattern;
mod pixels;
mod still;

pub use self::beam::{beam_of, block_samples, change_of_the_beam};
pub use self::exposure::exposures;
pub use self::pattern::pattern_of;
pub use self::pixels::bad_pixels;
pub use self::still::{is_dirty_beam, still_part};
use rayon::prelude::*;

use super::{DARK, Frames, Loaded};
use crate::base::{Array, Axis, Plane, Position, Rect, Result, Warnings};
use crate::imaging::Grid;

/// The frames that stand for a recording.
pub const SHOTS: usize = 7;
/// The most pixels of all shots together.
const PIXELS: usize = 32 << 20;

/// The frame that a clear sample gives in a window of one measurement; none if that is 1 everywhere.
pub type Clear<'a> = &'a (dyn Fn(usize, Rect) -> Result<Option<Array>> + Sync);

/// One measurement, scaled to a clear sample's mean.
pub struct Shot {
    /// NaN where a pixel is ignored.
    light: Grid<f32>,
    clear: Option<Grid<f32>>,
    /// What it was divided by.
    scale: f64,
}

/// About `count` blocks along the shorter side of a plane, none smaller than `least`.
fn blocks(plane: Plane, count: usize, least: usize) -> Vec<Rect> {
    let side = (plane.h.min(plane.w) / count).max(least);
    let size = Plane::from_fn(|axis| side.min(plane.along(axis)));
    let starts = |axis: Axis| {
        let number = plane.along(axis) / size.along(axis);
        let room = plane.along(axis) - size.along(axis);
        (0..number).map(move |index| index * room / (number - 1).max(1))
    };
    starts(Axis::Y).flat_map(|y| starts(Axis::X).map(move |x| Rect { at: Position::new(y, x), size })).collect()
}

fn pixels_of(block: Rect) -> impl Iterator<Item = (usize, usize)> {
    (block.at.y..block.at.y + block.size.h)
        .flat_map(move |y| (block.at.x..block.at.x + block.size.w).map(move |x| (y, x)))
}

impl Shot {
    fn new(data: &Loaded, clear: Option<Array>) -> Self {
        let plane = data.plane();
        let light = data.map(0..1, |value, weight| if weight > 0.0 { value } else { f64::NAN });
        let clear = clear.map(|clear| Grid { plane, values: clear.to_real() });
        let mut measured = 0.0;
        let mut expected = 0.0;
        for (index, value) in light.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            measured += value.abs();
            expected += clear.as_ref().map_or(1.0, |clear| f64::from(clear.values[index]));
        }
        let scale = measured / expected;
        Self { light: Grid { plane, values: light.iter().map(|value| (value / scale) as f32).collect() }, clear, scale }
    }

    /// At most `count` measurements with light, spread over the recording. Frames that are divided by a background
    /// are 1 for a clear sample, whatever the path.
    pub fn sample(frames: &Frames, count: usize, window: Rect, clear: Clear) -> Result<Vec<Self>> {
        let count = count.min((PIXELS / window.size.area()).max(1));
        let all: Vec<usize> = (0..frames.count()).collect();
        let lit = frames.lit_sample(&all, count, window, DARK, &Warnings::default())?;
        // The first makes the clear frame, which mostly serves all.
        let shot = |(k, data): &(usize, Loaded)| {
            Ok(Self::new(data, if frames.has_background() { None } else { clear(*k, window)? }))
        };
        let (first, rest) = lit.split_at(lit.len().min(1));
        let first: Vec<Result<Self>> = first.iter().map(shot).collect();
        first.into_par_iter().chain(rest.par_iter().map(shot)).collect()
    }

    /// Measurement `k`.
    pub fn at(frames: &Frames, k: usize, window: Rect, clear: Clear) -> Result<Self> {
        let data = frames.load(k..k + 1, window, &Warnings::default())?;
        Ok(Self::new(&data, if frames.has_background() { None } else { clear(k, window)? }))
    }

    fn plane(&self) -> Plane {
        self.light.plane
    }

    fn clear_at(&self, y: usize, x: usize) -> f32 {
        self.clear.as_ref().map_or(1.0, |clear| clear.at(y, x))
    }

    /// The logarithm of a block's light over a clear sample's; NaN if it has none.
    fn brightness(&self, block: Rect) -> f64 {
        let mut measured = 0.0;
        let mut predicted = 0.0;
        pixels_of(block).filter(|&(y, x)| !self.light.at(y, x).is_nan()).for_each(|(y, x)| {
            measured += f64::from(self.light.at(y, x));
            predicted += f64::from(self.clear_at(y, x));
        });
        // Where a mask lets little through, the ratio is mostly noise.
        let is_lit = measured > 0.0 && predicted > 0.02 * block.size.area() as f64;
        if is_lit { (measured / predicted).ln() } else { f64::NAN }
    }

    /// Whether a tenth of the frame looks as a clear sample would, but for noise.
    pub fn shows_background(&self) -> bool {
        let cells = |block: Rect| {
            let within = blocks(block.size, 4, 3).into_iter().map(|cell| self.brightness(block.within(cell)));
            within.filter(|value| value.is_finite()).collect::<Vec<f64>>()
        };
        let is_flat = |cells: Vec<f64>| {
            let mean = cells.iter().sum::<f64>() / cells.len() as f64;
            cells.iter().map(|cell| (cell - mean).powi(2)).sum::<f64>() < 0.06f64.powi(2) * cells.len() as f64
        };
        let all = blocks(self.plane(), 12, 16);
        10 * all.iter().filter(|&&block| is_flat(cells(block))).count() >= all.len()
    }
}
