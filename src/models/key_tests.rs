//! Every key of every model takes effect or draws a warning, under every algorithm.

use std::collections::HashMap;

use super::{CATALOGUE, Entry};
use crate::base::{Array, C64, Plane};
use crate::models::common::tests::{positive_array, random_array};
use crate::{Device, Job, Options, Reconstruction, Setup};

const SIDE: usize = 24;
const FRAMES: usize = 4;

/// A key and a value that is not its default, after any settings that both jobs have. `@name` is an [`array`].
type Trial = &'static [(&'static str, &'static str)];

const ALL: &[Trial] = &[
    &[("data.frames", "@frames")],
    &[("data.roi", "[2, 1, 20, 20]")],
    &[("data.raw", "{ width = 24, height = 24, type = 'uint8' }")],
    &[("solver.iterations", "9")],
    &[("solver.tolerance", "0.3")],
    &[("solver.seed", "5")],
    &[("output.crop", "false")],
    &[("output.unwrap", "false"), ("output.unwrap", "true")],
    &[("output.mat", "true")],
    &[("output.dry_mass", "0.2")],
    &[("output.cells", "true")],
    &[("output.cells", "true"), ("output.smallest_cell", "5 um")],
    &[("output.cells", "true"), ("output.culture_index", "1.34")],
    &[("output.checkpoint_seconds", "5")],
];

const SUPPORT: &[Trial] = &[&[("prior.support", "@disc")]];

const INTENSITIES: &[Trial] = &[
    &[("data.values", "amplitude")],
    &[("data.dark", "0.001")],
    &[("data.saturation", "0.9")],
    &[("data.weights", "@disc")],
    &[("data.weight_scale", "0.5")],
    &[("data.weights", "@disc"), ("data.weight_scale", "0.5")],
    &[("data.normalize", "none")],
    &[("data.channel", "0")],
    &[("data.bad_pixels", "[[3, 4]]")],
    &[("solver.init", "@picture")],
];

const ONE_FRAME: &[Trial] = &[
    &[("data.frames", "@stack"), ("data.range", "[0, 0]"), ("data.axes", "yxk")],
    &[("data.frames", "@stack"), ("data.range", "[0, 0]"), ("data.range", "[1, 1]")],
];

const INSTRUMENT: &[Trial] = &[
    &[("optics.wavelength", "600 nm")],
    &[("optics.pixel", "3 um")],
    &[("optics.magnification", "1.3")],
    &[("optics.medium_index", "1.1")],
];

const PATH: &[Trial] = &[
    &[("data.interval", "10 min")],
    &[("data.background", "@picture")],
    &[("optics.numerical_aperture", "0.05")],
    &[("optics.propagator", "fresnel")],
    &[("optics.path", "[{ propagate = '5 mm' }]"), ("optics.band_limit", "false"), ("optics.band_limit", "true")],
    &[("optics.source_distance", "20 mm")],
    &[("optics.blur", "0.8")],
    &[("data.level", "3")],
    &[("data.normalize", "none"), ("data.exposure", "1.2")],
    &[("data.beam", "[0, 0.1]")],
    &[("data.pattern.columns", "0.1")],
    &[("data.pattern.rows", "0.1")],
    &[("data.pattern.diagonals", "0.1")],
    &[("data.frames", "@hot"), ("solver.refine", "none"), ("solver.refine", "auto")],
    &[
        ("optics.band_limit", "false"),
        ("optics.path", "[{ propagate = '0.2 mm' }]"),
        ("optics.path.0.propagate", "0.3 mm"),
    ],
    &[("optics.band_limit", "false"), ("optics.path", "[{ propagate = '0.2 mm' }]"), ("optics.path.0.margin", "1")],
    &[("optics.path", "[{ propagate = '0.2 mm' }]"), ("optics.path.0.range", "['1 mm', '2 mm']")],
    &[("optics.path", "[{ propagate = 'auto' }]"), ("optics.path.0.range", "['5 mm', '6 mm']")],
];

const VARIATION: &[Trial] = &[
    &[("prior.tv", "0.02")],
    &[("solver.subiterations", "2")],
    &[("solver.warm_start", "true")],
    &[("prior.tv", "0"), ("solver.subiterations", "2")],
];

