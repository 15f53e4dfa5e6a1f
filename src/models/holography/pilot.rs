//! A short solve on a small part of the recording, which shows the noise and the sample's roughness; and the weights
//! that follow from those.

use toml::Value;

use super::stages::StageSettings;
use super::{Holography, Piece};
use crate::array::{Array, Rect};
use crate::engine::{Backend, C64, Norm, Plane};
use crate::error::Result;
use crate::models::frames::Loaded;
use crate::models::recipe::{Counts, Schedule, chosen_key, rounded};
use crate::solve::{History, Solution, solve};
use crate::warnings::Warnings;

/// The part's side on the upsampled grid, and its sample frames.
const SIDE: usize = 72;
const FRAMES: usize = 5;

/// The most measurements of one sample frame.
const MEASUREMENTS: usize = 16;

/// One pixel in so many is held out.
const HELD: usize = 13;

/// Amplitudes are on the scale of a clear sample.
#[derive(Debug)]
struct Findings {
    /// The noise on a measured amplitude.
    noise: f64,
    /// The root mean square of what a clear sample leaves unexplained.
    contrast: f64,
    /// The mean size of a difference within a frame, and across frames.
    roughness: [f64; 2],
}

impl Holography {
    /// The middle frames, where the sample shows most.
    pub(super) fn busiest_piece(&self, host: &Backend) -> Result<Piece> {
        let (count, sensor) = (self.sample_frames(), self.frames.sensor());
        let first = count.saturating_sub(FRAMES) / 2;
        let all = self.measurements_of(&(first..count.min(first + FRAMES)));
        let measurements =
            all.start..all.end.min(all.start + MEASUREMENTS.max(FRAMES * (all.len() / count.min(FRAMES)).min(4)));
        let side = (SIDE / self.path.upsample).max(24);
        let size = Plane::new(side.min(sensor.h), side.min(sensor.w));

        let one = Piece { measurements: measurements.start..measurements.start + 1, ..self.piece(0) };
        let (data, clear, tile) = (self.data(&one, host, &Warnings::default())?, self.clear(&one, host)?, one.window);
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
    pub(super) fn brief(&self, piece: &Piece, iterations: usize, tv: f64, widest: usize) -> Result<Self> {
        let stage = StageSettings {
            momentum: true,
            counts: Counts { iterations, tolerance: 0.0, seed: 0 },
            subiterations: 3,
            warm_start: false,
            step: self.safe_step()?,
            settled: 0.0,
            motion: false,
            tv: [Some(Schedule::constant(tv)); 2],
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

    fn findings(&self, host: &Backend) -> Result<Findings> {
        let piece = self.busiest_piece(host)?;
        let data = self.data(&piece, host, &Warnings::default())?;
        let (count, plane) = (data.count(), data.plane());
        let pixels: Vec<(f64, f64)> = (0..count)
            .flat_map(|frame| data.frame(frame))
            .map(|(intensity, weight)| (intensity.max(0.0).sqrt(), weight))
            .collect();
        let is_held = |index: usize| {
            (index / plane.area() * 6 + index / plane.w % plane.h * 5 + index % plane.w).is_multiple_of(HELD)
        };
        let mean = |value: &dyn Fn(usize) -> Option<f64>| {
            let terms = (0..pixels.len()).filter_map(|index| Some((value(index)?, pixels[index].1)));
            let (sum, weights) =
                terms.fold((0.0, 1e-300), |(sum, weights), (value, weight)| (sum + weight * value, weights + weight));
            sum / weights
        };
        let misfit = |model: Option<&Array>, index: usize| {
            (model.map_or(1.0, |model| model.get(index).re.max(0.0).sqrt()) - pixels[index].0).powi(2)
        };
        let clear = self.clear(&piece, host)?;
        let contrast = mean(&|index| Some(misfit(clear.as_ref(), index))).sqrt();

        let knob = |name: &str, default: f64| std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default);
        let weight = data.largest_weight.max(1e-30) * self.path.gain()?.sqrt();
        let brief = self.brief(&piece, knob("PI", 40.0) as usize, knob("PT", 0.01) * contrast * weight, usize::MAX)?;
        let kept = Array::stack(
            plane,
            pixels.iter().enumerate().map(|(index, &(_, weight))| if is_held(index) { 0.0 } else { weight }).collect(),
        );
        let sample = brief.solve_briefly(&piece, data.with_weights(kept), host)?.object;
        let owners: Vec<usize> =
            piece.measurements.clone().map(|k| self.owners[k] - self.owners[piece.measurements.start]).collect();
        let model = brief.intensities_of(&piece, &owners, sample.clone().fill(), host)?;
        // A fit takes up part of the noise of the pixels that it sees, and adds its own error to those that it does
        // not. For a linear estimator with the right prior, the product of the two misfits is the noise's variance.
        let [fitted, held] = [false, true]
            .map(|held| mean(&|index| (is_held(index) == held).then(|| misfit(Some(&model), index))).sqrt());

        let field = sample
            .cut(0..sample.frames(), Rect { at: brief.path.sample_margin(), size: plane.times(self.path.upsample) });
        let values: Vec<C64> = field.values().collect();
        let roughness = [1, field.plane().area()].map(|step| {
            values.iter().zip(values.iter().skip(step)).map(|(a, b)| (a - b).norm()).sum::<f64>()
                / values.len().saturating_sub(step).max(1) as f64
        });
        if std::env::var("PD").is_ok() {
            eprintln!("PILOT {fitted} {held} {contrast} {} {}", roughness[0], roughness[1]);
        }
        Ok(Findings { noise: (fitted * held).sqrt(), contrast, roughness })
    }

    /// Chooses every weight that is `"auto"`, and returns the keys that say so.
    pub(super) fn choose_weights(&mut self, host: &Backend) -> Result<Vec<(String, Value)>> {
        if self.stages.iter().all(|stage| !stage.tv.contains(&None)) {
            return Ok(Vec::new());
        }
        let (findings, count, mut keys) = (self.findings(host)?, self.stages.len(), Vec::new());
        let ends = self.weights_for(&findings)?;
        for (index, stage) in self.stages.iter_mut().enumerate() {
            for (axis, name) in ["tv", "tv_time"].into_iter().enumerate() {
                if stage.tv[axis].is_none() {
                    let end = ends[axis] * if stage.motion { ALONG_MOTION[axis] } else { 1.0 };
                    // A strong prior at first carries the low frequencies, which the data hardly see, across the field.
                    let start = if index == 0 { end.max(ends[2]) } else { end };
                    let weight = Schedule { start: rounded(start), end: rounded(end) };
                    stage.tv[axis] = Some(weight);
                    keys.push((chosen_key(index, count, name), weight.into()));
                }
            }
        }
        Ok(keys)
    }

    /// The final weights within and across frames, and the first.
    fn weights_for(&self, found: &Findings) -> Result<[f64; 3]> {
        let scale = self.frames.largest_weight()?;
        Ok([0.05 * found.noise, 0.05 * found.noise * found.roughness[0].min(1.0).powi(0), 0.05 * found.contrast]
            .map(|weight| scale * weight.max(1e-6)))
    }
}

/// Along the motion a sample changes little, so that term can weigh more and the spatial one less.
const ALONG_MOTION: [f64; 2] = [0.7, 3.0];
