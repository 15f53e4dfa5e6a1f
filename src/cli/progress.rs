//! Progress on standard error: a bar on a terminal, and a line now and then in a log.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::Progress;

const LOG_EVERY: Duration = Duration::from_secs(10);

pub struct Bar {
    bar: ProgressBar,
    logged: Instant,
}

impl Bar {
    /// Runs `work` with a bar. A first Ctrl-C asks it to stop, and a second ends the process at once.
    pub fn watch<T>(work: impl FnOnce(&mut dyn FnMut(&Progress) -> ControlFlow<()>) -> T) -> T {
        static INTERRUPTED: AtomicBool = AtomicBool::new(false);
        let _ = ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(1);
            }
        });
        let mut bar = Self::new();
        work(&mut |progress| {
            bar.show(progress);
            if INTERRUPTED.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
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
