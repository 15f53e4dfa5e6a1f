//! Solves a job's pieces in turn: it reports progress, saves checkpoints, and moves to the CPU if a GPU fails.

use serde::{Deserialize, Serialize};

use super::checkpoint::Store;
use super::sink::Sink;
use super::{Monitor, Progress, Ready};
use crate::array::Array;
use crate::engine::{Backend, Executor};
use crate::error::{Error, ErrorKind, Result};
use crate::job::Job;
use crate::models::Carry;
use crate::output::Record;
use crate::solve::{History, Solution, State, Watcher, solve};

/// A run shorter than this is no test of whether its model fits.
const REVIEWED: usize = 50;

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
    warnings: Vec<String>,
}

struct Session<'a, 'b> {
    ready: &'a Ready,
    ledger: Ledger,
    carry: Carry,
    sink: &'a mut dyn Sink,
    store: Option<&'a mut Store>,
    monitor: Monitor<'b>,
}

impl Watcher for Session<'_, '_> {
    fn restore(&mut self, executor: &mut dyn Executor, state: &State) -> Result<()> {
        self.store.as_ref().expect("only a checkpoint holds a stage that has begun").restore(executor, state)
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
        let iterations = self.ready.resolved.model.pieces() * planned;
        let cancelled = (self.monitor)(&Progress {
            iteration,
            iterations,
            objective: history.objective.last().map(|&(_, value)| value),
        })
        .is_break();
        if self.store.as_ref().is_some_and(|store| cancelled || store.is_due()) {
            self.ledger.history = history.clone();
            self.save(Some((executor, state)))?;
        }
        if cancelled {
            let advice = if self.store.is_some() { "; add --resume to go on from there" } else { "" };
            return Err(Error::new(
                ErrorKind::Cancelled,
                format!("stopped after {iteration} of {iterations} iterations{advice}"),
            ));
        }
        Ok(())
    }
}

impl Session<'_, '_> {
    fn save(&mut self, device: Option<(&mut dyn Executor, &State)>) -> Result<()> {
        let Some(store) = &mut self.store else { return Ok(()) };
        self.sink.sync()?;
        self.ledger.warnings = self.ready.resolved.warnings.list();
        store.save(&self.ledger, &self.carry, device, matches!(self.ready.backend, Backend::Reference))
    }

    /// From the checkpoint if there is one, and otherwise from the start.
    fn attempt(&mut self, backend: &Backend) -> Result<()> {
        let ready = self.ready;
        let host = self.ready.host();
        let model = &ready.resolved.model;
        let warnings = &ready.resolved.warnings;
        (self.ledger, self.carry) = self
            .store
            .as_ref()
            .filter(|store| store.exists())
            .map(|store| store.load())
            .transpose()?
            .unwrap_or_default();
        self.ledger.warnings.iter().for_each(|warning| warnings.add(warning.clone()));
        backend.self_test()?;
        while self.ledger.piece < model.pieces() {
            let problem = model.problem(self.ledger.piece, &self.carry, &host, warnings)?;
            let Solution { object, fit, history } = solve(problem, backend, self.ledger.history.clone(), self)?;
            let Self { ledger, carry, sink, .. } = self;
            model.absorb(ledger.piece, object, carry, &host, &mut |frames: Array, refocused| {
                ledger.refocused.extend(refocused);
                ledger.emitted += frames.frames();
                sink.put(ledger.emitted - frames.frames(), frames)
            })?;
            carry.entry(FIT.into()).or_insert(fit);
            ledger.solved.get_or_insert(History { seconds: 0.0, ..history.clone() }).seconds += history.seconds;
            ledger.piece = ledger.piece + 1;
            ledger.history = History::default();
        }
        // If the rest of the result cannot be written, the solve is not lost.
        self.save(None)
    }
}

impl Ready {
    pub(super) fn execute(self, sink: &mut dyn Sink, store: Option<&mut Store>, monitor: Monitor) -> Result<Record> {
        let mut backend = self.backend.clone();
        let warnings = &self.resolved.warnings;
        let mut session =
            Session { ready: &self, ledger: Ledger::default(), carry: Carry::new(), sink, store, monitor };
        match session.attempt(&backend) {
            Err(error) if error.kind() == ErrorKind::Device && self.falls_back => {
                let from = if session.store.as_ref().is_some_and(|store| store.exists()) {
                    "the last checkpoint"
                } else {
                    "the start"
                };
                warnings.add(format!(
                    "{}. The run went on from {from} on the CPU",
                    error.to_string().split(';').next().unwrap_or_default()
                ));
                backend = self.host();
                session.attempt(&backend)?;
            }
            outcome => outcome?,
        }
        let Session { ledger, mut carry, .. } = session;
        let history = ledger.solved.expect("there is at least one piece");
        if history.iterations >= REVIEWED {
            self.resolved.model.review(&self.host(), warnings)?;
        }

        let mut job = Job { table: self.resolved.table, memory: None, ..self.job };
        for (key, values) in history.memory.iter().filter(|(key, _)| key.contains('.')) {
            job.set_value(key, if let [only] = values[..] { only.into() } else { values.clone().into() })?;
        }
        Ok(Record {
            meaning: self.resolved.model.meaning(),
            device: backend.name(),
            history,
            pieces: ledger.piece,
            fit: carry.remove(FIT).expect("the first piece leaves its fit"),
            refocused: ledger.refocused,
            flow: self.resolved.model.follows_motion(),
            extras: self.resolved.extras,
            peak_bytes: self.peak_bytes,
            warnings: self.resolved.warnings.list(),
            job,
            inputs: self.resolved.files,
            fingerprint: None,
        })
    }
}
