//! From a job to a plan, or to a result.

mod batch;
mod checkpoint;
mod delivery;
mod device;
mod fingerprint;
mod folder_run;
mod ledger;
mod live;
mod origin;
mod plan;
mod plate;
mod reader;
mod ready;
mod reconstruction;
mod record;
mod recording;
mod saved;
mod session;
mod sink;
mod supply;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;

pub use self::device::{AdapterInfo, Device, Options, devices};
pub use self::folder_run::{Earlier, FolderRun, Start};
pub use self::live::{Shot, Stream, stream};
pub use self::plan::{Plan, plan};
pub use self::plate::{Plate, WellEvent, WellSolver};
pub use self::reader::FrameReader;
pub(crate) use self::ready::Ready;
pub use self::reconstruction::Reconstruction;
pub use self::recording::{Recording, SolvedPiece};
pub use self::saved::SavedResult;
use crate::base::{Array, Result};
use crate::job::Job;

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations done, over all stages and pieces.
    pub iteration: usize,
    /// The iterations in all, unless a stage ends sooner.
    pub iterations: usize,
    /// The frames of the result that are finished.
    pub frames: usize,
    /// The latest value of the objective, which is measured every few iterations of the first piece.
    pub objective: Option<f64>,
    /// As often as [`Options::picture_every`] asks: `[y, x]` of the middle frame of the piece that is being solved.
    pub picture: Option<Array>,
    /// Only before the first iteration, for those who watch that: the short trial solves that have been begun.
    pub trials: Option<usize>,
}

impl Progress {
    pub(crate) fn new(iteration: usize, iterations: usize, objective: Option<f64>) -> Self {
        Self { iteration, iterations, frames: 0, objective, picture: None, trials: None }
    }

    pub(crate) fn of_trials(solves: usize) -> Self {
        Self { trials: Some(solves), ..Self::new(0, 0, None) }
    }
}

pub(crate) type Monitor<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

/// The monitor of a run that nobody watches.
pub(crate) fn unwatched(_: &Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// Reconstructs.
pub fn run(job: &Job, options: &Options) -> Result<Reconstruction> {
    run_with_progress(job, options, unwatched)
}

/// Reconstructs, calling `progress` before each iteration.
///
/// If that returns [`ControlFlow::Break`], the run ends with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
pub fn run_with_progress(
    job: &Job,
    options: &Options,
    progress: impl FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Reconstruction> {
    Run::new(job, options)?.finish(progress)
}

/// [`run_with_progress`] in two steps, so that the device and the first warnings can be shown before the wait.
pub struct Run(Ready);

impl Run {
    /// Checks the job and its data, opens the device, fits the bench and chooses the weights.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        Ready::new(job, options).map(Self)
    }

    /// The same, calling `progress` during each trial solve. If that returns [`ControlFlow::Break`], it ends with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    pub fn watched(
        job: &Job,
        options: &Options,
        mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Self> {
        let mut ready = Ready::resolved(job, options)?;
        ready.prepare(options, &mut progress).map(|()| Self(ready))
    }

    /// The device that will run it.
    pub fn device(&self) -> String {
        self.0.backend.name()
    }

    /// What has been fitted beside the sample, as [`Summary::fitted`](crate::Summary::fitted) will have it.
    pub fn fitted(&self) -> &[String] {
        &self.0.findings
    }

    /// What looks wrong about the job so far.
    pub fn warnings(&self) -> Vec<String> {
        self.0.resolved.warnings.list()
    }

    /// Iterates, calling `progress` as [`run_with_progress`] does.
    pub fn finish(self, mut progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<Reconstruction> {
        self.0.run(&mut progress)
    }
}
