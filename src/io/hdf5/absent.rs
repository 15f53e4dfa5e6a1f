//! Stands in for the reader of HDF5 in a build without it, as the browser's is.

use std::path::Path;

use super::archive::Entry;
use crate::base::{Result, refuse};

pub enum Hdf5 {}

impl Hdf5 {
    pub fn open(_: &Path, is_matlab: bool) -> Result<Self> {
        let (format, other) =
            if is_matlab { ("MATLAB 7.3", "save it with -v7") } else { ("HDF5", "save the frames as TIFF or .npy") };
        refuse!("{format} files cannot be read here; use the `phasecube` command, or {other}")
    }

    pub fn entry(&self, _: &str) -> Option<Entry> {
        match *self {}
    }

    pub fn signal(&self) -> Option<String> {
        match *self {}
    }

    pub fn entries(&self) -> Vec<Entry> {
        match *self {}
    }
}
