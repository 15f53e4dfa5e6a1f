//! What the models' tests share.

use super::Catalogued;
use crate::base::{Array, C64, Plane};
use crate::engine::Backend;
use crate::engine::tests::{difference, noise};
use crate::job::{Job, Reading, Section};
use crate::run::{Device, Options, Ready, Reconstruction};

/// Complex, with a modulus below 1.
pub fn random_array(seed: u64, frames: usize, plane: Plane) -> Array {
    let mut values = vec![C64::ZERO; frames * plane.area()];
    values.chunks_mut(plane.w).enumerate().for_each(|(y, row)| noise(seed)(0, y, row));
    Array::stack(plane, values.iter().map(|value| value * 0.7).collect())
}

/// Between 0.3 and 1.7.
pub fn positive_array(seed: u64, frames: usize, plane: Plane) -> Array {
    Array::stack(plane, random_array(seed, frames, plane).values().map(|value| 1.0 + value.re).collect())
}

pub fn resolved<M: Catalogued>(job: &Job, host: &Backend) -> M {
    M::resolve(&M::Keys::read(&job.table, "").unwrap(), &Reading::new(job, host)).unwrap()
}

pub fn run_on(job: &Job, backend: &Backend) -> Reconstruction {
    let result = Ready::resolved(job, &Options { device: Device::Cpu, ..Options::default() }).and_then(|mut ready| {
        ready.backend = backend.clone();
        ready.decide(None)?;
        ready.run(&mut |_| std::ops::ControlFlow::Continue(()))
    });
    result.unwrap_or_else(|error| panic!("{error}\n{}", job.to_toml()))
}

/// The object, and the final objective or else the misfit.
pub fn agree_on_job(job: &Job, backends: &[Backend], tolerance: f64) {
    let parts = |result: Reconstruction| {
        [
            result.object().values().collect(),
            vec![C64::from(result.objective().last().map_or(result.fit().residual, |last| last.1))],
        ]
    };
    let wanted = parts(run_on(job, &Backend::Reference));
    for backend in backends {
        for (got, wanted) in parts(run_on(job, backend)).iter().zip(&wanted) {
            let error = difference(got, wanted);
            assert!(
                error <= tolerance,
                "{} values are off by {error:e} on {}:\n{}",
                got.len(),
                backend.name(),
                job.to_toml()
            );
        }
    }
}
