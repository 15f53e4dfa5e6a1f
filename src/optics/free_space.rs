//! Free space between two planes, and how much room it needs.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use crate::base::{Array, C64, Error, Fill, Plane, Result, Shape};
use crate::engine::{ArrayId, Backend, Program, Step, rough_part, transformed};
use crate::job::Words;

/// How light is carried through free space. `docs/conventions.md` has the formulas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Propagator {
    /// Exact for scalar light.
    #[default]
    AngularSpectrum,
    /// The approximation for small angles.
    Fresnel,
}

impl Propagator {
    pub(crate) const WORDS: Words<Self> =
        Words(&[("angular-spectrum", Self::AngularSpectrum), ("fresnel", Self::Fresnel)]);
}

/// By the words of `optics.propagator`.
impl std::str::FromStr for Propagator {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        Self::WORDS.meaning(word)
    }
}

/// One propagation on a grid. Lengths are in metres, inside the medium.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FreeSpace {
    pub pitch: f64,
    pub wavelength: f64,
    pub distance: f64,
    pub propagator: Propagator,
    /// The sine of the widest angle that the objective takes.
    pub aperture: Option<f64>,
    /// The direction sines `(x, y)` of a tilted wave, whose envelope is then what propagates.
    pub carrier: [f64; 2],
    /// Whether it leaves out the light that would travel more than half way round its plane, and so come back in from
    /// the other side (Matsushima and Shimobaba 2009).
    pub is_band_limited: bool,
}

/// `numpy.fft.fftfreq(n)[k]`.
pub fn frequency(k: usize, n: usize) -> f64 {
    (if 2 * k < n { k as f64 } else { k as f64 - n as f64 }) / n as f64
}

/// The transform of a Gaussian of this many elements, at one element of the spectrum.
pub fn blur_at(deviation: f64, plane: Plane, y: usize, x: usize) -> f64 {
    (-0.5 * (TAU * deviation).powi(2) * (frequency(x, plane.w).powi(2) + frequency(y, plane.h).powi(2))).exp()
}

impl FreeSpace {
    /// The transfer function at one element of the spectrum, less the carrier's own phase.
    pub fn at(&self, plane: Plane, y: usize, x: usize) -> C64 {
        let scale = self.wavelength / self.pitch;
        let across = frequency(x, plane.w) * scale + self.carrier[0];
        let down = frequency(y, plane.h) * scale + self.carrier[1];
        let sine = across.powi(2) + down.powi(2);
        let cosine = if self.propagator == Propagator::Fresnel { 1.0 } else { (1.0 - sine).sqrt() };
        let wraps = |sine: f64, side: usize| (self.distance * sine).abs() > 0.5 * side as f64 * self.pitch * cosine;
        let centre = self.carrier[0].powi(2) + self.carrier[1].powi(2);
        let waves = self.distance / self.wavelength;
        match self.propagator {
            _ if self.aperture.is_some_and(|aperture| sine > aperture * aperture) => C64::ZERO,
            _ if self.is_band_limited && (wraps(across, plane.w) || wraps(down, plane.h)) => C64::ZERO,
            Propagator::Fresnel => C64::cis(-PI * waves * (sine - centre)),
            Propagator::AngularSpectrum if sine >= 1.0 => C64::ZERO,
            // The difference of the two cosines, without cancellation.
            Propagator::AngularSpectrum => C64::cis(TAU * waves * (centre - sine) / (cosine + (1.0 - centre).sqrt())),
        }
    }

    /// How far sideways light travels, in metres; infinite when the grid holds grazing waves.
    pub fn cone(&self) -> f64 {
        let sine = (self.wavelength / (2.0 * self.pitch)).min(self.aperture.unwrap_or(1.0));
        match self.distance.abs() {
            0.0 => 0.0,
            _ if sine >= 1.0 => f64::INFINITY,
            distance => distance * sine / (1.0 - sine * sine).sqrt(),
        }
    }
}

/// One transfer function for each frame, with the `1 / area` of the two transforms round it.
pub(super) fn transfer_functions(spaces: Vec<FreeSpace>, plane: Plane) -> Fill {
    Arc::new(move |frame, y, row| {
        let space = spaces[frame];
        for x in 0..row.len() {
            let is_mirrored = space.carrier[0] == 0.0 && 2 * x > plane.w;
            row[x] = if is_mirrored { row[plane.w - x] } else { space.at(plane, y, x) / plane.area() as f64 };
        }
    })
}

pub fn record_transfer(program: &mut Program, spaces: Vec<FreeSpace>, plane: Plane) -> ArrayId {
    let shape = Shape::complex(spaces.len(), plane);
    let description = format!("{spaces:?}");
    program.table("transfer function", shape, transfer_functions(spaces, plane), description)
}

/// Each frame of a field after its own stretch of free space, or after the only one. The plane is periodic.
pub fn propagated(field: &Array, spaces: Vec<FreeSpace>, backend: &Backend) -> Result<Array> {
    transformed(backend, field, field.plane(), |program| {
        let transfer = record_transfer(program, spaces, field.plane());
        Step::convolve(program.each_or_only(transfer), false).into()
    })
}

/// Whether a length has no prime factor above 7, which is where transforms are fastest.
pub fn is_fast(length: usize) -> bool {
    rough_part(length, 7) == 1
}

/// The least margin from `needed` up to `room` that makes a line of `inner` fast; failing that, just what is needed.
pub fn fast_margin(inner: usize, needed: usize, room: usize) -> usize {
    (needed..=room).find(|margin| is_fast(inner + 2 * margin)).unwrap_or(needed.min(room))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPACE: FreeSpace = FreeSpace {
        pitch: 2.74e-6,
        wavelength: 532e-9,
        distance: 2e-3,
        propagator: Propagator::AngularSpectrum,
        aperture: None,
        carrier: [0.0; 2],
        is_band_limited: false,
    };

    #[test]
    fn transfer_function_is_the_formula() {
        let plane = Plane::new(5, 8);
        let space = SPACE;
        let f2 = (0.4f64.powi(2) + 0.375f64.powi(2)) / space.pitch.powi(2);
        let exact = TAU * space.distance * ((space.wavelength.powi(-2) - f2).sqrt() - 1.0 / space.wavelength);
        assert!((space.at(plane, 3, 3) - C64::cis(exact)).norm() < 1e-9);
        let fresnel = FreeSpace { propagator: Propagator::Fresnel, ..space };
        assert!((fresnel.at(plane, 3, 3) - C64::cis(-PI * space.wavelength * space.distance * f2)).norm() < 1e-9);
        assert_eq!(FreeSpace { aperture: Some(0.1), ..space }.at(plane, 3, 3), C64::ZERO);
        assert_eq!(FreeSpace { pitch: 2e-7, ..space }.at(plane, 3, 3), C64::ZERO);
    }

    #[test]
    fn margins_cover_the_cone_and_round_up() {
        assert_eq!((SPACE.cone() / SPACE.pitch).ceil(), 72.0);
        assert_eq!(
            [fast_margin(256, 72, 999), fast_margin(257, 72, 999), fast_margin(256, 73, 74), fast_margin(256, 72, 20)],
            [72, 74, 73, 20]
        );
    }
}
