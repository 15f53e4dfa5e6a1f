//! What has come so far of a recording that is still being made.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::base::Result;
use crate::io::table::Table;
use crate::io::{Request, Stack};

pub type OpenFrames = Arc<dyn Fn(&Request) -> Result<Stack> + Send + Sync>;

/// It stands in for `data.frames`, and for the tables of shifts.
#[derive(Clone)]
pub struct Arrived {
    pub count: usize,
    pub frames: OpenFrames,
    /// The files of the first frames, which tell this recording from another.
    pub files: Vec<PathBuf>,
    /// By their keys. Each has a row for every frame.
    pub shifts: BTreeMap<String, Table>,
}

impl std::fmt::Debug for Arrived {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Arrived({} frames)", self.count)
    }
}
