//! A sample scanned behind a diffuser, as in the STRIVER paper, or under changing masks, as in the one on pixel
//! super-resolution.

use std::sync::Arc;

use super::phantom::Scene;
use super::{Diffuser, Phantom, Random, Setup, Simulation};
use crate::array::{Array, narrow};
use crate::engine::{Backend, C64, Plane};
use crate::error::Result;
use crate::models::holography::Holography;

fn diffuser(kind: Diffuser, frames: usize, side: usize, feature: usize, random: &mut Random) -> Array {
    let cells = side.div_ceil(feature);
    let mut draw = || {
        let amplitude = random.unit();
        let phase = random.phasor();
        match kind {
            Diffuser::BinaryAmplitude => amplitude.round().into(),
            Diffuser::BinaryPhase => phase.re.signum().into(),
            Diffuser::BinaryComplex => (amplitude.round() * phase.re.signum()).into(),
            Diffuser::UniformAmplitude => amplitude.into(),
            Diffuser::UniformPhase => phase,
            Diffuser::UniformComplex => amplitude * phase,
            Diffuser::None => C64::ONE,
        }
    };
    let table: Vec<C64> = (0..frames * cells * cells).map(|_| draw()).collect();
    let values = (0..frames * side * side)
        .map(|i| narrow(table[(i / (side * side) * cells + i / side % side / feature) * cells + i % side / feature]));
    match kind {
        Diffuser::UniformPhase | Diffuser::UniformComplex => Array::stack(Plane::new(side, side), values.collect()),
        _ => Array::stack(Plane::new(side, side), values.map(|value| value.re).collect()),
    }
}

/// Darker and denser where the scene is brighter.
pub fn transmittance(value: f64) -> C64 {
    C64::from_polar(1.0 - value / 2.0, std::f64::consts::FRAC_PI_2 * value)
}

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    let up = usize::from(setup.upsample.unwrap_or(1));
    let side = setup.size.map_or(256 / up, usize::from);
    let count = setup.frames.map_or(if up > 1 { 16 } else { 10 }, |frames| frames as usize);
    let speed = setup.speed.unwrap_or(if up > 1 { 0.0 } else { 1.0 });
    let scene =
        Scene::new(setup, Phantom::SheppLogan, side * up, count, speed * up as f64, setup.rotation.unwrap_or(speed))?;
    let kind = setup.diffuser.unwrap_or(if up > 1 { Diffuser::UniformPhase } else { Diffuser::BinaryAmplitude });
    let feature = usize::from(setup.feature.unwrap_or(4));

    // The stage goes to and fro over 20 positions.
    let scan = setup.scan.unwrap_or(if up > 1 { 0.0 } else { 4.0 });
    let stops = count.min(20);
    let position =
        |k: usize| (k % (2 * stops - 2).max(1)).min((2 * stops - 2).wrapping_sub(k % (2 * stops - 2).max(1)));
    let shifts = (0..count).flat_map(|k| [scan * (position(k) as f64 - (stops - 1) as f64 / 2.0), 0.0]);
    let sensor = Plane::new(side, side);
    let mut arrays = vec![("frames.npy", Array::stack(sensor, vec![0.0f32; count * sensor.area()]))];
    let mut path = Vec::new();
    if scan != 0.0 && count > 1 {
        arrays.push(("shifts.npy", Array::of(&[count, 2], shifts.collect())));
        path.push("{ shift = \"shifts.npy\" }");
    }
    if up == 1 {
        path.push("{ propagate = \"2 mm\" }");
    }
    if kind != Diffuser::None {
        let (frames, side) =
            if up > 1 { (count, (side + 2 * (side / 4)) * up) } else { (1, side + 2 * (side / 2).min(80)) };
        arrays.push(("diffuser.npy", diffuser(kind, frames, side, feature, &mut Random::new(setup.seed, 0))));
        path.push("{ mask = \"diffuser.npy\" }");
    }
    path.push("{ propagate = \"2 mm\" }");
    let text = format!(
        "model = \"holography\"\n\n[data]\nframes = \"frames.npy\"\n\n[optics]\nwavelength = \"532 nm\"\npixel = \"{} um\"\n\
         path = [\n  {},\n]\n\n[sample]\nframes = {}\nupsample = {up}\n",
        if up > 1 { 5.0 * up as f32 } else { 2.74 },
        path.join(",\n  "),
        if scene.is_still() { "1" } else { "\"each\"" },
    );

    let mut job = Simulation::job_of(&text, arrays)?;
    let model = Holography::resolve(&job, backend)?.model;
    let plane = model.path.sample_plane(sensor);
    let field = sensor.times(up);
    let truth = (0..model.sample_frames() * field.area())
        .map(|i| narrow(transmittance(scene.at(i / field.area(), field, i / field.w % field.h, i % field.w))));
    let truth = Array::stack(field, truth.collect());
    let sample = move |frame, y, row: &mut [C64]| {
        row.iter_mut().enumerate().for_each(|(x, to)| *to = transmittance(scene.at(frame, plane, y, x)))
    };
    job.arrays.insert("frames.npy".into(), setup.noisy(&model.intensities(Arc::new(sample), backend)?, 30.0));
    Ok(Simulation { text, job, truth })
}
