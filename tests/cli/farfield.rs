//! Far-field retrieval on patterns as a detector gives them.

use std::f64::consts::TAU;

use phasecube::{Complex64, Job, Reconstruction, Verdict};
use rustfft::FftDirection;

use crate::exhaustive::thinned;
use crate::support::*;
use crate::waves::*;

const SIDE: usize = 96;

/// Eight balls in a third of the field, which delay the light by up to about `phase`.
fn cluster(phase: f64) -> Field {
    let mut chance = Chance::new(4);
    let balls: Vec<[f64; 4]> = (0..8)
        .map(|_| [chance.within(12.0), chance.within(12.0), 4.5 + chance.within(1.5), chance.within(phase)])
        .collect();
    let ball = |x: f64, y: f64, &[right, down, radius, phase]: &[f64; 4]| {
        Complex64::from_polar((radius * radius - (x - right).hypot(y - down).powi(2)).max(0.0).sqrt(), phase)
    };
    square(SIDE, |x, y| balls.iter().map(|own| ball(x, y, own)).sum())
}

/// The pattern with zero frequency at `centre`.
fn counts_of(object: &Field, centre: [f64; 2], blur: f64, photons: f64) -> Vec<f32> {
    let ramp = square(SIDE, |x, y| Complex64::cis(TAU * (centre[0] * x + centre[1] * y) / SIDE as f64));
    let spectrum =
        transform(object.iter().zip(ramp).map(|(object, ramp)| object * ramp).collect(), FftDirection::Forward);
    let pattern = blurred(&spectrum.iter().map(|value| value.norm_sqr().into()).collect(), blur);
    let total: f64 = pattern.iter().map(|value| value.re).sum();
    let mut chance = Chance::new(0);
    pattern.iter().map(|value| chance.counted(value.re * photons / total)).collect()
}

fn job_with(counts: Vec<f32>) -> Job {
    with_array(&Job::from_toml("model = 'farfield'").unwrap(), "data.frames", &[SIDE, SIDE], counts)
}

/// The same behind a beamstop of radius `stop`.
fn job_of(object: &Field, centre: [f64; 2], stop: f64, blur: f64, photons: f64) -> Job {
    let off = |at: usize, centre: f64| (at as f64 - centre + 48.0).rem_euclid(SIDE as f64) - 48.0;
    let weights = (0..SIDE * SIDE).map(|i| off(i % SIDE, centre[0]).hypot(off(i / SIDE, centre[1])) >= stop).collect();
    with_array(&job_with(counts_of(object, centre, blur, photons)), "data.weights", &[SIDE, SIDE], weights)
}

/// The relative error of the modulus, at the best scale, half turn and shift by half pixels.
fn error_of(result: &Reconstruction, truth: &Field) -> f64 {
    let got: Field = result.object().to_complex().iter().map(|value| f64::from(value.norm()).into()).collect();
    let truth: Field = truth.iter().map(|value| value.norm().into()).collect();
    let size = |field: &Field| field.iter().map(|value| value.norm_sqr()).sum::<f64>().sqrt();
    let wanted = transform(truth.clone(), FftDirection::Forward);
    let mut best: f64 = 0.0;
    for twin in [got.clone(), got.iter().rev().copied().collect()] {
        let product = transform(twin, FftDirection::Forward).iter().zip(&wanted).map(|(a, b)| a * b.conj()).collect();
        let correlation = transform(product, FftDirection::Inverse);
        for [x, y] in [[0.0, 0.0], [0.5, 0.0], [0.0, 0.5], [0.5, 0.5]] {
            best = filtered(&correlation, |fx, fy| Complex64::cis(TAU * (fx * x + fy * y)))
                .iter()
                .map(|value| value.re)
                .fold(best, f64::max);
        }
    }
    (1.0 - (best * SIDE as f64 / size(&got) / size(&truth)).powi(2)).sqrt()
}

