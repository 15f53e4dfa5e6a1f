//! The automatic weights.
//!
//! A short solve on a small part of the recording, with some pixels held out, shows the noise and how still the sample
//! is. The weights follow from those, and the solve is repeated with them until they settle. One part can misjudge the
//! motion, so a preconditioned solve takes that from an overview of the field. The constants are those that did best on
//! simulated recordings of 20 to 50 dB.

use super::Holography;
use super::changes::Changes;
use super::precondition::MOST_ITERATIONS;
use super::suitability::suits_the_preconditioner;
use crate::base::{Array, Result, Warnings};
use crate::data::Loaded;
use crate::engine::Backend;
use crate::models::common::rounded;
use crate::optics::Piece;
use crate::solve::Schedule;

/// One pixel in so many is held out.
const HELD: usize = 13;

/// Rounds end sooner once the weights settle.
const ROUNDS: usize = 5;
const ITERATIONS: usize = 30;
/// Those of a preconditioned round after the first, and the change at which the first ends.
const QUICK_ITERATIONS: usize = 10;
const QUICK_SETTLED: f64 = 0.03;
/// The side, the frames and the iterations of the overview.
const WIDE: usize = 512;
const WIDE_FRAMES: usize = 3;
const WIDE_ITERATIONS: usize = 12;

/// The least ratio of the temporal weight to the spatial one in a plain solve, and that of the recipe behind a mask.
/// There a thick sample seems to move with the scan until it has come out, which takes a temporal term. On simulations
/// the second lowered such a sample's error by a quarter, and raised that of a fast one by 2 to 5%.
const LEAST_RATIO: f64 = 0.15;
const LEAST_RATIO_BEHIND_A_MASK: f64 = 0.5;

/// For data with no noise and no sample.
const LEAST: f64 = 1e-7;

/// Of total variation within and across frames.
#[derive(Clone, Copy)]
struct Weights {
    space: f64,
    time: f64,
}

/// How much less the spatial term has to weigh when the temporal one weighs `ratio` times as much.
fn relief(ratio: f64) -> f64 {
    ratio.max(1.0).powf(-0.35)
}

impl Weights {
    /// With the temporal weight `ratio` times the spatial one, for a gradient with this much noise in it.
    fn against(noise: f64, ratio: f64) -> Self {
        let space = noise * relief(ratio);
        Self { space, time: ratio * space }
    }

    /// Along its motion a sample is nearly still, so that term can weigh more and the spatial one less.
    fn along_motion(self) -> Self {
        let ratio = (self.time / self.space).max(3.0);
        let space = self.space * relief(ratio) / relief(self.time / self.space);
        Self { space, time: ratio * space }
    }

    fn is_near(self, other: Self) -> bool {
        [self.space / other.space, self.time / other.time].iter().all(|ratio| (0.7..1.4).contains(ratio))
    }
}

#[derive(Default)]
struct Findings {
    /// On a measured amplitude.
    noise: f64,
    /// How much more the sample changes from pixel to pixel than from frame to frame.
    stillness: f64,
}

impl Findings {
    fn weights(&self, per_noise: f64, least_ratio: f64) -> Weights {
        Weights::against(0.09 * self.noise * per_noise, (1.2 * self.stillness.powi(2)).clamp(least_ratio, 16.0))
    }
}

struct Pilot<'a> {
    model: Holography,
    piece: Piece,
    data: Loaded,
    /// Amplitude and weight.
    pixels: Vec<(f64, f64)>,
    host: &'a Backend,
    /// What the last round found.
    sample: Option<Array>,
}

impl<'a> Pilot<'a> {
    fn new(model: &Holography, host: &'a Backend) -> Result<Self> {
        let piece = model.busiest_piece(host)?;
        let data = model.data(&piece, host, &Warnings::default())?;
        let brief = if model.is_preconditioned() {
            model.quick(&piece, MOST_ITERATIONS, QUICK_SETTLED)?
        } else {
            model.brief(&piece, ITERATIONS, usize::MAX)?
        };
        Ok(Self { model: brief, pixels: data.amplitudes(), piece, data, host, sample: None })
    }

    /// The held pixels lie on a lattice that is skewed along all three axes.
    fn is_held(&self, index: usize) -> bool {
        let plane = self.data.plane();
        let frame = index / plane.area();
        let y = index / plane.w % plane.h;
        let x = index % plane.w;
        (6 * frame + 5 * y + x).is_multiple_of(HELD)
    }

