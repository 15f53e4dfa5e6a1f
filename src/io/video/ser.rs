//! SER, the uncompressed video of astronomy and machine-vision cameras.

use std::path::Path;

use crate::base::{Plane, Result, limits, refuse};
use crate::io::channels::Channels;
use crate::io::seekable::{Seekable, field};
use crate::io::{ElementType, Request, Stack, Want, damaged, open_file};

const HEADER: u64 = 178;
/// Its time stamps count tenths of a microsecond from the year 1.
const TICKS_TO_1970: u64 = 621_355_968_000_000_000;
const RGB: u64 = 100;
const BGR: u64 = 101;

/// How much likelier two of these bytes are to be equal than if they were spread evenly. Bits that are always 0 at the
/// bottom are padding, and do not count.
fn unevenness(bytes: impl Iterator<Item = u8>) -> f64 {
    let mut counts = [0.0; 256];
    let mut used = 0;
    for byte in bytes {
        counts[usize::from(byte)] += 1.0;
        used |= byte;
    }
    let pairs = |count: f64| count * (count - 1.0);
    let equal = counts.into_iter().map(pairs).sum::<f64>() / pairs(counts.iter().sum());
    equal * f64::from(256 >> used.trailing_zeros()) - 1.0
}

/// Whether a frame's `bytes` clearly have the other order than its header's flag says.
///
/// Capture programs write 1 for big-endian, and the specification says the opposite, so both kinds of file exist. In a
/// camera's numbers the low byte is the one that is spread evenly, however fine the fringes are.
fn belies(bytes: &[u8], big_endian: bool, bits: u64) -> bool {
    let at = |place: bool| bytes.iter().copied().skip(place.into()).step_by(2);
    let (high, low) = (|| at(!big_endian), || at(big_endian));
    let is_too_deep = |top: Option<u8>| u64::from(top.unwrap_or(0)) >> (bits - 8) > 0;
    if is_too_deep(high().max()) != is_too_deep(low().max()) {
        return is_too_deep(high().max());
    }
    let (of_high, of_low) = (unevenness(high()), unevenness(low()));
    high().any(|byte| byte > 0) && of_low > 0.2 && of_low > 4.0 * of_high
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let file = Seekable::new(open_file(path)?)?;
    let header = file.read(0, HEADER)?;
    let [colours, order, width, height, bits, frames] = [18, 22, 26, 30, 34, 38].map(|at| field(&header, at, 4));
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
    let stamps = file.read_at_most(HEADER + size * frames, if remarks.is_empty() { 8 * frames } else { 0 })?;
    let stamps = stamps.as_chunks().0.iter().map(|&stamp| u64::from_le_bytes(stamp));
    let times = stamps.map_while(|ticks| Some(ticks.checked_sub(TICKS_TO_1970)? as f64 / 1e7)).collect();
    if element.bytes == 2 {
        element.big_endian = order != 0;
        if belies(&file.read_at_most(HEADER + frames / 2 * size, size.min(1 << 22))?, element.big_endian, bits) {
            element.big_endian ^= true;
            let read = if element.big_endian { "big" } else { "little" };
            remarks.push(format!(
                "its numbers are {read}-endian, though its header's flag usually means the other byte order"
            ));
        }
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
    Ok(stack.picture("SER").stating(|facts| {
        facts.times = times;
        facts.remarks.extend(remarks);
    }))
}
