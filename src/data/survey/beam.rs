//! The beam's profile: the smooth function that the background's brightness follows.

use std::collections::BTreeSet;

use super::{Shot, blocks};
use crate::base::{Position, Rect};
use crate::data::Selection;
use crate::imaging::profile::{Profile, Sample, crowding, place_in, terms_of_degree};
use crate::imaging::statistics::median;

/// A profile has to reduce the background's scatter by this factor against one of lower degree.
const CLOSER: f64 = 2.0;
/// Differences in the logarithm of the intensity below this are not worth a profile.
const NEGLIGIBLE: f64 = 0.006;

fn samples_of(selection: &Selection, value: impl Fn(Rect) -> f64) -> Vec<Sample> {
    let sample = |block: Rect| {
        let Position { y, x } = selection.roi.within(block).at;
        let middle = |start: usize, length: usize| start as f64 + (length - 1) as f64 / 2.0;
        Sample {
            at: place_in(selection.stack.plane(), middle(y, block.size.h), middle(x, block.size.w)),
            value: value(block),
        }
    };
    blocks(selection.roi.size, 20, 8).into_iter().map(sample).filter(|sample| sample.value.is_finite()).collect()
}

/// The logarithm of the frames' light over a clear sample's, block by block.
pub fn block_samples(shots: &[Shot], selection: &Selection) -> Vec<Sample> {
    samples_of(selection, |block| shots.iter().map(|shot| shot.brightness(block)).sum::<f64>() / shots.len() as f64)
}

/// How much of a profile's slope the samples show between near neighbours: 1 for a beam, and 0 where the profile only
/// bridges the steps of a sample. It is the regression of least absolute error.
fn share_of_slope(profile: &Profile, samples: &[Sample]) -> f64 {
    let mut ratios = Vec::new();
    for [along, across] in [[0, 1], [1, 0]] {
        let mut sorted = samples.to_vec();
        sorted.sort_by(|a, b| a.at[across].total_cmp(&b.at[across]).then(a.at[along].total_cmp(&b.at[along])));
        for line in sorted.chunk_by(|a, b| a.at[across] == b.at[across]) {
            for (a, b) in line.iter().zip(line.iter().skip((line.len() / 12).max(1))) {
                let slope = profile.at(b.at) - profile.at(a.at);
                ratios.extend((slope != 0.0).then_some(((b.value - a.value) / slope, slope.abs())));
            }
        }
    }
    ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut rest = ratios.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    for (ratio, weight) in ratios {
        rest -= weight;
        if rest <= 0.0 {
            return ratio;
        }
    }
    0.0
}

/// A beam is darkest somewhere at the frame's edge. A dip within the frame is a sample that absorbs.
fn has_a_dip(profile: &Profile, samples: &[Sample]) -> bool {
    let lowest = samples.iter().min_by(|a, b| profile.at(a.at).total_cmp(&profile.at(b.at)));
    let is_within = |at: [f64; 2], axis: usize| {
        samples.iter().any(|other| other.at[axis] < at[axis] - 0.1)
            && samples.iter().any(|other| other.at[axis] > at[axis] + 0.1)
    };
    lowest.is_some_and(|lowest| is_within(lowest.at, 0) && is_within(lowest.at, 1))
}

/// The logarithm of each block's light in one shot over that in another, and the slope that most blocks follow. None
/// unless that brings them clearly closer to `expected` than they are.
pub fn change_of_the_beam([now, then]: [&Shot; 2], expected: &Profile, selection: &Selection) -> Option<Profile> {
    let changes =
        samples_of(selection, |block| now.brightness(block) - then.brightness(block) + (now.scale / then.scale).ln());
    let slope = Profile::through(&changes, 1);
    let off = expected.residuals(&changes);
    let level = median(off.clone());
    let before = crowding(&off.iter().map(|off| off - level).collect::<Vec<_>>());
    (CLOSER * crowding(&slope.residuals(&changes)).max(NEGLIGIBLE / 2.0) < before).then_some(slope)
}

/// From logarithms of the brightness. Its own mean over them is 0. None if even light explains them as well.
pub fn beam_of(samples: &[Sample]) -> Option<Profile> {
    // Several frames may give samples at the same places.
    let places: BTreeSet<[u64; 2]> = samples.iter().map(|sample| sample.at.map(f64::to_bits)).collect();
    let mut best: Option<(Profile, f64)> = None;
    for degree in [0, 2, 4].into_iter().filter(|&degree| places.len() >= 20 * terms_of_degree(degree)) {
        let profile = Profile::along_the_top(samples, degree);
        let width = crowding(&profile.residuals(samples)).max(NEGLIGIBLE);
        let is_beam = profile.0.iter().all(|term| term.abs() < 10.0)
            && !has_a_dip(&profile, samples)
            && (0.7..1.3).contains(&share_of_slope(&profile, samples));
        if (degree == 0 || is_beam) && best.as_ref().is_none_or(|(_, simpler)| CLOSER * width < *simpler) {
            best = Some((profile, width));
        }
    }
    let (mut profile, _) = best.filter(|(profile, _)| profile.0.len() > 1)?;
    profile.0[0] -= samples.iter().map(|sample| profile.at(sample.at)).sum::<f64>() / samples.len() as f64;
    Some(profile.rounded())
}
