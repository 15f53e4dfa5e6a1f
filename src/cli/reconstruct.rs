//! The commands that solve: `run`, `demo` and `verify`.

use std::path::Path;

use super::progress::Bar;
use super::{Overrides, say, warn};
use crate::device::{Device, Options};
use crate::error::{Error, Result};
use crate::io::Want;
use crate::job::Job;
use crate::reconstruction::Reconstruction;
use crate::run::{Earlier, FolderRun, Ready};
use crate::simulate::{Setup, simulate};

/// Returns the warnings that it has shown.
fn announce(ready: &Ready) -> Vec<String> {
    let warnings = ready.resolved.warnings.list();
    warnings.iter().for_each(|warning| warn(warning));
    eprintln!("Running on {}", ready.backend.name());
    warnings
}

fn solve(ready: Ready) -> Result<Reconstruction> {
    announce(&ready);
    Bar::watch(|monitor| ready.run(monitor))
}

pub fn run(job: &Job, output: &Path, earlier: Earlier, options: &Options) -> Result<()> {
    let Some(run) = FolderRun::new(job, options, output, earlier)? else {
        eprintln!("{} holds this job's finished result already", output.display());
        return Ok(());
    };
    let shown = announce(&run.ready);
    if earlier.resume {
        eprintln!(
            "{}",
            if run.is_resumed() {
                "Going on from the checkpoint"
            } else {
                "There is no checkpoint yet, so this starts afresh"
            }
        );
    }
    let record = Bar::watch(|monitor| run.run(monitor))?;
    record.warnings.iter().filter(|warning| !shown.contains(warning)).for_each(|warning| warn(warning));
    let pieces = if record.pieces > 1 { format!("{} pieces of ", record.pieces) } else { String::new() };
    eprintln!(
        "{pieces}{} iterations in {:.2} s. Open {}",
        record.history.iterations,
        record.history.seconds,
        output.join("report.html").display()
    );
    Ok(())
}

pub fn demo(model: &str, setup: &Setup, output: &Path, overrides: &Overrides, options: &Options) -> Result<()> {
    let simulation = simulate(model, setup, &options.host()?)?;
    // A demo replaces an earlier demo, and nothing else.
    let (recording, again) = (output.join("demo-recording"), output.join("demo-recording/truth.npy").exists());
    simulation.save(&recording, again)?;
    eprintln!("Simulated a recording in {}", recording.display());
    run(
        &overrides.apply(Job::from_file(recording.join("job.toml"))?)?,
        output,
        Earlier { force: again, resume: false },
        options,
    )?;
    let result = crate::io::open(&output.join("object.npy"), None, Want::Image)?.whole()?;
    if result.shape() == simulation.truth.shape() {
        let error = simulation.error(&result);
        say(format!("against the true sample: SNR {:.2} dB, relative error {error:.4}", -20.0 * error.log10()));
    }
    Ok(())
}

pub fn verify(job: Option<&Path>, tolerance: f64, overrides: &Overrides, options: &Options) -> Result<()> {
    let job = match job {
        Some(path) => Job::from_file(path)?,
        None => {
            let setup = Setup { size: Some(48), frames: Some(4), scan: Some(2.5), ..Setup::default() };
            let mut job = simulate("holography", &setup, &options.host()?)?.job;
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
