//! `data.batches`: the frames that a recording had each time that it was solved.

use std::ops::Range;

use toml::Value;

use super::Selection;
use crate::base::{Result, Warnings, limits, refuse};
use crate::io::Stack;
use crate::job::{Count, Form};

/// The form of counts that rise.
pub struct Lengths;

impl Form<Vec<usize>> for Lengths {
    fn parse(&self, value: &Value) -> Result<Vec<usize>> {
        let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let lengths: Vec<usize> = list.iter().map(|own| Count(1, limits::FRAMES).parse(own)).collect::<Result<_>>()?;
        if lengths.is_empty() || !lengths.is_sorted_by(|a, b| a < b) {
            refuse!("write it as the counts of frames that the recording grew to, such as [8, 10]");
        }
        Ok(lengths)
    }

    fn write(&self, lengths: &Vec<usize>) -> Value {
        lengths.iter().map(|&length| length as i64).collect::<Vec<_>>().into()
    }
}

/// Without the frames that have come since the last batch.
pub fn as_it_was(stack: Stack, lengths: &[usize], warnings: &Warnings) -> Result<Stack> {
    let (now, then) = (stack.frames(), lengths[lengths.len() - 1]);
    if now < then {
        refuse!(
            "data.batches: it is for {then} frames but data.frames has {now}; put them back, or leave this key out"
        );
    }
    if now == then {
        return Ok(stack);
    }
    warnings.add(format!(
        "data.batches: this job is for the first {then} of {now} frames, and leaves out the rest; to add them to a \
         result, run the job that it came from with --resume"
    ));
    Ok(stack.first(then))
}

impl Selection {
    /// The selected frames of each batch that has any, counted among the selected ones.
    pub fn batches(&self) -> Vec<Range<usize>> {
        let own = |frame: &usize| frame.saturating_sub(self.range.start).min(self.count());
        let mut bounds: Vec<usize> = [0].into_iter().chain(self.lengths.iter().map(own)).collect();
        bounds.dedup();
        bounds.array_windows().map(|&[start, end]| start..end).collect()
    }

    pub fn has_batches(&self) -> bool {
        self.lengths.iter().any(|&length| self.range.start < length && length < self.range.end)
    }

    /// Some of the selected frames, as one batch. Lists for all of them still serve.
    pub fn narrowed(&self, measurements: &Range<usize>) -> Self {
        let range = self.range.start + measurements.start..self.range.start + measurements.end;
        Self { range, lengths: vec![self.stack.frames()], ..self.clone() }
    }
}

/// Gives a list with an entry for each of the first frames one for each of the `new` ones too.
pub fn lengthen<T>(list: &mut Vec<T>, new: &Range<usize>, entry: impl Fn(usize, &T) -> T) {
    if new.start > 1 && list.len() == new.start {
        let more: Vec<T> = new.clone().map(|k| entry(k, &list[new.start - 1])).collect();
        list.extend(more);
    }
}

/// One entry in place of several that are equal. Lists are applied in another way, which rounds differently.
pub fn shortest<T: PartialEq>(mut list: Vec<T>) -> Vec<T> {
    if list.iter().all(|entry| *entry == list[0]) {
        list.truncate(1);
    }
    list
}
