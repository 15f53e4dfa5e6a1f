//! Fitting the bench, and the benches that need keys of their own.

use phasecube::{Complex64, Device, Earlier, FolderRun, Job, Verdict};

use crate::scenes::*;
use crate::support::*;

const JITTER: &[[f64; 2]] =
    &[[0.6, -0.4], [-0.8, 0.5], [0.3, 0.6], [-0.1, -0.7], [-0.1, -0.7], [0.3, 0.6], [-0.8, 0.5], [0.6, -0.4]];

#[test]
fn a_bench_with_every_flaw_is_fitted_and_its_job_gives_the_same_result() {
    let sound = Flaws::default().behind_a_diffuser(8);
    let best = solve(&sound.job);
    assert_eq!(best.summary().fitted, [""; 0]);

    let flaws = Flaws {
        flicker: &[0.0, 0.08, -0.06, 0.0],
        jitter: JITTER,
        moved: [2.8, -0.6],
        further: 50e-6,
        blur: 0.7,
        black: 0.12,
        falloff: 0.25,
        hot: &[[20, 31], [70, 8]],
        ..Flaws::default()
    };
    let scene = flaws.behind_a_diffuser(8);
    let result = solve(&scene.job);
    assert_near(&result, "optics.path.2.offset.0", 2.8, 0.05);
    assert_near(&result, "optics.path.2.offset.1", -0.6, 0.05);
    assert_near(&result, "optics.path.3.propagate", 850e-6, 8e-6);
    assert_near(&result, "optics.path.0.shift.1.0", -7.875 - 0.8, 0.3);
    assert_near(&result, "optics.blur", 0.7, 0.1);
    assert_near(&result, "data.dark", 0.12 * PHOTONS, 0.025 * PHOTONS);
    assert_near(&result, "data.exposure.1", 1.08, 0.025);
    assert_near(&result, "data.beam.3", -0.25, 0.05);
    assert_eq!(stated(&result, "data.bad_pixels").to_string(), "[[70, 8], [20, 31]]");
    assert!(says(&result, "px right of and") && result.fit().verdict == Verdict::Good, "{}", result.fit());

    let [best, fitted, unfitted] = [
        sound.error(&best),
        scene.error(&result),
        scene.error(&solve(&with(&scene.job, &[("solver.refine", "none")]))),
    ];
    assert!(fitted < 2.0 * best && unfitted > 10.0 * best, "{best}, {fitted} and {unfitted}");
    assert_eq!(differ(&solve(result.job()), &result), 0.0);
}

#[test]
fn photon_noise_is_not_taken_for_a_black_level() {
    let scene = Flaws { dimming: 0.99, ..Flaws::default() }.behind_a_diffuser(8);
    assert_eq!(solve(&scene.job).summary().fitted, [""; 0]);
    let scene = Flaws { dimming: 0.99, black: 0.0015, ..Flaws::default() }.behind_a_diffuser(8);
    assert_near(&solve(&scene.job), "data.dark", 0.0015 * PHOTONS, 0.0005 * PHOTONS);
}

#[test]
fn a_named_algorithm_fits_only_what_it_is_asked_to() {
    let scene = Flaws { flicker: &[0.0, 0.2], black: 0.15, ..Flaws::default() }.behind_a_diffuser(5);
    let job = with(&scene.job, &[("solver", "{ algorithm = 'fista', iterations = 2 }")]);
    assert_eq!(solve(&job).summary().fitted, [""; 0]);
    let result = solve(&with(&job, &[("solver.refine", "['exposure']")]));
    assert!(says(&result, "exposure") && result.summary().fitted.len() == 1);
    let result = solve(&with(&job, &[("solver.refine", "['black']"), ("data.dark", "450")]));
    assert!(result.summary().fitted.is_empty() && result.warnings()[0].contains("\"black\" has no effect"));
}

#[test]
fn a_mask_that_has_moved_by_a_fifth_of_a_pixel_is_followed() {
    let scene = Flaws { moved: [0.15, -0.12], ..Flaws::default() }.behind_a_diffuser(5);
    let result = solve(&with(&scene.job, &[("solver.iterations", "0"), ("prior.tv", "0")]));
    assert_near(&result, "optics.path.2.offset.0", 0.15, 0.04);
    assert_near(&result, "optics.path.2.offset.1", -0.12, 0.04);
}

