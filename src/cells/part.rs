//! Parts cells that touch.
//!
//! A watershed cuts a clump at every valley, and so also between the nucleoli of one cell. The pieces are then joined
//! again unless a neck lies between them: a cut through far less matter than either has at its own widest. That holds at
//! any size, and for rods as for balls.

use std::collections::{BTreeMap, BinaryHeap};

use super::foreground::Foreground;
use super::lattice::{Lattice, members};

/// Pieces are one cell if the cut between them has this share of the smaller one's widest section.
const NECK: f64 = 0.7;

/// Deeper than so many steps into a clump, only the values shape the valleys.
const DEEPEST: usize = 64;

/// The sums over a piece of its values, and of them times its places and their products.
#[derive(Clone, Default)]
struct Piece {
    mass: f64,
    first: [f64; 3],
    second: [[f64; 3]; 3],
    /// For each neighbour, the sum of the values on the sides that they share, by axis.
    cuts: BTreeMap<usize, [f64; 3]>,
}

impl Piece {
    fn add(&mut self, mass: f64, first: [f64; 3], second: [[f64; 3]; 3]) {
        self.mass += mass;
        self.first.iter_mut().zip(first).for_each(|(sum, more)| *sum += more);
        self.second.as_flattened_mut().iter_mut().zip(second.as_flattened()).for_each(|(sum, more)| *sum += more);
    }

    /// The matter in its widest section across a direction. For an ellipsoid that is its mass over three standard
    /// deviations.
    fn widest(&self, direction: [f64; 3]) -> f64 {
        let along = |vector: [f64; 3]| (0..3).map(|axis| vector[axis] * direction[axis]).sum::<f64>();
        let variance = along(self.second.map(along)) / self.mass - (along(self.first) / self.mass).powi(2);
        self.mass / (3.0 * (variance.max(0.0) + 1.0 / 12.0).sqrt())
    }
}

fn length(vector: [f64; 3]) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

/// The cut between two neighbours, over the widest section of the smaller.
fn neck(pieces: &[Piece], a: usize, b: usize) -> Option<f64> {
    let (cut, a, b) = (*pieces[a].cuts.get(&b)?, &pieces[a], &pieces[b]);
    let between: [f64; 3] = std::array::from_fn(|axis| a.first[axis] / a.mass - b.first[axis] / b.mass);
    let direction = between.map(|part| part / length(between).max(1e-9));
    Some(length(cut) / a.widest(direction).min(b.widest(direction)))
}

/// Follows each index's pointers to their end, and then points there at once.
fn settle(pointers: &mut [usize], from: usize) -> usize {
    let mut end = from;
    while pointers[end] != end {
        end = pointers[end];
    }
    let mut at = from;
    while at != end {
        at = std::mem::replace(&mut pointers[at], end);
    }
    end
}

/// The label of the summit that each place of the mask climbs to, and the number of summits.
fn basins(smooth: &[f32], mask: &[bool], lattice: Lattice) -> (Vec<u32>, usize) {
    // The depth gives flat cells a summit, and a valley where two of them meet.
    let depths = lattice.depths(mask, DEEPEST);
    let heights: Vec<f32> = smooth.iter().zip(depths).map(|(value, depth)| value * depth.sqrt().sqrt()).collect();
    let uphill = |at: usize| if mask[at] { lattice.uphill(at, |near| heights[near]) } else { at };
    let mut pointers: Vec<usize> = (0..mask.len()).map(uphill).collect();
    let (mut labels, mut count) = (vec![0; mask.len()], 0);
    for at in (0..mask.len()).filter(|&at| mask[at]) {
        let summit = settle(&mut pointers, at);
        if labels[summit] == 0 {
            count += 1;
            labels[summit] = count;
        }
        labels[at] = labels[summit];
    }
    (labels, count as usize)
}

/// By label; the first stands for none.
fn pieces(smooth: &[f32], labels: &[u32], count: usize, lattice: Lattice) -> Vec<Piece> {
    let mut pieces = vec![Piece::default(); count + 1];
    for (at, &label) in labels.iter().enumerate().filter(|(_, label)| **label > 0) {
        let (piece, value) = (&mut pieces[label as usize], f64::from(smooth[at]));
        let place = lattice.place(at).map(|at| at as f64);
        piece.add(value, place.map(|at| value * at), place.map(|a| place.map(|b| value * a * b)));
        lattice.each_side(at, |axis, next| {
            if labels[next] != label && labels[next] > 0 {
                piece.cuts.entry(labels[next] as usize).or_default()[axis] += (value + f64::from(smooth[next])) / 2.0;
            }
        });
    }
    pieces
}

/// Gives `kept` all that `gone` has.
fn join(pieces: &mut [Piece], kept: usize, gone: usize) {
    let Piece { mass, first, second, cuts } = std::mem::take(&mut pieces[gone]);
    pieces[kept].add(mass, first, second);
    for (other, cut) in cuts {
        pieces[other].cuts.remove(&gone);
        for (from, to) in [(kept, other), (other, kept)].into_iter().filter(|_| other != kept) {
            pieces[from].cuts.entry(to).or_default().iter_mut().zip(cut).for_each(|(sum, more)| *sum += more);
        }
    }
}

/// The places of each cell among those that stand out.
pub fn parted(foreground: &Foreground, lattice: Lattice) -> Vec<Vec<usize>> {
    let mask: Vec<bool> = foreground.smooth.iter().map(|&value| value > foreground.edge_threshold).collect();
    let (mut labels, count) = basins(&foreground.smooth, &mask, lattice);
    let mut pieces = pieces(&foreground.smooth, &labels, count, lattice);
    // The bits of a positive number are in its own order.
    let wide_necks = |pieces: &[Piece], a: usize| -> Vec<(u64, usize, usize)> {
        let wide = |&b: &usize| neck(pieces, a, b).filter(|&neck| neck > NECK).map(|neck| (neck.to_bits(), a, b));
        pieces[a].cuts.keys().filter_map(wide).collect()
    };
    let mut queue: BinaryHeap<_> = (1..=count).flat_map(|a| wide_necks(&pieces, a)).collect();
    let mut owners: Vec<usize> = (0..=count).collect();
    while let Some((queued, a, b)) = queue.pop() {
        if neck(&pieces, a, b).is_some_and(|neck| neck.to_bits() == queued) {
            let (kept, gone) = if pieces[a].mass >= pieces[b].mass { (a, b) } else { (b, a) };
            join(&mut pieces, kept, gone);
            owners[gone] = kept;
            queue.extend(wide_necks(&pieces, kept));
        }
    }
    labels.iter_mut().for_each(|label| *label = settle(&mut owners, *label as usize) as u32);
    members(&labels, count).into_iter().filter(|places| !places.is_empty()).collect()
}
