//! A start from the transport-of-intensity equation (Teague 1983), for a still sample at several heights.
//!
//! Near focus a wide, thick lens changes each frame so little that no iteration finds it from a clear sample. But the
//! change of the intensity with the defocus `lag` gives its phase directly:
//!
//! ```text
//! ∂I/∂lag = −∇·(I ∇φ) / 2π²
//! ```

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use crate::base::{Array, Plane, Rect};
use crate::imaging::Grid;
use crate::imaging::fourier::{backward, forward};
use crate::optics::{Path, Piece, frequency};

/// Darker parts count as this bright, where the flow of light is divided by the intensity.
const DARKEST: f32 = 0.1;

/// Solves Poisson's equation with no flow across the edges, and keeps the frequencies `f` by `exp(−(lag f²)²)`.
fn inverse_laplacian(source: &Grid<f32>, lag: f32) -> Grid<f32> {
    let Plane { h, w } = source.plane;
    let mirrored = |at: usize, length: usize| at.min(2 * length - 1 - at);
    let spectrum =
        forward(Grid::from_fn(source.plane.times(2), |y, x| source.at(mirrored(y, h), mirrored(x, w)).into()));
    let solved = backward(Grid::from_fn(spectrum.plane, |y, x| {
        let [down, across] = [frequency(y, 2 * h) as f32, frequency(x, 2 * w) as f32];
        let laplacian = -4.0 * ((PI * down).sin().powi(2) + (PI * across).sin().powi(2));
        let kept = (-(lag * (down * down + across * across)).powi(2)).exp() / spectrum.plane.area() as f32;
        if laplacian == 0.0 { Complex32::ZERO } else { spectrum.at(y, x) * kept / laplacian }
    }));
    Grid::from_fn(source.plane, |y, x| solved.at(y, x).re)
}

/// `∇·(∇potential / intensity)`.
fn divergence(potential: &Grid<f32>, intensity: &Grid<f32>) -> Grid<f32> {
    Grid::from_fn(potential.plane, |y, x| {
        let flow = |(dy, dx): (isize, isize)| {
            let beside = |picture: &Grid<f32>| picture.clamped(y as isize + dy, x as isize + dx);
            (beside(potential) - potential.at(y, x)) / beside(intensity).midpoint(intensity.at(y, x)).max(DARKEST)
        };
        [(0, 1), (0, -1), (1, 0), (-1, 0)].into_iter().map(flow).sum()
    })
}

/// The transmittance on a piece's plane, from the intensity and the weight of each of its pixels.
pub fn start(path: &Path, piece: &Piece, pixels: &[(f32, f32)]) -> Array {
    let sensor = piece.window.size;
    let frames = piece.measurements.clone().zip(pixels.chunks(sensor.area()));
    let (lags, frames): (Vec<f32>, Vec<Grid<f32>>) = frames
        .filter(|(_, pixels)| pixels.iter().any(|&(_, weight)| weight > 0.0))
        .map(|(k, pixels)| {
            let values = pixels.iter().map(|&(intensity, weight)| if weight > 0.0 { intensity } else { 1.0 }).collect();
            let [x, y] = path.total_shift(k);
            let back = [piece.centre.x as f64 - x, piece.centre.y as f64 - y];
            (path.lag(k) as f32, Grid { plane: sensor, values }.moved(back))
        })
        .unzip();
    let count = lags.len() as f32;
    let mean = lags.iter().sum::<f32>() / count;
    let spread = lags.iter().map(|lag| (lag - mean).powi(2)).sum::<f32>().max(f32::MIN_POSITIVE);
    let combined = |weight: &dyn Fn(f32) -> f32| {
        Grid::from_fn(sensor, |y, x| lags.iter().zip(&frames).map(|(&lag, frame)| weight(lag) * frame.at(y, x)).sum())
    };
    let source = combined(&|lag| -0.5 * TAU * TAU * (lag - mean) / spread);
    let potential = inverse_laplacian(&source, lags.iter().fold(0.0, |most, lag| lag.abs().max(most)));
    let phase = inverse_laplacian(&divergence(&potential, &combined(&|_| 1.0 / count)), 0.0);

    let plane = path.sample_plane(sensor);
    let corner = Rect::whole(plane).middle(sensor).at;
    let field = |y, x| Complex32::cis(phase.clamped(y as isize - corner.y as isize, x as isize - corner.x as isize));
    Array::stack(plane, Grid::from_fn(plane, field).values)
}
