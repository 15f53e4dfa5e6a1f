//! The directories of a TIFF file, and their tags.

use std::collections::HashSet;
use std::path::Path;

use super::broken;
use crate::base::{Result, limits, refuse};
use crate::io::seekable::{Seekable, unsigned};
use crate::io::{open_file, text};

/// The most bytes of one tag's value.
const LONGEST: u64 = 256 << 20;

#[derive(Clone, Copy)]
pub enum Tag {
    SubfileType = 254,
    Width = 256,
    Height = 257,
    Bits = 258,
    Compression = 259,
    Photometric = 262,
    FillOrder = 266,
    Description = 270,
    StripOffsets = 273,
    Orientation = 274,
    Samples = 277,
    RowsPerStrip = 278,
    StripBytes = 279,
    XResolution = 282,
    YResolution = 283,
    Planar = 284,
    ResolutionUnit = 296,
    Software = 305,
    DateTime = 306,
    Predictor = 317,
    ColourMap = 320,
    TileWidth = 322,
    TileHeight = 323,
    TileOffsets = 324,
    TileBytes = 325,
    SubDirectories = 330,
    ExtraSamples = 338,
    SampleFormat = 339,
    JpegTables = 347,
    Depth = 32997,
    /// MetaMorph's, with one entry for each plane.
    StkPlanes = 33629,
    DngLinearization = 50712,
    DngBlackLevel = 50714,
    /// JSON about one page.
    MicroManager = 51123,
}

pub struct Tiff {
    pub file: Seekable,
    pub big_endian: bool,
    /// The bytes of an offset: 8 in a BigTIFF, and otherwise 4.
    word: usize,
    first: u64,
}

struct Entry {
    tag: u16,
    kind: u16,
    count: u64,
    /// The value if it fits, and otherwise its offset.
    value: Vec<u8>,
}

pub struct Directory<'a> {
    pub tiff: &'a Tiff,
    entries: Vec<Entry>,
    next: u64,
}

impl Tiff {
    pub fn open(path: &Path) -> Result<Self> {
        let file = Seekable::new(open_file(path)?)?;
        let start = file.read_at_most(0, 16)?;
        let (big_endian, word) = match start[..] {
            [b'I', b'I', 42, 0, ..] => (false, 4),
            [b'I', b'I', 43, 0, ..] => (false, 8),
            [b'M', b'M', 0, 42, ..] => (true, 4),
            [b'M', b'M', 0, 43, ..] => (true, 8),
            _ => return Err(broken("it does not start as one does")),
        };
        let first = unsigned(start.get(word..2 * word).ok_or_else(|| broken("it ends in its header"))?, big_endian);
        Ok(Self { file, big_endian, word, first })
    }

    pub fn directory(&self, offset: u64) -> Result<Directory<'_>> {
        let number = |bytes: &[u8]| unsigned(bytes, self.big_endian);
        let read = |offset, length| self.file.read(offset, length).map_err(|_| broken("a page is missing"));
        let head = if self.word == 8 { 8 } else { 2 };
        let count = number(&read(offset, head)?);
        if !(1..=4096).contains(&count) {
            return Err(broken(format!("a page has {count} tags")));
        }
        let size = 4 + 2 * self.word;
        let bytes = read(offset + head, count * size as u64 + self.word as u64)?;
        let (entries, next) = bytes.split_at(bytes.len() - self.word);
        let entries = entries.chunks(size).map(|entry| Entry {
            tag: number(&entry[..2]) as u16,
            kind: number(&entry[2..4]) as u16,
            count: number(&entry[4..4 + self.word]),
            value: entry[4 + self.word..].to_vec(),
        });
        Ok(Directory { tiff: self, entries: entries.collect(), next: number(next) })
    }

    pub fn first_directory(&self) -> Result<Directory<'_>> {
        self.directory(self.first)
    }

    /// Visits each directory of the main chain, with its offset.
    pub fn walk(&self, mut visit: impl FnMut(u64, &Directory) -> Result<()>) -> Result<()> {
        let mut seen = HashSet::new();
        let mut offset = self.first;
        while offset != 0 || seen.is_empty() {
            if !seen.insert(offset) {
                return Err(broken("its pages form a loop"));
            }
            if seen.len() > limits::FRAMES {
                refuse!("its pages are above the limit of {}", limits::FRAMES);
            }
            let directory = self.directory(offset)?;
            visit(offset, &directory)?;
            offset = directory.next;
        }
        Ok(())
    }
}

impl Entry {
    /// The bytes of one value.
    fn size(&self) -> usize {
        match self.kind {
            3 | 8 => 2,
            4 | 9 | 11 | 13 => 4,
            5 | 10 | 12 | 16..=18 => 8,
            _ => 1,
        }
    }
}

impl Directory<'_> {
    fn entry(&self, tag: Tag) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.tag == tag as u16)
    }

    fn value(&self, entry: &Entry) -> Result<Vec<u8>> {
        match entry.count.saturating_mul(entry.size() as u64) {
            length if length <= entry.value.len() as u64 => Ok(entry.value[..length as usize].to_vec()),
            length @ ..=LONGEST => self.tiff.file.read(unsigned(&entry.value, self.tiff.big_endian), length),
            _ => Err(broken(format!("its tag {} has {} values", entry.tag, entry.count))),
        }
    }

    pub fn count(&self, tag: Tag) -> Option<u64> {
        self.entry(tag).map(|entry| entry.count)
    }

    /// Empty where there is no such tag.
    pub fn bytes(&self, tag: Tag) -> Result<Vec<u8>> {
        self.entry(tag).map_or(Ok(Vec::new()), |entry| self.value(entry))
    }

    /// Empty where there is no such tag.
    pub fn numbers(&self, tag: Tag) -> Result<Vec<u64>> {
        let Some(entry) = self.entry(tag) else { return Ok(Vec::new()) };
        Ok(self.value(entry)?.chunks(entry.size()).map(|bytes| unsigned(bytes, self.tiff.big_endian)).collect())
    }

    pub fn number(&self, tag: Tag, default: usize) -> Result<usize> {
        Ok(self.numbers(tag)?.first().map_or(default, |&number| number.min(u32::MAX.into()) as usize))
    }

    /// A fraction that is above 0.
    pub fn fraction(&self, tag: Tag) -> Option<f64> {
        let bytes = self.value(self.entry(tag).filter(|entry| entry.kind == 5 && entry.count == 1)?).ok()?;
        let [above, below] = [&bytes[..4], &bytes[4..]].map(|part| unsigned(part, self.tiff.big_endian) as f64);
        Some(above / below).filter(|fraction| fraction.is_normal())
    }

    /// Micro-Manager writes two descriptions: OME's, and then ImageJ's.
    pub fn texts(&self, tag: Tag) -> Result<Vec<String>> {
        let text = |bytes: Vec<u8>| text::decode(bytes.split(|&byte| byte == 0).next().unwrap_or_default());
        self.entries
            .iter()
            .filter(|entry| entry.tag == tag as u16)
            .take(4)
            .map(|entry| self.value(entry).map(text))
            .collect()
    }
}
