//! A table of a job as a struct, whose one definition gives its keys, its reading and its writing.

use toml::{Table, Value};

use super::Source;
use crate::base::{Error, Result};

/// How the value of a key is written in a job.
pub trait Form<T> {
    fn parse(&self, value: &Value) -> Result<T>;

    fn write(&self, value: &T) -> Value;

    /// Parses the value of `key`, and blames the key for any error.
    fn read(&self, value: &Value, key: &str) -> Result<T> {
        self.parse(value).map_err(|error| error.about(key))
    }

    /// `key` itself, or the keys within it.
    fn keys(&self, key: &str) -> Vec<String> {
        vec![key.into()]
    }

    /// The arrays that a value names, each with its key.
    fn sources(&self, _value: &T, _key: &str) -> Vec<(String, Source)> {
        Vec::new()
    }
}

/// A table, in which any key may be left out. `name` is its own dotted key, and empty for the whole job.
pub trait Section: Clone + Default {
    fn read(table: &Table, name: &str) -> Result<Self>;

    fn write(&self) -> Table;

    fn keys(name: &str) -> Vec<String>;

    fn sources(&self, name: &str) -> Vec<(String, Source)>;
}

pub fn dotted(section: &str, key: impl std::fmt::Display) -> String {
    if section.is_empty() { key.to_string() } else { format!("{section}.{key}") }
}

pub fn fault(key: &str, problem: impl std::fmt::Display) -> Error {
    Error::input(format!("{key}: {problem}"))
}

pub fn missing(key: &str, example: &str) -> Error {
    let leaf = key.rsplit('.').next().unwrap_or(key);
    fault(key, format!("this key is missing; add it, as in {leaf} = {example}"))
}

/// Defines a [`Section`]. A line `key: Type = form` becomes a field of `Option<Type>`. Sections in parentheses after
/// the name lend it their keys.
macro_rules! section {
    (
        $(#[$doc:meta])*
        pub struct $name:ident $(($($part:ident: $part_type:ty),+))? {
            $($(#[$key_doc:meta])* $key:ident: $type:ty = $form:expr,)*
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Default)]
        pub struct $name {
            $($(pub $part: $part_type,)+)?
            $($(#[$key_doc])* pub $key: Option<$type>,)*
        }

        impl $crate::job::Section for $name {
            fn read(table: &toml::Table, name: &str) -> $crate::base::Result<Self> {
                Ok(Self {
                    $($key: table
                        .get(stringify!($key))
                        .map(|value| $crate::job::Form::read(&$form, value, &$crate::job::dotted(name, stringify!($key))))
                        .transpose()?,)*
                    $($($part: $crate::job::Section::read(table, name)?,)+)?
                })
            }

            fn write(&self) -> toml::Table {
                let mut table = toml::Table::new();
                $($(table.extend($crate::job::Section::write(&self.$part));)+)?
                $(if let Some(value) = &self.$key {
                    table.insert(stringify!($key).into(), $crate::job::Form::write(&$form, value));
                })*
                table
            }

            fn keys(name: &str) -> Vec<String> {
                [
                    $($(<$part_type as $crate::job::Section>::keys(name),)+)?
                    $($crate::job::Form::<$type>::keys(&$form, &$crate::job::dotted(name, stringify!($key))),)*
                ]
                .concat()
            }

            fn sources(&self, name: &str) -> Vec<(String, $crate::job::Source)> {
                let mut all = Vec::new();
                $($(all.extend($crate::job::Section::sources(&self.$part, name));)+)?
                $(if let Some(value) = &self.$key {
                    all.extend($crate::job::Form::sources(&$form, value, &$crate::job::dotted(name, stringify!($key))));
                })*
                all
            }
        }
    };
}
pub(crate) use section;

/// The form of a section within another.
pub struct Nested;

impl<S: Section> Form<S> for Nested {
    fn parse(&self, value: &Value) -> Result<S> {
        self.read(value, "")
    }

    fn read(&self, value: &Value, key: &str) -> Result<S> {
        match value {
            Value::Table(table) => S::read(table, key),
            _ => Err(fault(key, format!("it must be a section, which starts with the line [{key}]"))),
        }
    }

    fn write(&self, section: &S) -> Value {
        section.write().into()
    }

    fn keys(&self, key: &str) -> Vec<String> {
        S::keys(key)
    }

    fn sources(&self, section: &S, key: &str) -> Vec<(String, Source)> {
        section.sources(key)
    }
}

/// The form of a list of sections, for which one alone may stand.
pub struct NestedList;

impl<S: Section> Form<Vec<S>> for NestedList {
    fn parse(&self, value: &Value) -> Result<Vec<S>> {
        self.read(value, "")
    }

    fn read(&self, value: &Value, key: &str) -> Result<Vec<S>> {
        let Value::Array(list) = value else { return Ok(vec![Nested.read(value, key)?]) };
        if list.is_empty() {
            return Err(fault(key, "the list is empty"));
        }
        let entry = |(index, entry): (usize, &Value)| match entry {
            Value::Table(table) => S::read(table, &dotted(key, index)),
            other => Err(fault(key, format!("{other} is not a table such as {{ key = value }}"))),
        };
        list.iter().enumerate().map(entry).collect()
    }

    fn write(&self, sections: &Vec<S>) -> Value {
        Value::Array(sections.iter().map(|section| section.write().into()).collect())
    }

    fn keys(&self, key: &str) -> Vec<String> {
        S::keys(key)
    }

    fn sources(&self, sections: &Vec<S>, key: &str) -> Vec<(String, Source)> {
        sections.iter().enumerate().flat_map(|(index, section)| section.sources(&dotted(key, index))).collect()
    }
}
