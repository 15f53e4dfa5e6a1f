//! The jobs of results, checkpoints and stores in format 1, which state no `format`. Each is rewritten so that it gives
//! today what it gave then.

use std::borrow::Cow;

use toml::Value;

use super::{Count, Counts, Form, Job, Location, any_number};
use crate::base::{Result, refuse};
use crate::io::{self, Format, Request, Want, cxi};
use crate::platform::PathExt;

/// What the job of a result states as its `format`.
pub const FORMAT: i64 = 2;

/// Every run in format 1 wrote these, and people seldom write them all.
const FILLED_IN: [&str; 5] =
    ["data.values", "data.saturation", "output.unwrap", "output.mat", "output.checkpoint_seconds"];

/// The keys beside those of the path that could list a number for each frame, and a pair.
const NUMBERS: [&str; 5] = ["data.exposure", "data.gain", "data.phase", "optics.wavelength", "sample.rotations"];
const PAIRS: [&str; 2] = ["optics.tilts", "sample.shifts"];

impl Job {
    fn format(&self) -> Result<i64> {
        match self.get("format").map(|stated| Count(1, 1 << 20).read(stated, "format")).transpose()? {
            Some(format) if format as i64 > FORMAT => {
                refuse!("format: {format} is from a later phasecube than this; update")
            }
            Some(format) => Ok(format as i64),
            None => Ok(if FILLED_IN.iter().all(|key| self.states(key)) { 1 } else { FORMAT }),
        }
    }

    /// As it has to be stated today; borrowed if that is as it stands. Files are looked at, so their paths have to be right.
    pub(crate) fn migrated(&self) -> Result<Cow<'_, Self>> {
        if self.format()? == FORMAT {
            return Ok(Cow::Borrowed(self));
        }
        let mut job = self.clone();
        job.keep_the_weights_unscaled()?;
        job.keep_the_translations_as_stored()?;
        job.keep_a_background_file()?;
        job.keep_a_deep_video_s_scale()?;
        Ok(if job.table == self.table {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(job.set_value("format", FORMAT.into())?.clone())
        })
    }

    /// With the count of frames that it was made for, where a list with an entry for each of them tells.
    pub(crate) fn pinned(&self) -> Result<Cow<'_, Self>> {
        if self.format()? == FORMAT || self.states("data.batches") {
            return Ok(Cow::Borrowed(self));
        }
        let lengths = |keys: &[&str], of_steps: &str, width: Option<usize>| -> Vec<usize> {
            let keys = keys.iter().map(|key| key.to_string()).chain(self.step_keys(of_steps));
            let is_of_frames = |list: &&Vec<Value>| list.iter().all(|entry| entry.as_array().map(Vec::len) == width);
            keys.filter_map(|key| self.get(&key)?.as_array().filter(is_of_frames).map(Vec::len)).collect()
        };
        let lengths = [lengths(&NUMBERS, "propagate", None), lengths(&PAIRS, "shift", Some(2))].concat();
        let range: Option<[usize; 2]> = self.get("data.range").and_then(|range| Counts("").parse(range).ok());
        // A list may be for the frames of a range alone.
        let is_of_all = |&length: &usize| length > 1 && range.is_none_or(|[first, last]| length + first > last + 1);
        let Some(length) = lengths.into_iter().find(is_of_all) else {
            return Ok(Cow::Borrowed(self));
        };
        Ok(Cow::Owned(self.clone().set_value("data.batches", vec![length as i64].into())?.clone()))
    }

    fn location_of(&self, key: &str) -> Option<Location> {
        Some(Location::new(self.get(key)?.as_str()?, &self.folder))
    }

    /// With no `data.weight_scale`, it was solved with the stored numbers, and its priors suit those.
    fn keep_the_weights_unscaled(&mut self) -> Result<()> {
        let is_bare_array =
            |at: Location| matches!(Format::of(&at.path), Some(Format::Npy | Format::Archive | Format::Text));
        if self.states("data.weights")
            && !self.location_of("data.weights").is_some_and(is_bare_array)
            && !self.states("data.weight_scale")
        {
            self.set_value("data.weight_scale", 1.0.into())?;
        }
        Ok(())
    }

    /// A CXI file's x and y were taken for shifts.
    fn keep_the_translations_as_stored(&mut self) -> Result<()> {
        for key in self.step_keys("shift") {
            let name = self.get(&key).and_then(Value::as_str).filter(|name| name.to_lowercase().contains(".cxi"));
            if let Some(name) = name.map(|name| format!("{name}:{}", cxi::AS_STORED)) {
                self.set_value(&key, name.into())?;
            }
        }
        Ok(())
    }

    /// A file named `video` or `none` came before the word.
    fn keep_a_background_file(&mut self) -> Result<()> {
        let key = "data.background";
        let word = self.get(key).and_then(Value::as_str).filter(|name| ["video", "none"].contains(name));
        if let Some(name) = word.filter(|word| self.folder.join(word).is_present()).map(|word| format!("./{word}")) {
            self.set_value(key, name.into())?;
        }
        Ok(())
    }

    /// Video of 9 to 14 bits was stretched to 16, and the job's levels are on that scale.
    fn keep_a_deep_video_s_scale(&mut self) -> Result<()> {
        let is_video = |at: &Location| matches!(Format::of(&at.path), Some(Format::Video | Format::Avi));
        let request = Request::new(Want::Channel { index: 0, is_stated: true });
        let video = self.location_of("data.frames").filter(is_video).and_then(|at| io::open(&at.path, &request).ok());
        let Some(top) = video.and_then(|video| video.ceiling).filter(|top| (256.0..65535.0).contains(top)) else {
            return Ok(());
        };
        let scale = top / 65535.0;
        let is_amplitude = self.get("data.values").and_then(Value::as_str) == Some("amplitude");
        if self.get("data.normalize").and_then(Value::as_str) == Some("none") && !self.states("data.level") {
            self.set_value("data.level", 1.0.into())?.set_value("data.normalize", "auto".into())?;
        }
        let of_the_level = if is_amplitude { scale * scale } else { scale };
        for (key, factor) in [("data.level", of_the_level), ("data.saturation", scale), ("data.dark", scale)] {
            if let Some(number) = self.get(key).and_then(|value| any_number(value).ok()) {
                self.set_value(key, (number * factor).into())?;
            }
        }
        Ok(())
    }
}
