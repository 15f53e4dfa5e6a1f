use super::*;
use crate::base::{C64, Kind, Plane, Shape};

/// Two TV steps with random settings, so that a warm dual is carried over.
pub fn random_tv(seed: u64, shape: Shape, subiterations: usize) -> (Program, Vec<ArrayId>) {
    let mut program = Program { inputs: vec!["input"; 1], ..Program::default() };
    let mut rng = random(seed);
    let input = program.filled("input", shape, noise(1));
    let output = program.filled("input", shape, noise(2));
    let extrapolated = program.zeros("output", shape);
    let dual = Shape { frames: tv_axes(shape.frames) * shape.frames, ..shape };
    let dual = rng.random_bool(0.4).then(|| [program.zeros("output", dual), program.zeros("output", dual)]);
    let support = Shape::real(if rng.random() { 1 } else { shape.frames }, shape.plane);
    let set = Set {
        limit: (shape.kind == Kind::Complex && rng.random()).then_some(0.8),
        bounds: (shape.kind == Kind::Real && rng.random()).then_some([-0.3, f64::INFINITY]),
        support: rng
            .random_bool(0.4)
            .then(|| program.filled("input", support, mapped(noise(3), |z| f64::from(z.re > -0.8).into()))),
    };
    let norm = [Norm::Anisotropic, Norm::Planar, Norm::Volume][rng.random_range(0..3)];
    let tv = Tv {
        input,
        output,
        extrapolate: rng.random_bool(0.7).then_some((extrapolated, Scalar::Const(0.6))),
        gamma: Scalar::Input(InputId(0)),
        radius: Scalar::Const(0.15),
        frame_radius: Scalar::Const(if norm == Norm::Volume { 0.15 } else { 0.05 }),
        norm,
        subiterations,
        dual,
        packs_the_dual: false,
        set,
    };
    let step: Vec<Op> = [Op::Tv(tv)].into_iter().chain(dual.map(|[to, from]| Op::Move { from, to })).collect();
    program.routine([step.clone(), step].concat());
    (program, [output, extrapolated].into_iter().chain(dual.map(|[dual, _]| dual)).collect())
}

fn check(seeds: impl Iterator<Item = u64>, backends: &[Backend]) {
    for seed in seeds {
        let mut rng = random(seed + 1000);
        let plane = Plane::new([1, 2, 17, 61][rng.random_range(0..4)], [1, 16, 33, 47][rng.random_range(0..4)]);
        let shape =
            Shape { frames: [1, 2, 4][seed as usize % 3], plane, kind: [Kind::Real, Kind::Complex][seed as usize % 2] };
        let subiterations = [1, 2, 4, 5, 10][seed as usize % 5];
        let (program, outputs) = random_tv(seed, shape, subiterations);
        agree(
            backends,
            &program,
            &[1.5],
            &outputs,
            3e-6,
            &format!("seed {seed}, {shape:?}, {subiterations} subiterations"),
        );
    }
}

#[test]
fn cpu_tv_agrees() {
    check(0..200, &cpus());
}

#[test]
fn gpu_tv_agrees() {
    check(thinned(0..20, 7), &[gpu(None)]);
    check(thinned(20..30, 7), &[gpu(Some(Limits::DEFAULT))]);
}

#[test]
fn gpu_tv_agrees_across_pages_and_bands() {
    check(thinned(30..50, 7), &[gpu(Some(TIGHT))]);
    let (program, outputs) = random_tv(3, Shape::complex(3, Plane::new(150, 40)), 7);
    agree(&[gpu(Some(TIGHT))], &program, &[1.5], &outputs, 3e-6, "bands");
}

#[test]
fn a_packed_dual_moves_less_on_the_gpu_and_agrees_to_its_16_bits() {
    for seed in thinned((0..8).rev(), 8) {
        let (plain, outputs) = random_tv(seed, Shape::complex([1, 4][seed as usize % 2], Plane::new(61, 47)), 10);
        let mut packed = plain.clone();
        for op in &mut packed.routines[0] {
            if let Op::Tv(tv) = op {
                tv.packs_the_dual = true;
            }
        }
        let bytes = |program| {
            super::super::gpu::Schedule::new(program, Limits::DEFAULT).unwrap().traffic(&[RoutineId(0)]).bytes
        };
        assert!(bytes(&packed) < bytes(&plain), "seed {seed}");
        let backends = [gpu(Some(Limits::DEFAULT)), gpu(Some(TIGHT))];
        // One step of 16 bits, where the dual with its momentum can reach three times its radius.
        agree(&backends, &packed, &[1.5], &outputs, 3.0 / 32767.0, &format!("seed {seed}"));
    }
}

#[test]
fn gpu_tv_agrees_however_it_is_tuned() {
    let (program, outputs) = random_tv(7, Shape::complex(5, Plane::new(40, 70)), 6);
    for text in thinned(["tv_invocations=128,tv_rows=4", "tv_levels=1", "tv_levels=6,tv_rows=1024"], 3) {
        let tuning = super::super::gpu::Tuning::parse(text).unwrap();
        agree(&[gpu(Some(Limits { tuning, ..Limits::DEFAULT }))], &program, &[1.5], &outputs, 3e-6, text);
    }
}

#[test]
fn gpu_tv_tiles_leave_no_seams() {
    let shapes = [
        Shape::complex(10, Plane::new(70, 130)),
        Shape::real(90, Plane::new(9, 70)),
        Shape::real(1, Plane::new(70, 600)),
    ];
    for shape in thinned(shapes, 3) {
        let (program, outputs) = random_tv(7, shape, 6);
        agree(&[gpu(None)], &program, &[1.5], &outputs, 3e-6, &format!("{shape:?}"));
    }
}

#[test]
fn cpu_tv_tiles_leave_no_seams_whatever_the_thread_count() {
    for shape in [Shape::complex(10, Plane::new(40, 700)), Shape::real(900, Plane::new(9, 200))] {
        let (program, outputs) = random_tv(7, shape, 6);
        agree(&cpus(), &program, &[1.5], &outputs, 3e-6, &format!("{shape:?}"));
        assert!(outcome(&cpu(1), &program, &[1.5], &outputs) == outcome(&cpu(5), &program, &[1.5], &outputs));
    }
}

/// Two flat halves of `n` elements each move towards one another by `γρ / n`.
#[test]
fn reference_tv_solves_a_step_edge() {
    let mut program = Program::default();
    let shape = Shape::real(1, Plane::new(3, 8));
    let input = program.filled("input", shape, Arc::new(|_, _, row| row[4..].fill(C64::ONE)));
    let output = program.zeros("output", shape);
    let gamma = Scalar::Const(2.0);
    let radius = Scalar::Const(0.1);
    let frame_radius = radius.clone();
    let norm = Norm::Anisotropic;
    let set = Set::default();
    let tv = Tv {
        input,
        output,
        extrapolate: None,
        gamma,
        radius,
        frame_radius,
        norm,
        subiterations: 3000,
        dual: None,
        packs_the_dual: false,
        set,
    };
    program.routine(vec![Op::Tv(tv)]);
    let wanted: Vec<C64> = (0..24).map(|i| if i % 8 < 4 { 0.05.into() } else { 0.95.into() }).collect();
    assert!(difference(&outcome(&Backend::Reference, &program, &[], &[output])[0], &wanted) < 1e-9);
}
