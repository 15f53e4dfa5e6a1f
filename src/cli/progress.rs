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
            if is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    }

    /// For a recording with no known end, which Ctrl-C does not cut short.
    pub fn live() -> impl FnMut(&Progress) -> ControlFlow<()> {
        let mut bar = Self { bar: ProgressBar::new_spinner(), logged: Instant::now() };
        move |progress| {
            let line = format!("{} frames are finished", progress.frames);
            if bar.bar.is_hidden() && bar.logged.elapsed() > LOG_EVERY {
                eprintln!("{line}");
                bar.logged = Instant::now();
            }
            bar.bar.set_message(line);
            ControlFlow::Continue(())
        }
    }

    fn new() -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len}  {msg}  at most {eta} left")
            .expect("the template is valid");
        Self { bar: ProgressBar::no_length().with_style(style), logged: Instant::now() }
    }

    fn show(&mut self, progress: &Progress) {
        let cost = progress.objective.map_or(String::new(), |objective| format!("cost {objective:.4e}"));
        if self.bar.length().is_none() {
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
