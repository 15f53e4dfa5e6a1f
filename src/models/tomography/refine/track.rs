//! Where the sample is in each view.
//!
//! The centroid of a projection is the projection of the sample's centroid. So whatever of its path no one point
//! explains is the bench's: a constant part is the axis's place, and the rest is jitter.

use nalgebra::{Matrix4, Vector3, Vector4};

use super::super::projections::Projections;
use super::super::views::Views;
use crate::base::{Plane, places};
use crate::imaging::Grid;
use crate::imaging::statistics::{median, rms};

/// The share of a view's peak from which its phase is the sample's.
const OUTLINE: f32 = 0.12;

/// The share by which a view's summed phase may differ from the usual one. Beyond it, unwrapping has gone wrong.
const STRAY: f64 = 0.15;

/// Pixels from which an axis's offset is kept, and jitter.
const LEAST_OFFSET: f64 = 0.2;
const LEAST_JITTER: f64 = 0.25;

/// One view's sample.
struct Spot {
    /// `[x, y]` from the picture's centre; none along an axis on which the sample leaves the picture.
    centroid: [Option<f64>; 2],
    mass: f64,
}

pub struct Track {
    /// The sample's centroid in pixels along `(slice, row, column)`, and the axis's offset along `across`.
    fitted: Vector4<f64>,
    /// The standard error of each.
    errors: Vector4<f64>,
    across: [f64; 2],
    /// Each view's `[x, y]`.
    jitter: Vec<[f64; 2]>,
}

/// A view's phase, with its sign turned if the sample is thinner than its medium; and that blurred, over its peak.
fn outlined(projections: &Projections, view: usize) -> (Grid<f32>, Grid<f32>) {
    let phase = Grid::of(&projections.phases, view).map(|phase| phase.re);
    let sign = phase.mean().signum();
    let phase = phase.map(|phase| sign * phase);
    let smooth = phase.blurred(1.5);
    let peak = smooth.values.iter().copied().fold(1e-30, f32::max);
    (phase, smooth.map(|value| value / peak))
}

/// A view's phase near its sample, with 0 elsewhere; and whether the sample leaves the picture along x and y.
fn cut_out(projections: &Projections, view: usize) -> (Grid<f32>, [bool; 2]) {
    let (phase, smooth) = outlined(projections, view);
    let Plane { h, w } = phase.plane;
    let inside = smooth.map(|share| f32::from(share > OUTLINE));
    // The outline is widened, since only the whole phase has the centroid of the sample.
    let near = inside.blurred(1.0 + 0.02 * h.min(w) as f32);
    let leaves = [
        (0..h).any(|y| inside.at(y, 0) + inside.at(y, w - 1) > 0.0),
        (0..w).any(|x| inside.at(0, x) + inside.at(h - 1, x) > 0.0),
    ];
    (phase.zip(&near, |phase, near| phase * (20.0 * near).min(1.0)), leaves)
}

/// The same if the view shows all of it.
pub fn whole_sample(projections: &Projections, view: usize) -> Option<Grid<f32>> {
    let (sample, leaves) = cut_out(projections, view);
    (leaves == [false; 2] && sample.mean() > 0.0).then_some(sample)
}

fn spot(projections: &Projections, view: usize) -> Spot {
    let (sample, leaves) = cut_out(projections, view);
    let sides = [sample.plane.w, sample.plane.h];
    let mut sums = [0.0; 3];
    for (_, y, x) in places(1, sample.plane) {
        let value = f64::from(sample.at(y, x));
        for (axis, at) in [x, y].into_iter().enumerate() {
            sums[axis] += value * (at as f64 - (sides[axis] - 1) as f64 / 2.0);
        }
        sums[2] += value;
    }
    Spot { centroid: [0, 1].map(|axis| (!leaves[axis] && sums[2] > 0.0).then(|| sums[axis] / sums[2])), mass: sums[2] }
}

