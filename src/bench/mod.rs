//! `phasecube bench`: the STRIVER runtime table, and the kernels under it, on this computer.

mod kernels;
mod table;
#[cfg(test)]
mod tests;

use std::time::Instant;

use clap::{Args, ValueEnum};
use serde_json::Value;

use crate::device::Options;
use crate::engine::Executor;
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Planes {
    /// The paper's margins of 20, whose planes have prime factors such as 37 and 79.
    Published,
    /// The next planes with no prime factor above 7.
    Friendly,
}

#[derive(Args)]
pub struct Settings {
    /// The sensor's sides [default: 128,256,512,1024; the first only on a software adapter].
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u16).range(8..=8192))]
    sizes: Vec<u16>,
    /// The TV subiterations.
    #[arg(long, value_delimiter = ',', default_values_t = [1, 10], value_parser = clap::value_parser!(u16).range(1..=1000))]
    subiterations: Vec<u16>,
    /// The frames of the video.
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    frames: u16,
    /// The margins.
    #[arg(long, default_value = "published")]
    planes: Planes,
    /// How long to time each entry.
    #[arg(long, default_value_t = 1.0)]
    seconds: f64,
    /// Times single kernels in place of the whole solver.
    #[arg(long)]
    kernels: bool,
    /// Prints JSON.
    #[arg(long)]
    pub json: bool,
}

/// Returns the figures, and hands each line of their text to `line` as soon as it is known.
pub fn run(settings: &Settings, options: &Options, line: &mut dyn FnMut(String)) -> Result<Value> {
    let backend = options.open(&options.cpu()?)?;
    line(format!("device: {}", backend.name()));
    if backend.is_software() {
        line("This adapter emulates a GPU on the CPU. Its times say nothing about a real GPU.".into());
    }
    let mut figures = if settings.kernels {
        kernels::run(settings, &backend, line)?
    } else {
        table::run(settings, options, &backend, line)?
    };
    figures["device"] = backend.name().into();
    figures["software_adapter"] = backend.is_software().into();
    Ok(figures)
}

/// The median time of `work` over batches that take about `seconds` in all, after one run to warm up.
fn median_time<T: ?Sized>(
    seconds: f64,
    state: &mut T,
    mut work: impl FnMut(&mut T) -> Result<()>,
    wait: fn(&mut T) -> Result<()>,
) -> Result<f64> {
    let mut batch = |count: usize| {
        let clock = Instant::now();
        (0..count).try_for_each(|_| work(state))?;
        wait(state).map(|()| clock.elapsed().as_secs_f64() / count as f64)
    };
    batch(1)?;
    let count = ((seconds / 5.0 / batch(1)?) as usize).clamp(1, 100_000);
    let mut times = (0..5).map(|_| batch(count)).collect::<Result<Vec<_>>>()?;
    times.sort_by(f64::total_cmp);
    Ok(times[2])
}

fn time_on(
    executor: &mut (dyn Executor + 'static),
    seconds: f64,
    work: impl FnMut(&mut (dyn Executor + 'static)) -> Result<()>,
) -> Result<f64> {
    median_time(seconds, executor, work, |executor| executor.sums().map(drop))
}
