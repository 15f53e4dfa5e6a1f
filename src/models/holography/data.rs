//! Brings the frames to the scale on which a clear sample is 1.

use super::{Holography, Piece};
use crate::array::Array;
use crate::engine::{Backend, unique};
use crate::error::Result;
use crate::models::frames::{Level, Loaded};
use crate::models::place::constant;
use crate::warnings::Warnings;

/// The measurements of each colour that its level is taken from.
const SAMPLED: usize = 12;

/// A frame with less than this share of a clear sample's light was taken with the light off.
const DARK: f64 = 0.02;

impl Holography {
    /// A piece's frames, corrected and scaled.
    pub(super) fn data(&self, piece: &Piece, host: &Backend, warnings: &Warnings) -> Result<Loaded> {
        let mut data = self.frames.load(piece.measurements.clone(), piece.window, warnings)?;
        if self.frames.has_background() {
            data.clear = self.clear(piece, host)?;
        }
        if !self.scales.is_empty() {
            data.scales = self.scales[piece.measurements.clone()].to_vec();
        }
        if !self.path.has_mask_per_measurement() {
            data.ignore_frames_below(DARK * self.brightness, warnings);
        }
        Ok(data)
    }

    /// Finds each measurement's scale from frames spread over the recording, so that all pieces share it.
    pub(super) fn calibrate_level(&mut self, host: &Backend) -> Result<()> {
        let colours = self.path.bench.wavelengths.clone();
        let quiet = Warnings::default();
        let mut scales = vec![1.0; colours.len()];
        let mut means = Vec::new();
        let mut last = None;
        // Each colour has its own source and its own sensitivity.
        for colour in unique(&colours) {
            let own: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
            let mut level = Level::default();
            let mut clear = None;
            let first = means.len();
            for &k in own.iter().step_by(own.len().div_ceil(SAMPLED)) {
                let piece = Piece { measurements: k..k + 1, centre: [0; 2], ..self.piece(0) };
                let mut data = self.frames.load(piece.measurements.clone(), piece.window, &quiet)?;
                if self.frames.normalize || self.frames.has_background() {
                    clear = if clear.is_some() && !self.path.varies_for_a_clear_sample() {
                        clear
                    } else {
                        self.clear(&piece, host)?
                    };
                }
                if self.frames.has_background() {
                    data.clear = clear.clone();
                }
                level.add(&data, 0, clear.as_ref());
                means.extend(data.mean(0));
                last = Some(data);
            }
            if self.frames.normalize && !self.frames.has_background() {
                own.iter().for_each(|&k| scales[k] = 1.0 / level.value());
                means[first..].iter_mut().for_each(|mean| *mean /= level.value());
            }
        }
        if means.is_empty() {
            // Only if no frame at all has light is there nothing to go on.
            for k in 0..colours.len() {
                let data = self.frames.load(k..k + 1, self.whole().window, &quiet)?;
                if let Some(mean) = data.mean(0) {
                    scales.fill(if self.frames.normalize && !self.frames.has_background() { 1.0 / mean } else { 1.0 });
                    last = None;
                    break;
                }
            }
            last.map_or(Ok(()), |data| data.check_usable())?;
        }
        let brightness = crate::statistics::quantile(means, 0.75);
        if !self.frames.normalize
            && !self.frames.has_background()
            && brightness > 0.0
            && !(1e-3..1e2).contains(&brightness)
        {
            self.notes.push(format!(
                "data.normalize is \"none\" and the mean intensity is {brightness:.1e}, but the start and the weights are meant for about 1"
            ));
        }
        self.scales = scales;
        self.brightness = brightness;
        Ok(())
    }

    /// The frames that a clear sample gives; none if they are 1 everywhere.
    pub(super) fn clear(&self, piece: &Piece, host: &Backend) -> Result<Option<Array>> {
        let predict = || self.intensities_of(piece, &vec![0; piece.measurements.len()], constant(1.0), host);
        self.path.has_masks().then(predict).transpose()
    }
}
