//! Frames as they were recorded, and refocused.

use serde::Deserialize;
use serde_json::{Value, json};

use super::document::Document;
use super::follow::{Frame, followed};
use super::jobs::without;
use super::reply::{Aspect, Fault, Reply, Result};
use super::{Viewer, locked};
use crate::{Array, FrameReader, Job, Refocuser, units};

/// What the whole frame's picture does not depend on.
const UNSEEN: [&str; 6] = ["data.roi", "optics.path", "sample", "prior", "solver", "output"];

/// Each with the document and the job that it was made for.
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

#[derive(Deserialize)]
pub struct Focusing {
    job: String,
    /// On the newest frame that was shown, since the rest of its folder may not be whole yet.
    #[serde(default)]
    follows: bool,
}

impl Viewer {
    fn recorded(&self, text: &str, job: &dyn Fn() -> Result<Job>, look: &Look) -> Result<(Array, Value)> {
        let reader = &mut locked(&self.opened).reader;
        let (_, reader) = match reader {
            Some(open) if open.0 == text => open,
            _ => reader.insert((text.into(), FrameReader::new(&job()?, &self.options)?)),
        };
        let frames = reader.shape()[0];
        Ok((reader.frame(look.frame.min(frames - 1))?, json!({ "frames": frames, "pitch": reader.pitch() })))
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

    /// A job with a followed frame in the place of its own.
    fn job_on(&self, document: &Document, text: &str, frame: &Frame) -> Result<Job> {
        let mut job = self.job(document, &without(text, &["data.frames", "data.range"])?)?;
        job.set_path("data.frames", frame.path())?;
        Ok(job)
    }

    /// Of the whole frame, whatever region the job has.
    fn look_at(&self, document: &Document, look: &Look, frame: Option<&Frame>) -> Result<(Array, Value)> {
        let text = without(&look.job, &UNSEEN)?;
        let key = format!("{:?} {:?} {text}", document.name, frame.map(Frame::stamp));
        // Its files are looked at only when they are opened, and not for each move of a slider.
        let job = || frame.map_or_else(|| self.job(document, &text), |frame| self.job_on(document, &text, frame));
        match &look.distance {
            Some(distance) => self.refocused(&key, &job, look.frame, distance),
            None => self.recorded(&key, &job, look),
        }
    }

    pub(super) fn picture(&self, document: &Document, mut look: Look) -> Result<Reply> {
        let Some(shown) = look.newer_than.take() else {
            let (picture, facts) = self.look_at(document, &look, None)?;
            let reply = if look.is_rough { Reply::rough_picture } else { Reply::picture };
            return Ok(reply(&picture, look.aspect, facts));
        };
        look.frame = usize::MAX;
        let others = [&UNSEEN[..], &["data.background", "data.dark", "data.weights"]].concat();
        let named = self.job(document, &without(&look.job, &others)?)?.files()?;
        let mut files = followed(named.first().ok_or_else(|| Fault::input("the job names no frames"))?);
        files.retain(|file| self.reach.allows(file));
        let newest = locked(&self.follower).newest(&files);
        let newest = match newest {
            Ok(Some(newest)) if newest.stamp() != shown => newest,
            other => return Ok(Reply::Json(json!({ "waiting": other.err() }))),
        };
        let outcome = self.look_at(document, &look, Some(&newest));
        if !newest.is_unchanged() {
            locked(&self.opened).forget();
            return Ok(Reply::Json(json!({})));
        }
        Ok(match outcome {
            Ok((picture, mut facts)) => {
                facts["stamp"] = newest.stamp().into();
                facts["name"] = newest.name().into();
                locked(&self.follower).shown = Some((document.name.clone(), newest));
                Reply::picture(&picture, look.aspect, facts)
            }
            // Its writer may only have paused, and it is tried again once it changes.
            Err(Fault { message, .. }) => {
                let waiting = message.replace(&*newest.path().to_string_lossy(), &newest.name());
                Reply::Json(json!({ "stamp": newest.stamp(), "waiting": waiting }))
            }
        })
    }

    pub(super) fn focus(&self, document: &Document, Focusing { job, follows }: Focusing) -> Result<Reply> {
        let shown = locked(&self.follower).shown.clone().filter(|(name, _)| *name == document.name);
        let job = match &shown {
            _ if !follows => self.job(document, &job)?,
            Some((_, frame)) => self.job_on(document, &job, frame)?,
            None => return Err(Fault::input("there is no whole frame to focus on yet")),
        };
        let found = crate::focus(&job, None, &self.options)?;
        Ok(Reply::Json(json!({
            "distance": found.distance,
            "confidence": found.confidence,
            "others": found.other_planes,
            "curve": found.curve,
            "warnings": found.warnings,
        })))
    }
}
