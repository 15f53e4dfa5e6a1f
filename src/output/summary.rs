//! `run.json`.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::base::{Array, Error, Result, refuse};
use crate::engine::gpu::GpuCounts;
use crate::models::common::{Fit, Meaning, Quantity};

/// The version of the files in a result's folder.
const FORMAT: u32 = 1;

/// Where a run's time went, in seconds. Steps overlap, so they may add up to more than the whole.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// Checking the job and its files, and opening the device.
    pub opening: f64,
    /// Fitting the bench, and choosing the weights.
    pub fitting: f64,
    /// No time, but the count of short solves for that and for the verdict.
    #[serde(default)]
    pub trials: usize,
    /// Compiling a GPU's kernels.
    pub compiling: f64,
    /// Reading and correcting the frames.
    pub reading: f64,
    /// The iterations, with the transfers to and from the device.
    pub solving: f64,
    /// The verdict.
    pub judging: f64,
    /// Joining the pieces, and writing the files.
    pub writing: f64,
    /// From the start to the end. Of a resumed run, all figures are those of its last part.
    pub whole: f64,
    /// Where a GPU was used.
    #[serde(flatten)]
    pub gpu: Option<GpuCounts>,
}

/// What a result is and how it came about, as in its `run.json`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The job's model.
    pub model: String,
    /// Of the object: `[frames, y, x]` or `[z, y, x]`.
    pub shape: [usize; 3],
    /// The number in the recording of the object's first frame, as `data.range` sets it. It is 0 for a volume, and
    /// where measurements share a frame.
    pub first_frame: usize,
    /// The seconds from the recording's first frame to each frame of the object, from `data.interval` or else from the
    /// files. It is empty where they are not known. A frame that several measurements share has their mean.
    pub times: Vec<f64>,
    /// Metres from one pixel of the object to the next, where the model knows.
    pub pitch: Option<f64>,
    /// Metres from one slice of a volume to the next.
    pub slice: Option<f64>,
    /// In vacuum, in metres; the first, if there are several.
    pub wavelength: Option<f64>,
    /// The device that ran the iterations.
    pub device: String,
    /// The iterations that were run on the first piece.
    pub iterations: usize,
    /// The windows and tiles that were solved.
    pub pieces: usize,
    /// The time that the iterations alone took.
    pub solve_seconds: f64,
    /// The first piece's objective, as pairs of iteration and value. It is measured every few iterations.
    pub objective: Vec<(usize, f64)>,
    /// With `sample.refocus`: the metres by which each frame was refocused.
    pub refocus: Vec<f64>,
    /// The bytes of the solver's arrays.
    pub peak_bytes: u64,
    /// What looked wrong about the job or its result.
    pub warnings: Vec<String>,
    /// Whether the picture can be trusted. The results of early releases do not say.
    pub fit: Option<Fit>,
    /// What was fitted beside the sample, in words. The job has the numbers.
    pub fitted: Vec<String>,
    /// Where the time went. The results of early releases do not say.
    pub timing: Option<Timing>,
    pub(crate) quantity: Quantity,
    /// Whether its phase lacks so much of what is broad that it gives no mass.
    pub(crate) lacks_broad_phase: bool,
    /// Ties a finished run to its job and inputs.
    pub(crate) fingerprint: Option<String>,
    /// The same in full, so that the frames of a recording that has grown can be added.
    pub(crate) origin: Option<Value>,
}

/// The file's own names.
#[derive(Deserialize)]
struct Stored {
    model: String,
    quantity: String,
    shape: [usize; 3],
    #[serde(default)]
    first_frame: usize,
    #[serde(default)]
    times_s: Vec<f64>,
    pitch_m: Option<f64>,
    slice_m: Option<f64>,
    wavelength_m: Option<f64>,
    device: String,
    iterations: usize,
    pieces: usize,
    solve_seconds: f64,
    objective: Vec<f64>,
    objective_iterations: Vec<usize>,
    refocus_m: Vec<f64>,
    peak_bytes: u64,
    warnings: Vec<String>,
    fit: Option<Fit>,
    #[serde(default)]
    fitted: Vec<String>,
    timing: Option<Timing>,
    #[serde(default)]
    lacks_broad_phase: bool,
    fingerprint: Option<String>,
    origin: Option<Value>,
}

