//! Records a path as steps of a sweep: `A_k` and its adjoint.

use std::ops::Range;

use super::{Path, StepKind, record_transfer};
use crate::base::{Array, Fill, Kind, Offset, Plane, Rect, Result, Shape, fill_with};
use crate::data::Placed;
use crate::engine::ArrayId;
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
    /// The sensor and any rim that its blur needs, on the upsampled grid.
    pub sensor: Plane,
    pub upsample: usize,
    pub forward: Vec<Step>,
    pub adjoint: Vec<Step>,
    /// The weights within each pixel, over the whole sensor.
    pub response: Option<View>,
    blur: Option<Blur>,
    /// Of an adjustable path: each step's, and then the blur's.
    pub tables: Vec<ArrayId>,
    /// Has [`Path::lens`].
    pub lens: Option<ArrayId>,
}

#[derive(Clone)]
struct Blur {
    table: View,
    /// The sensor, within its rim.
    sensor: Rect,
    plane: Plane,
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

    /// A shift step's `(x, y)` in each of a piece's measurements, on the upsampled grid.
    pub(super) fn shifts_of(&self, index: usize, shifts: &[[f64; 2]], piece: &Piece) -> Vec<[f64; 2]> {
        let centre = if self.centred_step() == Some(index) { piece.centre } else { Offset::ZERO };
        let own = |[x, y]: &[f64; 2]| [x - centre.x as f64, y - centre.y as f64].map(|by| by * self.upsample as f64);
        shifts[piece.measurements.clone()].iter().map(own).collect()
    }

    pub(super) fn mask_shape(&self, index: usize, mask: &Placed, piece: &Piece) -> Result<Shape> {
        let frames = match self.steps[index].offsets.len() {
            1 => self.selection.frames_of(&mask.stack, piece.measurements.clone())?.len(),
            _ => piece.measurements.len(),
        };
        let kind = if mask.stack.complex { Kind::Complex } else { Kind::Real };
        Ok(Shape { frames, plane: self.plane_at(index, piece.window.size), kind })
    }

    pub(super) fn mask_fill(&self, index: usize, mask: &Placed, piece: &Piece) -> Result<Fill> {
        let up = self.upsample;
        let corner = Offset::outwards(self.margin_from(index).times(up)) + piece.window.at.times(up);
        let frames = self.selection.frames_of(&mask.stack, piece.measurements.clone())?;
        let plane = self.plane_at(index, piece.window.size);
        let moves: Vec<[f64; 2]> = match self.steps[index].offsets[..] {
            [[0.0, 0.0]] => return mask.fill(frames, corner, plane, 0.0),
            [offset] => vec![offset; frames.len()],
            ref offsets => offsets[piece.measurements.clone()].to_vec(),
        };
        mask.moved_fill(
            frames,
            corner,
            plane,
            &moves.iter().map(|own| own.map(|by| by * up as f64)).collect::<Vec<_>>(),
        )
    }

    /// Step `index` and its adjoint as a product with a table, which is added to `tables`.
    fn record_table(
        &self,
        program: &mut Program,
        index: usize,
        piece: &Piece,
        tables: &mut Vec<ArrayId>,
    ) -> Result<[Vec<Step>; 2]> {
        let (shape, fill) = self.table(index, piece)?;
        tables.push(program.filled("adjustable step", shape, fill));
        let table = program.each_or_only(tables[index]);
        Ok([false, true].map(|conjugate| match self.steps[index].kind {
            StepKind::Mask(_) => vec![Step::multiply(table.clone(), conjugate)],
            _ if self.joins_the_next(index) => Vec::new(),
            _ => {
                let [there, product, back] = Step::convolve(table.clone(), conjugate);
                let joined = index.checked_sub(1).filter(|&before| self.joins_the_next(before));
                let shift = joined.map(|before| Step::multiply(program.each_or_only(tables[before]), conjugate));
                [there].into_iter().chain(shift).chain([product, back]).collect()
            }
        }))
    }

