use std::ops::ControlFlow;

use phasecube::{Array, Device, ErrorKind, Job};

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
