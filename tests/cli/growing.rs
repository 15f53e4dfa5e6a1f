//! Recordings that gain frames after they have been solved, and the times of their frames.

use phasecube::{Array, Complex32, Device, Earlier, FolderRun, Job, Recording, SavedResult, Start};

use crate::background::*;
use crate::scenes::*;
use crate::support::*;

const RUN: &str = "run sim/job.toml -o out";
const GROW: &str = "run sim/job.toml -o out --resume";
const FRAMES: usize = 12;

/// A simulated video under a lamp that flickers, whose frames come into `sim/frames` as they are asked for.
struct Film {
    lab: Lab,
    frames: Vec<Vec<f32>>,
    /// Empty for a model with no stage.
    shifts: Vec<f32>,
}

impl Film {
    fn new(model: &str, settings: &[(&str, &str)]) -> Self {
        let has_a_stage = model == "holography";
        let flags = if has_a_stage { format!("--frames {FRAMES} --scan 0.4") } else { model.into() };
        let lab = Lab::simulated(&format!("{flags} --size 32"));
        let read = |name: &str| Array::from_npy(&lab.read(name)).unwrap().to_real();
        let lit = |(k, frame): (usize, &[f32])| frame.iter().map(|own| own * (1.0 + 0.1 * (k as f32).sin())).collect();
        let frames = read("sim/frames.npy").chunks(32 * 32).cycle().take(FRAMES).enumerate().map(lit).collect();
        let mut job = with(&Job::from_toml(&lab.text("sim/job.toml")).unwrap(), &[("data.frames", "frames")]);
        if has_a_stage {
            job = with(&job, &[("optics.path.0.shift", "stage.csv")]);
        }
        if model != "offaxis" {
            job = with(&job, &[("solver.iterations", "8")]);
        }
        lab.write("sim/job.toml", with(&job, settings).to_toml());
        Self { shifts: if has_a_stage { read("sim/shifts.npy") } else { Vec::new() }, lab, frames }
    }

    /// A file for each of the first frames, one file with all of them, and the stage's table.
    fn shoot(&self, count: usize) -> &Lab {
        for (k, frame) in self.frames[..count].iter().enumerate() {
            self.lab.save(&format!("sim/frames/t{k}.npy"), &[32, 32], frame);
        }
        self.lab.save("sim/video.npy", &[count, 32, 32], &self.frames[..count].concat());
        let rows: String = self.shifts.chunks(2).take(count).map(|row| format!("{},{}\n", row[0], row[1])).collect();
        self.lab.write("sim/stage.csv", format!("x,y\n{rows}"));
        &self.lab
    }

    /// Solves it at each of these lengths. No frame changes, and the result's job always gives the result.
    fn grow(&self, lengths: &[usize]) {
        let mut before = Vec::new();
        for &length in lengths {
            self.shoot(length).ok(GROW);
            let now = object(&self.lab, "out");
            assert!(now.starts_with(&before) && now.len() > before.len(), "{length}");
            assert_eq!(self.lab.json("out/run.json")["shape"][0], length);
            self.lab.ok("run out/job.toml -o again --force");
            assert!(object(&self.lab, "again") == now, "{length}");
            before = now;
        }
    }
}

fn object(lab: &Lab, folder: &str) -> Vec<Complex32> {
    SavedResult::open(lab.path(folder)).unwrap().object().unwrap().to_complex()
}

fn job_of(lab: &Lab, folder: &str) -> toml::Table {
    lab.text(&format!("{folder}/job.toml")).parse().unwrap()
}

fn warnings(lab: &Lab, folder: &str) -> String {
    lab.json(&format!("{folder}/run.json"))["warnings"].to_string()
}

#[test]
fn new_frames_are_added_and_the_old_ones_stay() {
    for model in ["holography", "inline", "offaxis"] {
        let film = Film::new(model, &[]);
        film.grow(&[5, 6, FRAMES]);
        assert_eq!(job_of(&film.lab, "out")["data"]["batches"].to_string(), "[5, 6, 12]");
    }
}

