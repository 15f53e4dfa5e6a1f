//! Finds the header and the body in a table's text.

use std::path::Path;

use super::Table;
use super::cells::{self, is_number, number};
use super::unit::{Heading, Unit, words};
use crate::base::limits::Budget;
use crate::base::units::{may_group_thousands, split_unit};
use crate::base::{Array, Error, Result, refuse};
use crate::io::raw::DESCRIBE_THEM;
use crate::io::{Stack, text};

pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

/// A table whose cells are still text.
#[derive(Default)]
pub struct Sheet {
    /// One for each column, though it may be blank.
    pub headings: Vec<Heading>,
    pub rows: Vec<Row>,
    /// The units that its titles and comments speak of.
    pub mentioned: Vec<Unit>,
    /// None for spaces.
    separator: Option<u8>,
}

struct Line<'a> {
    text: &'a str,
    is_comment: bool,
    row: Row,
}

fn is_comment(line: &str) -> bool {
    (line.starts_with(['#', '%']) || line.starts_with("//")) && !cells::starts_with_a_fault(line)
}

impl Line<'_> {
    fn has_numbers(&self) -> bool {
        self.row.cells.iter().any(|cell| is_number(cell))
    }

    fn names_an_axis(&self) -> bool {
        !self.has_numbers() && self.row.cells.iter().any(|cell| Heading::of(cell).names_an_axis())
    }

    /// If it is a row like `first` with a faulty number, that cell.
    fn faulty_cell(&self, first: &[String]) -> Option<&String> {
        if self.is_comment || self.row.cells.len() != first.len() || !self.has_numbers() {
            return None;
        }
        let is_faulty = |cell: &str| {
            let has_digits = cell.contains(char::is_numeric) && !cell.contains([':', '=']);
            !is_number(cell) && (has_digits || cells::starts_with_a_fault(cell))
        };
        self.row.cells.iter().zip(first).find(|(cell, below)| is_number(below) && is_faulty(cell)).map(|(cell, _)| cell)
    }

    fn holds_units(&self) -> bool {
        let is_unit = |cell: &String| Unit::known(cell).is_some() || cell.starts_with(['(', '[']);
        let cells = &self.row.cells;
        cells.iter().any(is_unit)
            && cells.iter().all(|cell| is_unit(cell) || cell.chars().count() <= 3 && !Heading::of(cell).names_an_axis())
    }

    /// In a title such as `units: um`, but not in one such as `pixel 2 um`.
    fn mentions(&self) -> Vec<Unit> {
        let words = words(self.text);
        let is_about_units = words.iter().any(|word| word == "unit" || word == "units");
        if !is_about_units && self.text.contains(|c: char| c.is_ascii_digit()) {
            return Vec::new();
        }
        words.iter().filter(|word| is_about_units || *word != "m").filter_map(|word| Unit::known(word)).collect()
    }
}

/// The body starts with the first line that starts with a number, or that has numbers wherever the last one has.
fn start_of_body(lines: &[Line]) -> Option<usize> {
    let last = &lines.iter().rfind(|line| !line.is_comment && line.has_numbers())?.row.cells;
    let numeric: Vec<usize> = (0..last.len()).filter(|&column| is_number(&last[column])).collect();
    let names = lines.iter().position(Line::names_an_axis).unwrap_or(0);
    let starts = |(index, line): &(usize, &Line)| {
        let cells = &line.row.cells;
        let is_alike = numeric.iter().all(|&column| cells.get(column).is_some_and(|cell| is_number(cell)));
        cells.iter().find(|cell| !cell.is_empty()).is_some_and(|cell| is_number(cell)) || is_alike && *index >= names
    };
    lines.iter().enumerate().filter(|(_, line)| !line.is_comment).find(starts).map(|(index, _)| index)
}

