//! Makes the probe a plane wave.
//!
//! A curved probe and a diffuser of another size give the very same frames (Fresnel's scaling theorem), so a scan has
//! its scale only from the stage. An error of a thousandth in that bends every later picture's phase by tenths of a
//! radian. A job takes its light to be flat, so of all those diffusers the right one is that whose probe is.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix2, Matrix5, Vector2, Vector5};
use num_complex::Complex32;

use crate::base::{Array, Plane, Result, places};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::imaging::statistics::quantile;
use crate::optics::{FreeSpace, propagated};

/// The pixels over which the probe's noise is averaged.
const SMOOTH: f32 = 4.0;

/// The planes in which an iris is looked for. Anywhere else, its fringes would pass for a curvature.
const PLANES: usize = 20;

/// A curvature counts if it explains this many times more of the phase's slope than is left.
const CLEARLY: f64 = 5.0;

/// The elements to either side that an interpolation draws on.
const REACH: isize = 4;

/// The phase `tilt · r + ½ r · curvature r`, where `r` is `(x, y)` in pixels from the middle.
pub struct Wavefront {
    tilt: Vector2<f64>,
    curvature: Matrix2<f64>,
    /// The mean square slope of the phase that the curvature explains, and that which nothing does.
    explained: f64,
    rest: f64,
}

fn from_the_middle(plane: Plane, y: usize, x: usize) -> Vector2<f64> {
    Vector2::new(x as f64 - (plane.w - 1) as f64 / 2.0, y as f64 - (plane.h - 1) as f64 / 2.0)
}

/// 1 where the light is, and 0 elsewhere.
fn lit(probe: &Picture) -> Grid<f32> {
    let light = probe.map(|value| value.norm_sqr()).blurred(SMOOTH);
    let bright = quantile(light.values.iter().map(|&value| value.into()).collect(), 0.99) as f32;
    light.map(|value| f32::from(value > 0.4 * bright))
}

impl Wavefront {
    /// By least squares on the phase's slope, so that nothing has to be unwrapped.
    fn fitted(probe: &Picture, weights: &Grid<f32>) -> Option<Self> {
        let smooth = probe.blurred(SMOOTH);
        let mut normal = Matrix5::zeros();
        let mut moments = Vector5::zeros();
        let mut squares = 0.0;
        for (_, y, x) in places(1, probe.plane).filter(|&(_, y, x)| weights.at(y, x) > 0.0) {
            let (weight, r) = (f64::from(weights.at(y, x)), from_the_middle(probe.plane, y, x));
            let terms = [Vector5::new(1.0, 0.0, r.x, r.y, 0.0), Vector5::new(0.0, 1.0, 0.0, r.x, r.y)];
            for (terms, gradient) in terms.into_iter().zip(smooth.gradient(y, x)) {
                let slope = f64::from((gradient * smooth.at(y, x).conj()).im / (smooth.at(y, x).norm_sqr() + 1e-12));
                normal += weight * terms * terms.transpose();
                moments += weight * slope * terms;
                squares += weight * slope * slope;
            }
        }
        let fit = normal.try_inverse()? * moments;
        let of_a_tilt = (moments[0].powi(2) + moments[1].powi(2)) / normal[(0, 0)];
        Some(Self {
            tilt: Vector2::new(fit[0], fit[1]),
            curvature: Matrix2::new(fit[2], fit[3], fit[3], fit[4]),
            explained: fit.dot(&moments) - of_a_tilt,
            rest: squares - fit.dot(&moments),
        })
    }

    /// In the plane in which the probe is plainest. None unless it is clearly curved there: a slide hides that.
    pub fn of(probe: &Picture, space: FreeSpace, host: &Backend) -> Result<Option<Self>> {
        let lit = lit(probe);
        let area = f64::from(lit.mean()) * probe.plane.area() as f64;
        let weights = lit.blurred(0.12 * area.sqrt() as f32 + 1.0).map(|share| (2.0 * share - 1.0).max(0.0).powi(4));
        // From there, an iris of this size would have only two Fresnel zones.
        let farthest = area / TAU * space.pitch.powi(2) / space.wavelength * space.distance.signum();
        let field = Array::stack(probe.plane, probe.values.clone());
        let mut fits = Vec::new();
        for plane in 0..PLANES {
            let distance = -farthest * (plane as f64 / PLANES as f64).powi(2);
            let there = propagated(&field, vec![FreeSpace { distance, ..space }], host)?;
            fits.extend(Self::fitted(&Grid::of(&there, 0), &weights));
        }
        let best = fits.into_iter().min_by(|a, b| a.rest.total_cmp(&b.rest));
        Ok(best.filter(|best| best.explained > CLEARLY * best.rest))
    }

    /// How much larger the diffuser and its shifts are under a flat probe.
    pub fn magnification(&self, space: FreeSpace) -> Matrix2<f64> {
        Matrix2::identity() + self.curvature * space.wavelength * space.distance / (TAU * space.pitch.powi(2))
    }

    /// The object and the probe that give the same frames with no wavefront in the probe.
    pub fn flattened(&self, [object, probe]: [Picture; 2], space: FreeSpace) -> [Picture; 2] {
        let turned = |picture: Picture, phase: &dyn Fn(Vector2<f64>) -> f64| {
            let factor = |y, x| Complex32::cis(phase(from_the_middle(picture.plane, y, x)) as f32);
            Grid::from_fn(picture.plane, |y, x| picture.at(y, x) * factor(y, x))
        };
        let object = turned(object, &|r| self.tilt.dot(&r));
        let probe = turned(probe, &|r| -self.tilt.dot(&r) - 0.5 * r.dot(&(self.curvature * r)));
        let back = self.magnification(space).try_inverse().unwrap_or_else(Matrix2::identity);
        [object, probe].map(|picture| resampled(&picture, back))
    }
}

/// Each element takes the value at `map` times its place, by Lanczos' kernel.
fn resampled(picture: &Picture, map: Matrix2<f64>) -> Picture {
    let sinc = |at: f64| if at == 0.0 { 1.0 } else { (PI * at).sin() / (PI * at) };
    let taps = |at: f64| -> [(isize, f32); 2 * REACH as usize] {
        std::array::from_fn(|index| {
            let source = at.floor() as isize + 1 - REACH + index as isize;
            (source, (sinc(source as f64 - at) * sinc((source as f64 - at) / REACH as f64)) as f32)
        })
    };
    Grid::from_fn(picture.plane, |y, x| {
        let at = map * from_the_middle(picture.plane, y, x) - from_the_middle(picture.plane, 0, 0);
        let (rows, columns) = (taps(at.y), taps(at.x));
        let of_row = |row| columns.iter().map(|&(column, tap)| picture.clamped(row, column) * tap).sum::<Complex32>();
        rows.iter().map(|&(row, tap)| of_row(row) * tap).sum()
    })
}
