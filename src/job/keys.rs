//! Typed reading of one table of a job. Every default that is taken is written back, which makes the resolved job.

use toml::{Table, Value};

use super::units;
use crate::engine::Plane;
use crate::error::{Error, Result, refuse};

/// Refuses any key of `table` but the dotted ones in `known`, naming the nearest. `others` are other models' keys.
pub fn check_keys(table: &Table, model: &str, known: &[&str], others: &[&str]) -> Result<()> {
    fn walk(value: &Value, key: &str, shown: &str, check: &dyn Fn(&str, &str) -> Result<bool>) -> Result<()> {
        let join = |a: &str, b: &str| if a.is_empty() { b.to_string() } else { format!("{a}.{b}") };
        match value {
            Value::Table(table) => table.iter().try_for_each(|(name, value)| {
                // A stage has the same keys for its prior as the job.
                let key = if (key, name.as_str()) == ("solver", "prior") { name.clone() } else { join(key, name) };
                let shown = join(shown, name);
                if check(&key, &shown)? { walk(value, &key, &shown, check) } else { Ok(()) }
            }),
            Value::Array(list) => {
                list.iter().enumerate().try_for_each(|(i, entry)| walk(entry, key, &join(shown, &i.to_string()), check))
            }
            _ => Ok(()),
        }
    }
    let leaf = |key: &str| key.rsplit('.').next().unwrap_or_default().to_lowercase();
    // Returns whether the key has keys of its own.
    let check = |key: &str, shown: &str| {
        let section = known.iter().any(|known| known.strip_prefix(key).is_some_and(|rest| rest.starts_with('.')));
        if section || known.contains(&key) {
            return Ok(section);
        }
        let sections = known.iter().filter_map(|known| known.rsplit_once('.')).map(|(section, _)| section);
        let likeness = |known: &str| {
            3.0 * strsim::jaro_winkler(&leaf(key), &leaf(known)) + strsim::normalized_damerau_levenshtein(key, known)
        };
        let nearest = known
            .iter()
            .copied()
            .chain(sections)
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
            .unwrap_or_default();
        if others.contains(&key) {
            refuse!("{shown}: the {model} model does not use this key; remove it (its nearest key is {nearest})");
        }
        refuse!("{shown}: unknown key; did you mean {nearest}?")
    };
    walk(&Value::Table(table.clone()), "", "", &check)
}

/// The numbers that a key takes.
#[derive(Clone, Copy)]
pub enum Range {
    Positive,
    NotNegative,
    Finite,
}

impl Range {
    pub fn check(self, value: f64) -> Result<f64> {
        match self {
            _ if !value.is_finite() => refuse!("{value} is not a finite number"),
            Self::Positive if value <= 0.0 => refuse!("it must be above 0"),
            Self::NotNegative if value < 0.0 => refuse!("it must not be negative"),
            _ if value != 0.0 && !(1e-30..1e30).contains(&value.abs()) => {
                refuse!("{value:e} is beyond what single precision can work with")
            }
            _ => Ok(value),
        }
    }
}

#[derive(Clone, Default)]
pub struct Keys {
    /// As errors show it: `optics.path.1`.
    pub name: String,
    pub table: Table,
}

impl Keys {
    pub fn key(&self, key: &str) -> String {
        if self.name.is_empty() { key.into() } else { format!("{}.{key}", self.name) }
    }

    pub fn fault(&self, key: &str, problem: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: {problem}", self.key(key)))
    }

    pub fn missing(&self, key: &str, example: &str) -> Error {
        self.fault(key, format!("this key is missing; add it, as in {key} = {example}"))
    }

    pub fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    pub fn is(&self, key: &str, word: &str) -> bool {
        self.table.get(key).and_then(Value::as_str) == Some(word)
    }

    pub fn put(&mut self, key: &str, value: impl Into<Value>) {
        self.table.insert(key.into(), value.into());
    }

    /// A table within this one; empty if it is left out. Give it back with [`Keys::attach`].
    pub fn section(&self, key: &str) -> Result<Self> {
        match self.table.get(key) {
            None => Ok(Self { name: self.key(key), table: Table::new() }),
            Some(Value::Table(table)) => Ok(Self { name: self.key(key), table: table.clone() }),
            Some(_) => Err(self.fault(key, format!("it must be a section, which starts with the line [{key}]"))),
        }
    }

    pub fn attach(&mut self, key: &str, section: Self) {
        if section.table.is_empty() {
            self.table.remove(key);
        } else {
            self.put(key, section.table);
        }
    }

    /// One table or a list of them; one empty table if the key is left out.
    pub fn sections(&self, key: &str) -> Result<Vec<Self>> {
        let Some(Value::Array(list)) = self.table.get(key) else { return Ok(vec![self.section(key)?]) };
        if list.is_empty() {
            return Err(self.fault(key, "the list is empty"));
        }
        let entry = |(index, entry): (usize, &Value)| match entry {
            Value::Table(table) => Ok(Self { name: format!("{}.{index}", self.key(key)), table: table.clone() }),
            other => Err(self.fault(key, format!("{other} is not a table such as {{ key = value }}"))),
        };
        list.iter().enumerate().map(entry).collect()
    }

