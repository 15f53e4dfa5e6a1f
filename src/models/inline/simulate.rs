//! Beads in an in-line hologram, as in the tutorial's Section 5: one of them lies just outside the sensor.

use super::keys::Keys;
use crate::base::{Array, C64, Plane, Random, Result, fill_with};
use crate::data::Frames;
use crate::engine::Backend;
use crate::job::{Reading, Section};
use crate::models::common::phantom::Scene;
use crate::models::common::{Phantom, Setup, Simulation};
use crate::optics::Path;

const OPTICS: &str = "[data]\nframes = \"frames.npy\"\n\n[optics]\nwavelength = \"532 nm\"\npixel = \"4.4 um\"\nmagnification = 40\n\
                      medium_index = 1.52\npath = [{ propagate = \"8 um\" }]\n";

/// Of a bead 1 µm across: its radius in pixels, and its phase at the centre.
const RADIUS: f64 = 4.5;
const PEAK: f64 = 0.5;

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    let side = setup.size.unwrap_or(256);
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
    let text = format!("model = \"inline\"\n\n{OPTICS}\n[sample]\nkind = \"phase\"\n");
    let job = Simulation::job_of(&text, &[("frames.npy", Array::stack(sensor, vec![0.0f32; sensor.area()]))])?;
    let keys = Keys::read(&job.table, "")?;
    let reading = Reading::new(&job, backend);
    let blank = Frames::resolve(&keys.data.unwrap_or_default(), &[], &reading)?;
    let path = Path::resolve(&keys.optics.unwrap_or_default(), &blank, 1, Vec::new(), &reading)?;
    let plane = path.sample_plane(sensor);
    let sample = fill_with(move |_, y, x| C64::cis(phase(plane, y, x)));
    let frames = path.intensities(&path.whole(), None, &[0], sample, backend)?;
    Simulation::new(text, &[("frames.npy", setup.noisy(&frames, 40.0))], truth)
}
