//! GPU drivers that fail (see `faulty_vulkan.c`).
#![cfg(target_os = "linux")]

use std::process::{Command, Output};

use crate::background::*;
use crate::camera::*;
use crate::exhaustive::thinned;
use crate::support::*;

const SETTINGS: &str = "--set solver.algorithm=fista --set solver.iterations=40";

/// Each with the submissions after which it happens. The self-test takes fewer than 20.
const FAULTS: [&str; 8] =
    ["wait:20", "submit:20", "hang:20", "compile:0", "compile:1", "allocate:1", "skip:0", "skip:20"];

fn lab_with_a_faulty_driver() -> Lab {
    with_a_faulty_driver(Lab::simulated("--size 24 --frames 2"))
}

fn with_a_faulty_driver(lab: Lab) -> Lab {
    lab.write("driver/faulty.c", include_str!("faulty_vulkan.c"));
    let mut compile = Command::new("cc");
    compile.args("-shared -fPIC -Wall -Werror faulty.c -o libvulkan.so.1 -ldl".split(' '));
    let compiled = compile.current_dir(lab.path("driver")).status().unwrap();
    assert!(compiled.success(), "it needs Vulkan's headers, which scripts/test installs");
    lab
}

fn faulty(lab: &Lab, line: &str, fault: &str, gpus: usize) -> Command {
    let mut command = lab.command(line);
    command.env("LD_LIBRARY_PATH", lab.path("driver")).env("FAULT", fault).env("GPUS", gpus.to_string());
    command
}

fn failing(lab: &Lab, line: &str, fault: &str, gpus: usize) -> Output {
    faulty(lab, line, fault, gpus).output().unwrap()
}

