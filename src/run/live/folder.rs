//! The frames that a camera is adding to a folder.
//!
//! Only this computer's clock is trusted, since the folder may lie on another.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, SystemTime};

use super::Feed;
use super::tables::GrowingTable;
use crate::base::{Error, Result, Warnings, as_frames, refuse};
use crate::data::SelectionKeys;
use crate::engine::Backend;
use crate::io::{self, Request, Stack, Want};
use crate::job::{Arrived, Form, Job, Location, Nested, missing};
use crate::platform::{Instant, PathExt, fs};
use crate::run::Options;

/// How long a file has to be seen unchanged if the camera has gone on to another, and if it has not.
const LEFT_BEHIND: Duration = Duration::from_millis(100);
const LAST: Duration = Duration::from_secs(1);

/// The time between two looks while frames are awaited, and while there are enough.
const EAGERLY: Duration = Duration::from_millis(20);
const IDLY: Duration = Duration::from_secs(1);

/// How long something may hold up the frames before the user is told.
const PATIENCE: Duration = Duration::from_secs(5);

/// A file at one moment.
#[derive(Clone, Copy, PartialEq)]
pub struct Version {
    bytes: u64,
    modified: SystemTime,
}

impl Version {
    pub fn of(path: &Path) -> Option<Self> {
        let facts = fs::metadata(path).ok()?;
        Some(Self { bytes: facts.len(), modified: facts.modified().ok()? })
    }
}

pub struct Watch {
    job: Job,
    host: Backend,
    /// The folder or pattern.
    place: PathBuf,
    request: Request,
    has_ended: Box<dyn Fn() -> bool + Send>,
    notify: Option<fn(&str)>,

    /// The files that are whole, in order, each with its count of frames and as it was then.
    taken: Arc<RwLock<Vec<PathBuf>>>,
    counts: Vec<usize>,
    /// Of their frames.
    times: Vec<f64>,
    versions: Vec<Version>,
    known: HashSet<PathBuf>,
    /// The others, and since when they have been as they are.
    pending: HashMap<PathBuf, (Version, Instant)>,
    tables: Vec<GrowingTable>,
    /// The frames that have been handed on.
    given: usize,
    looked: Option<Instant>,
    /// The files that there were when the recording ended.
    last_listing: Option<Vec<PathBuf>>,
    /// What holds up the next frame, and since when; the time is dropped once the user has been told.
    obstacle: Option<(String, Option<Instant>)>,
    remarks: Vec<String>,
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

impl Watch {
    pub fn new(job: &Job, options: &Options, has_ended: Box<dyn Fn() -> bool + Send>) -> Result<Self> {
        let keys: SelectionKeys = job.get("data").map_or(Ok(Default::default()), |data| Nested.read(data, "data"))?;
        let source = keys.frames.ok_or_else(|| missing("data.frames", "\"frames\""))?;
        let location = source.name().map(|name| Location::new(name, &job.folder));
        let is_one_file =
            |path: &Path| path.is_plain_file() || (io::Format::of(path).is_some() && !io::files::is_pattern(path));
        let Some(Location { path, variable }) = location.filter(|own| own.path.is_folder() || !is_one_file(&own.path))
        else {
            refuse!(
                "data.frames: --follow needs the folder that the camera writes to, or a pattern such as \"frames/*.tif\""
            )
        };
        let want = Want::Channel { index: 0, is_stated: true };
        Ok(Self {
            job: job.clone(),
            host: options.host()?,
            place: path,
            request: Request { part: variable, headerless: keys.raw, is_one_of_many: true, ..Request::new(want) },
            has_ended,
            notify: options.notify,
            taken: Arc::default(),
            counts: Vec::new(),
            times: Vec::new(),
            versions: Vec::new(),
            known: HashSet::new(),
            pending: HashMap::new(),
            tables: job.step_keys("shift").into_iter().map(|key| GrowingTable::new(job, key)).collect(),
            given: 0,
            looked: None,
            last_listing: None,
            obstacle: None,
            remarks: Vec::new(),
        })
    }

    fn frames(&self) -> usize {
        self.counts.iter().sum()
    }

    /// Those that have their shifts.
    fn usable(&self) -> usize {
        self.tables.iter().map(|table| table.table.rows.len()).fold(self.frames(), usize::min)
    }

    /// The time of each frame in a file, if it is whole by now. An error says why it cannot be read, though it has
    /// stopped changing.
    fn frames_in(&self, path: &Path, has_successor: bool) -> Result<Option<Vec<f64>>> {
        let (version, since) = self.pending[path];
        // One that is smaller than the one before may be left to a slow writer.
        let is_left_behind =
            has_successor && self.versions.last().is_some_and(|last| 10 * version.bytes >= 9 * last.bytes);
        let wait = if is_left_behind { LEFT_BEHIND } else { LAST };
        if since.elapsed() < wait {
            return Ok(None);
        }
        if is_left_behind && self.versions.last().is_some_and(|last| last.bytes == version.bytes) {
            let (shape, facts) = io::outline(path, &self.request)?;
            return Ok(Some(facts.times_of(as_frames(&shape).0).collect()));
        }
        let stack = io::open(path, &self.request)?;
        stack.frame(stack.frames() - 1).map(|_| Some(stack.facts.times_of(stack.frames()).collect()))
    }

