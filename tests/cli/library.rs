use std::f32::consts::TAU;
use std::ops::ControlFlow;

use phasecube::{
    Array, Complex32, Device, Earlier, ErrorKind, FolderRun, Job, Operator, Propagation, Recording, SavedResult, Setup,
    Start,
};

use crate::support::*;

#[test]
fn arrays_in_memory_give_the_command_s_result_and_save_a_job_that_runs() {
    let lab = Lab::simulated("--size 32 --frames 3");
    lab.ok("run sim/job.toml -o out");
    let mut job = Job::from_toml(&lab.text("sim/job.toml")).unwrap();
    for (key, file) in [("data.frames", "sim/frames.npy"), ("optics.path.2.mask", "sim/diffuser.npy")] {
        let (shape, values) = lab.load::<f32>(file);
        job.set_array(key, Array::new(&shape, values).unwrap()).unwrap();
    }
    let result = solve(&with(&job, &[("optics.path.0.shift", "[[-4, 0], [0, 0], [4, 0]]")]));
    assert!(result.object().to_complex() == lab.complex("out/object.npy"));

    result.save(lab.path("saved")).unwrap();
    assert_eq!(result.save(lab.path("saved")).unwrap_err().kind(), ErrorKind::Input);
    result.save_replacing(lab.path("saved")).unwrap();
    lab.ok("run saved/job.toml -o again");
    assert!(lab.read("again/object.npy") == lab.read("out/object.npy"));
}

