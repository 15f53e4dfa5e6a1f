//! Decides which fitted numbers are kept, and puts each into words.

use std::ops::Range;

use super::super::Holography;
use super::geometry::Outcome;
use super::knobs::{Bench, Knob, depth};
use super::tilt::SMALL_OFFSET;
use crate::base::{Array, C64, Rect, Result};
use crate::engine::Backend;
use crate::imaging::statistics::{quantile, rms};
use crate::models::common::{Fitting, about, percent, rounded};
use crate::optics::focus::depth_of_focus;
use crate::optics::refocus::truer_plane;
use crate::optics::{Piece, StepKind};

/// The least that is worth a change. Lengths are in pixels, and distances in a knob's unit.
const OFFSET: f64 = 0.05;
const JITTER: f64 = 0.15;
const VIDEO_JITTER: f64 = 0.25;
pub const DISTANCE: f64 = 0.3;
/// A pixel's own width blurs by 0.3.
const BLUR: f64 = 0.45;
const BLACK: f64 = 0.02;
/// A sample that takes up photon noise feigns a black level. At 30 photons a pixel that was 12 times the misfit left,
/// beyond `BLACK`.
const BLACK_PER_NOISE: f64 = 20.0;
/// Another plane has to be this much sharper.
const SHARPER: f64 = 1.004;
/// The mask has moved if its place is this many standard errors off.
const ERRORS: f64 = 4.0;

/// How far each measurement's shift or distance has been changed, in a knob's unit.
pub fn changes(step: usize, stated: &Bench, fitted: &Bench) -> Vec<f64> {
    match (&stated.path.steps[step].kind, &fitted.path.steps[step].kind) {
        (StepKind::Shift(a), StepKind::Shift(b)) => {
            a.iter().zip(b).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).collect()
        }
        (StepKind::Propagate(a), StepKind::Propagate(b)) => {
            a.iter().zip(b).map(|(a, b)| (b - a) / depth(&stated.path)).collect()
        }
        _ => Vec::new(),
    }
}

fn offset(step: usize, stated: &Bench, fitted: &Bench) -> [f64; 2] {
    [0, 1].map(|axis| fitted.path.steps[step].offset[axis] - stated.path.steps[step].offset[axis])
}

/// The part of the shifts' changes that is new in every frame. A sample that moves as a whole does so smoothly.
fn jitter(step: usize, stated: &Bench, fitted: &Bench, measurements: Range<usize>) -> f64 {
    let [StepKind::Shift(before), StepKind::Shift(after)] = [stated, fitted].map(|bench| &bench.path.steps[step].kind)
    else {
        return 0.0;
    };
    let changes: Vec<C64> =
        measurements.map(|k| C64::new(after[k][0] - before[k][0], after[k][1] - before[k][1])).collect();
    let jerks = changes.array_windows().map(|[a, b, c, d]| (a - 3.0 * b + 3.0 * c - d).norm());
    // White noise of size 1 has this.
    quantile(jerks.collect(), 0.4) / 3.2
}

/// As pictures are shown, with y downwards.
fn in_words([x, y]: [f64; 2]) -> String {
    let parts =
        [(x, "right of", "left of"), (y, "below", "above")].into_iter().filter(|(by, ..)| by.abs() >= OFFSET / 2.0);
    let parts =
        parts.map(|(by, ahead, behind)| format!("{:.2} px {}", by.abs(), if by > 0.0 { ahead } else { behind }));
    parts.collect::<Vec<_>>().join(" and ")
}

impl Holography {
    /// Whether a knob's change over these measurements is large enough to matter.
    pub(super) fn stands_out(&self, knob: Knob, stated: &Bench, outcome: &Outcome, measurements: Range<usize>) -> bool {
        let fitted = &outcome.bench;
        match knob {
            Knob::Gain => false,
            Knob::Black => fitted.black > BLACK,
            Knob::Blur => fitted.path.blur > BLUR,
            Knob::Mask { step, .. } => rms(offset(step, stated, fitted)) * 2f64.sqrt() > OFFSET,
            Knob::Distance { step } | Knob::Height { step } => {
                rms(changes(step, stated, fitted).drain(measurements)) > DISTANCE
            }
            Knob::Shift { step, .. } if self.layout.sample_frames() > 1 => {
                let size = rms(changes(step, stated, fitted).drain(measurements.clone()));
                let jitter = jitter(step, stated, fitted, measurements);
                // Only a sample that changes little from frame to frame shows the stage's errors.
                outcome.stillness > 1.0 && size > VIDEO_JITTER && jitter > 0.65 * size
            }
            Knob::Shift { step, .. } => rms(changes(step, stated, fitted).drain(measurements)) > JITTER,
        }
    }

    /// The last mask's move, if that is among the `knobs` that stand out, and is no error of the fit.
    fn true_move(&self, stated: &Bench, outcome: &Outcome, knobs: &[Knob], host: &Backend) -> Result<Option<[f64; 2]>> {
        let Some(&Knob::Mask { step, .. }) = knobs.iter().find(|knob| matches!(knob, Knob::Mask { .. })) else {
            return Ok(None);
        };
        let [x, y] = offset(step, stated, &outcome.bench);
        let is_true = x.hypot(y) >= ERRORS * outcome.mask_error
            && (x.hypot(y) >= SMALL_OFFSET || self.fits_better_moved([x, y], host)?);
        Ok(is_true.then_some([x, y]))
    }

