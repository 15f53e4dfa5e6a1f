//! How much a roughly solved sample changes from pixel to pixel, and from frame to frame.

use crate::base::Array;
use crate::imaging::Grid;
use crate::imaging::flow::change_along_the_flow;
use crate::imaging::statistics::median;

/// The spatial-to-temporal ratio that is assumed for a single frame.
const RATIO_OF_ONE_FRAME: f64 = 0.9;
/// Some of the change always counts as the sample's own, which may also grow or fade in its place.
const LEAST_SHARE: f64 = 0.25;
/// The elements that a median takes, about.
const ENOUGH: usize = 20_000;

/// `mean |∇x|` between neighbouring pixels, and `mean |∂ₜx|` between frames.
#[derive(Clone, Copy, Default)]
pub struct Changes {
    pub space: f64,
    time: f64,
    /// `median |∂ₜx|`.
    pub median_in_time: f64,
}

impl Changes {
    /// Blurring leaves the sample's own changes, and little of the noise's.
    pub fn of(video: &Array) -> Self {
        let smooth: Vec<_> = (0..video.frames()).flat_map(|frame| Grid::of(video, frame).blurred(2.0).values).collect();
        let changes = |step: usize| {
            smooth.iter().zip(&smooth[step.min(smooth.len())..]).map(|(a, b)| f64::from((a - b).norm_sqr().sqrt()))
        };
        let mean_change = |step: usize| changes(step).sum::<f64>() / changes(step).len().max(1) as f64 + 1e-9;
        let space = (mean_change(1) + mean_change(video.plane().w)) / 2.0;
        if video.frames() == 1 {
            let time = space / RATIO_OF_ONE_FRAME;
            return Self { space, time, median_in_time: time };
        }
        let area = video.plane().area();
        let some = changes(area).step_by((smooth.len() / ENOUGH) | 1);
        Self { space, time: mean_change(area), median_in_time: median(some.collect()) + 1e-9 }
    }

    /// With only so much change in time as motion explains. In a slow sample, the rest is noise.
    pub fn by_motion(video: &Array) -> Self {
        let all = Self::of(video);
        let share = share_along_the_flow(video).map_or(1.0, |left| (1.0 - left.powi(2)).max(0.0).sqrt());
        Self { time: all.time * share.max(LEAST_SHARE), ..all }
    }

    /// `mean |∇x| / mean |∂ₜx|`: the change from pixel to pixel over that from frame to frame.
    pub fn spatial_to_temporal_ratio(self) -> f64 {
        self.space / self.time
    }
}

/// The share of the change between a video's middle frames that is left along their flow.
fn share_along_the_flow(video: &Array) -> Option<f64> {
    let second = Some(video.frames() / 2).filter(|&frame| frame > 0)?;
    let [from, to] = [second - 1, second].map(|frame| Grid::of(video, frame).halved());
    Some(change_along_the_flow(&from, &to))
}

#[test]
fn stripes_change_as_much_whichever_way_they_run() {
    use crate::base::Plane;
    let stripes = (0..2 * 64 * 64).map(|at| num_complex::Complex32::cis((at / 64 % 64) as f32 / 3.0));
    let video = Array::stack(Plane::new(64, 64), stripes.collect());
    let ratio = Changes::of(&video).space / Changes::of(&video.transposed()).space;
    assert!((ratio - 1.0).abs() < 0.1, "{ratio}");
}