const HOLOGRAPHY: &[Trial] = &[
    &[("optics.path.0.shift", "[[1, 0]]"), ("data.axes", "yxk")],
    &[("data.range", "[1, 3]")],
    &[("optics.path.0.shift", "[[1, 0]]")],
    &[("optics.path.0.unit", "um")],
    &[("optics.path.2.mask", "@picture")],
    &[("optics.path.2.origin", "[3, 4]")],
    &[("optics.path.2.values", "phase")],
    // Normalising would undo it, but for rounding.
    &[("data.normalize", "none"), ("optics.path.2.scale", "0.5")],
    &[("optics.pixel_response", "[[2]]")],
    &[("sample.upsample", "2"), ("optics.pixel_response", "[[1, 2], [2, 1]]")],
    &[("sample.frames", "2")],
    &[("prior.tv_norm", "isotropic")],
    &[("optics.path.2.offset", "[0.5, 0]")],
    &[("optics.path.2.offset", "[0.5, 0]"), ("optics.path.2.offset", "[[0.5, 0], [0.5, 0], [0.5, 0], [0, 1]]")],
    &[("data.beam", "[0, 0.1]"), ("data.beam", "[[0, 0.1], [0, 0.1], [0, 0.1], [0, 0.2]]")],
    &[("sample.upsample", "2")],
    &[("sample.motion", "estimate")],
    &[("sample.frames", "1"), ("sample.motion", "estimate")],
    &[("sample.window", "3")],
    &[("sample.overlap", "1")],
    &[("sample.window", "2"), ("sample.overlap", "0")],
    &[("optics.path", "[{ propagate = '20 um' }]"), ("sample.tile", "20")],
    &[("sample.refocus", "0.1 mm")],
    &[("prior.tv_time", "0.02")],
    &[("prior.tv", "0.001"), ("prior.tv_time", "0.02"), ("prior.tv_time_limit", "0.01")],
    &[("sample.frames", "1"), ("prior.tv_time_limit", "0.01")],
    &[("sample.frames", "1"), ("prior.tv", "0.01"), ("prior.tv_time", "0.02")],
    &[("prior.max_amplitude", "0.8")],
    &[("prior.denoiser", "@denoiser")],
    &[("solver.algorithm", "fista"), ("solver.algorithm", "ista")],
    &[("optics.wide_angle", "true")],
    &[("solver.unknown", "phase")],
    &[("prior.sparsity", "0.05")],
    &[("solver.unknown", "phase"), ("prior.sparsity", "0.05")],
    &[("solver.unknown", "phase"), ("prior.sparsity", "0.001"), ("prior.sign", "negative")],
    &[("solver.unknown", "phase"), ("prior.clearness", "2")],
    &[("solver.transport", "true")],
    &[("solver.step", "0.5")],
    &[("solver.iterations", "40"), ("solver.settled", "0.5")],
    &[("solver.precondition", "false"), ("solver.precondition", "true")],
    // It takes effect only on a GPU, which `tests/cli/streams.rs` tries.
    &[("prior.tv", "0"), ("solver.packed_dual", "true")],
    &[("data.lead", "2")],
    &[("data.batches", "[2, 4]")],
    &[("solver.motion", "true")],
    &[("output.coordinates", "sensor")],
];

const INLINE: &[Trial] = &[
    &[("sample.kind", "absorbing")],
    &[("data.frames", "@stack"), ("data.lead", "2")],
    &[("data.frames", "@stack"), ("data.batches", "[1, 3]")],
    &[("prior.sparsity", "0.05")],
    &[("prior.edge", "0.05")],
    &[("prior.smooth", "0.05")],
    &[("prior.edge_scale", "0.3")],
    &[("prior.bounds", "[0, 0.001]")],
    &[("prior.real_bounds", "[0, 0.001]")],
    &[("prior.imag_bounds", "[0, 0.001]")],
    &[("solver.algorithm", "fista"), ("solver.algorithm", "ista")],
    &[("solver.step", "0.001")],
];

