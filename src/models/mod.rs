//! The models. Each checks its part of a job and records its iteration as a program. None knows a device.

mod bench;
pub mod farfield;
mod frames;
pub mod holography;
pub mod inline;
mod path;
pub mod place;
mod recipe;
#[cfg(test)]
pub mod tests;
pub mod tomography;

use std::path::PathBuf;

use toml::Table;

use crate::engine::{Backend, Plane};
use crate::error::{Error, Result};
use crate::job::{Job, Keys, Sources, check_keys};
use crate::solve::Problem;
use crate::warnings::Warnings;

/// What a result's numbers mean.
#[derive(Clone, Debug)]
pub struct Meaning {
    pub model: &'static str,
    pub quantity: &'static str,
    /// Metres from one element to the next, within a frame and between a volume's slices.
    pub pitch: Option<f64>,
    pub slice: Option<f64>,
}

/// A checked job. Its large arrays are still on disk.
pub trait Model {
    fn meaning(&self) -> Meaning;

    /// The planes that light passes, from the sample to the sensor.
    fn planes(&self) -> Vec<(String, Plane)>;

    /// Reads the data and records the solve. Small preparations run on `host`.
    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem>;
}

/// What reading a job needs beside its keys.
pub struct Reading<'a> {
    /// Where small preparations run.
    pub host: &'a Backend,
    pub sources: Sources<'a>,
    pub warnings: &'a Warnings,
}

pub struct Resolved<M: ?Sized = dyn Model> {
    pub model: Box<M>,
    /// The job with its defaults filled in and its paths absolute.
    pub table: Table,
    pub files: Vec<PathBuf>,
    pub warnings: Warnings,
}

/// One model's entry in the catalogue.
pub struct Entry {
    pub name: &'static str,
    keys: &'static [&'static str],
    read: fn(&mut Keys, &Reading) -> Result<Box<dyn Model>>,
    /// What `init` prints.
    pub template: &'static str,
}

macro_rules! entry {
    ($module:ident :: $model:ident) => {
        Entry {
            name: stringify!($module),
            keys: $module::KEYS,
            read: |keys, reading| Ok(Box::new($module::$model::read(keys, reading)?)),
            template: include_str!(concat!("../../assets/", stringify!($module), ".toml")),
        }
    };
}

pub static CATALOGUE: [Entry; 4] = [
    entry!(holography::Holography),
    entry!(inline::Inline),
    entry!(farfield::Farfield),
    entry!(tomography::Tomography),
];

pub fn entry(name: &str) -> Result<&'static Entry> {
    let names = || CATALOGUE.iter().map(|entry| entry.name).collect::<Vec<_>>().join(", ");
    CATALOGUE
        .iter()
        .find(|entry| entry.name == name)
        .ok_or_else(|| Error::input(format!("{name:?} is not a model; use one of {}", names())))
}

pub fn resolve(job: &Job, host: &Backend) -> Result<Resolved> {
    resolve_with(job, host, |entry| entry.read)
}

/// Like [`resolve`], for callers that need one model's own type.
pub fn resolve_with<M: ?Sized>(
    job: &Job,
    host: &Backend,
    reader: impl FnOnce(&Entry) -> fn(&mut Keys, &Reading) -> Result<Box<M>>,
) -> Result<Resolved<M>> {
    let mut keys = Keys { name: String::new(), table: job.table.clone() };
    let all: Vec<&str> = CATALOGUE.iter().flat_map(|entry| entry.keys).copied().collect();
    let Some(entry) = keys.get("model", |name| entry(name.as_str().unwrap_or_default()))? else {
        check_keys(&job.table, "", &all, &[])?;
        return Err(keys.missing("model", "\"holography\""));
    };
    check_keys(&job.table, entry.name, entry.keys, &all)?;
    let warnings = Warnings::default();
    let reading = Reading { host, sources: Sources::new(job, &warnings), warnings: &warnings };
    let model = reader(entry)(&mut keys, &reading)?;
    Ok(Resolved { model, table: keys.table, files: reading.sources.files.into_inner(), warnings })
}
