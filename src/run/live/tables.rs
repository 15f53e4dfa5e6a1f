//! A table of shifts that a stage's program is still writing.

use std::path::PathBuf;

use super::folder::Version;
use crate::base::{Error, Warnings};
use crate::engine::Backend;
use crate::io::Format;
use crate::io::table::Table;
use crate::job::{File, Form, Job, Location, Reading};

pub struct GrowingTable {
    pub key: String,
    /// None for a table that is written out in the job.
    path: Option<PathBuf>,
    /// The file when it was last read, if it has been.
    seen: Option<Option<Version>>,
    /// With whole rows only.
    pub table: Table,
    /// Why it could not be read then. That is usual while it is new.
    pub fault: Option<Error>,
}

impl GrowingTable {
    pub fn new(job: &Job, key: String) -> Self {
        let path = job.get(&key).and_then(|name| name.as_str()).map(|name| Location::new(name, &job.folder).path);
        Self { key, path, seen: None, table: Table::default(), fault: None }
    }

    /// Reads it again if it has changed. A last line with no end may be half written, unless the recording `has_ended`.
    /// The first rows are `used` already.
    pub fn look(&mut self, job: &Job, host: &Backend, has_ended: bool, used: usize, warnings: &Warnings) {
        let version = || self.path.as_deref().and_then(Version::of);
        let before = version();
        if self.seen.as_ref() == Some(&before) && !has_ended {
            return;
        }
        let reading = Reading::new(job, host);
        let stated = job.get(&self.key).expect("the job has this key");
        let read = File
            .parse(stated)
            .map_err(|error| error.about(&self.key))
            .and_then(|source| reading.shifts(&self.key, &source));
        let text = self.path.as_ref().filter(|path| Format::of(path) == Some(Format::Text));
        let is_open =
            text.is_some_and(|path| !crate::io::text::read(path).is_ok_and(|text| text.ends_with(['\n', '\r'])));
        if version() != before {
            return;
        }
        self.seen = Some(before);
        self.fault = read.as_ref().err().cloned();
        let Ok(mut table) = read else { return };
        if is_open && !has_ended {
            table.rows.pop();
        }
        if table.rows.len() < self.table.rows.len() {
            return;
        }
        if table.rows[..used] != self.table.rows[..used] {
            warnings.add(format!(
                "{}: rows have changed since they were used, so the result's job gives other frames",
                self.key
            ));
            table.rows[..used].clone_from_slice(&self.table.rows[..used]);
        }
        reading.warnings.list().into_iter().filter(|_| has_ended).for_each(|warning| warnings.add(warning));
        self.table = table;
    }
}
