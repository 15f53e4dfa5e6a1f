//! Starts for the least squares: the best of all round bodies on one axis, over their sizes, depths and phases.
//!
//! A clear sphere is first seen at its focus, far from where it is. Summed in rings, a window's spectrum is short enough
//! to try them all.

use std::f32::consts::{PI, TAU};
use std::iter::successors;
use std::ops::Range;
use std::sync::LazyLock;

use num_complex::Complex32;

use super::body::{BLUR, Body, FACTOR, Kind, Profile, SHEAR, STRETCH, Values, passive};
use super::window::Window;

/// The phases of the balls that are tried, with either sign. Lenses follow.
const BALLS: [f64; 9] = [0.1, 0.5, 1.3, 2.2, 3.2, 4.2, 5.2, 6.2, 7.2];
const FIRST_LENS: f32 = 8.0;
/// From one radius, lens or depth to the next.
const RATIO: f32 = 1.2;
/// Steps so coarse may lose a body the rest of its score.
const NEAR: f32 = 0.75;
/// A body that is smaller than this share of its spot need not lie in its middle.
const SMALLER: f32 = 0.55;

const KINDS: [Kind; 3] = [Kind::Flat, Kind::Ball, Kind::Lens];

fn geometric(range: Range<f32>) -> impl Iterator<Item = f32> {
    successors(Some(range.start), |value| Some(value * RATIO)).take_while(move |&value| value < range.end)
}

fn body(kind: Kind, phase: f64) -> Body {
    Body::round(kind, [0.0; 3], 1.0, [phase, 0.0])
}

static FLAT: LazyLock<Profile> = LazyLock::new(|| Profile::of(&body(Kind::Flat, 0.0), 200.0));
static ROUND: LazyLock<Vec<(f64, Profile)>> = LazyLock::new(|| {
    let phases = BALLS.into_iter().flat_map(|phase| [phase, -phase]);
    phases.map(|phase| (phase, Profile::of(&body(Kind::Ball, phase), 40.0))).collect()
});

/// The transform of exp(iφh) for a large φ, by stationary phase.
fn lens(phase: f32, frequency: f32) -> Complex32 {
    let square = phase * phase + frequency * frequency;
    Complex32::from_polar(TAU * phase / square, square.sqrt().copysign(phase) - PI / 2.0)
}

/// A window's spectrum round one place, summed in rings.
struct Rings {
    /// The width of one, in cycles per pixel.
    width: f32,
    weights: Vec<f32>,
    /// For each further depth, the nearest first, what the hologram has in each ring.
    seen: Vec<(f32, Vec<Complex32>)>,
}

/// How far a body of this radius may be from where it was first seen: what noise does, and the focal length of a lens of
/// π radians.
fn farthest(radius: f32) -> f32 {
    64.0 + 2.0 * radius * radius
}

impl Rings {
    fn new(window: &Window, place: [f64; 3], largest: f32) -> Self {
        let width = 0.7 / window.square.side as f32;
        let count = (window.band / width) as usize + 2;
        let (mut weights, mut chirps, mut seen) = (vec![0.0; count], vec![0.0; count], vec![Complex32::ZERO; count]);
        for (wave, point) in window.waves.iter().zip(window.point(place)) {
            let [x, y] = wave.frequency;
            let ring = ((x * x + y * y).sqrt() / width + 0.5) as usize;
            let gain = wave.gain * (-2.0 * PI * PI * window.blur as f32 * (x * x + y * y)).exp();
            let weight = wave.weight * gain.powi(2) / window.area();
            weights[ring] += weight;
            chirps[ring] += weight * wave.chirp;
            seen[ring] += point.conj() * wave.seen * (gain / window.area());
        }
        let at = |further: f32| {
            let turned = |ring: usize| seen[ring] * Complex32::cis(-further * chirps[ring] / weights[ring].max(1e-30));
            (further, (0..count).map(turned).collect())
        };
        let steps = successors(Some(3.0), |step| Some((step * RATIO).max(step + 3.0)));
        let further = steps.take_while(|&step| step < farthest(largest)).flat_map(|step| [step, -step]);
        // Much nearer to the sensor, a body would meet its twin image, which the weights do not foresee.
        let can_be = |&further: &f32| {
            let depth = place[2] + f64::from(further);
            (window.depths[0]..window.depths[1]).contains(&depth) && depth.abs() > place[2].abs() / 2.0
        };
        let seen = [0.0].into_iter().chain(further.filter(can_be)).map(at).collect();
        Self { width, weights, seen }
    }

    /// A profile's value in each ring.
    fn shape(&self, radius: f32, profile: impl Fn(f32) -> Complex32) -> Vec<Complex32> {
        let value = |ring: usize| profile(TAU * radius * self.width * ring as f32) * (radius * radius);
        (0..self.weights.len()).map(value).collect()
    }

    fn product(&self, first: &[Complex32], second: &[Complex32]) -> Complex32 {
        first.iter().zip(second).zip(&self.weights).map(|((a, b), weight)| a.conj() * b * weight).sum()
    }

