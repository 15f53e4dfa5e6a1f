//! A job's text as TOML, with what word processors do to it undone.

use toml::Table;

use crate::base::{Error, Result, units};

/// So many lines are mended at most, since each takes another parse.
const MOST: usize = 200;

fn plain(letter: char) -> Option<char> {
    match letter {
        '“' | '”' | '„' | '«' | '»' => Some('"'),
        '‘' | '’' | '‚' => Some('\''),
        '−' | '–' => Some('-'),
        '\u{a0}' | '\u{2009}' | '\u{202f}' | '\u{3000}' => Some(' '),
        '\u{200b}' | '\u{feff}' => None,
        _ => Some(letter),
    }
}

fn explained(error: &toml::de::Error, index: usize, line: &str) -> Error {
    let line: String = line.trim().chars().take(120).collect();
    let hint = match line.split_once('=').map(|(_, value)| value.trim()) {
        _ if line.contains('\\') => "; write a Windows path with / or in 'single quotes'",
        Some(value) if units::length(value).is_ok() => "; put a length in quotes",
        Some(value) if value.contains(',') && value.replacen(',', ".", 1).parse::<f64>().is_ok() => {
            "; use a decimal point"
        }
        _ => "",
    };
    Error::input(format!("line {}, `{line}`: {}{hint}", index + 1, error.message().trim()))
}

/// Only a line that does not parse is mended, so a file's name keeps its curly apostrophe. Beside the table, the
/// mended text.
pub fn parse(text: &str) -> Result<(Table, String)> {
    let mut lines: Vec<String> = text.split('\n').map(String::from).collect();
    let mut mended = 0;
    loop {
        let text = lines.join("\n");
        let error: toml::de::Error = match text.parse() {
            Ok(table) => return Ok((table, text)),
            Err(error) => error,
        };
        let index = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default().matches('\n').count();
        let better: String = lines[index].chars().filter_map(plain).collect();
        if better == lines[index] || mended == MOST {
            return Err(explained(&error, index, &better));
        }
        lines[index] = better;
        mended += 1;
    }
}
