//! All that differs between a program of the operating system and one in a browser's worker: the clock, threads,
//! files, memory, and waiting for a GPU. Both folders give the same names.

#[cfg(target_family = "wasm")]
mod browser;
#[cfg(not(target_family = "wasm"))]
mod native;

use std::path::Path;

#[cfg(target_family = "wasm")]
pub use self::browser::*;
#[cfg(not(target_family = "wasm"))]
pub use self::native::*;

/// `Path`'s own `exists`, `is_dir` and `is_file` ask the operating system, and so find nothing in a browser.
pub trait PathExt {
    fn is_present(&self) -> bool;
    fn is_folder(&self) -> bool;
    fn is_plain_file(&self) -> bool;
}

impl PathExt for Path {
    fn is_present(&self) -> bool {
        fs::metadata(self).is_ok()
    }

    fn is_folder(&self) -> bool {
        fs::metadata(self).is_ok_and(|facts| facts.is_dir())
    }

    fn is_plain_file(&self) -> bool {
        fs::metadata(self).is_ok_and(|facts| facts.is_file())
    }
}
