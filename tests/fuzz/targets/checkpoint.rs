#![no_main]

use phasecube::{Earlier, FolderRun, Job};
use phasecube_fuzz::{FOLDER, check, options, stored, write};

// The checksum is made right, or no input would get past it.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let body = &bytes[..bytes.len().saturating_sub(8)];
    std::fs::create_dir_all(FOLDER.path().join("out/.phasecube")).unwrap();
    write("out/.phasecube/checkpoint", &[body, &xxhash_rust::xxh3::xxh3_64(body).to_le_bytes()].concat());
    let job = Job::from_file(stored("holography/job.toml")).unwrap();
    check(FolderRun::new(&job, &options(), FOLDER.path().join("out"), Earlier::Resume));
});
