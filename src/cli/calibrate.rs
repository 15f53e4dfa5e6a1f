//! The commands that measure the bench: `focus`, `calibrate` and `import`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::progress::Bar;
use super::{Overrides, say, warn};
use crate::calibrate::request::{self, DiffuserScan};
use crate::calibrate::shifts::Unshifted;
use crate::calibrate::{shift_table, striver};
use crate::device::Options;
use crate::error::{Result, refuse};
use crate::io::npy;
use crate::job::Job;
use crate::job::units::show_length;
use crate::models::Meaning;
use crate::output::{check_free, plot, preview, write_files};

/// The frames and the light, in place of a job's `[data]` and `[optics]`.
#[derive(Args)]
pub struct Recording {
    /// A file, a folder or a pattern; or a job file, whose keys the flags then override.
    frames: String,
    /// In vacuum, such as 532nm.
    #[arg(long)]
    wavelength: Option<String>,
    /// The sensor's pitch, such as 2.2um.
    #[arg(long)]
    pixel: Option<String>,
    /// Of the medium round the sample [default: 1].
    #[arg(long)]
    medium_index: Option<f64>,
    /// Of the objective [default: 1].
    #[arg(long)]
    magnification: Option<f64>,
    /// Frames with no sample.
    #[arg(long)]
    background: Option<PathBuf>,
    /// Frames with no light.
    #[arg(long)]
    dark: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

/// A path from the command line, as a job's key that does not depend on the job's folder.
fn absolute(path: impl AsRef<Path>) -> toml::Value {
    std::path::absolute(&path).unwrap_or(path.as_ref().into()).to_string_lossy().to_string().into()
}

impl Recording {
    fn is_job(&self) -> bool {
        self.frames.to_lowercase().ends_with(".toml")
    }

