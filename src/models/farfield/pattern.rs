//! The diffraction pattern on the device, and the modulus projection.

use std::sync::Arc;

use crate::base::{Plane, Shape, fill_with};
use crate::data::Loaded;
use crate::engine::{ArrayId, Builder, Cx, Op, Point, Program, Step, SumId, View};

/// The measured magnitudes, in the transform's own order and scale.
#[derive(Clone)]
pub struct Pattern {
    pub plane: Plane,
    pub amplitude: View,
    /// Zeros and ones; none if every pixel is measured.
    pub measured: Option<View>,
    /// The object's root mean square, as far as the measured pixels tell.
    pub level: f64,
}

impl Pattern {
    pub fn record(program: &mut Program, data: &Loaded) -> Self {
        let plane = data.plane();
        let area = plane.area() as f64;
        let pixels: Arc<[(f64, f64)]> = data.frame(0).map(|(intensity, weight)| (intensity.max(0.0), weight)).collect();
        let mut table = |name, value: Arc<dyn Fn((f64, f64)) -> f64 + Send + Sync>| {
            let pixels = pixels.clone();
            // Zero frequency goes from the centre to the corner.
            let fill = fill_with(move |_, y, x| {
                value(pixels[(y + plane.h / 2) % plane.h * plane.w + (x + plane.w / 2) % plane.w])
            });
            program.filled(name, Shape::real(1, plane), fill).frame(0)
        };
        let has_gaps = pixels.iter().any(|&(_, weight)| weight == 0.0);
        let power: f64 = pixels.iter().filter(|(_, weight)| *weight > 0.0).map(|(intensity, _)| intensity).sum();
        Self {
            plane,
            amplitude: table("measured", Arc::new(move |(intensity, _)| (intensity * area).sqrt())),
            measured: has_gaps.then(|| table("weights", Arc::new(|(_, weight)| f64::from(weight > 0.0)))),
            level: (power / area).sqrt(),
        }
    }

    /// Takes the field from the transform's order to that of the data, for so many items.
    pub fn to_centre(&self, items: usize) -> Step {
        Step::Shift(vec![[(self.plane.w / 2) as f64, (self.plane.h / 2) as f64]; items].into())
    }

    /// Computes `x − P_B x` for each item, and hands it to `then`.
    pub fn residual(&self, items: usize, x: View, then: impl for<'a> FnOnce(&'a Builder, Cx<'a>)) -> Op {
        let modulus = Step::Point(Point::Modulus { amplitude: self.amplitude.clone(), weights: self.measured.clone() });
        let then = Step::kernel(|k| then(k, k.field().scale(1.0 / self.plane.area() as f64)));
        Op::sweep(
            items,
            self.plane,
            vec![Step::load(x), Step::Fft { inverse: false }, modulus, Step::Fft { inverse: true }, then],
        )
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
        Op::sweep(1, self.plane, vec![Step::load(x.frame(0)), Step::Fft { inverse: false }, both, centre, write])
    }

    /// Leaves the mean of `‖|F x| − b‖²` over the items in `sum`.
    pub fn misfit(&self, items: usize, x: View, sum: SumId) -> Op {
        let add = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&self.amplitude)).squared() / (items * self.plane.area()) as f64;
            k.sum(sum, self.measured.as_ref().map_or(square, |measured| square * k.real(measured)));
        });
        Op::sweep(items, self.plane, vec![Step::load(x), Step::Fft { inverse: false }, add])
    }
}
