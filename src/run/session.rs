//! Solves a job's pieces in turn: it reports progress, saves checkpoints, and moves to the CPU if a GPU fails.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::checkpoint::Checkpoint;
use super::device::without_advice;
use super::sink::{Sink, chained_hash};
use super::{Monitor, Progress, Ready};
use crate::base::{Array, Error, ErrorKind, Result};
use crate::engine::{Backend, Executor};
use crate::models::common::{Carry, Meaning};
use crate::models::common::{Fit, Verdict};
use crate::output::{Record, Summary};
use crate::solve::{History, Solution, State, Watcher, solve};

/// The first piece's measurement and its model, among what is carried.
const FIT: &str = "fit";

/// All of a run's progress that is not an array.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    piece: usize,
    history: History,
    /// That of the first piece, once it is solved, with the time of all that are.
    solved: Option<History>,
    /// The frames handed out, and how far each was refocused.
    emitted: usize,
    refocused: Vec<f64>,
    /// Of those frames. The first release kept none.
    #[serde(default)]
    emitted_hash: Option<u64>,
    warnings: Vec<String>,
    #[serde(default)]
    findings: Vec<String>,
    /// The worst of the solved pieces. The first release kept none.
    #[serde(default)]
    fit: Option<Fit>,
}

struct Session<'a, 'b> {
    ready: &'a Ready,
    ledger: Ledger,
    carry: Carry,
    sink: &'a mut dyn Sink,
    checkpoint: Option<&'a mut Checkpoint>,
    monitor: Monitor<'b>,
    /// For the next report, and when the last one was taken.
    picture: Option<Array>,
    pictured: Option<Instant>,
}

