//! Changes to a resolved path, as fitting the bench makes them, and the tables through which a loaded program follows.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use toml::Value;

use super::free_space::transfer_functions;
use super::steps::lengths;
use super::{Path, PathKeys, PathStep, Piece, StepKeys, StepKind, blur_at, frequency};
use crate::base::units::{length, show_length};
use crate::base::{C64, Fill, Plane, Result, Shape, fill_with};
use crate::job::{OrWord, Source};

impl Path {
    pub fn last_propagation(&self) -> Option<usize> {
        self.steps.iter().rposition(|step| matches!(step.kind, StepKind::Propagate(_)))
    }

    pub fn last_mask(&self) -> Option<usize> {
        self.steps.iter().rposition(|step| matches!(step.kind, StepKind::Mask(_)))
    }

    /// From the sample to the sensor on the bench, in each measurement.
    pub fn lengths(&self) -> Vec<f64> {
        lengths(self.steps.iter().map(|step| &step.keys), &self.selection)
    }

    /// Adds to a step's distance on the bench, in every measurement.
    pub fn lengthen(&mut self, index: usize, by: f64) {
        if let Some(OrWord::Value(distances)) = &mut self.steps[index].keys.propagate {
            distances.iter_mut().for_each(|distance| *distance = tidy(*distance + by));
        }
        self.follow_the_keys();
    }

    /// The same by a length for each measurement.
    pub fn lengthen_each(&mut self, index: usize, by: impl Fn(usize) -> f64) {
        let distances = self.steps[index].keys.distances(&self.selection).expect("it is a propagation");
        let longer = |(k, &distance): (usize, &f64)| if by(k) == 0.0 { distance } else { tidy(distance + by(k)) };
        self.steps[index].keys.propagate = Some(OrWord::Value(distances.iter().enumerate().map(longer).collect()));
        self.follow_the_keys();
    }

    /// With the other sign for every distance.
    pub fn mirrored(&self) -> Self {
        let mut mirrored = self.clone();
        for step in &mut mirrored.steps {
            if let StepKind::Propagate(distances) = &mut step.kind {
                distances.iter_mut().for_each(|distance| *distance = -*distance);
            }
        }
        mirrored
    }

    /// Leaves out the light that would travel half way round a `plane` in measurement `k`. Unlike the band limit, that
    /// stays the same light when a distance changes.
    pub fn limit_angles_to(&mut self, plane: Plane, k: usize) {
        self.instrument.is_band_limited = false;
        let slope = (plane.h.min(plane.w) / 2) as f64 * self.pitch()
            / self.instrument.as_plane_wave(0.0, self.lengths()[k]).abs();
        let aperture = self.instrument.medium_index * slope.atan().sin();
        self.instrument.numerical_aperture = Some(aperture.min(self.instrument.numerical_aperture.unwrap_or(aperture)));
    }

    /// Takes a step's shifts or distances from a path with other margins.
    pub fn adopt(&mut self, index: usize, other: &Self) {
        self.steps[index].kind = other.steps[index].kind.clone();
    }

    /// Recorded with a table for each step, and perhaps for the blur, which can be rewritten.
    pub fn adjustable(self, with_the_blur: bool) -> Self {
        Self { is_adjustable: true, has_adjustable_blur: with_the_blur, ..self }
    }

    /// The tables in which it differs from another state of itself.
    pub fn tables_unlike(&self, other: &Self) -> Vec<usize> {
        let differs = |&index: &usize| match (self.steps.get(index), other.steps.get(index)) {
            (Some(own), Some(other)) => match (&own.kind, &other.kind) {
                (StepKind::Shift(own), StepKind::Shift(other)) => own != other,
                (StepKind::Propagate(own), StepKind::Propagate(other)) => own != other,
                _ => own.offsets != other.offsets,
            },
            _ => self.has_blur() && self.blur != other.blur,
        };
        (0..=self.steps.len()).filter(differs).collect()
    }

    /// With a first step that shifts by nothing.
    pub fn with_a_shift_step(mut self) -> Self {
        let kind = StepKind::Shift(vec![[0.0; 2]; self.selection.count()]);
        self.steps
            .insert(0, PathStep { kind, offsets: vec![[0.0; 2]], margin: Plane::default(), keys: StepKeys::default() });
        self
    }

