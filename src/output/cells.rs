//! The cells of a result or of other phase pictures, as a table and as labels.

use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::{Folder, Summary, mass};
use crate::base::{Array, C64, Error, Rect, Result, refuse};
use crate::cells::{Cell, Optics, Rows, Sighting, Tracker};
use crate::engine::cpu::Cpu;
use crate::imaging::Grid;
use crate::io::Stack;
use crate::io::tiff::{Calibration, StackWriter};
use crate::models::CellKeys;
use crate::platform::fs::File;

/// The table and the labels.
pub const CELL_FILES: [&str; 2] = ["cells.csv", "cell-labels.tif"];

/// About what the search of one frame takes.
const BYTES_A_PIXEL: u64 = 64;

/// Gives a frame's radians: over a background of about 0, and NaN where it is dark.
pub type Radians = Arc<dyn Fn(&Array) -> Grid<f32> + Send + Sync>;

/// All that decides a table of cells.
#[derive(Clone)]
pub struct Survey {
    pub pictures: Stack,
    pub radians: Radians,
    /// The number and the time of each frame. A volume is one.
    pub frames: Vec<(usize, Option<f64>)>,
    pub optics: Optics,
    /// The user's own, in the shape of the pictures.
    pub labels: Option<Stack>,
    /// Where the frames are searched, if not on the caller's own threads.
    pub cpu: Option<Cpu>,
    /// The bytes within which several frames may be searched at once.
    pub memory: u64,
}

impl Summary {
    /// Whether the result has a phase on a physical scale, in which cells can be measured.
    pub fn can_have_cells(&self) -> bool {
        self.meaning().phase_volume().is_some()
    }

    /// See [`Survey::frames`].
    pub(crate) fn moments(&self) -> Vec<(usize, Option<f64>)> {
        let count = if self.slice.is_some() { 1 } else { self.shape[0] };
        (0..count).map(|frame| (self.first_frame + frame, self.times.get(frame).copied())).collect()
    }
}

fn whole_numbers(labels: &Stack, frames: std::ops::Range<usize>) -> Result<Vec<u32>> {
    let whole = |value: C64| match value.re as u32 {
        label if f64::from(label) == value.re && value.im == 0.0 => Ok(label),
        _ => refuse!("{}: it holds {}; labels are whole numbers, with 0 for no cell", labels.name, value.re),
    };
    labels.read(frames, Rect::whole(labels.plane()))?.values().map(whole).collect()
}

impl Survey {
    pub fn of_result(object: &Stack, summary: &Summary, keys: CellKeys) -> Result<Self> {
        let meaning = summary.meaning();
        let (Some(_), Some(pitch), Some(wavelength)) = (meaning.phase_volume(), meaning.pitch, meaning.wavelength)
        else {
            refuse!("a result of {} has no phase on a physical scale, in which to measure cells", summary.quantity())
        };
        let CellKeys { smallest, medium_index, increment } = keys;
        let increment = (!summary.lacks_broad_phase).then_some(increment);
        Ok(Self {
            pictures: object.clone(),
            radians: Arc::new(move |frame| mass::levelled(&meaning, frame)),
            frames: summary.moments(),
            optics: Optics { pitch, slice: summary.slice, wavelength, increment, medium_index, smallest },
            labels: None,
            cpu: None,
            // The solver has given that back.
            memory: summary.peak_bytes,
        })
    }

    fn sighting(&self, frame: usize) -> Result<Sighting> {
        let is_volume = self.optics.slice.is_some();
        let frames = if is_volume { 0..self.pictures.frames() } else { frame..frame + 1 };
        let labels = self.labels.as_ref().map(|labels| whole_numbers(labels, frames.clone())).transpose()?;
        let radians = |frame: usize| self.pictures.frame(frame).map(|picture| (self.radians)(&picture));
        if !is_volume {
            return Ok(Sighting::of_phase(&radians(frame)?, labels.as_deref(), &self.optics));
        }
        let slices = frames.map(|slice| Ok(radians(slice)?.values)).collect::<Result<Vec<_>>>()?;
        Ok(Sighting::of_volume(slices.concat(), self.pictures.plane(), labels.as_deref(), &self.optics))
    }

    /// Hands the rows and the labels of each frame to `take`.
    pub fn scan(&self, mut take: impl FnMut(Vec<Cell>, Vec<u32>) -> Result<()>) -> Result<()> {
        let plane = self.pictures.plane();
        let mut tracker = Tracker::new(plane);
        let mut done = 0;
        while done < self.frames.len() {
            let search = || {
                let room = (self.memory / (BYTES_A_PIXEL * plane.area() as u64)) as usize;
                let frames = done..self.frames.len().min(done + room.clamp(1, rayon::current_num_threads()));
                frames.into_par_iter().map(|frame| self.sighting(frame)).collect::<Result<Vec<_>>>()
            };
            for sighting in self.cpu.as_ref().map_or_else(search, |cpu| cpu.install(search))? {
                let (frame, time) = self.frames[done];
                let (cells, labels) = tracker.next(sighting, frame, time);
                take(cells, labels)?;
                done += 1;
            }
        }
        Ok(())
    }

    /// Writes the [`CELL_FILES`], and hands each frame's rows to `take`.
    pub fn write<W: Write + Seek>(
        &self,
        [table, labels]: [W; 2],
        failed: impl Fn(io::Error) -> Error,
        mut take: impl FnMut(Vec<Cell>) -> Result<()>,
    ) -> Result<()> {
        let calibration = Calibration { pitch: Some(self.optics.pitch), slice: self.optics.slice };
        let plane = self.pictures.plane();
        let mut rows = Rows::new(table).map_err(&failed)?;
        let mut stack = StackWriter::of_labels(labels, plane, calibration).map_err(&failed)?;
        self.scan(|cells, labels| {
            labels.chunks(plane.area()).try_for_each(|slice| stack.labels(slice)).map_err(&failed)?;
            rows.push(&cells).map_err(&failed)?;
            take(cells)
        })?;
        stack.finish().and_then(|mut file| file.flush()).map_err(failed)
    }

    /// The same as drafts of a result.
    pub fn draft(&self, folder: &Folder, take: impl FnMut(Vec<Cell>) -> Result<()>) -> Result<()> {
        let failed = |cause| folder.failure((CELL_FILES[0], cause));
        let create = |path: PathBuf| File::create(path).map_err(failed);
        let [table, labels] = CELL_FILES.map(|name| create(folder.adopt(name)));
        let files = [table?, labels?];
        self.write(files.each_ref().map(BufWriter::new), failed, take)?;
        files.iter().try_for_each(File::sync_all).map_err(failed)
    }
}

/// Where a finished result has its table and its labels, if it has them.
pub fn cell_files(folder: &Path) -> Option<[PathBuf; 2]> {
    let listed = super::listed_files(super::read_summary(folder));
    listed.iter().any(|name| name == CELL_FILES[0]).then(|| CELL_FILES.map(|name| folder.join(name)))
}