    /// Moves the last mask by so much, and then as far as levels the sample. Returns the whole move.
    fn follow_the_mask(&mut self, [x, y]: [f64; 2], host: &Backend) -> Result<[f64; 2]> {
        *self = self.with_mask_moved([x, y]);
        let [more_x, more_y] = self.levelling_move(host)?;
        *self = self.with_mask_moved([more_x, more_y]);
        Ok([x + more_x, y + more_y])
    }

    pub(super) fn keep_what_stands_out(
        &mut self,
        stated: Bench,
        outcome: &Outcome,
        knobs: &[Knob],
        part: &Piece,
        fitting: &mut Fitting,
    ) -> Result<()> {
        let fitted = &outcome.bench;
        let added = stated.path.steps.len() - self.path.steps.len();
        let mut path = stated.path.clone();
        let mut kept = Vec::new();
        let mut findings = Vec::new();
        let stands_out = |knob: &Knob| self.stands_out(*knob, &stated, outcome, part.measurements.clone());
        let knobs: Vec<Knob> = knobs.iter().copied().filter(stands_out).collect();
        let moved = self.true_move(&stated, outcome, &knobs, fitting.host)?;
        for knob in knobs {
            let table = knob.table(&path);
            if table.is_some_and(|table| kept.contains(&table)) {
                continue;
            }
            let finding = match knob {
                Knob::Gain | Knob::Mask { .. } => continue,
                Knob::Black if fitted.black < BLACK + BLACK_PER_NOISE * outcome.noise => continue,
                Knob::Black => {
                    let level = rounded(fitted.black * self.clear_level(part.measurements.start));
                    self.frames.set_dark(level);
                    format!(
                        "the black level is {level}, or {} of the light",
                        percent(fitted.black / (1.0 - fitted.black))
                    )
                }
                Knob::Blur => {
                    path.blur = rounded(fitted.path.blur);
                    format!("the frames are blurred by {:.2} px, as partly coherent light does", path.blur)
                }
                Knob::Distance { step } | Knob::Height { step } => {
                    let changes = changes(step, &stated, fitted);
                    let largest = changes.iter().fold(0.0, |largest, change| change.abs().max(largest)) * depth(&path);
                    match &path.steps[step].kind {
                        StepKind::Propagate(was) if was.iter().all(|distance| *distance == was[0]) => {
                            let is = was[0] + changes[0] * depth(&path);
                            format!(
                                "the distance of optics.path.{} is {}, not {}",
                                step - added,
                                about(is),
                                about(was[0])
                            )
                        }
                        _ => {
                            format!("the distances of optics.path.{} are off by up to {}", step - added, about(largest))
                        }
                    }
                }
                Knob::Shift { step, .. } => {
                    let size = rms(changes(step, &stated, fitted));
                    match added {
                        0 => format!("the shifts of optics.path.{step} are off by {size:.2} px rms"),
                        _ => format!("the sample drifts by {size:.2} px rms between heights"),
                    }
                }
            };
            findings.push(finding);
            kept.extend(table);
            if let Some(step) = table.filter(|&step| step < path.steps.len()) {
                path.steps[step].kind = fitted.path.steps[step].kind.clone();
                path.steps[step].offset = fitted.path.steps[step].offset;
                path.restate(step);
            }
        }
        if added > 0 && !kept.contains(&0) {
            path.steps.remove(0);
        }
        self.path = path;
        if let Some((by, step)) = moved.zip(stated.path.last_mask()) {
            let place = in_words(self.follow_the_mask(by, fitting.host)?);
            fitting.found(format!("the mask of optics.path.{} lies {place} its calibration", step - added));
        }
        findings.into_iter().for_each(|finding| fitting.found(finding));
        Ok(())
    }

    /// The data do not show the distance from the sample to a mask. Only the sample's own sharpness does.
    pub(super) fn focus_behind_the_mask(
        &mut self,
        outcome: &Outcome,
        part: &Piece,
        fitting: &mut Fitting,
    ) -> Result<()> {
        let step =
            self.path.steps.iter().position(|step| !matches!(step.kind, StepKind::Shift(_))).expect("there is a mask");
        let StepKind::Propagate(distances) = &self.path.steps[step].kind else { return Ok(()) };
        let stated = distances[part.measurements.start];
        let space = self.path.instrument.free_space(part.measurements.start, 0.0, self.path.upsample);
        let middle = outcome.sample.frames() / 2;
        let field = outcome.sample.cut(middle..middle + 1, Rect::whole(outcome.sample.plane()));
        let (by, gain) =
            truer_plane(&field, self.seen_in(&outcome.sample, part), space, 0.2 * stated.abs(), fitting.host)?;
        if by.abs() > 0.7 * depth_of_focus(space) && by.abs() < 0.19 * stated.abs() && gain > SHARPER {
            self.path.lengthen(step, by);
            fitting.found(format!(
                "the sample is sharpest {} before the mask, not {}",
                about(stated + by),
                about(stated)
            ));
        }
        Ok(())
    }

    /// The part of a fitted sample that the sensor sees.
    pub(super) fn seen_in(&self, sample: &Array, part: &Piece) -> Rect {
        Rect::whole(sample.plane()).middle(part.window.size.times(self.path.upsample))
    }
}
