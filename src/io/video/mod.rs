//! Video files. Their frames stay on disk, as those of any stack do.

pub mod avi;
mod codec;
pub mod ffmpeg;
pub mod ser;
