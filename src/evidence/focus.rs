//! Focus by cost: sharpness proposes a plane, and short solves for a sample that adds no light decide.
//!
//! A round cell is a lens, so its hologram is sharpest at the cell's focus, up to a third short of the cell itself.

use std::collections::BTreeMap;
use std::ops::Range;

use num_complex::Complex32;

use super::thin::{self, DENSER, EITHER_SIGN, Sign};
use super::{Candidate, Costs, Gain, Measure, Part, Trial, Trials, Weights, bounded, busiest_window, tuning};
use crate::base::units::{self, show_length};
use crate::base::{Offset, Plane, Position, Rect, Result, Warnings, refuse};
use crate::data::Frames;
use crate::data::survey::is_dirty_beam;
use crate::imaging::Grid;
use crate::imaging::statistics::{mode_near, quantile, rms};
use crate::job::{OrWord, Reading, dotted};
use crate::optics::focus::{Sharpest, contrast_of, depth_of_focus, sharpest};
use crate::optics::{Instrument, Path, PathKeys, Piece};

/// The largest side that sharpness looks at.
const SIDE: usize = 1024;
/// The side of the blocks that are busy or quiet.
const BLOCK: usize = 16;
/// The factor by which a lens in the sample may put the sharpest plane off, and the planes that are tried first.
const LENSING: f64 = 1.7;
const PROPOSALS: [f64; 4] = [0.85, 1.0, 1.15, 1.35];

/// What the frames show of the sign of a sample's phase against its background.
#[derive(Clone, Copy, PartialEq)]
pub enum Signed {
    Clearly(Sign),
    /// There is a phase, but neither sign wins.
    Unclear,
    /// The sample absorbs, and has next to no phase.
    Stain,
    /// It has no background. Or the unusual sign wins narrowly, as it also does for a cell too thick for a short solve.
    Unsuited,
}

/// The costs of one frame of a sample, with no mask, at planes a whole number of steps from that of a path.
pub struct Planes<'a> {
    /// For the phase itself, which has a sign; and for the transmittance, by which planes are compared.
    trial: Trial<'a>,
    bounded: Trial<'a>,
    stated: Candidate,
    /// The path's last propagation, its distance in the middle measurement, and the metres from plane to plane.
    index: usize,
    pub distance: f64,
    pub step: f64,
    /// Of each plane's solve.
    iterations: usize,
    known: BTreeMap<isize, Costs>,
    /// Whether much of the field is far quieter than the trial's part, which may lie within one large cell.
    has_quiet_parts: bool,
}

