use super::*;
use crate::base::{C64, Kind, Plane, Position, Shape};

/// A random linear step from `plane`: its steps, their adjoint, and the plane after them.
fn linear(
    program: &mut Program,
    rng: &mut ChaCha8Rng,
    kind: usize,
    items: usize,
    plane: Plane,
) -> (Vec<Step>, Vec<Step>, Plane) {
    let mut table = |rng: &mut ChaCha8Rng, kind| {
        let array = program.filled("input", Shape { frames: items, plane, kind }, noise(rng.random_range(0..1000)));
        array.by(&(0..items).map(|_| rng.random_range(0..items)).collect::<Vec<_>>())
    };
    let less = Plane::new(rng.random_range(0..plane.h.div_ceil(3)), rng.random_range(0..plane.w.div_ceil(3)));
    let at = Position::new(rng.random_range(0..=less.h), rng.random_range(0..=less.w));
    match kind {
        0 => {
            let table = table(rng, Kind::Complex);
            (Step::convolve(table.clone(), false).into(), Step::convolve(table, true).into(), plane)
        }
        1 | 2 => {
            let table = table(rng, if kind == 1 { Kind::Real } else { Kind::Complex });
            (vec![Step::multiply(table.clone(), false)], vec![Step::multiply(table, true)], plane)
        }
        3 => {
            let to = Plane::new(plane.h - less.h, plane.w - less.w);
            (vec![Step::Crop { to, at }], vec![Step::Pad { to: plane, at }], to)
        }
        4 => {
            let to = Plane::new(plane.h + less.h, plane.w + less.w);
            (vec![Step::Pad { to, at }], vec![Step::Crop { to: plane, at }], to)
        }
        5 | 6 => {
            let mut shift = || if kind == 5 { rng.random_range(-9.0..9.0) } else { rng.random_range(-70..70).into() };
            let shifts: Vec<[f64; 2]> = (0..items).map(|_| [shift(), shift()]).collect();
            let back = shifts.iter().map(|shift| shift.map(|by| -by)).collect();
            (vec![Step::Shift(shifts.into())], vec![Step::Shift(back)], plane)
        }
        7 => {
            let inverse = rng.random();
            (vec![Step::Fft { inverse }], vec![Step::Fft { inverse: !inverse }], plane)
        }
        _ if plane.area() > 1200 => {
            let small = Plane::new(plane.h.div_ceil(3), plane.w.div_ceil(3));
            let at = Position::default();
            (
                vec![Step::Pad { to: small.times(3), at }, Step::Bin(3)],
                vec![Step::Repeat(3), Step::Crop { to: plane, at }],
                small,
            )
        }
        _ => (vec![Step::Repeat(2)], vec![Step::Bin(2)], plane.times(2)),
    }
}

const KINDS: usize = 9;

/// `A x` and `Aᴴ y` for a chain of the given kinds: the program, and `[x, A x, y, Aᴴ y]`.
pub fn chain(seed: u64, kinds: &[usize]) -> (Program, [ArrayId; 4]) {
    let mut program = Program::default();
    let mut rng = random(seed);
    let items = rng.random_range(1..5);
    let start = Plane::new(rng.random_range(1..50), rng.random_range(1..50));
    let mut forward = Vec::new();
    let mut backward = Vec::new();
    let mut plane = start;
    for &kind in kinds {
        let (there, back, after) = linear(&mut program, &mut rng, kind, items, plane);
        forward.extend(there);
        backward.splice(0..0, back);
        plane = after;
    }
    let mut apply = |steps: Vec<Step>, from: Plane, to: Plane, seed: u64| {
        let input = program.filled("input", Shape::complex(items, from), noise(seed));
        let output = program.zeros("output", Shape::complex(items, to));
        let steps = [vec![Step::load(input.each())], steps, vec![Step::store(output.each())]].concat();
        program.routine(vec![Op::sweep(items, from, steps)]);
        [input, output]
    };
    let [x, ax] = apply(forward, start, plane, 1);
    let [y, ahy] = apply(backward, plane, start, 2);
    (program, [x, ax, y, ahy])
}

