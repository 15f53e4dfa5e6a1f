use rand::RngExt;

use super::*;
use crate::base::{Array, C64, Fill, Plane, Shape, Warnings};
use crate::engine::tests::{TIGHT, cpus, difference, gpu, noise, random, read_all};
use crate::engine::{Backend, Op, Program, RoutineId, Step};
use crate::exhaustive::thinned;
use crate::job::Job;
use crate::models::common::tests::{agree_on_job, positive_array, random_array, resolved};
use crate::solve::Iterate;

/// A job with a random path, grouping, prior and solver.
fn random_job(seed: u64) -> Job {
    let rng = &mut random(seed);
    let count = rng.random_range(1..6);
    let up = [1, 1, 2, 3][rng.random_range(0..4)];
    let sensor = Plane::new(rng.random_range(5..30), rng.random_range(5..30));
    let list = |rng: &mut rand_chacha::ChaCha8Rng, entry: fn(f64) -> String| {
        format!("[{}]", (0..count).map(|_| entry(rng.random_range(-1.0..1.0))).collect::<Vec<_>>().join(", "))
    };
    let mut steps = Vec::new();
    let mut masks = Vec::new();
    for index in 0..rng.random_range(1..4) {
        let margin = format!("margin = [{}, {}]", rng.random_range(0..4), rng.random_range(0..4));
        steps.push(match rng.random_range(0..4) {
            0 => {
                format!("{{ shift = {}, {margin} }}", list(rng, |by| format!("[{}, {}]", 3.0 * by, (2.0 * by).round())))
            }
            1 => format!("{{ propagate = {}, {margin} }}", list(rng, |by| format!("'{by} mm'"))),
            2 => format!("{{ propagate = '0.3 mm', {margin} }}"),
            _ => {
                masks.push(index);
                "{ mask = '' }".into()
            }
        });
    }
    let text = format!(
        "model = 'holography'\n\
         optics = {{ wavelength = '600 nm', pixel = '5 um', path = [{}, {{ propagate = '0.1 mm', margin = 2 }}] }}\n\
         sample = {{ frames = {}, upsample = {up} }}\n\
         prior = {{ tv = [0.02, 0.005], tv_time = 0.01, tv_time_limit = 0.05, tv_norm = '{}' }}\n\
         solver = {{ algorithm = '{}', iterations = 4, subiterations = {}, warm_start = {} }}",
        steps.join(", "),
        rng.random_range(1..=count),
        ["isotropic", "anisotropic"][rng.random_range(0..2)],
        ["fista", "ista"][rng.random_range(0..2)],
        rng.random_range(1..6),
        rng.random::<bool>(),
    );
    let mut job = Job::from_toml(&text).unwrap();
    job.set_array("data.frames", positive_array(seed, count, sensor)).unwrap();
    let wide = sensor.grown(Plane::new(11, 11)).times(up);
    for index in masks {
        job.set_array(
            &format!("optics.path.{index}.mask"),
            random_array(seed + 1, [1, count][rng.random_range(0..2)], wide),
        )
        .unwrap();
    }
    for (key, array) in [
        ("data.weights", positive_array(seed + 2, [1, count][rng.random_range(0..2)], sensor)),
        ("optics.pixel_response", positive_array(seed + 3, 1, Plane::new(up, up))),
        ("prior.support", positive_array(seed + 4, 1, sensor.grown(Plane::new(1, 2)).times(up))),
    ] {
        if rng.random() {
            job.set_array(key, array).unwrap();
        }
    }
    for (key, value) in
        [("prior.max_amplitude", "0.95"), ("output.coordinates", "sensor"), ("solver.tolerance", "1e-9")]
    {
        if rng.random_bool(0.3) {
            job.set(key, value).unwrap();
        }
    }
    job
}

#[test]
fn cpu_agrees_with_the_reference_on_random_jobs() {
    let cpus = cpus();
    (0..120).for_each(|seed| agree_on_job(&random_job(seed), &cpus, 2e-5));
}

#[test]
fn gpu_agrees_with_the_reference_on_random_jobs() {
    thinned(0..10, 5)
        .for_each(|seed| agree_on_job(&random_job(seed), &[gpu([None, Some(TIGHT)][seed as usize % 2])], 2e-5));
}

#[test]
fn every_executor_agrees_on_preconditioned_jobs() {
    let jobs = (0..).map(random_job).filter(|job| resolved::<Holography>(job, &Backend::Reference).path.has_masks());
    for (index, mut job) in jobs.take(12).enumerate() {
        job.set("solver.algorithm", "fista").unwrap();
        job.set("solver.precondition", "true").unwrap();
        let gpus = thinned([None, Some(TIGHT)], 2).nth(index).map(gpu);
        agree_on_job(&job, &cpus().into_iter().chain(gpus).collect::<Vec<_>>(), 2e-5);
    }
}

