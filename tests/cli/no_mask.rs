//! A sample's whole phase with no mask, and the optics that carry it.

use std::f64::consts::TAU;

use phasecube::{Complex64, Device, Job, Reconstruction};

use crate::scenes::*;
use crate::support::*;
use crate::waves::{Chance, blurred, carried, middle, square};

/// Flat cells of 50 µm with so many radians at their thickest, one `time` after the start.
fn flat_cells(radians: f64, time: f64) -> Vec<f64> {
    let dome = |x: f64, y: f64| (1.0 - (x * x + y * y) / 100.0).max(0.0).powf(1.5);
    let heights = field(|x, y| (dome(x - 20.0 - time, y - 14.0) + dome(x + 17.0, y + 18.0 - time)).into());
    heights.iter().map(|height| radians * height.re).collect()
}

fn clear_sample(phase: &[f64]) -> Field {
    phase.iter().map(|&phase| Complex64::cis(phase)).collect()
}

/// The first frame's phase summed over the cells, over the true sum.
fn share_of_the_mass(result: &Reconstruction, phase: &[f64]) -> f64 {
    let (got, truth) = (result.object().to_complex(), middle(phase, SIDE));
    let pixels = || got.iter().zip(&truth);
    let background: phasecube::Complex32 = pixels().filter(|(_, truth)| **truth == 0.0).map(|(got, _)| got).sum();
    let within = pixels().filter(|(_, truth)| **truth != 0.0).map(|(got, _)| f64::from((got / background).arg()));
    within.sum::<f64>() / truth.iter().sum::<f64>()
}

fn assumes(result: &Reconstruction, words: &str) -> bool {
    result.summary().fit.as_ref().unwrap().assumed.iter().any(|assumption| assumption.contains(words))
}

fn warns(result: &Reconstruction, words: &str) -> bool {
    result.warnings().iter().any(|warning| warning.contains(words))
}

fn transmittance_alone(job: &Job) -> Reconstruction {
    solve(&with(job, &[("solver.unknown", "transmittance")]))
}

#[test]
fn flat_cells_keep_their_mass_and_their_sign_in_one_hologram_at_heights_and_in_a_video() {
    for radians in [1.0, -1.0] {
        let phase = flat_cells(radians, 0.0);
        let video: Vec<Field> = (0..4).map(|time| clear_sample(&flat_cells(radians, time.into()))).collect();
        let bench = Flaws::default();
        let at = |heights: &[f64]| bench.in_line(clear_sample(&phase), heights);
        for (name, scene) in
            [("one", at(&[1.0])), ("heights", at(&[0.7, 0.85, 1.0])), ("video", bench.filmed(&video, 0.0))]
        {
            // A wide pit looks much like a stain, so its sign has to be stated.
            let result =
                solve(&if radians < 0.0 { with(&scene.job, &[("prior.sign", "negative")]) } else { scene.job.clone() });
            let [share, before] = [&result, &transmittance_alone(&scene.job)].map(|own| share_of_the_mass(own, &phase));
            assert!(
                (0.8..1.05).contains(&share) && before < share - 0.1,
                "{name}, {radians} rad: {share}, from {before}"
            );
            assert!(differ(&solve(result.job()), &result) < 1e-5, "{name}");
        }
    }
}

#[test]
fn the_sign_of_bubbles_is_found_and_named() {
    let scene = Flaws::default().in_line(cells_with(5, 5.0, [-1.2, 1.0], 0.0), &[1.0]);
    let result = solve(&scene.job);
    assert!(assumes(&result, "phase is negative") && scene.error(&result) < 0.2, "{}", scene.error(&result));
}

#[test]
fn the_stage_for_the_phase_gives_the_same_on_a_gpu() {
    let scene = Flaws::default().in_line(clear_sample(&flat_cells(1.0, 0.0)), &[0.2, 0.3]);
    let solver = "[{ iterations = 3 }, { unknown = 'phase', iterations = 22, prior = { sign = 'positive', sparsity = 1e-3, \
                  clearness = 1 } }]";
    let job = with(&scene.job, &[("solver", solver), ("prior.tv", "2e-3"), ("data.roi", "[40, 40, 48, 48]")]);
    let apart = differ(&phasecube::run(&job, &on(Device::Gpu)).unwrap(), &solve(&job));
    assert!(apart < 1e-4, "{apart}");
}