fn check_chain(seed: u64, kinds: &[usize], backends: &[Backend]) {
    let (program, arrays) = chain(seed, kinds);
    let dot = |a: &[C64], b: &[C64]| a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<C64>();
    let wanted = outcome(&Backend::Reference, &program, &[], &arrays);
    let results = backends.iter().map(|backend| (backend.name(), outcome(backend, &program, &[], &arrays), 3e-6));
    for (name, got, tolerance) in results.chain([("reference".into(), wanted.clone(), 1e-13)]) {
        let case = format!("chain {kinds:?} of seed {seed} on {name}");
        let scale = (dot(&got[1], &got[1]) * dot(&got[2], &got[2])).norm().sqrt();
        assert!((dot(&got[1], &got[2]) - dot(&got[0], &got[3])).norm() <= tolerance * scale, "{case} is not adjoint");
        for index in [1, 3] {
            let error = difference(&got[index], &wanted[index]);
            assert!(error <= tolerance, "{case} is off by {error:e}");
        }
    }
}

#[test]
fn every_operator_has_its_adjoint_on_the_cpu() {
    let cpus = cpus();
    (0..KINDS).for_each(|kind| check_chain(kind as u64, &[kind], &cpus));
}

#[test]
fn every_operator_has_its_adjoint_on_the_gpu() {
    let backends: Vec<_> = thinned([gpu(None), gpu(Some(TIGHT))], 2).collect();
    (0..KINDS).for_each(|kind| check_chain(kind as u64, &[kind], &backends));
}

fn random_kinds(seed: u64) -> Vec<usize> {
    let mut rng = random(seed);
    (0..rng.random_range(2..7)).map(|_| rng.random_range(0..KINDS)).collect()
}

#[test]
fn random_chains_on_the_cpu() {
    let cpus = cpus();
    (100..500).for_each(|seed| check_chain(seed, &random_kinds(seed), &cpus));
}

#[test]
fn random_chains_on_the_gpu() {
    for seed in thinned(100..124, 7) {
        check_chain(seed, &random_kinds(seed), &[gpu([None, Some(TIGHT)][seed as usize % 2])]);
    }
}

/// Kernels alone and within passes, with neighbours, sums, stashes, named frames and items that share a frame.
pub fn kernels(plane: Plane) -> (Program, Vec<ArrayId>) {
    let mut program = Program { inputs: vec!["input"; 4], ..Program::default() };
    let complex = Shape::complex(5, plane);
    let real = Shape::real(5, plane);
    let a = program.filled("input", complex, noise(1)).each();
    let b = program.filled("input", real, noise(2)).each();
    let table = program.filled("input", Shape::complex(1, plane), noise(3)).frame(0);
    let outputs = vec![
        program.zeros("output", complex),
        program.zeros("output", real),
        program.filled("input", Shape::complex(2, plane), noise(4)),
    ];
    let stash = program.stash("stash", Shape::complex(2, plane)).frame(1);
    let sums = [program.sum("total"), program.sum("total"), program.sum("total"), program.sum("total")];
    let map = Op::map(complex, |k| {
        let z = k.complex(&a);
        let r = k.real(&b);
        let around = k.near(&a, -1, 1)
            + k.near(&a, 1, -1).scale(k.input(InputId(0)))
            + k.gather(&a, (r * 2.0).floor(), (z.re * 4.0).floor(), 2);
        k.store(&outputs[0].each(), Cx::select(r, z * (r * 40.0).phasor(), around));
        k.sum(sums[0], z.norm().min(0.7) + (-r).max(k.scalar(Scalar::PerItem([0.1, 0.2, 0.3, 0.4, 0.5].into()))));
        k.sum(sums[1], r.abs().over(z.norm_sqr() + 1.0));
    });
    let mut steps = vec![Step::load(a.clone()), Step::store(stash.clone()), Step::Fft { inverse: false }];
    steps.push(Step::kernel(|k| k.sum(sums[2], (k.field() * k.complex(&table)).norm() * k.real(&b).abs())));
    steps.push(Step::Fft { inverse: true });
    steps.push(Step::Point(Point::Modulus { amplitude: b.clone(), weights: Some(b.clone()) }));
    steps.push(Step::kernel(|k| {
        k.store_real(&outputs[1].each(), k.field().times_conj(k.complex(&stash)).re + k.real(&outputs[1].each()));
        k.set_field(k.field().scale(k.total(sums[1]) / k.total(sums[0])));
        k.sum(sums[3], k.field().norm());
    }));
    let shared = outputs[2].by(&[0, 1, 1, 0, 1]);
    steps.push(Step::Point(Point::Store { to: shared.clone(), base: Some(shared), scale: Scalar::Input(InputId(0)) }));
    let named = Op::sweep(
        3,
        plane,
        vec![Step::kernel(|k| {
            let view = outputs[1].picked(InputId(1));
            k.store_real(&view, k.real(&view) + k.scalar(Scalar::Inputs(InputId(0))));
        })],
    );
    program.routine(vec![map, Op::sweep(5, plane, steps), named]);
    (program, outputs)
}

