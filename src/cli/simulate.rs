//! The commands that make their own data: `simulate` and `demo`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{Overrides, Result, reconstruct, say};
use crate::{Diffuser, Earlier, Geometry, Job, Options, Phantom, Setup};

/// What to simulate. Whatever is left out takes the value of the model's paper.
#[derive(Args)]
pub struct SetupFlags {
    /// The sensor's side, in pixels.
    #[arg(long)]
    size: Option<usize>,
    /// The number of measurements.
    #[arg(long)]
    frames: Option<usize>,
    /// The sample: shepp-logan, texture or swimmers.
    #[arg(long)]
    phantom: Option<Phantom>,
    /// Your own picture or video as the sample, in place of a phantom: brightness becomes phase and absorption.
    #[arg(long)]
    image: Option<PathBuf>,
    /// How fast the sample moves, in pixels a frame; 0 for a still one.
    #[arg(long, allow_negative_numbers = true)]
    speed: Option<f64>,
    /// How fast it turns, in degrees a frame [default: as --speed].
    #[arg(long, allow_negative_numbers = true)]
    rotation: Option<f64>,
    /// The stage's step, in pixels a frame.
    #[arg(long, allow_negative_numbers = true)]
    scan: Option<f64>,
    /// The diffuser between sample and sensor: binary- or uniform-, with amplitude, phase or complex; or none.
    #[arg(long)]
    diffuser: Option<Diffuser>,
    /// The diffuser's feature size, in pixels of the reconstruction.
    #[arg(long)]
    feature: Option<usize>,
    /// Pixel super-resolution by this factor, with a new mask on the sample for each measurement.
    #[arg(long)]
    upsample: Option<usize>,
    /// For tomography, how the views differ: tilts, illumination or rotations.
    #[arg(long)]
    geometry: Option<Geometry>,
    /// The illumination's intensity over the noise, in dB; inf for none.
    #[arg(long, allow_negative_numbers = true)]
    snr: Option<f64>,
    /// Seeds the diffuser, the noise and random phantoms.
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl SetupFlags {
    fn setup(&self) -> Setup {
        let mut setup = Setup::default();
        setup.size = self.size;
        setup.frames = self.frames;
        setup.phantom = self.phantom;
        setup.image = self.image.clone();
        setup.speed = self.speed;
        setup.rotation = self.rotation;
        setup.scan = self.scan;
        setup.diffuser = self.diffuser;
        setup.feature = self.feature;
        setup.upsample = self.upsample;
        setup.geometry = self.geometry;
        setup.snr = self.snr;
        setup.seed = self.seed;
        setup
    }
}

pub fn simulate(model: &str, flags: &SetupFlags, output: &Path, force: bool, options: &Options) -> Result<()> {
    crate::simulate(model, &flags.setup(), options)?.save(output, force)?;
    reconstruct::suggest_running(output);
    Ok(())
}

pub fn demo(model: &str, flags: &SetupFlags, output: &Path, overrides: &Overrides, options: &Options) -> Result<()> {
    let simulation = crate::simulate(model, &flags.setup(), options)?;
    let recording = output.join("demo-recording");
    // A demo replaces an earlier demo, and nothing else.
    let is_again = recording.join("truth.npy").exists();
    simulation.save(&recording, is_again)?;
    eprintln!("Simulated a recording in {}", recording.display());
    let job = overrides.apply(Job::from_file(recording.join("job.toml"))?)?;
    let result = reconstruct::run(&job, output, if is_again { Earlier::Replace } else { Earlier::Refuse }, options)?;
    if let Some(error) = simulation.error(&result.object()?) {
        say(format!("against the true sample: SNR {:.2} dB, relative error {error:.4}", -20.0 * error.log10()));
    }
    Ok(())
}
