//! 2-D phase unwrapping: neighbours are joined in order of reliability (Herráez, Burton, Lalor and Gdeisat 2002), so
//! that errors stay where the phase is rough.

use std::f64::consts::TAU;

use crate::base::Plane;
use crate::imaging::statistics::median;

/// Neighbours are sorted by their roughness into so many classes, of which this many span a radian.
const CLASSES: usize = 8192;
const PER_RADIAN: f32 = 32.0;

/// Within ±π.
pub fn wrapped(angle: f64) -> f64 {
    angle - TAU * (angle / TAU).round()
}

/// The nearest whole number of them. A cast is several times as fast as `round`.
fn turns_in(angle: f64) -> i32 {
    (angle * (1.0 / TAU) + 0.5f64.copysign(angle)) as i32
}

/// Groups of pixels whose turns relative to one another are settled.
struct Groups {
    parent: Vec<u32>,
    /// Relative to the parent.
    turns: Vec<i32>,
    size: Vec<u32>,
}

impl Groups {
    /// A pixel's group, and its turns relative to that group's root.
    fn find(&self, mut pixel: usize) -> (usize, i32) {
        let mut turns = 0;
        while self.parent[pixel] as usize != pixel {
            turns += self.turns[pixel];
            pixel = self.parent[pixel] as usize;
        }
        (pixel, turns)
    }

    /// Settles that `b` has `difference` more turns than `a`, unless that is settled already.
    fn join(&mut self, a: usize, b: usize, difference: i32) {
        let (a, turns_a) = self.find(a);
        let (b, turns_b) = self.find(b);
        let difference = difference + turns_a - turns_b;
        let (large, small, difference) =
            if self.size[a] >= self.size[b] { (a, b, difference) } else { (b, a, -difference) };
        if large != small {
            self.parent[small] = large as u32;
            self.turns[small] = difference;
            self.size[large] += self.size[small];
        }
    }
}

/// Whether the phase gains a turn round the square of four pixels that begins at this one.
pub fn is_vortex(phase: &[f64], Plane { h, w }: Plane, at: usize) -> bool {
    let turns = |from: usize, to: usize| turns_in(phase[at + to] - phase[at + from]);
    at % w + 1 < w && at / w + 1 < h && turns(0, 1) + turns(1, w + 1) != turns(0, w) + turns(w, w + 1)
}

/// Row by row. None if there is a vortex, since the path then matters.
fn along_the_rows(phase: &[f64], w: usize) -> Option<Vec<f64>> {
    let mut unwrapped = Vec::with_capacity(phase.len());
    let mut turns = vec![0; w];
    for x in 1..w {
        turns[x] = turns[x - 1] + turns_in(phase[x - 1] - phase[x]);
    }
    let mut above = &phase[..w];
    for row in phase.chunks(w) {
        turns.iter_mut().zip(above).zip(row).for_each(|((turns, above), own)| *turns += turns_in(above - own));
        let pairs = turns.array_windows().zip(row.array_windows());
        if pairs.filter(|([left, right], [a, b])| right - left != turns_in(a - b)).count() > 0 {
            return None;
        }
        unwrapped.extend(row.iter().zip(&turns).map(|(own, &turns)| own + TAU * f64::from(turns)));
        above = row;
    }
    Some(unwrapped)
}

/// Adds whole turns to a finite phase so that it is continuous, with the median of its border within ±π.
pub fn unwrap(phase: &[f64], plane: Plane) -> Vec<f64> {
    let unwrapped = unwrap_by_quality(phase, plane, |_| 0.0);
    let offset = TAU * (median(border(&unwrapped, plane.w)) / TAU).round();
    unwrapped.into_iter().map(|value| value - offset).collect()
}

