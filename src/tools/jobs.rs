//! What can be asked of a job once its model is known.

use std::path::{Path, PathBuf};

use crate::base::Result;
use crate::job::{Job, JobText, Location, real_path};
use crate::models::{Resolved, relocated, sources_of};
use crate::platform::fs;
use crate::run::Options;

impl Job {
    /// Checks its keys, values and files, and returns what looks wrong. That is quicker than a [`plan`](crate::plan).
    pub fn check(&self, options: &Options) -> Result<Vec<String>> {
        let job = Self { memory: options.memory, ..self.clone() };
        Ok(Resolved::new(&job, &options.host()?)?.warnings.list())
    }

    /// The files that it names, by absolute paths through no link. None of them is opened.
    ///
    /// A folder or a pattern is followed by the files that it stands for now, in the order of their frames.
    pub fn files(&self) -> Result<Vec<PathBuf>> {
        self.files_of("")
    }

    /// The same for one key, such as `data.frames`, or for all that start alike.
    pub fn files_of(&self, key: &str) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for name in sources_of(self)?.into_iter().filter(|(own, _)| own.starts_with(key)).flat_map(|(_, names)| names) {
            let named = Location::new(&name, &self.folder).path;
            let found = crate::io::files::find(&named).unwrap_or_default().files;
            files.push(named.clone());
            files.extend(found.iter().filter(|file| **file != named).map(|file| real_path(file)));
        }
        Ok(files)
    }

    /// The same job as a file in `folder` has to state it, with relative paths wherever there are any.
    pub fn moved_to(&self, folder: impl AsRef<Path>) -> Result<Self> {
        relocated(self, Some(folder.as_ref()))
    }
}

impl JobText {
    /// For a file that moves from one folder to another: its relative paths go on naming the same files.
    pub fn moved(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Self> {
        let mut text = self.clone();
        if real_path(from.as_ref()) == real_path(to.as_ref()) {
            return Ok(text);
        }
        let job = Job::from_toml_in(self.as_str(), from)?;
        let moved = job.moved_to(to)?;
        for (key, names) in sources_of(&job)? {
            if !names.iter().all(|name| fs::is_absolute(Path::new(name))) {
                text.set(&key, &moved.get(&key).expect("it names a file").to_string())?;
            }
        }
        Ok(text)
    }
}
