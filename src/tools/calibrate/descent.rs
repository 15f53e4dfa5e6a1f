//! The sweeps of ePIE, and what they fit beside the object and the probe.
//!
//! Each sweep visits every position once, in a random order. The frames show low-frequency phase only faintly, so it comes
//! last, and whatever else the model lacks ends up in it. So the sweeps fit the exposures, the black level and the
//! distance, and that phase has momentum (after Maiden, Johnson and Li 2017). In the fine detail, momentum would only
//! amplify the noise of the order.

use nalgebra::{Matrix3, Vector2, Vector3};
use num_complex::Complex32;

use super::epie::{Epie, Parabola, Rates, Setting};
use super::scan::{SLACK, Scan};
use super::wavefront::Wavefront;
use crate::base::{Array, Random, Result, narrow};
use crate::engine::{Backend, Executor};
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::optics::{FreeSpace, propagated};

/// The shares by which the distance may differ from the one given, and by which it may change in a sweep.
const DISTANCE_SLACK: f64 = 0.2;
const DISTANCE_STEP: f64 = 0.01;

/// A distance that is off by this share has to win a trial, and is then reported.
pub const NOTABLE: f64 = 0.01;

/// The sweeps of that trial, their rate, and the share of the misfit that has to be gained. On a measured X-ray scan,
/// which no model fits exactly, a distance 6% beyond the true one gains a few hundredths.
const TRIAL: (usize, f64) = (4, 0.3);
const LEAST_GAIN: f64 = 0.1;

/// The share of a sweep's change of phase that is made again, and the pixels over which it is smoothed.
const MOMENTUM: f64 = 0.9;
const BROAD: f32 = 1.5;

/// The sweeps before which the object shows too little for that, or for the black level and the distance.
const SETTLING: usize = 8;

/// What is fitted beside the object and the probe. The black level is a share of the mean intensity.
pub struct Bench {
    pub shifts: Vec<[f64; 2]>,
    /// Their logarithms.
    pub exposures: Vec<f64>,
    pub black: f64,
    pub distance: f64,
}

impl Bench {
    /// Takes out what all positions have moved together, which would only move the diffuser, and keeps each in reach.
    /// Exposures lose their mean and their slope across the scan, which a slope in the diffuser's amplitude gives too.
    fn rein_in(&mut self, given: &[[f64; 2]]) {
        let terms = || given.iter().map(|&[x, y]| Vector3::new(1.0, x, y));
        let normal = terms().fold(Matrix3::identity() * 1e-6, |sum, terms| sum + terms * terms.transpose());
        let moments: Vector3<f64> = terms().zip(&self.exposures).map(|(terms, exposure)| terms * *exposure).sum();
        let trend = normal.try_inverse().unwrap_or_default() * moments;
        self.exposures.iter_mut().zip(terms()).for_each(|(exposure, terms)| *exposure -= terms.dot(&trend));
        for axis in 0..2 {
            let moves = self.shifts.iter().zip(given).map(|(now, was)| now[axis] - was[axis]);
            let drift = moves.sum::<f64>() / given.len() as f64;
            for (now, was) in self.shifts.iter_mut().zip(given) {
                now[axis] = (now[axis] - drift).clamp(was[axis] - SLACK as f64, was[axis] + SLACK as f64);
            }
        }
    }
}

/// Which parts of the bench may change.
pub struct Free {
    pub shifts: bool,
    pub exposures: bool,
    pub black: bool,
    pub distance: bool,
}

/// What all measurements show together.
#[derive(Default)]
struct Swept {
    misfit: f64,
    black: Parabola,
    plane: Parabola,
}

pub struct Descent<'a> {
    pub scan: &'a Scan,
    pub epie: Epie,
    pub executor: Box<dyn Executor>,
    pub host: Backend,
    pub bench: Bench,
    pub free: Free,
    /// The object as the sweep before left it.
    pub before: Option<Picture>,
}

