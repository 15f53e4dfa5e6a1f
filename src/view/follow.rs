//! Which of the files that a camera is writing is the newest whole one.
//!
//! Only this computer's clock is trusted, since the folder may lie on another.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

/// How long a file has to be seen unchanged if the camera has gone on to another, and if it has not.
const LEFT_BEHIND: Duration = Duration::from_millis(100);
const LAST: Duration = Duration::from_secs(1);

/// A file as it was at one moment.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Version {
    pub path: PathBuf,
    bytes: u64,
    modified: SystemTime,
}

impl Version {
    fn of(path: &Path) -> Option<Self> {
        let facts = path.metadata().ok().filter(|facts| facts.is_file() && facts.len() > 0)?;
        Some(Self { path: path.into(), bytes: facts.len(), modified: facts.modified().ok()? })
    }

    pub fn is_unchanged(&self) -> bool {
        Self::of(&self.path).as_ref() == Some(self)
    }

    /// Tells it from any other.
    pub fn stamp(&self) -> String {
        format!("{:?} {} {:?}", self.path.file_name(), self.bytes, self.modified)
    }
}

#[derive(Default)]
pub struct Follower {
    first_seen: HashMap<Version, Instant>,
}

impl Follower {
    /// Of files in the order of their frames. Their times count first, since a camera may use a name again.
    pub fn newest(&mut self, files: &[PathBuf]) -> Option<Version> {
        let mut versions: Vec<Version> = files.iter().filter_map(|file| Version::of(file)).collect();
        versions.sort_by_key(|version| version.modified);
        let now = Instant::now();
        let since = |version: &Version| (version.clone(), self.first_seen.get(version).copied().unwrap_or(now));
        self.first_seen = versions.iter().map(since).collect();
        // One that is smaller than the one before may be left to a slow writer.
        let is_whole = |&index: &usize| {
            let is_full_size = index > 0 && 10 * versions[index].bytes >= 9 * versions[index - 1].bytes;
            let wait = if index + 1 < versions.len() && is_full_size { LEFT_BEHIND } else { LAST };
            now - self.first_seen[&versions[index]] >= wait
        };
        (0..versions.len()).rev().find(is_whole).map(|index| versions[index].clone())
    }
}
