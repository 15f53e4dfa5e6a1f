//! What `ffprobe` finds in a video, from its JSON.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use serde::Deserialize;

use crate::base::{Error, Plane, Result, refuse};
use crate::io::damaged;
use crate::io::picture::{AS_STORED, HAS_GAMMA};

/// Codecs that give back the numbers that they were given.
const LOSSLESS: [&str; 12] = [
    "rawvideo", "ffv1", "huffyuv", "ffvhuff", "utvideo", "lagarith", "magicyuv", "png", "apng", "qtrle", "tiff", "gif",
];

const ENTRIES: &str = "streams:packet=stream_index,pts:library_versions:pixel_formats";

#[derive(Default, Deserialize)]
#[serde(default)]
struct Report {
    streams: Vec<Stream>,
    packets: Vec<Packet>,
    pixel_formats: Vec<Pixels>,
    library_versions: Vec<Library>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stream {
    index: usize,
    codec_name: String,
    pix_fmt: String,
    width: usize,
    height: usize,
    /// The seconds in a tick of its time stamps, as a fraction.
    time_base: String,
    color_transfer: Option<String>,
    side_data_list: Vec<SideData>,
}

#[derive(Deserialize)]
struct SideData {
    rotation: Option<f64>,
}

#[derive(Deserialize)]
struct Packet {
    stream_index: usize,
    pts: Option<i64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Pixels {
    name: String,
    flags: Flags,
    components: Vec<Component>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Flags {
    rgb: u8,
    palette: u8,
}

#[derive(Deserialize)]
struct Component {
    bit_depth: u32,
}

#[derive(Deserialize)]
struct Library {
    name: String,
    major: u32,
    minor: u32,
}

/// A file's first video stream.
#[derive(Clone)]
pub struct Video {
    pub index: usize,
    pub codec: String,
    pub plane: Plane,
    pub is_grey: bool,
    /// Of each stored number: 8, 9, 10, 12, 14 or 16.
    pub bits: u32,
    /// What has changed its numbers.
    pub lossy: Option<String>,
    pub remarks: Vec<String>,
    /// The seconds at which its frames are shown.
    pub times: Vec<f64>,
    /// Whether the container ends early or is damaged, whatever its frames are.
    pub is_cut_short: bool,
    /// The option that keeps `ffmpeg` from repeating or dropping frames. It got its name in version 5.1.
    pub timing_option: &'static str,
}

/// `ffmpeg` or `ffprobe` on one file. The name is marked as a file's, so that it is never taken for an option or an
/// address.
pub fn tool(name: &str, before: &[&str], path: &Path) -> Command {
    let mut input = OsString::from("file:");
    input.push(path);
    let mut command = Command::new(name);
    command.args(["-loglevel", "error", "-protocol_whitelist", "file"]).args(before).arg("-i").arg(input);
    command.stdin(Stdio::null());
    command
}

pub fn not_started(cause: std::io::Error) -> Error {
    Error::input(format!(
        "this video needs ffmpeg and ffprobe on the PATH ({cause}); install them, or save the video as uncompressed AVI, SER or TIFF"
    ))
}

pub fn complaint(said: &[u8]) -> Error {
    damaged("a video", format!("ffmpeg says: {}", String::from_utf8_lossy(said).lines().last().unwrap_or("nothing")))
}

/// From the time stamps of the frames that are there, in order.
fn dropped_frames(times: &[i64]) -> i64 {
    let mut steps: Vec<i64> = times.array_windows().map(|[before, after]| after.saturating_sub(*before)).collect();
    steps.sort_unstable();
    let usual = steps.get(steps.len().saturating_sub(1) / 2).map_or(1.0, |&step| step.max(1) as f64);
    // Rounding to whole ticks makes a step longer by one.
    let is_gap = |step: &f64| *step > 1.5 * usual && *step > usual + 1.0;
    steps.into_iter().map(|step| step as f64).filter(is_gap).map(|step| (step / usual).round() - 1.0).sum::<f64>()
        as i64
}

impl Video {
    pub fn probe(path: &Path) -> Result<Self> {
        let options = ["-of", "json", "-select_streams", "V", "-show_entries", ENTRIES];
        let output = tool("ffprobe", &options, path).output().map_err(not_started)?;
        let report = serde_json::from_slice::<Report>(&output.stdout).ok().filter(|_| output.status.success());
        let Report { streams, packets, pixel_formats, library_versions } =
            report.ok_or_else(|| complaint(&output.stderr))?;
        let Some(stream) = streams.first() else { refuse!("it holds no video") };
        let pixels = pixel_formats.iter().find(|pixels| pixels.name == stream.pix_fmt);
        let Pixels { name, flags, components } = pixels.ok_or_else(|| complaint(&output.stderr))?;

        let is_grey = components.len() < 3 && flags.palette == 0;
        let is_converted = components.len() >= 3 && flags.rgb == 0;
        let own = packets.iter().filter(|packet| packet.stream_index == stream.index);
        let mut stamps: Vec<i64> = own.filter_map(|packet| packet.pts).collect();
        stamps.sort_unstable();
        let dropped = dropped_frames(&stamps);
        let tick = stream.time_base.split_once('/');
        let tick = tick.and_then(|(above, below)| Some(above.parse::<f64>().ok()? / below.parse::<f64>().ok()?));
        let is_turned = stream.side_data_list.iter().any(|data| data.rotation.is_some_and(|angle| angle != 0.0));
        let has_gamma = stream.color_transfer.as_deref().is_some_and(|curve| !["linear", "unknown"].contains(&curve));
        let remarks = [
            (streams.len() > 1, format!("it has {} video streams; the first is read", streams.len())),
            (
                dropped > 0,
                format!("by its time stamps, {dropped} of its frames were dropped in recording and are missing"),
            ),
            (is_turned, AS_STORED.into()),
            (has_gamma, HAS_GAMMA.into()),
        ];
        let is_recent = |library: &Library| library.name == "libavformat" && (library.major, library.minor) >= (59, 27);
        Ok(Self {
            index: stream.index,
            codec: stream.codec_name.clone(),
            plane: Plane::new(stream.height, stream.width),
            is_grey,
            bits: match components.iter().map(|component| component.bit_depth).max() {
                Some(bits @ (9 | 10 | 12 | 14)) => bits,
                _ if name.ends_with("le") || name.ends_with("be") => 16,
                _ => 8,
            },
            lossy: match LOSSLESS.contains(&stream.codec_name.as_str()) {
                true => is_converted.then(|| name.clone()),
                false => Some(stream.codec_name.clone()),
            },
            remarks: remarks.into_iter().filter(|(holds, _)| *holds).map(|(_, remark)| remark).collect(),
            times: stamps.iter().map_while(|&stamp| Some(stamp as f64 * tick?)).collect(),
            is_cut_short: !output.stderr.is_empty(),
            timing_option: if library_versions.iter().any(is_recent) { "-fps_mode" } else { "-vsync" },
        })
    }
}

#[test]
fn only_a_gap_in_the_time_stamps_counts_as_dropped() {
    let stamps = |rate: f64, kept: &dyn Fn(&i32) -> bool| {
        (0..90).filter(kept).map(|frame| (1e3 * f64::from(frame) / rate).round() as i64).collect::<Vec<_>>()
    };
    for rate in [1.0, 29.97, 112.0, 700.0, 3000.0] {
        assert_eq!(dropped_frames(&stamps(rate, &|_| true)), 0, "{rate}");
    }
    assert_eq!(dropped_frames(&stamps(112.0, &|frame| ![5, 6, 40].contains(frame))), 3);
}
