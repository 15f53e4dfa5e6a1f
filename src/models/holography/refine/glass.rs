//! Clear glass: how bright it is, and how that changes across the beam.

use super::super::Holography;
use super::geometry::Outcome;
use crate::base::{Plane, Rect, Result, Warnings, places};
use crate::data::survey::{SHOTS, Shot, block_samples};
use crate::engine::{Backend, unique};
use crate::imaging::Grid;
use crate::imaging::profile::{Sample, place_in};
use crate::imaging::statistics::{mode_near, quantile};
use crate::models::common::{Fitting, percent, rounded};
use crate::optics::Piece;

/// Clear glass that is brighter than was thought by less than this stays as it is.
const BRIGHTER: f64 = 1.06;
/// The pixels from one sample of the brightness to the next.
const SPACING: usize = 4;

impl Holography {
    fn shots(&self, count: usize, host: &Backend) -> Result<Vec<Shot>> {
        Shot::sample(&self.frames, count, self.path.whole().window, &self.clear_frames(host))
    }

    /// Whether the frames show it by themselves.
    pub(super) fn shows_clear_glass(&self, host: &Backend) -> Result<bool> {
        Ok(self.shots(1, host)?.iter().all(Shot::shows_clear_glass))
    }

    pub(super) fn beam_from_frames(&mut self, fitting: &mut Fitting) -> Result<()> {
        let samples = block_samples(&self.shots(SHOTS, fitting.host)?, &self.frames.selection);
        fitting.beam(&mut self.frames, &samples)
    }

    /// The logarithm of the fitted sample's brightness, at the places where the sensor saw it.
    fn brightness(&self, outcome: &Outcome, part: &Piece) -> Vec<Sample> {
        let up = self.path.upsample;
        let seen = self.seen_in(&outcome.sample, part);
        let Rect { at: corner, size } = self.frames.selection.roi.within(part.window);
        let owners = self.layout.owners_in(part);
        let mut samples = Vec::new();
        for index in unique([owners.len() / 4, owners.len() / 2, 3 * owners.len() / 4]) {
            let amplitude = Grid::of(&outcome.sample, owners[index]).map(|value| value.norm()).blurred(1.5 * up as f32);
            let [right, down] = outcome.bench.path.total_shift(part.measurements.start + index);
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
        samples
    }

    /// Speckle hides the beam in small frames. But there the fitted sample covers the sensor, and shows it.
    pub(super) fn beam_behind_a_mask(&mut self, outcome: &Outcome, part: &Piece, fitting: &mut Fitting) -> Result<()> {
        if part.window.size != self.frames.sensor() {
            return self.beam_from_frames(fitting);
        }
        let samples = self.brightness(outcome, part);
        fitting.beam(&mut self.frames, &samples)
    }

    /// In dense tissue the frames' own level is the tissue's mean, and clear glass shows only once it is in focus. A
    /// part may have no clear glass, so the level is only ever raised.
    pub(super) fn level_from_the_sample(
        &mut self,
        outcome: &Outcome,
        part: &Piece,
        fitting: &mut Fitting,
    ) -> Result<()> {
        let values: Vec<f64> = self.brightness(outcome, part).iter().map(|sample| sample.value).collect();
        let glass = mode_near(&values, quantile(values.clone(), 0.9), 0.06).exp() * outcome.bench.gain;
        // The black level may have changed since the frames were scaled.
        let exposure = self.find_exposure(fitting.host, &Warnings::default())?;
        let first = exposure.level(part.measurements.start);
        let ratio = glass * self.clear_level(part.measurements.start) / first;
        if ratio > BRIGHTER {
            let stated =
                self.frames.selection.spread(self.frames.stated().camera.exposure.as_deref().unwrap_or(&[1.0]))?;
            // Each colour has a level of its own.
            let exposures: Vec<f64> =
                stated.iter().enumerate().map(|(k, own)| own * (exposure.level(k) / first)).collect();
            fitting.found(format!("clear glass is {} brighter than the frames alone suggest", percent(ratio - 1.0)));
            self.frames.restate(|camera| {
                camera.level = Some(rounded(ratio * first));
                camera.exposure = exposures.iter().any(|&exposure| exposure != 1.0).then_some(exposures);
            })?;
        }
        Ok(())
    }
}
