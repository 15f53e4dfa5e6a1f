//! Finding, opening, changing and saving jobs.

use std::io::Write;
use std::path::Path;

use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use toml::{Table, Value};

use super::reply::{Fault, Reply, Result};
use super::{Viewer, locked};
use crate::Job;

/// The most entries of a folder that are listed.
const LISTED: usize = 2000;

#[derive(Deserialize)]
pub struct Named {
    /// From the viewer's folder.
    pub path: String,
}

#[derive(Deserialize)]
pub struct Stated {
    pub job: String,
}

#[derive(Deserialize)]
pub struct Edit {
    job: String,
    /// Keys, and their values as `--set` takes them. One with no value is removed.
    changes: Vec<(String, Option<String>)>,
}

#[derive(Deserialize)]
pub struct Save {
    job: String,
    path: String,
    replace: bool,
}

fn is_job(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

fn is_result(path: &Path) -> bool {
    path.join("run.json").is_file()
}

pub fn table_of(job: &Job) -> Table {
    job.to_toml().parse().expect("a job writes TOML")
}

/// A number in the key picks from a list; without one, the key goes from every entry.
fn remove(from: &mut Value, key: &str) {
    let (first, rest) = key.split_once('.').unwrap_or((key, ""));
    let within = match (from, first.parse::<usize>()) {
        (Value::Table(table), _) if rest.is_empty() => return drop(table.remove(first)),
        (Value::Table(table), _) => table.get_mut(first),
        (Value::Array(list), Ok(index)) => list.get_mut(index),
        (Value::Array(list), Err(_)) => return list.iter_mut().for_each(|entry| remove(entry, key)),
        _ => None,
    };
    within.into_iter().for_each(|within| remove(within, rest));
}

/// The text of a job without these keys.
pub fn without(job: &Job, keys: &[&str]) -> String {
    let mut whole = Value::Table(table_of(job));
    keys.iter().for_each(|key| remove(&mut whole, key));
    let Value::Table(mut table) = whole else { unreachable!("it was a table") };
    table.retain(|_, section| section.as_table().is_none_or(|section| !section.is_empty()));
    table.to_string()
}

impl Viewer {
    pub(super) fn start(&self) -> Result<Reply> {
        let opened = self.first.as_deref().map(|path| self.job_at(path, true)).transpose()?;
        Ok(Reply::Json(json!({ "folder": self.reach.folder.display().to_string(), "opened": opened })))
    }

    pub(super) fn list(&self, Named { path }: Named) -> Result<Reply> {
        let unlisted = |cause| Fault::input(format!("cannot list the folder {path}: {cause}"));
        let entries = std::fs::read_dir(self.reach.inside(&path)?).map_err(unlisted)?.flatten();
        let entry = |entry: std::fs::DirEntry| {
            let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
            let (rank, kind) = match entry.path() {
                path if is_result(&path) => (1, "result"),
                path if path.is_dir() => (0, "folder"),
                path if is_job(&path) => (2, "job"),
                _ => (3, "file"),
            };
            Some((rank, name, kind))
        };
        let mut entries: Vec<_> = entries.filter_map(entry).collect();
        entries.sort();
        let listed = entries.iter().take(LISTED).map(|(_, name, kind)| json!({ "name": name, "kind": kind }));
        Ok(Reply::Json(json!({ "entries": listed.collect::<Vec<_>>(), "count": entries.len() })))
    }

    pub(super) fn open(&self, Named { path }: Named) -> Result<Reply> {
        self.job_at(&self.reach.inside(&path)?, false).map(Reply::Json)
    }

    /// The job of a result, of a job file or of a folder with one; or a new job for frames. What the command line names
    /// `is_trusted` wherever its links lead.
    fn job_at(&self, path: &Path, is_trusted: bool) -> Result<serde_json::Value> {
        let name = path.strip_prefix(&self.reach.folder).unwrap_or(path).to_string_lossy();
        let name = if name.is_empty() { ".".into() } else { name.replace(std::path::MAIN_SEPARATOR, "/") };
        let own = path.join("job.toml");
        let file = if own.is_file() { Some(&*own) } else { Some(path).filter(|path| is_job(path)) };
        let job = match file {
            Some(file) if is_trusted => Job::from_file(file)?,
            Some(file) => Job::from_file(self.reach.inside(&file.to_string_lossy())?)?,
            None => Job::from_toml_in("model = 'holography'", &self.reach.folder)?
                .set("data.frames", &Value::from(&name[..]).to_string())?
                .clone(),
        };
        if is_trusted || file.is_some() {
            self.reach.grant(&job)?;
        }
        locked(&self.opened).forget();
        let job = if file.is_some() { job.moved_to(&self.reach.folder)? } else { job };
        Ok(json!({ "name": name, "job": job.to_toml(), "is_result": is_result(path), "is_frames": file.is_none() }))
    }

    pub(super) fn edit(&self, Edit { job: text, changes }: Edit) -> Result<Reply> {
        let mut job = Job::from_toml(&text)?;
        for (key, value) in &changes {
            match value {
                Some(value) => drop(job.set(key, value)?),
                None => job = Job::from_toml(&without(&job, &[key]))?,
            }
        }
        let text = if changes.is_empty() { text } else { job.to_toml() };
        Ok(Reply::Json(json!({ "job": text, "table": table_of(&job) })))
    }

    pub(super) fn check(&self, Stated { job }: Stated) -> Result<Reply> {
        Ok(Reply::Json(json!({ "warnings": self.reach.job(&job)?.check(&self.options)? })))
    }

    pub(super) fn save(&self, Save { job, path: name, replace }: Save) -> Result<Reply> {
        let job = self.reach.job(&job)?;
        let path = self.reach.inside(&name)?;
        let folder = path.parent().filter(|_| is_job(&path));
        let folder = folder.ok_or_else(|| Fault::input(format!("{name}: a job's name ends in .toml")))?;
        if is_result(folder) && path.file_name().is_some_and(|name| name.eq_ignore_ascii_case("job.toml")) {
            return Err(Fault::input(format!("{name} is part of a result; choose another name")));
        }
        if path.exists() && !replace {
            return Err(Fault::new(StatusCode::CONFLICT, format!("{name} exists")));
        }
        let text = job.moved_to(folder)?.to_toml();
        let write = || -> std::io::Result<()> {
            // Opened by name, it has the usual permissions.
            let mut draft = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
            draft.write_all(text.as_bytes())?;
            draft.persist(&path)?;
            Ok(())
        };
        write().map_err(|cause| Fault::input(format!("cannot write {name}: {cause}")))?;
        Ok(Reply::Json(json!({})))
    }
}
