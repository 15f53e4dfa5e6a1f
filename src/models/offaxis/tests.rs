use crate::engine::tests::{TIGHT, cpus, gpu};
use crate::exhaustive::thinned;
use crate::models::common::tests::agree_on_job;
use crate::{Job, Setup};

/// With an empty scene, and without one.
fn jobs() -> [Job; 2] {
    let simulation = super::simulate::simulate(&Setup { size: Some(45), frames: Some(3), ..Setup::default() }).unwrap();
    let mut job = simulation.job().clone();
    // A robust fit would magnify the last bits.
    job.set("optics.flatten", "none").unwrap().set("data.roi", "[0, 0, 45, 38]").unwrap();
    let mut alone = job.clone();
    alone.table["data"].as_table_mut().unwrap().remove("background");
    [job, alone]
}

#[test]
fn cpu_agrees_with_the_reference() {
    jobs().iter().for_each(|job| agree_on_job(job, &cpus(), 1e-5));
}

#[test]
fn gpu_agrees_with_the_reference() {
    jobs()
        .iter()
        .zip(thinned([None, Some(TIGHT)], 2))
        .for_each(|(job, limits)| agree_on_job(job, &[gpu(limits)], 1e-5));
}
