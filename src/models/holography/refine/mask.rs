//! Follows the last mask's place through a recording.
//!
//! A moved mask and a tilted sample give the same frames. The speckle, against that of a clear sample, proposes a
//! place. A trial then finds the one at which the background's phase has no tilt, and that is kept if it wins.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex32;

use super::super::Holography;
use super::super::tilt::Slopes;
use super::knobs::Knob;
use super::newton::{Step, apply, step};
use crate::base::{Array, Result, places};
use crate::evidence::{Track, Trial, Trials, tuning};
use crate::imaging::Grid;
use crate::imaging::register::likeliest_shift;
use crate::models::common::{Finding, Fitting, Term};
use crate::optics::{Path, StepKind};

/// The pixels within which a mask is looked for, and the factors on the distance behind it.
const REACH: usize = 24;
const STRETCHES: [f64; 4] = [0.8, 0.9, 1.11, 1.25];

/// How well a clear sample's frame matches the measured one, and after what shift.
fn likeness(trial: &mut Trial) -> Result<(Complex32, f32)> {
    let (plane, light) = (trial.plane(), trial.light()?);
    let measured = trial.part.intensities.iter().zip(&trial.part.weights);
    let measured: Vec<f32> = measured.map(|(&value, &weight)| if weight > 0.0 { value } else { 1.0 }).collect();
    let [clear, measured] = [light, measured].map(|values| Grid { plane, values }.map(|value| value.sqrt().into()));
    Ok(likeliest_shift(&clear, &measured, REACH))
}

/// Brings the mask, and any distance among the `knobs`, within reach of a Gauss–Newton step. False if the frame is
/// nowhere like a clear sample's.
fn approach(trial: &mut Trial, knobs: &[Knob]) -> Result<bool> {
    let stated = trial.now.clone();
    let mut best = (likeness(trial)?, stated.clone());
    if let Some(&Knob::Distance { step }) = knobs.iter().rfind(|knob| matches!(knob, Knob::Distance { .. }))
        && best.0.1 < tuning::bench::LIKENESS[1]
    {
        for stretch in STRETCHES {
            trial.now = stated.clone();
            if let StepKind::Propagate(distances) = &mut trial.now.path.steps[step].kind {
                distances.iter_mut().for_each(|distance| *distance *= stretch);
            }
            let found = likeness(trial)?;
            if found.1 > 1.1 * best.0.1 {
                best = (found, trial.now.clone());
            }
        }
    }
    let ((shift, likeness), bench) = best;
    let is_alike = likeness > tuning::bench::LIKENESS[0];
    trial.now = if is_alike { bench } else { stated };
    if is_alike && shift.norm() > 1.0 {
        knobs[..2].iter().zip([shift.re, shift.im]).for_each(|(knob, by)| knob.turn(&mut trial.now, 0..0, by.into()));
    }
    Ok(is_alike)
}

impl Holography {
    /// The step of the mask that is followed.
    fn mask_step(&self) -> usize {
        self.path.last_mask().expect("only a mask is followed")
    }

    /// The pixels that the mask seems to move by, for a slope of the sample's phase of a radian an element.
    fn move_per_slope(&self, k: usize) -> f64 {
        self.path.lag_from(self.mask_step(), k) * self.path.upsample as f64 / (2.0 * PI * PI)
    }

    /// The radians across the field of the tilt that gives the same frames as a move by so many pixels.
    fn ramp_of(&self, by: f64, k: usize) -> f64 {
        let sensor = self.frames.sensor().times(self.path.upsample);
        (by * sensor.h.max(sensor.w) as f64 / self.move_per_slope(k)).abs()
    }

    fn with_the_mask_on(&self, track: &Track) -> Self {
        let mut moved = self.clone();
        let count = if track.span() > 0.0 { self.frames.count() } else { 1 };
        moved.path.steps[self.mask_step()].offsets = (0..count).map(|k| [0, 1].map(|axis| track.at(k)[axis])).collect();
        moved
    }

