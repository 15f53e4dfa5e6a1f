//! Light without a job: propagation and unwrapping.

use crate::base::{Array, Result, limits, refuse};
use crate::job::Number;
use crate::optics::{FreeSpace, Propagator, propagated};
use crate::run::Options;

/// A stretch of free space, and the grid of the field that crosses it. Lengths are in metres.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Propagation {
    /// Inside the medium. A negative one goes back.
    pub distance: f64,
    /// In vacuum.
    pub wavelength: f64,
    /// From one element of the field to the next.
    pub pixel: f64,
    /// 1 by default.
    pub medium_index: f64,
    /// The angular spectrum by default.
    pub propagator: Propagator,
}

impl Propagation {
    /// Through a vacuum. Set the other fields afterwards.
    pub fn new(distance: f64, wavelength: f64, pixel: f64) -> Self {
        Self { distance, wavelength, pixel, medium_index: 1.0, propagator: Propagator::default() }
    }
}

fn check_picture(array: &Array) -> Result<()> {
    if array.len() == 0 || !(2..=3).contains(&array.shape().len()) {
        refuse!("the array has shape {:?}; it must be [y, x] or [frames, y, x]", array.shape());
    }
    if !array.values().all(|value| value.is_finite()) {
        refuse!("the array holds NaN or infinity; replace those values");
    }
    limits::check_plane(array.plane())
}

/// Propagates `[y, x]` or `[frames, y, x]`. The plane is periodic, so pad it where light would wrap round.
pub fn propagate(field: &Array, propagation: &Propagation, options: &Options) -> Result<Array> {
    check_picture(field)?;
    let checked = |name: &str, range: Number, value: f64| range.check(value).map_err(|error| error.about(name));
    let medium_index = checked("medium_index", Number::Positive, propagation.medium_index)?;
    let space = FreeSpace {
        pitch: checked("pixel", Number::Positive, propagation.pixel)?,
        wavelength: checked("wavelength", Number::Positive, propagation.wavelength)? / medium_index,
        distance: checked("distance", Number::Finite, propagation.distance)?,
        propagator: propagation.propagator,
        aperture: None,
        carrier: [0.0; 2],
        is_band_limited: false,
    };
    Ok(propagated(field, vec![space], &options.backend()?)?.with_shape(field.shape()))
}

/// Adds whole turns to a phase of `[y, x]`, or to each of `[frames, y, x]`, so that it is continuous.
pub fn unwrap(phase: &Array) -> Result<Array> {
    check_picture(phase)?;
    let unwrapped = |frame: usize| {
        let wrapped: Vec<f64> = phase.frame(frame).map(|value| value.re).collect();
        crate::imaging::unwrap::unwrap(&wrapped, phase.plane())
    };
    Ok(Array::of(phase.shape(), (0..phase.frames()).flat_map(unwrapped).collect()))
}
