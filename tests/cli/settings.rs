//! Settings mean what they say, and errors blame the right one.

use phasecube::{Device, Job};

use crate::support::*;

fn simulated_job(flags: &str) -> (Lab, Job) {
    let lab = Lab::simulated(flags);
    let job = Job::from_file(lab.path("sim/job.toml")).unwrap();
    (lab, job)
}

#[test]
fn stating_auto_is_the_same_as_leaving_a_weight_out() {
    for (flags, key) in [
        ("--size 32 --frames 3", "prior.tv"),
        ("--size 32 --frames 3", "prior.tv_time"),
        ("inline --size 48", "prior.edge"),
        ("tomography --size 24 --frames 5", "prior.tv"),
    ] {
        let (_lab, job) = simulated_job(flags);
        let job = with(&job, &[("solver.iterations", "20")]);
        assert_eq!(differ(&solve(&with(&job, &[(key, "auto")])), &solve(&job)), 0.0, "{flags}: {key}");
    }
}

#[test]
fn a_weight_set_on_a_resolved_job_reaches_every_stage() {
    let lab = Lab::simulated("tomography --size 24 --frames 5");
    lab.ok("run sim/job.toml -o first --set solver.iterations=20");
    lab.ok("run first/job.toml -o second --set prior.tv=5");
    let job: toml::Table = lab.text("second/job.toml").parse().unwrap();
    assert_eq!(job["prior"]["tv"].as_float(), Some(5.0));
    assert!(job["solver"].as_array().unwrap().iter().all(|stage| stage.get("prior").is_none()));
    assert!(lab.read("first/object.npy") != lab.read("second/object.npy"));
}

#[test]
fn dark_frames_in_the_middle_leave_the_automatic_weights_alone() {
    let (lab, job) = simulated_job("--size 48 --frames 16 --scan 1");
    let job = with(&job, &[("solver.iterations", "10")]);
    let (shape, mut frames) = lab.load::<f32>("sim/frames.npy");
    frames[5 * 48 * 48..11 * 48 * 48].fill(0.0);
    let [whole, gapped] = [job.clone(), with_array(&job, "data.frames", &shape, frames)].map(|job| solve(&job));
    let ratio = schedule(gapped.job(), "tv")[1] / schedule(whole.job(), "tv")[1];
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_tiny_budget_blames_the_memory_and_not_the_overlap() {
    let lab = Lab::simulated("--size 24 --frames 30 --scan 0.2");
    let output = lab.run("run sim/job.toml -o out --set sample.overlap=12 --memory 100kB");
    assert_refusal(&output, "a tiny budget", &["--memory"]);
    assert!(!String::from_utf8_lossy(&output.stderr).contains("overlap"));
}

#[test]
fn a_failed_run_removes_only_a_folder_that_it_made() {
    let lab = Lab::simulated("--size 24 --frames 2");
    std::fs::create_dir(lab.path("mine")).unwrap();
    for folder in ["mine", "new"] {
        assert!(!lab.run(&format!("run sim/job.toml -o {folder} --set solver.step=500")).status.success());
    }
    assert!(lab.path("mine").read_dir().unwrap().next().is_none() && !lab.path("new").exists());
}

#[test]
fn a_result_s_job_runs_after_the_project_has_moved() {
    let lab = Lab::new();
    lab.ok("simulate -o here/sim --size 24 --frames 3");
    lab.ok("run here/sim/job.toml -o here/out --set solver.iterations=5");
    lab.ok("calibrate shifts here/sim/job.toml -o here/registered");
    std::fs::rename(lab.path("here"), lab.path("there")).unwrap();
    lab.ok("run there/out/job.toml -o again");
    assert!(lab.read("again/object.npy") == lab.read("there/out/object.npy"));
    lab.ok("plan there/registered/job.toml");
}

#[test]
fn calibrated_shifts_reach_a_path_that_is_a_single_table() {
    let lab = Lab::simulated("--size 48 --frames 3 --diffuser none --speed 0 --scan 2");
    lab.ok("calibrate shifts sim/job.toml -o registered --set optics.path={propagate='2~mm'}");
    let job = Job::from_file(lab.path("registered/job.toml")).unwrap();
    assert!(job.states("optics.path.0.shift") && job.states("optics.path.1.propagate"), "{}", job.to_toml());
    assert_eq!(phasecube::plan(&job, &on(Device::Cpu)).unwrap().planes[0].0, "shift");
}
