//! Tables of numbers, as spreadsheets, stage software and people write them.

use std::path::Path;

use super::text;
use crate::base::units::{metres_in, split_unit};
use crate::base::{Array, Error, Result, refuse};

#[derive(Debug, Default, PartialEq)]
pub struct Table {
    pub rows: Vec<Vec<f64>>,
    /// The header, in lower case and without units; empty if there is none.
    pub names: Vec<String>,
    /// For each column, metres in its unit, if the header or its cells give a length.
    pub units: Vec<Option<f64>>,
}

/// `columns` is how many the caller expects, which tells `1,5` from two numbers.
pub fn read(path: &Path, columns: Option<usize>) -> Result<Table> {
    parse(&text::read(path)?, columns)
}

fn starts_as_number(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['+', '-', '−', '.', ',', '"', '\'', ' ']);
    digits.starts_with(|c: char| c.is_ascii_digit()) || ["nan", "inf"].contains(&digits.to_lowercase().as_str())
}

/// The separator, judged by the last line that holds numbers. None stands for spaces.
fn separator(lines: &[(usize, &str)], columns: Option<usize>) -> Option<u8> {
    let line = lines.iter().rev().find(|(_, line)| line.contains(|c: char| c.is_ascii_digit()))?.1.trim_matches(' ');
    let unquoted: String = line.split('"').step_by(2).collect();
    let words = || unquoted.split_whitespace();
    let spaced =
        words().filter(|word| starts_as_number(word)).count() > 1 && words().all(|word| word.trim_matches(',') == word);
    let one_number = columns == Some(1) && lines.len() > 1;
    [b';', b'\t', b'|', b',']
        .into_iter()
        .find(|&mark| unquoted.contains(mark as char) && !(mark == b',' && (spaced || one_number)))
}

fn cells(line: &str, separator: Option<u8>) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    if let Some(separator) = separator {
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .delimiter(separator)
            .buffer_capacity(256)
            .from_reader(line.as_bytes());
        let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
        cells.extend(record.iter().map(|cell| cell.trim().trim_matches(['"', '\'']).trim().to_string()));
    } else {
        for word in line.split_whitespace().map(|word| word.trim_matches('"')) {
            match cells.last_mut() {
                Some(cell) if metres_in(word.trim_matches(['(', ')', '[', ']'])).is_some() => {
                    *cell += &format!(" {word}")
                }
                _ => cells.push(word.into()),
            }
        }
    }
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

/// A heading's name and unit: `x (µm)`, `X [mm]`, `x_um`, `x/nm`.
fn heading(cell: &str) -> (String, Option<f64>) {
    let words: Vec<&str> = cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let unit = words.last().filter(|_| words.len() > 1).and_then(|word| metres_in(word));
    (words[..words.len() - usize::from(unit.is_some())].join(" ").to_lowercase(), unit)
}

/// A number with a decimal point or comma, and whether it has the comma.
fn number(text: &str) -> Option<(f64, bool)> {
    let text = text.replace('−', "-");
    let comma = text.contains(',') && !text.contains('.');
    (if comma { text.replacen(',', ".", 1) } else { text }).parse().ok().map(|value| (value, comma))
}

