//! One run at a time, in a thread of its own.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::document::{Document, free_name};
use super::reply::{Aspect, Fault, Reply, Result};
use super::{Viewer, locked};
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
    pictures: usize,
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
}

fn solve(job: &Job, output: &Path, options: &Options, runs: &Mutex<Status>) -> crate::Result<()> {
    let watch = |progress: &Progress| {
        let status = &mut *locked(runs);
        status.note(progress);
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

        let mut options = self.options.clone();
        options.picture_every = Some(PICTURE_EVERY);
        let runs = self.runs.clone();
        std::thread::spawn(move || {
            let work = || solve(&job, &output, &options, &runs);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            let status = &mut *locked(&runs);
            (status.phase, status.error) = match outcome {
                Ok(Ok(())) => (Phase::Done, None),
                Ok(Err(error)) if error.kind() == ErrorKind::Cancelled => {
                    // The folder was new, and holds only what this run had drafted.
                    let _ =
                        std::fs::remove_dir_all(output.join(".phasecube")).and_then(|()| std::fs::remove_dir(&output));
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
        let status = locked(&self.runs);
        let (picture, facts) = (status.picture.clone(), json!({ "document": status.document, "frames": 1 }));
        drop(status);
        Ok(Reply::picture(&picture.ok_or_else(|| Fault::input("the run has no picture yet"))?, aspect, facts))
    }
}
