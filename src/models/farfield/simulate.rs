//! The diffraction pattern of a picture, oversampled twice. As in the far-field paper, noise is added to the picture.

use crate::base::{Array, Plane, Random, Result};
use crate::engine::{Backend, Step, transformed};
use crate::models::common::phantom::Scene;
use crate::models::common::{Phantom, Setup, Simulation};

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    let side = setup.size.unwrap_or(256);
    let scene = Scene::new(setup, Phantom::Texture, side, 1, 0.0, 0.0)?;
    let plane = Plane::new(2 * side, 2 * side);
    let inside = |i: usize| [i / plane.w, i % plane.w].iter().all(|index| (side / 2..side / 2 + side).contains(index));
    let picture: Vec<f32> = (0..plane.area())
        .map(|i| if inside(i) { scene.at(0, plane, i / plane.w, i % plane.w) as f32 } else { 0.0 })
        .collect();
    let noise = setup.noise(f64::INFINITY);
    let mut random = Random::new(setup.seed, 2);
    let noisy = picture
        .iter()
        .enumerate()
        .map(|(i, value)| if inside(i) { value + (noise * random.normal()) as f32 } else { 0.0 });
    let to_centre = |_: &mut _| vec![Step::Fft { inverse: false }, Step::Shift([[side as f64; 2]].into())];
    let spectrum = transformed(backend, &Array::stack(plane, noisy.collect()), plane, to_centre)?;
    let frames =
        Array::stack(plane, spectrum.values().map(|value| (value.norm_sqr() / plane.area() as f64) as f32).collect());
    let text = "model = \"farfield\"\n\n[data]\nframes = \"frames.npy\"\n\n[prior]\nsupport = \"support.npy\"\nbounds = [0.0, 1.0]\n";
    let arrays =
        [("frames.npy", frames), ("support.npy", Array::stack(plane, (0..plane.area()).map(inside).collect()))];
    Simulation::new(text.into(), &arrays, Array::stack(plane, picture)).map(Simulation::with_twin)
}
