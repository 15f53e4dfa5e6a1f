//! The files of a result. All follow from the object, a frame at a time, so a long recording needs little memory.

pub mod canvas;
mod cells;
mod files;
mod film;
mod folder;
mod frames;
mod mass;
pub mod plate;
pub mod plot;
pub mod preview;
mod report;
mod stacks;
mod summary;

use std::io;
use std::path::PathBuf;

pub use self::cells::{CELL_FILES, Survey, cell_files};
pub use self::files::{check_free, stream_files, write_files};
use self::film::Film;
pub use self::folder::{Folder, OBJECT, holds_a_run, listed_files, read_summary};
use self::frames::in_order;
pub use self::mass::doubt_of_mass;
pub use self::stacks::Stacks;
pub use self::summary::{Summary, Timing};
use crate::base::{Array, Kind, Result, Shape};
use crate::engine::cpu::Cpu;
use crate::imaging::Grid;
use crate::imaging::flow::estimate;
use crate::io::{Stack, mat, npy};
use crate::job::{Job, JobText};
use crate::models::common::Comparison;
use crate::models::{CellKeys, Extras, relocated};
use crate::platform::Instant;

pub const JOB: &str = "job.toml";
const MAT: &str = "object.mat";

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
    /// The same as the user named them.
    pub stated_paths: Vec<String>,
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

/// Writes all that follows from the object, whose own file is drafted already, and publishes the result. `stacks` are
/// those that have been given every frame as it came.
pub fn finish(folder: Folder, object: &Stack, record: &Record, stacks: Option<Stacks>) -> Result<()> {
    let cpu = Cpu::new(Some(record.threads))?;
    cpu.install(|| draft_and_publish(folder, object, record, stacks, &cpu))
}

/// Those that are not `there` yet.
fn stacks_of(folder: &Folder, object: &Stack, summary: &Summary, extras: Extras, there: &[String]) -> Result<Stacks> {
    let kind = if object.complex { Kind::Complex } else { Kind::Real };
    let shape = Shape { frames: object.frames(), plane: object.plane(), kind };
    let failed = |failure| folder.failure(failure);
    let mut stacks = Stacks::new(folder, &summary.meaning(), shape, extras, there).map_err(failed)?;
    in_order(
        shape.frames,
        shape.plane.area(),
        |frame| object.frame(frame),
        |frame| stacks.push(&frame).map_err(failed),
    )?;
    Ok(stacks)
}

fn draft_mat(folder: &Folder, object: &Stack, summary: &Summary) -> Result<()> {
    let pitch = summary.pitch.map(|pitch| ("pitch_m", Stack::from(Array::of(&[1, 1], vec![pitch]))));
    let arrays: Vec<_> = [("object", object.clone())].into_iter().chain(pitch).collect();
    folder.draft(MAT, |file| mat::write(file, &arrays))
}

/// Gives the finished result in a folder the files of `extras` that it lacks. Its job then asks for them too.
pub fn add_extras(folder: Folder, object: &Stack, summary: &Summary, extras: Extras) -> Result<()> {
    let there = listed_files(folder.summary());
    let lacks = |name: &str| !there.iter().any(|own| own == name);
    let [adds_mat, adds_unwrapped] = [extras.mat && lacks(MAT), extras.unwrap && lacks("phase-unwrapped.tif")];
    let earlier = Job::from_file(folder.path().join(JOB)).and_then(|job| CellKeys::of(&job))?;
    let new_cells = extras.cells.filter(|&keys| lacks(CELL_FILES[0]) || keys != earlier);
    if !(adds_mat || adds_unwrapped || new_cells.is_some()) {
        return Ok(());
    }
    folder.keep_all();
    let mut job = JobText::read(folder.path().join(JOB))?;
    if adds_unwrapped {
        stacks_of(&folder, object, summary, extras, &there)?.finish(&folder, summary)?;
        job.set("output.unwrap", "true")?;
    }
    if adds_mat {
        draft_mat(&folder, object, summary)?;
        job.set("output.mat", "true")?;
    }
    if let Some(keys) = new_cells {
        Survey::of_result(object, summary, keys)?.draft(&folder, |_| Ok(()))?;
        keys.stated()
            .iter()
            .try_for_each(|(key, value)| job.set(&format!("output.{key}"), &value.to_string()).map(drop))?;
    }
    folder.draft(JOB, |file| file.write_all(job.as_str().as_bytes()))?;
    let stored = folder.summary().unwrap_or_else(|| summary.to_json());
    folder.publish(stored)
}

/// The files with the result's numbers.
fn numbers(folder: &Folder, object: &Stack, record: &Record, stacks: Option<Stacks>) -> Result<()> {
    let frames = object.frames();
    let plane = object.plane();
    let Record { summary, extras, .. } = record;
    stacks.map_or_else(|| stacks_of(folder, object, summary, *extras, &[]), Ok)?.finish(folder, summary)?;
    if extras.mat {
        draft_mat(folder, object, summary)?;
    }
    if let Some(keys) = extras.cells {
        Survey::of_result(object, summary, keys)?.draft(folder, |_| Ok(()))?;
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

fn draft_and_publish(folder: Folder, object: &Stack, record: &Record, stacks: Option<Stacks>, cpu: &Cpu) -> Result<()> {
    let clock = Instant::now();
    let frames = object.frames();
    let meaning = record.summary.meaning();
    let preview = || preview::draw(object, &meaning, record.summary.first_frame).map(|picture| picture.png());
    let film = || Film::new(object, &meaning, record.summary.first_frame);
    // Writing mostly waits for the disk, so the pictures are drawn meanwhile.
    let ((picture, film), written) =
        cpu.beside(|| rayon::join(preview, film), || numbers(&folder, object, record, stacks));
    written?;
    let (picture, film) = (picture?, film?);
    folder.draft("preview.png", |file| file.write_all(&picture))?;
    let (mut page, mut animation) = (Vec::new(), Vec::new());
    let counted = if meaning.slice.is_some() { "slice" } else { "frame" };
    let animate = || if frames > 1 { film.write_gif(&mut animation, counted) } else { Ok(()) };
    let (reported, animated) = rayon::join(|| report::write(&mut page, object, &film, record), animate);
    folder.draft("report.html", |file| reported.and_then(|()| file.write_all(&page)))?;
    if frames > 1 {
        folder.draft("animation.gif", |file| animated.and_then(|()| file.write_all(&animation)))?;
    }
    for (name, array) in &record.job.arrays {
        folder.draft(name, |file| npy::write(file, array))?;
    }
    let job = relocated(&record.job, Some(folder.path()))?;
    let remarks: String = record.summary.fitted.iter().map(|finding| format!("# Fitted: {finding}.\n")).collect();
    folder.draft(JOB, |file| file.write_all((remarks + &job.to_toml()).as_bytes()))?;

    let mut summary = record.summary.clone();
    if let Some(timing) = &mut summary.timing {
        timing.writing += clock.elapsed().as_secs_f64();
        timing.whole += clock.elapsed().as_secs_f64();
    }
    folder.publish(summary.to_json())
}
