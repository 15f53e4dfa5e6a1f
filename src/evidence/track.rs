//! Follows numbers of the bench through a recording.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use crate::base::Result;

/// The most moments that are looked at, and the longest stretch that is taken to be straight without a look.
const MOST_LOOKS: usize = 24;
const LONGEST: usize = 32;

/// Numbers at some measurements. They change evenly between those, and stay as they are beyond.
#[derive(Clone)]
pub struct Track(pub BTreeMap<usize, Vec<f64>>);

impl Track {
    /// Goes from the numbers that hold at measurement `known` to both ends of a stretch. `better` is given a measurement
    /// and what the track has for it so far, and returns other numbers only where those win. The stretches beside such a
    /// measurement are then halved.
    pub fn follow(
        Range { start, end }: Range<usize>,
        (known, numbers): (usize, Vec<f64>),
        mut better: impl FnMut(usize, &[f64]) -> Result<Option<Vec<f64>>>,
    ) -> Result<Self> {
        let mut track = Self(BTreeMap::from([(known, numbers)]));
        let mut waiting = VecDeque::from([start, end - 1]);
        while let Some(k) = waiting.pop_front().filter(|_| track.0.len() <= MOST_LOOKS) {
            if track.0.contains_key(&k) {
                continue;
            }
            let expected = track.at(k);
            let found = better(k, &expected)?;
            let is_end = k == start || k == end - 1;
            for (&other, _) in track.0.range(..k).next_back().into_iter().chain(track.0.range(k..).next()) {
                if found.is_some() || (is_end && other.abs_diff(k) > LONGEST) {
                    waiting.push_back(other.midpoint(k));
                }
            }
            track.0.insert(k, found.unwrap_or(expected));
        }
        Ok(track)
    }

    pub fn at(&self, k: usize) -> Vec<f64> {
        match (self.0.range(..=k).next_back(), self.0.range(k..).next()) {
            (Some((from, first)), Some((to, second))) if from < to => {
                let share = (k - from) as f64 / (to - from) as f64;
                first.iter().zip(second).map(|(first, second)| first + share * (second - first)).collect()
            }
            (before, after) => before.or(after).expect("a track is never empty").1.clone(),
        }
    }

    /// How far its numbers lie apart at most.
    pub fn span(&self) -> f64 {
        let apart = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        self.0.values().flat_map(|a| self.0.values().map(|b| apart(a, b))).fold(0.0, f64::max)
    }
}

#[test]
fn a_creep_and_a_jump_are_followed_and_a_steady_bench_takes_four_looks() {
    let follow = |truth: &dyn Fn(usize) -> f64| {
        let mut looks = 0;
        let better = |k: usize, expected: &[f64]| {
            looks += 1;
            Ok(((truth(k) - expected[0]).abs() > 0.05).then(|| vec![truth(k)]))
        };
        let track = Track::follow(0..100, (50, vec![truth(50)]), better).unwrap();
        ((0..100).map(|k| (track.at(k)[0] - truth(k)).abs()).fold(0.0, f64::max), looks)
    };
    assert_eq!(follow(&|_| 1.0), (0.0, 4));
    assert!(follow(&|k| (k as f64 / 70.0).powi(2)).0 < 0.07);
    assert!(follow(&|k| f64::from(k > 80)).0 < 0.05);
}