#[test]
fn stains_and_a_bubble_among_cells_are_no_worse_for_it() {
    let cells = clear_sample(&flat_cells(1.0, 0.0));
    let bubble = field(|x, y| Complex64::cis(-1.5 * (1.0 - ((x - 20.0).powi(2) + (y + 20.0).powi(2)) / 16.0).max(0.0)));
    let stains = cells_with(6, 7.0, [0.0, 0.6], 0.0);
    for (name, sample) in [("stains", stains), ("bubble", product(&cells, &bubble))] {
        for heights in [&[1.0][..], &[0.7, 0.85, 1.0]] {
            let scene = Flaws::default().in_line(sample.clone(), heights);
            let [now, before] = [solve(&scene.job), transmittance_alone(&scene.job)].map(|own| scene.error(&own));
            assert!(now < 1.05 * before, "{name} at {heights:?}: {now}, from {before}");
        }
    }
}

#[test]
fn a_solve_that_loses_the_broad_phase_gives_no_mass() {
    let weighed = |job: &Job| solve(&with(job, &[("output.dry_mass", "true")]));
    let cells = Flaws::default().in_line(clear_sample(&flat_cells(1.0, 0.0)), &[1.0]).job;
    assert!(weighed(&cells).summary().dry_mass_per_radian(0.18).is_some());
    let texture = Flaws::default().in_line(rough_glass(3, 4.0), &[0.7, 0.85, 1.0]).job;
    for job in [texture, with(&cells, &[("model", "inline")])] {
        let result = weighed(&job);
        assert!(result.summary().dry_mass_per_radian(0.18).is_none() && warns(&result, "no mass is given"));
        assert!(!result.job().to_toml().contains("dry_mass"));
    }
    let named = weighed(&with(&cells, &[("solver.algorithm", "fista")]));
    assert!(named.summary().dry_mass_per_radian(0.18).is_some() && warns(&named, "too low"));
}

#[test]
fn heights_of_the_other_sign_are_named() {
    let scene = Flaws::default().in_line(cells_with(5, 6.0, [1.0, 1.0], 0.0), &[0.3, 0.4, 0.5]);
    let result = solve(&with(&scene.job, &[("optics.path.0.propagate", "['-0.3 mm', '-0.4 mm', '-0.5 mm']")]));
    assert!(warns(&result, "the other sign"), "{:?}", result.warnings());
}

fn job_of(optics: &str, shape: &[usize], frames: Vec<f32>) -> Job {
    let job = Job::from_toml(&format!("model = 'holography'\nsample.frames = 1\n[optics]\n{optics}")).unwrap();
    with_array(&job, "data.frames", shape, frames)
}

fn exposed(light: &Field, side: usize, chance: &mut Chance) -> Vec<f32> {
    middle(light, side).iter().map(|light| chance.counted(2e4 * light.norm_sqr())).collect()
}

#[test]
fn each_colour_is_delayed_by_its_own_phase() {
    let phase: Vec<f64> = cells(5, 5.0, 0.0).iter().map(|cell| 2.0 * cell.arg()).collect();
    let mut chance = Chance::new(1);
    let frames = [0.53, 0.45, 0.64].map(|wavelength| {
        let sample = phase.iter().map(|phase| Complex64::cis(phase * 0.53 / wavelength)).collect();
        exposed(&carried(&sample, 200.0, wavelength / 2.0), SIDE, &mut chance)
    });
    let optics = "wavelength = ['530 nm', '450 nm', '640 nm']\npixel = '2 um'\npath = [{ propagate = '0.4 mm' }]";
    let job = job_of(optics, &[3, SIDE, SIDE], frames.concat());
    let truth = crate::waves::narrow(middle(&clear_sample(&phase), SIDE));
    let [own, shared] =
        [solve(&job), transmittance_alone(&job)].map(|own| error(&own.object().to_complex(), &truth, SIDE * SIDE));
    assert!(own < 0.04 && own < 0.5 * shared, "{own}, from {shared}");
}

