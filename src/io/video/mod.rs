//! Video files. Their frames stay on disk, as those of any stack do.

pub mod avi;
mod codec;
#[cfg_attr(target_family = "wasm", path = "no_ffmpeg.rs")]
pub mod ffmpeg;
#[cfg(not(target_family = "wasm"))]
mod probe;
pub mod ser;
