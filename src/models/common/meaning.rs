//! What a result's numbers mean, and what pictures call them.

use std::f64::consts::TAU;

use crate::base::C64;
use crate::job::Words;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// The complex factor by which the sample changes the light.
    Transmittance,
    /// In radians, of a sample that absorbs nothing.
    Phase,
    /// 1 minus the transmittance, of a sample that delays nothing.
    Absorption,
    /// Real or complex, on no physical scale.
    Object,
    /// The refractive index minus the medium's.
    IndexContrast,
}

/// What a measurement and its model are, where the report shows them side by side.
#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    pub name: &'static str,
    pub logarithmic: bool,
}

#[derive(Clone, Debug)]
pub struct Meaning {
    pub model: String,
    pub quantity: Quantity,
    /// Metres from one element to the next, within a frame and between a volume's slices.
    pub pitch: Option<f64>,
    pub slice: Option<f64>,
    /// In vacuum; the first, if there are several.
    pub wavelength: Option<f64>,
}

impl Quantity {
    pub const WORDS: Words<Self> = Words(&[
        ("transmittance", Self::Transmittance),
        ("phase", Self::Phase),
        ("absorption", Self::Absorption),
        ("object", Self::Object),
        ("index contrast", Self::IndexContrast),
    ]);

    pub fn name(self) -> &'static str {
        Self::WORDS.word(self)
    }
}

impl Comparison {
    pub const INTENSITY: Self = Self { name: "intensity", logarithmic: false };
}

impl Meaning {
    /// The factor by which an element with this value changes the light's amplitude.
    pub fn amplitude(&self, value: C64) -> f64 {
        match self.quantity {
            Quantity::Transmittance | Quantity::Object => value.norm(),
            Quantity::Absorption => (1.0 - value.re).abs(),
            Quantity::Phase | Quantity::IndexContrast => 1.0,
        }
    }

    /// The cubic metres of optical path times area that a radian stands for in one element, if the result has a phase.
    pub fn phase_volume(&self) -> Option<f64> {
        let pitch = self.pitch.filter(|_| !matches!(self.quantity, Quantity::Absorption | Quantity::Object))?;
        Some(self.wavelength? / TAU * pitch * pitch)
    }

    /// The radians by which it delays the light.
    pub fn phase(&self, value: C64) -> f64 {
        match self.quantity {
            Quantity::Transmittance | Quantity::Object => value.arg(),
            Quantity::Phase => value.re,
            Quantity::Absorption => 0.0,
            Quantity::IndexContrast => self
                .slice
                .zip(self.wavelength)
                .map_or(f64::NAN, |(slice, wavelength)| TAU * value.re * slice / wavelength),
        }
    }
}
