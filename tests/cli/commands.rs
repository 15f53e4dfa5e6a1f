use phasecube::Complex32;
use serde_json::json;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use crate::support::*;

#[test]
fn run_writes_what_the_manual_promises() {
    let lab = Lab::simulated("--size 40 --frames 3");
    lab.ok("run sim/job.toml -o out --set solver.iterations=25");
    let (shape, object) = lab.load::<Complex32>("out/object.npy");
    assert_eq!(shape, [3, 40, 40]);

    let run = lab.json("out/run.json");
    assert_eq!((run["quantity"].as_str(), run["iterations"].as_u64()), (Some("transmittance"), Some(25)));
    assert!(run["device"].as_str().unwrap().starts_with("cpu") && run["solve_seconds"].as_f64() > Some(0.0));
    let objective = run["objective"].as_array().unwrap();
    assert!(objective[objective.len() - 1].as_f64().unwrap() < objective[0].as_f64().unwrap() / 2.0);
    assert_eq!(run["objective_iterations"].as_array().unwrap().len(), objective.len());
    let plan = lab.ok_json("plan sim/job.toml --json --set solver.iterations=25");
    assert_eq!(run["peak_bytes"].as_u64().unwrap(), plan["peak_bytes"].as_u64().unwrap());
    assert_eq!(run["format"], 1);
    assert_eq!(run["model"], "holography");
    assert_eq!(run["shape"], json!([3, 40, 40]));
    assert_eq!(run["pieces"], 1);
    assert!((run["pitch_m"].as_f64().unwrap() - 2.74e-6).abs() < 1e-15);
    assert_eq!(run.get("slice_m"), Some(&json!(null)));
    assert_eq!(run["refocus_m"], json!([]));
    assert_eq!(run["warnings"], json!([]));

    let mut phase = Decoder::new(std::io::Cursor::new(lab.read("out/phase.tif"))).unwrap();
    assert!(phase.get_tag_ascii_string(Tag::ImageDescription).unwrap().contains("images=3\nframes=3\nunit=micron"));
    let tiff::decoder::ifd::Value::Rational(pixels, microns) = phase.get_tag(Tag::XResolution).unwrap() else {
        panic!()
    };
    assert!((f64::from(microns) / f64::from(pixels) - 2.74).abs() < 1e-6);
    assert_last_page(&lab, "out/phase.tif", object[3200..].iter().map(|z| z.arg()).collect());
    assert_last_page(&lab, "out/amplitude.tif", object[3200..].iter().map(|z| z.norm()).collect());
    assert!(lab.read("out/preview.png").starts_with(b"\x89PNG"));
    assert!(lab.read("out/animation.gif").starts_with(b"GIF89a"));
    assert!(lab.text("out/report.html").contains("data:image/"));
    assert!(lab.text("out/job.toml").contains("iterations = 25"));
}

fn assert_last_page(lab: &Lab, name: &str, wanted: Vec<f32>) {
    let mut stack = Decoder::new(std::io::Cursor::new(lab.read(name))).unwrap();
    while stack.more_images() {
        stack.next_image().unwrap();
    }
    let DecodingResult::F32(page) = stack.read_image().unwrap() else { panic!("{name} is not of floats") };
    assert_eq!(page.len(), wanted.len(), "{name}");
    assert!(page.iter().zip(wanted).all(|(got, wanted)| (got - wanted).abs() < 1e-6), "{name}");
}

#[test]
fn the_resolved_job_gives_the_same_result_from_elsewhere() {
    let lab = Lab::simulated("--size 40 --frames 3");
    lab.ok("run sim/job.toml -o a/b");
    lab.ok("run a/b/job.toml -o again");
    assert!(lab.read("a/b/object.npy") == lab.read("again/object.npy"));
    // Back at the first one's depth, even relative paths read the same.
    lab.ok("run again/job.toml -o c/d");
    assert_eq!(lab.text("a/b/job.toml"), lab.text("c/d/job.toml"));
}

