//! The default recipe, by its error against the truth.

use phasecube::{Complex64, Device, Earlier, FolderRun, Job, Reconstruction};

use crate::exhaustive::thinned;
use crate::scenes::*;
use crate::support::*;

fn unfitted(scene: &Scene) -> Job {
    with(&scene.job, &[("solver.refine", "none")])
}

fn is_preconditioned(result: &Reconstruction) -> bool {
    result.job().to_toml().contains("precondition = true")
}

/// A diffuser's depth, and its distances in mm from the sample and to the sensor.
const WEAK: (f64, [f64; 2]) = (4.0, [1.0, 0.4]);
const STRONG: (f64, [f64; 2]) = (15.0, [0.6, 0.8]);

/// A still sample, or a video of six frames.
fn behind((depth, [before, after]): (f64, [f64; 2]), samples: &[Field]) -> Scene {
    let diffuser = rough_glass(2, depth);
    let shifts: Vec<[f64; 2]> = (0..6).map(|k| [3.3 * (k as f64 - 2.5), 3.0 * (k % 2) as f64]).collect();
    let light = shifts.iter().zip(samples.iter().cycle()).map(|(&shift, sample)| {
        let masked = travel(sample, before * 1e-3, shift).iter().zip(&diffuser).map(|(a, b)| a * b).collect();
        travel(&masked, after * 1e-3, [0.0; 2])
    });
    let path =
        format!("{{ shift = {shifts:?} }}, {{ propagate = '{before} mm' }}, {{}}, {{ propagate = '{after} mm' }}");
    Flaws::default().scene(&path, &light.collect::<Vec<_>>(), samples).with_mask(&diffuser)
}

/// The default's error over the plain solve's.
fn against_the_plain_solve(scene: &Scene) -> f32 {
    let job = unfitted(scene);
    let [default, plain] = [&job, &with(&job, &[("solver.precondition", "false")])].map(solve);
    scene.error(&default) / scene.error(&plain)
}

#[test]
fn it_reaches_the_plain_iteration_s_error_in_a_quarter_of_its_iterations() {
    let scene = Flaws::default().behind_a_diffuser(6);
    let quick = solve(&unfitted(&scene));
    let plain = solve(&with(&scene.job, &[("solver.algorithm", "fista")]));
    let [ours, theirs] = [&quick, &plain].map(|result| scene.error(result));
    assert!(4 * quick.summary().iterations <= plain.summary().iterations, "{}", quick.summary().iterations);
    assert!(ours < 1.05 * theirs, "{ours} against {theirs}");
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_stated_weak_weight_and_many_iterations_do_no_harm() {
    let scene = Flaws::default().behind_a_diffuser(6);
    let job = with(&unfitted(&scene), &[("prior", "{ tv = 2e-3, tv_time = 4e-3 }")]);
    let plain = solve(&job);
    assert!(!is_preconditioned(&plain));
    let plain = scene.error(&plain);
    let job = with(&job, &[("solver.precondition", "true")]);
    for job in [with(&job, &[("solver.iterations", "400")]), job] {
        let error = scene.error(&solve(&job));
        assert!(error < 1.1 * plain, "{error} against {plain}");
    }
}

#[test]
fn it_goes_on_exactly_from_each_part_of_its_course() {
    for motion in ["none", "estimate"] {
        let job = with(&unfitted(&Flaws::default().behind_a_diffuser(3)), &[("sample.motion", motion)]);
        let whole = solve(&job);
        assert!(is_preconditioned(&whole));
        let lab = Lab::new();
        let start = || FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), Earlier::Resume).unwrap();
        // Progress counts the first stage in full, however soon it ends.
        let second_stage = [125, 138].into_iter().filter(|_| motion == "estimate");
        let first_stage = whole.summary().iterations - 24 * usize::from(motion == "estimate");
        for iteration in (2..first_stage).step_by(5).chain(second_stage) {
            start().finish(stop_at(iteration)).unwrap_err();
        }
        let resumed = start().finish(stop_at(usize::MAX)).unwrap();
        assert!(resumed.object().unwrap().to_complex() == whole.object().to_complex(), "{motion}");
    }
}

