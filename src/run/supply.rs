//! The first step of a stream: a thread that reads and corrects the next piece while this one is solved.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::base::{Result, Warnings};
use crate::engine::Backend;
use crate::models::common::Model;
use crate::platform::Instant;
use crate::platform::threads::{self, Scope};
use crate::solve::StagedProblem;

/// A recording, as far as it is known.
#[derive(Clone)]
pub struct Extent {
    pub model: Arc<dyn Model>,
    /// Of a live recording that has ended: its measurements.
    pub ended_with: Option<usize>,
    /// Whether more pieces may follow than the model has.
    pub may_grow: bool,
}

pub trait Supply: Send {
    /// Waits until this piece is whole, or the recording has ended. It gives up waiting once the run `is_over`.
    fn up_to(&mut self, piece: usize, is_over: &AtomicBool, warnings: &Warnings) -> Result<Extent>;
}

/// A recording that is whole.
impl Supply for Arc<dyn Model> {
    fn up_to(&mut self, _: usize, _: &AtomicBool, _: &Warnings) -> Result<Extent> {
        Ok(Extent { model: self.clone(), ended_with: None, may_grow: false })
    }
}

pub struct Supplied {
    pub extent: Extent,
    /// None after the last piece.
    pub problem: Option<StagedProblem>,
    /// Whether that is for the device that the run began on.
    pub is_for_the_device: bool,
    pub warnings: Vec<String>,
    pub seconds: f64,
}

/// What the solving thread tells the reading one.
#[derive(Default)]
pub struct Signals {
    pub is_over: AtomicBool,
    pub has_left_the_device: AtomicBool,
}

/// Reads a piece, and stages it for `backend`.
pub fn read(
    model: &(dyn Model + 'static),
    piece: usize,
    [backend, host]: [&Backend; 2],
    ahead: bool,
) -> Result<(StagedProblem, Vec<String>)> {
    host.install(|| {
        let warnings = Warnings::default();
        Ok((model.problem_of(piece, host, &warnings)?.staged(backend, ahead)?, warnings.list()))
    })
}

/// Hands over each piece from `first` on, and then the end. It is never more than one piece ahead.
pub fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    supply: &'scope mut dyn Supply,
    first: usize,
    [device, host]: [Backend; 2],
    signals: &'scope Signals,
) -> impl Iterator<Item = Result<Supplied>> {
    let mut next = move |piece: usize| {
        let warnings = Warnings::default();
        let extent = supply.up_to(piece, &signals.is_over, &warnings)?;
        let clock = Instant::now();
        let is_for_the_device = !signals.has_left_the_device.load(Ordering::Relaxed);
        let backend = if is_for_the_device { &device } else { &host };
        let is_wanted = piece < extent.model.piece_count() && !signals.is_over.load(Ordering::Relaxed);
        let read = is_wanted.then(|| read(&*extent.model, piece, [backend, &host], piece > first)).transpose()?;
        let (problem, own) = read.unzip();
        let warnings = [warnings.list(), own.unwrap_or_default()].concat();
        Ok(Supplied { extent, problem, is_for_the_device, warnings, seconds: clock.elapsed().as_secs_f64() })
    };
    let mut has_ended = false;
    let until_the_end = (first..).map_while(move |piece| {
        let supplied = (!has_ended).then(|| next(piece))?;
        has_ended = !matches!(supplied, Ok(Supplied { problem: Some(_), .. }));
        Some(supplied)
    });
    threads::ahead(scope, until_the_end)
}
