//! The time of the STRIVER solver by image size and subiterations.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Planes, Settings, kernels, time_on};
use crate::device::Options;
use crate::engine::gpu::{Gpu, GpuExecutor};
use crate::engine::{Backend, Plane, RoutineId, Shape};
use crate::error::Result;
use crate::job::Job;
use crate::models::resolve;
use crate::optics::fast_margin;
use crate::simulate::{Setup, simulate};
use crate::solve::{Problem, Turn};

/// The iterations of the paper's table.
const ITERATIONS: f64 = 200.0;

/// A moving phantom behind a binary diffuser, with the paper's solver.
pub fn workload(size: u16, frames: u16, planes: Planes, host: &Backend) -> Result<Job> {
    let setup = Setup { size: Some(size), frames: Some(frames.into()), scan: Some(40.0 / 9.0), ..Setup::default() };
    let mut job = simulate("holography", &setup, host)?.job;
    let mut side = usize::from(size);
    let steps = if frames > 1 { [3, 1, 0].as_slice() } else { &[2, 0] };
    for step in steps {
        let margin = if planes == Planes::Friendly { fast_margin(side, 20, usize::MAX) } else { 20 };
        job.set(&format!("optics.path.{step}.margin"), &margin.to_string())?;
        side += 2 * margin;
    }
    job.set("data.normalize", "none")?
        .set("prior", "{ tv = [1e-2, 1e-3], tv_time = [1e-2, 1e-3] }")?
        .set("solver.algorithm", "fista")?;
    Ok(job)
}

pub fn problem(job: &mut Job, subiterations: u16, host: &Backend) -> Result<Problem> {
    let resolved = resolve(job.set("solver.subiterations", &subiterations.to_string())?, host)?;
    resolved.model.problem(0, &Default::default(), host, &resolved.warnings)
}

pub fn run(settings: &Settings, options: &Options, backend: &Backend, line: &mut dyn FnMut(String)) -> Result<Value> {
    let host = options.host()?;
    let sizes = match &settings.sizes[..] {
        [] if backend.is_software() || matches!(backend, Backend::Reference) => &[128],
        [] => &[128, 256, 512, 1024][..],
        stated => stated,
    };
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
        let mut job = workload(size, settings.frames, settings.planes, &host)?;
        let mut text = format!("{size:>5}²");
        for &subiterations in &settings.subiterations {
            let Problem { program, stages, .. } = problem(&mut job, subiterations, &host)?;
            let peak_bytes = backend.footprint(&program)?;
            let mut executor = backend.load(program)?;
            let mut i = 0;
            stages[0].begin(&mut Turn { executor: &mut *executor, memory: &mut Default::default() })?;
            let seconds = time_on(&mut *executor, settings.seconds, |executor| {
                i += 1;
                stages[0].step(&mut Turn { executor, memory: &mut Default::default() }, i)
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
        let size = sizes.iter().copied().min_by_key(|size| size.abs_diff(512)).expect("there is a size");
        let mut job = workload(size, settings.frames, settings.planes, &host)?;
        for &subiterations in &settings.subiterations {
            line(format!("\nKernels at {size}², subiterations: {subiterations}"));
            let mut figures = profile(gpu, problem(&mut job, subiterations, &host)?, line)?;
            figures["size"] = size.into();
            figures["subiterations"] = subiterations.into();
            profiles.push(figures);
        }
    }
    let planes = format!("{:?}", settings.planes).to_lowercase();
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
    let mut turn = Turn { executor: &mut executor, memory: &mut Default::default() };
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
