//! The background's constant phase: the mean of all pixels away from the sample.

use crate::imaging::Grid;
use crate::imaging::regions::neighbours;
use crate::imaging::statistics::spread;

/// The side of the blocks whose means show a faint sample.
const BLOCK: usize = 8;

/// The standard deviations from which a block holds some sample. Those round it are left out too, for its faint rim.
const SAMPLE: f64 = 4.0;

/// Of a picture in which a `share` lies within `tolerance` of 0. None where that is mostly narrow gaps.
pub fn mean(levelled: &Grid<f32>, tolerance: f64, share: f64) -> Option<f64> {
    let sums = levelled.map(|own| if own.is_nan() { 0.0 } else { own }).binned(BLOCK);
    let counts = levelled.map(|own| f32::from(!own.is_nan())).binned(BLOCK);
    let means = sums.zip(&counts, |sum, count| f64::from(sum / count.max(1.0))).values;
    let lit = || (0..means.len()).filter(|&at| counts.values[at] > 0.0);
    let limit = SAMPLE * spread(lit().map(|at| means[at]).filter(|mean| mean.abs() < tolerance));
    let clear = || lit().filter(|&at| neighbours(at, sums.plane).all(|near| means[near].abs() <= limit));
    let [sum, count] = [&sums, &counts].map(|own| clear().map(|at| f64::from(own.values[at])).sum::<f64>());
    (clear().count() as f64 > 0.5 * share * lit().count() as f64).then_some(sum / count)
}
