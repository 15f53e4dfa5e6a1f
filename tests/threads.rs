//! A process of its own, since it looks at the global thread pool.

use phasecube::{Device, Options, Setup, ShiftSearch};

/// Work that ignores `Options::threads` lands in rayon's global pool, which can be set up only while it is unused.
#[test]
fn all_work_keeps_to_the_threads_of_the_options() {
    let mut options = Options::default();
    options.threads = Some(1);
    let mut setup = Setup::default();
    setup.size = Some(24);
    let moving = [("sample.motion", "estimate")];
    let turning = Some(phasecube::Geometry::Rotations);
    for (model, geometry, settings, device) in [
        ("holography", None, &moving[..], Device::Cpu),
        ("holography", None, &moving, Device::Gpu),
        ("inline", None, &[], Device::Cpu),
        ("farfield", None, &[], Device::Cpu),
        ("offaxis", None, &[], Device::Cpu),
        ("tomography", turning, &[], Device::Cpu),
    ] {
        options.device = device;
        setup.geometry = geometry;
        let mut job = phasecube::simulate(model, &setup, &options).unwrap().job().clone();
        for (key, value) in settings.iter().chain(&[("solver.iterations", "6")]) {
            job.set(key, value).unwrap();
        }
        phasecube::run(&job, &options).unwrap().save(tempfile::tempdir().unwrap().path().join("out")).unwrap();
        if model == "holography" && options.device == Device::Cpu {
            ShiftSearch::new(&job, &options).unwrap().calibrate(|_| std::ops::ControlFlow::Continue(())).unwrap();
        }
    }
    rayon::ThreadPoolBuilder::new().build_global().expect("some work went to the global pool");
}
