//! Solves a job's pieces as a stream. It reports progress, saves checkpoints, and moves to the CPU if a GPU fails.
//!
//! ```text
//! read and correct n + 1  │  solve and join n  │  judge and write n − 1
//! ```
//!
//! The middle step runs on the caller's thread. A checkpoint waits for the last step, and ignores the first.

use std::sync::atomic::Ordering;

use super::checkpoint::Checkpoint;
use super::delivery::{Delivery, Parcel};
use super::device::without_advice;
use super::ledger::Ledger;
use super::sink::Sink;
use super::supply::{self, Extent, Signals, Supplied, Supply};
use super::{Monitor, Progress, Ready};
use crate::base::{Array, Error, ErrorKind, Result};
use crate::engine::{Backend, Executor};
use crate::output::{Record, Timing};
use crate::platform::{Instant, threads};
use crate::solve::{Before, Carry, History, Solution, Solver, StagedProblem, State, Watcher};

/// The first piece's measurement and its model, among what is carried.
const FIT: &str = "fit";

/// What the solver reports to.
struct Books<'a, 'b> {
    ready: &'a Ready,
    ledger: Ledger,
    carry: Carry,
    /// The pieces that are known of.
    pieces: usize,
    delivery: Delivery<'a>,
    checkpoint: Option<&'a mut Checkpoint>,
    /// The piece that the checkpoint was saved in.
    saved_in: Option<usize>,
    monitor: Monitor<'b>,
    /// For the next report, and when the last one was taken.
    picture: Option<Array>,
    pictured: Option<Instant>,
}

impl Watcher for Books<'_, '_> {
    fn restore(&mut self, executor: &mut dyn Executor, state: &State) -> Result<()> {
        self.checkpoint.as_ref().expect("only a checkpoint holds a stage that has begun").restore(executor, state)
    }

    /// Only the first piece's is kept.
    fn wants_the_course(&self) -> bool {
        self.ledger.piece == 0
    }

    fn wants_the_objective(&self) -> bool {
        self.wants_the_course()
    }

    fn wants_a_picture(&self) -> bool {
        self.ready.picture_every.is_some_and(|every| self.pictured.is_none_or(|last| last.elapsed() >= every))
    }

    fn show(&mut self, picture: Array) {
        self.picture = Some(picture);
        self.pictured = Some(Instant::now());
    }

    fn tick(
        &mut self,
        executor: &mut dyn Executor,
        state: &State,
        history: &History,
        done: usize,
        planned: usize,
    ) -> Result<()> {
        let iteration = self.ledger.piece * planned + done;
        let iterations = self.pieces * planned;
        let objective = self.ledger.solved.as_ref().unwrap_or(history).objective.last().map(|&(_, value)| value);
        let progress = Progress {
            trials: None,
            iteration,
            iterations,
            frames: self.delivery.emitted()?,
            objective,
            picture: self.picture.take(),
        };
        let cancelled = (self.monitor)(&progress).is_break();
        if self.checkpoint.as_ref().is_some_and(|checkpoint| cancelled || checkpoint.is_due()) {
            // Nothing that a wrong kernel made is kept.
            executor.confirm()?;
            self.ledger.history = history.clone();
            self.save(Some((executor, state)))?;
        }
        if cancelled {
            let advice = if self.checkpoint.is_some() { "; add --resume to go on from there" } else { "" };
            return Err(Error::new(
                ErrorKind::Cancelled,
                format!("stopped after {iteration} of {iterations} iterations{advice}"),
            ));
        }
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        self.ready.resolved.warnings.add(warning);
    }
}

impl Books<'_, '_> {
    fn save(&mut self, device: Option<(&mut dyn Executor, &State)>) -> Result<()> {
        let Some(checkpoint) = &mut self.checkpoint else { return Ok(()) };
        self.ledger.delivered = self.delivery.synced()?.delivered.clone();
        self.ledger.warnings = self.ready.resolved.warnings.list();
        checkpoint.save(&self.ledger, &self.carry, device, matches!(self.ready.backend, Backend::Reference))?;
        self.saved_in = Some(self.ledger.piece);
        Ok(())
    }

    /// Goes back to the checkpoint if that is of this piece, and otherwise to the piece's start. Says which.
    fn rewind(&mut self) -> Result<&'static str> {
        let saved = self.checkpoint.as_ref().filter(|_| self.saved_in == Some(self.ledger.piece));
        self.ledger.history = saved.map(|saved| saved.load()).transpose()?.unwrap_or_default().0.history;
        Ok(match self.ledger.piece {
            _ if saved.is_some() => "the last checkpoint",
            0 => "the start",
            _ => "the last finished piece",
        })
    }
}

struct Session<'a, 'b> {
    books: Books<'a, 'b>,
    solver: Solver,
    signals: &'a Signals,
    timing: Timing,
}

impl Session<'_, '_> {
    fn attempt(&mut self, problem: StagedProblem, extent: &Extent) -> Result<Solution> {
        let Self { books, solver, .. } = self;
        let carry = books.carry.clone();
        let before = if solver.is_loaded() { Before::Resident(&carry) } else { Before::Carried(&carry) };
        let is_last = books.ledger.piece + 1 == books.pieces && !extent.may_grow;
        let ends_a_batch = extent.model.pieces().is_some_and(|pieces| pieces.ends_a_batch(books.ledger.piece));
        solver.solve(problem, before, books.ledger.history.clone(), books, is_last || ends_a_batch)
    }

