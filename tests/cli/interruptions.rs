//! Kills and stored runs.

use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use phasecube::{Device, Earlier, FolderRun, Job, SavedResult};

use crate::background::*;
use crate::exhaustive::thinned;
use crate::support::*;

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.file_type().unwrap().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

#[test]
fn runs_killed_at_seeded_moments_resume_bit_for_bit() {
    let mut seed = 7u64;
    for (flags, settings) in thinned(
        [
            ("--size 32 --frames 9", "sample.window=4 --set solver.iterations=40"),
            ("--size 32 --frames 4", "sample.motion=estimate --set solver.iterations=90"),
            ("--size 32 --frames 3", "solver.warm_start=true --set solver.iterations=120"),
            ("inline --size 48", "solver.iterations=150"),
            ("inline --size 48", "solver.algorithm=lbfgsb --set prior.edge=0.01 --set solver.iterations=100"),
            ("farfield --size 32", "solver.iterations=200"),
            ("tomography --size 24 --frames 7", "solver.iterations=90"),
        ],
        3,
    ) {
        let lab = Lab::simulated(flags);
        lab.ok(&format!("run sim/job.toml -o whole --set {settings} --threads 3"));
        let line = format!("run sim/job.toml -o out --resume --set output.checkpoint_seconds=0 --set {settings}");
        let mut kills = 0;
        let mut logs = String::new();
        for _ in 0..5 {
            let run = under_way(&lab, &line);
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            sleep(Duration::from_micros(seed >> 51));
            kills += usize::from(run.kill());
            logs += &lab.text("log");
        }
        assert!(logs.contains(RESUMED), "{flags} {settings}: {logs}");
        lab.ok(&format!("{line} --threads 1 --set output.checkpoint_seconds=60"));
        assert!(
            kills > 0 && lab.read("out/object.npy") == lab.read("whole/object.npy"),
            "{flags} {settings}: {kills} kills"
        );
        let objective = |name: &str| lab.json(name)["objective"].as_array().unwrap().clone();
        assert_eq!(objective("out/run.json"), objective("whole/run.json"));
    }
}

#[test]
fn stored_jobs_results_and_checkpoints_of_format_1_still_open() {
    let lab = Lab::new();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/1"), &lab.path(""));
    for model in ["holography", "inline", "farfield", "tomography"] {
        let object = |folder: &str| match model {
            "holography" => lab.complex(&format!("{model}/{folder}/object.npy")),
            _ if lab.read(&format!("{model}/{folder}/object.npy")).windows(3).take(64).any(|word| word == b"<c8") => {
                lab.complex(&format!("{model}/{folder}/object.npy"))
            }
            _ => lab.load::<f32>(&format!("{model}/{folder}/object.npy")).1.into_iter().map(Into::into).collect(),
        };
        lab.refuses(&format!("run {model}/job.toml -o {model}/result"), &["finished result"]);
        resume(&lab, &format!("run {model}/job.toml -o {model}/stopped"));
        lab.ok(&format!("run {model}/result/job.toml -o {model}/again"));
        assert!(difference(&object("stopped"), &object("result")) < 1e-3, "{model}/stopped");
        // HPR amplifies rounding, so a whole run is compared with what that release gave on either instruction set.
        let mut released = vec![object("result")];
        if model == "farfield" {
            released.push(lab.load::<f32>("farfield/again-avx2.npy").1.into_iter().map(Into::into).collect());
        }
        assert!(released.iter().any(|wanted| difference(&object("again"), wanted) < 1e-3), "{model}/again");
    }
}

/// `windows` is a holography video in three windows, stopped in the second.
#[test]
fn what_8f529a2_stored_with_default_settings_opens_resumes_and_repeats() {
    let lab = Lab::new();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/1/defaults"), &lab.path(""));
    for case in ["holography", "windows", "inline", "farfield", "tomography", "offaxis"] {
        let object = |folder: &str| {
            SavedResult::open(lab.path(&format!("{case}/{folder}"))).unwrap().object().unwrap().to_complex()
        };
        let stored = lab.read(&format!("{case}/result/object.npy"));
        lab.ok(&format!("run {case}/job.toml -o {case}/result --resume"));
        assert!(lab.read(&format!("{case}/result/object.npy")) == stored, "{case}");
        resume(&lab, &format!("run {case}/job.toml -o {case}/stopped"));
        lab.ok(&format!("run {case}/result/job.toml -o {case}/again"));
        for folder in ["stopped", "again"] {
            let (got, wanted) = (object(folder), object("result"));
            if case == "farfield" {
                // Its projections amplify rounding, so another processor finds another picture that fits as well.
                let misfit = |folder: &str| lab.json(&format!("{case}/{folder}/run.json"))["fit"]["residual"].as_f64();
                assert!(got.len() == wanted.len() && misfit(folder).unwrap() < 1.2 * misfit("result").unwrap());
            } else {
                assert!(difference(&got, &wanted) < 1e-3, "{case}/{folder}: {}", difference(&got, &wanted));
            }
        }
    }
}