#[test]
fn a_moved_mask_is_placed_so_that_the_glass_is_level() {
    let lab = Lab::simulated("--size 256 --frames 6 --phantom shepp-logan --diffuser uniform-phase --snr 30");
    let settings = [("optics.path.2.offset", "[0.6, -0.7]"), ("solver.iterations", "0"), ("prior.tv", "0")];
    let result = solve(&with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &settings));
    // The fit alone is 0.02 pixels off, which tilts this field by a quarter of a radian.
    assert_near(&result, "optics.path.2.offset.0", 0.0, 0.006);
    assert_near(&result, "optics.path.2.offset.1", 0.0, 0.006);
}

#[test]
fn a_sample_that_is_thicker_on_one_side_does_not_move_the_mask() {
    let lab = Lab::simulated("--size 256 --phantom texture --speed 3 --snr 50 --seed 38");
    let settings = [("data.normalize", "none"), ("solver.iterations", "0"), ("prior.tv", "0")];
    let result = solve(&with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &settings));
    assert!(result.summary().fitted.is_empty(), "{:?}", result.summary().fitted);
}

#[test]
fn stage_errors_are_fitted_throughout_a_long_video() {
    let scene = Flaws { jitter: JITTER, ..Flaws::default() }.behind_a_diffuser(24);
    let result = solve(&with(&scene.job, &[("solver.iterations", "0"), ("prior.tv", "0")]));
    for k in [1, 9, 17, 22] {
        assert_near(&result, &format!("optics.path.0.shift.{k}.0"), 21.0 * (k as f64 / 24.0 - 0.5) - 0.8, 0.4);
    }
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn the_simulator_s_right_benches_are_left_alone() {
    let benches = [
        "--size 64",
        "--size 64 --snr 20",
        "--size 64 --diffuser none",
        "--size 64 --phantom texture",
        "--size 48 --upsample 2",
        "--size 256",
        "inline",
    ];
    for flags in benches {
        let lab = Lab::simulated(flags);
        lab.ok("run sim/job.toml -o out");
        let run = lab.json("out/run.json");
        assert!(run["fit"]["verdict"] == "good", "{flags}: {}", run["fit"]);
        assert_eq!(run["fitted"], serde_json::json!([]), "{flags}");
    }
}

#[test]
fn drift_and_a_wrong_height_are_fitted() {
    let heights = [0.6, 0.9, 1.2, 1.5];
    let sound = Flaws::default().in_line(cells(6, 8.0, 0.0), &heights);
    let scene = Flaws { jitter: &[[-1.2, 0.6], [-0.4, 0.2], [0.4, -0.2], [1.2, -0.6]], ..Flaws::default() }
        .in_line(cells(6, 8.0, 0.0), &heights);
    let result = solve(&with(&scene.job, &[("optics.path.0.propagate", "['0.6 mm', '0.96 mm', '1.14 mm', '1.5 mm']")]));
    assert_near(&result, "optics.path.0.shift.3.0", 1.2, 0.1);
    assert_near(&result, "optics.path.1.propagate.1", 0.9e-3, 20e-6);
    assert!(scene.error(&result) < 1.3 * sound.error(&solve(&sound.job)));
    assert_eq!(differ(&solve(result.job()), &result), 0.0);
}

#[test]
fn heights_are_moved_only_where_the_frames_show_it() {
    for heights in [&[1.0, 2.0][..], &[1.0, 1.5, 2.0], &[0.8, 0.9, 1.0, 1.1, 1.2, 1.3]] {
        let scene = Flaws::default().in_line(cells(3, 16.0, 0.0), heights);
        let result = solve(&with(&scene.job, &[("solver.iterations", "0"), ("prior.tv", "0")]));
        assert!(result.summary().fitted.is_empty(), "{heights:?}: {:?}", result.summary().fitted);
    }

    let scene = Flaws::default().in_line(cells(6, 8.0, 0.0), &[0.6, 0.9, 1.2, 1.5]);
    let wider = ("optics.path.0.propagate", "['0.51 mm', '0.87 mm', '1.23 mm', '1.59 mm']");
    let result = solve(&with(&scene.job, &[wider, ("solver.iterations", "0"), ("prior.tv", "0")]));
    assert_near(&result, "optics.path.0.propagate.0", 0.6e-3, 20e-6);
    assert_near(&result, "optics.path.0.propagate.3", 1.5e-3, 20e-6);
}

#[test]
fn a_cheap_camera_under_uneven_light_gives_a_clean_hologram() {
    let sound = Flaws::default().in_line(cells(3, 3.0, 0.0), &[1.0]);
    let best = sound.error(&solve(&sound.job));
    for pattern in [[0.15, 0.0, 0.15, 0.0], [0.0, -0.6, -0.6, -0.8]] {
        let flaws = Flaws { pattern, falloff: 0.2, hot: &[[5, 80]], further: 90e-6, ..Flaws::default() };
        let scene = flaws.in_line(cells(3, 3.0, 0.0), &[1.0]);
        let result = solve(&scene.job);
        assert!(
            scene.error(&result) < 1.5 * best,
            "{} against {best}: {:?}",
            scene.error(&result),
            result.summary().fitted
        );
        let inline = solve(&with(&scene.job, &[("model", "inline")]));
        for words in ["2 × 2 pattern", "[5, 80]", "falls off", "not 1 mm"] {
            assert!(says(&result, words) && says(&inline, words), "{words}: {:?}", inline.summary().fitted);
        }
        assert_eq!(differ(&solve(inline.job()), &inline), 0.0);
    }
}

#[test]
fn clear_glass_in_dense_tissue_comes_out_as_one() {
    let holes = |x: f64, y: f64| (0.21 * x + (0.13 * y).sin()).sin() * (0.17 * y + (0.11 * x).cos()).sin() > 0.3;
    let tissue = field(|x, y| if holes(x, y) { 1.0 } else { 0.55 }.into());
    let amplitudes = solve(&Flaws::default().in_line(tissue, &[0.9, 1.2, 1.5]).job).amplitude().to_real();
    let mut clear: Vec<f32> = (0..SIDE * SIDE)
        .filter(|i| holes((i % SIDE) as f64 - 47.5, (i / SIDE) as f64 - 47.5))
        .map(|i| amplitudes[i])
        .collect();
    clear.sort_by(f32::total_cmp);
    assert!((clear[clear.len() / 2] - 1.0).abs() < 0.05, "{}", clear[clear.len() / 2]);
}

/// A speck that moves so many pixels a frame, under a dirty beam.
fn under_dirt(speed: f64) -> Scene {
    let dirt = field(|x, y| (1.0 + 0.15 * (0.3 * x + 2.0 * (0.11 * y).sin()).sin() * (0.23 * y).cos()).into());
    let speck =
        |k: usize| field(|x, y| Complex64::cis(0.5 * (-((x - speed * (k as f64 - 4.0)).powi(2) + y * y) / 6.0).exp()));
    let samples: Vec<Field> = (0..9).map(speck).collect();
    let lit = |sample: &Field| travel(sample, 0.4e-3, [0.0; 2]).iter().zip(&dirt).map(|(a, b)| a * b).collect();
    Flaws::default().scene("{ propagate = '0.4 mm' }", &samples.iter().map(lit).collect::<Vec<_>>(), &samples)
}

#[test]
fn a_video_under_a_dirty_beam_shows_what_moves_and_says_so() {
    let scene = under_dirt(7.0);
    let result = solve(&scene.job);
    assert!(says(&result, "only what moves") && stated(&result, "data.background").as_str() == Some("video"));
    let kept = solve(&with(&scene.job, &[("data.background", "none")]));
    assert!(!says(&kept, "only what moves") && scene.error(&kept) > 5.0 * scene.error(&result));
    assert!(!says(&solve(&with(&under_dirt(0.0).job, &[("solver.iterations", "1")])), "only what moves"));

    let mut job = scene.job.clone();
    let distance = phasecube::focus(job.set("optics.path", "[]").unwrap(), None, &on(Device::Cpu)).unwrap().distance;
    assert!((distance / 0.4e-3 - 1.0).abs() < 0.1, "{distance}");
}

#[test]
fn inline_follows_a_video_through_a_dark_frame_and_an_interruption() {
    let mut frames = under_dirt(7.0).frames;
    frames[2 * SIDE * SIDE..3 * SIDE * SIDE].fill(0.0);
    let job = with_array(
        &with(&under_dirt(7.0).job, &[("model", "inline"), ("sample", "{}")]),
        "data.frames",
        &[9, SIDE, SIDE],
        frames,
    );
    let result = solve(&job);
    for (k, frame) in result.object().to_real().chunks(SIDE * SIDE).enumerate() {
        let peak = (0..frame.len()).max_by(|&a, &b| frame[a].total_cmp(&frame[b])).unwrap();
        let off = ((peak % SIDE) as f32 - 47.5 - 7.0 * (k as f32 - 4.0)).abs();
        assert!(
            if k == 2 { frame[peak] == 0.0 } else { off < 2.0 && frame[peak] > 0.2 },
            "frame {k}: {off}, {}",
            frame[peak]
        );
    }

    let lab = Lab::new();
    let start = || FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), Earlier::Resume).unwrap();
    start().finish(stop_at(700)).unwrap_err();
    let resumed = start().finish(stop_at(usize::MAX)).unwrap();
    assert!(resumed.object().unwrap().to_real() == result.object().to_real());
    assert_eq!(resumed.summary().fitted, result.summary().fitted);
    assert!(lab.text("out/job.toml").starts_with("# Fitted: what stands still"));
}

