//! The measured fields, and how each view passes through the volume.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use super::keys::{FieldKeys, Keys, OpticsKeys, SampleKeys};
use super::recording::Recording;
use crate::base::{Array, C64, Result, Shape, Warnings, limits, refuse};
use crate::data::Selection;
use crate::job::{Reading, Source};
use crate::models::common::Finding;
use crate::optics::{FreeSpace, Instrument};

/// Arrays and directions are in the solver's orientation.
#[derive(Clone)]
pub struct Views {
    pub selection: Selection,
    pub fields: Array,
    pub illumination: Option<Array>,
    pub instrument: Instrument,
    /// The direction sines of each view's envelope, which are 0 under a measured illumination.
    pub tilts: Vec<[f64; 2]>,
    /// Those of its light: its tilt, or the mean phase gradient of its illumination.
    pub sines: Vec<[f64; 2]>,
    pub obliquity: bool,
    /// In radians.
    pub rotations: Option<Vec<f64>>,
    /// What the sample turns about, as a unit vector along `(slice, row, column)`.
    pub axis: Vector3<f64>,
    pub slices: usize,
    pub slice: f64,
    pub focus: f64,
    /// With the defaults filled in, and no stages.
    pub keys: Keys,
    /// What reading the data showed.
    pub findings: Vec<Finding>,
}

/// A table of degrees as radians, with a row for each selected view.
fn angles(
    key: &str,
    source: &Option<Source>,
    columns: usize,
    selection: &Selection,
    reading: &Reading,
) -> Result<Option<Vec<Vec<f64>>>> {
    let Some(source) = source else { return Ok(None) };
    let rows = reading.degrees(key, source, columns)?;
    let radians: Vec<Vec<f64>> =
        rows.iter().map(|row| row.iter().map(|degrees| degrees.to_radians()).collect()).collect();
    selection.spread(&radians).map(Some).map_err(|error| error.about(key))
}

/// Refuses keys that do not describe the views in just one way.
fn check_described(
    data: &FieldKeys,
    optics: &OpticsKeys,
    sample: &SampleKeys,
    count: usize,
    warnings: &Warnings,
) -> Result<()> {
    match (&optics.tilts, &data.illumination, &sample.rotations) {
        (Some(_), Some(_), _) => refuse!("optics.tilts and data.illumination both describe the illumination; give one"),
        (None, None, None) if count > 1 => {
            refuse!("nothing tells the {count} views apart; give optics.tilts, data.illumination or sample.rotations")
        }
        (None, None, _) if optics.obliquity == Some(true) => {
            warnings.idle("optics.obliquity", "there are no optics.tilts")
        }
        _ => {}
    }
    if sample.axis.is_some() && sample.rotations.is_none() {
        warnings.idle("sample.axis", "there are no sample.rotations");
    }
    Ok(())
}

/// The direction sines of a tilt of `[x, y]` radians.
fn sines(tilt: &[f64], transposed: bool) -> Result<[f64; 2]> {
    let [x, y] = [tilt[0].sin(), tilt[1].sin()];
    if x.hypot(y) >= 1.0 || tilt.iter().any(|angle| angle.cos() <= 0.0) {
        refuse!("optics.tilts: a tilt is 90° or more from the axis; they are degrees in the medium");
    }
    Ok(if transposed { [y, x] } else { [x, y] })
}

/// The direction sines of a view's illumination.
fn sines_of(empty: &Array, view: usize, space: FreeSpace) -> [f64; 2] {
    let field = empty.frame(view).collect::<Vec<_>>();
    let turn = |step: usize| field.iter().zip(field.iter().skip(step)).map(|(a, b)| b * a.conj()).sum::<C64>().arg();
    let [x, y] = [1, empty.plane().w].map(|step| turn(step) / TAU * space.wavelength / space.pitch);
    [x, y].map(|sine| sine / (x.hypot(y) / 0.95).max(1.0))
}

/// `sample.axis` in the orientation of a rotating sample.
fn axis_of(stated: &Option<Vec<f64>>) -> Result<Vector3<f64>> {
    match stated.as_deref().unwrap_or(&[0.0, 1.0, 0.0]) {
        &[x, y, z] if x.hypot(y) > 0.05 * z.abs() => Ok(Vector3::new(z, x, y).normalize()),
        [_, _, _] => refuse!("sample.axis: a sample that turns about the light's own direction shows no depth"),
        _ => refuse!("sample.axis: write it as [x, y, z], such as [0, 1, 0]"),
    }
}

/// What undoes a rotation by `angle` about a unit `axis` (Rodrigues' formula).
pub fn turned(axis: Vector3<f64>, angle: f64) -> Matrix3<f64> {
    let (sin, cos) = angle.sin_cos();
    let along = axis * axis.transpose();
    along + cos * (Matrix3::identity() - along) - sin * axis.cross_matrix()
}