    /// Writes a step's shifts, place or distances into its keys, to the digits that they deserve.
    pub fn restate(&mut self, index: usize) {
        let PathStep { kind, keys, offsets, .. } = &mut self.steps[index];
        match kind {
            StepKind::Shift(shifts) => {
                let rows: Vec<Vec<f64>> = shifts.iter().map(|shift| shift.map(thousandths).to_vec()).collect();
                keys.shift = Some(Source::Numbers(Value::from(rows)));
                keys.unit = None;
            }
            StepKind::Mask(_) => keys.offset = Some(offsets.iter().map(|offset| offset.map(thousandths)).collect()),
            StepKind::Propagate(distances) => {
                let count =
                    if distances.iter().all(|distance| *distance == distances[0]) { 1 } else { distances.len() };
                keys.propagate =
                    Some(OrWord::Value(distances[..count].iter().map(|&distance| tidy(distance)).collect()));
            }
        }
    }

    /// As [`Self::to_keys`], but with only the margins that were stated or trimmed, so that the others follow any change.
    pub fn restated_keys(&self) -> PathKeys {
        let keys = |(index, step): (usize, &PathStep)| {
            let is_trimmed = self.is_trimmed && self.may_be_trimmed(index);
            StepKeys { margin: step.keys.margin.or(is_trimmed.then_some(step.margin)), ..step.keys.clone() }
        };
        PathKeys { path: Some(self.steps.iter().enumerate().map(keys).collect()), ..self.to_keys() }
    }

    /// Whether a step is a shift on the plane of a propagation that follows. Its table then goes between that one's transforms.
    pub(super) fn joins_the_next(&self, index: usize) -> bool {
        let is_shift = matches!(self.steps[index].kind, StepKind::Shift(_));
        let next = self.steps.get(index + 1).map(|next| &next.kind);
        is_shift && self.steps[index].margin == Plane::default() && matches!(next, Some(StepKind::Propagate(_)))
    }

    /// The table that step `index` multiplies by, in space for a mask and otherwise in the spectrum. The index after
    /// the last step's is the blur's.
    pub fn table(&self, index: usize, piece: &Piece) -> Result<(Shape, Fill)> {
        let Some(step) = self.steps.get(index) else { return Ok(self.blur_table(piece)) };
        let plane = self.plane_at(index, piece.window.size);
        let measurements = piece.measurements.clone();
        Ok(match &step.kind {
            StepKind::Shift(shifts) => {
                let scale = if self.joins_the_next(index) { 1.0 } else { 1.0 / plane.area() as f64 };
                (Shape::complex(measurements.len(), plane), ramps(self.shifts_of(index, shifts, piece), plane, scale))
            }
            StepKind::Mask(mask) => (self.mask_shape(index, mask, piece)?, self.mask_fill(index, mask, piece)?),
            StepKind::Propagate(distances) => {
                let colours = &self.instrument.wavelengths;
                let is_alike = |k: usize| distances[k] == distances[0] && colours[k] == colours[0];
                let own: Range<usize> = if (0..distances.len()).all(is_alike) { 0..1 } else { measurements };
                let spaces: Vec<_> = own.map(|k| self.instrument.free_space(k, distances[k], self.upsample)).collect();
                let shape = Shape::complex(spaces.len(), plane);
                (shape, transfer_functions(spaces, plane))
            }
        })
    }

    /// The Gaussian's transform, on the sensor and its rim.
    pub(super) fn blur_table(&self, piece: &Piece) -> (Shape, Fill) {
        let plane = piece.window.size.grown(self.rim(piece.window.size));
        let blur = self.blur;
        let gain = move |_, y, x| blur_at(blur, plane, y, x) / plane.area() as f64;
        (Shape::real(1, plane), fill_with(gain))
    }
}

pub(super) fn thousandths(pixels: f64) -> f64 {
    (pixels * 1e3).round() / 1e3
}

/// To five digits, and as a job that states those would have it.
fn tidy(metres: f64) -> f64 {
    let rounded = format!("{metres:.4e}").parse().unwrap_or(metres);
    length(&show_length(rounded)).unwrap_or(rounded)
}

fn ramps(shifts: Vec<[f64; 2]>, plane: Plane, scale: f64) -> Fill {
    let ramp = |by: f64, length: usize| -> Vec<C64> {
        (0..length).map(|k| C64::from_polar(scale.sqrt(), -TAU * by * frequency(k, length))).collect()
    };
    let ramps: Vec<[Vec<C64>; 2]> = shifts.iter().map(|&[x, y]| [ramp(x, plane.w), ramp(y, plane.h)]).collect();
    Arc::new(move |frame, y, row| {
        let [across, down] = &ramps[frame];
        for (to, across) in row.iter_mut().zip(across) {
            *to = across * down[y];
        }
    })
}
