//! A program of the operating system.

mod flusher;
pub mod fs;
pub mod gpu;
mod memory;
pub mod threads;

pub use std::time::Instant;

pub use self::flusher::Flusher;
pub use self::memory::default_memory;

/// What a user can do about a job that is over the memory budget.
pub const FOR_MORE_MEMORY: &str = "raise --memory";

/// The most bytes of a result's object. The disk sets the only limit.
pub const OBJECT_BYTES: Option<u64> = None;
