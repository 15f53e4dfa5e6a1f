//! The forward model and its adjoint by themselves: for simulating, for normalising, and for users' own solvers.

use super::{Holography, Piece};
use crate::array::{Array, Rect, narrow};
use crate::engine::{Backend, Fill, Op, Program, RoutineId, Shape, Step};
use crate::error::Result;
use crate::solve::read;

impl Holography {
    /// The frames that `frames` sample frames would give. Measurement `k` of the piece sees frame `owners[k]`.
    pub fn intensities_of(&self, piece: &Piece, owners: &[usize], sample: Fill, backend: &Backend) -> Result<Array> {
        let mut program = Program::default();
        let light = self.path.record(&mut program, piece, self.response.as_ref())?;
        let sample = program.filled(Shape::complex(owners[owners.len() - 1] + 1, light.plane), sample);
        let frames = program.zeros(Shape::real(owners.len(), piece.window.size));
        let steps = [
            vec![Step::load(sample.by(owners))],
            light.forward.clone(),
            light.detect(),
            vec![Step::store(frames.each())],
        ];
        program.routine(vec![Op::sweep(owners.len(), light.plane, steps.concat())]);
        let mut executor = backend.load(program)?;
        executor.run(RoutineId(0), &[])?;
        let window = Rect::whole(piece.window.size);
        match backend {
            Backend::Reference => read(&mut *executor, frames, owners.len(), window, |value| value.re),
            _ => read(&mut *executor, frames, owners.len(), window, |value| narrow(value).re),
        }
    }

    /// The frames that a sample on the whole of its plane would give.
    pub fn intensities(&self, sample: Fill, backend: &Backend) -> Result<Array> {
        self.intensities_of(&self.whole(), &self.owners, sample, backend)
    }
}
