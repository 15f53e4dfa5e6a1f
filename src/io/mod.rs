//! Reading users' files, and writing arrays. A file opens as a [`Stack`], whose frames are read when they are needed.
//!
//! What a file states is honoured, or the file is refused by name. Whatever a reader leaves out or has to guess, it
//! says in the stack's [`Facts`].

mod archive;
mod axes;
mod channels;
pub mod cxi;
pub mod files;
mod format;
#[cfg_attr(not(feature = "hdf5"), path = "hdf5/absent.rs")]
mod hdf5;
pub mod mat;
mod names;
pub mod npy;
mod npz;
mod picture;
mod pnm;
mod raw;
mod request;
mod seekable;
mod stack;
pub mod table;
pub mod text;
pub mod tiff;
mod video;

use std::path::Path;

pub use self::archive::Archive;
pub use self::axes::stack_of;
pub use self::format::Format;
pub use self::names::sort_by_name;
pub use self::raw::{ElementType, Headerless};
pub use self::request::{Request, Want};
pub use self::stack::{Facts, Stack};
use crate::base::{Error, Result, panics, refuse};
use crate::platform::PathExt;
use crate::platform::fs::File;

pub fn open_file(path: &Path) -> Result<File> {
    if path.is_folder() {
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

/// Runs another crate's decoder, which a damaged file may make panic.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    panics::caught(decode).unwrap_or_else(|| Err(damaged("what its name says", "its decoder gave up")))
}

/// One file, or the part of it that the request names.
pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let name = request.part.as_ref().map_or(path.display().to_string(), |part| format!("{}:{part}", path.display()));
    let stack = guarded(|| read(path, request)).and_then(Stack::checked).map_err(|error| error.about(&name))?;
    Ok(stack.named(name).within(request.budget))
}

fn read(path: &Path, request: &Request) -> Result<Stack> {
    let format = Format::of_contents(path, request)?;
    if request.part.is_some() && !matches!(format, Format::Archive | Format::Tiff) {
        refuse!("it has no named parts; leave out what follows the colon");
    }
    match format {
        Format::Npy => npy::open(path, request),
        Format::Archive => Archive::open(path)?.pick(request),
        Format::Tiff => tiff::open(path, request),
        Format::Picture => picture::open(path, request),
        Format::Pnm => pnm::open(seekable::Seekable::new(open_file(path)?)?, request),
        Format::Avi => video::avi::open(path, request),
        Format::Ser => video::ser::open(path, request),
        Format::Video => video::ffmpeg::open(path, request),
        Format::Text => table::Sheet::read(path, None, request.budget)?.into_stack(),
        Format::Raw => raw::open_headerless(path, request),
    }
}

/// A file's shape, and the facts that can be had without decoding a picture.
pub fn outline(path: &Path, request: &Request) -> Result<(Vec<usize>, Facts)> {
    let from_the_header = guarded(|| match Format::of_contents(path, request)? {
        Format::Tiff => tiff::outline(path, request).map(Some),
        Format::Picture => picture::shape(path).map(|shape| Some((shape, Facts::default()))),
        _ => Ok(None),
    });
    match from_the_header.map_err(|error| error.about(path.display()))? {
        Some(outline) => Ok(outline),
        None => open(path, request).map(|stack| (stack.shape, *stack.facts)),
    }
}
