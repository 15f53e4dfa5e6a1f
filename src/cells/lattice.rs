//! The places of a picture or a volume, and what can be asked of a mask or of labels on them. The label 0 is no cell's.

use std::collections::VecDeque;

use crate::base::Plane;
use crate::imaging::Grid;

/// The lengths along z, y and x. A picture has one slice.
#[derive(Clone, Copy)]
pub struct Lattice(pub [usize; 3]);

impl Lattice {
    pub fn of(plane: Plane) -> Self {
        Self([1, plane.h, plane.w])
    }

    pub fn plane(self) -> Plane {
        Plane::new(self.0[1], self.0[2])
    }

    pub fn is_volume(self) -> bool {
        self.0[0] > 1
    }

    fn strides(self) -> [usize; 3] {
        [self.0[1] * self.0[2], self.0[2], 1]
    }

    /// `[z, y, x]` of an index.
    #[inline]
    pub fn place(self, at: usize) -> [usize; 3] {
        let (row, x) = (at / self.0[2], at % self.0[2]);
        if self.is_volume() { [row / self.0[1], row % self.0[1], x] } else { [0, row, x] }
    }

    /// Hands `take` each place that shares a side with one, after the axis along which it lies.
    #[inline(always)]
    pub fn each_side(self, at: usize, mut take: impl FnMut(usize, usize)) {
        let (place, strides) = (self.place(at), self.strides());
        for axis in 0..3 {
            if place[axis] > 0 {
                take(axis, at - strides[axis]);
            }
            if place[axis] + 1 < self.0[axis] {
                take(axis, at + strides[axis]);
            }
        }
    }

    /// Whether any of those places `is_so`.
    #[inline]
    pub fn borders_on(self, at: usize, is_so: impl Fn(usize) -> bool) -> bool {
        let mut any = false;
        self.each_side(at, |_, next| any |= is_so(next));
        any
    }

    /// The highest of a place and those round it, diagonals included; the last, if several are.
    pub fn uphill(self, at: usize, height: impl Fn(usize) -> f32) -> usize {
        let (place, [slice, row, _]) = (self.place(at), self.strides());
        let span = |axis: usize| place[axis].saturating_sub(1)..(place[axis] + 2).min(self.0[axis]);
        let mut highest = (at, f32::MIN);
        for z in span(0) {
            for y in span(1) {
                for near in span(2).map(|x| z * slice + y * row + x) {
                    highest = if height(near) >= highest.1 { (near, height(near)) } else { highest };
                }
            }
        }
        highest.0
    }

    pub fn is_at_edge(self, at: usize) -> bool {
        self.place(at).iter().zip(self.0).any(|(&at, length)| length > 1 && (at == 0 || at + 1 == length))
    }

    /// With a Gaussian of one step.
    pub fn blurred(self, values: &[f32]) -> Vec<f32> {
        const BELL: (isize, &[f32]) = (-2, &[0.0625, 0.25, 0.375, 0.25, 0.0625]);
        let plane = self.plane();
        let slices =
            values.chunks(plane.area()).map(|slice| Grid { plane, values: slice.into() }.filtered([BELL; 2]).values);
        // Each slice as one row.
        let rows = Grid { plane: Plane::new(self.0[0], plane.area()), values: slices.collect::<Vec<_>>().concat() };
        if self.is_volume() { rows.filtered([BELL, (0, &[1.0])]).values } else { rows.values }
    }

    /// From each place to the nearest one outside the mask, and at most `most`.
    pub fn depths(self, mask: &[bool], most: usize) -> Vec<f32> {
        let mut squares: Vec<usize> = mask.iter().map(|&is_in| if is_in { most * most } else { 0 }).collect();
        for (axis, stride) in self.strides().into_iter().enumerate().filter(|&(axis, _)| self.0[axis] > 1) {
            let nearest = |at: usize| {
                let (mut least, mut step) = (squares[at], 1);
                let own = if least > 0 { self.place(at)[axis] } else { 0 };
                while step * step < least {
                    if step <= own {
                        least = least.min(squares[at - step * stride] + step * step);
                    }
                    if own + step < self.0[axis] {
                        least = least.min(squares[at + step * stride] + step * step);
                    }
                    step += 1;
                }
                least
            };
            squares = (0..mask.len()).map(nearest).collect();
        }
        squares.into_iter().map(|square| (square as f32).sqrt()).collect()
    }

    /// The places that hang together with `start` and that `take` takes. It must not take one twice.
    pub fn flood(self, start: usize, mut take: impl FnMut(usize) -> bool) -> Vec<usize> {
        let (mut found, mut done) = (Vec::from_iter(take(start).then_some(start)), 0);
        while let Some(&at) = found.get(done) {
            self.each_side(at, |_, next| {
                if take(next) {
                    found.push(next);
                }
            });
            done += 1;
        }
        found
    }

    /// The places of each connected part of a mask.
    pub fn regions(self, mut mask: Vec<bool>) -> Vec<Vec<usize>> {
        let mut regions = Vec::new();
        for start in 0..mask.len() {
            if mask[start] {
                regions.push(self.flood(start, |at| std::mem::take(&mut mask[at])));
            }
        }
        regions
    }

    /// The label of each place, where the first region has 1.
    pub fn labels(self, regions: &[Vec<usize>]) -> Vec<u32> {
        let mut labels = vec![0; self.0.iter().product()];
        (1..).zip(regions).for_each(|(label, region)| region.iter().for_each(|&at| labels[at] = label));
        labels
    }

    /// The same, once each region has grown by its `rim` of steps into the places that no other reaches sooner.
    pub fn grown(self, regions: &[Vec<usize>], rim: impl Fn(&[usize]) -> usize) -> Vec<u32> {
        let mut labels = self.labels(regions);
        let mut queue = VecDeque::new();
        for region in regions {
            let steps = rim(region);
            let outermost = region.iter().filter(|&&at| self.borders_on(at, |next| labels[next] == 0));
            queue.extend(outermost.map(|&at| (at, steps)));
        }
        while let Some((at, steps)) = queue.pop_front() {
            self.each_side(at, |_, next| {
                if steps > 0 && labels[next] == 0 {
                    labels[next] = labels[at];
                    queue.push_back((next, steps - 1));
                }
            });
        }
        labels
    }

    /// That of a disc or a ball of so many places.
    pub fn radius(self, places: usize) -> f64 {
        let share = places as f64 / std::f64::consts::PI;
        if self.is_volume() { (0.75 * share).cbrt() } else { share.sqrt() }
    }
}

/// The places of each label from 1 to `count`.
pub fn members(labels: &[u32], count: usize) -> Vec<Vec<usize>> {
    let mut members = vec![Vec::new(); count];
    labels
        .iter()
        .enumerate()
        .filter(|(_, label)| **label > 0)
        .for_each(|(at, &label)| members[label as usize - 1].push(at));
    members
}
