//! A well's small picture.

use base64::Engine;
use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;

use crate::base::Result;
use crate::io::Stack;
use crate::models::common::Meaning;
use crate::output::canvas::{Picture, fitted, level_of};
use crate::output::preview::{UNWRAPPED, aspects, has_jumps};

/// The pixels of all the pictures on a page, which come to about a megabyte.
const PIXELS: usize = 2_000_000;

pub struct Thumbnail {
    /// What it shows, such as `phase (rad)`.
    pub title: &'static str,
    /// A `data:` address.
    pub address: String,
}

impl Thumbnail {
    /// The longer side of each of so many pictures.
    pub fn side_among(count: usize) -> usize {
        (PIXELS / count.max(1)).isqrt().clamp(48, 320)
    }

    /// Of the last frame, or of a volume's middle slice.
    pub fn new(object: &Stack, meaning: &Meaning, side: usize) -> Result<Self> {
        let frame = object.frame(if meaning.slice.is_some() { object.frames() / 2 } else { object.frames() - 1 })?;
        let aspect = match object.complex && has_jumps(&frame) {
            true => UNWRAPPED,
            false => aspects(object.complex, meaning).pop().expect("every result can be shown"),
        };
        let whole = Picture { plane: frame.plane(), values: (aspect.values)(&frame) };
        let plane = fitted(whole.plane, 1.0, side.min(whole.plane.h.max(whole.plane.w)));
        let values = whole.resized(plane, true).values;
        let scale = (aspect.scale)(values.clone());
        let colours = scale.palette.colours(256);
        let pixels: Vec<u8> = values.iter().flat_map(|&value| colours[level_of(scale.share(value), 256)]).collect();
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, 80)
            .encode(&pixels, plane.w as u32, plane.h as u32, ExtendedColorType::Rgb8)
            .expect("memory takes any small picture");
        let address = format!("data:image/jpeg;base64,{}", base64::engine::general_purpose::STANDARD.encode(jpeg));
        Ok(Self { title: aspect.title, address })
    }
}
