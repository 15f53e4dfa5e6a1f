//! The verdict on one piece: its misfit, and what no real sample looks like.
//!
//! With as many unknowns as data, a wrong job can fit well. It then shows in the sample, as light that the sample would
//! have to add, as a phase ramp, or as a plane that is sharper than its own.

use num_complex::Complex32;

use super::Holography;
use super::changes::Changes;
use super::shown::FIT_FRAMES;
use crate::base::{Array, Plane, Rect, Result, places};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::flow::change_along_the_flow;
use crate::imaging::statistics::{median, mode_near, quantile, rms};
use crate::models::common::{Fit, OUT_OF_FOCUS, Residual, Unexplained, Verdict, about};
use crate::optics::refocus::truer_plane;
use crate::optics::{Piece, StepKind};
use crate::solve::Solution;

const UNEXPLAINED: Unexplained =
    Unexplained { doubtful: 0.15, poor: 0.3, advice: "check the distances, masks and shifts" };
/// Where each sign makes the verdict doubtful, and where poor. The brightest hundredth of the amplitude, over clear glass:
const BRIGHTEST: [f64; 2] = [1.06, 1.25];
/// The amplitude above clear glass, over the sample's contrast:
const ADDED_LIGHT: [f64; 2] = [0.03, 0.1];
/// The radians of a ramp across the field:
const RAMP: [f64; 2] = [1.0, 3.0];
/// The blur, over that in another plane:
const BLUR: [f64; 2] = [1.04, 1.12];
/// From this contrast on, a twin image does not stay apart from its sample.
const STRONG: f64 = 0.1;
/// Below this stillness, and with less than this share of the change left along the flow, following the motion took 5 to
/// 33% off the error of simulated videos. Slower ones gained little, or lost.
const FAST: f64 = 1.5;
const FOLLOWED: f64 = 0.6;
/// The largest side that is looked at.
const SIDE: usize = 1024;
/// The elements that a statistic takes, at least.
const ENOUGH: usize = 7000;

type Picture = Grid<Complex32>;

fn verdict(sign: f64, [doubtful, poor]: [f64; 2]) -> Verdict {
    match sign {
        _ if sign > poor => Verdict::Poor,
        _ if sign > doubtful => Verdict::Doubtful,
        _ => Verdict::Good,
    }
}

fn contrast(picture: &Picture) -> f64 {
    let mean = picture.mean();
    rms(picture.values.iter().map(|value| (value - mean).norm_sqr().sqrt().into()))
}

/// From elements all over the picture to their neighbours along x and y.
fn steps<T>(picture: &Picture, change: impl Fn(Complex32, Complex32) -> T) -> Vec<[T; 2]> {
    // Odd, so that no pattern of the sensor keeps step with it.
    let spacing = (picture.plane.area() / ENOUGH).isqrt().saturating_sub(1) | 1;
    let inner = Plane::from_fn(|axis| (picture.plane.along(axis) - 1).div_ceil(spacing));
    places(1, inner)
        .map(|(_, row, column)| (row * spacing, column * spacing))
        .map(|(y, x)| [picture.at(y, x + 1), picture.at(y + 1, x)].map(|next| change(picture.at(y, x), next)))
        .collect()
}

/// The radians across the field, along x and y, of the slope that most of it has.
pub fn tilt(picture: &Picture) -> [f64; 2] {
    let slopes = steps(&picture.blurred(2.0), |here, next| f64::from((next * here.conj()).arg()));
    let [x, y] = [0, 1].map(|axis| median(slopes.iter().map(|slope| slope[axis]).collect()));
    [x * picture.plane.w as f64, y * picture.plane.h as f64]
}

/// Whether less than this share of the field is flat. A right picture has clear glass or plateaus, which a wrong one covers with grain.
fn is_rough(picture: &Picture, share: f64) -> bool {
    let edges = steps(&picture.blurred(1.0), |here, next| f64::from((next - here).norm()));
    let edges: Vec<f64> = edges.iter().map(|[x, y]| x.hypot(*y)).collect();
    quantile(edges.clone(), share) > 0.28 * rms(edges)
}

impl Holography {
    fn check_brightness(&self, picture: &Picture, fit: &mut Fit) {
        let amplitudes = picture.map(|value| value.norm_sqr().sqrt());
        let all = |picture: &Grid<f32>| -> Vec<f64> { picture.values.iter().map(|&value| value.into()).collect() };
        let smooth = all(&amplitudes.blurred(1.0));
        let some: Vec<f64> = smooth.iter().copied().step_by(smooth.len() / 20_000 + 1).collect();
        // The level may be a little off, or anything in frames that are taken as they are stored.
        let glass = mode_near(&some, quantile(some.clone(), 0.8), 0.03).max(1.0);
        let brightest = quantile(all(&amplitudes), 0.99) / glass;
        let added = rms(smooth.iter().map(|value| (value - 1.02 * glass).max(0.0))) / contrast(picture).max(1e-9);
        let likely = match self.frames.count() {
            _ if self.path.has_masks() => "check the distances and the mask",
            1 => "it is out of focus, or too dense or regular for one hologram; record several heights",
            _ => "check the distances and any shifts",
        };
        let cause = format!("parts of the sample come out {brightest:.2} times as bright as clear glass; {likely}");
        let verdict = verdict(brightest, BRIGHTEST).min(verdict(added, ADDED_LIGHT));
        // Where nothing is clear, the level is a guess, and bright plateaus are no mistake.
        if verdict == Verdict::Poor || is_rough(picture, 0.3) {
            fit.blame(verdict, cause);
        }
    }

