//! The counts that speed on a GPU rests on. Nothing here is timed.

use super::table::{problem, workload};
use crate::engine::gpu::{GpuExecutor, Limits, Schedule};
use crate::engine::tests::{cpu, gpu};
use crate::engine::{Backend, Executor};
use crate::run::Options;
use crate::solve::Turn;

#[test]
fn the_benchmark_job_keeps_to_its_budgets() {
    let host = cpu(2);
    let cube = (640 * 640 * 10 * 8) as f64;
    let mut job = workload(512, 10, true, &Options::default()).unwrap();
    for (subiterations, dispatches, traffic, memory) in [(1, 10..=12, 20.0..22.0, 8.0), (10, 12..=21, 40.0..60.0, 15.0)]
    {
        let problem = problem(&mut job, subiterations, &host).unwrap();
        let roomy = Limits { invocations: 1024, workgroup_bytes: 48 << 10, binding: 1 << 30, ..Limits::DEFAULT };
        for limits in [Limits::DEFAULT, roomy] {
            let schedule = Schedule::new(&problem.program, limits).unwrap();
            let counted = schedule.traffic(&problem.stages[0].routines());
            assert!(
                dispatches.contains(&counted.dispatches) && traffic.contains(&(counted.bytes as f64 / cube)),
                "{counted:?}"
            );
            assert!(schedule.footprint() as f64 <= memory * cube);
        }
        assert!(host.footprint(&problem.program).unwrap() as f64 <= 4.1 * cube);
    }
}

#[test]
fn memory_grows_in_proportion() {
    let host = cpu(2);
    let per_voxel = |size: usize, frames: usize| {
        let program =
            problem(&mut workload(size, frames, false, &Options::default()).unwrap(), 10, &host).unwrap().program;
        let voxels = ((size + 120).pow(2) * frames) as f64;
        [host.footprint(&program).unwrap(), Schedule::new(&program, Limits::DEFAULT).unwrap().footprint()]
            .map(|bytes| bytes as f64 / voxels)
    };
    let small = per_voxel(128, 10);
    for large in [per_voxel(128, 100), per_voxel(664, 10)] {
        assert!(large[0] <= 1.1 * small[0] && large[1] <= 1.1 * small[1], "{large:?} against {small:?}");
    }
}

#[test]
fn the_gpu_is_given_just_what_the_plan_counts() {
    let Backend::Gpu(device) = gpu(None) else { unreachable!() };
    let mut job = workload(48, 3, true, &Options::default()).unwrap();
    let problem = problem(&mut job, 5, &cpu(1)).unwrap();
    let planned = crate::plan(&job, &crate::Options { device: crate::Device::Gpu, ..Default::default() }).unwrap();
    let mut executor = GpuExecutor::new(device, problem.program).unwrap();
    problem.stages[0]
        .begin(&mut Turn { executor: &mut executor, notes: &mut Default::default(), backend: &cpu(1) })
        .unwrap();
    executor.submitted = Default::default();
    (1..=3).for_each(|i| {
        problem.stages[0]
            .step(&mut Turn { executor: &mut executor, notes: &mut Default::default(), backend: &cpu(1) }, i)
            .unwrap()
    });
    executor.sums().unwrap();
    assert_eq!(
        (executor.submitted.dispatches, executor.submitted.bytes),
        (3 * planned.dispatches, 3 * planned.bytes_moved)
    );
}

#[test]
fn bytes_moved_are_counted_by_hand_for_a_convolution() {
    let schedule = Schedule::new(&super::kernels::convolution(64), Limits::DEFAULT).unwrap();
    // Three passes read and write the plane and the middle one reads the table. Each has twiddles and an item's number.
    let wanted = (7 * 64 * 64 + 3 * (8 + 64 + 1)) * 8;
    assert_eq!(
        schedule.traffic(&[crate::engine::RoutineId(0)]),
        crate::engine::gpu::Traffic { dispatches: 3, bytes: wanted }
    );
}
