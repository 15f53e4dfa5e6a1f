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

mod array;
mod bench;
#[doc(hidden)]
pub mod bindings;
mod calibrate;
mod cli;
mod device;
mod engine;
mod error;
mod flow;
#[cfg(test)]
mod fuzz;
mod grid;
mod io;
mod job;
mod limits;
mod models;
mod optics;
mod output;
mod random;
mod reconstruction;
mod run;
mod simulate;
mod solve;
mod statistics;
mod unwrap;
mod warnings;

pub use num_complex::{Complex32, Complex64};

pub use self::array::{Array, Element};
pub use self::cli::command;
pub use self::device::{AdapterInfo, Device, Options, devices};
pub use self::error::{Error, ErrorKind, Result};
pub use self::job::Job;
pub use self::reconstruction::Reconstruction;
pub use self::run::{Plan, Progress, plan, run, run_with_progress};
