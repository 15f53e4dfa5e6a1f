//! A job made ready to run: resolved, cut to fit the memory, and with all that depends on its data decided. That is
//! done on the CPU, while a GPU opens and compiles.

use std::cell::RefCell;
use std::sync::mpsc::channel;
use std::time::Duration;

use toml::Table;

use super::device::{Opened, without_advice};
use super::{Device, Monitor, Options, Progress, Reconstruction, unwatched};
use crate::base::limits::too_little_memory;
use crate::base::{Error, ErrorKind, Result};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::evidence::{Evidence, Trials};
use crate::job::{File, Form, Job, Location, Source};
use crate::models::common::{BroadPhase, Finding, Refined, Smaller};
use crate::models::{Resolved, sources_of};
use crate::output::Timing;
use crate::platform::{Instant, default_memory, threads};

/// wgpu cannot say how much memory a GPU has, so without `--memory` a job is cut to this, where it can be cut.
const GPU_MEMORY: u64 = 3_000_000_000;

/// What a job is cut to, as a share of what the GPU had no room for.
const AFTER_A_REFUSAL: f64 = 0.6;

const SOLVE_LESS: &str = "solve less at once with data.roi, data.range or fewer starts, slices or frames in a window";

pub struct Ready {
    /// As it was stated.
    pub job: Job,
    pub resolved: Resolved,
    /// What the model decided that no key holds.
    pub decisions: Vec<f64>,
    /// What was fitted beside the sample.
    pub findings: Vec<String>,
    /// The part of that which the frames could not decide.
    pub assumed: Vec<String>,
    pub evidence: Evidence,
    pub backend: Backend,
    pub cpu: Cpu,
    /// Whether the CPU takes over from a failing GPU.
    pub falls_back: bool,
    pub picture_every: Option<Duration>,
    memory: u64,
    /// What the job is cut to, where it can be cut; and the keys that do so.
    wanted: u64,
    cuts: Vec<Smaller>,
    pub peak_bytes: u64,
    pub began: Instant,
    pub timing: Timing,
}

/// A stored resolved job, with its files where the stated job has them now.
pub fn repointed(stored: &str, stated: &Job) -> Result<Job> {
    let mut job = stated.with_table(Job::from_toml(stored)?.table);
    // A job of arrays alone names no files.
    let now = if stated.states("model") { sources_of(stated)? } else { Vec::new() };
    for (key, stored) in sources_of(&job)? {
        // Resolving moves a prior between the job and its stages, and makes several stages of one.
        let places = match key.split_once("prior.") {
            Some(("", own)) => vec![format!("solver.0.{key}"), format!("prior.{own}")],
            Some((_, own)) => vec![key.clone(), format!("prior.{own}"), format!("solver.0.prior.{own}")],
            None => vec![key.clone()],
        };
        if let Some((_, names)) = places.iter().find_map(|place| now.iter().find(|(key, _)| key == place)) {
            // A migration may have named a part of the file.
            let variable = Location::new(&stored[0], &job.folder).variable;
            let at =
                |name: &String| Location { variable: variable.clone(), ..Location::new(name, &job.folder) }.name(None);
            let names = names.iter().map(at).collect();
            job.set_value(&key, File.write(&Source::Names(names)))?;
        }
    }
    Ok(job)
}

