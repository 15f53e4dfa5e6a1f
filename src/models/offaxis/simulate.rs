//! Cells in an interferometer whose reference is tilted and curved, and whose phase drifts from frame to frame.

use std::f64::consts::TAU;

use crate::base::{Array, C64, Plane, Random, Rect, Result, narrow, places, widen};
use crate::imaging::Grid;
use crate::imaging::profile::place_in;
use crate::models::common::phantom::Scene;
use crate::models::common::{Phantom, Setup, Simulation};

const JOB: &str = "model = \"offaxis\"\n\n[data]\nframes = \"frames.npy\"\nbackground = \"empty.npy\"\n\n\
                   [optics]\nwavelength = \"532 nm\"\npixel = \"3.45 um\"\nmagnification = 40\n";

const CARRIER: [f64; 2] = [0.2317, -0.1843];

/// The radians of the densest part, and the objective's blur in pixels.
const PEAK: f64 = 4.0;
const BLUR: f32 = 2.5;

pub fn simulate(setup: &Setup) -> Result<Simulation> {
    let side = setup.size.unwrap_or(512);
    let count = setup.frames.unwrap_or(1);
    let plane = Plane::new(side, side);
    let scene = Scene::new(setup, Phantom::Swimmers, side, count, setup.speed.unwrap_or(2.0), 0.0)?;
    let field = |frame: usize| {
        let density = Grid::from_fn(plane, |y, x| scene.at(frame, plane, y, x) as f32).blurred(BLUR);
        density.map(|density| narrow(C64::new(-0.1 * f64::from(density), PEAK * f64::from(density)).exp()))
    };
    let fields: Vec<_> = (0..count).map(field).collect();

    let intensity = |field: C64, drift: f64, y: usize, x: usize| {
        let [u, v] = place_in(plane, y as f64, x as f64);
        let fringes = TAU * (CARRIER[0] * x as f64 + CARRIER[1] * y as f64) + side as f64 / 64.0 * (u * u + v * v);
        let beam = (-0.2 * (u * u + v * v)).exp();
        (beam * (field + C64::cis(drift - fringes)).norm_sqr() / 2.0) as f32
    };
    let mut random = Random::new(setup.seed, 3);
    let drifts: Vec<f64> = (0..count).map(|_| random.between(0.0, TAU)).collect();
    let frames =
        places(count, plane).map(|(frame, y, x)| intensity(widen(fields[frame].at(y, x)), drifts[frame], y, x));
    let empty = places(1, plane).map(|(_, y, x)| intensity(C64::ONE, 0.0, y, x));
    let noisy = setup.noisy(&Array::stack(plane, frames.chain(empty).collect()), 40.0);
    let part = |frames| noisy.cut(frames, Rect::whole(plane));
    let truth = Array::stack(plane, fields.into_iter().flat_map(|field| field.values).collect());
    Simulation::new(JOB.into(), &[("frames.npy", part(0..count)), ("empty.npy", part(count..count + 1))], truth)
}