fn log(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn whatever_the_driver_does_auto_gives_the_cpus_result_and_says_so() {
    let lab = lab_with_a_faulty_driver();
    lab.ok(&format!("run sim/job.toml -o cpu {SETTINGS}"));
    for fault in FAULTS {
        let output = failing(&lab, &format!("run sim/job.toml -o out --force --device auto {SETTINGS}"), fault, 1);
        assert!(output.status.success() && !log(&output).contains("panicked"), "{fault}: {}", log(&output));
        let summary = lab.json("out/run.json");
        assert!(summary["device"].as_str().unwrap().starts_with("cpu"), "{fault}: {summary}");
        assert!(summary["warnings"].to_string().to_lowercase().contains("gpu"), "{fault}: {summary}");
        assert!(lab.read("out/object.npy") == lab.read("cpu/object.npy"), "{fault}");
    }
}

#[test]
fn a_gpu_that_fails_in_one_well_is_opened_anew_for_the_next() {
    let lab = lab_with_a_faulty_driver();
    ["A1", "A2"].iter().for_each(|well| lab.write(&format!("plate/{well}.npy"), lab.read("sim/frames.npy")));
    let output =
        failing(&lab, &format!("run sim/job.toml --each plate/* -o out --device auto {SETTINGS}"), "wait:20", 1);
    assert!(output.status.success(), "{}", log(&output));
    let [first, second] = ["A1", "A2"].map(|well| lab.json(&format!("out/{well}/run.json")));
    assert!(first["device"].as_str().unwrap().starts_with("cpu"), "{first}");
    assert!(second["timing"]["kernels_compiled"] != 0, "{second}");
}

#[test]
fn whichever_kernel_is_compiled_wrongly_the_result_is_right() {
    let lab = lab_with_a_faulty_driver();
    lab.ok(&format!("run sim/job.toml -o cpu {SETTINGS}"));
    let line = format!("run sim/job.toml -o out --force --device auto {SETTINGS}");
    assert!(failing(&lab, &line, "", 1).status.success());
    let kernels = lab.json("out/run.json")["timing"]["kernels_compiled"].as_u64().unwrap();
    let mut caught_in_the_job = 0;
    let tried: Vec<u64> = thinned(0..kernels, 8).collect();
    for kernel in &tried {
        let output = failing(&lab, &line, &format!("kernel:{kernel}"), 1);
        assert!(output.status.success(), "{kernel}: {}", log(&output));
        let off = difference(&lab.complex("out/object.npy"), &lab.complex("cpu/object.npy"));
        assert!(off < 1e-4, "{kernel}: {off}, {}", log(&output));
        caught_in_the_job += usize::from(log(&output).contains("the job's operation"));
    }
    assert!(3 * caught_in_the_job >= tried.len(), "{caught_in_the_job} of {}", tried.len());
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_gpu_with_little_memory_gets_smaller_pieces() {
    let lab = with_a_faulty_driver(Lab::simulated("--size 64 --frames 96 --scan 0.3"));
    let job =
        "sim/job.toml --device gpu --set solver={algorithm='fista',iterations=1,subiterations=1} --set prior.tv=0.01";
    assert_eq!(lab.ok_json(&format!("plan {job} --json"))["pieces"], 1);
    let output = failing(&lab, &format!("run {job} -o out"), "memory:110", 1);
    assert!(output.status.success(), "{}", log(&output));
    assert!(lab.json("out/run.json")["pieces"].as_u64() > Some(1));
    assert!(lab.json("out/run.json")["warnings"].to_string().contains("sample.window"));
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_gpu_that_is_lost_while_a_folder_is_followed_loses_no_frame() {
    let mut camera = Camera::new("holography");
    camera.lab = with_a_faulty_driver(camera.lab);
    let lab = &camera.lab;
    camera.shoot(0..FRAMES);
    let run = |flags: &str, fault: &str| {
        let mut run =
            Running::start(lab, faulty(lab, &format!("{FOLLOW} --set solver.iterations=2 {flags}"), fault, 1));
        wait_until("the solve", || lab.text("log").contains("Running on") || run.has_ended());
        run.signal("INT");
        run.end().success()
    };
    assert!(run("--device auto", "") && lab.json("out/run.json")["device"].as_str().unwrap().starts_with("gpu"));
    let sound = lab.complex("out/object.npy");
    let late = lab.json("out/run.json")["timing"]["waits"].as_u64().unwrap() * 9 / 10;

    assert!(run("--force --device auto", &format!("submit:{late}")), "{}", lab.text("log"));
    assert!(lab.text("log").contains("from the last finished piece on the CPU"), "{}", lab.text("log"));
    assert!(difference(&lab.complex("out/object.npy"), &sound) < 1e-3);
}

#[test]
fn a_gpu_that_was_asked_for_fails_with_a_message_and_no_result() {
    let lab = lab_with_a_faulty_driver();
    for fault in thinned(FAULTS, 2) {
        let output = failing(&lab, &format!("run sim/job.toml -o out --force --device gpu {SETTINGS}"), fault, 1);
        assert_eq!(output.status.code(), Some(1), "{fault}: {}", log(&output));
        assert!(log(&output).contains("--device cpu") && !lab.path("out/object.npy").exists(), "{fault}");
    }
}

#[test]
fn after_a_failed_self_test_the_next_gpu_is_taken() {
    let lab = lab_with_a_faulty_driver();
    lab.ok(&format!("run sim/job.toml -o cpu {SETTINGS}"));
    let output = failing(&lab, &format!("run sim/job.toml -o out --device auto {SETTINGS}"), "skip:0", 2);
    assert!(output.status.success() && log(&output).contains("is not used"), "{}", log(&output));
    assert!(lab.json("out/run.json")["device"].as_str().unwrap().starts_with("gpu"));
    assert!(difference(&lab.complex("out/object.npy"), &lab.complex("cpu/object.npy")) < 1e-4);
}

#[test]
fn verify_passes_only_a_sound_gpu() {
    let lab = lab_with_a_faulty_driver();
    let line = format!("verify sim/job.toml --device auto {SETTINGS}");
    let sound = failing(&lab, &line, "", 1);
    assert!(sound.status.success() && sound.stdout.starts_with(b"gpu"), "{}", log(&sound));
    for fault in thinned(FAULTS, 3) {
        assert_eq!(failing(&lab, &line, fault, 1).status.code(), Some(1), "{fault}");
    }
}

#[test]
fn compiled_kernels_are_kept_and_a_damaged_cache_is_replaced() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let line =
        "run sim/job.toml -o out --force --device gpu --set solver={algorithm='ista',iterations=1} --set prior.tv=0";
    let run = || {
        assert!(lab.command(line).env("PHASECUBE_CACHE", lab.path("cache")).output().unwrap().status.success());
        lab.read("out/object.npy")
    };
    let first = run();
    let cache = std::fs::read_dir(lab.path("cache")).unwrap().next().unwrap().unwrap().path();
    assert!(run() == first);
    std::fs::write(&cache, "damaged").unwrap();
    assert!(run() == first && std::fs::read(&cache).unwrap() != b"damaged");
}

#[test]
fn with_no_desktop_looking_for_adapters_prints_no_error() {
    let lab = Lab::new();
    let output = lab.command("devices").env_remove("XDG_RUNTIME_DIR").env_remove("NODEVICE_SELECT").output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{}", log(&output));
}
