//! Opens the arrays that a job names.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use toml::Value;

use super::PerPixel;
use super::{Denoiser, Form, Job, Length, Location, Number, Source, any_number};
use crate::base::{Array, Result, Warnings, limits, refuse, units};
use crate::engine::Backend;
use crate::io;
use crate::io::files::Found;
use crate::io::table::{self, Table};
use crate::io::{Format, Stack, Want};

/// What resolving a job needs beside its settings.
pub struct Reading<'a> {
    job: &'a Job,
    /// Where small preparations run.
    pub host: &'a Backend,
    pub warnings: Warnings,
    /// Every file as often as it has been opened. Stored fingerprints depend on this order.
    files: RefCell<Vec<PathBuf>>,
}

impl<'a> Reading<'a> {
    pub fn new(job: &'a Job, host: &'a Backend) -> Self {
        Self { job, host, warnings: Warnings::default(), files: RefCell::new(job.file.iter().cloned().collect()) }
    }

    pub fn files(&self) -> Vec<PathBuf> {
        self.files.borrow().clone()
    }

    pub fn denoiser(&self) -> Option<&Denoiser> {
        self.job.denoiser.as_ref()
    }

    /// Refuses a job that needs at least `bytes`, before preparing it takes time or memory.
    pub fn afford(&self, bytes: u64, advice: &str) -> Result<()> {
        match self.job.memory {
            Some(memory) if bytes > memory => Err(limits::too_little_memory(bytes, memory, advice)),
            _ => Ok(()),
        }
    }

    fn open_files(&self, names: &[String], want: Want) -> Result<Stack> {
        let mut files = Vec::new();
        let variable = Location::new(&names[0], &self.job.folder).variable;
        for name in names {
            let location = Location::new(name, &self.job.folder);
            if location.variable != variable {
                refuse!("{name}: every file of a list must name the same array");
            }
            let Found { files: found, strays } = io::files::find(&location.path)?;
            if !strays.is_empty() {
                let names: Vec<_> = strays.iter().take(5).filter_map(|stray| stray.file_name()).collect();
                self.warnings.add(format!("{name}: {names:?} are not part of the numbered series, and are left out"));
            }
            files.extend(found);
        }
        self.files.borrow_mut().extend(files.iter().cloned());
        io::files::open_all(files, variable, want)
    }

    /// The word that stands in place of an array, if one does.
    pub fn word(&self, stated: &PerPixel) -> Option<String> {
        let PerPixel::Array(source) = stated else { return None };
        if let Source::Word(word) = self.job.settled(source.clone()) { Some(word) } else { None }
    }

    /// The array of `key`, where any picture will do.
    pub fn stack(&self, key: &str, source: &Source) -> Result<Stack> {
        self.fitting(key, source, Want::Image)
    }

    /// The same for a key that may be left out.
    pub fn optional(&self, key: &str, source: &Option<Source>) -> Result<Option<Stack>> {
        source.as_ref().map(|source| self.stack(key, source)).transpose()
    }

    /// The array of `key`. Of a file with several, the one that fits what is wanted.
    pub fn fitting(&self, key: &str, source: &Source, want: Want) -> Result<Stack> {
        let stack = match (source, self.job.in_memory(source)) {
            (_, Some(array)) => Stack::from(array.clone()).checked(),
            (Source::Names(names), _) => self.open_files(names, want),
            (Source::Word(word), _) => self.open_files(std::slice::from_ref(word), want),
            (Source::Numbers(numbers), _) => written_out(numbers).and_then(|array| Stack::from(array).checked()),
        };
        let stack = stack.map_err(|error| error.about(key))?;
        let name = format!("{key}: {}", stack.name);
        Ok(stack.named(name))
    }

