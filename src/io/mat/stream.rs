//! The elements of MATLAB's format 5. They are read as a stream, so that no header makes the reader allocate.

use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use num_complex::{Complex32, Complex64};

use crate::base::{Array, Error, Result};
use crate::io::raw::check_length;
use crate::io::{ElementType, damaged, open_file};

/// Types of element.
pub const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// Classes of matrix.
const CELL: u32 = 1;
const STRUCT: u32 = 2;
pub const CHAR: u32 = 4;
pub const SPARSE: u32 = 5;
pub const DOUBLE: u32 = 6;
pub const SINGLE: u32 = 7;
pub const LAST_NUMERIC: u32 = 15;
const OPAQUE: u32 = 17;
/// Flags.
pub const COMPLEX: u32 = 0x800;
const LOGICAL: u32 = 0x200;
/// Cells and structs within one another.
const DEPTH: usize = 8;

pub fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a MATLAB file", cause)
}

pub struct Stream<'a> {
    from: &'a mut dyn Read,
    big_endian: bool,
}

/// What precedes a matrix's data.
#[derive(Clone)]
pub struct Head {
    flags: u32,
    /// In MATLAB's order. There are at least two.
    dimensions: Vec<usize>,
    name: String,
}

impl Head {
    pub fn class(&self) -> u32 {
        self.flags & 0xff
    }

    pub fn is_complex(&self) -> bool {
        self.flags & COMPLEX != 0
    }

    pub fn stored(&self) -> Vec<usize> {
        self.dimensions.iter().rev().copied().collect()
    }

    /// With the axes after the second first.
    pub fn shape(&self) -> Vec<usize> {
        let mut shape = self.stored();
        shape.swap(self.dimensions.len() - 1, self.dimensions.len() - 2);
        shape
    }

    /// Its class's type, which its numbers may be stored in a smaller one than.
    pub fn element(&self) -> ElementType {
        let (kind, bytes) = match self.class() {
            DOUBLE => ('f', 8),
            SINGLE => ('f', 4),
            class @ 8..=LAST_NUMERIC => (if class % 2 == 0 { 'i' } else { 'u' }, 1 << ((class - 8) / 2)),
            _ => ('u', 2),
        };
        match self.is_complex() {
            true => ElementType { kind: 'c', bytes: if self.class() == SINGLE { 8 } else { 16 }, big_endian: false },
            false => ElementType { kind, bytes, big_endian: false },
        }
    }

    /// From numbers in the order and the type that they are stored in.
    pub fn presented(&self, stored: Array) -> Array {
        let ElementType { kind, bytes, .. } = self.element();
        let bits = 8 * bytes as i32 - i32::from(kind == 'i');
        let is_integer = matches!(kind, 'i' | 'u') && self.flags & LOGICAL == 0;
        let mut order: Vec<usize> = (0..stored.shape().len()).collect();
        order.swap(stored.shape().len() - 1, stored.shape().len() - 2);
        stored.permuted(&order).with_ceiling(is_integer.then(|| 2f64.powi(bits) - 1.0))
    }
}

/// Where a matrix lies within its variable.
#[derive(Clone, Default)]
pub struct Place {
    /// The cells of a cell array share one, and so does a field in each struct of an array of them.
    pub name: String,
    /// How many matrices those arrays have room for; none for a matrix that is in neither.
    pub among: Option<Vec<usize>>,
    depth: usize,
}

/// Is shown each matrix that holds no others, and may read its data.
pub type Visitor<'a> = &'a mut dyn FnMut(&Place, &Head, &mut Stream) -> Result<()>;

