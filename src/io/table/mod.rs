//! Tables of numbers, as spreadsheets, stage software and people write them.

mod cells;
mod sheet;
#[cfg(test)]
mod tests;
mod unit;

pub use self::sheet::Sheet;
use self::unit::Heading;
pub use self::unit::Unit;
use crate::base::{Array, Result, refuse};

/// The columns that a key takes: one, or x and y.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub rows: Vec<Vec<f64>>,
    /// Of each column, where one is stated.
    pub units: Vec<Option<Unit>>,
    /// The units that a title or a comment speaks of.
    pub mentioned: Vec<Unit>,
    pub remarks: Vec<String>,
}

impl Table {
    /// Its first so many rows.
    pub fn first(&self, count: usize) -> Self {
        Self { rows: self.rows[..count].to_vec(), units: self.units.clone(), ..Self::default() }
    }
}

fn only<T>(mut found: impl Iterator<Item = T>) -> Option<T> {
    found.next().filter(|_| found.next().is_none())
}

/// The columns that follow a file's name, as in `log.csv:x_read,y_read`.
fn stated_columns(sheet: &Sheet, names: &str, count: usize) -> Result<Vec<Option<usize>>> {
    let find = |name: &str| {
        let words = Heading::of(name).words;
        only((0..sheet.headings.len()).filter(|&column| sheet.headings[column].words == words && !words.is_empty()))
    };
    let columns: Vec<Option<usize>> = names.split(',').map(find).collect();
    if columns.len() != count || columns.contains(&None) {
        refuse!("name {count} of its columns, which are {}", titles(sheet));
    }
    Ok(columns)
}

fn titles(sheet: &Sheet) -> String {
    format!("{:?}", sheet.headings.iter().take(12).map(|heading| &heading.title).collect::<Vec<_>>())
}

/// By their headings, or else by their order. None stands for an axis along which nothing moves.
fn usual_columns(sheet: &Sheet, count: usize) -> Option<Vec<Option<usize>>> {
    let heading = |column: usize| &sheet.headings[column];
    let mut open = sheet.numeric();
    open.retain(|&column| !heading(column).counts());
    let named = |axis| only(open.iter().copied().filter(|&column| heading(column).names(axis)));
    let few = &open[..open.len().min(64)];
    let pairs =
        few.iter().flat_map(|&x| few.iter().map(move |&y| (x, y))).filter(|&(x, y)| heading(x).pairs_with(heading(y)));
    let is_angle = |&column: &usize| {
        let is_named = heading(column).words.iter().any(|word| ["angle", "rotation", "theta"].contains(&word.as_str()));
        is_named || matches!(heading(column).unit, Some(Unit::Angle(_)))
    };
    let is_z = |column: usize| heading(column).words.iter().any(|word| word == "z");
    Some(match (count, named('x'), named('y'), &open[..]) {
        (1, .., &[column]) => vec![Some(column)],
        (1, ..) => vec![Some(only(open.iter().copied().filter(is_angle))?)],
        (_, Some(x), Some(y), _) if x != y => vec![Some(x), Some(y)],
        _ if let Some((x, y)) = only(pairs) => vec![Some(x), Some(y)],
        (_, x, y, [_]) if x.is_some() != y.is_some() => vec![x, y],
        (_, x, y, &[first, second]) if x.is_some() != y.is_some() && (is_z(first) || is_z(second)) => vec![x, y],
        (_, x, y, &[first, second]) if x == Some(second) || y == Some(first) => vec![Some(second), Some(first)],
        (.., &[first, second]) => vec![Some(first), Some(second)],
        _ => return None,
    })
}

