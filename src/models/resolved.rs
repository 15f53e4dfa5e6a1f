//! A job of any model, resolved; and the way back from there to a job.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::{Table, Value};

use super::Entry;
use crate::base::{Kind, Result, Warnings, refuse};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::io::mat;
use crate::job::{
    FORMAT, File, Flag, Form, Job, Location, Nested, Number, Reading, Section, Source, any_number, section,
};
use crate::models::common::{BroadPhase, Model};
use crate::solve::Notes;

/// The refractive increment of a cell's dry matter, in mL/g.
const USUAL_INCREMENT: f64 = 0.18;

/// An increment, `true` for the usual one, or `false` for none.
struct Increment;

impl Form<Option<f64>> for Increment {
    fn parse(&self, value: &Value) -> Result<Option<f64>> {
        match (value.as_bool(), any_number(value)) {
            (Some(is_wanted), _) => Ok(is_wanted.then_some(USUAL_INCREMENT)),
            (_, Ok(increment)) if (0.01..=1.0).contains(&increment) => Ok(Some(increment)),
            _ => refuse!("{value} is not true, false or a refractive increment in mL/g, such as {USUAL_INCREMENT}"),
        }
    }

    fn write(&self, increment: &Option<f64>) -> Value {
        increment.map_or(false.into(), Value::from)
    }
}

