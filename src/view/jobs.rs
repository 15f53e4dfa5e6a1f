//! Changing, checking and saving a document's text.

use std::path::Path;

use http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use toml::Table;

use super::Viewer;
use super::document::{Document, Kind, free_name, is_job, is_result};
use super::reply::{Fault, Reply, Result};
use crate::platform::{PathExt, fs};
use crate::{Job, JobText, units};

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
    /// The document's text when it was opened or last saved.
    #[serde(default)]
    saved: String,
    replace: bool,
}

pub fn table_of(job: &Job) -> Table {
    job.to_toml().parse().expect("a job writes TOML")
}

/// The text of a job without these keys.
pub fn without(text: &str, keys: &[&str]) -> crate::Result<String> {
    let mut text = JobText::from(text.to_string());
    keys.iter().try_for_each(|key| text.remove(key).map(drop))?;
    let mut table = table_of(&Job::from_toml(text.as_str())?);
    table.retain(|_, section| section.as_table().is_none_or(|section| !section.is_empty()));
    Ok(table.to_string())
}

pub fn edit(Edit { job, changes }: Edit) -> Result<Reply> {
    let mut text = JobText::from(job);
    for (key, value) in changes {
        match value {
            // A decimal comma, where that is what it has to be.
            Some(value)
                if value.contains(',')
                    && let Ok(number) = units::number(&value) =>
            {
                text.set(&key, &number.to_string())?
            }
            Some(value) => text.set(&key, &value)?,
            None => text.remove(&key)?,
        };
    }
    Ok(Reply::Json(json!({ "job": text.as_str(), "table": table_of(&Job::from_toml(text.as_str())?) })))
}

/// In the place of any file that is there, whose permissions and line endings it keeps. A link to it stays one.
fn write(path: &Path, text: &str) -> std::io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or(path.into());
    let earlier = fs::read(&path).unwrap_or_default();
    let text = if earlier.windows(2).any(|pair| pair == b"\r\n") { text.replace('\n', "\r\n") } else { text.into() };
    let mark = if earlier.starts_with("\u{feff}".as_bytes()) { "\u{feff}" } else { "" };
    fs::replace(&path, format!("{mark}{text}"))
}

impl Viewer {
    pub(super) fn check(&self, document: &Document, Stated { job }: Stated) -> Result<Reply> {
        Ok(Reply::Json(json!({ "warnings": self.job(document, &job)?.check(&self.options)? })))
    }

    /// The document's own file, or else a new one beside it.
    pub(super) fn place_to_save(&self, document: &Document) -> Result<Reply> {
        let path = match document.kind {
            Kind::Job => document.path.clone(),
            _ => free_name(&document.home, &document.stem().unwrap_or("job".into()), ".toml"),
        };
        Ok(Reply::Json(json!({ "path": self.reach.name_of(&path) })))
    }

    /// Answers with the document that the file now is.
    pub(super) fn save(&self, document: &Document, Save { job, path: name, saved, replace }: Save) -> Result<Reply> {
        self.job(document, &job)?;
        let path = self.reach.inside(&name)?;
        let folder = path.parent().filter(|_| is_job(&path));
        let folder = folder.ok_or_else(|| Fault::input(format!("{name}: a job's name ends in .toml")))?;
        if is_result(folder) && path.file_name().is_some_and(|name| name.eq_ignore_ascii_case("job.toml")) {
            return Err(Fault::input(format!("{name} is part of a result; choose another name")));
        }
        if path.is_present() && !replace {
            let conflict = |what: &str| Err(Fault::new(StatusCode::CONFLICT, format!("{name} {what}")));
            if path != document.path {
                return conflict("exists, and is another job");
            } else if JobText::read(&path)?.as_str() != saved {
                return conflict("has been changed by another program since it was opened");
            }
        }
        let text = JobText::from(job).moved(&document.folder, folder)?;
        write(&path, text.as_str()).map_err(|cause| Fault::input(format!("cannot write {name}: {cause}")))?;
        Ok(Reply::Json(json!({ "name": self.reach.name_of(&path), "text": text.as_str() })))
    }
}
