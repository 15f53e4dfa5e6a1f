//! BMP, PNG and JPEG.

use std::io::BufReader;
use std::path::Path;

use image::{DynamicImage, ImageFormat, ImageReader};

use super::{Stack, Want, damaged, one_channel, open_file};
use crate::base::{Array, Error, Plane, Result};

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a BMP, PNG or JPEG picture", cause)
}

/// The contents say what a picture is, whatever its name does.
fn reader(path: &Path) -> Result<ImageReader<BufReader<std::fs::File>>> {
    ImageReader::new(BufReader::new(open_file(path)?)).with_guessed_format().map_err(broken)
}

pub fn shape(path: &Path) -> Result<Vec<usize>> {
    let (w, h) = reader(path)?.into_dimensions().map_err(broken)?;
    crate::base::limits::check_plane(Plane::new(h as usize, w as usize)).map(|()| vec![h as usize, w as usize])
}

pub fn read(path: &Path, want: Want) -> Result<Stack> {
    let mut shape = shape(path)?;
    let reader = reader(path)?;
    let jpeg = reader.format() == Some(ImageFormat::Jpeg);
    // The JPEG decoder fills in what is missing without a word.
    if jpeg
        && !std::fs::read(path)
            .map_err(broken)?
            .windows(2)
            .rev()
            .take_while(|mark| *mark != b"\xff\xda")
            .any(|mark| mark == b"\xff\xd9")
    {
        return Err(broken("it has no end mark"));
    }
    let picture = reader.decode().map_err(broken)?;
    let channels = picture.color().channel_count().into();
    let colours = if picture.color().has_color() { 3 } else { 1 };
    shape.push(channels);
    let array = match picture {
        DynamicImage::ImageLuma8(_)
        | DynamicImage::ImageLumaA8(_)
        | DynamicImage::ImageRgb8(_)
        | DynamicImage::ImageRgba8(_) => Array::new(&shape, picture.into_bytes())?,
        _ => Array::new::<u16>(&shape, bytemuck::pod_collect_to_vec(picture.as_bytes()))?,
    };
    // Rounding in JPEG's colour space parts the channels of a grey picture a little.
    one_channel(
        &if channels > 1 { array.permuted(&[2, 0, 1]) } else { array.with_shape(&shape[..2]) },
        colours,
        if jpeg { 3.0 } else { 0.0 },
        want,
    )
}
