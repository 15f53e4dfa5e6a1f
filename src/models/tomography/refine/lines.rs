//! The axis of rotation that the views' common lines propose.
//!
//! Two projections of a sample give the same profile along the direction at right angles to both their rays (Crowther,
//! DeRosier and Klug 1970). The axis says which direction that is in each view. A sample that is mirrored along the
//! light, and turns the other way, has the same projections: only diffraction tells those two apart.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use super::super::projections::Projections;
use super::super::views::{Views, turned};
use super::coarse::{binning, few_of};
use super::track::whole_sample;
use crate::base::{Plane, places};
use crate::imaging::Grid;

/// The most pixels along a side, and the directions round the circle in which each view has a profile.
const SIDE: usize = 48;
const DIRECTIONS: usize = 180;

/// The sine of the angle between two rays below which their common line is ill defined.
const PARALLEL: f64 = 0.2;

/// The search's steps in degrees, each with the steps that it takes to either side; and the largest lean.
const STEPS: [(f64, i32); 3] = [(10.0, 9), (2.0, 3), (0.5, 2)];
const STEEPEST: f64 = 70.0;

/// An axis is proposed if it leaves less than this share of the stated one's mismatch.
const CLEARLY: f64 = 0.6;

struct View {
    rotation: f64,
    /// A row for each direction: the slope of the profile, about the sample's centroid.
    profiles: Grid<f32>,
}

fn profiles(sample: &Grid<f32>) -> Grid<f32> {
    let lit =
        || places(1, sample.plane).map(|(_, y, x)| (x as f32, y as f32, sample.at(y, x))).filter(|own| own.2 != 0.0);
    let mass: f32 = lit().map(|(.., value)| value).sum();
    let [right, down] =
        lit().fold([0.0; 2], |[right, down], (x, y, value)| [right + x * value / mass, down + y * value / mass]);
    let reach = sample.plane.h.max(sample.plane.w);
    let plane = Plane::new(DIRECTIONS, 2 * reach);
    let mut sums = Grid::from_fn(plane, |_, _| 0.0);
    for (direction, row) in sums.values.chunks_mut(plane.w).enumerate() {
        let (sin, cos) = (TAU as f32 * direction as f32 / DIRECTIONS as f32).sin_cos();
        for (x, y, value) in lit() {
            let at = ((x - right) * cos + (y - down) * sin + reach as f32).clamp(0.0, (plane.w - 2) as f32);
            row[at as usize] += value / mass * (1.0 - at.fract());
            row[at as usize + 1] += value / mass * at.fract();
        }
    }
    // The slope of a bell, which leaves out the finest detail and its diffraction.
    let slope: Vec<f32> = (-4..=4).map(|at| at as f32 * (-(at * at) as f32 / 3.0).exp()).collect();
    sums.filtered([(0, &[1.0]), (-4, &slope)])
}

/// The mean square difference of all pairs of views on their common lines.
fn mismatch(views: &[View], axis: Vector3<f64>) -> f64 {
    let turns: Vec<_> = views.iter().map(|view| turned(axis, view.rotation)).collect();
    let (mut sum, mut count) = (0.0, 0.0);
    for (a, b) in (0..views.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let line = turns[a].column(0).cross(&turns[b].column(0));
        if line.norm() < PARALLEL {
            continue;
        }
        let [first, second] = [a, b].map(|view| {
            let (seen, profiles) = (turns[view].transpose() * line, &views[view].profiles);
            let at = (seen[1].atan2(seen[2]) / TAU + 1.0) * DIRECTIONS as f64;
            let row = |index: usize| &profiles.values[index % DIRECTIONS * profiles.plane.w..][..profiles.plane.w];
            let share = at.fract() as f32;
            row(at as usize).iter().zip(row(at as usize + 1)).map(move |(low, high)| low + share * (high - low))
        });
        sum += f64::from(first.zip(second).map(|(a, b)| (a - b) * (a - b)).sum::<f32>());
        count += 1.0;
    }
    if count > 0.0 { sum / count } else { f64::INFINITY }
}

/// From the degrees by which it is turned in the picture, away from y, and leans along the light.
fn axis_at([roll, lean]: [f64; 2]) -> Vector3<f64> {
    let [(across, along), (depth, flat)] = [roll, lean].map(|angle| angle.to_radians().sin_cos());
    Vector3::new(depth, across * flat, along * flat)
}

/// None if the stated axis does about as well, or if the sample leaves the field.
pub fn proposed_axis(all: &Views, projections: &Projections) -> Option<Vector3<f64>> {
    let (rotations, bin) = (all.rotations.as_ref()?, binning(all.fields.plane(), SIDE));
    let view = |view: usize| {
        Some(View { rotation: rotations[view], profiles: profiles(&whole_sample(projections, view)?.binned(bin)) })
    };
    let views: Vec<View> = few_of(all.count()).filter_map(view).collect();
    if 2 * views.len() < few_of(all.count()).count() {
        return None;
    }
    let mut best = [0.0; 2];
    for (step, reach) in STEPS {
        let offsets = (-reach..=reach).flat_map(|roll| (-reach..=reach).map(move |lean| [roll, lean]));
        let angles = offsets.map(|offset| [0, 1].map(|index| best[index] + step * f64::from(offset[index])));
        let costs = angles.filter(|[_, lean]| lean.abs() <= STEEPEST).map(|own| (own, mismatch(&views, axis_at(own))));
        best = costs.min_by(|a, b| a.1.total_cmp(&b.1))?.0;
    }
    (mismatch(&views, axis_at(best)) < CLEARLY * mismatch(&views, all.axis)).then(|| axis_at(best))
}
