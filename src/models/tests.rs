//! What the models' tests share.

use super::*;
use crate::array::Array;
use crate::device::{Device, Options};
use crate::engine::C64;
use crate::engine::tests::{difference, noise};
use crate::reconstruction::Reconstruction;
use crate::run::Ready;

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

pub fn run_on(job: &Job, backend: &Backend) -> Reconstruction {
    let ready = Ready::fitted(job, &Options { device: Device::Cpu, ..Options::default() }, |_| Ok(backend.clone()))
        .and_then(Ready::decided);
    let result = ready.and_then(|ready| ready.run(&mut |_| std::ops::ControlFlow::Continue(())));
    result.unwrap_or_else(|error| panic!("{error}\n{}", job.to_toml()))
}

/// The object and the final objective.
pub fn agree_on_job(job: &Job, backends: &[Backend], tolerance: f64) {
    let parts = |result: Reconstruction| {
        [result.object().values().collect(), vec![C64::from(result.objective().last().unwrap().1)]]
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

/// Each key that a template mentions, commented out or not, is one of its model's.
#[test]
fn templates_name_real_keys() {
    for entry in &CATALOGUE {
        let uncommented = entry.template.lines().map(|line| match line.trim().strip_prefix("# ") {
            Some(rest) if rest.starts_with(['[', '{']) || rest.split(' ').nth(1) == Some("=") => rest,
            _ => line,
        });
        for text in [entry.template.to_string(), uncommented.collect::<Vec<_>>().join("\n")] {
            check_keys(&Job::from_toml(&text).unwrap().table, entry.name, entry.keys, &[]).unwrap();
        }
    }
}

#[test]
fn every_key_is_in_the_job_reference() {
    let page = |name: &str| std::fs::read_to_string(format!("{}/docs/{name}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for (model, key) in CATALOGUE.iter().flat_map(|entry| entry.keys.iter().map(|key| (entry.name, key))) {
        let leaf = key.rsplit('.').next().unwrap();
        let pages = page("job") + &page(model);
        assert!(
            pages.contains(&format!("`{leaf}`")) || pages.contains(&format!("`{key}`")),
            "docs/{model}.md lacks {key}"
        );
    }
}
