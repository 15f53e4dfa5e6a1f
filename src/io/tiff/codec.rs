//! From the stored bytes of a strip or a tile to its samples.

use std::io::Read;

use super::broken;
use crate::base::{Plane, Result, refuse};
use crate::io::picture;

#[derive(Clone, Copy, PartialEq)]
pub enum Compression {
    None,
    Fax,
    Lzw,
    Jpeg,
    Deflate,
    PackBits,
    Zstd,
}

impl Compression {
    pub fn of(code: usize) -> Result<Self> {
        let name = match code {
            1 => return Ok(Self::None),
            4 => return Ok(Self::Fax),
            5 => return Ok(Self::Lzw),
            7 => return Ok(Self::Jpeg),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            50000 | 34926 => return Ok(Self::Zstd),
            2 | 3 => "group 3 fax".into(),
            6 => "the old kind of JPEG".into(),
            33003..=33005 | 34712 => "JPEG 2000".into(),
            34887 => "LERC".into(),
            34925 => "LZMA".into(),
            34933 => "PNG".into(),
            34934 | 22610 => "JPEG XR".into(),
            50001 | 34927 => "WebP".into(),
            50002 | 52546 => "JPEG XL".into(),
            _ => format!("method {code}"),
        };
        refuse!("its compression, {name}, cannot be read; save it with none, LZW, deflate or zstd")
    }

    /// The rows of `size`, each of `row_bytes`. `tables` are those that JPEG strips share.
    pub fn unpack(self, stored: Vec<u8>, size: Plane, row_bytes: usize, tables: &[u8]) -> Result<Vec<u8>> {
        let length = size.h * row_bytes;
        let mut bytes = match self {
            Self::None => stored,
            Self::Fax => fax_rows(&stored, size)?,
            Self::Lzw => lzw(&stored, length)?,
            Self::Jpeg => jpeg(&stored, tables, size.w, row_bytes)?,
            Self::Deflate => at_most(flate2::read::ZlibDecoder::new(&stored[..]), length)?,
            Self::PackBits => pack_bits(&stored, length),
            Self::Zstd => at_most(ruzstd::decoding::StreamingDecoder::new(&stored[..]).map_err(broken)?, length)?,
        };
        if bytes.len() < length {
            return Err(broken("a strip or a tile has too few pixels"));
        }
        bytes.truncate(length);
        Ok(bytes)
    }
}

/// One byte more is asked for, so that a stream's end and its checksum are reached.
fn at_most(from: impl Read, length: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    from.take(length as u64 + 1).read_to_end(&mut bytes).map_err(broken)?;
    Ok(bytes)
}

fn lzw(mut stored: &[u8], length: usize) -> Result<Vec<u8>> {
    let configuration = weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut decoder = configuration.with_yield_on_full_buffer(true).build();
    let mut bytes = vec![0; length];
    let mut filled = 0;
    while filled < length {
        let step = decoder.decode_bytes(stored, &mut bytes[filled..]);
        stored = &stored[step.consumed_in..];
        filled += step.consumed_out;
        if filled < length && !matches!(step.status.map_err(broken)?, weezl::LzwStatus::Ok) {
            break;
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

fn pack_bits(mut stored: &[u8], length: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let [count, rest @ ..] = stored
        && bytes.len() < length
    {
        let (run, repeats) = match usize::from(*count) {
            count @ ..128 => (count + 1, 1),
            128 => (0, 0),
            count => (1, 257 - count),
        };
        let Some((run, rest)) = rest.split_at_checked(run) else { break };
        (0..repeats).for_each(|_| bytes.extend_from_slice(run));
        stored = rest;
    }
    bytes
}

fn fax_rows(stored: &[u8], size: Plane) -> Result<Vec<u8>> {
    let (Ok(width), Ok(height)) = (size.w.try_into(), size.h.try_into()) else {
        return Err(broken("a tile is too large"));
    };
    let mut bytes = Vec::new();
    let decoded = fax::decoder::decode_g4(stored.iter().copied(), width, Some(height), |changes| {
        let start = bytes.len();
        bytes.resize(start + size.w.div_ceil(8), 0);
        for (x, colour) in fax::decoder::pels(changes, width).enumerate() {
            bytes[start + x / 8] |= u8::from(colour == fax::Color::Black) << (7 - x % 8);
        }
    });
    decoded.map(|()| bytes).ok_or_else(|| broken("its fax codes are wrong"))
}

fn jpeg(stored: &[u8], tables: &[u8], width: usize, row_bytes: usize) -> Result<Vec<u8>> {
    // Both the tables and the strip have marks at their start and their end.
    let whole = match (tables, stored) {
        ([tables @ .., _, _], [_, _, strip @ ..]) if tables.len() > 2 => [tables, strip].concat(),
        _ => stored.to_vec(),
    };
    let picture = picture::decode_frame(&whole, Plane::new(crate::base::limits::SIDE, width))?;
    if picture.width() as usize != width || usize::from(picture.color().bytes_per_pixel()) * width != row_bytes {
        refuse!("its JPEG strips cannot be read; save it with no compression, LZW, deflate or zstd");
    }
    Ok(picture.into_bytes())
}

/// Samples of `bits` each, which follow one another without a gap, as little-endian numbers of whole bytes.
pub fn widened(row: &[u8], count: usize, bits: usize, to: &mut Vec<u8>) {
    for start in (0..count).map(|index| index * bits) {
        let window =
            (0..3).fold(0u32, |window, byte| window << 8 | u32::from(row.get(start / 8 + byte).copied().unwrap_or(0)));
        let sample = window >> (24 - bits - start % 8) & ((1 << bits) - 1);
        to.extend_from_slice(&sample.to_le_bytes()[..bits.div_ceil(8)]);
    }
}

/// Undoes the predictor that stores each little-endian sample as its difference from the pixel before.
pub fn add_up(row: &mut [u8], bytes: usize, samples: usize) {
    fn of_size<const BYTES: usize>(row: &mut [u8], samples: usize) {
        let number =
            |bytes: [u8; BYTES]| u64::from_le_bytes(std::array::from_fn(|i| if i < BYTES { bytes[i] } else { 0 }));
        let row = row.as_chunks_mut::<BYTES>().0;
        for index in samples..row.len() {
            let sum = number(row[index]).wrapping_add(number(row[index - samples]));
            row[index].copy_from_slice(&sum.to_le_bytes()[..BYTES]);
        }
    }
    match bytes {
        1 => of_size::<1>(row, samples),
        2 => of_size::<2>(row, samples),
        4 => of_size::<4>(row, samples),
        _ => of_size::<8>(row, samples),
    }
}

/// Undoes the predictor for floats, which stores differences of all the highest bytes, then of the next, and so on.
pub fn gather_floats(row: &mut [u8], bytes: usize, samples: usize) {
    add_up(row, 1, samples);
    let count = row.len() / bytes;
    let spread = row.to_vec();
    for (index, byte) in row.iter_mut().enumerate() {
        *byte = spread[(bytes - 1 - index % bytes) * count + index / bytes];
    }
}
