//! Amplitude and phase from intensity-only camera frames, on any GPU or on the CPU.
//!
//! A [`Job`] has the keys of a job file (see `docs/job.md`), with [`Array`]s from memory in place of any of its files.
//! [`run`] turns it into a [`Reconstruction`].
//!
//! ```
//! use phasecube::{Array, Device, Job, Options};
//!
//! let mut job = Job::from_toml(
//!     r#"
//!     model = "holography"
//!     optics = { wavelength = "532 nm", pixel = "2.2 um", path = [{ propagate = "0.5 mm" }] }
//!     "#,
//! )?;
//! let hologram = vec![1000u16; 48 * 64];
//! job.set_array("data.frames", Array::new(&[48, 64], hologram)?)?.set("solver.iterations", "20")?;
//!
//! let mut options = Options::default();
//! options.device = Device::Cpu;
//! let result = phasecube::run(&job, &options)?;
//!
//! assert_eq!(result.object().shape(), [1, 48, 64]);
//! assert!(result.object().to_complex().iter().all(|value| (value.norm() - 1.0).abs() < 1e-3));
//! # Ok::<(), phasecube::Error>(())
//! ```
//!
//! | for | use |
//! | --- | --- |
//! | a long run, with checkpoints and resume | [`FolderRun`], which gives a [`SavedResult`] |
//! | one job on many recordings | [`Plate`] |
//! | frames as a camera gives them | [`stream`], [`FolderRun::following`] |
//! | changing a job file and keeping its comments | [`JobText`] |
//! | a prior of your own | [`Job::set_denoiser`] |
//! | a solver of your own | [`Operator`] |
//! | what a file holds | [`inspect`], [`FrameReader`] |
//! | a focus slider, or particles in depth | [`Refocuser`], [`DepthScan`] |
//! | dry mass | [`Summary::levelled_phase_of`], [`Summary::dry_mass_per_radian`], [`Summary::doubt_of_mass`] |
//! | each cell and its growth | [`CellSearch`], [`SavedResult::cells`], [`CellTable::growth`] |
//! | measuring the bench | [`focus`], [`DiffuserScan`], [`ShiftSearch`] |
//! | data with a known answer | [`simulate`] |
//! | fields and phases | [`propagate`], [`unwrap`] |
//! | a recording spread over several processes | [`Recording`] |
//!
//! The features `cli`, `viewer` and `hdf5` are on by default. With `default-features = false`, the command, the viewer's
//! server and the reader of HDF5 are not built.

mod base;
mod cells;
#[cfg(feature = "cli")]
mod cli;
mod data;
mod engine;
mod evidence;
#[cfg(test)]
#[path = "../tests/cli/exhaustive.rs"]
mod exhaustive;
mod imaging;
mod io;
mod job;
mod models;
mod optics;
mod output;
mod platform;
#[cfg(test)]
mod property_tests;
mod run;
mod solve;
mod tools;
#[cfg(any(feature = "viewer", target_family = "wasm"))]
mod view;

pub use num_complex::{Complex32, Complex64};

pub use self::base::{Array, Element, Error, ErrorKind, Result};
pub use self::cells::{Cell, CellTable, Census, Growth};
pub use self::engine::gpu::GpuCounts;
pub use self::job::{Job, JobText};
pub use self::models::common::{Diffuser, Fit, Geometry, Phantom, Setup, Simulation, Verdict};
pub use self::optics::Propagator;
pub use self::output::plate::{Well, WellStatus};
pub use self::output::{Summary, Timing};
pub use self::run::{
    AdapterInfo, Device, Earlier, FolderRun, FrameReader, Options, Plan, Progress, Reconstruction, Recording, Run,
    SavedResult, Shot, SolvedPiece, Start, Stream, devices, plan, run, run_with_progress, stream,
};
pub use self::run::{Plate, WellEvent, WellSolver};
pub use self::tools::{
    Benchmark, CellSearch, DepthScan, DepthStack, DiffuserCalibration, DiffuserScan, Focus, InspectedArray, Inspection,
    Operator, Particle, Propagation, Refocuser, ShiftCalibration, ShiftSearch, focus, import_striver, inspect,
    propagate, simulate, template, unwrap,
};

/// Lengths, durations and sizes as jobs and flags write them.
pub mod units {
    pub use crate::base::units::{bytes, duration, length, number, show_bytes, show_duration, show_length};
}

/// Runs the `phasecube` command with these arguments, the program's name first, and returns its exit status:
/// 0 when done, 2 when the input is at fault, and 1 otherwise.
#[cfg(feature = "cli")]
pub fn command(arguments: impl IntoIterator<Item = impl Into<std::ffi::OsString> + Clone>) -> u8 {
    base::panics::hush_caught();
    cli::main(arguments)
}
