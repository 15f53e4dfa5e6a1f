//! A recording of intensities, with what corrects and weighs them. The frames themselves stay on disk.

use std::ops::Range;
use std::sync::Arc;

use super::batches::{lengthen, shortest};
use super::camera::{Camera, CameraKeys};
use super::colour::{Channel, ChannelForm};
use super::glance::Glance;
use super::survey::still_part;
use super::{Loaded, Selection, SelectionKeys};
use crate::base::{Plane, Rect, Result, Warnings, refuse};
use crate::io::{Stack, Want};
use crate::job::WordOrFile;
use crate::job::{File, Number, NumberOrFile, OrWord, PerPixel, Reading, Source, WordOr, Words, section};

/// As `data.background`: what stands still in the recording.
const STILL_PART: &str = "video";

/// What the stored numbers are.
#[derive(Clone, Copy, PartialEq)]
pub enum Values {
    Intensity,
    Amplitude,
}

section! {
    pub struct DataKeys(selection: SelectionKeys, camera: CameraKeys) {
        channel: Channel = ChannelForm,
        values: Values = Words(&[("intensity", Values::Intensity), ("amplitude", Values::Amplitude)]),
        dark: PerPixel = NumberOrFile,
        background: PerPixel = WordOrFile(&[STILL_PART, "none"]),
        saturation: OrWord<f64> = WordOr("none", Number::Positive),
        weights: Source = File,
        weight_scale: f64 = Number::Positive,
        normalize: bool = Words(&[("auto", true), ("none", false)]),
    }
}

impl DataKeys {
    /// Gives the lists an entry for each `new` frame: the usual exposure, and the last beam.
    pub fn lengthen(&mut self, new: &Range<usize>) {
        self.camera.exposure.iter_mut().for_each(|list| lengthen(list, new, |_, _| 1.0));
        self.camera.beam.iter_mut().for_each(|list| lengthen(list, new, |_, last| last.clone()));
    }
}

#[derive(Clone)]
pub struct Frames {
    pub selection: Selection,
    pub values: Values,
    /// Whether the illumination level is to be found. With a background it is known.
    pub needs_level: bool,
    /// Over the region of interest.
    pub(super) dark: Option<Arc<[f64]>>,
    pub(super) background: Option<Arc<[f64]>>,
    pub(super) saturation: f64,
    /// Whether negative numbers mark pixels that measure nothing.
    pub(super) has_gaps: bool,
    pub(super) weights: Option<Stack>,
    pub(super) camera: Arc<Camera>,
    /// Which pixels of the 2 × 2 cell are used.
    mosaic: [bool; 4],
    stated: DataKeys,
}

