//! Separates the cells of a phase picture from their local background.
//!
//! The two are estimated in turn: whatever stands out is masked, and the background is fitted to the rest and
//! interpolated under the mask. So each cell is measured against its own surroundings.

use super::lattice::Lattice;
use crate::base::Plane;
use crate::imaging::Grid;
use crate::imaging::statistics::{median, median_by_weight, spread};

/// Hysteresis thresholds, in standard deviations of the smoothed background: for a cell's edge, and for its peak.
const EDGE_SIGMAS: f32 = 3.0;
const PEAK_SIGMAS: f32 = 8.0;

/// The least of both in radians, since a solver's prior can leave a background with no noise but with faint ghosts.
const LEAST_EDGE: f32 = 0.02;
const LEAST_PEAK: f32 = 0.1;

/// A reconstruction's ghosts and halos grow with its cells. So both are also at least these shares of the height below
/// which half of the matter lies, taken as at most so many radians lest one bubble hide all cells.
const GHOSTS: [f32; 2] = [0.05, 0.15];
const MOST_HEIGHT: f32 = 3.0;

/// The same shares in a volume, which the missing directions of view smear.
const SMEARS: [f32; 2] = [0.2, 0.4];

/// At first, the background is sought below this share of the highest phase, or below so many radians.
const FIRST_CEILING: [f32; 2] = [0.2, 0.5];

/// The steps round a cell that may still hold some of it: a fixed number, and a share of its radius.
const MARGIN: (usize, f64) = (3, 0.15);

/// The side of the blocks in which the background is averaged.
const BLOCK: usize = 8;

const ROUNDS: usize = 3;

/// Values less their background, and the thresholds for cells.
pub struct Foreground {
    pub values: Vec<f32>,
    pub smooth: Vec<f32>,
    /// Of the smooth values: where a cell may begin, and what its peak must reach.
    pub edge_threshold: f32,
    pub peak_threshold: f32,
}

/// The means of blocks, from their sums and weights. Where the weights are small, a coarser scale fills in.
fn filled(sums: &Grid<f32>, weights: &Grid<f32>, full: f32) -> Grid<f32> {
    if sums.plane.area() == 1 {
        return sums.zip(weights, |sum, weight| if weight > 0.0 { sum / weight } else { 0.0 });
    }
    let coarse = enlarged(&filled(&sums.binned(2), &weights.binned(2), 4.0 * full), 2, sums.plane);
    let (sums, weights, coarse_weight) = (sums.blurred(1.0), weights.blurred(1.0), 0.02 * full);
    Grid::from_fn(sums.plane, |y, x| {
        (sums.at(y, x) + coarse_weight * coarse.at(y, x)) / (weights.at(y, x) + coarse_weight)
    })
}

/// Bilinearly, one axis after the other.
fn enlarged(blocks: &Grid<f32>, side: usize, plane: Plane) -> Grid<f32> {
    let between = |at: usize, count: usize| {
        let place = ((at as f32 + 0.5) / side as f32 - 0.5).clamp(0.0, (count - 1) as f32);
        (place as usize, (place as usize + 1).min(count - 1), place - (place as usize) as f32)
    };
    let wide = Grid::from_fn(Plane::new(blocks.plane.h, plane.w), |y, x| {
        let (left, right, share) = between(x, blocks.plane.w);
        blocks.at(y, left) + share * (blocks.at(y, right) - blocks.at(y, left))
    });
    let mut values = Vec::with_capacity(plane.area());
    for (above, below, share) in (0..plane.h).map(|y| between(y, blocks.plane.h)) {
        let [above, below] = [above, below].map(|row| &wide.values[row * plane.w..][..plane.w]);
        values.extend(above.iter().zip(below).map(|(above, below)| above + share * (below - above)));
    }
    Grid { plane, values }
}

/// The smooth surface through the pixels that are clear.
fn surface(phase: &Grid<f32>, is_clear: &Grid<bool>) -> Grid<f32> {
    let sums = phase.zip(is_clear, |value, is_clear| if is_clear { value } else { 0.0 }).binned(BLOCK);
    let (weights, full) = (is_clear.map(f32::from).binned(BLOCK), (BLOCK * BLOCK) as f32);
    // Averaging flattens a wave's crest, so what it leaves over is averaged too.
    let improved = |surface: Grid<f32>, _| {
        let left = sums.zip(&surface.zip(&weights, |level, weight| level * weight), |sum, taken| sum - taken);
        surface.zip(&filled(&left, &weights, full), |level, more| level + more)
    };
    enlarged(&(0..ROUNDS).fold(sums.map(|_| 0.0), improved), BLOCK, phase.plane)
}

