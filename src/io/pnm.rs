//! PGM, PPM, PBM and PAM. The numbers stay as they are stored, and a file may hold one picture after another.

use image::codecs::pnm::{PnmDecoder, PnmSubtype, SampleEncoding};

use super::channels::Channels;
use super::seekable::Seekable;
use super::{ElementType, Request, Stack, damaged, picture};
use crate::base::{Array, Error, Plane, Result, limits, refuse};

/// The most bytes of a header, with its comments.
const HEADER: u64 = 1 << 14;

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a PGM picture", cause)
}

#[derive(Clone, Copy, PartialEq)]
struct Header {
    /// `[y, x, sample]`.
    shape: [usize; 3],
    white: u32,
    kind: PnmSubtype,
}

impl Header {
    /// With where its pixels start.
    fn read(file: &Seekable, offset: u64) -> Result<(Self, u64)> {
        let bytes = file.read_at_most(offset, HEADER)?;
        let (rest, header) = PnmDecoder::new(&bytes[..]).map_err(broken)?.into_inner();
        let kind = header.subtype();
        let samples =
            header.as_arbitrary().map_or(if header.as_pixmap().is_some() { 3 } else { 1 }, |header| header.depth);
        let shape = [header.height(), header.width(), samples].map(|length| length as usize);
        limits::check_plane(Plane::new(shape[0], shape[1]))?;
        if shape.contains(&0) || samples > 4 {
            return Err(broken("it has no pixels"));
        }
        Ok((Self { shape, white: header.maximal_sample(), kind }, offset + (bytes.len() - rest.len()) as u64))
    }

    fn element(self) -> ElementType {
        ElementType::unsigned(if self.white > 255 { 2 } else { 1 }, true)
    }

    fn channel(self, pixels: Array, request: &Request) -> Result<Stack> {
        if pixels.values().any(|value| value.re > self.white.into()) {
            refuse!(
                "it has numbers above the largest that it declares, {}; its bytes may be in the wrong order",
                self.white
            );
        }
        let pixels = pixels.with_ceiling(Some(self.white.into()).filter(|&white| white > 1.0));
        Channels::of_samples(self.shape[2]).of_pixels(pixels, request.want)
    }
}

fn written_out(file: &Seekable, header: Header, start: u64) -> Result<Array> {
    let text = super::text::decode(&file.read_at_most(start, limits::TEXT_BYTES)?);
    let words = text.lines().flat_map(|line| line.split('#').next().unwrap_or_default().split_whitespace());
    Array::new(&header.shape, words.map(str::parse::<u16>).collect::<Result<_, _>>().map_err(broken)?).map_err(broken)
}

pub fn open(file: Seekable, request: &Request) -> Result<Stack> {
    let (header, start) = Header::read(&file, 0)?;
    let element = header.element();
    element.check_room(&header.shape, request.budget)?;
    if let PnmSubtype::Bitmap(_) = header.kind {
        file.check(start, header.shape[0] as u64 * header.shape[1] as u64 / 8)?;
        let bitmap = picture::decode_frame(
            &file.read_at_most(0, limits::TEXT_BYTES)?,
            Plane::new(header.shape[0], header.shape[1]),
        )?;
        return Ok(picture::one_channel(bitmap, false, request.want)?.picture("PBM"));
    }
    if header.kind.sample_encoding() == SampleEncoding::Ascii {
        return Ok(header.channel(written_out(&file, header, start)?, request)?.picture("PGM"));
    }
    let size = element.size(&header.shape);
    let mut starts = vec![start];
    loop {
        let last = starts[starts.len() - 1];
        file.check(last, size)?;
        let rest = file.read_at_most(last + size, 64)?;
        if rest.trim_ascii().is_empty() && rest.len() < 64 || starts.len() > limits::FRAMES {
            break;
        }
        let next = last + size + (rest.len() - rest.trim_ascii_start().len()) as u64;
        match Header::read(&file, next).map_err(|_| broken("what follows its pixels is no further picture"))? {
            (other, start) if other == header => starts.push(start),
            _ => refuse!("picture {} has another size or bit depth than the first; save them alike", starts.len() + 1),
        }
    }
    let shape = [starts.len(), header.shape[0], header.shape[1]];
    let request = request.clone();
    let stack = Stack::of_frames(&shape[usize::from(starts.len() == 1)..], move |frame| {
        header.channel(element.read_at(&file, starts[frame], &header.shape, request.budget)?, &request)
    })?;
    Ok(stack.picture("PGM"))
}
