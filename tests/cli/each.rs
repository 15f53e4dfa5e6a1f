//! `run --each`: one job on many recordings.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use phasecube::{Device, Earlier, ErrorKind, Job, Plate, WellEvent, WellStatus};

use crate::support::*;

const SIDE: usize = 24;

/// It states no frames.
const JOB: &str = r#"
model = "holography"
optics = { wavelength = "532 nm", pixel = "2 um", path = [{ propagate = "0.1 mm" }] }
solver = { algorithm = "fista", iterations = 6, subiterations = 1 }
prior.tv = 0.01
"#;

const RUN: &str = "run job.toml -o out";

/// Each has another hologram.
fn record(lab: &Lab, names: &[&str]) {
    for name in names {
        let seed: usize = name.bytes().map(usize::from).sum();
        let pixel = |at: usize| 1.0 + 0.1 * ((at / SIDE) as f32 * 0.3 + (at % SIDE + seed) as f32 * 0.4).sin();
        lab.save(name, &[SIDE, SIDE], &(0..SIDE * SIDE).map(pixel).collect::<Vec<_>>());
    }
}

fn plate(names: &[&str]) -> Lab {
    let lab = Lab::new();
    lab.write("job.toml", JOB);
    record(&lab, names);
    lab
}

/// Standard error.
fn log(lab: &Lab, line: &str, status: i32) -> String {
    let output = lab.run(line);
    let log = String::from_utf8_lossy(&output.stderr).into();
    assert_eq!(output.status.code(), Some(status), "{line}: {log}");
    log
}

fn column(lab: &Lab, table: &str, name: &str) -> Vec<String> {
    let mut table = csv::Reader::from_path(lab.path(table)).unwrap();
    let at = table.headers().unwrap().iter().position(|own| own == name).unwrap();
    table.records().map(|row| row.unwrap()[at].into()).collect()
}

fn names(lab: &Lab) -> Vec<String> {
    column(lab, "out/recordings.csv", "recording")
}

fn statuses(lab: &Lab) -> Vec<String> {
    column(lab, "out/recordings.csv", "status")
}

fn stamps(lab: &Lab, folder: &str) -> Vec<std::time::SystemTime> {
    let files = std::fs::read_dir(lab.path(folder)).unwrap();
    files.map(|file| file.unwrap().metadata().unwrap().modified().unwrap()).collect()
}

#[test]
fn each_recording_gets_the_result_of_a_run_of_its_own() {
    let lab = plate(&["plate/A10.npy", "plate/A2/t0.npy", "plate/B1.npy"]);
    lab.ok(&format!("{RUN} --each plate/*"));
    assert_eq!(names(&lab), ["A2", "A10", "B1"]);
    for (name, frames) in [("A2", "plate/A2"), ("A10", "plate/A10.npy")] {
        lab.ok(&format!("run job.toml -o alone --force --set data.frames={frames}"));
        assert!(lab.read("alone/object.npy") == lab.read(&format!("out/{name}/object.npy")), "{name}");
        assert_eq!(lab.json("alone/run.json")["fingerprint"], lab.json(&format!("out/{name}/run.json"))["fingerprint"]);
    }
    let page = lab.text("out/plate.html");
    assert!(page.contains("grid-area: 1 / 10") && page.matches("data:image/jpeg").count() == 3);
    assert!(!lab.path("out/cells.csv").exists() && !page.contains("cells.csv") && !lab.path("out/.phasecube").exists());
}

#[test]
fn a_name_is_the_part_of_the_path_that_varies() {
    let files = ["plate/A1/frames/0.npy", "plate/B1/frames/0.npy", "day1/A1.npy", "day1/A2.npy", "day2/A1.npy"];
    let lab = plate(&files);
    for (patterns, wanted) in [
        ("plate/*/frames", &["A1", "B1"][..]),
        ("./plate/A*/frames/", &["A1"]),
        ("plate/A1/frames plate/B1/frames", &["A1", "B1"]),
        ("day*/A1.npy", &["day1", "day2"]),
        ("day*/*.npy", &["day1_A1", "day1_A2", "day2_A1"]),
        ("day1/* day2/* day1/A2.npy", &["A2", "day1_A1.npy", "day2_A1.npy"]),
        ("day1/A2.npy", &["A2"]),
    ] {
        let _ = std::fs::remove_dir_all(lab.path("out"));
        lab.ok(&format!("{RUN} --each {patterns}"));
        assert_eq!(names(&lab), wanted, "{patterns}");
    }
}

