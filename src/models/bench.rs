//! The keys of `[optics]` that describe the light and the grid.

use super::frames::Selection;
use crate::error::Result;
use crate::job::units::show_length;
use crate::job::{Keys, Range};
use crate::optics::{FreeSpace, Propagator};

#[derive(Clone)]
pub struct Bench {
    /// In vacuum, for each measurement.
    pub wavelengths: Vec<f64>,
    pub medium_index: f64,
    /// A sensor pixel, in the sample's space.
    pub pixel: f64,
    pub propagator: Propagator,
    pub numerical_aperture: Option<f64>,
}

impl Bench {
    /// The keys that every model with a wavelength has.
    pub fn read(optics: &mut Keys, selection: &Selection, warnings: &super::Warnings) -> Result<Self> {
        let wavelengths =
            optics.lengths("wavelength", Range::Positive)?.ok_or_else(|| optics.missing("wavelength", "\"532 nm\""))?;
        let wavelengths = selection.spread(&wavelengths).map_err(|error| error.about(optics.key("wavelength")))?;
        let pixel = optics.length("pixel", Range::Positive)?.ok_or_else(|| optics.missing("pixel", "\"2.74 um\""))?;
        let pixel = pixel / optics.number_or("magnification", 1.0, Range::Positive)?;
        if wavelengths[0] > 100.0 * pixel {
            let wavelength = show_length(wavelengths[0]);
            let pixel = show_length(pixel);
            warnings.add(format!(
                "optics.wavelength, {wavelength}, is over 100 pixels of {pixel} long; check the units of both"
            ));
        }
        let medium_index = optics.number_or("medium_index", 1.0, Range::Positive)?;
        Ok(Self { wavelengths, medium_index, pixel, propagator: Propagator::AngularSpectrum, numerical_aperture: None })
    }

    /// Also the choice of propagator and the aperture.
    pub fn read_with_propagator(optics: &mut Keys, selection: &Selection, warnings: &super::Warnings) -> Result<Self> {
        let bench = Self::read(optics, selection, warnings)?;
        let options = [("angular-spectrum", Propagator::AngularSpectrum), ("fresnel", Propagator::Fresnel)];
        let propagator = optics.choice("propagator", &options)?;
        Ok(Self { propagator, numerical_aperture: optics.number("numerical_aperture", Range::Positive)?, ..bench })
    }

    pub fn free_space(&self, measurement: usize, distance: f64, upsample: usize) -> FreeSpace {
        FreeSpace {
            pitch: self.pixel / upsample as f64,
            wavelength: self.wavelengths[measurement] / self.medium_index,
            distance,
            propagator: self.propagator,
            aperture: self.numerical_aperture.map(|aperture| aperture / self.medium_index),
            carrier: [0.0; 2],
        }
    }
}
