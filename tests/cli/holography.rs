use phasecube::{Complex32, Device, Job};

use crate::support::*;

const SHAPE: [usize; 3] = [4, 48, 48];

/// A simulated recording with a short, fully stated solver, and its frames.
fn recording() -> (Lab, Job, Vec<f32>) {
    let lab = Lab::simulated("--size 48 --frames 4 --scan 2.5");
    let solver = [
        ("solver", "{ algorithm = 'fista', iterations = 12, subiterations = 2 }"),
        ("optics.band_limit", "true"),
        ("prior", "{ tv = 3e-3, tv_time = 1e-2 }"),
    ];
    let (job, frames) =
        (with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &solver), lab.load("sim/frames.npy").1);
    (lab, job, frames)
}

#[test]
fn the_data_and_optics_alone_give_a_good_picture() {
    for (flags, side, most) in
        [("--size 96", 96, 0.1), ("--size 128 --speed 0", 128, 0.04), ("--size 48 --upsample 3", 144, 0.04)]
    {
        let lab = Lab::simulated(flags);
        lab.ok("run sim/job.toml -o out");
        let error = error(&lab.complex("out/object.npy"), &lab.complex("sim/truth.npy"), side * side);
        assert!(error < most, "{flags}: {error}");
    }
}

#[test]
fn exposure_amplitudes_and_dark_do_not_change_the_result() {
    let (_lab, job, frames) = recording();
    let plain = solve(&job);
    let changed = |change: fn(f64) -> f64| {
        with_array(&job, "data.frames", &SHAPE, frames.iter().map(|&i| change(i.into())).collect())
    };
    assert!(differ(&solve(&changed(|i| i * 1e9)), &plain) < 1e-5);
    assert!(differ(&solve(&changed(|i| i * 1e-9)), &plain) < 1e-5);
    assert!(differ(&solve(&with(&changed(f64::sqrt), &[("data.values", "amplitude")])), &plain) < 1e-5);
    let dark = [vec![90.0f32; 48 * 48], vec![110.0; 48 * 48]].concat();
    assert!(differ(&solve(&with_array(&changed(|i| i + 100.0), "data.dark", &[2, 48, 48], dark)), &plain) < 1e-5);
    // The simulator's illumination is 1.
    assert!(differ(&solve(&with(&job, &[("data.normalize", "none")])), &plain) < 0.05);
}

#[test]
fn a_frame_equal_to_its_background_is_a_clear_sample_even_behind_a_diffuser() {
    let (_lab, job, frames) = recording();
    let background: Vec<f32> = frames[..48 * 48].iter().map(|i| 100.0 * i + 1.0).collect();
    let job = with_array(
        &with_array(&job, "data.frames", &SHAPE, background.repeat(4)),
        "data.background",
        &[48, 48],
        background,
    );
    assert!(solve(&job).object().to_complex().iter().all(|z| (z - 1.0).norm() < 1e-3));
}

#[test]
fn saturated_and_non_finite_pixels_count_as_unmeasured() {
    let (_lab, job, mut frames) = recording();
    let weights: Vec<bool> = (0..frames.len()).map(|i| i % 97 != 0).collect();
    let wanted = solve(&with_array(&job, "data.weights", &SHAPE, weights));
    frames.iter_mut().step_by(97).enumerate().for_each(|(i, value)| *value = [f32::NAN, 50.0, f32::INFINITY][i % 3]);
    let got = solve(&with(&with_array(&job, "data.frames", &SHAPE, frames), &[("data.saturation", "50")]));
    assert!(differ(&got, &wanted) < 1e-6);
    assert!(["saturated", "NaN"].iter().all(|word| got.warnings().iter().any(|warning| warning.contains(word))));
}

#[test]
fn masks_and_shifts_follow_the_region_and_the_range() {
    let (lab, job, frames) = recording();
    let job = with(&job, &[("optics.path.3.margin", "6")]);
    let got = solve(&with(&job, &[("data.roi", "[5, 9, 30, 21]"), ("data.range", "[1, 3]")]));
    let cut = with_array(&job, "data.frames", &[3, 21, 30], window(&frames[48 * 48..], [48, 48], 9..30, 5..35));
    let cut = with_array(&cut, "optics.path.0.shift", &[3, 2], lab.load::<f64>("sim/shifts.npy").1[2..].to_vec());
    assert!(differ(&got, &solve(&with(&cut, &[("optics.path.2.origin", "[29, 33]")]))) < 1e-6);
}

