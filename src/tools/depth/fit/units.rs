//! The fit's pixels and depths.

use crate::base::Plane;
use crate::optics::Instrument;

/// A slab's thickness, as λz/pixel². Within half of it, the finest detail spreads by `SPREAD` pixels.
pub const SLAB: f64 = 48.0;
pub const SPREAD: f64 = SLAB / 4.0;
/// The sine of the widest angle that is followed, where no aperture is stated.
const WIDEST: f64 = 0.9;

/// The fit's units. Its pixel is as many of the sensor's as the light cannot resolve, and its depth is λz/pixel².
#[derive(Clone)]
pub struct Units {
    instrument: Instrument,
    frame: usize,
    pub binning: usize,
    /// The sensor.
    pub plane: Plane,
    /// The depths that a particle may take: those of the scan and somewhat beyond, on their side of the sensor.
    pub depths: [f64; 2],
}

impl Units {
    pub fn new(instrument: &Instrument, frame: usize, sensor: Plane, between: [f64; 2]) -> Self {
        let space = instrument.behind(between[0]).free_space(frame, 0.0, 1);
        let binning = (space.wavelength / (2.0 * space.aperture.unwrap_or(1.0).min(WIDEST) * space.pitch)) as usize;
        let binning = binning.max(1);
        let plane = Plane::from_fn(|axis| sensor.along(axis).div_ceil(binning));
        let units = Self { instrument: instrument.clone(), frame, binning, plane, depths: [0.0; 2] };
        let [near, far] = between.map(|distance| instrument.apparent(distance) / units.metres());
        let [low, high] = [near - SLAB - (far - near) / 2.0, far + SLAB + (far - near) / 2.0];
        Self { depths: if far > 0.0 { [low.max(0.0), high] } else { [low, high.min(0.0)] }, ..units }
    }

    /// For each unit of depth, under a plane wave.
    fn metres(&self) -> f64 {
        let space = self.instrument.free_space(self.frame, 0.0, 1);
        (space.pitch * self.binning as f64).powi(2) / space.wavelength
    }

    /// A place on the sensor.
    pub fn in_its_pixels(&self, at: f64) -> f64 {
        (at + 0.5) / self.binning as f64 - 0.5
    }

    pub fn depth(&self, distance: f64) -> f64 {
        self.instrument.apparent(distance) / self.metres()
    }

    pub fn distance(&self, depth: f64) -> f64 {
        self.instrument.actual(depth * self.metres())
    }

    /// In a slab: an angle's sine for each cycle per pixel, and the highest frequency.
    pub fn band(&self, slab: i64) -> [f64; 2] {
        let space = self.instrument.behind(self.distance(slab as f64 * SLAB)).free_space(self.frame, 0.0, 1);
        let sine = space.wavelength / (space.pitch * self.binning as f64);
        [sine, (space.aperture.unwrap_or(1.0).min(WIDEST) / sine).min(0.5)]
    }
}

/// A square in a slab's middle.
#[derive(Clone, Copy, PartialEq)]
pub struct Square {
    pub slab: i64,
    /// `[x, y]`.
    pub corner: [isize; 2],
    pub side: usize,
}
