//! One run at a time, in a thread of its own.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::jobs::{table_of, without};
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

#[derive(Default, Serialize)]
struct Status {
    phase: Phase,
    is_stopping: bool,
    output: String,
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

#[derive(Default)]
pub struct Runs {
    status: Status,
    /// The folders that this viewer has run into. Only those are replaced.
    own: HashSet<PathBuf>,
}

#[derive(Deserialize)]
pub struct Order {
    job: String,
    output: String,
}

#[derive(Deserialize)]
pub struct Shown {
    aspect: Aspect,
}

impl Status {
    fn show(&mut self, progress: &Progress) {
        if let Some(picture) = &progress.picture {
            self.picture = Some(picture.clone());
            self.pictures += 1;
        }
    }

    fn note(&mut self, progress: &Progress) {
        self.show(progress);
        self.iteration = progress.iteration;
        self.iterations = progress.iterations;
        let is_new = |cost: &f64| self.costs.last().is_none_or(|(_, last)| last != cost);
        self.costs.extend(progress.objective.filter(is_new).map(|cost| (progress.iteration, cost)));
    }
}

/// Fitting the bench takes seconds, so one plain iteration gives a picture first.
fn draft(job: &Job, folder: &Path, options: &Options, runs: &Mutex<Runs>) -> crate::Result<()> {
    if !["holography", "inline"].map(Some).contains(&table_of(job).get("model").and_then(|model| model.as_str())) {
        return Ok(());
    }
    let mut plain = Job::from_toml_in(&without(job, &["solver", "prior", "sample.motion", "output"]), folder)?;
    plain.set("solver", "{ algorithm = 'fista', iterations = 2 }")?;
    if table_of(job)["model"].as_str() == Some("holography") {
        plain.set("prior.tv", "0")?;
    }
    let first = |progress: &Progress| {
        locked(runs).status.show(progress);
        if progress.picture.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    crate::run_with_progress(&plain, options, first).map(drop)
}

fn solve(job: &Job, output: &Path, earlier: Earlier, options: &Options, runs: &Mutex<Runs>) -> crate::Result<()> {
    let run = FolderRun::new(job, options, output, earlier)?;
    {
        let Runs { status, own } = &mut *locked(runs);
        own.insert(output.into());
        status.phase = Phase::Iterating;
        status.fitted = run.fitted().into();
    }
    let watch = |progress: &Progress| {
        let status = &mut locked(runs).status;
        status.note(progress);
        if status.is_stopping { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    run.finish(watch).map(drop)
}

impl Viewer {
    pub(super) fn run(&self, Order { job, output: name }: Order) -> Result<Reply> {
        let job = self.reach.job(&job)?;
        let output = self.reach.inside(&name)?;
        self.reach.inside(&format!("{name}/.phasecube"))?;
        let mut runs = locked(&self.runs);
        if [Phase::Preparing, Phase::Iterating].contains(&runs.status.phase) {
            return Err(Fault::input("a run is going on; stop it first"));
        }
        let earlier = if runs.own.contains(&output) { Earlier::Replace } else { Earlier::Refuse };
        if earlier == Earlier::Refuse && output.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(Fault::input(format!("the folder {name} is not empty; choose another for the result")));
        }
        runs.status = Status { phase: Phase::Preparing, output: name, ..Status::default() };

        let mut options = self.options.clone();
        options.picture_every = Some(PICTURE_EVERY);
        let folder = self.reach.folder.clone();
        let runs = self.runs.clone();
        std::thread::spawn(move || {
            let work = || {
                // Whatever is wrong with the job, the run itself says.
                let _ = draft(&job, &folder, &options, &runs);
                solve(&job, &output, earlier, &options, &runs)
            };
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            let status = &mut locked(&runs).status;
            (status.phase, status.error) = match outcome {
                Ok(Ok(())) => (Phase::Done, None),
                Ok(Err(error)) if error.kind() == ErrorKind::Cancelled => (Phase::Stopped, None),
                Ok(Err(error)) => (Phase::Failed, Some(error.to_string())),
                Err(_) => (Phase::Failed, Some("phasecube has a fault; the terminal says where".into())),
            };
        });
        Ok(Reply::Json(json!({})))
    }

    pub(super) fn stop(&self) -> Result<Reply> {
        locked(&self.runs).status.is_stopping = true;
        self.status()
    }

    pub(super) fn status(&self) -> Result<Reply> {
        Ok(Reply::Json(json!(locked(&self.runs).status)))
    }

    pub(super) fn live(&self, Shown { aspect }: Shown) -> Result<Reply> {
        let picture = locked(&self.runs).status.picture.clone();
        Ok(Reply::picture(
            &picture.ok_or_else(|| Fault::input("the run has no picture yet"))?,
            aspect,
            json!({ "frames": 1 }),
        ))
    }
}
