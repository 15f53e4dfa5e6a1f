//! One robust Gauss–Newton step on the knobs, with the sample held.
//!
//! Blocks of pixels count the less the worse they fit, so that the background decides where the sample is not yet
//! known. Standard errors come from how the step differs between parts of the field, since misfits are far from
//! independent.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::knobs::Knob;
use crate::base::{Plane, Result, places};
use crate::evidence::{Candidate, Trial};
use crate::imaging::Grid;
use crate::imaging::statistics::quantile;

/// The side of a block that shares a weight, and the parts of the field along each axis.
const BLOCK: usize = 8;
const PARTS: usize = 4;
/// The change by which a slope is measured, in a knob's unit.
const NUDGE: f64 = 0.04;

/// For each knob, one number, or one for each measurement.
pub type Turns = Vec<Vec<f64>>;

pub struct Step {
    pub turns: Turns,
    pub errors: Turns,
}

/// Turns the knobs, each by no more than a step can be trusted with.
pub fn apply(bench: &mut Candidate, measurements: Range<usize>, knobs: &[Knob], turns: &Turns) {
    for (knob, turns) in knobs.iter().zip(turns) {
        let most = if matches!(knob, Knob::Gain | Knob::Black) { 0.3 } else { 1.5 };
        for (k, turn) in measurements.clone().zip(turns) {
            knob.turn(bench, k..k + 1, turn.clamp(-most, most));
        }
    }
}

/// How the trial's `light` changes with a knob.
fn slope(trial: &mut Trial, light: &[f32], knob: Knob) -> Result<Vec<f32>> {
    let plane = trial.plane();
    // Half the Laplacian, by differences of the fourth order.
    let diffused = |frame: &[f32]| {
        let (frame, taps) =
            (Grid { plane, values: frame.to_vec() }, [-1.0, 16.0, -30.0, 16.0, -1.0].map(|tap| tap / 24.0));
        let [along, not] = [(-2, &taps[..]), (0, &[1.0][..])];
        frame.filtered([along, not]).zip(&frame.filtered([not, along]), |down, across| down + across).values
    };
    Ok(match knob {
        Knob::Gain => light.to_vec(),
        Knob::Black => vec![1.0; light.len()],
        Knob::Blur => light.chunks(plane.area()).flat_map(diffused).collect(),
        _ => {
            let standing = trial.now.clone();
            knob.turn(&mut trial.now, trial.part.piece.measurements.clone(), NUDGE);
            let after = trial.light()?;
            trial.now = standing;
            after.iter().zip(light).map(|(after, before)| (after - before) / NUDGE as f32).collect()
        }
    })
}

/// The roots of the weights. The larger `power`, the more only the best blocks count.
fn robust_weights(misfit: &[f32], weights: &[f32], plane: Plane, power: f64) -> Vec<f32> {
    let across = plane.w.div_ceil(BLOCK);
    let per_frame = plane.h.div_ceil(BLOCK) * across;
    let frames = misfit.len() / plane.area();
    // Each row of a block, as the block and its elements.
    let runs = || {
        places(frames, Plane::new(plane.h, across)).map(|(frame, y, column)| {
            let row = (frame * plane.h + y) * plane.w;
            (
                frame * per_frame + y / BLOCK * across + column,
                row + column * BLOCK..row + plane.w.min((column + 1) * BLOCK),
            )
        })
    };
    let mut squares = vec![0.0; frames * per_frame];
    let mut counts = squares.clone();
    for (block, run) in runs() {
        for (misfit, weight) in misfit[run.clone()].iter().zip(&weights[run]) {
            squares[block] += f64::from(weight * misfit * misfit);
            counts[block] += f64::from(*weight);
        }
    }
    let energies: Vec<f64> = squares.iter().zip(&counts).map(|(square, count)| square / count).collect();
    let usual = quantile(energies.iter().copied().filter(|energy| energy.is_finite()).collect(), 0.2) + 1e-12;
    let shares: Vec<f32> =
        energies.iter().map(|energy| (1.0 + energy.max(0.0) / usual).powf(-power / 2.0) as f32).collect();
    let mut roots: Vec<f32> = weights.iter().map(|weight| weight.sqrt()).collect();
    runs().for_each(|(block, run)| roots[run].iter_mut().for_each(|root| *root *= shares[block]));
    roots
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    let mut lanes = [0.0f32; 8];
    let mut add = |a: &[f32], b: &[f32]| lanes.iter_mut().zip(a).zip(b).for_each(|((lane, a), b)| *lane += a * b);
    let [(a, rest_of_a), (b, rest_of_b)] = [a, b].map(<[f32]>::as_chunks::<8>);
    a.iter().zip(b).for_each(|(a, b)| add(a, b));
    add(rest_of_a, rest_of_b);
    lanes.iter().map(|&lane| f64::from(lane)).sum()
}

