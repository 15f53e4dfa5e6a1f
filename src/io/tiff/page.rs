//! One page of a TIFF file, put together from its strips or tiles.

use super::broken;
use super::codec::{self, Compression};
use super::directory::{Directory, Tag};
use crate::base::limits::{self, Budget};
use crate::base::{Array, Plane, Result, refuse};
use crate::io::ElementType;

/// What the pages of one stack have in common.
#[derive(Clone, Copy, PartialEq)]
pub struct Pixels {
    pub plane: Plane,
    pub samples: usize,
    pub bits: usize,
    /// As in [`ElementType`].
    pub kind: char,
}

impl Pixels {
    pub fn of(directory: &Directory) -> Result<Self> {
        let plane = Plane::new(directory.number(Tag::Height, 0)?, directory.number(Tag::Width, 0)?);
        limits::check_plane(plane)?;
        let samples = directory.number(Tag::Samples, 1)?;
        if plane.area() == 0 || !(1..=usize::from(u16::MAX)).contains(&samples) {
            return Err(broken("a page has no pixels"));
        }
        let bits = directory.number(Tag::Bits, 1)?;
        if directory.numbers(Tag::Bits)?.iter().take(samples).any(|&own| own != bits as u64) {
            refuse!("its channels differ in bit depth; save it as 8-, 16- or 32-bit grey");
        }
        let kind = match (directory.number(Tag::SampleFormat, 1)?, bits) {
            (1 | 4, 1..=16 | 32 | 64) => 'u',
            (2, 8 | 16 | 32 | 64) => 'i',
            (3, 16 | 32 | 64) => 'f',
            (6, 64 | 128) => 'c',
            (format, _) => refuse!(
                "its type, {bits} bits in sample format {format}, cannot be read; save it as 8-, 16- or 32-bit grey"
            ),
        };
        Ok(Self { plane, samples, bits, kind })
    }

    /// Once it is unpacked.
    fn element(self) -> ElementType {
        ElementType { kind: self.kind, bytes: self.bits.div_ceil(8), big_endian: false }
    }
}

pub struct Page<'a> {
    pub directory: Directory<'a>,
    pub pixels: Pixels,
    pub compression: Compression,
    /// Whether each sample has strips or tiles of its own.
    pub is_planar: bool,
    predictor: usize,
    is_tiled: bool,
    /// Of a strip or a tile.
    chunk: Plane,
}

impl<'a> Page<'a> {
    pub fn new(directory: Directory<'a>) -> Result<Self> {
        let pixels = Pixels::of(&directory)?;
        if let depth @ 2.. = directory.number(Tag::Depth, 1)? {
            refuse!("it is a volume of depth {depth} in one page; save it with a page for each frame");
        }
        let is_tiled = directory.count(Tag::TileOffsets).is_some();
        let chunk = match is_tiled {
            true => Plane::new(directory.number(Tag::TileHeight, 0)?, directory.number(Tag::TileWidth, 0)?),
            false => {
                let rows = directory.number(Tag::RowsPerStrip, 0)?;
                Plane::new(if rows == 0 { pixels.plane.h } else { rows.min(pixels.plane.h) }, pixels.plane.w)
            }
        };
        limits::check_plane(chunk)?;
        if chunk.area() == 0 {
            return Err(broken("its tiles have no size"));
        }
        let compression = Compression::of(directory.number(Tag::Compression, 1)?)?;
        let has_predictor =
            matches!(compression, Compression::Lzw | Compression::Deflate | Compression::Zstd | Compression::PackBits);
        let predictor = if has_predictor { directory.number(Tag::Predictor, 1)? } else { 1 };
        let is_whole = matches!(pixels.bits, 8 | 16 | 32 | 64) && pixels.kind != 'c';
        if !(predictor == 1 || is_whole && matches!((predictor, pixels.kind), (2, _) | (3, 'f'))) {
            refuse!("its predictor, number {predictor}, cannot be read with this type; save it with none");
        }
        let is_planar = pixels.samples > 1 && directory.number(Tag::Planar, 1)? == 2;
        Ok(Self { directory, pixels, compression, is_planar, predictor, is_tiled, chunk })
    }

