//! Has the system write files to the disk while they grow, so that little is left to wait for at the end.

use std::fs::OpenOptions;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

pub struct Flusher(Option<(SyncSender<()>, JoinHandle<()>)>);

impl Flusher {
    pub fn new(paths: Vec<PathBuf>) -> Self {
        let (nudges, nudged) = sync_channel(1);
        // Each file is opened afresh, so that the one who writes it is told of a failure too.
        let flush = move |()| {
            for path in &paths {
                let _ = OpenOptions::new().write(true).open(path).and_then(|file| file.sync_data());
            }
        };
        Self(Some((nudges, std::thread::spawn(move || nudged.into_iter().for_each(flush)))))
    }

    /// Says that more has been written. It never waits.
    pub fn nudge(&self) {
        if let Some((nudges, _)) = &self.0 {
            let _ = nudges.try_send(());
        }
    }
}

/// Windows moves no file that is open.
impl Drop for Flusher {
    fn drop(&mut self) {
        if let Some((nudges, thread)) = self.0.take() {
            drop(nudges);
            let _ = thread.join();
        }
    }
}
