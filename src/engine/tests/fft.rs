use super::*;
use crate::base::{C64, Plane, Shape};

/// Smooth, published, prime, a squared prime, and the longest.
const SPREAD: [usize; 20] =
    [289, 323, 376, 509, 552, 632, 640, 1000, 1024, 1104, 1144, 1920, 2048, 2187, 3001, 4096, 5472, 7919, 8191, 8192];

/// A forward transform of `plane`, and an inverse one of other data.
fn check(backends: &[Backend], plane: Plane) {
    let mut program = Program::default();
    let shape = Shape::complex(1, plane);
    let outputs = [false, true].map(|inverse| {
        let input = program.filled("input", shape, noise(inverse.into()));
        let output = program.zeros("output", shape);
        program.routine(vec![Op::sweep(
            1,
            plane,
            vec![Step::load(input.each()), Step::Fft { inverse }, Step::store(output.each())],
        )]);
        output
    });
    agree(backends, &program, &[], &outputs, 1e-6, &format!("transform of {plane}"));
}

#[test]
fn cpu_transforms_every_length() {
    let cpus = cpus();
    for length in (1..=256).chain(SPREAD) {
        check(&cpus, Plane::new(3, length));
        check(&cpus, Plane::new(length, 3));
    }
}

#[test]
fn gpu_transforms_every_length_to_256_along_one_axis_or_the_other() {
    // Two lengths to a plane, since compiling the kernels is what takes the time.
    for length in thinned(1..=128, 25) {
        check(
            &[gpu(None)],
            if length % 2 == 0 { Plane::new(length, 257 - length) } else { Plane::new(257 - length, length) },
        );
    }
}

#[test]
fn gpu_transforms_long_lines_within_the_default_limits() {
    for (index, length) in thinned(SPREAD.into_iter().enumerate(), 7) {
        check(
            &[gpu(Some(Limits::DEFAULT))],
            if index % 2 == 0 { Plane::new(length, 5) } else { Plane::new(1, length) },
        );
    }
}

#[test]
fn reference_transforms_are_the_definition() {
    for (inverse, sign) in [(false, -1.0), (true, 1.0)] {
        let mut program = Program::default();
        let plane = Plane::new(5, 6);
        let input = program.filled("input", Shape::complex(1, plane), noise(1));
        let output = program.zeros("output", Shape::complex(1, plane));
        let steps = vec![Step::load(input.each()), Step::Fft { inverse }, Step::store(output.each())];
        program.routine(vec![Op::sweep(1, plane, steps)]);
        let results = outcome(&Backend::Reference, &program, &[], &[input, output]);
        let turns = |k: usize, i: usize| (k / 6 * (i / 6)) as f64 / 5.0 + (k % 6 * (i % 6)) as f64 / 6.0;
        let term = |k: usize, i: usize| results[0][i] * C64::cis(sign * std::f64::consts::TAU * turns(k, i));
        let wanted: Vec<C64> = (0..30).map(|k| (0..30).map(|i| term(k, i)).sum()).collect();
        assert!(difference(&results[1], &wanted) < 1e-14);
    }
}
