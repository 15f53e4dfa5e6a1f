//! Frames as they were recorded, and refocused.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Value, json};

use super::jobs::{Stated, without};
use super::reply::{Aspect, Reply, Result};
use super::{Viewer, locked};
use crate::{Array, FrameReader, Job, Refocuser, units};

/// What the whole frame's picture does not depend on.
const UNSEEN: [&str; 6] = ["data.roi", "optics.path", "sample", "prior", "solver", "output"];

/// Each with the text of the job that it was made for.
#[derive(Default)]
pub struct Opened {
    reader: Option<(String, FrameReader)>,
    refocuser: Option<(String, Refocuser)>,
}

impl Opened {
    /// The files may have changed. The device stays open.
    pub fn forget(&mut self) {
        self.reader = None;
        self.refocuser.iter_mut().for_each(|(text, _)| text.clear());
    }
}

#[derive(Deserialize)]
pub struct Look {
    job: String,
    /// Beyond the last, the last.
    frame: usize,
    /// With its unit. Without one, the frame is shown as it was recorded.
    distance: Option<String>,
    aspect: Aspect,
    /// While a slider moves.
    #[serde(default)]
    is_rough: bool,
    /// Asks for the newest frame in place of `frame`, unless that is still the one of this stamp.
    newer_than: Option<String>,
}

impl Viewer {
    fn recorded(&self, text: &str, job: &dyn Fn() -> Result<Job>, look: &Look) -> Result<(Array, Value)> {
        let reader = &mut locked(&self.opened).reader;
        let (_, reader) = match reader {
            Some(open) if open.0 == text => open,
            _ => reader.insert((text.into(), FrameReader::new(&job()?, &self.options)?)),
        };
        let frames = reader.shape()[0];
        Ok((reader.frame(look.frame.min(frames - 1))?, json!({ "frames": frames })))
    }

    fn refocused(
        &self,
        text: &str,
        job: &dyn Fn() -> Result<Job>,
        frame: usize,
        distance: &str,
    ) -> Result<(Array, Value)> {
        let distance = units::length(distance)?;
        let slot = &mut locked(&self.opened).refocuser;
        let (_, refocuser) = match slot {
            Some(open) if open.0 == text => open,
            Some(open) => {
                *open = (text.into(), open.1.with_job(&job()?)?);
                open
            }
            None => slot.insert((text.into(), Refocuser::new(&job()?, &self.options)?)),
        };
        let frames = refocuser.shape()[0];
        let facts = json!({
            "frames": frames,
            "distance": distance,
            "pitch": refocuser.pitch(distance),
            "range": refocuser.range(),
        });
        Ok((refocuser.field(frame.min(frames - 1), distance)?, facts))
    }

    /// Of the whole frame, whatever region the job has. `file` takes the place of its frames.
    fn look_at(&self, look: &Look, file: Option<&Path>) -> Result<(Array, Value)> {
        let mut job = Job::from_toml(&without(&Job::from_toml(&look.job)?, &UNSEEN))?;
        if let Some(file) = file {
            job = Job::from_toml(&without(job.set_path("data.frames", file)?, &["data.range"]))?;
        }
        let text = job.to_toml();
        // Its files are looked at only when they are opened, and not for each move of a slider.
        let checked = || self.reach.job(&text);
        match &look.distance {
            Some(distance) => self.refocused(&text, &checked, look.frame, distance),
            None => self.recorded(&text, &checked, look),
        }
    }

    pub(super) fn picture(&self, mut look: Look) -> Result<Reply> {
        let Some(shown) = look.newer_than.take() else {
            let (picture, facts) = self.look_at(&look, None)?;
            let reply = if look.is_rough { Reply::rough_picture } else { Reply::picture };
            return Ok(reply(&picture, look.aspect, facts));
        };
        look.frame = usize::MAX;
        let frames =
            Job::from_toml(&without(&Job::from_toml(&look.job)?, &["data.background", "data.dark", "data.weights"]))?;
        let files = self.reach.job(&without(&frames, &UNSEEN))?.files()?;
        let Some(newest) = locked(&self.follower).newest(&files).filter(|newest| newest.stamp() != shown) else {
            return Ok(Reply::Json(json!({})));
        };
        locked(&self.opened).forget();
        let outcome = self.look_at(&look, Some(&newest.path));
        locked(&self.opened).forget();
        if !newest.is_unchanged() {
            return Ok(Reply::Json(json!({})));
        }
        let name = newest.path.file_name().unwrap_or_default().to_string_lossy();
        Ok(match outcome {
            Ok((picture, mut facts)) => {
                facts["stamp"] = newest.stamp().into();
                facts["name"] = name.into();
                facts["file"] = newest.path.to_string_lossy().into();
                Reply::picture(&picture, look.aspect, facts)
            }
            // Its writer may only have paused, and it is tried again once it changes.
            Err(fault) => Reply::Json(json!({ "stamp": newest.stamp(), "waiting": fault.message })),
        })
    }

    pub(super) fn focus(&self, Stated { job }: Stated) -> Result<Reply> {
        let found = crate::focus(&self.reach.job(&job)?, None, &self.options)?;
        Ok(Reply::Json(json!({
            "distance": found.distance,
            "confidence": found.confidence,
            "others": found.other_planes,
            "curve": found.curve,
            "warnings": found.warnings,
        })))
    }
}