#[test]
fn a_background_called_video_is_named_as_a_path() {
    let lab = Lab::simulated("inline --size 32");
    lab.save("sim/video/1.npy", &[32, 32], &[2.0f32; 1024]);
    lab.ok("run sim/job.toml -o a --set data.background=./video");
    lab.ok("run a/job.toml -o b");
    lab.ok("run sim/job.toml -o c --set data.background=2");
    assert!(
        lab.read("a/object.npy") == lab.read("b/object.npy") && lab.read("a/object.npy") == lab.read("c/object.npy")
    );
}

#[test]
fn a_point_source_gives_the_picture_at_the_sample_s_own_pitch() {
    // At 1.25 mm before the sample and 5 mm behind it, the magnification is 5.
    let plain = Flaws::default().in_line(cells(3, 3.0, 0.0), &[1.0]).job;
    let job = with(
        &plain,
        &[("optics.pixel", "13.7 um"), ("optics.source_distance", "1.25 mm"), ("optics.path.0.propagate", "5 mm")],
    );
    // The frames are a plane wave's, and so have no wide angles.
    let job = with(&job, &[("optics.wide_angle", "false")]);
    let result = solve(&job);
    assert!(differ(&result, &solve(&plain)) < 1e-4 && (result.pitch().unwrap() / 2.74e-6 - 1.0).abs() < 1e-9);
    // A depth of focus is 0.15 mm on this bench.
    let focused = solve(&with(&job, &[("optics.path.0.propagate", "auto")]));
    assert_near(&focused, "optics.path.0.propagate", 5e-3, 0.15e-3);
    let said = focused.summary().fitted.iter().find_map(|finding| finding.strip_prefix("the sample is in focus at "));
    let millimetres: f64 = said.unwrap().strip_suffix(" mm").unwrap().parse().unwrap();
    assert!((millimetres - 5.0).abs() < 0.15, "{millimetres}");
}

