//! Off-axis holograms from an interferometer that is simulated here.

use phasecube::{Complex32, Complex64, Device, Fit, Job, Reconstruction, Verdict};

use crate::support::*;
use crate::waves::*;

const SIDE: usize = 150;
const CARRIER: [f64; 2] = [-0.2113, 0.1741];

/// A cell of 5 rad, on a wider plane than the camera's.
fn cell(right: f64) -> Field {
    let height = |x: f64, y: f64| (1.0 - (x - right).hypot(y + 9.0).powi(2) / 1200.0).max(0.0).powf(1.5);
    square(256, |x, y| (Complex64::new(-0.2, 5.0) * height(x, y)).exp())
}

fn job_of(frames: Vec<f32>) -> Job {
    let job = Job::from_toml("model = 'offaxis'\noptics = { wavelength = '500 nm', pixel = '250 nm' }").unwrap();
    with_array(&job, "data.frames", &[frames.len() / (SIDE * SIDE), SIDE, SIDE], frames)
}

fn holograms(field: &Field, carrier: [f64; 2], curvature: f64, drifts: &[f64]) -> Vec<f32> {
    let mut chance = Chance::new(drifts.len() as u64);
    drifts.iter().flat_map(|&drift| chance.hologram(&middle(field, SIDE), carrier, curvature, drift)).collect()
}

fn with_empty(job: &Job, carrier: [f64; 2], curvature: f64, drifts: &[f64]) -> Job {
    let empty = holograms(&vec![Complex64::ONE; SIDE * SIDE], carrier, curvature, drifts);
    with_array(job, "data.background", &[drifts.len(), SIDE, SIDE], empty)
}

/// Of every frame against one truth, away from the edges, with no constant phase taken out.
fn error_of(result: &Reconstruction, truth: &Field) -> f32 {
    let inner = |field: &[Complex32]| middle(field, SIDE - 16);
    let of = |frame: &[Complex32]| difference(&inner(frame), &inner(&narrow(truth.clone())));
    result.object().to_complex().chunks(SIDE * SIDE).map(of).fold(0.0, f32::max)
}

fn carrier_of(result: &Reconstruction) -> [f64; 2] {
    let table: toml::Table = result.job().to_toml().parse().unwrap();
    [0, 1].map(|axis| table["optics"]["carrier"][axis].as_float().unwrap())
}

#[test]
fn the_carrier_and_its_side_are_found_in_every_direction() {
    let truth = cell(12.0);
    for carrier in [CARRIER, [0.2113, -0.1741], [0.19, 0.2207], [-0.2491, 0.0], [0.003, 0.262], [-0.33, -0.31]] {
        let job = job_of(holograms(&truth, carrier, 0.0, &[1.0]));
        let result = solve(&with_empty(&job, carrier, 0.0, &[2.5]));
        let found = carrier_of(&result);
        assert!((0..2).all(|axis| (found[axis] - carrier[axis]).abs() * (SIDE as f64) < 0.02), "{found:?}");
        assert!(error_of(&result, &truth) < 0.03, "{carrier:?}: {}", error_of(&result, &truth));
        assert!(result.fit().verdict == Verdict::Good && result.warnings().is_empty(), "{:?}", result.warnings());
        assert_eq!(differ(&result, &solve(result.job())), 0.0);
    }
}

#[test]
fn tilt_and_curvature_are_fitted_where_there_is_no_empty_scene() {
    let truth = cell(-20.0);
    for curvature in [0.0, 3.0, -9.0] {
        let result = solve(&job_of(holograms(&truth, CARRIER, curvature, &[0.3])));
        assert!(error_of(&result, &truth) < 0.04, "{curvature}: {}", error_of(&result, &truth));
        assert_eq!(result.fit().verdict, Verdict::Good);
        let found = carrier_of(&result);
        assert!((0..2).all(|axis| (found[axis] - CARRIER[axis]).abs() * (SIDE as f64) < 0.1), "{curvature}: {found:?}");
    }
}

