//! What a job states stands until something wins against it, and what the frames cannot decide is reported.

use std::ops::ControlFlow;

use phasecube::{Complex64, DepthScan, Device, ErrorKind, Job, Run, Verdict};

use crate::scenes::*;
use crate::support::*;

fn assumes(result: &phasecube::Reconstruction, words: &str) -> bool {
    result.fit().assumed.iter().any(|assumption| assumption.contains(words))
}

fn assert_left_alone(scene: &Scene, most: f32) {
    let result = solve(&scene.job);
    assert_eq!((result.summary().fitted.len(), result.fit().assumed.len()), (0, 0), "{:?}", result.summary().fitted);
    assert!(
        result.fit().verdict == Verdict::Good && scene.error(&result) < most,
        "{}, {}",
        scene.error(&result),
        result.fit()
    );
}

/// The same frames, through a microscope that magnifies ten times.
fn in_a_microscope(job: &Job) -> Job {
    with(job, &[("optics.pixel", "27.4 um"), ("optics.magnification", "10")])
}

#[test]
fn beads_that_focus_the_light_keep_their_distance_and_autofocus_finds_it() {
    let scene = Flaws::default().in_line(cells_with(8, 3.5, [2.5, 1.0], 0.0), &[1.0]);
    assert_left_alone(&scene, 0.2);
    let result = solve(&with(&scene.job, &[("optics.path.0.propagate", "auto"), ("solver.iterations", "0")]));
    assert_near(&result, "optics.path.0.propagate", 1e-3, 50e-6);
    assert!(result.fit().assumed.is_empty());
}

#[test]
fn a_frame_is_refocused_on_its_beads_and_not_on_their_foci() {
    let scene = Flaws::default().scanned(&vec![cells_with(8, 3.5, [2.5, 1.0], 0.0); 3]);
    let result = solve(&with(&scene.job, &[("sample.refocus", "0.4 mm"), ("solver.refine", "none")]));
    assert!(result.summary().refocus.iter().all(|by| by.abs() < 30e-6), "{:?}", result.summary().refocus);
}

#[test]
fn a_drop_moves_no_mask_and_a_wedge_is_levelled_as_an_assumption() {
    let under = |layer: Field| (0..4).map(|k| product(&cells(4, 8.0, k.into()), &layer)).collect::<Vec<_>>();
    assert_left_alone(
        &Flaws::default().scanned(&under(field(|x, y| Complex64::cis(1.5 * (-(x * x + y * y) / 2500.0).exp())))),
        0.12,
    );

    let wedge = Flaws::default().scanned(&under(field(|x, _| Complex64::cis(2.0 * x / SIDE as f64))));
    let result = solve(&wedge.job);
    assert!(
        assumes(&result, "tilt of 2.0 rad") && assumes(&result, "optics.path.2.offset"),
        "{:?}",
        result.fit().assumed
    );
    assert!(solve(result.job()).fit().assumed.is_empty());
}

#[test]
fn a_smooth_stain_is_kept_and_a_beam_is_an_assumption() {
    let stain = field(|x, y| (-0.3 * (-(x * x + y * y) / 2500.0).exp()).exp().into());
    let heights = [0.6, 0.9, 1.2];
    let brief = |scene: Scene| solve(&with(&scene.job, &[("solver.iterations", "0")]));
    assert!(!says(&brief(Flaws::default().in_line(product(&cells(3, 4.0, 0.0), &stain), &heights)), "falls off"));
    assert!(assumes(
        &brief(Flaws { falloff: 0.3, ..Flaws::default() }.in_line(cells(3, 4.0, 0.0), &heights)),
        "data.beam"
    ));
}

