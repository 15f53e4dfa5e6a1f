//! Dense motion between two complex frames: Lucas and Kanade's method from coarse to fine.

use rayon::prelude::*;

use num_complex::Complex32;

use super::Grid;
use crate::base::Plane;

/// No motion is followed further than this, in pixels a frame.
pub const REACH: usize = 48;

/// The standard deviation of the window over which motion is taken to be one.
const WINDOW: f32 = 5.0;

/// `x + jy`: the content of `from` at `p` lies at `p + flow(p)` in `to`.
pub fn estimate(from: &Grid<Complex32>, to: &Grid<Complex32>) -> Grid<Complex32> {
    let from = from.blurred(0.8);
    let to = to.blurred(0.8);
    let flow = refine(&from, &to, 0);
    // Where the flow explains the change no better than standing still does, it is not to be trusted.
    let moved = warped(&to, &flow);
    let [with, without] = [&moved, &to].map(|other| from.zip(other, |a, b| (a - b).norm_sqr()).blurred(WINDOW));
    let trust =
        with.zip(&without, |with, without| (10.0 * (1.0 - with / (without + 1e-20))).clamp(0.0, 1.0)).blurred(2.0);
    flow.zip(&trust, |flow, trust| flow * trust)
}

/// The flow between each frame and the next.
pub fn estimate_all(frames: &[Grid<Complex32>]) -> Vec<Grid<Complex32>> {
    frames.par_windows(2).map(|pair| estimate(&pair[0], &pair[1])).collect()
}

/// The mean change from one frame to the next along their flow, over that where they stand.
pub fn change_along_the_flow(from: &Grid<Complex32>, to: &Grid<Complex32>) -> f64 {
    let flow = estimate(from, to);
    let [from, to] = [from, to].map(|frame| frame.blurred(0.8));
    let change = |other: &Grid<Complex32>| f64::from(from.zip(other, |a, b| (a - b).norm_sqr().sqrt()).mean()) + 1e-12;
    change(&warped(&to, &flow)) / change(&to)
}

/// A picture taken back along a flow.
fn warped(picture: &Grid<Complex32>, flow: &Grid<Complex32>) -> Grid<Complex32> {
    Grid::from_fn(flow.plane, |y, x| picture.bilinear(y as f32 + flow.at(y, x).im, x as f32 + flow.at(y, x).re))
}

fn refine(from: &Grid<Complex32>, to: &Grid<Complex32>, level: u32) -> Grid<Complex32> {
    let plane @ Plane { h, w } = from.plane;
    let mut flow = if level < 4 && h.min(w) >= 32 {
        let coarse = refine(&from.halved(), &to.halved(), level + 1);
        Grid::from_fn(plane, |y, x| coarse.bilinear(y as f32 / 2.0, x as f32 / 2.0) * 2.0)
    } else {
        Grid::from_fn(plane, |_, _| Complex32::ZERO)
    };
    for _ in 0..3 {
        let moved = warped(to, &flow);
        let mean = from.zip(&moved, |a, b| (a + b) * 0.5);
        // The normal equations of the whole flow, not of its change, so that the window averages it too.
        let terms = Grid::from_fn(plane, |y, x| {
            let [gx, gy] = mean.gradient(y, x);
            let now = flow.at(y, x);
            let target = gx * now.re + gy * now.im - (moved.at(y, x) - from.at(y, x));
            [gx.norm_sqr(), (gx * gy.conj()).re, gy.norm_sqr(), (target * gx.conj()).re, (target * gy.conj()).re]
        });
        let [xx, xy, yy, bx, by] = std::array::from_fn(|index| terms.map(|terms| terms[index]).blurred(WINDOW));
        // Where there is little to see, the coarser level's flow stays.
        let damping = 0.05 * xx.zip(&yy, |xx, yy| xx + yy).mean() + 1e-20;
        flow = Grid::from_fn(plane, |y, x| {
            let a = xx.at(y, x) + damping;
            let b = xy.at(y, x);
            let c = yy.at(y, x) + damping;
            let now = flow.at(y, x);
            let p = f64::from(bx.at(y, x) + damping * now.re);
            let q = f64::from(by.at(y, x) + damping * now.im);
            let [a, b, c] = [a, b, c].map(f64::from);
            let most = ((REACH - 2) >> level) as f64;
            let [x, y] = [c * p - b * q, a * q - b * p].map(|sum| (sum / (a * c - b * b)).clamp(-most, most) as f32);
            Complex32::new(x, y)
        });
    }
    flow
}

#[test]
fn two_objects_that_move_apart_are_each_followed() {
    let frame = |t: f32| {
        Grid::from_fn(Plane::new(64, 128), |y, x| {
            let blob = |cy: f32, cx: f32| (-(y as f32 - cy).hypot(x as f32 - cx).powi(2) / 30.0).exp();
            Complex32::cis(blob(32.0, 30.0 - 3.5 * t) + blob(30.0 + 1.25 * t, 95.0 + 2.0 * t))
        })
    };
    let flow = estimate(&frame(0.0), &frame(1.0));
    assert!(
        (flow.at(32, 30) - Complex32::new(-3.5, 0.0)).norm() < 0.1
            && (flow.at(30, 95) - Complex32::new(2.0, 1.25)).norm() < 0.1
    );
    assert!(estimate(&frame(0.0), &frame(0.0)).values.iter().all(|flow| flow.norm() < 1e-3));
}
