//! Runs that a test interrupts.

use std::process::{Child, Command, ExitStatus};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::Lab;

pub const CHECKPOINT: &str = "out/.phasecube/checkpoint";
pub const RESUMED: &str = "Going on from the checkpoint";

pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed().as_secs() < 300, "still waiting for {what}");
        sleep(Duration::from_micros(200));
    }
}

/// A command in the background, whose standard error goes to `log`. It does not outlive a test that fails.
pub struct Running(Child);

impl Running {
    pub fn start(lab: &Lab, mut command: Command) -> Self {
        Self(command.stderr(std::fs::File::create(lab.path("log")).unwrap()).spawn().unwrap())
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    #[cfg(unix)]
    pub fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success());
    }

    pub fn end(mut self) -> ExitStatus {
        wait_until("the run to end", || self.has_ended());
        self.0.wait().unwrap()
    }

    /// Returns whether it was still running.
    pub fn kill(mut self) -> bool {
        self.0.kill().unwrap();
        !self.end().success()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Starts a run, and returns once it has saved a checkpoint other than the present one, or has ended.
pub fn under_way(lab: &Lab, line: &str) -> Running {
    let stamp = || std::fs::metadata(lab.path(CHECKPOINT)).and_then(|file| file.modified()).ok();
    let before = stamp();
    let mut run = Running::start(lab, lab.command(line));
    wait_until(&format!("a checkpoint from {line}"), || (stamp().is_some() && stamp() != before) || run.has_ended());
    run
}

/// Runs to the end from a checkpoint. A run that started afresh would give the same result, and prove nothing.
pub fn resume(lab: &Lab, line: &str) {
    let output = lab.run(&format!("{line} --resume"));
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && log.contains(RESUMED), "{line}: {log}");
}
