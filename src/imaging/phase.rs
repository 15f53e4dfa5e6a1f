//! The continuous phase of a field, where it has enough light to have one.

use std::f64::consts::TAU;

use super::Grid;
use super::background::{Background, Bench};
use super::polar::{amplitudes, phases};
use super::regions::{bounds, neighbours, regions, sides_round_its_middle};
use super::statistics::{median, median_by_weight};
use super::unwrap::{is_vortex, unwrap_by_quality};
use crate::base::{Array, Plane, Position};

/// Shares of the lit part's amplitude: below the first a pixel is dim, and below the second its phase means nothing.
const DIM: f32 = 0.4;
const BLACK: f64 = 0.1;

/// A dim region is noise if it has a phase vortex in so many pixels.
const NOISY_AREA: usize = 1000;

/// The deviation in pixels over which the amplitude is averaged, so that a thin line is not dark.
const BLUR: f32 = 1.5;

/// Radians between neighbours that may as well be a turn less.
const TORN: f32 = 2.4;

/// A share of the summed phase that is not worth a doubt.
const NEGLIGIBLE: f64 = 0.01;

pub struct Phase {
    /// Unwrapped, and NaN where it is dark.
    pub radians: Grid<f32>,
    /// Over that of the lit part.
    amplitude: Grid<f32>,
}

/// How far a sample delays the light rather than advances it, as sums of the phase's cube beyond the background.
#[derive(Clone, Copy, Default)]
pub struct Lean {
    pub signed: f64,
    pub total: f64,
}

/// The pixels of the dim regions that hold no light, or only noise. A stain that is dim but smooth keeps its phase.
fn dark_pixels(amplitude: &Grid<f32>, wrapped: &[f64]) -> Vec<usize> {
    if amplitude.values.iter().all(|&own| own >= DIM) {
        return Vec::new();
    }
    let is_dark = |region: &Vec<usize>| {
        let vortices = region.iter().filter(|&&at| is_vortex(wrapped, amplitude.plane, at)).count();
        let usual = median(region.iter().map(|&at| amplitude.values[at].into()).collect());
        usual < BLACK || vortices > 2 + region.len() / NOISY_AREA
    };
    regions(amplitude.blurred(BLUR).map(|own| own < DIM)).into_iter().filter(is_dark).flatten().collect()
}

/// Gives each dark pixel the phase of the nearest lit one, so that lit parts are joined across the dark by the least step.
fn bridge(wrapped: &mut [f64], dark: &[usize], plane: Plane) {
    dark.iter().for_each(|&at| wrapped[at] = f64::NAN);
    let lit_border = dark.iter().flat_map(|&at| neighbours(at, plane)).filter(|&at| !wrapped[at].is_nan());
    let mut queue: std::collections::VecDeque<usize> = lit_border.collect();
    while let Some(from) = queue.pop_front() {
        for to in neighbours(from, plane) {
            if wrapped[to].is_nan() {
                wrapped[to] = wrapped[from];
                queue.push_back(to);
            }
        }
    }
}

impl Phase {
    /// Of one complex frame. Its whole turns are arbitrary.
    pub fn of(field: &Array) -> Self {
        let plane = field.plane();
        let mut amplitude = Grid { plane, values: amplitudes(field) };
        // It then does not matter how much of the field is dark.
        let lit = median_by_weight(&amplitude.values).max(f32::MIN_POSITIVE);
        amplitude.values.iter_mut().for_each(|own| *own /= lit);
        let mut wrapped: Vec<f64> = phases(field).into_iter().map(f64::from).collect();
        let dark = dark_pixels(&amplitude, &wrapped);
        bridge(&mut wrapped, &dark, plane);
        dark.iter().for_each(|&at| amplitude.values[at] = 0.0);
        // The phase's noise goes as one over the amplitude.
        let noise = |at: usize| (1.0 / amplitude.values[at].max(0.01) - 1.5).max(0.0);
        let mut values: Vec<f32> = unwrap_by_quality(&wrapped, plane, noise).iter().map(|&own| own as f32).collect();
        dark.iter().for_each(|&at| values[at] = f32::NAN);
        Self { radians: Grid { plane, values }, amplitude }
    }

