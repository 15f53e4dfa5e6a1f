//! The CPU's code for kernels, on random expressions.

use super::*;
use crate::base::{Plane, Shape};

/// One more value from earlier ones, which stays of moderate size and changes smoothly with them.
fn grown<'a>(rng: &mut ChaCha8Rng, values: &[Expr<'a>]) -> Expr<'a> {
    // Mostly from the latest, so that chains grow, and else from any, so that values are shared.
    let [a, b, c] = [0; 3].map(|_| {
        let first = if rng.random() { values.len() - 3 } else { 0 };
        values[rng.random_range(first..values.len())]
    });
    match rng.random_range(0..13) {
        0 => a + b,
        1 => a - b,
        2 => a * b,
        3 => a + b * c,
        4 => a - b * c,
        5 => a / (b.squared() + 1.0),
        6 => (a.abs() + 1.0).sqrt(),
        7 => (a.squared() + 1.0).inverse_root(),
        8 => a.min(b).max(-c),
        9 => a.if_positive(a * b, a * c),
        10 => a.phasor().re,
        11 => a.phasor().im,
        _ => 0.5 - a,
    }
}

#[test]
fn random_kernels_that_overwrite_what_they_read_agree_on_the_cpu() {
    let cpus = cpus();
    for seed in 0..300 {
        let mut rng = random(seed);
        let mut program = Program::default();
        let plane = Plane::new(rng.random_range(1..20), rng.random_range(1..280));
        let complex = program.filled("input", Shape::complex(1, plane), noise(1));
        let real = program.filled("input", Shape::real(1, plane), noise(2));
        let other = program.filled("input", Shape::complex(1, plane), noise(3));
        let other_real = program.filled("input", Shape::real(1, plane), noise(4));
        let sum = program.sum("total");
        let is_map = rng.random();
        let kernel = Step::kernel(|k| {
            let own = k.complex(&complex.each());
            let [dy, dx] = [0; 2].map(|_| rng.random_range(-1i32..=1) as isize);
            let given = if is_map { k.near(&other.each(), dy, dx) } else { k.field() };
            let mut values = vec![k.constant(0.3), k.real(&real.each()), own.re, own.im, given.re, given.im];
            if is_map {
                values.extend([k.near(&other_real.each(), dx, dy).re, k.curvature(&other_real.each(), 0.3)]);
            }
            for _ in 0..rng.random_range(0..12) {
                values.push(grown(&mut rng, &values));
            }
            let mut any = || values[rng.random_range(1..values.len())];
            k.store(&complex.each(), Cx { re: any(), im: any() });
            k.store_real(&real.each(), any());
            k.sum(sum, any().abs());
            if !is_map {
                k.set_field(Cx { re: any(), im: any() });
            }
        });
        let steps =
            if is_map { vec![kernel] } else { vec![Step::load(other.each()), kernel, Step::store(other.each())] };
        program.routine(vec![Op::sweep(1, plane, steps)]);
        agree(&cpus, &program, &[], &[complex, real, other], 3e-6, &format!("kernel of seed {seed}"));
    }
}
