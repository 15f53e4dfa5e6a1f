//! Which masks and samples the preconditioner suits.
//!
//! It hastens the phase's low frequencies, which the prior then hardly restrains. That pays where a sample has such
//! frequencies and the mask shows them, and otherwise only lets noise in. The limits were set on simulated cells, random
//! textures, specks and opaque targets, and checked on no measured video. In doubt they choose the plain solve.

use num_complex::Complex32;

use super::Holography;
use crate::base::{Array, Result};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::statistics::{quantile, rms};

/// The blur, in sensor pixels, that leaves the broad phase, and the least of that, in radians rms.
const BROAD: f32 = 4.0;
const LEAST_PHASE: f64 = 0.1;
/// The median change from one sensor pixel to the next. In a denser sample all frequencies converge slowly.
const MOST_DETAIL: f64 = 0.035;
/// A still sample's standard deviation of the amplitude, over its mean. Opaque parts cut the phase into islands. Videos
/// with such parts came out as well as with the plain solve.
const MOST_ABSORPTION: f64 = 0.25;

/// A mask is judged by the wave of phase that the path's defocus delays by this many radians, and so hardly shows.
const LAG: f64 = 0.08;
/// The curvature along that wave, over the light. With no mask it is 0.003, and with the strongest 0.25. Of 18 simulated
/// benches, those with less than 0.016 gave thick cells 2 to 10 times the plain solve's error.
const LEAST_CURVATURE: f64 = 0.02;
/// What the frames' blur has to leave of that. A strong mask served until its speckle was all but washed out.
const LEAST_BLURRED: f64 = 0.007;

fn broad_phase(sample: &Array, upsample: usize) -> f64 {
    rms((0..sample.frames()).flat_map(|frame| {
        let broad = Grid::of(sample, frame).blurred(BROAD * upsample as f32).values;
        let total: Complex32 = broad.iter().sum();
        broad.into_iter().map(move |value| f64::from((value * total.conj()).arg()))
    }))
}

fn detail(sample: &Array, upsample: usize) -> f64 {
    let changes = |step: usize| sample.values().zip(sample.values().skip(step)).map(|(a, b)| (a - b).norm());
    quantile(changes(upsample).chain(changes(upsample * sample.plane().w)).collect(), 0.5)
}

fn absorption(sample: &Array) -> f64 {
    let amplitudes: Vec<f64> = sample.values().map(|value| value.norm()).collect();
    let mean = amplitudes.iter().sum::<f64>() / amplitudes.len() as f64;
    rms(amplitudes.iter().map(|amplitude| amplitude / mean - 1.0))
}

/// From a rough solve of a part.
pub fn suits_the_preconditioner(sample: &Array, upsample: usize) -> bool {
    broad_phase(sample, upsample) > LEAST_PHASE
        && detail(sample, upsample) < MOST_DETAIL
        && (sample.frames() > 1 || absorption(sample) < MOST_ABSORPTION)
}

impl Holography {
    /// Whether the mask shows too little of the broad phase. `clear` is the amplitude with no sample.
    pub(super) fn has_a_weak_mask(&self, clear: f64, host: &Backend) -> Result<bool> {
        let frequency = (LAG / self.path.lag(0).abs()).sqrt();
        let light = clear * clear * self.frames.largest_weight()?;
        let seen = self.curvature.expect("it is measured before the weights are chosen").at(frequency) / light;
        if self.path.blur == 0.0 || seen >= LEAST_CURVATURE {
            return Ok(seen < LEAST_CURVATURE);
        }
        let mut sharp = self.clone();
        sharp.path.blur = 0.0;
        Ok(seen < LEAST_BLURRED || sharp.measure_curvature(host)?.at(frequency) / light < LEAST_CURVATURE)
    }
}
