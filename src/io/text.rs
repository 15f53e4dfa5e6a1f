//! Text as editors and spreadsheets save it.

use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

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

/// With every line ending in `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    // Left to itself, the detector reads Excel's `µm` as one Chinese or Korean character. This hint alone rules both
    // out, and leaves Windows-1252 and 1256, which agree on µ and °. A byte-order mark overrules the guess.
    let (text, ..) = detector.guess(Some(b"sa"), Utf8Detection::Allow).decode(bytes);
    text.trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
