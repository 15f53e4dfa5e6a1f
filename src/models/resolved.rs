//! A job of any model, resolved; and the way back from there to a job.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::Table;

use super::Entry;
use super::extras::{ExtraKeys, Extras};
use crate::base::{Result, Warnings};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::job::{FORMAT, File, Form, Job, Location, Reading, Section, Source};
use crate::models::common::{Batches, BroadPhase, Model};
use crate::platform::PathExt;
use crate::solve::Notes;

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
        let pinned = job.pinned()?;
        let migrated = pinned.migrated()?;
        let job = &*migrated;
        let reading = Reading::new(job, host);
        if matches!(migrated, Cow::Owned(_)) {
            reading.warnings.add(format!(
                "format: this looks like the job of an early release's result, so its files are read as they were then; \
                 format = {FORMAT} reads them as today"
            ));
        }
        let model = (Entry::of_job(job)?.resolve)(&job.table, &reading)?;
        let model = Batches::of(model, host)?;
        let extras = Extras::new(job, &*model, &reading.warnings)?;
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
        let extras = self.extras.keys();
        let table = whole_table(&self.model.describe().meaning.model, self.model.to_table(notes), &extras);
        let mut job = Job { memory: None, arrived: None, ..self.stated.with_table(table) };
        let whole = || self.frames_on_disk().map(|frames| vec![frames as i64].into());
        if let Some(batches) = job.take_batches().or_else(whole) {
            job.set_value("data.batches", batches)?;
        }
        relocated(&job, None)
    }

    /// Of a whole recording to which more may yet be added. One picture is none.
    fn frames_on_disk(&self) -> Option<usize> {
        let frames = self.model.selection().filter(|_| self.stated.arrived.is_none())?.stack.frames();
        let (_, names) = sources_of(&self.stated).ok()?.into_iter().find(|(key, _)| key == "data.frames")?;
        (frames > 1 || !Location::new(&names[0], &self.stated.folder).path.is_plain_file()).then_some(frames)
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
        let why = "this solve loses much of a cell's low-frequency phase";
        let advice = "use model = \"holography\" with its default solver on cells with background between them, or record \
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
        if self.extras.cells.is_some() && self.extras.dry_mass.is_none() && model.broad_phase() != BroadPhase::Whole {
            self.warnings.add(format!("output.cells: {why}, so the table has no mass; {advice}"));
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
