//! What the host does to the image after a search: it averages the best starts, and brings the object to the middle.

use num_complex::Complex32;

use super::consensus::Consensus;
use super::pattern::Measured;
use crate::base::{Array, Plane, Result, narrow};
use crate::engine::ArrayId;
use crate::imaging::fourier::Picture;
use crate::solve::Turn;

/// The note that holds [`Consensus::agreement`], of the stage in which it was least.
pub const AGREEMENT: &str = "agreement";
/// The note that holds how many starts fit the pattern as well as the best, with that one.
pub const CONVERGED: &str = "converged starts";

/// A start whose square misfit is more than this many times the least has not converged.
const AS_GOOD: f64 = 1.7;

pub struct Finish {
    pub measured: Measured,
    /// Every start's image, the one that is kept, and its support if that was looked for.
    pub starts: ArrayId,
    pub x: ArrayId,
    pub found: Option<ArrayId>,
    pub average: usize,
    pub recentre: bool,
}

impl Finish {
    fn read(&self, turn: &mut Turn, array: ArrayId, frame: usize) -> Result<Picture> {
        Ok(Picture {
            plane: self.measured.pixels.plane,
            values: turn.executor.read(array, frame)?.into_iter().map(narrow).collect(),
        })
    }

    /// `x` holds the first of the `ranked` starts.
    pub fn run(&self, turn: &mut Turn, ranked: &[(usize, f64)]) -> Result<()> {
        let write = |turn: &mut Turn, array, picture: Picture| {
            turn.executor.write(array, &Array::stack(picture.plane, picture.values).fill())
        };
        if self.average > 1 {
            let converged = ranked[..self.average].partition_point(|(_, misfit)| *misfit <= AS_GOOD * ranked[0].1);
            // A wrong image may fit best by far, so the next best start is compared with it in any case.
            let images = ranked[..converged.max(2)].iter().map(|&(start, _)| self.read(turn, self.starts, start));
            let consensus = Consensus::of(images.collect::<Result<_>>()?, &self.measured);
            if converged > 1 {
                // Aligning leaves a trace everywhere, but the image is to be 0 where the best start's constraints have it so.
                let within = |mean, best| if best == Complex32::ZERO { best } else { mean };
                let mean = consensus.mean.zip(&self.read(turn, self.x, 0)?, within);
                write(turn, self.x, mean)?;
            }
            // A later stage's starts all come from one image, so they cannot clear an earlier stage's doubt.
            if turn.notes.get(AGREEMENT).is_none_or(|earlier| earlier.first() > consensus.agreement.first()) {
                turn.notes.insert(AGREEMENT.into(), consensus.agreement);
                turn.notes.insert(CONVERGED.into(), vec![converged as f64]);
            }
        }
        if self.recentre {
            let Plane { h, w } = self.measured.pixels.plane;
            let [x, y] = self.read(turn, self.x, 0)?.map(Complex32::norm).circular_centroid();
            let by = [(w / 2) as f64 - x, (h / 2) as f64 - y].map(|by| by.round() as isize);
            for array in [self.x].into_iter().chain(self.found) {
                let moved = self.read(turn, array, 0)?.rolled(by);
                write(turn, array, moved)?;
            }
        }
        Ok(())
    }
}
