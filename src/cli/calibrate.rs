//! The commands that measure the bench: `focus`, `calibrate` and `import`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::progress::Bar;
use super::recording::{Holograms, Recording, require};
use super::{Failure, Overrides, Result, reconstruct, say, warn};
use crate::units::{length, show_length};
use crate::{DiffuserScan, Job, Options, ShiftSearch};

#[derive(Args)]
pub struct FocusFlags {
    #[command(flatten)]
    holograms: Holograms,
    /// The nearest distance to try [default: a few depths of focus].
    #[arg(long, requires = "to", allow_hyphen_values = true, value_parser = length)]
    from: Option<f64>,
    /// The farthest [default: several times as far as light takes to cover the sensor].
    #[arg(long, requires = "from", allow_hyphen_values = true, value_parser = length)]
    to: Option<f64>,
    /// Where to draw the focus curve [default: focus.png, unless that is some other file].
    #[arg(short, long, value_name = "FILE.png")]
    output: Option<PathBuf>,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
}

pub fn focus(flags: &FocusFlags, options: &Options) -> Result<()> {
    let job = flags.holograms.job()?;
    let found = crate::focus(&job, flags.from.zip(flags.to).map(Into::into), options)?;
    found.warnings.iter().for_each(|warning| warn(warning));

    let path = flags.output.clone().unwrap_or("focus.png".into());
    let path = if path.extension().is_some() { path } else { path.join("focus.png") };
    match found.save_curve(&path) {
        Ok(()) => eprintln!("The focus curve is in {}", path.display()),
        Err(error) => warn(&format!("the focus curve is not drawn: {error}")),
    }
    if flags.json {
        say(format!(
            "{:#}",
            json!({ "distance_m": found.distance, "confidence": found.confidence, "other_planes_m": found.other_planes, "warnings": found.warnings, "curve": found.curve })
        ));
    } else {
        let others: Vec<String> = found.other_planes.iter().map(|&distance| show_length(distance)).collect();
        let others = if others.is_empty() {
            String::new()
        } else {
            format!("; something is also sharp at {}", others.join(", "))
        };
        eprintln!("Confidence {:.2}{others}", found.confidence);
        say(format!("distance_m = {:e}  # {}", found.distance as f32, show_length(found.distance)));
    }
    Ok(())
}

#[derive(Subcommand)]
pub enum Calibrate {
    /// Recovers a diffuser, the probe and the scan positions from a near-field scan, by ePIE.
    Diffuser {
        #[command(flatten)]
        recording: Recording,
        /// The stage's positions: x and y, in pixels or with a unit. A CXI file has its own.
        #[arg(long, value_name = "FILE")]
        shifts: Option<PathBuf>,
        /// From the diffuser to the sensor, such as 2mm.
        #[arg(long)]
        distance: Option<String>,
        /// The sweeps over all positions.
        #[arg(long, default_value_t = 120)]
        iterations: usize,
        /// Trusts the positions and the distance as given.
        #[arg(long)]
        fixed_positions: bool,
        /// The folder for diffuser.npy, probe.npy, shifts.csv, calibration.json and preview.png.
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// Replaces an earlier calibration.
        #[arg(long)]
        force: bool,
    },
    /// Finds how far the sample is shifted in each frame of a job.
    Shifts {
        /// A holography job. Its own shifts are ignored.
        job: PathBuf,
        /// A .csv file for the shifts; or a folder, for shifts.csv and a job.toml that uses it.
        #[arg(short, long)]
        output: PathBuf,
        /// Replaces an earlier calibration.
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        overrides: Overrides,
    },
}

fn scan_job(recording: &Recording, shifts: Option<&Path>, distance: Option<&str>) -> Result<Job> {
    let mut job = recording.job()?;
    // Such a file has positions and a wavelength of its own.
    let is_cxi = recording.has_extension("cxi");
    if !recording.has_extension("toml") {
        if distance.is_none() || (shifts.is_none() && !is_cxi) {
            return Err(Failure::input(
                "a scan needs --distance and --shifts, as in --distance 2mm --shifts stage.csv",
            ));
        }
        job.set("optics.path", "[{}, {}]")?;
    }
    if let Some(shifts) = shifts {
        job.set_path("optics.path.0.shift", shifts)?;
    }
    if let Some(distance) = distance {
        job.set("optics.path.1.propagate", distance)?;
    }
    if !is_cxi {
        require(&job, "wavelength", "532nm")?;
    }
    require(&job, "pixel", "2.2um")?;
    Ok(job)
}

pub fn calibrate(command: &Calibrate, options: &Options) -> Result<()> {
    match command {
        Calibrate::Shifts { job, output, force, overrides } => {
            shifts(&overrides.apply(Job::from_file(job)?)?, output, *force, options)
        }
        Calibrate::Diffuser { recording, shifts, distance, iterations, fixed_positions, output, force } => {
            let mut scan = DiffuserScan::new(&scan_job(recording, shifts.as_deref(), distance.as_deref())?, options)?;
            scan.iterations = *iterations;
            scan.fixed_positions = *fixed_positions;
            diffuser(&scan, output, *force)
        }
    }
}

fn diffuser(scan: &DiffuserScan, output: &Path, force: bool) -> Result<()> {
    scan.check_output(output, force)?;
    let found = Bar::watch(|progress| scan.calibrate(progress))?;
    found.warnings.iter().for_each(|warning| warn(warning));
    found.save(output, force)?;
    say(format!("relative amplitude residual: {:.4}", found.residual));
    let mask = output.join("diffuser.npy");
    eprintln!(
        "Look at {}. In a job: {{ mask = {:?} }}",
        output.join("preview.png").display(),
        std::path::absolute(&mask).unwrap_or(mask)
    );
    Ok(())
}

fn shifts(job: &Job, output: &Path, force: bool, options: &Options) -> Result<()> {
    let search = ShiftSearch::new(job, options)?;
    search.check_output(output, force)?;
    let found = Bar::watch(|progress| search.calibrate(progress))?;
    found.warnings.iter().for_each(|warning| warn(warning));
    let files = found.save(output, force)?;
    eprintln!("Wrote {}", files.iter().map(|file| file.display().to_string()).collect::<Vec<_>>().join(" and "));
    Ok(())
}

#[derive(Subcommand)]
pub enum Import {
    /// Writes a job for a recording in the STRIVER authors' layout.
    Striver {
        /// The folder with the frames and calib/.
        folder: PathBuf,
        /// The folder for job.toml and shifts.csv.
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// Replaces an earlier import.
        #[arg(long)]
        force: bool,
    },
}

pub fn import(Import::Striver { folder, output, force }: &Import) -> Result<()> {
    for note in crate::import_striver(folder, output, *force)? {
        warn(&note);
    }
    reconstruct::suggest_running(output);
    Ok(())
}
