//! What the manual shows of the library and the command, which later releases keep working.

use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, Output};

use phasecube::{Array, Complex32, Complex64, Device, Element, ErrorKind, Job, Options, Progress, Reconstruction};
use tempfile::TempDir;

const SHAPE: [usize; 3] = [2, 12, 16];

const JOB: &str = r#"
model = "holography"
optics = { wavelength = "532 nm", pixel = "2 um", path = [{ propagate = "20 um", margin = 4 }] }
sample = { frames = "each" }
prior = { tv = 1e-3, tv_time = 1e-3 }
solver = { algorithm = "fista", iterations = 6 }
"#;

fn job() -> Job {
    let frames: Vec<u16> = (0..2 * 12 * 16).map(|index| 1000 + index * 37 % 200).collect();
    let mut job = Job::from_toml(JOB).unwrap();
    job.set_array("data.frames", Array::new(&SHAPE, frames).unwrap()).unwrap();
    job
}

fn on(device: Device) -> Options {
    let mut options = Options::default();
    options.device = device;
    options
}

fn solve(job: &Job) -> Reconstruction {
    phasecube::run(job, &on(Device::Cpu)).unwrap()
}

fn largest_difference(a: &Reconstruction, b: &Reconstruction) -> f32 {
    assert_eq!(a.object().shape(), b.object().shape());
    let pairs = a.object().to_complex().into_iter().zip(b.object().to_complex());
    pairs.map(|(a, b)| (a - b).norm()).max_by(f32::total_cmp).unwrap().abs()
}

