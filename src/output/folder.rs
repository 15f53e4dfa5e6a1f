//! A result's folder. Files are drafted out of sight, and moved into place only when all are whole.
//!
//! A drafted `run.json` is the sign that they are. Whoever next claims the folder finishes a move that was cut short.

use std::cell::RefCell;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::CELL_FILES;
use crate::base::{Error, Result, refuse};
use crate::models::Extras;
use crate::platform::PathExt;
use crate::platform::fs::{self, File};

const DRAFTS: &str = ".phasecube";
pub const OBJECT: &str = "object.npy";
const SUMMARY: &str = "run.json";
const CHECKPOINT: &str = "checkpoint";
const LOCK: &str = "lock";

/// The summary of the result that is being replaced.
const REPLACED: &str = "replaced.json";

/// The names that a result may take, beside those of arrays that came from memory.
const NAMES: [&str; 14] = [
    SUMMARY,
    OBJECT,
    "object.tif",
    "object.mat",
    "amplitude.tif",
    "phase.tif",
    "phase-unwrapped.tif",
    "flow.npy",
    "dry-mass.tif",
    "dry-mass.csv",
    "preview.png",
    "animation.gif",
    "report.html",
    "job.toml",
];

pub struct Folder {
    path: PathBuf,
    drafts: PathBuf,
    drafted: RefCell<Vec<String>>,
    /// The folders on the way to it that were not there before, innermost first.
    made: Vec<PathBuf>,
    /// The system releases it however the process ends.
    lock: Option<File>,
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

/// The `run.json` of the finished result in a folder.
pub fn read_summary(folder: &Path) -> Option<Value> {
    read_json(&folder.join(SUMMARY))
}

/// Whether a folder has a finished result or a checkpoint.
pub fn holds_a_run(folder: &Path) -> bool {
    !listed_files(read_summary(folder)).is_empty()
        || [CHECKPOINT, SUMMARY].iter().any(|name| folder.join(DRAFTS).join(name).is_present())
}

/// The files that a summary lists as its result's own.
pub fn listed_files(summary: Option<Value>) -> Vec<String> {
    let names = summary.iter().filter_map(|summary| summary["files"].as_array()).flatten().filter_map(Value::as_str);
    names.filter(|name| Path::new(name).file_name().is_some_and(|own| own == *name)).map(str::to_string).collect()
}

impl Folder {
    /// Locks the folder, and checks that a result there would overwrite nothing but an earlier one.
    pub fn claim(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let this = Self::lock(path)?;
        this.check_spares(inputs).map(|()| this)
    }

    /// Makes the folder if need be, and keeps other runs out of it.
    pub fn lock(path: &Path) -> Result<Self> {
        let shown = path.display();
        let drafts = path.join(DRAFTS);
        if path.is_present() && !path.is_folder() {
            refuse!("{shown} is a file; name a folder for the result");
        }
        let made = path.ancestors().take_while(|folder| !folder.is_present()).map(Path::to_path_buf).collect();
        let lock = fs::create_dir_all(&drafts).and_then(|()| File::create(drafts.join(LOCK)));
        let lock = lock.map_err(|cause| Error::input(format!("cannot write to the folder {shown}: {cause}")))?;
        // Some network file systems have no locks at all.
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            refuse!("another phasecube run is using {shown}; wait for it, or choose another folder");
        }
        let this = Self { path: path.into(), drafts, drafted: RefCell::default(), made, lock: Some(lock) };
        this.move_into_place().map(|()| this)
    }

    /// Refuses if a result would overwrite one of these files, or any that is not an earlier result's.
    pub fn check_spares(&self, inputs: &[PathBuf]) -> Result<()> {
        self.check_names(&NAMES, inputs)
    }

    /// The same for the files of cells, whose names a user's own may have in a result that asks for none.
    pub fn check_spares_for(&self, extras: Extras) -> Result<()> {
        extras.cells.map_or(Ok(()), |_| self.check_names(&CELL_FILES, &[]))
    }

