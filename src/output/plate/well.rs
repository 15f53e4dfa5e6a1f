//! One recording of a plate.

use std::path::{Path, PathBuf};

use crate::cells::Growth;
use crate::job::real_path;
use crate::models::common::Fit;
use crate::output::report::without_folders;

/// What the latest run has made of a well.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WellStatus {
    /// The run has not come to its end.
    Waiting,
    /// Its result is up to date.
    Solved,
    /// With the error's message. An earlier result stays as it was.
    Failed(String),
    /// It did not match, and its earlier result stays.
    Kept,
}

/// As in `recordings.csv`: `waiting`, `solved`, `failed` or `kept`.
impl std::fmt::Display for WellStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Waiting => "waiting",
            Self::Solved => "solved",
            Self::Failed(_) => "failed",
            Self::Kept => "kept",
        })
    }
}

/// One recording of a [`Plate`](crate::Plate). Its figures are filled in at the end, if its folder then holds a result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Well {
    /// Its folder's name, and `recording` in the tables.
    pub name: String,
    /// What takes the place of `data.frames`, as an absolute path.
    pub source: PathBuf,
    /// Where its result goes, likewise.
    pub folder: PathBuf,
    /// What has become of it.
    pub status: WellStatus,
    /// The frames of its result. A volume is one.
    pub frames: Option<usize>,
    /// Whether its picture can be trusted.
    pub fit: Option<Fit>,
    /// With `output.cells`: its count and mass over time.
    pub growth: Option<Growth>,
}

impl Well {
    pub(crate) fn new(name: String, source: PathBuf, plate: &Path, status: WellStatus) -> Self {
        Self { folder: real_path(plate).join(&name), name, source, status, frames: None, fit: None, growth: None }
    }

    /// Why it failed, or else why its verdict is not good. It is sent to others, so it names no folders above the well's.
    pub(super) fn remark(&self) -> String {
        let remark = match &self.status {
            WellStatus::Failed(why) => Some(why),
            _ => self.fit.as_ref().and_then(|fit| fit.causes.first()),
        };
        let shared = self.source.ancestors().find(|folder| self.folder.starts_with(folder));
        let folders = [self.source.parent(), self.folder.parent(), shared];
        without_folders(folders.into_iter().flatten())(remark.unwrap_or(&String::new()))
    }
}