impl Table {
    /// `names` are the columns that the job asks for, if it does.
    pub fn of_sheet(sheet: &Sheet, count: usize, names: Option<&str>) -> Result<Self> {
        // One row for each quantity, as MATLAB programs often have it.
        let lies = sheet.rows.len() == count && sheet.headings.iter().all(|heading| heading.words.is_empty());
        let is_labelled = sheet.rows.iter().all(|row| Heading::of(&row.cells[0]).names_an_axis());
        let turned =
            if lies && (is_labelled || sheet.numeric().len() != count) { Some(sheet.transposed()?) } else { None };
        let sheet = turned.as_ref().unwrap_or(sheet);
        let columns = match (names, usual_columns(sheet, count)) {
            (Some(names), _) => stated_columns(sheet, names, count)?,
            (None, Some(columns)) => columns,
            (None, None) if sheet.headings.iter().all(|heading| heading.words.is_empty()) => {
                return Err(wrong_width(sheet.numeric().len(), count));
            }
            (None, None) => {
                let example = if count == 1 { "FILE:angle" } else { "FILE:x_read,y_read" };
                refuse!(
                    "its header, {}, does not say which columns are meant; name them, as in {example}",
                    titles(sheet)
                )
            }
        };
        let mut table = sheet.numbers(&columns.iter().flatten().copied().collect::<Vec<_>>())?;
        if let Some(absent) = columns.iter().position(Option::is_none) {
            table.rows.iter_mut().for_each(|row| row.insert(absent, 0.0));
            table.units.insert(absent, None);
            table.remarks.push(format!("its header has no column {0}, so {0} is 0 throughout", ["x", "y"][absent]));
        }
        table.finite()
    }

    /// With a row or a column for each measurement. `has_z` says that a third column may be left out.
    pub fn of_array(array: &Array, count: usize, unit: Option<Unit>, has_z: bool) -> Result<Self> {
        if array.is_complex() || array.frames() > 1 {
            refuse!("a table holds rows of real numbers, but this is {array:?}");
        }
        let plane = array.plane();
        let upright = match plane.w {
            width if width == count || has_z && (width, count) == (3, 2) => array.clone(),
            _ if plane.h == count => array.clone().with_shape(&[1, plane.h, plane.w]).transposed(),
            width => return Err(wrong_width(width, count)),
        };
        let rows = (0..upright.plane().h).map(|y| upright.row(0, y).take(count).map(|value| value.re).collect());
        Self { rows: rows.collect(), units: vec![unit; count], ..Self::default() }.finite()
    }

    fn finite(self) -> Result<Self> {
        if let Some(row) = self.rows.iter().position(|row| !row.iter().all(|value| value.is_finite())) {
            refuse!("row {} of its numbers holds NaN or infinity; give every measurement a value", row + 1);
        }
        Ok(self)
    }

    /// Leaves each column a unit that `fits`, or none. One that states none has that of the other, or of a title.
    pub fn settle_units(&mut self, fits: impl Fn(&Unit) -> bool, usable: &str) -> Result<()> {
        let mut mentioned = self.mentioned.iter().filter(|unit| fits(unit) || matches!(unit, Unit::Other(_)));
        let general = match self.units.iter().flatten().next() {
            Some(unit) => Some(unit.clone()),
            None => {
                let first = mentioned.next();
                if let (Some(first), Some(other)) = (first, mentioned.find(|&other| Some(other) != first)) {
                    refuse!("its titles speak of two units, {first} and {other}; put the right one in the header");
                }
                self.remarks.extend(first.map(|unit| format!("its unit is taken from a title or a comment: {unit}")));
                first.cloned()
            }
        };
        for unit in &mut self.units {
            *unit = unit.take().or(general.clone());
            match unit.as_ref().filter(|unit| !fits(unit)) {
                Some(Unit::Other(name)) if !name.is_ascii() => {
                    refuse!("its unit reads as {name}; save the table as UTF-8, or write um for µm")
                }
                Some(unit) => refuse!("its unit is {unit}, which cannot be used here; convert it to {usable}"),
                None => {}
            }
        }
        Ok(())
    }
}

fn wrong_width(width: usize, count: usize) -> crate::base::Error {
    let advice = if count == 1 { "keep only one" } else { "keep only x and y, or name them in a header" };
    crate::base::Error::input(format!("it has {width} columns; {advice}"))
}