    fn check_names(&self, names: &[&str], inputs: &[PathBuf]) -> Result<()> {
        let (old, inputs): (_, Vec<PathBuf>) =
            (listed_files(self.summary()), inputs.iter().filter_map(|input| fs::canonicalize(input).ok()).collect());
        for name in names.iter().copied().chain(old.iter().map(String::as_str)) {
            let Ok(target) = fs::canonicalize(self.path.join(name)) else { continue };
            if inputs.contains(&target) {
                refuse!(
                    "{} is an input of this job, and the result would replace it; choose another folder",
                    target.display()
                );
            }
            if !old.iter().any(|own| own == name) {
                refuse!(
                    "{} is not part of a phasecube result, and would be overwritten; choose another folder",
                    target.display()
                );
            }
        }
        Ok(())
    }

    /// The `run.json` of the finished result that is here.
    pub fn summary(&self) -> Option<Value> {
        read_summary(&self.path)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn checkpoint(&self) -> PathBuf {
        self.drafts.join(CHECKPOINT)
    }

    /// Where to draft a file that the caller writes.
    pub fn adopt(&self, name: &str) -> PathBuf {
        let mut drafted = self.drafted.borrow_mut();
        drafted.retain(|known| known != name);
        drafted.push(name.into());
        self.drafts.join(name)
    }

    /// Takes the files of the result that is here into the next one, as they are.
    pub fn keep_all(&self) {
        for name in listed_files(self.summary()).iter().filter(|name| *name != SUMMARY) {
            let _ = fs::remove_file(self.adopt(name));
        }
    }

    fn write(&self, path: &Path, name: &str, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let attempt = || {
            let mut file = BufWriter::new(File::create(path)?);
            write(&mut file)?;
            file.into_inner()?.sync_all()
        };
        attempt().map_err(|cause| self.failure((name, cause)))
    }

    /// The error for a file that could not be written.
    pub fn failure(&self, (name, cause): (&str, io::Error)) -> Error {
        let advice =
            if self.checkpoint().is_present() { "; the solve is kept, so make room and add --resume" } else { "" };
        Error::output(&self.path.join(name), format!("{cause}{advice}"))
    }

    pub fn draft(&self, name: &str, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.write(&self.adopt(name), name, write)
    }

    /// Refuses to replace an earlier run.
    pub fn check_unused(&self) -> Result<()> {
        if self.summary().is_some() || self.checkpoint().is_present() {
            refuse!("{} holds an earlier run; replace it expressly, or choose another folder", self.path.display());
        }
        Ok(())
    }

    /// Adds the list of files to `summary`, writes that as `run.json`, and moves everything into place.
    pub fn publish(self, mut summary: Value) -> Result<()> {
        summary["files"] = self.drafted.borrow().iter().map(String::as_str).chain([SUMMARY]).collect();
        let partial = self.drafts.join("summary.partial");
        self.write(&partial, SUMMARY, |file| writeln!(file, "{summary:#}"))?;
        fs::rename(partial, self.drafts.join(SUMMARY)).map_err(|cause| Error::output(&self.path, cause))?;
        self.move_into_place()
    }

    /// Every step may be taken twice.
    fn move_into_place(&self) -> Result<()> {
        let names = listed_files(read_json(&self.drafts.join(SUMMARY)));
        if names.is_empty() {
            return Ok(());
        }
        // No summary stands beside a mix of old and new files.
        let _ = fs::rename(self.path.join(SUMMARY), self.drafts.join(REPLACED));
        for stale in listed_files(read_json(&self.drafts.join(REPLACED))).iter().filter(|name| !names.contains(name)) {
            let _ = fs::remove_file(self.path.join(stale));
        }
        for own in [REPLACED, CHECKPOINT] {
            let _ = fs::remove_file(self.drafts.join(own));
        }
        let mut waiting = names.iter().filter(|name| self.drafts.join(name).is_present());
        waiting.try_for_each(|name| {
            fs::rename(self.drafts.join(name), self.path.join(name))
                .map_err(|cause| Error::output(&self.path.join(name), cause))
        })
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if self.drafts.join(SUMMARY).is_present() {
            return;
        }
        if self.checkpoint().is_present() {
            let derived = self.drafted.borrow();
            derived
                .iter()
                .filter(|name| *name != OBJECT)
                .for_each(|name| drop(fs::remove_file(self.drafts.join(name))));
        } else {
            let _ = fs::remove_dir_all(&self.drafts);
            // Windows may keep a deleted file, and so its folder, until the file is closed.
            self.lock = None;
            for folder in [&self.drafts].into_iter().chain(&self.made) {
                // Only if it is empty.
                let _ = fs::remove_dir(folder);
            }
        }
    }
}
