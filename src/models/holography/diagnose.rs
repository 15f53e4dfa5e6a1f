//! Tries the usual mistakes on a small part of the recording, and blames one if undoing it fits clearly better.

use num_complex::Complex32;
use rayon::prelude::*;

use super::Holography;
use crate::base::units::show_length;
use crate::base::{Array, Offset, Plane, Position, Rect, Result, Warnings, places};
use crate::data::{Level, Values};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::models::common::{Fit, Verdict};
use crate::optics::{Piece, StepKind};
use crate::solve::Schedule;

const ITERATIONS: usize = 16;

/// A misfit below this many times the noise leaves nothing to explain.
const EXPLAINED: f64 = 1.1;

/// A change to the model has to bring the cost below this share.
const BETTER: f64 = 0.88;

/// Below this, the job as it stands is surely wrong.
const FAR_BETTER: f64 = 0.75;
/// As `BETTER`, for taking the frames as amplitudes, since squaring them also flatters a model that is only imperfect.
const BETTER_SQUARED: f64 = 0.5;

/// A video clears its shifts if, once a mistake in them would have carried it this many elements, it has changed that
/// many times less than it would then have. At most this side is looked at.
const FAR: f64 = 4.0;
const STILLER: f64 = 1.5;
const WIDEST: usize = 512;

