//! The diffraction pattern on the device, and the modulus projection.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::coherence::sharpened;
use crate::base::{C64, Kind, Plane, Shape, fill_with};
use crate::engine::{ArrayId, Builder, Cx, HalfSpectrum, Op, Point, Program, Step, SumId, View};
use crate::imaging::Grid;

/// Half of a narrower spectrum would leave the processor's lanes idle, and gain nothing.
const NARROWEST_TO_FOLD: usize = 32;

/// Intensities and weights.
pub type Pixels = Grid<(f64, f64)>;

/// With no intensity below 0.
pub fn lit(pixels: &Pixels) -> Pixels {
    pixels.map(|(intensity, weight)| (intensity.max(0.0), weight))
}

/// A pattern on the host, rolled so that the pixel nearest to zero frequency is at the corner.
#[derive(Clone)]
pub struct Measured {
    pub pixels: Arc<Pixels>,
    /// `[x, y]` from that pixel to zero frequency.
    pub fraction: [f64; 2],
}

impl Measured {
    /// `blur` is taken out.
    pub fn new(stored: &Pixels, centre: [f64; 2], blur: f64) -> Self {
        let fraction = centre.map(|at| at - at.round());
        let mut measured = Self { pixels: Arc::new(stored.rolled(centre.map(|at| -at.round() as isize))), fraction };
        if blur > 0.0 {
            measured.pixels =
                Arc::new(sharpened(&measured.centred(), blur).rolled(measured.middle().map(|half| -half)));
        }
        measured
    }

    fn middle(&self) -> [isize; 2] {
        [self.pixels.plane.w, self.pixels.plane.h].map(|side| side as isize / 2)
    }

    /// With zero frequency in the middle, as [`Pattern::compare`] has it.
    pub fn centred(&self) -> Pixels {
        self.pixels.rolled(self.middle())
    }

    /// Records the modulus step of a real object, on half its spectrum. The real part of the whole step treats a pixel
    /// and its mirror image alike, so each pair has the mean of the magnitudes that were measured.
    fn folded(&self, program: &mut Program) -> Point {
        let plane @ Plane { h, w } = self.pixels.plane;
        let half = HalfSpectrum(plane);
        let mut table = |name, value: Arc<dyn Fn(usize, f64, f64) -> f64 + Send + Sync>| {
            let pixels = self.pixels.clone();
            let fill = fill_with(move |_, y, x| {
                let pair = [pixels.at(y, x), pixels.at((h - y) % h, (w - x) % w)];
                let measured = pair.iter().filter(|(_, weight)| *weight > 0.0);
                let total = measured.clone().map(|(intensity, _)| (intensity * plane.area() as f64).sqrt()).sum();
                value(x, total, measured.count() as f64)
            });
            program.filled(name, Shape::real(1, half.plane()), fill).frame(0)
        };
        Point::Modulus {
            amplitude: table("folded magnitudes", Arc::new(|_, total, count| total / count.max(1.0))),
            weights: Some(table("folded weights", Arc::new(move |x, _, count| half.columns_in(x) * count / 2.0))),
        }
    }
}

/// The measured magnitudes, in the transform's own order and scale.
#[derive(Clone)]
pub struct Pattern {
    pub plane: Plane,
    pub amplitude: View,
    /// Zeros and ones; none if every pixel is measured.
    pub measured: Option<View>,
    /// What the object is multiplied by so that its spectrum falls on the pixels, if zero frequency lies between them.
    ramp: Option<View>,
    /// The modulus step, if half the spectrum is enough for it.
    folded: Option<Point>,
    /// The object's root mean square, as far as the measured pixels tell.
    pub level: f64,
}

