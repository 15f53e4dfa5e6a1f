//! Where finished frames go.

use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::mpsc::Sender;

use num_complex::Complex32;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::{Array, Error, Kind, Plane, Rect, Result, Shape, refuse};
use crate::io::{Request, Stack, npy};
use crate::output::Stacks;
use crate::platform::Flusher;
use crate::platform::fs::{File, OpenOptions};

/// The hash of some frames and then these, from that of the former. That of none is 0.
pub fn chained_hash(hash: u64, frames: &Array) -> u64 {
    let bytes = npy::typed_bytes(frames).1;
    bytes.chunks(bytes.len() / frames.frames()).fold(hash, |hash, frame| xxh3_64_with_seed(frame, hash))
}

pub trait Sink: Send {
    /// Makes sure that the first `count` frames are still those that were put, and returns their hash.
    fn check(&self, _count: usize, hash: Option<u64>) -> Result<u64> {
        Ok(hash.unwrap_or(0))
    }

    /// Takes `frames`, which follow the first `before` of the result. Any after those are forgotten.
    fn put(&mut self, before: usize, frames: Array) -> Result<()>;

    /// A piece's frames have all been put.
    fn rest(&mut self) {}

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

/// Hands frames on. They are lost on one who has stopped listening.
impl Sink for Sender<Array> {
    fn put(&mut self, _: usize, frames: Array) -> Result<()> {
        let Plane { h, w } = frames.plane();
        for frame in 0..frames.frames() {
            let _ = self.send(frames.cut(frame..frame + 1, Rect::whole(frames.plane())).with_shape(&[h, w]));
        }
        Ok(())
    }
}

/// A `.npy` file that grows, and the stacks beside it.
pub struct OnDisk {
    path: PathBuf,
    /// With the frames up to the last that was put.
    shape: Shape,
    /// None once they have missed a frame, as in a resumed run. They are then made from the object at the end.
    stacks: Option<Stacks>,
    flusher: Option<Flusher>,
}

impl OnDisk {
    /// The count of frames in `shape` is not used.
    pub fn new(path: PathBuf, shape: Shape, stacks: Option<Stacks>) -> Self {
        Self { path, shape: Shape { frames: 0, ..shape }, stacks, flusher: None }
    }

    /// Its length does not depend on the count.
    fn header(&self, frames: usize) -> Vec<u8> {
        let like = match self.shape.kind {
            Kind::Real => Array::of::<f32>(&[0], Vec::new()),
            Kind::Complex => Array::of::<Complex32>(&[0], Vec::new()),
        };
        npy::header(&like, &Shape { frames, ..self.shape }.lengths())
    }

    /// Ends the file after so many frames. Returns it, and the stacks if they have every frame.
    pub fn close(self, frames: usize) -> Result<(Stack, Option<Stacks>)> {
        let header = self.header(frames);
        let end = || {
            let mut file = OpenOptions::new().write(true).open(&self.path)?;
            file.write_all(&header)?;
            file.set_len(header.len() as u64 + Shape { frames, ..self.shape }.bytes())?;
            file.sync_all()
        };
        end().map_err(|cause| Error::output(&self.path, cause))?;
        Ok((crate::io::open(&self.path, &Request::own())?, self.stacks.filter(|_| self.shape.frames == frames)))
    }

    /// Of the first `count` frames. The header is written again at the end.
    fn hash(&self, count: usize) -> io::Result<u64> {
        let mut file = BufReader::new(File::open(&self.path)?);
        file.seek_relative(self.header(count).len() as i64)?;
        let mut frame = vec![0; Shape { frames: 1, ..self.shape }.bytes() as usize];
        let mut hash = 0;
        for _ in 0..count {
            file.read_exact(&mut frame)?;
            hash = xxh3_64_with_seed(&frame, hash);
        }
        Ok(hash)
    }
}

impl Sink for OnDisk {
    fn check(&self, count: usize, hash: Option<u64>) -> Result<u64> {
        if count == 0 {
            return Ok(0);
        }
        match self.hash(count) {
            Ok(found) if hash.is_none_or(|hash| hash == found) => Ok(found),
            Ok(_) => {
                refuse!("{} has been damaged since the checkpoint; start afresh with --force", self.path.display())
            }
            Err(_) => {
                refuse!("{} has lost frames since the checkpoint; start afresh with --force", self.path.display())
            }
        }
    }

    fn put(&mut self, before: usize, frames: Array) -> Result<()> {
        let header = self.header(before + frames.frames());
        let offset = header.len() as u64 + Shape { frames: before, ..self.shape }.bytes();
        let write = || {
            let mut file = OpenOptions::new().write(true).create(true).truncate(before == 0).open(&self.path)?;
            file.write_all(&header)?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(npy::typed_bytes(&frames).1)
        };
        // The stacks are the first to go when room is short, so that the solve is not lost for them.
        let mut written = write();
        let follows = before == self.shape.frames && written.is_ok();
        if !(follows && self.stacks.as_mut().is_some_and(|stacks| stacks.push(&frames).is_ok())) {
            self.stacks.take().into_iter().for_each(Stacks::discard);
            written = written.or_else(|_| write());
        }
        self.shape.frames = before + frames.frames();
        written.map_err(|cause| Error::output(&self.path, cause))
    }

    fn rest(&mut self) {
        let paths = || [&self.path].into_iter().chain(self.stacks.iter().flat_map(Stacks::paths)).cloned().collect();
        self.flusher.get_or_insert_with(|| Flusher::new(paths())).nudge();
    }

    fn sync(&mut self) -> Result<()> {
        match OpenOptions::new().write(true).open(&self.path) {
            Ok(file) => file.sync_all().map_err(|cause| Error::output(&self.path, cause)),
            Err(_) => Ok(()),
        }
    }
}
