//! Synthetic recordings with a known answer, after the papers' own set-ups.

mod farfield;
mod holography;
mod inline;
mod phantom;
mod tomography;

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use crate::array::Array;
use crate::engine::{Backend, C64};
use crate::error::{Result, refuse};
use crate::io::npy;
use crate::job::Job;
use crate::output::{check_free, write_files};
use crate::random::Random;

/// The diffusers of the STRIVER supplement's Fig. S6.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Diffuser {
    BinaryAmplitude,
    BinaryPhase,
    BinaryComplex,
    UniformAmplitude,
    UniformPhase,
    UniformComplex,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Phantom {
    /// Piecewise constant.
    SheppLogan,
    /// Overlapping shaded discs of all sizes, whose statistics are those of photographs.
    Texture,
    /// Several cells, each of which swims its own way.
    Swimmers,
}

/// How the views of a volume differ.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Geometry {
    /// Tilted light, ±22.5°.
    Tilts,
    /// The same, given as measured empty fields.
    Illumination,
    /// The sample turns once.
    Rotations,
}

/// What to simulate. Whatever is left out takes the value of the model's paper.
#[derive(Args, Clone, Debug, Default)]
pub struct Setup {
    /// The sensor's side, in pixels.
    #[arg(long, value_parser = clap::value_parser!(u16).range(8..=8192))]
    pub size: Option<u16>,
    /// The number of measurements.
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub frames: Option<u32>,
    /// The sample.
    #[arg(long)]
    pub phantom: Option<Phantom>,
    /// Your own picture or video as the sample, in place of a phantom: brightness becomes phase and absorption.
    #[arg(long, conflicts_with = "phantom")]
    pub image: Option<PathBuf>,
    /// How fast the sample moves, in pixels a frame; 0 for a still one.
    #[arg(long, allow_negative_numbers = true)]
    pub speed: Option<f64>,
    /// How fast it turns, in degrees a frame [default: as --speed].
    #[arg(long, allow_negative_numbers = true)]
    pub rotation: Option<f64>,
    /// The stage's step, in pixels a frame.
    #[arg(long, allow_negative_numbers = true)]
    pub scan: Option<f64>,
    /// The diffuser between sample and sensor.
    #[arg(long)]
    pub diffuser: Option<Diffuser>,
    /// The diffuser's feature size, in pixels of the reconstruction.
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub feature: Option<u16>,
    /// Pixel super-resolution by this factor, with a new mask on the sample for each measurement.
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=16))]
    pub upsample: Option<u16>,
    /// For tomography: how the views differ.
    #[arg(long)]
    pub geometry: Option<Geometry>,
    /// The illumination's intensity over the noise, in dB; inf for none.
    #[arg(long, allow_negative_numbers = true)]
    pub snr: Option<f64>,
    /// Seeds the diffuser, the noise and random phantoms.
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
}

impl Setup {
    /// The standard deviation of the noise on an intensity of 1.
    fn noise(&self, default_snr: f64) -> f64 {
        10f64.powf(-self.snr.unwrap_or(default_snr) / 20.0)
    }

    fn noisy(&self, intensities: &Array, default_snr: f64) -> Array {
        let noise = self.noise(default_snr);
        let mut random = Random::new(self.seed, 2);
        let values = intensities.values().map(|value| (value.re + noise * random.normal()).max(0.0) as f32);
        Array::stack(intensities.plane(), values.collect())
    }
}

/// A job whose arrays are in memory, and what it should find.
pub struct Simulation {
    /// The text of the job file.
    text: String,
    pub job: Job,
    pub truth: Array,
}

pub fn simulate(model: &str, setup: &Setup, backend: &Backend) -> Result<Simulation> {
    for (flag, value) in [
        ("speed", setup.speed),
        ("rotation", setup.rotation),
        ("scan", setup.scan),
        ("snr", setup.snr.map(|snr| snr.clamp(-1e9, 0.0))),
    ] {
        if value.is_some_and(|value| !(-1000.0..=1000.0).contains(&value)) {
            refuse!("--{flag} must be a number from -1000 to 1000");
        }
    }
    let own = [
        ("speed", setup.speed.is_some(), "holography"),
        ("rotation", setup.rotation.is_some(), "holography"),
        ("scan", setup.scan.is_some(), "holography"),
        ("diffuser", setup.diffuser.is_some(), "holography"),
        ("feature", setup.feature.is_some(), "holography"),
        ("upsample", setup.upsample.is_some(), "holography"),
        ("geometry", setup.geometry.is_some(), "tomography"),
        ("frames", setup.frames.is_some(), "holography and tomography"),
    ];
    let model = crate::models::entry(model)?.name;
    if let Some((flag, _, owners)) = own.into_iter().find(|(_, given, owners)| *given && !owners.contains(model)) {
        refuse!("--{flag} is for {owners}, not for {model}");
    }
    match model {
        "inline" => inline::simulate(setup, backend),
        "farfield" => farfield::simulate(setup, backend),
        "tomography" => tomography::simulate(setup, backend),
        _ => holography::simulate(setup, backend),
    }
}

impl Simulation {
    fn new(text: String, arrays: Vec<(&str, Array)>, truth: Array) -> Result<Self> {
        Ok(Self { job: Self::job_of(&text, arrays)?, text, truth })
    }

    /// The relative error of a result. A far-field picture turned by 180° has the same pattern, and counts as right.
    pub fn error(&self, result: &Array) -> f64 {
        let twin =
            || Array::of(result.shape(), result.values().collect::<Vec<_>>().into_iter().rev().map(|z| z.re).collect());
        let has_twin = self.job.table["model"].as_str() == Some("farfield");
        error(result, &self.truth).min(if has_twin { error(&twin(), &self.truth) } else { f64::INFINITY })
    }

    /// The job of `text`, with `arrays` under their file names.
    fn job_of(text: &str, arrays: Vec<(&str, Array)>) -> Result<Job> {
        Ok(Job {
            arrays: arrays.into_iter().map(|(name, array)| (name.to_string(), array)).collect(),
            ..Job::from_toml(text)?
        })
    }

    /// Writes `job.toml`, its arrays and `truth.npy`.
    pub fn save(&self, folder: &Path, force: bool) -> Result<()> {
        let arrays =
            self.job.arrays.iter().map(|(name, array)| (name.as_str(), array)).chain([("truth.npy", &self.truth)]);
        let files: Vec<_> = arrays
            .map(|(name, array)| (name, npy::bytes(array)))
            .chain([("job.toml", self.text.clone().into_bytes())])
            .collect();
        check_free(folder, &files.iter().map(|(name, _)| *name).collect::<Vec<_>>(), force, &[])?;
        write_files(folder, &files)
    }
}

/// The relative L2 error, with each complex frame's constant phase removed.
pub fn error(result: &Array, truth: &Array) -> f64 {
    let mut error = 0.0;
    let mut size = 0.0;
    for frame in 0..result.frames().max(truth.frames()) {
        let pairs = || result.frame(frame).zip(truth.frame(frame));
        let turn = if result.is_complex() {
            C64::cis(pairs().map(|(a, b)| b * a.conj()).sum::<C64>().arg())
        } else {
            C64::ONE
        };
        error += pairs().map(|(a, b)| (a * turn - b).norm_sqr()).sum::<f64>();
        size += truth.frame(frame).map(|b| b.norm_sqr()).sum::<f64>();
    }
    (error / size).sqrt()
}