#[test]
fn the_centre_is_found_and_the_object_comes_to_the_middle() {
    let truth = cluster(0.0);
    for centre in thinned([[48.0, 48.0], [0.0, 0.0], [51.0, 46.0], [47.5, 47.5], [40.3, 58.8]], 4) {
        let result = solve(&job_of(&truth, centre, 2.0, 0.0, 1e7));
        let error = error_of(&result, &truth);
        assert!(
            error < 0.1 && result.fit().verdict == Verdict::Good,
            "{centre:?}: {error} {:?}",
            result.summary().fitted
        );
        assert_eq!(result.summary().fitted.len(), usize::from(centre != [48.0; 2]), "{:?}", result.summary().fitted);
        let image = result.object().to_real();
        assert!(middle(&image, 56).iter().sum::<f32>() > 0.99 * image.iter().sum::<f32>());
        assert_eq!(differ(&result, &solve(result.job())), 0.0);
    }
}

#[test]
fn a_named_algorithm_keeps_the_middle_and_is_told_of_the_true_centre() {
    let result = solve(&with(&job_of(&cluster(0.0), [51.0, 46.0], 0.0, 0.0, 1e7), &[("solver.algorithm", "hio")]));
    assert!(result.fit().verdict == Verdict::Poor && result.fit().causes[0].contains("[51, 46]"), "{:?}", result.fit());
}

#[test]
fn the_blur_of_partial_coherence_is_found_and_taken_out() {
    let truth = cluster(0.0);
    let job = job_of(&truth, [48.0; 2], 0.0, 0.75, 1e8);
    let [fitted, plain] = [job.clone(), with(&job, &[("data.blur", "0")])].map(|job| solve(&job));
    let blur = fitted.job().to_toml().parse::<toml::Table>().unwrap()["data"]["blur"].as_float().unwrap();
    let errors = [&fitted, &plain].map(|result| error_of(result, &truth));
    assert!((blur - 0.75).abs() < 0.1 && errors[0] < 0.6 * errors[1], "{blur} {errors:?}");
}

/// What is fitted, which does not depend on the solve.
fn fitted(job: &Job) -> Vec<String> {
    solve(&with(job, &[("solver.iterations", "2")])).summary().fitted.clone()
}

#[test]
fn a_black_level_gaps_of_zeros_and_struck_pixels_are_taken_out() {
    let truth = cluster(0.0);
    let mut chance = Chance::new(1);
    let mut counts = counts_of(&truth, [49.0, 47.0], 0.0, 3e6);
    counts.iter_mut().for_each(|count| *count += 200.0 + chance.within(3.0).round() as f32);
    // A hot pixel that outshines the pattern, a weak one, and a cosmic ray's track.
    let struck = [(12, 80, 1e6), (70, 9, 300.0), (30, 20, 2e4), (31, 21, 9e3), (32, 22, 3e4)];
    struck.iter().for_each(|(y, x, charge)| counts[y * SIDE + x] += charge);
    let is_gap = |y: usize, x: usize| (53..55).contains(&y) || x == 38 || y.abs_diff(47).max(x.abs_diff(49)) < 2;
    let gaps: Vec<usize> = (0..SIDE * SIDE).filter(|i| is_gap(i / SIDE, i % SIDE)).collect();
    gaps.iter().for_each(|&i| counts[i] = 0.0);

    let job = job_with(counts);
    let result = solve(&job);
    let (error, found) = (error_of(&result, &truth), &result.summary().fitted);
    assert!(error < 0.1 && result.fit().verdict == Verdict::Good, "{error} {found:?}");
    assert_near(&result, "data.dark", 200.0, 1.0);
    assert!(found[0].starts_with(&format!("{} pixels", gaps.len())) && found.len() == 4, "{found:?}");
    assert_eq!(stated(&result, "data.bad_pixels").as_array().unwrap().len(), struck.len());
    assert!(result.fit().assumed[0].contains("data.dark"));
    assert_eq!(differ(&result, &solve(result.job())), 0.0);

    assert!(fitted(&with(&job, &[("solver.algorithm", "hio")])).is_empty());
    assert!(!fitted(&with(&job, &[("data.gaps", "[]")])).iter().any(|words| words.contains("gaps")));
    let beyond = phasecube::run(&with(&job, &[("data.gaps", "[[90, 0, 7, 96]]")]), &on(phasecube::Device::Cpu));
    assert!(beyond.is_err_and(|error| error.to_string().starts_with("data.gaps")));
}

