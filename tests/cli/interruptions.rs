//! Kills, signals, full disks and stored runs.
#![cfg(unix)]

use std::process::{Child, Command, ExitStatus, Output};
use std::thread::sleep;
use std::time::{Duration, Instant};

use phasecube::{Device, Earlier, FolderRun, Job};

use crate::support::*;

const CHECKPOINT: &str = "out/.phasecube/checkpoint";
const RESUMED: &str = "Going on from the checkpoint";

fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed().as_secs() < 300, "still waiting for {what}");
        sleep(Duration::from_micros(200));
    }
}

/// A command in the background, whose standard error goes to `log`. It does not outlive a test that fails.
struct Running(Child);

impl Running {
    fn start(lab: &Lab, mut command: Command) -> Self {
        Self(command.stderr(std::fs::File::create(lab.path("log")).unwrap()).spawn().unwrap())
    }

    fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success());
    }

    fn end(mut self) -> ExitStatus {
        wait_until("the run to end", || self.has_ended());
        self.0.wait().unwrap()
    }

    /// Returns whether it was still running.
    fn kill(mut self) -> bool {
        self.0.kill().unwrap();
        self.end().code().is_none()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Starts a run, and returns once it has saved a checkpoint other than the present one, or has ended.
fn under_way(lab: &Lab, line: &str) -> Running {
    let stamp = || std::fs::metadata(lab.path(CHECKPOINT)).and_then(|file| file.modified()).ok();
    let before = stamp();
    let mut run = Running::start(lab, lab.command(line));
    wait_until(&format!("a checkpoint from {line}"), || (stamp().is_some() && stamp() != before) || run.has_ended());
    run
}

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

/// Runs to the end from a checkpoint. A run that started afresh would give the same result, and prove nothing.
fn resume(lab: &Lab, line: &str) {
    let output = lab.run(&format!("{line} --resume"));
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && log.contains(RESUMED), "{line}: {log}");
}

#[test]
fn runs_killed_at_seeded_moments_resume_bit_for_bit() {
    let mut seed = 7u64;
    for (flags, settings) in [
        ("--size 32 --frames 9", "sample.window=4 --set solver.iterations=40"),
        ("--size 32 --frames 4", "sample.motion=estimate --set solver.iterations=90"),
        ("--size 32 --frames 3", "solver.warm_start=true --set solver.iterations=120"),
        ("inline --size 48", "solver.iterations=150"),
        ("inline --size 48", "solver.algorithm=lbfgsb --set prior.edge=0.01 --set solver.iterations=100"),
        ("farfield --size 32", "solver.iterations=200"),
        ("tomography --size 24 --frames 7", "solver.iterations=90"),
    ] {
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

#[test]
fn stored_jobs_results_and_checkpoints_of_format_1_still_open() {
    let lab = Lab::new();
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/1/.");
    assert!(Command::new("cp").args(["-R", stored]).arg(lab.path("")).status().unwrap().success());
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