    /// The path that a clear sample proposes for measurement `k`, if that is clearly not the one that is `expected`.
    fn proposed_at(&self, k: usize, expected: &[f64], distances: &[Knob], trials: &Trials) -> Result<Option<Path>> {
        let model = self.with_the_mask_on(&Track(BTreeMap::from([(k, expected.to_vec())])));
        let piece = model.middle_of(k, tuning::bench::SIDE, &trials.host)?;
        let path = model.path.lean_for(&piece).adjustable(false);
        let mut trial = Self { curvature: None, ..model }.trial(path, piece, trials)?.trial;
        // The last two stand for what the unknown sample does to the frames.
        let place = [0, 1].map(|axis| Knob::Mask { step: self.mask_step(), axis });
        let knobs = [&place, distances, &[Knob::Gain, Knob::Black]].concat();
        let first = trial.now.clone();
        if !approach(&mut trial, &knobs)? {
            return Ok(None);
        }
        let mut error = 0.0;
        for _ in 0..10 {
            let Step { turns, errors } = step(&mut trial, &knobs, 3.0, 0.0)?;
            apply(&mut trial.now, trial.part.piece.measurements.clone(), &knobs, &turns);
            error = errors[0][0].hypot(errors[1][0]) / 2f64.sqrt();
            if turns.iter().zip(&errors).take(knobs.len() - 2).all(|(turn, error)| turn[0].abs() < error[0].max(0.005))
            {
                break;
            }
        }
        let [x, y] = trial.now.path.steps[self.mask_step()].offsets[0];
        let by = (x - expected[0]).hypot(y - expected[1]);
        let (further, same): (Vec<Knob>, Vec<Knob>) =
            distances.iter().partition(|knob| knob.matters(&first, &trial.now, 0..1));
        let proposed = same.iter().fold(trial.now, |proposed, knob| knob.undone(&proposed, &first));
        Ok((by > (tuning::gain::STANDARD_ERRORS * error).max(tuning::bench::LEAST_MOVE) || !further.is_empty())
            .then_some(proposed.path))
    }

    /// Takes the place that the speckle proposes, and the distances behind the mask with it, until trials have decided.
    /// Returns that track if it is not the stated one.
    pub(super) fn find_the_mask(&mut self, fitting: &mut Fitting) -> Result<Option<Track>> {
        let is_open = self.path.last_mask().is_some_and(|step| self.path.steps[step].offsets.len() == 1);
        if !fitting.tries(Term::Mask, self.shows_the_mask() && is_open) {
            return Ok(None);
        }
        let (step, middle, trials) = (self.mask_step(), self.middle(), fitting.trials);
        let distances: Vec<Knob> =
            self.knobs(fitting).into_iter().filter(|knob| matches!(knob, Knob::Distance { .. })).collect();
        let stated = self.path.steps[step].offset_in(middle).to_vec();
        let proposed = self.proposed_at(middle, &stated, &distances, trials)?;
        if let Some(path) = &proposed {
            distances.iter().filter_map(|knob| knob.step()).for_each(|step| self.path.adopt(step, path));
        }
        let place = |path: Path| path.steps[step].offsets[0].to_vec();
        let is_proposed = proposed.is_some();
        // A live run's frames are yet to come.
        let count = if self.frames.selection.lead.is_some() { 1 } else { self.frames.count() };
        let better = |k: usize, expected: &[f64]| match count {
            1 => Ok(None),
            _ => Ok(self.proposed_at(k, expected, &[], trials)?.map(place)),
        };
        let track = Track::follow(0..count, (middle, proposed.map_or(stated, place)), better)?;
        if !is_proposed && track.span() == 0.0 {
            return Ok(None);
        }
        *self = self.with_the_mask_on(&track);
        Ok(Some(track))
    }

