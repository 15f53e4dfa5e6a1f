//! Whether part of a sample has a lower index than the medium, as a vacuole or a bubble may.
//!
//! Its views may all show a delay, so they cannot tell. With no bound from the start, the missing cone gives any sample
//! a negative halo. But a bound that was right can be lifted once it has filled the cone, and little then moves.

use super::super::projections::Projections;
use super::super::views::Views;
use super::coarse::Step;
use crate::base::{Array, Result};
use crate::evidence::Trials;
use crate::imaging::Grid;
use crate::models::common::{Finding, percent};

pub const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// The trial's side.
const SIDE: usize = 64;

/// A part counts if it lies below the medium by the first share of what the sample typically lies above it. A halo may
/// reach the second.
const DEEP: f32 = 0.1;
const FAINT: f32 = 0.04;

/// The lowest index over the sample's typical one, each as the mean over a few voxels.
fn dip(volume: &Array) -> f32 {
    let slices: Vec<Grid<f32>> =
        (0..volume.frames()).map(|slice| Grid::of(volume, slice).map(|value| value.re).blurred(1.0)).collect();
    let thick =
        slices.array_windows().flat_map(|[a, b, c]| a.zip(b, |a, b| a + b).zip(c, |ab, c| (ab + c) / 3.0).values);
    let [low, mass, squares] = thick.fold([0.0f32; 3], |[low, mass, squares], value| {
        [low.min(value), mass + value.max(0.0), squares + value.max(0.0).powi(2)]
    });
    -low * mass / (squares + 1e-30)
}

/// What a trial shows below the medium's index.
pub enum Hollow {
    Nothing,
    Faint(Finding),
    Deep(Finding),
}

pub fn tried(views: &Views, projections: &Projections, shifts: Option<&[[f64; 2]]>, trials: &Trials) -> Result<Hollow> {
    // The iterations within the bound, and with none.
    let [bounded, free] = if views.rotations.is_some() { [8, 8] } else { [80, 30] };
    let bounded = Step { iterations: bounded, root: None, bounds: Some([0.0, f64::INFINITY]) };
    let root = projections.root().filter(|_| views.rotations.is_none());
    let weakened = root.map(|_| Step { iterations: bounded.iterations / 2, root, ..bounded });
    let free = Step { iterations: free, bounds: Some(UNBOUNDED), ..bounded };
    let stages: Vec<Step> = weakened.into_iter().chain([bounded, free]).collect();
    let dip = dip(&views.coarse(projections, shifts, SIDE).tried(&stages, trials)?);
    Ok(if dip > DEEP {
        let words = "part of the sample has a lower index than the medium, so the index has no lower bound";
        Hollow::Deep(Finding::Words(words.into()))
    } else if dip > FAINT {
        let share = percent(dip.into());
        Hollow::Faint(Finding::Undecided {
            found: format!("the index dips below the medium's by {share} of the sample's contrast, and is clipped"),
            assumed: format!(
                "a dip of {share} below the medium's index is the solve's halo and no faint vacuole; \
                 prior.bounds = [-inf, inf] keeps it"
            ),
        })
    } else {
        Hollow::Nothing
    })
}