    /// Where the next frame starts in a stack that has one directory for all.
    pub fn stored_bytes(&self) -> u64 {
        let Pixels { plane, samples, bits, .. } = self.pixels;
        plane.h as u64 * (plane.w as u64 * samples as u64 * bits as u64).div_ceil(8)
    }

    /// `rows` of a strip or a tile, as little-endian numbers of whole bytes.
    fn samples_of(&self, mut stored: Vec<u8>, rows: usize, samples: usize) -> Result<Vec<u8>> {
        let Pixels { bits, kind, .. } = self.pixels;
        if self.directory.number(Tag::FillOrder, 1)? == 2 {
            stored.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        let count = self.chunk.w * samples;
        let row_bytes = (count * bits).div_ceil(8);
        let tables = self.directory.bytes(Tag::JpegTables)?;
        let mut bytes = self.compression.unpack(stored, Plane::new(rows, self.chunk.w), row_bytes, &tables)?;
        if !bits.is_multiple_of(8) {
            let mut wide = Vec::new();
            bytes.chunks(row_bytes).for_each(|row| codec::widened(row, count, bits, &mut wide));
            return Ok(wide);
        }
        if self.directory.tiff.big_endian && self.predictor != 3 {
            bytes.chunks_mut(if kind == 'c' { bits / 16 } else { bits / 8 }).for_each(<[u8]>::reverse);
        }
        for row in bytes.chunks_mut(row_bytes) {
            match self.predictor {
                2 => codec::add_up(row, bits / 8, samples),
                3 => codec::gather_floats(row, bits / 8, samples),
                _ => {}
            }
        }
        Ok(bytes)
    }

    /// `[sample, y, x]`, from `skip` bytes after where the directory says.
    pub fn read(&self, skip: u64, budget: Budget) -> Result<Array> {
        let Pixels { plane, samples, bits, kind } = self.pixels;
        let element = self.pixels.element();
        let (layers, together) = if self.is_planar { (samples, 1) } else { (1, samples) };
        element.check_room(&[samples, plane.h.max(self.chunk.h), plane.w.max(self.chunk.w)], budget)?;
        let (offsets, lengths) =
            if self.is_tiled { (Tag::TileOffsets, Tag::TileBytes) } else { (Tag::StripOffsets, Tag::StripBytes) };
        let (offsets, lengths) = (self.directory.numbers(offsets)?, self.directory.numbers(lengths)?);
        let (down, across) = (plane.h.div_ceil(self.chunk.h), plane.w.div_ceil(self.chunk.w));
        let count = layers * down * across;
        if offsets.len() < count || lengths.len() < count && self.compression != Compression::None {
            return Err(broken("a page lists too few strips or tiles"));
        }
        let pixel = together * element.bytes;
        let mut bytes = Vec::new();
        for (index, &offset) in offsets.iter().enumerate().take(count) {
            let top = index / across % down * self.chunk.h;
            let left = index % across * self.chunk.w;
            let rows = self.chunk.h.min(plane.h - top);
            let length = match self.compression {
                Compression::None => (rows * (self.chunk.w * together * bits).div_ceil(8)) as u64,
                _ => lengths[index],
            };
            if offset == 0 {
                refuse!("a strip or a tile of it was never written; save it again");
            }
            let chunk =
                self.samples_of(self.directory.tiff.file.read(offset.saturating_add(skip), length)?, rows, together)?;
            if left == 0 {
                bytes.resize(bytes.len() + rows * plane.w * pixel, 0);
            }
            let band = bytes.len() - rows * plane.w * pixel;
            let used = self.chunk.w.min(plane.w - left) * pixel;
            for (to, from) in bytes[band..].chunks_mut(plane.w * pixel).zip(chunk.chunks(self.chunk.w * pixel)) {
                to[left * pixel..][..used].copy_from_slice(&from[..used]);
            }
        }
        let array = match together {
            1 => element.decode(bytes, &[layers, plane.h, plane.w])?,
            _ => element.decode(bytes, &[plane.h, plane.w, samples])?.permuted(&[2, 0, 1]),
        };
        Ok(match (kind, bits) {
            ('u', 1) => array.with_ceiling(None),
            ('u', 2..16) => array.with_ceiling(Some(f64::from((1u32 << bits) - 1))),
            _ => array,
        })
    }
}