    /// The mask's place at which the background of measurement `k` has no tilt, if that wins against `other`.
    fn level_at(&self, k: usize, other: &[f64], trials: &Trials) -> Result<Option<Vec<f64>>> {
        let piece = self.busiest(k, tuning::bench::LEVELLED_SIDE, 3, 4, &trials.host)?;
        let own = k.clamp(piece.measurements.start, piece.measurements.end - 1) - piece.measurements.start;
        let mut pilot = self.trial(self.path.lean_for(&piece).adjustable(false), piece, trials)?;
        pilot.settle()?;
        pilot.relax()?;
        let mut trial = pilot.trial;
        let (frame, step, per_slope) = (trial.part.owners[own], self.mask_step(), self.move_per_slope(k));
        let slopes_of = |picture: &Array, seen| Slopes::of(&Grid::of(&picture.cut(frame..frame + 1, seen), 0));

        // The prior holds some of a tilt back, so it is moved from the picture to the mask, and the solve goes on.
        let picture = trial.picture()?;
        let [across, down] = slopes_of(&picture, trial.seen()).tilt();
        for (axis, slope) in [across, down].into_iter().enumerate() {
            Knob::Mask { step, axis }.turn(&mut trial.now, 0..0, slope * per_slope);
        }
        let ramp = places(picture.frames(), picture.plane())
            .map(|(_, y, x)| Complex32::cis(-(across * x as f64 + down * y as f64) as f32));
        let levelled = ramp.zip(picture.as_complex().iter()).map(|(ramp, value)| ramp * value).collect();
        trial.restart(Some(&Array::stack(picture.plane(), levelled)))?;
        trial.iterate(tuning::trial::TO_COMPARE)?;

        let (slopes, place) = (slopes_of(&trial.picture()?, trial.seen()), trial.now.path.steps[step].offset_in(k));
        let wins = slopes.wins_against([0, 1].map(|axis| (other[axis] - place[axis]) / per_slope));
        Ok(wins.then(|| place.iter().zip(slopes.tilt()).map(|(place, slope)| place + slope * per_slope).collect()))
    }

    /// The mask's step, and its places after the first so many measurements; none if it stays where it was then.
    pub(super) fn creep_of_the_mask(
        &self,
        known: usize,
        fitting: &mut Fitting,
    ) -> Result<Option<(usize, Vec<[f64; 2]>)>> {
        let (step, last, trials) = (self.mask_step(), known - 1, fitting.trials);
        let (stretch, was) = (last..self.frames.count(), (last, self.path.steps[step].offset_in(last).to_vec()));
        let places = |track: &Track| -> Vec<[f64; 2]> {
            (known..stretch.end).map(|k| [0, 1].map(|axis| track.at(k)[axis])).collect()
        };
        let rough = Track::follow(stretch.clone(), was.clone(), |k, expected| {
            Ok(self.proposed_at(k, expected, &[], trials)?.map(|path| path.steps[step].offsets[0].to_vec()))
        })?;
        let mut moved = self.clone();
        moved.path.move_mask(step, &places(&rough));
        let track = moved.levelled(&rough, stretch.clone(), was, trials)?;
        if track.span() == 0.0 {
            return Ok(None);
        }
        fitting.found(Finding::MaskCreeps { step, by: track.span(), ramp: self.ramp_of(track.span(), last) });
        Ok(Some((step, places(&track))))
    }

    /// The places with an untilted background, wherever the `rough` track has left the `known` one.
    fn levelled(
        &self,
        rough: &Track,
        stretch: Range<usize>,
        known: (usize, Vec<f64>),
        trials: &Trials,
    ) -> Result<Track> {
        let there = rough.at(known.0);
        Track::follow(stretch, known, |k, expected| {
            if rough.at(k) == there || !rough.0.contains_key(&k) {
                Ok(None)
            } else {
                self.level_at(k, expected, trials)
            }
        })
    }

    /// Keeps of the `rough` track what an untilted background confirms.
    pub(super) fn level_the_mask(&mut self, stated: &Path, rough: Track, fitting: &mut Fitting) -> Result<()> {
        let (trials, middle) = (fitting.trials, self.middle());
        let stated_step = stated.last_mask().expect("only a mask is followed");
        let was = stated.steps[stated_step].offset_in(middle);
        let moved = self.level_at(middle, &was, trials)?;
        let is = moved.clone().unwrap_or(was.to_vec());
        let track = self.levelled(&rough, 0..self.frames.count(), (middle, is.clone()), trials)?;
        let ramp = |by: f64| self.ramp_of(by, middle);
        if moved.is_some() {
            let by = [0, 1].map(|axis| is[axis] - was[axis]);
            fitting.found(Finding::MaskMoved { step: stated_step, by, ramp: ramp(by[0].hypot(by[1])) });
        }
        if track.span() > 0.0 {
            fitting.found(Finding::MaskCreeps { step: stated_step, by: track.span(), ramp: ramp(track.span()) });
        }
        let step = self.mask_step();
        match moved.is_some() || track.span() > 0.0 {
            true => {
                *self = self.with_the_mask_on(&track);
                self.path.restate(step);
            }
            false => self.path.steps[step].offsets = stated.steps[stated_step].offsets.clone(),
        }
        Ok(())
    }
}
