//! The background's brightness in the pilot's picture: the illumination level, and how that changes across the beam.

use super::super::Holography;
use super::super::pilot::Pilot;
use crate::base::{Plane, Rect, Result, places};
use crate::data::survey::Shot;
use crate::engine::unique;
use crate::evidence::tuning;
use crate::imaging::Grid;
use crate::imaging::profile::{Sample, place_in};
use crate::imaging::statistics::{mode_near, quantile};
use crate::models::common::{Finding, Fitting, Term, rounded};

/// The pixels from one sample of the brightness to the next.
const SPACING: usize = 4;

impl Holography {
    /// The logarithm of the picture's brightness, at the places where the sensor saw it.
    pub(super) fn brightness(&self, Pilot { trial, .. }: &mut Pilot) -> Result<Vec<Sample>> {
        let (picture, seen, up) = (trial.picture()?, trial.seen(), self.path.upsample);
        let (part, owners) = (&trial.part.piece, &trial.part.owners);
        let Rect { at: corner, size } = self.frames.selection.roi.within(part.window);
        let mut samples = Vec::new();
        for index in unique([owners.len() / 4, owners.len() / 2, 3 * owners.len() / 4]) {
            let amplitude = Grid::of(&picture, owners[index]).map(|value| value.norm()).blurred(1.5 * up as f32);
            let [right, down] = self.path.total_shift(part.measurements.start + index);
            for (_, row, column) in places(1, Plane::from_fn(|axis| size.along(axis) / SPACING)) {
                let [y, x] = [row, column].map(|index| (index * SPACING + SPACING / 2) as f64);
                let within_y = seen.at.y as f64 + (y - down + part.centre.y as f64) * up as f64;
                let within_x = seen.at.x as f64 + (x - right + part.centre.x as f64) * up as f64;
                let value = 2.0 * f64::from(amplitude.bilinear(within_y as f32, within_x as f32)).max(1e-3).ln();
                samples.push(Sample {
                    at: place_in(self.frames.selection.stack.plane(), corner.y as f64 + y, corner.x as f64 + x),
                    value,
                });
            }
        }
        Ok(samples)
    }

    /// Speckle hides the beam in small frames. But there the pilot's picture covers the sensor, and shows it.
    pub(super) fn hides_the_beam(&self) -> bool {
        self.path.has_masks() && self.size_of_a_part(tuning::trial::SIDE) == self.frames.sensor()
    }

    /// In dense tissue the illumination level from the frames is the tissue's mean, and the background shows only once
    /// it is in focus. A part may have no background, so the level is only ever raised. Returns whether it was.
    pub(super) fn level_from_the_picture(&mut self, pilot: &mut Pilot, fitting: &mut Fitting) -> Result<bool> {
        if !fitting.tries(Term::Level, self.frames.needs_level) || self.frames.stated().camera.beam.is_some() {
            return Ok(false);
        }
        let ratio = |pilot: &mut Pilot| -> Result<f64> {
            let values: Vec<f64> = self.brightness(pilot)?.iter().map(|sample| sample.value).collect();
            Ok(mode_near(&values, quantile(values.clone(), 0.9), 0.06).exp())
        };
        let host = &fitting.trials.host;
        let shots =
            || host.install(|| Shot::sample(&self.frames, 1, self.path.whole().window, &self.clear_frames(host)));
        if ratio(pilot)? < tuning::bench::BRIGHTER || shots()?.iter().all(Shot::shows_background) {
            return Ok(false);
        }
        pilot.trial.iterate(tuning::trial::LONGEST)?;
        let ratio = ratio(pilot)?;
        let first = self.clear_level(pilot.trial.part.piece.measurements.start);
        let stated = self.frames.selection.spread(self.frames.stated().camera.exposure.as_deref().unwrap_or(&[1.0]))?;
        // Each colour has an illumination level of its own.
        let exposures: Vec<f64> =
            stated.iter().enumerate().map(|(k, own)| own * (self.clear_level(k) / first)).collect();
        fitting.found(Finding::Level(ratio));
        self.frames.restate(|camera| {
            camera.level = Some(rounded(ratio * first));
            camera.exposure = exposures.iter().any(|&exposure| exposure != 1.0).then_some(exposures);
        })?;
        Ok(true)
    }
}