const INPUTS: [f64; 4] = [0.25, 4.0, 1.0, 3.0];

fn check_kernels(backends: &[Backend], step: usize) {
    for plane in thinned([Plane::new(21, 300), Plane::new(1, 1), Plane::new(48, 32)], step) {
        let (program, outputs) = kernels(plane);
        agree(backends, &program, &INPUTS, &outputs, 3e-6, &format!("kernels on {plane}"));
    }
}

#[test]
fn kernels_agree_on_the_cpu() {
    check_kernels(&cpus(), 1);
}

#[test]
fn kernels_agree_on_the_gpu() {
    check_kernels(&[gpu(None), gpu(Some(Limits { storage_buffers: 12, ..TIGHT }))], 3);
}

#[test]
fn sweeps_do_not_depend_on_the_thread_count() {
    let (program, outputs) = kernels(Plane::new(70, 45));
    let one = outcome(&cpu(1), &program, &INPUTS, &outputs);
    for threads in [2, 3, 16] {
        assert!(one == outcome(&cpu(threads), &program, &INPUTS, &outputs), "{threads} threads");
    }
}

#[test]
fn a_plane_larger_than_a_gpu_binding_is_convolved() {
    let mut program = Program::default();
    let shape = Shape::complex(1, Plane::new(120, 140));
    let input = program.filled("input", shape, noise(1));
    let table = program.filled("input", shape, noise(2));
    let output = program.zeros("output", shape);
    let steps =
        [&[Step::load(input.each())][..], &Step::convolve(table.each(), false), &[Step::store(output.each())]].concat();
    program.routine(vec![Op::sweep(1, shape.plane, steps)]);
    assert!(shape.bytes() > 3 * TIGHT.binding);
    agree(&[gpu(Some(TIGHT))], &program, &[], &[output], 1e-6, "paged convolution");
}

/// A volume resampled by two maps and back: the program, and `[x, A x, y, Aᴴ y]`.
pub fn resampling() -> (Program, [ArrayId; 4]) {
    let mut program = Program { inputs: vec!["input"; 19], ..Program::default() };
    let volume = Shape::real(14, Plane::new(23, 70));
    let views = Shape { frames: 28, ..volume };
    let [x, ax, y, ahy] = [
        program.filled("input", volume, noise(1)),
        program.filled("input", views, noise(2)),
        program.filled("input", views, noise(3)),
        program.zeros("output", volume),
    ];
    let op = |volume, views, adjoint| Op::Resample(Resample { volume, views, count: 2, matrices: InputId(1), adjoint });
    program.routine(vec![op(x, ax, false), op(ahy, y, true)]);
    (program, [x, ax, y, ahy])
}

