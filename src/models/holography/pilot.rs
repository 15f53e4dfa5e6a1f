//! A short solve on a small part of the recording, which shows the noise and the sample's roughness; and the weights
//! that follow from those.

use toml::Value;

use super::stages::StageSettings;
use super::{Holography, Piece};
use crate::array::{Array, Rect};
use crate::engine::{Backend, Norm, Plane};
use crate::error::Result;
use crate::grid::Grid;
use crate::models::frames::Loaded;
use crate::models::recipe::{Counts, Schedule, chosen_key, rounded};
use crate::solve::{History, Solution, solve};
use crate::warnings::Warnings;

/// The part's side on the upsampled grid, and its sample frames.
const SIDE: usize = 96;
const FRAMES: usize = 5;

/// The most measurements of one sample frame.
const MEASUREMENTS: usize = 16;

/// One pixel in so many is held out.
const HELD: usize = 13;

/// Rounds end sooner once the weights settle.
const ROUNDS: usize = 5;
const ITERATIONS: usize = 30;

#[derive(Debug, Default)]
struct Findings {
    /// On a measured amplitude.
    noise: f64,
    /// How much more the sample changes from pixel to pixel than from frame to frame.
    stillness: f64,
}

impl Findings {
    /// Within and across frames. The constants are those that did best on a range of simulated recordings.
    fn weights(&self, per_noise: f64) -> [f64; 2] {
        let ratio = (1.2 * self.stillness.powi(2)).clamp(0.15, 16.0);
        [1.0, ratio].map(|factor| factor * 0.09 * self.noise * per_noise * relief(ratio))
    }
}

/// How much less the spatial term has to weigh when the temporal one weighs `ratio` times as much.
fn relief(ratio: f64) -> f64 {
    ratio.max(1.0).powf(-0.35)
}

/// Along its motion a sample is nearly still, so that term can weigh more and the spatial one less.
fn along_motion([space, time]: [f64; 2]) -> [f64; 2] {
    let ratio = (time / space).max(3.0);
    [1.0, ratio].map(|factor| factor * space * relief(ratio) / relief(time / space))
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

impl Pilot<'_> {
    fn is_held(&self, index: usize) -> bool {
        let plane = self.data.plane();
        (index / plane.area() * 6 + index / plane.w % plane.h * 5 + index % plane.w).is_multiple_of(HELD)
    }

    /// The root mean square misfit of some pixels to these intensities, or to 1.
    fn misfit(&self, model: Option<&Array>, counts: impl Fn(usize) -> bool) -> f64 {
        let squares =
            self.pixels.iter().enumerate().filter(|(index, _)| counts(*index)).map(|(index, &(amplitude, weight))| {
                (weight * (model.map_or(1.0, |model| model.get(index).re.max(0.0).sqrt()) - amplitude).powi(2), weight)
            });
        let (sum, weights) =
            squares.fold((0.0, 1e-300), |(sum, weights), (square, weight)| (sum + square, weights + weight));
        (sum / weights).sqrt()
    }

    fn round(&mut self, weights: [Schedule; 2]) -> Result<Findings> {
        self.model.stages[0].tv = weights.map(Some);
        let model = &self.model;
        let piece = &self.piece;
        let kept =
            self.pixels.iter().enumerate().map(|(index, &(_, weight))| if self.is_held(index) { 0.0 } else { weight });
        let data = self.data.clone().with_weights(Array::stack(self.data.plane(), kept.collect()));
        let sample = solve(
            model.record(piece, Some(data), self.sample.take().map(Array::fill))?,
            self.host,
            History::default(),
            &mut (),
        )?
        .object;
        let owners: Vec<usize> =
            piece.measurements.clone().map(|k| model.owners[k] - model.owners[piece.measurements.start]).collect();
        let predicted = model.intensities_of(piece, &owners, sample.clone().fill(), self.host)?;
        // A fit takes up part of the noise of the pixels that it sees, and adds its own error to those that it does
        // not. For a linear estimator with the right prior, the product of the two misfits is the noise's variance.
        let [fitted, held] =
            [false, true].map(|held| self.misfit(Some(&predicted), |index| self.is_held(index) == held));

        // Blurring leaves the sample's own changes, without the noise's.
        let field = sample.cut(
            0..sample.frames(),
            Rect { at: model.path.sample_margin(), size: piece.window.size.times(model.path.upsample) },
        );
        let smooth: Vec<_> =
            (0..field.frames()).flat_map(|frame| Grid::of(&field, frame).blurred(2.0).values).collect();
        let [across, onward] = [1, field.plane().area()].map(|step| {
            let changes = smooth.iter().zip(smooth.iter().skip(step)).map(|(a, b)| f64::from((a - b).norm()));
            changes.sum::<f64>() / smooth.len().saturating_sub(step).max(1) as f64 + 1e-9
        });
        self.sample = Some(sample);
        Ok(Findings {
            noise: (fitted * held).sqrt(),
            stillness: if field.frames() > 1 { across / onward } else { 0.9 },
        })
    }
}

