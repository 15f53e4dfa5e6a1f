//! Brings the frames to the scale on which a clear sample is 1.

use super::{Holography, Piece};
use crate::array::Array;
use crate::engine::{Backend, unique};
use crate::error::Result;
use crate::models::Warnings;
use crate::models::frames::Loaded;
use crate::models::place::constant;

impl Holography {
    /// A piece's frames, corrected and scaled.
    pub(super) fn data(&self, piece: &Piece, host: &Backend, warnings: &Warnings) -> Result<Loaded> {
        let mut data = self.frames.load(piece.measurements.clone(), piece.window, warnings)?;
        data.check_usable()?;
        if self.frames.has_background() {
            data.clear = self.clear(piece, host)?;
        } else if self.frames.normalize {
            let clear = self.clear(piece, host)?;
            // Each colour has its own source and its own sensitivity.
            let colours = &self.path.bench.wavelengths[piece.measurements.clone()];
            for colour in unique(colours) {
                let frames: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
                let scale = 1.0 / clear_level(&data, &frames, clear.as_ref());
                frames.into_iter().for_each(|frame| data.scales[frame] = scale);
            }
        }
        Ok(data)
    }

    /// The frames that a clear sample gives; none if they are 1 everywhere.
    fn clear(&self, piece: &Piece, host: &Backend) -> Result<Option<Array>> {
        let predict = || self.intensities_of(piece, &vec![0; piece.measurements.len()], constant(1.0), host);
        self.path.has_masks().then(predict).transpose()
    }
}

/// The ratio of measured to predicted intensity where the sample is clear.
///
/// Blocks of pixels that see a clear sample share one ratio, near the top, while the others scatter below it. So this
/// climbs from the upper quartile to the nearest peak of the ratios' density.
pub fn clear_level(data: &Loaded, frames: &[usize], clear: Option<&Array>) -> f64 {
    /// The density's resolution, as a share of the ratio.
    const BANDWIDTH: f64 = 0.03;
    let plane = data.plane();
    let side = (plane.area().isqrt() / 16).max(8);
    let (mut ratios, mut whole) = (Vec::new(), [0.0; 2]);
    for &frame in frames {
        let mut blocks = vec![[0.0; 2]; plane.h.div_ceil(side) * plane.w.div_ceil(side)];
        for y in 0..plane.h {
            let mut predicted = clear.map(|clear| clear.row(frame, y));
            for (x, (intensity, weight)) in data.row(frame, y).enumerate() {
                let block = &mut blocks[y / side * plane.w.div_ceil(side) + x / side];
                block[0] += weight * intensity;
                block[1] += weight * predicted.as_mut().and_then(Iterator::next).map_or(1.0, |value| value.re);
            }
        }
        whole = blocks.iter().fold(whole, |whole, block| [whole[0] + block[0].abs(), whole[1] + block[1]]);
        // Where a mask lets little through, the ratio is mostly noise.
        let enough = 0.25 * blocks.iter().map(|block| block[1]).sum::<f64>() / blocks.len() as f64;
        ratios.extend(
            blocks.iter().filter(|block| block[0] > 0.0 && block[1] > enough).map(|block| (block[0] / block[1]).ln()),
        );
    }
    ratios.sort_by(f64::total_cmp);
    let Some(&start) = ratios.get(ratios.len() * 3 / 4) else {
        return Some(whole[0] / whole[1]).filter(|level| level.is_normal()).unwrap_or(1.0);
    };
    let climb = |level: f64| {
        let weights = ratios.iter().map(|ratio| (ratio, (-0.5 * ((ratio - level) / BANDWIDTH).powi(2)).exp()));
        let (sum, total) =
            weights.fold((0.0, 0.0), |(sum, total), (ratio, weight)| (sum + ratio * weight, total + weight));
        sum / total
    };
    (0..20).fold(start, |level, _| climb(level)).exp()
}