impl Watcher for Session<'_, '_> {
    fn restore(&mut self, executor: &mut dyn Executor, state: &State) -> Result<()> {
        self.checkpoint.as_ref().expect("only a checkpoint holds a stage that has begun").restore(executor, state)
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
        let iterations = self.ready.resolved.pieces() * planned;
        let objective = history.objective.last().map(|&(_, value)| value);
        let progress = Progress { iteration, iterations, objective, picture: self.picture.take() };
        let cancelled = (self.monitor)(&progress).is_break();
        if self.checkpoint.as_ref().is_some_and(|checkpoint| cancelled || checkpoint.is_due()) {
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

impl Session<'_, '_> {
    fn saved(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_deref().filter(|checkpoint| checkpoint.exists())
    }

    fn save(&mut self, device: Option<(&mut dyn Executor, &State)>) -> Result<()> {
        let Some(checkpoint) = &mut self.checkpoint else { return Ok(()) };
        self.sink.sync()?;
        self.ledger.warnings = self.ready.resolved.warnings.list();
        checkpoint.save(&self.ledger, &self.carry, device, matches!(self.ready.backend, Backend::Reference))
    }

    /// Goes back to the checkpoint if there is one, and otherwise to the start.
    fn rewind(&mut self) -> Result<()> {
        (self.ledger, self.carry) = self.saved().map(Checkpoint::load).transpose()?.unwrap_or_default();
        self.ledger.emitted_hash = Some(self.sink.check(self.ledger.emitted, self.ledger.emitted_hash)?);
        if self.saved().is_none() {
            self.ledger.findings = self.ready.findings.clone();
        }
        for warning in &self.ledger.warnings {
            self.ready.resolved.warnings.add(warning);
        }
        Ok(())
    }

    fn solve_next_piece(&mut self, backend: &Backend) -> Result<()> {
        let resolved = &self.ready.resolved;
        let host = self.ready.host();
        let problem = resolved.problem(self.ledger.piece, &self.carry, &host, &resolved.warnings)?;
        let solution = solve(problem, backend, self.ledger.history.clone(), self)?;
        let Self { ledger, carry, sink, .. } = self;
        let (model, piece) = (&*resolved.model, ledger.piece);
        let mut emit = |frames: Array, refocused| {
            let before = ledger.emitted;
            ledger.emitted += frames.frames();
            ledger.emitted_hash = ledger.emitted_hash.map(|hash| chained_hash(hash, &frames));
            ledger.refocused.extend(refocused);
            sink.put(before, frames)
        };
        let (own, joined) = self.ready.cpu.beside(
            || model.judge(piece, &solution, &host),
            || resolved.join(piece, solution.object.clone(), carry, &host, &mut emit),
        );
        joined?;
        ledger.fit = ledger.fit.take().into_iter().chain([own?]).reduce(Fit::worse);
        let Solution { fit, history, .. } = solution;
        carry.entry(FIT.into()).or_insert(fit);
        match &mut ledger.solved {
            Some(first) => first.seconds += history.seconds,
            None => ledger.solved = Some(history),
        }
        ledger.piece += 1;
        ledger.history = History::default();
        Ok(())
    }

    fn attempt(&mut self, backend: &Backend) -> Result<()> {
        self.rewind()?;
        while self.ledger.piece < self.ready.resolved.pieces() {
            self.solve_next_piece(backend)?;
        }
        // If the rest of the result cannot be written, the solve is not lost.
        self.save(None)
    }

    /// Returns the device that finished it.
    fn run(&mut self) -> Result<Backend> {
        let ready = self.ready;
        match self.attempt(&ready.backend) {
            Err(error) if error.kind() == ErrorKind::Device && ready.falls_back => {
                let from = if self.saved().is_some() { "the last checkpoint" } else { "the start" };
                let cause = without_advice(&error);
                ready.resolved.warnings.add(format!("{cause}. The run went on from {from} on the CPU"));
                self.attempt(&ready.host()).map(|()| ready.host())
            }
            outcome => outcome.map(|()| ready.backend.clone()),
        }
    }
}

impl Ready {
    pub(super) fn execute(
        &self,
        sink: &mut dyn Sink,
        checkpoint: Option<&mut Checkpoint>,
        monitor: Monitor,
    ) -> Result<Record> {
        let mut session = Session {
            ready: self,
            ledger: Ledger::default(),
            carry: Carry::new(),
            sink,
            checkpoint,
            monitor,
            picture: None,
            pictured: None,
        };
        let backend = session.run()?;
        let Session { ledger, mut carry, .. } = session;
        let history = ledger.solved.expect("there is at least one piece");
        let resolved = &self.resolved;
        let mut fit = ledger.fit;
        match &mut fit {
            Some(fit) if !history.is_brief(resolved.model.enough_iterations()) => {
                resolved.model.review(fit, &self.host())?;
                fit.causes.iter().for_each(|cause| resolved.warnings.add(cause));
            }
            Some(fit) if fit.verdict != Verdict::Good => {
                fit.blame(
                    fit.verdict,
                    format!("{} iterations may be too few; raise solver.iterations", history.iterations),
                );
            }
            _ => {}
        }

        let description = resolved.model.describe();
        let Meaning { model, quantity, pitch, slice, wavelength } = description.meaning;
        Ok(Record {
            job: resolved.job(&history.notes)?,
            summary: Summary {
                model,
                quantity,
                shape: description.shape.lengths(),
                pitch,
                slice,
                wavelength,
                device: backend.name(),
                iterations: history.iterations,
                pieces: ledger.piece,
                solve_seconds: history.seconds,
                objective: history.objective,
                refocus: ledger.refocused,
                peak_bytes: self.peak_bytes,
                warnings: resolved.warnings.list(),
                fit,
                fitted: ledger.findings,
                fingerprint: None,
            },
            fit: carry.remove(FIT).expect("the first piece leaves its fit"),
            comparison: description.comparison,
            flow: description.follows_motion,
            extras: resolved.extras,
            inputs: resolved.files.clone(),
            threads: self.cpu.threads(),
        })
    }
}
