use super::*;
use crate::base::{Array, C64, Plane, Shape};
use crate::engine::tests::{TIGHT, cpus, gpu, noise, read_all};
use crate::engine::{Backend, Op, Program, RoutineId, Step, transformed};
use crate::exhaustive::thinned;
use crate::imaging::Grid;
use crate::job::Job;
use crate::models::common::tests::{agree_on_job, positive_array, random_array, resolved};

const PLANE: Plane = Plane::new(21, 26);

fn job(kind: &str, solver: &str) -> Job {
    let mut job = Job::from_toml(&format!(
        "model = 'farfield'\nsample.kind = '{kind}'\nprior = {{ bounds = [0, 1.5], tv = 0.002 }}\nsolver = {solver}"
    ))
    .unwrap();
    let beamstop = Array::stack(PLANE, (0..PLANE.area()).map(|i| i % 31 != 0).collect());
    // Magnitudes near zero would make the phases, and so any comparison, a matter of rounding.
    let picture = positive_array(1, 1, PLANE);
    let value = |i: usize| {
        if i == 10 * 26 + 13 {
            1.4
        } else if (5..15).contains(&(i / 26)) && (6..19).contains(&(i % 26)) {
            0.02 * picture.get(i).re
        } else {
            0.0
        }
    };
    let truth = Array::stack(PLANE, (0..PLANE.area()).map(value).collect());
    let steps = |_: &mut _| vec![Step::Fft { inverse: false }, Step::Shift([[13.0, 10.0]].into())];
    let spectrum = transformed(&Backend::Reference, &truth, PLANE, steps).unwrap();
    let frames = Array::stack(PLANE, spectrum.values().map(|value| value.norm_sqr() / 546.0).collect());
    let noise = random_array(2, 1, PLANE);
    let start = truth.values().zip(noise.values()).map(|(truth, noise)| truth + 0.01 * noise);
    job.set_array("data.frames", frames).unwrap().set_array("data.weights", beamstop).unwrap();
    job.set_array("prior.support", Array::stack(Plane::new(10, 13), vec![true; 130])).unwrap();
    job.set_array("solver.0.init", Array::stack(PLANE, start.collect())).unwrap();
    job
}

fn jobs() -> [Job; 2] {
    let stages = "[{ algorithm = 'hio', iterations = 2 }, { algorithm = 'hpr', iterations = 2, starts = 3, tolerance = 1e-9 },\
                  { algorithm = 'raar', iterations = 2 }, { algorithm = 'mfista', iterations = 3, subiterations = 2, tolerance = 1e-9 }]";
    [
        job("real", stages),
        job(
            "complex",
            "[{ algorithm = 'er', iterations = 22, starts = 2, shrinkwrap = true }, { algorithm = 'mfista', iterations = 3 }]",
        ),
    ]
}

#[test]
fn cpu_agrees_with_the_reference() {
    jobs().iter().for_each(|job| agree_on_job(job, &cpus(), 1e-4));
}

#[test]
fn gpu_agrees_with_the_reference() {
    jobs()
        .iter()
        .zip(thinned([None, Some(TIGHT)], 2))
        .for_each(|(job, limits)| agree_on_job(job, &[gpu(limits)], 1e-4));
}

#[test]
fn the_residual_is_half_the_gradient_of_the_misfit() {
    let job = job("complex", "{ algorithm = 'er' }");
    let model: Farfield = resolved(&job, &Backend::Reference);
    let mut program = Program::default();
    let shape = Shape::complex(1, PLANE);
    let pattern = Pattern::record(&mut program, &model.measured, Kind::Complex);
    let sum = program.sum("total");
    let [x, along, residual] = [
        program.filled("input", shape, noise(1)),
        program.filled("input", shape, noise(2)),
        program.zeros("output", shape),
    ];
    program.routine(vec![
        pattern.misfit(1, x.each(), sum),
        pattern.residual(1, x.each(), |k, value| k.store(&residual.each(), value)),
    ]);
    let mut executor = Backend::Reference.load(program.clone()).unwrap();
    executor.run(RoutineId(0), &[]).unwrap();
    let [start, along, residual] = [x, along, residual].map(|array| read_all(&mut *executor, &program, array));
    let mut cost = |step: f64| {
        executor
            .write(
                x,
                &Array::stack(PLANE, start.iter().zip(&along).map(|(x, along)| x + step * along).collect::<Vec<C64>>())
                    .fill(),
            )
            .unwrap();
        executor.run(RoutineId(0), &[]).unwrap();
        executor.sums().unwrap()[sum.0]
    };
    let slope: f64 = residual.iter().zip(&along).map(|(r, along)| 2.0 * (r.conj() * along).re).sum();
    assert!(((cost(1e-6) - cost(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-6);
}

#[test]
fn half_the_spectrum_gives_a_real_object_the_same_residual() {
    for plane in [Plane::new(21, 36), Plane::new(20, 35)] {
        // Neither the magnitudes nor the gaps are symmetric.
        let intensities = positive_array(1, 1, plane);
        let values = (0..plane.area()).map(|i| (intensities.get(i).re, f64::from(i % 7 > 1))).collect();
        let measured = Measured::new(&Grid { plane, values }, [0.0; 2], 0.0);
        let shape = Shape::real(2, plane);
        let residual = |backend: &Backend, kind: Kind| {
            let mut program = Program::default();
            let pattern = Pattern::record(&mut program, &measured, kind);
            let x = program.filled("input", shape, noise(1));
            let out = program.zeros("output", shape);
            let sweep = pattern.residual(2, x.each(), |k, value| k.store_real(&out.each(), value.re));
            assert!(matches!(&sweep, Op::Sweep(sweep) if sweep.is_real == (kind == Kind::Real)));
            let routine = program.routine(vec![sweep]);
            let mut executor = backend.load(program.clone()).unwrap();
            executor.run(routine, &[]).unwrap();
            read_all(&mut *executor, &program, out)
        };
        let whole = residual(&Backend::Reference, Kind::Complex);
        for backend in cpus().into_iter().chain([gpu(None), Backend::Reference]) {
            let half = residual(&backend, Kind::Real);
            let worst = half.iter().zip(&whole).map(|(half, whole)| (half - whole).norm()).fold(0.0, f64::max);
            assert!(worst < 1e-4, "{plane}: {worst}");
        }
    }
}
