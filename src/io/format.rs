//! Tells what kind of file a file is.

use std::path::Path;

use super::seekable::Seekable;
use super::{Request, open_file};
use crate::base::{Result, refuse};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Npy,
    Tiff,
    /// BMP, PNG or JPEG.
    Picture,
    /// PGM and its kin.
    Pnm,
    Text,
    /// A file with several named arrays.
    Archive,
    Avi,
    Ser,
    /// Any other video.
    Video,
    /// Numbers with no header.
    Raw,
}

const READ: &str = "use TIFF, PNG, BMP, JPEG, PGM, a video, .npy, .npz, .mat, HDF5 or CSV";

pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// HDF5's signature is at the start, or after a block of 512 · 2ⁿ bytes.
pub(super) fn start_of_hdf5(file: &Seekable) -> Option<u64> {
    let starts = [0].into_iter().chain((9..40).map(|power| 1 << power));
    starts
        .take_while(|&start| start < file.len())
        .find(|&start| file.read(start, 8).is_ok_and(|bytes| bytes == b"\x89HDF\r\n\x1a\n"))
}

impl Format {
    /// By its name.
    pub fn of(path: &Path) -> Option<Self> {
        Some(match extension(path).as_str() {
            "npy" => Self::Npy,
            "tif" | "tiff" | "btf" | "tf8" | "tf2" | "stk" | "dng" => Self::Tiff,
            "bmp" | "png" | "jpg" | "jpeg" => Self::Picture,
            "pgm" | "ppm" | "pbm" | "pnm" | "pam" => Self::Pnm,
            "csv" | "tsv" | "txt" | "dat" | "log" => Self::Text,
            "npz" | "mat" | "h5" | "hdf5" | "hdf" | "cxi" | "nxs" => Self::Archive,
            "avi" => Self::Avi,
            "ser" => Self::Ser,
            "mp4" | "m4v" | "mov" | "mkv" | "webm" | "wmv" | "flv" | "ogv" | "3gp" | "mxf" | "nut" | "y4m" | "gif" => {
                Self::Video
            }
            "mpg" | "mpeg" | "mts" | "m2ts" | "ts" | "h264" | "264" | "h265" | "hevc" | "mjpeg" | "mjpg" | "cine" => {
                Self::Video
            }
            "raw" | "bin" => Self::Raw,
            _ => return None,
        })
    }

    fn by_signature(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] | [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => {
                Self::Picture
            }
            _ if start.starts_with(b"PK\x03\x04") || start.starts_with(b"MATLAB ") => Self::Archive,
            _ if start.starts_with(b"RIFF") && start.get(8..12) == Some(b"AVI ") => Self::Avi,
            _ if start.starts_with(b"LUCAM-RECORDER") => Self::Ser,
            _ if start.get(4..8) == Some(b"ftyp") || start.starts_with(b"\x1a\x45\xdf\xa3") => Self::Video,
            _ => return None,
        })
    }

    /// By its contents where they say, and otherwise by its name.
    pub fn of_contents(path: &Path, request: &Request) -> Result<Self> {
        let file = Seekable::new(open_file(path)?)?;
        let start = file.read(0, file.len().min(16))?;
        let named = Self::of(path);
        match (named, Self::by_signature(&start)) {
            (None | Some(Self::Raw), _) if request.headerless.is_some() => Ok(Self::Raw),
            (Some(Self::Text), None) if request.headerless.is_some() && extension(path) == "dat" => Ok(Self::Raw),
            _ if ["xlsx", "xls", "xlsm", "ods", "numbers"].contains(&extension(path).as_str()) => {
                refuse!("it is a spreadsheet; save the sheet as CSV")
            }
            // A stream of JPEG pictures starts as one picture does.
            (Some(Self::Video), Some(Self::Picture)) => Ok(Self::Video),
            (_, Some(format)) => Ok(format),
            _ if start_of_hdf5(&file).is_some() => Ok(Self::Archive),
            (Some(format), None) => Ok(format),
            _ if start.starts_with(b"\x1f\x8b") => refuse!("it is packed with gzip; unpack it first"),
            _ => refuse!("unknown type of file; {READ}, or describe headerless frames with data.raw"),
        }
    }
}
