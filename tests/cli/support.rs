use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::{Command, Output};

use npyz::WriterBuilder;
use phasecube::{Array, Complex32, Device, Job, Options, Progress, Reconstruction, Setup, Simulation};

/// A scratch folder in which the command runs. Its name has spaces and accents.
pub struct Lab(tempfile::TempDir);

impl Lab {
    pub fn new() -> Self {
        Self(tempfile::TempDir::with_prefix("Zoë's données ").unwrap())
    }

    /// With a small simulated recording in `sim/`.
    pub fn simulated(flags: &str) -> Self {
        let lab = Self::new();
        lab.ok(&format!("simulate -o sim {flags}"));
        lab
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn save<T: npyz::AutoSerialize + Copy>(&self, name: &str, shape: &[usize], values: &[T]) {
        self.write(name, npy(shape, values));
    }

    pub fn load<T: npyz::Deserialize>(&self, name: &str) -> (Vec<usize>, Vec<T>) {
        let bytes = self.read(name);
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        (file.shape().iter().map(|&length| length as usize).collect(), file.into_vec().unwrap())
    }

    pub fn complex(&self, name: &str) -> Vec<Complex32> {
        self.load(name).1
    }

    /// `line` is split at spaces; a `~` stands for a space within an argument.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_phasecube"));
        command.current_dir(self.0.path()).args(line.split_whitespace().map(|word| word.replace('~', " ")));
        if !line.contains("--device") {
            command.args(["--device", "cpu"]);
        }
        command
    }

    pub fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Returns standard output.
    pub fn ok(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn ok_json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }

    pub fn refuses(&self, line: &str, words: &[&str]) {
        assert_refusal(&self.run(line), line, words);
    }
}

/// Exit status 2, and one message that has all the words.
pub fn assert_refusal(output: &Output, case: &str, words: &[&str]) {
    let text = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{case}: {text}");
    let message = text.lines().last().unwrap();
    assert!(message.starts_with("error: ") && words.iter().all(|word| message.contains(word)), "{case}: {text}");
}

pub fn npy<T: npyz::AutoSerialize + Copy>(shape: &[usize], values: &[T]) -> Vec<u8> {
    let (mut bytes, shape) = (Vec::new(), shape.iter().map(|&length| length as u64).collect::<Vec<_>>());
    let mut writer = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut bytes).begin_nd().unwrap();
    writer.extend(values.iter().copied()).unwrap();
    writer.finish().unwrap();
    bytes
}

pub fn on(device: Device) -> Options {
    let mut options = Options::default();
    options.device = device;
    options
}

pub fn solve(job: &Job) -> Reconstruction {
    phasecube::run(job, &on(Device::Cpu)).unwrap()
}

pub fn simulated(model: &str, change: impl FnOnce(&mut Setup)) -> Simulation {
    let mut setup = Setup::default();
    setup.size = Some(32);
    change(&mut setup);
    phasecube::simulate(model, &setup, &on(Device::Cpu)).unwrap()
}

pub fn with(job: &Job, settings: &[(&str, &str)]) -> Job {
    let mut job = job.clone();
    for (key, value) in settings {
        job.set(key, value).unwrap();
    }
    job
}

pub fn with_array<T: phasecube::Element>(job: &Job, key: &str, shape: &[usize], values: Vec<T>) -> Job {
    job.clone().set_array(key, Array::new(shape, values).unwrap()).unwrap().clone()
}

/// The relative L2 difference.
pub fn difference(got: &[Complex32], wanted: &[Complex32]) -> f32 {
    assert_eq!(got.len(), wanted.len());
    let error: f64 = got.iter().zip(wanted).map(|(a, b)| f64::from((a - b).norm_sqr())).sum();
    (error / wanted.iter().map(|b| f64::from(b.norm_sqr())).sum::<f64>()).sqrt() as f32
}

pub fn differ(a: &Reconstruction, b: &Reconstruction) -> f32 {
    difference(&a.object().to_complex(), &b.object().to_complex())
}

/// The same, with the constant phase of each frame of `area` elements removed.
pub fn error(got: &[Complex32], truth: &[Complex32], area: usize) -> f32 {
    let turned = got.chunks(area).zip(truth.chunks(area)).flat_map(|(got, truth)| {
        let turn = Complex32::cis(got.iter().zip(truth).map(|(a, b)| b * a.conj()).sum::<Complex32>().arg());
        got.iter().map(move |value| value * turn)
    });
    difference(&turned.collect::<Vec<_>>(), truth)
}

/// A window of every frame of `[frames, h, w]`.
pub fn window<T: Copy>(
    values: &[T],
    [h, w]: [usize; 2],
    rows: std::ops::Range<usize>,
    columns: std::ops::Range<usize>,
) -> Vec<T> {
    values
        .chunks(h * w)
        .flat_map(|frame| rows.clone().flat_map(|y| frame[y * w..][columns.clone()].to_vec()).collect::<Vec<_>>())
        .collect()
}

/// The first and the last value of a weight in a resolved job.
pub fn schedule(job: &Job, key: &str) -> [f64; 2] {
    let table: toml::Table = job.to_toml().parse().unwrap();
    match &table["prior"][key] {
        toml::Value::Array(ends) => [0, 1].map(|end| ends[end].as_float().unwrap()),
        constant => [constant.as_float().unwrap(); 2],
    }
}

/// A progress callback that cancels at this iteration.
pub fn stop_at(iteration: usize) -> impl FnMut(&Progress) -> ControlFlow<()> {
    move |progress| if progress.iteration < iteration { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

/// The value of a dotted key in a result's job.
pub fn stated(result: &Reconstruction, key: &str) -> toml::Value {
    let job = toml::Value::Table(result.job().to_toml().parse().unwrap());
    let part = |value: toml::Value, part: &str| {
        part.parse::<usize>().map_or_else(|_| value.get(part), |index| value.get(index)).cloned()
    };
    key.split('.').try_fold(job, part).unwrap_or_else(|| panic!("no {key}, after {:?}", result.summary().fitted))
}

pub fn assert_near(result: &Reconstruction, key: &str, wanted: f64, within: f64) {
    let value = stated(result, key);
    let number = value.as_float().unwrap_or_else(|| phasecube::units::length(value.as_str().unwrap()).unwrap());
    assert!((number - wanted).abs() <= within, "{key} is {number}, not {wanted}");
}

pub fn says(result: &Reconstruction, words: &str) -> bool {
    result.summary().fitted.iter().any(|finding| finding.contains(words))
}
