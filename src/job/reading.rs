//! Opens the arrays that a job names.

use std::cell::RefCell;
use std::path::PathBuf;

use toml::Value;

use super::{Denoiser, Form, Job, Length, Location, Number, Source, any_number};
use crate::base::limits::{self, Budget};
use crate::base::{Array, Error, Result, Warnings, refuse};
use crate::engine::Backend;
use crate::io;
use crate::io::table::{Sheet, Table, Unit};
use crate::io::{Archive, Format, Headerless, Request, Stack, Want, cxi};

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

    /// Whether the job asks for the dry mass, of the field or of its cells.
    pub fn weighs(&self) -> bool {
        let asks = |key: &str| self.job.get(key).is_some_and(|value| value.as_bool() != Some(false));
        asks("output.dry_mass") || asks("output.cells")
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

    pub fn budget(&self) -> Budget {
        Budget::new(self.job.memory)
    }

    fn find_files(&self, key: &str, names: &[String], part: &Option<String>) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for name in names {
            let location = Location::new(name, &self.job.folder);
            if location.variable != *part {
                refuse!("{name}: every file of a list must name the same array");
            }
            let found = io::files::find(&location.path)?;
            found.remarks.iter().for_each(|remark| self.warnings.add(format!("{key}: {name}: {remark}")));
            files.extend(found.files);
        }
        self.files.borrow_mut().extend(files.iter().cloned());
        Ok(files)
    }

    fn open_files(&self, key: &str, names: &[String], want: Want, headerless: Option<Headerless>) -> Result<Stack> {
        let part = Location::new(&names[0], &self.job.folder).variable;
        let request = Request { part, headerless, budget: self.budget(), ..Request::new(want) };
        let stack = match self.job.arrived.as_ref().filter(|_| key == "data.frames") {
            Some(arrived) => {
                self.files.borrow_mut().extend(arrived.files.iter().cloned());
                (arrived.frames)(&request)?
            }
            None => io::files::open_all(self.find_files(key, names, &request.part)?, &request)?,
        };
        self.files.borrow_mut().extend(stack.facts.companions.iter().cloned());
        stack.facts.warnings().for_each(|warning| self.warnings.add(format!("{key}: {}: {warning}", names[0])));
        Ok(stack)
    }

    /// For a key that names the frames' own archive: what that keeps beside them.
    fn beside_the_frames(&self, key: &str, source: &Source) -> Option<Result<Stack>> {
        let (what, pick): (_, fn(&Archive) -> _) = match key {
            "data.dark" => ("data_dark", cxi::dark),
            "data.weights" => ("mask", cxi::weights),
            _ => return None,
        };
        let Location { path, variable } = Location::new(source.name()?, &self.job.folder);
        let frames = Location::new(self.job.get("data.frames")?.as_str()?, &self.job.folder);
        if variable.is_some() || path != frames.path || Format::of(&path) != Some(Format::Archive) {
            return None;
        }
        self.files.borrow_mut().push(path.clone());
        let absent = || Error::input(format!("it holds the frames, and no CXI {what}; name an array after a colon"));
        let stack = Archive::open(&path).and_then(|archive| pick(&archive)?.ok_or_else(absent));
        Some(stack.map(|stack| stack.named(path.display())).map_err(|error| error.about(path.display())))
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
        self.recorded(key, source, want, None)
    }

    /// The same for what the camera wrote, which may have no header.
    pub fn recorded(&self, key: &str, source: &Source, want: Want, headerless: Option<Headerless>) -> Result<Stack> {
        let stack = match (source, self.job.in_memory(source)) {
            (_, Some(array)) => Stack::from(array.clone()).checked(),
            _ if let Some(stack) = self.beside_the_frames(key, source) => stack,
            (Source::Names(names), _) => self.open_files(key, names, want, headerless),
            (Source::Word(word), _) => Err(Error::input(format!("{word:?} is no array here"))),
            (Source::Numbers(numbers), _) => written_out(numbers).and_then(|array| Stack::from(array).checked()),
        };
        let stack = stack.map_err(|error| error.about(key))?;
        let name = format!("{key}: {}", stack.name);
        Ok(stack.named(name))
    }

    /// A short table with one row for each measurement, and `columns` finite numbers in each: one, or x and y.
    fn table(
        &self,
        key: &str,
        source: &Source,
        columns: usize,
        fits: fn(&Unit) -> bool,
        usable: &str,
    ) -> Result<Table> {
        let has_units = |rows: &[Value]| rows.iter().filter_map(Value::as_array).flatten().any(Value::is_str);
        let location = source.name().map(|name| Location::new(name, &self.job.folder));
        let (table, name) = match (source, location) {
            (_, Some(Location { path, variable })) if Format::of(&path) == Some(Format::Text) => {
                self.files.borrow_mut().push(path.clone());
                let sheet = Sheet::read(&path, Some(columns), self.budget());
                (
                    sheet.and_then(|sheet| Table::of_sheet(&sheet, columns, variable.as_deref())),
                    format!("{key}: {}", path.display()),
                )
            }
            (Source::Numbers(Value::Array(rows)), _) if has_units(rows) => (lengths(rows), key.into()),
            _ => {
                let stack = self.fitting(key, source, Want::Table(columns))?;
                // CXI's translations are x, y and z in metres.
                let is_cxi = stack.name.to_lowercase().contains(".cxi") && stack.plane().w == 3;
                let unit = stack.facts.unit.as_deref().and_then(Unit::stated).or(is_cxi.then_some(Unit::Length(1.0)));
                (Table::of_array(&stack.whole()?, columns, unit, is_cxi), stack.name)
            }
        };
        let mut table = table.map_err(|error| error.about(&name))?;
        table.settle_units(fits, usable).map_err(|error| error.about(&name))?;
        table.remarks.iter().for_each(|remark| self.warnings.add(format!("{key}: {remark}")));
        Ok(table)
    }

    /// A table of x and y, in pixels or a length.
    pub fn shifts(&self, key: &str, source: &Source) -> Result<Table> {
        if let Some(table) = self.job.arrived.as_ref().and_then(|arrived| arrived.shifts.get(key)) {
            return Ok(table.clone());
        }
        self.table(
            key,
            source,
            2,
            |unit| matches!(unit, Unit::Pixels | Unit::Length(_)),
            "pixels or a length such as um",
        )
    }

    /// A table of angles, in degrees.
    pub fn degrees(&self, key: &str, source: &Source, columns: usize) -> Result<Vec<Vec<f64>>> {
        let Table { mut rows, units, .. } =
            self.table(key, source, columns, |unit| matches!(unit, Unit::Angle(_)), "degrees or radians")?;
        for (value, unit) in rows.iter_mut().flat_map(|row| row.iter_mut().zip(&units)) {
            if let Some(Unit::Angle(degrees)) = unit {
                *value *= degrees;
            }
        }
        // A tilt is at most a quarter turn, and a rotation a whole one.
        let most = std::f64::consts::TAU / if columns == 1 { 1.0 } else { 4.0 };
        let largest = rows.iter().flatten().fold(0.0, |largest: f64, angle| largest.max(angle.abs()));
        if units[0].is_none() && largest > 0.0 && largest <= 1.001 * most {
            self.warnings.add(format!("{key}: no angle is above {largest:.2} degrees; if they are radians, say so in a header, as in \"x (rad)\""));
        }
        Ok(rows)
    }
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
        units: vec![Some(Unit::Length(1.0)); 2],
        ..Table::default()
    })
}
