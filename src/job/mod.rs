//! The job as the user wrote it, and the means to read it into a model's typed settings.

mod arrived;
mod denoiser;
mod forms;
mod reading;
mod section;
mod source;
mod spelling;
mod stored;
mod syntax;
mod text;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

pub(crate) use self::arrived::Arrived;
pub(crate) use self::denoiser::Denoiser;
pub(crate) use self::forms::{
    Count, Counts, Duration, Flag, Interval, Length, Lengths, Number, Numbers, OrWord, Pixels, WordOr, Words,
    any_number,
};
pub(crate) use self::reading::Reading;
pub(crate) use self::section::{Form, Nested, NestedList, Section, dotted, fault, missing, section};
pub(crate) use self::source::{File, Location, NumberOrFile, PerPixel, Source, WordOrFile, real_path};
pub(crate) use self::spelling::Vocabulary;
pub(crate) use self::stored::FORMAT;
pub use self::text::JobText;
use crate::base::{Array, Error, Result, refuse};
use crate::platform::fs;

/// What to reconstruct and how: the keys of a job file, and any arrays that stand in for its files.
///
/// Only the syntax is checked here. Keys, values and files are checked by [`run`](crate::run) and
/// [`plan`](crate::plan).
#[derive(Clone, Debug)]
pub struct Job {
    pub(crate) table: Table,
    /// What relative paths start from.
    pub(crate) folder: PathBuf,
    pub(crate) file: Option<PathBuf>,
    /// By the file names that they go by in the table, and are saved under with a result.
    pub(crate) arrays: BTreeMap<String, Array>,
    pub(crate) denoiser: Option<Denoiser>,
    /// The bytes that it may take, once a run has said.
    pub(crate) memory: Option<u64>,
    pub(crate) arrived: Option<Arrived>,
}