impl<'a> Planes<'a> {
    /// `measurements` see the same frame. None if one of them has no light, or the path no distance.
    pub fn new(
        frames: &Frames,
        path: &Path,
        measurements: Range<usize>,
        trials: &'a Trials<'a>,
    ) -> Result<Option<Self>> {
        let Some(index) = path.last_propagation() else { return Ok(None) };
        let sensor = frames.sensor();
        let middle = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(SIDE / 2)));
        let load = |window: Rect| -> Result<Option<Vec<[Grid<f32>; 2]>>> {
            let piece = |k: usize| Piece { measurements: k..k + 1, window, centre: Offset::ZERO };
            measurements
                .clone()
                .map(|k| Ok(contrast_of(&path.load(frames, &piece(k), &Warnings::default())?)))
                .collect()
        };
        let Some(mut pictures) = load(middle)? else { return Ok(None) };
        let size = Plane::from_fn(|axis| sensor.along(axis).min(tuning::focus::SIDE));
        let activity = pictures[0][0].map(|contrast| contrast * contrast);
        let window = busiest_window(&activity, size);
        let mut at = window.at;
        if path.instrument.is_wide_angle {
            // Each window has a grid of its own.
            let Some(own) = load(middle.within(window))? else { return Ok(None) };
            (pictures, at) = (own, Position::new(0, 0));
        }
        let cut = |part: usize| -> Vec<f32> {
            let of = |picture: &Grid<f32>| Grid::from_fn(size, |y, x| picture.at(at.y + y, at.x + x)).values;
            pictures.iter().flat_map(|own| of(&own[part])).collect()
        };
        let (contrast, weights) = (cut(0), cut(1));
        let tv = tuning::focus::TV * rms(contrast.iter().map(|&value| value.into())).max(1e-4);
        let blocks = activity.binned(BLOCK).values.iter().map(|&sum| f64::from(sum).sqrt() / BLOCK as f64).collect();
        let has_quiet_parts =
            quantile(blocks, 0.25) < tuning::phase::QUIET * rms(contrast[..size.area()].iter().map(|&own| own.into()));
        let smooth: Vec<f64> =
            pictures[0][0].blurred(4.0).values.iter().step_by(7).map(|&value| value.into()).collect();
        let background = 1.0 + mode_near(&smooth, quantile(smooth.clone(), 0.75), 0.015) + tuning::focus::HEADROOM;

        let k = measurements.start.midpoint(measurements.end);
        let piece = Piece { centre: Offset::ZERO, window: middle.within(window), measurements };
        let piece = Piece { centre: path.centre(piece.measurements.clone()), ..piece };
        let mut lean = path.for_piece(&piece, tuning::focus::MARGIN).adjustable(false);
        lean.upsample = 1;
        lean.limit_angles_to(lean.sample_plane(size), k);
        let part = Part {
            owners: vec![0; piece.measurements.len()],
            piece,
            response: None,
            intensities: contrast.iter().map(|value| ((1.0 + value) / background as f32).powi(2)).collect(),
            weights,
            holds_out: false,
        };
        let weights = Weights { space: tv, time: 0.0 };
        let stated = Candidate::new(lean, weights, EITHER_SIGN);
        let (instrument, distance) = (&path.instrument, path.lengths()[k]);
        let apparent = instrument.apparent(distance);
        let depth = depth_of_focus(instrument.behind(0.0).free_space(k, 0.0, 1));
        let step = instrument
            .actual(apparent + (tuning::focus::STEP * apparent.abs()).max(tuning::focus::STEP_IN_DEPTHS * depth))
            - distance;
        let bounded = Trial::new(part.clone(), stated.clone(), bounded::unknown, trials)?;
        let trial = Trial::new(part, stated.clone(), thin::unknown, trials)?;
        let (iterations, known) = (tuning::focus::ITERATIONS, BTreeMap::new());
        Ok(Some(Self { trial, bounded, stated, index, distance, step, iterations, known, has_quiet_parts }))
    }

    /// Round one measurement's plane, as it has been found so far.
    fn round(
        found: &Sharpest,
        frames: &Frames,
        instrument: &Instrument,
        trials: &'a Trials<'a>,
    ) -> Result<Option<Self>> {
        let path = Path::in_line(instrument, &frames.selection, found.distance)?;
        Self::new(frames, &path, found.measurement..found.measurement + 1, trials)
    }

    /// With half the step, and longer solves under a weaker prior. The usual prior flattens the steep rims of thick
    /// cells, so that planes in front of them cost no more.
    fn finer(mut self) -> Self {
        self.stated.weights.space *= tuning::focus::FINE_TV;
        Self { step: self.step / 2.0, iterations: tuning::focus::FINE_ITERATIONS, known: BTreeMap::new(), ..self }
    }

    fn solve(&mut self, candidate: Candidate) -> Result<Costs> {
        self.trial.evaluate(candidate, tuning::focus::ITERATIONS, Measure::Cost)
    }

    fn moved(&self, by: f64) -> Candidate {
        let mut moved = self.stated.clone();
        moved.path.lengthen(self.index, by);
        moved
    }

    fn cost(&mut self, plane: isize) -> Result<f64> {
        if !self.known.contains_key(&plane) {
            let costs = self.bounded.evaluate(self.moved(plane as f64 * self.step), self.iterations, Measure::Cost)?;
            self.known.insert(plane, costs);
        }
        Ok(self.known[&plane].total())
    }

    /// Starts at the cheapest of `proposals`, and goes downhill within `reach`. All are metres from the path's plane.
    /// Returns where that ends, and the gain there.
    pub fn search(&mut self, proposals: &[f64], reach: [f64; 2]) -> Result<(f64, Gain)> {
        let [first, last] = reach.map(|end| (end / self.step) as isize);
        let step = self.step;
        let starts = proposals.iter().map(|by| (by / step).round() as isize);
        let mut best = 0;
        let mut around: Vec<isize> = starts.chain([0, -1, 1].into_iter().filter(|_| proposals.is_empty())).collect();
        let mut before = None;
        while before.replace(best) != Some(best) {
            for plane in around.into_iter().filter(|plane| (first..=last).contains(plane)) {
                if self.cost(plane)? < self.cost(best)? {
                    best = plane;
                }
            }
            around = vec![best - 1, best + 1];
        }
        self.cost(0)?;
        let total = |plane: isize| self.known.get(&plane).map(Costs::total);
        let between = match [best - 1, best, best + 1].map(total) {
            [Some(a), Some(b), Some(c)] if a + c > 2.0 * b => 0.5 * (a - c) / (a - 2.0 * b + c),
            _ => 0.0,
        };
        Ok(((best as f64 + between) * step, self.known[&0].gain_above_the_floor(&self.known[&best])))
    }

    /// The same for a sharpest plane, which a lens in the sample may have put to either side of the true one.
    pub fn search_around(&mut self, by: f64, reach: [f64; 2]) -> Result<(f64, Gain)> {
        let proposals = PROPOSALS.map(|factor| factor * (self.distance + by) - self.distance);
        self.search(&proposals, reach)
    }

    /// The gain of a plane in a solve for the phase itself. That is misled by thick cells, and the search by light that
    /// misses a small sensor, so a plane that wins in both is better indeed.
    pub fn gain_for_the_phase(&mut self, by: f64) -> Result<Gain> {
        Ok(self.solve(self.moved(0.0))?.gain_above_the_floor(&self.solve(self.moved(by))?))
    }

    /// The costs of a sample that is denser than its surroundings, and of its mirror image.
    fn of_both_signs(&mut self, by: f64) -> Result<[Costs; 2]> {
        let own = Candidate { method: DENSER, ..self.moved(by) };
        let mirrored = Candidate { path: own.path.mirrored(), ..own.clone() };
        Ok([self.solve(own)?, self.solve(mirrored)?])
    }

    /// `lean` is that of [`Recipe`](super::Recipe), from a longer solve. The short ones here leave the fringes of many
    /// cells on their background.
    pub fn sign(&mut self, usual: Sign, lean: Option<Sign>) -> Result<Signed> {
        let [denser, thinner] = self.of_both_signs(0.0)?;
        let (sign, best, other) = match denser.total() < thinner.total() {
            true => (Sign::Positive, denser, thinner),
            false => (Sign::Negative, thinner, denser),
        };
        let has_both = best.gain_above_the_floor(&self.solve(self.moved(0.0))?).wins(tuning::phase::BOTH_SIGNS);
        let picture = self.trial.picture()?.cut(0..1, self.trial.seen()).into_complex();
        let sum = |of: fn(&Complex32) -> f32| picture.iter().map(|sample| f64::from(of(sample))).sum::<f64>();
        let [phase, absorption] = [sum(|sample| sample.re.powi(2)), sum(|sample| sample.im.powi(2))];
        let clear = sum(|sample| f32::from(sample.re.abs() < 1e-3)) / picture.len() as f64;
        let has_a_background = clear > tuning::phase::BACKGROUND || self.has_quiet_parts || lean.is_some();
        let wins = |least: f64| !has_both && other.gain_above_the_floor(&best).wins(least);
        Ok(if wins(tuning::phase::DECISIVE) || (has_a_background && sign == usual && wins(tuning::gain::COST)) {
            Signed::Clearly(sign)
        } else if !has_a_background || wins(tuning::gain::COST) {
            Signed::Unsuited
        } else if has_both {
            Signed::Clearly(Sign::Either)
        } else if phase < tuning::phase::NO_PHASE.powi(2) * absorption {
            Signed::Stain
        } else {
            Signed::Unclear
        })
    }

    /// The gain of the mirror image, in which every distance has the other sign, for a sample that is denser than its
    /// surroundings. Both give the very same frames.
    pub fn gain_of_the_mirror_image(&mut self, by: f64) -> Result<Gain> {
        self.of_both_signs(by).map(|[own, mirrored]| own.gain_above_the_floor(&mirrored))
    }
}

