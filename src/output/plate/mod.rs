//! A plate's folder: a result's folder for each well, and beside those the files that tell of them all.

mod page;
mod tables;
mod thumbnail;
mod well;

use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use self::thumbnail::Thumbnail;
pub use self::well::{Well, WellStatus};
use super::{Folder, stream_files, write_files};
use crate::base::{Error, Result, refuse};
use crate::job::{Location, real_path};
use crate::platform::fs;

const REGISTER: &str = "plate.json";
const PAGE: &str = "plate.html";
const RECORDINGS: &str = "recordings.csv";
const CELLS: &str = "cells.csv";

/// The register comes first, so that it lists each of the others before that is in place.
pub const FILES: [&str; 4] = [REGISTER, PAGE, RECORDINGS, CELLS];

const FORMAT: u32 = 1;

/// `plate.json`: which recording has which name, and which files are the plate's own.
#[derive(Default, Serialize, Deserialize)]
struct Register {
    format: u32,
    recordings: Vec<Entry>,
    files: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    /// As a job in the plate's folder would name it.
    source: String,
}

fn read_register(folder: &Path) -> Option<Register> {
    let register: Register = serde_json::from_slice(&fs::read(folder.join(REGISTER)).ok()?).ok()?;
    let is_plain = |entry: &Entry| Path::new(&entry.name).file_name().is_some_and(|own| *own == *entry.name);
    register.recordings.iter().all(is_plain).then_some(register)
}

/// Whether this is a plate's folder, or one of a plate's own files.
pub fn is_of_a_plate(path: &Path) -> bool {
    let is_listed =
        |folder: &Path| FILES.iter().any(|name| folder.join(name) == path) && read_register(folder).is_some();
    read_register(path).is_some() || path.parent().is_some_and(is_listed)
}

pub struct PlateFolder {
    /// It holds the lock.
    folder: Folder,
    /// The plate's own files that may be there.
    files: Vec<String>,
}

impl PlateFolder {
    /// Locks the folder, and checks that the plate's files would overwrite no others. Also gives the wells of earlier
    /// runs.
    pub fn claim(path: &Path) -> Result<(Self, Vec<Well>)> {
        let shown = path.display();
        let folder = Folder::lock(path)?;
        if folder.check_unused().is_err() {
            refuse!("{shown} holds the run of a single recording; choose another folder");
        }
        let Register { format, recordings, files } = read_register(path).unwrap_or_default();
        if format > FORMAT {
            refuse!("{shown}/{REGISTER} has format {format}, from a later phasecube than this; update");
        }
        let well = |Entry { name, source }| {
            Well::new(name, Location::new(&source, path).name(None).into(), path, WellStatus::Kept)
        };
        let this = Self { folder, files };
        this.check_spares(&FILES)?;
        Ok((this, recordings.into_iter().map(well).collect()))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    fn owns(&self, name: &str) -> bool {
        self.files.iter().any(|own| own == name)
    }

    fn check_spares(&self, names: &[&str]) -> Result<()> {
        let mut others = names.iter().filter(|name| !self.owns(name)).map(|name| self.path().join(name));
        match others.find(|path| fs::symlink_metadata(path).is_ok()) {
            Some(path) => refuse!(
                "{} is not part of a phasecube plate, and would be overwritten; move it, or choose another folder",
                path.display()
            ),
            None => Ok(()),
        }
    }

    fn register_of(&self, wells: &[Well], files: Vec<String>) -> Vec<u8> {
        let entry = |well: &Well| Entry {
            name: well.name.clone(),
            source: Location { path: well.source.clone(), variable: None }.name(Some(self.path())),
        };
        let register = Register { format: FORMAT, recordings: wells.iter().map(entry).collect(), files };
        format!("{:#}\n", serde_json::json!(register)).into()
    }

    /// Stores the wells' names, before any is solved.
    pub fn register(&mut self, wells: &[Well]) -> Result<()> {
        if !self.owns(REGISTER) {
            self.files.push(REGISTER.into());
        }
        write_files(self.path(), &[(REGISTER, self.register_of(wells, self.files.clone()))])
    }

    /// Writes the page and the tables. `pictures` go with `wells`.
    pub fn publish(self, wells: &[Well], pictures: &[Option<Thumbnail>]) -> Result<()> {
        let has_cells = wells.iter().any(|well| well.growth.is_some());
        let names = &FILES[..if has_cells { 4 } else { 3 }];
        self.check_spares(names)?;
        if !has_cells && self.owns(CELLS) {
            let _ = fs::remove_file(self.path().join(CELLS));
        }
        let register = self.register_of(wells, names.iter().map(|name| name.to_string()).collect());
        stream_files(self.path(), names, |files| {
            names.iter().zip(files).try_for_each(|(&name, file)| {
                match name {
                    REGISTER => file.write_all(&register),
                    PAGE => page::write(file, &real_path(self.path()), wells, pictures),
                    RECORDINGS => tables::write_recordings(file, wells),
                    _ => tables::join_cells(file, wells),
                }
                .map_err(|cause| Error::output(&self.path().join(name), cause))
            })
        })
    }
}
