//! The files of a result.

pub mod canvas;
mod folder;
mod preview;

use std::path::PathBuf;

use serde_json::json;

pub use self::folder::Folder;
use crate::engine::C64;
use crate::error::Result;
use crate::io::tiff::{Calibration, StackWriter};
use crate::io::{Stack, npy};
use crate::job::Job;
use crate::models::Meaning;
use crate::solve::History;

/// The version of the files in a result's folder.
pub const FORMAT: u32 = 1;

/// All about a run but its object.
#[derive(Clone, Debug)]
pub struct Record {
    pub meaning: Meaning,
    pub device: String,
    pub history: History,
    pub peak_bytes: u64,
    pub warnings: Vec<String>,
    pub job: Job,
    /// The files that the job read.
    pub inputs: Vec<PathBuf>,
}

/// Writes all that follows from the object, whose own file is staged already, and publishes the result.
pub fn finish(folder: Folder, object: &Stack, record: &Record) -> Result<()> {
    let calibration = Calibration { pitch: record.meaning.pitch, slice: record.meaning.slice };
    let stack = |name: &str, value: fn(C64) -> f64| {
        folder.stage(name, |file| {
            let mut writer = StackWriter::new(file, object.frames(), object.plane(), calibration)?;
            for frame in 0..object.frames() {
                writer.frame(object.frame(frame).map_err(std::io::Error::other)?.values().map(|z| value(z) as f32))?;
            }
            writer.finish()
        })
    };
    if object.complex {
        stack("amplitude.tif", |z| z.norm_sqr().sqrt())?;
        stack("phase.tif", C64::arg)?;
    } else {
        stack("object.tif", |z| z.re)?;
    }
    let picture = preview::draw(object, &record.meaning)?;
    folder.stage("preview.png", |file| picture.write_png(file))?;
    for (name, array) in &record.job.arrays {
        folder.stage(name, |file| npy::write(file, array))?;
    }
    folder.stage("job.toml", |file| file.write_all(record.job.to_toml().as_bytes()))?;

    let (iterations, objective): (Vec<usize>, Vec<f64>) = record.history.objective.iter().copied().unzip();
    folder.publish(json!({
        "format": FORMAT,
        "version": env!("CARGO_PKG_VERSION"),
        "model": record.meaning.model,
        "quantity": record.meaning.quantity,
        "shape": [object.frames(), object.plane().h, object.plane().w],
        "pitch_m": record.meaning.pitch,
        "slice_m": record.meaning.slice,
        "device": record.device,
        "iterations": record.history.iterations,
        "solve_seconds": record.history.seconds,
        "objective": objective,
        "objective_iterations": iterations,
        "peak_bytes": record.peak_bytes,
        "warnings": record.warnings,
    }))
}
