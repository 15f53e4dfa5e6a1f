//! Stands in for `ffmpeg` in a browser, which starts no programs.

use std::path::Path;

use crate::base::{Result, refuse};
use crate::io::{Request, Stack};

pub fn open(_: &Path, _: &Request) -> Result<Stack> {
    refuse!("this kind of video cannot be read in a browser; use the `phasecube` command, or save it as a TIFF stack")
}