/// Inputs for [`resampling`]: maps that leave x alone, and maps that do not. The second of each is half a turn.
const MAPS: [[f64; 19]; 2] = [
    [0.0, 0.8, 0.3, 0.0, -1.2, 0.8, 0.0, 0.0, 0.0, 1.0, -1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 1.0],
    [0.0, 0.8, 0.3, -0.2, -1.2, 0.8, 0.25, 0.1, -0.3, 0.9, -1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 1.0],
];

#[test]
fn resampling_agrees_on_the_gpu() {
    let (program, arrays) = resampling();
    let backends = [gpu(None), gpu(Some(Limits { binding: 60 << 10, ..TIGHT }))];
    MAPS.iter().for_each(|maps| agree(&backends, &program, maps, &arrays, 3e-6, "resampling"));
}

#[test]
fn no_gpu_dispatch_takes_more_effort_than_its_limit() {
    let limits = Limits { effort: 2 << 20, ..Limits::DEFAULT };
    let (resampling, arrays) = resampling();
    let (tv, outputs) = super::tv::random_tv(7, Shape::complex(3, Plane::new(400, 70)), 6);
    let (kernels, _) = kernels(Plane::new(450, 150));
    for program in [&resampling, &tv, &kernels] {
        let heaviest = |limits| {
            let schedule = gpu::Schedule::new(program, limits).unwrap();
            let dispatches =
                schedule.routines.iter().flatten().filter(|command| matches!(command, gpu::Command::Dispatch(_)));
            dispatches.map(|command| command.effort()).max().unwrap()
        };
        assert!(
            heaviest(limits) <= limits.effort && heaviest(Limits::DEFAULT) > limits.effort,
            "{} and {}",
            heaviest(limits),
            heaviest(Limits::DEFAULT)
        );
    }
    agree(&[gpu(Some(limits))], &resampling, &MAPS[0], &arrays, 3e-6, "resampling");
    agree(&[gpu(Some(limits))], &tv, &[1.5], &outputs, 3e-6, "tv");
}

#[test]
fn resampling_agrees_on_the_cpu_and_has_its_adjoint() {
    let (program, arrays) = resampling();
    for maps in &MAPS {
        agree(&cpus(), &program, maps, &arrays, 3e-6, "resampling");
        let [x, ax, y, ahy] = &outcome(&Backend::Reference, &program, maps, &arrays)[..] else { unreachable!() };
        let dot = |a: &[C64], b: &[C64]| a.iter().zip(b).map(|(a, b)| a.re * b.re).sum::<f64>();
        assert!((dot(ax, y) - dot(x, ahy)).abs() < 1e-10);
        assert_eq!(ax[x.len()..][..70], x[x.len() - 70..]);
    }
}

#[test]
fn work_that_the_gpu_driver_drops_is_noticed() {
    let (Backend::Gpu(device), (program, _)) = (gpu(None), resampling()) else { unreachable!() };
    let mut executor = gpu::GpuExecutor::new(device, program).unwrap();
    let inputs = [0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0];
    for dropped in [false, true] {
        executor.pace.drop_next = dropped;
        (0..5).for_each(|_| executor.run(RoutineId(0), &inputs).unwrap());
        assert_eq!(executor.sums().is_err_and(|error| error.to_string().contains("dropped")), dropped);
    }
}