    /// Takes the files that are whole, in order. Returns whether one is still being written, or else what is in the way.
    fn take_files(&mut self, files: &[PathBuf], warnings: &Warnings) -> Result<bool> {
        let first_new = files.iter().rposition(|file| self.known.contains(file)).map_or(0, |last| last + 1);
        for late in files[..first_new].iter().filter(|file| !self.known.contains(*file)) {
            let advice = "so it is not in the result; `phasecube run` without --follow takes it";
            warnings.add(format!("data.frames: {} came after the frames that follow it, {advice}", name_of(late)));
        }
        let new = &files[first_new..];
        let now = Instant::now();
        let seen = |file: &PathBuf| {
            let version = Version::of(file)?;
            let since = self.pending.get(file).filter(|(known, _)| *known == version).map_or(now, |(_, since)| *since);
            Some((file.clone(), (version, since)))
        };
        self.pending = new.iter().filter_map(seen).collect();
        for (index, file) in new.iter().enumerate() {
            let Some(&(version, _)) = self.pending.get(file) else { continue };
            let Some(times) = self.frames_in(file, index + 1 < new.len())? else { return Ok(true) };
            self.taken.write().unwrap_or_else(PoisonError::into_inner).push(file.clone());
            self.counts.push(times.len());
            self.times.extend(times);
            self.versions.push(version);
            self.known.insert(file.clone());
            self.pending.remove(file);
        }
        Ok(false)
    }

    fn listing(&mut self) -> Result<Vec<PathBuf>> {
        let found = io::files::list(&self.place)?;
        self.remarks = found.remarks;
        Ok(found.files)
    }

    /// Returns whether more may come.
    fn look(&mut self, warnings: &Warnings) -> bool {
        self.looked = Some(Instant::now());
        let has_ended = (self.has_ended)();
        let files = self.last_listing.clone().map_or_else(|| self.listing(), Ok);
        if has_ended {
            self.last_listing = Some(files.clone().unwrap_or_default());
        }
        let is_busy = files.and_then(|files| self.take_files(&files, warnings));
        for table in &mut self.tables {
            table.look(&self.job, &self.host, has_ended, self.given, warnings);
        }

        let lacks_rows =
            |table: &&GrowingTable| table.table.rows.len() < self.frames() && table.table.rows.len() == self.usable();
        let rowless = |table: &GrowingTable| match &table.fault {
            Some(fault) => fault.to_string(),
            None => format!("{} has no row for frame {}", table.key, table.table.rows.len()),
        };
        let obstacle =
            is_busy.as_ref().err().map(Error::to_string).or(self.tables.iter().find(lacks_rows).map(rowless));
        if obstacle.as_ref() != self.obstacle.as_ref().map(|(known, _)| known) {
            self.obstacle = obstacle.map(|obstacle| (obstacle, Some(Instant::now())));
        }
        if let Some((obstacle, since)) = &mut self.obstacle
            && since.take_if(|since| since.elapsed() >= PATIENCE).is_some()
        {
            self.notify.inspect(|notify| notify(&format!("Waiting, since {obstacle}")));
        }
        !has_ended || is_busy.unwrap_or(false)
    }
}

impl Feed for Watch {
    fn wait_for(
        &mut self,
        frames: Range<usize>,
        lead: usize,
        is_over: &AtomicBool,
        warnings: &Warnings,
    ) -> Result<Arrived> {
        if self.looked.is_none_or(|looked| looked.elapsed() >= IDLY)
            || (self.last_listing.is_none() && (self.has_ended)())
        {
            self.look(warnings);
        }
        while self.usable() < frames.end && !is_over.load(Ordering::Relaxed) && self.look(warnings) {
            if self.usable() < frames.end {
                std::thread::sleep(EAGERLY);
            }
        }
        let count = self.usable().min(frames.end);
        self.given = count.max(self.given);
        let files_with = |frames: usize| {
            let before = self.counts.iter().scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count)));
            before.take_while(|&before| before < frames).count()
        };
        let (taken, counts) = (self.taken.clone(), self.counts[..files_with(count)].to_vec());
        let files = taken.read().unwrap_or_else(PoisonError::into_inner)[..files_with(count.min(lead))].to_vec();
        let name = format!("{}", self.place.display());
        let times = self.times[..count].to_vec();
        let open = move |request: &Request| {
            let (taken, budget) = (taken.clone(), request.budget);
            let request = Request { is_one_of_many: true, ..request.clone() };
            let file = move |index: usize| taken.read().unwrap_or_else(PoisonError::into_inner)[index].clone();
            Ok(Stack::joined(&counts, move |index| io::open(&file(index), &request))?
                .first(count)
                .stating(|facts| facts.times = times.clone())
                .within(budget)
                .named(&name))
        };
        let shifts = self.tables.iter().map(|table| (table.key.clone(), table.table.first(count)));
        Ok(Arrived { count, frames: Arc::new(open), files, shifts: shifts.collect() })
    }

    fn arrived(&self) -> usize {
        self.frames() + self.pending.len()
    }

    fn close(&mut self, count: usize, warnings: &Warnings) {
        self.remarks.iter().for_each(|remark| warnings.add(format!("data.frames: {remark}")));
        if let left @ 1.. = self.arrived() - count {
            let why = self.obstacle.as_ref().map_or("they came after the end", |(obstacle, _)| obstacle);
            warnings
                .add(format!("data.frames: {left} frames, from number {count} on, are not in the result, since {why}"));
        }
        let taken = self.taken.read().unwrap_or_else(PoisonError::into_inner);
        let changed: Vec<_> =
            taken.iter().zip(&self.versions).filter(|(file, then)| Version::of(file) != Some(**then)).collect();
        if let [(first, _), ..] = changed[..] {
            warnings.add(format!(
                "data.frames: {} files, the first of them {}, have changed or gone since they were taken; have the camera give each frame a new name",
                changed.len(),
                name_of(first)
            ));
        }
    }
}
