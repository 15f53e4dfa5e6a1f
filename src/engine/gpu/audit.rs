//! Compares a job's own kernels with the CPU, beside the solve.
//!
//! The self-test shows that a driver works at all. It may still compile one kernel wrongly, at one size. So when a
//! routine first runs, another thread gives an [`Excerpt`] of each of its operations to both devices.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, PoisonError};

use super::load::Cargo;
use super::paging::Paging;
use super::{Gpu, GpuExecutor, Schedule};
use crate::base::{Error, Rect, Result};
use crate::engine::cpu::Cpu;
use crate::engine::excerpt::Excerpt;
use crate::engine::{Backend, Executor, Op, Program, RoutineId, SumId};
use crate::platform::threads::Worker;

/// The relative difference that rounding stays far below.
const TOLERANCE: f64 = 1e-3;

/// Where an operation amplifies rounding, a GPU may be this many times as far from the CPU as double precision is.
const AMPLIFIED: f64 = 10.0;

/// A program, with the fills of its tables alone, and how its arrays lie on the device.
struct Subject {
    program: Program,
    pagings: Vec<Paging>,
}

type Order = (Arc<Subject>, RoutineId, Vec<f64>);

pub struct Audit {
    gpu: Arc<Gpu>,
    cpu: Cpu,
    subject: Option<Arc<Subject>>,
    /// For each routine, whether it has been ordered.
    offered: Vec<bool>,
    worker: Option<Worker<'static, Order, Result<()>>>,
}

impl Audit {
    /// None for a GPU that is not to be tested.
    pub fn new(gpu: &Arc<Gpu>) -> Option<Self> {
        let cpu = gpu.host.clone().filter(|_| gpu.is_tested)?;
        Some(Self { gpu: gpu.clone(), cpu, subject: None, offered: Vec::new(), worker: None })
    }

    pub fn take_up(&mut self, program: &Program, schedule: &Schedule, has_new_kernels: bool) {
        if has_new_kernels || self.offered.len() != program.routines.len() {
            self.offered = vec![false; program.routines.len()];
        }
        self.subject = self.offered.contains(&false).then(|| {
            let mut program = program.clone();
            for array in program.routines.iter().flatten().flat_map(Op::written) {
                program.arrays[array.0].fill = None;
            }
            Arc::new(Subject { program, pagings: schedule.pagings.clone() })
        });
    }

    /// Before each run of a routine.
    pub fn offer(&mut self, routine: RoutineId, inputs: &[f64]) {
        let is_known = std::mem::replace(&mut self.offered[routine.0], true);
        let Some(subject) = self.subject.as_ref().filter(|_| !is_known) else { return };
        let worker = self.worker.get_or_insert_with(|| {
            let (gpu, cpu) = (self.gpu.clone(), Backend::Cpu(self.cpu.clone()));
            let mut auditor = GpuExecutor::empty(gpu.clone()).map(|on_the_gpu| Auditor { gpu, on_the_gpu, cpu });
            Worker::start(move |(subject, routine, inputs): Order| {
                let sound = auditor.as_mut().map_err(|fault| fault.clone())?;
                let mut operations = subject.program.routines[routine.0].iter();
                let outcome = operations.try_for_each(|op| sound.check(&subject, op, &inputs));
                // After a fault it checks no more, and `confirm` tells of that one.
                outcome.inspect_err(|fault| auditor = Err(fault.clone()))
            })
        });
        worker.send((subject.clone(), routine, inputs.to_vec()));
    }

    pub fn confirm(&mut self) -> Result<()> {
        self.worker.take().into_iter().flat_map(Worker::finish).collect()
    }
}

/// No thread may be left in the driver when the process ends.
impl Drop for Audit {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = self.confirm();
        }
    }
}

struct Auditor {
    gpu: Arc<Gpu>,
    on_the_gpu: GpuExecutor,
    cpu: Backend,
}

/// Runs an excerpt that is loaded, and returns each array and each sum that it writes.
fn outcome(executor: &mut dyn Executor, Excerpt { program, inputs }: &Excerpt) -> Result<Vec<Vec<f32>>> {
    (0..program.sums.len()).for_each(|sum| executor.set_sum(SumId(sum), 0.4 / (sum + 1) as f64));
    executor.run(RoutineId(0), inputs)?;
    let mut results: Vec<Vec<f32>> = executor.sums()?.into_iter().map(|sum| vec![sum as f32]).collect();
    for array in program.routines[0][0].written().into_iter().filter(|array| !program.arrays[array.0].stash) {
        let shape = program.shape(array);
        let mut parts = vec![0.0; shape.bytes() as usize / 4];
        executor.read_into((array, shape.kind), 0..shape.frames, Rect::whole(shape.plane), &mut parts)?;
        results.push(parts);
    }
    Ok(results)
}

/// The largest relative L2 difference; infinite where only `got` is not finite.
fn difference(got: &[Vec<f32>], wanted: &[Vec<f32>]) -> f64 {
    let relative = |(got, wanted): (&Vec<f32>, &Vec<f32>)| {
        let error: f64 = got.iter().zip(wanted).map(|(a, b)| f64::from(a - b).powi(2)).sum();
        let size: f64 = wanted.iter().map(|&value| f64::from(value).powi(2)).sum();
        match error {
            _ if !size.is_finite() => 0.0,
            _ if error.is_nan() => f64::INFINITY,
            _ => (error / size.max(1e-60)).sqrt(),
        }
    };
    got.iter().zip(wanted).map(relative).fold(0.0, f64::max)
}

impl Auditor {
    fn check(&mut self, subject: &Subject, op: &Op, inputs: &[f64]) -> Result<()> {
        let gpu = self.gpu.clone();
        let trusted = || gpu.trusted.lock().unwrap_or_else(PoisonError::into_inner);
        let mut error = 0.0;
        let mut labels = Vec::new();
        // A sum that happens to cancel can fail on one pattern. A wrong kernel fails on both.
        for seed in 0..2 {
            let excerpt = Excerpt::new(&subject.program, op, inputs, seed);
            let schedule = Schedule::like(&excerpt.program, gpu.limits, &subject.pagings)?;
            let hasher = BuildHasherDefault::<DefaultHasher>::default();
            let hashes: Vec<u64> = schedule.shaders.iter().map(|(_, shader)| hasher.hash_one(shader)).collect();
            if hashes.iter().all(|hash| trusted().contains(hash)) {
                return Ok(());
            }
            labels = schedule.shaders.iter().map(|(label, _)| label.clone()).collect();

            self.on_the_gpu.take(excerpt.program.clone(), Some(Cargo::lazy(schedule)))?;
            let got = outcome(&mut self.on_the_gpu, &excerpt)?;
            let on = |backend: &Backend| outcome(&mut *backend.load(excerpt.program.clone())?, &excerpt);
            let wanted = on(&self.cpu)?;
            error = difference(&got, &wanted);
            if error <= TOLERANCE || error < AMPLIFIED * difference(&on(&Backend::Reference)?, &wanted) {
                trusted().extend(hashes);
                return Ok(());
            }
        }
        let (name, first) = (&gpu.name, &labels[0]);
        Err(Error::device(format!(
            "the GPU ({name}) computes wrongly: the job's operation that begins with \"{first}\" is off by {error:.0e}; \
             update its driver, or use --device cpu"
        )))
    }
}