/// The usual mistakes in a table of shifts, each with what undoes it.
type ShiftMistake = (&'static str, fn([f64; 2]) -> [f64; 2]);
const SHIFT_MISTAKES: [ShiftMistake; 5] = [
    ("have the opposite sign", |[x, y]| [-x, -y]),
    ("have x and y swapped", |[x, y]| [y, x]),
    ("have the opposite sign in x", |[x, y]| [-x, y]),
    ("have the opposite sign in y", |[x, y]| [x, -y]),
    ("have x and y swapped, and the opposite sign", |[x, y]| [-y, -x]),
];

/// Another reading of the job.
struct Alternative {
    /// What a user would be told.
    advice: String,
    model: Holography,
    /// The share of the cost that it has to come below.
    needed: f64,
}

/// The weighted sum of squares about the mean, and the sum of the weights.
fn variation(values: &[(f64, f64)]) -> (f64, f64) {
    let total = |power: i32| values.iter().map(|(value, weight)| weight * value.powi(power)).sum::<f64>();
    (total(2) - total(1).powi(2) / total(0), total(0))
}

/// The mean size of the change from one picture to another that has travelled by `[x, y]`, where both have elements.
/// NaN if there are none.
fn change(before: &Grid<Complex32>, after: &Grid<Complex32>, travel: [f64; 2]) -> f64 {
    let by = Offset { x: travel[0] as isize, y: travel[1] as isize };
    let (sum, count) = places(1, before.plane).step_by(3).fold((0.0, 0.0), |(sum, count), (_, y, x)| {
        match (by + Position::new(y, x)).within(after.plane) {
            Some(to) => (sum + f64::from((after.at(to.y, to.x) - before.at(y, x)).norm_sqr().sqrt()), count + 1.0),
            None => (sum, count),
        }
    });
    sum / count
}

impl Holography {
    fn other_values(&self) -> Alternative {
        let mut model = self.clone();
        let (wrong, right, values, needed) = match self.frames.values {
            Values::Amplitude => ("amplitudes", "intensity", Values::Intensity, BETTER),
            Values::Intensity => ("intensities", "amplitude", Values::Amplitude, BETTER_SQUARED),
        };
        model.frames.values = values;
        Alternative { advice: format!("the frames are not {wrong}; try data.values = \"{right}\""), model, needed }
    }

    /// Other readings of step `index`.
    fn other_steps(&self, index: usize) -> Vec<Alternative> {
        let with = |kind: StepKind, advice: String| {
            let mut model = self.clone();
            model.path.steps[index].kind = kind;
            Alternative { advice, model, needed: BETTER }
        };
        let mut alternatives = Vec::new();
        match &self.path.steps[index].kind {
            StepKind::Shift(shifts) => {
                let mut tried = vec![shifts.clone()];
                for (mistake, undo) in SHIFT_MISTAKES {
                    let changed: Vec<_> = shifts.iter().copied().map(undo).collect();
                    if !tried.contains(&changed) {
                        tried.push(changed.clone());
                        alternatives.push(with(
                            StepKind::Shift(changed),
                            format!("the shifts of optics.path.{index} {mistake}"),
                        ));
                    }
                }
            }
            // With no mask a shorter distance is always the cheaper one, so there autofocus is asked instead.
            StepKind::Propagate(distances) if self.path.has_masks() => {
                for factor in [0.5, 0.8, 1.25, 2.0] {
                    let changed: Vec<f64> = distances.iter().map(|distance| distance * factor).collect();
                    let advice = format!(
                        "the distance of optics.path.{index} is nearer to {}; `phasecube focus` measures it",
                        show_length(changed[0])
                    );
                    alternatives.push(with(StepKind::Propagate(changed), advice));
                }
            }
            _ => {}
        }
        alternatives
    }

    /// Whether a solved video is clearly stiller than it would be with any mistake in its shifts undone. Such a mistake
    /// makes a sample seem to travel with the scan.
    pub(super) fn clears_the_shifts(&self, piece: &Piece, video: &Array, seen: Rect) -> bool {
        let step = self.path.centred_step().map(|index| &self.path.steps[index].kind);
        let Some(StepKind::Shift(shifts)) = step.filter(|_| video.frames() == piece.measurements.len()) else {
            return false;
        };
        let shifts = &shifts[piece.measurements.clone()];
        let seen = seen.middle(Plane::from_fn(|axis| seen.size.along(axis).min(WIDEST)));
        let picture = |frame: usize| Grid::of(&video.cut(frame..frame + 1, seen), 0).blurred(1.0);
        let first = (video.frames() - 1) / 3;
        let before = picture(first);
        SHIFT_MISTAKES.iter().all(|(_, undo)| {
            let error = |frame: usize, axis: usize| undo(shifts[frame])[axis] - shifts[frame][axis];
            let travel = |frame: usize| {
                [0, 1].map(|axis| (self.path.upsample as f64 * (error(frame, axis) - error(first, axis))).round())
            };
            let is_far = |&frame: &usize| travel(frame).iter().any(|by| by.abs() >= FAR);
            match (first..video.frames()).find(is_far) {
                Some(frame) => {
                    let after = picture(frame);
                    change(&before, &after, travel(frame)) > STILLER * change(&before, &after, [0.0; 2])
                }
                None => (0..video.frames()).all(|frame| travel(frame) == [0.0; 2]),
            }
        })
    }

    /// The cost after a short solve, over the amplitudes' variance so that it compares between readings of the data.
    pub(super) fn score(&self, part: &Piece, host: &Backend) -> Result<f64> {
        let piece = Piece { centre: self.path.centre(part.measurements.clone()), ..part.clone() };
        let mut model = Self { exposure: None, ..self.brief(&piece, ITERATIONS, 24)? };
        let mut data = model.data(&piece, host, &Warnings::default())?;
        let clear = model.clear(&piece, host)?;
        let mut level = Level::default();
        for frame in 0..data.count() {
            level.add(&data, frame, clear.as_ref());
        }
        data.scales.fill(1.0 / level.value());

        let (squares, weights) = variation(&data.amplitudes());
        // Wrong shifts show only in the temporal term.
        let contrast = data.largest_weight * (squares / weights).sqrt();
        model.stages[0].tv = Some(Schedule::constant(0.03 * contrast));
        model.stages[0].tv_time = Some(Schedule::constant(0.09 * contrast));
        let solution = model.solve_briefly(&piece, data, None, host)?;
        Ok(solution.history.objective.last().map_or(0.0, |&(_, cost)| cost) / squares)
    }

    pub(super) fn diagnose(&self, fit: &mut Fit, host: &Backend) -> Result<()> {
        // Behind a mask, a wrong distance shows in the picture too. Wrong shifts can even fit down to the noise.
        let looks_right = self.path.has_masks() && fit.verdict == Verdict::Good;
        let is_explained = looks_right && fit.residual < EXPLAINED * fit.noise;
        let is_suspect = |&index: &usize| match self.path.steps[index].kind {
            StepKind::Shift(_) => !(is_explained && fit.clears_the_shifts && self.path.centred_step() == Some(index)),
            _ => !looks_right,
        };
        let steps = (0..self.path.steps.len()).filter(is_suspect).flat_map(|index| self.other_steps(index));
        let alternatives: Vec<Alternative> =
            (!is_explained).then(|| self.other_values()).into_iter().chain(steps).collect();
        if alternatives.is_empty() {
            return Ok(());
        }
        let piece = self.busiest_piece(host)?;
        let models: Vec<&Self> = [self].into_iter().chain(alternatives.iter().map(|other| &other.model)).collect();
        let scores: Vec<_> = host.install(|| models.par_iter().map(|model| model.score(&piece, host).ok()).collect());
        let Some(own) = scores[0] else { return Ok(()) };
        let mut best: Option<(String, f64)> = None;
        for (Alternative { advice, needed, .. }, score) in alternatives.into_iter().zip(&scores[1..]) {
            let share = score.map_or(1.0, |other| other / own);
            if share < needed && best.as_ref().is_none_or(|(_, least)| share < *least) {
                best = Some((advice, share));
            }
        }
        if let Some((advice, share)) = best {
            let cause =
                format!("the model does not fit well: the cost falls by {:.0}% if {advice}", 100.0 * (1.0 - share));
            fit.blame(if share < FAR_BETTER { Verdict::Poor } else { Verdict::Doubtful }, cause);
        }
        Ok(())
    }
}
