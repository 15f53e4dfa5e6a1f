//! From a job to a plan, or to a reconstruction.

use std::ops::ControlFlow;

use crate::device::Options;
use crate::engine::Backend;
use crate::engine::gpu::{Limits, Schedule};
use crate::error::{Result, refuse};
use crate::job::Job;
use crate::limits::size;
use crate::models::{Resolved, resolve};
use crate::output::Record;
use crate::reconstruction::Reconstruction;
use crate::solve::{Monitor, Problem, Progress, solve};

/// What a job will take, known before any iteration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The device that would run it.
    pub device: String,
    /// Each plane that the light passes: its name, and its height and width.
    pub planes: Vec<(String, [usize; 2])>,
    /// The iterations of all stages.
    pub iterations: usize,
    /// The GPU dispatches in an iteration of the longest stage. For a CPU, those of a GPU with WebGPU's default limits.
    pub dispatches: u64,
    /// The bytes that those dispatches read and write: each element once for each dispatch, tables included.
    pub bytes_moved: u64,
    /// The bytes of the solver's arrays on the device.
    pub peak_bytes: u64,
    /// What looks wrong about the job.
    pub warnings: Vec<String>,
}

/// A job with its data read and its device open.
pub(crate) struct Ready {
    job: Job,
    pub resolved: Resolved,
    problem: Problem,
    pub backend: Backend,
    peak_bytes: u64,
}

impl Ready {
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        Self::on(job, options, |cpu| options.open(cpu))
    }

    pub fn on(
        job: &Job,
        options: &Options,
        open: impl FnOnce(&crate::engine::cpu::Cpu) -> Result<Backend>,
    ) -> Result<Self> {
        let cpu = options.cpu()?;
        let resolved = resolve(job, &options.host(&cpu))?;
        let problem = resolved.model.problem(&options.host(&cpu), &resolved.warnings)?;
        let backend = open(&cpu)?;
        let peak_bytes = backend.footprint(&problem.program)?;
        if let Some(memory) = options.memory.filter(|&memory| peak_bytes > memory) {
            refuse!(
                "the job needs {} but --memory allows {}; raise it, or use data.roi or data.range",
                size(peak_bytes),
                size(memory)
            );
        }
        Ok(Self { job: job.clone(), resolved, problem, backend, peak_bytes })
    }

    pub fn plan(&self) -> Result<Plan> {
        let limits = if let Backend::Gpu(gpu) = &self.backend { gpu.limits } else { Limits::DEFAULT };
        let stages = &self.problem.stages;
        let longest =
            stages.iter().max_by_key(|stage| stage.iterations()).map(|stage| stage.routines()).unwrap_or_default();
        // A job that only a CPU can hold still has a plan.
        let traffic =
            Schedule::new(&self.problem.program, limits).map(|schedule| schedule.traffic(&longest)).unwrap_or_default();
        Ok(Plan {
            device: self.backend.name(),
            planes: self.resolved.model.planes().into_iter().map(|(name, plane)| (name, [plane.h, plane.w])).collect(),
            iterations: stages.iter().map(|stage| stage.iterations()).sum(),
            dispatches: traffic.dispatches,
            bytes_moved: traffic.bytes,
            peak_bytes: self.peak_bytes,
            warnings: self.resolved.warnings.list(),
        })
    }

    pub fn run(self, monitor: Monitor) -> Result<Reconstruction> {
        let Self { job, resolved, problem, backend, peak_bytes } = self;
        let (object, history) = solve(problem, &backend, monitor)?;
        let mut job = Job { table: resolved.table, ..job };
        for (key, values) in history.memory.iter().filter(|(key, _)| key.contains('.')) {
            job.set_value(key, if let [only] = values[..] { only.into() } else { values.clone().into() })?;
        }
        let record = Record {
            meaning: resolved.model.meaning(),
            device: backend.name(),
            history,
            peak_bytes,
            warnings: resolved.warnings.list(),
            job,
            inputs: resolved.files,
        };
        Ok(Reconstruction { object, record })
    }
}

/// Checks a job and its data, and says what running it would take.
pub fn plan(job: &Job, options: &Options) -> Result<Plan> {
    Ready::new(job, options)?.plan()
}

/// Reconstructs.
pub fn run(job: &Job, options: &Options) -> Result<Reconstruction> {
    run_with_progress(job, options, |_| ControlFlow::Continue(()))
}

/// Reconstructs, calling `progress` before each iteration.
///
/// If that returns [`ControlFlow::Break`], the run ends with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
pub fn run_with_progress(
    job: &Job,
    options: &Options,
    mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Reconstruction> {
    Ready::new(job, options)?.run(&mut progress)
}
