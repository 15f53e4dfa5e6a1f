//! A recording of intensities, with what corrects and weighs them. The frames themselves stay on disk.

use std::sync::Arc;

use super::{Loaded, Selection, SelectionKeys};
use crate::base::{Plane, Rect, Result, Warnings, refuse};
use crate::io::{Stack, Want};
use crate::job::{File, Number, NumberOrFile, OrWord, PerPixel, Reading, Source, WordOr, Words, section};

/// What the stored numbers are.
#[derive(Clone, Copy, PartialEq)]
pub enum Values {
    Intensity,
    Amplitude,
}

section! {
    pub struct DataKeys(selection: SelectionKeys) {
        values: Values = Words(&[("intensity", Values::Intensity), ("amplitude", Values::Amplitude)]),
        dark: PerPixel = NumberOrFile,
        background: PerPixel = NumberOrFile,
        saturation: OrWord<f64> = WordOr("none", Number::Positive),
        weights: Source = File,
        normalize: bool = Words(&[("auto", true), ("none", false)]),
    }
}

#[derive(Clone)]
pub struct Frames {
    pub selection: Selection,
    pub values: Values,
    /// Whether a clear sample's level is to be found. With a background it is known.
    pub needs_level: bool,
    /// Over the region of interest.
    pub(super) dark: Option<Arc<[f64]>>,
    pub(super) background: Option<Arc<[f64]>>,
    pub(super) saturation: f64,
    pub(super) weights: Option<Stack>,
    stated: DataKeys,
}

impl Frames {
    pub fn resolve(keys: &DataKeys, reading: &Reading) -> Result<Self> {
        let selection = Selection::resolve(&keys.selection, Want::RealImage, reading)?;
        let weights = reading.optional("data.weights", &keys.weights)?;
        for stack in weights.iter().chain([&selection.stack]) {
            if stack.complex {
                refuse!("{}: it is complex, but this model takes real numbers here", stack.name);
            }
            selection.window_of(stack)?;
            selection.frames_of(stack, 0..1)?;
        }
        if keys.background.is_some() && keys.normalize == Some(false) {
            reading.warnings.idle("data.normalize", "dividing by data.background sets the scale");
        }
        let mean = |key: &str, stated: &Option<PerPixel>| {
            stated.as_ref().map(|stated| mean_frame(key, stated, &selection, reading)).transpose()
        };
        Ok(Self {
            values: keys.values.unwrap_or(Values::Intensity),
            needs_level: keys.normalize.unwrap_or(true) && keys.background.is_none(),
            dark: mean("data.dark", &keys.dark)?,
            background: mean("data.background", &keys.background)?,
            saturation: keys.saturation.map_or(selection.stack.ceiling, OrWord::value).unwrap_or(f64::INFINITY),
            weights,
            selection,
            stated: keys.clone(),
        })
    }

    pub fn to_keys(&self) -> DataKeys {
        DataKeys {
            values: Some(self.values),
            saturation: Some(Some(self.saturation).filter(|level| level.is_finite()).into()),
            normalize: (!self.has_background()).then_some(self.needs_level),
            ..self.stated.clone()
        }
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
    pub fn load_single(&self, model: &str, warnings: &Warnings) -> Result<Loaded> {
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
fn mean_frame(key: &str, stated: &PerPixel, selection: &Selection, reading: &Reading) -> Result<Arc<[f64]>> {
    let area = selection.roi.size.area();
    let stack = match stated {
        PerPixel::Number(level) => {
            let level = Number::Finite.check(*level).map_err(|error| error.about(key))?;
            return Ok(vec![level; area].into());
        }
        PerPixel::Array(source) => reading.stack(key, source)?,
    };
    let window = selection.window_of(&stack)?;
    let mut mean = vec![0.0; area];
    if stack.complex {
        refuse!("{}: it is complex, but it must be a camera frame", stack.name);
    }
    for frame in 0..stack.frames() {
        let values = stack.read(frame..frame + 1, window)?;
        mean.iter_mut().zip(values.values()).for_each(|(mean, value)| *mean += value.re / stack.frames() as f64);
    }
    Ok(mean.into())
}
