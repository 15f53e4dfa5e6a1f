//! BMP, PNG and JPEG.

use std::io::{BufRead, BufReader, Cursor, Seek};
use std::path::Path;

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};

use super::channels::Channels;
use super::{ElementType, Request, Stack, Want, damaged, open_file};
use crate::base::{Array, Error, Plane, Result, limits, refuse};

pub const AS_STORED: &str = "it asks to be shown turned or mirrored, but is read as the sensor stored it";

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

/// The JPEG decoder fills in what is missing without a word.
fn check_end(jpeg: &[u8]) -> Result<()> {
    let mut after_last_scan = jpeg.windows(2).rev().take_while(|mark| *mark != b"\xff\xda");
    if after_last_scan.any(|mark| mark == b"\xff\xd9") { Ok(()) } else { Err(broken("it has no end mark")) }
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

fn check_still(path: &Path) -> Result<()> {
    let png = png::Decoder::new(BufReader::new(open_file(path)?)).read_info().map_err(broken)?;
    if let Some(count @ 2..) = png.info().animation_control().map(|animation| animation.num_frames) {
        refuse!("it is an animated PNG of {count} frames; save them as a TIFF stack or as separate pictures");
    }
    Ok(())
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let reader = reader(BufReader::new(open_file(path)?))?;
    let format = reader.format();
    let mut decoder = reader.into_decoder().map_err(broken)?;
    let plane = plane_of(&decoder)?;
    let samples = decoder.color_type().channel_count().into();
    ElementType::unsigned(2, false).check_room(&[plane.h, plane.w, samples], request.budget)?;
    let name = match format {
        Some(ImageFormat::Jpeg) => check_end(&std::fs::read(path).map_err(broken)?).map(|()| "JPEG")?,
        Some(ImageFormat::Png) => check_still(path).map(|()| "PNG")?,
        Some(ImageFormat::Pnm) => return super::pnm::open(super::seekable::Seekable::new(open_file(path)?)?, request),
        _ => "BMP",
    };
    let is_turned = decoder.orientation().is_ok_and(|orientation| orientation != Orientation::NoTransforms);
    let stack = one_channel(DynamicImage::from_decoder(decoder).map_err(broken)?, name == "JPEG", request.want)?;
    Ok(stack.picture(name).stating(|facts| facts.remarks.extend(is_turned.then(|| AS_STORED.into()))))
}