    /// The root mean square misfit of the pixels that count, to these intensities.
    fn misfit(&self, model: &Array, counts: impl Fn(usize) -> bool) -> f64 {
        let mut squares = 0.0;
        let mut weights = 1e-300;
        for (index, &(amplitude, weight)) in self.pixels.iter().enumerate().filter(|&(index, _)| counts(index)) {
            let predicted = model.get(index).re.max(0.0).sqrt();
            squares += weight * (predicted - amplitude).powi(2);
            weights += weight;
        }
        (squares / weights).sqrt()
    }

    /// Solves on until the weights that `rule` makes of the findings settle. In the first round they fall from `start`.
    fn settle(
        &mut self,
        start: Weights,
        mut weights: Weights,
        rule: impl Fn(&Findings) -> Weights,
    ) -> Result<Findings> {
        let mut found = Findings::default();
        for round in 0..ROUNDS {
            found = self.round(if round == 0 { start } else { weights }, weights)?;
            if self.model.is_preconditioned() {
                self.model.stages[0].limit.iterations = QUICK_ITERATIONS;
            }
            let before = std::mem::replace(&mut weights, rule(&found));
            if weights.is_near(before) {
                break;
            }
        }
        Ok(found)
    }

    fn round(&mut self, start: Weights, end: Weights) -> Result<Findings> {
        self.model.weigh(start, end);
        let Self { model, piece, host, .. } = &*self;
        let kept =
            self.pixels.iter().enumerate().map(|(index, &(_, weight))| if self.is_held(index) { 0.0 } else { weight });
        let data = self.data.clone().with_weights(Array::stack(self.data.plane(), kept.collect()));
        let sample = model.solve_briefly(piece, data, self.sample.clone().map(Array::fill), host)?.object;
        let predicted = model.intensities(piece, &model.layout.owners_in(piece), sample.clone().fill(), host)?;
        // A fit takes up part of the noise of the pixels that it sees, and adds its own error to those that it does
        // not. For a linear estimator with the right prior, the product of the two misfits is the noise's variance.
        let fitted = self.misfit(&predicted, |index| !self.is_held(index));
        let held = self.misfit(&predicted, |index| self.is_held(index));

        let stillness = Changes::of(&sample.cut(0..sample.frames(), model.seen(piece))).stillness();
        self.sample = Some(sample);
        Ok(Findings { noise: (fitted * held).sqrt(), stillness })
    }

    /// What the sensor sees of the last round's sample.
    fn seen(&self) -> Array {
        let sample = self.sample.as_ref().expect("a round has been solved");
        sample.cut(0..sample.frames(), self.model.seen(&self.piece))
    }
}

impl Holography {
    /// This model with only a short preconditioned stage, and lean margins for `piece`.
    fn quick(&self, piece: &Piece, iterations: usize, settled: f64) -> Result<Self> {
        let mut quick = Self { path: self.path.lean_for(piece), ..self.brief(piece, iterations, usize::MAX)? };
        quick.stages[0].precondition = true;
        quick.stages[0].settled = settled;
        Ok(quick)
    }

    /// Gives the first stage these weights.
    fn weigh(&mut self, start: Weights, end: Weights) {
        self.stages[0].tv = Some(Schedule { start: start.space, end: end.space });
        self.stages[0].tv_time = Some(Schedule { start: start.time, end: end.time });
    }

    /// A rough picture of a few frames of a video, over much more of the field than `part`. None if there is no more.
    fn overview(&self, part: &Piece, [start, end]: [Weights; 2], host: &Backend) -> Result<Option<Array>> {
        if self.layout.sample_frames() == 1 || part.window.size == self.layout.tiles[0].size {
            return Ok(None);
        }
        let wide = self.busiest(WIDE, WIDE_FRAMES, WIDE_FRAMES, host)?;
        let mut model = self.quick(&wide, WIDE_ITERATIONS, 0.0)?;
        model.weigh(start, end);
        let sample = model.solve_briefly(&wide, self.data(&wide, host, &Warnings::default())?, None, host)?.object;
        Ok(Some(sample.cut(0..sample.frames(), model.seen(&wide))))
    }

    /// The root mean square amplitude at the sensor with no sample.
    fn clear_amplitude(&self, piece: &Piece, host: &Backend) -> Result<f64> {
        let Some(clear) = self.clear(piece, host)? else { return Ok(1.0) };
        let sum: f64 = clear.values().map(|intensity| intensity.re).sum();
        Ok((sum / (clear.frames() * clear.plane().area()) as f64).sqrt().max(LEAST))
    }