const FARFIELD: &[Trial] = &[
    &[("prior.bounds", "[0, inf]"), ("sample.kind", "complex")],
    &[("prior.bounds", "[0, 0.2]")],
    &[("prior.max_amplitude", "0.2")],
    &[("solver.algorithm", "er"), ("solver.algorithm", "raar")],
    &[("solver.beta", "0.6")],
    &[("prior.tv_norm", "isotropic")],
    &[("data.frames", "@blurred"), ("solver.refine", "none"), ("solver.refine", "auto")],
    &[("data.centre", "[22, 25.5]")],
    &[("data.blur", "0.6")],
    &[("data.gaps", "[[20, 0, 2, 48]]")],
    &[("data.frames", "@picture"), ("solver.starts", "9"), ("solver.average", "1"), ("solver.average", "9")],
    &[("prior", "{}"), ("solver.init", "@corner"), ("solver.recentre", "false"), ("solver.recentre", "true")],
    &[("solver.shrinkwrap", "true"), ("solver.shrinkwrap_blur", "[6, 4]")],
    &[("solver.starts", "9")],
    &[("solver.starts", "9"), ("solver.seed", "5")],
    &[("solver.shrinkwrap", "true")],
    &[("solver.shrinkwrap_threshold", "0.5")],
    &[("solver.shrinkwrap", "true"), ("solver.shrinkwrap_threshold", "0.5")],
    &[("solver.step", "0.2")],
];

const TOMOGRAPHY: &[Trial] = &[
    &[("data.batches", "[3]")],
    &[("optics.tilts", "[[5, 0]]"), ("data.axes", "yxk")],
    &[("data.range", "[1, 3]")],
    &[
        ("optics", "{ wavelength = '561 nm', pixel = '0.144 um' }"),
        ("sample.rotations", "[0, 40, 80, 120]"),
        ("data.illumination", "@frames"),
    ],
    &[("optics.tilts", "[[5, 0]]")],
    &[("optics.obliquity", "false"), ("optics.obliquity", "true")],
    &[("optics.focus", "1 um")],
    &[("prior.tv_norm", "anisotropic")],
    &[("data.frames", "@drifted"), ("solver.refine", "none"), ("solver.refine", "auto")],
    &[("data.gain", "2")],
    &[("solver.refine", "none"), ("data.phase", "1")],
    &[("sample.shifts", "[[1, 0.5]]")],
    &[("sample.axis", "[0, 1, 0.3]")],
    &[("sample.rotations", "[0, 40, 80, 120]"), ("sample.axis", "[0, 1, 0.3]")],
    &[("solver.root", "2")],
    &[("prior.tv_detail", "10 um")],
    &[("prior.tv_start", "10")],
    &[("data.channel", "0")],
    &[("optics.carrier", "[0.2, 0.1]")],
    &[("optics.bandwidth", "0.05")],
    &[("optics.flatten", "tilt")],
    &[
        ("data.frames", "@hologram"),
        ("data.values", "offaxis"),
        ("optics.tilts", "[[5, 0]]"),
        ("data.background", "@empty"),
    ],
    &[("sample.slices", "5")],
    &[("sample.slice", "0.3 um")],
    &[("sample.rotations", "[0, 40, 80, 120]")],
    &[("prior.bounds", "[0, 0.001]")],
    &[("prior.denoiser", "@denoiser")],
    &[("solver.algorithm", "fista"), ("solver.algorithm", "ista")],
    &[("solver.batch", "2")],
    &[("solver.batch", "2"), ("solver.seed", "5")],
    &[("solver.order", "random")],
    &[("solver.batch", "2"), ("solver.order", "random"), ("solver.order", "shuffled")],
    &[("solver.step", "1e-4")],
    &[("solver.step_decay", "true")],
    &[("solver.init", "backprojection")],
];

const OFFAXIS: &[Trial] = &[
    &[("data.batches", "[1, 3]")],
    &[("data.interval", "10 min")],
    &[("data.range", "[1, 1]")],
    &[("sample.window", "1")],
    &[("data.lead", "2")],
    &[("data.frames", "@hologram"), ("data.axes", "yxk")],
    &[("data.background", "@hologram")],
    &[("data.channel", "0")],
    &[("optics.carrier", "[0.2, -0.2]")],
    &[("optics.sideband", "left")],
    &[("optics.bandwidth", "0.05")],
    &[("optics.flatten", "tilt")],
    &[("optics.focus", "1 um")],
    &[("optics.focus", "1 um"), ("optics.wavelength", "600 nm")],
    &[("optics.focus", "1 um"), ("optics.pixel", "3 um")],
    &[("optics.focus", "1 um"), ("optics.magnification", "30")],
    &[("optics.focus", "1 um"), ("optics.medium_index", "1.1")],
    &[("solver.refine", "none")],
];

