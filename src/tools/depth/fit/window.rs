//! One particle's part of the least squares, in the spectrum of a square round it.
//!
//! The misfit's gradient there is exact, since it comes from the sensor. Its curvature is only estimated, and rather too
//! high, so the rounds settle where the hologram's own misfit is least.

use std::f32::consts::{PI, TAU};
use std::f64::consts::LN_2;
use std::ops::Range;

use nalgebra::{DMatrix, SMatrix};
use num_complex::Complex32;

use super::body::{
    BLUR, Body, DEPTH, FACTOR, Kind, PHASE, Profile, SHEAR, SIZE, STRETCH, VALUES, Values, X, Y, passive,
};
use super::units::{SLAB, Square, Units};
use crate::base::{Plane, places};
use crate::imaging::Grid;
use crate::imaging::fourier::{Picture, backward, forward};
use crate::imaging::statistics::median;
use crate::optics::frequency;

/// The share of the band at whose end the model fades out, so that its light stays within the square.
const FADE: f32 = 0.2;
/// The least weight of light that misses the sensor.
const UNSEEN: f32 = 0.1;

/// How much the light counts that lands in a particle's own shadow. It tells little of the depth, and is easily mistaken
/// for an uneven beam.
const SHADOW: f32 = 0.07;

/// No beam is uneven above this frequency, in cycles per pixel.
const FINER_THAN_A_BEAM: f32 = 0.12;

/// A wide aperture sharpens a body a little. More blur than this is taken for a part of the particle.
const BLURS: Range<f64> = -1.0..6.0;

/// One element of the spectrum.
pub struct Wave {
    index: usize,
    /// `[x, y]`, in cycles per pixel.
    pub frequency: [f32; 2],
    /// Its phase for each unit of depth.
    pub chirp: f32,
    /// What a pixel's area leaves of it.
    pub gain: f32,
    /// How much it counts.
    pub emphasis: f32,
    /// The misfit's curvature, times the emphasis.
    pub weight: f32,
    /// The share of it that lands on the sensor.
    lands: f32,
    /// From 0 where an uneven beam could give it, to 1 where it is fine or lands beside the particle's shadow.
    fringe: f32,
    /// What the hologram has of it, without the other particles, times the weight.
    pub seen: Complex32,
    /// The same times `lands`. A weight that is too high would let a model confirm itself.
    alone: Complex32,
}

/// A body, and how well it suits a window.
pub struct Trial {
    pub body: Body,
    /// The misfit that it removes, less its surprise.
    pub score: f64,
    /// With c = 1.
    pub shape: Vec<Complex32>,
    profile: Profile,
    /// Of each wave: u, and what multiplies the profile.
    parts: Vec<(f32, Complex32)>,
}

impl Trial {
    pub fn spectrum(&self) -> Vec<Complex32> {
        self.shape.iter().map(|value| value * self.body.factor()).collect()
    }
}

/// What a shape explains. Squares of fields are summed over pixels.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    /// The misfit that it removes.
    pub gain: f64,
    /// The variance of all else in the window, at the shape's own frequencies.
    pub noise: f64,
}

pub struct Window {
    pub square: Square,
    pub waves: Vec<Wave>,
    pub band: f32,
    pub depths: [f64; 2],
    /// Half the sensor's longer side.
    largest: f64,
    /// The misfit that one unit of surprise is worth.
    pub slack: f64,
    /// That of the frame's other particles.
    pub blur: f64,
}

