//! Draws the outline of each cell, since all that stands out of the ground is wider than the cell by the blur.

use super::ground::Relief;
use super::lattice::{Lattice, members};

/// What is lower than this share of a cell's top is a haze beside it.
const HAZE: f32 = 0.05;

/// A blurred edge lies where the phase has this share of that two pixels further in: 0.5 for a step, and 0.2 to 0.3 for
/// a lens and a ball.
const EDGE: f32 = 0.3;

/// The pixels by which the optics and the smoothing may have widened a cell.
const BLUR: usize = 3;

fn peel(labels: &mut [u32], cell: &[usize], relief: &Relief, lattice: Lattice) {
    for _ in 0..BLUR {
        let is_blur = |&at: &usize| {
            let own = || lattice.round(at, 2).filter(|&near| labels[near] == labels[at]);
            labels[at] > 0
                && lattice.sides(at).any(|(_, next)| labels[next] == 0)
                && own().any(|near| relief.values[at] < EDGE * relief.smooth[near])
        };
        let blurred: Vec<usize> = cell.iter().copied().filter(is_blur).collect();
        blurred.into_iter().for_each(|at| labels[at] = 0);
    }
}

/// A vacuole is part of its cell, and the gap within a ring of cells is not.
fn fill_holes(labels: &mut [u32], lattice: Lattice) {
    for hole in lattice.regions(labels.iter().map(|&label| label == 0).collect()) {
        let beside = hole.iter().flat_map(|&at| lattice.sides(at)).map(|(_, next)| labels[next]);
        let mut round = beside.filter(|&label| label > 0);
        let owner = round.next().filter(|&first| round.all(|other| other == first));
        if let Some(owner) = owner.filter(|_| !hole.iter().any(|&at| lattice.is_at_edge(at))) {
            hole.into_iter().for_each(|at| labels[at] = owner);
        }
    }
}

/// The places within the outline of each of these cells that is high enough.
pub fn outlined(cells: &[Vec<usize>], relief: &Relief, lattice: Lattice) -> Vec<Vec<usize>> {
    let smooth = &relief.smooth;
    let summit = |cell: &Vec<usize>| cell.iter().copied().max_by(|&a, &b| smooth[a].total_cmp(&smooth[b]));
    let mut labels = lattice.labels(cells);
    let mut kept = Vec::new();
    for (label, cell) in (1..).zip(cells) {
        let Some(summit) = summit(cell).filter(|&summit| smooth[summit] > relief.top) else { continue };
        let is_its_own = |at: usize| {
            labels[at] == label && smooth[at] > HAZE * smooth[summit] && std::mem::take(&mut labels[at]) > 0
        };
        kept.push(lattice.flood(summit, is_its_own));
    }
    let mut labels = lattice.labels(&kept);
    // A volume's cells have been cut at their surfaces.
    if lattice.0[0] == 1 {
        kept.iter().for_each(|cell| peel(&mut labels, cell, relief, lattice));
    }
    fill_holes(&mut labels, lattice);
    members(&labels, kept.len())
}
