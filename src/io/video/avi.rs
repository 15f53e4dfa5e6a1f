//! AVI. Its chunks are walked rather than its index trusted, which also reads the parts beyond the first gigabyte.

use std::ops::Range;
use std::path::Path;

use super::codec::Codec;
use super::ffmpeg;
use crate::base::{Error, Result, limits, refuse};
use crate::io::seekable::{Seekable, field};
use crate::io::{ElementType, Request, Stack, damaged, open_file};

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("an AVI video", cause)
}

#[derive(Default)]
struct Contents {
    /// Of any kind, so far.
    streams: usize,
    /// The number of each video stream.
    videos: Vec<usize>,
    /// The rest is about the first video.
    format: Vec<u8>,
    declared: u64,
    frames: Vec<Range<u64>>,
    /// Seconds from frame to frame, and those at which each frame is shown.
    interval: f64,
    times: Vec<f64>,
    /// Frames with no bytes, which a player fills with the one before.
    dropped: usize,
    changes_palette: bool,
    is_cut_short: bool,
}

impl Contents {
    fn of(file: &Seekable) -> Result<Self> {
        if !file.read_at_most(0, 4)?.starts_with(b"RIFF") {
            return Err(broken("it does not start as one does"));
        }
        let mut this = Self::default();
        let mut at = 0;
        while at + 8 <= file.len() && this.frames.len() <= limits::FRAMES {
            let head = file.read(at, 8)?;
            let body = at + 8..at + 8 + field(&head, 4, 4);
            this.is_cut_short |= body.end > file.len();
            match &head[..4] {
                // A list's chunks follow its name, so they are met in turn.
                b"RIFF" | b"LIST" => at += 12,
                _ if body.end > file.len() || head == [0; 8] => break,
                name => {
                    at = body.end.next_multiple_of(2);
                    this.take(name, body, file)?;
                }
            }
        }
        Ok(this)
    }

    fn take(&mut self, name: &[u8], body: Range<u64>, file: &Seekable) -> Result<()> {
        let read = || file.read(body.start, (body.end - body.start).min(4096));
        let stream = str::from_utf8(&name[..2]).ok().and_then(|digits| digits.parse::<usize>().ok());
        let is_of_video = stream.is_some() && stream == self.videos.first().copied();
        match name {
            b"strh" => {
                let header = read()?;
                if header.starts_with(b"vids") {
                    if self.videos.is_empty() {
                        self.declared = field(&header, 32, 4);
                        self.interval = field(&header, 20, 4) as f64 / field(&header, 24, 4) as f64;
                    }
                    self.videos.push(self.streams);
                }
                self.streams += 1;
            }
            b"strf" if self.videos.first().is_some_and(|video| video + 1 == self.streams) => self.format = read()?,
            [_, _, b'd', b'b' | b'c'] if is_of_video && body.is_empty() => self.dropped += 1,
            [_, _, b'd', b'b' | b'c'] if is_of_video => {
                self.times.push((self.frames.len() + self.dropped) as f64 * self.interval);
                self.frames.push(body);
            }
            [_, _, b'p', b'c'] if is_of_video => self.changes_palette = true,
            _ => {}
        }
        Ok(())
    }

    fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        let held = self.frames.len();
        if self.dropped > 0 {
            remarks.push(format!("{} of its frames were dropped in recording and are missing, so the {held} others are not evenly spaced", self.dropped));
        }
        if ((held + self.dropped) as u64) < self.declared || self.is_cut_short && self.declared == 0 {
            remarks.push(format!("it is cut short: only {held} frames are there"));
        }
        if self.videos.len() > 1 {
            remarks.push(format!("it has {} video streams; the first is read", self.videos.len()));
        }
        remarks
    }
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let file = Seekable::new(open_file(path)?)?;
    let contents = Contents::of(&file)?;
    if contents.videos.is_empty() {
        refuse!("it holds no video");
    }
    if Codec::is_16_bit_bitmap(&contents.format) {
        refuse!(
            "it states 16-bit colour, as some programs do for 16-bit grey; for grey, unpack it with `ffmpeg -i FILE -c copy -f rawvideo frames.raw` and describe that in data.raw; for colour, save it with 24 bits"
        );
    }
    let remarks = contents.remarks();
    let Some((codec, plane)) = Codec::of(&contents.format).filter(|_| !contents.changes_palette) else {
        let name = String::from_utf8_lossy(contents.format.get(16..20).unwrap_or_default())
            .replace(|c: char| !c.is_ascii_graphic(), "");
        let stack = ffmpeg::open(path, request).map_err(|error| error.about(format!("its codec is {name:?}")))?;
        return Ok(stack.stating(|facts| facts.remarks.extend(remarks)));
    };
    if contents.frames.is_empty() || plane.area() == 0 {
        return Err(broken("it holds no frames"));
    }
    limits::check_plane(plane)?;
    ElementType::unsigned(1, false).check_room(&[3, plane.h, plane.w], request.budget)?;
    let (frames, want) = (contents.frames, request.want);
    let stack = Stack::of_frames(&[frames.len(), plane.h, plane.w], move |frame| {
        let Range { start, end } = frames[frame];
        codec.decode(&file.read(start, end - start)?, plane, want)
    })?;
    Ok(stack.picture("AVI").stating(|facts| {
        (facts.times, facts.is_played) = (contents.times, true);
        facts.remarks.extend(remarks);
    }))
}
