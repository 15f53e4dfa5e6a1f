//! A camera and a stage that write a simulated recording into a folder, a frame at a time.
#![cfg(unix)]

use std::ops::Range;

use phasecube::{Array, Job};

use crate::support::*;

pub const FRAMES: usize = 27;
pub const FOLLOW: &str = "run sim/live.toml -o out --follow";

pub struct Camera {
    pub lab: Lab,
    pub frames: Vec<Array>,
    /// None for a model with no stage.
    pub shifts: Option<Vec<[f64; 2]>>,
}

impl Camera {
    /// With a job in `sim/live.toml`, whose lead and windows are short.
    pub fn new(model: &str) -> Self {
        let lab = Lab::simulated(&match model {
            "holography" => format!("--size 32 --frames {FRAMES} --scan 0.4"),
            _ => format!("{model} --size 32"),
        });
        let read = |name: &str| Array::from_npy(&lab.read(name)).unwrap().to_real();
        let simulated = read("sim/frames.npy");
        // The lamp flickers.
        let frame = |(k, values): (usize, &[f32])| {
            Array::new(&[32, 32], values.iter().map(|value| value * (1.0 + 0.1 * (k as f32).sin())).collect()).unwrap()
        };
        let frames = simulated.chunks(32 * 32).cycle().take(FRAMES).enumerate().map(frame).collect();

        let mut job =
            with(&Job::from_toml(&lab.text("sim/job.toml")).unwrap(), &[("data.frames", "live"), ("data.lead", "8")]);
        let mut shifts = None;
        if model == "holography" {
            shifts = Some(read("sim/shifts.npy").chunks(2).map(|row| [row[0].into(), row[1].into()]).collect());
            job = with(&job, &[("optics.path.0.shift", "stage.csv"), ("sample.window", "6")]);
        }
        if model != "offaxis" {
            job = with(&job, &[("solver.iterations", "8")]);
        }
        lab.write("sim/live.toml", job.to_toml());
        Self { lab, frames, shifts }
    }

    pub fn name(frame: usize) -> String {
        format!("sim/live/frame {frame}.npy")
    }

    pub fn table(&self, rows: usize) -> String {
        self.shifts.iter().flatten().take(rows).fold("x,y\n".into(), |text, [x, y]| format!("{text}{x},{y}\n"))
    }

    /// Writes these frames, and the table of shifts up to them.
    pub fn shoot(&self, frames: Range<usize>) {
        frames.clone().for_each(|frame| self.lab.write(&Self::name(frame), self.frames[frame].to_npy()));
        self.lab.write("sim/stage.csv", self.table(frames.end));
    }
}
