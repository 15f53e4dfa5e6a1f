//! Refuses keys that a model does not have, and suggests the one that was meant.

use toml::{Table, Value};

use super::dotted;
use crate::base::{Error, Result};
use crate::engine::unique;

/// The dotted keys of one model, and those of the others.
pub struct Vocabulary<'a> {
    pub model: &'a str,
    pub known: &'a [String],
    pub others: &'a [String],
}

fn leaf(key: &str) -> String {
    key.rsplit('.').next().unwrap_or_default().to_lowercase()
}

fn parent(key: &str) -> &str {
    key.rsplit_once('.').map_or("", |(parent, _)| parent)
}

impl Vocabulary<'_> {
    pub fn check(&self, table: &Table) -> Result<()> {
        self.check_within(&Value::Table(table.clone()), "", "")
    }

    /// `shown` is `key` as the user has it, with the numbers of list entries.
    fn check_within(&self, value: &Value, key: &str, shown: &str) -> Result<()> {
        if let Value::Array(list) = value {
            for (index, entry) in list.iter().enumerate() {
                self.check_within(entry, key, &dotted(shown, index))?;
            }
        }
        for (name, value) in value.as_table().into_iter().flatten() {
            // A stage has the same keys for its prior as the job.
            let key = if key == "solver" && name == "prior" { name.clone() } else { dotted(key, name) };
            let shown = dotted(shown, name);
            if self.known.iter().any(|known| known.starts_with(&format!("{key}."))) {
                self.check_within(value, &key, &shown)?;
            } else if !self.known.contains(&key) {
                return Err(self.refusal(&key).about(shown));
            }
        }
        Ok(())
    }

    /// Every key and section.
    fn names(&self) -> Vec<&str> {
        let sections = self.known.iter().map(|key| parent(key)).filter(|section| !section.is_empty());
        unique(self.known.iter().map(String::as_str).chain(sections))
    }

    /// A key that this one is a slip for: misspelt, cut short, or in the wrong section.
    fn meant(&self, key: &str) -> Option<&str> {
        let typed = leaf(key);
        let slips = |name: &str| strsim::damerau_levenshtein(&typed, &leaf(name));
        let is_near = |name: &&str| {
            let own = leaf(name);
            let is_part = typed.len().min(own.len()) >= 4 && (own.contains(&typed) || typed.starts_with(&own));
            slips(name) <= (typed.len() / 4).min(2) || (parent(name) == parent(key) && (is_part || slips(name) == 1))
        };
        self.names().into_iter().filter(is_near).min_by_key(|name| (slips(name), parent(name) != parent(key)))
    }

    fn refusal(&self, key: &str) -> Error {
        let section = parent(key);
        let siblings: Vec<String> = self.names().into_iter().filter(|name| parent(name) == section).map(leaf).collect();
        let place = if section.is_empty() { "a job".into() } else { format!("[{section}]") };
        let choice = format!("{place} takes {}", siblings.join(", "));
        let is_another_model_s = self.others.iter().any(|other| other == key || parent(other) == key);
        Error::input(match self.meant(key) {
            _ if is_another_model_s => format!("the {} model does not use this key; remove it ({choice})", self.model),
            Some(meant) => format!("unknown key; did you mean {meant}?"),
            None => format!("unknown key; {choice}"),
        })
    }
}