#[test]
fn results_and_inputs_are_not_overwritten() {
    let lab = Lab::simulated("--size 24 --frames 2");
    lab.ok("run sim/job.toml -o out --set solver.iterations=2");
    lab.write("out/notes.txt", "mine");
    let contents = || ["out/object.npy", "out/job.toml", "sim/job.toml", "sim/frames.npy"].map(|name| lab.read(name));
    let before = contents();
    lab.refuses("run sim/job.toml -o out", &["out", "--force"]);
    lab.refuses("run sim/job.toml -o sim --force", &["job.toml", "input"]);
    lab.refuses("run out/job.toml -o out --force", &["job.toml", "input"]);
    lab.refuses("simulate -o sim", &["--force"]);
    lab.write("other/phase.tif", "mine");
    lab.refuses("run sim/job.toml -o other --force", &["phase.tif"]);
    assert!(contents() == before);
    assert_eq!(lab.text("other/phase.tif"), "mine");
    lab.ok("run sim/job.toml -o out --force --set solver.iterations=3");
    assert_eq!((lab.json("out/run.json")["iterations"].as_u64(), lab.text("out/notes.txt")), (Some(3), "mine".into()));
}

#[test]
fn the_demo_runs_twice_and_reports_a_small_error() {
    let lab = Lab::new();
    lab.ok("demo --set solver.iterations=1");
    let error: f32 = lab.ok("demo").split_whitespace().last().unwrap().parse().unwrap();
    assert!(error < 0.06, "{error}");
}

#[test]
fn verify_and_devices_see_the_gpu() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let job = if crate::exhaustive::is_exhaustive() {
        ""
    } else {
        "sim/job.toml --set solver={algorithm='fista',iterations=3}"
    };
    assert!(lab.ok(&format!("verify {job} --device gpu --tolerance 1e-5")).starts_with("gpu"));
    assert_eq!(lab.run("verify --tolerance 1e-12").status.code(), Some(1));
    let devices = lab.ok_json("devices --json");
    assert!(devices["adapters"][0]["binding_bytes"].as_u64() >= Some(128 << 20));
}

#[test]
fn the_template_runs_on_tiff_frames() {
    let lab = Lab::new();
    lab.write("job.toml", lab.ok("init holography"));
    let frames: Vec<u16> = (0..2 * 20 * 30).map(|i| 20_000 + (i * 37 % 1000) as u16).collect();
    let mut file = tiff::encoder::TiffEncoder::new(std::fs::File::create(lab.path("frames.tif")).unwrap()).unwrap();
    frames.chunks(600).for_each(|frame| file.write_image::<tiff::encoder::colortype::Gray16>(30, 20, frame).unwrap());
    lab.save("frames.npy", &[2, 20, 30], &frames);
    lab.ok("run job.toml -o tiff");
    lab.ok("run job.toml -o npy --set data.frames=frames.npy");
    assert!(lab.read("tiff/object.npy") == lab.read("npy/object.npy"));
}

#[test]
fn the_simulator_has_the_six_diffusers_and_its_noise_level() {
    let lab = Lab::new();
    // How many moduli and phases each has. A uniform one differs in each of the 144 cells.
    for (kind, moduli, phases, complex) in [
        ("binary-amplitude", 2, 1, false),
        ("binary-phase", 1, 2, false),
        ("binary-complex", 2, 2, false),
        ("uniform-amplitude", 144, 1, false),
        ("uniform-phase", 1, 144, true),
        ("uniform-complex", 144, 144, true),
    ] {
        lab.ok(&format!("simulate -o sim --force --size 18 --frames 1 --feature 3 --diffuser {kind}"));
        let values: Vec<Complex32> = match complex {
            true => lab.complex("sim/diffuser.npy"),
            false => lab.load::<f32>("sim/diffuser.npy").1.into_iter().map(Complex32::from).collect(),
        };
        let levels = |mut values: Vec<f32>| {
            values.sort_by(f32::total_cmp);
            values.dedup_by(|a, b| (*a - *b).abs() < 1e-6);
            values.len()
        };
        assert_eq!(levels(values.iter().map(|z| z.norm()).collect()), moduli, "{kind}");
        assert_eq!(levels(values.iter().filter(|z| z.norm() > 0.0).map(|z| z.arg()).collect()), phases, "{kind}");
    }
    lab.ok("simulate -o clean --size 64 --diffuser none --snr inf");
    lab.ok("simulate -o noisy --size 64 --diffuser none --snr 40");
    let (clean, noisy) = (lab.load::<f32>("clean/frames.npy").1, lab.load::<f32>("noisy/frames.npy").1);
    let deviation = (clean.iter().zip(&noisy).map(|(a, b)| (a - b).powi(2)).sum::<f32>() / clean.len() as f32).sqrt();
    assert!((deviation - 0.01).abs() < 3e-4, "{deviation}");
}