#[test]
fn any_first_batch_can_be_added_to() {
    let windows = [("sample.window", "4"), ("sample.overlap", "3")];
    let refocused = [("sample.refocus", "20 um"), ("output.coordinates", "sensor")];
    for (model, settings, first) in [
        ("holography", &windows[..], 6),
        ("holography", &refocused, 4),
        ("holography", &[("output.crop", "false")], 4),
        ("holography", &[("data.background", "video")], 4),
        ("holography", &[("data.lead", "4"), ("sample.window", "4")], 5),
        ("holography", &[], 1),
        ("inline", &[], 1),
    ] {
        Film::new(model, settings).grow(&[first, first + 1, 11]);
    }
}

#[test]
fn one_file_that_has_become_longer_is_added_to_and_its_tables_keep_their_rows() {
    let settings = [("data.frames", "video.npy"), ("data.interval", "10 min"), ("output.dry_mass", "true")];
    let film = Film::new("holography", &settings);
    film.grow(&[6]);
    let night = film.lab.text("out/dry-mass.csv");
    film.grow(&[9]);
    let morning = film.lab.text("out/dry-mass.csv");
    assert!(night.starts_with("frame,dry_mass_pg,time_s\n") && morning.starts_with(&night), "{night}{morning}");
    assert!(morning.ends_with(",4800\n"), "{morning}");
}

#[test]
fn any_other_change_is_refused_by_name() {
    let film = Film::new("holography", &[]);
    film.shoot(5).ok(RUN);
    let (lab, stored) = (&film.lab, film.lab.read("out/object.npy"));
    for name in ["t1.npy", "t4.npy"] {
        film.shoot(7).save(&format!("sim/frames/{name}"), &[32, 32], &film.frames[9]);
        lab.refuses(GROW, &[name, "has changed", "--force"]);
    }
    film.shoot(7).write("sim/stage.csv", lab.text("sim/stage.csv").replacen("x,y\n", "x,y\n0.5,0.5\n", 1));
    lab.save("sim/frames/t7.npy", &[32, 32], &film.frames[7]);
    lab.refuses(GROW, &["stage.csv", "rows"]);
    film.shoot(8).refuses(&format!("{GROW} --set solver.iterations=9"), &["solver.iterations was 8"]);
    std::fs::rename(lab.path("sim/frames/t2.npy"), lab.path("sim/frames/t8.npy")).unwrap();
    lab.refuses(GROW, &["t2.npy"]);
    assert!(lab.read("out/object.npy") == stored && !lab.path("out/.phasecube").exists());
}

#[test]
fn frames_that_all_go_into_one_picture_cannot_be_added() {
    let film = Film::new("holography", &[("sample.frames", "1")]);
    film.shoot(5).ok(RUN);
    film.shoot(7).refuses(GROW, &["grown from 5 to 7", "one picture", "--force"]);
    film.lab.refuses(&format!("{RUN}2 --set data.batches=[5,7]"), &["data.batches", "each"]);
}

#[test]
fn a_stated_range_leaves_nothing_to_add() {
    let film = Film::new("holography", &[("data.range", "[1, 4]")]);
    film.shoot(6).ok(RUN);
    let job = Job::from_file(film.shoot(8).path("sim/job.toml")).unwrap();
    let run = FolderRun::new(&job, &on(Device::Cpu), film.lab.path("out"), Earlier::Resume).unwrap();
    assert_eq!(run.start(), Start::Finished);
    film.lab.ok("run out/job.toml -o again");
    assert!(object(&film.lab, "again") == object(&film.lab, "out"));
}

#[test]
fn a_results_job_repeats_it_on_a_grown_folder_and_still_takes_other_frames() {
    let film = Film::new("holography", &[]);
    film.shoot(6).ok(RUN);
    assert_eq!(job_of(&film.lab, "out")["data"]["exposure"].as_array().unwrap().len(), 6);
    let lab = film.shoot(9);
    lab.ok("run out/job.toml -o again");
    assert!(object(lab, "again") == object(lab, "out") && warnings(lab, "again").contains("first 6 of 9 frames"));
    lab.ok("run out/job.toml -o other --set data.frames=../sim/video.npy --set data.exposure=1");
    assert_eq!(lab.json("other/run.json")["shape"][0], 9);
}

/// As 8f529a2 left it: a job with no format and no batches, and only a digest of the inputs.
fn as_released(lab: &Lab) {
    let mut job = job_of(lab, "out");
    job.remove("format");
    job["data"].as_table_mut().unwrap().remove("batches");
    lab.write("out/job.toml", job.to_string());
    let mut summary = lab.json("out/run.json");
    summary.as_object_mut().unwrap().remove("origin");
    lab.write("out/run.json", summary.to_string());
}

