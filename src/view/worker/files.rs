//! What a browser needs in place of a disk: examples to start from, and folders as one file to download.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::Deserialize;
use serde_json::json;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::super::Viewer;
use super::super::document::{Named, free_name};
use super::super::reply::{Fault, Reply, Result};
use crate::Setup;
use crate::platform::PathExt;
use crate::platform::fs::{self, File};

/// The page takes it from there.
const ARCHIVE: &str = "/download.zip";

#[derive(Deserialize)]
pub struct Example {
    model: String,
}

/// In local time, as ZIP has it.
fn now() -> DateTime {
    let now = js_sys::Date::new_0();
    let [month, day, hour, minute, second] =
        [now.get_month() + 1, now.get_date(), now.get_hours(), now.get_minutes(), now.get_seconds()].map(|n| n as u8);
    DateTime::from_date_and_time(now.get_full_year() as u16, month, day, hour, minute, second).unwrap_or_default()
}

/// It unpacks as that folder. Floating-point arrays hardly compress, so they are stored.
fn write_archive(folder: &Path) -> io::Result<()> {
    let mut archive = ZipWriter::new(BufWriter::new(File::create(ARCHIVE)?));
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).last_modified_time(now());
    let beside = folder.parent().unwrap_or(folder);
    for path in fs::all_below(folder).iter().filter(|path| path.is_plain_file()) {
        archive.start_file(path.strip_prefix(beside).unwrap_or(path).to_string_lossy(), options)?;
        io::copy(&mut io::BufReader::with_capacity(1 << 20, File::open(path)?), &mut archive)?;
    }
    archive.finish()?.flush()
}

impl Viewer {
    /// Simulates what `phasecube demo` does, into a new folder.
    pub(super) fn example(&self, Example { model }: Example) -> Result<Reply> {
        let simulation = crate::simulate(&model, &Setup::default(), &self.options)?;
        let folder = free_name(&self.reach.folder, &format!("example-{model}"), "");
        simulation.save(&folder, false)?;
        Ok(Reply::Json(json!({ "path": self.reach.name_of(&folder) })))
    }

    pub(super) fn pack(&self, Named { path }: Named) -> Result<Reply> {
        write_archive(&self.reach.inside(&path)?)
            .map_err(|cause| Fault::input(format!("cannot pack {path}: {cause}")))?;
        Ok(Reply::Json(json!({ "archive": ARCHIVE })))
    }
}
