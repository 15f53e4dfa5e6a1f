//! The plate's tables, in which names stay text when a spreadsheet opens them.

use std::io::{self, Write};

use csv::{Reader, StringRecord};

use super::{CELLS, Well};

/// Without it, Excel reads the file in the computer's old code page.
const BYTE_ORDER_MARK: char = '\u{feff}';

const MONTHS: &str = "january february march april may june july august september october november december";

/// The other letters that numbers and times are written with.
const NOTATION: [&str; 7] = ["e", "t", "z", "a", "p", "am", "pm"];

/// Whether a spreadsheet may take this for a formula, a number, a date, a time or a truth value.
fn is_read_as_a_value(text: &str) -> bool {
    let text = text.to_lowercase();
    let words: Vec<&str> = text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    let is_month = |word: &str| word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word));
    let is_all_notation = words.iter().all(|word| is_month(word) || NOTATION.contains(word));
    match text.chars().next() {
        None => false,
        Some(first) if first.is_numeric() => is_all_notation,
        Some(first) if first.is_alphabetic() => {
            ["true", "false"].contains(&text.trim_end())
                || is_month(words[0]) && is_all_notation && text.contains(char::is_numeric)
        }
        Some(_) => true,
    }
}

/// A field that stays text. Spreadsheets also part fields at semicolons and tabs, so those are quoted too.
fn field(text: &str) -> String {
    let text = if is_read_as_a_value(text) { format!("'{text}") } else { text.into() };
    if text.contains([',', ';', '"', '\t', '\r', '\n']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A row for each well.
pub fn write_recordings(to: &mut impl Write, wells: &[Well]) -> io::Result<()> {
    writeln!(
        to,
        "{BYTE_ORDER_MARK}recording,status,verdict,frames,first_count,last_count,first_mass_pg,last_mass_pg,\
         doubling_frames,doubling_time_s,remark"
    )?;
    for well in wells {
        let growth = well.growth.as_ref();
        let ends = [growth.and_then(|growth| growth.frames.first()), growth.and_then(|growth| growth.frames.last())];
        let number = |value: Option<f64>| or_empty(value.map(|value| value as f32));
        let fields = [
            field(&well.name),
            well.status.to_string(),
            or_empty(well.fit.as_ref().map(|fit| fit.verdict)),
            or_empty(well.frames),
            ends.map(|end| or_empty(end.map(|census| census.count))).join(","),
            ends.map(|end| number(end.and_then(|census| census.mass))).join(","),
            number(growth.and_then(|growth| growth.doubling_frames)),
            number(growth.and_then(|growth| growth.doubling_time)),
            field(&well.remark()),
        ];
        writeln!(to, "{}", fields.join(","))?;
    }
    Ok(())
}

/// The wells' tables of cells, a row at a time. A column that only some have is empty for the others.
pub fn join_cells(to: &mut impl Write, wells: &[Well]) -> io::Result<()> {
    let counted = || wells.iter().filter(|well| well.growth.is_some());
    let open = |well: &Well| Reader::from_path(well.folder.join(CELLS));
    let mut columns: Vec<String> = Vec::new();
    for well in counted() {
        for column in open(well)?.headers()? {
            if !columns.iter().any(|known| known == column) {
                columns.push(column.into());
            }
        }
    }
    writeln!(to, "{BYTE_ORDER_MARK}recording,{}", columns.join(","))?;
    for well in counted() {
        let (name, mut table, mut row) = (field(&well.name), open(well)?, StringRecord::new());
        let own = table.headers()?;
        let places: Vec<_> = columns.iter().map(|column| own.iter().position(|own| own == column)).collect();
        while table.read_record(&mut row)? {
            write!(to, "{name}")?;
            places.iter().try_for_each(|place| write!(to, ",{}", place.map_or("", |place| &row[place])))?;
            writeln!(to)?;
        }
    }
    Ok(())
}

#[test]
fn only_names_that_a_spreadsheet_would_change_are_marked() {
    for plain in ["A1", "B03", "E5", "P12", "day1_A1", "10uM", "2027-01-02_B1", "Marker1", "may", "Zoë", "细胞1"] {
        assert_eq!(field(plain), plain);
    }
    let values = "=1+1|+A|-x|@a|＝1| =1|'A1|#N/A|(1)|1E5|007|1.10|50%|MAR1|Sept 2|2-Jan|2027-01-02T10|5 pm|TRUE";
    for value in values.split('|') {
        assert_eq!(field(value), format!("'{value}"));
    }
    assert_eq!(["a,b", "a;=1", "a\"b", "\t=1"].map(field), ["\"a,b\"", "\"a;=1\"", "\"a\"\"b\"", "\"'\t=1\""]);
}