#[test]
fn an_early_releases_result_repeats_and_takes_further_files() {
    let film = Film::new("inline", &[]);
    film.shoot(6).ok(RUN);
    as_released(&film.lab);
    let (lab, night) = (film.shoot(9), object(&film.lab, "out"));
    lab.ok("run out/job.toml -o repeated");
    assert!(object(lab, "repeated") == night);
    lab.save("sim/frames/t2.npy", &[32, 32], &film.frames[9]);
    lab.refuses(GROW, &["early release", "--force"]);
    film.grow(&[9]);
    assert!(object(lab, "out").starts_with(&night));
}

#[test]
fn no_stop_loses_anything() {
    let film = Film::new("holography", &[("sample.window", "4"), ("output.checkpoint_seconds", "0")]);
    let lab = &film.lab;
    let start = |folder: &str| {
        let job = Job::from_file(lab.path("sim/job.toml")).unwrap();
        FolderRun::new(&job, &on(Device::Cpu), lab.path(folder), Earlier::Resume).unwrap()
    };
    film.shoot(6);
    start("whole").finish(stop_at(usize::MAX)).unwrap();
    start("out").finish(stop_at(11)).unwrap_err();
    // The checkpoint's batch is finished first.
    film.shoot(8);
    assert_eq!(["whole", "out"].map(|folder| start(folder).start()), [Start::Grown, Start::Checkpoint]);
    let night = ["whole", "out"].map(|folder| start(folder).finish(stop_at(usize::MAX)).unwrap().object().unwrap());
    assert!(night[0].to_complex() == night[1].to_complex());

    film.shoot(FRAMES).ok("run sim/job.toml -o whole --resume");
    start("out").finish(stop_at(27)).unwrap_err();
    assert!(object(lab, "out") == night[0].to_complex());
    for _ in 0..3 {
        under_way(lab, GROW).kill();
    }
    lab.ok(GROW);
    assert!(object(lab, "out") == object(lab, "whole"));
}

#[test]
fn batches_are_solved_in_pieces_too() {
    let film = Film::new("holography", &[]);
    film.grow(&[5, 8]);
    let mut recording =
        Recording::new(&Job::from_file(film.lab.path("out/job.toml")).unwrap(), &on(Device::Cpu)).unwrap();
    let mut frames = Vec::new();
    for piece in 0..recording.pieces() {
        let solved = recording.solve(piece).unwrap().object;
        frames.extend(recording.join(solved).unwrap().iter().flat_map(Array::to_complex));
    }
    assert!(frames == object(&film.lab, "out"));
}

/// Solves a scene from memory at each of these lengths, and returns what the last result's job gives.
fn in_batches(scene: &Scene, lengths: &[usize], job_for: impl Fn(Job, usize) -> Job) -> phasecube::Reconstruction {
    let lab = Lab::new();
    let saved = lengths.iter().map(|&length| {
        let frames = scene.frames[..length * SIDE * SIDE].to_vec();
        let job =
            with(&with_array(&scene.job, "data.frames", &[length, SIDE, SIDE], frames), &[("sample.frames", "each")]);
        let run = FolderRun::new(&job_for(job, length), &on(Device::Cpu), lab.path("out"), Earlier::Resume);
        let saved = run.unwrap().finish(stop_at(usize::MAX)).unwrap();
        (saved.object().unwrap().to_complex(), saved)
    });
    let (objects, saved): (Vec<_>, Vec<_>) = saved.unzip();
    let again = solve(saved[saved.len() - 1].job());
    assert!(objects.iter().all(|object| again.object().to_complex().starts_with(object)));
    again
}

