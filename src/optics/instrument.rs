//! The light and the grid: what every model with a wavelength has in `[optics]`.

use super::{FreeSpace, Propagator};
use crate::base::units::show_length;
use crate::base::{Result, Warnings};
use crate::data::Selection;
use crate::job::{Length, Lengths, Number, missing, section};

section! {
    pub struct InstrumentKeys {
        wavelength: Vec<f64> = Lengths(Number::Positive),
        pixel: f64 = Length(Number::Positive),
        magnification: f64 = Number::Positive,
        medium_index: f64 = Number::Positive,
    }
}

#[derive(Clone)]
pub struct Instrument {
    /// In vacuum, for each measurement.
    pub wavelengths: Vec<f64>,
    pub medium_index: f64,
    /// A sensor pixel, in the sample's space.
    pub pixel: f64,
    pub propagator: Propagator,
    pub numerical_aperture: Option<f64>,
    pub is_band_limited: bool,
    /// From a point source to the sample.
    pub source: Option<f64>,
    /// Whether that is followed to [wide angles](super::cone).
    pub is_wide_angle: bool,
    /// A sensor pixel without the point source's magnification.
    pub(super) unmagnified: f64,
    /// With the defaults filled in.
    pub keys: InstrumentKeys,
}

impl Instrument {
    pub fn resolve(keys: &InstrumentKeys, selection: &Selection, warnings: &Warnings) -> Result<Self> {
        let wavelengths = keys.wavelength.as_ref().ok_or_else(|| missing("optics.wavelength", "\"532 nm\""))?;
        let wavelengths = selection.spread(wavelengths).map_err(|error| error.about("optics.wavelength"))?;
        let magnification = keys.magnification.unwrap_or(1.0);
        let medium_index = keys.medium_index.unwrap_or(1.0);
        let pixel = keys.pixel.ok_or_else(|| missing("optics.pixel", "\"2.74 um\""))? / magnification;
        if wavelengths[0] > 100.0 * pixel {
            warnings.add(format!(
                "optics.wavelength, {}, is over 100 pixels of {} long; check the units of both",
                show_length(wavelengths[0]),
                show_length(pixel)
            ));
        }
        // A file may state the sensor's pixel or the sample's, and often rounds it.
        let agrees = |pitch: f64| [pixel, pixel * magnification].iter().any(|own| (own / pitch - 1.0).abs() < 0.02);
        if let Some(pitch) = selection.stack.facts.pitch.filter(|&pitch| !agrees(pitch)) {
            warnings.add(format!(
                "optics.pixel: the job makes a pixel {} on the sample, but the frames' file states {}",
                show_length(pixel),
                show_length(pitch)
            ));
        }
        Ok(Self {
            wavelengths,
            medium_index,
            pixel,
            propagator: Propagator::AngularSpectrum,
            numerical_aperture: None,
            is_band_limited: false,
            source: None,
            is_wide_angle: false,
            unmagnified: pixel,
            keys: InstrumentKeys {
                magnification: Some(magnification),
                medium_index: Some(medium_index),
                ..keys.clone()
            },
        })
    }

    /// Whether lenses image the sample, which may then lie on either side of the plane in focus.
    pub fn is_microscope(&self) -> bool {
        self.source.is_none() && (self.keys.magnification != Some(1.0) || self.numerical_aperture.is_some())
    }

    /// With the sensor this far behind the sample, where a point source magnifies by `(source + distance) / source`.
    pub fn behind(&self, distance: f64) -> Self {
        let magnification = self.source.map_or(1.0, |source| (source + distance) / source);
        Self { pixel: self.unmagnified / magnification, ..self.clone() }
    }

    /// The distance over which a plane wave does, on the sample's grid, what this light does between two planes behind the
    /// sample. That is the Fresnel scaling theorem.
    pub fn as_plane_wave(&self, from: f64, length: f64) -> f64 {
        self.source.map_or(length, |source| length * source * source / ((source + from) * (source + from + length)))
    }

    /// The distance at which a plane wave would give the same hologram on the same pixels.
    pub fn apparent(&self, distance: f64) -> f64 {
        self.source.map_or(distance, |source| distance * (source + distance) / source)
    }

    /// The inverse of [`Self::apparent`].
    pub fn actual(&self, apparent: f64) -> f64 {
        self.source.map_or(apparent, |source| 2.0 * apparent / (1.0 + (1.0 + 4.0 * apparent / source).sqrt()))
    }

    pub fn free_space(&self, measurement: usize, distance: f64, upsample: usize) -> FreeSpace {
        // The grid for wide angles has taken up part of the fourth order. A shorter wave that goes further has the rest.
        let taken_up = if self.is_wide_angle { (1.0 - self.pixel / self.unmagnified).powi(2) } else { 0.0 };
        let shorter = (1.0 - taken_up).sqrt();
        FreeSpace {
            pitch: self.pixel / upsample as f64,
            wavelength: shorter * self.wavelengths[measurement] / self.medium_index,
            distance: distance / shorter,
            propagator: self.propagator,
            aperture: self.numerical_aperture.map(|aperture| shorter * aperture / self.medium_index),
            carrier: [0.0; 2],
            is_band_limited: self.is_band_limited,
        }
    }
}
