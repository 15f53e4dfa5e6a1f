//! Holography through any path of shifts, masks and propagations: STRIVER (Gao and Cao 2024), pixel super-resolution
//! (Gao, Yang and Cao 2022), several heights or colours, and a single shot.
//!
//! ```text
//! a_k = √(S |A_k x|²)      g_j = mean over the k that see frame j of ½ A_kᴴ (A_k x ⊙ repeat(w_k (1 − √I_k / a_k)))
//! x⁺ = prox(u − γ g(u));   u = x⁺ + i/(i+3) (x⁺ − x)
//! ```
//!
//! `g` is the Wirtinger gradient, so the objective is `F + 2R`, and the step condition is `γ ≤ 2 / max ρ(A_kᴴ W A_k)`.

mod assemble;
mod data;
mod diagnose;
mod fista;
mod layout;
mod light;
mod misfit;
mod motion;
mod operator;
mod pilot;
mod stages;
#[cfg(test)]
mod tests;

use std::ops::Range;

use toml::Value;

pub use self::layout::Piece;
use self::stages::StageSettings;
use super::frames::Frames;
use super::path::Path;
use super::place::Placed;
use super::recipe::stage_keys;
use super::{Carry, Emit, Meaning, Model, Reading, Resolved, Warnings, resolve_with};
use crate::array::{Array, Rect};
use crate::engine::{Backend, Plane, Shape};
use crate::error::{Result, refuse};
use crate::job::{self, Job, Keys};
use crate::limits;
use crate::solve::Problem;

#[rustfmt::skip]
pub const KEYS: &[&str] = &[
    "model",
    "data.frames", "data.values", "data.dark", "data.background", "data.saturation", "data.weights", "data.normalize",
    "data.roi", "data.range", "data.axes",
    "optics.wavelength", "optics.pixel", "optics.medium_index", "optics.magnification", "optics.numerical_aperture",
    "optics.pixel_response", "optics.propagator",
    "optics.path.shift", "optics.path.mask", "optics.path.propagate", "optics.path.margin", "optics.path.origin",
    "optics.path.unit", "optics.path.values", "optics.path.scale", "optics.path.range",
    "sample.frames", "sample.upsample", "sample.window", "sample.overlap", "sample.tile", "sample.motion", "sample.refocus",
    "prior.tv", "prior.tv_time", "prior.tv_norm", "prior.support", "prior.max_amplitude", "prior.denoiser",
    "solver.algorithm", "solver.iterations", "solver.subiterations", "solver.warm_start", "solver.step",
    "solver.tolerance", "solver.init", "solver.seed", "solver.settled", "solver.motion",
    "output.coordinates", "output.crop", "output.unwrap", "output.mat", "output.checkpoint_seconds",
];

#[derive(Clone)]
pub struct Holography {
    pub frames: Frames,
    pub path: Path,
    /// The sample frame that each measurement sees.
    owners: Vec<usize>,
    /// The weights within a pixel, with a mean of 1.
    response: Option<Array>,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    in_sensor_coordinates: bool,
    crop: bool,
    /// The sample frames of each window, and the part of the sensor of each tile.
    windows: Vec<Range<usize>>,
    tiles: Vec<Rect>,
    result_margin: Plane,
    /// How far to either side each frame's focus is looked for.
    refocus: Option<f64>,
    /// What each measurement is multiplied by, and a good frame's mean intensity after that, once they are known.
    scales: Vec<f64>,
    brightness: f64,
    notes: Vec<String>,
}

impl Holography {
    pub fn resolve(job: &Job, host: &Backend) -> Result<Resolved<Self>> {
        if job.table.get("model").is_some_and(|model| model.as_str() != Some("holography")) {
            refuse!("model: this works on holography jobs only");
        }
        resolve_with(job, host, |_| |keys, reading| Self::read(keys, reading).map(Box::new))
    }

    pub fn read(root: &mut Keys, reading: &Reading) -> Result<Self> {
        let [mut data, mut optics, mut sample, mut output] =
            [root.section("data")?, root.section("optics")?, root.section("sample")?, root.section("output")?];
        let frames = Frames::read(&mut data, reading)?;
        let upsample = sample.count_or("upsample", 1, 1..=32)?;
        let response = read_response(&mut optics, upsample, reading)?;

        let count = frames.count();
        if count > 1 && !sample.has("frames") {
            let advice = "write frames = \"each\" if the sample moves, or frames = 1 if it is still";
            return Err(
                sample.fault("frames", format!("this key is needed, since there are {count} measurements; {advice}"))
            );
        }
        let sample_frames = sample.get_or("frames", 1, |value| match value.as_str() {
            Some("each") => Ok(count),
            Some(_) => refuse!("{value} is not \"each\" or a count"),
            None => Keys::as_count(value, 1..=count),
        })?;
        let owners: Vec<usize> = (1..=count).map(|k| (sample_frames * k).div_ceil(count) - 1).collect();
        let stages = stage_keys(root)?;
        let windows = layout::read_windows(&mut sample, sample_frames, stages.iter().all(|stage| !stage.explicit))?;
        let measurement = |frame: usize| owners.partition_point(|&owner| owner < frame);
        let spans: Vec<_> = windows.iter().map(|frames| measurement(frames.start)..measurement(frames.end)).collect();
        let motion = sample.choice("motion", &[("none", false), ("estimate", true)])? && sample_frames > 1;

        let mut this = Self {
            path: Path::read(&mut optics, &frames, upsample, &spans, reading)?,
            frames,
            owners,
            response,
            stages: Vec::new(),
            start: None,
            in_sensor_coordinates: output.choice("coordinates", &[("sample", false), ("sensor", true)])?,
            crop: output.flag_or("crop", true)?,
            windows,
            tiles: Vec::new(),
            result_margin: Plane::default(),
            refocus: sample.length("refocus", job::Range::Positive)?,
            scales: Vec::new(),
            brightness: 0.0,
            notes: Vec::new(),
        };
        this.read_tiles(&sample)?;
        this.result_margin = this.result_margin();
        limits::check_plane(this.shape().plane).map_err(|error| error.about("output.crop"))?;
        for (name, section) in [("data", data), ("optics", optics), ("sample", sample), ("output", output)] {
            root.attach(name, section);
        }
        this.read_stages(root, stages, motion, reading)?;
        this.warn_of_hidden_field(reading.warnings);
        Ok(this)
    }

