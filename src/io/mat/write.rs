//! Writes MATLAB's format 5.

use std::io::{self, Write};

use super::stream::{COMPLEX, MATRIX, SINGLE};
use crate::base::{Result, as_frames, refuse};
use crate::io::{ElementType, Stack};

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
