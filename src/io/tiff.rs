//! Reading TIFF files, and writing stacks in ImageJ's form.

use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::{ByteOrder, Tag};
use tiff::{ColorType, TiffError};

use super::Want;
use super::raw::ElementType;
use super::{Stack, damaged, open_file};
use crate::base::{Array, Error, Plane, Result, limits, refuse};

fn broken(cause: TiffError) -> Error {
    match cause {
        TiffError::UnsupportedError(cause) => {
            Error::input(format!("this kind of TIFF cannot be read ({cause}); save it as 8-, 16- or 32-bit grey"))
        }
        cause => damaged("a TIFF", cause),
    }
}

fn decoder(path: &Path) -> Result<Decoder<impl Read + Seek + use<>>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 1 << 30;
    limits.intermediate_buffer_size = 1 << 30;
    limits.ifd_value_size = 64 << 20;
    Ok(Decoder::new(BufReader::new(open_file(path)?)).map_err(broken)?.with_limits(limits))
}

fn plane_of(decoder: &mut Decoder<impl Read + Seek>) -> Result<Plane> {
    decoder.dimensions().map(|(w, h)| Plane::new(h as usize, w as usize)).map_err(broken)
}

/// Where a file's frames are.
enum Frames {
    Pages(Vec<usize>),
    Contiguous,
}

pub fn shape(path: &Path, want: Want) -> Result<Vec<usize>> {
    survey(&mut decoder(path)?, want).map(|(shape, _)| shape)
}

pub fn open(path: &Path, want: Want) -> Result<Stack> {
    let mut file = decoder(path)?;
    let (shape, frames) = survey(&mut file, want)?;
    let Some(channel) = hyperstack(&mut decoder(path)?, want)? else {
        return all_pages(path, file, shape, frames, want);
    };
    let stored = all_pages(path, file, [&[shape[0] * channel.count], &shape[1..]].concat(), frames, want)?;
    Stack::lazy(&shape, move |frame| stored.frame(frame * channel.count + channel.index))
        .map(|stack| stack.of_channels(true))
}

fn all_pages(
    path: &Path,
    mut file: Decoder<impl Read + Seek + Send + 'static>,
    shape: Vec<usize>,
    frames: Frames,
    want: Want,
) -> Result<Stack> {
    let Frames::Pages(pages) = frames else { return contiguous(path, &mut file, &shape) };
    // One decoder remembers where the pages are, so that a long stack is not walked again for each.
    let plane = crate::base::as_frames(&shape).1;
    file.seek_to_image(0).map_err(broken)?;
    let has_channels = page(&mut file, plane, want)?.has_channels;
    let file = std::sync::Mutex::new(file);
    let stack = Stack::lazy(&shape, move |frame| {
        let mut file = file.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        super::guarded(|| {
            file.seek_to_image(pages[frame]).map_err(broken).and_then(|()| page(&mut file, plane, want)?.whole())
        })
    })?;
    Ok(stack.of_channels(has_channels))
}

/// One of the channels of an ImageJ hyperstack, whose pages go through the channels first.
#[derive(Clone, Copy)]
struct Channel {
    index: usize,
    count: usize,
}

/// The number that ImageJ's description has after `key`.
fn declared(description: &str, key: &str) -> Option<usize> {
    description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse().ok())
}

/// `file` is at its first page.
fn hyperstack(file: &mut Decoder<impl Read + Seek>, want: Want) -> Result<Option<Channel>> {
    let description = file.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let Some(count @ 2..) = declared(&description, "channels=") else { return Ok(None) };
    match want {
        Want::Channel { index, is_stated: true } if index < count => Ok(Some(Channel { index, count })),
        Want::Channel { is_stated: true, .. } => {
            refuse!("it has {count} channels; set data.channel to a number from 0 to {}", count - 1)
        }
        _ if declared(&description, "frames=").or(declared(&description, "slices=")).is_some() => {
            refuse!(
                "it is a hyperstack of several channels; for frames, name the one that the light falls in with data.channel"
            )
        }
        _ => Ok(None),
    }
}

