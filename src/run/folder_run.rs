//! A run into a folder, with checkpoints.

use std::ops::ControlFlow;
use std::path::Path;

use super::batch::pinned;
use super::checkpoint::Checkpoint;
use super::fingerprint::Fingerprint;
use super::live::{Growth, Watch};
use super::origin::{Origin, Recorded};
use super::sink::OnDisk;
use super::supply::Supply;
use super::{Monitor, Options, Progress, Ready, SavedResult};
use crate::base::{Error, Result, Warnings, limits, refuse};
use crate::job::Job;
use crate::models::common::Description;
use crate::models::relocated;
use crate::output::{self, Folder, OBJECT, Stacks};
use crate::platform::{PathExt, fs};
use crate::solve::Notes;

/// What to do about an earlier run in the folder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Earlier {
    /// Leave it, and fail.
    #[default]
    Refuse,
    /// Go on from its checkpoint, or take its finished result. It has to be of the same job and inputs, but
    /// frames that the recording has gained since are solved and added.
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
    /// At the frames that the recording has gained since the folder's result was finished. Its own stay as they are.
    Grown,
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
    origin: Origin,
    start: Start,
    /// Of a recording that is followed.
    growth: Option<Growth>,
    /// Of a recording that has grown since its checkpoint: for the run that adds the new frames afterwards.
    sequel: Option<Options>,
}

/// Refuses a folder whose earlier run is in the way.
fn start_in(folder: &Folder, earlier: Earlier) -> Result<Start> {
    let shown = folder.path().display();
    let is_interrupted = folder.checkpoint().is_present();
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
        limits::check_object(ready.resolved.model.describe().shape.bytes())?;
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
        ready: Ready,
        options: &Options,
        folder: Folder,
        earlier: Earlier,
        growth: Option<Growth>,
        monitor: Monitor,
    ) -> Result<Self> {
        let start = start_in(&folder, earlier)?;
        folder.check_spares_for(ready.resolved.extras)?;
        let fingerprint = Fingerprint::new(&ready.job, &ready.resolved.files)?;
        let origin = Origin { fingerprint, ..Origin::default() };
        let mut run = Self { ready, folder, origin, start, growth, sequel: None };
        match start {
            Start::Checkpoint => run.take_up_the_checkpoint(options)?,
            Start::Finished | Start::Grown => run.take_up_the_result(options, monitor)?,
            Start::Afresh => {
                run.origin.recorded = Recorded::of(&run.ready)?;
                run.ready.prepare(options, monitor)?;
                let _ = fs::remove_file(run.folder.checkpoint());
            }
        }
        Ok(run)
    }

    fn cannot_resume(&self, error: Error) -> Error {
        error.about(format!("cannot resume {}", self.folder.path().display()))
    }

    fn take_up_the_checkpoint(&mut self, options: &Options) -> Result<()> {
        let path = self.folder.checkpoint();
        let stored = super::checkpoint::checked_header(&path).map_err(|error| error.about(path.display()))?;
        let before = stored.origin.frames_before(&self.ready, &self.origin.fingerprint);
        let before = before.map_err(|error| self.cannot_resume(error))?;
        let new = self.ready.frames_after(before).map_err(|error| self.cannot_resume(error))?;
        self.sequel = new.map(|_| options.clone());
        self.origin = stored.origin;
        if let Some(length) = before {
            self.origin.job = pinned(&self.origin.job, length)?.to_toml();
        }
        // Fitting the bench has answered some that the job draws as it is stated.
        self.ready.resolved.warnings = Warnings::default();
        stored.ledger.warnings.iter().for_each(|warning| self.ready.resolved.warnings.add(warning));
        self.growth.iter_mut().for_each(|growth| growth.end_with(stored.ledger.ended_with));
        self.ready.open(options)?;
        self.ready.take_up(&self.origin.job)
    }

    fn take_up_the_result(&mut self, options: &Options, monitor: Monitor) -> Result<()> {
        let (saved, now) = (SavedResult::open(self.folder.path())?, &self.origin.fingerprint);
        if saved.summary().fingerprint == Some(now.digest()) {
            return Ok(());
        }
        let shown = self.folder.path().display().to_string();
        let of_another = format!("{shown} holds the finished result of another job or other inputs");
        let Some(earlier) = self.ready.origin_of(&saved, now).map_err(|error| self.cannot_resume(error))? else {
            refuse!(
                "{of_another}; add --force to replace it. An early release's result takes new frames only as further \
                 files of a video, with all else unchanged"
            )
        };
        let before = earlier.frames_before(&self.ready, now).map_err(|error| error.about(of_another))?;
        let Some(new) = self.ready.frames_after(before).map_err(|error| self.cannot_resume(error))? else {
            return Ok(());
        };
        self.start = Start::Grown;
        self.origin.recorded = Recorded::of(&self.ready)?;
        // It is the result's job that runs.
        self.ready.resolved.warnings = Warnings::default();
        if saved.has_cells() && self.ready.resolved.extras.cells.is_none() {
            self.ready.resolved.warnings.add(
                "the table of cells is not this job's, and is dropped as the result grows; make it anew with `phasecube \
                 cells`, or set output.cells = true",
            );
        }
        self.ready.open(options)?;
        self.ready.go_on_from(&earlier.job, saved.summary(), &new, monitor).map_err(|error| self.cannot_resume(error))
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
        let sequel = self.sequel.clone().map(|options| (self.ready.job.clone(), options));
        let saved = self.solve(&mut progress)?;
        match sequel {
            Some((job, options)) => {
                Self::watched(&job, &options, saved.folder(), Earlier::Resume, &mut progress)?.solve(&mut progress)
            }
            None => Ok(saved),
        }
    }

    fn solve(self, monitor: Monitor) -> Result<SavedResult> {
        let Self { ready, folder, mut origin, start, growth, .. } = self;
        let path = folder.path().to_path_buf();
        let resolved = &ready.resolved;
        if start == Start::Finished {
            let saved = SavedResult::open(&path)?;
            output::add_extras(folder, &saved.stack()?, saved.summary(), resolved.extras)?;
            return SavedResult::open(path);
        }
        origin.job = resolved.job(&Notes::new())?.to_toml();
        let mut checkpoint = Checkpoint::new(folder.checkpoint(), resolved.extras.checkpoint_seconds, origin.clone());
        let Description { meaning, shape, .. } = resolved.model.describe();
        let object = folder.adopt(OBJECT);
        let mut sink = OnDisk::new(object, shape, Stacks::new(&folder, &meaning, shape, resolved.extras, &[]).ok());
        if start == Start::Grown {
            ready.take_over(&SavedResult::open(&path)?, &mut sink, &mut checkpoint)?;
        }
        let mut supply: Box<dyn Supply> = match growth {
            Some(growth) => Box::new(growth.supplying(&ready)),
            None => Box::new(resolved.model.clone()),
        };
        let mut record = ready.execute(&mut *supply, &mut sink, Some(&mut checkpoint), monitor)?;
        record.summary.fingerprint = Some(origin.fingerprint.digest());
        origin.job = relocated(&record.job, Some(&path))?.to_toml();
        record.summary.origin = serde_json::to_value(origin).ok();
        let (object, stacks) = sink.close(record.summary.shape[0]).map_err(|error| checkpoint.with_advice(error))?;
        output::finish(folder, &object, &record, stacks)?;
        SavedResult::open(path)
    }
}
