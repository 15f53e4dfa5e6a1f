//! Brings the frames to the scale on which a clear sample is 1.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::Holography;
use crate::base::Rect;
use crate::base::{Array, Offset, Result, Warnings, constant, refuse};
use crate::data::{DARK, Level, Loaded};
use crate::engine::{Backend, unique};
use crate::imaging::statistics::quantile;
use crate::optics::{Path, Piece};

/// The measurements of each colour that its illumination level is taken from.
const SAMPLED: usize = 12;

/// The largest frame of a clear sample that was made last, with its path, window and measurement. It often serves again.
#[derive(Clone, Default)]
pub struct LastClear(Arc<Mutex<Option<Clear>>>);
type Clear = (Path, Rect, usize, Array);

/// It is found once, from frames spread over the recording, so that all pieces share it.
#[derive(Clone)]
pub struct Exposure {
    /// What each measurement is multiplied by.
    scales: Vec<f64>,
    /// A good frame's mean intensity after that.
    brightness: f64,
}

impl Exposure {
    /// The corrected intensity of a clear sample in a measurement.
    pub fn level(&self, measurement: usize) -> f64 {
        1.0 / self.scales[measurement]
    }

    /// For more measurements, whose colours are these. One of a colour that is new is taken to be like the first.
    pub fn extended(&self, colours: &[f64]) -> Self {
        let like = |colour: &f64| colours.iter().zip(&self.scales).find(|(own, _)| *own == colour);
        let more =
            colours[self.scales.len()..].iter().map(|colour| like(colour).map_or(self.scales[0], |(_, &scale)| scale));
        Self { scales: self.scales.iter().copied().chain(more).collect(), ..*self }
    }

    pub fn narrowed(&self, measurements: &Range<usize>) -> Self {
        Self { scales: self.scales[measurements.clone()].to_vec(), ..*self }
    }

    /// As Zarr stores keep it.
    pub fn to_numbers(&self) -> Vec<f64> {
        [&[self.brightness], &self.scales[..]].concat()
    }

    pub fn from_numbers(numbers: &[f64], measurements: usize) -> Result<Self> {
        match numbers {
            [brightness, scales @ ..] if scales.len() == measurements => {
                Ok(Self { scales: scales.to_vec(), brightness: *brightness })
            }
            _ => refuse!("data.frames: the number of frames has changed since the run began"),
        }
    }
}

impl Holography {
    /// Gives a clear sample's frame for a measurement and a window.
    pub(super) fn clear_frames(&self, host: &Backend) -> impl Fn(usize, Rect) -> Result<Option<Array>> + Sync {
        move |k, window| self.clear(&Piece { measurements: k..k + 1, window, centre: Offset::ZERO }, host)
    }

    /// The share of the usual light below which a frame is dark. With a mask for each, any may be dim.
    fn dark_share(&self) -> f64 {
        if self.path.has_mask_per_measurement() { 0.0 } else { DARK }
    }

    /// What a measurement's intensity is divided by, once that has been found.
    pub(super) fn clear_level(&self, measurement: usize) -> f64 {
        let found = self.exposure.as_ref().map_or(1.0, |exposure| exposure.level(measurement));
        found * self.frames.stated().camera.level.unwrap_or(1.0)
    }

    /// The root mean square by which a piece's amplitudes differ from a clear sample's, and that of the clear sample's
    /// own.
    pub(super) fn contrast(&self, piece: &Piece, data: &Loaded, host: &Backend) -> Result<[f64; 2]> {
        let clear = self.clear(piece, host)?;
        let clear = clear.as_ref().map_or(vec![1.0], Array::to_real);
        let mut squares = 0.0;
        let mut weights = 1e-300;
        for ((amplitude, weight), &clear) in data.amplitudes().into_iter().zip(clear.iter().cycle()) {
            squares += weight * (f64::from(clear).max(0.0).sqrt() - amplitude).powi(2);
            weights += weight;
        }
        let light = clear.iter().map(|&value| f64::from(value)).sum::<f64>() / clear.len() as f64;
        Ok([(squares / weights).sqrt(), light.max(1e-14).sqrt()])
    }

