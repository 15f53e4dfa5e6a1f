//! Recordings that are solved while they are made: `run --follow`, and `stream`.
#![cfg(unix)]

use std::cell::Cell;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use phasecube::{Array, Device, Job, SavedResult, Shot};

use crate::background::*;
use crate::camera::*;
use crate::exhaustive::thinned;
use crate::support::*;

/// Once it is listening for Ctrl-C.
fn following(lab: &Lab, command: Command) -> Running {
    let mut run = Running::start(lab, command);
    wait_until("the run to begin", || lab.text("log").contains("Waiting for frames") || run.has_ended());
    run
}

/// Ends the recording, and returns the frames in the result.
fn end(lab: &Lab, run: Running) -> u64 {
    run.signal("INT");
    assert!(run.end().success(), "{}", lab.text("log"));
    lab.json("out/run.json")["shape"][0].as_u64().unwrap()
}

fn assert_repeats(lab: &Lab) {
    lab.ok("run out/job.toml -o again --force");
    for name in
        ["object.npy", "phase.tif", "object.tif"].into_iter().filter(|name| lab.path("again").join(name).exists())
    {
        assert!(lab.read(&format!("out/{name}")) == lab.read(&format!("again/{name}")), "{name}");
    }
}

fn wait_for_finished_frames(lab: &Lab, run: &mut Running) {
    let is_object =
        |entry: std::io::Result<std::fs::DirEntry>| entry.unwrap().file_name().to_string_lossy().contains("object.npy");
    wait_until("finished frames", || {
        std::fs::read_dir(lab.path("out/.phasecube")).is_ok_and(|mut entries| entries.any(is_object)) || run.has_ended()
    });
}

#[test]
fn a_followed_folder_gives_the_frames_of_a_later_run_and_of_a_stream() {
    for model in ["holography", "inline", "offaxis"] {
        let camera = Camera::new(model);
        let lab = &camera.lab;
        let mut run = following(lab, lab.command(FOLLOW));
        camera.shoot(0..13);
        wait_for_finished_frames(lab, &mut run);

        // A slow writer leaves half a file, and the stage half a row.
        let file = camera.frames[13].to_npy();
        lab.write(&Camera::name(13), &file[..file.len() / 2]);
        let table = camera.table(14);
        lab.write("sim/stage.csv", &table[..table.len() - 2]);
        sleep(Duration::from_millis(1300));
        for frame in 13..FRAMES {
            camera.shoot(frame..frame + 1);
            sleep(Duration::from_millis(10));
        }
        assert_eq!(end(lab, run), FRAMES as u64, "{model}: {}", lab.text("log"));
        // The camera goes on.
        lab.write(&Camera::name(FRAMES), file);
        assert_repeats(lab);

        let shot = |(k, frame): (usize, &Array)| {
            let mut shot = Shot::from(frame.clone());
            shot.shift = camera.shifts.as_ref().map(|shifts| shifts[k]);
            shot
        };
        let job = Job::from_file(lab.path("sim/live.toml")).unwrap();
        let stream = phasecube::stream(&job, &on(Device::Cpu), camera.frames.iter().enumerate().map(shot));
        let streamed: Vec<_> = stream.flat_map(|frame| frame.unwrap().to_complex()).collect();
        assert!(streamed == SavedResult::open(lab.path("out")).unwrap().object().unwrap().to_complex(), "{model}");
    }
}

#[test]
fn a_recording_may_end_at_any_frame() {
    let camera = Camera::new("holography");
    let lab = &camera.lab;
    let run = following(lab, lab.command(FOLLOW));
    run.signal("INT");
    assert_eq!(run.end().code(), Some(2));
    assert!(lab.text("log").contains("before its first frame"), "{}", lab.text("log"));
    for count in thinned([1, 2, 3, 6, 7, 8, 9, 10, 11, 12], 3) {
        camera.shoot(0..count);
        let run = following(lab, lab.command(&format!("{FOLLOW} --force")));
        assert_eq!(end(lab, run), count as u64);
        assert_repeats(lab);
    }
}

#[test]
fn frames_that_are_left_out_are_named() {
    let camera = Camera::new("holography");
    let lab = &camera.lab;
    camera.shoot(0..20);
    lab.write("sim/stage.csv", camera.table(17));
    assert_eq!(end(lab, following(lab, lab.command(FOLLOW))), 17);
    let warnings = lab.json("out/run.json")["warnings"].to_string();
    assert!(warnings.contains("3 frames, from number 17 on") && warnings.contains("no row"), "{warnings}");
    assert_repeats(lab);
}

#[test]
fn a_kill_or_a_full_disk_while_a_folder_is_followed_loses_nothing() {
    let camera = Camera::new("holography");
    let lab = &camera.lab;
    let line = format!("{FOLLOW} --resume --set output.checkpoint_seconds=0");
    camera.shoot(0..15);
    let mut run = following(lab, lab.command(&line));
    wait_for_finished_frames(lab, &mut run);
    assert!(run.kill());

    camera.shoot(15..FRAMES);
    let mut full = Command::new("sh");
    let script = format!("trap '' XFSZ; ulimit -f 20; exec \"$0\" {line} --device cpu");
    full.args(["-c", &script, env!("CARGO_BIN_EXE_phasecube")]).current_dir(lab.path(""));
    assert_eq!(Running::start(lab, full).end().code(), Some(1));
    assert!(lab.text("log").contains("--resume"), "{}", lab.text("log"));

    assert_eq!(end(lab, following(lab, lab.command(&line))), FRAMES as u64);
    assert!(lab.text("log").contains(RESUMED), "{}", lab.text("log"));
    assert_repeats(lab);
    let resumed = lab.read("out/object.npy");
    end(lab, following(lab, lab.command(&format!("{FOLLOW} --force"))));
    assert!(resumed == lab.read("out/object.npy"));
}

#[test]
fn what_cannot_be_followed_is_refused_at_once() {
    let camera = Camera::new("holography");
    camera.lab.refuses("run sim/job.toml -o out --follow", &["data.frames", "folder"]);
    camera.lab.refuses(&format!("{FOLLOW} --set data.range=[0,5]"), &["data.range"]);
    camera.lab.refuses(&format!("{FOLLOW} --set model=farfield"), &["farfield", "live"]);
}

#[test]
fn a_stream_yields_while_its_camera_goes_on_and_says_when_it_falls_behind() {
    let camera = Camera::new("inline");
    let job = Job::from_file(camera.lab.path("sim/live.toml")).unwrap();
    let taken = Cell::new(0);
    let shots = camera.frames.iter().cycle().take(1500).cloned().inspect(|_| taken.set(taken.get() + 1));
    let mut stream = phasecube::stream(&job, &on(Device::Cpu), shots);
    stream.next().unwrap().unwrap();
    assert!(taken.get() < 1500);
    assert_eq!(stream.by_ref().map(Result::unwrap).count(), 1499);

    // Once the solve has caught up, a burst comes.
    let is_bursting = Cell::new(false);
    let slow = std::iter::from_fn(|| (!is_bursting.get()).then(|| sleep(Duration::from_millis(50))));
    let shots = slow.chain([(); 500]).map(|()| camera.frames[0].clone());
    let mut stream = phasecube::stream(&job, &on(Device::Cpu), shots);
    stream.nth(12).unwrap().unwrap();
    is_bursting.set(true);
    assert!(stream.by_ref().map(Result::unwrap).count() >= 500);
    assert!(stream.summary().unwrap().warnings.iter().any(|warning| warning.contains("fallen behind")));
}