#[test]
fn the_focus_the_lamp_and_the_beam_are_followed_into_new_frames() {
    let cells: Vec<Field> = (0..10).map(|k| cells(5, 3.0, k as f64)).collect();
    let flicker = &[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, -0.2, -0.2, -0.2, -0.2];
    let scene = Flaws { flicker, ..Flaws::default() }.filmed(&cells, 15e-6);
    let brief = |job: Job, _| with(&job, &[("solver.iterations", "4")]);
    let inline = |job: Job, _| with(&job, &[("model", "inline"), ("sample", "{}"), ("solver.iterations", "4")]);
    let results = [in_batches(&scene, &[5, 7, 10], brief), in_batches(&scene, &[5, 10], inline)];
    for result in &results {
        assert_near(result, "optics.path.0.propagate.9", 0.5e-3 + 9.0 * 15e-6, 20e-6);
    }
    assert_near(&results[0], "data.exposure.5", 1.0, 0.01);
    assert_near(&results[0], "data.exposure.9", 0.8, 0.01);

    let scene = Flaws { falloff: 0.3, wander: 2.0, ..Flaws::default() }.filmed(&cells, 0.0);
    let result = in_batches(&scene, &[2, 10], brief);
    // The light's logarithm tilts by 2 · falloff · wander / 48 in each frame.
    let tilt = |k: usize| stated(&result, &format!("data.beam.{k}.1")).as_float().unwrap();
    assert!((tilt(9) - tilt(1) - 8.0 * 0.025).abs() < 0.04, "{} {}", tilt(1), tilt(9));
}

/// The first rows of the shifts that a job lists, as an array that can grow.
fn with_a_table_of_shifts(job: Job, rows: usize) -> Job {
    let table: toml::Table = job.to_toml().parse().unwrap();
    let shifts: Vec<[f64; 2]> = table["optics"]["path"][0]["shift"].clone().try_into().unwrap();
    with_array(&job, "optics.path.0.shift", &[rows, 2], shifts[..rows].concat())
}

#[test]
fn a_stage_s_errors_are_fitted_in_new_frames() {
    let jitter = &[[0.8, -0.5], [-0.8, 0.5]];
    let scene = Flaws { jitter, ..Flaws::default() }.behind_a_diffuser(14);
    let brief = |job, rows| with(&with_a_table_of_shifts(job, rows), &[("solver.iterations", "2")]);
    let result = in_batches(&scene, &[10, 14], brief);
    for k in [10, 11, 12] {
        let truth = 21.0 * (k as f64 / 14.0 - 0.5) + jitter[k % 2][0];
        assert_near(&result, &format!("optics.path.0.shift.{k}.0"), truth, 0.4);
    }
}

#[test]
fn a_creeping_diffuser_is_followed_into_new_frames_with_no_step_in_the_phase() {
    let scene = Flaws { creep: 0.1, ..Flaws::default() }.behind_a_diffuser(8);
    let result = in_batches(&scene, &[5, 8], with_a_table_of_shifts);
    assert_near(&result, "optics.path.2.offset.7.0", 0.7, 0.05);
    let whole = solve(&scene.job);
    assert!(scene.error(&result) < 1.3 * scene.error(&whole), "{} {}", scene.error(&result), scene.error(&whole));
    let frames = result.object().to_complex();
    let frames: Vec<&[Complex32]> = frames.chunks(SIDE * SIDE).collect();
    let step = frames[4].iter().zip(frames[5]).map(|(before, after)| after * before.conj()).sum::<Complex32>().arg();
    assert!(step.abs() < 0.03, "{step}");
}

#[test]
fn a_pattern_over_several_folders_points_to_each() {
    let film = Film::new("inline", &[]);
    let lab = &film.lab;
    for (well, k) in [("A1", 0), ("A1", 1), ("B1", 0), ("B1", 1)] {
        lab.save(&format!("sim/plate/{well}/t{k}.npy"), &[32, 32], &film.frames[k]);
    }
    lab.ok(&format!("{RUN} --set data.frames=plate/*/*.npy"));
    assert!(["2 folders", "--each"].iter().all(|words| warnings(lab, "out").contains(words)));
    for name in ["plate/*", "plate"] {
        lab.refuses(&format!("{RUN}2 --set data.frames={name}"), &["only folders", "--each"]);
    }
}

#[test]
fn a_stated_interval_gives_the_times() {
    let film = Film::new("inline", &[("data.range", "[2, 4]")]);
    let lab = film.shoot(6);
    lab.ok(RUN);
    assert!(SavedResult::open(lab.path("out")).unwrap().summary().times.is_empty());
    lab.ok(&format!("{RUN} --force --set data.interval=20~ms"));
    assert_eq!(lab.json("out/run.json")["times_s"].to_string(), "[0.04,0.06,0.08]");
    assert_eq!(job_of(lab, "out")["data"]["interval"].as_str(), Some("20 ms"));
    lab.refuses(&format!("{RUN}2 --set data.interval=20"), &["data.interval", "no unit"]);
}
