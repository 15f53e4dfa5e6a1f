//! Cuts the lines of a table into cells.

use super::unit::{Heading, Unit};
use crate::base::units::split_unit;

/// A number with a decimal point or comma.
pub fn number(text: &str) -> Option<f64> {
    let text = text.replace('−', "-");
    (if text.contains('.') { text } else { text.replacen(',', ".", 1) }).parse().ok()
}

/// Whether a cell is a number, with or without a unit.
pub fn is_number(cell: &str) -> bool {
    let (digits, unit) = split_unit(cell);
    number(digits).is_some() && (unit.is_empty() || Unit::known(unit).is_some())
}

/// What spreadsheets write in place of a number.
pub fn starts_with_a_fault(text: &str) -> bool {
    ["#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!", "N/A", "n/a"].iter().any(|fault| text.starts_with(fault))
}

/// Whether a cell labels a row that sums up the others.
pub fn sums_up(cell: &str) -> bool {
    ["total", "sum", "mean", "average"].iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// The lines and their numbers. A quoted cell that goes on over several lines joins them.
pub fn records(text: &str) -> Vec<(String, usize)> {
    const MOST_JOINED: usize = 20;
    let has_odd_quotes = |line: &&str| line.matches('"').count() % 2 == 1;
    let lines: Vec<&str> = text.lines().collect();
    let mut records = Vec::new();
    let mut first = 0;
    while let Some(line) = lines.get(first) {
        // A quote within a cell, as in `4" wafer`, opens nothing.
        let opens = has_odd_quotes(line)
            && (line.starts_with('"') || [",\"", ";\"", "\t\""].iter().any(|start| line.contains(start)));
        let closing = lines[first + 1..].iter().take(if opens { MOST_JOINED } else { 0 }).position(has_odd_quotes);
        let end = first + closing.map_or(1, |further| further + 2);
        records.push((lines[first..end].join(" "), first + 1));
        first = end;
    }
    records
}

/// Judged by a line that holds numbers. None stands for spaces. With `is_single`, a comma marks decimals.
pub fn separator(line: &str, is_single: bool) -> Option<u8> {
    let unquoted: String = line.trim_matches(' ').split('"').step_by(2).collect();
    let words = || unquoted.split_whitespace();
    let has_decimal_commas =
        words().filter(|word| word.contains(',')).all(|word| word.trim_matches(',') == word && is_number(word));
    let is_spaced = has_decimal_commas && (is_single || words().filter(|word| is_number(word)).count() > 1);
    [b';', b'\t', b'|', b','].into_iter().find(|&mark| unquoted.contains(mark as char) && !(mark == b',' && is_spaced))
}

/// Words, with a unit joined to the word before it, and a time of day to its date.
fn spaced(line: &str) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in line.split_whitespace().map(|word| word.trim_matches('"')) {
        let is_unit = Unit::known(word).is_some() || word.starts_with(['(', '[']);
        let is_date = |cell: &str| {
            cell.matches(['-', '/', '.']).count() == 2 && !is_number(cell) || cell.eq_ignore_ascii_case("date")
        };
        let is_time = word.contains(':') || word.eq_ignore_ascii_case("time");
        match cells.last_mut() {
            Some(cell) if is_unit && Unit::known(cell).is_none() || is_time && is_date(cell) => {
                *cell += &format!(" {word}")
            }
            _ => cells.push(word.into()),
        }
    }
    cells
}

/// Without the empty cells at the end.
pub fn cells(line: &str, separator: Option<u8>) -> Vec<String> {
    let bare = |cell: &str| cell.trim().trim_matches(['"', '\'', '“', '”', '„', '‘', '’']).trim().to_string();
    let mut cells: Vec<String> = match separator {
        None => spaced(line),
        Some(separator) if !line.contains('"') => line.split(separator as char).map(bare).collect(),
        Some(separator) => {
            let mut reader = csv::ReaderBuilder::new()
                .has_headers(false)
                .delimiter(separator)
                .buffer_capacity(256)
                .from_reader(line.as_bytes());
            reader.records().next().and_then(Result::ok).unwrap_or_default().iter().map(bare).collect()
        }
    };
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

/// The `width` headings of a line in which spaces part both the cells and their words.
pub fn regrouped(line: &str, width: usize) -> Option<Vec<String>> {
    let by_gaps = line
        .replace(['\t', ',', '"'], "  ")
        .split("  ")
        .map(str::trim)
        .filter(|cell| !cell.is_empty())
        .map(String::from)
        .collect();
    // An axis's letter starts a heading, as in `X Position`, or else ends it, as in `Stage X`.
    let by_axes = |axis_starts: bool| {
        let mut cells: Vec<String> = Vec::new();
        let mut is_open = false;
        for word in spaced(line) {
            let heading = Heading::of(&word);
            let starts = heading.counts() || axis_starts && heading.names_an_axis();
            match cells.last_mut() {
                Some(cell) if is_open && !starts => *cell += &format!(" {word}"),
                _ => cells.push(word),
            }
            is_open = !heading.counts() && heading.unit.is_none() && (axis_starts || !heading.names_an_axis());
        }
        cells
    };
    [by_gaps, by_axes(true), by_axes(false)].into_iter().find(|cells: &Vec<String>| cells.len() == width)
}