impl Frames {
    /// A colour picture gives the channel nearest to the `wavelengths`, unless one is stated.
    pub fn resolve(keys: &DataKeys, wavelengths: &[f64], reading: &Reading) -> Result<Self> {
        let mut keys = keys.clone();
        let (selection, want) = Selection::of_one_colour(&keys.selection, &mut keys.channel, wavelengths, reading)?;
        let mosaic = match keys.channel.filter(|_| !selection.stack.facts.has_channels) {
            Some(stated) => stated.in_mosaic(&selection, wavelengths, &reading.warnings)?,
            None => [true; 4],
        };
        let weights = scaled_weights(&mut keys, &selection, reading)?;
        for stack in weights.iter().chain([&selection.stack]) {
            if stack.complex {
                refuse!("{}: it is complex, but this model takes real numbers here", stack.name);
            }
            selection.window_of(stack)?;
            selection.frames_of(stack, 0..1)?;
        }
        let mean = |key: &str, stated: &PerPixel| mean_frame(key, stated, want, &selection, reading);
        let dark = keys.dark.as_ref().map(|stated| mean("data.dark", stated)).transpose()?;
        let background = match keys.background.as_ref().map(|stated| (stated, stated.word())) {
            Some((stated, None)) => Some(mean("data.background", stated)?),
            Some((_, Some(word))) if word == STILL_PART && selection.count() < 3 => {
                refuse!(
                    "data.background: \"video\" needs at least 3 frames in which something moves; give a frame with no sample"
                )
            }
            Some((_, Some(word))) if word == STILL_PART => Some(still_part(&selection)?.into()),
            _ => None,
        };
        let glance = Glance::at(&selection)?;
        let saturation = keys
            .saturation
            .map_or_else(|| glance.clipping(&reading.warnings).or(selection.stack.ceiling), OrWord::value)
            .unwrap_or(f64::INFINITY);
        if let (Some(background), Some(PerPixel::Array(_))) = (&background, &keys.background) {
            compare_levels(background, &glance, &reading.warnings);
        } else if weights.is_none() {
            if keys.camera.bad_pixels.is_none() && !matches!(keys.dark, Some(PerPixel::Array(_))) {
                glance.suspect_hot_pixels(saturation, &reading.warnings);
            }
            if keys.camera.pattern.is_none() && keys.channel.is_none() {
                glance.suspect_a_mosaic(&reading.warnings);
            }
        }
        if background.is_some() && keys.normalize == Some(false) {
            reading.warnings.idle("data.normalize", "dividing by data.background sets the scale");
        } else if keys.camera.level.is_some() && keys.normalize == Some(false) {
            reading.warnings.idle("data.normalize", "data.level sets the scale");
        }
        Ok(Self {
            values: keys.values.unwrap_or(Values::Intensity),
            needs_level: keys.normalize.unwrap_or(true) && background.is_none() && keys.camera.level.is_none(),
            dark,
            background,
            saturation,
            has_gaps: glance.has_gaps(),
            weights,
            camera: Arc::new(Camera::resolve(&keys.camera, mosaic, &selection)?),
            mosaic,
            selection,
            stated: keys,
        })
    }

    pub fn to_keys(&self) -> DataKeys {
        DataKeys {
            values: Some(self.values),
            saturation: Some(Some(self.saturation).filter(|level| level.is_finite()).into()),
            normalize: self.is_scale_open().then_some(self.needs_level),
            ..self.stated.clone()
        }
    }

    /// As the job states them, with whatever has been fitted since.
    pub fn stated(&self) -> &DataKeys {
        &self.stated
    }

    /// Whether neither a background nor an illumination level sets the scale.
    pub fn is_scale_open(&self) -> bool {
        !self.has_background() && self.stated.camera.level.is_none()
    }

    pub fn restate(&mut self, change: impl FnOnce(&mut CameraKeys)) -> Result<()> {
        change(&mut self.stated.camera);
        self.needs_level &= self.is_scale_open();
        self.camera = Arc::new(Camera::resolve(&self.stated.camera, self.mosaic, &self.selection)?);
        Ok(())
    }

    /// With the frames that have arrived since. Where exposures were fitted, those have the usual one.
    pub fn grown(&self, wavelengths: &[f64], reading: &Reading) -> Result<Self> {
        let (selection, _) =
            Selection::of_one_colour(&self.stated.selection, &mut self.stated.channel.clone(), wavelengths, reading)?;
        let mut grown = Self { selection, ..self.clone() };
        let count = grown.count();
        grown.set_exposures(|exposures| {
            if let Some(list) = exposures.as_mut().filter(|list| (2..count).contains(&list.len())) {
                list.resize(count, 1.0);
            }
        })?;
        Ok(grown)
    }

    /// Some of the frames, corrected as a recording of only those would be.
    pub fn narrowed(&self, measurements: &Range<usize>) -> Result<Self> {
        let mut narrowed = Self { selection: self.selection.narrowed(measurements), ..self.clone() };
        match self.stated.camera.beam.as_ref().filter(|beams| beams.len() > 1) {
            Some(beams) => {
                let own = shortest(narrowed.selection.spread(beams)?);
                narrowed.restate(|camera| camera.beam = Some(own))?
            }
            None => narrowed.set_exposures(|_| {})?,
        }
        Ok(narrowed)
    }