#[test]
fn default_margins_are_fast_and_small_stated_ones_are_warned_of() {
    let job = Job::from_toml(
        "model = 'holography'\noptics = { wavelength = '532 nm', pixel = '2.74 um', path = [{ propagate = '1 mm' }] }",
    )
    .unwrap();
    let job = with_array(&job, "data.frames", &[101, 200], vec![1.0f32; 20200]);
    let plan = |job: &Job| phasecube::plan(job, &on(Device::Cpu)).unwrap();
    // The cone is 36 pixels.
    assert_eq!((plan(&job).planes[0].1, plan(&job).warnings.len()), ([175, 280], 0));
    assert_eq!(plan(&with(&job, &[("optics.numerical_aperture", "0.02")])).planes[0].1, [125, 216]);
    assert_eq!(plan(&with(&job, &[("optics.path.0.propagate", "1 m")])).planes[0].1, [225, 400]);
    let stated = plan(&with(&job, &[("optics.path.0.margin", "[37, 3]")]));
    assert!(stated.planes[0].1 == [107, 274] && stated.warnings[0].contains("optics.path.0.margin"));
}

#[test]
fn sensor_coordinates_put_the_scan_back() {
    let (_lab, job, _) = recording();
    let job = with(&job, &[("optics.path.0.shift", "[[0, 0], [3, -2], [0, 0], [0, 0]]")]);
    let second = |job: &Job| solve(job).object().to_complex()[48 * 48..2 * 48 * 48].to_vec();
    let (sample, sensor) = (second(&job), second(&with(&job, &[("output.coordinates", "sensor")])));
    assert!(difference(&window(&sensor, [48, 48], 0..46, 3..48), &window(&sample, [48, 48], 2..48, 0..45)) < 1e-6);
    assert!(
        solve(&with(&job, &[("optics.path.0.shift", "[[0, 0], [30, 0], [0, 0], [0, 0]]")])).warnings()[0]
            .contains("output.crop")
    );
}

#[test]
fn a_stage_starts_from_the_one_before_with_its_own_prior() {
    let (_lab, job, _) = recording();
    let job = with(&job, &[("output.crop", "false")]);
    let first = solve(&job);
    let second = with(&job, &[("prior.tv", "0.03")]).set_array("solver.init", first.object().clone()).unwrap().clone();
    let stage = "algorithm = 'fista', iterations = 12, subiterations = 2";
    let both = solve(&with(&job, &[("solver", &format!("[{{ {stage} }}, {{ {stage}, prior = {{ tv = 0.03 }} }}]"))]));
    assert!(both.iterations() == 24 && differ(&both, &solve(&second)) < 1e-6);
    assert!(differ(&both, &solve(both.job())) == 0.0);
}

#[test]
fn support_and_amplitude_limit_hold() {
    let (_lab, job, _) = recording();
    let job = with(&with_array(&job, "prior.support", &[10, 11], vec![1u8; 110]), &[("prior.max_amplitude", "0.8")]);
    for job in [with(&job, &[("prior.tv", "0"), ("prior.tv_time", "0")]), job] {
        for (i, z) in solve(&job).object().to_complex().iter().enumerate() {
            let inside = (19..29).contains(&(i / 48 % 48)) && (18..29).contains(&(i % 48));
            assert!(z.norm() <= 0.8 + 1e-6 && (*z != Complex32::ZERO) == inside, "element {i} is {z}");
        }
    }
}

#[test]
fn the_tolerance_stops_every_device_at_the_first_small_change() {
    let (_lab, job, _) = recording();
    let job = with(&job, &[("output.crop", "false")]);
    let stopping = with(&job, &[("solver.iterations", "500"), ("solver.tolerance", "3e-3")]);
    let stopped = solve(&stopping);
    let count = stopped.iterations();
    let iterates: Vec<_> = (0..=count).map(|n| solve(&with(&job, &[("solver.iterations", &n.to_string())]))).collect();
    let first_small = (1..=count).find(|&n| differ(&iterates[n], &iterates[n - 1]) < 3e-3);
    assert_eq!(first_small, Some(count));
    assert!(differ(&stopped, &iterates[count]) < 1e-6);
    for device in [Device::Reference, Device::Gpu] {
        let other = phasecube::run(&stopping, &on(device)).unwrap();
        assert!(other.iterations() == count && differ(&other, &stopped) < 1e-5, "{}", other.device());
    }
}
