//! Numbers that lie one after another in a file.

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use num_complex::{Complex32, Complex64};

use super::{Stack, damaged, open_file};
use crate::base::units::show_bytes;
use crate::base::{Array, Element, Result, as_frames, limits, refuse};

/// A number's type, in NumPy's terms.
#[derive(Clone, Copy, Debug)]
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
    pub fn read(self, from: impl Read, shape: &[usize]) -> Result<Array> {
        let size = self.size(shape);
        let mut bytes = Vec::new();
        if size > limits::WHOLE_BYTES {
            refuse!(
                "it declares {} in one piece, above the limit of {}",
                show_bytes(size),
                show_bytes(limits::WHOLE_BYTES)
            );
        }
        from.take(size).read_to_end(&mut bytes).map_err(|cause| damaged("readable", cause))?;
        check_length(size, bytes.len() as u64)?;
        self.decode(bytes, shape)
    }

    /// A row-major array from `offset` in a file, a frame at a time.
    pub fn open(self, path: &Path, offset: u64, shape: &[usize]) -> Result<Stack> {
        let length = open_file(path)?.metadata().map_err(|cause| damaged("readable", cause))?.len();
        check_length(self.size(shape), length.saturating_sub(offset))?;
        let path = path.to_path_buf();
        let plane = as_frames(shape).1;
        let frame_shape = [plane.h, plane.w];
        Stack::lazy(shape, move |frame| {
            let mut file = open_file(&path)?;
            file.seek(SeekFrom::Start(offset + frame as u64 * self.size(&frame_shape)))
                .map_err(|cause| damaged("readable", cause))?;
            self.read(file, &frame_shape)
        })
    }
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
