//! Adds a recording's new frames to its finished result.
//!
//! The result's own job goes on, with one more batch. Its frames are copied, and a checkpoint is saved as if they had just
//! been solved. All else is as in any resumed run, so the result stays until the longer one is whole.

use std::cell::RefCell;
use std::ops::Range;

use super::checkpoint::Checkpoint;
use super::fingerprint::Fingerprint;
use super::ledger::{Delivered, Ledger};
use super::origin::Origin;
use super::ready::repointed;
use super::sink::{Sink, chained_hash};
use super::{Monitor, Progress, Ready, SavedResult};
use crate::base::{Error, Result, refuse};
use crate::evidence::Trials;
use crate::job::{Job, JobText, Reading};
use crate::models::common::{Batches, Finding, Refined};
use crate::output::{JOB, Summary};
use crate::platform::Instant;
use crate::solve::History;

/// A stored job that states the `length` of its recording then.
pub fn pinned(stored: &str, length: usize) -> Result<Job> {
    let mut job = Job::from_toml(stored)?;
    if !job.states("data.batches") {
        job.set("data.batches", &format!("[{length}]"))?;
    }
    Ok(job)
}

impl Ready {
    /// What a result was made from. The first release kept only a digest, which is tried against the files of today.
    pub(super) fn origin_of(&self, saved: &SavedResult, now: &Fingerprint) -> Result<Option<Origin>> {
        let Summary { origin, fingerprint, shape, .. } = saved.summary();
        if let Some(origin) = origin {
            let damaged = |cause| Error::input(format!("its run.json is damaged ({cause}); start afresh with --force"));
            return serde_json::from_value(origin.clone()).map(Some).map_err(damaged);
        }
        let digest = fingerprint.as_deref().unwrap_or_default();
        let Some(fingerprint) = self.fingerprint_behind(now, digest, shape[0].max(1))? else { return Ok(None) };
        let job = JobText::read(saved.folder().join(JOB))?.as_str().into();
        Ok(Some(Origin { fingerprint, job, recorded: None }))
    }

    /// The job's frames after the first so many, if it has any. It refuses those that cannot be added.
    pub(super) fn frames_after(&self, before: Option<usize>) -> Result<Option<Range<usize>>> {
        let Some((start, end)) = before.zip(self.selection().map(|selection| selection.range.end)) else {
            return Ok(None);
        };
        if start < end && self.resolved.model.batched().is_none() {
            refuse!(
                "the recording has grown from {start} to {end} frames, but all of them go into one picture, so none can \
                 be added; start afresh with --force"
            );
        }
        Ok((start < end).then_some(start..end))
    }

    /// Goes on with a result's `stored` job, whose bench is followed into the `new` frames.
    pub(super) fn go_on_from(
        &mut self,
        stored: &str,
        summary: &Summary,
        new: &Range<usize>,
        monitor: Monitor,
    ) -> Result<()> {
        let clock = Instant::now();
        let mut job = repointed(&pinned(stored, new.start)?.to_toml(), &self.job)?.migrated()?.into_owned();
        let mut lengths = job.get("data.batches").and_then(|list| list.as_array()).cloned().unwrap_or_default();
        lengths.push((new.end as i64).into());
        job.set_value("data.batches", lengths.into())?;

        let (host, monitor) = (self.host(), RefCell::new(monitor));
        let watch = |solves: usize| monitor.borrow_mut()(&Progress::of_trials(solves));
        let trials = Trials::new(&host, self.evidence, &watch);
        let reading = Reading::new(&job, &host);
        let stated = self.resolved.model.batched().expect("its frames can be added");
        let Refined { table, findings } = stated.continued(&job.table, new, &reading, &trials)?;
        let warnings = [summary.warnings.clone(), reading.warnings.without_suspicions().list()].concat();
        warnings.into_iter().for_each(|warning| self.resolved.warnings.add(warning));
        job.table.extend(table.into_iter().filter(|(section, _)| ["data", "optics"].contains(&section.as_str())));
        self.timing.fitting = clock.elapsed().as_secs_f64();
        self.take_up(&job.to_toml())?;

        let onwards = |words: String| format!("from frame {} on, {words}", new.start);
        self.findings = findings.iter().map(Finding::to_string).map(onwards).collect();
        self.assumed = findings.iter().filter_map(Finding::assumption).map(onwards).collect();
        self.evidence = trials.evidence();
        self.check_that_it_extends(summary, new)
    }

    fn check_that_it_extends(&self, summary: &Summary, new: &Range<usize>) -> Result<()> {
        let plane = self.resolved.model.describe().shape.plane;
        if summary.shape != [new.start, plane.h, plane.w] {
            refuse!("its {JOB} no longer gives frames like its own; put that back, or start afresh with --force");
        }
        if !self.resolved.model.times().starts_with(&summary.times) {
            refuse!(
                "the times that the new frames state are missing, or do not follow those of the old ones; state \
                 data.interval, and start afresh with --force"
            );
        }
        Ok(())
    }

    /// Puts a result's frames into the sink, and saves the checkpoint from which the last batch is solved.
    pub(super) fn take_over(
        &self,
        saved: &SavedResult,
        sink: &mut dyn Sink,
        checkpoint: &mut Checkpoint,
    ) -> Result<()> {
        let (object, summary) = (saved.stack()?, saved.summary().clone());
        if object.shape != summary.shape {
            refuse!("{}: it is not the one that run.json describes; start afresh with --force", object.name);
        }
        let mut hash = 0;
        for index in 0..object.frames() {
            let frame = object.frame(index)?;
            hash = chained_hash(hash, &frame);
            sink.put(index, frame)?;
        }
        sink.sync()?;

        let pieces = self.resolved.model.pieces().expect("each batch has pieces");
        let last = (0..pieces.count() - 1).rfind(|&piece| pieces.ends_a_batch(piece)).expect("there are two batches");
        let mut solved = History::default();
        (solved.iterations, solved.seconds) = (summary.iterations, summary.solve_seconds);
        solved.objective = summary.objective;
        let mut fit = summary.fit;
        let assumed = fit.as_mut().map(|fit| std::mem::take(&mut fit.assumed)).unwrap_or_default();
        let ledger = Ledger {
            piece: last + 1,
            solved: Some(solved),
            delivered: Delivered {
                emitted: object.frames(),
                refocused: summary.refocus,
                emitted_hash: Some(hash),
                fit,
            },
            warnings: self.resolved.warnings.list(),
            findings: [summary.fitted, self.findings.clone()].concat(),
            assumed: [assumed, self.assumed.clone()].concat(),
            ..Ledger::default()
        };
        checkpoint.save(&ledger, &Batches::carry_after(object.frame(object.frames() - 1)?), None, false)
    }
}