impl Ready {
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let mut ready = Self::resolved(job, options)?;
        ready.prepare(options, &mut unwatched).map(|()| ready)
    }

    pub fn host(&self) -> Backend {
        Backend::Cpu(self.cpu.clone())
    }

    /// All but refining and deciding.
    pub fn opened(job: &Job, options: &Options) -> Result<Self> {
        let mut ready = Self::resolved(job, options)?;
        ready.open(options).map(|()| ready)
    }

    /// A job that has been found sound, on the CPU for now.
    pub fn resolved(job: &Job, options: &Options) -> Result<Self> {
        let began = Instant::now();
        let cpu = options.cpu()?;
        let memory = options.memory.unwrap_or_else(default_memory);
        let job = Job { memory: Some(memory), ..job.clone() };
        let backend = Backend::Cpu(cpu.clone());
        let mut ready = Self {
            resolved: Resolved::new(&job, &backend)?,
            job,
            decisions: Vec::new(),
            findings: Vec::new(),
            assumed: Vec::new(),
            evidence: Evidence::default(),
            backend,
            cpu,
            falls_back: options.device == Device::Auto,
            picture_every: options.picture_every,
            memory,
            wanted: memory,
            cuts: Vec::new(),
            peak_bytes: 0,
            began,
            timing: Timing::default(),
        };
        ready.cut()?;
        options.check_device()?;
        ready.timing.opening = began.elapsed().as_secs_f64();
        Ok(ready)
    }

    pub fn open(&mut self, options: &Options) -> Result<()> {
        self.move_to(options.opened(&self.cpu)?, options)
    }

    /// Opens the device, refines and decides.
    pub fn prepare(&mut self, options: &Options, monitor: Monitor) -> Result<()> {
        let trimmed = self.resolved.model.trimmed()?.map(|table| self.resolved.restated(table)).transpose()?;
        let (model, cpu, host) = (self.resolved.model.clone(), self.cpu.clone(), self.host());
        let (sender, receiver) = channel();
        // The fit changes few kernels, so those of the job as it stands are compiled meanwhile.
        let open_and_compile = move || {
            let opened = options.opened(&cpu);
            let gpu = opened.iter().map(|opened| opened.backend.clone()).find(|own| matches!(own, Backend::Gpu(_)));
            let outline = gpu.as_ref().map(|_| match trimmed {
                Some(job) => Resolved::new(&job, &host)?.model.outline(&host),
                None => model.outline(&host),
            });
            drop(model);
            let _ = sender.send(opened);
            if let Some((gpu, Ok(outline))) = gpu.zip(outline)
                && gpu.footprint(&outline).is_ok_and(|bytes| bytes <= options.memory.unwrap_or(GPU_MEMORY))
            {
                // The solve will meet the same fault, and say so.
                let _ = gpu.compile(&outline);
            }
        };
        threads::scope(|scope| {
            scope.spawn(open_and_compile);
            let clock = Instant::now();
            let monitor = RefCell::new(monitor);
            let watch = |solves: usize| monitor.borrow_mut()(&Progress::of_trials(solves));
            let trials = Trials::new(&self.host(), self.evidence, &watch);
            self.refine(&trials)?;
            self.timing.fitting = clock.elapsed().as_secs_f64();
            self.move_to(receiver.recv().expect("the opening thread has panicked")?, options)?;
            self.decide_by(None, &trials)
        })
    }

    /// Cuts the job for a device, and smaller still if that has no room for it.
    pub fn move_to(&mut self, Opened { backend, warnings, seconds }: Opened, options: &Options) -> Result<()> {
        self.timing.opening += seconds;
        let for_the_cpu = (self.resolved.clone(), self.cuts.clone());
        if matches!(backend, Backend::Gpu(_)) && options.memory.is_none() {
            self.wanted = self.memory.min(GPU_MEMORY);
        }
        self.backend = backend;
        match self.cut_until_there_is_room() {
            Err(error) if error.kind() == ErrorKind::Device && self.falls_back => {
                (self.resolved, self.cuts) = for_the_cpu;
                (self.backend, self.wanted) = (self.host(), self.memory);
                self.cut()?;
                self.resolved.warnings.add(format!("{}. It is not used", without_advice(&error)));
            }
            outcome => outcome?,
        }
        let cuts = self
            .cuts
            .iter()
            .map(|(key, value)| format!("to fit the memory budget, the job is solved in pieces: {key} = {value}"));
        cuts.chain(warnings).for_each(|warning| self.resolved.warnings.add(warning));
        Ok(())
    }

    fn cut_until_there_is_room(&mut self) -> Result<()> {
        let mut refused = u64::MAX;
        while !matches!(self.backend, Backend::Cpu(_)) {
            self.cut()?;
            if self.peak_bytes >= refused {
                let name = self.backend.name();
                return Err(Error::device(format!("the {name} has too little memory for this job; try --device cpu")));
            }
            if self.backend.has_room_for(&self.resolved.model.outline(&self.host())?)? {
                break;
            }
            refused = self.peak_bytes;
            self.wanted = (AFTER_A_REFUSAL * refused as f64) as u64;
        }
        Ok(())
    }

    /// Fits the bench, and goes on with a job that states what was found.
    fn refine(&mut self, trials: &Trials) -> Result<()> {
        if let Some(Refined { table, findings }) = self.resolved.model.refine(trials, &self.resolved.warnings)? {
            self.restate(table)?;
            self.findings = findings.iter().map(Finding::to_string).collect();
            self.assumed = findings.iter().filter_map(Finding::assumption).collect();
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
                Ok(smaller) => self.resolved.cut_to(smaller),
                // What is wrong with a cut that the user never asked for is not the user's fault.
                Err(_) => break needed?,
            }
            self.cuts.retain(|(earlier, _)| *earlier != key);
            self.cuts.push((key, value));
        };
        if self.peak_bytes > self.memory {
            return Err(too_little_memory(self.peak_bytes, self.memory, SOLVE_LESS));
        }
        Ok(())
    }

    /// The memory of the job as it is cut now. `auto` leaves a GPU that cannot bind it.
    fn measure(&mut self) -> Result<u64> {
        let program = self.resolved.model.outline(&self.host())?;
        let bytes = match self.backend.footprint(&program) {
            Err(error) if self.falls_back && error.kind() == ErrorKind::Input => {
                self.backend = self.host();
                self.backend.footprint(&program)
            }
            bytes => bytes,
        };
        let model = &self.resolved.model;
        // One piece's result is delivered while the next one's is read back.
        let in_flight = if model.piece_count() > 1 { 2 * model.shape_of(0).bytes() } else { 0 };
        Ok(bytes? + in_flight + model.pieces().map_or(0, |pieces| pieces.carried_bytes()))
    }

    /// `known` are the decisions of another process.
    pub fn decide(&mut self, known: Option<&[f64]>) -> Result<()> {
        self.decide_by(known, &Trials::unwatched(&self.host()))
    }

    fn decide_by(&mut self, known: Option<&[f64]>, trials: &Trials) -> Result<()> {
        let clock = Instant::now();
        self.decisions = self.resolved.decide(known, trials)?;
        self.assumed.extend(self.resolved.model.assumptions());
        self.evidence = trials.evidence();
        self.timing.fitting += clock.elapsed().as_secs_f64();
        Ok(())
    }

    /// Takes up the resolved job of a checkpoint, whose choices stand whatever this release or device would choose.
    pub fn take_up(&mut self, stored: &str) -> Result<()> {
        let Resolved { model, extras, .. } = Resolved::new(&repointed(stored, &self.job)?, &self.host())?;
        if model.broad_phase() != BroadPhase::Whole {
            self.resolved.extras.dry_mass = extras.dry_mass;
        }
        self.resolved.model = model;
        self.peak_bytes = self.measure()?;
        if self.peak_bytes > self.memory {
            return Err(too_little_memory(self.peak_bytes, self.memory, "start afresh with --force"));
        }
        self.decide(None)
    }

    /// Keeps the result in memory.
    pub fn run(self, monitor: Monitor) -> Result<Reconstruction> {
        let mut object = None;
        let record = self.execute(&mut self.resolved.model.clone(), &mut object, None, monitor)?;
        Ok(Reconstruction { object: object.expect("a model gives at least one frame"), record })
    }
}