    /// Solves the present piece, on the CPU if the GPU has failed or does so now.
    fn solve(&mut self, problem: StagedProblem, is_for_the_device: bool, extent: &Extent) -> Result<Solution> {
        let ready = self.books.ready;
        let has_left = &self.signals.has_left_the_device;
        if !has_left.load(Ordering::Relaxed) {
            match self.attempt(problem, extent) {
                Err(error) if error.kind() == ErrorKind::Device && ready.falls_back => {
                    let from = self.books.rewind()?;
                    ready
                        .resolved
                        .warnings
                        .add(format!("{}. The run went on from {from} on the CPU", without_advice(&error)));
                    has_left.store(true, Ordering::Relaxed);
                    self.solver = Solver::new(ready.host());
                }
                outcome => return outcome,
            }
        } else if !is_for_the_device {
            return self.attempt(problem, extent);
        }
        let host = &ready.host();
        let (problem, _) = supply::read(&*extent.model, self.books.ledger.piece, [host, host], false)?;
        self.attempt(problem, extent)
    }

    /// Returns the whole recording.
    fn run(&mut self, pieces: impl IntoIterator<Item = Result<Supplied>>) -> Result<Extent> {
        for supplied in pieces {
            let Supplied { extent, problem, is_for_the_device, warnings, seconds } = supplied?;
            self.timing.reading += seconds;
            warnings.into_iter().for_each(|warning| self.books.warn(warning));
            self.books.pieces = extent.model.piece_count();
            self.books.ledger.ended_with = extent.ended_with;
            let model = extent.model.clone();
            let weighs = self.books.ready.resolved.extras.weighs();
            let Some(problem) = problem else {
                let joined = model.rest(&mut self.books.carry);
                self.books.delivery.send(Parcel { model, solved: None, joined, weighs })?;
                // If the rest of the result cannot be written, the solve is not lost.
                return self.books.save(None).map(|()| extent);
            };

            let clock = Instant::now();
            let solution = self.solve(problem, is_for_the_device, &extent)?;
            let Books { ledger, carry, delivery, .. } = &mut self.books;
            let joined = model.join(ledger.piece, solution.object.clone(), carry)?;
            self.timing.solving += clock.elapsed().as_secs_f64();
            carry.entry(FIT.into()).or_insert_with(|| solution.fit.clone());
            match &mut ledger.solved {
                Some(first) => first.seconds += solution.history.seconds,
                None => ledger.solved = Some(solution.history.clone()),
            }
            self.solver.spare =
                delivery.send(Parcel { model, solved: Some((ledger.piece, solution)), joined, weighs })?;
            ledger.piece += 1;
            ledger.history = History::default();
        }
        panic!("the reading thread has panicked")
    }
}

/// However the solving thread leaves, the reading one must not wait on.
impl Drop for Session<'_, '_> {
    fn drop(&mut self) {
        self.signals.is_over.store(true, Ordering::Relaxed);
    }
}

impl Ready {
    /// That of the checkpoint if there is one, once the frames that it has handed out are found to be whole.
    fn state_to_start_from(&self, checkpoint: Option<&Checkpoint>, sink: &dyn Sink) -> Result<(Ledger, Carry)> {
        let fresh = || {
            Ok((
                Ledger { findings: self.findings.clone(), assumed: self.assumed.clone(), ..Ledger::default() },
                Carry::new(),
            ))
        };
        let (mut ledger, carry) = checkpoint.map_or_else(fresh, Checkpoint::load)?;
        let delivered = &mut ledger.delivered;
        delivered.emitted_hash = Some(sink.check(delivered.emitted, delivered.emitted_hash)?);
        Ok((ledger, carry))
    }

    pub(super) fn execute(
        &self,
        supply: &mut dyn Supply,
        sink: &mut dyn Sink,
        mut checkpoint: Option<&mut Checkpoint>,
        monitor: Monitor,
    ) -> Result<Record> {
        let saved = checkpoint.as_deref().filter(|checkpoint| checkpoint.exists());
        let (ledger, carry) = self.state_to_start_from(saved, sink)?;
        let saved_in = saved.map(|_| ledger.piece);
        let signals = Signals::default();
        let outcome = threads::scope(|scope| -> Result<_> {
            let pieces = supply::spawn(scope, supply, ledger.piece, [self.backend.clone(), self.host()], &signals);
            let books = Books {
                ready: self,
                delivery: Delivery::spawn(scope, sink, ledger.delivered.clone(), self.cpu.clone()),
                ledger,
                carry,
                pieces: 0,
                checkpoint: checkpoint.as_deref_mut(),
                saved_in,
                monitor,
                picture: None,
                pictured: None,
            };
            let solver = Solver::new(self.backend.clone());
            let mut session = Session { books, solver, signals: &signals, timing: self.timing };
            let Extent { model, ended_with, .. } = session.run(pieces)?;

            let receipt = std::mem::take(session.books.delivery.settled()?);
            let timing = Timing { judging: receipt.judging, writing: receipt.writing, ..session.timing };
            let ledger = Ledger { delivered: receipt.delivered, ended_with, ..session.books.ledger.clone() };
            let fit = session.books.carry.remove(FIT).expect("the first piece leaves its fit");
            Ok((model, ledger, fit, session.solver.backend.name(), timing))
        });
        let (model, ledger, fit, device, timing) =
            outcome.map_err(|error| checkpoint.map_or(error.clone(), |checkpoint| checkpoint.with_advice(error)))?;
        self.record(model, ledger, fit, device, timing)
    }
}
