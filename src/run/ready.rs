//! A job made ready to run: checked, cut to fit the memory, and with all that depends on its data decided.

use toml::{Table, Value};

use super::{Monitor, Plan};
use crate::device::{Device, Options};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::engine::gpu::{Limits, Schedule};
use crate::error::{ErrorKind, Result};
use crate::job::Job;
use crate::limits::{default_memory, too_little_memory};
use crate::models::{Resolved, resolve};
use crate::reconstruction::Reconstruction;

/// wgpu cannot say how much memory a GPU has, so without `--memory` a job is cut to this, where it can be cut.
const GPU_MEMORY: u64 = 3_000_000_000;

pub struct Ready {
    pub job: Job,
    pub resolved: Resolved,
    pub backend: Backend,
    pub cpu: Cpu,
    /// Whether the CPU takes over from a failing GPU.
    pub falls_back: bool,
    pub peak_bytes: u64,
}

impl Ready {
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        Self::fitted(job, options, |cpu| options.open(cpu))?.decided()
    }

    pub fn host(&self) -> Backend {
        Backend::Cpu(self.cpu.clone())
    }

    /// The device is opened only once the job has been found sound.
    pub fn fitted(job: &Job, options: &Options, open: impl FnOnce(&Cpu) -> Result<Backend>) -> Result<Self> {
        let cpu = options.cpu()?;
        let memory = options.memory.unwrap_or_else(default_memory);
        let host = Backend::Cpu(cpu.clone());
        let job = Job { memory: Some(memory), ..job.clone() };
        let resolved = cpu.install(|| resolve(&job, &host))?;
        let mut this = Self {
            job,
            resolved,
            backend: open(&cpu)?,
            cpu,
            falls_back: options.device == Device::Auto,
            peak_bytes: 0,
        };
        let wanted = if matches!(this.backend, Backend::Gpu(_)) && options.memory.is_none() {
            memory.min(GPU_MEMORY)
        } else {
            memory
        };
        let mut trial = this.job.clone();
        loop {
            let needed = this.measure();
            let share = needed.as_ref().map_or(0.5, |&needed| wanted as f64 / needed as f64);
            let smaller = this.resolved.model.smaller(share, &|key| this.job.states(key)).filter(|_| share < 1.0);
            let Some((key, value)) = smaller else {
                return match needed {
                    Ok(needed) if needed > memory => Err(too_little_memory(
                        needed,
                        memory,
                        "solve less at once with data.roi, data.range or fewer starts, slices or frames in a window",
                    )),
                    Ok(peak_bytes) => Ok(Self { peak_bytes, ..this }),
                    Err(error) => Err(error),
                };
            };
            this.resolved = resolve(trial.set_value(key, value.clone())?, &host)?;
            this.resolved
                .warnings
                .add_about(key, format!("to fit the memory budget, the job is solved in pieces: {key} = {value}"));
        }
    }

    /// The memory of the job as it is cut now. `auto` leaves a GPU that cannot bind it.
    fn measure(&mut self) -> Result<u64> {
        let program = self.resolved.model.outline(&self.host())?.program;
        let bytes = match self.backend.footprint(&program) {
            Err(error) if self.falls_back && error.kind() == ErrorKind::Input => {
                self.backend = self.host();
                self.backend.footprint(&program)
            }
            bytes => bytes,
        };
        Ok(bytes? + self.resolved.model.host_bytes())
    }

    pub fn decided(mut self) -> Result<Self> {
        let host = self.host();
        let resolved = &mut self.resolved;
        let chosen = self.cpu.install(move || resolved.model.decide(&host, &resolved.warnings))?;
        let mut job = Job::from_table(std::mem::take(&mut self.resolved.table));
        chosen.into_iter().try_for_each(|(key, value)| job.set_value(&key, value).map(drop))?;
        self.resolved.table = job.table;
        Ok(self)
    }

    /// Takes up the resolved job of a checkpoint, whose choices stand whatever this release or device would choose.
    pub fn continued(mut self, stored: &str) -> Result<Self> {
        /// The files may have moved.
        fn repoint(stored: &mut Value, now: Option<&Value>) {
            match (stored, now) {
                (Value::String(old), Some(Value::String(new))) if std::path::Path::new(new).is_absolute() => {
                    old.clone_from(new)
                }
                (Value::Table(table), Some(now)) => {
                    table.iter_mut().for_each(|(key, value)| repoint(value, now.get(key)))
                }
                (Value::Array(list), Some(now)) => {
                    list.iter_mut().enumerate().for_each(|(index, value)| repoint(value, now.get(index)))
                }
                _ => {}
            }
        }
        let mut table: Table = Job::from_toml(stored)?.table;
        table.iter_mut().for_each(|(key, value)| repoint(value, self.resolved.table.get(key)));
        let fresh = resolve(&Job { table, ..self.job.clone() }, &self.host())?;
        let Resolved { files, extras, warnings, .. } = self.resolved;
        self.resolved = Resolved { files, extras, warnings, ..fresh };
        self.peak_bytes = self.measure()?;
        match self.job.memory.filter(|&memory| self.peak_bytes > memory) {
            Some(memory) => Err(too_little_memory(self.peak_bytes, memory, "start afresh with --force")),
            None => self.decided(),
        }
    }

    pub fn plan(&self) -> Result<Plan> {
        let model = &self.resolved.model;
        let limits = if let Backend::Gpu(gpu) = &self.backend { gpu.limits } else { Limits::DEFAULT };
        let problem = model.problem(0, &Default::default(), &self.host(), &self.resolved.warnings)?;
        let longest = problem
            .stages
            .iter()
            .max_by_key(|stage| stage.iterations())
            .map(|stage| stage.routines())
            .unwrap_or_default();
        // A job that only a CPU can hold still has a plan.
        let traffic =
            Schedule::new(&problem.program, limits).map(|schedule| schedule.traffic(&longest)).unwrap_or_default();
        Ok(Plan {
            device: self.backend.name(),
            planes: model.planes().into_iter().map(|(name, plane)| (name, [plane.h, plane.w])).collect(),
            pieces: model.pieces(),
            iterations: problem.stages.iter().map(|stage| stage.iterations()).sum(),
            dispatches: traffic.dispatches,
            bytes_moved: traffic.bytes,
            peak_bytes: self.peak_bytes,
            warnings: self.resolved.warnings.list(),
        })
    }

    /// Keeps the result in memory.
    pub fn run(self, monitor: Monitor) -> Result<Reconstruction> {
        let mut object = None;
        let record = self.execute(&mut object, None, monitor)?;
        Ok(Reconstruction { object: object.expect("a model gives at least one frame"), record })
    }
}
