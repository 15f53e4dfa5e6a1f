//! The layout of `docs/architecture.md`: a folder uses only those below it, and the ways in only what is public.

use std::path::{Path, PathBuf};

// The command and the viewer are compiled a second time here, where `crate::` holds nothing but the public API and
// the platform.
#[allow(unused_imports)]
use phasecube::*;

#[allow(dead_code)]
#[path = "../src/cli/mod.rs"]
mod cli;
#[allow(dead_code, unused_imports)]
#[path = "../src/platform/mod.rs"]
mod platform;
#[allow(dead_code)]
#[path = "../src/view/mod.rs"]
mod view;

/// From the bottom up.
const LAYERS: [&str; 17] = [
    "platform", "base", "engine", "io", "job", "imaging", "cells", "data", "optics", "solve", "evidence", "models",
    "output", "run", "tools", "view", "cli",
];

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap().to_string_lossy().into()
}

/// Without tests, which may drive their code from above.
fn product_files(path: &Path) -> Vec<PathBuf> {
    match name_of(path) {
        name if name.contains("tests") => Vec::new(),
        _ if path.is_dir() => entries(path).iter().flat_map(|entry| product_files(entry)).collect(),
        name if name.ends_with(".rs") => vec![path.into()],
        _ => Vec::new(),
    }
}

/// Without comments, and without the tests at its end.
fn product_code(file: &Path) -> String {
    let text = std::fs::read_to_string(file).unwrap();
    let end = ["\n#[test]", "\n#[cfg(test)]\nmod tests {"].iter().filter_map(|start| text.find(start)).min();
    let lines = text[..end.unwrap_or(text.len())].lines().filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

/// What follows each `crate::`, or each run of `super::` that climbs to the crate's root from a module this deep.
fn paths_from_the_root(code: &str, depth: usize) -> Vec<String> {
    let climb = "super::".repeat(depth);
    let path = |rest: &str| rest.chars().take_while(|&c| c.is_alphanumeric() || "_:{".contains(c)).collect();
    code.split("crate::").skip(1).chain(code.split(&climb).skip(1)).map(path).collect()
}

/// The paths in `code` that its layer may not use.
fn trespasses(layer: &str, code: &str, depth: usize) -> Vec<String> {
    let allowed = &LAYERS[..=LAYERS.iter().position(|&known| known == layer).unwrap()];
    let is_allowed = |path: &String| allowed.contains(&path.split("::").next().unwrap());
    paths_from_the_root(code, depth).into_iter().filter(|path| !is_allowed(path)).collect()
}

fn depth_of(file: &Path) -> usize {
    file.strip_prefix(source()).unwrap().components().count() - usize::from(name_of(file) == "mod.rs")
}

#[test]
fn every_folder_has_a_layer_and_a_row_in_the_manual() {
    let manual = std::fs::read_to_string(source().join("../docs/architecture.md")).unwrap();
    for name in entries(&source()).iter().map(|entry| name_of(entry)) {
        assert!(
            LAYERS.contains(&&name[..]) || ["lib.rs", "main.rs", "property_tests.rs"].contains(&&name[..]),
            "src/{name}"
        );
    }
    let rows = LAYERS.map(|layer| manual.find(&format!("\n| `src/{layer}`")).expect(layer));
    assert!(rows.is_sorted_by(|lower, upper| lower > upper), "the manual has the layers in another order");
}

#[test]
fn no_folder_uses_one_above_it() {
    for layer in LAYERS.into_iter().filter(|&layer| !["view", "cli"].contains(&layer)) {
        for file in product_files(&source().join(layer)) {
            assert_eq!(trespasses(layer, &product_code(&file), depth_of(&file)), [""; 0], "in {}", file.display());
        }
    }
}

#[test]
fn a_use_from_above_is_seen_however_it_is_written() {
    for code in ["use crate::run::Run;", "use crate::{Run};", "crate::run(job)", "use super::super::models::Entry;"] {
        assert_eq!(trespasses("optics", code, 2).len(), 1, "{code}");
    }
    assert!(trespasses("optics", "use crate::data::Frames; use super::Path;", 2).is_empty());
}

#[test]
fn no_model_uses_another() {
    let folders: Vec<PathBuf> = entries(&source().join("models")).into_iter().filter(|path| path.is_dir()).collect();
    for folder in &folders {
        let others = folders.iter().map(|other| name_of(other)).filter(|other| *other != name_of(folder));
        for other in others.filter(|other| other != "common") {
            for file in product_files(folder) {
                let code = product_code(&file);
                let uses = ["models", "super"].iter().any(|from| code.contains(&format!("{from}::{other}")));
                assert!(!uses, "{} uses {other}", file.display());
            }
        }
    }
}
