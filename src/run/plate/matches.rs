//! Which of the paths that match are recordings.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use crate::base::{Result, refuse};
use crate::io::Format;
use crate::io::files::{expand, find, is_pattern};
use crate::job::{Location, real_path};
use crate::output::plate::is_of_a_plate;
use crate::output::{holds_a_run, listed_files, read_summary};
use crate::platform::PathExt;

/// What file managers and file servers leave in any folder, beside names that begin with a dot.
const LITTER: [&str; 7] =
    ["thumbs.db", "desktop.ini", "__macosx", "@eadir", "$recycle.bin", "system volume information", "lost+found"];

pub struct Match {
    /// Its real path, with any `:name` of an array in it.
    pub source: PathBuf,
    /// Its real path alone.
    pub path: PathBuf,
    /// The names on its path as it matched, and those of them that tell it from the other matches.
    pub parts: Vec<String>,
    pub telling: Range<usize>,
}

pub struct Matches {
    pub recordings: Vec<Match>,
    pub warnings: Vec<String>,
}

fn parts_of(path: &Path) -> Vec<String> {
    let names = path.components().filter(|part| matches!(part, Component::Normal(_)));
    names.map(|part| part.as_os_str().to_string_lossy().into()).collect()
}

impl Match {
    /// `fixed` counts the names at the start and at the end of its path that all matches share.
    fn new(found: &Path, variable: Option<String>, fixed: [usize; 2]) -> Self {
        let path = real_path(found);
        let parts = parts_of(if found.file_name().is_some() { found } else { &path });
        let telling = match fixed[0]..parts.len().saturating_sub(fixed[1]) {
            none if none.is_empty() => parts.len().saturating_sub(1)..parts.len(),
            some => some,
        };
        Self { source: Location { path: path.clone(), variable }.name(None).into(), path, parts, telling }
    }

    fn is_litter(&self) -> bool {
        let is_litter = |part: &String| part.starts_with('.') || LITTER.contains(&part.to_lowercase().as_str());
        self.parts[self.telling.clone()].iter().any(is_litter)
    }

    /// Whether it is the way to the plate's folder, or something that phasecube wrote.
    fn is_output(&self, folder: &Path) -> bool {
        let is_listed = |parent: &Path| {
            listed_files(read_summary(parent)).iter().any(|name| parent.join(name) == self.path)
                || is_of_a_plate(&self.path)
        };
        let has_frames = || self.path != folder && find(&self.path).is_ok();
        folder.starts_with(&self.path) && !has_frames()
            || holds_a_run(&self.path)
            || self.path.parent().is_some_and(is_listed)
    }

    fn is_among(&self, inputs: &[PathBuf]) -> bool {
        find(&self.path).is_ok_and(|found| found.files.iter().all(|file| inputs.contains(&real_path(file))))
    }

    fn looks_like_frames(&self) -> bool {
        self.path.is_folder() || Format::of(&self.path).is_some_and(|format| format != Format::Text)
    }
}

/// A pattern without the `:name` that may follow it, and that name.
fn split_variable(pattern: &Path) -> (PathBuf, Option<String>) {
    let text = pattern.to_string_lossy();
    let variable = Location::new(&text, Path::new("")).variable;
    let file = variable.as_ref().and_then(|variable| text.strip_suffix(&format!(":{variable}")));
    (file.map_or(pattern.into(), PathBuf::from), variable)
}

/// The names before a pattern's first wildcard, and those after its last.
fn fixed_in(pattern: &Path) -> [usize; 2] {
    let before = pattern.ancestors().find(|ancestor| ancestor.is_folder()).map_or(0, |base| parts_of(base).len());
    [before, parts_of(pattern).iter().rev().take_while(|part| !part.contains(['*', '?', '['])).count()]
}

/// The same for the paths that a shell has made of a pattern.
fn fixed_among(paths: &[&Path]) -> [usize; 2] {
    let shared = |lists: &[Vec<String>]| {
        let Some(first) = lists.first() else { return 0 };
        (0..first.len()).take_while(|&at| lists.iter().all(|parts| parts.get(at) == first.get(at))).count()
    };
    let mut lists: Vec<Vec<String>> = paths.iter().map(|path| parts_of(path)).collect();
    let before = shared(&lists);
    lists.iter_mut().for_each(|parts| parts.reverse());
    [before, shared(&lists)]
}

fn all_of(patterns: &[&Path]) -> Result<Vec<Match>> {
    let patterns: Vec<_> = patterns.iter().map(|pattern| split_variable(pattern)).collect();
    let plain: Vec<&Path> = patterns.iter().map(|(path, _)| path.as_path()).filter(|path| !is_pattern(path)).collect();
    let fixed = fixed_among(&plain);
    let mut all = Vec::new();
    for (pattern, variable) in &patterns {
        let (paths, fixed) = match is_pattern(pattern) {
            true => (expand(pattern).map_err(|error| error.about(pattern.display()))?, fixed_in(pattern)),
            false => (Vec::from_iter(pattern.is_present().then(|| pattern.clone())), fixed),
        };
        if paths.is_empty() {
            refuse!("--each {}: no file or folder matches; check the path", pattern.display());
        }
        all.extend(paths.iter().map(|path| Match::new(path, variable.clone(), fixed)));
    }
    Ok(all)
}

impl Matches {
    /// `folder` is the plate's, and `inputs` are the job's other files.
    pub fn find(patterns: &[&Path], folder: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let (folder, mut seen) = (real_path(folder), HashSet::new());
        let mut recordings = all_of(patterns)?;
        recordings.retain(|own| !own.is_litter() && seen.insert(own.source.clone()));

        let mut warnings = Vec::new();
        let mut leave_out = |recordings: &mut Vec<Match>, why: &str, is_left: &dyn Fn(&Match) -> bool| {
            let left: Vec<String> =
                recordings.extract_if(.., |own| is_left(own)).map(|own| own.parts[own.telling].join("/")).collect();
            warnings.extend((!left.is_empty()).then(|| format!("left out as {why}: {}", left.join(", "))));
        };
        leave_out(&mut recordings, "phasecube's own output", &|own| own.is_output(&folder));
        leave_out(&mut recordings, "the job's other inputs", &|own| own.is_among(inputs));
        // Where nothing else matches, text and unknown types are meant.
        if recordings.iter().any(Match::looks_like_frames) {
            leave_out(&mut recordings, "no pictures, videos or arrays", &|own| !own.looks_like_frames());
        }
        if recordings.is_empty() {
            let reasons: String = warnings.iter().map(|warning| format!("{warning}; ")).collect();
            refuse!("--each: no recording matches; {reasons}give a pattern for files or folders, such as \"plate/*\"");
        }
        Ok(Self { recordings, warnings })
    }
}