/// A line's cells, one above each cell of `first`, if they can be made to fit.
fn lined_up(line: &Line, first: &[String], is_spaced: bool) -> Option<Vec<String>> {
    let mut cells = line.row.cells.clone();
    match cells.len() {
        count if count == first.len() => return Some(cells),
        _ if is_spaced && let Some(cells) = cells::regrouped(line.text, first.len()) => return Some(cells),
        _ if !line.names_an_axis() && !line.holds_units() => return None,
        count if count > first.len() && !is_spaced => {}
        count if count < first.len() && (line.holds_units() || !first[count..].iter().any(|cell| is_number(cell))) => {}
        // R leaves out the heading of its rows' names.
        count if count + 1 == first.len() && (!is_number(&first[0]) || line.text.starts_with('"')) => {
            cells.insert(0, "index".into())
        }
        _ => return None,
    }
    cells.resize(first.len(), String::new());
    Some(cells)
}

impl Sheet {
    /// `columns` is how many the caller expects, which tells `1,5` from two numbers.
    pub fn read(path: &Path, columns: Option<usize>, budget: Budget) -> Result<Self> {
        let text = text::read(path)?;
        if text.chars().take(4096).filter(|letter| letter.is_control() && !letter.is_whitespace()).count() > 8 {
            refuse!("it is binary, and no table; save a table as UTF-8, or {DESCRIBE_THEM}");
        }
        budget.check(32 * text.len() as u64, "save it as .npy")?;
        Self::parse(&text, columns)
    }

    pub fn parse(text: &str, columns: Option<usize>) -> Result<Self> {
        let records = cells::records(text);
        let lines = records.iter().map(|(line, number)| (line.trim_start_matches(' '), *number));
        let lines: Vec<(&str, usize)> =
            lines.filter(|(line, _)| line.contains(|c: char| c.is_alphanumeric() || c == '°')).collect();
        let data: Vec<&str> = lines.iter().map(|(line, _)| *line).filter(|line| !is_comment(line)).collect();
        let Some(last) = data.iter().rfind(|line| line.contains(|c: char| c.is_ascii_digit())) else {
            refuse!("it holds no numbers")
        };
        // Under `view,angle`, the cell `1,5` is two numbers.
        let is_titled = data[0].contains(',')
            && data[0]
                .split(',')
                .all(|cell| cell.contains(char::is_alphabetic) && !is_number(cell) && !cell.starts_with(' '));
        let separator = cells::separator(last, columns == Some(1) && data.len() > 1 && !is_titled);
        let line = |&(whole, line): &(_, usize)| {
            let is_comment = is_comment(whole);
            let text = if is_comment { whole.trim_start_matches(['#', '%', '/']) } else { whole };
            Line { text, is_comment, row: Row { line, cells: cells::cells(text, separator) } }
        };
        let mut header: Vec<Line> = lines.iter().map(line).collect();
        let Some(start) = start_of_body(&header) else { refuse!("it holds no numbers") };
        let body = header.split_off(start);
        let mut sheet = Self { separator, ..Self::default() };
        sheet.mentioned.extend(body.iter().filter(|line| line.is_comment).flat_map(Line::mentions));
        let is_repeated = |line: &Line| header.iter().take(64).any(|title| title.row.cells == line.row.cells);
        sheet.rows =
            body.into_iter().filter(|line| !line.is_comment && !is_repeated(line)).map(|line| line.row).collect();
        if sheet.rows.is_empty() {
            refuse!("it holds no numbers");
        }
        if let Some(row) = sheet.rows.iter().find(|row| row.cells.first().is_some_and(|cell| cells::sums_up(cell))) {
            refuse!("line {}: {:?} is no measurement; delete that row", row.line, row.cells[0]);
        }
        sheet.take_header(&header, separator.is_none())?;
        Ok(sheet)
    }