    /// One that has never been wrapped.
    pub fn plain(radians: Grid<f32>) -> Self {
        Self { amplitude: radians.map(|_| 1.0), radians }
    }

    /// With the whole turns that bring it nearest to the frame `before`, or else its background nearest to 0.
    pub fn turned(self, before: Option<&Grid<f32>>) -> Grid<f32> {
        let offset = match before {
            Some(before) => {
                let pairs = self.radians.values.iter().zip(&before.values).step_by(before.values.len() >> 14 | 1);
                median(pairs.map(|(now, before)| f64::from(now - before)).filter(|step| !step.is_nan()).collect())
            }
            None => Background::of(&self.radians, Bench::Calibrated).surface.at([0.0; 2]),
        };
        let turns = (TAU * (offset / TAU).round()) as f32;
        self.radians.map(|own| own - turns)
    }

    /// Dim pixels do not count, and a picture that barely leaves its background has none.
    pub fn lean(&self, background: &Background) -> Lean {
        let levelled = background.removed_from(&self.radians);
        let lit = levelled.values.iter().zip(&self.amplitude.values).filter(|(_, amplitude)| **amplitude >= DIM);
        let lean = lit.fold(Lean::default(), |Lean { signed, total }, (&phase, _)| {
            let cube = (f64::from(phase.abs()) - 3.0 * background.tolerance).max(0.0).powi(3);
            Lean { signed: signed + cube.copysign(phase.into()), total: total + cube }
        });
        let least = 0.25 * levelled.values.len() as f64 * background.tolerance.powi(3);
        if lean.total > least { lean } else { Lean::default() }
    }

    /// The share of the amplitude that the sample takes for each radian, mostly where its phase is largest.
    pub fn absorbance(&self, background: &Background) -> f64 {
        let levelled = background.removed_from(&self.radians);
        let lit = levelled.values.iter().zip(&self.amplitude.values).filter(|(phase, _)| !phase.is_nan());
        let (taken, delayed) = lit.fold((0.0, 0.0), |(taken, delayed), (&phase, &amplitude)| {
            let weight = f64::from(phase * phase);
            (taken + weight * f64::from(1.0 - amplitude), delayed + weight * f64::from(phase.abs()))
        });
        taken / delayed
    }

    /// A place `[x, y]` where whole turns may have been lost, if there is one.
    ///
    /// An edge that is steeper than the optics pass goes dim or dark. That counts where it goes round something lit, or
    /// where it is long and its phase runs at least at `steepest`, in radians a pixel; and if a turn there would matter.
    pub fn tear(&self, steepest: f32, background: &Background) -> Option<[usize; 2]> {
        let Grid { plane, values } = &self.radians;
        let is_torn = |y: usize, x: usize| {
            let step = |dy, dx| self.radians.clamped(y as isize + dy, x as isize + dx) - self.radians.at(y, x);
            let square = step(0, 1).powi(2) + step(1, 0).powi(2);
            square > if self.amplitude.at(y, x) < DIM { steepest.min(TORN).powi(2) } else { TORN * TORN }
        };
        let least = (6.0 / steepest).max(8.0) as usize;
        let suspects = |mask: Grid<bool>, sides: usize, long: usize| {
            regions(mask).into_iter().filter_map(move |region| {
                let bounds = bounds(&region, plane.w);
                let dark = region.iter().filter(|&&at| values[at].is_nan()).count();
                let is_stop = dark > 0 && region.iter().any(|&at| neighbours(at, *plane).count() < 9);
                let length = bounds.size.h.max(bounds.size.w);
                let middle = bounds.middle(Plane::new(1, 1)).at;
                let is_round_light = !is_stop && self.amplitude.at(middle.y, middle.x) >= DIM;
                let is_ring = length >= least && is_round_light && sides_round_its_middle(&region, plane.w) >= sides;
                (is_ring || (length >= long && 2 * dark < region.len())).then_some(bounds)
            })
        };
        let torn = Grid::from_fn(*plane, |y, x| is_torn(y, x) || self.radians.at(y, x).is_nan());
        let edges = suspects(torn, 3, 5 * least).chain(suspects(self.amplitude.map(|own| own < DIM), 4, usize::MAX));
        let largest = edges.max_by_key(|bounds| bounds.size.area())?;
        let levelled = zero_where_dark(&background.removed_from(&self.radians));
        let whole: f64 = levelled.iter().map(|own| f64::from(own.abs())).sum();
        let Position { y, x } = largest.middle(Plane::new(1, 1)).at;
        (TAU * largest.size.area() as f64 > NEGLIGIBLE * whole).then_some([x, y])
    }
}

