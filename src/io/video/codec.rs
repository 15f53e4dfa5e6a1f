//! The frames of an AVI file that need no `ffmpeg`.

use crate::base::{Array, Plane, Result};
use crate::io::channels::Channels;
use crate::io::seekable::field;
use crate::io::{ElementType, Stack, Want, damaged, picture};

/// The bytes of a `BITMAPINFOHEADER`.
const HEADER: usize = 40;

#[derive(Clone)]
pub enum Codec {
    /// Rows of blue, green and red, or of indices into a palette of those.
    Bitmap {
        bytes: usize,
        is_bottom_up: bool,
        palette: Vec<[u8; 4]>,
    },
    /// Of so many bytes a pixel.
    Grey(usize),
    Jpeg,
    Png,
}

impl Codec {
    /// Of a stream's format. None where it is one for `ffmpeg`.
    pub fn of(format: &[u8]) -> Option<(Self, Plane)> {
        let height = field(format, 8, 4) as i32;
        let plane = Plane::new(height.unsigned_abs() as usize, field(format, 4, 4) as usize);
        let codec = match (&format.get(16..20)?.to_ascii_uppercase()[..], field(format, 14, 2)) {
            (b"\0\0\0\0" | b"DIB " | b"RGB " | b"RAW ", bits @ (8 | 24 | 32)) => {
                let palette = format.get(HEADER..)?.as_chunks().0.to_vec();
                Self::Bitmap { bytes: bits as usize / 8, is_bottom_up: height > 0, palette }
            }
            (b"Y800" | b"Y8  " | b"GREY", _) => Self::Grey(1),
            (b"Y16 " | b"Y1\0\x10", _) => Self::Grey(2),
            (b"MJPG" | b"JPEG", _) => Self::Jpeg,
            (b"PNG " | b"MPNG" | b"PNG1", _) => Self::Png,
            _ => return None,
        };
        Some((codec, plane))
    }

    /// The format means five bits to a colour by it, but `ffmpeg` stores 16-bit grey so.
    pub fn is_16_bit_bitmap(format: &[u8]) -> bool {
        format.get(14..20) == Some(&[16, 0, 0, 0, 0, 0])
    }

    pub fn decode(&self, stored: &[u8], plane: Plane, want: Want) -> Result<Stack> {
        let shape = [plane.h, plane.w];
        match self {
            Self::Jpeg | Self::Png => {
                picture::one_channel(picture::decode_frame(stored, plane)?, matches!(self, Self::Jpeg), want)
            }
            &Self::Grey(bytes) => {
                Ok(ElementType::unsigned(bytes, false).decode(rows(stored, plane, bytes)?.concat(), &shape)?.into())
            }
            &Self::Bitmap { bytes, is_bottom_up, ref palette } => {
                let mut rows = rows(stored, plane, bytes)?;
                if is_bottom_up {
                    rows.reverse();
                }
                let is_grey = palette.iter().zip(0..=255).all(|(colour, index)| colour[..3] == [index; 3]);
                if bytes == 1 && is_grey {
                    return Ok(Array::new(&shape, rows.concat())?.into());
                }
                let colour = |pixel: &[u8], channel: usize| match *pixel {
                    [index] => palette.get(usize::from(index)).map_or(0, |colour| colour[channel]),
                    _ => pixel[channel],
                };
                let mut planes = Vec::with_capacity(3 * plane.area());
                for channel in [2, 1, 0] {
                    rows.iter().for_each(|row| planes.extend(row.chunks(bytes).map(|pixel| colour(pixel, channel))));
                }
                Channels::COLOURS.of_planes(&Array::stack(plane, planes), want)
            }
        }
    }
}

/// Some programs pad each row to four bytes, and others do not. The frame's length tells which.
fn rows(stored: &[u8], plane: Plane, bytes: usize) -> Result<Vec<&[u8]>> {
    let used = plane.w * bytes;
    let padded = used.next_multiple_of(4);
    let stride = if stored.len() >= padded * plane.h { padded } else { used };
    if stored.len() / plane.h != stride && stored.len() != (stride * plane.h).next_multiple_of(4) {
        return Err(damaged("an AVI video", format!("a frame of {plane} has {} bytes", stored.len())));
    }
    Ok(stored.chunks(stride).take(plane.h).map(|row| &row[..used]).collect())
}
