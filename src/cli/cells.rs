//! `phasecube cells`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::progress::Bar;
use super::{Failure, Result, warn};
use crate::units::length;
use crate::{CellSearch, CellTable, Job, Options, SavedResult};

#[derive(Args)]
pub struct CellFlags {
    /// A result's folder; or a file, a folder or a pattern of phase pictures.
    phase: PathBuf,
    /// The folder for cells.csv and cell-labels.tif [default: the result's own, or else "cells"].
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Replaces an earlier table.
    #[arg(long)]
    force: bool,
    /// Your own label pictures, such as Cellpose's masks, with 0 for no cell.
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// Leaves out what is narrower than this, such as 5um.
    #[arg(long, value_name = "DIAMETER", value_parser = length)]
    smallest: Option<f64>,
    /// Of the liquid round the cells, for their mean index [default: 1.335, or the job's].
    #[arg(long)]
    medium_index: Option<f64>,
    /// The refractive increment in mL/g [default: 0.18, or the job's].
    #[arg(long)]
    increment: Option<f64>,
    #[command(flatten)]
    pictures: Pictures,
}

#[derive(Args)]
#[command(next_help_heading = "Phase pictures")]
struct Pictures {
    /// In vacuum, such as 532nm.
    #[arg(long)]
    wavelength: Option<String>,
    /// The pictures' pitch, such as 0.2um [default: as the file states it].
    #[arg(long)]
    pixel: Option<String>,
    /// Of the objective, where the pixel is the camera's [default: 1].
    #[arg(long)]
    magnification: Option<String>,
    /// The time from one picture to the next, such as 10min [default: as the files state it].
    #[arg(long)]
    interval: Option<String>,
    /// The radians that one of the pictures' numbers stands for [default: 1 or -1].
    #[arg(long, allow_hyphen_values = true)]
    scale: Option<f64>,
}

impl Pictures {
    fn keys(&self) -> impl Iterator<Item = (&str, &str)> {
        let keys = [
            ("optics.wavelength", &self.wavelength),
            ("optics.pixel", &self.pixel),
            ("optics.magnification", &self.magnification),
            ("data.interval", &self.interval),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key, value.as_deref()?)))
    }

    fn search(&self, path: &Path, options: &Options) -> Result<CellSearch> {
        let mut job = Job::from_toml("")?;
        job.set_path("data.frames", path)?;
        self.keys().try_for_each(|(key, value)| job.set(key, value).map(drop))?;
        if self.wavelength.is_none() {
            let shown = path.display();
            return Err(Failure::input(format!(
                "{shown} is no result's folder; for phase pictures add --wavelength and --pixel, as in \
                 --wavelength 532nm --pixel 0.2um"
            )));
        }
        Ok(CellSearch::of_phase(&job, self.scale, options)?)
    }
}

/// In one line.
fn summary_of(table: &CellTable) -> String {
    let growth = table.growth();
    let counted = |count: usize| if count == 1 { "1 cell".into() } else { format!("{count} cells") };
    let doubling = growth.doubling().map_or("no clear growth".into(), |time| format!("doubling in {time}"));
    match growth.frames[..] {
        [first, .., last] => format!("{} at first and {} at last, {doubling}", counted(first.count), last.count),
        _ => counted(table.cells.len()),
    }
}

pub fn cells(flags: &CellFlags, options: &Options) -> Result<()> {
    let is_result = flags.phase.join("run.json").is_file();
    let mut search = match flags.pictures.keys().next().is_some() || flags.pictures.scale.is_some() {
        _ if !is_result => flags.pictures.search(&flags.phase, options)?,
        false => CellSearch::of_saved(&SavedResult::open(&flags.phase)?, options)?,
        true => {
            let advice = "--wavelength, --pixel, --magnification, --interval and --scale are for phase pictures";
            return Err(Failure::input(format!("a result has those of its job; {advice}")));
        }
    };
    search.smallest = flags.smallest.unwrap_or(search.smallest);
    search.medium_index = flags.medium_index.unwrap_or(search.medium_index);
    search.increment = flags.increment.unwrap_or(search.increment);
    if let Some(labels) = &flags.labels {
        search.set_labels(labels)?;
    }
    search.warnings().iter().for_each(|warning| warn(warning));
    let output = flags.output.as_deref().unwrap_or(if is_result { &flags.phase } else { Path::new("cells") });
    let table = Bar::watch(|progress| search.save(output, flags.force, progress))?;
    eprintln!("{}. Open {}", summary_of(&table), output.join("cells.csv").display());
    Ok(())
}