#[test]
fn drifting_fringes_cancel_neither_in_a_video_nor_in_its_empty_scene() {
    let truth = cell(0.0);
    let job = job_of(holograms(&truth, CARRIER, 2.0, &[0.0, 2.0, 4.0]));
    let result = solve(&with_empty(&job, CARRIER, 2.0, &[0.5, 3.64, 2.0, 5.14]));
    assert!(error_of(&result, &truth) < 0.03, "{}", error_of(&result, &truth));
}

#[test]
fn the_focus_is_found_on_either_side() {
    let bead = |x: f64, y: f64| (-(x * x + y * y) / 30.0).exp();
    let truth = square(256, |x, y| Complex64::cis(1.5 * (bead(x - 20.0, y) + bead(x + 25.0, y - 18.0))));
    for pixels in [-140.0, 90.0] {
        let job = job_of(holograms(&carried(&truth, pixels, 2.0), CARRIER, 0.0, &[0.0]));
        let job = with_empty(&job, CARRIER, 0.0, &[0.0, 1.0]);
        assert!(error_of(&solve(&job), &truth) > 0.1);
        let weighed = solve(&with(&job, &[("output.dry_mass", "true")]));
        assert!(weighed.fit().causes.concat().contains("out of focus"), "{:?}", weighed.fit());
        for focus in ["auto".into(), format!("{} um", pixels / 4.0)] {
            let result = solve(&with(&job, &[("optics.focus", &focus)]));
            assert!(
                error_of(&result, &truth) < 0.03,
                "{focus}: {} {:?}",
                error_of(&result, &truth),
                result.summary().fitted
            );
            assert_eq!(result.fit().verdict, Verdict::Good, "{focus}: {:?}", result.fit());
        }
    }
}

#[test]
fn a_wrong_field_is_blamed_on_its_cause() {
    let job = job_of(holograms(&cell(0.0), CARRIER, 0.0, &[0.0]));
    let mut chance = Chance::new(1);
    let rough = blurred(&square(256, |_, _| chance.within(60.0).into()), 7.0);
    let tissue = rough.iter().map(|phase| Complex64::cis(phase.re)).collect();
    let bead = square(256, |x, y| Complex64::cis(14.0 * (1.0 - (x * x + y * y) / 400.0).max(0.0).sqrt()));
    let moved = with_empty(&job, [CARRIER[0] + 0.01, CARRIER[1]], 0.0, &[0.0]);
    for (job, cause) in [
        (with(&job, &[("optics.carrier", "[0.2, 0.2]")]), "faint or elsewhere"),
        (with(&moved, &[("optics.flatten", "level")]), "tilts by"),
        (job_of(holograms(&bead, CARRIER, 0.0, &[0.0])), "too steep"),
        (job_of(holograms(&cell(0.0), [0.475, 0.0], 0.0, &[0.0])), "overlap"),
        (with(&job, &[("optics.focus", "60 um")]), "out of focus"),
        (with(&job, &[("optics.focus", "8 mm")]), "out of focus"),
        (with_empty(&job_of(holograms(&tissue, CARRIER, 0.0, &[0.0])), CARRIER, 0.0, &[0.0]), "no flat background"),
        (job_of(holograms(&tissue, CARRIER, 0.0, &[0.0])), "too little of the field is clear"),
        (job_of(holograms(&cell(0.0), [0.04, 0.03], 0.0, &[0.0])), "finer than the sample's detail"),
    ] {
        let result = solve(&job);
        assert!(
            result.fit().verdict > Verdict::Good && result.warnings().concat().contains(cause),
            "{cause}: {:?}",
            result.fit()
        );
    }
}