#[test]
fn arrays_take_every_element() {
    fn check<T: Element>(zero: T, one: T) {
        let array = Array::new(&[1, 2], vec![zero, one]).unwrap();
        assert_eq!(array.shape(), [1, 2]);
        assert!(!array.is_complex());
        assert_eq!(array.to_real(), [0.0, 1.0]);
        assert_eq!(array.to_complex(), [Complex32::ZERO, Complex32::ONE]);
    }
    check(false, true);
    check(0u8, 1);
    check(0i8, 1);
    check(0u16, 1);
    check(0i16, 1);
    check(0u32, 1);
    check(0i32, 1);
    check(0u64, 1);
    check(0i64, 1);
    check(0f32, 1.0);
    check(0f64, 1.0);

    let single = Array::new(&[1], vec![Complex32::new(1.0, -2.0)]).unwrap();
    let double = Array::new(&[1], vec![Complex64::new(1.0, -2.0)]).unwrap();
    for array in [single, double] {
        assert!(array.is_complex());
        assert_eq!(array.to_real(), [1.0]);
        assert_eq!(array.to_complex(), [Complex32::new(1.0, -2.0)]);
    }
    assert_eq!(Array::new(&[2, 3], vec![0u8; 5]).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn options_choose_the_device_the_threads_and_the_memory() {
    let Options { device, threads, memory, .. } = Options::default();
    assert_eq!(device, Device::Auto);
    assert_eq!(threads, None::<usize>);
    assert_eq!(memory, None::<u64>);

    assert_eq!(Device::from("auto"), Device::Auto);
    assert_eq!(Device::from("GPU"), Device::Gpu);
    assert_eq!(Device::from("cpu"), Device::Cpu);
    assert_eq!(Device::from("reference"), Device::Reference);
    assert_eq!(Device::from("Radeon"), Device::Named(String::from("Radeon")));

    let cpu = solve(&job());
    let reference = phasecube::run(&job(), &on(Device::Reference)).unwrap();
    assert!(reference.device().starts_with("reference"));
    assert!(largest_difference(&cpu, &reference) < 1e-4);

    let mut options = on(Device::Cpu);
    options.threads = Some(1);
    assert_eq!(largest_difference(&phasecube::run(&job(), &options).unwrap(), &cpu), 0.0);
    options.memory = Some(100);
    assert_eq!(phasecube::plan(&job(), &options).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn adapters_are_listed_and_chosen_by_name() {
    let adapters = phasecube::devices();
    let first = adapters.first().expect("no GPU adapter: scripts/test installs a software one");
    let name: &String = &first.name;

    for device in [Device::Gpu, Device::Named(name.to_uppercase())] {
        assert!(phasecube::plan(&job(), &on(device)).unwrap().device.contains(name));
    }
    let has_hardware = adapters.iter().any(|adapter| !adapter.software);
    assert_eq!(phasecube::plan(&job(), &on(Device::Auto)).unwrap().device.starts_with("gpu"), has_hardware);
    let unknown = Device::Named("no such adapter".into());
    assert_eq!(phasecube::plan(&job(), &on(unknown)).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn a_job_is_read_changed_and_written() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("job.toml"), format!("{JOB}data.frames = 'frames.csv'")).unwrap();
    std::fs::write(folder.path().join("frames.csv"), "5,6,7\n8,9,10\n").unwrap();
    let mut job = Job::from_file(folder.path().join("job.toml")).unwrap();
    job.set("solver.iterations", "3").unwrap().set("optics.path.0.propagate", "30 um").unwrap();

    let table: toml::Table = job.to_toml().parse().unwrap();
    assert_eq!(table["solver"]["iterations"].as_integer(), Some(3));
    assert_eq!(table["optics"]["path"][0]["propagate"].as_str(), Some("30 um"));
    let result = solve(&job);
    assert_eq!(result.object().shape(), [1, 2, 3]);
    assert_eq!(result.iterations(), 3);
}

#[test]
fn a_plan_says_what_a_job_takes() {
    let mut job = job();
    job.set("optics.path.0.margin", "0").unwrap();
    job.set("sample.window", "1").unwrap();
    let plan = phasecube::plan(&job, &on(Device::Cpu)).unwrap();

    let device: String = plan.device;
    let planes: Vec<(String, [usize; 2])> = plan.planes;
    let warnings: Vec<String> = plan.warnings;
    assert!(device.starts_with("cpu"));
    assert_eq!(planes, [("propagate".to_string(), [12, 16]), ("sensor".to_string(), [12, 16])]);
    assert!(warnings.iter().any(|warning| warning.contains("optics.path.0.margin")));
    assert_eq!(plan.pieces, 2usize);
    assert_eq!(plan.iterations, 6usize);
    assert!(plan.dispatches > 0u64);
    assert!(plan.bytes_moved > 12 * 16 * 8u64);
    assert!(plan.peak_bytes > 12 * 16 * 8u64);
}

#[test]
fn a_reconstruction_describes_itself() {
    let result = solve(&job());
    assert_eq!(result.object().shape(), SHAPE);
    assert!(result.object().is_complex());
    assert!(result.flow().is_none());
    assert_eq!(result.quantity(), "transmittance");
    assert!((result.pitch().unwrap() - 2e-6).abs() < 1e-15);
    assert_eq!(result.iterations(), 6);
    assert!(result.solve_seconds() > 0.0);
    assert!(result.device().starts_with("cpu"));
    let [(0, first), .., (6, last)] = *result.objective() else { panic!("{:?}", result.objective()) };
    assert!(last < first);
    assert_eq!(largest_difference(&solve(result.job()), &result), 0.0);

    let moving = solve(job().set("sample.motion", "estimate").unwrap());
    assert_eq!(moving.flow().unwrap().shape(), [2, 12, 16, 2]);
    let wrapped = solve(job().set("optics.path.0.margin", "0").unwrap());
    assert!(wrapped.warnings().iter().any(|warning| warning.contains("optics.path.0.margin")));
}

#[test]
fn a_reconstruction_is_saved_and_replaced_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("saved");
    let run_saved_job = || solve(&Job::from_file(saved.join("job.toml")).unwrap());
    let first = solve(&job());
    let second = solve(job().set("solver.iterations", "2").unwrap());

    first.save(&saved).unwrap();
    assert_eq!(second.save(&saved).unwrap_err().kind(), ErrorKind::Input);
    assert_eq!(largest_difference(&run_saved_job(), &first), 0.0);
    second.save_replacing(&saved).unwrap();
    assert_eq!(largest_difference(&run_saved_job(), &second), 0.0);
}

#[test]
fn a_callback_follows_the_run_and_can_cancel_it() {
    let mut seen: Vec<usize> = Vec::new();
    let mut costs: Vec<Option<f64>> = Vec::new();
    let watched = phasecube::run_with_progress(&job(), &on(Device::Cpu), |progress: &Progress| {
        assert_eq!(progress.iterations, 6);
        seen.push(progress.iteration);
        costs.push(progress.objective);
        ControlFlow::Continue(())
    });
    assert_eq!(seen, [0, 1, 2, 3, 4, 5]);
    assert_eq!(costs[0], Some(watched.unwrap().objective()[0].1));

    let cancelled = phasecube::run_with_progress(&job(), &on(Device::Cpu), |_| ControlFlow::Break(()));
    assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn errors_have_a_kind_and_a_message() {
    let failure = |job: &Job| phasecube::run(job, &on(Device::Cpu)).unwrap_err();

    let misspelt = failure(job().set("optics.wavelenght", "1 um").unwrap());
    assert_eq!(misspelt.kind(), ErrorKind::Input);
    let boxed: Box<dyn std::error::Error + Send + Sync> = misspelt.into();
    assert!(boxed.to_string().contains("optics.wavelenght"));

    assert_eq!(Job::from_toml("model =").unwrap_err().kind(), ErrorKind::Input);
    assert_eq!(Job::from_file(Path::new("absent.toml")).unwrap_err().kind(), ErrorKind::Input);
    assert_eq!(job().set("optics.path.7.margin", "1").unwrap_err().kind(), ErrorKind::Input);

    let mut reckless = job();
    reckless.set("solver.step", "500").unwrap().set("solver.iterations", "200").unwrap();
    assert_eq!(failure(&reckless).kind(), ErrorKind::Diverged);
}

#[test]
fn the_command_runs_within_a_program() {
    assert_eq!(phasecube::command(["phasecube", "--version"]), 0);
    assert_eq!(phasecube::command(["phasecube", "plan", "absent.toml"].map(String::from)), 2);
}

/// A scratch folder in which the command runs.
struct Shell(TempDir);

impl Shell {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn run(&self, line: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_phasecube"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        if !line.contains("--device") {
            command.args(["--device", "cpu"]);
        }
        command.output().unwrap()
    }

    /// Returns standard output.
    fn ok(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }

    fn writes(&self, line: &str, files: &[&str]) {
        self.ok(line);
        for file in files {
            assert!(self.0.path().join(file).is_file(), "{line}: no {file}");
        }
    }
}

const MODELS: [&str; 4] = ["holography", "inline", "farfield", "tomography"];

#[test]
fn help_version_init_and_devices() {
    let shell = Shell::new();
    for line in ["--help", "-h", "run --help", "calibrate diffuser -h", "--device cpu help run"] {
        assert!(shell.ok(line).contains("Usage"), "{line}");
    }
    for line in ["--version", "-V"] {
        assert!(shell.ok(line).starts_with("phasecube "), "{line}");
    }
    assert_eq!(shell.ok("init"), shell.ok("init holography"));
    for model in MODELS {
        assert!(shell.ok(&format!("init {model}")).contains(&format!("model = \"{model}\"")));
    }
    assert!(shell.ok("devices").contains("reference"));
    assert!(shell.json("devices --json")["adapters"].is_array());
    assert_eq!(shell.run("run --no-such-flag").status.code(), Some(2));
}

#[test]
fn run_plan_and_verify() {
    let shell = Shell::new();
    shell.ok("simulate -o sim --size 16 --frames 2");
    let job = "sim/job.toml --set solver.iterations=3 --set prior.tv=0.01";
    shell.writes(&format!("run {job} -o out"), &["out/object.npy", "out/run.json", "out/job.toml"]);
    assert_eq!(shell.run(&format!("run {job} -o out")).status.code(), Some(2));
    shell.ok(&format!("run {job} --output out --force --device reference --threads 1 --memory 1GB"));
    shell.ok(&format!("--device cpu --threads 1 --memory 512MiB run {job} -o out --resume"));

    assert!(shell.ok(&format!("plan {job} --device auto")).contains("iterations"));
    let plan = shell.json(&format!("plan {job} --json"));
    assert_eq!(plan["iterations"], 3);
    assert_eq!(plan["planes"][0]["name"], "shift");
    assert!(plan["planes"][0]["shape"].is_array());
    for key in ["device", "pieces", "dispatches", "bytes_moved", "peak_bytes", "warnings"] {
        assert!(!plan[key].is_null(), "{key}");
    }

    shell.ok("verify --set solver.iterations=1");
    shell.ok(&format!("verify {job} --tolerance 1e-3"));
    assert_eq!(shell.run(&format!("verify {job} --tolerance 1e-14")).status.code(), Some(1));
}

#[test]
fn simulate_and_demo() {
    let shell = Shell::new();
    std::fs::write(shell.0.path().join("picture.csv"), "0,1,2,3\n3,2,1,0\n0,1,2,3\n3,2,1,0\n").unwrap();
    let mut setups: Vec<String> = MODELS.map(String::from).into();
    setups.push("--frames 2 --speed -1 --rotation -2 --scan -1 --feature 2 --snr -3 --seed 7".into());
    setups.push("--frames 2 --upsample 2 --snr inf".into());
    setups.push("inline --image picture.csv".into());
    for phantom in ["shepp-logan", "texture", "swimmers"] {
        setups.push(format!("--frames 2 --phantom {phantom}"));
    }
    for levels in ["binary", "uniform"] {
        for part in ["amplitude", "phase", "complex"] {
            setups.push(format!("--frames 2 --diffuser {levels}-{part}"));
        }
    }
    setups.push("--frames 2 --diffuser none".into());
    for geometry in ["tilts", "illumination", "rotations"] {
        setups.push(format!("tomography --frames 3 --geometry {geometry}"));
    }

    let short = "--size 16 --set solver.iterations=1 --threads 1";
    for (index, setup) in setups.iter().enumerate() {
        shell.writes(&format!("simulate {setup} --size 16 -o sim{index}"), &[&format!("sim{index}/job.toml")]);
        assert!(shell.ok(&format!("demo {setup} {short} -o demo{index}")).contains("relative error"), "{setup}");
    }
    shell.writes("simulate --size 16 --output sim0 --force", &["sim0/frames.npy", "sim0/truth.npy"]);
    shell.writes(&format!("demo {short}"), &["phasecube-demo/object.npy"]);
    shell.writes(&format!("demo {short} --output shown"), &["shown/object.npy"]);
}

/// The flags that describe a recording to `focus` and `calibrate diffuser`, with the files that they name.
fn recording_flags(shell: &Shell) -> &'static str {
    for (name, level) in [("background.csv", "1 "), ("dark.csv", "0 ")] {
        std::fs::write(shell.0.path().join(name), format!("{}\n", level.repeat(16)).repeat(16)).unwrap();
    }
    "--wavelength 532nm --pixel 2.74um --medium-index 1.1 --magnification 2 --background background.csv \
     --dark dark.csv --set data.saturation=100"
}

#[test]
fn focus() {
    let shell = Shell::new();
    shell.ok("simulate inline -o sim --size 16");
    let recording = format!("sim/frames.npy {}", recording_flags(&shell));
    let found = shell.json(&format!("focus {recording} --from -20um --to -10um --json -o curve.png"));
    assert!((-20.1e-6..-9.9e-6).contains(&found["distance_m"].as_f64().unwrap()));
    assert!(found["curve"].is_array() && found["warnings"].is_array());
    shell.writes(&format!("focus {recording} --output other.png"), &["curve.png", "other.png"]);
    shell.writes("focus sim/job.toml", &["focus.png"]);
}

#[test]
fn calibrate_and_import() {
    let shell = Shell::new();
    shell.ok("simulate -o sim --size 16 --frames 4 --scan 1 --speed 0");
    let recording = format!("sim/frames.npy {}", recording_flags(&shell));
    let scan = format!("calibrate diffuser {recording} --shifts sim/shifts.npy --distance 50um --iterations 2");
    let files = ["a/diffuser.npy", "a/probe.npy", "a/shifts.csv", "a/calibration.json", "a/preview.png"];
    shell.writes(&format!("{scan} -o a"), &files);
    shell.ok(&format!("{scan} --fixed-positions --output a --force"));

    shell.writes("calibrate shifts sim/job.toml -o b", &["b/shifts.csv", "b/job.toml"]);
    shell.writes("calibrate shifts sim/job.toml --output c.csv --force --set data.saturation=100", &["c.csv"]);

    // The flags are taken, and the folder is then found not to be a recording.
    for flags in ["-o job", "--output job --force"] {
        let output = shell.run(&format!("import striver sim {flags}"));
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("calib_diffuser.mat"), "{flags}");
    }
}

#[test]
fn bench() {
    let shell = Shell::new();
    let small = "bench --sizes 48,50 --subiterations 1,2 --frames 2 --seconds 0.001 --threads 1 --stream 0";
    assert!(shell.ok(&format!("{small} --planes published")).contains("cpu"));
    assert!(shell.json(&format!("{small} --planes friendly --json"))["device"].is_string());
    assert!(shell.json(&format!("{small} --kernels --json"))["device"].is_string());
}