#[test]
fn the_margin_before_a_mask_is_trimmed_unless_the_result_shows_it() {
    let lab = Lab::simulated("--size 96 --frames 2");
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.iterations", "1")]);
    // Along x, of the shift and of the propagation after it.
    let margins = |job: &Job| {
        let result = solve(job);
        assert!(!result.warnings().iter().any(|warning| warning.contains("margin")), "{:?}", result.warnings());
        let table: toml::Table = result.job().to_toml().parse().unwrap();
        [0, 1].map(|step| {
            let margin = &table["optics"]["path"][step]["margin"];
            margin.get(0).unwrap_or(margin).as_integer().unwrap()
        })
    };
    let whole = margins(&with(&job, &[("solver.algorithm", "fista")]));
    let [of_the_shift, trimmed] = margins(&job);
    assert!(whole[0] > 0 && of_the_shift == 0 && (1..whole[1] * 2 / 3).contains(&trimmed), "{trimmed} of {whole:?}");
    assert_eq!(margins(&with(&job, &[("output.crop", "false")])), whole);
    assert_eq!(margins(solve(&job).job()), [0, trimmed]);
}

#[test]
fn trimmed_margins_cost_no_accuracy() {
    let scene = Flaws::default().behind_a_diffuser(6);
    let job = unfitted(&scene);
    let wide = with(&job, &[("optics.path.0.margin", "16"), ("optics.path.1.margin", "48")]);
    let [trimmed, wide] = [job, wide].map(|job| scene.error(&solve(&job)));
    assert!(trimmed < 1.03 * wide, "{trimmed} against {wide}");
}

#[test]
fn a_fast_sample_that_fills_the_field_is_not_smeared() {
    let texture = rough_glass(3, 4.0);
    let scene =
        Flaws::default().scanned(&(0..6).map(|k| travel(&texture, 0.0, [0.0, 3.0 * f64::from(k)])).collect::<Vec<_>>());
    let result = solve(&unfitted(&scene));
    let frame_by_frame = solve(&with(result.job(), &[("prior.tv_time", "0")]));
    assert!(scene.error(&result) < 1.05 * scene.error(&frame_by_frame), "{}", scene.error(&result));
}

#[test]
fn dense_opaque_and_faint_samples_come_out_as_well_as_in_the_plain_solve() {
    let opaque = cells(12, 10.0, 0.0).iter().map(|cell| cell.norm().powi(12).into()).collect();
    for sample in thinned([rough_glass(3, 6.0), opaque, rough_glass(3, 0.3), cells_with(12, 10.0, [1.2, 0.05], 0.0)], 3)
    {
        let ratio = against_the_plain_solve(&behind(STRONG, &[sample]));
        assert!(ratio < 1.1, "{ratio}");
    }
}

#[test]
fn a_weak_diffuser_costs_no_more_accuracy_than_in_the_plain_solve() {
    for (phase, frames) in thinned([(1.2, 1), (2.5, 1), (1.2, 6)], 3) {
        let samples: Vec<Field> = (0..frames).map(|k| cells_with(12, 10.0, [phase, 0.8], k.into())).collect();
        let ratio = against_the_plain_solve(&behind(WEAK, &samples));
        assert!(ratio < 1.05, "{ratio} for {frames} frames of {phase} rad");
    }
}

#[test]
fn a_blur_that_washes_the_speckle_out_costs_no_more_accuracy_than_in_the_plain_solve() {
    for blur in thinned([2.0, 0.7], 2) {
        let mut scene = Flaws { blur, ..Flaws::default() }.behind_a_diffuser(4);
        scene.job = with(&scene.job, &[("optics.blur", &blur.to_string())]);
        let ratio = against_the_plain_solve(&scene);
        assert!(ratio < 1.05, "{ratio} at {blur}");
    }
}

