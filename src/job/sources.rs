//! Finds the arrays that a job names, and rewrites their paths so that the resolved job runs from anywhere.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use toml::Value;

use super::{Job, Keys, units};
use crate::array::Array;
use crate::error::{Error, Result, refuse};
use crate::io::files::Found;
use crate::io::table::{self, Table};
use crate::io::{self, Format, Stack, Want};
use crate::warnings::Warnings;

pub struct Sources<'a> {
    job: &'a Job,
    warnings: &'a Warnings,
    /// Every file that has been opened.
    pub files: RefCell<Vec<PathBuf>>,
}

impl<'a> Sources<'a> {
    pub fn new(job: &'a Job, warnings: &'a Warnings) -> Self {
        Self { job, warnings, files: RefCell::new(job.file.iter().cloned().collect()) }
    }

    /// Makes a name absolute, in place, and parts it into a path and the array's name within the file.
    fn locate(&self, name: &mut String) -> (PathBuf, Option<String>) {
        // Job files travel between systems.
        let portable = if self.job.folder.join(&*name).exists() { name.clone() } else { name.replace('\\', "/") };
        let mut cuts = portable.match_indices(':').map(|(at, _)| (&portable[..at], &portable[at + 1..]));
        let cut = cuts.find(|(file, _)| Format::of(Path::new(file)) == Some(Format::Archive));
        let path = self.job.folder.join(cut.map_or(&portable[..], |(file, _)| file));
        let path = path.canonicalize().or_else(|_| std::path::absolute(&path)).unwrap_or(path);
        *name = cut.map_or(path.display().to_string(), |(_, variable)| format!("{}:{variable}", path.display()));
        (path, cut.map(|(_, variable)| variable.into()))
    }

    fn open(&self, names: &mut [Value], want: Want) -> Result<Stack> {
        let mut files = Vec::new();
        let mut variable = None;
        for name in names {
            let Value::String(name) = name else { refuse!("{name} is not a file name") };
            let (path, own) = self.locate(name);
            if !files.is_empty() && own != variable {
                refuse!("{name}: every file of a list must name the same array");
            }
            let Found { files: found, strays } = io::files::find(&path)?;
            if !strays.is_empty() {
                let names: Vec<_> = strays.iter().take(5).filter_map(|stray| stray.file_name()).collect();
                self.warnings.add(format!("{name}: {names:?} are not part of the numbered series, and are left out"));
            }
            files.extend(found);
            variable = own;
        }
        self.files.borrow_mut().extend(files.iter().cloned());
        io::files::open_all(files, variable, want)
    }

    pub fn stack(&self, keys: &mut Keys, key: &str) -> Result<Option<Stack>> {
        self.fitting(keys, key, Want::Image)
    }

    pub fn fitting(&self, keys: &mut Keys, key: &str, want: Want) -> Result<Option<Stack>> {
        let shown = keys.key(key);
        let Some(value) = keys.table.get_mut(key) else { return Ok(None) };
        let stack = match value {
            Value::String(name) if self.job.arrays.contains_key(name) => {
                Stack::from(self.job.arrays[name].clone()).checked()
            }
            Value::String(_) => self.open(std::slice::from_mut(value), want),
            Value::Array(names) if names.first().is_some_and(Value::is_str) => self.open(names, want),
            Value::Array(_) => inline(value).and_then(|array| Stack::from(array).checked()),
            other => Err(Error::input(format!("{other} is not an array; name a file, such as \"frames.tif\""))),
        };
        let stack = stack.map_err(|error| error.about(&shown))?;
        let name = format!("{shown}: {}", stack.name);
        Ok(Some(stack.named(name)))
    }

    /// A short table with one row for each measurement, and `columns` finite numbers in each: one, or x and y.
    pub fn table(&self, keys: &mut Keys, key: &str, columns: usize) -> Result<Option<Table>> {
        let shown = keys.key(key);
        let (table, name) = match keys.table.get_mut(key) {
            None => return Ok(None),
            Some(Value::String(name)) if Format::of(Path::new(name)) == Some(Format::Text) => {
                let (path, _) = self.locate(name);
                self.files.borrow_mut().push(path.clone());
                (table::read(&path, Some(columns)), format!("{shown}: {}", path.display()))
            }
            Some(Value::Array(rows)) if rows.iter().filter_map(Value::as_array).flatten().any(Value::is_str) => {
                (lengths(rows), shown)
            }
            Some(_) => {
                let stack = self.fitting(keys, key, Want::Table(columns))?.expect("the key is there");
                let mut table = from_array(&stack.whole()?);
                // CXI's translations are x, y and z in metres.
                if let (Ok(table), true) =
                    (&mut table, stack.name.to_lowercase().contains(".cxi") && stack.plane().w == 3)
                {
                    table.names = ["x", "y", "z"].map(String::from).into();
                    table.units = vec![Some(1.0); 3];
                }
                (table, stack.name)
            }
        };
        table.and_then(|table| with_columns(table, columns)).map(Some).map_err(|error| error.about(name))
    }
}

/// An array written out in the job.
fn inline(value: &Value) -> Result<Array> {
    fn flatten(value: &Value, shape: &[usize], values: &mut Vec<f64>) -> Result<()> {
        match (value, shape) {
            (Value::Array(list), [length, rest @ ..]) if list.len() == *length => {
                list.iter().try_for_each(|entry| flatten(entry, rest, values))
            }
            (Value::Array(_), _) | (_, [_, ..]) => refuse!("its rows differ in length"),
            _ => Keys::as_number(value).map(|number| values.push(number)),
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
        if Keys::as_number(value).is_ok_and(|number| number == 0.0) { Ok(0.0) } else { Keys::as_length(value) }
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