/// The shape of the wanted channel, and where all pages are.
fn survey(file: &mut Decoder<impl Read + Seek>, want: Want) -> Result<(Vec<usize>, Frames)> {
    let channel = hyperstack(file, want)?;
    let (mut shape, frames) = survey_pages(file)?;
    if let Some(Channel { count, .. }) = channel {
        if shape.len() < 3 || !shape[0].is_multiple_of(count) {
            refuse!("the file is cut short: its pages are not whole sets of {count} channels");
        }
        shape[0] /= count;
    }
    Ok((shape, frames))
}

fn survey_pages(file: &mut Decoder<impl Read + Seek>) -> Result<(Vec<usize>, Frames)> {
    let plane = plane_of(file)?;
    limits::check_plane(plane)?;
    let description = file.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let images = declared(&description, "images=").filter(|_| description.starts_with("ImageJ="));
    // Above 4 GB, ImageJ writes one directory and then all the frames.
    if let Some(images @ 2..) = images.filter(|_| !file.more_images()) {
        return Ok((vec![images, plane.h, plane.w], Frames::Contiguous));
    }

    let mut pages = vec![0];
    for page in 1.. {
        if !file.more_images() || pages.len() > limits::FRAMES {
            break;
        }
        file.next_image().map_err(broken)?;
        let thumbnail = file.get_tag_u32(Tag::NewSubfileType).is_ok_and(|kind| kind & 1 == 1);
        match plane_of(file)? {
            _ if thumbnail => {}
            other if other == plane => pages.push(page),
            other => refuse!("it holds frames of two sizes: the first is {plane} and page {} is {other}", page + 1),
        }
    }
    Ok(([pages.len(), plane.h, plane.w][usize::from(pages.len() == 1)..].to_vec(), Frames::Pages(pages)))
}

fn contiguous(path: &Path, file: &mut Decoder<impl Read + Seek>, shape: &[usize]) -> Result<Stack> {
    let (Ok(ColorType::Gray(bits)), Ok(None | Some(1u16))) =
        (file.colortype(), file.find_tag_unsigned(Tag::Compression))
    else {
        refuse!("the file is cut short: it declares {} frames and holds one", shape[0]);
    };
    let kind = match file.get_tag_u32(Tag::SampleFormat) {
        Ok(3) => 'f',
        Ok(2) => 'i',
        _ => 'u',
    };
    let number =
        ElementType { kind, bytes: usize::from(bits / 8), big_endian: file.byte_order() == ByteOrder::BigEndian };
    number.open(path, file.get_tag_u64_vec(Tag::StripOffsets).map_err(broken)?.first().copied().unwrap_or(0), shape)
}

fn page(file: &mut Decoder<impl Read + Seek>, plane: Plane, want: Want) -> Result<Stack> {
    let (channels, colours) = match file.colortype().map_err(broken)? {
        ColorType::Gray(1) => return bilevel(file, plane).map(Stack::from),
        ColorType::Gray(8 | 16 | 32 | 64) => (1, 1),
        ColorType::GrayA(8..) | ColorType::Multiband { bit_depth: 8.., num_samples: 2 } => (2, 1),
        ColorType::RGB(8..) => (3, 3),
        ColorType::RGBA(8..) => (4, 3),
        other => refuse!("its pixels are {other:?}, which cannot be read; save it as 8-, 16- or 32-bit grey"),
    };
    let mut buffer = DecodingResult::U8(Vec::new());
    let planar = file.read_image_to_buffer(&mut buffer).map_err(broken)?.planes > 1;
    let shape = if planar { [channels, plane.h, plane.w] } else { [plane.h, plane.w, channels] };
    macro_rules! arrays {
        ($($variant:ident)*) => {
            match buffer {
                $(DecodingResult::$variant(values) => Array::new(&shape, values),)*
                DecodingResult::F16(values) => Array::new(&shape, values.into_iter().map(f32::from).collect()),
            }
        };
    }
    let array = arrays!(U8 U16 U32 U64 I8 I16 I32 I64 F32 F64)?;
    match (channels, planar) {
        (1, _) => Ok(array.with_shape(&[plane.h, plane.w]).into()),
        (_, true) => super::one_channel(&array, colours, 0.0, want),
        (_, false) => super::one_channel(&array.permuted(&[2, 0, 1]), colours, 0.0, want),
    }
}

