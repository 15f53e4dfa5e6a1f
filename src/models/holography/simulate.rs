//! A sample scanned behind a diffuser, as in the STRIVER paper, or under changing masks, as in the one on pixel
//! super-resolution.

use super::{Coordinates, Holography, Keys};
use crate::base::{Array, C64, Plane, Random, Result, fill_with, narrow, places};
use crate::engine::Backend;
use crate::job::{Reading, Section};
use crate::models::common::phantom::Scene;
use crate::models::common::{Catalogued, Diffuser, Phantom, Setup, Simulation};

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
    let values = places(frames, Plane::new(side, side))
        .map(|(frame, y, x)| narrow(table[(frame * cells + y / feature) * cells + x / feature]));
    match kind {
        Diffuser::UniformPhase | Diffuser::UniformComplex => Array::stack(Plane::new(side, side), values.collect()),
        _ => Array::stack(Plane::new(side, side), values.map(|value| value.re).collect()),
    }
}

/// Darker and denser where the scene is brighter.
fn transmittance(value: f64) -> C64 {
    C64::from_polar(1.0 - value / 2.0, std::f64::consts::FRAC_PI_2 * value)
}

pub fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
    let up = setup.upsample.unwrap_or(1);
    let side = setup.size.unwrap_or(256 / up);
    let count = setup.frames.unwrap_or(if up > 1 { 16 } else { 10 });
    let speed = setup.speed.unwrap_or(if up > 1 { 0.0 } else { 1.0 });
    let scene =
        Scene::new(setup, Phantom::SheppLogan, side * up, count, speed * up as f64, setup.rotation.unwrap_or(speed))?;
    let kind = setup.diffuser.unwrap_or(if up > 1 { Diffuser::UniformPhase } else { Diffuser::BinaryAmplitude });
    let feature = setup.feature.unwrap_or(4);

    // The stage goes to and fro over 20 positions.
    let scan = setup.scan.unwrap_or(if up > 1 { 0.0 } else { 4.0 });
    let stops = count.min(20);
    let period = (2 * stops - 2).max(1);
    let position = |k: usize| (k % period).min(period - k % period);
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
    let mut text = format!(
        "model = \"holography\"\n\n[data]\nframes = \"frames.npy\"\n\n[optics]\nwavelength = \"532 nm\"\npixel = \"{} um\"\n\
         path = [\n  {},\n]\n\n[sample]\nframes = {}\nupsample = {up}\n",
        if up > 1 { 5.0 * up as f32 } else { 2.74 },
        path.join(",\n  "),
        if scene.is_still() { "1" } else { "\"each\"" },
    );

    let job = Simulation::job_of(&text, &arrays)?;
    let mut model = Holography::resolve(&Keys::read(&job.table, "")?, &Reading::new(&job, backend))?;
    // The truth is in the sample's coordinates.
    if model.coordinates != Coordinates::Sample {
        text += "\n[output]\ncoordinates = \"sample\"\n";
    }
    model.path = model.path.for_all_at_once()?;
    let field = sensor.times(up);
    let truth = places(model.layout.sample_frames(), field)
        .map(|(frame, y, x)| narrow(transmittance(scene.at(frame, field, y, x))));
    let truth = Array::stack(field, truth.collect());
    let plane = model.path.sample_plane(sensor);
    let sample = fill_with(move |frame, y, x| transmittance(scene.at(frame, plane, y, x)));
    let frames = model.intensities(&model.path.whole(), model.owners(), sample, backend)?;
    arrays[0].1 = setup.noisy(&frames, 30.0);
    Simulation::new(text, &arrays, truth)
}