impl Pattern {
    /// `kind` is the object's.
    pub fn record(program: &mut Program, measured: &Measured, kind: Kind) -> Self {
        let Measured { pixels, fraction } = measured;
        let plane = pixels.plane;
        let area = plane.area() as f64;
        let [right, down] = *fraction;
        let ramp = (*fraction != [0.0; 2]).then(|| {
            let turn =
                move |_, y, x| C64::cis(TAU * (right * x as f64 / plane.w as f64 + down * y as f64 / plane.h as f64));
            program.filled("ramp", Shape::complex(1, plane), fill_with(turn)).frame(0)
        });
        let folds = kind == Kind::Real && ramp.is_none() && plane.w >= NARROWEST_TO_FOLD;
        let folded = folds.then(|| measured.folded(program));
        let mut table = |name, value: Arc<dyn Fn((f64, f64)) -> f64 + Send + Sync>| {
            let pixels = pixels.clone();
            program.filled(name, Shape::real(1, plane), fill_with(move |_, y, x| value(pixels.at(y, x)))).frame(0)
        };
        let has_gaps = pixels.values.iter().any(|&(_, weight)| weight == 0.0);
        let power: f64 = pixels.values.iter().filter(|(_, weight)| *weight > 0.0).map(|(intensity, _)| intensity).sum();
        Self {
            plane,
            ramp,
            folded,
            amplitude: table("measured", Arc::new(move |(intensity, _)| (intensity * area).sqrt())),
            measured: has_gaps.then(|| table("weights", Arc::new(|(_, weight)| f64::from(weight > 0.0)))),
            level: (power / area).sqrt(),
        }
    }

    /// Takes the field from the transform's order to that of the data, for so many items.
    pub fn to_centre(&self, items: usize) -> Step {
        Step::Shift(vec![[(self.plane.w / 2) as f64, (self.plane.h / 2) as f64]; items].into())
    }

    /// Takes `x` to its spectrum at the pattern's pixels, and `then` on.
    fn sweep(&self, items: usize, x: View, then: impl IntoIterator<Item = Step>) -> Op {
        let ramp = self.ramp.clone().map(|ramp| Step::multiply(ramp, false));
        let steps = [Step::load(x)].into_iter().chain(ramp).chain([Step::Fft { inverse: false }]).chain(then);
        Op::sweep(items, self.plane, steps.collect())
    }

    /// Computes `x − P_B x` for each item, and hands it to `then`. Of a real object, only the real part has a meaning.
    pub fn residual(&self, items: usize, x: View, then: impl for<'a> FnOnce(&'a Builder, Cx<'a>)) -> Op {
        let then = Step::kernel(|k| then(k, k.field().scale(1.0 / self.plane.area() as f64)));
        if let Some(folded) = &self.folded {
            let steps = [Step::load(x)].into_iter().chain(HalfSpectrum(self.plane).filter(folded.clone()));
            return Op::real_sweep(items, self.plane, steps.chain([then]).collect());
        }
        let modulus = Step::Point(Point::Modulus { amplitude: self.amplitude.clone(), weights: self.measured.clone() });
        let back = self.ramp.clone().map(|ramp| Step::multiply(ramp, true));
        self.sweep(items, x, [modulus, Step::Fft { inverse: true }].into_iter().chain(back).chain([then]))
    }

    /// Writes the measured magnitudes and those of `x` to the two frames of `fit`, with zero frequency at the centre.
    pub fn compare(&self, x: ArrayId, fit: ArrayId) -> Op {
        let both = Step::kernel(|k| {
            k.set_field(
                Cx { re: k.real(&self.amplitude), im: k.field().norm() }.scale((self.plane.area() as f64).powf(-0.5)),
            )
        });
        let centre = self.to_centre(1);
        let write = Step::kernel(|k| {
            k.store_real(&fit.frame(0), k.field().re);
            k.store_real(&fit.frame(1), k.field().im);
        });
        self.sweep(1, x.frame(0), [both, centre, write])
    }

    /// Leaves the mean of `‖|F x| − b‖²` over the items in `sum`.
    pub fn misfit(&self, items: usize, x: View, sum: SumId) -> Op {
        let add = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&self.amplitude)).squared() / (items * self.plane.area()) as f64;
            k.sum(sum, self.measured.as_ref().map_or(square, |measured| square * k.real(measured)));
        });
        self.sweep(items, x, [add])
    }
}
