use super::*;
use crate::base::{Array, C64, Plane};
use crate::engine::gpu::{Limits, Schedule};
use crate::engine::tests::{TIGHT, cpu, cpus, gpu, mapped, noise, read_all};
use crate::engine::{Backend, Program, RoutineId};
use crate::job::Job;
use crate::models::common::tests::{agree_on_job, random_array, resolved};

const PLANE: Plane = Plane::new(12, 15);

const GEOMETRIES: [&[(&str, &str)]; 4] = [
    &[("optics.tilts", "[[0, 0], [10, 5], [-20, 0], [3, -15], [25, 25]]"), ("optics.obliquity", "true")],
    &[("sample.rotations", "[0, 31, 90, 200, 315]"), ("optics.tilts", "[[5, -8]]"), ("solver.init", "backprojection")],
    &[("prior.tv_norm", "anisotropic"), ("solver.warm_start", "true")],
    &[("sample.rotations", "[0, 31, 90, 200, 315]"), ("sample.axis", "[0.3, 1, -0.4]"), ("solver.root", "2")],
];

fn job(geometry: usize) -> Job {
    let text = "model = 'tomography'\noptics = { wavelength = '500 nm', pixel = '200 nm', medium_index = 1.4, focus = '1 um' }\n\
                sample = { slices = 6, slice = '330 nm' }\nprior = { tv = 0.01, bounds = [-0.01, 0.1] }\n\
                solver = { algorithm = 'fista', iterations = 4, subiterations = 2, batch = 3 }";
    let mut job = Job::from_toml(text).unwrap();
    let near_one =
        |seed: u64| Array::stack(PLANE, random_array(seed, 5, PLANE).values().map(|value| 1.0 + 0.3 * value).collect());
    job.set_array("data.frames", near_one(1)).unwrap();
    if geometry == 2 {
        job.set_array("data.illumination", near_one(2)).unwrap();
    }
    for (key, value) in GEOMETRIES[geometry] {
        job.set(key, value).unwrap();
    }
    job
}

#[test]
fn cpu_agrees_with_the_reference() {
    (0..4).for_each(|geometry| agree_on_job(&job(geometry), &cpus(), 2e-5));
}

#[test]
fn gpu_agrees_with_the_reference() {
    (0..4).for_each(|geometry| agree_on_job(&job(geometry), &[gpu([None, Some(TIGHT), None, None][geometry])], 2e-5));
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    // Groups of one view add to the gradient directly.
    for (geometry, views) in (0..4).flat_map(|geometry| [(geometry, &[4, 1, 3][..]), (geometry, &[1])]) {
        let model = resolved::<Tomography>(&job(geometry), &Backend::Reference).views;
        let mut program = Program::default();
        let beam = model.beam(&mut program, views.len());
        let shape = model.volume();
        let sum = program.sum("total");
        let [x, along, gradient] = [
            program.filled("input", shape, mapped(noise(1), |z| z * 0.05)),
            program.filled("input", shape, noise(2)),
            program.zeros("output", shape),
        ];
        program.routine(beam.add_gradients(x, gradient, views.len()));
        program.routine(beam.misfit(x, views.len(), sum));
        let mut executor = Backend::Reference.load(program.clone()).unwrap();
        let inputs = beam.inputs.of(views);
        executor.run(RoutineId(0), &inputs).unwrap();
        let [start, along, gradient] = [x, along, gradient].map(|array| read_all(&mut *executor, &program, array));
        let mut cost = |step: f64| {
            let moved: Vec<C64> = start.iter().zip(&along).map(|(x, along)| x + step * along).collect();
            executor.write(x, &Array::stack(shape.plane, moved).fill()).unwrap();
            executor.run(RoutineId(1), &inputs).unwrap();
            executor.sums().unwrap()[sum.0]
        };
        let measured = (cost(1e-6) - cost(-1e-6)) / 2e-6;
        let slope = gradient.iter().zip(&along).map(|(a, b)| a.re * b.re).sum::<f64>();
        assert!((measured / slope - 1.0).abs() < 1e-6, "geometry {geometry}: {measured} against {slope}");
    }
}

/// The view at 90° holds at (z, x) the sample's value at (x, −z): what lies late along z is seen at high x.
#[test]
fn the_sample_turns_as_the_manual_says() {
    let text = "model = 'tomography'\noptics = { wavelength = '1 nm', pixel = '1 um' }\nsample = { slices = 9, rotations = [0, 90] }";
    let mut job = Job::from_toml(text).unwrap();
    let plane = Plane::new(3, 9);
    job.set_array("data.frames", random_array(0, 2, plane)).unwrap();
    let volume = Array::stack(plane, (0..9 * 27).map(|i| if i == (7 * 3 + 1) * 9 + 3 { 1e-4 } else { 0.0 }).collect());
    let fields = resolved::<Tomography>(&job, &cpu(1)).views.fields_of(&volume, &cpu(1)).unwrap();
    let delayed: Vec<usize> =
        fields.values().enumerate().filter(|(_, field)| field.arg() > 0.5).map(|(index, _)| index).collect();
    assert_eq!(delayed, [9 + 3, 27 + 9 + 7]);
}

#[test]
fn the_paper_s_volume_fits_four_gigabytes() {
    let text = "model = 'tomography'\noptics = { wavelength = '561 nm', pixel = '72 nm', medium_index = 1.518 }\nsample.slices = 400\n\
                prior.tv = 0.01\nsolver = { algorithm = 'fista', batch = 8 }";
    let mut job = Job::from_toml(text).unwrap();
    let host = cpu(2);
    job.set_array("data.frames", Array::stack(Plane::new(512, 512), vec![num_complex::Complex32::ONE; 61 << 18]))
        .unwrap();
    job.set_array("optics.tilts", Array::of(&[61, 2], (0..122).map(|i| f64::from(i) / 5.0).collect())).unwrap();
    let program = resolved::<Tomography>(&job, &host).record().program;
    for bytes in [host.footprint(&program).unwrap(), Schedule::new(&program, Limits::DEFAULT).unwrap().footprint()] {
        assert!(bytes < 4_000_000_000, "{bytes}");
    }
}
