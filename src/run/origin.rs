//! What a checkpoint or a result was made from, and whether a recording has only grown since.
//!
//! A file that another follows has to keep its bytes. The last one and the tables of shifts may have been added to, so of
//! those the numbers are compared.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::Ready;
use super::fingerprint::{ADVICE, Fingerprint};
use crate::base::{Rect, Result, refuse};
use crate::data::Selection;
use crate::io::npy;
use crate::job::{File, Form, Job, Location, Reading};
use crate::models::sources_of;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Origin {
    pub fingerprint: Fingerprint,
    /// The resolved job.
    pub job: String,
    /// None for a live run, and in the first release.
    #[serde(default)]
    pub recorded: Option<Recorded>,
}

/// How far the recording went.
#[derive(Clone, Serialize, Deserialize)]
pub struct Recorded {
    /// How many of the first inputs hold the frames, and how many of those come before the one with the last frame.
    files: usize,
    closed: usize,
    /// The frames that were used of that file, and the hash of their numbers.
    last: Range<usize>,
    hash: String,
    /// Of the rows of each table of shifts, up to that frame.
    shifts: Vec<String>,
}

fn hash_of_frames(Selection { stack, .. }: &Selection, frames: Range<usize>) -> Result<String> {
    let mut hash = Xxh3::new();
    for frame in frames {
        hash.update(npy::typed_bytes(&stack.read(frame..frame + 1, Rect::whole(stack.plane()))?).1);
    }
    Ok(format!("{:032x}", hash.digest128()))
}

impl Ready {
    /// The frames that the stated job has, unless they are still arriving.
    pub(super) fn selection(&self) -> Option<&Selection> {
        self.resolved.model.selection().filter(|_| self.job.arrived.is_none())
    }

    /// How many of a fingerprint's first inputs hold the frames.
    fn frame_files(&self, Selection { stack, .. }: &Selection) -> Result<usize> {
        let is_on_disk = sources_of(&self.job)?.iter().any(|(key, _)| key == "data.frames");
        Ok(if is_on_disk { stack.facts.counts.len().max(1) + stack.facts.companions.len() } else { 0 })
    }

    fn hashes_of_shifts(&self, rows: usize) -> Result<Vec<String>> {
        let host = self.host();
        let reading = Reading::new(&self.job, &host);
        let hash = |key: &String| {
            let table = reading.shifts(key, &File.read(self.job.get(key).expect("the job has this key"), key)?)?;
            let mut hash = Xxh3::new();
            hash.update(format!("{:?}", table.units).as_bytes());
            table.rows.iter().take(rows).flatten().for_each(|number| hash.update(&number.to_le_bytes()));
            Ok(format!("{:032x}", hash.digest128()))
        };
        self.job.step_keys("shift").iter().map(hash).collect()
    }

    /// With the first `closed` of the `files` that hold the frames, and without all else that may have grown.
    fn settled(&self, fingerprint: &Fingerprint, closed: usize, files: usize) -> Fingerprint {
        let mut settled = fingerprint.clone();
        let mut others = settled.inputs.split_off(files.min(settled.inputs.len()));
        settled.inputs.truncate(closed);
        let in_memory = (files == 0).then(|| "data.frames".into());
        for key in self.job.step_keys("shift").into_iter().chain(in_memory) {
            let path = self.job.get(&key).and_then(|name| Some(Location::new(name.as_str()?, &self.job.folder).path));
            let name = path.as_ref().and_then(|path| path.file_name());
            if let Some(index) = others.iter().position(|(own, _)| name == Some(own.as_ref())) {
                others.remove(index);
            }
        }
        settled.inputs.append(&mut others);
        settled
    }

    /// The fingerprint that the job had before its last so many files of frames came.
    fn before(&self, now: &Fingerprint, selection: &Selection, new_files: usize) -> Result<Fingerprint> {
        let (mut earlier, files) = (now.clone(), self.frame_files(selection)?);
        if new_files < selection.stack.facts.counts.len() {
            earlier.inputs.drain(files - new_files..files);
        }
        Ok(earlier)
    }

    /// The fingerprint behind a `digest` of a result with so many frames, if whole files have come since and nothing else
    /// has changed.
    pub(super) fn fingerprint_behind(
        &self,
        now: &Fingerprint,
        digest: &str,
        frames: usize,
    ) -> Result<Option<Fingerprint>> {
        let Some(selection) = self.selection() else { return Ok(None) };
        let counts = &selection.stack.facts.counts;
        let earlier = self.before(now, selection, counts.len().saturating_sub(file_of(counts, frames - 1).0 + 1))?;
        Ok((earlier.digest() == digest).then_some(earlier))
    }
}

/// The file that has a frame, and the first frame in that.
fn file_of(counts: &[usize], frame: usize) -> (usize, usize) {
    let mut first = 0;
    for (file, count) in counts.iter().enumerate() {
        if frame < first + count {
            return (file, first);
        }
        first += count;
    }
    (counts.len(), first)
}

impl Recorded {
    /// Of the job as it is stated.
    pub fn of(ready: &Ready) -> Result<Option<Self>> {
        let Some(selection) = ready.selection() else { return Ok(None) };
        let Range { start, end } = selection.range;
        let (closed, first) = file_of(&selection.stack.facts.counts, end - 1);
        let last = first.max(start)..end;
        let (hash, shifts) = (hash_of_frames(selection, last.clone())?, ready.hashes_of_shifts(end)?);
        Ok(Some(Self { files: ready.frame_files(selection)?, closed, last, hash, shifts }))
    }
}

impl Origin {
    /// The frames that the recording had, if it is another `now`. It refuses, by name, any change but growth.
    pub fn frames_before(&self, ready: &Ready, now: &Fingerprint) -> Result<Option<usize>> {
        let Some(selection) = ready.selection().filter(|_| now.digest() != self.fingerprint.digest()) else {
            return now.check_same(&self.fingerprint).map(|()| None);
        };
        let Some(Recorded { files, closed, last, hash, shifts }) = &self.recorded else {
            // A live run has kept only its first files.
            if Job::from_toml(&self.job)?.states("data.lead") {
                refuse!("it was made with --follow; give that flag again, or take all frames afresh with --force");
            }
            let new_files = now.inputs.len().saturating_sub(self.fingerprint.inputs.len());
            ready.before(now, selection, new_files)?.check_same(&self.fingerprint)?;
            return Ok(Some(selection.stack.facts.counts.iter().rev().skip(new_files).sum()));
        };
        let settled = ready.settled(now, *closed, ready.frame_files(selection)?);
        settled.check_same(&ready.settled(&self.fingerprint, *closed, *files))?;
        if last.end > selection.stack.frames() || hash_of_frames(selection, last.clone())? != *hash {
            let file = self.fingerprint.inputs.get(*closed).filter(|_| *files > 0);
            let name = file.map_or("data.frames", |(name, _)| name);
            refuse!("the input {name} has changed in the frames that were solved, or has gone; {ADVICE}");
        }
        let tables = ready.job.step_keys("shift").into_iter().zip(ready.hashes_of_shifts(last.end)?);
        if let Some(((key, _), _)) = tables.zip(shifts).find(|((_, is), was)| is != *was) {
            let name = ready.job.get(&key).and_then(|name| name.as_str()).unwrap_or_default();
            refuse!("{key}: the input {name} has changed in the rows that were used; {ADVICE}");
        }
        Ok(Some(last.end))
    }
}
