//! The largest inputs that phasecube takes. Each is checked before anything of that size is allocated.

use std::sync::LazyLock;

use super::units::show_bytes;
use super::{Error, Plane, Result, refuse};
use crate::platform::{FOR_MORE_MEMORY, OBJECT_BYTES, default_memory};

/// Pixels along either side of a plane, margins and upsampling included.
pub const SIDE: usize = 32_768;

/// Slices in a volume.
pub const SLICES: usize = 4096;

/// Frames in a recording, or views of a volume.
pub const FRAMES: usize = 1_000_000;

/// Bytes of an array that has to be read in one piece.
pub const WHOLE_BYTES: u64 = 16 << 30;

/// Bytes of a job file or a table.
pub const TEXT_BYTES: u64 = 256 << 20;

/// The bytes that reading one array may take. It is checked before anything is unpacked.
#[derive(Clone, Copy)]
pub struct Budget(u64);

impl Budget {
    /// For phasecube's own files.
    pub const UNLIMITED: Self = Self(u64::MAX);

    /// A stated `--memory` only raises it, since that limits the solver's arrays and not the files.
    pub fn new(stated: Option<u64>) -> Self {
        static USUAL: LazyLock<u64> = LazyLock::new(default_memory);
        Self(stated.unwrap_or(0).max(*USUAL))
    }

    #[cfg(feature = "hdf5")]
    pub fn bytes(self) -> u64 {
        self.0
    }

    /// For an array of `bytes`, which is held twice while it is decoded or turned.
    pub fn check_whole(self, bytes: u64) -> Result<()> {
        if bytes > WHOLE_BYTES {
            refuse!("it declares {} in one piece, above the limit of {}", show_bytes(bytes), show_bytes(WHOLE_BYTES));
        }
        self.check(2 * bytes, "save it as a TIFF stack or as .npy [frames, y, x], which are read a frame at a time")
    }

    pub fn check(self, bytes: u64, advice: &str) -> Result<()> {
        if bytes > self.0 {
            refuse!(
                "reading it takes {} of memory, but the budget is {}; {FOR_MORE_MEMORY}, or {advice}",
                show_bytes(bytes),
                show_bytes(self.0)
            );
        }
        Ok(())
    }
}

pub fn check_plane(plane: Plane) -> Result<()> {
    if plane.h.max(plane.w) > SIDE {
        refuse!("a plane of {plane} is above the limit of {SIDE} pixels a side");
    }
    Ok(())
}

pub fn too_little_memory(needed: u64, allowed: u64, advice: &str) -> Error {
    Error::input(format!(
        "the job needs {} of memory, but the budget is {}; {FOR_MORE_MEMORY}, or {advice}",
        show_bytes(needed),
        show_bytes(allowed)
    ))
}

/// For a result that is to be written.
pub fn check_object(bytes: u64) -> Result<()> {
    if let Some(limit) = OBJECT_BYTES.filter(|&limit| bytes > limit) {
        refuse!(
            "the result would take {}, above the limit of {}; {FOR_MORE_MEMORY}, or solve less with data.roi or data.range",
            show_bytes(bytes),
            show_bytes(limit)
        );
    }
    Ok(())
}