#[test]
fn tomorrows_wells_take_no_name_and_touch_no_result_of_todays() {
    let lab = plate(&["plate/B1.npy"]);
    lab.ok(&format!("{RUN} --each plate/*"));
    let before = stamps(&lab, "out/B1");
    record(&lab, &["plate/A1.npy", "plate/b1/0.npy", "plate/cells.csv/0.npy", "plate/plate.html.npy"]);
    lab.refuses(&format!("{RUN} --each plate/*"), &["out", "--resume", "--force"]);
    assert!(log(&lab, &format!("{RUN} --each plate/* --resume"), 0).contains("finished already"));
    assert_eq!(names(&lab), ["A1", "B1", "plate_b1", "plate_cells.csv", "plate.html.npy"]);
    assert_eq!(stamps(&lab, "out/B1"), before);

    // From another directory, after all has been moved.
    std::fs::create_dir(lab.path("moved")).unwrap();
    for name in ["job.toml", "plate", "out"] {
        std::fs::rename(lab.path(name), lab.path("moved").join(name)).unwrap();
    }
    let again = log(&lab, "run moved/job.toml --each moved/plate/* -o moved/out --resume", 0);
    assert_eq!(again.matches("finished already").count(), 5, "{again}");
}

#[test]
fn a_well_gains_its_new_frames() {
    let lab = plate(&["plate/A1/t0.npy", "plate/A1/t1.npy", "plate/A2/t0.npy", "plate/A2/t1.npy"]);
    let line = format!("{RUN} --each plate/* --set sample.frames=each --resume");
    lab.ok(&line);
    let (night, untouched) = (lab.complex("out/A1/object.npy"), stamps(&lab, "out/A2"));
    record(&lab, &["plate/A1/t2.npy"]);
    assert_eq!(log(&lab, &line, 0).matches("new frames").count(), 1);
    assert_eq!(column(&lab, "out/recordings.csv", "frames"), ["3", "2"]);
    assert!(lab.complex("out/A1/object.npy").starts_with(&night) && stamps(&lab, "out/A2") == untouched);
}

#[test]
fn what_is_no_recording_is_left_out() {
    let lab = plate(&["A1.npy", "A2/0.npy", "empty.npy", "._A1.npy"]);
    for stray in [".DS_Store", "Thumbs.db", "notes.txt", "protocol.pdf", "@eaDir/index"] {
        lab.write(stray, "1 2 3");
    }
    lab.ok("run job.toml -o single --set data.frames=A1.npy");
    for flags in ["", "--resume"] {
        let log = log(&lab, &format!("{RUN} --each * --set data.background=empty.npy {flags}"), 0);
        assert_eq!(names(&lab), ["A1", "A2"]);
        assert!(["empty.npy", "notes.txt", "single"].iter().all(|name| log.contains(name)), "{log}");
    }
    lab.refuses("run job.toml -o other --each *.tif", &["*.tif", "matches"]);
    lab.refuses("run job.toml -o other --each out single", &["no recording", "out, single"]);
    lab.refuses("run job.toml -o other --each A* --set solver.iteration=1", &["solver.iteration"]);
    lab.refuses("run job.toml -o other --each A* --set data.background=gone.npy", &["data.background", "gone.npy"]);
    lab.refuses("run job.toml -o other --each A* --device nonesuch", &["nonesuch"]);
    assert!(!lab.path("other").exists());
}

#[test]
fn no_file_of_the_users_is_overwritten() {
    let lab = plate(&["plate/A1/0.npy", "files/A1.npy"]);
    for name in ["cells.csv", "recordings.csv", "plate.html", "plate.json"] {
        lab.write(&format!("{name}-out/{name}"), "mine");
        lab.refuses(&format!("run job.toml --each plate/* -o {name}-out --force"), &[name, "overwritten"]);
        assert_eq!(lab.text(&format!("{name}-out/{name}")), "mine");
    }
    lab.refuses("run job.toml --each plate/* -o plate", &["A1", "among its frames"]);
    lab.ok("run job.toml -o single --set data.frames=plate/A1");
    lab.refuses("run job.toml --each plate/* -o single --force", &["single recording"]);
    for flags in ["", "--resume"] {
        lab.ok(&format!("run job.toml --each files/* -o files {flags}"));
        assert_eq!(column(&lab, "files/recordings.csv", "recording"), ["A1"]);
    }
}

