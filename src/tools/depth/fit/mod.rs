//! Fits the particles of a frame to its hologram, all together, and drops those that explain nothing.
//!
//! The misfit is that of the amplitude on the sensor, where the fields of all particles add up (after Soulez, Denis,
//! Fournier, Thiébaut and Goepfert 2007). In each round, what they leave unexplained is taken back to every particle, and
//! each improves its own model. A round costs two transforms of the frame for each slab, and the same for each particle.

mod body;
mod hologram;
mod light;
mod search;
mod units;
mod window;

use std::f64::consts::LN_2;
use std::sync::Arc;

use num_complex::Complex32;
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use self::body::{BLUR, Body, FACTOR, Kind, SHEAR, STRETCH, passive};
use self::hologram::Hologram;
use self::light::Light;
use self::units::{SLAB, SPREAD, Square, Units};
use self::window::{Evidence, Trial, Window};
use super::particles::Spot;
use crate::base::{Plane, Position, Result};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::imaging::statistics::median;
use crate::optics::{Instrument, is_fast};

#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// Each particle tries every kind of body.
    Search,
    Improve,
    /// One that explains nothing is dropped, and one that no body suits takes a free form.
    Judge,
}

/// The second search sees each particle without its twin image and its neighbours' fringes.
const ROUNDS: [Round; 6] = [Round::Search, Round::Improve, Round::Search, Round::Judge, Round::Improve, Round::Judge];
/// The share of frames of pure noise in which one place would pass for a particle.
const FALSE_ALARMS: f64 = 1e-3;
/// The pixels by which a free form may reach beyond its spot, which may be only the strongest part of it.
const ROOM: usize = 4;
/// No model is trusted to better than this share of the misfit that it removes, however low the noise.
const MODEL_ERROR: f64 = 1e-3;
/// A body has to explain this share of what a free form does.
const SUITS: f64 = 0.88;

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

enum Model {
    Body(Body),
    /// Any field within the spot's outline, in the spot's own plane, as a spectrum. It is empty before the first round.
    Free(Vec<Complex32>),
}

struct Particle {
    spot: Spot,
    /// The spot as an ellipse.
    sketch: Body,
    /// The half side of a square that holds the spot.
    extent: f64,
    model: Model,
    evidence: Evidence,
    /// The model's field in its slab.
    picture: Arc<Picture>,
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
    fn new(spot: Spot, distance: f64, units: &Units) -> Self {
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

    fn body(&self) -> &Body {
        if let Model::Body(body) = &self.model { body } else { &self.sketch }
    }

    fn square(&self) -> Square {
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

    /// The share of each of a window's pixels that the spot covers.
    fn outline(&self, window: &Window, units: &Units) -> Grid<f32> {
        let Square { corner: [left, top], side, .. } = window.square;
        let mut covered = Grid::from_fn(Plane::new(side, side), |_, _| 0.0);
        for at in &self.spot.body {
            let within =
                |(at, corner): (usize, isize)| ((at / units.binning) as isize - corner).rem_euclid(side as isize);
            let [x, y] = [(at.x, left), (at.y, top)].map(within);
            covered.values[y as usize * side + x as usize] += 1.0 / units.binning.pow(2) as f32;
        }
        covered
    }

    /// 1 where a free form may lie.
    fn room(&self, window: &Window, units: &Units) -> Grid<f32> {
        let near = self.outline(window, units).filtered([(-(ROOM as isize), &[1.0; 2 * ROOM + 1]); 2]);
        near.map(|covered| f32::from(covered > 0.0))
    }

    /// The spectrum, in the slab's middle, of a field in the spot's plane.
    fn carried(&self, window: &Window, field: Picture) -> Vec<Complex32> {
        window.spectrum_of(field).into_iter().zip(self.carrier(window)).map(|(value, turn)| value * turn).collect()
    }

    /// From the spot's plane to the slab's middle.
    fn carrier<'a>(&self, window: &'a Window) -> impl Iterator<Item = Complex32> + use<'a> {
        let [left, top] = window.square.corner.map(|corner| corner as f64);
        window.point([left, top, self.sketch.place()[2]])
    }

    /// The free form, a step on from the spectrum that the particle has.
    fn free_form(&self, window: &Window, units: &Units, own: &[Complex32]) -> Vec<Complex32> {
        let step = |(index, turn): (usize, Complex32)| {
            let (wave, own) = (&window.waves[index], own[index]);
            (own + (wave.seen - own * wave.weight) / wave.weight.max(wave.emphasis)) * turn.conj()
        };
        let field = window.picture_of(self.carrier(window).enumerate().map(step));
        self.carried(window, field.zip(&self.room(window, units), |value, room| value * room))
    }

