//! Records a path as steps of a sweep: `A_k` and its adjoint.

use std::sync::Arc;

use super::Piece;
use crate::array::Array;
use crate::engine::{Kind, Plane, Program, Shape, Step, View, unique};
use crate::error::Result;
use crate::models::path::{Element, Path};
use crate::models::place::{moved, moved_back};
use crate::optics::transfer_functions;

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
    /// A `dry` recording reads no mask.
    pub fn record(&self, program: &mut Program, piece: &Piece, response: Option<&Array>, dry: bool) -> Result<Light> {
        let up = self.upsample;
        let measurements = piece.measurements.clone();
        let mut forward = Vec::new();
        let mut adjoint = Vec::new();
        for (index, step) in self.steps.iter().enumerate() {
            let plane_at = |index: usize| piece.window.size.grown(self.margin_from(index)).times(up);
            let plane = plane_at(index);
            let at = step.margin.times(up);
            let (there, back): (Vec<Step>, Vec<Step>) = match &step.element {
                Element::Shift(shifts) => {
                    let centre = if self.centred_step() == Some(index) { piece.centre } else { [0; 2] };
                    let own = |shift: &[f64; 2], sign: f64| {
                        [0, 1].map(|axis| sign * (shift[axis] - centre[axis] as f64) * up as f64)
                    };
                    let by = |sign: f64| shifts[measurements.clone()].iter().map(|shift| own(shift, sign)).collect();
                    (vec![Step::Shift(by(1.0))], vec![Step::Shift(by(-1.0))])
                }
                Element::Mask(mask) => {
                    let corner =
                        moved_back(moved([0, 0], piece.window.at.times(up)), self.margin_from(index).times(up));
                    let frames = self.selection.frames_of(&mask.stack, measurements.clone())?;
                    let shape = Shape {
                        frames: frames.len(),
                        plane,
                        kind: if mask.stack.complex { Kind::Complex } else { Kind::Real },
                    };
                    let table = if dry {
                        program.zeros(shape)
                    } else {
                        program.filled(shape, mask.fill(frames, corner, plane, 0.0)?.1)
                    };
                    let table = program.each_or_only(table);
                    (vec![Step::multiply(table.clone(), false)], vec![Step::multiply(table, true)])
                }
                Element::Propagate(distances) => {
                    let spaces: Vec<_> =
                        measurements.clone().map(|k| self.bench.free_space(k, distances[k], up)).collect();
                    let distinct = unique(spaces.iter().copied());
                    let frames: Vec<usize> =
                        spaces.iter().filter_map(|space| distinct.iter().position(|known| known == space)).collect();
                    let table = program
                        .filled(Shape::complex(distinct.len(), plane), transfer_functions(distinct, plane))
                        .by(&frames);
                    (Step::convolve(table.clone(), false).into(), Step::convolve(table, true).into())
                }
            };
            forward.extend(there.into_iter().chain([Step::Crop { to: plane_at(index + 1), at }]));
            adjoint.splice(0..0, [Step::Pad { to: plane, at }].into_iter().chain(back));
        }
        let sensor = piece.window.size.times(up);
        let response = response.filter(|_| up > 1).cloned().map(|cell| {
            let tiled = move |_, y: usize, row: &mut [_]| {
                row.iter_mut().enumerate().for_each(|(x, to)| *to = cell.get(y % up * up + x % up))
            };
            program.filled(Shape::real(1, sensor), Arc::new(tiled)).frame(0)
        });
        Ok(Light { plane: self.sample_plane(piece.window.size), sensor, upsample: up, forward, adjoint, response })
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
