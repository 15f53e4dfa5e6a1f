//! One job on one recording after another, on a device that stays open.

use std::any::Any;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use crate::base::{Error, ErrorKind, Result};
use crate::io::files::find;
use crate::io::open_file;
use crate::job::{Job, Location, real_path};
use crate::models::sources_of;
use crate::run::{Earlier, FolderRun, Options, Progress, SavedResult};

const FRAMES: &str = "data.frames";

/// A step in the solving of one well.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum WellEvent<'a> {
    /// Its turn has come.
    Begun,
    /// A trial solve or an iteration is next.
    Solving(&'a Progress),
    /// Its bench is fitted, or its checkpoint or finished result has been taken up.
    Ready(&'a FolderRun),
    /// It has been solved, or has failed. Only [`Plate::run`](crate::Plate::run) tells of this.
    Ended(&'a Result<SavedResult>),
}

/// Solves the wells of a [`Plate`](crate::Plate). It opens its device once, and keeps the kernels that it compiles.
pub struct WellSolver {
    job: Job,
    options: Options,
    earlier: Earlier,
}

fn bug(panic: Box<dyn Any + Send>) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    Error::new(ErrorKind::Internal, format!("phasecube met a bug ({}); please report it", text.unwrap_or("a panic")))
}

impl WellSolver {
    /// Refuses a device that is not there. With [`Earlier::ResumeOrReplace`], a finished result stays if it is of this
    /// job and these frames.
    pub fn new(job: &Job, options: &Options, earlier: Earlier) -> Result<Self> {
        options.check_device()?;
        let mut job = job.clone();
        if let Some(name) = job.get(FRAMES).and_then(|frames| frames.as_str()).map(str::to_string) {
            job.arrays.remove(&name);
        }
        job.set_value(FRAMES, ".".into())?;
        Ok(Self { job, options: options.keeping_the_device()?, earlier })
    }

    /// Checks the job's keys, and gives the real paths of all that it reads beside the frames.
    pub(super) fn other_inputs(&self) -> Result<Vec<PathBuf>> {
        let mut inputs: Vec<PathBuf> = self.job.file.iter().cloned().collect();
        for (key, names) in sources_of(&self.job)?.into_iter().filter(|(key, _)| key != FRAMES) {
            for name in names {
                for file in find(&Location::new(&name, &self.job.folder).path).map_err(|error| error.about(&key))?.files
                {
                    open_file(&file).map_err(|error| error.about(file.display()).about(&key))?;
                    inputs.push(file);
                }
            }
        }
        Ok(inputs.iter().map(|input| real_path(input)).collect())
    }

    /// Runs the job on a well's `source` into its `folder`, as a [`FolderRun`] does. A panic becomes an error.
    pub fn solve(
        &mut self,
        source: &Path,
        folder: &Path,
        mut progress: impl FnMut(WellEvent) -> ControlFlow<()>,
    ) -> Result<SavedResult> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.attempt(source, folder, &mut progress)));
        if outcome.is_err() {
            // Nothing is known of the device's state.
            self.options = self.options.keeping_the_device()?;
        }
        outcome.unwrap_or_else(|panic| Err(bug(panic)))
    }

    fn attempt(
        &self,
        source: &Path,
        folder: &Path,
        progress: &mut dyn FnMut(WellEvent) -> ControlFlow<()>,
    ) -> Result<SavedResult> {
        let go_on = |flow: ControlFlow<()>| flow.continue_value().ok_or(Error::new(ErrorKind::Cancelled, "stopped"));
        go_on(progress(WellEvent::Begun))?;
        // As the job's own file would name them, so that the run can be resumed from any directory, and after a move.
        let frames = Location::new(&source.to_string_lossy(), Path::new("")).name(Some(&self.job.folder));
        let mut job = self.job.clone();
        job.set_value(FRAMES, frames.into())?;

        let mut open =
            |earlier| FolderRun::watched(&job, &self.options, folder, earlier, |now| progress(WellEvent::Solving(now)));
        let run = match self.earlier {
            Earlier::ResumeOrReplace => match open(Earlier::Resume) {
                Err(error) if error.kind() == ErrorKind::Input => open(Earlier::Replace),
                run => run,
            },
            earlier => open(earlier),
        }?;
        go_on(progress(WellEvent::Ready(&run)))?;
        run.finish(|now| progress(WellEvent::Solving(now)))
    }
}
