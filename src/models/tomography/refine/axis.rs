//! The axis and the sense of rotation. Common lines propose an axis, and trials decide.

use nalgebra::Vector3;

use super::super::keys::to_decimals;
use super::super::projections::Projections;
use super::super::views::Views;
use super::coarse::Step;
use super::lines::proposed_axis;
use super::track::Track;
use crate::base::Result;
use crate::evidence::{Costs, Trials};
use crate::models::common::Finding;

/// The side and the iterations of a trial.
const SIDE: usize = 48;
const ITERATIONS: usize = 12;

/// The least share of the misfit by which another axis wins; and its mirror image, which is resampled just alike.
const ANOTHER: f64 = 0.05;
const MIRRORED: f64 = 0.02;

/// An axis along `(slice, row, column)`, and what a trial with it leaves unexplained.
struct Reading {
    axis: Vector3<f64>,
    costs: Costs,
}

impl Reading {
    fn of(axis: Vector3<f64>, views: &Views, projections: &Projections, trials: &Trials) -> Result<Self> {
        let views = Views { axis, ..views.clone() };
        let shifts = Track::of(&views, projections).and_then(|track| track.shifts());
        let coarse = views.coarse(projections, shifts.as_ref().map(|(shifts, _)| &shifts[..]), SIDE);
        let volume = coarse.tried(&[Step { iterations: ITERATIONS, ..Step::default() }], trials)?;
        Ok(Self { axis, costs: coarse.misfit(&volume, trials)? })
    }

    fn beats(&self, other: &Self, least: f64) -> bool {
        other.costs.gain_of(&self.costs).wins(least)
    }
}

/// The axis of the sample's mirror image along the light, which has the same projections.
fn mirrored(axis: Vector3<f64>) -> Vector3<f64> {
    Vector3::new(axis[0], -axis[1], -axis[2])
}

/// As `sample.axis`.
pub fn as_key(axis: Vector3<f64>) -> Vec<f64> {
    [axis[1], axis[2], axis[0]].map(|part| to_decimals(part, 3)).to_vec()
}

fn words(found: Vector3<f64>, stated: Vector3<f64>) -> String {
    let cosine = found.dot(&stated);
    let sense = if cosine < -0.1 { ", and in the opposite sense" } else { "" };
    match cosine.abs().min(1.0).acos().to_degrees() {
        ..0.1 => format!("the sample turns in the opposite sense, about the axis {:?}", as_key(found)),
        off => format!("the sample turns about the axis {:?}, {off:.1}° from the job's{sense}", as_key(found)),
    }
}

/// None if the stated axis stands.
pub fn better_axis(
    views: &Views,
    projections: &Projections,
    trials: &Trials,
) -> Result<Option<(Vector3<f64>, Finding)>> {
    let read = |axis| Reading::of(axis, views, projections, trials);
    let stated = read(views.axis)?;
    if let Some(axis) = proposed_axis(views, projections) {
        let mut pair = [read(axis)?, read(mirrored(axis))?];
        pair.sort_by(|a, b| b.axis.dot(&views.axis).total_cmp(&a.axis.dot(&views.axis)));
        let [near, far] = pair;
        let (best, other) = if far.beats(&near, MIRRORED) { (far, near) } else { (near, far) };
        if best.beats(&stated, ANOTHER) {
            let found = words(best.axis, views.axis);
            let assumed = format!(
                "the sample turns in the sense nearest to the job's, since its views show too little diffraction to \
                 tell; sample.axis = {:?} gives its mirror image along the light",
                as_key(other.axis)
            );
            let finding = if best.beats(&other, MIRRORED) {
                Finding::Words(found)
            } else {
                Finding::Undecided { found, assumed }
            };
            return Ok(Some((best.axis, finding)));
        }
    }
    let reversed = read(mirrored(views.axis))?;
    Ok(reversed.beats(&stated, MIRRORED).then(|| (reversed.axis, Finding::Words(words(reversed.axis, views.axis)))))
}