impl Stream<'_> {
    fn words(&self, bytes: &[u8]) -> Vec<u32> {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&word| if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
            .collect()
    }

    fn bytes(&mut self, count: u32) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.from.take(count.into()).read_to_end(&mut bytes).map_err(broken)?;
        if bytes.len() < count as usize { Err(broken("it ends within an array")) } else { Ok(bytes) }
    }

    fn word(&mut self) -> Result<u32> {
        self.bytes(4).map(|bytes| self.words(&bytes)[0])
    }

    /// An element's type and its data, of at most `most` bytes.
    fn element(&mut self, most: u64) -> Result<(u32, Vec<u8>)> {
        let first = self.word()?;
        // Up to four bytes share the tag's second word.
        let (kind, length, room) = match first >> 16 {
            0 => (first, self.word()?, 8),
            length => (first & 0xffff, length, 4),
        };
        if u64::from(length) > most {
            return Err(broken("a part of an array has the wrong size"));
        }
        let data = self.bytes(length)?;
        io::copy(&mut self.from.take(u64::from(length.wrapping_neg() % room)), &mut io::sink()).map_err(broken)?;
        Ok((kind, data))
    }

    fn head(&mut self) -> Result<Head> {
        let flags = self.element(8)?.1;
        let flags = *self.words(&flags).first().ok_or_else(|| broken("an array has no flags"))?;
        // An object such as a table has no dimensions.
        let dimensions = if flags & 0xff == OPAQUE { Vec::new() } else { self.element(256)?.1 };
        let mut dimensions: Vec<usize> = self.words(&dimensions).into_iter().map(|length| length as usize).collect();
        dimensions.resize(dimensions.len().max(2), 1);
        let name = String::from_utf8_lossy(&self.element(4096)?.1).into();
        Ok(Head { flags, dimensions, name })
    }

    /// A matrix within another.
    fn inner(&mut self, place: &Place, visit: Visitor) -> Result<()> {
        self.word()?;
        let length = self.word()?;
        let mut body = self.from.take(length.into());
        if length > 0 {
            Stream { from: &mut body, big_endian: self.big_endian }.matrix(Some(place), visit)?;
        }
        io::copy(&mut body, &mut io::sink()).map(drop).map_err(broken)
    }

    fn field_names(&mut self) -> Result<Vec<String>> {
        let width = self.element(4)?.1;
        let names = self.element(1 << 20)?.1;
        let width = self.words(&width).first().map_or(1, |&width| (width as usize).max(1));
        let name =
            |field: &[u8]| String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or_default()).into();
        Ok(names.chunks(width).map(name).collect())
    }

    /// The body of a matrix. A variable has no `place` but its own name.
    fn matrix(&mut self, place: Option<&Place>, visit: Visitor) -> Result<()> {
        let head = self.head()?;
        let place = place.cloned().unwrap_or(Place { name: head.name.clone(), ..Place::default() });
        if place.name.is_empty() || head.dimensions.contains(&0) {
            return Ok(());
        }
        let suffixes = match head.class() {
            CELL if place.depth < DEPTH => vec![String::new()],
            STRUCT if place.depth < DEPTH => self.field_names()?.iter().map(|field| format!("/{field}")).collect(),
            _ => return visit(&place, &head, self),
        };
        let count = head.dimensions.iter().fold(1usize, |count, &length| count.saturating_mul(length));
        let among = match count {
            1 => place.among,
            _ => Some([place.among.unwrap_or_default(), head.dimensions].concat()),
        };
        let within = |suffix: &String| Place {
            name: format!("{}{suffix}", place.name),
            among: among.clone(),
            depth: place.depth + 1,
        };
        let places: Vec<Place> = suffixes.iter().map(within).collect();
        places.iter().cycle().take(count.saturating_mul(places.len())).try_for_each(|place| self.inner(place, visit))
    }

    /// The type of the numbers that follow, and their bytes; none for a few that share their tag.
    fn next_numbers(&mut self) -> Result<Option<(ElementType, u64)>> {
        let (kind, length) = (self.word()?, self.word()?);
        Ok(self.stored_as(kind).ok().map(|element| (element, length.into())))
    }

    fn stored_as(&self, kind: u32) -> Result<ElementType> {
        let (kind, bytes) = match kind {
            1 => ('i', 1),
            2 | 16 => ('u', 1),
            3 => ('i', 2),
            4 | 17 => ('u', 2),
            5 => ('i', 4),
            6 | 18 => ('u', 4),
            7 => ('f', 4),
            9 => ('f', 8),
            12 => ('i', 8),
            13 => ('u', 8),
            other => return Err(broken(format!("type {other} is no number"))),
        };
        Ok(ElementType { kind, bytes, big_endian: self.big_endian })
    }

    /// The real or the imaginary part, which may be stored in a smaller type than its class.
    fn part(&mut self, head: &Head) -> Result<Array> {
        let shape = head.stored();
        let (kind, bytes) = self.element(ElementType { kind: 'f', bytes: 8, big_endian: false }.size(&shape))?;
        self.stored_as(kind)?.decode(bytes, &shape).map_err(broken)
    }

    pub fn array(&mut self, head: &Head) -> Result<Array> {
        let re = self.part(head)?;
        if !head.is_complex() {
            return Ok(head.presented(re));
        }
        let im = self.part(head)?;
        let values = re.values().zip(im.values()).map(|(re, im)| Complex64::new(re.re, im.re));
        let array = match head.class() {
            SINGLE => Array::of::<Complex32>(re.shape(), values.map(crate::base::narrow).collect()),
            _ => Array::of::<Complex64>(re.shape(), values.collect()),
        };
        drop((re, im));
        Ok(head.presented(array))
    }
}

/// Visits the variable that starts at `offset`, and returns where the next one does.
pub fn variable(path: &Path, offset: u64, big_endian: bool, visit: Visitor) -> Result<u64> {
    let mut file = BufReader::new(open_file(path)?);
    file.seek(io::SeekFrom::Start(offset)).map_err(broken)?;
    let mut outer = Stream { from: &mut file, big_endian };
    let kind = outer.word()?;
    let length = u64::from(outer.word()?);
    check_length(length, file.get_ref().metadata().map_err(broken)?.len().saturating_sub(offset + 8))?;
    let mut body = file.take(length);
    match kind {
        MATRIX if length > 0 => Stream { from: &mut body, big_endian }.matrix(None, visit)?,
        COMPRESSED => {
            let mut stream = Stream { from: &mut flate2::read::ZlibDecoder::new(body), big_endian };
            if let (MATRIX, 1..) = (stream.word()?, stream.word()?) {
                stream.matrix(None, visit)?;
            }
        }
        MATRIX => {}
        other => return Err(broken(format!("type {other} is no variable"))),
    }
    Ok(offset + 8 + length)
}

/// Where the numbers of the variable at `offset` are, if they lie in the file as they are.
pub fn in_place(path: &Path, offset: u64, big_endian: bool) -> Result<Option<(ElementType, u64)>> {
    let mut file = BufReader::new(open_file(path)?);
    file.seek(io::SeekFrom::Start(offset)).map_err(broken)?;
    let mut stream = Stream { from: &mut file, big_endian };
    if stream.word()? != MATRIX {
        return Ok(None);
    }
    stream.word()?;
    let head = stream.head()?;
    if head.is_complex() || !(DOUBLE..=LAST_NUMERIC).contains(&head.class()) {
        return Ok(None);
    }
    let numbers = stream.next_numbers()?.filter(|(element, length)| element.size(&head.stored()) == *length);
    let start = file.stream_position().map_err(broken)?;
    Ok(numbers.map(|(element, _)| (element, start)))
}
