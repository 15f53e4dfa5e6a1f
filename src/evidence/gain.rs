//! The comparison of two costs, block by block.

use super::tuning;
use crate::base::Plane;
use crate::imaging::statistics::quantile;

/// The blocks along each side of the field.
const BLOCKS: usize = 8;

/// What two candidates are compared by.
#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    /// The misfit of pixels that the solve has not seen: for what the frames can tell.
    HeldOut,
    /// The misfit and the prior together: for what only the prior can tell, such as the plane of focus.
    Cost,
}

/// A cost in each block of the field.
#[derive(Clone)]
pub struct Costs {
    plane: Plane,
    blocks: Vec<f64>,
}

/// By how much a candidate lowers a cost, as a share of it.
#[derive(Clone, Copy)]
pub struct Gain {
    pub share: f64,
    /// Its standard error.
    pub error: f64,
}

impl Costs {
    pub fn new(plane: Plane) -> Self {
        Self { plane, blocks: vec![0.0; BLOCKS * BLOCKS] }
    }

    /// What lies beyond the plane counts for the nearest block.
    pub fn add(&mut self, y: usize, x: usize, cost: f64) {
        let block = |at: usize, length: usize| (at * BLOCKS / length).min(BLOCKS - 1);
        self.blocks[block(y, self.plane.h) * BLOCKS + block(x, self.plane.w)] += cost;
    }

    pub fn total(&self) -> f64 {
        self.blocks.iter().sum()
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { blocks: self.blocks.iter().map(|cost| factor * cost).collect(), ..self }
    }

    /// The same as a share of what the sample costs, over the blocks in which there is only noise.
    pub fn gain_above_the_floor(&self, candidate: &Self) -> Gain {
        let floor = quantile(self.blocks.clone(), 0.1) * self.blocks.len() as f64;
        let (Gain { share, error }, factor) = (self.gain_of(candidate), self.total() / (self.total() - floor));
        Gain { share: factor * share, error: factor * error }
    }

    /// By chance, blocks lose as often and as much as they gain, so those that lose give the error. The scatter of all
    /// would count a gain against itself wherever the sample is sparse.
    pub fn gain_of(&self, candidate: &Self) -> Gain {
        let losses = self.blocks.iter().zip(&candidate.blocks).map(|(own, other)| (other - own).max(0.0).powi(2));
        Gain { share: 1.0 - candidate.total() / self.total(), error: (2.0 * losses.sum::<f64>()).sqrt() / self.total() }
    }
}

impl Gain {
    pub const NONE: Self = Self { share: 0.0, error: 0.0 };

    /// Whether it is beyond chance, and at least as large as the method's own bias could make it.
    pub fn wins(self, least: f64) -> bool {
        self.share > least.max(tuning::gain::STANDARD_ERRORS * self.error)
    }
}

#[test]
fn a_gain_in_one_block_wins_and_the_same_gain_among_losses_does_not() {
    let costs = |of_block: &dyn Fn(usize) -> f64| {
        let mut costs = Costs::new(Plane::new(BLOCKS, BLOCKS));
        (0..BLOCKS * BLOCKS).for_each(|block| costs.add(block / BLOCKS, block % BLOCKS, of_block(block)));
        costs
    };
    let standing = costs(&|block| if block == 0 { 5.0 } else { 1.0 });
    assert!(standing.gain_of(&costs(&|_| 1.0)).wins(0.05));
    assert!(!standing.gain_of(&costs(&|block| 0.5 + (block % 2) as f64)).wins(0.05));
    assert!(!standing.gain_of(&costs(&|_| f64::NAN)).wins(0.05));
}
