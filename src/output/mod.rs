//! The files of a result. All follow from the object, a frame at a time, so a long recording needs little memory.

pub mod canvas;
mod files;
mod film;
mod folder;
mod frames;
mod mass;
pub mod plot;
pub mod preview;
mod report;
mod summary;

use std::f64::consts::TAU;
use std::io;
use std::path::PathBuf;

pub use self::files::{check_free, stream_files, write_files};
use self::film::Film;
pub use self::folder::{Folder, OBJECT, listed_files, read_summary};
use self::frames::in_order;
pub use self::summary::Summary;
use crate::base::{Array, Plane, Result};
use crate::engine::cpu::Cpu;
use crate::imaging::Grid;
use crate::imaging::flow::estimate;
use crate::imaging::polar::{amplitudes, phases};
use crate::imaging::statistics::median;
use crate::imaging::unwrap::unwrap;
use crate::io::tiff::{Calibration, StackWriter};
use crate::io::{Stack, mat, npy};
use crate::job::Job;
use crate::models::common::Comparison;
use crate::models::{Extras, relocated};

/// All about a run but its object.
#[derive(Clone, Debug)]
pub struct Record {
    pub summary: Summary,
    /// A measurement and its model.
    pub fit: Array,
    pub comparison: Comparison,
    pub flow: bool,
    pub extras: Extras,
    pub job: Job,
    /// The files that the job read.
    pub inputs: Vec<PathBuf>,
    /// The most that writing its files may use.
    pub threads: usize,
}

/// `[y, x, 2]`: how far each pixel moves to the next frame, in x and y. The last frame keeps the pace of the one before.
pub fn flow_of(object: &Stack, frame: usize) -> Result<Array> {
    let first = frame.min(object.frames() - 2);
    let plane = object.plane();
    let flow = estimate(&Grid::of(&object.frame(first)?, 0), &Grid::of(&object.frame(first + 1)?, 0));
    Ok(Array::of(&[plane.h, plane.w, 2], flow.values.iter().flat_map(|flow| [flow.re, flow.im]).collect()))
}

/// Unwraps a video frame by frame, with whole turns chosen to follow the frame before.
#[derive(Default)]
struct Unwrapper {
    before: Option<Vec<f64>>,
}

impl Unwrapper {
    fn next(&mut self, wrapped: &[f64], plane: Plane) -> Vec<f64> {
        let mut phase = unwrap(wrapped, plane);
        if let Some(before) = &self.before {
            let jump = median(phase.iter().zip(before).map(|(now, before)| now - before).collect());
            for value in &mut phase {
                *value -= TAU * (jump / TAU).round();
            }
        }
        self.before = Some(phase.clone());
        phase
    }
}

fn stacks(folder: &Folder, object: &Stack, record: &Record) -> Result<()> {
    let plane = object.plane();
    let calibration = Calibration { pitch: record.summary.pitch, slice: record.summary.slice };
    let stack = |name: &str, values: fn(&Array) -> Vec<f32>, mut unwrapper: Option<Unwrapper>| {
        folder.draft(name, |file| {
            let mut writer = StackWriter::new(file, object.frames(), plane, calibration)?;
            let make = |frame: usize| Ok(values(&object.frame(frame).map_err(io::Error::other)?));
            in_order(object.frames(), plane.area(), make, |values| match &mut unwrapper {
                Some(unwrapper) => {
                    let wrapped: Vec<f64> = values.into_iter().map(f64::from).collect();
                    writer.frame(unwrapper.next(&wrapped, plane).into_iter().map(|value| value as f32))
                }
                None => writer.frame(values.into_iter()),
            })?;
            writer.finish()
        })
    };
    if !object.complex {
        return stack("object.tif", Array::to_real, None);
    }
    stack("amplitude.tif", amplitudes, None)?;
    stack("phase.tif", phases, None)?;
    if record.extras.unwrap {
        stack("phase-unwrapped.tif", phases, Some(Unwrapper::default()))?;
    }
    Ok(())
}

/// Writes all that follows from the object, whose own file is drafted already, and publishes the result.
pub fn finish(folder: Folder, object: &Stack, record: &Record) -> Result<()> {
    let cpu = Cpu::new(Some(record.threads))?;
    cpu.install(|| draft_and_publish(folder, object, record, &cpu))
}

/// The files with the result's numbers.
fn numbers(folder: &Folder, object: &Stack, record: &Record) -> Result<()> {
    let frames = object.frames();
    let plane = object.plane();
    stacks(folder, object, record)?;
    if let Some(increment) = record.extras.dry_mass {
        mass::write(folder, object, &record.summary, increment)?;
    }
    if record.extras.mat {
        let pitch = record.summary.pitch.map(|pitch| ("pitch_m", Stack::from(Array::of(&[1, 1], vec![pitch]))));
        folder.draft("object.mat", |file| {
            mat::write(file, &[("object", object.clone())].into_iter().chain(pitch).collect::<Vec<_>>())
        })?;
    }
    if record.flow {
        folder.draft("flow.npy", |file| {
            file.write_all(&npy::header(&Array::of::<f32>(&[0], Vec::new()), &[frames, plane.h, plane.w, 2]))?;
            let make = |frame: usize| flow_of(object, frame).map_err(io::Error::other);
            in_order(frames, plane.area(), make, |flow| file.write_all(npy::typed_bytes(&flow).1))
        })?;
    }
    Ok(())
}

fn draft_and_publish(folder: Folder, object: &Stack, record: &Record, cpu: &Cpu) -> Result<()> {
    let frames = object.frames();
    let meaning = record.summary.meaning();
    let preview = || preview::draw(object, &meaning).map(|picture| picture.png());
    let film = || Film::new(object, &meaning);
    // Writing mostly waits for the disk, so the pictures are drawn meanwhile.
    let ((picture, film), written) = cpu.beside(|| rayon::join(preview, film), || numbers(&folder, object, record));
    written?;
    let (picture, film) = (picture?, film?);
    folder.draft("preview.png", |file| file.write_all(&picture))?;
    folder.draft("report.html", |file| report::write(file, object, &film, record))?;
    if frames > 1 {
        folder.draft("animation.gif", |file| {
            film.write_gif(file, if meaning.slice.is_some() { "slice" } else { "frame" })
        })?;
    }
    for (name, array) in &record.job.arrays {
        folder.draft(name, |file| npy::write(file, array))?;
    }
    let job = relocated(&record.job, Some(folder.path()))?;
    let remarks: String = record.summary.fitted.iter().map(|finding| format!("# Fitted: {finding}.\n")).collect();
    folder.draft("job.toml", |file| file.write_all((remarks + &job.to_toml()).as_bytes()))?;

    folder.publish(record.summary.to_json())
}
