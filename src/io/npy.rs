//! NumPy's `.npy` files.

use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use super::raw::ElementType;
use super::{Request, Stack, damaged, open_file, stack_of};
use crate::base::limits::Budget;
use crate::base::{Array, Data, Result, refuse};

pub const HOLDS_TEXT: &str = "it holds text, not numbers";

pub struct Header {
    pub number: ElementType,
    pub shape: Vec<usize>,
    pub fortran: bool,
}

impl Header {
    pub fn read(from: &mut impl Read) -> Result<Self> {
        let broken = |cause: &dyn std::fmt::Display| damaged("a NumPy array", cause);
        // The parser allocates and recurses as the header tells it to, so it sees only one of a plain array's size.
        let mut bytes = vec![0; 12];
        from.read_exact(&mut bytes).map_err(|cause| broken(&cause))?;
        let (start, length) = match bytes[6] {
            1 => (10, u16::from_le_bytes([bytes[8], bytes[9]]).into()),
            _ => (12, u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize),
        };
        if !bytes.starts_with(b"\x93NUMPY") || !(2..=1 << 16).contains(&length) {
            return Err(broken(&"it has no such header"));
        }
        bytes.resize(start + length, 0);
        from.read_exact(&mut bytes[12..]).map_err(|cause| broken(&cause))?;
        let text = &bytes[start..];
        if text.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
            refuse!("it holds records, not plain numbers; save one field as an array of its own");
        }
        let numbers = text
            .split(|byte| !byte.is_ascii_digit())
            .filter_map(|digits| str::from_utf8(digits).ok()?.parse::<f64>().ok());
        if numbers.map(|number| number.max(1.0)).product::<f64>() > 1e18 {
            refuse!("its header declares more data than any disk holds");
        }
        if text.windows(3).any(|kind| kind == b"'|O") {
            refuse!("it holds pickled Python objects, such as a list of unequal frames; save one array of numbers");
        }
        let header = npyz::NpyHeader::from_reader(&bytes[..]).map_err(|cause| broken(&cause))?;
        let npyz::DType::Plain(kind) = header.dtype() else { return Err(broken(&"it holds no plain numbers")) };
        let number = ElementType {
            kind: kind.type_char().to_str().chars().next().unwrap_or('?'),
            bytes: kind.size_field() as usize,
            big_endian: kind.endianness() == npyz::Endianness::Big,
        };
        if matches!(number.kind, 'U' | 'S') {
            refuse!("{HOLDS_TEXT}");
        }
        number.decode(Vec::new(), &[0])?;
        let shape = header.shape().iter().map(|&length| length as usize).collect();
        Ok(Self { number, shape, fortran: header.order() == npyz::Order::Fortran })
    }

    /// The array that follows the header.
    pub fn array(&self, from: impl Read, budget: Budget) -> Result<Array> {
        if !self.fortran || self.shape.len() < 2 {
            return self.number.read(from, &self.shape, budget);
        }
        let (reversed, order): (Vec<usize>, Vec<usize>) =
            self.shape.iter().copied().zip(0..self.shape.len()).rev().unzip();
        Ok(self.number.read(from, &reversed, budget)?.permuted(&order))
    }
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let mut file = BufReader::new(open_file(path)?);
    let header = Header::read(&mut file)?;
    let stack = if header.fortran {
        stack_of(header.array(file, request.budget)?, request.want, false)?
    } else {
        let offset = file.stream_position().map_err(|cause| damaged("readable", cause))?;
        header.number.open(path, offset, &header.shape, request)?
    };
    Ok(stack.stating(|facts| facts.format = "NumPy array".into()))
}

/// The header of a row-major array with the element type of `like`, so that frames can be written as they come.
pub fn header(like: &Array, shape: &[usize]) -> Vec<u8> {
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let lengths: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let text = format!("{{'descr': '{order}{}', 'fortran_order': False, 'shape': ({lengths}), }}", typed_bytes(like).0);
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    [b"\x93NUMPY\x01\x00", &(width as u16 + 1).to_le_bytes()[..], format!("{text:width$}\n").as_bytes()].concat()
}

/// NumPy's name for the elements' type, and their bytes.
pub fn typed_bytes(array: &Array) -> (&'static str, &[u8]) {
    match array.data() {
        Data::F32(values) => ("f4", bytemuck::cast_slice(values)),
        Data::F64(values) => ("f8", bytemuck::cast_slice(values)),
        Data::C32(values) => ("c8", bytemuck::cast_slice(values)),
        Data::C64(values) => ("c16", bytemuck::cast_slice(values)),
    }
}

pub fn write(mut to: impl Write, array: &Array) -> std::io::Result<()> {
    to.write_all(&header(array, array.shape()))?;
    to.write_all(typed_bytes(array).1)
}

pub fn bytes(array: &Array) -> Vec<u8> {
    [&header(array, array.shape()), typed_bytes(array).1].concat()
}

impl Array {
    /// From the bytes of a NumPy `.npy` file, of any numeric type and order.
    pub fn from_npy(mut file: &[u8]) -> Result<Self> {
        Header::read(&mut file)?.array(file, Budget::UNLIMITED)
    }

    /// As the bytes of a NumPy `.npy` file, in the precision that it is held in.
    pub fn to_npy(&self) -> Vec<u8> {
        bytes(self)
    }
}