/// The weighted misfit of the amplitudes, and then its slope with each knob. Blurring all by `smoothing` pixels lets
/// a step reach further.
fn columns(trial: &mut Trial, knobs: &[Knob], power: f64, smoothing: f32) -> Result<Vec<Vec<f32>>> {
    let plane = trial.plane();
    let light = trial.light()?;
    // A little more black keeps the root's slope finite in the dark.
    let floor = 0.02 * light.iter().sum::<f32>() / light.len() as f32 + 1e-12;
    let model: Vec<f32> = light.iter().map(|light| (light.max(0.0) + trial.now.black as f32 + floor).sqrt()).collect();
    let misfit = model.iter().zip(&trial.part.intensities).map(|(model, measured)| model - (measured + floor).sqrt());
    let mut columns = vec![misfit.collect::<Vec<f32>>()];
    for &knob in knobs {
        let slope = slope(trial, &light, knob)?;
        columns.push(slope.iter().zip(&model).map(|(slope, model)| 0.5 * slope / model).collect());
    }
    let weights = robust_weights(&columns[0], &trial.kept, plane, power);
    for column in &mut columns {
        column.iter_mut().zip(&weights).for_each(|(value, weight)| *value *= weight);
        if smoothing > 0.0 {
            let blurred = |frame: &[f32]| Grid { plane, values: frame.to_vec() }.blurred(smoothing).values;
            *column = column.chunks(plane.area()).flat_map(blurred).collect();
        }
    }
    Ok(columns)
}

pub fn step(trial: &mut Trial, knobs: &[Knob], power: f64, smoothing: f32) -> Result<Step> {
    let plane = trial.plane();
    let count = trial.part.owners.len();
    let columns = columns(trial, knobs, power, smoothing)?;
    let (misfit, slopes) = columns.split_first().expect("the misfit comes first");

    let lengths: Vec<usize> = knobs.iter().map(|knob| if knob.is_per_measurement() { count } else { 1 }).collect();
    let first = |knob: usize| lengths[..knob].iter().sum::<usize>();
    let unknowns = first(knobs.len());
    let mut normal = DMatrix::<f64>::zeros(unknowns, unknowns);
    let mut gradients = DMatrix::<f64>::zeros(unknowns, PARTS * PARTS);
    for frame in 0..count {
        let unknown = |knob: usize| first(knob) + frame.min(lengths[knob] - 1);
        let own = frame * plane.area()..(frame + 1) * plane.area();
        for (a, slope) in slopes.iter().enumerate() {
            for (b, other) in slopes[..=a].iter().enumerate() {
                normal[(unknown(a), unknown(b))] += dot(&slope[own.clone()], &other[own.clone()]);
            }
            for (_, y, part) in places(1, Plane::new(plane.h, PARTS)) {
                let start = own.start + y * plane.w;
                let run = start + part * plane.w / PARTS..start + (part + 1) * plane.w / PARTS;
                gradients[(unknown(a), y * PARTS / plane.h * PARTS + part)] += dot(&slope[run.clone()], &misfit[run]);
            }
        }
    }
    normal.fill_upper_triangle_with_lower_triangle();
    // This holds still what the data do not see.
    let least = 1e-7 * normal.diagonal().max() + 1e-30;
    normal.set_diagonal(&normal.diagonal().map(|curvature| 1.001 * curvature + least));

    let by_part = normal.cholesky().map_or(gradients.scale(0.0), |factors| -factors.solve(&gradients));
    let turns = by_part.column_sum();
    let errors = (by_part.column_variance() * (PARTS * PARTS) as f64).map(f64::sqrt);
    let split = |all: DVector<f64>| {
        (0..knobs.len()).map(|knob| all.as_slice()[first(knob)..first(knob + 1)].to_vec()).collect()
    };
    Ok(Step { turns: split(turns), errors: split(errors) })
}
