//! A result's folder. Files are staged out of sight and moved into place only when all are whole, `run.json` last.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Error, Result, refuse};

const STAGING: &str = ".phasecube";
const SUMMARY: &str = "run.json";

/// The names that a result may take.
const NAMES: [&str; 7] = [SUMMARY, "object.npy", "object.tif", "amplitude.tif", "phase.tif", "preview.png", "job.toml"];

pub struct Folder {
    path: PathBuf,
    /// The files of the result that is being replaced.
    old: Vec<String>,
    staged: RefCell<Vec<String>>,
}

/// The files that a finished result lists as its own.
fn own_files(folder: &Path) -> Option<Vec<String>> {
    let summary: Value = serde_json::from_slice(&fs::read(folder.join(SUMMARY)).ok()?).ok()?;
    let names = summary["files"].as_array()?.iter().filter_map(Value::as_str);
    Some(names.filter(|name| Path::new(name).file_name().is_some_and(|own| own == *name)).map(str::to_string).collect())
}

impl Folder {
    /// Checks, before any work, that a result can go here and would overwrite nothing but an earlier one.
    pub fn claim(path: &Path, force: bool, inputs: &[PathBuf]) -> Result<Self> {
        let shown = path.display();
        if path.exists() && !path.is_dir() {
            refuse!("{shown} is a file; name a folder for the result");
        }
        let old = own_files(path).unwrap_or_default();
        let inputs: Vec<PathBuf> = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        for name in NAMES.into_iter().chain(old.iter().map(String::as_str)) {
            let Ok(target) = path.join(name).canonicalize() else { continue };
            if inputs.contains(&target) {
                refuse!(
                    "{} is an input of this job, and the result would replace it; choose another folder",
                    target.display()
                );
            }
            if !old.iter().any(|own| own == name) {
                refuse!(
                    "{} is not part of a phasecube result, and would be overwritten; choose another folder",
                    target.display()
                );
            }
        }
        if !old.is_empty() && !force {
            refuse!("{shown} holds a finished result; add --force to replace it, or choose another folder");
        }
        fs::create_dir_all(path.join(STAGING))
            .map_err(|cause| Error::input(format!("cannot write to the folder {shown}: {cause}")))?;
        Ok(Self { path: path.into(), old, staged: RefCell::default() })
    }

    pub fn stage(&self, name: &str, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
        let attempt = || {
            let mut file = BufWriter::new(File::create(self.path.join(STAGING).join(name))?);
            write(&mut file)?;
            file.into_inner()?.sync_all()
        };
        self.staged.borrow_mut().push(name.into());
        attempt().map_err(|cause| Error::output(&self.path.join(name), cause))
    }

    /// Adds the list of files to `summary`, writes that as `run.json`, and moves everything into place.
    pub fn publish(self, mut summary: Value) -> Result<()> {
        let names: Vec<String> = self.staged.borrow().iter().cloned().chain([SUMMARY.into()]).collect();
        summary["files"] = names.clone().into();
        self.stage(SUMMARY, |file| writeln!(file, "{summary:#}"))?;
        for name in &names {
            let target = self.path.join(name);
            fs::rename(self.path.join(STAGING).join(name), &target).map_err(|cause| Error::output(&target, cause))?;
        }
        for stale in self.old.iter().filter(|name| !names.contains(name)) {
            let _ = fs::remove_file(self.path.join(stale));
        }
        Ok(())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(self.path.join(STAGING));
    }
}
