//! Video files. Their frames stay on disk, as those of any stack do.

pub mod avi;
mod codec;
pub mod ffmpeg;
mod probe;
pub mod ser;
