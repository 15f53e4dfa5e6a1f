//! The forward model and its adjoint by themselves: for simulating, for normalising, and for users' own solvers.

use super::{Holography, Piece};
use crate::Complex32;
use crate::array::{Array, Rect, narrow};
use crate::engine::{Backend, Fill, Op, Point, Program, RoutineId, Scalar, Shape, Step};
use crate::error::{Result, refuse};
use crate::grid::Grid;
use crate::models::path::Element;
use crate::solve::read;

impl Holography {
    /// The frames that `frames` sample frames would give. Measurement `k` of the piece sees frame `owners[k]`.
    pub fn intensities_of(&self, piece: &Piece, owners: &[usize], sample: Fill, backend: &Backend) -> Result<Array> {
        let mut program = Program::default();
        let light = self.path.record(&mut program, piece, self.response.as_ref(), false)?;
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

    /// The amplitudes that its neighbours predict for measurement `k` of a still sample, and its own. The path's first
    /// step is given these shifts.
    pub fn left_out(&mut self, k: usize, shifts: &[[f64; 2]], host: &Backend) -> Result<[Grid<Complex32>; 2]> {
        self.path.steps[0].element = Element::Shift(shifts.to_vec());
        let piece = Piece { measurements: k.saturating_sub(5)..self.frames.count().min(k + 6), ..self.whole() };
        let data = self.data(&piece, host, &Default::default())?;
        let own = k - piece.measurements.start;
        let weights = (0..data.count())
            .flat_map(|frame| data.frame(frame).map(move |(_, weight)| if frame == own { 0.0 } else { weight }));
        let others = data.clone().with_weights(Array::stack(data.plane(), weights.collect()));
        let sample = self.solve_briefly(&piece, others, host)?.object.fill();
        let predicted = self.intensities_of(&Piece { measurements: k..k + 1, ..piece }, &[0], sample, host)?;
        let measured = data
            .frame(own)
            .zip(predicted.values())
            .map(|((value, weight), model)| if weight > 0.0 { value } else { model.re });
        let measured = Array::stack(data.plane(), measured.collect());
        Ok([predicted, measured].map(|frame| Grid::of(&frame, 0).map(|value| value.re.max(0.0).sqrt().into())))
    }

    /// Of the sample with its margin, and of the field at the sensor.
    pub fn operator_shapes(&self) -> [Shape; 2] {
        let sensor = self.frames.sensor();
        [
            Shape::complex(self.sample_frames(), self.path.sample_plane(sensor)),
            Shape::complex(self.owners.len(), sensor.times(self.path.upsample)),
        ]
    }

    /// `A_k x` for every measurement; or with `adjoint`, for each sample frame the sum of `A_kᴴ y_k` over those that see it.
    pub fn apply(&self, input: &Array, adjoint: bool, backend: &Backend) -> Result<Array> {
        let mut program = Program::default();
        let light = self.path.record(&mut program, &self.whole(), None, false)?;
        let shapes = self.operator_shapes();
        let (from, to) = (shapes[usize::from(adjoint)], shapes[usize::from(!adjoint)]);
        if (input.frames(), input.plane()) != (from.frames, from.plane) {
            refuse!(
                "the array has shape {:?}, but this takes [{}, {}, {}]",
                input.shape(),
                from.frames,
                from.plane.h,
                from.plane.w
            );
        }
        let source = program.filled(from, input.clone().fill());
        let result = program.zeros(to);
        let sum = Point::Store {
            to: result.by(&self.owners),
            base: Some(result.by(&self.owners)),
            scale: Scalar::Const(1.0),
        };
        let steps = match adjoint {
            true => [vec![Step::load(source.each())], light.adjoint, vec![Step::Point(sum)]],
            false => [vec![Step::load(source.by(&self.owners))], light.forward, vec![Step::store(result.each())]],
        };
        let routine = program.routine(vec![Op::sweep(self.owners.len(), from.plane, steps.concat())]);
        let mut executor = backend.load(program)?;
        executor.run(routine, &[])?;
        read(&mut *executor, result, to.frames, Rect::whole(to.plane), narrow)
    }
}
