//! Fits the particles of a frame to its hologram, all together, and drops those that explain nothing.
//!
//! The misfit is that of the amplitude on the sensor, where the fields of all particles add up (after Soulez, Denis,
//! Fournier, Thiébaut and Goepfert 2007). In each round, what they leave unexplained is taken back to every particle, and
//! each improves its own model. A round costs two transforms of the frame for each slab, and small ones for each particle.

mod body;
mod hologram;
mod light;
mod outline;
mod particle;
mod search;
mod units;
mod window;

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use self::body::BLUR;
use self::hologram::Hologram;
use self::light::Light;
use self::particle::{Particle, Round};
use self::units::{Square, Units};
use super::particles::Spot;
use crate::base::Result;
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::statistics::median;
use crate::optics::Instrument;

/// The later searches see each particle without its twin image and its neighbours' fringes.
const ROUNDS: [Round; 6] = [Round::Start, Round::Search, Round::Search, Round::Judge, Round::Improve, Round::Judge];
/// The share of frames of pure noise in which one place would pass for a particle.
const FALSE_ALARMS: f64 = 1e-3;

/// A particle as the fit leaves it.
pub struct Found {
    pub spot: Spot,
    /// `[x, y]`, in the sensor's pixels.
    pub at: [f64; 2],
    /// In metres.
    pub distance: f64,
    /// In the sensor's pixels.
    pub diameter: f64,
    pub contrast: f64,
}

/// As if one more had none, so that a lone particle cannot confirm its own.
fn usual_blur(particles: &[Particle]) -> f64 {
    let blur = median(particles.iter().map(|particle| particle.body().values[BLUR]).collect());
    blur.max(0.0) * particles.len() as f64 / (particles.len() + 1) as f64
}

/// Without those that lie within one that explains more. Two such would share one particle's light.
fn without_doubles(mut particles: Vec<Particle>) -> Vec<Particle> {
    particles.sort_by(|a, b| b.evidence.gain.total_cmp(&a.evidence.gain));
    let middle = |particle: &Particle| [0, 1].map(|axis| particle.body().place()[axis]);
    let places = particles.iter().enumerate().map(|(index, particle)| GeomWithData::new(middle(particle), index));
    let tree = RTree::bulk_load(places.collect());
    let mut is_kept = vec![true; particles.len()];
    for (index, particle) in particles.iter().enumerate() {
        let body = particle.body();
        for other in tree.locate_within_distance(middle(particle), body.reach().max(1.0).powi(2)) {
            let is_within = body.reach() < 1.0 || body.covers(*other.geom());
            is_kept[other.data] &= !(is_kept[index] && other.data > index && is_within);
        }
    }
    particles.into_iter().zip(is_kept).filter_map(|(particle, is_kept)| is_kept.then_some(particle)).collect()
}

/// Is given one frame after another.
pub struct Fitter {
    instrument: Instrument,
    between: [f64; 2],
    host: Backend,
    /// For the binning of the last frame that had particles.
    light: Option<(usize, Light)>,
}

impl Fitter {
    pub fn new(instrument: Instrument, between: [f64; 2], host: Backend) -> Self {
        Self { instrument, between, host, light: None }
    }

    /// The particles among a frame's spots, each of which comes with its distance; those that explain most first.
    /// `hologram` is as [`contrast_of`](crate::optics::focus::contrast_of) gives it. `go_on` can stop it between rounds.
    pub fn fit(
        &mut self,
        frame: usize,
        hologram: &[Grid<f32>; 2],
        spots: Vec<(Spot, f64)>,
        go_on: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Vec<Found>> {
        let sensor = hologram[0].plane;
        let units = Units::new(&self.instrument, frame, sensor, self.between);
        let light = match self.light.take() {
            Some((binning, light)) if binning == units.binning => light,
            _ => Light::new(&units, self.between, &self.host)?,
        };
        let light = &mut self.light.insert((units.binning, light)).1;
        let hologram = Hologram::new(hologram, units.binning);
        // Noise alone gives a significance of s with a chance of exp(−s), in each pixel and depth of focus.
        let places = units.plane.area() as f64 * (units.depths[1] - units.depths[0]) / 4.0;
        let least = (places / FALSE_ALARMS).ln();

        let mut particles: Vec<_> = spots.into_iter().map(|(spot, at)| Particle::new(spot, at, &units)).collect();
        for round in ROUNDS {
            if particles.is_empty() {
                break;
            }
            go_on()?;
            let pictures: Vec<_> =
                particles.iter().map(|particle| (particle.square(), particle.picture.clone())).collect();
            let unexplained = hologram.unexplained(light.scattered(&units, &pictures)?);
            let squares: Vec<Square> = particles.iter().map(Particle::square).collect();
            let cuts = light.taken_back(&units, unexplained, &squares)?;
            let blur = usual_blur(&particles);
            let improved =
                |(mut own, cut): (Particle, _)| own.improve(round, cut, [blur, least], &units).then_some(own);
            particles = self.host.install(|| particles.into_par_iter().zip(cuts).filter_map(improved).collect());
            particles = without_doubles(particles);
        }
        let found = particles.into_iter().filter_map(|particle| particle.found(&units));
        let is_seen = |&Found { at: [x, y], distance, .. }: &Found| {
            let is_within = |at: f64, length: usize| (-0.5..length as f64 - 0.5).contains(&at);
            is_within(x, sensor.w) && is_within(y, sensor.h) && (self.between[0]..=self.between[1]).contains(&distance)
        };
        Ok(found.filter(is_seen).collect())
    }
}
