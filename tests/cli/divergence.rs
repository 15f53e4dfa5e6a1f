//! A step that is too large leaves no picture; a safe one is never blamed.

use phasecube::{Device, ErrorKind, Job};

use crate::exhaustive::thinned;
use crate::support::*;

#[test]
fn divergence_leaves_no_picture_even_on_a_plateau() {
    for (flags, settings) in thinned(
        [
            ("--size 24 --frames 2", "solver.step=500 --set solver.algorithm=fista"),
            ("--size 48 --frames 3", "solver.step=20 --set prior.max_amplitude=1"),
            ("inline", "solver.step=1000"),
            ("inline --size 64", "solver.step=1000 --set solver.algorithm=ista --set prior.bounds=[0,1]"),
            ("inline --size 64", "solver.step=30 --set solver.algorithm=fienup"),
            ("tomography --size 32", "solver.step=1"),
            ("tomography --size 32 --geometry rotations", "solver.step=1 --set solver.algorithm=ista"),
        ],
        3,
    ) {
        let lab = Lab::simulated(flags);
        let output = lab.run(&format!("run sim/job.toml -o out --set {settings}"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{flags} {settings}: {said}");
        assert!(said.contains("diverged") && said.contains("solver.step"), "{flags} {settings}: {said}");
        assert!(!lab.path("out/object.npy").exists());
    }
}

#[test]
fn the_library_calls_it_divergence() {
    let lab = Lab::simulated("inline --size 64");
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.step", "1000")]);
    assert_eq!(phasecube::run(&job, &on(Device::Cpu)).unwrap_err().kind(), ErrorKind::Diverged);
}

#[test]
fn a_cost_that_a_constraint_lifts_is_no_divergence() {
    let lab = Lab::simulated("--size 32 --frames 3");
    let job = with(&Job::from_file(lab.path("sim/job.toml")).unwrap(), &[("solver.algorithm", "ista")]);
    for step in ["2", "2.2"] {
        let result = solve(&with(&job, &[("prior.max_amplitude", "0.1"), ("solver.step", step)]));
        let costs = result.objective();
        assert!(costs[costs.len() - 1].1 > 2.0 * costs[0].1, "{costs:?}");
    }
}
