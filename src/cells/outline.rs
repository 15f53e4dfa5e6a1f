//! Draws the outline of each cell, since all that stands out of the background is wider than the cell by the blur.

use std::collections::BTreeSet;

use super::foreground::Foreground;
use super::lattice::{Lattice, members};
use crate::imaging::statistics::median;

/// What is lower than this share of a cell's top is a haze beside it.
const HAZE: f32 = 0.05;

/// A blurred edge lies where the phase has this share of that a blur's width further in: 0.5 for a step, and 0.2 to 0.3
/// for a lens and a ball.
const EDGE: f32 = 0.25;

/// That width: in pixels, and as a share of the radius, since a cell of many pixels has usually been oversampled.
const BLUR: (usize, f64) = (3, 0.08);

/// How often the outline and its level are found from each other.
const ROUNDS: usize = 3;

/// One cell among the labels.
struct Shrinking<'a> {
    labels: &'a mut [u32],
    smooth: &'a [f32],
    lattice: Lattice,
    summit: usize,
    places: Vec<usize>,
}

impl Shrinking<'_> {
    /// Keeps what hangs together with the summit above this level.
    fn cut_at(&mut self, level: f32) {
        let Self { labels, smooth, .. } = self;
        let own = labels[self.summit];
        let takes = |at: usize| labels[at] == own && smooth[at] > level && std::mem::take(&mut labels[at]) > 0;
        let kept = self.lattice.flood(self.summit, takes);
        self.places.iter().for_each(|&at| labels[at] = 0);
        kept.iter().for_each(|&at| labels[at] = own);
        self.places = kept;
    }

    fn usual_height(&self) -> f32 {
        median(self.places.iter().map(|&at| self.smooth[at].into()).collect()) as f32
    }

    /// The usual height on the part of the outline that borders on the background, and that a blur's width inside it.
    fn heights(&self) -> [f32; 2] {
        let Self { labels, smooth, lattice, .. } = self;
        let uphill =
            |at: usize, _| lattice.uphill(at, |near| if labels[near] == labels[at] { smooth[near] } else { 0.0 });
        let width = BLUR.0 + (BLUR.1 * lattice.radius(self.places.len())) as usize;
        let outermost = self.places.iter().filter(|&&at| lattice.borders_on(at, |next| labels[next] == 0));
        let pairs = outermost.map(|&at| (f64::from(smooth[at]), f64::from(smooth[(0..width).fold(at, uphill)])));
        let (outer, inner) = pairs.unzip();
        [outer, inner].map(|heights| median(heights) as f32)
    }
}

/// A vacuole is part of its cell, and the gap within a ring of cells is not.
fn fill_holes(labels: &mut [u32], lattice: Lattice) {
    for hole in lattice.regions(labels.iter().map(|&label| label == 0).collect()) {
        if hole.iter().any(|&at| lattice.is_at_edge(at)) {
            continue;
        }
        let mut round = BTreeSet::new();
        hole.iter()
            .for_each(|&at| lattice.each_side(at, |_, next| round.extend(Some(labels[next]).filter(|&own| own > 0))));
        if let Some(owner) = round.pop_first().filter(|_| round.is_empty()) {
            hole.iter().for_each(|&at| labels[at] = owner);
        }
    }
}

/// The places within the outline of each of these cells that is high enough.
pub fn outlined(mut cells: Vec<Vec<usize>>, foreground: &Foreground, lattice: Lattice) -> Vec<Vec<usize>> {
    let smooth = &foreground.smooth;
    cells.retain(|cell| cell.iter().any(|&at| smooth[at] > foreground.peak_threshold));
    let (mut labels, count) = (lattice.labels(&cells), cells.len());
    for places in cells {
        let summit = places.iter().copied().max_by(|&a, &b| smooth[a].total_cmp(&smooth[b])).expect("it has a top");
        let mut cell = Shrinking { labels: &mut labels, smooth, lattice, summit, places };
        cell.cut_at(HAZE * smooth[summit]);
        if lattice.is_volume() {
            // In a volume, a cell's surface is a step.
            (0..ROUNDS).for_each(|_| cell.cut_at(0.5 * cell.usual_height()));
            continue;
        }
        (0..ROUNDS).for_each(|_| cell.cut_at(EDGE * cell.heights()[1]));
        // At the picture's edge the background is known from one side only, so a gentle rise there is no cell.
        let is_gentle = |[outer, inner]: [f32; 2]| inner > 0.0 && inner - outer < foreground.edge_threshold;
        if lattice.is_at_edge(summit) && is_gentle(cell.heights()) {
            cell.cut_at(f32::INFINITY);
        }
    }
    fill_holes(&mut labels, lattice);
    members(&labels, count)
}
