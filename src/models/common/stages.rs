//! The `[solver]` and `[prior]` sections: one stage or a list, each with the job's prior or its own.

use toml::{Table, Value};

use super::refine::{Refine, RefineForm};
use crate::base::{Result, Warnings, refuse};
use crate::job::{Count, Flag, Form, Nested, NestedList, Number, Section, Source, any_number, dotted, section};

section! {
    /// The keys of `[solver]` that all models have.
    pub struct CountKeys {
        iterations: usize = Count(0, 10_000_000),
        tolerance: f64 = Number::NotNegative,
        seed: usize = Count(0, usize::try_from(1u64 << 52).unwrap_or(usize::MAX)),
        refine: Refine = RefineForm,
    }
}

/// Where a stage ends, and what it draws its random numbers from.
#[derive(Clone, Copy)]
pub struct Limit {
    pub iterations: usize,
    pub tolerance: f64,
    pub seed: u64,
}

impl CountKeys {
    pub fn resolve(&self) -> Limit {
        Limit {
            iterations: self.iterations.unwrap_or(200),
            tolerance: self.tolerance.unwrap_or(0.0),
            seed: self.seed.unwrap_or(0) as u64,
        }
    }
}

impl Limit {
    pub fn to_keys(self) -> CountKeys {
        CountKeys {
            iterations: Some(self.iterations),
            tolerance: Some(self.tolerance),
            seed: (self.seed > 0).then_some(self.seed as usize),
            refine: None,
        }
    }
}

section! {
    /// The keys of the TV step's own iteration.
    pub struct DualKeys {
        subiterations: usize = Count(1, 1000),
        warm_start: bool = Flag,
    }
}

impl DualKeys {
    pub const SUBITERATIONS: usize = 10;
}

/// `total` iterations, parted in these proportions.
pub fn split_iterations(total: usize, shares: &[usize]) -> Vec<usize> {
    let sum = |count: usize| shares[..count].iter().sum::<usize>();
    let end = |count: usize| (total * sum(count)).div_ceil(sum(shares.len()));
    (0..shares.len()).map(|index| end(index + 1) - end(index)).collect()
}

/// A key of `[solver]` or `[prior]` that a stage makes no use of.
pub struct Idle {
    key: &'static str,
    reason: &'static str,
    /// Stating the default misleads nobody, and the jobs of older results state many.
    default: Option<Value>,
}

impl Idle {
    pub fn new(key: &'static str, reason: &'static str) -> Self {
        Self { key, reason, default: None }
    }

    pub fn with_default(self, default: impl Into<Value>) -> Self {
        Self { default: Some(default.into()), ..self }
    }

    /// The keys of a TV step that is not taken.
    pub fn tv_step(reason: &'static str, default_norm: &str) -> [Self; 3] {
        [
            Self::new("solver.subiterations", reason).with_default(DualKeys::SUBITERATIONS as i64),
            Self::new("solver.warm_start", reason),
            Self::new("prior.tv_norm", reason).with_default(default_norm),
        ]
    }

    /// Whether stating this value asks for something.
    fn misleads(&self, value: &Value) -> bool {
        let is_nothing = value.as_bool() == Some(false) || any_number(value).is_ok_and(|number| number == 0.0);
        !is_nothing && self.default.as_ref() != Some(value)
    }
}

/// One stage's keys, with the job's prior wherever it has none of its own.
#[derive(Clone, Default)]
pub struct StageKeys<S, P> {
    pub solver: S,
    pub prior: P,
    /// What errors call the two.
    solver_name: String,
    prior_name: String,
}

impl<S, P> StageKeys<S, P> {
    pub fn new(solver: S, prior: P) -> Self {
        Self { solver, prior, solver_name: "solver".into(), prior_name: "prior".into() }
    }

    pub fn solver_key(&self, key: &str) -> String {
        dotted(&self.solver_name, key)
    }

    pub fn prior_key(&self, key: &str) -> String {
        dotted(&self.prior_name, key)
    }
}

/// An entry of `[[solver]]`.
#[derive(Clone, Default)]
struct Entry<S, P> {
    solver: S,
    prior: Option<P>,
}

/// `[prior]` and `[solver]` as a job states them, for a model with the keys `S` and `P`.
#[derive(Clone, Default)]
pub struct Stages<S, P> {
    prior: Option<P>,
    entries: Vec<Entry<S, P>>,
}

fn read_prior<P: Section>(table: &Table, name: &str) -> Result<Option<P>> {
    table.get("prior").map(|prior| Nested.read(prior, &dotted(name, "prior"))).transpose()
}

fn prior_table<P: Section>(prior: &Option<P>) -> Table {
    prior.as_ref().map(P::write).unwrap_or_default()
}

impl<S: Section, P: Section> Section for Entry<S, P> {
    fn read(table: &Table, name: &str) -> Result<Self> {
        Ok(Self { solver: S::read(table, name)?, prior: read_prior(table, name)? })
    }

    fn write(&self) -> Table {
        let mut table = self.solver.write();
        table.extend(self.prior.as_ref().map(|prior| ("prior".to_string(), Nested.write(prior))));
        table
    }

    fn keys(name: &str) -> Vec<String> {
        S::keys(name)
    }

    fn sources(&self, name: &str) -> Vec<(String, Source)> {
        let own = self.prior.iter().flat_map(|prior| prior.sources(&dotted(name, "prior")));
        self.solver.sources(name).into_iter().chain(own).collect()
    }
}

