//! The pages of one TIFF file, and what their numbers mean.

use std::path::Path;

use super::codec::Compression;
use super::description::Description;
use super::directory::{Directory, Tag, Tiff};
use super::page::{Page, Pixels};
use crate::base::{Array, Rect, Result, limits, refuse};
use crate::io::channels::Channels;
use crate::io::{Request, Stack, picture};

const WHITE_IS_ZERO: usize = 0;
const RGB: usize = 2;
const PALETTE: usize = 3;
const YCBCR: usize = 6;
const MOSAIC: usize = 32803;
const LINEAR_RAW: usize = 34892;

pub struct Pages {
    tiff: Tiff,
    /// Of the directories, without thumbnails.
    offsets: Vec<u64>,
    /// The frames that follow one another behind a single directory; otherwise 1.
    run: usize,
    pub pixels: Pixels,
    /// Whether the samples of a page are frames.
    pub samples_are_frames: bool,
    pub description: Description,
    pub remarks: Vec<String>,
}

fn is_reduced(directory: &Directory) -> Result<bool> {
    Ok(directory.number(Tag::SubfileType, 0)? & 1 == 1)
}

/// The pages at full size. Behind a thumbnail they may be among its subdirectories.
fn full_pages(tiff: &Tiff) -> Result<(Vec<u64>, Vec<u64>)> {
    let (mut full, mut reduced) = (Vec::new(), Vec::new());
    tiff.walk(|offset, directory| {
        if !is_reduced(directory)? {
            full.push(offset);
            return Ok(());
        }
        reduced.push(offset);
        for offset in directory.numbers(Tag::SubDirectories)?.into_iter().take(16) {
            if !is_reduced(&tiff.directory(offset)?)? {
                full.push(offset);
            }
        }
        Ok(())
    })?;
    Ok((full, reduced))
}

impl Pages {
    pub fn open(path: &Path, request: &Request) -> Result<Self> {
        let tiff = Tiff::open(path)?;
        let mut remarks = Vec::new();
        let (mut offsets, reduced) = full_pages(&tiff)?;
        if offsets.is_empty() {
            remarks.push("it calls every page a thumbnail, and holds no larger picture".into());
            offsets = reduced;
        }
        let first = Page::new(tiff.directory(offsets[0])?)?;
        let pixels = first.pixels;
        for (&offset, number) in offsets.iter().zip(1..).skip(1) {
            match Pixels::of(&tiff.directory(offset)?)? {
                other if other == pixels => {}
                Pixels { plane, .. } if plane != pixels.plane => {
                    refuse!("it holds frames of two sizes: the first is {} and page {number} is {plane}", pixels.plane)
                }
                _ => refuse!("page {number} has another bit depth or type than the first; save them alike"),
            }
        }
        let description = Description::of(&tiff.first_directory()?)?;
        let stated = first.directory.count(Tag::StkPlanes).map(|count| count as usize).or(description.pages(pixels));
        let mut run = 1;
        match stated {
            // Above 4 GB, ImageJ writes one directory and then all the frames.
            Some(stated @ 2..)
                if offsets.len() == 1
                    && first.compression == Compression::None
                    && tiff.file.len() / 2 >= first.stored_bytes() =>
            {
                if stated > limits::FRAMES {
                    refuse!("{stated} frames are above the limit of {}", limits::FRAMES);
                }
                let start = first.directory.numbers(Tag::StripOffsets)?.first().copied().unwrap_or(0);
                tiff.file.check(start, first.stored_bytes().saturating_mul(stated as u64))?;
                run = stated;
            }
            Some(stated) if stated > offsets.len() => {
                remarks.push(format!("it declares {stated} pages and holds {}; it may be cut short", offsets.len()))
            }
            _ => {}
        }
        // tifffile stores a stack of three or four frames as the planes of one colour picture.
        let is_colour = first.directory.number(Tag::Photometric, 1)? == RGB;
        let has_alpha = first.directory.numbers(Tag::ExtraSamples)?.iter().any(|&kind| kind != 0);
        let is_stack = if is_colour { description.is_bare_array() } else { !has_alpha };
        let samples_are_frames =
            first.is_planar && is_stack && offsets.len() * run == 1 && request.want.stated_channel().is_none();
        if samples_are_frames {
            remarks.push(format!(
                "its {} planes are read as frames; if they are channels, set data.channel",
                pixels.samples
            ));
        }
        Ok(Self { tiff, offsets, run, pixels, samples_are_frames, description, remarks })
    }

    pub fn count(&self) -> usize {
        if self.samples_are_frames { self.pixels.samples } else { self.offsets.len() * self.run }
    }

