//! The files of a result. All follow from the object, a frame at a time, so a long recording needs little memory.

pub mod canvas;
mod film;
mod folder;
pub mod plot;
pub mod preview;
mod report;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use self::film::Film;
pub use self::folder::Folder;
use crate::array::Array;
use crate::engine::{C64, Plane};
use crate::error::{Error, Result, refuse};
use crate::grid::Grid;
use crate::io::tiff::{Calibration, StackWriter};
use crate::io::{Stack, mat, npy};
use crate::job::Job;
use crate::models::{Extras, Meaning};
use crate::solve::History;
use crate::unwrap::unwrap;

/// The version of the files in a result's folder.
const FORMAT: u32 = 1;

/// All about a run but its object.
#[derive(Clone, Debug)]
pub struct Record {
    pub meaning: Meaning,
    pub device: String,
    /// Of the first piece, with the time of all.
    pub history: History,
    pub pieces: usize,
    /// A measurement and its model.
    pub fit: Array,
    pub refocused: Vec<f64>,
    pub flow: bool,
    pub extras: Extras,
    pub peak_bytes: u64,
    pub warnings: Vec<String>,
    pub job: Job,
    /// The files that the job read.
    pub inputs: Vec<PathBuf>,
    pub fingerprint: Option<String>,
}

/// `[y, x, 2]`: how far each pixel moves to the next frame, in x and y. The last frame keeps the pace of the one before.
pub fn flow_of(object: &Stack, frame: usize) -> Result<Array> {
    let first = frame.min(object.frames() - 2);
    let plane = object.plane();
    let flow = crate::flow::estimate(&Grid::of(&object.frame(first)?, 0), &Grid::of(&object.frame(first + 1)?, 0));
    Ok(Array::of(&[plane.h, plane.w, 2], flow.values.iter().flat_map(|flow| [flow.re, flow.im]).collect()))
}

fn stacks(folder: &Folder, object: &Stack, record: &Record) -> Result<()> {
    let plane = object.plane();
    let calibration = Calibration { pitch: record.meaning.pitch, slice: record.meaning.slice };
    let stack = |name: &str, value: fn(C64) -> f64, unwrapped: bool| {
        folder.stage(name, |file| {
            let mut writer = StackWriter::new(file, object.frames(), plane, calibration)?;
            let mut before = None::<Vec<f64>>;
            for frame in 0..object.frames() {
                let mut values: Vec<f64> = object.frame(frame).map_err(io::Error::other)?.values().map(value).collect();
                if unwrapped {
                    values = unwrap(&values, plane);
                    // Whole turns are chosen to follow the frame before.
                    let jump = before.as_ref().map_or(0.0, |before| {
                        crate::statistics::median(values.iter().zip(before).map(|(a, b)| a - b).collect())
                    });
                    values
                        .iter_mut()
                        .for_each(|value| *value -= std::f64::consts::TAU * (jump / std::f64::consts::TAU).round());
                    before = Some(values.clone());
                }
                writer.frame(values.into_iter().map(|value| value as f32))?;
            }
            writer.finish()
        })
    };
    if !object.complex {
        return stack("object.tif", |z| z.re, false);
    }
    stack("amplitude.tif", |z| z.norm_sqr().sqrt(), false)?;
    stack("phase.tif", C64::arg, false)?;
    if record.extras.unwrap { stack("phase-unwrapped.tif", C64::arg, true) } else { Ok(()) }
}

/// Writes all that follows from the object, whose own file is staged already, and publishes the result.
pub fn finish(folder: Folder, object: &Stack, record: &Record) -> Result<()> {
    let frames = object.frames();
    let plane = object.plane();
    stacks(&folder, object, record)?;
    if record.extras.mat {
        let pitch = record.meaning.pitch.map(|pitch| ("pitch_m", Stack::from(Array::of(&[1, 1], vec![pitch]))));
        folder.stage("object.mat", |file| {
            mat::write(file, &[("object", object.clone())].into_iter().chain(pitch).collect::<Vec<_>>())
        })?;
    }
    if record.flow {
        folder.stage("flow.npy", |file| {
            file.write_all(&npy::header(&Array::of::<f32>(&[0], Vec::new()), &[frames, plane.h, plane.w, 2]))?;
            (0..frames).try_for_each(|frame| {
                file.write_all(npy::typed_bytes(&flow_of(object, frame).map_err(io::Error::other)?).1)
            })
        })?;
    }
    let picture = preview::draw(object, &record.meaning)?;
    let film = Film::new(object, &record.meaning)?;
    folder.stage("preview.png", |file| file.write_all(&picture.png()))?;
    folder.stage("report.html", |file| report::write(file, object, &film, record))?;
    if frames > 1 {
        folder.stage("animation.gif", |file| {
            film.write_gif(file, if record.meaning.slice.is_some() { "slice" } else { "frame" })
        })?;
    }
    for (name, array) in &record.job.arrays {
        folder.stage(name, |file| npy::write(file, array))?;
    }
    folder.stage("job.toml", |file| file.write_all(record.job.to_toml().as_bytes()))?;

    folder.publish(summary(record, frames, plane))
}

/// What `run.json` holds.
pub fn summary(record: &Record, frames: usize, plane: Plane) -> serde_json::Value {
    let (iterations, objective): (Vec<usize>, Vec<f64>) = record.history.objective.iter().copied().unzip();
    json!({
        "format": FORMAT,
        "version": env!("CARGO_PKG_VERSION"),
        "model": record.meaning.model,
        "quantity": record.meaning.quantity,
        "shape": [frames, plane.h, plane.w],
        "pitch_m": record.meaning.pitch,
        "slice_m": record.meaning.slice,
        "device": record.device,
        "iterations": record.history.iterations,
        "pieces": record.pieces,
        "solve_seconds": record.history.seconds,
        "objective": objective,
        "objective_iterations": iterations,
        "refocus_m": record.refocused,
        "peak_bytes": record.peak_bytes,
        "warnings": record.warnings,
        "fingerprint": record.fingerprint,
    })
}

/// Refuses, before any work, to write over one of these files without `force`, or over an input at all.
pub fn check_free(folder: &Path, names: &[&str], force: bool, inputs: &[PathBuf]) -> Result<()> {
    for path in names.iter().filter_map(|name| folder.join(name).canonicalize().ok()) {
        if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == path)) {
            refuse!("{} is an input, and would be replaced; choose another place", path.display());
        }
        if !force {
            refuse!("{} exists; add --force to replace it, or choose another place", path.display());
        }
    }
    Ok(())
}

/// Writes small files. None is moved into place before all are whole.
pub fn write_files(folder: &Path, files: &[(&str, Vec<u8>)]) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::input(format!("cannot write to the folder {}: {cause}", folder.display())))?;
    let partial = |name: &str| folder.join(format!(".{name}.partial"));
    let written = files.iter().try_for_each(|(name, bytes)| std::fs::File::create(partial(name))?.write_all(bytes));
    let moved =
        written.and_then(|()| files.iter().try_for_each(|(name, _)| std::fs::rename(partial(name), folder.join(name))));
    files.iter().for_each(|(name, _)| drop(std::fs::remove_file(partial(name))));
    moved.map_err(|cause| Error::output(folder, cause))
}
