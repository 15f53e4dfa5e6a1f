//! Records a path as steps of a sweep: `A_k` and its adjoint.

use std::ops::Range;

use super::{Path, StepKind, record_transfer};
use crate::base::{Array, Fill, Kind, Offset, Plane, Position, Rect, Result, Shape, fill_with};
use crate::engine::{Backend, Op, Program, Step, View, read_array, unique};

/// The measurements and the part of the sensor that are solved together.
#[derive(Clone, Debug)]
pub struct Piece {
    pub measurements: Range<usize>,
    pub window: Rect,
    /// The whole pixels taken out of its shifts, so that its plane need only cover its own.
    pub centre: Offset,
}

#[derive(Clone)]
pub struct Light {
    /// Where the sample lies.
    pub plane: Plane,
    /// The sensor, on the upsampled grid.
    pub sensor: Plane,
    pub upsample: usize,
    pub forward: Vec<Step>,
    pub adjoint: Vec<Step>,
    /// The weights within each pixel, over the whole sensor.
    pub response: Option<View>,
}

impl Path {
    /// Every measurement, on the whole region of interest.
    pub fn whole(&self) -> Piece {
        Piece {
            measurements: 0..self.selection.count(),
            window: Rect::whole(self.selection.roi.size),
            centre: Offset::ZERO,
        }
    }

    /// Step `index` and its adjoint, without the margin.
    fn record_step(&self, program: &mut Program, index: usize, piece: &Piece, dry: bool) -> Result<[Vec<Step>; 2]> {
        let up = self.upsample;
        let measurements = piece.measurements.clone();
        let plane = self.plane_at(index, piece.window.size);
        Ok(match &self.steps[index].kind {
            StepKind::Shift(shifts) => {
                let centre = if self.centred_step() == Some(index) { piece.centre } else { Offset::ZERO };
                [1.0, -1.0].map(|sign| {
                    let own =
                        |[x, y]: &[f64; 2]| [x - centre.x as f64, y - centre.y as f64].map(|by| sign * by * up as f64);
                    vec![Step::Shift(shifts[measurements.clone()].iter().map(own).collect())]
                })
            }
            StepKind::Mask(mask) => {
                let corner = Offset::outwards(self.margin_from(index).times(up)) + piece.window.at.times(up);
                let frames = self.selection.frames_of(&mask.stack, measurements)?;
                let kind = if mask.stack.complex { Kind::Complex } else { Kind::Real };
                let shape = Shape { frames: frames.len(), plane, kind };
                let table = match dry {
                    true => program.zeros("mask", shape),
                    false => program.filled("mask", shape, mask.fill(frames, corner, plane, 0.0)?),
                };
                [false, true].map(|conjugate| vec![Step::multiply(program.each_or_only(table), conjugate)])
            }
            StepKind::Propagate(distances) => {
                let spaces: Vec<_> = measurements.map(|k| self.instrument.free_space(k, distances[k], up)).collect();
                let distinct = unique(spaces.iter().copied());
                let frames: Vec<usize> =
                    spaces.iter().filter_map(|space| distinct.iter().position(|known| known == space)).collect();
                let table = record_transfer(program, distinct, plane).by(&frames);
                [false, true].map(|conjugate| Step::convolve(table.clone(), conjugate).into())
            }
        })
    }

    /// `response` has the weights within a pixel. A `dry` recording reads no mask.
    pub fn record(&self, program: &mut Program, piece: &Piece, response: Option<&Array>, dry: bool) -> Result<Light> {
        let up = self.upsample;
        let plane_at = |index: usize| self.plane_at(index, piece.window.size);
        let mut forward = Vec::new();
        let mut adjoint = Vec::new();
        for (index, step) in self.steps.iter().enumerate() {
            let [there, back] = self.record_step(program, index, piece, dry)?;
            let at = Position::inside(step.margin.times(up));
            forward = [forward, there, vec![Step::Crop { to: plane_at(index + 1), at }]].concat();
            adjoint = [vec![Step::Pad { to: plane_at(index), at }], back, adjoint].concat();
        }
        let sensor = piece.window.size.times(up);
        let response = response.cloned().map(|cell| {
            let tiled = fill_with(move |_, y, x| cell.get(y % up * up + x % up));
            program.filled("pixel response", Shape::real(1, sensor), tiled).frame(0)
        });
        Ok(Light { plane: plane_at(0), sensor, upsample: up, forward, adjoint, response })
    }

    /// The frames that a sample would give. Measurement `k` of the piece sees its frame `owners[k]`.
    pub fn intensities(
        &self,
        piece: &Piece,
        response: Option<&Array>,
        owners: &[usize],
        sample: Fill,
        backend: &Backend,
    ) -> Result<Array> {
        let mut program = Program::default();
        let light = self.record(&mut program, piece, response, false)?;
        let sample = program.filled("sample", Shape::complex(owners[owners.len() - 1] + 1, light.plane), sample);
        let shape = Shape::real(owners.len(), piece.window.size);
        let frames = program.zeros("intensities", shape);
        let steps = [
            vec![Step::load(sample.by(owners))],
            light.forward.clone(),
            light.detect(),
            vec![Step::store(frames.each())],
        ];
        let routine = program.routine(vec![Op::sweep(owners.len(), light.plane, steps.concat())]);
        let mut executor = backend.load(program)?;
        executor.run(routine, &[])?;
        read_array(&mut *executor, frames, shape, Rect::whole(shape.plane))
    }
}

impl Light {
    /// From the field at the sensor to each pixel's intensity, in the field's real part.
    pub fn detect(&self) -> Vec<Step> {
        let intensity = Step::kernel(|k| {
            let share = k.field().norm_sqr() * (self.upsample as f64).powi(-2);
            k.set_field(self.response.as_ref().map_or(share, |response| share * k.real(response)).to_complex());
        });
        vec![intensity, Step::Bin(self.upsample)]
    }
}