impl Descent<'_> {
    /// The object and the probe.
    pub fn read(&mut self) -> Result<[Picture; 2]> {
        let mut read = |array, plane| self.executor.read(array, 0).map(|values| Grid { plane, values }.map(narrow));
        Ok([read(self.epie.object, self.scan.object_plane())?, read(self.epie.probe, self.scan.window)?])
    }

    /// Gives the device these, and the bench's distance.
    fn write(&mut self, pictures: [Picture; 2]) -> Result<()> {
        for (array, picture) in [self.epie.object, self.epie.probe].into_iter().zip(pictures) {
            self.executor.write(array, &Array::stack(picture.plane, picture.values).fill())?;
        }
        self.epie.set_distance(&mut *self.executor, self.bench.distance)
    }

    /// The object and the probe, once they have gone `nearer` to the sensor.
    fn carried(&self, [object, probe]: [Picture; 2], nearer: f64) -> Result<[Picture; 2]> {
        if nearer == 0.0 {
            return Ok([object, probe]);
        }
        let space = FreeSpace { distance: nearer, aperture: None, ..self.scan.space };
        let carry = |picture: Picture| {
            propagated(&Array::stack(picture.plane, picture.values), vec![space], &self.host).map(|to| Grid::of(&to, 0))
        };
        Ok([carry(object)?, carry(probe)?])
    }

    /// `rate` is that of each measurement's own shift and exposure.
    fn visit_all(&mut self, order: usize, rates: Rates, rate: f64) -> Result<Swept> {
        let (bench, mut swept) = (&mut self.bench, Swept::default());
        for k in Random::new(0, order as u64).order(bench.shifts.len()) {
            let corner = self.scan.corner(bench.shifts[k]);
            let setting = Setting { corner, exposure: bench.exposures[k].exp(), black: bench.black };
            let seen = self.epie.visit(&mut *self.executor, k, setting, rates)?;
            if !seen.misfit.is_finite() {
                return Ok(Swept { misfit: seen.misfit, ..swept });
            }
            swept.misfit += seen.misfit;
            swept.black.add(seen.black);
            swept.plane.add(seen.plane);
            for (shift, along) in bench.shifts[k].iter_mut().zip(seen.shift) {
                *shift += f64::from(self.free.shifts) * rate * along.step().clamp(-0.5, 0.5);
            }
            bench.exposures[k] += f64::from(self.free.exposures) * 0.5 * rate * seen.exposure.step().clamp(-0.2, 0.2);
        }
        Ok(swept)
    }

    /// Returns the misfit. Sweep number `sweeps` changes nothing, and so measures the result itself.
    pub fn sweep(&mut self, sweep: usize, sweeps: usize) -> Result<f64> {
        // Shorter steps towards the end average the noise, where full ones would follow the last frame's.
        let rate = if sweep < sweeps { (3.0 * (1.0 - sweep as f64 / sweeps as f64)).min(1.0) } else { 0.0 };
        let rates = Rates { object: rate, probe: if sweep > 0 { 0.5 * rate } else { 0.0 } };
        let swept = self.visit_all(sweep, rates, if sweep > 1 { rate } else { 0.0 })?;
        self.bench.rein_in(&self.scan.given);
        if swept.misfit.is_finite() && (SETTLING..sweeps.saturating_sub(1)).contains(&sweep) {
            let pictures = self.read()?;
            // Even light does not show where the object lies.
            let shows_the_plane = !self.scan.is_even(&pictures[1]);
            self.advance(pictures, &swept, rate, shows_the_plane && self.free.distance)?;
            if self.free.distance && sweep == sweeps / 2 {
                self.try_the_given_distance()?;
            }
            if self.free.shifts && shows_the_plane && [sweeps / 2, 3 * sweeps / 4].contains(&sweep) {
                self.flatten()?;
            }
        }
        Ok(swept.misfit)
    }

    /// Steps the black level and the distance, and adds the momentum.
    fn advance(&mut self, pictures: [Picture; 2], swept: &Swept, rate: f64, moves: bool) -> Result<()> {
        self.bench.black = (self.bench.black + f64::from(self.free.black) * rate * swept.black.step()).max(0.0);
        let given = self.scan.space.distance;
        let [room, most] = [DISTANCE_SLACK, DISTANCE_STEP].map(|share| share * given.abs());
        let step = (f64::from(moves) * rate * swept.plane.step()).clamp(-most, most);
        let distance = (self.bench.distance - step).clamp(given - room, given + room);
        let [mut object, probe] = self.carried(pictures, self.bench.distance - distance)?;
        self.bench.distance = distance;
        if let Some(before) = self.before.replace(object.clone()) {
            let momentum = (MOMENTUM * (3.0 * rate).min(1.0)) as f32;
            let change = object.zip(&before, |now, before| now * before.conj()).blurred(BROAD);
            object = object.zip(&change, |now, change| now * Complex32::cis(momentum * change.arg()));
        }
        self.write([object, probe])
    }

    /// Goes back to it for good, unless the fitted one explains the frames clearly better.
    fn try_the_given_distance(&mut self) -> Result<()> {
        let (given, fitted) = (self.scan.space.distance, self.bench.distance);
        if (fitted - given).abs() <= NOTABLE * given.abs() {
            return Ok(());
        }
        let here = self.read()?;
        let there = self.carried(here.clone(), fitted - given)?;
        let mut misfit = |distance: f64, pictures: &[Picture; 2]| {
            self.bench.distance = distance;
            self.write(pictures.clone())?;
            let rates = Rates { object: TRIAL.1, probe: TRIAL.1 };
            (0..TRIAL.0).try_fold(0.0, |_, order| self.visit_all(order, rates, 0.0).map(|swept| swept.misfit))
        };
        let (as_fitted, as_given) = (misfit(fitted, &here)?, misfit(given, &there)?);
        self.free.distance = as_fitted < (1.0 - LEAST_GAIN) * as_given;
        if self.free.distance {
            self.bench.distance = fitted;
            return self.write(here);
        }
        self.before = None;
        Ok(())
    }

    /// Takes a curvature out of the probe and into the scan's scale.
    fn flatten(&mut self) -> Result<()> {
        let space = FreeSpace { distance: self.bench.distance, ..self.scan.space };
        let pictures = self.read()?;
        let Some(wavefront) = Wavefront::of(&pictures[1], space, &self.host)? else { return Ok(()) };
        let magnification = wavefront.magnification(space);
        let shifts: Vec<[f64; 2]> =
            self.bench.shifts.iter().map(|&shift| (magnification * Vector2::from(shift)).into()).collect();
        let is_in_reach = |(now, was): (&f64, &f64)| (now - was).abs() <= SLACK as f64;
        if !shifts.as_flattened().iter().zip(self.scan.given.as_flattened()).all(is_in_reach) {
            return Ok(());
        }
        self.bench.shifts = shifts;
        self.bench.distance *= magnification.trace() / 2.0;
        self.before = None;
        self.write(wavefront.flattened(pictures, space))
    }
}