impl Job {
    /// Reads a job file. Its paths are relative to its own folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let job = Self::from_toml(JobText::read(path)?.as_str()).map_err(|error| error.about(path.display()))?;
        Ok(Self { folder: path.parent().unwrap_or(Path::new("")).into(), file: Some(path.into()), ..job })
    }

    /// Takes the text of a job file. Its paths are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        syntax::parse(text).map(|(table, _)| Self::from_table(table))
    }

    /// The same with paths that are relative to `folder`.
    pub fn from_toml_in(text: &str, folder: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { folder: folder.as_ref().into(), ..Self::from_toml(text)? })
    }

    pub(crate) fn from_table(table: Table) -> Self {
        Self {
            table,
            folder: PathBuf::new(),
            file: None,
            arrays: BTreeMap::new(),
            denoiser: None,
            memory: None,
            arrived: None,
        }
    }

    /// Sets a key, as `--set` does. `value` is TOML, or else plain text: `50`, `[1e-2, 1e-3]`, `2 mm`.
    ///
    /// A number in the key picks from a list: `solver.0.step`, `optics.path.1.margin`. Without one, a key of
    /// `solver` is set in every stage. So is a key of `prior` where every stage has a prior of its own, as in a
    /// result's job.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        self.replace(key, value_of(value))
    }

    /// Gives a key a file, a folder or a pattern. A relative path starts from the working directory.
    pub fn set_path(&mut self, key: &str, path: impl AsRef<Path>) -> Result<&mut Self> {
        let path = fs::absolute(&path).unwrap_or(path.as_ref().into());
        self.replace(key, path.to_string_lossy().as_ref().into())
    }

    /// Gives a key an array from memory in place of a file: `data.frames`, `optics.path.2.mask`.
    pub fn set_array(&mut self, key: &str, array: Array) -> Result<&mut Self> {
        let name = format!("input-{}.npy", key.replace(|c: char| !c.is_ascii_alphanumeric(), "-"));
        self.replace(key, Value::String(name.clone()))?;
        self.arrays.insert(name, array);
        Ok(self)
    }

    /// Puts a function in the place of total variation, for `holography` and `tomography`.
    ///
    /// In each iteration it is given the whole iterate, margins included, and returns that shape. On a GPU this costs
    /// a copy to the host and back. An error ends the run.
    pub fn set_denoiser(
        &mut self,
        denoise: impl Fn(Array) -> Result<Array, Box<dyn std::error::Error + Send + Sync>> + Send + Sync + 'static,
    ) -> Result<&mut Self> {
        let failed = |cause| Error::input(format!("the denoiser failed: {cause}"));
        self.denoiser = Some(Denoiser::new(move |array| denoise(array).map_err(failed)));
        self.replace("prior.denoiser", true.into())
    }

    /// Whether the job states a key, such as `optics.pixel` or `optics.path.0.shift`.
    pub fn states(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The arrays from memory, each with the file name that stands for it in [`to_toml`](Self::to_toml).
    pub fn arrays(&self) -> impl Iterator<Item = (&str, &Array)> {
        self.arrays.iter().map(|(name, array)| (name.as_str(), array))
    }

    /// The job as the text of a job file.
    pub fn to_toml(&self) -> String {
        self.table.to_string()
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Value> {
        let mut parts = key.split('.');
        let section = self.table.get(parts.next()?)?;
        parts.try_fold(section, |value, part| match part.parse::<usize>() {
            Ok(0) if value.is_table() => Some(value),
            Ok(index) => value.get(index),
            Err(_) => value.get(part),
        })
    }

    /// The number in the recording of the first of a result's `frames`. That is 0 unless each measurement has a frame.
    pub(crate) fn first_frame(&self, frames: usize) -> usize {
        let range: Option<[usize; 2]> = self.get("data.range").and_then(|range| Counts("").parse(range).ok());
        range.filter(|&[first, last]| first + frames == last + 1).map_or(0, |[first, _]| first)
    }

    pub(crate) fn in_memory(&self, source: &Source) -> Option<&Array> {
        self.arrays.get(source.name()?)
    }

    /// Other keys, with this job's folder, arrays and denoiser.
    pub(crate) fn with_table(&self, table: Table) -> Self {
        Self { table, ..self.clone() }
    }

    pub(crate) fn take_batches(&mut self) -> Option<Value> {
        self.table.get_mut("data")?.as_table_mut()?.remove("batches")
    }

    /// The keys `optics.path.N.name` that it states.
    pub(crate) fn step_keys(&self, name: &str) -> Vec<String> {
        let steps = self.get("optics.path").map_or(0, |path| path.as_array().map_or(1, Vec::len));
        (0..steps).map(|step| format!("optics.path.{step}.{name}")).filter(|key| self.states(key)).collect()
    }

    /// Sets a key so that it takes effect, though every stage has a prior of its own.
    fn replace(&mut self, key: &str, value: Value) -> Result<&mut Self> {
        self.set_value(key, value)?;
        // The length of one recording says nothing of another.
        if key.trim() == "data.frames" && self.get("data.batches.1").is_none() {
            self.take_batches();
        }
        let Some(name) = key.trim().strip_prefix("prior.") else { return Ok(self) };
        if let Some(Value::Array(stages)) = self.table.get_mut("solver") {
            let priors: Option<Vec<&mut Table>> =
                stages.iter_mut().map(|stage| stage.get_mut("prior")?.as_table_mut()).collect();
            for prior in priors.into_iter().flatten() {
                prior.remove(name);
            }
        }
        Ok(self)
    }

    pub(crate) fn set_value(&mut self, key: &str, value: Value) -> Result<&mut Self> {
        let parts: Vec<&str> = key.trim().split('.').collect();
        if parts.contains(&"") || parts.len() > 8 {
            refuse!("{key:?} is not a key; write it like solver.iterations");
        }
        let mut root = Value::Table(self.table.clone());
        put(&mut root, &parts, &value).map_err(|error| error.about(key))?;
        if let Value::Table(table) = root {
            self.table = table;
        }
        Ok(self)
    }
}

/// TOML, or else plain text.
fn value_of(text: &str) -> Value {
    text.trim().parse().unwrap_or_else(|_| Value::String(text.trim().into()))
}

fn put(place: &mut Value, parts: &[&str], value: &Value) -> Result<()> {
    let [part, rest @ ..] = parts else {
        *place = value.clone();
        return Ok(());
    };
    match (place, part.parse::<usize>()) {
        // A single table is also the first of a list.
        (place @ Value::Table(_), Ok(0)) => put(place, rest, value),
        (Value::Table(table), Err(_)) => put(table.entry(*part).or_insert(Table::new().into()), rest, value),
        (Value::Array(list), Ok(index)) if index < list.len() => put(&mut list[index], rest, value),
        (Value::Array(list), Err(_)) => list.iter_mut().try_for_each(|entry| put(entry, parts, value)),
        (Value::Array(list), Ok(index)) => {
            refuse!("there is no entry {index}: the list has {}, counted from 0", list.len())
        }
        (Value::Table(_), Ok(index)) => refuse!("there is no entry {index}: the job has only entry 0"),
        (other, _) => refuse!("{other} has no part called {part}"),
    }
}
