//! One run at a time, in a thread or a worker of its own.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::document::{Document, free_name};
use super::reply::{Aspect, Fault, Reply, Result};
use super::{Viewer, locked};
use crate::platform::{fs, threads};
use crate::{Array, Earlier, ErrorKind, FolderRun, Job, Options, Progress};

const PICTURE_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Phase {
    #[default]
    Idle,
    /// Fitting the bench and choosing the weights.
    Preparing,
    Iterating,
    Done,
    Stopped,
    Failed,
}

/// Of the last run.
#[derive(Default, Serialize)]
pub struct Status {
    document: String,
    phase: Phase,
    is_stopping: bool,
    output: String,
    trials: usize,
    iteration: usize,
    iterations: usize,
    /// Iteration and cost.
    costs: Vec<(usize, f64)>,
    fitted: Vec<String>,
    error: Option<String>,
    /// How many there have been, and the last.
    pub pictures: usize,
    #[serde(skip)]
    picture: Option<Array>,
}

#[derive(Deserialize)]
pub struct Order {
    job: String,
    /// If that is taken, a number is added.
    output: String,
}

#[derive(Deserialize)]
pub struct Shown {
    aspect: Aspect,
}

impl Status {
    fn note(&mut self, progress: &Progress) {
        if let Some(picture) = &progress.picture {
            self.picture = Some(picture.clone());
            self.pictures += 1;
        }
        self.trials = progress.trials.unwrap_or(self.trials);
        self.iteration = progress.iteration;
        self.iterations = progress.iterations;
        let is_new = |cost: &f64| self.costs.last().is_none_or(|(_, last)| last != cost);
        self.costs.extend(progress.objective.filter(is_new).map(|cost| (progress.iteration, cost)));
    }

    /// What draws the last picture. That takes a while, so the status need not stay locked for it.
    pub fn drawing(&self, aspect: Aspect) -> impl FnOnce() -> Result<Reply> + use<> {
        let (picture, facts) = (self.picture.clone(), json!({ "document": self.document, "frames": 1 }));
        move || Ok(Reply::picture(&picture.ok_or_else(|| Fault::input("the run has no picture yet"))?, aspect, facts))
    }
}

fn solve(job: &Job, output: &Path, options: &Options, runs: &Mutex<Status>, tell: fn(&Status)) -> crate::Result<()> {
    let watch = |progress: &Progress| {
        let status = &mut *locked(runs);
        status.note(progress);
        tell(status);
        if status.is_stopping { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let run = FolderRun::watched(job, options, output, Earlier::Refuse, watch)?;
    {
        let status = &mut *locked(runs);
        status.phase = Phase::Iterating;
        status.fitted = run.fitted().into();
    }
    run.finish(watch).map(drop)
}

impl Viewer {
    pub(super) fn run(&self, document: &Document, Order { job, output }: Order) -> Result<Reply> {
        let job = self.job(document, &job)?;
        let wanted = self.reach.inside(&output)?;
        let Some((folder, name)) = wanted.parent().zip(wanted.file_name()).filter(|_| wanted != self.reach.folder)
        else {
            return Err(Fault::input("name a folder for the result"));
        };
        let output = self.reach.inside(&self.reach.name_of(&free_name(folder, &name.to_string_lossy(), "")))?;
        let mut status = locked(&self.runs);
        if [Phase::Preparing, Phase::Iterating].contains(&status.phase) {
            return Err(Fault::input(format!("a run of {} is going on; stop it first", status.document)));
        }
        let name = self.reach.name_of(&output);
        *status =
            Status { document: document.name.clone(), phase: Phase::Preparing, output: name, ..Status::default() };
        (self.tell)(&status);
        drop(status);

        let mut options = self.options.clone();
        options.picture_every = Some(PICTURE_EVERY);
        let (runs, tell) = (self.runs.clone(), self.tell);
        threads::detach(move || {
            let work = || solve(&job, &output, &options, &runs, tell);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            let status = &mut *locked(&runs);
            (status.phase, status.error) = match outcome {
                Ok(Ok(())) => (Phase::Done, None),
                Ok(Err(error)) if error.kind() == ErrorKind::Cancelled => {
                    // The folder was new, and holds only what this run had drafted.
                    let _ = fs::remove_dir_all(output.join(".phasecube")).and_then(|()| fs::remove_dir(&output));
                    (Phase::Stopped, None)
                }
                Ok(Err(error)) => (Phase::Failed, Some(error.to_string())),
                Err(_) => (Phase::Failed, Some("phasecube has a fault; the terminal says where".into())),
            };
        });
        Ok(Reply::Json(json!({})))
    }

    pub(super) fn stop(&self, document: &Document) -> Result<Reply> {
        let status = &mut *locked(&self.runs);
        status.is_stopping |= status.document == document.name;
        Ok(Reply::Json(json!(status)))
    }

    pub(super) fn status(&self) -> Result<Reply> {
        Ok(Reply::Json(json!(*locked(&self.runs))))
    }

    pub(super) fn live(&self, Shown { aspect }: Shown) -> Result<Reply> {
        let draw = locked(&self.runs).drawing(aspect);
        draw()
    }
}
