//! 2-D phase unwrapping: neighbours are joined in order of reliability (Herráez, Burton, Lalor and Gdeisat 2002), so
//! that errors stay where the phase is rough.

use std::f64::consts::TAU;

use crate::base::Plane;
use crate::imaging::statistics::median;

/// Within ±π.
pub fn wrapped(angle: f64) -> f64 {
    angle - TAU * (angle / TAU).round()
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

/// Adds whole turns to a finite phase so that it is continuous, with the median of its border within ±π.
pub fn unwrap(phase: &[f64], Plane { h, w }: Plane) -> Vec<f64> {
    let roughness = |at: usize| {
        let (y, x) = (at / w, at % w);
        if y == 0 || x == 0 || y + 1 == h || x + 1 == w {
            return 4.0;
        }
        let bend =
            |step: usize| (wrapped(phase[at - step] - phase[at]) - wrapped(phase[at] - phase[at + step])).powi(2);
        [1, w - 1, w, w + 1].map(bend).iter().sum::<f64>().sqrt()
    };
    let roughness: Vec<f32> = (0..h * w).map(|at| roughness(at) as f32).collect();
    let edges = (0..h * w)
        .flat_map(|at| [(at % w + 1 < w).then_some((at, at + 1)), (at / w + 1 < h).then_some((at, at + w))])
        .flatten();
    // Bits of a float that is not negative sort as it does.
    let mut edges: Vec<(u32, u32, u32)> =
        edges.map(|(a, b)| ((roughness[a] + roughness[b]).to_bits(), a as u32, b as u32)).collect();
    edges.sort_unstable();

    let mut groups = Groups { parent: (0..(h * w) as u32).collect(), turns: vec![0; h * w], size: vec![1; h * w] };
    for (_, a, b) in edges {
        groups.join(a as usize, b as usize, ((phase[a as usize] - phase[b as usize]) / TAU).round() as i32);
    }
    let unwrapped: Vec<f64> = (0..h * w).map(|at| phase[at] + TAU * f64::from(groups.find(at).1)).collect();
    let offset = TAU * (median(border(&unwrapped, w)) / TAU).round();
    unwrapped.into_iter().map(|value| value - offset).collect()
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
