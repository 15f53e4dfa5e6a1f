//! Reading users' files, and writing arrays. A file opens as a [`Stack`], whose frames are read when they are needed.

pub mod npy;
mod raw;
mod stack;
pub mod table;
pub mod text;
pub mod tiff;

use std::fs::File;
use std::path::Path;

pub use self::stack::Stack;
use crate::error::{Error, Result, refuse};

pub fn open_file(path: &Path) -> Result<File> {
    if path.is_dir() {
        refuse!("this is a folder, not a file");
    }
    File::open(path).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => Error::input("no such file"),
        _ => Error::input(format!("cannot open the file: {cause}")),
    })
}

/// What a decoder's complaint means to a user.
pub fn damaged(format: &str, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the file is cut short, damaged or not {format} ({cause}); copy or export it again"))
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn open(path: &Path) -> Result<Stack> {
    let stack = match extension(path).as_str() {
        "npy" => npy::open(path),
        "tif" | "tiff" => tiff::open(path),
        "csv" | "tsv" | "txt" => table::read(path, None).and_then(|table| table.into_array()).map(Stack::from),
        _ => open_file(path).and(Err(Error::input("unknown type of file; use .npy, .tif or .csv"))),
    };
    stack.and_then(Stack::checked).map(|stack| stack.named(path.display())).map_err(|error| error.about(path.display()))
}

/// The one grey plane of `[channel, y, x]`, whose first `colours` channels must agree.
fn grey(channels: &crate::Array, colours: usize) -> Result<crate::Array> {
    if (1..colours).any(|colour| channels.frame(0).zip(channels.frame(colour)).any(|(a, b)| a != b && !a.is_nan())) {
        refuse!("it is a colour picture, whose channels differ; save the one channel that the light falls in as grey");
    }
    let plane = channels.plane();
    Ok(channels.cut(0..1, crate::array::Rect::whole(plane)).with_shape(&[plane.h, plane.w]))
}
