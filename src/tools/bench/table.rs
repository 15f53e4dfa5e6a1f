//! The time of the STRIVER solver by image size and subiterations.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Benchmark, kernels, time_on, typical};
use crate::base::{Plane, Result, Shape};
use crate::engine::gpu::{Gpu, GpuExecutor};
use crate::engine::{Backend, RoutineId};
use crate::job::Job;
use crate::models::Resolved;
use crate::models::common::Setup;
use crate::optics::fast_margin;
use crate::run::Options;
use crate::solve::{Notes, Problem, Turn};
use crate::tools::simulate;

/// The iterations of the paper's table.
const ITERATIONS: f64 = 200.0;

/// A moving phantom behind a binary diffuser, with the paper's solver.
pub fn workload(size: usize, frames: usize, friendly: bool, options: &Options) -> Result<Job> {
    let setup = Setup { size: Some(size), frames: Some(frames), scan: Some(40.0 / 9.0), ..Setup::default() };
    let mut job = simulate("holography", &setup, options)?.job().clone();
    let mut side = size;
    let steps = if frames > 1 { [3, 1, 0].as_slice() } else { &[2, 0] };
    for step in steps {
        // The diffuser limits the margin behind it.
        let room = if side == size { size / 2 } else { usize::MAX };
        let margin = if friendly { fast_margin(side, 20, room) } else { 20 };
        job.set(&format!("optics.path.{step}.margin"), &margin.to_string())?;
        side += 2 * margin;
    }
    job.set("data.normalize", "none")?
        .set("prior", "{ tv = [1e-2, 1e-3], tv_time = [1e-2, 1e-3] }")?
        .set("solver.algorithm", "fista")?;
    Ok(job)
}

pub fn problem(job: &mut Job, subiterations: usize, host: &Backend) -> Result<Problem> {
    let resolved = Resolved::new(job.set("solver.subiterations", &subiterations.to_string())?, host)?;
    resolved.model.problem(host, &resolved.warnings)
}

pub fn run(
    settings: &Benchmark,
    sizes: &[usize],
    options: &Options,
    backend: &Backend,
    line: &mut dyn FnMut(String),
) -> Result<Value> {
    let host = options.host()?;
    line(format!(
        "\nSeconds for {ITERATIONS} iterations of {} frames, from the median time of one:\n",
        settings.frames
    ));
    line(
        settings
            .subiterations
            .iter()
            .fold(format!("{:>6}", "size"), |text, count| text + &format!("{:>20}", format!("subiterations: {count}"))),
    );
    let mut rows = Vec::new();
    let mut profiles = Vec::new();
    for &size in sizes {
        let mut job = workload(size, settings.frames, settings.friendly_planes, options)?;
        let mut text = format!("{size:>5}²");
        for &subiterations in &settings.subiterations {
            let Problem { program, stages, .. } = problem(&mut job, subiterations, &host)?;
            let peak_bytes = backend.footprint(&program)?;
            let mut executor = backend.load(program)?;
            let mut i = 0;
            stages[0].begin(&mut Turn { executor: &mut *executor, notes: &mut Notes::new(), backend })?;
            let seconds = time_on(&mut *executor, settings.seconds, |executor| {
                i += 1;
                stages[0].step(&mut Turn { executor, notes: &mut Notes::new(), backend }, i)
            })?;
            text += &format!("{:>20.2}", ITERATIONS * seconds);
            rows.push(json!({
                "size": size,
                "subiterations": subiterations,
                "seconds_per_iteration": seconds,
                "seconds": ITERATIONS * seconds,
                "peak_bytes": peak_bytes,
            }));
        }
        line(text);
    }
    if let Backend::Gpu(gpu) = backend {
        let size = typical(sizes);
        let mut job = workload(size, settings.frames, settings.friendly_planes, options)?;
        for &subiterations in &settings.subiterations {
            line(format!("\nKernels at {size}², subiterations: {subiterations}"));
            let mut figures = profile(gpu, problem(&mut job, subiterations, &host)?, line)?;
            figures["size"] = size.into();
            figures["subiterations"] = subiterations.into();
            profiles.push(figures);
        }
    }
    let planes = if settings.friendly_planes { "friendly" } else { "published" };
    Ok(
        json!({ "frames": settings.frames, "iterations": ITERATIONS, "planes": planes, "table": rows, "profiles": profiles }),
    )
}

/// Each kernel's share of an iteration, and its bandwidth beside a plain copy's.
fn profile(gpu: &Arc<Gpu>, problem: Problem, line: &mut dyn FnMut(String)) -> Result<Value> {
    const REPEATS: usize = 5;
    // Larger than any GPU's cache, unless the adapter is slow anyway.
    let copy = kernels::copy(Shape::complex(if gpu.software { 1 } else { 16 }, Plane::new(1000, 1024)));
    let copy = GpuExecutor::new(gpu.clone(), copy)?.profile(RoutineId(0), &[], REPEATS)?.remove(0);
    let copy_rate = copy.bytes as f64 / copy.seconds / 1e9;

    let mut executor = GpuExecutor::new(gpu.clone(), problem.program)?;
    let stage = &problem.stages[0];
    let backend = &Backend::Gpu(gpu.clone());
    let mut turn = Turn { executor: &mut executor, notes: &mut Notes::new(), backend };
    stage.begin(&mut turn)?;
    stage.step(&mut turn, 1)?;
    // No new inputs: those of the step stay in place.
    let kernels = executor.profile(stage.routines()[0], &[], REPEATS)?;
    let total: f64 = kernels.iter().map(|kernel| kernel.seconds).sum();
    let clock = if executor.has_timestamps() { "timestamp queries" } else { "the host's clock" };
    line(format!("{:<52}{:>7}{:>10}{:>8}{:>9}", format!("(by {clock})"), "share", "ms", "GB/s", "of copy"));
    let rows = kernels.iter().map(|kernel| {
        let label = &kernel.label;
        let share = kernel.seconds / total;
        let rate = kernel.bytes as f64 / kernel.seconds / 1e9;
        line(format!("{label:<52}{:>6.1}%{:>10.3}{rate:>8.1}{:>8.0}%", 100.0 * share, 1e3 * kernel.seconds, 100.0 * rate / copy_rate));
        json!({ "kernel": label, "share": share, "seconds": kernel.seconds, "bytes": kernel.bytes, "gigabytes_per_second": rate })
    });
    let rows: Vec<Value> = rows.collect();
    line(format!("{:<69}{copy_rate:>8.1}", "a plain copy"));
    Ok(json!({ "clock": clock, "copy_gigabytes_per_second": copy_rate, "kernels": rows }))
}
