//! What a model leaves unexplained on the sensor.

use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::optics::focus::local_mean;

/// A frame on the fit's pixels.
pub struct Hologram {
    /// Over its local mean.
    amplitude: Grid<f32>,
    /// The share of each pixel that is not ignored.
    known: Grid<f32>,
    binning: usize,
}

impl Hologram {
    pub fn new([contrast, weights]: &[Grid<f32>; 2], binning: usize) -> Self {
        let counts = contrast.map(|_| 1.0f32).binned(binning);
        let mean = |picture: Grid<f32>| picture.binned(binning).zip(&counts, |sum, count| sum / count);
        let known = mean(weights.map(|weight| f32::from(weight > 0.0)));
        Self { amplitude: mean(contrast.map(|contrast| contrast + 1.0)), known, binning }
    }

    /// The change to the field that would give the measured amplitude, under the smooth beam that suits it best. It is
    /// doubled, since a particle's twin image takes half of it.
    pub fn unexplained(&self, mut scattered: Picture) -> Picture {
        let modelled = scattered.map(|value| (value + 1.0).norm_sqr().sqrt().max(1e-6));
        let beam = local_mean(&self.amplitude, &modelled, self.binning);
        for (at, value) in scattered.values.iter_mut().enumerate() {
            let off = self.amplitude.values[at] / (beam.values[at] * modelled.values[at]).max(1e-9) - 1.0;
            *value = (*value + 1.0) * (2.0 * off * self.known.values[at]);
        }
        scattered
    }
}