section! {
    /// The keys of `[output]` that all models have.
    pub struct ExtraKeys {
        unwrap: bool = Flag,
        mat: bool = Flag,
        dry_mass: Option<f64> = Increment,
        checkpoint_seconds: f64 = Number::NotNegative,
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Extras {
    pub unwrap: bool,
    pub mat: bool,
    /// The refractive increment, in mL/g.
    pub dry_mass: Option<f64>,
    pub checkpoint_seconds: f64,
}

impl ExtraKeys {
    pub(super) fn of(job: &Job) -> Result<Self> {
        job.table.get("output").map_or(Ok(Self::default()), |output| Nested.read(output, "output"))
    }

    fn resolve(&self, model: &dyn Model, warnings: &Warnings) -> Result<Extras> {
        let shape = model.describe().shape;
        let is_complex = shape.kind == Kind::Complex;
        if self.unwrap == Some(true) && !is_complex {
            warnings.idle("output.unwrap", "the result is real, and has no wrapped phase");
        }
        if self.mat == Some(true) {
            mat::check_size(&shape.lengths(), is_complex).map_err(|error| error.about("output.mat"))?;
        }
        let mut dry_mass = self.dry_mass.flatten();
        if dry_mass.is_some() && model.describe().meaning.phase_volume().is_none() {
            warnings.idle("output.dry_mass", "the result has no phase on a physical scale");
            dry_mass = None;
        }
        Ok(Extras {
            dry_mass,
            unwrap: self.unwrap.unwrap_or(model.unwraps()) && is_complex,
            mat: self.mat == Some(true),
            checkpoint_seconds: self.checkpoint_seconds.unwrap_or(60.0),
        })
    }
}

/// A model's own keys, with those that all have.
pub(super) fn whole_table(model: &str, own: Table, extras: &ExtraKeys) -> Table {
    let mut table = Table::from_iter([("format".into(), FORMAT.into()), ("model".into(), model.into())]);
    table.extend(own);
    let mut output = table.remove("output").and_then(|output| output.as_table().cloned()).unwrap_or_default();
    output.extend(extras.write());
    table.insert("output".into(), output.into());
    table.retain(|_, section| section.as_table().is_none_or(|section| !section.is_empty()));
    table
}

#[derive(Clone)]
pub struct Resolved {
    pub model: Arc<dyn Model>,
    /// The files that it reads.
    pub files: Vec<PathBuf>,
    pub warnings: Warnings,
    pub extras: Extras,
    /// What it was resolved from.
    stated: Job,
}

impl Resolved {
    pub fn new(job: &Job, host: &Backend) -> Result<Self> {
        let migrated = job.migrated()?;
        let job = &*migrated;
        let reading = Reading::new(job, host);
        if matches!(migrated, Cow::Owned(_)) {
            reading.warnings.add(format!(
                "format: this looks like the job of an early release's result, so its files are read as they were then; \
                 format = {FORMAT} reads them as today"
            ));
        }
        let model = (Entry::of_job(job)?.resolve)(&job.table, &reading)?;
        let extras = ExtraKeys::of(job)?.resolve(&*model, &reading.warnings)?;
        Ok(Self {
            model: model.into(),
            files: reading.files(),
            warnings: reading.warnings,
            extras,
            stated: job.clone(),
        })
    }

    /// With every default filled in, every choice as far as `notes` tell, and absolute paths.
    pub fn job(&self, notes: &Notes) -> Result<Job> {
        let Extras { unwrap, mat, dry_mass, checkpoint_seconds } = self.extras;
        let extras = ExtraKeys {
            unwrap: Some(unwrap),
            mat: Some(mat),
            dry_mass: dry_mass.map(Some),
            checkpoint_seconds: Some(checkpoint_seconds),
        };
        let table = whole_table(&self.model.describe().meaning.model, self.model.to_table(notes), &extras);
        relocated(&Job { memory: None, arrived: None, ..self.stated.with_table(table) }, None)
    }

    /// What it was resolved from.
    pub fn stated(&self) -> &Job {
        &self.stated
    }

    /// The same job, with these keys of its model's.
    pub fn restated(&self, own: Table) -> Result<Job> {
        let model = self.model.describe().meaning.model;
        Ok(self.stated.with_table(whole_table(&model, own, &ExtraKeys::of(&self.stated)?)))
    }

    /// Goes on with the same job in smaller pieces.
    pub fn cut_to(&mut self, smaller: Self) {
        smaller.warnings.without_suspicions().list().into_iter().for_each(|warning| self.warnings.add(warning));
        self.model = smaller.model;
        self.stated = smaller.stated;
    }

    /// See [`Model::decide`].
    pub fn decide(&mut self, known: Option<&[f64]>, trials: &Trials) -> Result<Vec<f64>> {
        let model = Arc::get_mut(&mut self.model).expect("a model is decided before it is shared");
        let decisions = model.decide(known, trials, &self.warnings)?;
        let why = "this solve loses much of a cell's broad phase";
        let advice = "use model = \"holography\" with its default solver on cells with bare glass between them, or record \
                      behind a diffuser";
        match self.extras.dry_mass.map(|_| model.broad_phase()) {
            Some(BroadPhase::Lost { is_recipe: true }) => {
                self.extras.dry_mass = None;
                self.warnings.idle("output.dry_mass", format!("{why}, so no mass is given; {advice}"));
            }
            Some(BroadPhase::Lost { .. }) => {
                self.warnings.add(format!("output.dry_mass: {why}, so the mass will be too low; {advice}"))
            }
            _ => {}
        }
        Ok(decisions)
    }
}

/// The files that a job names, each with its key.
pub fn sources_of(job: &Job) -> Result<Vec<(String, Vec<String>)>> {
    let sources = (Entry::of_job(job)?.sources)(&job.table)?.into_iter();
    let on_disk = sources.filter(|(_, source)| job.in_memory(source).is_none());
    Ok(on_disk
        .filter_map(|(key, source)| if let Source::Names(names) = source { Some((key, names)) } else { None })
        .collect())
}

/// The job as a file in `folder` has to state it, with relative paths where they exist. Without a folder, its paths
/// are absolute.
pub fn relocated(job: &Job, folder: Option<&Path>) -> Result<Job> {
    let mut moved = Job { folder: folder.map_or(job.folder.clone(), Path::to_path_buf), ..job.clone() };
    for (key, names) in sources_of(job)? {
        let names: Vec<String> = names.iter().map(|name| Location::new(name, &job.folder).name(folder)).collect();
        moved.set_value(&key, File.write(&Source::Names(names.clone())))?;
        // A file's name may have become a word with a meaning of its own.
        if sources_of(&moved)?.iter().all(|(other, _)| *other != key) && !moved.arrays.contains_key(&names[0]) {
            moved.set_value(&key, format!("./{}", names[0]).into())?;
        }
    }
    Ok(moved)
}
