//! One particle, from round to round.

use std::sync::Arc;

use num_complex::Complex32;

use super::body::{Body, FACTOR, Kind, SHEAR, STRETCH, passive};
use super::outline::Outline;
use super::units::{SLAB, SPREAD, Square, Units};
use super::window::{Evidence, Trial, Window};
use super::{Found, search};
use crate::base::{Plane, Position};
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::optics::is_fast;
use crate::tools::depth::particles::Spot;

/// No model is trusted to better than this share of the misfit that it removes, however low the noise.
const MODEL_ERROR: f64 = 1e-3;
/// A body has to explain this share of what a free form does.
const SUITS: f64 = 0.88;

#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    /// A search without lenses, for which it would take a near twin image.
    Start,
    /// Each particle tries every kind of body.
    Search,
    Improve,
    /// One that explains nothing is dropped, and one that no body suits takes a free form.
    Judge,
}

enum Model {
    Body(Body),
    /// The spectrum of a free form.
    Free(Vec<Complex32>),
}

pub struct Particle {
    spot: Spot,
    /// The spot as an ellipse.
    sketch: Body,
    /// The half side of a square that holds the spot.
    extent: f64,
    model: Model,
    pub evidence: Evidence,
    /// The model's field in its slab.
    pub picture: Arc<Picture>,
}

/// The ellipse with a spot's area and the second moments of its pixels.
fn sketch(spot: &Spot, distance: f64, units: &Units) -> Body {
    let binning = units.binning as f64;
    let [x, y] = [spot.x, spot.y].map(|at| units.in_its_pixels(at));
    let mut body = Body::round(Kind::Flat, [x, y, units.depth(distance)], spot.diameter / 2.0 / binning, [0.0; 2]);
    let offsets = || spot.pixels.iter().map(|(at, _)| [at.x as f64 - spot.x, at.y as f64 - spot.y]);
    let [a, b, d] = [[0, 0], [0, 1], [1, 1]].map(|[i, j]| offsets().map(|off| off[i] * off[j]).sum::<f64>());
    let scale = (a * d - b * b).max(1.0).sqrt();
    (body.values[STRETCH], body.values[SHEAR]) = ((a - d) / 2.0 / scale, b / scale);
    // A focus, or a shadow that its twin image falls on, looks stronger than opaque.
    let factor = passive(-spot.change / spot.change.norm().max(1.0));
    (body.values[FACTOR], body.values[FACTOR + 1]) = (factor.re.into(), factor.im.into());
    body
}

impl Particle {
    pub fn new(spot: Spot, distance: f64, units: &Units) -> Self {
        let sketch = sketch(&spot, distance, units);
        let apart = spot.pixels.iter().map(|(at, _)| (at.x as f64 - spot.x).abs().max((at.y as f64 - spot.y).abs()));
        // A focus has the light of a whole lens.
        let extent = apart.fold(spot.diameter / 2.0 * spot.contrast, f64::max) / units.binning as f64;
        let gain = std::f64::consts::PI * (sketch.radius() * spot.contrast).powi(2);
        let evidence = Evidence { gain, ..Evidence::default() };
        let picture = Arc::new(Grid { plane: Plane::new(0, 0), values: Vec::new() });
        let mut particle = Self { spot, sketch, extent, model: Model::Body(sketch), evidence, picture };
        particle.draw(units);
        particle
    }

    /// In a new square, where a free form starts from nothing.
    fn draw(&mut self, units: &Units) {
        let window = self.window(units);
        let spectrum = match &mut self.model {
            Model::Body(body) => window.trial(*body).spectrum(),
            Model::Free(spectrum) => {
                *spectrum = vec![Complex32::ZERO; window.waves.len()];
                spectrum.clone()
            }
        };
        self.picture = Arc::new(window.picture_of(spectrum));
    }

    pub fn body(&self) -> &Body {
        if let Model::Body(body) = &self.model { body } else { &self.sketch }
    }