    /// The weights to start with, and those to end with. None if the recipe should do without the preconditioner.
    fn estimate_weights(&self, host: &Backend) -> Result<Option<[Weights; 2]>> {
        let mut pilot = Pilot::new(self, host)?;
        let contrast = self.contrast(&pilot.piece, &pilot.data, host)?;
        // What a misfit of 1 in every pixel puts into the gradient. The prior has to outweigh the noise's part.
        let bound = self.path.gain()?.sqrt();
        let gain = pilot.data.largest_weight * bound;
        let per_noise = |measurements: usize, frames: usize| {
            gain * self.path.upsample as f64 * (frames as f64 / measurements as f64).sqrt()
        };
        let in_the_part = per_noise(pilot.piece.measurements.len(), self.layout.frames_of(&pilot.piece).len());
        let in_the_whole = per_noise(self.frames.count(), self.layout.sample_frames());
        // A strong prior at first carries the low frequencies, which the data hardly see, across the field.
        let strong = 0.05 * contrast * gain;
        let first = Weights::against(0.2 * strong, 1.0);

        if self.is_preconditioned() {
            let clear = self.clear_amplitude(&pilot.piece, host)?;
            let noise = |found: &Findings, per_noise: f64| 0.145 * found.noise * per_noise * clear / bound;
            let start = Weights { space: 2.0 * strong, time: 4.0 * strong };
            // The trials weigh both terms alike, since a larger temporal weight would confirm itself.
            let found = pilot.settle(start, first, |found| Weights::against(noise(found, in_the_part), 1.0))?;
            let busiest = pilot.seen();
            if self.may_stop_preconditioning()? && !suits_the_preconditioner(&busiest, self.path.upsample) {
                return Ok(None);
            }
            let overview =
                self.overview(&pilot.piece, [start, Weights::against(noise(&found, in_the_part), 1.0)], host)?;
            let changes = Changes::by_motion(overview.as_ref().unwrap_or(&busiest));
            // Where the field is emptier than its busiest part, the prior has less to harm.
            let emptiness = (Changes::of(&busiest).space / changes.space).sqrt().clamp(1.0, 1.5);
            let ratio = (0.5 * changes.stillness()).clamp(0.125, 8.0);
            return Ok(Some([start, Weights::against(emptiness * noise(&found, in_the_whole), ratio)]));
        }
        let start = Weights::against(strong, 1.0);
        let found = pilot.settle(start, first, |found| found.weights(in_the_part, LEAST_RATIO))?;
        // Without a mask, neighbouring frequencies are seen alike, and the noise's part of the gradient adds up.
        let plain = if self.path.has_masks() { 1.0 } else { 1.8 };
        // A stage that is to show what moves must not smear it.
        let may_be_slow = self.is_recipe && self.path.has_masks() && !self.follows_motion();
        let least_ratio = if may_be_slow { LEAST_RATIO_BEHIND_A_MASK } else { LEAST_RATIO };
        let mut end = found.weights(plain * in_the_whole, least_ratio);
        if self.frames.count() == 1 && !self.path.has_masks() {
            // One plain hologram leaves the twin image to the prior, and the more so the more pixels a detail spans.
            let optics = self.path.instrument.free_space(0, 0.0, self.path.upsample);
            let span = (optics.wavelength / (2.0 * optics.pitch * optics.aperture.unwrap_or(1.0))).max(1.0);
            end.space = end.space.max(0.015 * contrast * gain * span.powf(1.5));
        }
        Ok(Some([start, end]))
    }

    /// Chooses every weight that is `"auto"`, and with them the plain recipe if the sample needs that.
    pub(super) fn choose_weights(&mut self, host: &Backend) -> Result<()> {
        if self.stages.iter().all(|stage| stage.tv.is_some() && stage.tv_time.is_some()) {
            return Ok(());
        }
        let at_least = |Weights { space, time }| Weights { space: space.max(LEAST), time: time.max(LEAST) };
        let Some(estimate) = self.estimate_weights(host)? else {
            self.stop_preconditioning()?;
            return self.choose_weights(host);
        };
        let [start, weights] = estimate.map(at_least);
        for (index, stage) in self.stages.iter_mut().enumerate() {
            let schedule = |start: f64, end: f64| Schedule {
                start: rounded(if index == 0 { end.max(start) } else { end }),
                end: rounded(end),
            };
            let end = if stage.motion { weights.along_motion() } else { weights };
            stage.tv.get_or_insert(schedule(start.space, end.space));
            stage.tv_time.get_or_insert(schedule(start.time, end.time));
        }
        Ok(())
    }
}