/// The same at any level. A pixel's `noise`, in radians, adds to its roughness.
pub fn unwrap_by_quality(phase: &[f64], Plane { h, w }: Plane, noise: impl Fn(usize) -> f32) -> Vec<f64> {
    if let Some(unwrapped) = along_the_rows(phase, w) {
        return unwrapped;
    }
    let roughness = |y: usize, x: usize| {
        let at = y * w + x;
        if y == 0 || x == 0 || y + 1 == h || x + 1 == w {
            return 4.0;
        }
        let rise =
            |from: usize, to: usize| phase[to] - phase[from] - TAU * f64::from(turns_in(phase[to] - phase[from]));
        let bend = |step: usize| (rise(at - step, at) - rise(at, at + step)).powi(2);
        (bend(1) + bend(w - 1) + bend(w) + bend(w + 1)).sqrt()
    };
    let roughness: Vec<f32> = (0..h * w).map(|at| roughness(at / w, at % w) as f32 + noise(at)).collect();

    let mut groups = Groups { parent: (0..(h * w) as u32).collect(), turns: vec![0; h * w], size: vec![1; h * w] };
    let mut join = |a: usize, b: usize| groups.join(a, b, turns_in(phase[a] - phase[b]));
    let mut rough = vec![Vec::new(); CLASSES];
    let mut meet = |a: usize, b: usize| match ((roughness[a] + roughness[b]) * PER_RADIAN) as usize {
        0 => join(a, b),
        class => rough[class.min(CLASSES - 1)].push([a as u32, b as u32]),
    };
    for row in (0..h * w).step_by(w) {
        (row + 1..row + w).for_each(|at| meet(at - 1, at));
        (row.max(w)..row + w).for_each(|at| meet(at - w, at));
    }
    rough.into_iter().flatten().for_each(|[a, b]| join(a as usize, b as usize));
    (0..h * w).map(|at| phase[at] + TAU * f64::from(groups.find(at).1)).collect()
}

/// The outermost pixels of a picture.
pub fn border(picture: &[f64], w: usize) -> Vec<f64> {
    let outer = |at: usize| at < w || at + w >= picture.len() || at.is_multiple_of(w) || at % w == w - 1;
    (0..picture.len()).filter(|&at| outer(at)).map(|at| picture[at]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Random;

    #[test]
    fn a_tear_between_two_vortices_stays_out_of_the_flat_background() {
        let plane = Plane::new(80, 80);
        let torn = |at: usize| {
            let (y, x) = ((at / 80) as f64 - 39.7, (at % 80) as f64 - 39.7);
            let between = wrapped(x.atan2(y - 9.0) - x.atan2(y + 9.0));
            between * (2.0 - x.hypot(y) / 15.0).clamp(0.0, 1.0)
        };
        let found = unwrap(&(0..6400).map(|at| wrapped(torn(at))).collect::<Vec<_>>(), plane);
        assert!((0..6400).all(|at| torn(at) != 0.0 || found[at].abs() < 1e-9));
    }

    #[test]
    fn a_hill_of_several_turns_comes_back_round_a_patch_of_noise() {
        let plane = Plane::new(60, 80);
        let mut random = Random::new(0, 0);
        let hill = |at: usize| 20.0 * (-((at / 80) as f64 - 30.0).hypot((at % 80) as f64 - 40.0).powi(2) / 200.0).exp();
        let noisy = |at: usize| (20..28).contains(&(at / 80)) && (25..33).contains(&(at % 80));
        let phase: Vec<f64> =
            (0..4800).map(|at| wrapped(if noisy(at) { 9.0 * random.normal() } else { hill(at) })).collect();
        let wrong = unwrap(&phase, plane)
            .iter()
            .enumerate()
            .filter(|&(at, value)| !noisy(at) && (value - hill(at)).abs() > 1e-9)
            .count();
        assert!(wrong < 10, "{wrong}");
        assert!((unwrap(&[0.0, 3.0, 6.0 - TAU], Plane::new(1, 3))[2] - 6.0).abs() < 1e-12);
    }
}
