//! A bead in oil, as in Section IV of the tomography paper, whose own grid is a size of 256.

use super::keys::Keys;
use super::views::Views;
use crate::base::{Array, C64, Plane, Random, Result, narrow, refuse};
use crate::engine::Backend;
use crate::job::{Reading, Section};
use crate::models::common::{Geometry, Setup, Simulation};

const PIXEL: f64 = 0.144;
const WAVELENGTH: f64 = 0.561 / 1.518;
const CONTRAST: f32 = 0.03;

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    if setup.phantom.is_some() || setup.image.is_some() {
        refuse!("--phantom and --image are pictures; tomography simulates a bead");
    }
    let side = setup.size.unwrap_or(64);
    let views = setup.frames.unwrap_or(61);
    let plane = Plane::new(side, side);
    let geometry = setup.geometry.unwrap_or(Geometry::Tilts);
    let slices = if geometry == Geometry::Rotations { side } else { side / 2 };
    let radius = 5.0 / PIXEL * side as f64 / 256.0;
    // A bead on the axis would look the same from all sides.
    let offset = if geometry == Geometry::Rotations { radius } else { 0.0 };
    let from_centre = |index: usize, length: usize| index as f64 - (length - 1) as f64 / 2.0;
    let distance = |i: usize| {
        from_centre(i / plane.area(), slices)
            .hypot(from_centre(i / side % side, side))
            .hypot(from_centre(i % side, side) - offset)
    };
    let truth = Array::stack(
        plane,
        (0..slices * plane.area()).map(|i| if distance(i) <= radius { CONTRAST } else { 0.0 }).collect(),
    );

    let tilt = |view: usize| if views > 1 { 45.0 * view as f64 / (views - 1) as f64 - 22.5 } else { 0.0 };
    // Measured plane waves have to fit the periodic grid.
    let wave = |i: usize| {
        let cycles = (tilt(i / plane.area()).to_radians().sin() / WAVELENGTH * PIXEL * side as f64).round();
        narrow(C64::cis(std::f64::consts::TAU * cycles * (i % side) as f64 / side as f64))
    };
    let (name, array) = match geometry {
        Geometry::Tilts => ("tilts", Array::of(&[views, 2], (0..views).flat_map(|view| [tilt(view), 0.0]).collect())),
        Geometry::Illumination => ("illumination", Array::stack(plane, (0..views * plane.area()).map(wave).collect())),
        Geometry::Rotations => {
            ("rotations", Array::of(&[views], (0..views).map(|view| 360.0 * view as f64 / views as f64).collect()))
        }
    };
    let line = |own: Geometry| if own == geometry { format!("{name} = \"{name}.npy\"\n") } else { String::new() };
    let text = format!(
        "model = \"tomography\"\n\n[data]\nframes = \"frames.npy\"\n{}\n[optics]\nwavelength = \"561 nm\"\npixel = \"144 nm\"\n\
         medium_index = 1.518\n{}{}\n[sample]\nslices = {slices}\nslice = \"144 nm\"\n{}\n[prior]\nbounds = [0.0, 0.1]\n",
        line(Geometry::Illumination),
        line(Geometry::Tilts),
        if geometry == Geometry::Rotations { "" } else { "obliquity = true\n" },
        line(Geometry::Rotations),
    );
    let file = format!("{name}.npy");
    let blank = Array::stack(plane, vec![narrow(C64::ONE); views * plane.area()]);
    let job = Simulation::job_of(&text, &[("frames.npy", blank), (&file, array.clone())])?;
    let clean =
        Views::resolve(&Keys::read(&job.table, "")?, true, &Reading::new(&job, backend))?.fields_of(&truth, backend)?;
    let noise = setup.noise(f64::INFINITY) / 2f64.sqrt();
    let mut random = Random::new(setup.seed, 2);
    let fields = clean.values().map(|field| narrow(field + noise * C64::new(random.normal(), random.normal())));
    Simulation::new(text, &[("frames.npy", Array::stack(plane, fields.collect())), (&file, array)], truth)
}