impl Holography {
    /// The middle frames, where the sample shows most.
    pub(super) fn busiest_piece(&self, host: &Backend) -> Result<Piece> {
        let count = self.sample_frames();
        let sensor = self.frames.sensor();
        let first = count.saturating_sub(FRAMES) / 2;
        let all = self.measurements_of(&(first..count.min(first + FRAMES)));
        let measurements =
            all.start..all.end.min(all.start + MEASUREMENTS.max(FRAMES * (all.len() / count.min(FRAMES)).min(4)));
        // A part has to be wider than light spreads, and one that is most of the sensor saves nothing.
        let side = (SIDE / self.path.upsample).max(2 * self.path.spread()).min(2 * SIDE);
        let [h, w] = [sensor.h, sensor.w].map(|length| if 2 * length <= 3 * side { length } else { side });
        let size = Plane::new(h, w);

        let one = Piece { measurements: measurements.start..measurements.start + 1, ..self.piece(0) };
        let data = self.data(&one, host, &Warnings::default())?;
        let clear = self.clear(&one, host)?;
        let tile = one.window;
        let size = Plane::new(size.h.min(tile.size.h), size.w.min(tile.size.w));
        let unexplained: Vec<f64> = data
            .frame(0)
            .enumerate()
            .map(|(index, (intensity, weight))| {
                weight
                    * (intensity.max(0.0).sqrt() - clear.as_ref().map_or(1.0, |clear| clear.get(index).re.sqrt()))
                        .powi(2)
            })
            .collect();
        let starts = |length: usize, size: usize| (0..=length - size).step_by(size.div_ceil(3));
        let corners =
            starts(tile.size.h, size.h).flat_map(|y| starts(tile.size.w, size.w).map(move |x| Plane::new(y, x)));
        let activity = |at: Plane| {
            (at.h..at.h + size.h).flat_map(|y| &unexplained[y * tile.size.w + at.w..][..size.w]).sum::<f64>()
        };
        let at = corners.map(|at| (at, activity(at))).max_by(|a, b| a.1.total_cmp(&b.1)).expect("a part fits").0;
        Ok(Piece {
            centre: self.path.centre(measurements.clone()),
            measurements,
            window: tile.within(Rect { at, size }),
        })
    }

    /// This model with only a short plain stage, and with no more margin than `piece` needs.
    pub(super) fn brief(&self, piece: &Piece, iterations: usize, tv: Schedule, widest: usize) -> Result<Self> {
        let stage = StageSettings {
            momentum: true,
            counts: Counts { iterations, tolerance: 0.0, seed: 0 },
            subiterations: 3,
            warm_start: false,
            step: self.safe_step()?,
            settled: 0.0,
            motion: false,
            tv: [Some(tv); 2],
            norm: Norm::Anisotropic,
            support: None,
            max_amplitude: None,
            denoiser: None,
        };
        Ok(Self {
            stages: vec![stage],
            start: None,
            crop: false,
            path: self.path.fitted(piece, widest),
            ..self.clone()
        })
    }