    /// What `read` finds in the directory of each of these pages, up to the first that lacks it.
    pub fn stamps(&self, pages: &[usize], read: fn(&Directory) -> Option<f64>) -> Vec<f64> {
        pages.iter().map_while(|&page| read(&self.tiff.directory(*self.offsets.get(page)?).ok()?)).collect()
    }

    pub fn frame(&self, index: usize, request: &Request) -> Result<Stack> {
        let number = if self.samples_are_frames { 0 } else { index };
        let Some(&offset) = self.offsets.get(number / self.run) else { refuse!("it has no page {}", number + 1) };
        let page = Page::new(self.tiff.directory(offset)?)?;
        let planes = page.read((number % self.run) as u64 * page.stored_bytes(), request.budget)?;
        let mut stack = match self.samples_are_frames {
            true => planes.cut(index..index + 1, Rect::whole(planes.plane())).into(),
            false => self.interpreted(&page, planes, request)?,
        };
        if page.compression == Compression::Jpeg {
            stack.facts.lossy = Some("JPEG".into());
        }
        if page.directory.number(Tag::Orientation, 1)? > 1 {
            stack.facts.remarks.push(picture::AS_STORED.into());
        }
        if page.directory.count(Tag::DngLinearization).is_some() {
            refuse!("its numbers need DNG's linearization table; convert it to a linear TIFF");
        }
        if page.directory.count(Tag::DngBlackLevel).is_some() {
            stack.facts.remarks.push("it states a black level, which is not subtracted; data.dark does that".into());
        }
        Ok(stack)
    }

    /// One plane of `[sample, y, x]`, as the page says that its samples are meant.
    fn interpreted(&self, page: &Page, planes: Array, request: &Request) -> Result<Stack> {
        let Pixels { plane, samples, bits, kind } = page.pixels;
        let is_jpeg = page.compression == Compression::Jpeg;
        let extra = page.directory.numbers(Tag::ExtraSamples)?;
        let alpha = usize::from(extra.last().is_some_and(|&kind| kind != 0));
        let grey = Channels { count: samples.saturating_sub(alpha).max(1), ..Channels::GREY };
        // These programs store the measured numbers, and mean a lookup table for display only.
        let is_for_display = self.description.keeps_numbers || kind != 'u';
        match page.directory.number(Tag::Photometric, 1)? {
            WHITE_IS_ZERO if !is_for_display => {
                let white = planes.ceiling().unwrap_or(1.0);
                let inverted = Array::stack(plane, planes.values().map(|value| white - value.re).collect());
                let remark = "it states that 0 is white, so its numbers are inverted";
                let stack = grey.of_planes(&inverted.with_ceiling(planes.ceiling()), request.want)?;
                Ok(stack.stating(|facts| facts.remarks.extend((bits > 1).then(|| remark.into()))))
            }
            PALETTE if !is_for_display && bits <= 16 => {
                let map = page.directory.numbers(Tag::ColourMap)?;
                if map.len() != 3 << bits {
                    return Err(super::broken("its palette is not whole"));
                }
                Channels::COLOURS.of_planes(&through_palette(&planes, &map)?, request.want)
            }
            WHITE_IS_ZERO | 1 | PALETTE | 4 | MOSAIC => grey.of_planes(&planes, request.want),
            RGB | YCBCR if is_jpeg && samples >= 3 => Channels::CONVERTED.of_planes(&planes, request.want),
            RGB | LINEAR_RAW => Channels::of_samples(samples).of_planes(&planes, request.want),
            other => {
                let name = match other {
                    5 => "CMYK".into(),
                    YCBCR => "YCbCr".into(),
                    8..=10 => "Lab".into(),
                    _ => format!("of kind {other}"),
                };
                refuse!("its colours are {name}, which cannot be read; save it as grey or RGB")
            }
        }
    }
}

/// Red, green and blue for each index. A palette of 8-bit colours gives 8-bit numbers, however it has widened them.
fn through_palette(indices: &Array, map: &[u64]) -> Result<Array> {
    let widening =
        [257, 256, 1].into_iter().find(|factor| map.iter().all(|colour| colour % factor == 0 && colour / factor < 256));
    let channel = |colours: &[u64]| -> Vec<u16> {
        indices.frame(0).map(|index| (colours[index.re as usize] / widening.unwrap_or(1)) as u16).collect()
    };
    let colours = Array::stack(indices.plane(), map.chunks(map.len() / 3).flat_map(channel).collect());
    Ok(if widening.is_some() { colours.with_ceiling(Some(255.0)) } else { colours })
}
