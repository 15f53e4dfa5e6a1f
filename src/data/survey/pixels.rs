//! Hot and dead pixels. Light that has travelled lights its neighbours too, so a lone outlier is the camera's.

use super::Shot;
use crate::base::{Position, places};
use crate::data::Selection;
use crate::imaging::Grid;
use crate::imaging::statistics::noise;

/// Any more are not the camera's doing.
const MOST: f64 = 0.02;

/// Each pixel's median over the shots.
fn usual(shots: &[Shot], value: impl Fn(&Shot, usize, usize) -> f32) -> Grid<f32> {
    let plane = shots[0].plane();
    let mut values = Vec::new();
    let median = |(_, y, x)| {
        values.clear();
        values.extend(shots.iter().filter(|shot| !shot.light.at(y, x).is_nan()).map(|shot| value(shot, y, x)));
        match values.len() {
            0 => f32::NAN,
            count => *values.select_nth_unstable_by(count / 2, f32::total_cmp).1,
        }
    };
    Grid { plane, values: places(1, plane).map(median).collect() }
}

/// The values within `reach` of a pixel, in order.
fn neighbours(picture: &Grid<f32>, y: usize, x: usize, reach: usize) -> Vec<f32> {
    let span = |at: usize, length: usize| at.saturating_sub(reach)..length.min(at + reach + 1);
    let places = span(y, picture.plane.h).flat_map(|row| span(x, picture.plane.w).map(move |column| (row, column)));
    let others = places.filter(|&place| place != (y, x)).map(|(row, column)| picture.at(row, column));
    let mut values: Vec<f32> = others.filter(|value| !value.is_nan()).collect();
    values.sort_by(f32::total_cmp);
    values
}

/// How far a pixel lies beyond its neighbours, and how far those range. One at either end may be bad too.
fn excess_and_range(picture: &Grid<f32>, y: usize, x: usize, reach: usize) -> Option<(f32, f32)> {
    let [_, low, .., high, _] = neighbours(picture, y, x, reach)[..] else { return None };
    Some(((picture.at(y, x) - high).max(low - picture.at(y, x)), high - low))
}

/// On the sensor. `shots` cover the region of interest.
pub fn bad_pixels(shots: &[Shot], selection: &Selection) -> Option<Vec<Position>> {
    let plane = shots.first()?.plane();
    let amplitude = |shot: &Shot, y, x| shot.light.at(y, x).max(0.0).sqrt();
    let surprise = usual(shots, |shot, y, x| amplitude(shot, y, x) - shot.clear_at(y, x).max(0.0).sqrt());
    let amplitude = if shots[0].clear.is_some() { usual(shots, amplitude) } else { surprise.clone() };
    let rows = surprise.values.iter().take(plane.w * 512).map(|&value| f64::from(value));
    let least = (5.0 * noise(&rows.collect::<Vec<_>>(), plane.w) as f32).max(0.1);
    // In speckle, a pixel has to stand out from that too.
    let mean = |power: i32| amplitude.map(|value| if value.is_nan() { 0.0 } else { value.powi(power) }).mean();
    let least = least.max(1.5 * (mean(2) - mean(1).powi(2)).max(0.0).sqrt());

    let is_bad = |&(_, y, x): &(usize, usize, usize)| {
        let step =
            |dy: isize, dx: isize| (surprise.at(y, x) - surprise.clamped(y as isize + dy, x as isize + dx)).abs();
        // At an edge there are fewer neighbours to beat.
        let is_inside = (1..plane.h - 1).contains(&y) && (1..plane.w - 1).contains(&x);
        let least = if is_inside { least } else { 1.5 * least };
        // Nearly all pixels fail this first, which costs least.
        step(0, 1).max(step(0, -1)).max(step(1, 0)) > least
            && excess_and_range(&amplitude, y, x, 1).is_some_and(|(excess, _)| excess > 0.4 * least)
            && excess_and_range(&surprise, y, x, 2).is_some_and(|(excess, range)| excess > least.max(range))
    };
    let on_the_sensor =
        |(_, y, x): (usize, usize, usize)| Position::new(selection.roi.at.y + y, selection.roi.at.x + x);
    let bad: Vec<Position> = places(1, plane).filter(is_bad).map(on_the_sensor).collect();
    (!bad.is_empty() && (bad.len() as f64) < MOST * plane.area() as f64).then_some(bad)
}