#[test]
fn a_colour_camera_gives_the_channel_of_its_light() {
    let lab = Lab::new();
    let scene = Flaws::default().in_line(cells(3, 3.0, 0.0), &[1.0]);
    let green: Vec<u16> = scene.frames.iter().map(|&value| value as u16).collect();
    let colour: Vec<u16> = green.iter().flat_map(|&green| [900, green, 40]).collect();
    let mut file = tiff::encoder::TiffEncoder::new(std::fs::File::create(lab.path("rgb.tif")).unwrap()).unwrap();
    file.write_image::<tiff::encoder::colortype::RGB16>(SIDE as u32, SIDE as u32, &colour).unwrap();
    let job: Job =
        with(&scene.job, &[("solver.iterations", "20")]).set_path("data.frames", lab.path("rgb.tif")).unwrap().clone();

    let result = solve(&job);
    assert!(result.warnings()[0].contains("data.channel = \"green\""));
    assert_eq!(differ(&result, &solve(&with_array(&job, "data.frames", &[SIDE, SIDE], green))), 0.0);
    let red = solve(&with(&job, &[("data.channel", "red")]));
    assert!(red.warnings().is_empty() && red.amplitude().to_real().iter().all(|value| (value - 1.0).abs() < 1e-3));

    // In a mosaic, what the other pixels hold changes nothing.
    let mosaic = |others: f32| -> Vec<f32> {
        let pixel = |(i, value): (usize, &f32)| [others, *value, *value, 0.5 * others][i / SIDE % 2 * 2 + i % 2];
        scene.frames.iter().enumerate().map(pixel).collect()
    };
    let job = with(&job, &[("data.channel", "green")]);
    let [a, b] = [300.0, 700.0].map(|others| solve(&with_array(&job, "data.frames", &[SIDE, SIDE], mosaic(others))));
    assert!(differ(&a, &b) == 0.0 && scene.error(&a) < 0.9, "{}", scene.error(&a));
}