#[test]
fn results_whose_jobs_are_in_format_2_open_and_repeat() {
    let lab = Lab::new();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored"), &lab.path(""));
    for case in ["holography", "windows", "inline", "farfield", "tomography", "offaxis"] {
        lab.ok(&format!("run 2/{case}/job.toml -o {case}"));
        let [got, wanted] = [case.into(), format!("2/{case}")]
            .map(|folder| SavedResult::open(lab.path(&folder)).unwrap().object().unwrap().to_complex());
        // Another processor's rounding leads a far-field solve to another picture.
        assert!(got.len() == wanted.len() && (case == "farfield" || difference(&got, &wanted) < 1e-3), "{case}");
    }
}

#[test]
fn damaged_staged_frames_are_not_published() {
    let lab = Lab::simulated("--size 24 --frames 12 --scan 0.5");
    let settings = [("sample.window", "4"), ("solver.iterations", "10")];
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &settings);
    let start = || FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), Earlier::Resume).unwrap();
    start().finish(stop_at(25)).unwrap_err();
    let staged = std::fs::read_dir(lab.path("out/.phasecube")).unwrap().map(|entry| entry.unwrap().path());
    let staged = staged.into_iter().find(|path| path.to_string_lossy().contains("object.npy")).unwrap();
    let mut bytes = std::fs::read(&staged).unwrap();
    bytes[1000] ^= 1;
    std::fs::write(&staged, bytes).unwrap();
    let error = start().finish(stop_at(usize::MAX)).unwrap_err().to_string();
    assert!(error.contains("damaged") && !lab.path("out/object.npy").exists(), "{error}");
}

#[test]
fn resuming_a_finished_run_adds_the_files_that_it_now_asks_for() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let line = "run sim/job.toml --set solver.algorithm=fista --set solver.iterations=3";
    let more = "--set output.mat=true --set output.unwrap=true";
    lab.ok(&format!("{line} -o out"));
    lab.write("out/phase.tif", "edited since");
    lab.ok(&format!("{line} {more} -o out --resume"));
    lab.ok("run out/job.toml -o whole");
    assert!(lab.read("out/phase-unwrapped.tif") == lab.read("whole/phase-unwrapped.tif"));
    assert_eq!(lab.read("out/object.mat").len(), lab.read("whole/object.mat").len());
    assert_eq!(lab.text("out/phase.tif"), "edited since");
    let files = |folder: &str| lab.json(&format!("{folder}/run.json"))["files"].as_array().unwrap().len();
    assert_eq!(files("out"), files("whole"));
}

#[test]
fn a_resumed_run_is_diagnosed_and_warned_of_as_a_whole_one_is() {
    let lab = Lab::simulated("--size 48 --frames 8 --scan 2 --speed 0.1 --snr 20");
    // Fitting the bench answers the suspicion of a hot pixel.
    let (shape, mut frames) = lab.load::<f32>("sim/frames.npy");
    frames.iter_mut().skip(500).step_by(48 * 48).for_each(|hot| *hot = 900.0);
    lab.save("sim/frames.npy", &shape, &frames);
    let job = Job::from_file(lab.path("sim/job.toml")).unwrap();
    let start = |folder: &str| FolderRun::new(&job, &on(Device::Cpu), lab.path(folder), Earlier::Resume).unwrap();
    start("whole").finish(stop_at(usize::MAX)).unwrap();
    start("out").finish(stop_at(5)).unwrap_err();
    // A file in the way stops it once more, after the last piece has been judged.
    std::fs::create_dir(lab.path("out/.phasecube/report.html")).unwrap();
    start("out").finish(stop_at(usize::MAX)).unwrap_err();
    std::fs::remove_dir(lab.path("out/.phasecube/report.html")).unwrap();
    start("out").finish(stop_at(usize::MAX)).unwrap();
    for part in ["fit", "warnings", "fitted"] {
        assert_eq!(lab.json("out/run.json")[part], lab.json("whole/run.json")[part]);
    }
}