/// The distances that differ from one by at most this factor, the least first.
pub fn within_a_factor(distance: f64, factor: f64) -> [f64; 2] {
    if distance < 0.0 { [distance * factor, distance / factor] } else { [distance / factor, distance * factor] }
}

/// How far a distance may be moved either way, by at most this factor and within a range.
fn reach_of(distance: f64, factor: f64, range: Option<[f64; 2]>) -> [f64; 2] {
    let ([nearest, farthest], [from, to]) = (within_a_factor(distance, factor), range.unwrap_or([f64::MIN, f64::MAX]));
    [nearest.max(from), farthest.min(to)].map(|end| end - distance)
}

/// A distance that was left to be found.
#[derive(Clone, Copy)]
pub struct Located {
    pub distance: f64,
    /// Whether its sign is that for which the sample is denser than its surroundings.
    pub side_is_assumed: bool,
}

fn move_plane(found: &mut Sharpest, by: f64) {
    found.distance += by;
    found.others.retain(|other| by == 0.0 || (other - found.distance).abs() > by.abs());
}

/// The last correction to a distance, by finer planes. It leads only away from the sensor, against the lean of the costs.
///
/// Up to the next coarse plane it needs no clear gain if the distance `is_by_cost` itself, and not by sharpness.
fn correction(planes: Planes, is_by_cost: bool, range: Option<[f64; 2]>) -> Result<f64> {
    let (coarse, reach) = (planes.step, reach_of(planes.distance, tuning::focus::FINE_REACH, range));
    let mut planes = planes.finer();
    let (by, gain) = planes.search(&[], reach)?;
    let is_inside = (reach[0] + planes.step..reach[1] - planes.step).contains(&by);
    let wins = if by.abs() < coarse { is_by_cost || gain.wins(0.0) } else { gain.wins(tuning::focus::FINE_GAIN) };
    Ok(if wins && is_inside && by * planes.distance > 0.0 { by } else { 0.0 })
}