#[test]
fn the_callback_sees_progress_and_cancels() {
    let lab = Lab::simulated("--size 32 --frames 3");
    let (job, mut seen) =
        (with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.algorithm", "fista")]), Vec::new());
    let outcome = phasecube::run_with_progress(&job, &on(Device::Cpu), |progress| {
        seen.push((progress.iteration, progress.iterations, progress.objective.is_some()));
        if progress.iteration < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(seen, [(0, 200, true), (1, 200, true), (2, 200, true)]);
    assert!(Array::new(&[2, 3], vec![0u8; 5]).is_err());
}

#[test]
fn a_folder_run_stops_resumes_and_opens_again() {
    let lab = Lab::new();
    let job = with(simulated("holography", |_| ()).job(), &[("solver.iterations", "30")]);
    let start = |earlier| FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), earlier);
    assert_eq!(start(Earlier::Refuse).unwrap().finish(stop_at(12)).unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(start(Earlier::Refuse).is_err());

    let run = start(Earlier::Resume).unwrap();
    assert_eq!(run.start(), Start::Checkpoint);
    let saved = run.finish(stop_at(usize::MAX)).unwrap();
    assert!(saved.object().unwrap().to_complex() == solve(&job).object().to_complex());
    assert_eq!(start(Earlier::Resume).unwrap().start(), Start::Finished);

    saved.copy_to(lab.path("deep/copy"), false).unwrap();
    let copy = SavedResult::open(lab.path("deep/copy")).unwrap();
    assert!(solve(copy.job()).object().to_complex() == copy.object().unwrap().to_complex());
}

#[test]
fn results_of_format_1_open_with_their_fingerprints() {
    for model in ["holography", "inline", "farfield", "tomography"] {
        let folder = format!("{}/tests/stored/1/{model}", env!("CARGO_MANIFEST_DIR"));
        let saved = SavedResult::open(format!("{folder}/result")).unwrap();
        let object = saved.object().unwrap();
        assert_eq!((&saved.summary().model[..], &saved.summary().shape[..]), (model, object.shape()));
        assert!(saved.summary().phase_of(&object).to_real().iter().all(|phase| phase.is_finite()), "{model}");

        let summary: serde_json::Value =
            serde_json::from_slice(&std::fs::read(format!("{folder}/result/run.json")).unwrap()).unwrap();
        let recording =
            Recording::new(&Job::from_file(format!("{folder}/job.toml")).unwrap(), &on(Device::Cpu)).unwrap();
        assert_eq!(summary["fingerprint"], recording.fingerprint().unwrap(), "{model}");
    }
}

#[test]
fn amplitude_and_phase_follow_the_quantity() {
    type Rule = fn(Complex32) -> [f32; 2];
    type Settings = &'static [(&'static str, &'static str)];
    let polar: Rule = |z| [z.norm(), z.arg()];
    let cases: [(&str, Settings, &str, Rule); 6] = [
        ("holography", &[], "transmittance", polar),
        ("farfield", &[("sample.kind", "complex")], "object", polar),
        ("inline", &[], "phase", |z| [1.0, z.re]),
        ("inline", &[("sample.kind", "absorbing")], "absorption", |z| [(1.0 - z.re).abs(), 0.0]),
        ("inline", &[("solver.algorithm", "fienup")], "transmittance", polar),
        ("tomography", &[("sample.slice", "0.2 um"), ("optics.wavelength", "500 nm")], "index contrast", |z| {
            [1.0, 0.4 * TAU * z.re]
        }),
    ];
    for (model, settings, quantity, rule) in cases {
        let result = solve(&with(&with(simulated(model, |_| ()).job(), settings), &[("solver.iterations", "21")]));
        assert_eq!(result.quantity(), quantity);
        let object = result.object().to_complex();
        assert!(object.iter().any(|value| value.norm() > 1e-3), "{model}");
        for (part, got) in [result.amplitude(), result.phase()].iter().enumerate() {
            assert!(
                got.to_real().iter().zip(&object).all(|(got, &z)| (got - rule(z)[part]).abs() < 1e-5),
                "{quantity}"
            );
        }
    }
}

#[test]
fn the_operator_keeps_light_from_wrapping_round_in_a_long_scan() {
    let shifts: Vec<f64> = (0..40).flat_map(|k| [k as f64, 0.0]).collect();
    let text =
        "model = 'holography'\nsample.frames = 'each'\noptics = { wavelength = '532 nm', pixel = '2 um', path = [{}] }";
    let job = with_array(&Job::from_toml(text).unwrap(), "optics.path.0.shift", &[40, 2], shifts);
    let job = with_array(&job, "data.frames", &[40, 8, 16], vec![1.0f32; 40 * 8 * 16]);
    let mut operator = Operator::new(&job, &on(Device::Cpu)).unwrap();
    let shape = operator.sample_shape();
    let margin = operator.margin()[1];

    // Each element holds its own distance from the sensor's first column.
    let ramp = (0..shape.iter().product()).map(|i: usize| (i % shape[2]) as f32 - margin as f32);
    let sample = Array::new(&shape, ramp.collect()).unwrap();
    let field = operator.forward(&sample).unwrap();
    for (i, value) in field.to_real().iter().enumerate() {
        assert!((value - ((i % 16) as f32 - (i / 128) as f32)).abs() < 1e-3, "element {i} is {value}");
    }
    let dot = |a: &Array, b: &Array| a.to_real().iter().zip(b.to_real()).map(|(a, b)| f64::from(a * b)).sum::<f64>();
    assert!((dot(&sample, &operator.adjoint(&field).unwrap()) / dot(&field, &field) - 1.0).abs() < 1e-5);
}

#[test]
fn a_denoiser_takes_the_place_of_total_variation() {
    let job = with(simulated("holography", |_| ()).job(), &[("solver.algorithm", "fista"), ("solver.iterations", "8")]);
    let unchanged = solve(job.clone().set_denoiser(Ok).unwrap());
    assert!(differ(&unchanged, &solve(&with(&job, &[("prior.tv", "0")]))) < 1e-6);
    let failing = phasecube::run(job.clone().set_denoiser(|_| Err("out of ideas".into())).unwrap(), &on(Device::Cpu));
    assert!(failing.unwrap_err().to_string().contains("out of ideas"));
}

#[test]
fn a_propagated_disc_is_focused_and_a_wrapped_ramp_is_unwrapped() {
    let options = on(Device::Cpu);
    let disc = (0..128 * 128)
        .map(|i| if (i as f32 / 128.0 - 60.0).hypot((i % 128) as f32 - 70.0) < 5.0 { 0.3f32 } else { 1.0 });
    let disc = Array::new(&[128, 128], disc.collect()).unwrap();
    let field = phasecube::propagate(&disc, &Propagation::new(0.8e-3, 532e-9, 2.74e-6), &options).unwrap();
    let job = Job::from_toml("optics = { wavelength = '532 nm', pixel = '2.74 um' }").unwrap();
    let job = with_array(&job, "data.frames", &[128, 128], field.to_complex().iter().map(|z| z.norm_sqr()).collect());
    let distance = phasecube::focus(&job, None, &options).unwrap().distance;
    assert!((distance / 0.8e-3 - 1.0).abs() < 0.05, "{distance}");

    let wrapped = (0..200).map(|i| Complex32::cis((i % 20) as f32).arg()).collect();
    let ramp = phasecube::unwrap(&Array::new(&[10, 20], wrapped).unwrap()).unwrap().to_real();
    assert!((0..200).all(|i| (ramp[i] - ramp[0] - (i % 20) as f32).abs() < 1e-4));
}

#[test]
fn pictures_come_during_a_run_and_do_not_change_it() {
    let named = ["fienup", "fienup-fista", "lbfgsb"].map(|algorithm| ("inline", Some(algorithm)));
    for (model, algorithm) in
        ["holography", "inline", "farfield", "tomography"].map(|model| (model, None)).iter().chain(&named)
    {
        let mut setup = Setup::default();
        setup.size = Some(24);
        let mut options = on(Device::Cpu);
        let mut job = phasecube::simulate(model, &setup, &options).unwrap().job().clone();
        job.set("solver.iterations", "40").unwrap();
        if let Some(algorithm) = algorithm {
            job.set("solver.algorithm", algorithm).unwrap();
        }
        options.picture_every = Some(std::time::Duration::ZERO);
        let mut last = None;
        let keep = |progress: &phasecube::Progress| {
            last = progress.picture.clone().or(last.take());
            ControlFlow::Continue(())
        };
        let watched = phasecube::run_with_progress(&job, &options, keep).unwrap();
        assert_eq!(differ(&watched, &solve(&job)), 0.0, "{model} {algorithm:?}");
        let (last, &[frames, h, w]) = (last.unwrap(), watched.object().shape()) else { panic!() };
        let middle = &watched.object().to_complex()[frames / 2 * h * w..][..h * w];
        // A far-field result is centred and averaged at its end.
        assert!(
            last.shape() == [h, w] && (*model == "farfield" || difference(&last.to_complex(), middle) < 0.2),
            "{model}"
        );
    }
}
