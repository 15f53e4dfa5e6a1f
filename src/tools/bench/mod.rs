//! `phasecube bench`: the STRIVER runtime table, the kernels under it and a stream's pace, on this computer.

mod kernels;
mod stream;
mod table;
#[cfg(test)]
mod tests;

use crate::base::{Result, refuse};
use crate::engine::{Backend, Executor};
use crate::platform::Instant;
use crate::run::Options;

/// What `phasecube bench` times. Start from `Benchmark::default()` and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Benchmark {
    /// The sensor's sides. If there are none: 128, 256, 512 and 1024, or the first only on a software adapter.
    pub sizes: Vec<usize>,
    /// The TV subiterations; 1 and 10 by default.
    pub subiterations: Vec<usize>,
    /// The frames of the video; 10 by default.
    pub frames: usize,
    /// Takes the next planes with no prime factor above 7. By default the margins are the paper's 20 pixels, whose
    /// planes have prime factors such as 37 and 79.
    pub friendly_planes: bool,
    /// How long to time each entry; 1 by default.
    pub seconds: f64,
    /// The frames of the video on which the default recipe is timed, at the size nearest 512; 72 by default, 0 for none.
    pub stream: usize,
    /// Times single kernels in place of the whole solver.
    pub kernels: bool,
}

impl Default for Benchmark {
    fn default() -> Self {
        Self {
            sizes: Vec::new(),
            subiterations: vec![1, 10],
            frames: 10,
            friendly_planes: false,
            seconds: 1.0,
            stream: 72,
            kernels: false,
        }
    }
}

impl Benchmark {
    /// Hands each line of the table to `line` as soon as it is known, and returns all figures as JSON.
    pub fn run(&self, options: &Options, mut line: impl FnMut(String)) -> Result<String> {
        if self.sizes.iter().any(|size| !(40..=8192).contains(size)) && !self.kernels {
            refuse!("--sizes must be from 40 to 8192, since the diffuser has to cover the margins");
        }
        if self.subiterations.iter().any(|count| !(1..=1000).contains(count)) {
            refuse!("--subiterations must be from 1 to 1000");
        }
        if self.stream != 0 && !stream::FRAMES.contains(&self.stream) {
            refuse!("--stream must be from {} to {}, or 0", stream::FRAMES.start(), stream::FRAMES.end());
        }
        let backend = options.backend()?;
        line(format!("device: {}", backend.name()));
        if backend.is_software() {
            line("This adapter emulates a GPU on the CPU. Its times say nothing about a real GPU.".into());
        }
        let mut figures = if self.kernels {
            kernels::run(self, &backend, &mut line)?
        } else {
            let sizes = match &self.sizes[..] {
                [] if backend.is_software() || matches!(backend, Backend::Reference) => &[128],
                [] => &[128, 256, 512, 1024][..],
                stated => stated,
            };
            let mut figures = table::run(self, sizes, options, &backend, &mut line)?;
            if self.stream > 0 {
                figures["stream"] = stream::run(typical(sizes), self.stream, options, &mut line)?;
            }
            figures
        };
        figures["device"] = backend.name().into();
        figures["software_adapter"] = backend.is_software().into();
        Ok(format!("{figures:#}"))
    }
}

/// The size that is looked at more closely.
fn typical(sizes: &[usize]) -> usize {
    sizes.iter().copied().min_by_key(|size| size.abs_diff(512)).expect("there is a size")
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