/// The summed phase in `dry-mass.csv`, over the true one.
fn mass_over(result: &Reconstruction, phase: &[f64]) -> f64 {
    let lab = Lab::new();
    result.save(lab.path("out")).unwrap();
    let picograms: f64 = lab.text("out/dry-mass.csv").trim().rsplit(',').next().unwrap().parse().unwrap();
    picograms / (phase.iter().sum::<f64>() * 0.25 * 0.25 * 0.5 / (std::f64::consts::TAU * 0.18))
}

/// Cells of 2 rad on a grid, which cover seven tenths of the field.
fn culture(x: f64, y: f64) -> f64 {
    let [across, down] = [x, y].map(|at| at - 37.0 * (at / 37.0).round());
    2.0 * (1.0 - (across * across + down * down) / 305.0).max(0.0)
}

#[test]
fn a_crowded_field_and_a_scratch_have_their_sign_and_their_mass() {
    let scratch =
        |x: f64, y: f64| (x.abs() / 8.0 - 2.5).clamp(0.0, 1.0) * (1.3 + 0.3 * ((x / 4.0).sin() + (y / 5.0).sin()));
    for phase in [square(SIDE, culture), square(SIDE, scratch)] {
        for carrier in [CARRIER, CARRIER.map(|own| -own)] {
            let field = phase.iter().map(|&phase| Complex64::cis(phase)).collect();
            // The fringes have tilted since the empty scene.
            let job = job_of(holograms(&field, [carrier[0] + 0.001, carrier[1]], 2.0, &[1.0]));
            let result = solve(&with(&with_empty(&job, carrier, 2.0, &[0.0]), &[("output.dry_mass", "true")]));
            assert!((mass_over(&result, &phase) - 1.0).abs() < 0.03, "{}", mass_over(&result, &phase));
            let Fit { verdict, assumed, .. } = result.fit();
            assert!(*verdict == Verdict::Good && assumed[0].contains("optics.sideband"), "{:?}", result.fit());
            assert!(assumed[1].contains("of tilt"), "{assumed:?}");
        }
    }
}

#[test]
fn a_field_stop_and_missing_pixels_add_no_mass() {
    let phase = square(SIDE, |x, y| 5.0 * (1.0 - (x * x + y * y) / 900.0).max(0.0).powf(1.5));
    let stop = square(SIDE, |x, y| (15.5 - x.hypot(y) / 4.0).clamp(0.0, 1.0));
    let lit = |scale: f64| {
        phase.iter().zip(&stop).map(|(phase, &light)| Complex64::from_polar(light, scale * phase)).collect()
    };
    let mut frames = holograms(&lit(1.0), CARRIER, 0.0, &[1.0]);
    frames[60 * SIDE..61 * SIDE].fill(f32::NAN);
    let alone = with(&job_of(frames), &[("output.dry_mass", "true")]);
    let divided = with_array(
        &alone,
        "data.background",
        &[SIDE, SIDE],
        holograms(&lit(0.0), CARRIER, 0.0, &[0.0, 0.0])[..SIDE * SIDE].to_vec(),
    );
    for result in [alone, divided].map(|job| solve(&job)) {
        assert!((mass_over(&result, &phase) - 1.0).abs() < 0.03, "{}", mass_over(&result, &phase));
        assert!(result.fit().verdict == Verdict::Good && result.warnings()[0].contains("150 pixels are NaN"));
        let dark = result.summary().levelled_phase_of(result.object(), Some([0, 0, 9, 9])).unwrap_err();
        assert!(dark.to_string().contains("is dark"));
    }
}

#[test]
fn speckle_in_the_brightness_is_no_overlap_of_the_orders() {
    let faint: Field = cell(0.0).iter().map(|own| own.powf(0.04)).collect();
    let mut frames = holograms(&faint, CARRIER, 0.0, &[0.0]);
    let mean = frames.iter().sum::<f32>() / frames.len() as f32;
    let mut chance = Chance::new(2);
    let speckle = blurred(&square(SIDE, |_, _| chance.within(0.5).into()), 1.3);
    frames.iter_mut().zip(speckle).for_each(|(value, speckle)| *value += mean * speckle.re as f32);
    let result = solve(&with(&job_of(frames), &[("optics.sideband", "left")]));
    assert_eq!(result.fit().verdict, Verdict::Good, "{:?}", result.fit());
}

