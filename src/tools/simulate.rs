//! Jobs to start from: a model's template, and a simulated recording.

use std::path::Path;

use crate::base::{Result, refuse};
use crate::models::common::{Setup, Simulation};
use crate::models::{CATALOGUE, Entry};
use crate::output::{check_free, write_files};
use crate::run::Options;

/// A commented job file for a model, as `phasecube init` prints it.
pub fn template(model: &str) -> Result<&'static str> {
    Ok(Entry::named(model)?.template)
}

/// Simulates a recording for a model, on the CPU.
pub fn simulate(model: &str, setup: &Setup, options: &Options) -> Result<Simulation> {
    setup.check()?;
    let entry = Entry::named(model)?;
    if let Some(field) = setup.special().into_iter().find(|field| !entry.setup.contains(field)) {
        let owners: Vec<&str> =
            CATALOGUE.iter().filter(|other| other.setup.contains(&field)).map(|other| other.name).collect();
        refuse!("--{field} is for {}, not for {model}", owners.join(" and "));
    }
    (entry.simulate)(setup, &options.host()?)
}

impl Simulation {
    /// Writes `job.toml`, its arrays and `truth.npy`. Files of those names are replaced only with `replace`.
    pub fn save(&self, folder: impl AsRef<Path>, replace: bool) -> Result<()> {
        let arrays = self.job().arrays().chain([("truth.npy", self.truth())]);
        let mut files: Vec<_> = arrays.map(|(name, array)| (name, array.to_npy())).collect();
        files.push(("job.toml", self.text.clone().into_bytes()));
        check_free(folder.as_ref(), &files.iter().map(|(name, _)| *name).collect::<Vec<_>>(), replace, &[])?;
        write_files(folder.as_ref(), &files)
    }
}
