//! The 3-D index contrast from complex fields, by beam propagation (Kamilov et al. 2016).
//!
//! Each slice diffracts by `H(δz)` and then multiplies by `exp(j κ x)`, with `κ = 2π δz / λ₀`. The objective is the
//! mean over the views of `½ ‖field − measured‖²`, plus `tv · TV(x)`. Its gradient comes by time reversal (the paper's
//! Algorithm 1), and FISTA converges for `step ≤ 1 / (κ² · slices · max |illumination|²)`.
//!
//! A rotating sample is solved with x and y exchanged, so that resampling mixes whole rows.

mod backproject;
mod beam;
mod descent;
mod stages;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

use self::backproject::Projections;
use self::stages::{StageSettings, Start};
use super::bench::Bench;
use super::frames::Selection;
use super::{Carry, Meaning, Model, Reading, Resolved, Warnings, resolve_with};
use crate::array::{Array, Rect};
use crate::engine::{Backend, Plane, Shape};
use crate::error::{Result, refuse};
use crate::io::{Stack, Want};
use crate::job::{Job, Keys, Range};
use crate::limits;
use crate::optics::FreeSpace;
use crate::solve::Problem;

#[rustfmt::skip]
pub const KEYS: &[&str] = &[
    "model",
    "data.frames", "data.illumination", "data.roi", "data.range", "data.axes",
    "optics.wavelength", "optics.pixel", "optics.medium_index", "optics.magnification", "optics.tilts", "optics.focus",
    "optics.obliquity",
    "sample.slices", "sample.slice", "sample.rotations",
    "prior.tv", "prior.tv_norm", "prior.bounds", "prior.support", "prior.denoiser",
    "solver.algorithm", "solver.iterations", "solver.subiterations", "solver.warm_start", "solver.step", "solver.batch",
    "solver.step_decay", "solver.tolerance", "solver.init", "solver.seed",
    "output.crop", "output.unwrap", "output.mat", "output.checkpoint_seconds",
];

/// Arrays and directions are in the solver's orientation.
pub struct Tomography {
    fields: Array,
    illumination: Option<Array>,
    bench: Bench,
    /// The direction sines of each view.
    tilts: Vec<[f64; 2]>,
    obliquity: bool,
    /// In radians.
    rotations: Option<Vec<f64>>,
    slices: usize,
    slice: f64,
    focus: f64,
    stages: Vec<StageSettings>,
    start: Start,
}

impl Tomography {
    /// Reads the geometry alone, which is enough to simulate.
    pub fn resolve_geometry(job: &Job, host: &Backend) -> Result<Resolved<Self>> {
        resolve_with(job, host, |_| |keys, reading| Self::read_geometry(keys, reading).map(Box::new))
    }

    pub fn read(root: &mut Keys, reading: &Reading) -> Result<Self> {
        let mut this = Self::read_geometry(root, reading)?;
        if this.fields.values().all(|value| value.norm_sqr() == 0.0) {
            refuse!("data.frames: every field is all dark");
        }
        this.read_stages(root, reading)?;
        Ok(this)
    }

