//! From a job to a plan, or to a reconstruction.

mod checkpoint;
mod fingerprint;
mod ready;
mod session;
mod sink;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::path::Path;

use self::checkpoint::Store;
pub(crate) use self::fingerprint::Fingerprint;
pub(crate) use self::ready::Ready;
use self::sink::OnDisk;
use crate::device::Options;
use crate::error::{Result, refuse};
use crate::io::Want;
use crate::job::Job;
use crate::output::{self, Folder, Record};
use crate::reconstruction::Reconstruction;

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
    /// The bytes that those dispatches read and write: each element once for each dispatch, tables included.
    pub bytes_moved: u64,
    /// The bytes of the solver's arrays.
    pub peak_bytes: u64,
    /// What looks wrong about the job.
    pub warnings: Vec<String>,
}

impl Plan {
    pub(crate) fn to_json(&self) -> serde_json::Value {
        use serde_json::json;
        let planes: Vec<_> = self.planes.iter().map(|(name, shape)| json!({ "name": name, "shape": shape })).collect();
        json!({
            "device": self.device,
            "planes": planes,
            "pieces": self.pieces,
            "iterations": self.iterations,
            "dispatches": self.dispatches,
            "bytes_moved": self.bytes_moved,
            "peak_bytes": self.peak_bytes,
            "warnings": self.warnings,
        })
    }
}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations done, over all stages and pieces.
    pub iteration: usize,
    /// The iterations in all, unless a stage ends sooner.
    pub iterations: usize,
    /// The latest value of the objective, which is measured every few iterations.
    pub objective: Option<f64>,
}

pub(crate) type Monitor<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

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

/// What to do about an earlier run in the folder.
#[derive(Clone, Copy, Default)]
pub(crate) struct Earlier {
    pub force: bool,
    pub resume: bool,
}

/// A run whose frames stream into a folder, with checkpoints.
pub(crate) struct FolderRun {
    pub ready: Ready,
    folder: Folder,
    store: Store,
    fingerprint: Fingerprint,
}

impl FolderRun {
    /// Returns nothing if this very run is to be resumed and has finished.
    pub fn new(job: &Job, options: &Options, path: &Path, Earlier { force, resume }: Earlier) -> Result<Option<Self>> {
        let ready = Ready::fitted(job, options, |cpu| options.open(cpu))?;
        let folder = Folder::claim(path, &ready.resolved.files)?;
        let shown = path.display();
        let mut store = Store::new(folder.checkpoint(), ready.resolved.extras.checkpoint_seconds);
        let fingerprint = || Fingerprint::new(job, &ready.resolved.files);
        let stored = match (store.exists(), folder.summary()) {
            (true, _) if resume => Some(store.header().map_err(|error| error.about(folder.checkpoint().display()))?),
            (true, _) if !force => {
                refuse!("{shown} holds an interrupted run; add --resume to continue it, or --force to start afresh")
            }
            (false, Some(summary)) if !force => match resume {
                true if summary["fingerprint"] == fingerprint()?.digest() => return Ok(None),
                true => refuse!(
                    "{shown} holds the finished result of another job or other inputs; add --force to replace it"
                ),
                false => {
                    refuse!("{shown} holds a finished result; add --force to replace it, or choose another folder")
                }
            },
            _ => None,
        };
        let fingerprint = fingerprint()?;
        let ready = match stored {
            Some(stored) => {
                fingerprint
                    .check_same(&stored.fingerprint)
                    .map_err(|error| error.about(format!("cannot resume {shown}")))?;
                ready.continued(&stored.job)?
            }
            None => {
                let ready = ready.decided()?;
                store.discard();
                ready
            }
        };
        store.describe(fingerprint.clone(), ready.resolved.table.to_string());
        Ok(Some(Self { ready, folder, store, fingerprint }))
    }

    pub fn is_resumed(&self) -> bool {
        self.store.exists()
    }

    pub fn run(self, monitor: Monitor) -> Result<Record> {
        let Self { ready, folder, mut store, fingerprint } = self;
        let mut sink = OnDisk::new(folder.adopt("object.npy"), ready.resolved.model.shape());
        let record =
            Record { fingerprint: Some(fingerprint.digest()), ..ready.execute(&mut sink, Some(&mut store), monitor)? };
        output::finish(folder, &crate::io::open(&sink.path, None, Want::Image)?, &record)?;
        Ok(record)
    }
}
