//! The background of an unwrapped phase: the smooth surface on which a flat part of the picture lies.
//!
//! The background is flat and a sample is not, so the background's values form a narrow peak in the histogram, however
//! few they are. Polynomials of rising degree are fitted to that flat region. A higher degree is taken where it makes
//! clearly more of the picture flat, and where that part is spread widely enough to fix the surface.

mod flat;
mod offset;
mod points;
#[cfg(test)]
mod tests;

use self::flat::FlatRegion;
use self::points::{Points, fitted, residuals};
use super::Grid;
use super::profile::{Profile, place_in, terms_of_degree};
use super::statistics::quantile;
use crate::base::{Plane, Rect, places};

/// Degree 4 has coma and spherical aberration. The last is tried only on a field that is mostly clear.
const DEGREES: [usize; 5] = [1, 2, 3, 4, MOST_DEGREE];
const MOST_DEGREE: usize = 6;

/// The radians of curvature and higher terms that a bench may have gained since it was calibrated. More is the sample's.
const DRIFT: f64 = 1.0;

/// How many times as many points a tilt, and a bent surface, must put in the flat region to replace a simpler one.
const GAIN: [f64; 2] = [1.05, 1.2];

/// A surface that is passed over with this gain leaves the background in doubt.
const DOUBTFUL_GAIN: f64 = 2.0;

/// The most [leverage](Points::leverage) of a plane and of a bent surface, and that from which a bent one is in doubt.
const LEVERAGE: [f64; 2] = [200.0, 30.0];
const DOUBTFUL_LEVERAGE: f64 = 4.0;

/// A surface that bends more than the bench is expected to could follow a sample, so its peak in the histogram must be
/// this many times as high as its flanks.
const FLEXIBLE_PROMINENCE: f64 = 6.0;

/// What is known of the optics' own phase.
#[derive(Clone, Copy, PartialEq)]
pub enum Bench {
    /// It has been divided out, but may have drifted.
    Calibrated,
    Unknown,
}

/// Why a background cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    /// No part of the picture is flat. Its lowest values stand in.
    Missing,
    /// The flat part does not fix the surface under the sample.
    Shape,
}

pub struct Background {
    /// In radians.
    pub surface: Profile,
    /// The share of the picture that lies on it, and within how many radians.
    pub share: f64,
    pub tolerance: f64,
    /// The share that lies in another flat region, of higher phase.
    pub rival: f64,
    pub doubt: Option<Doubt>,
    points: Points,
}

/// A surface that has been fitted to a flat region.
struct Candidate {
    degree: usize,
    factors: Vec<f64>,
    residuals: Vec<f64>,
    region: FlatRegion,
}

impl Candidate {
    fn settled(points: &Points, degree: usize, mut factors: Vec<f64>) -> Self {
        const ROUNDS: usize = 4;
        factors.resize(terms_of_degree(degree), 0.0);
        let mut region = FlatRegion::of(&residuals(&points.values, &factors));
        for _ in 0..ROUNDS {
            factors[0] += region.level;
            let FlatRegion { tolerance, share, .. } = region;
            // Tukey's biweight.
            let weight = |off: f64| (1.0 - (off / (1.5 * tolerance)).powi(2)).max(0.0).powi(2);
            factors = fitted(&points.values, fitted(&points.values, factors, weight), weight);
            region = FlatRegion::of(&residuals(&points.values, &factors));
            if region.level.abs() < tolerance && region.tolerance > 0.9 * tolerance && region.share < 1.02 * share {
                break;
            }
        }
        if region.level.abs() > region.tolerance {
            factors[0] += region.level;
        }
        Self { degree, residuals: residuals(&points.values, &factors), factors, region }
    }

    fn is_on(&self) -> impl Iterator<Item = bool> {
        self.residuals.iter().map(|off| off.abs() < self.region.tolerance)
    }

    /// How many times as many points it holds as `other`, at the finer of their tolerances.
    fn gain_over(&self, other: &Self) -> f64 {
        let tolerance = self.region.tolerance.min(other.region.tolerance);
        let count = |own: &Self| own.residuals.iter().filter(|off| off.abs() < tolerance).count() as f64;
        count(self) / count(other).max(1.0)
    }

    /// Whether most of the background of `other` is background here too.
    fn keeps(&self, other: &Self) -> bool {
        let tolerance = 2.0 * self.region.tolerance.max(other.region.tolerance);
        let kept = self.residuals.iter().zip(other.is_on()).filter(|(off, is_on)| *is_on && off.abs() < tolerance);
        kept.count() as f64 > 0.7 * other.is_on().filter(|&is_on| is_on).count() as f64
    }

    fn leverage(&self, points: &Points) -> f64 {
        points.leverage(self.factors.len(), self.is_on())
    }

    fn replaces(&self, standing: &Self, points: &Points, bench: Bench) -> bool {
        let bent = usize::from(self.degree >= 2);
        let gains = self.gain_over(standing) > GAIN[bent];
        let is_better = match (standing.region.is_flat(), self.region.is_flat()) {
            // The top of a wide cell is a fine parabola, and must not displace the background round it.
            (true, true) => gains && (self.degree < 2 || standing.degree >= 2 || self.keeps(standing)),
            (true, false) => false,
            (false, true) => true,
            (false, false) => self.gain_over(standing) > GAIN[1] && self.degree <= 2,
        };
        let is_last_resort = bench == Bench::Unknown && !standing.region.is_flat() && self.region.stands_out();
        is_better && (self.is_convincing(bench) || is_last_resort) && self.leverage(points) < LEVERAGE[bent]
    }