pub fn parse(text: &str, columns: Option<usize>) -> Result<Table> {
    let lines = text.lines().enumerate().map(|(index, line)| (index + 1, line.trim_start_matches(' ')));
    let lines: Vec<(usize, &str)> = lines.filter(|(_, line)| line.contains(char::is_alphanumeric)).collect();
    let is_comment = |line: &str| line.starts_with(['#', '%']) || line.starts_with("//");
    let data: Vec<_> = lines.iter().copied().filter(|(_, line)| !is_comment(line)).collect();
    let separator = separator(&data, columns);

    let mut header = Vec::new();
    let mut body = Vec::new();
    for &(line_number, line) in &lines {
        let cells = cells(line.trim_start_matches(['#', '%', '/']), separator);
        let first = cells.iter().find(|cell| !cell.is_empty());
        let numeric = first
            .is_some_and(|cell| starts_as_number(cell) && (!body.is_empty() || number(split_unit(cell).0).is_some()));
        if body.is_empty() && (is_comment(line) || !numeric) {
            header.push(cells);
        } else if !is_comment(line) && !header.contains(&cells) {
            body.push((line_number, cells));
        }
    }
    let Some((_, first_row)) = body.first() else { refuse!("it holds no numbers") };
    let indent = first_row.iter().take_while(|cell| cell.is_empty()).count();
    let width = first_row.len();

    // A damaged first row would otherwise pass for one more title.
    if let [.., names, last] = &header[..]
        && [names.len(), last.len()] == [width; 2]
        && names.iter().any(|cell| heading(cell).0 == "x")
        && last.iter().any(|cell| number(cell).is_some())
    {
        refuse!("the row below the header, {last:?}, is not all numbers");
    }

    let mut table = Table { units: vec![None; width - indent], ..Table::default() };
    if let Some(header) = header.iter().rev().find(|header| header.len() == width) {
        (table.names, table.units) = header[indent..].iter().map(|cell| heading(cell)).unzip();
    }
    let mut point = None;
    let mut comma = None;
    for (line, cells) in &body {
        let fault = |problem: String| Error::input(format!("line {line}: {problem}"));
        if cells.len() != width || cells[..indent].iter().any(|cell| !cell.is_empty()) {
            return Err(fault(format!("it has {} columns where the first row of numbers has {width}", cells.len())));
        }
        let mut row = Vec::new();
        for (cell, known) in cells[indent..].iter().zip(&mut table.units) {
            let (digits, unit) = split_unit(cell);
            let (mut value, has_comma) = number(digits).ok_or_else(|| fault(format!("{cell:?} is not a number")))?;
            comma = comma.or(has_comma.then_some((line, cell)));
            point = point.or(digits.contains('.').then_some(line));
            if !["", "px", "pixel", "pixels", "°", "deg"].contains(&unit) {
                let metres = metres_in(unit).ok_or_else(|| fault(format!("{cell:?} is not a number or a length")))?;
                if known.is_none() && table.rows.iter().any(|earlier| earlier[row.len()] != 0.0) {
                    return Err(fault(format!(
                        "{cell:?} has a unit and the numbers above it have none; put the unit in the header"
                    )));
                }
                value *= metres / *known.get_or_insert(metres);
            }
            row.push(value);
        }
        table.rows.push(row);
    }
    if let (Some(point), Some((line, cell))) = (point, comma) {
        refuse!(
            "line {line}: {cell:?} has a comma, and line {point} a decimal point; use one decimal mark and no thousands separator"
        );
    }
    Ok(table)
}

impl Table {
    pub fn width(&self) -> usize {
        self.units.len()
    }

    pub fn into_array(self) -> Result<Array> {
        Array::new(&[self.rows.len(), self.width()], self.rows.concat())
    }

    /// The one column whose heading names this axis: `x`, `dx`, `shift x`, `X pos`, `xshift`.
    pub fn column_of(&self, axis: &str) -> Option<usize> {
        let names_it = |word: &str| {
            let rest = word.strip_prefix(axis).or(word.strip_suffix(axis));
            rest.is_some_and(|rest| ["", "d", "pos", "position", "shift", "tilt", "stage", "offset"].contains(&rest))
        };
        let mut found = self.names.iter().enumerate().filter(|(_, name)| name.split(' ').any(names_it));
        found.next().filter(|_| found.next().is_none()).map(|(column, _)| column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_table_in_every_spelling() {
        for text in [
            "1.5,-2\n0.25,3e1\n",
            "Stage log 3\n\nx,y\n1.5, -2\n\n0.25, 30\n,\n",
            "sep=;\nx;y;\n1,5;−2;\n0,25;30;\n",
            "# x y\n1.5   -2\n 0.25\t30",
            "1,5 -2\n0,25 30",
            "\"1,5\",\"-2\"\n\"0,25\",\"30\"",
            "2026-12-01 scan\n,x,y\n,1.5,-2\n,x,y\n,0.25,30 px\n",
        ] {
            let text = text.replace('\t', " ");
            assert_eq!(parse(&text, Some(2)).unwrap().rows, [[1.5, -2.0], [0.25, 30.0]], "{text}");
        }
        assert_eq!(parse("1,5\n2\n2,5", Some(1)).unwrap().rows, [[1.5], [2.0], [2.5]]);
    }

    #[test]
    fn headings_give_axes_and_units() {
        let table = parse("index\tY (µm)\tx_mm\n0\t1\t2\n1\t500 nm\t3", Some(2)).unwrap();
        assert_eq!((table.column_of("x"), table.column_of("y")), (Some(2), Some(1)));
        assert_eq!(table.units, [None, Some(1e-6), Some(1e-3)]);
        assert!((table.rows[1][1] - 0.5).abs() < 1e-12);
    }

    #[test]
    fn doubtful_tables_name_the_line() {
        for (text, wanted) in [
            ("1,2\n3\n4,5", "line 2"),
            ("1,2\n3,x4\n4,5", "line 2"),
            ("1.5;2\n1,234;5", "decimal"),
            ("1,2\n3 um,4", "unit"),
            ("x,y\n", "no numbers"),
            ("x,y\nN/A,2\n3,4", "below the header"),
        ] {
            let message = parse(text, Some(2)).unwrap_err().to_string();
            assert!(message.contains(wanted), "{text}: {message}");
        }
    }
}
