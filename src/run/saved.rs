//! A result in a folder.

use std::path::{Path, PathBuf};

use super::FrameReader;
use crate::base::{Array, Result, refuse};
use crate::cells::CellTable;
use crate::io;
use crate::io::{Request, Stack, Want};
use crate::job::{Form, Job, Lengths, Number};
use crate::models::relocated;
use crate::output::{Folder, JOB, OBJECT, Summary, cell_files, listed_files, read_summary};
use crate::platform::fs::{self, File};

/// A finished result on disk, of this release or an earlier one. Its arrays are read when they are asked for.
#[derive(Clone, Debug)]
pub struct SavedResult {
    folder: PathBuf,
    summary: Summary,
    job: Job,
}

impl SavedResult {
    /// Opens the folder that `phasecube run`, a [`FolderRun`](crate::FolderRun) or a `save` wrote.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let shown = folder.as_ref().display();
        let folder = fs::absolute(&folder).unwrap_or(folder.as_ref().into());
        let Some(json) = read_summary(&folder) else {
            refuse!("{shown} holds no finished result: it has no readable run.json")
        };
        let mut summary = Summary::from_json(&json).map_err(|error| error.about(format!("{shown}/run.json")))?;
        let job = relocated(&Job::from_file(folder.join(JOB))?, None)?;
        if summary.wavelength.is_none() {
            // Older summaries leave it to the job.
            let stated =
                job.get("optics.wavelength").map(|stated| Lengths(Number::Positive).parse(stated)).transpose()?;
            summary.wavelength = stated.and_then(|list: Vec<f64>| list.first().copied());
        }
        if json["first_frame"].is_null() && summary.slice.is_none() {
            summary.first_frame = job.first_frame(summary.shape[0]);
        }
        Ok(Self { folder, summary, job })
    }

    /// What the result is and how it came about.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The job with every default filled in. Running it gives this result again.
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// Reads `[frames, y, x]`, in single precision.
    pub fn object(&self) -> Result<Array> {
        self.stack()?.whole()
    }

    pub(crate) fn stack(&self) -> Result<Stack> {
        io::open(&self.folder.join(OBJECT), &Request::own())
    }

    /// The same, a frame at a time.
    pub fn frames(&self) -> Result<FrameReader> {
        Ok(FrameReader::of_result(self.stack()?, &self.summary))
    }

    /// Reads what [`Reconstruction::flow`](crate::Reconstruction::flow) gives, if the job asked for it.
    pub fn flow(&self) -> Result<Option<Array>> {
        let name = "flow.npy";
        if !listed_files(read_summary(&self.folder)).iter().any(|file| file == name) {
            return Ok(None);
        }
        let path = self.folder.join(name);
        let bytes = fs::read(&path).map_err(|cause| io::damaged("readable", cause));
        bytes.and_then(|bytes| Array::from_npy(&bytes)).map(Some).map_err(|error| error.about(path.display()))
    }

    /// Whether it has a table and labels of its cells.
    pub fn has_cells(&self) -> bool {
        cell_files(&self.folder).is_some()
    }

    /// Reads its `cells.csv`, if it has one.
    pub fn cells(&self) -> Result<Option<CellTable>> {
        let read = |[path, _]: [PathBuf; 2]| {
            let table = io::open_file(&path).and_then(|file| CellTable::read(file, self.summary.moments()));
            table.map_err(|error| error.about(path.display()))
        };
        cell_files(&self.folder).map(read).transpose()
    }

    /// Its `cell-labels.tif` a frame at a time, if it has one.
    pub fn cell_labels(&self) -> Result<Option<FrameReader>> {
        let open = |[_, path]: [PathBuf; 2]| io::open(&path, &Request::new(Want::RealImage));
        cell_files(&self.folder).map(|files| Ok(FrameReader::of_result(open(files)?, &self.summary))).transpose()
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Copies the result to another folder, with its job's paths made right for there. With `replace`, it takes the
    /// place of an earlier result once it is whole.
    pub fn copy_to(&self, folder: impl AsRef<Path>, replace: bool) -> Result<()> {
        let names = listed_files(read_summary(&self.folder));
        let own: Vec<PathBuf> = names.iter().map(|name| self.folder.join(name)).collect();
        let folder = Folder::claim(folder.as_ref(), &own)?;
        if !replace {
            folder.check_unused()?;
        }
        // Arrays that came from memory are copied along, and so keep their plain names.
        let mut job = Job::from_file(self.folder.join(JOB))?;
        job.arrays = names.iter().map(|name| (name.clone(), Array::of::<f32>(&[0], Vec::new()))).collect();
        let job = relocated(&job, Some(folder.path()))?.to_toml();
        for (name, path) in names.iter().zip(&own) {
            match name.as_str() {
                "run.json" => {}
                JOB => folder.draft(name, |file| file.write_all(job.as_bytes()))?,
                _ => folder.draft(name, |file| std::io::copy(&mut File::open(path)?, file).map(drop))?,
            }
        }
        folder.publish(self.summary.to_json())
    }
}