/// A model's algorithms and trials.
fn trials_of(model: &str) -> (&'static [&'static str], Vec<Trial>) {
    match model {
        "holography" => {
            (&["fista", "ista"], [ALL, SUPPORT, INTENSITIES, INSTRUMENT, PATH, VARIATION, HOLOGRAPHY].concat())
        }
        "inline" => (
            &["fista", "ista", "lbfgsb", "fienup", "fienup-fista"],
            [ALL, SUPPORT, INTENSITIES, ONE_FRAME, INSTRUMENT, PATH, INLINE].concat(),
        ),
        "farfield" => (
            &["er", "hio", "hpr", "raar", "mfista"],
            [ALL, SUPPORT, INTENSITIES, ONE_FRAME, VARIATION, FARFIELD].concat(),
        ),
        "tomography" => (&["fista", "ista"], [ALL, SUPPORT, INSTRUMENT, VARIATION, TOMOGRAPHY].concat()),
        "offaxis" => (&[], [ALL, OFFAXIS].concat()),
        other => panic!("{other} has no trials"),
    }
}

fn array(name: &str, model: &str) -> Array {
    let side = if model == "farfield" { 2 * SIDE } else { SIDE };
    let plane = Plane::new(side, side);
    let from_the_middle = |at: usize| at.abs_diff(side / 2).pow(2);
    match (name, model) {
        ("hot", _) => {
            let frames = if model == "holography" { FRAMES } else { 1 };
            let light = positive_array(1, frames, plane).to_real().into_iter().enumerate();
            Array::stack(plane, light.map(|(i, value)| if i % plane.area() == 300 { 900.0 } else { value }).collect())
        }
        ("hologram" | "frames", "offaxis") | ("hologram" | "empty", _) => {
            let bump = |i: usize| {
                if name == "empty" {
                    0.0
                } else {
                    (-((from_the_middle(i / side) + from_the_middle(i % side)) as f64) / 30.0).exp()
                }
            };
            let fringes = |i: usize| 1.0 + (1.45 * (i % side) as f64 - 1.16 * (i / side) as f64 + bump(i)).cos();
            Array::of(&[side, side], (0..plane.area()).map(fringes).collect())
        }
        ("drifted", _) => Array::stack(plane, vec![C64::I; FRAMES * plane.area()]),
        ("corner", _) => Array::stack(plane, (0..plane.area()).map(|i| i / side < 12 && i % side < 9).collect()),
        ("blurred", _) => {
            let speckle = |i: usize| 1.0 + 0.6 * (1.3 * (i % side) as f64).cos() * (0.9 * (i / side) as f64).cos();
            let envelope = |i: usize| (-((from_the_middle(i / side) + from_the_middle(i % side)) as f64) / 400.0).exp();
            Array::stack(Plane::new(64, side), (0..64 * side).map(|i| speckle(i) * envelope(i)).collect())
        }
        ("frames", "tomography") => random_array(1, FRAMES, plane),
        ("frames", "holography") | ("stack", _) => positive_array(1, FRAMES, plane),
        ("frames" | "picture", _) => positive_array(2, 1, plane),
        _ => Array::stack(
            plane,
            (0..plane.area()).map(|i| from_the_middle(i / side) + from_the_middle(i % side) < 90).collect(),
        ),
    }
}

fn with(job: &Job, model: &str, settings: &[(&str, &str)]) -> Job {
    let mut job = job.clone();
    for (key, value) in settings {
        let halve = |x: Array| Ok(Array::new(x.shape(), x.to_real().iter().map(|value| value / 2.0).collect())?);
        match value.strip_prefix('@') {
            Some("denoiser") => job.set_denoiser(halve),
            Some(name) => job.set_array(key, array(name, model)),
            None => job.set(key, value),
        }
        .unwrap();
    }
    job
}

