//! Flags that stand in for a job.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{Failure, Overrides, Result};
use crate::Job;

/// The frames and the light, in place of a job's `[data]` and `[optics]`.
#[derive(Args)]
pub struct Recording {
    /// A file, a folder or a pattern; or a job file, whose keys the flags then override.
    frames: String,
    /// In vacuum, such as 532nm.
    #[arg(long)]
    wavelength: Option<String>,
    /// The sensor's pitch, such as 2.2um.
    #[arg(long)]
    pixel: Option<String>,
    /// Of the medium round the sample [default: 1].
    #[arg(long)]
    medium_index: Option<f64>,
    /// Of the objective [default: 1].
    #[arg(long)]
    magnification: Option<f64>,
    /// Frames with no sample.
    #[arg(long)]
    background: Option<PathBuf>,
    /// Frames with no light.
    #[arg(long)]
    dark: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

impl Recording {
    pub fn has_extension(&self, extension: &str) -> bool {
        Path::new(&self.frames).extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    pub fn job(&self) -> Result<Job> {
        let mut job = if self.has_extension("toml") {
            Job::from_file(&self.frames)?
        } else {
            Job::from_toml("model = 'holography'")?.set_path("data.frames", &self.frames)?.clone()
        };
        for (key, path) in [("data.background", &self.background), ("data.dark", &self.dark)] {
            if let Some(path) = path {
                job.set_path(key, path)?;
            }
        }
        let values = [
            ("optics.wavelength", self.wavelength.clone()),
            ("optics.pixel", self.pixel.clone()),
            ("optics.medium_index", self.medium_index.map(|index| format!("{index:e}"))),
            ("optics.magnification", self.magnification.map(|factor| format!("{factor:e}"))),
        ];
        for (key, value) in values {
            if let Some(value) = value {
                job.set(key, &value)?;
            }
        }
        self.overrides.apply(job)
    }
}

/// Refuses a job that has `optics.<flag>` neither from its file nor from that flag.
pub fn require(job: &Job, flag: &str, example: &str) -> Result<()> {
    if job.states(&format!("optics.{flag}")) {
        return Ok(());
    }
    Err(Failure::input(format!("--{flag} is missing; add it, as in --{flag} {example}")))
}

/// A recording of in-line holograms.
#[derive(Args)]
pub struct Holograms {
    #[command(flatten)]
    recording: Recording,
    /// From a point source to the sample [default: a plane wave].
    #[arg(long)]
    source_distance: Option<String>,
    /// The region to look at.
    #[arg(long, value_name = "X,Y,WIDTH,HEIGHT")]
    roi: Option<String>,
}

impl Holograms {
    pub fn job(&self) -> Result<Job> {
        let mut job = self.recording.job()?;
        if let Some(distance) = &self.source_distance {
            job.set("optics.source_distance", distance)?;
        }
        if let Some(roi) = &self.roi {
            job.set("data.roi", &format!("[{}]", roi.trim_matches(['[', ']'])))?;
        }
        require(&job, "wavelength", "532nm")?;
        require(&job, "pixel", "2.2um")?;
        Ok(job)
    }
}
