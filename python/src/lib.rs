//! `phasecube._native`. It releases the GIL, passes on progress and signals, and turns errors into exceptions.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use phasecube::bindings::{self, Answer, Monitor};
use phasecube::{Error, ErrorKind, Progress};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

/// How often the solver takes the GIL to report and to look for Ctrl-C.
const REPORT_EVERY: Duration = Duration::from_millis(50);

fn exception(error: Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Input => "InputError",
        ErrorKind::Device => "DeviceError",
        ErrorKind::Output => "OutputError",
        ErrorKind::Diverged => "DivergedError",
        _ => "Error",
    };
    Python::attach(|py| {
        let made = py.import("phasecube._errors").and_then(|module| module.call_method1(class, (error.to_string(),)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

/// A job, and where it is to run.
#[pyclass(frozen)]
struct Task {
    job: phasecube::Job,
    options: phasecube::Options,
    /// What a callback raised, which ended the work.
    raised: Arc<Mutex<Option<PyErr>>>,
}

fn keep(raised: &Mutex<Option<PyErr>>, error: PyErr) {
    *raised.lock().unwrap_or_else(|poisoned| poisoned.into_inner()) = Some(error);
}

impl Task {
    fn watched<T: Send>(
        &self,
        py: Python,
        progress: Option<Py<PyAny>>,
        work: impl FnOnce(Monitor) -> phasecube::Result<T> + Send,
    ) -> PyResult<T> {
        let mut last: Option<Instant> = None;
        let mut monitor = |now: &Progress| {
            if last.is_some_and(|last| last.elapsed() < REPORT_EVERY) {
                return ControlFlow::Continue(());
            }
            last = Some(Instant::now());
            let told = Python::attach(|py| {
                py.check_signals()?;
                progress
                    .iter()
                    .try_for_each(|call| call.call1(py, (now.iteration, now.iterations, now.objective)).map(drop))
            });
            told.map_or_else(
                |error| {
                    keep(&self.raised, error);
                    ControlFlow::Break(())
                },
                ControlFlow::Continue,
            )
        };
        let outcome = py.detach(|| work(&mut monitor));
        outcome.map_err(|error| {
            self.raised.lock().ok().and_then(|mut raised| raised.take()).unwrap_or_else(|| exception(error))
        })
    }
}

#[pymethods]
impl Task {
    #[new]
    fn new(
        file: Option<PathBuf>,
        values: &str,
        arrays: Vec<(String, PyBackedBytes)>,
        options: (String, Option<usize>, Option<String>),
        denoiser: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let arrays: Vec<_> = arrays.iter().map(|(key, file)| (key.clone(), &file[..])).collect();
        let mut job = bindings::job(file.as_deref(), values, &arrays).map_err(exception)?;
        let raised = Arc::default();
        if let Some(denoiser) = denoiser {
            let raised = Arc::clone(&raised);
            let denoise = move |file: &[u8]| {
                let clean = Python::attach(|py| -> PyResult<_> {
                    Ok(denoiser.bind(py).call1((file,))?.extract::<PyBackedBytes>()?.to_vec())
                });
                clean.map_err(|error| keep(&raised, error)).ok()
            };
            bindings::set_denoiser(&mut job, denoise).map_err(exception)?;
        }
        let (device, threads, memory) = options;
        Ok(Self { job, options: bindings::options(&device, threads, memory.as_deref()).map_err(exception)?, raised })
    }

    fn run(&self, py: Python, progress: Option<Py<PyAny>>) -> PyResult<Solved> {
        self.watched(py, progress, |monitor| phasecube::run_with_progress(&self.job, &self.options, monitor))
            .map(Solved)
    }

    fn call(
        &self,
        py: Python,
        name: &str,
        arguments: &str,
        array: &[u8],
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Answer> {
        self.watched(py, progress, |monitor| bindings::call(name, &self.job, arguments, array, &self.options, monitor))
    }

    fn recording(&self, py: Python, decided: Option<&str>) -> PyResult<Recording> {
        let recording = self.watched(py, None, |_| bindings::Recording::new(&self.job, &self.options, decided))?;
        Ok(Recording(Mutex::new(recording)))
    }
}

#[pyclass(frozen)]
struct Solved(phasecube::Reconstruction);

#[pymethods]
impl Solved {
    fn inspect(&self, py: Python, part: &str) -> PyResult<Answer> {
        py.detach(|| bindings::inspect(&self.0, part)).map_err(exception)
    }

    fn save(&self, py: Python, folder: PathBuf, force: bool) -> PyResult<()> {
        py.detach(|| if force { self.0.save_replacing(folder) } else { self.0.save(folder) }).map_err(exception)
    }
}

/// The lock also keeps a worker with several threads to one solve on its device.
#[pyclass(frozen)]
struct Recording(Mutex<bindings::Recording>);

impl Recording {
    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut bindings::Recording) -> phasecube::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| work(&mut self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner()))).map_err(exception)
    }
}

#[pymethods]
impl Recording {
    fn describe(&self, py: Python) -> PyResult<String> {
        self.with(py, |recording| recording.describe())
    }

    fn solve(&self, py: Python, piece: usize) -> PyResult<Answer> {
        self.with(py, |recording| recording.solve(piece))
    }

    fn join(&self, py: Python, piece: usize, solved: &[u8]) -> PyResult<Answer> {
        self.with(py, |recording| recording.join(piece, solved))
    }
}

#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| phasecube::command(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Recording, Solved, Task, command};
}
