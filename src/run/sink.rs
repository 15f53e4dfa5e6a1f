//! Where finished frames go.

use std::fs::OpenOptions;
use std::io::{Seek, SeekFrom, Write};
use std::path::PathBuf;

use crate::array::Array;
use crate::engine::Shape;
use crate::error::{Error, Result, refuse};
use crate::io::npy;

pub trait Sink {
    /// Takes `frames`, which follow the first `before` of the result. Any after those are forgotten.
    fn put(&mut self, before: usize, frames: Array) -> Result<()>;

    /// Makes sure that the frames so far would survive a power cut.
    fn sync(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Sink for Option<Array> {
    fn put(&mut self, before: usize, frames: Array) -> Result<()> {
        match self {
            Some(all) if before > 0 => all.append(&frames, (all.len() + frames.len()).next_power_of_two()),
            _ => *self = Some(frames),
        }
        Ok(())
    }
}

/// A `.npy` file that grows.
pub struct OnDisk {
    pub path: PathBuf,
    shape: Shape,
}

impl OnDisk {
    pub fn new(path: PathBuf, shape: Shape) -> Self {
        Self { path, shape }
    }
}

impl Sink for OnDisk {
    fn put(&mut self, before: usize, frames: Array) -> Result<()> {
        let Shape { frames: count, plane, .. } = self.shape;
        let header = npy::header(&frames, &[count, plane.h, plane.w]);
        let offset = header.len() as u64 + Shape { frames: before, ..self.shape }.bytes();
        if before > 0 && !std::fs::metadata(&self.path).is_ok_and(|file| file.len() >= offset) {
            refuse!("{} has lost frames since the checkpoint; start afresh with --force", self.path.display());
        }
        let write = || {
            let mut file = OpenOptions::new().write(true).create(true).truncate(before == 0).open(&self.path)?;
            file.write_all(&header)?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(npy::typed_bytes(&frames).1)
        };
        write().map_err(|cause| Error::output(&self.path, cause))
    }

    fn sync(&mut self) -> Result<()> {
        match OpenOptions::new().write(true).open(&self.path) {
            Ok(file) => file.sync_all().map_err(|cause| Error::output(&self.path, cause)),
            Err(_) => Ok(()),
        }
    }
}
