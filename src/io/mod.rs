//! Reading users' files, and writing arrays. A file opens as a [`Stack`], whose frames are read when they are needed.

mod archive;
pub mod files;
mod hdf5;
pub mod mat;
pub mod npy;
mod picture;
mod raw;
mod stack;
pub mod table;
pub mod text;
pub mod tiff;

use std::cell::Cell;
use std::fs::File;
use std::path::Path;

pub use self::archive::{Archive, Want};
pub use self::raw::ElementType;
pub use self::stack::Stack;
use crate::base::{Array, Error, Rect, Result, refuse};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Npy,
    Tiff,
    /// BMP, PNG or JPEG.
    Picture,
    Text,
    /// A file with several named arrays.
    Archive,
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_string_lossy().to_lowercase().as_str() {
            "npy" => Self::Npy,
            "tif" | "tiff" | "btf" | "tf8" => Self::Tiff,
            "bmp" | "png" | "jpg" | "jpeg" => Self::Picture,
            "csv" | "tsv" | "txt" | "dat" => Self::Text,
            "npz" | "mat" | "h5" | "hdf5" | "hdf" | "cxi" | "nxs" => Self::Archive,
            _ => return None,
        })
    }
}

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

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// A decoder's panic on a damaged file becomes an error message, and needs no other.
pub fn hush_decoder_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !DECODING.get() {
            usual(panic);
        }
    }));
}

/// Runs another crate's decoder, which a damaged file may make panic.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = DECODING.replace(true);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode));
    DECODING.set(outer);
    outcome.unwrap_or_else(|_| Err(damaged("what its name says", "its decoder gave up")))
}

/// One file, or the array called `variable` in it.
pub fn open(path: &Path, variable: Option<&str>, want: Want) -> Result<Stack> {
    let stack = guarded(|| match Format::of(path) {
        Some(Format::Npy) => npy::open(path),
        Some(Format::Tiff) => tiff::open(path, want).map(Stack::picture),
        Some(Format::Picture) => picture::read(path, want).map(Stack::picture),
        Some(Format::Text) => table::read(path, None)?.into_array().map(Stack::from),
        Some(Format::Archive) => Archive::open(path)?.pick(variable, want),
        None => open_file(path).and(Err(Error::input(
            "unknown type of file; use TIFF, PNG, BMP, JPEG, .npy, .npz, .mat, HDF5, CXI or CSV",
        ))),
    });
    let name = variable.map_or(path.display().to_string(), |variable| format!("{}:{variable}", path.display()));
    stack.and_then(Stack::checked).map(|stack| stack.named(&name)).map_err(|error| error.about(name))
}

/// A file's shape, without decoding its pixels where that can be avoided.
fn shape(path: &Path, want: Want) -> Result<Vec<usize>> {
    match Format::of(path) {
        Some(Format::Tiff) => guarded(|| tiff::shape(path, want)).map_err(|error| error.about(path.display())),
        Some(Format::Picture) => guarded(|| picture::shape(path)).map_err(|error| error.about(path.display())),
        _ => open(path, None, Want::Image).map(|stack| stack.shape),
    }
}

/// One plane of `[channel, y, x]`. If its first `colours` channels agree within `slack` it is grey, and otherwise the
/// wanted one is taken.
fn one_channel(channels: &Array, colours: usize, slack: f64, want: Want) -> Result<Stack> {
    let differs = |colour| channels.frame(0).zip(channels.frame(colour)).any(|(a, b)| (a.re - b.re).abs() > slack);
    let has_channels = (1..colours).any(differs);
    let index = match want {
        _ if !has_channels => 0,
        Want::Channel { index, .. } if index < colours => index,
        Want::Channel { index, .. } => refuse!("it has no channel {index}; set data.channel to 0, 1 or 2"),
        _ => refuse!("it is a colour picture, whose channels differ; save one as grey, or for frames set data.channel"),
    };
    let plane = channels.plane();
    let taken = channels.cut(index..index + 1, Rect::whole(plane)).with_shape(&[plane.h, plane.w]);
    Ok(Stack::from(taken).of_channels(has_channels))
}