#[test]
fn a_thick_lens_near_focus_starts_from_the_transport_of_intensity() {
    let lens = blurred(&field(|x, y| (12.0 * (1.0 - (x * x + y * y) / 1600.0).max(0.0)).into()), 2.0);
    let sample = clear_sample(&lens.iter().map(|height| height.re).collect::<Vec<_>>());
    let mut chance = Chance::new(2);
    let frames = [-6.0, 0.0, 6.0].map(|pixels| exposed(&carried(&sample, pixels, 1.1), SIDE, &mut chance));
    let optics = "wavelength = '550 nm'\npixel = '10 um'\nmagnification = 20\npath = [{ propagate = ['-3 um', '0 um', '3 um'] }]";
    let job = job_of(optics, &[3, SIDE, SIDE], frames.concat());
    let height = |result: Reconstruction| {
        let phase = result.summary().levelled_phase_of(result.object(), Some([0, 0, 8, 8])).unwrap();
        phase.to_real()[SIDE / 2 * SIDE + SIDE / 2]
    };
    let [now, before] = [solve(&job), solve(&with(&job, &[("solver.algorithm", "fista")]))].map(height);
    assert!((now - 12.0).abs() < 1.2 && before < 6.0, "{now}, from {before}");
}

#[test]
fn light_does_not_wrap_round_far_from_a_small_sensor() {
    let discs =
        |x: f64, y: f64| [(-20.0, 10.0), (15.0, -25.0), (22.0, 24.0)].iter().any(|(a, b)| (x - a).hypot(y - b) < 4.0);
    let sample = square(1024, |x, y| Complex64::from(if discs(x, y) { 0.2 } else { 1.0 }));
    let frame = exposed(&carried(&sample, 1500.0, 0.25), SIDE, &mut Chance::new(3));
    let job = job_of("wavelength = '500 nm'\npixel = '2 um'\npath = [{ propagate = '3 mm' }]", &[SIDE, SIDE], frame);
    let truth = crate::waves::narrow(middle(&sample, SIDE));
    let [now, before] = [solve(&job), solve(&with(&job, &[("optics.band_limit", "false")]))]
        .map(|own| error(&own.object().to_complex(), &truth, SIDE * SIDE));
    assert!(now < 0.7 * before, "{now}, from {before}");
}

#[test]
fn dots_far_from_the_axis_of_a_point_source_stay_dots() {
    // In µm, by the exact lengths of the paths. The source magnifies six times.
    const SENSOR: usize = 160;
    let (source, behind, pixel) = (60.0, 300.0, 2.4);
    let dots = [[0.5, 0.5], [-54.5, 0.5], [44.5, -44.5]];
    let mut chance = Chance::new(4);
    let frame = square(SENSOR, |x, y| {
        let direct = (pixel * x.hypot(y)).hypot(source + behind);
        let scattered = dots.iter().map(|dot| {
            let [a, b] = dot.map(|along| along * pixel / 6.0);
            let second = (pixel * x - a).hypot(pixel * y - b).hypot(behind);
            let longer = a.hypot(b).hypot(source) + second - direct;
            // A dot of about a pixel sends little light far from the direct ray.
            let spread = (x - dot[0]).hypot(y - dot[1]) / 55.0;
            Complex64::I * 0.008 * (-spread * spread).exp() * Complex64::cis(TAU * longer / 0.5)
        });
        chance.counted(1e6 * (1.0 + scattered.sum::<Complex64>()).norm_sqr())
    });
    let optics =
        "wavelength = '500 nm'\npixel = '2.4 um'\nsource_distance = '60 um'\npath = [{ propagate = '300 um' }]";
    let job = job_of(optics, &[SENSOR, SENSOR], frame);
    // Of a part of the sensor, from this column on.
    let peaks = |job: &Job, left: usize| {
        let result = solve(&with(job, &[("data.roi", &format!("[{left}, 0, {}, {SENSOR}]", SENSOR - left))]));
        let got = result.object().to_complex();
        let mean = got.iter().sum::<phasecube::Complex32>() / got.len() as f32;
        let places = dots.map(|dot| dot.map(|along| (along + 79.5) as usize));
        places.map(|[x, y]| x.checked_sub(left).map_or(0.0, |x| (got[y * (SENSOR - left) + x] - mean).norm()))
    };
    let [whole, part] = [0, 48].map(|left| peaks(&job, left));
    let paraxial = peaks(&with(&job, &[("optics.wide_angle", "false")]), 0);
    assert!(whole[1].min(whole[2]) > 0.6 * whole[0] && paraxial[2] < 0.5 * whole[2], "{whole:?}, from {paraxial:?}");
    assert!(part[2] > 0.8 * whole[2], "{part:?} in a part, and {whole:?} in all");
}