/// The value below which half of the sum of those above `least` lies.
fn usual_height(smooth: &[f32], least: f32) -> f32 {
    median_by_weight(&smooth.iter().copied().filter(|&height| height > least).collect::<Vec<_>>())
}

impl Foreground {
    /// Subtracts the median of the background's values, and sets the thresholds by their noise.
    fn over(mut values: Vec<f32>, mut smooth: Vec<f32>, is_background: impl Fn(usize) -> bool) -> Self {
        let some = (0..smooth.len()).step_by(smooth.len() >> 15 | 1).filter(|&at| is_background(at));
        let background: Vec<f64> = some.map(|at| smooth[at].into()).collect();
        let level = median(background.clone());
        let noise = spread(background.iter().map(|value| value - level)) as f32;
        values.iter_mut().chain(&mut smooth).for_each(|value| *value -= level as f32);
        let (edge_threshold, peak_threshold) =
            ((EDGE_SIGMAS * noise).max(LEAST_EDGE), (PEAK_SIGMAS * noise).max(LEAST_PEAK));
        let [halo, ghost] = GHOSTS.map(|share| share * usual_height(&smooth, peak_threshold).min(MOST_HEIGHT));
        Self { values, smooth, edge_threshold: edge_threshold.max(halo), peak_threshold: peak_threshold.max(ghost) }
    }

    /// Of a phase whose background is about 0, and which is NaN where it is dark. `known` are outlines of cells.
    pub fn of_phase(phase: &Grid<f32>, known: &[Vec<usize>]) -> Self {
        let lattice = Lattice::of(phase.plane);
        let is_lit = |at: usize| !phase.values[at].is_nan();
        let lit = phase.map(|value| if value.is_nan() { 0.0 } else { value });
        let smooth = lattice.blurred(&lit.values);
        let ceiling = (FIRST_CEILING[0] * smooth.iter().copied().fold(0.0, f32::max)).max(FIRST_CEILING[1]);
        let mut foreground = Self::over(lit.values.clone(), smooth.clone(), |at| is_lit(at) && smooth[at] < ceiling);
        for _ in 0..ROUNDS {
            let mut cells =
                lattice.regions(foreground.smooth.iter().map(|&value| value > foreground.edge_threshold).collect());
            cells.retain(|region| {
                region
                    .iter()
                    .any(|&at| foreground.smooth[at] > (foreground.edge_threshold + foreground.peak_threshold) / 2.0)
            });
            cells.extend_from_slice(known);
            // A crowd needs no wider margin than one of its cells, whose size its outline's length gives.
            let margin = |region: &[usize]| {
                let is_boundary =
                    |at: &&usize| lattice.borders_on(**at, |next| foreground.smooth[next] <= foreground.edge_threshold);
                let perimeter =
                    (region.iter().filter(is_boundary).count() as f64).max(2.0 * (region.len() as f64).sqrt());
                MARGIN.0 + (MARGIN.1 * 2.0 * region.len() as f64 / perimeter) as usize
            };
            let covered = lattice.grown(&cells, margin);
            let is_clear =
                |at: usize| covered[at] == 0 && is_lit(at) && foreground.smooth[at] > -foreground.peak_threshold;
            let is_clear = Grid { plane: phase.plane, values: (0..covered.len()).map(is_clear).collect() };
            if !is_clear.values.contains(&true) {
                break;
            }
            let background = surface(&lit, &is_clear).values;
            let over = |values: &[f32]| -> Vec<f32> {
                (0..values.len()).map(|at| if is_lit(at) { values[at] - background[at] } else { 0.0 }).collect()
            };
            foreground = Self::over(over(&lit.values), over(&smooth), |at| is_clear.values[at]);
        }
        foreground
    }

    /// Of a volume's index contrast, whose background is the medium.
    pub fn of_volume(values: Vec<f32>, lattice: Lattice) -> Self {
        let smooth = lattice.blurred(&values);
        let noise = spread(smooth.iter().step_by(smooth.len() >> 15 | 1).map(|&value| value.into())) as f32;
        let [halo, ghost] = SMEARS.map(|share| share * usual_height(&smooth, EDGE_SIGMAS * noise));
        Self {
            values,
            smooth,
            edge_threshold: (EDGE_SIGMAS * noise).max(halo),
            peak_threshold: (PEAK_SIGMAS * noise).max(ghost),
        }
    }
}
