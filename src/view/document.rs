//! What a request is about: a job file, a result, or frames that have no job yet.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::json;
use toml::Value;

use super::reply::{Fault, Reply, Result};
use super::{Viewer, locked};
use crate::platform::{PathExt, fs};
use crate::{Job, JobText};

/// The most entries of a folder that are listed.
const LISTED: usize = 2000;

const BLANK: &str = "model = \"holography\"\n";

#[derive(Deserialize)]
pub struct Named {
    /// From the viewer's folder.
    pub path: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Nothing has been opened.
    Blank,
    Job,
    Result,
    Frames,
}

pub struct Document {
    /// Its path from the viewer's folder.
    pub name: String,
    pub path: PathBuf,
    pub kind: Kind,
    /// What the relative paths in its text start from.
    pub folder: PathBuf,
    /// Where its results and its new job files go.
    pub home: PathBuf,
}

pub fn is_job(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

pub fn is_result(path: &Path) -> bool {
    path.join("run.json").is_plain_file()
}

/// `stem`, or else the first of `stem-2`, `stem-3` and so on that nothing in the folder is called.
pub fn free_name(folder: &Path, stem: &str, ending: &str) -> PathBuf {
    let numbered = (2..).map(|number| format!("{stem}-{number}"));
    let mut paths = [stem.to_string()].into_iter().chain(numbered).map(|name| folder.join(name + ending));
    paths.find(|path| fs::symlink_metadata(path).is_err()).expect("a folder has only so many entries")
}

impl Document {
    /// What its job file and its results are named after.
    pub fn stem(&self) -> Option<String> {
        let stem =
            self.path.file_stem().filter(|_| matches!(self.kind, Kind::Job | Kind::Frames) && self.name != ".")?;
        Some(stem.to_string_lossy().into_owned()).filter(|stem| stem != "job" && !stem.contains(['*', '?', '[', ':']))
    }
}

impl Viewer {
    /// What the command line named is trusted wherever its links lead.
    pub(super) fn document(&self, name: &str) -> Result<Document> {
        let root = &self.reach.folder;
        let path = root.join(name);
        if self.first.as_ref().is_none_or(|first| ![first.clone(), first.join("job.toml")].contains(&path)) {
            self.reach.inside(name)?;
        }
        let kind = match name {
            "" => Kind::Blank,
            _ if is_result(&path) => Kind::Result,
            _ if is_job(&path) => Kind::Job,
            _ => Kind::Frames,
        };
        let home: PathBuf = path.parent().filter(|_| path != *root).unwrap_or(root).into();
        let folder = if kind == Kind::Result { path.clone() } else { home.clone() };
        Ok(Document { name: name.into(), path, kind, folder, home })
    }

    /// A folder stands for the job in it, and a result's job for the result.
    pub(super) fn name_to_open(&self, path: &Path) -> String {
        let own = path.join("job.toml");
        match path.parent() {
            Some(folder) if is_result(folder) && path.ends_with("job.toml") => self.reach.name_of(folder),
            _ if own.is_plain_file() && !is_result(path) => self.reach.name_of(&own),
            _ => self.reach.name_of(path),
        }
    }

    fn text_of(&self, document: &Document) -> Result<JobText> {
        Ok(match document.kind {
            Kind::Blank => BLANK.to_string().into(),
            Kind::Job => JobText::read(&document.path)?,
            Kind::Result => JobText::read(self.reach.inside(&format!("{}/job.toml", document.name))?)?,
            Kind::Frames => {
                let own = document.path.strip_prefix(&document.folder).unwrap_or(&document.path).to_string_lossy();
                let frames = Value::from(if own.is_empty() { "." } else { &own });
                format!("{BLANK}\n[data]\nframes = {frames}\n").into()
            }
        })
    }

    /// A job opens however faulty it is, so that it can be mended.
    pub(super) fn open(&self, Named { path }: Named) -> Result<Reply> {
        let named = self.document(&path)?;
        let document = if path.is_empty() { named } else { self.document(&self.name_to_open(&named.path))? };
        let text = self.text_of(&document)?;
        if document.kind != Kind::Frames || self.first.as_ref() == Some(&document.path) {
            self.reach.grant(text.as_str(), &document.folder);
        }
        locked(&self.opened).forget();
        Ok(Reply::Json(json!({
            "name": document.name,
            "text": text.as_str(),
            "is_result": document.kind == Kind::Result,
            "is_frames": document.kind == Kind::Frames,
        })))
    }

    pub(super) fn start(&self) -> Result<Reply> {
        let first = self.first.as_deref().map(|path| self.name_to_open(path)).unwrap_or_default();
        Ok(Reply::Json(json!({ "folder": self.reach.folder.display().to_string(), "first": first })))
    }

    pub(super) fn list(&self, Named { path }: Named) -> Result<Reply> {
        let unlisted = |cause| Fault::input(format!("cannot list the folder {path}: {cause}"));
        let entries = fs::read_dir(self.reach.inside(&path)?).map_err(unlisted)?.flatten();
        let entry = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
            let (rank, kind) = match entry.path() {
                path if is_result(&path) => (1, "result"),
                path if path.is_folder() => (0, "folder"),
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

    /// A document's job, if all its files may be read.
    pub(super) fn job(&self, document: &Document, text: &str) -> Result<Job> {
        self.reach.job(text, &document.folder)
    }
}