    /// As a free form. That would explain noise too, so its outline is judged as if it were flat, or else its ellipse.
    fn significance_of_its_outline(&self, window: &Window, units: &Units) -> f64 {
        let flat = self.carried(window, self.outline(window, units).map(Complex32::from));
        // Each pixel of the outline doubles the ways in which noise could have given it.
        let outline = (self.spot.pixels.len() - self.spot.body.len()) as f64 / units.binning as f64;
        (window.significance(&flat) - LN_2 * outline).max(window.significance(&window.trial(self.sketch).shape))
    }

    /// Its part of a round, and whether it stays. `blur` is that of all particles, and `least` the significance it needs.
    fn improve(&mut self, round: Round, unexplained: Picture, [blur, least]: [f64; 2], units: &Units) -> bool {
        let mut window = Window { blur, ..self.window(units) };
        let (own, best) = match &self.model {
            Model::Body(body) => {
                let standing = window.trial(*body);
                let own = standing.spectrum();
                window.observe(unexplained, &own);
                let standing = window.improved(window.scored(standing), 1);
                (own, Some(if round == Round::Search { self.searched(&window, standing, units) } else { standing }))
            }
            Model::Free(own) => {
                window.observe(unexplained, own);
                (own.clone(), None)
            }
        };
        if let Some(best) = &best {
            self.evidence = window.evidence(&best.shape);
        }
        let free = (round == Round::Judge || best.is_none()).then(|| self.free_form(&window, units, &own));
        let mut stays = round != Round::Judge;
        let best = best.filter(|best| {
            let Some(free) = &free else { return true };
            stays = window.significance(&best.shape) > least;
            stays && self.suits(&window, units, free)
        });
        if !stays && self.significance_of_its_outline(&window, units) <= least {
            return false;
        }
        let spectrum = best.as_ref().map(Trial::spectrum).or(free).expect("one with no body has a free form");
        self.model = best.map_or_else(|| Model::Free(spectrum.clone()), |best| Model::Body(best.body));
        if self.square() == window.square {
            self.picture = Arc::new(window.picture_of(spectrum));
        } else {
            self.draw(units);
        }
        true
    }

    /// Whether its body explains about as much as a free form, each of whose pixels also takes up its share of the noise.
    fn suits(&self, window: &Window, units: &Units, free: &[Complex32]) -> bool {
        let pixels = f64::from(self.room(window, units).values.iter().sum::<f32>());
        let rest = window.waves.iter().zip(free).map(|(wave, own)| (wave.seen - own * wave.weight).norm_sqr());
        let chance = 2.0 * pixels * f64::from(rest.sum::<f32>() / window.area().powi(2));
        self.evidence.gain > SUITS * (window.gain_of(free) - chance)
    }

    /// The best of a standing body, and of those that a search gives.
    fn searched(&self, window: &Window, standing: Trial, units: &Units) -> Trial {
        let Position { y, x } = self.spot.peak;
        let [x, y] = [x, y].map(|at| units.in_its_pixels(at as f64));
        let starts = search::starts(window, &standing.body, [x, y, self.sketch.place()[2]]).into_iter();
        let others = starts.map(|body| window.improved(window.scored(window.trial(body)), 3));
        others.fold(standing, |best, other| if other.score > best.score { other } else { best })
    }

    fn found(self, units: &Units) -> Found {
        let (body, binning) = (*self.body(), units.binning as f64);
        let [x, y, depth] = body.place();
        Found {
            at: [x, y].map(|at| (at + 0.5) * binning - 0.5),
            distance: units.distance(depth),
            diameter: 2.0 * body.radius() * binning,
            contrast: if let Model::Body(_) = self.model { body.contrast() } else { self.spot.contrast },
            spot: self.spot,
        }
    }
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
        let units = Units::new(&self.instrument, frame, hologram[0].plane, self.between);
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
        let is_listed = |particle: &Particle| matches!(particle.model, Model::Body(_)) || particle.spot.is_within;
        let found = particles.into_iter().filter(is_listed).map(|particle| particle.found(&units));
        Ok(found.filter(|found| (self.between[0]..=self.between[1]).contains(&found.distance)).collect())
    }
}
