//! A run into a folder, with checkpoints.

use std::ops::ControlFlow;
use std::path::Path;

use super::checkpoint::Checkpoint;
use super::fingerprint::Fingerprint;
use super::live::{Growth, Watch};
use super::sink::OnDisk;
use super::supply::Supply;
use super::{Options, Progress, Ready, SavedResult};
use crate::base::{Result, Warnings, refuse};
use crate::job::Job;
use crate::models::common::Description;
use crate::output::{self, Folder, OBJECT, Stacks};
use crate::solve::Notes;

/// What to do about an earlier run in the folder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Earlier {
    /// Leave it, and fail.
    #[default]
    Refuse,
    /// Go on from its checkpoint, or take its finished result. It has to be of the same job and inputs.
    Resume,
    /// Start afresh. A finished result stays until the new one is whole.
    Replace,
    /// Go on from a checkpoint if there is one, and otherwise replace any result.
    ResumeOrReplace,
}

impl Earlier {
    /// As the flags `--resume` and `--force` ask.
    pub fn from_flags(resume: bool, force: bool) -> Self {
        match (resume, force) {
            (false, false) => Self::Refuse,
            (true, false) => Self::Resume,
            (false, true) => Self::Replace,
            (true, true) => Self::ResumeOrReplace,
        }
    }
}

/// Where a [`FolderRun`] starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// At the first iteration.
    Afresh,
    /// At the folder's checkpoint.
    Checkpoint,
    /// At the end: the folder holds this very run's result. Finishing adds any files that the job now asks for.
    Finished,
}

/// What `phasecube run` does: frames stream into a folder, so that a long recording needs little memory, and a run that
/// is stopped or killed can be resumed from its last checkpoint.
///
/// ```no_run
/// use std::ops::ControlFlow;
/// use phasecube::{Earlier, FolderRun, Job, Options};
///
/// let job = Job::from_file("job.toml")?;
/// let run = FolderRun::new(&job, &Options::default(), "result", Earlier::Resume)?;
/// let result = run.finish(|_| ControlFlow::Continue(()))?;
/// println!("{} iterations", result.summary().iterations);
/// # Ok::<(), phasecube::Error>(())
/// ```
pub struct FolderRun {
    ready: Ready,
    folder: Folder,
    fingerprint: Fingerprint,
    start: Start,
    /// Of a recording that is followed.
    growth: Option<Growth>,
}

/// Refuses a folder whose earlier run is in the way.
fn start_in(folder: &Folder, earlier: Earlier) -> Result<Start> {
    let shown = folder.path().display();
    let is_interrupted = folder.checkpoint().exists();
    match earlier {
        Earlier::Resume | Earlier::ResumeOrReplace if is_interrupted => Ok(Start::Checkpoint),
        Earlier::Refuse if is_interrupted => {
            refuse!("{shown} holds an interrupted run; add --resume to continue it, or --force to start afresh")
        }
        Earlier::Refuse if folder.summary().is_some() => {
            refuse!("{shown} holds a finished result; add --force to replace it, or choose another folder")
        }
        Earlier::Resume if folder.summary().is_some() => Ok(Start::Finished),
        _ => Ok(Start::Afresh),
    }
}

impl FolderRun {
    /// Checks the job and its data, opens the device, and locks the folder against other runs.
    ///
    /// A denoiser is not stored. To resume a job that has one, give it the same one again.
    pub fn new(job: &Job, options: &Options, folder: impl AsRef<Path>, earlier: Earlier) -> Result<Self> {
        Self::watched(job, options, folder, earlier, super::unwatched)
    }

