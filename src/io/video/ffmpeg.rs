//! Any other video, through the `ffmpeg` on the PATH.
//!
//! Frames are wanted in any order and more than once, so the video is decoded once, into a temporary file.

use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use super::probe::{Video, complaint, not_started, tool};
use crate::base::{Error, Result, limits};
use crate::io::channels::Channels;
use crate::io::seekable::Seekable;
use crate::io::{ElementType, Request, Stack, damaged};

/// So many decoded videos are kept, since a job is resolved several times.
const KEPT: usize = 4;

#[derive(Clone)]
struct Decoded {
    /// With the file's length and the time of its last change.
    source: (PathBuf, u64, Option<SystemTime>),
    frames: Seekable,
    video: Video,
}

/// A pixel format that holds the video's numbers as they are, and whether that has planes of green, blue and red.
fn decoded_pixels(video: &Video) -> (String, bool) {
    match (video.is_grey, video.bits) {
        (true, 8) => ("gray".into(), false),
        (true, bits) => (format!("gray{bits}le"), false),
        (false, 8) => ("rgb24".into(), false),
        (false, 16) => ("rgb48le".into(), false),
        (false, bits) => (format!("gbrp{bits}le"), true),
    }
}

fn no_room(cause: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::input(format!(
        "its decoded frames cannot be kept in {} ({cause}); set TMPDIR to a larger disk",
        folder.display()
    ))
}

fn decode(path: &Path, video: &Video) -> Result<Seekable> {
    let mut frames = tempfile::tempfile().map_err(no_room)?;
    let mut log = tempfile::tempfile().map_err(no_room)?;
    let mut command = tool("ffmpeg", &["-nostdin", "-noautorotate"], path);
    command.args(["-map", &format!("0:{}", video.index), video.timing_option, "passthrough", "-xerror"]);
    command.args(["-sws_flags", "accurate_rnd+full_chroma_int+bitexact", "-pix_fmt", &decoded_pixels(video).0]);
    command.args(["-f", "rawvideo", "-"]).stdout(Stdio::piped()).stderr(log.try_clone().map_err(no_room)?);
    let mut ffmpeg = command.spawn().map_err(not_started)?;
    // The pipe closes with this line, which ends `ffmpeg` if the disk is full.
    let copied = io::copy(&mut ffmpeg.stdout.take().expect("it is piped"), &mut frames);
    let status = ffmpeg.wait().map_err(not_started)?;
    let mut said = Vec::new();
    let bytes =
        copied.and_then(|bytes| log.rewind().and(log.read_to_end(&mut said)).map(|_| bytes)).map_err(no_room)?;
    if !status.success() || bytes == 0 || !(said.is_empty() || video.is_cut_short) {
        return Err(complaint(&said));
    }
    Seekable::new(frames)
}

fn decoded(path: &Path) -> Result<Decoded> {
    static RECENT: Mutex<Vec<Decoded>> = Mutex::new(Vec::new());
    let path = std::path::absolute(path).unwrap_or(path.into());
    let metadata = path.metadata().map_err(|cause| damaged("readable", cause))?;
    let source = (path.clone(), metadata.len(), metadata.modified().ok());
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = recent.iter().find(|known| known.source == source) {
        return Ok(known.clone());
    }
    let video = Video::probe(&path)?;
    limits::check_plane(video.plane)?;
    let frames = decode(&path, &video)?;
    recent.truncate(KEPT - 1);
    recent.insert(0, Decoded { source, frames, video });
    Ok(recent[0].clone())
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let Decoded { frames: file, mut video, .. } = decoded(path)?;
    let (plane, bits) = (video.plane, video.bits);
    let samples = if video.is_grey { 1 } else { 3 };
    let has_planes = decoded_pixels(&video).1;
    let element = ElementType::unsigned(bits.div_ceil(8) as usize, false);
    let size = element.size(&[plane.h, plane.w, samples]);
    let count = file.len().checked_div(size).unwrap_or(0) as usize;
    let Request { want, budget, .. } = *request;
    let stack = Stack::of_frames(&[count, plane.h, plane.w], move |frame| {
        let start = frame as u64 * size;
        let read = |start: u64, shape: &[usize]| {
            element
                .read_at(&file, start, shape, budget)
                .map(|array| array.with_ceiling(Some(f64::from((1 << bits) - 1))))
        };
        if !has_planes {
            return Channels::of_samples(samples).of_pixels(read(start, &[plane.h, plane.w, samples])?, want);
        }
        let mut colours = read(start + size / 3 * 2, &[1, plane.h, plane.w])?;
        colours.append(&read(start, &[2, plane.h, plane.w])?, 3 * plane.area());
        Channels::COLOURS.of_planes(&colours, want)
    })?;
    video
        .remarks
        .extend(video.is_cut_short.then(|| format!("it is cut short or damaged: only {count} frames are there")));
    Ok(stack.picture(&format!("{} video, through ffmpeg", video.codec)).stating(|facts| {
        facts.lossy = video.lossy;
        facts.is_played = true;
        facts.times = if video.times.len() == count { video.times } else { Vec::new() };
        facts.remarks.extend(video.remarks);
    }))
}