    pub fn square(&self) -> Square {
        let ([x, y, _], [own_x, own_y, depth]) = (self.sketch.place(), self.body().place());
        let extent = self.extent.max(self.body().reach() + (own_x - x).hypot(own_y - y));
        let least = (2.0 * (1.3 * extent + SPREAD)) as usize;
        let side = (least.div_ceil(8)..).map(|eighth| 8 * eighth).find(|&side| is_fast(side)).unwrap_or(least);
        let corner = [x, y].map(|at| at.round() as isize - side as isize / 2);
        Square { slab: (depth / SLAB).round() as i64, corner, side }
    }

    fn window(&self, units: &Units) -> Window {
        let mut window = Window::new(self.square(), self.body().radius(), units);
        window.slack = self.evidence.noise + MODEL_ERROR * self.evidence.gain;
        window
    }

    /// Its part of a round, and whether it stays. `blur` is that of all particles, and `least` the significance it needs.
    pub fn improve(&mut self, round: Round, unexplained: Picture, [blur, least]: [f64; 2], units: &Units) -> bool {
        let mut window = self.window(units);
        window.blur = blur;
        let (standing, own) = match &self.model {
            Model::Body(body) => {
                let standing = window.trial(*body);
                let own = standing.spectrum();
                (Some(standing), own)
            }
            Model::Free(own) => (None, own.clone()),
        };
        window.observe(unexplained, &own);
        let mut best = standing.map(|standing| self.bettered(standing, round, &window, units));
        self.evidence = best.as_ref().map_or(self.evidence, |best| window.evidence(&best.shape));

        let mut free = Vec::new();
        if round == Round::Judge || best.is_none() {
            let outline = Outline::new(&self.spot, self.sketch.place()[2], &window, units);
            free = outline.free_form(&own);
            if round == Round::Judge {
                let stands_out = |trial: &Trial| window.significance(&trial.shape) > least;
                best = best.filter(stands_out);
                if best.is_none() && outline.significance() <= least && !stands_out(&window.trial(self.sketch)) {
                    return false;
                }
                best = best.filter(|_| self.evidence.gain > SUITS * outline.gain_of(&free));
            }
        }
        let spectrum = best.as_ref().map_or(free, Trial::spectrum);
        self.model = best.map_or_else(|| Model::Free(spectrum.clone()), |best| Model::Body(best.body));
        if self.square() == window.square {
            self.picture = Arc::new(window.picture_of(spectrum));
        } else {
            self.draw(units);
        }
        true
    }

    /// A step on from a standing body, or the best that a search gives.
    fn bettered(&self, standing: Trial, round: Round, window: &Window, units: &Units) -> Trial {
        let standing = window.improved(window.scored(standing), 1);
        if !matches!(round, Round::Start | Round::Search) {
            return standing;
        }
        let Position { y, x } = self.spot.peak;
        let [x, y] = [x, y].map(|at| units.in_its_pixels(at as f64));
        let starts =
            search::starts(window, &standing.body, [x, y, self.sketch.place()[2]], round == Round::Search).into_iter();
        let others = starts.map(|body| window.improved(window.scored(window.trial(body)), 3));
        others.fold(standing, |best, other| if other.score > best.score { other } else { best })
    }

    /// None if it has a free form, and was sharpest at an end of the range.
    pub fn found(self, units: &Units) -> Option<Found> {
        let (body, binning) = (*self.body(), units.binning as f64);
        let [x, y, depth] = body.place();
        let contrast = match self.model {
            Model::Body(_) => body.contrast(),
            Model::Free(_) => self.spot.is_within.then_some(self.spot.contrast)?,
        };
        let at = [x, y].map(|at| (at + 0.5) * binning - 0.5);
        Some(Found {
            at,
            distance: units.distance(depth),
            diameter: 2.0 * body.radius() * binning,
            contrast,
            spot: self.spot,
        })
    }
}
