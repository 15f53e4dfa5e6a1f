//! The `[data]` section: which frames, which part of them, and how stored numbers become intensities and weights.

mod level;
mod loaded;

use std::ops::Range;
use std::sync::Arc;

use toml::Value;

pub use self::level::Level;
pub use self::loaded::Loaded;
use super::Reading;
use crate::array::{Array, Rect};
use crate::engine::Plane;
use crate::error::{Result, refuse};
use crate::io::{Stack, Want};
use crate::job::{self, Keys};

/// The frames and the window of a recording that a job uses.
#[derive(Clone)]
pub struct Selection {
    pub stack: Stack,
    pub range: Range<usize>,
    pub roi: Rect,
}

impl Selection {
    pub fn read(data: &mut Keys, want: Want, reading: &Reading) -> Result<Self> {
        let mut stack =
            reading.sources.fitting(data, "frames", want)?.ok_or_else(|| data.missing("frames", "\"frames.tif\""))?;
        if data.has("axes") && data.choice("axes", &[("kyx", false), ("yxk", true)])? && stack.shape.len() == 3 {
            stack = Stack::from(stack.whole()?.permuted(&[2, 0, 1])).named(stack.name);
        } else if let [count, h, w] = stack.shape[..]
            && !data.has("axes")
            && count.min(h) > 4 * w
        {
            let name = &stack.name;
            reading.warnings.add(format!(
                "{name}: read as {count} frames only {w} pixels wide; if it is [y, x, K], set data.axes = \"yxk\""
            ));
        }
        let count = stack.frames();
        let sensor = stack.plane();
        if stack.shape.len() < 2 {
            refuse!("{}: its shape is {:?}; frames are [frames, y, x] or [y, x]", stack.name, stack.shape);
        }
        let [first, last] = data.counts("range", "[first, last], counted from 0")?.unwrap_or([0, count - 1]);
        if first > last || last >= count {
            return Err(data.fault(
                "range",
                format!("[{first}, {last}] is not within the frames, which run from 0 to {}", count - 1),
            ));
        }
        let [x, y, w, h] = data.counts("roi", "[x, y, width, height]")?.unwrap_or([0, 0, sensor.w, sensor.h]);
        if w == 0 || h == 0 || x + w > sensor.w || y + h > sensor.h {
            return Err(data
                .fault("roi", format!("[{x}, {y}, {w}, {h}] is not [x, y, width, height] within frames of {sensor}")));
        }
        Ok(Self { stack, range: first..last + 1, roi: Rect { at: Plane::new(y, x), size: Plane::new(h, w) } })
    }

    pub fn count(&self) -> usize {
        self.range.len()
    }

    /// In a list of `length` entries, those of the selected frames; `None` if one entry serves all.
    pub fn entries(&self, length: usize) -> Result<Option<Range<usize>>> {
        match length {
            1 => Ok(None),
            _ if length == self.stack.frames() => Ok(Some(self.range.clone())),
            _ if length == self.count() => Ok(Some(0..length)),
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

/// Frames of intensity.
#[derive(Clone)]
pub struct Frames {
    pub selection: Selection,
    pub normalize: bool,
    pub are_amplitudes: bool,
    /// Over the region of interest.
    dark: Option<Arc<[f64]>>,
    background: Option<Arc<[f64]>>,
    saturation: f64,
    weights: Option<Stack>,
}

impl Frames {
    pub fn read(data: &mut Keys, reading: &Reading) -> Result<Self> {
        let selection = Selection::read(data, Want::RealImage, reading)?;
        let weights = reading.sources.stack(data, "weights")?;
        for stack in weights.iter().chain([&selection.stack]) {
            if stack.complex {
                refuse!("{}: it is complex, but this model takes real numbers here", stack.name);
            }
            selection.window_of(stack)?;
            selection.frames_of(stack, 0..1)?;
        }
        let default = selection.stack.ceiling.map_or(Value::from("none"), Value::from);
        let saturation = data.get_or("saturation", default, |value| match value.as_str() {
            Some("none") => Ok(f64::INFINITY),
            Some(_) => refuse!("{value} is not a number or \"none\""),
            None => job::Range::Positive.check(Keys::as_number(value)?),
        })?;
        Ok(Self {
            are_amplitudes: data.choice("values", &[("intensity", false), ("amplitude", true)])?,
            normalize: data.choice("normalize", &[("auto", true), ("none", false)])?,
            dark: mean_frame(data, "dark", &selection, reading)?,
            background: mean_frame(data, "background", &selection, reading)?,
            saturation,
            weights,
            selection,
        })
    }

    pub fn count(&self) -> usize {
        self.selection.count()
    }

    pub fn sensor(&self) -> Plane {
        self.selection.roi.size
    }

    /// The most frames of weights that so many measurements are likely to need.
    pub fn weight_frames(&self, measurements: usize) -> Option<usize> {
        let stated = self.weights.as_ref().map(|weights| weights.frames().min(measurements));
        if self.saturation.is_finite() || self.background.is_some() { Some(measurements) } else { stated }
    }

    /// The largest stated weight, or 1.
    pub fn largest_weight(&self) -> Result<f64> {
        let Some(stack) = &self.weights else { return Ok(1.0) };
        let mut largest = 0.0;
        for frame in self.selection.frames_of(stack, 0..self.count())? {
            let weights = stack.read_finite(frame..frame + 1, self.selection.window_of(stack)?)?;
            largest = weights.values().map(|weight| weight.re).fold(largest, f64::max);
        }
        if largest == 0.0 {
            refuse!("{}: no weight is above 0, so nothing is measured", stack.name);
        }
        Ok(largest)
    }

    /// For the models that take one frame.
    pub fn load_single(&self, model: &str, warnings: &super::Warnings) -> Result<Loaded> {
        if self.count() > 1 {
            refuse!(
                "{}: the {model} model takes one frame, not {}; pick one with data.range = [0, 0]",
                self.selection.stack.name,
                self.count()
            );
        }
        let loaded = self.load(0..1, Rect::whole(self.sensor()), warnings)?;
        loaded.check_usable().map(|()| loaded)
    }

    pub fn has_background(&self) -> bool {
        self.background.is_some()
    }
}

/// One number for every pixel, a frame, or the mean of a stack.
fn mean_frame(data: &mut Keys, key: &str, selection: &Selection, reading: &Reading) -> Result<Option<Arc<[f64]>>> {
    let area = selection.roi.size.area();
    if let Ok(Some(level)) = data.number(key, job::Range::Finite) {
        return Ok(Some(vec![level; area].into()));
    }
    let Some(stack) = reading.sources.stack(data, key)? else { return Ok(None) };
    let window = selection.window_of(&stack)?;
    let mut mean = vec![0.0; area];
    if stack.complex {
        refuse!("{}: it is complex, but it must be a camera frame", stack.name);
    }
    for frame in 0..stack.frames() {
        let values = stack.read(frame..frame + 1, window)?;
        mean.iter_mut().zip(values.values()).for_each(|(mean, value)| *mean += value.re / stack.frames() as f64);
    }
    Ok(Some(mean.into()))
}
