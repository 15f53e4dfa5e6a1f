//! The models, and their catalogue. Each resolves its own kind of job and records its iteration as a program. None
//! knows a device, or another model.

pub mod common;
mod extras;
mod farfield;
pub mod holography;
mod inline;
#[cfg(test)]
mod key_tests;
mod offaxis;
mod resolved;
#[cfg(test)]
mod tests;
mod tomography;

use toml::Table;

use self::extras::ExtraKeys;
pub use self::extras::{CellKeys, Extras};
pub use self::resolved::{Resolved, relocated, sources_of};
use crate::base::{Error, Result, refuse};
use crate::engine::Backend;
use crate::job::{Job, Reading, Section, Source, Vocabulary, missing};
use crate::models::common::{Catalogued, Model, Setup, Simulation};

pub static CATALOGUE: [Entry; 5] = [
    Entry::of::<holography::Holography>(),
    Entry::of::<inline::Inline>(),
    Entry::of::<farfield::Farfield>(),
    Entry::of::<tomography::Tomography>(),
    Entry::of::<offaxis::Offaxis>(),
];

/// The arrays that a job names, each with its key.
type Sources = Vec<(String, Source)>;

/// A [`Catalogued`] model, without its type.
pub struct Entry {
    pub name: &'static str,
    pub template: &'static str,
    pub setup: &'static [&'static str],
    pub simulate: fn(&Setup, &Backend) -> Result<Simulation>,
    without: &'static [&'static str],
    own_keys: fn(&str) -> Vec<String>,
    sources: fn(&Table) -> Result<Sources>,
    resolve: fn(&Table, &Reading) -> Result<Box<dyn Model>>,
}

impl Entry {
    const fn of<M: Catalogued>() -> Self {
        Self {
            name: M::NAME,
            template: M::TEMPLATE,
            setup: M::SETUP,
            simulate: M::simulate,
            without: M::WITHOUT,
            own_keys: M::Keys::keys,
            sources: |table| Ok(M::Keys::read(table, "")?.sources("")),
            resolve: |table, reading| Ok(Box::new(M::resolve(&M::Keys::read(table, "")?, reading)?)),
        }
    }

    pub fn named(name: &str) -> Result<&'static Self> {
        let names = || CATALOGUE.iter().map(|entry| entry.name).collect::<Vec<_>>().join(", ");
        let found = CATALOGUE.iter().find(|entry| entry.name == name);
        found.ok_or_else(|| Error::input(format!("{name:?} is not a model; use one of {}", names())))
    }

    /// The model that a job names, once every key of the job has been found to be one of its own.
    fn of_job(job: &Job) -> Result<&'static Self> {
        let Some(name) = job.table.get("model") else {
            Vocabulary { model: "", known: &all_keys(), others: &[] }.check(&job.table)?;
            return Err(missing("model", "\"holography\""));
        };
        let entry = Self::named(name.as_str().unwrap_or_default()).map_err(|error| error.about("model"))?;
        entry.check_keys(&job.table).map(|()| entry)
    }

    /// Every dotted key that its jobs may have.
    pub fn keys(&self) -> Vec<String> {
        let mut keys = [vec!["model".into(), "format".into()], (self.own_keys)(""), ExtraKeys::keys("output")].concat();
        keys.retain(|key| !self.without.contains(&key.as_str()));
        keys
    }

    fn check_keys(&self, table: &Table) -> Result<()> {
        Vocabulary { model: self.name, known: &self.keys(), others: &all_keys() }.check(table)
    }
}

fn all_keys() -> Vec<String> {
    CATALOGUE.iter().flat_map(Entry::keys).collect()
}

/// What a job states, for a tool that works with one model only. The job need not name that model.
pub fn keys_of<M: Catalogued>(job: &Job) -> Result<M::Keys> {
    if job.table.get("model").is_some_and(|model| model.as_str() != Some(M::NAME)) {
        refuse!("model: this works on {} jobs only", M::NAME);
    }
    Entry::of::<M>().check_keys(&job.table)?;
    M::Keys::read(&job.migrated()?.table, "")
}

/// `job` with these keys in place of its own, but for those of `[output]` that all models have.
pub fn job_with<M: Catalogued>(job: &Job, keys: &M::Keys) -> Result<Job> {
    Ok(job.with_table(resolved::whole_table(M::NAME, keys.write(), &ExtraKeys::of(job)?)))
}
