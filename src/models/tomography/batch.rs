//! Which views an iteration takes: one from each of a few equal runs of them, so that every batch spans all angles.

use std::ops::Range;

use super::keys::Order;
use crate::base::Random;

#[derive(Clone, Copy)]
pub struct Batch {
    pub views: usize,
    pub size: usize,
    pub order: Order,
    pub seed: u64,
}

impl Batch {
    fn runs(self) -> impl Iterator<Item = Range<usize>> {
        let start = move |run: usize| run * self.views / self.size;
        (0..self.size).map(move |run| start(run)..start(run + 1))
    }

    /// The views of iteration `i`, counted from 1.
    pub fn at(self, i: usize) -> Vec<usize> {
        match self.order {
            Order::Random => {
                let mut random = Random::new(self.seed, i as u64);
                self.runs().map(|run| run.start + (random.unit() * run.len() as f64) as usize).collect()
            }
            Order::Shuffled => {
                let pick = |run: Range<usize>| {
                    let round = (i - 1) / run.len();
                    let order = Random::new(self.seed, (round * self.views + run.start) as u64).order(run.len());
                    run.start + order[(i - 1) % run.len()]
                };
                self.runs().map(pick).collect()
            }
        }
    }

    /// The view in the middle of each run.
    pub fn middles(self) -> Vec<usize> {
        self.runs().map(|run| run.start + run.len() / 2).collect()
    }
}

#[test]
fn each_shuffled_round_takes_every_view_once_in_a_new_order() {
    let batch = Batch { views: 33, size: 3, order: Order::Shuffled, seed: 3 };
    let rounds = [1..=11, 12..=22].map(|round| round.flat_map(|i| batch.at(i)).collect::<Vec<_>>());
    assert_ne!(rounds[0], rounds[1]);
    for mut seen in rounds {
        seen.sort_unstable();
        assert_eq!(seen, (0..33).collect::<Vec<_>>());
    }
}
