//! `phasecube run --each`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::progress::{Bar, go_on, listen_for_ctrl_c};
use super::{Failure, Result, warn};
use crate::{Earlier, Job, Options, Plate, SavedResult, Start, Verdict, Well, WellEvent, WellStatus};

/// What the terminal shows while the wells are solved.
#[derive(Default)]
struct Log {
    bar: Option<Bar>,
    begun: usize,
    wells: usize,
    /// What has been said of one well is not said again of the next.
    said: HashSet<String>,
    /// The exit status of each failure.
    failures: Vec<u8>,
}

impl Log {
    fn show(&mut self, Well { name, .. }: &Well, event: WellEvent) {
        if let WellEvent::Solving(progress) = event {
            return self.bar.get_or_insert_with(Bar::new).show(progress);
        }
        self.bar = None;
        match event {
            WellEvent::Begun => {
                self.begun += 1;
                eprintln!("{name} ({} of {})", self.begun, self.wells);
            }
            WellEvent::Ready(run) if run.start() == Start::Finished => eprintln!("  It is finished already"),
            WellEvent::Ready(run) => {
                run.warnings().iter().for_each(|warning| self.say_once(format!("warning: {warning}")));
                self.say_once(format!("Running on {}", run.device()));
                match run.start() {
                    Start::Checkpoint => eprintln!("  Going on from the checkpoint"),
                    Start::Grown => eprintln!("  Adding the new frames"),
                    _ => {}
                }
            }
            WellEvent::Ended(Ok(result)) => self.show_result(result),
            WellEvent::Ended(Err(error)) => {
                eprintln!("  failed: {error}");
                self.failures.push(Failure::from(error.clone()).status);
            }
            _ => {}
        }
    }

    fn show_result(&mut self, result: &SavedResult) {
        let summary = result.summary();
        let causes = summary.fit.as_ref().map_or(&[][..], |fit| &fit.causes);
        for warning in summary.warnings.iter().filter(|warning| !causes.contains(warning)) {
            self.say_once(format!("warning: {warning}"));
        }
        if let Some(fit) = &summary.fit {
            fit.assumed.iter().for_each(|assumption| self.say_once(format!("assumed: {assumption}")));
            eprintln!("  verdict: {fit}");
        }
    }

    fn say_once(&mut self, line: String) {
        if self.said.insert(line.clone()) {
            eprintln!("  {line}");
        }
    }
}

fn names(wells: &[Well], is_wanted: impl Fn(&Well) -> bool) -> Vec<&str> {
    wells.iter().filter(|well| is_wanted(well)).map(|well| well.name.as_str()).collect()
}

pub fn run(job: &Job, patterns: &[PathBuf], output: &Path, earlier: Earlier, options: &Options) -> Result<()> {
    let plate = Plate::new(job, patterns, options, output, earlier)?;
    plate.warnings().iter().for_each(|warning| warn(warning));
    let mut log = Log::default();
    log.wells = names(plate.wells(), |well| well.status == WellStatus::Waiting).len();
    listen_for_ctrl_c();
    let outcome = plate.run(|well, event| {
        log.show(well, event);
        go_on()
    });
    log.bar = None;
    let wells = outcome?;

    let solved = names(&wells, |well| well.status == WellStatus::Solved).len();
    eprintln!("{solved} of {} recordings are solved. Open {}", log.wells, output.join("plate.html").display());
    for verdict in [Verdict::Doubtful, Verdict::Poor] {
        let judged = names(&wells, |well| well.fit.as_ref().is_some_and(|fit| fit.verdict == verdict));
        if !judged.is_empty() {
            eprintln!("{verdict}: {}", judged.join(", "));
        }
    }
    for well in &wells {
        if let WellStatus::Failed(why) = &well.status {
            eprintln!("failed: {}: {why}", well.name);
        }
    }
    match &names(&wells, |well| matches!(well.status, WellStatus::Failed(_)))[..] {
        [] => Ok(()),
        failed => Err(Failure {
            message: format!(
                "{} failed; --resume solves only what is missing, and --resume --force also what has changed",
                failed.join(", ")
            ),
            // 2 only if the input is at fault in every case.
            status: log.failures.into_iter().min().unwrap_or(2),
        }),
    }
}