    fn job(&self) -> Result<Job> {
        let mut job =
            if self.is_job() { Job::from_file(&self.frames)? } else { Job::from_toml("model = 'holography'")? };
        let flags = [
            ("data.frames", (!self.is_job()).then(|| absolute(&self.frames))),
            ("data.background", self.background.as_ref().map(absolute)),
            ("data.dark", self.dark.as_ref().map(absolute)),
            ("optics.wavelength", self.wavelength.clone().map(Into::into)),
            ("optics.pixel", self.pixel.clone().map(Into::into)),
            ("optics.medium_index", self.medium_index.map(Into::into)),
            ("optics.magnification", self.magnification.map(Into::into)),
        ];
        flags
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .try_for_each(|(key, value)| job.set_value(key, value).map(drop))?;
        self.overrides.apply(job)
    }
}

fn require(job: &Job) -> Result<()> {
    match [("wavelength", "532nm"), ("pixel", "2.2um")]
        .into_iter()
        .find(|(key, _)| !job.states(&format!("optics.{key}")))
    {
        Some((key, example)) => refuse!("--{key} is missing; add it, as in --{key} {example}"),
        None => Ok(()),
    }
}

#[derive(Args)]
pub struct FocusFlags {
    #[command(flatten)]
    recording: Recording,
    /// The nearest distance to try [default: a few depths of focus].
    #[arg(long, requires = "to", allow_hyphen_values = true)]
    from: Option<String>,
    /// The farthest [default: where light spreads over the whole sensor].
    #[arg(long, requires = "from", allow_hyphen_values = true)]
    to: Option<String>,
    /// Where to draw the focus curve [default: focus.png, unless that is some other file].
    #[arg(short, long, value_name = "FILE.png")]
    output: Option<PathBuf>,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
}

pub fn focus(flags: &FocusFlags, options: &Options) -> Result<()> {
    /// Marks the pictures that this command may replace unasked.
    const MARK: &[u8] = b"phasecube focus curve";
    let mut job = flags.recording.job()?;
    require(&job)?;
    job.table.retain(|key, _| ["data", "optics"].contains(&key));
    job.table["optics"].as_table_mut().map(|optics| optics.remove("path"));
    let range = flags.from.as_deref().zip(flags.to.as_deref()).map(<[&str; 2]>::from);
    let (found, warnings) = request::focus(&job, range, options)?;
    warnings.iter().for_each(|warning| warn(warning));

    let (unit, scale) = if found.curve[found.curve.len() - 1].0.abs() < 1e-3 { ("µm", 1e6) } else { ("mm", 1e3) };
    let curve: Vec<_> = found.curve.iter().map(|&(distance, blur)| (distance * scale, blur)).collect();
    let title = format!("blur, least at {}", show_length(found.distance));
    let picture =
        [plot::curve(&title, &format!("distance ({unit})"), &curve, found.distance * scale).png(), MARK.into()]
            .concat();
    let path = flags.output.clone().unwrap_or("focus.png".into());
    let path = if path.extension().is_some() { path } else { path.join("focus.png") };
    let drawn = match std::fs::read(&path) {
        Ok(old) if !old.ends_with(MARK) => Err(crate::Error::input(format!("{} is some other file", path.display()))),
        _ => write_files(
            path.parent().unwrap_or(Path::new("")),
            &[(&path.file_name().unwrap_or_default().to_string_lossy(), picture)],
        ),
    };
    match drawn {
        Ok(()) => eprintln!("The focus curve is in {}", path.display()),
        Err(error) => warn(&format!("the focus curve is not drawn: {error}")),
    }
    match flags.json {
        true => {
            say(format!("{:#}", json!({ "distance_m": found.distance, "warnings": warnings, "curve": found.curve })))
        }
        false => say(format!("distance_m = {:e}  # {}", found.distance as f32, show_length(found.distance))),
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
        /// Trusts the positions as given.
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

pub fn calibrate(command: &Calibrate, options: &Options) -> Result<()> {
    match command {
        Calibrate::Shifts { job, output, force, overrides } => {
            shifts(&overrides.apply(Job::from_file(job)?)?, output, *force, options)
        }
        Calibrate::Diffuser { recording, shifts, distance, iterations, fixed_positions, output, force } => {
            let mut job = recording.job()?;
            let is_cxi = recording.frames.to_lowercase().ends_with(".cxi");
            if !recording.is_job() {
                if distance.is_none() || (shifts.is_none() && !is_cxi) {
                    refuse!("a scan needs --distance and --shifts, as in --distance 2mm --shifts stage.csv");
                }
                job.set("optics.path", "[{ shift = '' }, { propagate = '' }]")?;
            }
            shifts.iter().try_for_each(|file| job.set_value("optics.path.0.shift", absolute(file)).map(drop))?;
            distance.iter().try_for_each(|distance| job.set("optics.path.1.propagate", distance).map(drop))?;
            if is_cxi {
                request::fill_from_cxi(&mut job, Path::new(&recording.frames), shifts.is_some())?;
            }
            require(&job)?;
            diffuser(&DiffuserScan::new(&job, options)?, *iterations, !fixed_positions, output, *force, options)
        }
    }
}

fn diffuser(
    scan: &DiffuserScan,
    sweeps: usize,
    correct: bool,
    output: &Path,
    force: bool,
    options: &Options,
) -> Result<()> {
    let names = ["diffuser.npy", "probe.npy", "shifts.csv", "calibration.json", "preview.png"];
    check_free(output, &names, force, &scan.0.files)?;
    let (found, warnings) = Bar::watch(|monitor| scan.calibrate(sweeps, correct, options, monitor))?;
    warnings.iter().for_each(|warning| warn(warning));
    let meaning = Meaning { model: "holography", quantity: "transmittance", pitch: Some(found.pitch), slice: None };
    let mut panels = Vec::new();
    for (name, array) in [("diffuser", &found.diffuser), ("probe", &found.probe)] {
        panels.extend(preview::panels(&array.clone().into(), &meaning)?.into_iter().map(|mut panel| {
            panel.title = format!("{name} {}", panel.title);
            panel
        }));
    }
    let summary = json!({ "format": 1, "residual": found.residual, "iterations": sweeps, "pitch_m": found.pitch, "warnings": warnings });
    let flat = |array: &crate::Array| npy::bytes(&array.clone().with_shape(&array.shape()[1..]));
    let picture = crate::output::canvas::lay_out(&panels, 2, 448, 256).png();
    let contents = [
        flat(&found.diffuser),
        flat(&found.probe),
        shift_table(&found.shifts),
        format!("{summary:#}\n").into_bytes(),
        picture,
    ];
    write_files(output, &names.into_iter().zip(contents).collect::<Vec<_>>())?;
    say(format!("relative amplitude residual: {:.4}", found.residual));
    eprintln!(
        "Look at {}. In a job: {{ mask = {} }}",
        output.join("preview.png").display(),
        absolute(output.join("diffuser.npy"))
    );
    Ok(())
}

fn shifts(job: &Job, output: &Path, force: bool, options: &Options) -> Result<()> {
    let job = Unshifted::new(job, &options.host()?)?;
    let name = output.file_name().unwrap_or_default().to_string_lossy();
    let (folder, names) = match name.to_lowercase().ends_with(".csv") {
        true => (output.parent().unwrap_or(Path::new("")), vec![&name[..]]),
        false => (output, vec!["shifts.csv", "job.toml"]),
    };
    check_free(folder, &names, force, &job.files)?;
    let shifts = Bar::watch(|monitor| job.calibrate(options, monitor))?;
    let contents = [shift_table(&shifts), job.job_with("shifts.csv").into_bytes()];
    write_files(folder, &names.iter().copied().zip(contents).collect::<Vec<_>>())?;
    eprintln!(
        "Wrote {}",
        names.iter().map(|name| folder.join(name).display().to_string()).collect::<Vec<_>>().join(" and ")
    );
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
    let imported = striver::import(folder)?;
    check_free(output, &["job.toml", "shifts.csv"], *force, &[])?;
    write_files(output, &[("job.toml", imported.job.into_bytes()), ("shifts.csv", imported.shifts)])?;
    imported.notes.iter().for_each(|note| warn(note));
    eprintln!("Next: phasecube run {} -o {}", output.join("job.toml").display(), output.join("result").display());
    Ok(())
}
