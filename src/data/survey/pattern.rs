//! A gain that repeats every second pixel: odd and even columns of a cheap camera, or a Bayer mosaic.

use super::{Shot, blocks, pixels_of};
use crate::base::Rect;
use crate::data::Selection;
use crate::data::camera::{PatternKeys, pattern_signs};
use crate::imaging::profile::{Profile, Sample, place_in, terms_of_degree};
use crate::imaging::statistics::quantile;

/// In the logarithm of the gain.
const NEGLIGIBLE: f64 = 0.002;

/// The three modes in one block. The window keeps the picture's own slopes out of them.
fn modes_in(block: Rect, shots: &[Shot], selection: &Selection) -> [f64; 3] {
    let window =
        |index: usize, length: usize| (std::f64::consts::PI * (index as f64 + 0.5) / length as f64).sin().powi(2);
    let [down, across] =
        [block.size.h, block.size.w].map(|length| (0..length).map(|index| window(index, length)).collect::<Vec<_>>());
    let mut measured = [0.0; 4];
    let mut predicted = [0.0; 4];
    for shot in shots {
        for (y, x) in pixels_of(block).filter(|&(y, x)| !shot.light.at(y, x).is_nan()) {
            let weight = down[y - block.at.y] * across[x - block.at.x];
            let index = (selection.roi.at.y + y) % 2 * 2 + (selection.roi.at.x + x) % 2;
            measured[index] += weight * f64::from(shot.light.at(y, x));
            predicted[index] += weight * f64::from(shot.clear_at(y, x));
        }
    }
    let term = |index: usize, mode: usize| {
        pattern_signs(index / 2, index % 2)[mode] * (measured[index] / predicted[index]).ln()
    };
    [0, 1, 2].map(|mode| (0..4).map(|index| term(index, mode)).sum::<f64>() / 4.0)
}

/// The simplest profile that no other beats by more than chance would, or none.
fn profile_of(samples: &[Sample]) -> Option<Profile> {
    let count = samples.len() as f64;
    let mut best = Profile::default();
    for degree in [0, 2, 4, 6].into_iter().filter(|&degree| samples.len() >= 8 * terms_of_degree(degree)) {
        let profile = Profile::through(samples, degree);
        let scatter = quantile(profile.residuals(samples).iter().map(|off| off.abs()).collect(), 0.85) / 1.44;
        let change = (samples.iter().map(|sample| (profile.at(sample.at) - best.at(sample.at)).powi(2)).sum::<f64>()
            / count)
            .sqrt();
        let chance = scatter * ((profile.0.len() - best.0.len()) as f64 / count).sqrt();
        // A camera's pattern is everywhere, and so stands above the scatter block by block. A sample's finest fringes do not.
        let least = scatter.max(6.0 * chance);
        if change > least.max(NEGLIGIBLE) && profile.0.iter().all(|term| term.abs() < 10.0) {
            best = profile;
        }
    }
    (!best.0.is_empty()).then(|| best.rounded())
}

/// `shots` cover the region of interest.
pub fn pattern_of(shots: &[Shot], selection: &Selection) -> Option<PatternKeys> {
    let mut samples: [Vec<Sample>; 3] = Default::default();
    for block in blocks(selection.roi.size, 24, 12).into_iter().filter(|block| block.size.h.min(block.size.w) >= 12) {
        let Rect { at, size } = selection.roi.within(block);
        let at = place_in(selection.stack.plane(), (at.y + size.h / 2) as f64, (at.x + size.w / 2) as f64);
        for (samples, value) in samples.iter_mut().zip(modes_in(block, shots, selection)) {
            samples.extend(value.is_finite().then_some(Sample { at, value }));
        }
    }
    let [columns, rows, diagonals] = samples.map(|samples| profile_of(&samples));
    (columns.is_some() || rows.is_some() || diagonals.is_some()).then_some(PatternKeys { columns, rows, diagonals })
}