    /// A short table with one row for each measurement, and `columns` finite numbers in each: one, or x and y.
    pub fn table(&self, key: &str, source: &Source, columns: usize) -> Result<Table> {
        let has_units = |rows: &[Value]| rows.iter().filter_map(Value::as_array).flatten().any(Value::is_str);
        let (table, name) = match (source, source.name()) {
            (_, Some(name)) if Format::of(Path::new(name)) == Some(Format::Text) => {
                let path = Location::new(name, &self.job.folder).path;
                self.files.borrow_mut().push(path.clone());
                (table::read(&path, Some(columns)), format!("{key}: {}", path.display()))
            }
            (Source::Numbers(Value::Array(rows)), _) if has_units(rows) => (lengths(rows), key.into()),
            _ => {
                let stack = self.fitting(key, source, Want::Table(columns))?;
                let is_cxi = stack.name.to_lowercase().contains(".cxi") && stack.plane().w == 3;
                (from_array(&stack.whole()?).map(|table| if is_cxi { translations(table) } else { table }), stack.name)
            }
        };
        table.and_then(|table| with_columns(table, columns)).map_err(|error| error.about(name))
    }
}

/// CXI's translations are x, y and z in metres.
fn translations(table: Table) -> Table {
    Table { names: ["x", "y", "z"].map(String::from).into(), units: vec![Some(1.0); 3], ..table }
}

/// An array written out in the job.
fn written_out(value: &Value) -> Result<Array> {
    fn flatten(value: &Value, shape: &[usize], values: &mut Vec<f64>) -> Result<()> {
        match (value, shape) {
            (Value::Array(list), [length, rest @ ..]) if list.len() == *length => {
                list.iter().try_for_each(|entry| flatten(entry, rest, values))
            }
            (Value::Array(_), _) | (_, [_, ..]) => refuse!("its rows differ in length"),
            _ => any_number(value).map(|number| values.push(number)),
        }
    }
    let nested = std::iter::successors(value.as_array(), |list| list.first()?.as_array());
    let (shape, mut values): (Vec<usize>, _) = (nested.map(Vec::len).collect(), Vec::new());
    flatten(value, &shape, &mut values)?;
    Array::new(&shape, values)
}

/// Rows of lengths written out in the job.
fn lengths(rows: &[Value]) -> Result<Table> {
    let length = |value: &Value| {
        if any_number(value).is_ok_and(|number| number == 0.0) { Ok(0.0) } else { Length(Number::Finite).parse(value) }
    };
    let row = |row: &Value| match row.as_array() {
        Some(row) if row.len() == 2 => row.iter().map(length).collect(),
        _ => refuse!("{row} is not a pair such as [\"1 um\", \"0 um\"]"),
    };
    Ok(Table {
        rows: rows.iter().map(row).collect::<Result<_>>()?,
        names: Vec::new(),
        units: vec![units::metres_in("m"); 2],
    })
}

fn from_array(array: &Array) -> Result<Table> {
    if array.is_complex() || array.frames() > 1 {
        refuse!("a table holds rows of real numbers, but this is {array:?}");
    }
    let rows = (0..array.plane().h).map(|y| array.row(0, y).map(|value| value.re).collect());
    Ok(Table { rows: rows.collect(), names: Vec::new(), units: vec![None; array.plane().w] })
}

fn with_columns(table: Table, columns: usize) -> Result<Table> {
    let picked = match (columns, table.column_of("x"), table.column_of("y")) {
        (2, Some(x), Some(y)) if x != y => vec![x, y],
        _ if table.width() == columns => (0..columns).collect(),
        // One row for each quantity, as MATLAB programs often have it.
        _ if table.rows.len() == columns && table.names.is_empty() => {
            let rows = (0..table.width()).map(|column| table.rows.iter().map(|row| row[column]).collect()).collect();
            return with_columns(Table { rows, names: Vec::new(), units: vec![table.units[0]; columns] }, columns);
        }
        (2, ..) => refuse!("it has {} columns; keep only x and y, or name them in a header", table.width()),
        _ => refuse!("it has {} columns; keep only one", table.width()),
    };
    let rows: Vec<Vec<f64>> = table.rows.iter().map(|row| picked.iter().map(|&column| row[column]).collect()).collect();
    if let Some(row) = rows.iter().position(|row| !row.iter().all(|value| value.is_finite())) {
        refuse!("row {} of its numbers holds NaN or infinity; give every measurement a value", row + 1);
    }
    Ok(Table { rows, names: Vec::new(), units: picked.iter().map(|&column| table.units[column]).collect() })
}
