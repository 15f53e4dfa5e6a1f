//! The verdict on one piece: its misfit, and what no real sample looks like.
//!
//! With as many unknowns as data, a wrong job can fit well. It then shows in the picture, as light that the sample
//! would have to add, as a tilted background, or as noise where a background should be.

use num_complex::Complex32;

use super::Holography;
use super::shown::FIT_FRAMES;
use super::tilt::Slopes;
use crate::base::{Array, Plane, Rect, places};
use crate::evidence::tuning;
use crate::imaging::Grid;
use crate::imaging::flow::change_along_the_flow;
use crate::imaging::statistics::{mode_near, quantile, rms};
use crate::models::common::{Fit, Residual, Unexplained, Verdict};
use crate::solve::Solution;

const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: tuning::verdict::UNEXPLAINED[0],
    poor: tuning::verdict::UNEXPLAINED[1],
    advice: "check the distances, masks and shifts",
};
/// The largest side that is looked at, and the least that tells anything.
const SIDE: usize = 512;
const LEAST_SIDE: usize = 32;

type Picture = Grid<Complex32>;

fn contrast(picture: &Picture) -> f64 {
    let mean = picture.mean();
    rms(picture.values.iter().map(|value| (value - mean).norm_sqr().sqrt().into()))
}

/// The sizes of the changes from some elements to their neighbours.
fn edges(picture: &Picture) -> Vec<f64> {
    let inner = Plane::from_fn(|axis| picture.plane.along(axis) - 1);
    let edge = |(_, y, x)| {
        let [across, down] = [picture.at(y, x + 1), picture.at(y + 1, x)].map(|next| next - picture.at(y, x));
        f64::from(across.norm_sqr() + down.norm_sqr()).sqrt()
    };
    places(1, inner).step_by((inner.area() / 20_000) | 1).map(edge).collect()
}

/// `median |∇x| / rms |∇x|`. A right picture has flat regions, which a wrong one covers with noise.
fn roughness(picture: &Picture) -> f64 {
    let edges = edges(&picture.blurred(1.0));
    quantile(edges.clone(), 0.5) / rms(edges)
}

/// The amplitude above the background's, over the picture's contrast; and its brightest hundredth, over the background's.
fn added_light(picture: &Picture) -> [f64; 2] {
    let amplitude = picture.map(|value| value.norm_sqr().sqrt());
    let some_of =
        |all: &[f32]| -> Vec<f64> { all.iter().step_by((all.len() / 20_000) | 1).map(|&value| value.into()).collect() };
    let some = some_of(&amplitude.blurred(1.0).values);
    // The illumination level may be a little off, or anything in frames that are taken as they are stored.
    let background = mode_near(&some, quantile(some.clone(), 0.8), 0.03).max(1.0);
    let added = rms(some.iter().map(|value| (value - 1.02 * background).max(0.0)));
    [added / contrast(picture).max(1e-9), quantile(some_of(&amplitude.values), 0.99) / background]
}

impl Holography {
    fn would_gain_from_motion(&self, video: &Array, seen: Rect) -> bool {
        if video.frames() < 3 || self.follows_motion() || !self.path.has_masks() {
            return false;
        }
        let [first, second] = [1, 0].map(|back| {
            let frame = video.frames() / 2 - back;
            Grid::of(&video.cut(frame..frame + 1, seen), 0)
        });
        let mean = |sizes: Vec<f64>| sizes.iter().sum::<f64>() / sizes.len() as f64;
        let in_time = second.zip(&first, |a, b| a - b).blurred(2.0).map(|change| f64::from(change.norm_sqr().sqrt()));
        // Halving loses small swimmers, so it is done only where it saves time.
        let small = |picture: &Picture| if seen.size.area() > 256 * 256 { picture.halved() } else { picture.clone() };
        mean(in_time.values) > tuning::verdict::FAST * mean(edges(&first.blurred(2.0)))
            && change_along_the_flow(&small(&first), &small(&second)) < tuning::verdict::FOLLOWED
    }