/// The distance from the sample to the sensor, by the measurements of the first colour.
fn locate(
    frames: &Frames,
    instrument: &Instrument,
    range: Option<[f64; 2]>,
    trials: &Trials,
    warnings: &Warnings,
) -> Result<(Sharpest, bool)> {
    let one_colour: Vec<usize> =
        (0..frames.selection.surveyed()).filter(|&k| instrument.wavelengths[k] == instrument.wavelengths[0]).collect();
    let mut found = sharpest(frames, &one_colour, instrument, range, SIDE, &trials.host, warnings)?;
    let Some(mut planes) = Planes::round(&found, frames, instrument, trials)? else { return Ok((found, false)) };
    let reach = reach_of(found.distance, LENSING, range);
    let (by, gain) = planes.search_around(0.0, reach)?;
    // The cost leans towards the sensor, the more so the wider and darker a sample is.
    let is_inside = (reach[0] + planes.step..reach[1] - planes.step).contains(&by);
    let least = match by / found.distance {
        0.0.. if is_inside && found.warning.is_none() => tuning::gain::UNBIASED,
        change if is_inside && change > -tuning::focus::SLIP => tuning::gain::COST,
        _ => tuning::gain::MISTAKE,
    };
    let by = if gain.wins(least) { by } else { 0.0 };
    move_plane(&mut found, by);

    let has_two_sides =
        instrument.is_microscope() && range.is_none_or(|[from, to]| (from..=to).contains(&-found.distance));
    if has_two_sides && planes.gain_of_the_mirror_image(by)?.wins(tuning::gain::COST) {
        found = found.mirrored();
    }
    if let Some(planes) = Planes::round(&found, frames, instrument, trials)? {
        move_plane(&mut found, correction(planes, by != 0.0, range)?);
    }
    Ok((found, has_two_sides))
}

