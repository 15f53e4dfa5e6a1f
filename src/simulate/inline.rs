//! Beads in an in-line hologram, as in the tutorial's Section 5: one of them lies just outside the sensor.

use std::sync::Arc;

use super::phantom::Scene;
use super::{Phantom, Setup, Simulation};
use crate::array::Array;
use crate::engine::{Backend, C64, Plane};
use crate::error::Result;
use crate::models::holography::Holography;
use crate::random::Random;

const OPTICS: &str = "[data]\nframes = \"frames.npy\"\n\n[optics]\nwavelength = \"532 nm\"\npixel = \"4.4 um\"\nmagnification = 40\n\
                      medium_index = 1.52\npath = [{ propagate = \"8 um\" }]\n";

/// Of a bead 1 µm across: its radius in pixels, and its phase at the centre.
const RADIUS: f64 = 4.5;
const PEAK: f64 = 0.5;

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    let side = setup.size.map_or(256, usize::from);
    let sensor = Plane::new(side, side);
    let half = side as f64 / 2.0;
    let mut random = Random::new(setup.seed, 1);
    let mut beads = vec![C64::new(half + 2.0 * RADIUS, 0.0)];
    for _ in 0..12 {
        let bead = C64::new(random.between(-0.85, 0.85), random.between(-0.85, 0.85)) * half;
        if beads.iter().all(|other| (other - bead).norm() > 3.0 * RADIUS) {
            beads.push(bead);
        }
    }
    let scene = (setup.phantom.is_some() || setup.image.is_some())
        .then(|| Scene::new(setup, Phantom::Swimmers, side, 1, 0.0, 0.0))
        .transpose()?;
    let phase = move |plane: Plane, y: usize, x: usize| {
        let at = C64::new(x as f64 - (plane.w - 1) as f64 / 2.0, y as f64 - (plane.h - 1) as f64 / 2.0);
        let beads = || beads.iter().map(|bead| (1.0 - (at - bead).norm_sqr() / RADIUS.powi(2)).max(0.0).sqrt()).sum();
        PEAK * scene.as_ref().map_or_else(beads, |scene| scene.at(0, plane, y, x))
    };
    let truth = Array::stack(sensor, (0..sensor.area()).map(|i| phase(sensor, i / side, i % side) as f32).collect());

    // The hologram comes from the full model, not from the weak object's linear one.
    let blank = vec![("frames.npy", Array::stack(sensor, vec![0.0f32; sensor.area()]))];
    let model =
        Holography::resolve(&Simulation::job_of(&format!("model = \"holography\"\n{OPTICS}"), blank)?, backend)?.model;
    let plane = model.path.sample_plane(sensor);
    let sample =
        move |_, y, row: &mut [C64]| row.iter_mut().enumerate().for_each(|(x, to)| *to = C64::cis(phase(plane, y, x)));
    let frames = setup.noisy(&model.intensities(Arc::new(sample), backend)?, 40.0);
    Simulation::new(
        format!("model = \"inline\"\n\n{OPTICS}\n[sample]\nkind = \"phase\"\n"),
        vec![("frames.npy", frames)],
        truth,
    )
}
