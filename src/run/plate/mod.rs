//! One job on many recordings, each into a folder of its own.

mod matches;
mod names;
mod solver;

use std::ops::ControlFlow;
use std::path::Path;

use self::matches::Matches;
pub use self::solver::{WellEvent, WellSolver};
use super::{Earlier, Options, SavedResult};
use crate::base::{Error, ErrorKind, Result, refuse};
use crate::job::Job;
use crate::output::holds_a_run;
use crate::output::plate::{PlateFolder, Thumbnail, Well, WellStatus};
use crate::platform::PathExt;

/// What `phasecube run --each` does: one job on each file or folder that matches, with one page and one table for all.
///
/// ```no_run
/// use std::ops::ControlFlow;
/// use phasecube::{Earlier, Job, Options, Plate};
///
/// let job = Job::from_file("job.toml")?;
/// let plate = Plate::new(&job, &["plate/*"], &Options::default(), "out", Earlier::Resume)?;
/// for well in plate.run(|_, _| ControlFlow::Continue(()))? {
///     println!("{}: {}", well.name, well.status);
/// }
/// # Ok::<(), phasecube::Error>(())
/// ```
///
/// To spread the wells over several processes, give each process a [`WellSolver`], and end with
/// [`set_status`](Self::set_status) and [`finish`](Self::finish).
pub struct Plate {
    solver: WellSolver,
    folder: PlateFolder,
    wells: Vec<Well>,
    warnings: Vec<String>,
}

impl Plate {
    /// Checks the job's keys, finds and names the recordings, and locks the folder against other runs.
    ///
    /// Each of `patterns` is a file, a folder, or a pattern for several of those. Relative ones start from the working
    /// directory.
    pub fn new(
        job: &Job,
        patterns: &[impl AsRef<Path>],
        options: &Options,
        folder: impl AsRef<Path>,
        earlier: Earlier,
    ) -> Result<Self> {
        let shown = folder.as_ref().display();
        let solver = WellSolver::new(job, options, earlier)?;
        let inputs = solver.other_inputs()?;
        let patterns: Vec<&Path> = patterns.iter().map(AsRef::as_ref).collect();
        let Matches { recordings, mut warnings } = Matches::find(&patterns, folder.as_ref(), &inputs)?;
        let (mut folder, known) = PlateFolder::claim(folder.as_ref())?;
        let replaces = matches!(earlier, Earlier::Replace | Earlier::ResumeOrReplace);
        let wells = names::assign(recordings, known, folder.path(), replaces)?;
        if earlier == Earlier::Refuse && wells.iter().any(|well| holds_a_run(&well.folder)) {
            refuse!("{shown} holds an earlier run; add --resume to go on with it, or --force to replace its results");
        }
        let kept: Vec<_> = wells.iter().filter(|well| well.status == WellStatus::Kept).map(|well| &well.name).collect();
        if !kept.is_empty() {
            warnings.push(format!(
                "{kept:?} no longer match, and their results stay in the tables; move their folders out of {shown} to \
                 drop them"
            ));
        }
        folder.register(&wells)?;
        Ok(Self { solver, folder, wells, warnings })
    }

    /// In the order of their names. Those that are to be solved are [`WellStatus::Waiting`].
    pub fn wells(&self) -> &[Well] {
        &self.wells
    }

    /// What matched and was left out, and what no longer matches.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Solves each waiting well, and then does what [`finish`](Self::finish) does. A well that fails stops no other.
    ///
    /// If `progress` returns [`ControlFlow::Break`], the well's checkpoint is saved, the plate's files are written, and
    /// the run ends with [`ErrorKind::Cancelled`].
    pub fn run(mut self, mut progress: impl FnMut(&Well, WellEvent) -> ControlFlow<()>) -> Result<Vec<Well>> {
        for well in self.wells.iter_mut().filter(|well| well.status == WellStatus::Waiting) {
            let outcome = self.solver.solve(&well.source, &well.folder, |event| progress(well, event));
            well.status = match &outcome {
                Ok(_) => WellStatus::Solved,
                Err(error) if error.kind() == ErrorKind::Cancelled => break,
                Err(error) => WellStatus::Failed(error.to_string()),
            };
            if progress(well, WellEvent::Ended(&outcome)).is_break() {
                break;
            }
        }
        let wells = self.finish()?;
        match wells.iter().find(|well| well.status == WellStatus::Waiting) {
            Some(Well { name, .. }) => {
                Err(Error::new(ErrorKind::Cancelled, format!("stopped at {name}; add --resume to go on from there")))
            }
            None => Ok(wells),
        }
    }

    /// Says what has become of a well that was solved elsewhere. `index` is its place in [`wells`](Self::wells).
    pub fn set_status(&mut self, index: usize, status: WellStatus) {
        self.wells[index].status = status;
    }

    /// Writes the page and the tables from the results that the wells' folders hold now.
    pub fn finish(mut self) -> Result<Vec<Well>> {
        let side = Thumbnail::side_among(self.wells.len());
        let mut pictures = Vec::new();
        for well in &mut self.wells {
            let picture = well.folder.join("run.json").is_present().then(|| look_at(well, side)).transpose();
            pictures.push(picture.unwrap_or_else(|error| {
                if !matches!(well.status, WellStatus::Failed(_)) {
                    well.status = WellStatus::Failed(format!("{error}; --force makes the result anew"));
                }
                None
            }));
        }
        self.folder.publish(&self.wells, &pictures)?;
        Ok(self.wells)
    }
}

/// Fills in what a well's result says, and draws it.
fn look_at(well: &mut Well, side: usize) -> Result<Thumbnail> {
    let result = SavedResult::open(&well.folder)?;
    let summary = result.summary();
    well.frames = Some(if summary.slice.is_some() { 1 } else { summary.shape[0] });
    well.fit = summary.fit.clone();
    well.growth = result.cells()?.map(|cells| cells.growth());
    Thumbnail::new(&result.stack()?, &summary.meaning(), side)
}
