//! The pace of the default recipe on a video, once its stream is under way.

use std::ops::{ControlFlow, RangeInclusive};

use serde_json::{Value, json};

use crate::base::{Result, refuse};
use crate::models::common::{Phantom, Setup};
use crate::platform::Instant;
use crate::run::{Device, Options, run_with_progress};
use crate::tools::simulate;

/// The pace is that of the windows between the first and the last, and the video is held in memory.
pub const FRAMES: RangeInclusive<usize> = 58..=2000;

pub fn run(size: usize, frames: usize, options: &Options, line: &mut dyn FnMut(String)) -> Result<Value> {
    let setup = Setup {
        size: Some(size),
        frames: Some(frames),
        phantom: Some(Phantom::Swimmers),
        scan: Some(0.4),
        ..Setup::default()
    };
    let mut job = simulate("holography", &setup, &Options { device: Device::Cpu, ..options.clone() })?.job().clone();
    job.set("solver.refine", "none")?;
    // Each time that frames were seen to be finished.
    let mut seen = vec![(0, Instant::now())];
    let result = run_with_progress(&job, options, |progress| {
        if progress.frames > seen[seen.len() - 1].0 {
            seen.push((progress.frames, Instant::now()));
        }
        ControlFlow::Continue(())
    })?;
    let [_, (first, then), .., (last, now)] = seen[..] else {
        refuse!("--stream: {frames} frames are too few to show a pace; give more");
    };
    let pace = (last - first) as f64 / (now - then).as_secs_f64();
    line(format!("\nThe default recipe as a stream of {size}² frames, in memory: {pace:.1} frames a second"));
    Ok(json!({ "size": size, "frames": frames, "frames_per_second": pace, "timing": result.summary().timing }))
}
