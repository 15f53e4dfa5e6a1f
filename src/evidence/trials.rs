//! The trials of one run: where they are solved, who watches them, and what they have shown.

use std::cell::Cell;
use std::ops::ControlFlow;

use super::Weights;
use super::thin::Sign;
use crate::base::{Error, ErrorKind, Result};
use crate::engine::Backend;

/// How a recording is best solved.
#[derive(Clone, Copy)]
pub struct Recipe {
    pub start: Weights,
    pub end: Weights,
    /// The change between frames that is clearly more than noise.
    pub time_limit: f64,
    pub is_preconditioned: bool,
    /// Whether it starts from the transport-of-intensity equation.
    pub is_transported: bool,
    /// The sign of the rough picture's unwrapped phase, if that shows a clear sample on one side of a flat background.
    pub lean: Option<Sign>,
}

/// What one step of a run leaves for the next, so that no trial is solved twice.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub solves: usize,
    pub recipe: Option<Recipe>,
    /// Whether a trial's picture has shown no sign of a mistake in the job.
    pub is_cleared: bool,
}

/// Is told the number of the solve that is under way.
type Watch<'a> = &'a dyn Fn(usize) -> ControlFlow<()>;

pub struct Trials<'a> {
    pub host: Backend,
    evidence: Cell<Evidence>,
    watch: Watch<'a>,
}

impl<'a> Trials<'a> {
    pub fn new(host: &Backend, evidence: Evidence, watch: Watch<'a>) -> Self {
        Self { host: host.clone(), evidence: evidence.into(), watch }
    }

    pub fn unwatched(host: &Backend) -> Self {
        Self::new(host, Evidence::default(), &|_| ControlFlow::Continue(()))
    }

    pub fn evidence(&self) -> Evidence {
        self.evidence.get()
    }

    pub fn note(&self, change: impl FnOnce(&mut Evidence)) {
        let mut evidence = self.evidence();
        change(&mut evidence);
        self.evidence.set(evidence);
    }

    /// Fails if the watcher wants the run to stop.
    pub fn tick(&self) -> Result<()> {
        match (self.watch)(self.evidence().solves) {
            ControlFlow::Break(()) => Err(Error::new(ErrorKind::Cancelled, "stopped before the first iteration")),
            ControlFlow::Continue(()) => Ok(()),
        }
    }
}