    /// The same, calling `progress` as [`Run::watched`](crate::Run::watched) does.
    pub fn watched(
        job: &Job,
        options: &Options,
        folder: impl AsRef<Path>,
        earlier: Earlier,
        mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Self> {
        let ready = Ready::resolved(job, options)?;
        let folder = Folder::claim(folder.as_ref(), &ready.resolved.files)?;
        Self::claimed(ready, options, folder, earlier, None, &mut progress)
    }

    /// The same for frames that a camera is still adding to a folder, as `phasecube run --follow` does. It first waits
    /// for the frames of `data.lead`.
    ///
    /// Once `has_ended` returns true, the frames that are there are solved, and [`finish`](Self::finish) leaves a whole
    /// result.
    pub fn following(
        job: &Job,
        options: &Options,
        folder: impl AsRef<Path>,
        earlier: Earlier,
        has_ended: impl Fn() -> bool + Send + 'static,
    ) -> Result<Self> {
        // Nobody should wait for frames only to hear that the folder is taken.
        let folder = Folder::claim(folder.as_ref(), &[])?;
        start_in(&folder, earlier)?;
        let feed = Watch::new(job, options, Box::new(has_ended))?;
        let (ready, growth) = Growth::begin(job, options, Box::new(feed))?;
        folder.check_spares(&ready.resolved.files)?;
        Self::claimed(ready, options, folder, earlier, Some(growth), &mut super::unwatched)
    }

    fn claimed(
        mut ready: Ready,
        options: &Options,
        folder: Folder,
        earlier: Earlier,
        mut growth: Option<Growth>,
        monitor: super::Monitor,
    ) -> Result<Self> {
        let shown = folder.path().display();
        let start = start_in(&folder, earlier)?;
        folder.check_spares_for(ready.resolved.extras)?;
        let fingerprint = Fingerprint::new(&ready.job, &ready.resolved.files)?;
        match start {
            Start::Afresh => {
                ready.prepare(options, monitor)?;
                let _ = std::fs::remove_file(folder.checkpoint());
            }
            Start::Checkpoint => {
                let path = folder.checkpoint();
                let stored = super::checkpoint::checked_header(&path).map_err(|error| error.about(path.display()))?;
                fingerprint
                    .check_same(&stored.fingerprint)
                    .map_err(|error| error.about(format!("cannot resume {shown}")))?;
                // Fitting the bench has answered some that the job draws as it is stated.
                ready.resolved.warnings = Warnings::default();
                stored.ledger.warnings.iter().for_each(|warning| ready.resolved.warnings.add(warning));
                ready.open(options)?;
                ready.take_up(&stored.job)?;
                growth.iter_mut().for_each(|growth| growth.end_with(stored.ledger.ended_with));
            }
            Start::Finished => {
                if folder.summary().is_none_or(|summary| summary["fingerprint"] != fingerprint.digest()) {
                    refuse!(
                        "{shown} holds the finished result of another job or other inputs; add --force to replace it"
                    );
                }
            }
        }
        Ok(Self { ready, folder, fingerprint, start, growth })
    }

    /// Where it will start.
    pub fn start(&self) -> Start {
        self.start
    }

    /// The device that will run it.
    pub fn device(&self) -> String {
        self.ready.backend.name()
    }

    /// What has been fitted beside the sample, as [`Summary::fitted`](crate::Summary::fitted) will have it.
    pub fn fitted(&self) -> &[String] {
        &self.ready.findings
    }

    /// What looks wrong about the job so far.
    pub fn warnings(&self) -> Vec<String> {
        self.ready.resolved.warnings.list()
    }

    /// Iterates, calling `progress` before each iteration, and writes the result's files.
    ///
    /// If that returns [`ControlFlow::Break`], a checkpoint is saved, and the run ends with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    pub fn finish(self, mut progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<SavedResult> {
        let Self { ready, folder, fingerprint, start, growth } = self;
        let path = folder.path().to_path_buf();
        if start == Start::Finished {
            let saved = SavedResult::open(&path)?;
            output::add_extras(folder, &saved.stack()?, saved.summary(), ready.resolved.extras)?;
        } else {
            let resolved = &ready.resolved;
            let digest = fingerprint.digest();
            let job = resolved.job(&Notes::new())?.to_toml();
            let mut checkpoint =
                Checkpoint::new(folder.checkpoint(), resolved.extras.checkpoint_seconds, fingerprint, job);
            let Description { meaning, shape, .. } = resolved.model.describe();
            let object = folder.adopt(OBJECT);
            let mut sink = OnDisk::new(object, shape, Stacks::new(&folder, &meaning, shape, resolved.extras, &[]).ok());
            let mut supply: Box<dyn Supply> = match growth {
                Some(growth) => Box::new(growth.supplying(&ready)),
                None => Box::new(resolved.model.clone()),
            };
            let mut record = ready.execute(&mut *supply, &mut sink, Some(&mut checkpoint), &mut progress)?;
            record.summary.fingerprint = Some(digest);
            let (object, stacks) =
                sink.close(record.summary.shape[0]).map_err(|error| checkpoint.with_advice(error))?;
            output::finish(folder, &object, &record, stacks)?;
        }
        SavedResult::open(path)
    }
}
