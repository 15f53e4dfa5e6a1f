//! Where finished frames go.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use num_complex::Complex32;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::{Array, Error, Kind, Result, Shape, refuse};
use crate::io::npy;

/// The hash of some frames and then these, from that of the former. That of none is 0.
pub fn chained_hash(hash: u64, frames: &Array) -> u64 {
    let bytes = npy::typed_bytes(frames).1;
    bytes.chunks(bytes.len() / frames.frames()).fold(hash, |hash, frame| xxh3_64_with_seed(frame, hash))
}

pub trait Sink {
    /// Makes sure that the first `count` frames are still those that were put, and returns their hash.
    fn check(&self, _count: usize, hash: Option<u64>) -> Result<u64> {
        Ok(hash.unwrap_or(0))
    }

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

    fn header(&self) -> Vec<u8> {
        let like = match self.shape.kind {
            Kind::Real => Array::of::<f32>(&[0], Vec::new()),
            Kind::Complex => Array::of::<Complex32>(&[0], Vec::new()),
        };
        npy::header(&like, &self.shape.lengths())
    }

    /// Of the first `count` frames; none if the header is not this file's.
    fn hash(&self, count: usize) -> io::Result<Option<u64>> {
        let mut file = BufReader::new(File::open(&self.path)?);
        let mut header = self.header();
        file.read_exact(&mut header)?;
        let mut frame = vec![0; Shape { frames: 1, ..self.shape }.bytes() as usize];
        let mut hash = 0;
        for _ in 0..count {
            file.read_exact(&mut frame)?;
            hash = xxh3_64_with_seed(&frame, hash);
        }
        Ok((header == self.header()).then_some(hash))
    }
}

impl Sink for OnDisk {
    fn check(&self, count: usize, hash: Option<u64>) -> Result<u64> {
        if count == 0 {
            return Ok(0);
        }
        match self.hash(count) {
            Ok(Some(found)) if hash.is_none_or(|hash| hash == found) => Ok(found),
            Ok(_) => {
                refuse!("{} has been damaged since the checkpoint; start afresh with --force", self.path.display())
            }
            Err(_) => {
                refuse!("{} has lost frames since the checkpoint; start afresh with --force", self.path.display())
            }
        }
    }

    fn put(&mut self, before: usize, frames: Array) -> Result<()> {
        let header = self.header();
        let offset = header.len() as u64 + Shape { frames: before, ..self.shape }.bytes();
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