    fn read_geometry(root: &mut Keys, reading: &Reading) -> Result<Self> {
        let [mut data, mut optics, mut sample] =
            [root.section("data")?, root.section("optics")?, root.section("sample")?];
        // There are no margins to keep or crop.
        root.section("output")?.flag_or("crop", true)?;
        let selection = Selection::read(&mut data, Want::ComplexImage, reading)?;
        let views = selection.count();
        let illumination = reading.sources.stack(&mut data, "illumination")?;
        if !selection.stack.complex {
            refuse!(
                "{}: it is real, but tomography takes complex fields; retrieve each view's phase first",
                selection.stack.name
            );
        }
        let angles = |keys: &mut Keys, key: &str, columns: usize| -> Result<Option<Vec<Vec<f64>>>> {
            let Some(table) = reading.sources.table(keys, key, columns)? else { return Ok(None) };
            let radians: Vec<Vec<f64>> =
                table.rows.iter().map(|row| row.iter().map(|degrees| degrees.to_radians()).collect()).collect();
            selection.spread(&radians).map(Some).map_err(|error| error.about(keys.key(key)))
        };
        let tilts = angles(&mut optics, "tilts", 2)?;
        let rotations = angles(&mut sample, "rotations", 1)?;
        let obliquity = optics.flag_or("obliquity", false)?;
        match (&tilts, &illumination, &rotations) {
            (Some(_), Some(_), _) => {
                refuse!("optics.tilts and data.illumination both describe the illumination; give one")
            }
            (None, Some(_), _) if obliquity => {
                return Err(optics.fault("obliquity", "it needs optics.tilts, in place of data.illumination"));
            }
            (None, None, None) if views > 1 => refuse!(
                "nothing tells the {views} views apart; give optics.tilts, data.illumination or sample.rotations"
            ),
            _ => {}
        }
        if tilts
            .iter()
            .flatten()
            .any(|tilt| tilt[0].sin().hypot(tilt[1].sin()) >= 1.0 || tilt.iter().any(|angle| angle.cos() <= 0.0))
        {
            return Err(optics.fault("tilts", "a tilt is 90° or more from the axis; they are degrees in the medium"));
        }
        let transposed = rotations.is_some();
        let sines = |tilt: Vec<f64>| [usize::from(transposed), usize::from(!transposed)].map(|axis| tilt[axis].sin());
        let oriented = |stack: &Stack| {
            let array = stack.read_finite(selection.frames_of(stack, 0..views)?, selection.window_of(stack)?)?;
            Ok(if transposed { array.permuted(&[0, 2, 1]) } else { array })
        };

        let bench = Bench::read(&mut optics, &selection, reading.warnings)?;
        let slice = sample.length("slice", Range::Positive)?.unwrap_or(bench.pixel);
        if !sample.has("slice") {
            sample.put("slice", format!("{slice:e} m"));
        }
        // As deep as it is wide for a sample that turns, and otherwise half that.
        let depth = selection.roi.size.w as f64 * bench.pixel / if transposed { 1.0 } else { 2.0 };
        let slices = sample.count_or("slices", ((depth / slice).round() as usize).max(1), 1..=limits::SLICES)?;
        if transposed && !(0.02..=50.0).contains(&(slice / bench.pixel)) {
            return Err(sample.fault("slice", "for a rotating sample it must be within a factor of 50 of the pixel"));
        }
        reading.afford(5 * Shape::real(slices, selection.roi.size).bytes(), "use data.roi or fewer sample.slices")?;
        let this = Self {
            fields: oriented(&selection.stack)?,
            illumination: illumination.as_ref().map(oriented).transpose()?,
            bench,
            tilts: tilts.map_or(vec![[0.0; 2]; views], |tilts| tilts.into_iter().map(sines).collect()),
            obliquity,
            rotations: rotations.map(|rotations| rotations.concat()),
            slices,
            slice,
            focus: optics.get_or("focus", "0 um", |value| Range::Finite.check(Keys::as_length(value)?))?,
            stages: Vec::new(),
            start: Start::Zero,
        };
        for (name, section) in [("data", data), ("optics", optics), ("sample", sample)] {
            root.attach(name, section);
        }
        Ok(this)
    }

    fn views(&self) -> usize {
        self.tilts.len()
    }

    fn volume(&self) -> Shape {
        Shape::real(self.slices, self.fields.plane())
    }

    fn transposed(&self) -> bool {
        self.rotations.is_some()
    }

    fn space(&self, view: usize, distance: f64) -> FreeSpace {
        FreeSpace { carrier: self.tilts[view], ..self.bench.free_space(view, distance, 1) }
    }

    /// The phase that a slice of contrast 1 gives a view.
    fn kappa(&self, view: usize) -> f64 {
        let [x, y] = self.tilts[view];
        TAU * self.slice
            / self.bench.wavelengths[view]
            / if self.obliquity { (1.0 - x * x - y * y).sqrt() } else { 1.0 }
    }
}

impl Model for Tomography {
    fn meaning(&self) -> Meaning {
        Meaning {
            model: "tomography",
            quantity: "index contrast",
            pitch: Some(self.bench.pixel),
            slice: Some(self.slice),
        }
    }

    fn planes(&self) -> Vec<(String, Plane)> {
        vec![(format!("each of {} slices", self.slices), self.shape().plane)]
    }

    fn shape(&self) -> Shape {
        let Plane { h, w } = self.fields.plane();
        Shape::real(self.slices, if self.transposed() { Plane::new(w, h) } else { Plane::new(h, w) })
    }

    fn problem(&self, _: usize, _: &Carry, _: &Backend, _: &Warnings) -> Result<Problem> {
        self.record(Rect::whole(self.fields.plane()))
    }
}