impl Views {
    pub fn resolve(keys: &Keys, is_recipe: bool, reading: &Reading) -> Result<Self> {
        let mut data = keys.data.clone().unwrap_or_default();
        let mut optics = keys.optics.clone().unwrap_or_default();
        let sample = keys.sample.clone().unwrap_or_default();
        let recording = Recording::open(&mut data, &mut optics, reading)?;
        let Recording { selection, instrument, .. } = &recording;
        let count = selection.count();
        let tilts = angles("optics.tilts", &optics.tilts, 2, selection, reading)?;
        let rotations = angles("sample.rotations", &sample.rotations, 1, selection, reading)?;
        check_described(&data, &optics, &sample, count, &reading.warnings)?;
        let transposed = rotations.is_some();
        let tilts: Vec<[f64; 2]> = match tilts {
            Some(tilts) => tilts.iter().map(|tilt| sines(tilt, transposed)).collect::<Result<_>>()?,
            None => vec![[0.0; 2]; count],
        };
        let axis = axis_of(&sample.axis)?;

        let slice = sample.slice.unwrap_or(instrument.pixel);
        // As deep as it is wide for a sample that turns, and otherwise half that.
        let depth = selection.roi.size.w as f64 * instrument.pixel / if transposed { 1.0 } else { 2.0 };
        let slices = sample.slices.unwrap_or(((depth / slice).round() as usize).max(1));
        if slices > limits::SLICES {
            refuse!(
                "sample.slices: the default of {slices} is above the limit; state fewer, or a thicker sample.slice"
            );
        }
        if transposed && !(0.02..=50.0).contains(&(slice / instrument.pixel)) {
            refuse!("sample.slice: for a rotating sample it must be within a factor of 50 of the pixel");
        }
        reading.afford(5 * Shape::real(slices, selection.roi.size).bytes(), "use data.roi or fewer sample.slices")?;
        let oriented = |array: Array| if transposed { array.transposed() } else { array };
        let (fields, illumination) = recording.fields(&data, &sample, reading)?;
        let illumination = illumination.map(oriented);
        let sines = illumination.as_ref().map_or(tilts.clone(), |empty| {
            (0..count).map(|view| sines_of(empty, view, instrument.free_space(view, 0.0, 1))).collect()
        });
        let obliquity = optics.obliquity.unwrap_or(is_recipe) && (optics.tilts.is_some() || illumination.is_some());
        let focus = optics.focus.unwrap_or(0.0);
        let keys = Keys {
            data: Some(data),
            optics: Some(OpticsKeys {
                instrument: instrument.keys.clone(),
                obliquity: Some(obliquity),
                focus: Some(focus),
                ..optics
            }),
            sample: Some(SampleKeys { slices: Some(slices), slice: Some(slice), ..sample }),
            ..Keys::default()
        };
        Ok(Self {
            fields: oriented(fields),
            illumination,
            instrument: recording.instrument,
            selection: recording.selection,
            findings: recording.findings,
            tilts,
            sines,
            axis,
            obliquity,
            rotations: rotations.map(|rotations| rotations.concat()),
            slices,
            slice,
            focus,
            keys,
        })
    }

    /// Three times as many as now, or as the memory allows. A run holds at most some two dozen volumes.
    pub fn most_slices(&self, reading: &Reading) -> usize {
        let fits = |slices: &usize| reading.afford(24 * Shape::real(*slices, self.fields.plane()).bytes(), "").is_ok();
        (self.slices..=(3 * self.slices).min(limits::SLICES)).rev().find(fits).unwrap_or(self.slices)
    }

    pub fn count(&self) -> usize {
        self.tilts.len()
    }

    pub fn volume(&self) -> Shape {
        Shape::real(self.slices, self.fields.plane())
    }

    pub fn transposed(&self) -> bool {
        self.rotations.is_some()
    }

    /// Whether a sample turns about y, or not at all.
    pub fn is_upright(&self) -> bool {
        self.rotations.is_none() || self.axis == Vector3::z()
    }

    /// `[x, y]` at right angles to the axis as the camera sees it, and as long as the axis looks.
    pub fn across_the_axis(&self) -> [f64; 2] {
        [-self.axis[1], self.axis[2]]
    }

    /// From a view's coordinates to the sample's, both along `(slice, row, column)` in one unit.
    pub fn turn(&self, view: usize) -> Matrix3<f64> {
        self.rotations.as_ref().map_or(Matrix3::identity(), |rotations| turned(self.axis, rotations[view]))
    }

    pub fn space(&self, view: usize, distance: f64) -> FreeSpace {
        FreeSpace { carrier: self.tilts[view], ..self.instrument.free_space(view, distance, 1) }
    }

    /// The phase that a slice of contrast 1 gives a view.
    pub fn kappa(&self, view: usize) -> f64 {
        let [x, y] = self.sines[view];
        let cosine = if self.obliquity { (1.0 - x * x - y * y).sqrt() } else { 1.0 };
        TAU * self.slice / self.instrument.wavelengths[view] / cosine
    }

    /// The brightest illumination's intensity.
    pub fn brightness(&self) -> f64 {
        self.illumination
            .as_ref()
            .map_or(1.0, |empty| empty.values().map(|field| field.norm_sqr()).fold(1e-30, f64::max))
    }

    /// Of the misfit's gradient.
    pub fn lipschitz(&self) -> f64 {
        let steepest = (0..self.count()).map(|view| self.kappa(view).powi(2)).fold(0.0, f64::max);
        steepest * self.slices as f64 * self.brightness()
    }
}
