#![no_main]

use phasecube::{Array, Job};
use phasecube_fuzz::{FOLDER, check, options, write};

// As a job, and then with each line as the name of a file in a folder of frames.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let frames = Array::new(&[2, 16, 16], (0..512).map(|index| 1.0 + (index % 7) as f32).collect()).unwrap().to_npy();
    write("frames.npy", &frames);
    check(Job::from_file(write("job.toml", bytes)).and_then(|job| phasecube::plan(&job, &options())));

    let folder = tempfile::tempdir_in(FOLDER.path()).unwrap();
    for line in String::from_utf8_lossy(bytes).lines().take(6) {
        let name: String = line.chars().filter(|letter| !"/\0".contains(*letter)).take(40).collect();
        std::fs::write(folder.path().join(name + ".npy"), &frames).unwrap();
    }
    check(phasecube::inspect(folder.path(), &options()));
});