    fn is_convincing(&self, bench: Bench) -> bool {
        let expected = if bench == Bench::Unknown { 2 } else { 1 };
        self.degree <= expected || self.region.share > FLEXIBLE_PROMINENCE * self.region.flank
    }
}

/// The radians that the terms beyond tilt span.
fn bend(factors: &[f64], points: &Points) -> f64 {
    let values = points.values.iter().map(|point| point.terms.iter().zip(factors).skip(3).map(|(a, b)| a * b).sum());
    let (low, high) = values.fold((0.0, 0.0), |(low, high), value| (f64::min(low, value), f64::max(high, value)));
    high - low
}

impl Background {
    /// NaN marks pixels that have no phase.
    pub fn of(phase: &Grid<f32>, bench: Bench) -> Self {
        let points = Points::of(phase);
        let mut best = Candidate::settled(&points, 0, Vec::new());
        let (mut passed_over, mut curved) = (Vec::new(), None);
        for degree in DEGREES.into_iter().filter(|&degree| points.values.len() >= 20 * terms_of_degree(degree)) {
            let mut starts = vec![best.factors.clone()];
            let is_mostly_clear = best.region.is_flat() && best.region.share > 0.5;
            if degree == MOST_DEGREE && !(is_mostly_clear && bench == Bench::Unknown) {
                break;
            }
            if !is_mostly_clear || (degree <= 2 && !best.region.stands_out()) {
                starts.extend(points.rough_surfaces(terms_of_degree(degree)));
            }
            for candidate in starts.into_iter().map(|start| Candidate::settled(&points, degree, start)) {
                let is_drift =
                    degree == 1 || (candidate.region.is_flat() && bend(&candidate.factors, &points) <= DRIFT);
                match bench == Bench::Unknown || is_drift {
                    true if candidate.replaces(&best, &points, bench) => best = candidate,
                    true if candidate.region.is_flat() => passed_over.push(candidate),
                    false if degree == 2 && candidate.region.stands_out() && candidate.region.share > 0.5 => {
                        curved = Some(candidate);
                    }
                    _ => {}
                }
            }
        }

        // With no other background, a curved one that is mostly clear and bears a sample is taken, but in doubt.
        let curved = curved.filter(|_| !best.region.is_flat());
        let is_contested = curved.is_some() || passed_over.iter().any(|other| other.gain_over(&best) > DOUBTFUL_GAIN);
        let mut best = curved.unwrap_or(best);
        let doubt = if !best.region.is_flat() {
            best.factors[0] += quantile(best.residuals.clone(), 0.01);
            Some(Doubt::Missing)
        } else {
            let is_loose = best.degree >= 2 && best.leverage(&points) > DOUBTFUL_LEVERAGE;
            (is_contested || is_loose || !best.is_convincing(bench)).then_some(Doubt::Shape)
        };
        let FlatRegion { share, tolerance, rival, .. } = best.region;
        Self { surface: Profile(best.factors), share, tolerance, rival, doubt, points }
    }

    /// For a picture that needs none.
    pub fn zero() -> Self {
        let doubt = Some(Doubt::Missing);
        Self { surface: Profile(vec![0.0]), share: 0.0, tolerance: 0.0, rival: 0.0, doubt, points: Points::default() }
    }

    /// The radians by which its tilt differs between opposite corners.
    pub fn tilt(&self) -> f64 {
        2.0 * self.surface.0.iter().skip(1).take(2).map(|factor| factor.abs()).sum::<f64>()
    }

    /// The radians that its curvature and higher terms span.
    pub fn bend(&self) -> f64 {
        bend(&self.surface.0, &self.points)
    }

    /// Takes its constant term from every pixel that is clear of the sample, since a sum over a wide field multiplies
    /// any error.
    pub fn level_exactly(&mut self, phase: &Grid<f32>) {
        if self.doubt != Some(Doubt::Missing) {
            self.surface.0[0] += offset::mean(&self.removed_from(phase), self.tolerance, self.share).unwrap_or(0.0);
        }
    }

    /// Moves it so that a `region` of the phase has a mean of 0. A region that lies on it already changes it as little
    /// as can be, and any other sets its constant term. False if the region is all NaN.
    pub fn pass_through(&mut self, phase: &Grid<f32>, region: Rect) -> bool {
        let pixels = places(1, region.size).map(|(_, y, x)| (region.at.y + y, region.at.x + x));
        let Some(mean) = points::mean_of(phase, pixels) else { return false };
        let factors = &mut self.surface.0;
        let off = mean.residual(factors);
        if self.doubt.is_none() && off.abs() <= 2.0 * self.tolerance {
            factors.resize(factors.len().max(terms_of_degree(1)), 0.0);
            let change = self.points.least_change(factors.len(), &mean);
            factors.iter_mut().zip(change).for_each(|(factor, change)| *factor += off * change);
        } else {
            factors[0] += off;
        }
        true
    }

    /// Its value at each pixel.
    pub fn picture(&self, plane: Plane) -> Grid<f32> {
        let across: Vec<f64> = (0..plane.w).map(|x| place_in(plane, 0.0, x as f64)[0]).collect();
        let mut values = Vec::with_capacity(plane.area());
        for y in 0..plane.h {
            let along = self.surface.along_row(place_in(plane, y as f64, 0.0)[1]);
            values.extend(across.iter().map(|&x| along(x) as f32));
        }
        Grid { plane, values }
    }

    pub fn removed_from(&self, phase: &Grid<f32>) -> Grid<f32> {
        phase.zip(&self.picture(phase.plane), |phase, surface| phase - surface)
    }
}