#[test]
fn true_zeros_and_true_peaks_are_left_alone() {
    let slit = square(SIDE, |x, y| f64::from(x.abs() < 24.0 && y.abs() < 6.0).into());
    let crystal =
        square(SIDE, |x, y| f64::from([x, y].iter().all(|at| at.abs() < 24.0 && at.rem_euclid(6.0) < 2.0)).into());
    for (name, object) in [("cluster", cluster(0.0)), ("slit", slit), ("crystal", crystal)] {
        for (photons, gain) in [(3e3, 1.0), (1e5, 37.5), (1e9, 1.0)] {
            let counts = counts_of(&object, [48.0; 2], 0.0, photons).iter().map(|count| gain * count).collect();
            let found = fitted(&with(
                &job_with(counts),
                &[("solver.refine", "['gaps', 'black', 'pixels']"), ("data.centre", "middle")],
            ));
            assert!(found.is_empty(), "{name}, {photons}: {found:?}");
        }
    }
}

#[test]
fn a_complex_object_behind_a_beamstop_comes_back_from_any_seed() {
    let truth = cluster(1.0);
    let job = with(&job_of(&truth, [48.0; 2], 2.5, 0.0, 1e7), &[("sample.kind", "complex")]);
    for seed in ["0", "1", "2"] {
        let result = solve(&with(&job, &[("solver.seed", seed)]));
        let transfer = &result.fit().transfer;
        assert!(
            error_of(&result, &truth) < 0.12 && result.fit().verdict == Verdict::Good,
            "{seed}: {}",
            error_of(&result, &truth)
        );
        // The starts agree where there is light, and not where there is only noise.
        assert!(transfer[3].1 > 0.9 && transfer[transfer.len() - 1].1 < 0.9, "{transfer:?}");
    }
}

#[test]
fn only_a_complex_object_s_centre_is_an_assumption() {
    for (kind, phase, count) in [("real", 0.0, 0), ("complex", 1.0, 1)] {
        let job = job_of(&cluster(phase), [30.0, 60.0], 0.0, 0.0, 1e7);
        let result = solve(&with(&job, &[("sample.kind", kind), ("solver.iterations", "2")]));
        assert_eq!(result.fit().assumed.iter().filter(|words| words.contains("data.centre")).count(), count);
    }
}

/// A thick complex object, in a support so loose that many images fit its pattern.
fn unsettled_job() -> Job {
    let job = with(&job_of(&cluster(2.0), [48.0; 2], 0.0, 0.0, 1e7), &[("sample.kind", "complex")]);
    with_array(&job, "prior.support", &[72, 72], vec![true; 72 * 72])
}

#[test]
fn starts_that_fit_the_pattern_but_disagree_are_not_trusted() {
    // With about every second seed, one wrong image fits far better than the others.
    for seed in 0..8 {
        let result = solve(&with(&unsettled_job(), &[("solver.seed", &seed.to_string())]));
        let fit = result.fit();
        assert!(fit.verdict > Verdict::Good && fit.causes[0].contains("agree"), "{seed}: {fit:?}");
    }
}

#[test]
fn starts_that_share_an_image_do_not_confirm_it() {
    let wrong = solve(&unsettled_job());
    assert!(error_of(&wrong, &cluster(2.0)) > 0.5);
    let from_it = with_array(&unsettled_job(), "solver.init", &[SIDE, SIDE], wrong.object().to_complex());
    let search = "{ algorithm = 'hpr', iterations = 300, starts = 4, average = 4 }";
    let after = |first: &str| with(&unsettled_job(), &[("solver", &format!("[{first}, {search}]"))]);
    for job in [from_it, after("{ algorithm = 'hpr', iterations = 1000 }"), after(search)] {
        let result = solve(&job);
        let fit = result.fit();
        assert!(fit.verdict > Verdict::Good && fit.causes[0].contains("agree"), "{fit:?}");
        assert_eq!(solve(result.job()).fit().causes, fit.causes);
    }
}