/// With 0 for NaN, as files and pictures have it.
pub fn zero_where_dark(radians: &Grid<f32>) -> Vec<f32> {
    radians.values.iter().map(|&own| if own.is_nan() { 0.0 } else { own }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{C64, Random, places};

    const PLANE: Plane = Plane { h: 120, w: 150 };

    fn from_middle(y: usize, x: usize) -> f64 {
        (y as f64 - 60.0).hypot(x as f64 - 75.0)
    }

    fn noisy(field: impl Fn(usize, usize) -> C64) -> Phase {
        let mut random = Random::new(0, 0);
        let value = |(_, y, x)| field(y, x) + 0.02 * C64::new(random.normal(), random.normal());
        Phase::of(&Array::stack(PLANE, places(1, PLANE).map(value).collect()))
    }

    fn is_torn(phase: &Phase) -> bool {
        phase.tear(1.0, &Background::of(&phase.radians, Bench::Calibrated)).is_some()
    }

    #[test]
    fn a_field_stop_and_a_speck_are_dark_and_a_stain_is_not() {
        let hill = |y, x| 9.0 * (1.0 - (from_middle(y, x) / 30.0).powi(2)).max(0.0);
        let is_opaque = |y: usize, x: usize| from_middle(y, x) > 55.0 || from_middle(y + 20, x + 20) < 9.0;
        let light = |y, x| f64::from(!is_opaque(y, x)) * if from_middle(y, x) < 12.0 { 0.2 } else { 1.0 };
        let phase = noisy(|y, x| C64::from_polar(light(y, x), hill(y, x)));
        assert!(!is_torn(&phase));
        let radians = phase.turned(None);
        let is_wrong = |&(_, y, x): &(usize, usize, usize)| match is_opaque(y, x) {
            true => !radians.at(y, x).is_nan(),
            false => (f64::from(radians.at(y, x)) - hill(y, x)).abs() > 0.5 || radians.at(y, x).is_nan(),
        };
        assert!(places(1, PLANE).filter(is_wrong).all(|(_, y, x)| is_opaque(y, x)));
        // A few pixels along the edges are too near the light to tell.
        assert!(places(1, PLANE).filter(is_wrong).count() < 200);
    }

    #[test]
    fn lenses_of_many_turns_keep_their_shape_and_stand_on_0() {
        let radius = |y: usize, x: usize| ((y % 60) as f64 - 29.5).hypot((x % 75) as f64 - 37.0);
        let lens = |y, x| 20.0 * (1.0 - (radius(y, x) / 36.0).powi(2)).max(0.0);
        let phase = noisy(|y, x| C64::cis(lens(y, x)));
        assert!(!is_torn(&phase));
        let radians = phase.turned(None);
        assert!(places(1, PLANE).all(|(_, y, x)| (f64::from(radians.at(y, x)) - lens(y, x)).abs() < 0.1));
    }

    #[test]
    fn a_cliff_and_a_dark_or_dim_ring_are_tears() {
        assert!(is_torn(&noisy(|y, x| C64::cis(3.0 * f64::from(from_middle(y, x) < 20.0)))));
        assert!(is_torn(&noisy(|y, x| f64::from((from_middle(y, x) - 25.0).abs() > 5.0).into())));
        assert!(is_torn(&noisy(|y, x| if (from_middle(y, x) - 8.0).abs() < 2.0 { 0.3 } else { 1.0 }.into())));
    }
}