    fn take_header(&mut self, header: &[Line], is_spaced: bool) -> Result<()> {
        let first = &self.rows[0].cells;
        // A damaged first row would otherwise pass for one more title.
        if let Some(last) = header.last()
            && let Some(cell) = last.faulty_cell(first)
        {
            refuse!(
                "line {}: {cell:?} is not a number; correct it, or start the line with # if it is a title",
                last.row.line
            );
        }
        if let [.., names, last] = header
            && names.names_an_axis()
            && last.has_numbers()
            && !last.is_comment
        {
            refuse!("the row below the header, {:?}, is not all numbers", last.row.cells);
        }
        let fitting = |wanted: &dyn Fn(&Line) -> bool| {
            header
                .iter()
                .enumerate()
                .rev()
                .filter(|(_, line)| wanted(line))
                .find_map(|(index, line)| Some((index, lined_up(line, first, is_spaced)?)))
        };
        let units = fitting(&|line| line.holds_units() && !line.has_numbers());
        let names = fitting(&|line| line.names_an_axis() && !line.text.contains(':')).or_else(|| {
            fitting(&|line| !line.holds_units() && !line.text.contains(':') && line.row.cells.len() == first.len())
        });
        let used = [&units, &names].map(|row| row.as_ref().map(|(index, _)| *index));
        self.headings = names.map_or(vec![Heading::default(); first.len()], |(_, cells)| {
            cells.iter().map(|cell| Heading::of(cell)).collect()
        });
        for (heading, cell) in self.headings.iter_mut().zip(units.iter().flat_map(|(_, cells)| cells)) {
            heading.unit = Unit::stated(cell).or(heading.unit.take());
        }
        let others = header.iter().enumerate().filter(|(index, _)| !used.contains(&Some(*index)));
        self.mentioned.extend(others.flat_map(|(_, line)| line.mentions()));
        let place = |line: &Line, axis| words(line.text).iter().position(|word| Heading::of(word).names(axis));
        if let Some(line) = header.last().filter(|_| !self.headings.iter().any(Heading::names_an_axis))
            && place(line, 'y').zip(place(line, 'x')).is_some_and(|(y, x)| y < x)
        {
            refuse!(
                "line {}: its header names y before x, but does not line up with the columns; give each one heading",
                line.row.line
            );
        }
        Ok(())
    }

    /// With its rows as columns. Text at the start of each becomes its heading.
    pub fn transposed(&self) -> Result<Self> {
        let width = self.headings.len();
        if let Some(row) = self.rows.iter().find(|row| row.cells.len() != width) {
            return Err(self.ragged(row));
        }
        let is_labelled = self.rows.iter().all(|row| !is_number(&row.cells[0]));
        let heading = |row: &Row| if is_labelled { Heading::of(&row.cells[0]) } else { Heading::default() };
        let column = |column: usize| Row {
            line: self.rows[0].line,
            cells: self.rows.iter().map(|row| row.cells[column].clone()).collect(),
        };
        Ok(Self {
            headings: self.rows.iter().map(heading).collect(),
            rows: (usize::from(is_labelled)..width).map(column).collect(),
            mentioned: self.mentioned.clone(),
            separator: self.separator,
        })
    }

    fn ragged(&self, row: &Row) -> Error {
        Error::input(format!(
            "line {}: it has {} columns where the first row of numbers has {}",
            row.line,
            row.cells.len(),
            self.headings.len()
        ))
    }

    /// The columns in which any cell is a number.
    pub fn numeric(&self) -> Vec<usize> {
        let mut is_numeric = vec![false; self.headings.len()];
        for row in &self.rows {
            is_numeric.iter_mut().zip(&row.cells).for_each(|(known, cell)| *known = *known || is_number(cell));
        }
        (0..is_numeric.len()).filter(|&column| is_numeric[column]).collect()
    }

