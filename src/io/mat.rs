//! MATLAB's format 5, which `-v6` and `-v7` write too: numeric, logical and character arrays, also as fields of structs.
//!
//! It is read as a stream, so that listing a file skips the data and no header makes it allocate.

use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use num_complex::{Complex32, Complex64};

use super::archive::Entry;
use super::raw::ElementType;
use super::{Stack, damaged, open_file};
use crate::base::{Array, Error, Result, as_frames, refuse};

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

const STRUCT: u32 = 2;
const CHAR: u32 = 4;
const DOUBLE: u32 = 6;
const SINGLE: u32 = 7;

const COMPLEX: u32 = 0x800;
const LOGICAL: u32 = 0x200;

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a MATLAB file", cause)
}

struct Stream<'a> {
    from: &'a mut dyn Read,
    big_endian: bool,
}

/// What precedes a matrix's data.
struct Head {
    flags: u32,
    /// In MATLAB's order.
    dimensions: Vec<usize>,
    name: String,
}

impl Head {
    fn class(&self) -> u32 {
        self.flags & 0xff
    }

    /// Axes after the second come first.
    fn order(&self) -> Vec<usize> {
        (0..self.dimensions.len() - 2).chain([self.dimensions.len() - 1, self.dimensions.len() - 2]).collect()
    }

    fn stored(&self) -> Vec<usize> {
        self.dimensions.iter().rev().copied().collect()
    }
}