#[test]
fn a_word_states_the_sign_and_a_guess_stays_doubtful() {
    let bubble: Field = cell(0.0).iter().map(Complex64::conj).collect();
    let job = job_of(holograms(&bubble, CARRIER, 0.0, &[0.0]));
    assert!(error_of(&solve(&job), &cell(0.0)) < 0.04);
    for word in ["left", "lower"] {
        let result = solve(&with(&job, &[("optics.sideband", word)]));
        assert!(error_of(&result, &bubble) < 0.04 && result.fit().verdict == Verdict::Good);
        assert!(!result.fit().assumed.concat().contains("sideband"));
    }
    let weighed = solve(&with(&job, &[("optics.sideband", "left"), ("output.dry_mass", "true")]));
    assert!(weighed.fit().causes[0].contains("negative"), "{:?}", weighed.fit());

    let both: Field = cell(38.0).iter().zip(cell(-38.0)).map(|(drop, bubble)| drop * bubble.conj()).collect();
    let guessed = solve(&job_of(holograms(&both, CARRIER, 0.0, &[0.0])));
    assert!(guessed.fit().causes[0].contains("optics.sideband") && solve(guessed.job()).fit().verdict > Verdict::Good);
    let stated = solve(&with(guessed.job(), &[("optics.sideband", "left")]));
    assert!(error_of(&stated, &both) < 0.04 && stated.fit().verdict == Verdict::Good, "{:?}", stated.fit());
}

#[test]
fn what_is_no_off_axis_hologram_is_refused() {
    let in_line = middle(&carried(&cell(0.0), 200.0, 2.0), SIDE).iter().map(|field| field.norm_sqr() as f32).collect();
    let job = job_of(holograms(&cell(0.0), CARRIER, 0.0, &[0.0]));
    let series =
        [CARRIER, [0.1, 0.3]].map(|carrier| holograms(&vec![Complex64::ONE; SIDE * SIDE], carrier, 0.0, &[0.0]));
    for (job, words) in [
        (job_of(in_line), "no off-axis fringes"),
        (job_of(vec![7.0; SIDE * SIDE]), "no off-axis fringes"),
        (with(&job, &[("optics.carrier", "[31, 26]")]), "cycles a pixel"),
        (with(&job, &[("optics.carrier", "[0.25, 0.001]"), ("optics.sideband", "upper")]), "\"right\" or \"left\""),
        (with(&job, &[("optics.bandwidth", "0.4")]), "optics.bandwidth"),
        (with_array(&job, "data.background", &[2, SIDE, SIDE], series.concat()), "one empty scene"),
    ] {
        let message = phasecube::run(&job, &on(Device::Cpu)).unwrap_err().to_string();
        assert!(message.contains(words), "{words}: {message}");
    }
}

#[test]
fn a_video_goes_through_in_pieces_and_on_from_where_it_stopped() {
    let lab = Lab::new();
    let said = lab.ok("demo offaxis --frames 35 -o whole");
    assert!(said.split_whitespace().last().unwrap().parse::<f32>().unwrap() < 0.02, "{said}");
    assert!(lab.json("whole/run.json")["pieces"] == 2 && lab.path("whole/phase-unwrapped.tif").exists());
    let job = Job::from_file(lab.path("whole/demo-recording/job.toml")).unwrap();
    let start =
        || phasecube::FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), phasecube::Earlier::Resume).unwrap();
    start().finish(stop_at(1)).unwrap_err();
    assert!(start().start() == phasecube::Start::Checkpoint);
    start().finish(stop_at(usize::MAX)).unwrap();
    assert!(lab.read("out/object.npy") == lab.read("whole/object.npy"));
}
