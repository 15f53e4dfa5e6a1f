//! The largest inputs that phasecube takes. Each is checked before anything of that size is allocated.

use crate::engine::Plane;
use crate::error::{Result, refuse};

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

pub fn check_plane(plane: Plane) -> Result<()> {
    if plane.h.max(plane.w) > SIDE {
        refuse!("a plane of {plane} is above the limit of {SIDE} pixels a side");
    }
    Ok(())
}

/// `1.5 GB` and the like.
pub fn size(bytes: u64) -> String {
    match bytes as f64 {
        bytes @ 1e9.. => format!("{:.1} GB", bytes / 1e9),
        bytes @ 1e6.. => format!("{:.1} MB", bytes / 1e6),
        bytes @ 1e3.. => format!("{:.1} kB", bytes / 1e3),
        bytes => format!("{bytes} bytes"),
    }
}