impl Summary {
    /// What the object's numbers are: `"transmittance"`, `"phase"`, `"absorption"`, `"object"` or `"index contrast"`.
    pub fn quantity(&self) -> &str {
        self.quantity.name()
    }

    /// The factor by which each element of this result's `object` changes the light's amplitude: the modulus of a
    /// transmittance or a far-field object, 1 minus an absorption, and 1 for a phase or an index contrast.
    pub fn amplitude_of(&self, object: &Array) -> Array {
        let meaning = self.meaning();
        Array::of(object.shape(), object.values().map(|value| meaning.amplitude(value) as f32).collect())
    }

    /// The radians by which each element delays the light: the wrapped argument of a transmittance or a far-field
    /// object, a phase itself, 0 for an absorption, and `2π · contrast · slice / wavelength` in a volume.
    pub fn phase_of(&self, object: &Array) -> Array {
        let meaning = self.meaning();
        Array::of(object.shape(), object.values().map(|value| meaning.phase(value) as f32).collect())
    }

    /// `preview.png` of this result's `object`.
    pub fn preview_of(&self, object: &Array) -> Result<Vec<u8>> {
        Ok(super::preview::draw(&object.clone().into(), &self.meaning(), self.first_frame)?.png())
    }

    pub(crate) fn meaning(&self) -> Meaning {
        let Self { quantity, pitch, slice, wavelength, .. } = *self;
        Meaning { model: self.model.clone(), quantity, pitch, slice, wavelength }
    }

    pub(crate) fn to_json(&self) -> Value {
        let (iterations, objective): (Vec<usize>, Vec<f64>) = self.objective.iter().copied().unzip();
        json!({
            "format": FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "model": self.model,
            "quantity": self.quantity(),
            "shape": self.shape,
            "first_frame": self.first_frame,
            "times_s": self.times,
            "pitch_m": self.pitch,
            "slice_m": self.slice,
            "wavelength_m": self.wavelength,
            "device": self.device,
            "iterations": self.iterations,
            "pieces": self.pieces,
            "solve_seconds": self.solve_seconds,
            "objective": objective,
            "objective_iterations": iterations,
            "refocus_m": self.refocus,
            "peak_bytes": self.peak_bytes,
            "warnings": self.warnings,
            "fit": self.fit,
            "fitted": self.fitted,
            "timing": self.timing,
            "lacks_broad_phase": self.lacks_broad_phase,
            "fingerprint": self.fingerprint,
            "origin": self.origin,
        })
    }

    pub(crate) fn from_json(json: &Value) -> Result<Self> {
        if json["format"].as_u64().is_some_and(|format| format > FORMAT.into()) {
            refuse!("it has format {}, from a later phasecube than this; update", json["format"]);
        }
        let stored = Stored::deserialize(json).map_err(|cause| Error::input(format!("it is damaged ({cause})")))?;
        Ok(Self {
            model: stored.model,
            quantity: Quantity::WORDS.meaning(&stored.quantity)?,
            shape: stored.shape,
            first_frame: stored.first_frame,
            times: if stored.times_s.len() == stored.shape[0] { stored.times_s } else { Vec::new() },
            pitch: stored.pitch_m,
            slice: stored.slice_m,
            wavelength: stored.wavelength_m,
            device: stored.device,
            iterations: stored.iterations,
            pieces: stored.pieces,
            solve_seconds: stored.solve_seconds,
            objective: stored.objective_iterations.into_iter().zip(stored.objective).collect(),
            refocus: stored.refocus_m,
            peak_bytes: stored.peak_bytes,
            warnings: stored.warnings,
            fit: stored.fit,
            fitted: stored.fitted,
            timing: stored.timing,
            lacks_broad_phase: stored.lacks_broad_phase,
            fingerprint: stored.fingerprint,
            origin: stored.origin,
        })
    }
}
