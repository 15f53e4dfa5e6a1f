//! A short program, run on a GPU before it is trusted with a job.

use std::sync::Arc;

use super::*;
use crate::base::{C64, Error, Fill, Plane, Result, Shape};

/// Transforms, a sine, a reduction and a TV step; and the array that shows them all.
fn program() -> (Program, ArrayId) {
    let mut program = Program::default();
    let shape = Shape::complex(2, Plane::new(12, 20));
    let pattern: Fill = Arc::new(|frame, y, row| {
        row.iter_mut()
            .enumerate()
            .for_each(|(x, value)| *value = C64::cis(((frame + 2) * (y + 1) * (x + 3) % 17) as f64));
    });
    let input = program.filled("input", shape, pattern);
    let spectrum = program.zeros("output", shape);
    let output = program.zeros("output", shape);
    let sum = program.sum("total");
    let turn = Step::kernel(|k| {
        k.sum(sum, k.field().norm());
        k.store(&spectrum.each(), (k.field() * (k.field().re * 0.2).phasor()).scale(1e3));
    });
    let radius = Scalar::Sum(sum);
    let set = Set::default();
    let gamma = Scalar::Const(0.5);
    let frame_radius = radius.clone();
    let norm = Norm::Anisotropic;
    let tv = Tv {
        input: spectrum,
        output,
        extrapolate: None,
        gamma,
        radius,
        frame_radius,
        norm,
        subiterations: 2,
        dual: None,
        packs_the_dual: false,
        set,
    };
    program.routine(vec![
        Op::sweep(2, shape.plane, vec![Step::load(input.each()), Step::Fft { inverse: false }, turn]),
        Op::Tv(tv),
    ]);
    (program, output)
}

fn answer(backend: &Backend) -> Result<Vec<C64>> {
    let (program, output) = program();
    let mut executor = backend.load(program)?;
    executor.run(RoutineId(0), &[])?;
    executor.read(output, 1)
}

fn judge(got: &[C64], device: &str) -> Result<()> {
    let wanted = answer(&Backend::Reference)?;
    let error: f64 = got.iter().zip(&wanted).map(|(a, b)| (a - b).norm_sqr()).sum();
    match (error / wanted.iter().map(C64::norm_sqr).sum::<f64>()).sqrt() {
        ..2e-5 => Ok(()),
        error => Err(Error::device(format!(
            "{device} computes wrongly: its self-test is off by {error:.0e}; update its driver, or use --device cpu"
        ))),
    }
}

impl Backend {
    pub fn self_test(&self) -> Result<()> {
        match self {
            Self::Gpu(gpu) if gpu.is_tested => judge(&answer(self)?, &self.name()),
            _ => Ok(()),
        }
    }
}

#[test]
fn the_self_test_passes_a_right_gpu_and_fails_one_wrong_element() {
    let mut got = answer(&tests::gpu(None)).unwrap();
    judge(&got, "it").unwrap();
    got[100] *= 1.01;
    assert!(judge(&got, "it").is_err() && judge(&vec![C64::new(f64::NAN, 0.0); got.len()], "it").is_err());
}
