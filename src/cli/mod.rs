//! The `phasecube` command. It uses only what is public.

// Outside this crate, the public structs can be filled in no other way.
#![allow(clippy::field_reassign_with_default)]

mod calibrate;
mod cells;
mod inspect;
mod plate;
mod progress;
mod reconstruct;
mod recording;
mod simulate;
mod stack;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use self::simulate::SetupFlags;
use crate::{Benchmark, Earlier, Error, ErrorKind, Job, Options, units};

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

/// What ends a command early.
struct Failure {
    message: String,
    status: u8,
}

type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    fn input(message: impl Into<String>) -> Self {
        Self { message: message.into(), status: 2 }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { message: error.to_string(), status: if error.kind() == ErrorKind::Input { 2 } else { 1 } }
    }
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
                || Failure::input(format!("--set {setting}: write it as KEY=VALUE, such as solver.iterations=50"));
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
        setup: SetupFlags,
    },
    /// Opens frames, a job or a result in the browser: focus, run, look and measure.
    #[cfg(feature = "viewer")]
    View {
        /// A file, a folder, a video, a job or a result. Only its folder is within reach [default: this folder].
        path: Option<PathBuf>,
        /// The port on 127.0.0.1 [default: any free one].
        #[arg(long, value_name = "N")]
        port: Option<u16>,
        /// Only prints the address.
        #[arg(long)]
        no_open: bool,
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
        /// Goes on with frames as a camera adds them to their folder, until Ctrl-C.
        #[arg(long)]
        follow: bool,
        /// Runs the job on each file or folder that matches, such as 'plate/*', into DIR/NAME.
        #[arg(long, value_name = "PATTERN", num_args = 1.., conflicts_with = "follow")]
        each: Vec<PathBuf>,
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
    /// Says what a file holds: its arrays, axes, type, range, units and frame order.
    Inspect {
        /// A file, a folder or a pattern in quotes, as a job would name it.
        file: PathBuf,
        /// Prints JSON.
        #[arg(long)]
        json: bool,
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
        setup: SetupFlags,
    },
    /// Finds the distance from the sample to the sensor of an in-line hologram.
    Focus(calibrate::FocusFlags),
    /// Refocuses in-line holograms through a range of depths, and lists their particles.
    Stack(stack::StackFlags),
    /// Finds, weighs and follows the cells of a result, or of another program's phase pictures.
    Cells(cells::CellFlags),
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
    /// Times the solver on this computer, by image size and subiterations, and as a stream.
    Bench(BenchFlags),
    /// Lists the adapters and their limits.
    Devices {
        /// Prints JSON.
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
struct BenchFlags {
    /// The sensor's sides [default: 128,256,512,1024; the first only on a software adapter].
    #[arg(long, value_delimiter = ',')]
    sizes: Vec<usize>,
    /// The TV subiterations.
    #[arg(long, value_delimiter = ',', default_values_t = [1, 10])]
    subiterations: Vec<usize>,
    /// The frames of the video.
    #[arg(long, default_value_t = 10)]
    frames: usize,
    /// The paper's margins of 20, or the next planes with no prime factor above 7.
    #[arg(long, default_value = "published", value_parser = ["published", "friendly"])]
    planes: String,
    /// How long to time each entry.
    #[arg(long, default_value_t = 1.0)]
    seconds: f64,
    /// The frames of the video on which the default recipe is timed as a stream; 0 for none.
    #[arg(long, value_name = "FRAMES", default_value_t = 72)]
    stream: usize,
    /// Times single kernels in place of the whole solver.
    #[arg(long)]
    kernels: bool,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
}

/// Prints a line to standard output. A reader that has gone away is no failure.
fn say(text: impl std::fmt::Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn warn(warning: &str) {
    eprintln!("warning: {warning}");
}

fn bench(flags: BenchFlags, options: &Options) -> Result<()> {
    let mut benchmark = Benchmark::default();
    benchmark.sizes = flags.sizes;
    benchmark.subiterations = flags.subiterations;
    benchmark.frames = flags.frames;
    benchmark.friendly_planes = flags.planes == "friendly";
    benchmark.seconds = flags.seconds;
    benchmark.stream = flags.stream;
    benchmark.kernels = flags.kernels;
    if flags.json {
        say(benchmark.run(options, drop)?);
    } else {
        benchmark.run(options, say)?;
    }
    Ok(())
}

#[cfg(feature = "viewer")]
fn view(path: Option<PathBuf>, port: Option<u16>, no_open: bool, options: Options) -> Result<()> {
    let server = crate::view::Server::new(path.as_deref(), port, options).map_err(Failure::input)?;
    say(server.address());
    if !no_open && open::that_detached(server.address()).is_err() {
        warn("no browser could be started; open that address in one");
    }
    eprintln!("Ctrl-C ends the viewer");
    server.serve().map_err(|cause| Failure { message: format!("the viewer failed: {cause}"), status: 1 })
}

fn execute(cli: Cli) -> Result<()> {
    let mut options = Options::default();
    options.device = cli.device.as_str().into();
    options.threads = cli.threads;
    options.memory = cli.memory;
    options.notify = Some(|line| eprintln!("{line}"));
    match cli.command {
        Command::Demo { model, output, overrides, setup } => {
            simulate::demo(&model, &setup, &output, &overrides, &options)
        }
        Command::Run { job, output, force, resume, follow, each, overrides } => {
            let job = overrides.apply(Job::from_file(job)?)?;
            let earlier = Earlier::from_flags(resume, force);
            if !each.is_empty() {
                return plate::run(&job, &each, &output, earlier, &options);
            }
            let run = if follow { reconstruct::follow } else { reconstruct::run };
            run(&job, &output, earlier, &options).map(drop)
        }
        Command::Plan { job, json, overrides } => {
            inspect::plan(&overrides.apply(Job::from_file(job)?)?, json, &options)
        }
        Command::Inspect { file, json } => inspect::file(&file, json, &options),
        Command::Init { model } => {
            say(crate::template(&model)?.trim_end());
            Ok(())
        }
        Command::Simulate { model, output, force, setup } => {
            simulate::simulate(&model, &setup, &output, force, &options)
        }
        Command::Verify { job, tolerance, overrides } => {
            reconstruct::verify(job.as_deref(), tolerance, &overrides, &options)
        }
        Command::Bench(flags) => bench(flags, &options),
        Command::Focus(flags) => calibrate::focus(&flags, &options),
        Command::Stack(flags) => stack::stack(&flags, &options),
        Command::Cells(flags) => cells::cells(&flags, &options),
        #[cfg(feature = "viewer")]
        Command::View { path, port, no_open } => view(path, port, no_open, options),
        Command::Calibrate(command) => calibrate::calibrate(&command, &options),
        Command::Import(command) => calibrate::import(&command),
        Command::Devices { json } => inspect::devices(json, &options),
    }
}

/// Returns the exit status.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => {
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    match execute(cli) {
        Ok(()) => 0,
        Err(failure) => {
            eprintln!("error: {}", failure.message);
            failure.status
        }
    }
}
