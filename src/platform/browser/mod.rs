//! A browser's worker: one thread, 32-bit memory, and the files that the page holds. `assets/web` has the other side
//! of each import.

pub mod fs;
pub mod gpu;
pub mod threads;

use std::path::PathBuf;

pub use web_time::Instant;

/// What a user can do about a job that is over the memory budget.
pub const FOR_MORE_MEMORY: &str = "a browser gives no more, so use the `phasecube` command";

/// The most bytes of a result's object. All its files take about three times as much, and the page has to hold them.
pub const OBJECT_BYTES: Option<u64> = Some(500_000_000);

/// Of the 4 GiB that WebAssembly can address, this leaves room for the inputs and for gaps between arrays.
pub fn default_memory() -> u64 {
    1_500_000_000
}

/// There is no disk to write to.
pub struct Flusher;

impl Flusher {
    pub fn new(_: Vec<PathBuf>) -> Self {
        Self
    }

    pub fn nudge(&self) {}
}
