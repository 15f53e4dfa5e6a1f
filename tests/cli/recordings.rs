//! Long recordings, large frames, and data at the edge of what can be solved.

use phasecube::{Device, Job};

use crate::exhaustive::thinned;
use crate::support::*;

#[test]
fn seams_between_windows_do_not_show() {
    // The default's windows share two frames, and stated ones four.
    for (count, window, pieces) in thinned([(28, Some("12"), 3), (30, None, 2)], 2) {
        let lab = Lab::simulated(&format!("--size 48 --frames {count} --scan 0.7 --speed 0.3"));
        let (truth, area) = (lab.complex("sim/truth.npy"), 48 * 48);
        let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.iterations", "100")]);
        let cut = with(&job, window.map(|frames| ("sample.window", frames)).as_slice());
        let jobs = [with(&job, &[("sample.window", &count.to_string())]), cut];
        assert_eq!(jobs.each_ref().map(|job| phasecube::plan(job, &on(Device::Cpu)).unwrap().pieces), [1, pieces]);
        let [whole, cut] = jobs.map(|job| solve(&job).object().to_complex());
        for frame in 0..count {
            let [whole, cut] =
                [&whole, &cut].map(|got| error(&got[frame * area..][..area], &truth[frame * area..][..area], area));
            assert!(cut < 1.1 * whole, "frame {frame} of {count}: {cut} against {whole}");
        }
        // With one constant phase for the whole video.
        assert!(error(&cut, &truth, truth.len()) < 1.1 * error(&whole, &truth, truth.len()));
    }
}

