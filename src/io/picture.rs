//! BMP, PNG and JPEG.

use std::io::{BufRead, BufReader, Cursor, Seek};
use std::path::Path;

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};

use super::channels::Channels;
use super::{ElementType, Request, Stack, Want, damaged, open_file};
use crate::base::{Array, Error, Plane, Result, limits, refuse};
use crate::platform::fs;

pub const AS_STORED: &str = "it asks to be shown turned or mirrored, but is read as the sensor stored it";
/// Many programs write the same gamma into every file, whatever its numbers are, so it is not undone.
pub const HAS_GAMMA: &str = "it states a gamma, but its numbers are taken to be in proportion to the light; if the camera \
    did apply one, record with a gamma of 1";

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a BMP, PNG or JPEG picture", cause)
}

/// The contents say what a picture is, whatever its name does.
fn reader<R: BufRead + Seek>(from: R) -> Result<ImageReader<R>> {
    ImageReader::new(from).with_guessed_format().map_err(broken)
}

fn plane_of(decoder: &impl ImageDecoder) -> Result<Plane> {
    let (w, h) = decoder.dimensions();
    let plane = Plane::new(h as usize, w as usize);
    limits::check_plane(plane).map(|()| plane)
}

pub fn shape(path: &Path) -> Result<Vec<usize>> {
    let plane = plane_of(&reader(BufReader::new(open_file(path)?))?.into_decoder().map_err(broken)?)?;
    Ok(vec![plane.h, plane.w])
}

/// The JPEG decoder fills in what is missing without a word. Anything may follow the end mark, and a segment may hold
/// a thumbnail with one of its own.
fn check_end(jpeg: &[u8]) -> Result<()> {
    let mut at = 0;
    while let Some(rest) = jpeg.get(at..) {
        at += match *rest {
            [0xff, 0xd9, ..] => return Ok(()),
            [0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => 2 + usize::from(u16::from_be_bytes([high, low])),
            _ => 1,
        };
    }
    Err(broken("it has no end mark"))
}

/// A JPEG or PNG picture within another file, which says that it is at most `largest`.
pub fn decode_frame(bytes: &[u8], largest: Plane) -> Result<DynamicImage> {
    let reader = reader(Cursor::new(bytes))?;
    if reader.format() == Some(ImageFormat::Jpeg) {
        check_end(bytes)?;
    }
    let decoder = reader.into_decoder().map_err(broken)?;
    match plane_of(&decoder)? {
        plane if plane.h > largest.h || plane.w > largest.w => Err(broken(format!("a picture within it is {plane}"))),
        _ => DynamicImage::from_decoder(decoder).map_err(broken),
    }
}

/// The grey of a picture, or the wanted one of its colours.
pub fn one_channel(picture: DynamicImage, is_jpeg: bool, want: Want) -> Result<Stack> {
    let samples = picture.color().channel_count().into();
    let shape = [picture.height() as usize, picture.width() as usize, samples];
    let pixels = match usize::from(picture.color().bytes_per_pixel()) / samples {
        1 => Array::new(&shape, picture.into_bytes())?,
        _ => Array::new::<u16>(&shape, bytemuck::pod_collect_to_vec(picture.as_bytes()))?,
    };
    let channels = if is_jpeg && samples >= 3 { Channels::CONVERTED } else { Channels::of_samples(samples) };
    Ok(channels.of_pixels(pixels, want)?.stating(|facts| facts.lossy = is_jpeg.then(|| "JPEG".into())))
}

/// Refuses an animation, and returns whether the picture states a gamma.
fn check_png(path: &Path) -> Result<bool> {
    let png = png::Decoder::new(BufReader::new(open_file(path)?)).read_info().map_err(broken)?;
    if let Some(count @ 2..) = png.info().animation_control().map(|animation| animation.num_frames) {
        refuse!("it is an animated PNG of {count} frames; save them as a TIFF stack or as separate pictures");
    }
    Ok(png.info().gamma().is_some_and(|gamma| (gamma.into_value() - 1.0).abs() > 0.01))
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let reader = reader(BufReader::new(open_file(path)?))?;
    let format = reader.format();
    let mut decoder = reader.into_decoder().map_err(broken)?;
    let plane = plane_of(&decoder)?;
    let samples = decoder.color_type().channel_count().into();
    ElementType::unsigned(2, false).check_room(&[plane.h, plane.w, samples], request.budget)?;
    let name = match format {
        Some(ImageFormat::Jpeg) => check_end(&fs::read(path).map_err(broken)?).map(|()| "JPEG")?,
        Some(ImageFormat::Png) => "PNG",
        Some(ImageFormat::Pnm) => return super::pnm::open(super::seekable::Seekable::new(open_file(path)?)?, request),
        _ => "BMP",
    };
    let has_gamma = name == "PNG" && check_png(path)? && request.want.is_of_light();
    let is_turned = decoder.orientation().is_ok_and(|orientation| orientation != Orientation::NoTransforms);
    let stack = one_channel(DynamicImage::from_decoder(decoder).map_err(broken)?, name == "JPEG", request.want)?;
    let remarks = [(is_turned, AS_STORED), (has_gamma, HAS_GAMMA)].into_iter().filter(|(holds, _)| *holds);
    Ok(stack.picture(name).stating(|facts| facts.remarks.extend(remarks.map(|(_, remark)| remark.into()))))
}