#[test]
fn a_thick_still_sample_and_a_video_with_dark_parts_come_out_right() {
    let video: Vec<Field> = (0..6).map(|k| cells_with(12, 10.0, [1.2, 0.2], k.into())).collect();
    for (samples, most) in [(vec![cells_with(12, 10.0, [3.0, 0.9], 0.0)], 0.015), (video, 0.04)] {
        let scene = behind(STRONG, &samples);
        let error = scene.error(&solve(&unfitted(&scene)));
        assert!(error < most, "{error}");
    }
}

#[test]
fn a_small_fast_swimmer_keeps_its_phase_among_still_cells() {
    let place = |k: usize| 10 * k + 13;
    let swimmer = |k: usize| {
        field(|x, y| Complex64::cis(0.4 * (-((x + 47.5 - place(k) as f64).powi(2) + (y - 42.5).powi(2)) / 4.0).exp()))
    };
    let still = cells(6, 8.0, 0.0);
    let scene = Flaws { dimming: 0.9, ..Flaws::default() }
        .scanned(&(0..8).map(|k| product(&still, &swimmer(k))).collect::<Vec<_>>());
    let video = solve(&unfitted(&scene)).object().to_complex();
    let at = |frame: usize, k: usize| video[(frame * SIDE + 90) * SIDE + place(k)];
    let phase = (0..8).map(|k| (at(k, k) / at((k + 4) % 8, k)).arg()).sum::<f32>() / 8.0;
    assert!(phase > 0.2, "{phase}");
}

#[test]
fn a_transposed_recording_gives_the_transposed_picture() {
    let fibres =
        |k: usize| field(|x, y| Complex64::cis(0.8 * (0.5 * (y - 0.3 * k as f64) + (0.02 * x).sin()).sin().max(0.0)));
    let scene = Flaws::default().filmed(&(0..4).map(fibres).collect::<Vec<_>>(), 0.0);
    let turned = |index: usize| index / (SIDE * SIDE) * SIDE * SIDE + index % SIDE * SIDE + index / SIDE % SIDE;
    let frames = (0..scene.frames.len()).map(|index| scene.frames[turned(index)]).collect();
    let job = with(&unfitted(&scene), &[("solver.iterations", "30")]);
    let [own, other] =
        [&job, &with_array(&job, "data.frames", &[4, SIDE, SIDE], frames)].map(|job| solve(job).object().to_complex());
    let back: Vec<_> = (0..other.len()).map(|index| other[turned(index)]).collect();
    assert!(difference(&back, &own) < 0.01, "{}", difference(&back, &own));
}

/// Its own speckle makes the curvature many times that of a clear field.
#[test]
fn a_dense_sample_does_not_upset_the_preconditioner() {
    let scene = behind(WEAK, &[rough_glass(3, 6.0)]);
    let results = ["false", "true"].map(|choice| solve(&with(&unfitted(&scene), &[("solver.precondition", choice)])));
    assert!(is_preconditioned(&results[1]));
    let [plain, forced] = results.map(|result| scene.error(&result));
    assert!(forced < 2.0 * plain && forced < 0.7, "{forced} against {plain}");
}

#[test]
fn thick_cells_at_several_heights_come_out_better_in_fewer_preconditioned_iterations() {
    let thick =
        cells(4, 20.0, 0.0).iter().map(|value| Complex64::from_polar(value.norm(), 3.0 * value.arg())).collect();
    let scene = Flaws::default().in_line(thick, &[0.5, 1.0, 1.5, 2.0]);
    let job = with(&unfitted(&scene), &[("solver.unknown", "transmittance")]);
    let (plain, quick) = (solve(&job), solve(&with(&job, &[("solver.precondition", "true")])));
    assert!(is_preconditioned(&quick) && !is_preconditioned(&plain));
    let [ours, theirs] = [&quick, &plain].map(|result| (result.summary().iterations, scene.error(result)));
    assert!(ours.0 < theirs.0 && ours.1 < theirs.1, "{ours:?} against {theirs:?}");
    assert_eq!(differ(&solve(quick.job()), &quick), 0.0);
}
