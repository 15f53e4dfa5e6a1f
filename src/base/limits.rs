//! The largest inputs that phasecube takes. Each is checked before anything of that size is allocated.

use std::sync::LazyLock;

use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System};

use super::units::show_bytes;
use super::{Error, Plane, Result, refuse};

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
                "reading it takes {} of memory, but the budget is {}; raise --memory, or {advice}",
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
        "the job needs {} of memory, but the budget is {}; raise --memory, or {advice}",
        show_bytes(needed),
        show_bytes(allowed)
    ))
}

/// The default budget: most of what this process can have, leaving room for inputs and other programs.
pub fn default_memory() -> u64 {
    let system = System::new().ok().map(|mut system| {
        system.refresh_memory();
        system
    });
    let installed = system.as_ref().map(|system| system.total_memory()).filter(|&bytes| bytes > 0).unwrap_or(8 << 30);
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let address_space =
        limits.lines().find_map(|line| line.strip_prefix("Max address space")?.split_whitespace().next()?.parse().ok());
    [system.and_then(control_group_limit), address_space].into_iter().flatten().fold(installed, u64::min) / 10 * 6
}

/// What a container or a cluster's scheduler allows this process.
fn control_group_limit(mut system: System) -> Option<u64> {
    let own = sysinfo::get_current_pid().ok()?;
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let limits = system.process(own).and_then(Process::cgroup_limits).or_else(|| system.cgroup_limits());
    limits.map(|limits| limits.total_memory)
}