    fn check_focus(&self, field: &Array, measurement: usize, fit: &mut Fit, host: &Backend) -> Result<()> {
        let step = self.path.steps.iter().position(|step| !matches!(step.kind, StepKind::Shift(_)));
        let Some((step, StepKind::Propagate(distances))) = step.map(|step| (step, &self.path.steps[step].kind)) else {
            return Ok(());
        };
        let stated = distances[measurement];
        let space = self.path.instrument.free_space(measurement, 0.0, self.path.upsample);
        let (by, blur) = truer_plane(field, Rect::whole(field.plane()), space, stated.abs(), host)?;
        let nearer = match self.path.instrument.source {
            None => format!("is nearer to {}", about(stated + by)),
            Some(_) => format!("is too {}", if by > 0.0 { "short" } else { "long" }),
        };
        let cause =
            format!("{OUT_OF_FOCUS}: the distance of optics.path.{step} {nearer}; `phasecube focus` measures it");
        fit.blame(verdict(blur, BLUR), cause);
        Ok(())
    }

    fn would_gain_from_motion(&self, video: &Array, seen: Rect) -> bool {
        if video.frames() < 3 || self.follows_motion() || !self.path.has_masks() {
            return false;
        }
        let middle = video.frames() / 2;
        let pair =
            video.cut(middle - 1..middle + 1, seen.middle(Plane::from_fn(|axis| seen.size.along(axis).min(512))));
        // Halving loses small swimmers, so it is done only where it saves time.
        let picture = |frame: usize| match Grid::of(&pair, frame) {
            large if large.plane.area() > 256 * 256 => large.halved(),
            small => small,
        };
        Changes::of(&pair).stillness() < FAST && change_along_the_flow(&picture(0), &picture(1)) < FOLLOWED
    }

    /// The part of a piece's result that is looked at, unless it is too small to tell anything.
    fn looked_at(&self, piece: &Piece, object: &Array) -> Option<Rect> {
        let size = Plane::from_fn(|axis| self.seen(piece).size.along(axis).min(SIDE));
        (size.h.min(size.w) >= 32).then(|| Rect::whole(object.plane()).middle(size))
    }

    pub(super) fn judge_piece(&self, index: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        let piece = self.piece(index);
        let seen = self.looked_at(&piece, &solution.object);
        let of_the_video = || seen.is_some_and(|seen| self.would_gain_from_motion(&solution.object, seen));
        let of_the_rest = || {
            let clears_the_shifts = seen.is_some_and(|seen| self.clears_the_shifts(&piece, &solution.object, seen));
            self.verdict_on(index, solution, host).map(|fit| Fit { clears_the_shifts, ..fit })
        };
        let (fit, would_gain) = host.install(|| rayon::join(of_the_rest, of_the_video));
        let mut fit = fit?;
        if fit.verdict == Verdict::Good && would_gain {
            fit.hints.push(
                "the sample moves by about a pixel a frame or more; sample.motion = \"estimate\" takes two to three \
                 times as long, and should give a cleaner picture"
                    .into(),
            );
        }
        Ok(fit)
    }

    fn verdict_on(&self, index: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        let Solution { object, fit, .. } = solution;
        let residual = |first: usize| Residual::of_amplitudes(fit, first, fit.frame(first + 2).map(|weight| weight.re));
        let next = (fit.frames() > FIT_FRAMES).then(|| residual(FIT_FRAMES));
        let mut fit = residual(0).judge(next.as_ref(), &UNEXPLAINED);

        let piece = self.piece(index);
        let Some(seen) = self.looked_at(&piece, object) else { return Ok(fit) };
        let frame = |frame: usize| object.cut(frame..frame + 1, seen);
        let middle = frame(object.frames() / 2);
        let picture = Grid::of(&middle, 0);
        self.check_brightness(&picture, &mut fit);
        if self.path.has_masks() {
            let some = (0..object.frames()).step_by(object.frames().div_ceil(4));
            let tilts = some.map(|index| tilt(&Grid::of(&frame(index), 0)));
            let ramp = tilts.map(|[x, y]| x.hypot(y)).fold(0.0, f64::max);
            let cause = format!(
                "the phase has a ramp of {ramp:.1} rad across the field; the mask has moved since its calibration, or shakes"
            );
            fit.blame(verdict(ramp, RAMP), cause);
        } else if self.frames.count() == self.layout.sample_frames()
            && contrast(&picture) > STRONG
            && is_rough(&picture, 0.5)
        {
            let cause = "the sample covers most of the field, so one hologram cannot tell it from its twin image; record several heights";
            fit.blame(Verdict::Doubtful, cause.into());
        }
        if index == 0 && self.refocus.is_none() && contrast(&picture) > 1e-3 {
            self.check_focus(&middle, piece.measurements.start, &mut fit, host)?;
        }
        Ok(fit)
    }
}
