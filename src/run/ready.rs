//! A job made ready to run: resolved, cut to fit the memory, and with all that depends on its data decided.

use std::time::Duration;

use toml::{Table, Value};

use super::{Device, Monitor, Options, Reconstruction};
use crate::base::limits::{default_memory, too_little_memory};
use crate::base::{ErrorKind, Result, Warnings};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::job::{File, Form, Job, Source};
use crate::models::common::Refined;
use crate::models::{Resolved, sources_of};

/// wgpu cannot say how much memory a GPU has, so without `--memory` a job is cut to this, where it can be cut.
const GPU_MEMORY: u64 = 3_000_000_000;

const SOLVE_LESS: &str = "solve less at once with data.roi, data.range or fewer starts, slices or frames in a window";

pub struct Ready {
    /// As it was stated.
    pub job: Job,
    pub resolved: Resolved,
    /// What the model decided that no key holds.
    pub decisions: Vec<f64>,
    /// What was fitted beside the sample.
    pub findings: Vec<String>,
    pub backend: Backend,
    pub cpu: Cpu,
    /// Whether the CPU takes over from a failing GPU.
    pub falls_back: bool,
    pub picture_every: Option<Duration>,
    memory: u64,
    /// What the job is cut to, where it can be cut.
    wanted: u64,
    pub peak_bytes: u64,
}

/// A stored resolved job, with its files where the stated job has them now.
pub fn repointed(stored: &str, stated: &Job) -> Result<Job> {
    let mut job = stated.with_table(Job::from_toml(stored)?.table);
    // A job of arrays alone names no files.
    let now = if stated.states("model") { sources_of(stated)? } else { Vec::new() };
    for (key, _) in sources_of(&job)? {
        // Resolving moves a prior between the job and its stages, and makes several stages of one.
        let places = match key.split_once("prior.") {
            Some(("", own)) => vec![format!("solver.0.{key}"), format!("prior.{own}")],
            Some((_, own)) => vec![key.clone(), format!("prior.{own}"), format!("solver.0.prior.{own}")],
            None => vec![key.clone()],
        };
        if let Some((_, names)) = places.iter().find_map(|place| now.iter().find(|(key, _)| key == place)) {
            job.set_value(&key, File.write(&Source::Names(names.clone())))?;
        }
    }
    Ok(job)
}

