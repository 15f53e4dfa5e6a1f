//! The commands that solve a job: `run` and `verify`.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Once;

use super::progress::{Bar, is_interrupted, listen_for_ctrl_c};
use super::{Failure, Overrides, Result, say, warn};
use crate::{Array, Device, Earlier, FolderRun, Job, Options, Reconstruction, Run, SavedResult, Setup, Start};

fn announce(warnings: &[String], device: &str) {
    warnings.iter().for_each(|warning| warn(warning));
    eprintln!("Running on {device}");
}

/// After a command has written `job.toml` into a folder.
pub fn suggest_running(folder: &Path) {
    eprintln!("Next: phasecube run {} -o {}", folder.join("job.toml").display(), folder.join("result").display());
}

pub fn run(job: &Job, output: &Path, earlier: Earlier, options: &Options) -> Result<SavedResult> {
    finish(Bar::watch(|progress| FolderRun::watched(job, options, output, earlier, progress))?, output, earlier, false)
}

pub fn follow(job: &Job, output: &Path, earlier: Earlier, options: &Options) -> Result<SavedResult> {
    listen_for_ctrl_c();
    eprintln!("Waiting for frames. Ctrl-C ends the recording");
    let has_ended = || {
        static ONCE: Once = Once::new();
        if is_interrupted() {
            ONCE.call_once(|| eprintln!("Solving the frames that have come. A second Ctrl-C leaves at once"));
        }
        is_interrupted()
    };
    finish(FolderRun::following(job, options, output, earlier, has_ended)?, output, earlier, true)
}

fn finish(run: FolderRun, output: &Path, earlier: Earlier, is_live: bool) -> Result<SavedResult> {
    if run.start() == Start::Finished {
        eprintln!("{} holds this job's finished result already", output.display());
        return Ok(run.finish(|_| ControlFlow::Continue(()))?);
    }
    let shown = run.warnings();
    run.fitted().iter().for_each(|finding| eprintln!("fitted: {finding}"));
    announce(&shown, &run.device());
    if run.start() == Start::Checkpoint {
        eprintln!("Going on from the checkpoint");
    } else if run.start() == Start::Grown {
        eprintln!("Adding the new frames to the result");
    } else if matches!(earlier, Earlier::Resume | Earlier::ResumeOrReplace) {
        eprintln!("There is no checkpoint yet, so this starts afresh");
    }
    let result = match is_live {
        true => run.finish(Bar::live())?,
        false => Bar::watch(|progress| run.finish(progress))?,
    };
    let summary = result.summary();
    // The last line has the likeliest cause.
    let cause = summary.fit.as_ref().and_then(|fit| fit.causes.first());
    summary
        .warnings
        .iter()
        .filter(|&warning| !shown.contains(warning) && Some(warning) != cause)
        .for_each(|warning| warn(warning));
    let pieces = if summary.pieces > 1 { format!("{} pieces of ", summary.pieces) } else { String::new() };
    let work =
        if summary.objective.is_empty() { "Done".into() } else { format!("{pieces}{} iterations", summary.iterations) };
    eprintln!("{work} in {:.2} s. Open {}", summary.solve_seconds, output.join("report.html").display());
    if let Some(fit) = &summary.fit {
        fit.assumed.iter().for_each(|assumption| eprintln!("assumed: {assumption}"));
        fit.hints.iter().for_each(|hint| eprintln!("hint: {hint}"));
        eprintln!("verdict: {fit}");
    }
    Ok(result)
}

fn solve(job: &Job, options: &Options) -> Result<Reconstruction> {
    let run = Bar::watch(|progress| Run::watched(job, options, progress))?;
    announce(&run.warnings(), &run.device());
    Ok(Bar::watch(|progress| run.finish(progress))?)
}

fn small_job(options: &Options) -> Result<Job> {
    let mut setup = Setup::default();
    setup.size = Some(48);
    setup.frames = Some(4);
    setup.scan = Some(2.5);
    let mut job = crate::simulate("holography", &setup, options)?.job().clone();
    job.set("solver", "{ algorithm = 'fista', iterations = 20, subiterations = 5 }")?;
    job.set("prior", "{ tv = 3e-3, tv_time = 1e-2 }")?;
    Ok(job)
}

/// In the L2 norm.
fn relative_difference(got: &Array, wanted: &Array) -> f64 {
    let wanted = wanted.to_complex();
    let difference: f64 = got.to_complex().iter().zip(&wanted).map(|(a, b)| f64::from((a - b).norm()).powi(2)).sum();
    let size: f64 = wanted.iter().map(|value| f64::from(value.norm()).powi(2)).sum();
    (difference / size.max(1e-300)).sqrt()
}

/// `auto` would leave a failing GPU for the CPU, and so pass it.
fn without_fallback(options: &Options) -> Options {
    let mut options = options.clone();
    if options.device == Device::Auto {
        let has_hardware = crate::devices().iter().any(|adapter| !adapter.software);
        options.device = if has_hardware { Device::Gpu } else { Device::Cpu };
    }
    options
}

pub fn verify(job: Option<&Path>, tolerance: f64, overrides: &Overrides, options: &Options) -> Result<()> {
    let options = &without_fallback(options);
    let job = match job {
        Some(path) => Job::from_file(path)?,
        None => small_job(options)?,
    };
    let fast = solve(&overrides.apply(job)?, options)?;
    let mut reference = options.clone();
    reference.device = Device::Reference;
    let exact = solve(fast.job(), &reference)?;
    let difference = relative_difference(fast.object(), exact.object());
    say(format!("{} differs from the reference by {difference:.1e} (relative L2)", fast.device()));
    if difference > tolerance || difference.is_nan() {
        return Err(Failure {
            message: format!("the difference is above the tolerance of {tolerance:.0e}"),
            status: 1,
        });
    }
    Ok(())
}