impl<S: Section, P: Section> Section for Stages<S, P> {
    fn read(table: &Table, _: &str) -> Result<Self> {
        let entries = table.get("solver").map(|solver| NestedList.read(solver, "solver")).transpose()?;
        Ok(Self { prior: read_prior(table, "")?, entries: entries.unwrap_or_default() })
    }

    fn write(&self) -> Table {
        let prior = self.prior.as_ref().map(|prior| ("prior".to_string(), Nested.write(prior)));
        let solver = match &self.entries[..] {
            [] => None,
            [only] => Some(Nested.write(only)),
            _ => Some(NestedList.write(&self.entries)),
        };
        prior.into_iter().chain(solver.map(|solver| ("solver".to_string(), solver))).collect()
    }

    fn keys(_: &str) -> Vec<String> {
        [P::keys("prior"), S::keys("solver")].concat()
    }

    fn sources(&self, _: &str) -> Vec<(String, Source)> {
        let common = self.prior.iter().flat_map(|prior| prior.sources("prior"));
        common.chain(NestedList.sources(&self.entries, "solver")).collect()
    }
}

impl<S: Section, P: Section> Stages<S, P> {
    pub fn single(solver: S, prior: P) -> Self {
        Self { prior: Some(prior), entries: vec![Entry { solver, prior: None }] }
    }

    fn name_of(&self, index: usize) -> String {
        if self.entries.len() > 1 { dotted("solver", index) } else { "solver".into() }
    }

    /// At least one.
    fn entries(&self) -> Vec<Entry<S, P>> {
        if self.entries.is_empty() { vec![Entry::default()] } else { self.entries.clone() }
    }

    /// The keys of each stage. There is at least one.
    pub fn each(&self) -> Result<Vec<StageKeys<S, P>>> {
        let stage = |(index, entry): (usize, Entry<S, P>)| {
            let solver_name = self.name_of(index);
            if index > 0 && entry.solver.write().contains_key("init") {
                refuse!(
                    "{solver_name}.init: a later stage starts from the one before; give init in the first stage only"
                );
            }
            let prior_name = if entry.prior.is_some() { dotted(&solver_name, "prior") } else { "prior".into() };
            let mut prior = prior_table(&self.prior);
            prior.extend(prior_table(&entry.prior));
            Ok(StageKeys { solver: entry.solver, prior: P::read(&prior, &prior_name)?, solver_name, prior_name })
        };
        self.entries().into_iter().enumerate().map(stage).collect()
    }

    /// The stages that will run, without their idle keys, and with one `[prior]` if they all have the same.
    pub fn of(stages: impl IntoIterator<Item = (StageKeys<S, P>, Vec<Idle>)>) -> Self {
        fn without<K: Section>(keys: &K, name: &str, idle: &[Idle]) -> K {
            let mut table = keys.write();
            // A weight of 0 stays, since one that is left out may be automatic.
            table.retain(|key, value| {
                value.as_float() == Some(0.0) || idle.iter().all(|idle| idle.key != dotted(name, key))
            });
            K::read(&table, name).expect("what a section writes, it reads")
        }
        let entry = |(keys, idle): (StageKeys<S, P>, Vec<Idle>)| Entry {
            solver: without(&keys.solver, "solver", &idle),
            prior: Some(without(&keys.prior, "prior", &idle)),
        };
        let mut entries: Vec<_> = stages.into_iter().map(entry).collect();
        let common = entries[0].prior.clone();
        if entries.iter().any(|entry| prior_table(&entry.prior) != prior_table(&common)) {
            return Self { prior: None, entries };
        }
        for entry in &mut entries {
            entry.prior = None;
        }
        Self { prior: common.filter(|prior| !prior.write().is_empty()), entries }
    }

    /// Warns of each stated key that no stage makes use of. `idle` has a list for each stage that will run. Those are
    /// the stated ones, or else all come from the only stated one.
    pub fn warn_of_idle(&self, idle: &[Vec<Idle>], warnings: &Warnings) {
        let entries = self.entries();
        let origin = |stage: usize| if entries.len() == 1 { 0 } else { stage };
        let check = |shown: String, key: String, value: &Value, reaches: &dyn Fn(usize) -> bool| {
            let reached = (0..idle.len()).filter(|&stage| reaches(origin(stage)));
            let unused: Option<Vec<&Idle>> =
                reached.map(|stage| idle[stage].iter().find(|idle| idle.key == key)).collect();
            match unused.as_deref() {
                Some([]) => warnings.idle(&shown, "every stage has its own"),
                Some([first, ..]) if first.misleads(value) => warnings.idle(&shown, first.reason),
                _ => {}
            }
        };
        for (key, value) in prior_table(&self.prior) {
            let inherits = |index: usize| !prior_table(&entries[index].prior).contains_key(&key);
            check(dotted("prior", &key), dotted("prior", &key), &value, &inherits);
        }
        for (index, entry) in entries.iter().enumerate() {
            let name = self.name_of(index);
            for (key, value) in entry.solver.write() {
                // `--set solver.KEY` gives every stage the key, and means those that can use it.
                let states_it = |other: usize| entries[other].solver.write().get(&key) == Some(&value);
                check(dotted(&name, &key), dotted("solver", &key), &value, &states_it);
            }
            for (key, value) in prior_table(&entry.prior) {
                let states_it = |other: usize| prior_table(&entries[other].prior).get(&key) == Some(&value);
                check(format!("{name}.prior.{key}"), dotted("prior", &key), &value, &states_it);
            }
        }
    }
}
