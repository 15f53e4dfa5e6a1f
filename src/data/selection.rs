//! Which frames of a recording a job uses, and which part of them.

use std::ops::Range;

use super::batches;
use super::headerless::Raw;
use crate::base::{Array, Plane, Position, Rect, Result, Warnings, limits, refuse};
use crate::io::{Headerless, Stack, Want};
use crate::job::{Count, Counts, Duration, File, Reading, Source, Words, missing, section};

#[derive(Clone, Copy, PartialEq)]
pub enum Axes {
    FramesFirst,
    FramesLast,
}

section! {
    pub struct SelectionKeys {
        frames: Source = File,
        raw: Headerless = Raw,
        axes: Axes = Words(&[("kyx", Axes::FramesFirst), ("yxk", Axes::FramesLast)]),
        range: [usize; 2] = Counts("[first, last], counted from 0"),
        roi: [usize; 4] = Counts("[x, y, width, height]"),
        interval: f64 = Duration,
        lead: usize = Count(2, limits::FRAMES),
        batches: Vec<usize> = batches::Lengths,
    }
}

#[derive(Clone)]
pub struct Selection {
    pub stack: Stack,
    pub range: Range<usize>,
    pub roi: Rect,
    /// Of a recording that is solved as it is made: the frames at its start that stand for all.
    pub lead: Option<usize>,
    /// The frames of the stack at the end of each batch, and whether the job states that.
    pub(super) lengths: Vec<usize>,
    pub(super) is_pinned: bool,
    /// The job's own range, of which `range` may be a part.
    pub(super) listed: Range<usize>,
    pub(super) interval: Option<f64>,
    pub(super) raw: Option<Headerless>,
    pub(super) axes: Option<Axes>,
}

/// As `[frames, y, x]`.
fn oriented(stack: Stack, axes: Option<Axes>, warnings: &Warnings) -> Result<Stack> {
    let name = &stack.name;
    match (axes, &stack.shape[..]) {
        (_, [] | [_]) => refuse!("{name}: its shape is {:?}; frames are [frames, y, x] or [y, x]", stack.shape),
        (Some(Axes::FramesLast), [_, _, _]) if stack.facts.is_matlab => {}
        (Some(Axes::FramesLast), [_, _, _]) => return stack.permuted([2, 0, 1]),
        // SciPy saves [K, y, x] as it is. Read as MATLAB's [y, x, K], that has become [x, K, y].
        (Some(Axes::FramesFirst), &[x, count, y]) if stack.facts.is_matlab && count < x.min(y) => {
            return stack.permuted([1, 2, 0]);
        }
        (Some(Axes::FramesFirst), [(2..), _, _]) if stack.facts.is_matlab => {
            warnings.idle("data.axes", "the first axis is not the shortest, so it is read as MATLAB's [y, x, K]")
        }
        (None, &[count, h, w]) if stack.facts.is_matlab && count.min(w) > 3 * h => warnings.add(format!(
            "{name}: read as {count} frames only {h} pixels high; if it is [K, y, x], set data.axes = \"kyx\""
        )),
        (Some(Axes::FramesLast), shape) => {
            warnings.idle("data.axes", format!("the frames have {} axes, not 3", shape.len()))
        }
        (None, &[count, h, w]) if count.min(h) > 3 * w => warnings.add(format!(
            "{name}: read as {count} frames only {w} pixels wide; if it is [y, x, K], set data.axes = \"yxk\""
        )),
        _ => {}
    }
    Ok(stack)
}

impl Selection {
    pub fn resolve(keys: &SelectionKeys, want: Want, reading: &Reading) -> Result<Self> {
        let source = keys.frames.as_ref().ok_or_else(|| missing("data.frames", "\"frames.tif\""))?;
        let stack = oriented(reading.recorded("data.frames", source, want, keys.raw)?, keys.axes, &reading.warnings)?;
        if keys.raw.is_some() && stack.facts.format != Headerless::FORMAT {
            reading.warnings.idle("data.raw", "the frames state their own shape and type");
        }
        let lengths = keys.batches.clone().unwrap_or(vec![stack.frames()]);
        let stack = batches::as_it_was(stack, &lengths, &reading.warnings)?;
        let end = stack.frames() - 1;
        let [first, last] = keys.range.unwrap_or([0, end]);
        if first > last || last > end {
            refuse!("data.range: [{first}, {last}] is not within the frames, which run from 0 to {end}");
        }
        let sensor = stack.plane();
        let [x, y, w, h] = keys.roi.unwrap_or([0, 0, sensor.w, sensor.h]);
        if w == 0 || h == 0 || x + w > sensor.w || y + h > sensor.h {
            refuse!("data.roi: [{x}, {y}, {w}, {h}] is not [x, y, width, height] within frames of {sensor}");
        }
        let roi = Rect { at: Position::new(y, x), size: Plane::new(h, w) };
        // A frame is held a few times over, in double precision, before anything is solved.
        reading
            .budget()
            .check(32 * roi.size.area() as u64, "take a part with data.roi")
            .map_err(|error| error.about(&stack.name))?;
        let SelectionKeys { lead, interval, raw, axes, .. } = *keys;
        let (range, is_pinned) = (first..last + 1, keys.batches.is_some());
        Ok(Self { stack, listed: range.clone(), range, roi, lead, lengths, is_pinned, interval, raw, axes })
    }

