//! Synthetic recordings with a known answer, after the papers' own set-ups.

use std::path::PathBuf;
use std::str::FromStr;

use crate::base::{Array, C64, Error, Random, Result, refuse};
use crate::job::{Job, Words};

/// A simulated diffuser. These are the kinds of the STRIVER supplement's Fig. S6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Diffuser {
    /// 0 or 1.
    BinaryAmplitude,
    /// −1 or 1.
    BinaryPhase,
    /// The product of those two.
    BinaryComplex,
    /// From 0 to 1.
    UniformAmplitude,
    /// Any phase.
    UniformPhase,
    /// The product of those two.
    UniformComplex,
    /// No diffuser.
    None,
}

/// A simulated sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phantom {
    /// Piecewise constant.
    SheppLogan,
    /// Overlapping shaded discs of all sizes, whose statistics are those of photographs.
    Texture,
    /// Several cells, each of which swims its own way.
    Swimmers,
}

/// How the simulated views of a volume differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Geometry {
    /// Tilted light, ±22.5°.
    Tilts,
    /// The same, given as measured empty fields.
    Illumination,
    /// The sample turns once.
    Rotations,
}

/// By the words of `--diffuser`, such as `binary-phase`.
impl FromStr for Diffuser {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        const WORDS: Words<Diffuser> = Words(&[
            ("binary-amplitude", Diffuser::BinaryAmplitude),
            ("binary-phase", Diffuser::BinaryPhase),
            ("binary-complex", Diffuser::BinaryComplex),
            ("uniform-amplitude", Diffuser::UniformAmplitude),
            ("uniform-phase", Diffuser::UniformPhase),
            ("uniform-complex", Diffuser::UniformComplex),
            ("none", Diffuser::None),
        ]);
        WORDS.meaning(word)
    }
}

/// By the words of `--phantom`, such as `shepp-logan`.
impl FromStr for Phantom {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        Words(&[("shepp-logan", Self::SheppLogan), ("texture", Self::Texture), ("swimmers", Self::Swimmers)])
            .meaning(word)
    }
}

/// By the words of `--geometry`, such as `tilts`.
impl FromStr for Geometry {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        Words(&[("tilts", Self::Tilts), ("illumination", Self::Illumination), ("rotations", Self::Rotations)])
            .meaning(word)
    }
}

/// What to simulate. Start from `Setup::default()` and set fields. Whatever is left out takes the value of the model's
/// paper.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// The sensor's side, in pixels.
    pub size: Option<usize>,
    /// The number of measurements.
    pub frames: Option<usize>,
    /// The sample.
    pub phantom: Option<Phantom>,
    /// A picture or video as the sample, in place of a phantom: brightness becomes phase and absorption.
    pub image: Option<PathBuf>,
    /// How fast the sample moves, in pixels a frame; 0 for a still one.
    pub speed: Option<f64>,
    /// How fast it turns, in degrees a frame. By default, the number of `speed`.
    pub rotation: Option<f64>,
    /// The stage's step, in pixels a frame.
    pub scan: Option<f64>,
    /// The diffuser between sample and sensor.
    pub diffuser: Option<Diffuser>,
    /// The diffuser's feature size, in pixels of the reconstruction.
    pub feature: Option<usize>,
    /// Pixel super-resolution by this factor, with a new mask on the sample for each measurement.
    pub upsample: Option<usize>,
    /// For tomography: how the views differ.
    pub geometry: Option<Geometry>,
    /// The illumination's intensity over the noise, in dB; infinite for none.
    pub snr: Option<f64>,
    /// Seeds the diffuser, the noise and random phantoms.
    pub seed: u64,
}