    pub(super) fn solve_briefly(&self, piece: &Piece, data: Loaded, host: &Backend) -> Result<Solution> {
        solve(self.record(piece, Some(data), None)?, host, History::default(), &mut ())
    }

    fn pilot<'a>(&self, host: &'a Backend) -> Result<Pilot<'a>> {
        let piece = self.busiest_piece(host)?;
        let data = self.data(&piece, host, &Warnings::default())?;
        let pixels = (0..data.count())
            .flat_map(|frame| data.frame(frame))
            .map(|(intensity, weight)| (intensity.max(0.0).sqrt(), weight));
        let model = self.brief(&piece, ITERATIONS, Schedule::constant(0.0), usize::MAX)?;
        Ok(Pilot { pixels: pixels.collect(), model, piece, data, host, sample: None })
    }

    /// The final weights within and across frames, and the first.
    fn estimate_weights(&self, host: &Backend) -> Result<[f64; 3]> {
        let mut pilot = self.pilot(host)?;
        let contrast = pilot.misfit(self.clear(&pilot.piece, host)?.as_ref(), |_| true);
        // What a misfit of 1 in every pixel puts into the gradient. The prior has to outweigh the noise's part.
        let gain = pilot.data.largest_weight * self.path.gain()?.sqrt();
        let per_noise = |measurements: usize, frames: usize| {
            gain * self.path.upsample as f64 * (frames as f64 / measurements as f64).sqrt()
        };
        let own = per_noise(pilot.piece.measurements.len(), self.frames_of(&pilot.piece).len());
        // A strong prior at first carries the low frequencies, which the data hardly see, across the field.
        let first = 0.05 * contrast * gain;

        let mut weights = [0.2 * first; 2];
        let mut found = Findings::default();
        for round in 0..ROUNDS {
            found = pilot.round(weights.map(|end| Schedule { start: if round == 0 { first } else { end }, end }))?;
            let before = std::mem::replace(&mut weights, found.weights(own));
            if (0..2).all(|axis| (0.7..1.4).contains(&(weights[axis] / before[axis]))) {
                break;
            }
        }
        // Without a mask, neighbouring frequencies are seen alike, and the noise's part of the gradient adds up.
        let plain = if self.path.has_masks() { 1.0 } else { 1.8 };
        let [mut space, time] = found.weights(plain * per_noise(self.frames.count(), self.sample_frames()));
        if self.frames.count() == 1 && !self.path.has_masks() {
            // One plain hologram leaves the twin image to the prior, and the more so the more pixels a detail spans.
            let optics = self.path.bench.free_space(0, 0.0, self.path.upsample);
            let span = (optics.wavelength / (2.0 * optics.pitch * optics.aperture.unwrap_or(1.0))).max(1.0);
            space = space.max(0.015 * contrast * gain * span.powf(1.5));
        }
        Ok([space, time, first].map(|weight| weight.max(1e-7)))
    }

    /// Chooses every weight that is `"auto"`, and returns the keys that say so.
    pub(super) fn choose_weights(&mut self, host: &Backend) -> Result<Vec<(String, Value)>> {
        if self.stages.iter().all(|stage| !stage.tv.contains(&None)) {
            return Ok(Vec::new());
        }
        let ends = self.estimate_weights(host)?;
        let count = self.stages.len();
        let mut keys = Vec::new();
        for (index, stage) in self.stages.iter_mut().enumerate() {
            for (axis, name) in ["tv", "tv_time"].into_iter().enumerate() {
                if stage.tv[axis].is_none() {
                    let end = if stage.motion { along_motion([ends[0], ends[1]])[axis] } else { ends[axis] };
                    let start = if index == 0 { end.max(ends[2]) } else { end };
                    let weight = Schedule { start: rounded(start), end: rounded(end) };
                    stage.tv[axis] = Some(weight);
                    keys.push((chosen_key(index, count, name), weight.into()));
                }
            }
        }
        Ok(keys)
    }
}
