//! Where a pattern's zero frequency lies.
//!
//! A real object's pattern is symmetric about it, so that the peak of the pattern's convolution with itself lies at
//! twice its place. A complex object's is only roughly so.

use num_complex::Complex32;
use toml::Value;

use crate::base::{Kind, Plane, Result, places, refuse};
use crate::imaging::Grid;
use crate::imaging::fourier::{backward, forward};
use crate::job::{Form, Number, Numbers, Words};

/// The symmetry from which the centre is certain. Photon noise leaves a real object's above it.
pub const SYMMETRIC: f64 = 0.93;

/// The same for a complex object, whose own phase moves the place about which its pattern is most symmetric.
const AS_IF_REAL: f64 = 0.998;

/// A centre this near to a whole pixel is taken to be on it.
const WHOLE: f64 = 0.07;

#[derive(Clone, Copy, PartialEq)]
pub enum Centre {
    Auto,
    Middle,
    Corner,
    /// `[x, y]` in pixels of the region of interest.
    At([f64; 2]),
}

const WORDS: Words<Centre> = Words(&[("auto", Centre::Auto), ("middle", Centre::Middle), ("corner", Centre::Corner)]);

pub struct CentreForm;

impl Form<Centre> for CentreForm {
    fn parse(&self, value: &Value) -> Result<Centre> {
        match value {
            Value::Array(_) => Numbers(Number::Finite).parse(value).map(Centre::At),
            _ => WORDS.parse(value).or_else(|error| refuse!("{error}, or [x, y] in pixels")),
        }
    }

    fn write(&self, centre: &Centre) -> Value {
        if let Centre::At(place) = centre { place.to_vec().into() } else { WORDS.write(centre) }
    }
}

impl Centre {
    /// `[x, y]`. One that is yet to be found is in the middle.
    pub fn place(self, plane: Plane) -> [f64; 2] {
        match self {
            Self::Auto | Self::Middle => [(plane.w / 2) as f64, (plane.h / 2) as f64],
            Self::Corner => [0.0; 2],
            Self::At(place) => place,
        }
    }

    /// The pixels to a place, where the pattern repeats.
    pub fn distance(self, place: [f64; 2], plane: Plane) -> f64 {
        let own = self.place(plane);
        let [x, y] = [(0, plane.w as f64), (1, plane.h as f64)].map(|(axis, side)| {
            let offset = place[axis] - own[axis];
            offset - side * (offset / side).round()
        });
        x.hypot(y)
    }
}

/// What a pattern shows of its centre.
pub struct Found {
    pub centre: Centre,
    /// The correlation of the magnitudes with themselves turned about it: 1 for a real object with no noise.
    pub symmetry: f64,
}

impl Found {
    /// From each pixel's intensity and weight.
    pub fn in_pattern(pixels: &Grid<(f64, f64)>, kind: Kind) -> Self {
        let plane = pixels.plane;
        let brightest = pixels.values.iter().map(|(intensity, _)| *intensity).fold(1e-300, f64::max);
        let known = pixels.map(|(_, weight)| f32::from(weight > 0.0));
        let power = pixels.zip(&known, |(intensity, _), known| known * (intensity / brightest) as f32);
        let [of_known, of_power, of_size] =
            [&known, &power, &power.map(f32::sqrt)].map(|picture| forward(picture.map(Complex32::from)));
        let products = backward(of_size.map(|value| value * value));
        let squares = backward(of_power.zip(&of_known, |a, b| a * b));
        // Where gaps hide nearly all the light, what is left says nothing.
        let least = 0.01 * squares.values.iter().map(|square| square.re).fold(1e-30, f32::max);
        let (twice, symmetry) = products.zip(&squares, |product, square| product.re / square.re.max(least)).peak();

        // Four places have that double. The centre is the one where the light is.
        let light = Centre::At(power.map(f32::sqrt).circular_centroid());
        let sides = [plane.w as f64, plane.h as f64];
        let halves = [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]
            .map(|turns| [0, 1].map(|axis| (twice[axis] + turns[axis] * sides[axis]) / 2.0));
        let nearest = halves.into_iter().min_by(|&a, &b| light.distance(a, plane).total_cmp(&light.distance(b, plane)));
        let place = nearest.expect("there are four").map(|at| {
            if kind == Kind::Complex || (at - at.round()).abs() < WHOLE {
                at.round()
            } else {
                (100.0 * at).round() / 100.0
            }
        });

        let weighted = places(1, plane).zip(&power.values).map(|((_, y, x), &power)| {
            [f64::from(power) * Centre::At(place).distance([x as f64, y as f64], plane).powi(2), power.into()]
        });
        let [moment, total] = weighted.fold([0.0, 1e-300], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]]);
        // Without symmetry there is only the light's own spread to go by.
        let is_certain = symmetry > if kind == Kind::Real { SYMMETRIC } else { AS_IF_REAL };
        let doubt = if is_certain { 0.0 } else { 0.5 * (moment / total).sqrt() };
        let usual = [Centre::Middle, Centre::Corner].into_iter().find(|usual| usual.distance(place, plane) <= doubt);
        Self { centre: usual.unwrap_or(Centre::At(place)), symmetry }
    }
}