impl Setup {
    pub(crate) fn check(&self) -> Result<()> {
        let counts = [
            ("size", self.size, 8, 8192),
            ("frames", self.frames, 1, 100_000),
            ("feature", self.feature, 1, 65_535),
            ("upsample", self.upsample, 1, 16),
        ];
        for (flag, value, least, most) in counts {
            if value.is_some_and(|value| !(least..=most).contains(&value)) {
                refuse!("--{flag} must be from {least} to {most}");
            }
        }
        // Any high ratio will do, infinity too.
        let snr = self.snr.map(|snr| if snr > 0.0 { 0.0 } else { snr });
        for (flag, value) in [("speed", self.speed), ("rotation", self.rotation), ("scan", self.scan), ("snr", snr)] {
            if value.is_some_and(|value| !(-1000.0..=1000.0).contains(&value)) {
                refuse!("--{flag} must be a number from -1000 to 1000");
            }
        }
        if self.image.is_some() && self.phantom.is_some() {
            refuse!("--image takes the place of --phantom; give one of them");
        }
        Ok(())
    }

    /// The fields that are set, of those that only some models take.
    pub(crate) fn special(&self) -> Vec<&'static str> {
        let fields = [
            ("speed", self.speed.is_some()),
            ("rotation", self.rotation.is_some()),
            ("scan", self.scan.is_some()),
            ("diffuser", self.diffuser.is_some()),
            ("feature", self.feature.is_some()),
            ("upsample", self.upsample.is_some()),
            ("geometry", self.geometry.is_some()),
            ("frames", self.frames.is_some()),
        ];
        fields.into_iter().filter(|&(_, is_set)| is_set).map(|(name, _)| name).collect()
    }

    /// The standard deviation of the noise on an intensity of 1.
    pub(crate) fn noise(&self, default_snr: f64) -> f64 {
        10f64.powf(-self.snr.unwrap_or(default_snr) / 20.0)
    }

    pub(crate) fn noisy(&self, intensities: &Array, default_snr: f64) -> Array {
        let noise = self.noise(default_snr);
        let mut random = Random::new(self.seed, 2);
        let values = intensities.values().map(|value| (value.re + noise * random.normal()).max(0.0) as f32);
        Array::stack(intensities.plane(), values.collect())
    }
}

/// A job whose arrays are in memory, and what it should find.
#[derive(Clone, Debug)]
pub struct Simulation {
    /// The text of the job file.
    pub(crate) text: String,
    job: Job,
    truth: Array,
    /// Whether the truth turned by 180° has the same data.
    has_twin: bool,
}

impl Simulation {
    /// The job of `text`, with `arrays` under their file names.
    pub(crate) fn job_of(text: &str, arrays: &[(&str, Array)]) -> Result<Job> {
        let arrays = arrays.iter().map(|(name, array)| (name.to_string(), array.clone())).collect();
        Ok(Job { arrays, ..Job::from_toml(text)? })
    }

    pub(crate) fn new(text: String, arrays: &[(&str, Array)], truth: Array) -> Result<Self> {
        Ok(Self { job: Self::job_of(&text, arrays)?, text, truth, has_twin: false })
    }

    pub(crate) fn with_twin(self) -> Self {
        Self { has_twin: true, ..self }
    }

    /// The recording, ready for [`run`](crate::run).
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// The sample that was simulated.
    pub fn truth(&self) -> &Array {
        &self.truth
    }

    /// The relative L2 error of a result, with each complex frame's constant phase removed; none if its shape is not
    /// the truth's. A far-field picture turned by 180° has the same pattern, and counts as right.
    pub fn error(&self, result: &Array) -> Option<f64> {
        if result.shape() != self.truth.shape() {
            return None;
        }
        let error = relative_error(result, &self.truth);
        if !self.has_twin {
            return Some(error);
        }
        let mut turned = result.to_real();
        turned.reverse();
        Some(error.min(relative_error(&Array::of(result.shape(), turned), &self.truth)))
    }
}

/// The relative L2 error, with each complex frame's constant phase removed.
fn relative_error(result: &Array, truth: &Array) -> f64 {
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