#[test]
fn a_bad_recording_is_named_and_stops_no_other() {
    let lab = plate(&["plate/A1.npy", "plate/A3.npy"]);
    lab.write("plate/A2.npy", "not an array");
    std::fs::create_dir(lab.path("plate/A4")).unwrap();
    lab.refuses(&format!("{RUN} --each plate/*"), &["A2, A4", "--resume"]);
    assert_eq!(statuses(&lab), ["solved", "failed", "solved", "failed"]);
    assert!(column(&lab, "out/recordings.csv", "remark")[1].contains("A2.npy"));
    let page = lab.text("out/plate.html");
    assert!(page.contains("A2.npy") && !page.contains("données"), "{page}");

    record(&lab, &["plate/A2.npy", "plate/A4/0.npy"]);
    lab.ok(&format!("{RUN} --each plate/* --resume"));
    assert_eq!(statuses(&lab), ["solved"; 4]);
}

#[test]
fn a_result_stays_listed_when_its_recording_fails_or_goes() {
    let lab = plate(&["plate/A1.npy", "plate/A2.npy", "plate/A3.npy"]);
    lab.ok(&format!("{RUN} --each plate/*"));
    lab.write("plate/A1.npy", "not an array");
    std::fs::remove_file(lab.path("plate/A2.npy")).unwrap();
    for flag in ["--resume", "--force"] {
        assert!(log(&lab, &format!("{RUN} --each plate/* {flag}"), 2).contains("no longer match"));
        assert_eq!(statuses(&lab), ["failed", "kept", "solved"]);
        assert_eq!(column(&lab, "out/recordings.csv", "frames"), ["1"; 3]);
    }
    std::fs::remove_dir_all(lab.path("out/A2")).unwrap();
    log(&lab, &format!("{RUN} --each plate/* --resume"), 2);
    assert_eq!(names(&lab), ["A1", "A3"]);
}

#[test]
fn resume_with_force_replaces_only_what_has_changed() {
    let lab = plate(&["plate/A1.npy", "plate/A2.npy"]);
    lab.ok(&format!("{RUN} --each plate/*"));
    let before = stamps(&lab, "out/A1");
    lab.write("plate/A2.npy", lab.read("plate/A1.npy"));
    lab.refuses(&format!("{RUN} --each plate/* --resume"), &["A2"]);
    lab.ok(&format!("{RUN} --each plate/* --resume --force"));
    assert!(stamps(&lab, "out/A1") == before && lab.read("out/A2/object.npy") == lab.read("out/A1/object.npy"));
}

#[test]
fn later_recordings_compile_no_kernel() {
    let lab = plate(&["plate/A1.npy", "plate/A2.npy", "plate/A3.npy"]);
    lab.ok(&format!("{RUN} --each plate/* --device gpu"));
    let count = |key: &str| {
        ["A1", "A2", "A3"].map(|name| lab.json(&format!("out/{name}/run.json"))["timing"][key].as_u64().unwrap())
    };
    assert!(matches!(count("kernels_compiled"), [first, 0, 0] if first > 0), "{:?}", count("kernels_compiled"));
    let [first, second, third] = count("bytes_up");
    assert!(first > second && second == third && third > 0, "{first}, {second}, {third}");
    lab.ok("run job.toml -o alone --set data.frames=plate/A3.npy --device gpu");
    assert!(lab.read("alone/object.npy") == lab.read("out/A3/object.npy"));
}

#[test]
fn nor_do_those_whose_weights_are_chosen_otherwise() {
    let lab = Lab::new();
    for (well, snr) in [("A1", 25), ("A2", 26)] {
        lab.ok(&format!("simulate -o plate/{well} --size 24 --frames 2 --diffuser none --scan 0 --snr {snr}"));
    }
    let settings = "--set solver.refine=none --set solver.iterations=4";
    lab.ok(&format!("run plate/A1/job.toml --each plate/*/frames.npy -o out --device gpu {settings}"));
    let weights = |well: &str| {
        let job = lab.text(&format!("out/{well}/job.toml"));
        job.lines().filter(|line| line.starts_with("tv")).collect::<String>()
    };
    assert_ne!(weights("A1"), weights("A2"));
    assert_eq!(lab.json("out/A2/run.json")["timing"]["kernels_compiled"], 0);
}

