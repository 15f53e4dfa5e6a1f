//! The connected parts of a mask.

use super::Grid;
use crate::base::Plane;

/// The indices of the pixels round one, diagonals included.
pub fn neighbours(at: usize, Plane { h, w }: Plane) -> impl Iterator<Item = usize> {
    let near = |at: usize, length: usize| at.saturating_sub(1)..(at + 2).min(length);
    near(at / w, h).flat_map(move |y| near(at % w, w).map(move |x| y * w + x))
}

/// The indices of each part's pixels.
pub fn regions(mut mask: Grid<bool>) -> Vec<Vec<usize>> {
    let mut regions = Vec::new();
    for first in 0..mask.values.len() {
        if !std::mem::take(&mut mask.values[first]) {
            continue;
        }
        let (mut region, mut done) = (vec![first], 0);
        while let Some(&at) = region.get(done) {
            region.extend(neighbours(at, mask.plane).filter(|&next| std::mem::take(&mut mask.values[next])));
            done += 1;
        }
        regions.push(region);
    }
    regions
}

/// The longer side of the box round a region.
pub fn extent(region: &[usize], width: usize) -> usize {
    let span = |place: &dyn Fn(usize) -> usize| {
        let places = || region.iter().map(|&at| place(at));
        places().max().unwrap_or(0) - places().min().unwrap_or(0) + 1
    };
    span(&|at| at / width).max(span(&|at| at % width))
}