    pub fn sample_frames(&self) -> usize {
        self.owners[self.owners.len() - 1] + 1
    }

    fn whole(&self) -> Piece {
        Piece { measurements: 0..self.frames.count(), window: Rect::whole(self.frames.sensor()), centre: [0; 2] }
    }

    fn warn_of_hidden_field(&self, warnings: &Warnings) {
        let sensor = self.frames.sensor();
        let kept = |k: usize| {
            let [x, y] = self.path.total_shift(k);
            (1.0 - x.abs() / sensor.w as f64).max(0.0) * (1.0 - y.abs() / sensor.h as f64).max(0.0)
        };
        let hidden = 1.0 - (0..self.frames.count()).map(kept).fold(1.0, f64::min);
        if self.crop && !self.in_sensor_coordinates && hidden > 0.25 {
            warnings.add(format!(
                "the shifts carry the sample so far that the crop hides up to {:.0}% of what a frame saw; set \
                 output.crop = false, or output.coordinates = \"sensor\"",
                100.0 * hidden
            ));
        }
    }
}

fn read_response(optics: &mut Keys, upsample: usize, reading: &Reading) -> Result<Option<Array>> {
    let Some(stack) = reading.sources.stack(optics, "pixel_response")? else { return Ok(None) };
    if stack.frames() != 1 || stack.plane() != Plane::new(upsample, upsample) {
        refuse!("{}: it is {}, but sample.upsample asks for {upsample} × {upsample}", stack.name, stack.describe());
    }
    let weights: Vec<f64> = stack.whole_finite()?.values().map(|weight| weight.re).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    if stack.complex || mean <= 0.0 || weights.iter().any(|&weight| weight < 0.0) {
        refuse!("{}: its weights must be real, not negative, and not all 0", stack.name);
    }
    Ok(Some(Array::stack(stack.plane(), weights.iter().map(|weight| weight / mean).collect())))
}

impl Model for Holography {
    fn meaning(&self) -> Meaning {
        let pitch = self.path.bench.pixel / self.path.upsample as f64;
        Meaning { model: "holography", quantity: "transmittance", pitch: Some(pitch), slice: None }
    }

    fn planes(&self) -> Vec<(String, Plane)> {
        self.path.planes(self.tiles[0].size)
    }

    fn shape(&self) -> Shape {
        Shape::complex(self.sample_frames(), self.frames.sensor().times(self.path.upsample).grown(self.result_margin))
    }

    fn follows_motion(&self) -> bool {
        self.sample_frames() > 1 && self.stages.iter().any(|stage| stage.motion)
    }

    fn pieces(&self) -> usize {
        self.windows.len() * self.tiles.len()
    }

    fn outline(&self, _: &Backend) -> Result<Problem> {
        self.record(&self.piece(0), None, None)
    }

    fn host_bytes(&self) -> u64 {
        let plane = self.path.sample_plane(self.frames.sensor());
        let tail = self.windows.get(1).map_or(0, |next| 2 * (self.windows[0].end - next.start).max(1));
        let canvas = if self.tiles.len() > 1 { self.windows[0].len() } else { 0 };
        Shape::complex(tail + canvas, plane).bytes()
    }

    fn smaller(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<(&'static str, Value)> {
        self.smaller_pieces(share, stated)
    }

    fn decide(&mut self, host: &Backend, warnings: &Warnings) -> Result<Vec<(String, Value)>> {
        self.path.gain()?;
        self.calibrate_level(host)?;
        self.notes.drain(..).for_each(|note| warnings.add(note));
        self.choose_weights(host)
    }

    fn decisions(&self) -> Vec<f64> {
        [&[self.brightness], &self.scales[..]].concat()
    }

    fn adopt(&mut self, decisions: &[f64], _: &Backend) -> Result<()> {
        match decisions {
            [brightness, scales @ ..] if scales.len() == self.frames.count() => {
                self.brightness = *brightness;
                self.scales = scales.to_vec();
                Ok(())
            }
            _ => refuse!("data.frames: the number of frames has changed since the run began"),
        }
    }

    fn problem(&self, index: usize, carry: &Carry, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        let piece = self.piece(index);
        let start = self.start_from(carry, index, self.path.sample_plane(piece.window.size));
        self.record(&piece, Some(self.data(&piece, host, warnings)?), start)
    }

    fn absorb(&self, index: usize, result: Array, carry: &mut Carry, host: &Backend, emit: Emit) -> Result<()> {
        self.assemble(index, result, carry, host, emit)
    }

    fn review(&self, host: &Backend, warnings: &Warnings) -> Result<()> {
        self.diagnose(host, warnings)
    }
}
