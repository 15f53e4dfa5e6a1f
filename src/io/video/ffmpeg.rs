//! Any other video, through the `ffmpeg` on the PATH.
//!
//! Frames are wanted in any order and more than once, so the video is decoded once, into a temporary file.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use crate::base::{Error, Result, refuse};
use crate::io::seekable::Seekable;
use crate::io::{Request, Stack, damaged, pnm};

/// Codecs that give back the numbers that they were given.
const LOSSLESS: [&str; 12] = [
    "rawvideo", "ffv1", "huffyuv", "ffvhuff", "utvideo", "lagarith", "magicyuv", "png", "apng", "qtrle", "tiff", "gif",
];
/// So many decoded videos are kept, since a job is resolved several times.
const KEPT: usize = 4;

#[derive(Clone)]
struct Decoded {
    /// With the file's length and the time of its last change.
    source: (PathBuf, u64, Option<SystemTime>),
    frames: Seekable,
    stream: Stream,
}

/// What `ffmpeg` says of a file's first video stream.
#[derive(Clone)]
struct Stream {
    codec: String,
    pixels: String,
    count: usize,
    is_turned: bool,
}

impl Stream {
    /// From a line such as `Stream #0:0: Video: h264 (High), yuv420p(tv), 640x480`.
    fn of(said: &str) -> Option<Self> {
        let mut streams = said
            .lines()
            .filter(|line| line.trim_start().starts_with("Stream #"))
            .filter_map(|line| line.split_once(": Video: "));
        let mut parts = streams.next()?.1.split(", ");
        let mut word = || Some(parts.next()?.split([' ', '(']).next()?.to_string());
        Some(Self {
            codec: word()?,
            pixels: word()?,
            count: 1 + streams.count(),
            is_turned: said.contains("rotation of"),
        })
    }

    /// The pixel format that holds its numbers.
    fn wanted_pixels(&self) -> &'static str {
        let is_deep = self.pixels.ends_with("le") || self.pixels.ends_with("be");
        match (self.pixels.starts_with("gray") || self.pixels.starts_with("mono"), is_deep) {
            (true, false) => "gray",
            (true, true) => "gray16be",
            (false, false) => "rgb24",
            (false, true) => "rgb48be",
        }
    }
}

/// The name goes as one argument, marked as a file's, so that it is never taken for an option or an address.
fn run(path: &Path, level: &str, rest: &[&str], to: Stdio) -> Result<Output> {
    let mut input = OsString::from("file:");
    input.push(path);
    let mut command = Command::new("ffmpeg");
    command.args([
        "-nostdin",
        "-hide_banner",
        "-loglevel",
        level,
        "-protocol_whitelist",
        "file",
        "-noautorotate",
        "-i",
    ]);
    command.arg(input).args(rest).stdin(Stdio::null()).stdout(to).output().map_err(|cause| match cause.kind() {
std::io::ErrorKind::NotFound => Error::input("this video needs ffmpeg, which is not on the PATH; install it, or save the video as uncompressed AVI, SER or TIFF"),
_ => Error::input(format!("this video needs ffmpeg, which does not start: {cause}")),
})
}

fn complaint(output: &Output) -> Error {
    let said = String::from_utf8_lossy(&output.stderr);
    if said.contains("No space left") {
        return Error::input(format!(
            "there is no room in {} for its decoded frames; set TMPDIR to a larger disk",
            std::env::temp_dir().display()
        ));
    }
    damaged("a video", format!("ffmpeg says: {}", said.lines().last().unwrap_or("nothing")))
}

fn decode(path: &Path) -> Result<(Seekable, Stream)> {
    let probe = run(path, "info", &[], Stdio::null())?;
    let Some(stream) = Stream::of(&String::from_utf8_lossy(&probe.stderr)) else { return Err(complaint(&probe)) };
    let no_file = |cause| Error::input(format!("its frames need a temporary file: {cause}"));
    // Without this option frames are repeated or dropped to keep a rate. Before version 5.1 it has the second name.
    for timing in ["-fps_mode", "-vsync"] {
        let file = tempfile::tempfile().map_err(no_file)?;
        let rest = [
            "-map",
            "0:v:0",
            timing,
            "passthrough",
            "-xerror",
            "-sws_flags",
            "accurate_rnd+full_chroma_int+bitexact",
            "-pix_fmt",
            stream.wanted_pixels(),
            "-c:v",
            "pam",
            "-f",
            "image2pipe",
            "-",
        ];
        let output = run(path, "error", &rest, file.try_clone().map_err(no_file)?.into())?;
        let said = String::from_utf8_lossy(&output.stderr);
        // Equal time stamps trouble only the output, which has none.
        if output.status.success()
            && said.lines().all(|line| line.contains("monotonically") || line.contains("Last message"))
        {
            return Ok((Seekable::new(file)?, stream));
        }
        if !said.contains("Unrecognized option") {
            return Err(complaint(&output));
        }
    }
    refuse!("the ffmpeg on the PATH is too old; install version 4 or later")
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    static RECENT: Mutex<Vec<Decoded>> = Mutex::new(Vec::new());
    let path = std::path::absolute(path).unwrap_or(path.into());
    let metadata = path.metadata().map_err(|cause| damaged("readable", cause))?;
    let source = (path.clone(), metadata.len(), metadata.modified().ok());
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let Decoded { frames, stream, .. } = match recent.iter().find(|known| known.source == source) {
        Some(known) => known.clone(),
        None => {
            let (frames, stream) = decode(&path)?;
            recent.truncate(KEPT - 1);
            recent.insert(0, Decoded { source, frames, stream });
            recent[0].clone()
        }
    };
    let is_converted =
        stream.pixels.starts_with("yu") || stream.pixels.starts_with("nv") || stream.pixels.starts_with("uy");
    Ok(pnm::open(frames, request)?.picture(&format!("{} video, through ffmpeg", stream.codec)).stating(|facts| {
        facts.lossy = match LOSSLESS.contains(&stream.codec.as_str()) {
            true => is_converted.then(|| stream.pixels.clone()),
            false => Some(stream.codec.clone()),
        };
        facts
            .remarks
            .extend((stream.count > 1).then(|| format!("it has {} video streams; the first is read", stream.count)));
        facts.remarks.extend(stream.is_turned.then(|| crate::io::picture::AS_STORED.into()));
    }))
}
