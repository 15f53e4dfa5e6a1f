#![no_main]

use phasecube::{Array, Job};
use phasecube_fuzz::{check, inspect, options, write};

// The job names no real mask, so that it fails just after its table has been read.
const JOB: &str = "model = 'holography'\noptics = { wavelength = '532 nm', pixel = '2 um', path = [{ shift = '' }, { mask = 'absent' }] }";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    inspect("a.csv", bytes);
    let mut job = Job::from_toml(JOB).unwrap();
    job.set_array("data.frames", Array::new(&[2, 4, 4], vec![1f32; 32]).unwrap()).unwrap();
    job.set_path("optics.path.0.shift", write("a.csv", bytes)).unwrap();
    check(phasecube::plan(&job, &options()));
});
