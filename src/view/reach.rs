//! Which files the page may have read or written: those under one folder, and those that an opened job names.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

use super::locked;
use super::reply::{Fault, Result};
use crate::Job;
use crate::platform::{PathExt, fs};

pub struct Reach {
    /// As it was named, and through no link.
    pub folder: PathBuf,
    real_folder: PathBuf,
    /// Files, and folders of frames.
    granted: Mutex<HashSet<PathBuf>>,
}

/// Through no link. None where that cannot be told: behind a link that leads nowhere, or a `..` in what does not exist.
fn real(path: &Path) -> Option<PathBuf> {
    let there = path.ancestors().find(|start| fs::symlink_metadata(start).is_ok())?;
    let rest = path.strip_prefix(there).ok()?;
    let mut real = fs::canonicalize(there).ok()?;
    real.extend(rest);
    rest.components().all(|part| matches!(part, Component::Normal(_))).then_some(real)
}

impl Reach {
    /// The folder that `path` is or lies in.
    pub fn round(path: &Path) -> std::result::Result<Self, String> {
        // A pattern, or an array within a file, is not there under its own name.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let folder = if path.is_folder() { Some(path) } else { path.parent() };
        let folder = folder.filter(|_| path.is_present() || name.contains(['*', '?', '[', ':']));
        match folder.and_then(|folder| Some((folder, fs::canonicalize(folder).ok()?))) {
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

    /// The inverse of [`Self::inside`].
    pub fn name_of(&self, path: &Path) -> String {
        let name = path.strip_prefix(&self.folder).unwrap_or(path).to_string_lossy();
        if name.is_empty() { ".".into() } else { name.replace(std::path::MAIN_SEPARATOR, "/") }
    }

    /// Allows the files of a job that the user has opened. In a faulty one, whatever stands between quotes may be a file.
    pub fn grant(&self, text: &str, folder: &Path) {
        let files = Job::from_toml_in(text, folder).and_then(|job| job.files()).unwrap_or_else(|_| {
            let quoted = text.lines().flat_map(|line| line.split(['"', '\'']).skip(1).step_by(2));
            quoted.flat_map(|name| frames_in(&folder.join(name))).collect()
        });
        locked(&self.granted).extend(files.iter().filter_map(|file| real(file)));
    }

    pub fn allows(&self, file: &Path) -> bool {
        let granted = locked(&self.granted);
        real(file).is_some_and(|real| {
            // A camera adds to a folder of frames.
            let is_new_frame = real.is_plain_file() && real.parent().is_some_and(|folder| granted.contains(folder));
            real.starts_with(&self.real_folder) || granted.contains(&real) || is_new_frame
        })
    }

    /// A job from the page whose paths start from `folder`, if all its files may be read.
    pub fn job(&self, text: &str, folder: &Path) -> Result<Job> {
        let job = Job::from_toml_in(text, folder)?;
        if job.files()?.iter().all(|file| self.allows(file)) { Ok(job) } else { Err(self.outside("a file of the job")) }
    }
}

/// A file, a folder or a pattern, followed by the files that it stands for.
pub fn frames_in(place: &Path) -> Vec<PathBuf> {
    let files = |mut job: Job| job.set_path("data.frames", place)?.files();
    Job::from_toml("model = 'holography'").and_then(files).unwrap_or_default()
}
