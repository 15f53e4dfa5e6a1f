//! Finds the illumination level, the intensity that a clear sample gives, in frames that show some background.

use super::Loaded;
use crate::base::Array;
use crate::imaging::statistics::{mode_near, quantile};

/// Sums of weighted intensities.
#[derive(Clone, Copy, Default)]
struct Light {
    measured: f64,
    predicted: f64,
}

/// The ratio of measured to predicted intensity where the sample is clear.
///
/// Blocks of pixels that see a clear sample share one ratio, near the top, while the others scatter below it. So this
/// climbs from the upper quartile to the nearest peak of the ratios' density.
#[derive(Default)]
pub struct Level {
    /// Logarithms.
    ratios: Vec<f64>,
    whole: Light,
}

impl Level {
    /// `clear` is the prediction, unless that is 1 everywhere.
    pub fn add(&mut self, data: &Loaded, frame: usize, clear: Option<&Array>) {
        let plane = data.plane();
        let side = (plane.area().isqrt() / 16).max(8);
        let mut blocks = vec![Light::default(); plane.h.div_ceil(side) * plane.w.div_ceil(side)];
        for y in 0..plane.h {
            let predicted = clear.map_or_else(|| vec![1.0; plane.w], |clear| clear.real_row(frame, y));
            let mut pixels = data.row(frame, y).zip(predicted);
            let across = plane.w.div_ceil(side);
            for block in &mut blocks[y / side * across..][..across] {
                for ((intensity, weight), predicted) in pixels.by_ref().take(side) {
                    block.measured += weight * intensity;
                    block.predicted += weight * predicted;
                }
            }
        }
        for block in &blocks {
            self.whole.measured += block.measured.abs();
            self.whole.predicted += block.predicted;
        }
        // Where a mask lets little through, the ratio is mostly noise.
        let enough = 0.25 * blocks.iter().map(|block| block.predicted).sum::<f64>() / blocks.len() as f64;
        self.ratios.extend(
            blocks
                .iter()
                .filter(|block| block.measured > 0.0 && block.predicted > enough)
                .map(|block| (block.measured / block.predicted).ln()),
        );
    }

    pub fn value(&self) -> f64 {
        /// The density's resolution, as a share of the ratio.
        const BANDWIDTH: f64 = 0.03;
        if self.ratios.is_empty() {
            return Some(self.whole.measured / self.whole.predicted).filter(|level| level.is_normal()).unwrap_or(1.0);
        }
        mode_near(&self.ratios, quantile(self.ratios.clone(), 0.75), BANDWIDTH).exp()
    }
}