impl Ready {
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let mut ready = Self::opened(job, options)?;
        ready.refine()?;
        ready.decide(None)?;
        Ok(ready)
    }

    pub fn host(&self) -> Backend {
        Backend::Cpu(self.cpu.clone())
    }

    /// All but refining and deciding.
    pub fn opened(job: &Job, options: &Options) -> Result<Self> {
        Self::opened_by(job, options, |cpu, warnings| options.open(cpu, warnings))
    }

    /// The device is opened only once the job has been found sound.
    pub fn opened_by(
        job: &Job,
        options: &Options,
        open: impl FnOnce(&Cpu, &Warnings) -> Result<Backend>,
    ) -> Result<Self> {
        let cpu = options.cpu()?;
        let memory = options.memory.unwrap_or_else(default_memory);
        let job = Job { memory: Some(memory), ..job.clone() };
        let resolved = Resolved::new(&job, &Backend::Cpu(cpu.clone()))?;
        let passed_over = Warnings::default();
        let backend = open(&cpu, &passed_over)?;
        let is_gpu_of_unknown_size = matches!(backend, Backend::Gpu(_)) && options.memory.is_none();
        let falls_back = options.device == Device::Auto;
        let wanted = if is_gpu_of_unknown_size { memory.min(GPU_MEMORY) } else { memory };
        let mut ready = Self {
            job,
            resolved,
            decisions: Vec::new(),
            findings: Vec::new(),
            backend,
            cpu,
            falls_back,
            picture_every: options.picture_every,
            memory,
            wanted,
            peak_bytes: 0,
        };
        ready.cut()?;
        passed_over.list().iter().for_each(|warning| ready.resolved.warnings.add(warning));
        Ok(ready)
    }

    /// Fits the bench, and goes on with a job that states what was found.
    pub fn refine(&mut self) -> Result<()> {
        let Resolved { model, warnings, .. } = &self.resolved;
        let on = |device: &Backend| model.refine(device, &self.host(), warnings);
        let refined = match on(&self.backend) {
            // The solve will meet the same fault, and say so.
            Err(error) if error.kind() == ErrorKind::Device && self.falls_back => on(&self.host()),
            outcome => outcome,
        };
        if let Some(Refined { table, findings }) = refined? {
            self.restate(table)?;
            self.findings = findings;
        }
        self.trim()
    }

    /// Goes on with the least margins that will do.
    pub fn trim(&mut self) -> Result<()> {
        self.resolved.model.trimmed()?.map_or(Ok(()), |table| self.restate(table))
    }

    /// Resolves the job again, with these keys of its model.
    fn restate(&mut self, table: Table) -> Result<()> {
        let restated = Resolved::new(&self.resolved.restated(table)?, &self.host())?;
        let stated = std::mem::replace(&mut self.resolved, restated);
        self.cut()?;
        // A fingerprint is of the stated job's files.
        self.resolved.files = stated.files;
        for warning in std::mem::replace(&mut self.resolved.warnings, stated.warnings.without_suspicions()).list() {
            self.resolved.warnings.add(warning);
        }
        Ok(())
    }

    /// Cuts the job into smaller pieces until it needs at most the wanted bytes, or can be cut no further.
    fn cut(&mut self) -> Result<()> {
        let wanted = self.wanted;
        let mut trial = self.resolved.stated().clone();
        let mut cuts: Vec<(&str, Value)> = Vec::new();
        self.peak_bytes = loop {
            let needed = self.measure();
            // A job that the device cannot bind at all is halved.
            let share = needed.as_ref().map_or(0.5, |&needed| wanted as f64 / needed as f64);
            let pieces = self.resolved.model.pieces().filter(|_| share < 1.0);
            let Some((key, value)) = pieces.and_then(|pieces| pieces.smaller(share, &|key| self.job.states(key)))
            else {
                break needed?;
            };
            match Resolved::new(trial.set_value(key, value.clone())?, &self.host()) {
                Ok(smaller) => self.resolved = smaller,
                // What is wrong with a cut that the user never asked for is not the user's fault.
                Err(_) => break needed?,
            }
            cuts.retain(|(earlier, _)| *earlier != key);
            cuts.push((key, value));
        };
        if self.peak_bytes > self.memory {
            return Err(too_little_memory(self.peak_bytes, self.memory, SOLVE_LESS));
        }
        for (key, value) in cuts {
            self.resolved
                .warnings
                .add(format!("to fit the memory budget, the job is solved in pieces: {key} = {value}"));
        }
        Ok(())
    }

    /// The memory of the job as it is cut now. `auto` leaves a GPU that cannot bind it.
    fn measure(&mut self) -> Result<u64> {
        let program = self.resolved.outline(&self.host())?;
        let bytes = match self.backend.footprint(&program) {
            Err(error) if self.falls_back && error.kind() == ErrorKind::Input => {
                self.backend = self.host();
                self.backend.footprint(&program)
            }
            bytes => bytes,
        };
        Ok(bytes? + self.resolved.model.pieces().map_or(0, |pieces| pieces.carried_bytes()))
    }

    /// `known` are the decisions of another process.
    pub fn decide(&mut self, known: Option<&[f64]>) -> Result<()> {
        let host = self.host();
        self.decisions = self.resolved.model.decide(known, &host, &self.resolved.warnings)?;
        Ok(())
    }

    /// Takes up the resolved job of a checkpoint, whose choices stand whatever this release or device would choose.
    pub fn take_up(&mut self, stored: &str) -> Result<()> {
        self.resolved.model = Resolved::new(&repointed(stored, &self.job)?, &self.host())?.model;
        self.peak_bytes = self.measure()?;
        if self.peak_bytes > self.memory {
            return Err(too_little_memory(self.peak_bytes, self.memory, "start afresh with --force"));
        }
        self.decide(None)
    }

    /// Keeps the result in memory.
    pub fn run(self, monitor: Monitor) -> Result<Reconstruction> {
        let mut object = None;
        let record = self.execute(&mut object, None, monitor)?;
        Ok(Reconstruction { object: object.expect("a model gives at least one frame"), record })
    }
}
