//! `phasecube stack`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::progress::Bar;
use super::recording::Holograms;
use super::{Result, say, warn};
use crate::units::length;
use crate::{DepthScan, Options};

#[derive(Args)]
pub struct StackFlags {
    #[command(flatten)]
    holograms: Holograms,
    /// The nearest distance from the sensor, such as 1mm.
    #[arg(long, allow_hyphen_values = true, value_parser = length)]
    from: f64,
    /// The farthest.
    #[arg(long, allow_hyphen_values = true, value_parser = length)]
    to: f64,
    /// The number of planes [default: one for each depth of focus].
    #[arg(long)]
    planes: Option<usize>,
    /// The time from one frame to the next, such as 5ms [default: as the files state it].
    #[arg(long)]
    interval: Option<String>,
    /// The folder for the pictures and particles.csv.
    #[arg(short, long, value_name = "DIR", default_value = "stack")]
    output: PathBuf,
    /// Replaces an earlier stack.
    #[arg(long)]
    force: bool,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
}

pub fn stack(flags: &StackFlags, options: &Options) -> Result<()> {
    let mut job = flags.holograms.job()?;
    if let Some(interval) = &flags.interval {
        job.set("data.interval", interval)?;
    }
    let mut scan = DepthScan::new(&job, [flags.from, flags.to], flags.planes, options)?;
    let particles = Bar::watch(|progress| scan.save(&flags.output, flags.force, progress))?;
    scan.warnings().iter().for_each(|warning| warn(warning));
    if flags.json {
        let found = json!({ "distances_m": scan.distances(), "particles": particles, "warnings": scan.warnings() });
        say(format!("{found:#}"));
    }
    let preview = flags.output.join("preview.png");
    eprintln!("{particles} particles in {} planes. Look at {}", scan.distances().len(), preview.display());
    Ok(())
}
