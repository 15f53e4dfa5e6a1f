use super::linear::{Linear, Regularised};
use super::*;
use crate::base::{Array, C64, Plane, Shape};
use crate::engine::tests::{TIGHT, cpu, cpus, gpu, noise, read_all};
use crate::engine::{Backend, Program, RoutineId};
use crate::exhaustive::thinned;
use crate::job::Job;
use crate::models::common::tests::{agree_on_job, positive_array, resolved, run_on};
use crate::solve::Gradient;

const SENSOR: Plane = Plane::new(21, 26);

fn job(kind: &str, prior: &str, solver: &str) -> Job {
    let text = format!(
        "model = 'inline'\nsample.kind = '{kind}'\nprior = {{ {prior} }}\nsolver = {solver}\noutput.crop = false\n\
         optics = {{ wavelength = '500 nm', pixel = '1 um', path = [{{ propagate = '30 um', margin = [3, 2] }}] }}"
    );
    let mut job = Job::from_toml(&text).unwrap();
    job.set_array("data.frames", positive_array(1, 1, SENSOR))
        .unwrap()
        .set_array("data.weights", positive_array(2, 1, SENSOR))
        .unwrap();
    job
}

fn mixed_jobs() -> Vec<Job> {
    let stages = "[{ algorithm = 'fienup-fista', iterations = 4 }, { algorithm = 'ista', iterations = 4, tolerance = 1e-9 },\
                  { algorithm = 'lbfgsb', iterations = 6 }, { algorithm = 'fienup', iterations = 3 }]";
    let mut bounded = job("absorbing", "sparsity = 0.01, smooth = 0.3, bounds = [-0.1, 1]", stages);
    bounded.set_array("prior.bounds.1", positive_array(3, 1, SENSOR)).unwrap();
    bounded.set_array("prior.support", Array::stack(Plane::new(15, 18), vec![true; 270])).unwrap();
    vec![
        bounded,
        job("phase", "sparsity = 0.02, edge = 0.01, edge_scale = 0.1", "{ algorithm = 'fista', iterations = 8 }"),
    ]
}

#[test]
fn cpu_agrees_with_the_reference() {
    mixed_jobs().iter().for_each(|job| agree_on_job(job, &cpus(), 2e-5));
}

#[test]
fn gpu_agrees_with_the_reference() {
    mixed_jobs()
        .iter()
        .zip(thinned([None, Some(TIGHT)], 2))
        .for_each(|(job, limits)| agree_on_job(job, &[gpu(limits)], 2e-5));
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    for kind in ["phase", "absorbing"] {
        let job = job(kind, "edge = 0.2, edge_scale = 0.1, smooth = 0.3", "{ algorithm = 'fista' }");
        let model: Inline = resolved(&job, &Backend::Reference);
        let mut program = Program::default();
        let shape = Shape::real(1, model.plane());
        let prior = model.stages[0].prior;
        let linear = Linear::new(&mut program, &model);
        let objective = Regularised::new(&mut program, linear, prior);
        let total = program.sum("total");
        let [o, along, gradient] = [
            program.filled("input", shape, noise(1)),
            program.filled("input", shape, noise(2)),
            program.zeros("output", shape),
        ];
        program.routine([objective.cost(o, total), objective.add_gradient(o, None, 1.0, gradient)].concat());
        let mut executor = Backend::Reference.load(program.clone()).unwrap();
        executor.run(RoutineId(0), &[]).unwrap();
        let [start, along, gradient] = [o, along, gradient].map(|array| read_all(&mut *executor, &program, array));
        let mut cost = |step: f64| {
            let moved: Vec<C64> = start.iter().zip(&along).map(|(o, along)| o + step * along).collect();
            executor.write(o, &Array::stack(shape.plane, moved).fill()).unwrap();
            executor.run(RoutineId(0), &[]).unwrap();
            executor.sums().unwrap()[total.0]
        };
        let measured = (cost(1e-6) - cost(-1e-6)) / 2e-6;
        let slope = gradient.iter().zip(&along).map(|(a, b)| a.re * b.re).sum::<f64>();
        assert!((measured / slope - 1.0).abs() < 1e-6, "{kind}: {measured} against {slope}");
    }
}

#[test]
fn lbfgsb_reaches_the_least_cost_of_a_long_run_of_fista() {
    for prior in [
        "sparsity = 0.05, edge = 0.05, bounds = [0, inf]",
        "sparsity = 0.2, smooth = 0.1",
        "smooth = 0.5, bounds = [-0.1, 0.1]",
    ] {
        let cost = |solver: &str| run_on(&job("phase", prior, solver), &cpu(1)).objective().last().unwrap().1;
        let fista = cost("{ algorithm = 'fista', iterations = 2000 }");
        let lbfgsb = cost("{ algorithm = 'lbfgsb', iterations = 200 }");
        assert!(lbfgsb <= fista * (1.0 + 1e-4), "{prior}: {lbfgsb} against {fista}");
    }
}

#[test]
fn a_real_object_stands_for_a_complex_one_between_stages() {
    for (kind, direction) in [("phase", C64::I), ("absorbing", -C64::ONE)] {
        let first = "{ algorithm = 'fista', iterations = 5 }";
        let solve = |solver: &str| {
            run_on(&job(kind, "sparsity = 0.01", solver), &Backend::Reference).object().values().collect::<Vec<_>>()
        };
        let real = solve(first);
        let complex = solve(&format!("[{first}, {{ algorithm = 'fienup', iterations = 0 }}]"));
        assert!(real.iter().zip(&complex).all(|(o, t)| (1.0 + direction * o - t).norm() < 1e-6));
    }
}
