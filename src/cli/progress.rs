//! Progress on standard error: a bar on a terminal, and a line now and then in a log.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::Progress;

const LOG_EVERY: Duration = Duration::from_secs(10);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// A first Ctrl-C is only noted, and a second ends the process at once.
pub fn listen_for_ctrl_c() {
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(1);
        }
    });
}

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// What a progress callback answers.
pub fn go_on() -> ControlFlow<()> {
    if is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

pub struct Bar {
    bar: ProgressBar,
    logged: Instant,
}

impl Bar {
    /// Runs `work` with a bar. Ctrl-C asks it to stop.
    pub fn watch<T>(work: impl FnOnce(&mut dyn FnMut(&Progress) -> ControlFlow<()>) -> T) -> T {
        listen_for_ctrl_c();
        let mut bar = Self::new();
        work(&mut |progress| {
            bar.show(progress);
            go_on()
        })
    }

    /// For a recording with no known end, which Ctrl-C does not cut short.
    pub fn live() -> impl FnMut(&Progress) -> ControlFlow<()> {
        let mut bar = Self::new();
        move |progress| {
            bar.say(format!("{} frames are finished", progress.frames));
            ControlFlow::Continue(())
        }
    }

    /// For work with no known end.
    fn say(&mut self, line: String) {
        if self.bar.is_hidden() && self.logged.elapsed() > LOG_EVERY {
            eprintln!("{line}");
            self.logged = Instant::now();
        }
        self.bar.set_message(line);
    }

    pub fn new() -> Self {
        Self { bar: ProgressBar::new_spinner(), logged: Instant::now() }
    }

    pub fn show(&mut self, progress: &Progress) {
        if let Some(trials) = progress.trials {
            return self.say(format!("checking the setup and choosing the weights: trial {trials}"));
        }
        let cost = progress.objective.map_or(String::new(), |objective| format!("cost {objective:.4e}"));
        if self.bar.length().is_none() {
            let style = ProgressStyle::with_template("{wide_bar} {pos}/{len}  {msg}  at most {eta} left");
            self.bar.set_style(style.expect("the template is valid"));
            self.bar.set_position(progress.iteration as u64);
            self.bar.reset_eta();
        }
        self.bar.set_length(progress.iterations as u64);
        self.bar.set_position(progress.iteration as u64);
        if self.bar.is_hidden() && self.logged.elapsed() > LOG_EVERY {
            eprintln!(
                "iteration {} of {}, {cost}, at most {} left",
                progress.iteration,
                progress.iterations,
                HumanDuration(self.bar.eta())
            );
            self.logged = Instant::now();
        }
        self.bar.set_message(cost);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