impl Window {
    /// For a particle of about this radius in its middle.
    pub fn new(square: Square, radius: f64, units: &Units) -> Self {
        let [sine, band] = units.band(square.slab).map(|value| value as f32);
        let (side, depth) = (square.side, (square.slab as f64 * SLAB) as f32);
        let middle = square.corner.map(|corner| (corner + side as isize / 2) as f32);
        let sides = [units.plane.w as f32, units.plane.h as f32];
        // The width of a ray.
        let soft = depth.abs().sqrt() + 2.0 * radius as f32 + 1.0;
        // The frequency at which light leaves the particle's shadow.
        let leaves = radius as f32 / depth.abs().max(SLAB as f32 / 4.0);
        let frequencies: Vec<f32> = (0..side).map(|index| frequency(index, side) as f32).collect();
        let wave = |(_, y, x): (usize, usize, usize)| {
            let frequency = [frequencies[x], frequencies[y]];
            let square = Some(frequency[0].powi(2) + frequency[1].powi(2)).filter(|&square| square < band * band)?;
            let cosine = (1.0 - square * sine * sine).sqrt();
            let lands = |axis: usize| {
                let at = middle[axis] + depth * frequency[axis] / cosine;
                (0.5 + at.min(sides[axis] - at) / soft).clamp(0.0, 1.0)
            };
            let fade = ((1.0 - square.sqrt() / band) / FADE).min(1.0);
            // Where the twin image falls on the particle, the two add up.
            let below = |cutoff: f32| 1.0 / (1.0 + (square / (cutoff * cutoff)).powi(2));
            let twin = below(leaves);
            let (emphasis, lands) = (1.0 - (1.0 - SHADOW) * twin, lands(0) * lands(1));
            Some(Wave {
                index: y * side + x,
                frequency,
                chirp: -TAU * square / (1.0 + cosine),
                gain: fade * fade * (3.0 - 2.0 * fade) * (1.0 - PI * PI * square / 12.0).powi(2),
                emphasis,
                weight: lands.max(UNSEEN) * (1.0 + twin) * emphasis,
                lands,
                fringe: 1.0 - below(leaves.min(FINER_THAN_A_BEAM)),
                seen: Complex32::ZERO,
                alone: Complex32::ZERO,
            })
        };
        let waves = places(1, Plane::new(side, side)).filter_map(wave).collect();
        Self {
            square,
            waves,
            band,
            depths: units.depths,
            largest: f64::from(sides[0].max(sides[1]) / 2.0),
            slack: 0.0,
            blur: 0.0,
        }
    }

    pub fn area(&self) -> f32 {
        self.square.side.pow(2) as f32
    }

    pub fn spectrum_of(&self, picture: Picture) -> Vec<Complex32> {
        let spectrum = forward(picture);
        self.waves.iter().map(|wave| spectrum.values[wave.index]).collect()
    }

    pub fn picture_of(&self, spectrum: impl IntoIterator<Item = Complex32>) -> Picture {
        let mut whole = Grid::from_fn(Plane::new(self.square.side, self.square.side), |_, _| Complex32::ZERO);
        self.waves.iter().zip(spectrum).for_each(|(wave, value)| whole.values[wave.index] = value / self.area());
        backward(whole)
    }

    /// Takes in what all particles leave unexplained, and the spectrum that this one had among them.
    pub fn observe(&mut self, unexplained: Picture, own: &[Complex32]) {
        let spectrum = self.spectrum_of(unexplained);
        for ((wave, rest), own) in self.waves.iter_mut().zip(spectrum).zip(own) {
            (wave.seen, wave.alone) = (rest * wave.emphasis + own * wave.weight, rest + own * wave.lands);
        }
    }

    /// The spectrum of a point of area 1 at `[x, y, depth]`, but for the gain.
    pub fn point(&self, [x, y, depth]: [f64; 3]) -> impl Iterator<Item = Complex32> {
        let Square { slab, corner: [left, top], .. } = self.square;
        let [x, y, depth] = [x - left as f64, y - top as f64, depth - slab as f64 * SLAB].map(|value| value as f32);
        let phase = move |wave: &Wave| depth * wave.chirp - TAU * (x * wave.frequency[0] + y * wave.frequency[1]);
        self.waves.iter().map(move |wave| Complex32::cis(phase(wave)))
    }

