//! Which files the page may have read or written: those under one folder, and those that an opened job names.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

use super::locked;
use super::reply::{Fault, Result};
use crate::Job;

pub struct Reach {
    /// As it was named, and through no link.
    pub folder: PathBuf,
    real_folder: PathBuf,
    /// Files, and folders of frames.
    granted: Mutex<HashSet<PathBuf>>,
}

/// Through no link. None where that cannot be told: behind a link that leads nowhere, or a `..` in what does not exist.
fn real(path: &Path) -> Option<PathBuf> {
    let there = path.ancestors().find(|start| start.symlink_metadata().is_ok())?;
    let rest = path.strip_prefix(there).ok()?;
    let mut real = there.canonicalize().ok()?;
    real.extend(rest);
    rest.components().all(|part| matches!(part, Component::Normal(_))).then_some(real)
}

impl Reach {
    /// The folder that `path` is or lies in; without one, the working directory.
    pub fn round(path: Option<&Path>) -> std::result::Result<Self, String> {
        let here = std::env::current_dir().map_err(|cause| format!("the working directory is gone: {cause}"))?;
        let path = path.unwrap_or(&here);
        // A pattern, or an array within a file, is not there under its own name.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let folder = if path.is_dir() { Some(path) } else { path.parent() };
        let folder = folder.filter(|_| path.exists() || name.contains(['*', '?', '[', ':']));
        match folder.and_then(|folder| Some((folder, folder.canonicalize().ok()?))) {
            Some((folder, real_folder)) => Ok(Self { folder: folder.into(), real_folder, granted: Mutex::default() }),
            None => Err(format!("{}: no such file or folder", path.display())),
        }
    }

    fn outside(&self, name: &str) -> Fault {
        Fault::forbidden(format!(
            "{name} lies outside {}; start `phasecube view` on a folder that holds it",
            self.folder.display()
        ))
    }

    /// The path of a name from the page, which has to lie under the folder.
    pub fn inside(&self, name: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        if real(&path).is_some_and(|real| real.starts_with(&self.real_folder)) {
            Ok(path)
        } else {
            Err(self.outside(name))
        }
    }

    /// Allows the files of a job that the user has opened.
    pub fn grant(&self, job: &Job) -> Result<()> {
        locked(&self.granted).extend(job.files()?.iter().filter_map(|file| real(file)));
        Ok(())
    }

    /// A job from the page, if all its files may be read.
    pub fn job(&self, text: &str) -> Result<Job> {
        let job = Job::from_toml_in(text, &self.folder)?;
        let granted = locked(&self.granted);
        // A camera adds to a folder of frames.
        let is_allowed = |real: PathBuf| {
            let is_new_frame = real.is_file() && real.parent().is_some_and(|folder| granted.contains(folder));
            real.starts_with(&self.real_folder) || granted.contains(&real) || is_new_frame
        };
        if job.files()?.iter().all(|file| real(file).is_some_and(is_allowed)) {
            Ok(job)
        } else {
            Err(self.outside("a file of the job"))
        }
    }
}
