//! A name for each recording. It is that of a folder, so no two differ only in their letter case; and once given, it
//! stays.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::matches::Match;
use crate::base::{Result, refuse};
use crate::io::sort_by_name;
use crate::job::{Location, real_path};
use crate::output::holds_a_run;
use crate::output::plate::{FILES, Well, WellStatus};
use crate::platform::PathExt;

/// From the shortest on: without a file's type, with it, with the folders above, and at last with a number.
fn candidates(own: &Match) -> Vec<String> {
    let Match { parts, telling, .. } = own;
    let whole = parts[telling.clone()].join("_");
    let mut names = Vec::new();
    if telling.end == parts.len() && own.path.is_plain_file() {
        let stem = whole.rsplit_once('.').map_or(&whole[..], |(stem, _)| stem);
        names.push(stem.strip_suffix(".ome").unwrap_or(stem).to_string());
    }
    names.push(whole);
    names.extend((0..telling.start).rev().take(1).map(|start| parts[start..telling.end].join("_")));
    names
}

/// Names new recordings. Those that want the same name all take a longer one.
fn name_all(mut new: Vec<Match>, folder: &Path, mut taken: HashSet<String>) -> Vec<(String, Match)> {
    let mut named = Vec::new();
    for round in 0.. {
        let wish = |own: &Match| {
            let names = candidates(own);
            names.get(round).cloned().ok_or_else(|| names[0].clone())
        };
        let mut wanted: HashMap<String, usize> = HashMap::new();
        new.iter().flat_map(wish).for_each(|name| *wanted.entry(name.to_lowercase()).or_default() += 1);
        for own in std::mem::take(&mut new) {
            let mut take = |name: &String| {
                !name.is_empty()
                    && !name.starts_with('.')
                    && !folder.join(name).is_plain_file()
                    && taken.insert(name.to_lowercase())
            };
            let name = match wish(&own) {
                Ok(name) => Some(name).filter(|name| wanted[&name.to_lowercase()] == 1 && take(name)),
                Err(short) => (1..).map(|number| format!("{short}_{number}")).find(take),
            };
            match name {
                Some(name) => named.push((name, own)),
                None => new.push(own),
            }
        }
        if new.is_empty() {
            break;
        }
    }
    named
}

/// The wells of the plate in `folder`: today's matches, and those of the `known` wells that have a run there.
///
/// A well that no longer matches gives up its name if it is to be replaced, or if its recording has been moved.
pub fn assign(matches: Vec<Match>, mut known: Vec<Well>, folder: &Path, replaces: bool) -> Result<Vec<Well>> {
    let mut new = Vec::new();
    for own in matches {
        match known.iter_mut().find(|well| well.source == own.source) {
            Some(well) => well.status = WellStatus::Waiting,
            None => new.push(own),
        }
    }
    known.retain(|well| well.status == WellStatus::Waiting || holds_a_run(&well.folder));
    let is_there = |well: &Well| Location::new(&well.source.to_string_lossy(), Path::new("")).path.is_present();
    let keeps_its_name = |well: &&Well| well.status == WellStatus::Waiting || !replaces && is_there(well);
    let taken = known.iter().filter(keeps_its_name).map(|well| well.name.to_lowercase()).chain(FILES.map(String::from));

    for (name, own) in name_all(new, folder, taken.collect()) {
        // The folder keeps its letter case.
        let former = known.extract_if(.., |well| well.name.to_lowercase() == name.to_lowercase()).next();
        known.push(Well::new(former.map_or(name, |well| well.name), own.source, folder, WellStatus::Waiting));
    }
    let sources: HashSet<&PathBuf> = known.iter().map(|well| &well.source).collect();
    if let Some(well) = known.iter().find(|well| sources.contains(&real_path(&well.folder))) {
        refuse!(
            "{} is a recording, and a result would be written among its frames; choose another folder",
            well.folder.display()
        );
    }
    sort_by_name(&mut known, |well| &well.name);
    Ok(known)
}