fn check_half_spectra(backends: &[Backend], step: usize) {
    for (h, w) in thinned([(5, 4), (1, 2), (3, 6), (20, 37), (18, 74), (7, 1), (33, 48), (40, 700)], step) {
        let mut program = Program::default();
        let shape = Shape::real(2, Plane::new(h, w));
        let half = HalfSpectrum(shape.plane);
        let even = move |y: usize, x: usize| (0.3 * y.min(h - y) as f64 + 0.7 * x.min(w - x) as f64).cos();
        let table = crate::base::fill_with(move |_, y, x| even(y, x));
        let whole = program.filled("whole", Shape::real(1, shape.plane), table).frame(0);
        let table = crate::base::fill_with(move |_, y, x| even(y, x) * half.columns_in(x));
        let table = program.filled("half", Shape::real(1, half.plane()), table).frame(0);
        let load = [Step::load(program.filled("input", shape, noise(1)).each())];
        let results = ["by the whole", "by half"].map(|name| program.zeros(name, shape));
        let [by_whole, by_half] = results.map(|result| [Step::store(result.each())]);
        let filter = half.filter(Point::Multiply { table, conjugate: false });
        program.routine(vec![
            Op::sweep(2, shape.plane, [&load[..], &Step::convolve(whole, false), &by_whole].concat()),
            Op::real_sweep(2, shape.plane, [&load[..], &filter, &by_half].concat()),
        ]);
        let exact = outcome(&Backend::Reference, &program, &[], &results);
        assert!(difference(&exact[1], &exact[0]) < 1e-12, "{}", shape.plane);
        agree(backends, &program, &[], &results, 2e-6, &shape.plane.to_string());
    }
}

#[test]
fn half_a_spectrum_filters_a_real_field_as_the_whole_does_on_the_cpu() {
    check_half_spectra(&cpus(), 1);
}

#[test]
fn half_a_spectrum_filters_a_real_field_as_the_whole_does_on_the_gpu() {
    check_half_spectra(&[gpu(None)], 3);
}

fn check_ends_of_real_sweeps(backends: &[Backend]) {
    for (h, w) in [(1, 4), (9, 10), (20, 37), (33, 148)] {
        let mut program = Program::default();
        let half = HalfSpectrum(Plane::new(h + 5, w + 12));
        let part = crate::base::Rect { at: Position::new(2, 7), size: Plane::new(h, w) };
        let input = program.filled("input", Shape::complex(2, part.size), noise(1)).each();
        let table = program.filled("table", Shape::real(1, half.plane()), noise(2)).frame(0);
        let result = program.filled("result", Shape::real(2, part.size), noise(3));
        let sum = program.sum("total");
        let first = Step::kernel(|k| k.set_field(k.complex(&input).norm_sqr().to_complex()));
        let last = Step::kernel(|k| {
            k.store_real(&result.each(), k.field().re * k.real(&result.each()));
            k.sum(sum, k.field().re.abs());
        });
        let filter = half.filter(Point::Multiply { table, conjugate: false });
        let steps = [&[first, Step::Pad { to: half.0, at: part.at }][..], &filter, &[Step::crop(part), last]];
        program.routine(vec![Op::real_sweep(2, part.size, steps.concat())]);
        agree(backends, &program, &[], &[result], 2e-6, &part.size.to_string());
    }
}

#[test]
fn a_real_sweep_may_begin_and_end_with_a_kernel_and_a_change_of_size_on_the_cpu() {
    check_ends_of_real_sweeps(&cpus());
}

#[test]
fn a_real_sweep_may_begin_and_end_with_a_kernel_and_a_change_of_size_on_the_gpu() {
    check_ends_of_real_sweeps(&[gpu(None)]);
}

fn check_shifts_beside_convolutions(backends: &[Backend]) {
    let transforms = |kinds: &[usize]| {
        let (program, _) = chain(7, kinds);
        let Op::Sweep(sweep) = &program.routines[0][0] else { panic!("a chain is a sweep") };
        let steps = lower::lower(sweep, lower::Travel::AsRamp).into_iter().flat_map(|pass| pass.steps);
        steps.filter(|step| matches!(step, lower::LineStep::Fft { .. })).count()
    };
    for kinds in [&[5, 0][..], &[0, 5], &[5, 0, 5]] {
        assert_eq!(transforms(kinds), transforms(&[0]), "{kinds:?}");
        check_chain(7, kinds, backends);
    }
}

#[test]
fn a_shift_beside_a_convolution_takes_no_transforms_of_its_own_on_the_cpu() {
    check_shifts_beside_convolutions(&cpus());
}

#[test]
fn a_shift_beside_a_convolution_takes_no_transforms_of_its_own_on_the_gpu() {
    check_shifts_beside_convolutions(&[gpu(None)]);
}