/// The pixels across the sample's densest part, the shorter way, in a typical view.
pub fn width(projections: &Projections) -> f64 {
    let of = |view: usize| {
        let (_, smooth) = outlined(projections, view);
        let [x, y] = smooth.highest();
        let run = |[dx, dy]: [isize; 2]| {
            let within = |at: isize, side: usize| (0..side as isize).contains(&at);
            let line = (0..).map(|step| (y + step * dy, x + step * dx));
            line.take_while(|&(y, x)| {
                within(y, smooth.plane.h) && within(x, smooth.plane.w) && smooth.clamped(y, x) > OUTLINE
            })
            .count()
        };
        (run([1, 0]) + run([-1, 0])).min(run([0, 1]) + run([0, -1])) as f64
    };
    median((0..projections.phases.frames()).map(of).collect())
}

impl Track {
    /// None unless most views show the whole sample.
    pub fn of(views: &Views, projections: &Projections) -> Option<Self> {
        let spots: Vec<Spot> = (0..views.count()).map(|view| spot(projections, view)).collect();
        // Oblique light takes a longer way through the sample.
        let mass = |view: usize| spots[view].mass / views.kappa(view);
        let usual = median((0..views.count()).map(mass).collect());
        let length = views.across_the_axis()[0].hypot(views.across_the_axis()[1]);
        let across = views.across_the_axis().map(|part| if views.rotations.is_some() { part / length } else { 0.0 });

        let mut equations = Vec::new();
        for view in (0..views.count()).filter(|&view| (mass(view) / usual - 1.0).abs() < STRAY) {
            for (axis, seen) in spots[view].centroid.iter().enumerate() {
                let ray = Vector3::ith(2 - axis, 1.0) - Vector3::x() * projections.slopes[view][axis];
                equations.extend(seen.map(|seen| (view, axis, (views.turn(view) * ray).push(across[axis]), seen)));
            }
        }
        if equations.len() < 8.max(3 * views.count() / 4) {
            return None;
        }
        let normal =
            equations.iter().fold(Matrix4::identity() * 1e-6, |sum, (_, _, terms, _)| sum + terms * terms.transpose());
        let inverse = normal.try_inverse()?;
        let fitted = inverse * equations.iter().map(|(_, _, terms, seen)| terms * *seen).sum::<Vector4<f64>>();
        let mut jitter = vec![[0.0; 2]; views.count()];
        for &(view, axis, terms, seen) in &equations {
            jitter[view][axis] = seen - terms.dot(&fitted);
        }
        let scatter = rms(equations.iter().map(|&(view, axis, ..)| jitter[view][axis])).max(0.05);
        Some(Self { fitted, errors: inverse.diagonal().map(|variance| scatter * variance.sqrt()), across, jitter })
    }

    /// One of the fitted numbers, or 0 where the views do not show it.
    fn known(&self, index: usize, least: f64) -> f64 {
        Some(self.fitted[index]).filter(|value| value.abs() > least.max(3.0 * self.errors[index])).unwrap_or(0.0)
    }

    /// The pixels from the volume's middle to the sample's, along the light.
    pub fn depth(&self) -> f64 {
        self.known(0, 1.0)
    }

    /// Each view's `[x, y]`, and what the user is told.
    pub fn shifts(&self) -> Option<(Vec<[f64; 2]>, String)> {
        let offset = self.known(3, LEAST_OFFSET);
        let unrest = rms(self.jitter.iter().map(|[x, y]| x.hypot(*y)));
        let share = f64::from(unrest > LEAST_JITTER);
        let findings = [
            (offset != 0.0).then(|| format!("the axis of rotation lies {:.2} px from the middle", offset.abs())),
            (share > 0.0).then(|| format!("the sample jitters by {unrest:.2} px rms")),
        ];
        let findings: Vec<String> = findings.into_iter().flatten().collect();
        let shift = |jitter: &[f64; 2]| [0, 1].map(|axis| offset * self.across[axis] + share * jitter[axis]);
        (!findings.is_empty()).then(|| (self.jitter.iter().map(shift).collect(), findings.join(", and ")))
    }
}