    /// A piece's frames, corrected and scaled.
    pub(super) fn data(&self, piece: &Piece, host: &Backend, warnings: &Warnings) -> Result<Loaded> {
        let mut data = self.path.load(&self.frames, piece, warnings)?;
        if self.frames.has_background() {
            data.clear = self.clear(piece, host)?;
        }
        if let Some(exposure) = &self.exposure {
            data.scales = exposure.scales[piece.measurements.clone()].to_vec();
            data.ignore_frames_below(self.dark_share() * exposure.brightness, warnings);
        }
        Ok(data)
    }

    /// Of the measurements of one colour: the illumination level, and the mean intensity of some frames on that scale.
    fn level_of(&self, measurements: &[usize], host: &Backend) -> Result<(f64, Vec<f64>)> {
        let window = self.layout.tiles[0];
        let needs_clear = self.frames.needs_level || self.frames.has_background();
        let mut level = Level::default();
        let clear_frame = self.clear_frames(host);
        let mut means = Vec::new();
        for (k, mut data) in
            self.frames.lit_sample(measurements, SAMPLED, window, self.dark_share(), &Warnings::default())?
        {
            let clear = if needs_clear { clear_frame(k, window)? } else { None };
            if self.frames.has_background() {
                data.clear = clear.clone();
            }
            level.add(&data, 0, clear.as_ref());
            means.extend(data.mean(0));
        }
        let level = if self.frames.needs_level { level.value() } else { 1.0 };
        Ok((level, means.into_iter().map(|mean| mean / level).collect()))
    }

    /// For a recording whose middle tile is dark throughout: the first light anywhere on the sensor.
    fn any_light(&self) -> Result<f64> {
        let all: Vec<usize> = (0..self.frames.count()).collect();
        let lit = self.frames.lit_sample(&all, 1, self.path.whole().window, 0.0, &Warnings::default())?;
        lit.first().and_then(|(_, data)| data.mean(0)).ok_or_else(|| self.frames.why_unusable())
    }

    pub(super) fn find_exposure(&self, host: &Backend, warnings: &Warnings) -> Result<Exposure> {
        let colours = &self.path.instrument.wavelengths;
        let mut scales = vec![1.0; colours.len()];
        let mut means = Vec::new();
        // Each colour has its own source and its own sensitivity.
        for colour in unique(colours) {
            let own: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
            let surveyed = own.partition_point(|&k| k < self.frames.selection.surveyed()).max(1);
            let (level, own_means) = self.level_of(&own[..surveyed], host)?;
            for k in own {
                scales[k] = 1.0 / level;
            }
            means.extend(own_means);
        }
        if means.is_empty() {
            let mean = self.any_light()?;
            scales.fill(if self.frames.needs_level { 1.0 / mean } else { 1.0 });
        }
        let brightness = quantile(means, 0.75);
        let is_as_stored = !self.frames.needs_level && self.frames.is_scale_open();
        if is_as_stored && brightness > 0.0 && !(1e-3..1e2).contains(&brightness) {
            warnings.add(format!(
                "data.normalize is \"none\" and the mean intensity is {brightness:.1e}, but the start and the weights are meant for about 1"
            ));
        }
        Ok(Exposure { scales, brightness })
    }

    /// The frames that a clear sample gives: only one if they are all alike, and none if they are 1 everywhere.
    pub(super) fn clear(&self, piece: &Piece, host: &Backend) -> Result<Option<Array>> {
        if !self.path.has_masks() {
            return Ok(None);
        }
        let Range { start, end } = piece.measurements;
        let count = if self.path.is_alike_when_clear(start..end) { 1 } else { end - start };
        let piece = Piece { measurements: start..start + count, ..piece.clone() };
        let path = self.path.for_a_clear_sample();
        let last = || self.last_clear.0.lock().expect("no thread has panicked");
        let is_known = |(own, window, k, _): &&Clear| {
            let is_alike = *k == start || path.is_alike_when_clear(start.min(*k)..start.max(*k) + 1);
            count == 1
                && is_alike
                && *window == piece.window
                && own.tables_unlike(&path).is_empty()
                && own.blur == path.blur
        };
        if let Some((.., frame)) = last().as_ref().filter(is_known) {
            return Ok(Some(frame.clone()));
        }
        let frames = path.intensities(&piece, self.response.as_ref(), &vec![0; count], constant(1.0), host)?;
        if count == 1 && last().as_ref().is_none_or(|(_, window, ..)| window.size.area() <= piece.window.size.area()) {
            *last() = Some((path, piece.window, start, frames.clone()));
        }
        Ok(Some(frames))
    }
}
