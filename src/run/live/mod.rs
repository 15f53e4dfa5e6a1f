//! Recordings that are solved while they are made.
//!
//! The job is fitted and decided on its first frames, `data.lead`. Its model then grows, a piece at a time, with what a
//! [`Feed`] brings: [`Watch`] from a folder, and [`Stream`] from memory.

mod folder;
mod stream;
mod tables;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use self::folder::Watch;
pub use self::stream::{Shot, Stream, stream};
use super::supply::{Extent, Supply};
use super::{Options, Ready};
use crate::base::{Result, Warnings, limits, refuse};
use crate::engine::Backend;
use crate::job::{Arrived, Count, Form, Job, Reading};
use crate::models::common::Model;

/// The default of `data.lead`: one window.
const LEAD: usize = 16;

/// The solve has fallen behind once so many more frames are waiting than at its best.
const BEHIND: usize = 32;

pub trait Feed: Send {
    /// Waits until these frames are there, the recording has ended or the run `is_over`. It then gives no more than
    /// up to their end. Of earlier frames, only the first `lead` can still be read.
    fn wait_for(
        &mut self,
        frames: Range<usize>,
        lead: usize,
        is_over: &AtomicBool,
        warnings: &Warnings,
    ) -> Result<Arrived>;

    /// The frames that have come in all.
    fn arrived(&self) -> usize;

    /// Says what has become of any frames beyond the `count` that are in the result.
    fn close(&mut self, count: usize, warnings: &Warnings);
}

pub struct Growth {
    feed: Box<dyn Feed>,
    job: Job,
    lead: usize,
    /// The measurements that the model has, and the most that it will have.
    count: usize,
    limit: usize,
    fits_exposures: bool,
    notify: Option<fn(&str)>,
    /// What was noticed while the first frames came.
    early: Vec<String>,
}

impl Growth {
    /// Waits for the first frames, and resolves the job on those.
    pub fn begin(job: &Job, options: &Options, mut feed: Box<dyn Feed>) -> Result<(Ready, Self)> {
        if job.states("data.range") {
            refuse!("data.range: a live run takes every frame; leave this key out");
        }
        if let Some(model @ ("farfield" | "tomography")) = job.get("model").and_then(|model| model.as_str()) {
            refuse!("model: {model} takes no video, so it cannot run live; run it once its frames are whole");
        }
        let count = |key: &str| job.get(key).and_then(|value| Count(0, limits::FRAMES).parse(value).ok());
        // The memory is planned on the first frames, so they have to fill a window.
        let window = count("sample.window").unwrap_or(LEAD.max(2 * count("sample.overlap").unwrap_or(0)));
        let lead = count("data.lead").unwrap_or(LEAD.max(window));
        let warnings = Warnings::default();
        let arrived = feed.wait_for(0..lead.max(1), lead, &AtomicBool::new(false), &warnings)?;
        if arrived.count == 0 {
            feed.close(0, &warnings);
            let reasons: String = warnings.list().iter().map(|warning| format!("; {warning}")).collect();
            refuse!("data.frames: the recording has ended before its first frame{reasons}");
        }
        let count = arrived.count;
        let mut job = Job { arrived: Some(arrived), ..job.clone() };
        job.take_batches();
        if !job.states("data.lead") {
            job.set("data.lead", &lead.to_string())?;
        }
        let ready = Ready::resolved(&job, options)?;
        let fits_exposures = ready.resolved.model.live().is_some_and(|live| live.fits_exposures());
        let limit = if count < lead { count } else { limits::FRAMES };
        let job = ready.job.clone();
        Ok((
            ready,
            Self { feed, job, lead, count, limit, fits_exposures, notify: options.notify, early: warnings.list() },
        ))
    }

    /// For a resumed run, whose recording may have ended already.
    pub fn end_with(&mut self, count: Option<usize>) {
        self.limit = count.unwrap_or(self.limit);
    }

    /// Once the job has been decided.
    pub fn supplying(self, ready: &Ready) -> impl Supply + use<> {
        self.early.iter().for_each(|warning| ready.resolved.warnings.add(warning));
        Growing { growth: self, model: ready.resolved.model.clone(), host: ready.host(), next: 0, lag: Lag::default() }
    }
}

/// The frames that wait for the solve.
#[derive(Default)]
struct Lag {
    fewest: Option<usize>,
    /// The most that have been told of.
    told: usize,
}

impl Lag {
    /// Whether it is time to say so: at first, and whenever they have doubled.
    fn has_grown_to(&mut self, waiting: usize) -> bool {
        let fewest = *self.fewest.insert(self.fewest.map_or(waiting, |fewest| fewest.min(waiting)));
        let is_news = waiting >= fewest + BEHIND && waiting >= 2 * self.told;
        self.told = if is_news { waiting } else { self.told };
        is_news
    }
}

struct Growing {
    growth: Growth,
    model: Arc<dyn Model>,
    host: Backend,
    /// The first piece that the model has not been grown for.
    next: usize,
    lag: Lag,
}

impl Growing {
    fn grow_for(&mut self, piece: usize, is_over: &AtomicBool, warnings: &Warnings) -> Result<()> {
        let Growth { feed, job, lead, count, limit, fits_exposures, notify, .. } = &mut self.growth;
        let live = self.model.live().expect("every model with data.lead can grow");
        let wanted = live.measurements_of(piece);
        let end = wanted.end.min(*limit);
        if end <= *count {
            return Ok(());
        }
        let arrived = feed.wait_for(wanted.start..end, *lead, is_over, warnings)?;
        if arrived.count < end {
            *limit = arrived.count.max(*count);
        }
        if arrived.count > *count {
            *count = arrived.count;
            job.arrived = Some(arrived);
            let reading = Reading::new(job, &self.host);
            self.model = live.grown(&reading, *fits_exposures)?.into();
            reading.warnings.list().into_iter().for_each(|warning| warnings.add(warning));
        }
        let waiting = feed.arrived().saturating_sub(*count);
        if self.lag.has_grown_to(waiting) {
            let behind = "the solve has fallen behind the camera";
            warnings.add(format!("{behind}; no frame was dropped for that. A smaller data.roi is faster"));
            notify.inspect(|notify| notify(&format!("{waiting} frames are waiting: {behind}")));
        }
        Ok(())
    }
}

impl Supply for Growing {
    fn up_to(&mut self, piece: usize, is_over: &AtomicBool, warnings: &Warnings) -> Result<Extent> {
        // A resumed run grows by the same steps, and so fits the same exposures.
        for next in self.next..=piece {
            self.grow_for(next, is_over, warnings)?;
        }
        self.next = piece + 1;
        let Growth { feed, count, limit, .. } = &mut self.growth;
        let has_ended = count >= limit;
        if has_ended && piece >= self.model.piece_count() {
            feed.close(*count, warnings);
        }
        Ok(Extent { model: self.model.clone(), ended_with: has_ended.then_some(*count), may_grow: !has_ended })
    }
}
