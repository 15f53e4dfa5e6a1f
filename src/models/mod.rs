//! The models. Each checks its part of a job and records its iteration as a program. None knows a device.

pub mod bench;
pub mod farfield;
pub mod frames;
pub mod holography;
pub mod inline;
pub mod path;
pub mod place;
mod recipe;
#[cfg(test)]
pub mod tests;
pub mod tomography;

use std::collections::BTreeMap;
use std::path::PathBuf;

use toml::{Table, Value};

use crate::array::Array;
use crate::engine::{Backend, Plane, Shape};
use crate::error::{Error, Result};
use crate::job::{Job, Keys, Range, Sources, check_keys};
use crate::solve::{Denoiser, Problem};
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

/// What a model keeps from one piece of a recording to the next. Checkpoints store it by name.
pub type Carry = BTreeMap<String, Array>;

/// Takes finished frames, and the distance by which a frame was refocused.
pub type Emit<'a> = &'a mut dyn FnMut(Array, Option<f64>) -> Result<()>;

/// A checked job. Its large arrays are still on disk. Small preparations run on `host`.
pub trait Model: Send {
    fn meaning(&self) -> Meaning;

    /// The planes that light passes, from the sample to the sensor.
    fn planes(&self) -> Vec<(String, Plane)>;

    /// Of the result.
    fn shape(&self) -> Shape;

    /// Whether the result's motion is wanted too.
    fn follows_motion(&self) -> bool {
        false
    }

    /// The problems that are solved in turn.
    fn pieces(&self) -> usize {
        1
    }

    /// A problem as large as any piece's, made without reading more data.
    fn outline(&self, host: &Backend) -> Result<Problem> {
        self.problem(0, &Carry::new(), host, &Warnings::default())
    }

    /// The memory that is carried between pieces.
    fn host_bytes(&self) -> u64 {
        0
    }

    /// A key and its value that would bring the memory to about `share` of what it is, and change none that is `stated`.
    fn smaller(&self, _share: f64, _stated: &dyn Fn(&str) -> bool) -> Option<(&'static str, Value)> {
        None
    }

    /// Settles what depends on the data, before the first problem. Returns the keys that record it.
    fn decide(&mut self, _host: &Backend, _warnings: &Warnings) -> Result<Vec<(String, Value)>> {
        Ok(Vec::new())
    }

    /// What [`Self::decide`] found that no key records.
    fn decisions(&self) -> Vec<f64> {
        Vec::new()
    }

    /// In place of [`Self::decide`], where another process has decided this job.
    fn adopt(&mut self, _decisions: &[f64], host: &Backend) -> Result<()> {
        self.decide(host, &Warnings::default()).map(drop)
    }

    /// Reads a piece's data and records its solve.
    fn problem(&self, piece: usize, carry: &Carry, host: &Backend, warnings: &Warnings) -> Result<Problem>;

    /// Takes the pieces' results in order, and hands out the frames that are finished.
    fn absorb(&self, _piece: usize, result: Array, _carry: &mut Carry, _host: &Backend, emit: Emit) -> Result<()> {
        emit(result, None)
    }

    /// Looks for signs that the job describes the data wrongly.
    fn review(&self, _host: &Backend, _warnings: &Warnings) -> Result<()> {
        Ok(())
    }
}

/// What reading a job needs beside its keys.
pub struct Reading<'a> {
    pub host: &'a Backend,
    pub sources: Sources<'a>,
    pub warnings: &'a Warnings,
    pub denoiser: &'a Option<Denoiser>,
    memory: u64,
}

impl Reading<'_> {
    /// Refuses a job that needs at least `bytes`, before preparing it takes time or memory.
    pub fn afford(&self, bytes: u64, advice: &str) -> Result<()> {
        if bytes > self.memory { Err(crate::limits::too_little_memory(bytes, self.memory, advice)) } else { Ok(()) }
    }
}

/// The keys of `[output]` that all models have.
#[derive(Clone, Copy, Debug)]
pub struct Extras {
    pub unwrap: bool,
    pub mat: bool,
    pub checkpoint_seconds: f64,
}

pub struct Resolved<M: ?Sized = dyn Model> {
    pub model: Box<M>,
    /// The job with its defaults filled in and its paths absolute.
    pub table: Table,
    pub files: Vec<PathBuf>,
    pub warnings: Warnings,
    pub extras: Extras,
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
pub fn resolve_with<M: Model + ?Sized>(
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
    let memory = job.memory.unwrap_or(u64::MAX);
    let reading =
        Reading { host, sources: Sources::new(job, &warnings), warnings: &warnings, denoiser: &job.denoiser, memory };
    let model = reader(entry)(&mut keys, &reading)?;
    let mut output = keys.section("output")?;
    let extras = Extras {
        unwrap: output.flag_or("unwrap", false)?,
        mat: output.flag_or("mat", false)?,
        checkpoint_seconds: output.number_or("checkpoint_seconds", 60.0, Range::NotNegative)?,
    };
    if let (true, Shape { frames, plane, kind }) = (extras.mat, model.shape()) {
        crate::io::mat::check_size(&[frames, plane.h, plane.w], kind.parts() == 2)
            .map_err(|error| error.about("output.mat"))?;
    }
    keys.attach("output", output);
    Ok(Resolved { model, table: keys.table, files: reading.sources.files.into_inner(), warnings, extras })
}