    /// The numbers of some columns, and each column's unit.
    pub fn numbers(&self, columns: &[usize]) -> Result<Table> {
        let mut units: Vec<Option<Unit>> = columns.iter().map(|&column| self.headings[column].unit.clone()).collect();
        let mut rows: Vec<Vec<f64>> = Vec::new();
        let (mut point, mut comma) = (None, None);
        for row in &self.rows {
            let fault = |problem: String| Error::input(format!("line {}: {problem}", row.line));
            // A remark at the end of a row harms nothing.
            if row.cells.iter().skip(self.headings.len()).any(|cell| is_number(cell)) {
                return Err(self.ragged(row));
            }
            let mut values = Vec::new();
            for (&column, known) in columns.iter().zip(&mut units) {
                let cell = row.cells.get(column).ok_or_else(|| self.ragged(row))?;
                let (digits, unit) = split_unit(cell);
                let mut value = number(digits).ok_or_else(|| fault(format!("{cell:?} is not a number")))?;
                comma = comma.or(digits.contains(',').then_some((row.line, cell)));
                point = point.or(digits.contains('.').then_some(row.line));
                if !unit.is_empty() {
                    let unit =
                        Unit::known(unit).ok_or_else(|| fault(format!("{cell:?} is not a number or a length")))?;
                    let is_usual = [Unit::Pixels, Unit::Angle(1.0)].contains(&unit);
                    if known.is_none() && !is_usual && rows.iter().any(|earlier| earlier[values.len()] != 0.0) {
                        return Err(fault(format!(
                            "{cell:?} has a unit and the numbers above it have none; put the unit in the header"
                        )));
                    }
                    let known = known.get_or_insert(unit.clone());
                    value *= unit
                        .over(known)
                        .ok_or_else(|| fault(format!("{cell:?} is in a column whose unit is {known}")))?;
                }
                values.push(value);
            }
            rows.push(values);
        }
        if let (Some(point), Some((line, cell))) = (point, comma) {
            refuse!(
                "line {line}: {cell:?} has a comma, and line {point} a decimal point; use one decimal mark and no thousands separator"
            );
        }
        self.check_marks(columns)?;
        Ok(Table { rows, units, mentioned: self.mentioned.clone(), remarks: Vec::new() })
    }

    /// Refuses numbers such as `1,250`, unless the table shows that their mark is for decimals.
    fn check_marks(&self, columns: &[usize]) -> Result<()> {
        let all = || self.rows.iter().flat_map(|row| &row.cells).filter(|cell| is_number(cell));
        let used = || {
            let rows = self.rows.iter();
            rows.flat_map(|row| columns.iter().map(move |&column| (row.line, split_unit(&row.cells[column]).0)))
        };
        // Semicolons go with decimal commas. A point is then doubtful beside whole hundreds, as in `1.250;750`.
        let mark = match self.separator {
            Some(b';')
                if used().any(|(_, digits)| digits.parse::<i16>().is_ok_and(|whole| whole.unsigned_abs() > 99)) =>
            {
                '.'
            }
            Some(b';') => return Ok(()),
            _ => ',',
        };
        let is_decimal = |cell: &String| cell.contains(mark) && !may_group_thousands(split_unit(cell).0, mark);
        match used().find(|(_, digits)| may_group_thousands(digits, mark)) {
            Some((line, digits)) if !all().any(is_decimal) => refuse!(
                "line {line}: {digits} is ambiguous, since its {mark:?} may mark decimals or thousands; save the table with no thousands separator, or with another number of decimals"
            ),
            _ => Ok(()),
        }
    }

    /// All its columns of numbers, as one frame.
    pub fn into_stack(self) -> Result<Stack> {
        let columns = self.numeric();
        let rows = self.numbers(&columns)?.rows;
        let describe = |heading: &Heading| match &heading.unit {
            Some(unit) => format!("{} in {unit}", heading.words.join(" ")),
            None => heading.title.clone(),
        };
        let names: Vec<String> = columns.iter().map(|&column| describe(&self.headings[column])).collect();
        let has_text = (0..self.headings.len())
            .any(|column| columns.binary_search(&column).is_err() && !self.rows[0].cells[column].is_empty());
        Ok(Stack::from(Array::new(&[rows.len(), columns.len()], rows.concat())?).stating(|facts| {
            facts.format = "table".into();
            facts.axes = names.iter().any(|name| !name.is_empty()).then(|| format!("columns {}", names.join(", ")));
            facts.unit = self.mentioned.first().map(Unit::to_string);
            facts.remarks.extend(has_text.then(|| "its columns of text are left out".into()));
        }))
    }
}