/// Is shown each plain array, and may read its data.
type Visitor<'a> = &'a mut dyn FnMut(&str, &Head, &mut Stream) -> Result<()>;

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
        let dimensions = self.element(256)?.1;
        let flags = *self.words(&flags).first().ok_or_else(|| broken("an array has no flags"))?;
        let dimensions = self.words(&dimensions).into_iter().map(|length| length as usize).collect();
        // Objects have a name where others have dimensions, and nothing to read.
        let name = if (1..=15).contains(&(flags & 0xff)) { self.element(4096)?.1 } else { Vec::new() };
        Ok(Head { flags, dimensions, name: String::from_utf8_lossy(&name).into() })
    }

    /// The body of a matrix. A field has its `name` from its struct.
    fn matrix(&mut self, name: Option<&str>, depth: usize, visit: Visitor) -> Result<()> {
        let head = self.head()?;
        let name = name.unwrap_or(&head.name);
        match head.class() {
            CHAR | DOUBLE..=15 if head.dimensions.len() >= 2 && !name.is_empty() && !head.dimensions.contains(&0) => {
                visit(name, &head, self)
            }
            STRUCT if depth < 8 && head.dimensions.iter().all(|&length| length == 1) => {
                let width = self.element(4)?.1;
                let names = self.element(1 << 20)?.1;
                let width = self.words(&width).first().map_or(1, |&width| (width as usize).max(1));
                for field in names.chunks(width) {
                    let field = String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or_default());
                    let _ = self.word()?;
                    let length = self.word()?;
                    let mut body = self.from.take(length.into());
                    if length > 0 {
                        Stream { from: &mut body, big_endian: self.big_endian }.matrix(
                            Some(&format!("{name}/{field}")),
                            depth + 1,
                            visit,
                        )?;
                    }
                    io::copy(&mut body, &mut io::sink()).map_err(broken)?;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The real or the imaginary part, which may be stored in a smaller type than its class.
    fn part(&mut self, head: &Head) -> Result<Array> {
        let shape = head.stored();
        let (kind, bytes) = self.element(ElementType { kind: 'f', bytes: 8, big_endian: false }.size(&shape))?;
        let (kind, size) = match kind {
            1 => ('i', 1),
            2 | 16 => (if head.flags & LOGICAL != 0 { 'b' } else { 'u' }, 1),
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
        ElementType { kind, bytes: size, big_endian: self.big_endian }.decode(bytes, &shape).map_err(broken)
    }

    fn array(&mut self, head: &Head) -> Result<Array> {
        let re = self.part(head)?;
        let array = match (head.flags & COMPLEX != 0, head.class()) {
            (true, class) => {
                let im = self.part(head)?;
                let values = re.values().zip(im.values()).map(|(re, im)| Complex64::new(re.re, im.re));
                match class {
                    SINGLE => Array::of::<Complex32>(re.shape(), values.map(crate::base::narrow).collect()),
                    _ => Array::of::<Complex64>(re.shape(), values.collect()),
                }
            }
            (false, DOUBLE | SINGLE) => re.without_ceiling(),
            (false, _) => re,
        };
        Ok(array.permuted(&head.order()))
    }
}

/// Visits the variable that starts at `offset`, and returns where the next one does.
fn variable(path: &Path, offset: u64, big_endian: bool, visit: Visitor) -> Result<u64> {
    let mut file = BufReader::new(open_file(path)?);
    file.seek(io::SeekFrom::Start(offset)).map_err(broken)?;
    let mut outer = Stream { from: &mut file, big_endian };
    let kind = outer.word()?;
    let length = u64::from(outer.word()?);
    super::raw::check_length(length, file.get_ref().metadata().map_err(broken)?.len().saturating_sub(offset + 8))?;
    let mut body = file.take(length);
    match kind {
        MATRIX if length > 0 => Stream { from: &mut body, big_endian }.matrix(None, 0, visit)?,
        COMPRESSED => {
            let mut stream = Stream { from: &mut flate2::read::ZlibDecoder::new(body), big_endian };
            if let (MATRIX, 1..) = (stream.word()?, stream.word()?) {
                stream.matrix(None, 0, visit)?;
            }
        }
        MATRIX => {}
        other => return Err(broken(format!("type {other} is no variable"))),
    }
    Ok(offset + 8 + length)
}

pub fn entries(path: &Path) -> Result<Vec<Entry>> {
    let mut file = open_file(path)?;
    let mut header = [0; 128];
    file.read_exact(&mut header).map_err(broken)?;
    let end = file.metadata().map_err(broken)?.len();
    let big_endian = header[126] == b'M';
    let mut entries = Vec::new();
    let mut offset = 128;
    while offset + 8 <= end {
        offset = variable(path, offset, big_endian, &mut |name, head, _| {
            let path = path.to_path_buf();
            let wanted = name.to_string();
            let stored = head.stored();
            let shape: Vec<usize> = head.order().into_iter().map(|axis| stored[axis]).collect();
            let checked = Stack::check_shape(&shape);
            let open = move || {
                checked.clone()?;
                let mut found = None;
                variable(&path, offset, big_endian, &mut |name, head, stream| {
                    found = if name == wanted { Some(stream.array(head)?) } else { found.take() };
                    Ok(())
                })?;
                found.map(Stack::from).ok_or_else(|| broken("it changed while it was read"))
            };
            let complex = head.flags & COMPLEX != 0;
            let is_text = head.class() == CHAR;
            entries.push(Entry { name: name.into(), shape, complex, is_text, open: std::rc::Rc::new(open) });
            Ok(())
        })?;
    }
    Ok(entries)
}

/// Whether format 5 can hold this array in single precision.
pub fn check_size(shape: &[usize], complex: bool) -> Result<()> {
    if (ElementType { kind: 'f', bytes: if complex { 8 } else { 4 }, big_endian: false }).size(shape)
        >= (1 << 31) - 1024
    {
        refuse!("a MATLAB variable holds at most 2 GB; read the TIFF stacks or object.npy instead");
    }
    Ok(())
}

/// Writes single-precision variables, with stacks as `[y, x, K]`.
pub fn write(mut to: impl Write, variables: &[(&str, Stack)]) -> io::Result<()> {
    let words = |words: &[usize]| words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect::<Vec<u8>>();
    write!(to, "{:116}", "MATLAB 5.0 MAT-file, written by phasecube")?;
    to.write_all(b"\0\0\0\0\0\0\0\0\x00\x01IM")?;
    for (name, stack) in variables {
        let (frames, plane) = as_frames(&stack.shape);
        let parts = 1 + usize::from(stack.complex);
        let data = 4 * frames * plane.area();
        let flags = SINGLE | if stack.complex { COMPLEX } else { 0 };
        let mut head = words(&[6, 8, flags as usize, 0, 5, 12, plane.h, plane.w, frames, 0, 1, name.len()]);
        head.extend(name.bytes().chain([0; 7]).take(name.len().next_multiple_of(8)));
        to.write_all(&[words(&[MATRIX as usize, head.len() + parts * (8 + data.next_multiple_of(8))]), head].concat())?;
        for part in 0..parts {
            to.write_all(&words(&[7, data]))?;
            for frame in 0..frames {
                let columns = stack.frame(frame).map_err(io::Error::other)?.permuted(&[0, 2, 1]);
                to.write_all(
                    &columns.values().flat_map(|z| ([z.re, z.im][part] as f32).to_le_bytes()).collect::<Vec<u8>>(),
                )?;
            }
            to.write_all(&[0; 4][..data % 8])?;
        }
    }
    Ok(())
}
