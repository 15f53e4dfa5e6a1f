//! A file that is read in parts, at the places that its own headers give.

use std::io::{Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use super::damaged;
use super::raw::check_length;
use crate::base::Result;
use crate::platform::fs::File;

#[derive(Clone)]
pub struct Seekable {
    file: Arc<Mutex<File>>,
    length: u64,
}

impl Seekable {
    pub fn new(file: File) -> Result<Self> {
        let length = file.metadata().map_err(|cause| damaged("readable", cause))?.len();
        Ok(Self { file: Arc::new(Mutex::new(file)), length })
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    /// Refuses a part that is not all there.
    pub fn check(&self, offset: u64, length: u64) -> Result<()> {
        check_length(length, self.length.saturating_sub(offset))
    }

    pub fn read(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        self.check(offset, length)?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length as usize).map_err(|cause| damaged("readable", cause))?;
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let read = file.seek(SeekFrom::Start(offset)).and_then(|_| (&*file).take(length).read_to_end(&mut bytes));
        check_length(length, read.map_err(|cause| damaged("readable", cause))? as u64)?;
        Ok(bytes)
    }

    /// As much of a part as there is.
    pub fn read_at_most(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        self.read(offset.min(self.length), length.min(self.length.saturating_sub(offset)))
    }
}

/// The unsigned number in up to eight bytes.
pub fn unsigned(bytes: &[u8], big_endian: bool) -> u64 {
    let next = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if big_endian { bytes.iter().fold(0, next) } else { bytes.iter().rev().fold(0, next) }
}

/// The little-endian number of `size` bytes that starts `at` a place in a header; 0 beyond its end.
pub fn field(header: &[u8], at: usize, size: usize) -> u64 {
    header.get(at..at + size).map_or(0, |bytes| unsigned(bytes, false))
}
