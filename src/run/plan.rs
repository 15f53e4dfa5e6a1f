//! What a job will take.

use serde_json::json;

use super::{Options, Ready};
use crate::base::Result;
use crate::engine::Backend;
use crate::engine::gpu::{Limits, Schedule};
use crate::job::Job;

/// What a job will take, known before any iteration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The device that would run it.
    pub device: String,
    /// Each plane that the light passes: its name, and its height and width.
    pub planes: Vec<(String, [usize; 2])>,
    /// The windows and tiles that are solved one after another.
    pub pieces: usize,
    /// The iterations of all stages of one piece.
    pub iterations: usize,
    /// The GPU dispatches in an iteration of the longest stage. For a CPU, those of a GPU with WebGPU's default limits.
    pub dispatches: u64,
    /// The bytes that those dispatches read and write: tables and the halos of TV's tiles included.
    pub bytes_moved: u64,
    /// The bytes of the solver's arrays.
    pub peak_bytes: u64,
    /// What looks wrong about the job.
    pub warnings: Vec<String>,
}

/// Checks a job and its data, and says what running it would take.
pub fn plan(job: &Job, options: &Options) -> Result<Plan> {
    // Fitting the bench is work, and changes the cost little.
    let mut ready = Ready::opened(job, options)?;
    ready.trim()?;
    ready.decide(None)?;
    let resolved = &ready.resolved;
    let problem = resolved.model.problem(&ready.host(), &resolved.warnings)?;
    let longest = problem.stages.iter().max_by_key(|stage| stage.iterations());
    let routines = longest.map_or(vec![problem.harvest.routine], |stage| stage.routines());
    let limits = if let Backend::Gpu(gpu) = &ready.backend { gpu.limits } else { Limits::DEFAULT };
    // A job that only a CPU can hold still has a plan.
    let traffic =
        Schedule::new(&problem.program, limits).map(|schedule| schedule.traffic(&routines)).unwrap_or_default();
    Ok(Plan {
        device: ready.backend.name(),
        planes: resolved.model.describe().planes.into_iter().map(|(name, plane)| (name, [plane.h, plane.w])).collect(),
        pieces: resolved.model.piece_count(),
        iterations: problem.stages.iter().map(|stage| stage.iterations()).sum(),
        dispatches: traffic.dispatches,
        bytes_moved: traffic.bytes,
        peak_bytes: ready.peak_bytes,
        warnings: resolved.warnings.list(),
    })
}

impl Plan {
    /// As `phasecube plan --json` prints it.
    pub fn to_json(&self) -> String {
        let planes: Vec<_> = self.planes.iter().map(|(name, shape)| json!({ "name": name, "shape": shape })).collect();
        let plan = json!({
            "device": self.device,
            "planes": planes,
            "pieces": self.pieces,
            "iterations": self.iterations,
            "dispatches": self.dispatches,
            "bytes_moved": self.bytes_moved,
            "peak_bytes": self.peak_bytes,
            "warnings": self.warnings,
        });
        format!("{plan:#}")
    }
}