fn bilevel(file: &mut Decoder<impl Read + Seek>, plane: Plane) -> Result<Array> {
    let DecodingResult::U8(bytes) = file.read_image().map_err(broken)? else {
        refuse!("its one-bit pixels cannot be read")
    };
    let rows = bytes.chunks_exact(plane.w.div_ceil(8));
    Array::new(&[plane.h, plane.w], rows.flat_map(|row| (0..plane.w).map(|x| row[x / 8] << (x % 8) >= 0x80)).collect())
}

/// What ImageJ should know about a stack.
#[derive(Clone, Copy)]
pub struct Calibration {
    /// Metres from pixel to pixel.
    pub pitch: Option<f64>,
    /// Metres from slice to slice, if the frames are a volume's.
    pub slice: Option<f64>,
}

/// Writes float32 frames. ImageJ takes the frames of a stack to be contiguous, which the `tiff` crate's are not, so
/// this writes one directory, all the frames, and then the other directories while 32-bit offsets reach them.
pub struct StackWriter<W: Write> {
    to: W,
    trailer: Vec<u8>,
}

impl<W: Write> StackWriter<W> {
    pub fn new(mut to: W, frames: usize, plane: Plane, calibration: Calibration) -> std::io::Result<Self> {
        const DIRECTORY: u64 = 2 + 12 * 14 + 4;
        let axis = calibration
            .slice
            .map_or(format!("frames={frames}"), |slice| format!("slices={frames}\nspacing={}", (slice * 1e6) as f32));
        let unit = if calibration.pitch.is_some() { "unit=micron\n" } else { "" };
        let mut description = format!("ImageJ=1.54f\nimages={frames}\n{axis}\n{unit}\0").into_bytes();
        let text_at = 8 + DIRECTORY + 8;
        let text_length = description.len() as u64;
        description.resize(((text_at + text_length).next_multiple_of(16) - text_at) as usize, 0);
        let data_at = text_at + description.len() as u64;
        let frame_bytes = 4 * plane.area() as u64;
        let end = data_at + frames as u64 * frame_bytes;
        let listed = if end + frames as u64 * DIRECTORY <= u32::MAX.into() { frames as u64 } else { 1 };

        let directory = |frame: u64| {
            let ascii = 2u16;
            let short = 3;
            let long = 4;
            let rational = 5;
            let entries = [
                (256u16, long, 1, plane.w as u64),
                (257, long, 1, plane.h as u64),
                (258, short, 1, 32),
                (259, short, 1, 1),
                (262, short, 1, 1),
                (270, ascii, text_length as u32, text_at),
                (273, long, 1, data_at + frame * frame_bytes),
                (277, short, 1, 1),
                (278, long, 1, plane.h as u64),
                (279, long, 1, frame_bytes),
                (282, rational, 1, 8 + DIRECTORY),
                (283, rational, 1, 8 + DIRECTORY),
                (296, short, 1, 1),
                (339, short, 1, 3),
            ];
            let mut bytes = (entries.len() as u16).to_le_bytes().to_vec();
            for (tag, kind, count, value) in entries {
                bytes.extend(
                    [&tag.to_le_bytes()[..], &kind.to_le_bytes(), &count.to_le_bytes(), &(value as u32).to_le_bytes()]
                        .concat(),
                );
            }
            bytes.extend((if frame + 1 < listed { (end + frame * DIRECTORY) as u32 } else { 0 }).to_le_bytes());
            bytes
        };
        let per_micron = calibration.pitch.map_or(1.0, |pitch| 1e-6 / pitch);
        let denominator = (1e9 / per_micron.max(1.0)).floor().max(1.0);
        let resolution = [(per_micron * denominator).round() as u32, denominator as u32].map(u32::to_le_bytes);
        to.write_all(&[b"II*\0\x08\0\0\0", &directory(0)[..], resolution.as_flattened(), &description].concat())?;
        Ok(Self { to, trailer: (1..listed).flat_map(directory).collect() })
    }

    pub fn frame(&mut self, values: impl Iterator<Item = f32>) -> std::io::Result<()> {
        self.to.write_all(&values.flat_map(f32::to_le_bytes).collect::<Vec<_>>())
    }

    pub fn finish(mut self) -> std::io::Result<()> {
        self.to.write_all(&self.trailer)
    }
}