#[test]
fn still_cells_stay_when_another_swims() {
    let swimmer =
        |k: usize| field(|x, y| Complex64::cis(0.8 * (-((x - 10.0 * (k as f64 - 3.0)).powi(2) + y * y) / 8.0).exp()));
    let still = field(|x, y| {
        let [across, down] =
            [x + 3.0 * (0.2 * y).sin(), y + 3.0 * (0.17 * x).sin()].map(|at| (at + 990.0) % 19.0 - 9.5);
        (Complex64::new(-0.15, 0.8) * (1.0 - (across * across + down * down) / 16.0).max(0.0).sqrt()).exp()
    });
    let scene = Flaws::default().filmed(&(0..7).map(|k| product(&still, &swimmer(k))).collect::<Vec<_>>(), 0.0);
    let result = solve(&with(&scene.job, &[("solver.iterations", "50")]));
    assert!(
        result.summary().fitted.is_empty() && scene.error(&result) < 0.6,
        "{}, {:?}",
        scene.error(&result),
        result.summary().fitted
    );
    let scan = DepthScan::new(&scene.job, [0.3e-3, 0.8e-3], None, &on(Device::Cpu)).unwrap();
    assert_eq!(scan.warnings(), [""; 0]);
}

#[test]
fn a_stack_through_focus_stands_and_its_slips_are_found_or_named() {
    let planes = [-0.4, -0.2, 0.0, 0.2, 0.4];
    let stack = |further: f64| {
        let mut scene = Flaws { further, ..Flaws::default() }.in_line(cells_with(5, 6.0, [1.0, 1.0], 0.0), &planes);
        scene.job = in_a_microscope(&scene.job);
        scene
    };
    assert_left_alone(&stack(0.0), 0.15);
    assert_near(
        &solve(&with(&stack(0.2e-3).job, &[("solver.iterations", "0")])),
        "optics.path.0.propagate.2",
        0.2e-3,
        30e-6,
    );
    let reversed =
        with(&stack(0.0).job, &[("optics.path.0.propagate", "['0.4 mm', '0.2 mm', '0 mm', '-0.2 mm', '-0.4 mm']")]);
    let fit = solve(&reversed).fit().clone();
    assert!(fit.verdict == Verdict::Doubtful && fit.causes[0].contains("opposite direction"), "{fit}");
}

#[test]
fn in_a_microscope_autofocus_takes_the_side_on_which_cells_are_dense() {
    for distance in [-0.5, 0.5] {
        let job = in_a_microscope(&Flaws::default().in_line(cells_with(6, 3.5, [0.8, 1.0], 0.0), &[distance]).job);
        let result = solve(&with(&job, &[("optics.path.0.propagate", "auto"), ("solver.iterations", "0")]));
        assert_near(&result, "optics.path.0.propagate", distance * 1e-3, 30e-6);
        assert!(assumes(&result, "side of focus"), "{:?}", result.fit().assumed);
    }
}

#[test]
fn the_terminal_the_record_and_the_report_show_an_assumption() {
    let lab = Lab::simulated("--size 96 --frames 4");
    let output = lab.run("run sim/job.toml -o out --set optics.path.2.offset=[0.6,0]");
    let assumed = lab.json("out/run.json")["fit"]["assumed"][0].as_str().unwrap().to_string();
    assert!(String::from_utf8_lossy(&output.stderr).contains(&format!("assumed: {assumed}")));
    assert!(lab.text("out/report.html").contains("Assumed: the background is level"));
}

#[test]
fn a_right_job_takes_one_trial_which_can_be_watched_and_stopped() {
    let job = Flaws::default().behind_a_diffuser(5).job;
    let mut seen = Vec::new();
    let watch = |progress: &phasecube::Progress| {
        seen.push(progress.trials);
        ControlFlow::Continue(())
    };
    Run::watched(&job, &on(Device::Cpu), watch).unwrap();
    assert!(seen.len() > 1 && seen.iter().all(|trials| *trials == Some(1)), "{seen:?}");
    let stopped = Run::watched(&job, &on(Device::Cpu), |_| ControlFlow::Break(()));
    assert_eq!(stopped.err().map(|error| error.kind()), Some(ErrorKind::Cancelled));
}
