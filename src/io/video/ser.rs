//! SER, the uncompressed video of astronomy and machine-vision cameras.

use std::path::Path;

use crate::base::{Plane, Result, limits, refuse};
use crate::io::channels::Channels;
use crate::io::seekable::{Seekable, field};
use crate::io::{ElementType, Request, Stack, Want, damaged, open_file};

const HEADER: u64 = 178;
const RGB: u64 = 100;
const BGR: u64 = 101;

/// Programs disagree on what the header's flag for the byte order means. The order that gives the smoother picture
/// is the right one; numbers that lie in one byte alone are as smooth in both, and are taken to be little-endian.
fn is_big_endian(bytes: &[u8]) -> bool {
    let roughness = |place: usize| -> u64 {
        bytes.as_chunks::<2>().0.array_windows().map(|[a, b]| u64::from(a[place].abs_diff(b[place]))).sum()
    };
    let is_empty = |place: usize| bytes.iter().skip(place).step_by(2).all(|&byte| byte == 0);
    let used = |place: usize| bytes.iter().skip(place).step_by(2).fold(0, |bits, byte| bits | byte);
    // Numbers at the top of their 16 bits leave the lowest bits 0, which no picture does to its high byte.
    let is_padded = |place: usize| used(place).trailing_zeros() >= 2 && used(1 - place) & 1 == 1;
    !is_empty(0) && !is_padded(0) && (is_padded(1) && !is_empty(1) || roughness(0) * 10 < roughness(1) * 9)
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let file = Seekable::new(open_file(path)?)?;
    let header = file.read(0, HEADER)?;
    let [colours, width, height, bits, frames] = [18, 26, 30, 34, 38].map(|at| field(&header, at, 4));
    if !(1..=16).contains(&bits) || width == 0 || height == 0 {
        return Err(damaged("a SER video", "its header describes no frames"));
    }
    let plane = Plane::new(height as usize, width as usize);
    limits::check_plane(plane)?;
    let samples = match colours {
        0..20 => 1,
        RGB | BGR => 3,
        _ => refuse!("its kind of colour, number {colours}, cannot be read"),
    };
    let item = [plane.h, plane.w, samples];
    let mut element = ElementType::unsigned(bits.div_ceil(8) as usize, false);
    let size = element.size(&item);
    let mut remarks = Vec::new();
    // A recording that was cut off has not had its count written.
    let frames = if frames == 0 {
        remarks.push("it was not closed, so its frames are counted from its length".into());
        (file.len() - HEADER) / size
    } else {
        frames
    };
    file.check(HEADER, size.saturating_mul(frames))?;
    // Each frame may have a time stamp after the last one.
    if file.len() - HEADER - size * frames >= size + 8 * frames {
        remarks.push(format!("it is longer than the {frames} frames that it declares; the rest is left out"));
    }
    if element.bytes == 2 {
        element.big_endian = is_big_endian(&file.read_at_most(HEADER + frames / 2 * size, size.min(1 << 22))?);
    }
    let want = match request.want {
        Want::Channel { index: index @ 0..3, is_stated } if colours == BGR => {
            Want::Channel { index: 2 - index, is_stated }
        }
        want => want,
    };
    let budget = request.budget;
    let stack = Stack::of_frames(&[frames as usize, plane.h, plane.w], move |frame| {
        Channels::of_samples(samples)
            .of_pixels(element.read_at(&file, HEADER + frame as u64 * size, &item, budget)?, want)
    })?;
    Ok(stack.picture("SER").stating(|facts| facts.remarks.extend(remarks)))
}