#[test]
fn every_executor_agrees_on_preconditioned_heights() {
    let text = "model = 'holography'\n\
         optics = { wavelength = '600 nm', pixel = '5 um', path = [{ propagate = ['0.2 mm', '0.5 mm'], margin = 5 }] }\n\
         sample.frames = 1\n\
         solver = { algorithm = 'fista', iterations = 24, subiterations = 2, precondition = true }";
    for (index, (tv, tolerance)) in [("0.02", "0"), ("0", "1e-9")].into_iter().enumerate() {
        let mut job = Job::from_toml(text).unwrap();
        job.set("prior.tv", tv).unwrap();
        job.set("solver.tolerance", tolerance).unwrap();
        job.set_array("data.frames", positive_array(1, 2, Plane::new(27, 30))).unwrap();
        agree_on_job(
            &job,
            &cpus().into_iter().chain(thinned([None; 2], 2).nth(index).map(gpu)).collect::<Vec<_>>(),
            2e-4,
        );
    }
}

#[test]
fn random_paths_have_their_adjoint() {
    for seed in 0..40 {
        let model = resolved::<Holography>(&random_job(seed), &Backend::Reference);
        let mut program = Program::default();
        let light = model.path.record(&mut program, &model.path.whole(), None, false).unwrap();
        let count = model.frames.count();
        let mut apply = |steps: &[Step], from: Plane, to: Plane, seed: u64| {
            let input = program.filled("input", Shape::complex(count, from), noise(seed));
            let output = program.zeros("output", Shape::complex(count, to));
            program.routine(vec![Op::sweep(
                count,
                from,
                [&[Step::load(input.each())], steps, &[Step::store(output.each())]].concat(),
            )]);
            [input, output]
        };
        let arrays =
            [apply(&light.forward, light.plane, light.sensor, 1), apply(&light.adjoint, light.sensor, light.plane, 2)];
        let results = crate::engine::tests::outcome(&Backend::Reference, &program, &[], arrays.as_flattened());
        let dot = |a: usize, b: usize| results[a].iter().zip(&results[b]).map(|(a, b)| a * b.conj()).sum::<C64>();
        assert!(difference(&[dot(1, 2)], &[dot(0, 3)]) < 1e-11, "seed {seed}");
        assert!(
            dot(1, 1).re <= model.path.gain().unwrap() * dot(0, 0).re * (1.0 + 1e-12),
            "seed {seed}: the gain is no bound"
        );
    }
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    for seed in 0..40 {
        let model = resolved::<Holography>(&random_job(seed), &Backend::Reference);
        let mut program = Program::default();
        let data = model.data(&model.path.whole(), &Backend::Reference, &Warnings::default()).unwrap();
        let misfit = model.misfit(&mut program, &model.path.whole(), Some(data)).unwrap();
        let iterate =
            Iterate::new(&mut program, Shape::complex(model.layout.sample_frames(), misfit.light.plane), noise(1));
        let direction = program.filled("input", iterate.shape, noise(2));
        let sum = program.sum("total");
        program.routine(
            [vec![iterate.copy(iterate.x, iterate.u)], misfit.descend(iterate.u, iterate.v, iterate.shape, 1.0)]
                .concat(),
        );
        program.routine(vec![misfit.measure(iterate.x, sum)]);
        let mut executor = Backend::Reference.load(program.clone()).unwrap();
        executor.run(RoutineId(0), &[]).unwrap();
        let [u, v, along] = [iterate.u, iterate.v, direction].map(|array| read_all(&mut *executor, &program, array));
        // The Wirtinger gradient is half the real one.
        let slope: f64 = u.iter().zip(&v).zip(&along).map(|((u, v), along)| 2.0 * ((u - v).conj() * along).re).sum();
        let mut cost = |step: f64| {
            let moved: Vec<C64> = u.iter().zip(&along).map(|(u, along)| u + step * along).collect();
            let fill: Fill = Array::stack(iterate.shape.plane, moved).fill();
            executor.write(iterate.x, &fill).unwrap();
            executor.run(RoutineId(1), &[]).unwrap();
            executor.sums().unwrap()[sum.0]
        };
        let measured = (cost(1e-6) - cost(-1e-6)) / 2e-6;
        assert!((measured - slope).abs() < 1e-6 * slope.abs().max(1.0), "seed {seed}: {measured} against {slope}");
    }
}
