//! Short solves of the views on a coarse grid, which decide between two readings of a job.

use num_complex::Complex32;

use super::super::Tomography;
use super::super::keys::{Keys, PriorKeys, SolverKeys};
use super::super::projections::Projections;
use super::super::views::Views;
use crate::base::{Array, Plane, Result, places};
use crate::evidence::{Costs, Trials};
use crate::imaging::Grid;
use crate::imaging::statistics::median;
use crate::job::{Job, Reading};
use crate::models::common::{CountKeys, Refine, StageKeys, Stages};
use crate::solve::solve;

/// The most views that are looked at.
const VIEWS: usize = 32;

/// Misfit that is smoother than this many pixels, as from a cell that wobbles, tells nothing about depth.
const DETAIL: f32 = 2.0;

/// A stage of a trial. What it leaves out is as in any job.
#[derive(Clone, Copy, Default)]
pub struct Step {
    pub iterations: usize,
    pub root: Option<usize>,
    pub bounds: Option<[f64; 2]>,
}

/// Some views, spread evenly over all.
pub fn few_of(count: usize) -> impl Iterator<Item = usize> + Clone {
    (0..VIEWS.min(count)).map(move |index| index * count / VIEWS.min(count))
}

/// The pixels along a side that make one of a grid of at most `side`.
pub fn binning(plane: Plane, side: usize) -> usize {
    plane.h.max(plane.w).div_ceil(side).min(plane.h).min(plane.w)
}

/// The means of whole blocks of `bin` pixels, about the middle, once the picture is moved back by `shift`.
fn binned(picture: &Grid<Complex32>, shift: [f64; 2], bin: usize) -> Grid<Complex32> {
    let Plane { h, w } = picture.plane;
    let moved = picture.moved([-shift[0] - (w % bin) as f64 / 2.0, -shift[1] - (h % bin) as f64 / 2.0]);
    let sums = moved.binned(bin);
    Grid::from_fn(Plane::new(h / bin, w / bin), |y, x| sums.at(y, x) / (bin * bin) as f32)
}

impl Views {
    /// A few of them on a grid of at most `side`, normalised, in focus, and moved back by their `shifts`. It is the
    /// logarithm that is binned, since a steep phase would cancel itself.
    pub fn coarse(&self, projections: &Projections, shifts: Option<&[[f64; 2]]>, side: usize) -> Self {
        let bin = binning(self.fields.plane(), side);
        let field = |view: usize| {
            let [amplitude, phase] = [&projections.amplitudes, &projections.phases].map(|all| Grid::of(all, view));
            let clear = median(amplitude.values.iter().map(|value| value.re.into()).collect()).max(1e-30) as f32;
            let log =
                amplitude.zip(&phase, |size, phase| Complex32::new((size.re / clear).clamp(0.05, 20.0).ln(), phase.re));
            binned(&log, shifts.map_or([0.0; 2], |shifts| shifts[view]), bin).map(Complex32::exp).values
        };
        let few = few_of(self.count());
        let plane = Plane::from_fn(|axis| self.fields.plane().along(axis) / bin);
        let sines: Vec<[f64; 2]> = few.clone().map(|view| self.sines[view]).collect();
        let mut instrument = self.instrument.clone();
        instrument.pixel *= bin as f64;
        instrument.wavelengths = few.clone().map(|view| self.instrument.wavelengths[view]).collect();
        let slice = self.slice.max(instrument.pixel);
        Self {
            fields: Array::stack(plane, few.clone().flat_map(field).collect()),
            illumination: None,
            tilts: sines.clone(),
            sines,
            rotations: self.rotations.as_ref().map(|all| few.map(|view| all[view]).collect()),
            slices: (self.slices as f64 * self.slice / slice).ceil() as usize,
            slice,
            focus: 0.0,
            instrument,
            ..self.clone()
        }
    }

    /// The volume after some stages. A single one is the default recipe.
    pub fn tried(&self, stages: &[Step], trials: &Trials) -> Result<Array> {
        trials.note(|evidence| evidence.solves += 1);
        trials.tick()?;
        let stage = |&Step { iterations, root, bounds }: &Step| {
            let count = CountKeys { iterations: Some(iterations), refine: Some(Refine::NONE), ..CountKeys::default() };
            let solver = SolverKeys { count, root, ..SolverKeys::default() };
            StageKeys::new(solver, PriorKeys { bounds, ..PriorKeys::default() })
        };
        let keys = Keys { stages: Stages::of(stages.iter().map(|own| (stage(own), Vec::new()))), ..Keys::default() };
        let job = Job::from_toml("")?;
        let model = Tomography::with_stages(self.clone(), &keys, &Reading::new(&job, &trials.host))?;
        Ok(solve(model.record(), &trials.host)?.object)
    }

    /// The detail of the views that a volume leaves unexplained.
    pub fn misfit(&self, volume: &Array, trials: &Trials) -> Result<Costs> {
        let predicted = self.fields_of(volume, &trials.host)?;
        let predicted = if self.transposed() { predicted.transposed() } else { predicted };
        let mut costs = Costs::new(self.fields.plane());
        for view in 0..self.count() {
            let misfit = Grid::of(&predicted, view).zip(&Grid::of(&self.fields, view), |a, b| a - b);
            let smooth = misfit.blurred(DETAIL);
            for (_, y, x) in places(1, misfit.plane) {
                costs.add(y, x, (misfit.at(y, x) - smooth.at(y, x)).norm_sqr().into());
            }
        }
        Ok(costs)
    }
}
