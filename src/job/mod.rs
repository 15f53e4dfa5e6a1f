//! The job as the user wrote it. Models check it and fill in its defaults through [`Keys`].

mod keys;
mod sources;
pub(crate) mod units;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

pub(crate) use self::keys::{Keys, Range, check_keys};
pub(crate) use self::sources::Sources;
use crate::array::Array;
use crate::error::{Error, Result, refuse};
use crate::io::text;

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
    pub(crate) denoiser: Option<crate::solve::Denoiser>,
    /// The bytes that it may take, once a run has said.
    pub(crate) memory: Option<u64>,
}

impl Job {
    /// Reads a job file. Its paths are relative to its own folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let job =
            text::read(path).and_then(|text| Self::from_toml(&text)).map_err(|error| error.about(path.display()))?;
        Ok(Self { folder: path.parent().unwrap_or(Path::new("")).into(), file: Some(path.into()), ..job })
    }

    /// Takes the text of a job file. Its paths are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        let table = text.parse().map_err(|error: toml::de::Error| {
            let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
            let number = before.matches('\n').count();
            let line: String = text.lines().nth(number).unwrap_or_default().trim().chars().take(120).collect();
            let hint = match line.split_once('=').map(|(_, value)| value.trim()) {
                _ if line.contains('\\') => "; write a Windows path with / or in 'single quotes'",
                _ if line.contains(['“', '”', '‘', '’']) => "; use straight quotes",
                Some(value) if units::length(value).is_ok() => "; put a length in quotes",
                Some(value) if value.contains(',') && value.replacen(',', ".", 1).parse::<f64>().is_ok() => {
                    "; use a decimal point"
                }
                _ => "",
            };
            Error::input(format!("line {}, `{line}`: {}{hint}", number + 1, error.message().trim()))
        })?;
        Ok(Self::from_table(table))
    }

    pub(crate) fn from_table(table: Table) -> Self {
        Self { table, folder: PathBuf::new(), file: None, arrays: BTreeMap::new(), denoiser: None, memory: None }
    }

    /// Sets a key, as `--set` does. `value` is TOML, or else plain text: `50`, `[1e-2, 1e-3]`, `2 mm`.
    ///
    /// A number in the key picks from a list: `solver.0.step`, `optics.path.1.margin`. Without one, a key of
    /// `solver` is set in every stage.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        self.set_value(key, value.trim().parse().unwrap_or_else(|_| Value::String(value.trim().into())))
    }

    /// Gives a key an array from memory in place of a file: `data.frames`, `optics.path.2.mask`.
    pub fn set_array(&mut self, key: &str, array: Array) -> Result<&mut Self> {
        let name = format!("input-{}.npy", key.replace(|c: char| !c.is_ascii_alphanumeric(), "-"));
        self.set_value(key, Value::String(name.clone()))?;
        self.arrays.insert(name, array);
        Ok(self)
    }

    /// The job as the text of a job file.
    pub fn to_toml(&self) -> String {
        self.table.to_string()
    }

    /// Whether the job has a dotted key.
    pub(crate) fn states(&self, key: &str) -> bool {
        let (section, key) = key.split_once('.').unwrap_or_default();
        self.table.get(section).is_some_and(|section| section.get(key).is_some())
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
