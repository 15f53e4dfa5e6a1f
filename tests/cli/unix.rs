//! Signals, full disks and caps on memory, which a Unix shell sets up.
#![cfg(unix)]

use std::process::{Command, Output};
use std::thread::sleep;
use std::time::Duration;

use crate::background::*;
use crate::support::*;

/// The command, after a shell has run `preamble`.
fn after(lab: &Lab, preamble: &str, line: &str) -> Command {
    let script = format!("{preamble}; exec \"$0\" {line} --device cpu");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_phasecube")]).current_dir(lab.path(""));
    command
}

fn limited(lab: &Lab, limits: &str, line: &str) -> Output {
    after(lab, limits, line).output().unwrap()
}

#[test]
fn ctrl_c_saves_a_checkpoint_that_is_not_yet_due_even_in_a_background_job() {
    // A shell starts a background job with SIGINT ignored.
    for preamble in ["true", "trap '' INT"] {
        let lab = Lab::simulated("--size 24 --frames 2");
        let line = "run sim/job.toml -o out --threads 1 --set solver.iterations=10000000";
        let mut run = Running::start(&lab, after(&lab, preamble, line));
        wait_until("the run to begin", || lab.text("log").contains("Running on") || run.has_ended());
        // It listens for Ctrl-C just after it has said so.
        sleep(Duration::from_secs(1));
        assert!(!lab.path(CHECKPOINT).exists());
        run.signal("INT");
        assert_eq!(run.end().code(), Some(1), "{preamble}: {}", lab.text("log"));
        assert!(lab.path(CHECKPOINT).exists() && !lab.path("out/object.npy").exists(), "{preamble}");
    }
}

#[test]
fn after_ctrl_c_only_the_same_job_goes_on_even_on_another_device() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let settings = "--set solver.algorithm=ista --set solver.iterations=2000 --set solver.subiterations=1";
    let line = format!("run sim/job.toml -o out {settings}");
    let run = under_way(&lab, &format!("{line} --set output.checkpoint_seconds=0"));
    run.signal("STOP");
    lab.refuses(&format!("{line} --force"), &["another phasecube run", "out"]);
    run.signal("INT");
    run.signal("CONT");
    assert_eq!(run.end().code(), Some(1));
    assert!(lab.text("log").contains("--resume"));

    lab.refuses(&line, &["--resume", "--force"]);
    lab.refuses(&format!("{line} --resume --set prior.tv=0.1"), &["prior.tv"]);
    for (name, words) in [("sim/frames.npy", ["frames.npy", "changed"]), (CHECKPOINT, ["checkpoint", "damaged"])] {
        let (good, mut bad) = (lab.read(name), lab.read(name));
        bad[good.len() - 20] ^= 1;
        lab.write(name, bad);
        lab.refuses(&format!("{line} --resume"), &words);
        lab.write(name, good);
    }
    resume(&lab, &format!("{line} --device reference"));
    lab.ok(&format!("run sim/job.toml -o whole {settings}"));
    assert!(difference(&lab.complex("out/object.npy"), &lab.complex("whole/object.npy")) < 1e-4);
}

#[test]
fn a_full_disk_leaves_the_last_good_state() {
    let lab = Lab::simulated("--size 48 --frames 3");
    let line = "run sim/job.toml -o out --set solver.iterations=300";
    lab.ok(line);
    let earlier = ["object.npy", "run.json", "phase.tif"].map(|name| (name, lab.read(&format!("out/{name}"))));
    let line = format!("{line} --set prior.tv=0.02 --set output.checkpoint_seconds=0");
    let full = |blocks: usize, flag: &str| {
        let output = limited(&lab, &format!("trap '' XFSZ; ulimit -f {blocks}"), &format!("{line} {flag}"));
        assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("cannot write"));
        assert!(earlier.iter().all(|(name, bytes)| lab.read(&format!("out/{name}")) == *bytes));
    };
    full(20, "--force");
    assert!(under_way(&lab, &format!("{line} --force")).kill());
    let saved = lab.read(CHECKPOINT);
    full(20, "--resume");
    assert!(saved == lab.read(CHECKPOINT));
    resume(&lab, &line);
    lab.ok(&line.replace("-o out", "-o whole"));
    assert!(lab.read("out/object.npy") == lab.read("whole/object.npy"));
}

#[test]
fn huge_claims_are_refused_under_a_4_gb_address_space() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let header = format!("{:<117}\n", "{'descr': '<f4', 'fortran_order': False, 'shape': (250, 10000, 10000), }");
    lab.write("sim/huge.npy", [b"\x93NUMPY\x01\0\x76\0", header.as_bytes()].concat());
    for (setting, word) in [
        ("data.frames=huge.npy", "huge.npy"),
        ("optics.path.2.mask=huge.npy", "huge.npy"),
        ("optics.path.0.shift=huge.npy", "huge.npy"),
        ("optics.path.1.margin=9000000", "margin"),
        ("optics.path.1.margin=9000", "memory"),
        ("sample.upsample=100000", "sample.upsample"),
    ] {
        assert_refusal(
            &limited(&lab, "ulimit -v 4000000", &format!("run sim/job.toml -o out --set {setting}")),
            setting,
            &[word],
        );
    }
}
