//! The commands that solve: `run`, `demo` and `verify`.

use std::ops::ControlFlow;
use std::path::Path;

use super::progress::Bar;
use super::{Overrides, say};
use crate::device::{Device, Options};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::output::Folder;
use crate::reconstruction::Reconstruction;
use crate::run::Ready;
use crate::simulate::{Setup, simulate};

fn solve(ready: Ready) -> Result<Reconstruction> {
    let early = ready.resolved.warnings.list();
    early.iter().for_each(|warning| eprintln!("warning: {warning}"));
    eprintln!("Running on {}", ready.backend.name());
    let mut bar = Bar::new();
    let result = ready.run(&mut |progress| {
        bar.show(progress);
        ControlFlow::Continue(())
    })?;
    drop(bar);
    result
        .warnings()
        .iter()
        .filter(|warning| !early.contains(warning))
        .for_each(|warning| eprintln!("warning: {warning}"));
    Ok(result)
}

pub fn run(job: &Job, output: &Path, force: bool, options: &Options) -> Result<Reconstruction> {
    let ready = Ready::new(job, options)?;
    let folder = Folder::claim(output, force, &ready.resolved.files)?;
    let result = solve(ready)?;
    result.save_in(folder)?;
    eprintln!(
        "{} iterations in {:.2} s. Look at {}",
        result.iterations(),
        result.solve_seconds(),
        output.join("preview.png").display()
    );
    Ok(result)
}

pub fn demo(model: &str, setup: &Setup, output: &Path, overrides: &Overrides, options: &Options) -> Result<()> {
    let simulation = simulate(model, setup, &options.host(&options.cpu()?))?;
    // A demo replaces an earlier demo, and nothing else.
    let (recording, again) = (output.join("demo-recording"), output.join("demo-recording/truth.npy").exists());
    simulation.save(&recording, again)?;
    eprintln!("Simulated a recording in {}", recording.display());
    let result = run(&overrides.apply(Job::from_file(recording.join("job.toml"))?)?, output, again, options)?;
    if result.object().shape() == simulation.truth.shape() {
        let error = simulation.error(result.object());
        say(format!("against the true sample: SNR {:.2} dB, relative error {error:.4}", -20.0 * error.log10()));
    }
    Ok(())
}

pub fn verify(job: Option<&Path>, tolerance: f64, overrides: &Overrides, options: &Options) -> Result<()> {
    let job = match job {
        Some(path) => Job::from_file(path)?,
        None => {
            let setup = Setup { size: Some(48), frames: Some(4), scan: Some(2.5), ..Setup::default() };
            let mut job = simulate("holography", &setup, &options.host(&options.cpu()?))?.job;
            job.set("solver", "{ algorithm = 'fista', iterations = 20, subiterations = 5 }")?
                .set("prior.tv", "3e-3")?
                .set("prior.tv_time", "1e-2")?;
            job
        }
    };
    let fast = solve(Ready::new(&overrides.apply(job)?, options)?)?;
    let exact = solve(Ready::new(fast.job(), &Options { device: Device::Reference, ..options.clone() })?)?;
    let pairs = fast.object().values().zip(exact.object().values());
    let (error, size) =
        pairs.fold((0.0, 0.0), |(error, size), (a, b)| (error + (a - b).norm_sqr(), size + b.norm_sqr()));
    let difference = (error / f64::max(size, 1e-300)).sqrt();
    say(format!("{} differs from the reference by {difference:.1e} (relative L2)", fast.device()));
    if difference > tolerance {
        return Err(Error::device(format!("the difference is above the tolerance of {tolerance:.0e}")));
    }
    Ok(())
}