fn open(lab: &Lab, job: &Job, earlier: Earlier) -> phasecube::Result<Plate> {
    Plate::new(job, &[lab.path("plate/*")], &on(Device::Cpu), lab.path("out"), earlier)
}

#[test]
fn a_panic_ends_only_its_own_well() {
    let lab = plate(&["plate/A1.npy", "plate/A2.npy", "plate/A3.npy"]);
    let mut job = Job::from_toml(&JOB.replace("prior.tv = 0.01", "")).unwrap();
    let panics = Arc::new(AtomicBool::new(false));
    let seen = panics.clone();
    job.set_denoiser(move |array| if seen.load(Ordering::Relaxed) { panic!("out of its mind") } else { Ok(array) })
        .unwrap();
    let wells = open(&lab, &job, Earlier::Refuse).unwrap().run(|well, _| {
        panics.store(well.name == "A2", Ordering::Relaxed);
        ControlFlow::Continue(())
    });
    assert!(matches!(&wells.unwrap()[1].status, WellStatus::Failed(why) if why.contains("out of its mind")));
    assert_eq!(statuses(&lab), ["solved", "failed", "solved"]);
}

#[test]
fn a_stop_ends_all_and_resume_goes_on() {
    let lab = plate(&["plate/A1.npy", "plate/A2.npy", "plate/A3.npy"]);
    let job = Job::from_file(lab.path("job.toml")).unwrap();
    let plate = open(&lab, &job, Earlier::Refuse).unwrap();
    lab.refuses(&format!("{RUN} --each plate/* --resume"), &["another phasecube run"]);
    let stopped = plate.run(|well, event| match event {
        WellEvent::Solving(progress) if well.name == "A2" => stop_at(3)(progress),
        _ => ControlFlow::Continue(()),
    });
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(statuses(&lab), ["solved", "waiting", "waiting"]);
    assert!(log(&lab, &format!("{RUN} --each plate/* --resume"), 0).contains(crate::background::RESUMED));
    assert_eq!(statuses(&lab), ["solved"; 3]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_the_whole_plate() {
    use crate::background::*;

    let lab = plate(&["plate/A1.npy", "plate/A2.npy"]);
    let line = format!("{RUN} --each plate/* --threads 1 --set solver.iterations=10000000");
    let mut run = Running::start(&lab, lab.command(&line));
    wait_until("the run to begin", || lab.text("log").contains("Running on") || run.has_ended());
    run.signal("INT");
    assert_eq!(run.end().code(), Some(1), "{}", lab.text("log"));
    assert!(lab.text("log").contains("stopped at A1; add --resume") && !lab.path("out/A2").exists());
    assert_eq!(statuses(&lab), ["waiting"; 2]);
}

#[test]
fn the_wells_cells_are_joined_and_outlive_a_failure() {
    let lab = Lab::simulated("--size 64 --frames 4 --phantom swimmers --scan 0");
    for well in ["A1", "=A2", "B,1"] {
        lab.write(&format!("plate/{well}.npy"), lab.read("sim/frames.npy"));
    }
    let line = "run sim/job.toml --each plate/* -o out --set solver.refine=none --set solver.iterations=30";
    lab.ok(&format!("{line} --set output.cells=true --set data.interval=10min"));
    let (own, joined) = (lab.text("out/A1/cells.csv"), lab.text("out/cells.csv"));
    let (header, rows) = own.trim_start_matches('\u{feff}').split_once('\n').unwrap();
    assert!(rows.lines().count() >= 4, "{own}");
    let named = |name: &str| rows.lines().map(|row| format!("{name},{row}\n")).collect::<String>();
    assert_eq!(joined, format!("\u{feff}recording,{header}\n{}{}{}", named("A1"), named("'=A2"), named("\"B,1\"")));
    let page = lab.text("out/plate.html");
    assert!(page.matches("<polyline").count() == 6 && page.contains("30 min"));

    lab.write("plate/A1.npy", "not an array");
    std::fs::remove_file(lab.path("plate/B,1.npy")).unwrap();
    log(&lab, &format!("{line} --set output.cells=true --set data.interval=10min --resume"), 2);
    assert_eq!(lab.text("out/cells.csv"), joined);

    // A table that no result stands behind goes.
    ["A1", "B,1"].iter().for_each(|well| std::fs::remove_dir_all(lab.path("out").join(well)).unwrap());
    log(&lab, &format!("{line} --force"), 2);
    assert!(!lab.path("out/cells.csv").exists());
}