    fn judge_picture(&self, object: &Array, seen: Rect, fit: &mut Fit) {
        let frame = |frame: usize| Grid::of(&object.cut(frame..frame + 1, seen), 0);
        let picture = frame(object.frames() / 2);
        let ([added, brightest], roughness) = (added_light(&picture), roughness(&picture));
        let likely = match self.frames.count() {
            _ if self.path.has_masks() => "check the distances and the mask",
            1 => {
                "its cells are too wide, dense or regular for one hologram, or it is out of focus; record several heights"
            }
            _ => "check the distances and any shifts, or its cells are too wide for them",
        };
        // A thick lens has a slope everywhere.
        let may_be_steep = self.stages[0].is_transported;
        if !may_be_steep && roughness > tuning::verdict::ALL_NOISE && fit.unexplained > Some(tuning::verdict::SUSPECT) {
            fit.blame(
                Verdict::Doubtful,
                format!("the picture is mostly noise, and does not fit its frames well; {likely}"),
            );
        }
        let is_rough = roughness > tuning::verdict::ROUGH;
        let limits = if is_rough { tuning::verdict::ADDED_LIGHT } else { [tuning::verdict::HALO, f64::INFINITY] };
        // Beside a faint sample, any dirt in the beam is much.
        let verdict = Verdict::beyond(added, limits).min(Verdict::beyond(brightest, tuning::verdict::BRIGHTEST));
        fit.blame(verdict, format!("parts of the sample come out brighter than the background; {likely}"));
        if self.path.has_masks() {
            let ramp = |index: usize| {
                let slopes = Slopes::of(&frame(index));
                let [x, y] = slopes.tilt();
                let ramp = (x * seen.size.w as f64).hypot(y * seen.size.h as f64);
                if ramp > tuning::verdict::RAMP && slopes.wins_against([0.0; 2]) { ramp } else { 0.0 }
            };
            let ramp = (0..object.frames()).step_by(object.frames().div_ceil(4)).map(ramp).fold(0.0, f64::max);
            let cause = format!(
                "the background's phase has a tilt of {ramp:.1} rad across the field; unless the sample has, the mask has \
                 moved since its calibration, or shakes"
            );
            fit.blame(Verdict::beyond(ramp, [tuning::verdict::RAMP, f64::INFINITY]), cause);
        } else if self.frames.count() == self.layout.sample_frames()
            && contrast(&picture) > tuning::verdict::STRONG
            && is_rough
        {
            let cause = "the sample covers most of the field, so one hologram cannot tell it from its twin image; record several heights";
            fit.blame(Verdict::Doubtful, cause.into());
        }
    }

    pub(super) fn judge_piece(&self, index: usize, Solution { object, fit, .. }: &Solution) -> Fit {
        let residual = |first: usize| Residual::of_amplitudes(fit, first, fit.frame(first + 2).map(|weight| weight.re));
        let size = Plane::from_fn(|axis| self.seen(&self.piece(index)).size.along(axis).min(SIDE));
        let seen = (size.h.min(size.w) >= LEAST_SIDE).then(|| Rect::whole(object.plane()).middle(size));
        let verdict = || {
            let next = (fit.frames() > FIT_FRAMES).then(|| residual(FIT_FRAMES));
            let mut fit = residual(0).judge(next.as_ref(), &UNEXPLAINED);
            seen.into_iter().for_each(|seen| self.judge_picture(object, seen, &mut fit));
            fit
        };
        let (mut fit, would_gain) =
            rayon::join(verdict, || seen.is_some_and(|seen| self.would_gain_from_motion(object, seen)));
        if fit.verdict == Verdict::Good && would_gain {
            fit.hints.push(
                "the sample moves by about a pixel a frame or more; sample.motion = \"estimate\" takes two to three \
                 times as long, and should give a cleaner picture"
                    .into(),
            );
        }
        fit
    }
}
