//! The `phasecube` command.

mod calibrate;
mod inspect;
mod progress;
mod reconstruct;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::device::Options;
use crate::error::{Error, ErrorKind, Result};
use crate::job::{Job, units};
use crate::run::Earlier;
use crate::simulate::Setup;

/// Amplitude and phase from intensity-only camera frames.
#[derive(Parser)]
#[command(name = "phasecube", version, after_help = "Start with: phasecube demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// auto, gpu, cpu, reference, or part of an adapter's name.
    #[arg(long, global = true, default_value = "auto", help_heading = "Resources")]
    device: String,
    /// The CPU threads to use [default: all].
    #[arg(long, global = true, value_name = "N", help_heading = "Resources")]
    threads: Option<usize>,
    /// The most memory to use, such as 4GB [default: 60% of the computer's].
    #[arg(long, global = true, value_name = "SIZE", value_parser = units::bytes, help_heading = "Resources")]
    memory: Option<u64>,
}

#[derive(Args)]
struct Overrides {
    /// Overrides a key of the job, such as solver.iterations=50.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Overrides {
    fn apply(&self, mut job: Job) -> Result<Job> {
        for setting in &self.set {
            let advice =
                || Error::input(format!("--set {setting}: write it as KEY=VALUE, such as solver.iterations=50"));
            let (key, value) = setting.split_once('=').ok_or_else(advice)?;
            job.set(key, value)?;
        }
        Ok(job)
    }
}

#[derive(Subcommand)]
enum Command {
    /// Simulates a recording, reconstructs it and reports the error.
    Demo {
        /// The model to show.
        #[arg(default_value = "holography")]
        model: String,
        /// The folder for the recording and the result.
        #[arg(short, long, value_name = "DIR", default_value = "phasecube-demo")]
        output: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
        #[command(flatten)]
        setup: Setup,
    },
    /// Reconstructs a job.
    Run {
        /// The job file.
        job: PathBuf,
        /// The folder for the result.
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// Replaces an earlier result, once the new one is whole.
        #[arg(long)]
        force: bool,
        /// Goes on from the last checkpoint in the folder.
        #[arg(long)]
        resume: bool,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Checks a job and says what it will take, before any work.
    Plan {
        /// The job file.
        job: PathBuf,
        /// Prints JSON.
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Prints a commented job file.
    Init {
        /// The model.
        #[arg(default_value = "holography")]
        model: String,
    },
    /// Writes simulated frames, their true sample and a job.
    Simulate {
        /// The model.
        #[arg(default_value = "holography")]
        model: String,
        /// The folder to write to.
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// Replaces an earlier simulation.
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        setup: Setup,
    },
    /// Finds the distance from the sample to the sensor of an in-line hologram.
    Focus(calibrate::FocusFlags),
    /// Measures a diffuser or a sample's shifts.
    #[command(subcommand)]
    Calibrate(calibrate::Calibrate),
    /// Writes a job for another program's recording.
    #[command(subcommand)]
    Import(calibrate::Import),
    /// Runs the chosen device beside the double-precision path and prints the difference.
    Verify {
        /// The job file [default: a small simulated job].
        job: Option<PathBuf>,
        /// The relative L2 difference above which the command fails.
        #[arg(long, default_value_t = 1e-3)]
        tolerance: f64,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Times the solver on this computer, by image size and subiterations.
    Bench(crate::bench::Settings),
    /// Lists the adapters and their limits.
    Devices {
        /// Prints JSON.
        #[arg(long)]
        json: bool,
    },
}

/// Prints a line to standard output. A reader that has gone away is no failure.
fn say(text: impl std::fmt::Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn warn(warning: &str) {
    eprintln!("warning: {warning}");
}

fn execute(cli: Cli) -> Result<()> {
    let options = Options { device: cli.device.as_str().into(), threads: cli.threads, memory: cli.memory };
    if let Some(threads @ 1..=1024) = cli.threads {
        // For work outside the solver. It fails only if a host program has made the pool already.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    }
    match cli.command {
        Command::Demo { model, output, overrides, setup } => {
            reconstruct::demo(&model, &setup, &output, &overrides, &options)
        }
        Command::Run { job, output, force, resume, overrides } => {
            reconstruct::run(&overrides.apply(Job::from_file(job)?)?, &output, Earlier { force, resume }, &options)
        }
        Command::Plan { job, json, overrides } => {
            inspect::plan(&overrides.apply(Job::from_file(job)?)?, json, &options)
        }
        Command::Init { model } => crate::models::entry(&model).map(|entry| say(entry.template.trim_end())),
        Command::Simulate { model, output, force, setup } => {
            crate::simulate::simulate(&model, &setup, &options.host()?)?.save(&output, force)?;
            eprintln!(
                "Next: phasecube run {} -o {}",
                output.join("job.toml").display(),
                output.join("result").display()
            );
            Ok(())
        }
        Command::Verify { job, tolerance, overrides } => {
            reconstruct::verify(job.as_deref(), tolerance, &overrides, &options)
        }
        Command::Bench(settings) if settings.json => {
            crate::bench::run(&settings, &options, &mut drop).map(|figures| say(format!("{figures:#}")))
        }
        Command::Bench(settings) => crate::bench::run(&settings, &options, &mut say).map(drop),
        Command::Focus(flags) => calibrate::focus(&flags, &options),
        Command::Calibrate(command) => calibrate::calibrate(&command, &options),
        Command::Import(command) => calibrate::import(&command),
        Command::Devices { json } => inspect::devices(json, &options),
    }
}

/// Runs the `phasecube` command with these arguments, the program's name first, and returns its exit status:
/// 0 when done, 2 when the input is at fault, and 1 otherwise.
pub fn command(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => {
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    // A decoder's panic on a damaged file becomes an error message, and needs no other.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::io::is_decoding() {
            usual(panic);
        }
    }));
    match execute(cli) {
        Ok(()) => 0,
        Err(error) => {
            eprintln!("error: {error}");
            if error.kind() == ErrorKind::Input { 2 } else { 1 }
        }
    }
}