/// Whether what stands still in a video is dirt in the beam. It then drowns what moves, and neither its sharpness nor its
/// cost has a focus within `range`.
pub fn is_under_dirt(frames: &Frames, instrument: &Instrument, range: [f64; 2], trials: &Trials) -> Result<bool> {
    if !(frames.may_take_a_background() && trials.host.install(|| is_dirty_beam(frames))?) {
        return Ok(false);
    }
    // It drowns what moves, so any frame stands for it.
    let instrument = &instrument.behind(0.0);
    let wider = [within_a_factor(range[0], 3.0)[0], within_a_factor(range[1], 3.0)[1]];
    let (anywhere, _) = locate(frames, instrument, Some(wider), trials, &Warnings::default())?;
    let is_within = |distance: &f64| (range[0]..=range[1]).contains(distance);
    if anywhere.warning.is_none() && anywhere.others.iter().chain([&anywhere.distance]).any(is_within) {
        return Ok(false);
    }
    let (still, _) = locate(frames, instrument, Some(range), trials, &Warnings::default())?;
    let Some(mut planes) = Planes::round(&still, frames, instrument, trials)? else { return Ok(false) };
    let here = planes.solve(planes.moved(0.0))?;
    for by in [-0.3 * still.distance, 0.3 * still.distance] {
        if !planes.solve(planes.moved(by))?.gain_above_the_floor(&here).wins(tuning::gain::COST) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The distance of a whole recording, and whether its side is assumed. In a video under a pattern that drowns what moves,
/// it is that of what moves.
pub fn focus(
    frames: &Frames,
    instrument: &Instrument,
    range: Option<[f64; 2]>,
    trials: &Trials,
    warnings: &Warnings,
) -> Result<(Sharpest, bool)> {
    let moving = frames.may_take_a_background() && trials.host.install(|| is_dirty_beam(frames))?;
    let moving = moving.then(|| frames.over_its_still_part()).transpose()?;
    locate(moving.as_ref().unwrap_or(frames), instrument, range, trials, warnings)
}

/// A path's keys with a number in place of `propagate = "auto"`.
pub fn focused(keys: &PathKeys, frames: &Frames, reading: &Reading) -> Result<(PathKeys, Option<Located>)> {
    let mut keys = keys.clone();
    let instrument = keys.resolve_instrument(&frames.selection, &reading.warnings)?;
    let steps = keys.path.as_deref_mut().unwrap_or_default();
    let Some(index) = steps.iter().position(|step| step.propagate == Some(OrWord::Word)) else {
        return Ok((keys, None));
    };
    let name = dotted("optics.path", index);
    if steps.iter().filter(|step| step.propagate.is_some() || step.mask.is_some()).count() > 1 {
        refuse!(
            "{name}.propagate: \"auto\" needs a path with one distance and no mask; measure each with `phasecube focus`"
        );
    }
    let range = match steps[index].range.take().as_deref() {
        None => None,
        Some(&[from, to]) if from < to => Some([from, to]),
        Some(_) => refuse!("{name}.range: it must be two lengths, the smaller first"),
    };
    let (found, side_is_assumed) =
        focus(frames, &instrument, range, &Trials::unwatched(reading.host), &reading.warnings)?;
    found.warning.iter().for_each(|warning| reading.warnings.add(format!("{name}.propagate: {warning}")));
    // To the digits that the resolved job shows.
    let distance = units::length(&show_length(found.distance))?;
    steps[index].propagate = Some(OrWord::Value(vec![distance]));
    Ok((keys, Some(Located { distance, side_is_assumed })))
}
