//! The short solves that the automatic weights are taken from.
//!
//! One on a small part of the recording, with some pixels held out, shows the noise and how still the sample is. The
//! weights follow from those, and the solve is repeated with them until they settle. One part can misjudge the motion,
//! so a preconditioned solve takes that from an overview of the field.

use super::Holography;
use super::changes::Changes;
use super::precondition::MOST_ITERATIONS;
use super::weights::Weights;
use crate::base::{Array, Result, Warnings};
use crate::data::Loaded;
use crate::engine::Backend;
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

#[derive(Default)]
pub struct Findings {
    /// On a measured amplitude.
    pub noise: f64,
    /// How much more the sample changes from pixel to pixel than from frame to frame.
    pub stillness: f64,
}

pub struct Pilot<'a> {
    model: Holography,
    pub piece: Piece,
    pub data: Loaded,
    /// Amplitude and weight.
    pixels: Vec<(f64, f64)>,
    host: &'a Backend,
    /// What the last round found.
    sample: Option<Array>,
}

impl<'a> Pilot<'a> {
    pub fn new(model: &Holography, host: &'a Backend) -> Result<Self> {
        let piece = model.busiest_piece(host)?;
        let data = model.data(&piece, host, &Warnings::default())?;
        let brief = if model.is_preconditioned_behind_a_mask() {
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
    pub fn settle(
        &mut self,
        start: Weights,
        mut weights: Weights,
        rule: impl Fn(&Findings) -> Weights,
    ) -> Result<Findings> {
        let mut found = Findings::default();
        for round in 0..ROUNDS {
            found = self.round(if round == 0 { start } else { weights }, weights)?;
            if self.model.is_preconditioned_behind_a_mask() {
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
    pub fn seen(&self) -> Array {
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
    pub(super) fn overview(&self, part: &Piece, weights: [Weights; 2], host: &Backend) -> Result<Option<Array>> {
        if self.layout.sample_frames() == 1 || part.window.size == self.layout.tiles[0].size {
            return Ok(None);
        }
        let wide = self.busiest(WIDE, WIDE_FRAMES, WIDE_FRAMES, host)?;
        let data = self.data(&wide, host, &Warnings::default())?;
        self.rough_picture(&wide, data, weights, WIDE_ITERATIONS, host).map(Some)
    }

    fn rough_picture(
        &self,
        part: &Piece,
        data: Loaded,
        [start, end]: [Weights; 2],
        iterations: usize,
        host: &Backend,
    ) -> Result<Array> {
        let mut model = self.quick(part, iterations, 0.0)?;
        model.weigh(start, end);
        let sample = model.solve_briefly(part, data, None, host)?.object;
        Ok(sample.cut(0..sample.frames(), model.seen(part)))
    }

    /// A rough picture of what the sensor sees of a part, for which nothing has to be decided yet.
    pub(super) fn sketch(&self, part: &Piece, iterations: usize, host: &Backend) -> Result<Array> {
        let data = self.data(part, host, &Warnings::default())?;
        let strong = self.strong_weight(self.contrast(part, &data, host)?, &data)?;
        let model = Self { curvature: Some(self.measure_curvature(host)?), ..self.clone() };
        model.rough_picture(part, data, [Weights::start(strong), Weights::first_guess(strong)], iterations, host)
    }
}
