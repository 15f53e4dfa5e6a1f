//! The inline, far-field and tomography models, from simulated data with their defaults.

use phasecube::{Complex32, Job};

use crate::exhaustive::thinned;
use crate::support::*;

fn demo_error(flags: &str) -> f32 {
    Lab::new().ok(&format!("demo {flags}")).split_whitespace().last().unwrap().parse().unwrap()
}

#[test]
fn inline_finds_beads_and_one_outside_the_sensor() {
    assert!(demo_error("inline") < 0.2);
    let lab = Lab::simulated("inline --size 128");
    lab.ok("run sim/job.toml -o out --set output.crop=false");
    let (shape, phase) = lab.load::<f32>("out/object.npy");
    let side = shape[2];
    let edge = side / 2 + 64;
    let outside = (0..phase.len()).filter(|i| i % side >= edge).max_by(|&a, &b| phase[a].total_cmp(&phase[b])).unwrap();
    let rows_off = (outside / side).abs_diff(side / 2);
    let columns_off = (outside % side).abs_diff(edge + 9);
    assert!(rows_off <= 3 && columns_off <= 3, "{rows_off} rows and {columns_off} columns off");
    assert!(phase[outside] > 0.1, "{}", phase[outside]);
    assert!(lab.json("out/run.json")["quantity"] == "phase" && lab.path("out/object.tif").exists());
    lab.refuses("run sim/job.toml -o no --set prior.tv=1", &["prior.tv", "inline"]);
    lab.refuses("run sim/job.toml -o no --set prior.edge=1 --set solver.algorithm=fienup", &["prior.edge", "Fienup"]);
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn farfield_beats_the_paper_s_best_and_tv_improves_on_hpr() {
    assert!(demo_error("farfield --seed 3") <= 0.169);
    // The paper's recipe, without noise and with its 0.08.
    for snr in ["inf", "22"] {
        let hpr = "{algorithm='hpr',iterations=200}";
        // Whether HPR converges on one pattern turns on rounding, and so on the instruction set.
        let error = |solver: &str| -> f32 {
            (0..3)
                .map(|seed| demo_error(&format!("farfield --size 128 --snr {snr} --seed {seed} --set solver={solver}")))
                .sum()
        };
        let then_mfista =
            |prior: &str| error(&format!("[{hpr},{{algorithm='mfista',iterations=20,prior={{tv={prior}}}}}]"));
        let smoothed = then_mfista("'auto'");
        // The second rival has the further iterations too, so that only TV is left to make the difference.
        for rival in [error(hpr), then_mfista("0")] {
            assert!(smoothed < rival, "SNR {snr}: {smoothed} against {rival}");
        }
    }
}

/// The relative error after the best circular shift, twin and constant phase.
fn error_anywhere(got: &[Complex32], truth: &[Complex32], side: usize) -> f32 {
    let twin: Vec<Complex32> = got.iter().rev().map(Complex32::conj).collect();
    let moved = |from: &[Complex32], by: usize| -> Vec<_> {
        (0..side * side).map(|i| from[(i / side + by / side) % side * side + (i + by) % side]).collect()
    };
    (0..side * side)
        .flat_map(|by| [moved(got, by), moved(&twin, by)])
        .map(|got| error(&got, truth, side * side))
        .fold(f32::MAX, f32::min)
}

#[test]
fn shrinkwrap_finds_a_complex_object_behind_a_beamstop_with_no_support() {
    let side = 64;
    let blob =
        |i: usize, [y, x, radius]: [f32; 3]| f32::from(((i / side) as f32 - y).hypot((i % side) as f32 - x) < radius);
    let object = |i| {
        blob(i, [27., 27., 6.]) * Complex32::cis(0.5)
            + blob(i, [38., 30., 3.]) * 0.8
            + blob(i, [30., 39., 4.]) * Complex32::cis(-0.4)
    };
    let truth: Vec<Complex32> = (0..side * side).map(object).collect();
    let wave = |k: usize, i: usize| {
        Complex32::cis(
            -std::f32::consts::TAU * (((k / side + 32) * (i / side) + (k + 32) * i) % side) as f32 / side as f32,
        )
    };
    let pattern = (0..side * side)
        .map(|k| truth.iter().enumerate().map(|(i, z)| z * wave(k, i)).sum::<Complex32>().norm_sqr() / 4096.0);
    let job = with_array(
        &Job::from_toml("model = 'farfield'\nsample.kind = 'complex'").unwrap(),
        "data.frames",
        &[side, side],
        pattern.collect(),
    );
    let job = with_array(
        &job,
        "data.weights",
        &[side, side],
        (0..side * side).map(|i| 1.0 - blob(i, [32., 32., 1.2])).collect(),
    );
    let result = solve(&job);
    let error = error_anywhere(&result.object().to_complex(), &truth, side);
    assert!(error < 0.1, "{error}");
    assert!(differ(&result, &solve(result.job())) == 0.0);
}

#[test]
fn tomography_recovers_a_bead_in_each_geometry() {
    for (flags, most) in thinned(
        [("--geometry tilts", 0.1), ("--geometry illumination", 0.1), ("--geometry rotations --size 48", 0.15)],
        2,
    ) {
        let error = demo_error(&format!("tomography {flags}"));
        assert!(error < most, "{flags}: {error}");
    }
    // Filtered back-projection by itself puts the bead in its place.
    assert!(demo_error("tomography --geometry rotations --size 96 --set solver.iterations=0") < 0.5);
}

#[test]
fn every_model_s_resolved_job_gives_the_same_result() {
    for model in ["inline", "farfield", "tomography"] {
        let lab = Lab::simulated(&format!("{model} --size 32 --snr 30"));
        lab.ok("run sim/job.toml -o a --set solver.iterations=44");
        lab.ok("run a/job.toml -o b");
        assert!(
            lab.read("a/object.npy") == lab.read("b/object.npy") && lab.json("a/run.json")["iterations"] == 44,
            "{model}"
        );
        // The scale is found anew from the frames. Every other choice is written down.
        let choices = lab.text("a/job.toml").replace("normalize = \"auto\"", "");
        assert!(!choices.contains("\"auto\""), "{model}: {choices}");
    }
}
