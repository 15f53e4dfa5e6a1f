//! Videos that are solved as a stream of pieces, on a program that stays loaded.

use phasecube::{Array, Device, Earlier, FolderRun, GpuCounts, Job, Reconstruction};

use crate::exhaustive::thinned;
use crate::support::*;

const SIDE: usize = 32;

/// So many frames in windows of six. From the third window on, the stage rests and then moves by whole pixels.
fn video(model: &str, count: usize) -> Job {
    let simulation = simulated(model, |setup| setup.frames = (model == "holography").then_some(10));
    let lab = Lab::new();
    simulation.save(lab.path("sim"), false).unwrap();
    let frames = Array::from_npy(&lab.read("sim/frames.npy")).unwrap().to_real();
    let frames = frames.into_iter().cycle().take(count * SIDE * SIDE).collect();
    let job = with_array(simulation.job(), "data.frames", &[count, SIDE, SIDE], frames);
    match model {
        "offaxis" => with(&job, &[("data.lead", "4")]),
        "inline" => with(&job, &[("solver.iterations", "3")]),
        _ => {
            let shift = |k: usize| match k {
                0..10 => [0.37 * (k % 4) as f64, -0.6],
                10..20 => [0.0; 2],
                _ => [(k % 2) as f64, 1.0],
            };
            let job = with_array(&job, "optics.path.0.shift", &[count, 2], (0..count).flat_map(shift).collect());
            let settings = [("sample.window", "6"), ("sample.overlap", "2"), ("optics.path.0.margin", "4")];
            with(
                &job,
                &[&settings[..], &[("prior.tv", "0.01"), ("solver.iterations", "3"), ("solver.refine", "none")]]
                    .concat(),
            )
        }
    }
}

fn on_the_gpu(job: &Job) -> (Reconstruction, GpuCounts) {
    let result = phasecube::run(job, &on(Device::Gpu)).unwrap();
    let counts = result.summary().timing.unwrap().gpu.unwrap();
    (result, counts)
}

#[test]
fn after_the_first_piece_the_gpu_allocates_and_compiles_nothing() {
    for (model, counts) in thinned([("holography", [10, 30]), ("inline", [2, 9]), ("offaxis", [2, 9])], 3) {
        let [(_, short), (result, long)] = counts.map(|count| on_the_gpu(&video(model, count)));
        assert!(result.summary().pieces >= 7 && long.bytes_down > short.bytes_down, "{model}");
        assert_eq!((long.allocations, long.kernels_compiled), (short.allocations, short.kernels_compiled), "{model}");
        let off = differ(&result, &solve(&video(model, counts[1])));
        assert!(off < 1e-4, "{model}: {off}");
    }
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_packed_dual_saves_traffic_and_changes_little() {
    let job = with(
        simulated("holography", |_| {}).job(),
        &[("prior.tv", "0.01"), ("solver.iterations", "3"), ("solver.refine", "none")],
    );
    let job = with(&job, &[("solver.subiterations", "10")]);
    let [packed, plain] = [job.clone(), with(&job, &[("solver.packed_dual", "false")])].map(|job| on_the_gpu(&job).0);
    assert!((1e-12..1e-4).contains(&differ(&packed, &plain)), "{}", differ(&packed, &plain));
    let traffic = |result: &Reconstruction| phasecube::plan(result.job(), &on(Device::Cpu)).unwrap().bytes_moved;
    assert!(traffic(&packed) < traffic(&plain));
    assert!(!solve(&with(&job, &[("solver.algorithm", "fista")])).job().to_toml().contains("packed_dual"));
}

#[test]
fn a_stream_that_is_stopped_at_every_iteration_resumes_bit_for_bit() {
    for (device, count) in thinned([(Device::Cpu, 23), (Device::Gpu, 14)], 2) {
        let (lab, job, options) = (Lab::new(), video("holography", count), on(device));
        let start = |folder: &str| FolderRun::new(&job, &options, lab.path(folder), Earlier::Resume).unwrap();
        let pieces = start("whole").finish(stop_at(usize::MAX)).unwrap().summary().pieces;
        for iteration in 0..3 * pieces {
            start("out").finish(stop_at(iteration)).unwrap_err();
        }
        start("out").finish(stop_at(usize::MAX)).unwrap();
        for name in ["object.npy", "amplitude.tif", "phase.tif", "animation.gif"] {
            assert!(lab.read(&format!("out/{name}")) == lab.read(&format!("whole/{name}")), "{name}");
        }
        assert_eq!(lab.json("out/run.json")["fit"], lab.json("whole/run.json")["fit"]);
    }
}

#[test]
fn a_result_says_where_its_time_went() {
    let lab = Lab::simulated("--size 24 --frames 2");
    for device in ["cpu", "gpu"] {
        lab.ok(&format!("run sim/job.toml -o {device} --device {device} --set solver.iterations=2"));
        let timing = &lab.json(&format!("{device}/run.json"))["timing"];
        for step in ["opening", "fitting", "reading", "solving", "judging", "writing"] {
            assert!(
                (1e-9..timing["whole"].as_f64().unwrap()).contains(&timing[step].as_f64().unwrap()),
                "{step}: {timing}"
            );
        }
        for count in ["compiling", "kernels_compiled", "cache_hits", "waits", "bytes_up", "bytes_down"] {
            assert_eq!(timing[count].as_f64().is_some_and(|count| count > 0.0), device == "gpu", "{count}: {timing}");
        }
    }
}

#[test]
fn bench_gives_the_pace_of_a_stream() {
    let lab = Lab::new();
    let line = "bench --sizes 48 --subiterations 1 --frames 2 --seconds 0.001 --json";
    assert!(lab.ok_json(line)["stream"]["frames_per_second"].as_f64().is_some_and(|pace| pace > 0.0));
    assert!(lab.ok_json(&format!("{line} --stream 0"))["stream"].is_null());
    lab.refuses(&format!("{line} --stream 9"), &["--stream"]);
}