    pub fn attach_all(&mut self, key: &str, sections: Vec<Self>) {
        self.put(key, sections.into_iter().map(|section| section.table).collect::<Vec<_>>());
    }

    /// Reads a key if it is there, and blames the key for any error.
    pub fn get<T>(&self, key: &str, read: impl FnOnce(&Value) -> Result<T>) -> Result<Option<T>> {
        self.table.get(key).map(read).transpose().map_err(|error| error.about(self.key(key)))
    }

    pub fn get_or<T>(
        &mut self,
        key: &str,
        default: impl Into<Value>,
        read: impl FnOnce(&Value) -> Result<T>,
    ) -> Result<T> {
        self.table.entry(key).or_insert(default.into());
        Ok(self.get(key, read)?.expect("the key was just filled in"))
    }

    pub fn number(&self, key: &str, range: Range) -> Result<Option<f64>> {
        self.get(key, |value| range.check(Self::as_number(value)?))
    }

    pub fn number_or(&mut self, key: &str, default: f64, range: Range) -> Result<f64> {
        self.get_or(key, default, |value| range.check(Self::as_number(value)?))
    }

    pub fn count_or(&mut self, key: &str, default: usize, range: std::ops::RangeInclusive<usize>) -> Result<usize> {
        self.get_or(key, default as i64, |value| Self::as_count(value, range))
    }

    pub fn flag_or(&mut self, key: &str, default: bool) -> Result<bool> {
        self.get_or(key, default, |value| {
            value.as_bool().ok_or_else(|| Error::input(format!("{value} is not true or false")))
        })
    }

    /// One of some words; the first is the default.
    pub fn choice<T: Copy>(&mut self, key: &str, options: &[(&str, T)]) -> Result<T> {
        self.get_or(key, options[0].0, |value| {
            let found = options.iter().find(|(word, _)| value.as_str() == Some(word));
            let words = || options.iter().map(|(word, _)| format!("{word:?}")).collect::<Vec<_>>().join(", ");
            found.map(|&(_, meaning)| meaning).ok_or_else(|| Error::input(format!("{value} is not one of {}", words())))
        })
    }

    pub fn length(&self, key: &str, range: Range) -> Result<Option<f64>> {
        self.get(key, |value| range.check(Self::as_length(value)?))
    }

    /// One length or a list of them.
    pub fn lengths(&self, key: &str, range: Range) -> Result<Option<Vec<f64>>> {
        self.get(key, |value| {
            let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            list.iter().map(|value| range.check(Self::as_length(value)?)).collect()
        })
    }

    /// `N` whole numbers, whose meaning `form` shows.
    pub fn counts<const N: usize>(&self, key: &str, form: &str) -> Result<Option<[usize; N]>> {
        self.get(key, |value| {
            let list = value
                .as_array()
                .filter(|list| list.len() == N)
                .ok_or_else(|| Error::input(format!("write it as {form}")))?;
            let counts: Result<Vec<usize>> = list.iter().map(|value| Self::as_count(value, 0..=1 << 30)).collect();
            Ok(counts?.try_into().expect("the list has N entries"))
        })
    }

    /// One whole number for both axes, or `[x, y]`.
    pub fn pixels(&self, key: &str) -> Result<Option<Plane>> {
        match self.table.get(key) {
            Some(Value::Array(_)) => Ok(self.counts(key, "one number or [x, y]")?.map(|[x, y]| Plane::new(y, x))),
            _ => self.get(key, |value| Self::as_count(value, 0..=1 << 30).map(|both| Plane::new(both, both))),
        }
    }

    pub fn put_pixels(&mut self, key: &str, Plane { h, w }: Plane) {
        self.put(key, if h == w { Value::from(w as i64) } else { vec![w as i64, h as i64].into() });
    }

    /// `[low, high]`, either of which may be infinite.
    pub fn bounds(&self, key: &str) -> Result<Option<[f64; 2]>> {
        self.get(key, |value| {
            let Some([low, high]) = value.as_array().map(Vec::as_slice) else {
                refuse!("write it as [low, high], such as [0.0, inf]")
            };
            match [Self::as_number(low)?, Self::as_number(high)?] {
                [low, high] if low <= high && low < 1e30 && high > -1e30 => Ok([low, high]),
                _ => refuse!("no number lies within {value}; write it as [low, high]"),
            }
        })
    }

    pub fn as_number(value: &Value) -> Result<f64> {
        match value {
            Value::Float(number) => Ok(*number),
            Value::Integer(number) => Ok(*number as f64),
            Value::String(_) => refuse!("{value} is text; write a number, without quotes"),
            _ => refuse!("{value} is not a number"),
        }
    }

    pub fn as_count(value: &Value, range: std::ops::RangeInclusive<usize>) -> Result<usize> {
        match Self::as_number(value)? {
            number if number.fract() == 0.0 && number >= 0.0 && range.contains(&(number as usize)) => {
                Ok(number as usize)
            }
            _ => refuse!("{value} is not a whole number from {} to {}", range.start(), range.end()),
        }
    }

    pub fn as_length(value: &Value) -> Result<f64> {
        units::length(&value.as_str().map_or_else(|| value.to_string(), str::to_string))
    }
}