fn is_same(a: &Reconstruction, b: &Reconstruction) -> bool {
    let extras = |result: &Reconstruction| {
        let summary = result.summary();
        format!("{:?} {:?} {} {:?}", result.record.extras, result.fit().transfer, summary.pieces, summary.times)
    };
    a.object().to_complex() == b.object().to_complex() && extras(a) == extras(b)
}

/// Whether the manual says that an algorithm refuses a key.
fn is_misplaced(model: &str, algorithm: &str, key: &str) -> bool {
    match (model, key) {
        ("inline", "prior.edge" | "prior.smooth") => algorithm.starts_with("fienup"),
        ("inline", "prior.real_bounds" | "prior.imag_bounds") => !algorithm.starts_with("fienup"),
        ("farfield", "solver.starts" | "solver.recentre") => algorithm == "mfista",
        ("farfield", _) if key.starts_with("solver.shrinkwrap") => algorithm == "mfista",
        _ => false,
    }
}

/// What went wrong with a model's trials, under the recipe and at most so many algorithms.
fn faults(entry: &Entry, most: usize) -> Vec<String> {
    let options = Options { device: Device::Cpu, threads: Some(1), ..Options::default() };
    let frames = entry.setup.contains(&"frames").then_some(FRAMES);
    let setup = Setup { size: Some(SIDE), frames, snr: Some(30.0), ..Setup::default() };
    let simulated = crate::simulate(entry.name, &setup, &options).unwrap();
    let iterations = if entry.name == "farfield" { "105" } else { "12" };
    let recipe = with(simulated.job(), entry.name, &[("solver.iterations", iterations)]);
    let (algorithms, trials) = trials_of(entry.name);
    let named = algorithms.iter().map(|name| (*name, with(&recipe, entry.name, &[("solver.algorithm", name)])));
    let jobs: Vec<(&str, Job)> = [("the recipe", recipe.clone())].into_iter().chain(named).collect();

    let mut baselines = HashMap::new();
    let mut faults = Vec::new();
    for trial in trials {
        let ((key, _), shared) = trial.split_last().unwrap();
        let mut ran = 0;
        for (algorithm, job) in &jobs {
            let run = |settings| crate::run(&with(job, entry.name, settings), &options);
            let before = baselines.entry((*algorithm, shared)).or_insert_with(|| run(shared)).clone();
            match before.and_then(|before| Ok((before, run(trial)?))) {
                Err(error)
                    if trial.iter().any(|(key, _)| {
                        is_misplaced(entry.name, algorithm, key) && error.to_string().starts_with(key)
                    }) => {}
                Err(error) => faults.push(format!("{} under {algorithm}: {trial:?} fails: {error}", entry.name)),
                Ok((before, after)) => {
                    let says = |warning: &String| warning.starts_with(&format!("{key} has no effect"));
                    if is_same(&before, &after) != after.warnings().iter().any(says) {
                        faults.push(format!(
                            "{} under {algorithm}: {trial:?} warns {:?}",
                            entry.name,
                            after.warnings()
                        ));
                    }
                    ran += 1;
                }
            }
            if ran > most {
                break;
            }
        }
        if ran == 0 {
            faults.push(format!("{}: {trial:?} never ran", entry.name));
        }
    }
    faults
}

#[test]
fn every_key_has_a_trial() {
    for entry in &CATALOGUE {
        let without_index =
            |key: &str| key.split('.').filter(|part| part.parse::<usize>().is_err()).collect::<Vec<_>>().join(".");
        let tried: Vec<String> =
            trials_of(entry.name).1.iter().map(|trial| without_index(trial[trial.len() - 1].0)).collect();
        // No frames can be both fields and holograms. The trial of `data.background` runs only if this key works.
        let is_exempt = |key: &str| !key.contains('.') || (entry.name, key) == ("tomography", "data.values");
        let untried: Vec<String> =
            entry.keys().into_iter().filter(|key| !is_exempt(key) && !tried.contains(key)).collect();
        assert!(untried.is_empty(), "{}: {untried:?}", entry.name);
    }
}

#[test]
fn a_key_takes_effect_or_else_draws_a_warning() {
    let most_algorithms = if crate::exhaustive::is_exhaustive() { usize::MAX } else { 0 };
    let faults: Vec<String> = CATALOGUE.iter().flat_map(|entry| faults(entry, most_algorithms)).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
