//! The fast executors against the reference, on seeded random programs.

mod fft;
mod kernels;
mod shaders;
mod sweeps;
mod tv;

use std::sync::{Arc, OnceLock};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::cpu::Cpu;
use super::gpu::{Gpu, Limits, adapters};
use super::*;
use crate::base::{C64, Fill};
use crate::exhaustive::thinned;

/// Limits low enough that small arrays span pages, lines take several rounds, and dispatches split.
pub const TIGHT: Limits = Limits {
    invocations: 64,
    workgroup_bytes: 2048,
    storage_buffers: 8,
    binding: 40 << 10,
    groups: 5,
    ..Limits::DEFAULT
};

/// The first adapter, with these limits where they are below its own. No adapter is a failure, never a skip.
pub fn gpu(limits: Option<Limits>) -> Backend {
    static GPU: OnceLock<Gpu> = OnceLock::new();
    if let Some(test) = std::thread::current().name().filter(|name| name.starts_with("engine::")) {
        assert!(
            test.contains("gpu"),
            "put gpu in this test's name: `scripts/portable arm` runs the others without one"
        );
    }
    let mut gpu = GPU
        .get_or_init(|| {
            adapters().first().expect("no GPU adapter: scripts/test installs a software one").open().unwrap()
        })
        .clone();
    let own = gpu.limits;
    let asked = limits.unwrap_or(own);
    gpu.limits = Limits {
        invocations: asked.invocations.min(own.invocations),
        workgroup_bytes: asked.workgroup_bytes.min(own.workgroup_bytes),
        storage_buffers: asked.storage_buffers.min(own.storage_buffers),
        binding: asked.binding.min(own.binding),
        groups: asked.groups.min(own.groups),
        ..asked
    };
    Backend::Gpu(Arc::new(gpu))
}

pub fn cpu(threads: usize) -> Backend {
    Backend::Cpu(Cpu::new(Some(threads)).unwrap())
}

/// Every instruction set that this processor has.
pub fn cpus() -> Vec<Backend> {
    Cpu::instruction_sets()
        .into_iter()
        .map(|name| Backend::Cpu(Cpu::with_instructions(Some(3), Some(name)).unwrap()))
        .collect()
}

pub fn random(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Values within ±1 that single precision holds exactly.
pub fn noise(seed: u64) -> Fill {
    Arc::new(move |frame, y, row| {
        let mut rng = random(seed << 40 | (frame as u64) << 20 | y as u64);
        row.fill_with(|| C64::new(rng.random_range(-1.0f32..1.0).into(), rng.random_range(-1.0f32..1.0).into()));
    })
}

pub fn mapped(fill: Fill, change: fn(C64) -> C64) -> Fill {
    Arc::new(move |frame, y, row| {
        fill(frame, y, row);
        row.iter_mut().for_each(|value| *value = change(*value));
    })
}

/// The relative L2 difference.
pub fn difference(got: &[C64], wanted: &[C64]) -> f64 {
    assert_eq!(got.len(), wanted.len());
    let error: f64 = got.iter().zip(wanted).map(|(a, b)| (a - b).norm_sqr()).sum();
    (error / wanted.iter().map(C64::norm_sqr).sum::<f64>().max(1e-300)).sqrt()
}

pub fn read_all(executor: &mut dyn Executor, program: &Program, array: ArrayId) -> Vec<C64> {
    (0..program.shape(array).frames).flat_map(|frame| executor.read(array, frame).unwrap()).collect()
}

/// Runs every routine once, and returns the arrays and then the sums.
pub fn outcome(backend: &Backend, program: &Program, inputs: &[f64], arrays: &[ArrayId]) -> Vec<Vec<C64>> {
    let mut executor = backend.load(program.clone()).unwrap();
    (0..program.routines.len()).for_each(|routine| executor.run(RoutineId(routine), inputs).unwrap());
    let mut results: Vec<_> = arrays.iter().map(|&array| read_all(&mut *executor, program, array)).collect();
    results.extend(executor.sums().unwrap().into_iter().map(|sum| vec![sum.into()]));
    results
}

pub fn agree(backends: &[Backend], program: &Program, inputs: &[f64], arrays: &[ArrayId], tolerance: f64, case: &str) {
    let wanted = outcome(&Backend::Reference, program, inputs, arrays);
    for (number, backend) in backends.iter().enumerate() {
        for (index, (got, wanted)) in outcome(backend, program, inputs, arrays).iter().zip(&wanted).enumerate() {
            let error = difference(got, wanted);
            assert!(
                error <= tolerance,
                "{case}: result {index} on backend {number}, {}, is off by {error:e}",
                backend.name()
            );
        }
    }
}