    /// A shape's product with the hologram, and with itself.
    fn products(&self, shape: &[Complex32]) -> (Complex32, f32) {
        let add = |(seen, own): (Complex32, f32), (wave, value): (&Wave, &Complex32)| {
            (seen + value.conj() * wave.seen, own + wave.weight * value.norm_sqr())
        };
        let (seen, own) = self.waves.iter().zip(shape).fold((Complex32::ZERO, 0.0), add);
        (seen / self.area(), own / self.area())
    }

    /// The misfit that a spectrum removes as it is.
    pub fn gain_of(&self, spectrum: &[Complex32]) -> f64 {
        let (seen, own) = self.products(spectrum);
        f64::from(2.0 * seen.re - own)
    }

    /// Of the best multiple of a shape.
    pub fn evidence(&self, shape: &[Complex32]) -> Evidence {
        let (seen, own) = self.products(shape);
        let factor = seen / own.max(1e-30);
        let mut noise = 0.0;
        for (wave, value) in self.waves.iter().zip(shape) {
            noise += value.norm_sqr() * (wave.seen - factor * value * wave.weight).norm_sqr();
        }
        Evidence {
            gain: f64::from((factor.conj() * seen).re),
            noise: f64::from(noise / own.max(1e-30)) / f64::from(self.area()).powi(2),
        }
    }

    /// The square of the amplitude of a shape's fringes over its standard error. A shadow alone could be the beam's.
    ///
    /// The error is what the same filter gives at the window's other places. Their median leaves out the shape's own
    /// misfit, and counts noise of any spectrum and the fringes of all else.
    pub fn significance(&self, shape: &[Complex32]) -> f64 {
        let each = || self.waves.iter().zip(shape).map(|(wave, value)| (wave, value, value.conj() * wave.fringe));
        let seen: Complex32 = each().map(|(wave, _, filter)| filter * wave.alone).sum();
        let own: f32 = each().map(|(wave, value, filter)| (filter * value).re * wave.lands).sum();
        let factor = seen / own.max(1e-30);
        let rest =
            self.picture_of(each().map(|(wave, value, filter)| filter * (wave.alone - factor * value * wave.lands)));
        let squares: Vec<f64> = rest.values.iter().map(|value| value.norm_sqr().into()).collect();
        let variance = median(squares) / LN_2;
        f64::from((seen / self.area()).norm_sqr()) / variance.max(1e-30)
    }

    /// A body as it is, with no score.
    pub fn trial(&self, body: Body) -> Trial {
        let profile = Profile::of(&body, TAU * self.band * body.reach() as f32);
        let radius = body.radius() as f32;
        let [a, b, d] = body.ellipse().map(|value| value as f32);
        let blur = -2.0 * PI * PI * body.values[BLUR] as f32;
        let part = |(wave, point): (&Wave, Complex32)| {
            let [x, y] = wave.frequency;
            let frequency = TAU * radius * (a * x * x + 2.0 * b * x * y + d * y * y).max(0.0).sqrt();
            (frequency, point * (wave.gain * radius * radius * (blur * (x * x + y * y)).exp()))
        };
        let parts: Vec<_> = self.waves.iter().zip(self.point(body.place())).map(part).collect();
        let shape = parts.iter().map(|&(frequency, carrier)| profile.at(frequency)[0] * carrier).collect();
        Trial { body, score: 0.0, shape, profile, parts }
    }

    /// With its best c.
    pub fn scored(&self, mut trial: Trial) -> Trial {
        let (seen, own) = self.products(&trial.shape);
        let pull = (self.slack * trial.body.prior(self.blur)[1][FACTOR]) as f32;
        let factor = passive((seen + pull) / (own + pull));
        (trial.body.values[FACTOR], trial.body.values[FACTOR + 1]) = (factor.re.into(), factor.im.into());
        let gain = 2.0 * (factor.conj() * seen).re - factor.norm_sqr() * own;
        Trial { score: f64::from(gain) - self.slack * trial.body.surprise(self.blur), ..trial }
    }