    /// Step `index` and its adjoint, without the margin.
    fn record_step(&self, program: &mut Program, index: usize, piece: &Piece, dry: bool) -> Result<[Vec<Step>; 2]> {
        let up = self.upsample;
        let measurements = piece.measurements.clone();
        let plane = self.plane_at(index, piece.window.size);
        Ok(match &self.steps[index].kind {
            StepKind::Shift(shifts) => [1.0, -1.0].map(|sign| {
                let signed = self.shifts_of(index, shifts, piece).into_iter().map(|shift| shift.map(|by| sign * by));
                vec![Step::Travel(signed.collect())]
            }),
            StepKind::Mask(mask) => {
                let shape = self.mask_shape(index, mask, piece)?;
                let table = match dry {
                    true => program.zeros("mask", shape),
                    false => {
                        let frames = match self.steps[index].offsets.len() {
                            1 => self.selection.frames_of(&mask.stack, measurements)?,
                            _ => measurements,
                        };
                        let part = format!("{frames:?} {:?}", piece.window);
                        program.table("mask", shape, self.mask_fill(index, mask, piece)?, part)
                    }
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
        let lens = self.lens(piece).map(|lens| program.filled("lens", Shape::complex(1, plane_at(0)), lens));
        let [mut forward, mut adjoint]: [Vec<Step>; 2] =
            [false, true].map(|conjugate| lens.iter().map(|lens| Step::multiply(lens.frame(0), conjugate)).collect());
        let mut tables = Vec::new();
        let rim = self.rim(piece.window.size);
        let sensor = piece.window.size.grown(rim).times(up);
        for index in 0..self.steps.len() {
            let [there, back] = match self.is_adjustable {
                true => self.record_table(program, index, piece, &mut tables)?,
                false => self.record_step(program, index, piece, dry)?,
            };
            let to = if index + 1 == self.steps.len() { sensor } else { plane_at(index + 1) };
            let Rect { at, .. } = Rect::whole(plane_at(index)).middle(to);
            forward = [forward, there, vec![Step::Crop { to, at }]].concat();
            adjoint = [vec![Step::Pad { to: plane_at(index), at }], back, adjoint].concat();
        }
        let blur = self.has_blur().then(|| {
            let (shape, fill) = self.blur_table(piece);
            let table = program.table("blur", shape, fill, self.blur.to_string());
            tables.push(table);
            Blur { table: table.frame(0), sensor: Rect::inside(rim, piece.window.size), plane: shape.plane }
        });
        let response = response.cloned().map(|cell| {
            let tiled = fill_with(move |_, y, x| cell.get(y % up * up + x % up));
            program.table("pixel response", Shape::real(1, sensor), tiled, String::new()).frame(0)
        });
        Ok(Light { plane: plane_at(0), sensor, upsample: up, forward, adjoint, response, blur, tables, lens })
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
        let mut steps = vec![intensity, Step::Bin(self.upsample)];
        if let Some(blur) = &self.blur {
            // A narrow Gaussian's ripples could make an intensity negative.
            let floor = Step::kernel(|k| k.set_field(k.field().re.max(1e-4).to_complex()));
            steps.extend(Step::convolve(blur.table.clone(), false).into_iter().chain([Step::crop(blur.sensor), floor]));
        }
        steps
    }

    /// Whether a pixel's intensity is that of one element of the field.
    pub fn is_pointwise(&self) -> bool {
        self.upsample == 1 && self.blur.is_none()
    }

    /// From a value for each pixel to the elements of the field that it draws on: the adjoint of [`Self::detect`]'s sums.
    pub fn spread_back(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        if let Some(blur) = &self.blur {
            steps.push(Step::Pad { to: blur.plane, at: blur.sensor.at });
            steps.extend(Step::convolve(blur.table.clone(), false));
        }
        steps.push(Step::Repeat(self.upsample));
        steps
    }
}