    /// As [`Self::restate`], but it leaves what has been made for each pixel.
    pub fn set_exposures(&mut self, change: impl FnOnce(&mut Option<Vec<f64>>)) -> Result<()> {
        change(&mut self.stated.camera.exposure);
        self.camera = Arc::new(self.camera.with_exposures(&self.stated.camera, &self.selection)?);
        Ok(())
    }

    pub fn set_dark(&mut self, level: f64) {
        self.stated.dark = Some(PerPixel::Number(level));
        self.dark = Some(vec![level; self.sensor().area()].into());
    }

    /// Whether the job leaves the background open, and states nothing that one would take the place of.
    pub fn may_take_a_background(&self) -> bool {
        let CameraKeys { level, beam, .. } = &self.stated.camera;
        self.stated.background.is_none() && self.stated.normalize != Some(false) && level.is_none() && beam.is_none()
    }

    /// With `data.background = "video"`.
    pub fn over_its_still_part(&self) -> Result<Self> {
        let mut frames =
            Self { background: Some(still_part(&self.selection)?.into()), needs_level: false, ..self.clone() };
        frames.stated.background = Some(PerPixel::Array(Source::Word(STILL_PART.into())));
        frames.restate(|camera| camera.pattern = None)?;
        Ok(frames)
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
        let stated = stated.or((!self.camera.trusts_all_alike()).then_some(1));
        if self.saturation.is_finite() || self.has_gaps || self.background.is_some() {
            Some(measurements)
        } else {
            stated
        }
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
fn mean_frame(
    key: &str,
    stated: &PerPixel,
    want: Want,
    selection: &Selection,
    reading: &Reading,
) -> Result<Arc<[f64]>> {
    let area = selection.roi.size.area();
    let stack = match stated {
        PerPixel::Number(level) => {
            let level = Number::Finite.check(*level).map_err(|error| error.about(key))?;
            return Ok(vec![level; area].into());
        }
        PerPixel::Array(source) => selection.companion(key, source, want, reading)?,
    };
    if let (Some(own), Some(usual)) = (stack.ceiling, selection.stack.ceiling)
        && own != usual
        && stack.facts.is_picture
    {
        reading.warnings.add(format!("{key}: its bit depth goes up to {own} and that of the frames to {usual}; its numbers are used as they are, so save both alike"));
    }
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

/// A background that is far from the frames' brightness was taken or saved in another way.
fn compare_levels(background: &[f64], glance: &Glance, warnings: &Warnings) {
    let ratio =
        glance.mean() / (background.iter().filter(|value| value.is_finite()).sum::<f64>() / background.len() as f64);
    if ratio > 8.0 || ratio > 0.0 && ratio < 0.01 {
        warnings.add(format!("data.background: the frames are {ratio:.3} times as bright as it; check that both have one exposure and bit depth"));
    }
}

/// White in a picture is a weight of 1. The scale is put into `keys`, since stated priors depend on it.
fn scaled_weights(keys: &mut DataKeys, selection: &Selection, reading: &Reading) -> Result<Option<Stack>> {
    let Some(source) = &keys.weights else {
        if keys.weight_scale.is_some() {
            reading.warnings.idle("data.weight_scale", "there is no data.weights");
        }
        return Ok(None);
    };
    let stack = selection.companion("data.weights", source, Want::Image, reading)?;
    if let Some(white) = stack.ceiling.filter(|_| stack.facts.is_picture && keys.weight_scale.is_none()) {
        let has_only_ones = !stack.frame(0)?.values().any(|value| value.re > 1.0);
        keys.weight_scale = Some(if has_only_ones { 1.0 } else { 1.0 / white });
    }
    match keys.weight_scale.filter(|&scale| scale != 1.0 && !stack.complex) {
        Some(scale) => stack.scaled(scale, 0.0).map(Some),
        None => Ok(Some(stack)),
    }
}
