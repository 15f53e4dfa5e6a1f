//! Text as editors and spreadsheets save it.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{damaged, open_file};
use crate::base::units::show_bytes;
use crate::base::{Result, limits, refuse};

pub fn read(path: &Path) -> Result<String> {
    let file = open_file(path)?;
    let mut bytes = Vec::new();
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    if length > limits::TEXT_BYTES {
        refuse!("{} of text is above the limit of {}", show_bytes(length), show_bytes(limits::TEXT_BYTES));
    }
    file.take(limits::TEXT_BYTES).read_to_end(&mut bytes).map_err(|cause| damaged("text", cause))?;
    Ok(decode(&bytes))
}

/// UTF-8 or UTF-16, marked or not, and otherwise Windows-1252; with every line ending in `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let zeros = |parity: usize| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding,
        None if zeros(1) > bytes.len() / 4 => UTF_16LE,
        None if zeros(0) > bytes.len() / 4 => UTF_16BE,
        None if str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    let text = encoding.decode_with_bom_removal(bytes).0;
    text.trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
