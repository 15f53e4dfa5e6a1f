//! A job's text, changed in place.

use std::ops::Range;
use std::path::Path;

use toml_edit::{Document, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::{Job, syntax, value_of};
use crate::base::{Error, Result};

/// The text of a job file, which need not be valid. Changing a key leaves its comments and its other lines as they are.
///
/// ```
/// let mut text = phasecube::JobText::from("[optics]\npixel = '2 um'  # from the data sheet\n".to_string());
/// text.set("optics.pixel", "2.2 um")?;
/// assert_eq!(text.as_str(), "[optics]\npixel = \"2.2 um\"  # from the data sheet\n");
/// # Ok::<(), phasecube::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JobText(String);

impl From<String> for JobText {
    fn from(text: String) -> Self {
        Self(text)
    }
}

fn entries(list: &Item) -> Option<Range<usize>> {
    let length = list.as_array().map(|list| list.len()).or(list.as_array_of_tables().map(|list| list.len()));
    length.map(|length| 0..length)
}

/// Where the values of a key stand in the text; none unless it is stated wherever it belongs.
fn spans(item: &Item, parts: &[&str]) -> Option<Vec<Range<usize>>> {
    let [part, rest @ ..] = parts else { return Some(vec![item.as_value()?.span()?]) };
    match (entries(item), part.parse::<usize>()) {
        (Some(_), Ok(index)) => spans(item.get(index)?, rest),
        (Some(all), Err(_)) => Some(all.map(|index| spans(&item[index], parts)).collect::<Option<Vec<_>>>()?.concat()),
        (None, Ok(_)) => spans(item, rest),
        (None, Err(_)) => spans(item.get(part)?, rest),
    }
}

/// An empty section, written in the manner of those beside it.
fn section_in(parent: &Item) -> Item {
    let Some(parent) = parent.as_table() else { return InlineTable::new().into() };
    let mut section = Table::new();
    section.set_dotted(parent.iter().any(|(_, other)| other.as_table().is_some_and(Table::is_dotted)));
    section.into()
}

/// Calls `change` with each table that the key's last part belongs in. With `makes_them`, missing ones are added.
fn visit(item: &mut Item, parts: &[&str], makes_them: bool, change: &dyn Fn(&mut dyn TableLike, &str)) {
    let [part, rest @ ..] = parts else { return };
    match (entries(item), part.parse::<usize>()) {
        (Some(all), Ok(index)) if all.contains(&index) => visit(&mut item[index], rest, makes_them, change),
        (Some(all), Err(_)) => all.for_each(|index| visit(&mut item[index], parts, makes_them, change)),
        (None, Ok(0)) => visit(item, rest, makes_them, change),
        (None, Err(_)) => {
            let section = section_in(item);
            let Some(table) = item.as_table_like_mut() else { return };
            if rest.is_empty() {
                change(table, part);
            } else if makes_them || table.contains_key(part) {
                visit(table.entry(part).or_insert(section), rest, makes_them, change);
            }
            // A space before its closing brace would otherwise stand before a comma.
            item.as_inline_table_mut().filter(|_| rest.is_empty()).into_iter().for_each(InlineTable::fmt);
        }
        _ => {}
    }
}

fn unreadable(cause: toml_edit::TomlError) -> Error {
    Error::input(cause.message())
}

impl JobText {
    /// Reads a file in any encoding. Its lines then end in `\n`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        crate::io::text::read(path.as_ref()).map(Self).map_err(|error| error.about(path.as_ref().display()))
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Sets a key to a value, which is TOML or else plain text. Keys are named as for [`Job::set`].
    ///
    /// # Errors
    /// If the text is no TOML, or has no place for the key.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        let (table, mut text) = syntax::parse(&self.0)?;
        let value = value_of(value);
        Job::from_table(table).set_value(key, value.clone())?;
        let parts: Vec<&str> = key.trim().split('.').collect();
        let document = Document::parse(text.clone()).map_err(unreadable)?;
        if let Some(places) = spans(document.as_item(), &parts) {
            places.into_iter().rev().for_each(|place| text.replace_range(place, &value.to_string()));
        } else {
            let value: Value = value.to_string().parse().map_err(unreadable)?;
            let mut document = document.into_mut();
            visit(document.as_item_mut(), &parts, true, &|table, name| drop(table.insert(name, value.clone().into())));
            text = document.to_string();
        }
        self.0 = text;
        Ok(self)
    }

    /// Takes a key out, if it is there.
    pub fn remove(&mut self, key: &str) -> Result<&mut Self> {
        let mut document: DocumentMut = syntax::parse(&self.0)?.1.parse().map_err(unreadable)?;
        let before = document.to_string();
        let parts: Vec<&str> = key.trim().split('.').collect();
        visit(document.as_item_mut(), &parts, false, &|table, name| drop(table.remove(name)));
        if document.to_string() != before {
            self.0 = document.to_string();
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const JOB: &str = r#"# Tuesday's dish
model = 'holography'
data.frames = '/mnt/lab/frames'   # on the server
sample.frames = 1
data.dark = 3

[optics]
pixel = "2 um"
path = [
  { shift = "a.csv" },  # the stage
  { propagate = "2 mm", margin = 12 },
]

[[solver]]
iterations = 5

[[solver]]
iterations = 6
"#;

    #[test]
    fn a_changed_key_changes_only_its_own_line() {
        for (key, value, before, after) in [
            ("optics.path.1.propagate", "3 mm", r#""2 mm""#, r#""3 mm""#),
            ("data.frames", "b.tif", "'/mnt/lab/frames'", r#""b.tif""#),
            ("data.dark", "4", "dark = 3", "dark = 4"),
            ("solver.1.iterations", "7", "= 6", "= 7"),
        ] {
            let mut text = JobText(JOB.into());
            assert_eq!(text.set(key, value).unwrap().as_str(), JOB.replace(before, after));
        }
    }

    #[test]
    fn keys_are_added_and_removed_as_in_a_job() {
        let table = |text: &JobText| Job::from_toml(text.as_str()).unwrap().table;
        for (key, value) in [
            ("optics.wavelength", "532 nm"),
            ("optics.path.0.unit", "um"),
            ("data.roi", "[1, 2, 3, 4]"),
            ("solver.step", "0.5"),
            ("optics.path.margin", "2"),
            ("prior.tv", "0.1"),
        ] {
            let mut text = JobText(JOB.into());
            text.set(key, value).unwrap();
            assert_eq!(table(&text), Job::from_toml(JOB).unwrap().set(key, value).unwrap().table, "{}", text.0);
            assert!(["Tuesday", "on the server", "the stage"].iter().all(|comment| text.0.contains(comment)));
            let last = key.rsplit('.').next().unwrap();
            assert!(!text.remove(key).unwrap().as_str().contains(&format!("{last} =")), "{}", text.0);
        }
        assert!(JobText("a = ".into()).set("b", "1").is_err() && JobText(JOB.into()).set("model.x", "1").is_err());
    }
}
