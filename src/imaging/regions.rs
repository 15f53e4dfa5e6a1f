//! The connected parts of a mask.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use super::Grid;
use crate::base::{Plane, Position, Rect};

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

/// The box round a region of a picture that is so wide.
pub fn bounds(region: &[usize], width: usize) -> Rect {
    let span = |place: &dyn Fn(usize) -> usize| {
        let (first, last) = region.iter().fold((usize::MAX, 0), |(a, b), &at| (a.min(place(at)), b.max(place(at))));
        (first, last - first + 1)
    };
    let [(y, h), (x, w)] = [span(&|at| at / width), span(&|at| at % width)];
    Rect { at: Position { y, x }, size: Plane::new(h, w) }
}

/// On how many of four sides a region lies round the middle of that box; 0 if the middle is part of it.
pub fn sides_round_its_middle(region: &[usize], width: usize) -> usize {
    let Position { y, x } = bounds(region, width).middle(Plane::new(1, 1)).at;
    let lies =
        |side: (Ordering, Ordering)| region.iter().any(|at| ((at / width).cmp(&y), (at % width).cmp(&x)) == side);
    let sides = [(Less, Equal), (Greater, Equal), (Equal, Less), (Equal, Greater)];
    if lies((Equal, Equal)) { 0 } else { sides.into_iter().filter(|&side| lies(side)).count() }
}
