//! Numbers that lie one after another in a file.

use std::io::Read;
use std::path::Path;

use num_complex::{Complex32, Complex64};

use super::axes::Layout;
use super::seekable::Seekable;
use super::{Request, Stack, damaged, open_file};
use crate::base::limits::Budget;
use crate::base::units::show_bytes;
use crate::base::{Array, Element, Plane, Result, refuse};

/// A number's type, in NumPy's terms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ElementType {
    /// `b`, `i`, `u`, `f` or `c`.
    pub kind: char,
    pub bytes: usize,
    pub big_endian: bool,
}

impl ElementType {
    /// The bytes of an array of this type, unless there are absurdly many.
    pub fn size(self, shape: &[usize]) -> u64 {
        shape.iter().fold(self.bytes as u64, |size, &length| size.saturating_mul(length as u64))
    }

    pub fn unsigned(bytes: usize, big_endian: bool) -> Self {
        Self { kind: 'u', bytes, big_endian }
    }

    /// Refuses an array that would not fit in memory once it is decoded.
    pub fn check_room(self, shape: &[usize], budget: Budget) -> Result<()> {
        let is_integer = matches!(self.kind, 'i' | 'u');
        let bytes = if is_integer && self.bytes >= 4 { 8 } else { self.bytes.max(4) };
        budget.check_whole(Self { bytes, ..self }.size(shape))
    }

    pub fn decode(self, mut bytes: Vec<u8>, shape: &[usize]) -> Result<Array> {
        fn cast<T: Element + bytemuck::Pod>(bytes: &[u8], shape: &[usize]) -> Result<Array> {
            if !bytes.len().is_multiple_of(size_of::<T>()) {
                refuse!("its data end within a number");
            }
            Array::new::<T>(shape, bytemuck::pod_collect_to_vec(bytes))
        }
        if self.big_endian != cfg!(target_endian = "big") {
            bytes
                .chunks_mut(if self.kind == 'c' { self.bytes / 2 } else { self.bytes }.max(1))
                .for_each(<[u8]>::reverse);
        }
        match (self.kind, self.bytes) {
            ('b', 1) => Array::new(shape, bytes.into_iter().map(|byte| byte != 0).collect()),
            ('u', 1) => cast::<u8>(&bytes, shape),
            ('u', 2) => cast::<u16>(&bytes, shape),
            ('u', 4) => cast::<u32>(&bytes, shape),
            ('u', 8) => cast::<u64>(&bytes, shape),
            ('i', 1) => cast::<i8>(&bytes, shape),
            ('i', 2) => cast::<i16>(&bytes, shape),
            ('i', 4) => cast::<i32>(&bytes, shape),
            ('i', 8) => cast::<i64>(&bytes, shape),
            ('f', 2) => Array::new(
                shape,
                bytes.as_chunks().0.iter().map(|&two| half::f16::from_ne_bytes(two).to_f32()).collect(),
            ),
            ('f', 4) => cast::<f32>(&bytes, shape),
            ('f', 8) => cast::<f64>(&bytes, shape),
            ('c', 8) => cast::<Complex32>(&bytes, shape),
            ('c', 16) => cast::<Complex64>(&bytes, shape),
            (kind, bytes) => {
                refuse!("its type, {kind}{bytes}, is not one that phasecube reads; save it as float32 or complex64")
            }
        }
    }

    /// Reads a whole array, taking memory only as fast as the data arrive.
    pub fn read(self, from: impl Read, shape: &[usize], budget: Budget) -> Result<Array> {
        self.check_room(shape, budget)?;
        let size = self.size(shape);
        let mut bytes = Vec::new();
        from.take(size).read_to_end(&mut bytes).map_err(|cause| damaged("readable", cause))?;
        check_length(size, bytes.len() as u64)?;
        self.decode(bytes, shape)
    }

    /// One array from `offset` in a file.
    pub fn read_at(self, file: &Seekable, offset: u64, shape: &[usize], budget: Budget) -> Result<Array> {
        file.check(offset, self.size(shape))?;
        self.check_room(shape, budget)?;
        self.decode(file.read(offset, self.size(shape))?, shape)
    }

    /// A row-major array from `offset` in a file, a frame at a time.
    pub fn open(self, path: &Path, offset: u64, shape: &[usize], request: &Request) -> Result<Stack> {
        Seekable::new(open_file(path)?)?.check(offset, self.size(shape))?;
        let layout = Layout::new(shape, request.want, false);
        let item = layout.item.clone();
        let path = path.to_path_buf();
        let budget = request.budget;
        layout.stack(request.want, move |frame| {
            self.read_at(&Seekable::new(open_file(&path)?)?, offset + frame as u64 * self.size(&item), &item, budget)
        })
    }
}

/// Frames in a file that says nothing about them.
#[derive(Clone, Copy)]
pub struct Headerless {
    pub plane: Plane,
    pub element: ElementType,
    /// The bytes before the first frame, and those between two frames.
    pub offset: u64,
    pub gap: u64,
}

impl Headerless {
    pub const FORMAT: &str = "raw frames";
}

/// How a job describes such frames.
pub const DESCRIBE_THEM: &str = "describe raw frames as in data.raw = { width = 640, height = 480, type = \"uint16\" }";

pub fn open_headerless(path: &Path, request: &Request) -> Result<Stack> {
    let Some(Headerless { plane, element, offset, gap }) = request.headerless else {
        refuse!("it is binary, with no header; {DESCRIBE_THEM}")
    };
    let file = Seekable::new(open_file(path)?)?;
    let shape = [plane.h, plane.w];
    let stride = element.size(&shape) + gap;
    let length = file.len().saturating_sub(offset);
    // The last frame may have its gap or not.
    let frames = (length + gap) / stride;
    if frames == 0 || ![frames * stride, frames * stride - gap].contains(&length) {
        refuse!(
            "its {length} bytes are no whole number of frames of {plane}, which have {stride} each; check data.raw"
        );
    }
    let budget = request.budget;
    let stack = Stack::lazy(&[frames as usize, plane.h, plane.w], move |frame| {
        element.read_at(&file, offset + frame as u64 * stride, &shape, budget)
    })?;
    Ok(stack.stating(|facts| facts.format = Headerless::FORMAT.into()))
}

pub fn check_length(declared: u64, present: u64) -> Result<()> {
    if present < declared {
        let (declared, missing) = (show_bytes(declared), show_bytes(declared - present));
        refuse!(
            "the file is cut short: its header declares {declared} of data, and {missing} are missing; copy it again"
        );
    }
    Ok(())
}