    /// A shape's product with the hologram at each depth.
    fn seen(&self, radius: f32, shape: &[Complex32]) -> Vec<Complex32> {
        let near = self.seen.iter().take_while(|(further, _)| further.abs() < farthest(radius));
        near.map(|(_, seen)| seen.iter().zip(shape).map(|(seen, value)| seen * value.conj()).sum()).collect()
    }
}

/// The best body of each kind so far, with its score.
struct Best<'a> {
    window: &'a Window,
    /// The radius of an opaque disc that has all the window's light. No lens is larger.
    opaque: f32,
    bodies: [Option<(f32, Body)>; 3],
}

impl Best<'_> {
    /// Tries radii within a range, on the axis through a place.
    fn search(&mut self, place: [f64; 3], radii: Range<f32>) {
        let rings = Rings::new(self.window, place, radii.end);
        let pulls = KINDS.map(|kind| (self.window.slack * body(kind, 0.0).prior(0.0)[1][FACTOR]) as f32);
        for radius in geometric(radii) {
            let mut consider = |kind: Kind, index: usize, seen: Complex32, own: f32, phases: &dyn Fn() -> [f64; 2]| {
                let (pull, best) = (pulls[kind as usize], &mut self.bodies[kind as usize]);
                let (seen, own, highest) = (seen + pull, own + pull, best.map_or(0.0, |best| best.0) + pull);
                if seen.norm_sqr() > highest * own {
                    let factor = passive(seen / own);
                    let score = 2.0 * (factor.conj() * seen).re - factor.norm_sqr() * own;
                    if score > highest {
                        let place = [place[0], place[1], place[2] + f64::from(rings.seen[index].0)];
                        *best = Some((score - pull, Body::round(kind, place, radius.into(), phases())));
                    }
                }
            };
            let disc = rings.shape(radius, |frequency| FLAT.at(frequency)[0]);
            let (shadows, shadow) = (rings.seen(radius, &disc), rings.product(&disc, &disc).re);
            for (index, &seen) in shadows.iter().enumerate() {
                consider(Kind::Flat, index, seen, shadow, &|| [0.0; 2]);
            }
            for (phase, profile) in ROUND.iter() {
                let ball = rings.shape(radius, |frequency| profile.at(frequency)[0]);
                let own = rings.product(&ball, &ball).re;
                for (index, seen) in rings.seen(radius, &ball).into_iter().enumerate() {
                    consider(Kind::Ball, index, seen, own, &|| [*phase, 0.0]);
                }
            }
            // A stronger lens bends nearly all its light out of the band.
            let strongest = if radius < self.opaque { 4.0 * TAU * self.window.band * radius } else { 0.0 };
            for phase in geometric(FIRST_LENS..strongest).flat_map(|phase| [phase, -phase]) {
                let lens = rings.shape(radius, |frequency| lens(phase, frequency));
                let (own, shared) = (rings.product(&lens, &lens).re, rings.product(&disc, &lens));
                for (index, (passed, &stopped)) in rings.seen(radius, &lens).into_iter().zip(&shadows).enumerate() {
                    // exp(iδ) brings the light that passes into step with the shadow.
                    let turn = passed * stopped.conj();
                    let turn = turn / turn.norm_sqr().sqrt().max(1e-30);
                    let (seen, own) = (stopped + passed * turn.conj(), shadow + own + 2.0 * (shared * turn).re);
                    consider(Kind::Lens, index, seen, own, &|| [phase, turn.arg()].map(f64::from));
                }
            }
        }
    }
}

/// The best body of each kind that comes near the best of all, in the shape of a standing one or at its spot's `peak`.
pub fn starts(window: &Window, near: &Body, peak: [f64; 3], with_lenses: bool) -> Vec<Body> {
    // A focus has the light of a whole lens, and so tells how large that may be.
    let light: f32 = window.waves.iter().map(|wave| (wave.seen / wave.emphasis).norm_sqr()).sum();
    let opaque = if with_lenses { 1.3 * (light / window.area() / PI).sqrt() } else { 0.0 };
    let radius = near.radius() as f32;
    let mut best = Best { window, opaque, bodies: [None; 3] };
    best.search(near.place(), SMALLER * radius..opaque.max(2.0 * radius).min(0.4 * window.square.side as f32));
    for (_, body) in best.bodies.iter_mut().flatten() {
        (body.values[STRETCH], body.values[SHEAR]) = (near.values[STRETCH], near.values[SHEAR]);
    }
    // A faint particle's spot may have taken in its twin image, or a patch of the beam.
    if SMALLER * radius > 1.0 {
        best.search(peak, 1.0..SMALLER * radius);
    }
    let highest = best.bodies.iter().flatten().fold(0.0, |highest, (score, _)| score.max(highest));
    let near_the_best = best.bodies.into_iter().flatten().filter(|&(score, _)| score > NEAR * highest);
    near_the_best.map(|(_, body)| Body { values: body.values + Values::ith(BLUR, window.blur), ..body }).collect()
}