#[test]
fn a_small_budget_cuts_tiles_whose_seams_do_not_show() {
    let lab = Lab::simulated("--size 160 --upsample 2 --frames 6 --phantom texture");
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.iterations", "60")]);
    let mut options = on(Device::Cpu);
    let budget = phasecube::plan(&job, &options).unwrap().peak_bytes / 5 * 3;
    options.memory = Some(budget);
    let plan = phasecube::plan(&job, &options).unwrap();
    assert!(plan.pieces > 1 && plan.peak_bytes <= budget);
    assert!(plan.warnings.iter().any(|warning| warning.contains("sample.tile")), "{:?}", plan.warnings);
    let truth = lab.complex("sim/truth.npy");
    let results = [solve(&job), phasecube::run(&job, &options).unwrap()].map(|result| result.object().to_complex());
    for start in (0..320).step_by(32) {
        for (rows, columns) in [(0..320, start..start + 32), (start..start + 32, 0..320)] {
            let strip = |values: &[_]| window(values, [320, 320], rows.clone(), columns.clone());
            let [whole, cut] = results.each_ref().map(|got| error(&strip(got), &strip(&truth), 320 * 32));
            assert!(cut < 1.1 * whole, "rows {rows:?}, columns {columns:?}: {cut} against {whole}");
        }
    }
    lab.refuses("run sim/job.toml -o out --memory 100kB", &["needs", "--memory"]);
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn automatic_weights_come_near_the_best_on_a_grid() {
    let mut losses = Vec::new();
    let recordings = [
        ("--size 64 --snr 20", true),
        ("--size 64 --snr 45 --phantom texture", true),
        ("--size 64 --upsample 2 --frames 8 --snr 30", false),
        // It turns, and so moves faster than its busiest part shows.
        ("--size 256 --frames 5 --snr 40", true),
    ];
    for (flags, is_video) in recordings {
        let lab = Lab::simulated(flags);
        let truth = lab.complex("sim/truth.npy");
        let chosen = solve(&Job::from_file(lab.path("sim/job.toml")).unwrap());
        let area = chosen.object().shape()[1..].iter().product();
        let score = |result: &phasecube::Reconstruction| error(&result.object().to_complex(), &truth, area);
        let [tv_start, tv_end] = schedule(chosen.job(), "tv");
        let [time_start, time_end] = schedule(chosen.job(), "tv_time");
        assert!(tv_end > 0.0 && (time_end > 0.0) == is_video, "{flags}: {tv_end} and {time_end}");

        let factors = [0.4, 1.0, 2.5];
        let time_factors = if is_video { &factors[..] } else { &[1.0] };
        for tv_factor in factors {
            for &time_factor in time_factors {
                let tv = format!("[{tv_start}, {}]", tv_end * tv_factor);
                let tv_time = format!("[{time_start}, {}]", time_end * time_factor);
                let rival = solve(&with(chosen.job(), &[("prior.tv", &tv), ("prior.tv_time", &tv_time)]));
                // A rival differs by its factors, and by nothing else.
                assert_eq!(differ(&rival, &chosen) == 0.0, tv_factor == 1.0 && time_factor == 1.0);
                let ratio = score(&chosen) / score(&rival);
                if ratio.is_nan() || ratio >= 1.1 {
                    losses
                        .push(format!("{flags}: {ratio} times the error of tv × {tv_factor}, tv_time × {time_factor}"));
                }
            }
        }
    }
    assert!(losses.is_empty(), "{losses:#?}");
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn following_the_motion_helps_swimmers_and_spares_a_still_sample() {
    for (flags, most) in [("--speed 3", 0.85), ("--speed 2 --phantom swimmers", 1.0), ("--speed 0", 1.02)] {
        let lab = Lab::simulated(&format!("--size 64 --frames 6 {flags}"));
        lab.ok("run sim/job.toml -o plain --set sample.frames=each");
        lab.ok("run sim/job.toml -o moving --set sample.frames=each --set sample.motion=estimate");
        let [plain, moving] = ["plain", "moving"]
            .map(|name| error(&lab.complex(&format!("{name}/object.npy")), &lab.complex("sim/truth.npy"), 64 * 64));
        assert!(moving < most * plain, "{flags}: {moving} against {plain}");
        assert_eq!(lab.load::<f32>("moving/flow.npy").0, [6, 64, 64, 2]);
        let is_suggested = |name: &str| {
            let result = phasecube::SavedResult::open(lab.path(name)).unwrap();
            result.summary().fit.as_ref().unwrap().hints.iter().any(|hint| hint.contains("sample.motion"))
        };
        assert_eq!([is_suggested("plain"), is_suggested("moving")], [flags != "--speed 0", false], "{flags}");
    }
}

#[test]
fn usual_mistakes_are_named_and_a_right_job_is_left_alone() {
    let lab = Lab::simulated("--size 96 --frames 6");
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.iterations", "50")]);
    let shifts: Vec<f64> = lab.load("sim/shifts.npy").1;
    let shifted = |shifts: Vec<f64>| with_array(&job, "optics.path.0.shift", &[6, 2], shifts);
    assert!(solve(&job).warnings().is_empty());
    for (wrong, advice) in [
        (shifted(shifts.iter().map(|shift| -shift).collect()), "opposite sign"),
        (shifted(shifts.chunks(2).flat_map(|shift| [shift[1], shift[0]]).collect()), "swapped"),
        (with(&job, &[("optics.path.3.propagate", "1.6 mm"), ("solver.refine", "none")]), "nearer to 2 mm"),
        (with(&job, &[("data.values", "amplitude")]), "data.values"),
    ] {
        let warnings = solve(&wrong).warnings().join("\n");
        assert!(warnings.contains(advice), "{advice}: {warnings}");
    }
}

/// With so weak a temporal term, the sample takes up wrong shifts, and travels.
#[test]
fn wrong_shifts_are_named_even_where_the_frames_are_fitted_down_to_their_noise() {
    let lab = Lab::simulated("--size 96 --frames 6 --phantom swimmers");
    let settings = [("solver.refine", "none"), ("prior", "{ tv = 4e-3, tv_time = 1e-4 }")];
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &settings);
    let shifts: Vec<f64> = lab.load("sim/shifts.npy").1;
    let result = solve(&with_array(&job, "optics.path.0.shift", &[6, 2], shifts.iter().map(|by| -by).collect()));
    let fit = result.summary().fit.as_ref().unwrap();
    assert!(fit.residual < 1.1 * fit.noise && fit.causes[0].contains("opposite sign"), "{fit}");
}

#[test]
fn extreme_frames_give_a_right_answer_or_a_refusal() {
    let lab = Lab::simulated("--size 32 --frames 5");
    let job = with(
        &Job::from_file(lab.path("sim/job.toml")).unwrap(),
        &[("solver.iterations", "30"), ("data.normalize", "auto")],
    );
    let frames: Vec<f32> = lab.load("sim/frames.npy").1;
    let of = |frames: Vec<f32>| with_array(&job, "data.frames", &[5, 32, 32], frames);
    for scale in [1e-9, 1e9] {
        assert!(differ(&solve(&of(frames.iter().map(|value| value * scale).collect())), &solve(&job)) < 1e-3);
    }
    for (level, word) in [(0, "dark"), (255u8, "saturated")] {
        let refusal =
            phasecube::run(&with_array(&job, "data.frames", &[5, 32, 32], vec![level; 5120]), &on(Device::Cpu));
        assert!(refusal.unwrap_err().to_string().contains(word));
    }
    let gap = solve(&of([&frames[..2048], &[0.0; 1024], &frames[3072..]].concat()));
    assert!(gap.warnings().iter().any(|warning| warning.contains("dark")) && differ(&gap, &solve(&job)) < 0.15);

    let plain =
        "model = 'holography'\noptics = { wavelength = '532 nm', pixel = '2 um', path = [{ propagate = '0.2 mm' }] }";
    for shape in [[1, 40], [40, 1], [1, 1], [9, 9]] {
        let flat =
            solve(&with_array(&Job::from_toml(plain).unwrap(), "data.frames", &shape, vec![7u16; shape[0] * shape[1]]));
        assert!(flat.object().to_complex().iter().all(|value| (value.norm() - 1.0).abs() < 1e-3), "{shape:?}");
    }
}

#[test]
fn by_default_a_stage_that_travels_far_is_followed() {
    let lab = Lab::simulated("--size 24 --frames 6 --scan 4");
    let stated = Job::from_toml_in(&lab.text("sim/job.toml").replace("coordinates =", "#"), lab.path("sim")).unwrap();
    let job = with(&stated, &[("solver.iterations", "4"), ("solver.refine", "none")]);
    let hides = |result: &phasecube::Reconstruction| result.warnings().concat().contains("the crop hides");
    let followed = solve(&job);
    assert!(!hides(&followed) && followed.warnings().concat().contains("where the sensor saw it"));
    assert_eq!(differ(&followed, &solve(&with(&job, &[("output.coordinates", "sensor")]))), 0.0);
    assert!(hides(&solve(&with(&job, &[("solver.algorithm", "fista")]))));
    assert!(hides(&solve(&with(&job, &[("output.coordinates", "sample")]))));
}

#[test]
fn off_axis_holograms_go_through_in_runs_that_fit_the_memory() {
    let job = simulated("offaxis", |setup| setup.frames = Some(12)).job().clone();
    let whole = solve(&job);
    let mut options = on(Device::Cpu);
    options.memory = Some(whole.summary().peak_bytes / 2);
    let cut = phasecube::run(&job, &options).unwrap();
    assert!(cut.summary().pieces > 1 && Some(cut.summary().peak_bytes) <= options.memory);
    assert_eq!(differ(&cut, &whole), 0.0);
}