    /// Gauss and Newton's.
    fn step(&self, Trial { body, shape, profile, parts, .. }: &Trial) -> Option<Values> {
        let (factor, radius) = (body.factor(), body.radius() as f32);
        let [stretch, shear] = [STRETCH, SHEAR].map(|index| body.values[index] as f32);
        let mean = stretch.hypot(shear).hypot(1.0);
        // For each wave, two columns: the real and the imaginary parts of the derivatives, and then of the misfit.
        let mut columns = Vec::with_capacity(2 * (VALUES + 1) * shape.len());
        for ((wave, &unit), &(frequency, carrier)) in self.waves.iter().zip(shape).zip(parts) {
            let [x, y] = wave.frequency;
            let [_, by_phase, by_offset, slope] = profile.at(frequency).map(|value| value * carrier * factor);
            let (value, square) = (unit * factor, x * x + y * y);
            let turned = Complex32::I * value;
            let by_ellipse = slope * (0.5 * (TAU * radius).powi(2) / frequency.max(1e-6));
            let terms = [
                turned * (-TAU * x),
                turned * (-TAU * y),
                turned * wave.chirp,
                2.0 * value + slope * frequency,
                by_ellipse * (square * stretch / mean + x * x - y * y),
                by_ellipse * (square * shear / mean + 2.0 * x * y),
                by_phase,
                by_offset,
                value * (-2.0 * PI * PI * square),
                unit,
                Complex32::I * unit,
                wave.seen / wave.weight - value,
            ];
            let root = (wave.weight / self.area()).sqrt();
            columns.extend(terms.map(|term| term.re * root));
            columns.extend(terms.map(|term| term.im * root));
        }
        let columns = DMatrix::from_vec(VALUES + 1, 2 * shape.len(), columns);
        let products = (&columns * columns.transpose()).cast::<f64>();
        let [mean, stiffness] = body.prior(self.blur);
        let stiffness = stiffness * self.slack;
        let curvature = products.fixed_view::<VALUES, VALUES>(0, 0).into_owned();
        let damping = curvature.diagonal() * 1e-4;
        let descent = products.fixed_view::<VALUES, 1>(0, VALUES) + stiffness.component_mul(&(mean - body.values));
        // One that passes all the light can only turn its phase.
        let outward = Values::ith(FACTOR, body.values[FACTOR] - 1.0) + Values::ith(FACTOR + 1, body.values[FACTOR + 1]);
        let wall = if outward.norm() > 1.0 - 1e-6 { 1e3 * curvature[(FACTOR, FACTOR)] } else { 0.0 };
        let curvature = curvature + outward * outward.transpose() * wall;
        Some((curvature + SMatrix::from_diagonal(&(stiffness + damping))).cholesky()?.solve(&descent))
    }

    /// Whether a body lies within the square, and has values that can be.
    fn holds(&self, body: &Body) -> bool {
        let half = self.square.side as f64 / 2.0;
        let [x, y] = [X, Y].map(|axis| body.values[axis] - self.square.corner[axis] as f64 - half);
        let phases = if body.kind == Kind::Lens { 7.0..2.0 * f64::from(TAU) * half } else { 0.0..10.0 };
        x.hypot(y) + body.reach() < half
            && body.radius() < self.largest
            && (self.depths[0]..=self.depths[1]).contains(&body.values[DEPTH])
            && body.values[SIZE] > -3.0
            && BLURS.contains(&body.values[BLUR])
            && phases.contains(&body.values[PHASE].abs())
    }

    /// After at most so many steps, each of which raises the score.
    pub fn improved(&self, mut trial: Trial, steps: usize) -> Trial {
        for _ in 0..steps {
            let Some(step) = self.step(&trial) else { break };
            let moved = [1.0, 0.4, 0.1].map(|share| Body { values: trial.body.values + step * share, ..trial.body });
            let mut tried = moved.into_iter().filter(|body| self.holds(body)).map(|body| self.scored(self.trial(body)));
            let Some(better) = tried.find(|other| other.score > trial.score) else { break };
            let is_settled = better.score - trial.score < self.slack;
            trial = better;
            if is_settled {
                break;
            }
        }
        trial
    }
}
