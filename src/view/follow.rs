//! Which of the files that a camera is writing is the newest whole one.
//!
//! Only this computer's clock is trusted, since the folder may lie on another.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tempfile::TempPath;

use super::reach::frames_in;
use crate::platform::{Instant, PathExt, fs};

/// How long a file has to be seen unchanged if the camera has gone on to another, and if it has not.
const LEFT_BEHIND: Duration = Duration::from_millis(100);
const LAST: Duration = Duration::from_secs(1);

/// Where no file has come to rest for so long, the camera keeps writing over its frames.
const RESTLESS: Duration = Duration::from_secs(2);

/// The largest file that is copied then, and the zeros at its end that show it to be still unfilled.
const COPIED_BYTES: u64 = 256 << 20;
const UNFILLED: usize = 256;

/// A file as it was at one moment.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Version {
    path: PathBuf,
    bytes: u64,
    modified: SystemTime,
}

impl Version {
    fn of(path: &Path) -> Option<Self> {
        let facts = fs::metadata(path).ok().filter(|facts| facts.is_file() && facts.len() > 0)?;
        Some(Self { path: path.into(), bytes: facts.len(), modified: facts.modified().ok()? })
    }

    fn is_unchanged(&self) -> bool {
        Self::of(&self.path).as_ref() == Some(self)
    }

    /// Of a file that does not stay as it is for long enough to be read in place.
    fn copy(&self) -> Option<TempPath> {
        let bytes = fs::read(&self.path).ok().filter(|_| self.is_unchanged())?;
        if bytes.ends_with(&[0; UNFILLED]) {
            return None;
        }
        let ending = format!(".{}", self.path.extension().unwrap_or_default().to_string_lossy());
        let copy = tempfile::Builder::new().suffix(&ending).tempfile().ok()?.into_temp_path();
        fs::write(&copy, bytes).ok().map(|()| copy)
    }
}

/// A file that is likely to be whole.
#[derive(Clone)]
pub struct Frame {
    version: Version,
    copy: Option<Arc<TempPath>>,
}

impl Frame {
    /// Where to read it.
    pub fn path(&self) -> &Path {
        self.copy.as_ref().map_or(&self.version.path, |copy| copy)
    }

    pub fn name(&self) -> String {
        self.version.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// Tells it from any other.
    pub fn stamp(&self) -> String {
        format!("{:?} {} {:?}", self.name(), self.version.bytes, self.version.modified)
    }

    pub fn is_unchanged(&self) -> bool {
        self.copy.is_some() || self.version.is_unchanged()
    }
}

/// The files that a camera may add to, where a job names these frames. Any series of the folder counts.
pub fn followed(frames: &Path) -> Vec<PathBuf> {
    let is_numbered = frames.file_stem().is_some_and(|stem| stem.to_string_lossy().contains(char::is_numeric));
    match frames.extension() {
        _ if frames.is_folder() => frames_in(&frames.join("*")),
        Some(kind) if is_numbered && frames.is_plain_file() => {
            frames_in(&frames.with_file_name("*").with_extension(kind))
        }
        _ => frames_in(frames),
    }
}

#[derive(Default)]
pub struct Follower {
    first_seen: HashMap<Version, Instant>,
    /// The newest file that has come to rest, and since when a later one has been awaited.
    awaiting: Option<(Option<Version>, Instant)>,
    /// The frame that was last shown, and its document.
    pub shown: Option<(String, Frame)>,
}

impl Follower {
    /// Of files in the order of their frames. Their times count first, since a camera may use a name again. An error
    /// says what is in the way.
    pub fn newest(&mut self, files: &[PathBuf]) -> Result<Option<Frame>, String> {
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
        let at_rest = (0..versions.len()).rev().find(is_whole).map(|index| versions[index].clone());

        let since = self.awaiting.take().filter(|(known, _)| *known == at_rest).map_or(now, |(_, since)| since);
        let latest = versions.pop().filter(|latest| Some(latest) != at_rest.as_ref());
        // A file is also empty for a moment whenever it is written anew.
        self.awaiting = (latest.is_some() || at_rest.is_none()).then(|| (at_rest.clone(), since));
        let Some(version) = latest.filter(|_| now - since >= RESTLESS) else {
            return Ok(at_rest.map(|version| Frame { version, copy: None }));
        };
        let copy = (version.bytes <= COPIED_BYTES).then(|| version.copy()).flatten().map(Arc::new);
        let frame = Frame { version, copy };
        if frame.copy.is_some() { Ok(Some(frame)) } else { Err(format!("{} is still being written", frame.name())) }
    }
}