    /// An array that the camera wrote beside the frames, and that may be stored as they are.
    pub fn companion(&self, key: &str, source: &Source, want: Want, reading: &Reading) -> Result<Stack> {
        let stack = reading.recorded(key, source, want, self.raw)?;
        let fits = |h, w| [self.stack.plane(), self.roi.size].contains(&Plane::new(h, w));
        match (self.axes, &stack.shape[..]) {
            (Some(Axes::FramesLast), &[h, w, _]) if fits(h, w) && !stack.facts.is_matlab => stack.permuted([2, 0, 1]),
            (Some(Axes::FramesFirst), &[w, count, h]) if fits(h, w) && !fits(count, h) && stack.facts.is_matlab => {
                stack.permuted([1, 2, 0])
            }
            _ => Ok(stack),
        }
    }

    pub fn count(&self) -> usize {
        self.range.len()
    }

    /// The seconds from the recording's first frame to each selected one; none if they are not known. The files' own
    /// count only if each is later than the one before.
    pub fn times(&self) -> Vec<f64> {
        if let Some(interval) = self.interval {
            return self.range.clone().map(|frame| (frame as f64 * interval * 1e12).round() / 1e12).collect();
        }
        let stamps: Vec<f64> = self.stack.facts.times_of(self.range.end).collect();
        if !(stamps.iter().all(|stamp| stamp.is_finite()) && stamps.is_sorted_by(|a, b| a < b)) {
            return Vec::new();
        }
        // A date in double precision is no finer than this.
        stamps[self.range.clone()].iter().map(|stamp| ((stamp - stamps[0]) * 1e6).round() / 1e6).collect()
    }

    /// The frames, from the first, that are looked at to learn what holds for all.
    pub fn surveyed(&self) -> usize {
        self.batches()[0].end.min(self.lead.unwrap_or(usize::MAX))
    }

    /// In a list of `length` entries, those of the selected frames; `None` if one entry serves all.
    pub fn entries(&self, length: usize) -> Result<Option<Range<usize>>> {
        match length {
            1 => Ok(None),
            _ if length == self.stack.frames() => Ok(Some(self.range.clone())),
            _ if length == self.count() => Ok(Some(0..length)),
            _ if length == self.listed.len() => {
                Ok(Some(self.range.start - self.listed.start..self.range.end - self.listed.start))
            }
            // A table may have grown with the recording.
            _ if self.is_pinned && length > self.stack.frames() => Ok(Some(self.range.clone())),
            // The camera and the stage need not have stopped together.
            _ if self.lead.is_some() && length >= self.range.end => Ok(Some(self.range.clone())),
            _ => refuse!(
                "it has {length} entries but data.frames has {}; give one for each frame, or one for all",
                self.stack.frames()
            ),
        }
    }

    /// One entry for each selected frame.
    pub fn spread<T: Clone>(&self, list: &[T]) -> Result<Vec<T>> {
        Ok(self.entries(list.len())?.map_or_else(|| vec![list[0].clone(); self.count()], |range| list[range].to_vec()))
    }

    /// The frames of `stack` that go with some of the selected ones.
    pub fn frames_of(&self, stack: &Stack, measurements: Range<usize>) -> Result<Range<usize>> {
        let entries = self.entries(stack.frames()).map_err(|error| error.about(&stack.name))?;
        Ok(entries.map_or(0..1, |entries| entries.start + measurements.start..entries.start + measurements.end))
    }

    /// Where the region of interest lies in an array that is the size of the sensor, or of that region.
    pub fn window_of(&self, stack: &Stack) -> Result<Rect> {
        match stack.plane() {
            plane if plane == self.stack.plane() => Ok(self.roi),
            plane if plane == self.roi.size => Ok(Rect::whole(plane)),
            plane => {
                refuse!("{}: it is {plane} but the frames are {}; the two must agree", stack.name, self.stack.plane())
            }
        }
    }

    /// A window, within the region of interest, of some of the selected frames.
    pub fn load(&self, measurements: Range<usize>, window: Rect) -> Result<Array> {
        self.stack
            .read(self.range.start + measurements.start..self.range.start + measurements.end, self.roi.within(window))
    }
}
