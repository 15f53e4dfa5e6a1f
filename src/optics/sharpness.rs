//! How sharp a hologram is at each distance.
//!
//! The measure is the contrast of the edges: the standard deviation of the gradient's length over its mean (after Zhang,
//! Wang, Wu, Tamamitsu and Ozcan 2017). Propagation keeps the gradient's energy and only spreads it, so few strong edges
//! mean focus.

use super::{Backward, Instrument};
use crate::base::{Array, Result, Shape};
use crate::engine::{Backend, Executor, Op, Program, RoutineId, SumId};

/// The contrast of three kinds of edge.
#[derive(Clone, Copy)]
pub struct Sharpness {
    /// Of the field's gradient, which peaks in focus for any sample.
    pub field: f64,
    /// Of the amplitude's, which peaks for a sample that absorbs, and dips for a clear one.
    pub amplitude: f64,
    /// Of the field's Laplacian, which only the finest detail moves.
    pub detail: f64,
}

pub struct Scanner {
    executor: Box<dyn Executor>,
    backward: Backward,
    pub measurement: usize,
    routine: RoutineId,
    /// Whether the finest detail counts in full, noise and all.
    pub keeps_all_detail: bool,
    /// For each measure, the sum of the edges and that of their squares.
    sums: [[SumId; 2]; 3],
    count: f64,
}

impl Scanner {
    /// `contrast` is the frames' amplitude over its local mean, less 1, in the colour of `measurement`.
    pub fn new(contrast: Array, instrument: &Instrument, measurement: usize, backend: &Backend) -> Result<Self> {
        let mut program = Program::default();
        let seen = contrast.plane();
        let frames = contrast.frames();
        let backward = Backward::new(&mut program, Shape::real(frames, seen), contrast.fill(), instrument, measurement);
        let field = backward.field.each();
        let sums = [(); 3].map(|()| [program.sum("edges"), program.sum("squared edges")]);
        let measure = Op::map(Shape::complex(frames, seen), |k| {
            let step = |dy, dx| k.near(&field, dy, dx) - k.complex(&field);
            let amplitude = |dy, dx| (k.near(&field, dy, dx) + k.constant(1.0).to_complex()).norm();
            let squares = [
                step(0, 1).norm_sqr() + step(1, 0).norm_sqr(),
                (amplitude(0, 1) - amplitude(0, 0)).squared() + (amplitude(1, 0) - amplitude(0, 0)).squared(),
                (step(0, 1) + step(1, 0) + step(0, -1) + step(-1, 0)).norm_sqr(),
            ];
            for ([edges, squared], square) in sums.into_iter().zip(squares) {
                k.sum(edges, square.sqrt());
                k.sum(squared, square);
            }
        });
        let routine = program.routine(vec![backward.refocus.clone(), measure]);
        let mut executor = backend.load(program)?;
        executor.run(backward.prepare, &[])?;
        let count = (frames * seen.area()) as f64;
        Ok(Self { executor, backward, measurement, routine, keeps_all_detail: false, sums, count })
    }

    /// The pixels of all frames.
    pub fn pixels(&self) -> f64 {
        self.count
    }

    /// At a distance on the bench.
    pub fn at(&mut self, distance: f64) -> Result<Sharpness> {
        self.executor.run(self.routine, &self.backward.inputs(self.measurement, distance, self.keeps_all_detail))?;
        let totals = self.executor.sums()?;
        let contrast = |[edges, squared]: [SumId; 2]| {
            let ratio = self.count * totals[squared.0] / totals[edges.0].powi(2);
            if ratio.is_finite() { (ratio - 1.0).max(0.0).sqrt() } else { 0.0 }
        };
        let [field, amplitude, detail] = self.sums.map(contrast);
        Ok(Sharpness { field, amplitude, detail })
    }
}
