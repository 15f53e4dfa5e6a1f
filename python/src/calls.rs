//! Errors into exceptions, and calls back into Python.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use phasecube::{Error, ErrorKind, Progress};
use pyo3::prelude::*;

/// How often the solver takes the GIL to report and to look for Ctrl-C.
const REPORT_EVERY: Duration = Duration::from_millis(50);

pub fn raise(kind: ErrorKind, message: String) -> PyErr {
    let class = match kind {
        ErrorKind::Input => "InputError",
        ErrorKind::Device => "DeviceError",
        ErrorKind::Output => "OutputError",
        ErrorKind::Diverged => "DivergedError",
        _ => "Error",
    };
    Python::attach(|py| {
        let made = py.import("phasecube._errors").and_then(|module| module.call_method1(class, (message,)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

pub fn exception(error: Error) -> PyErr {
    raise(error.kind(), error.to_string())
}

/// An input error about an argument or a key.
pub fn fault(name: &str, cause: impl std::fmt::Display) -> PyErr {
    raise(ErrorKind::Input, format!("{name}: {cause}"))
}

/// Works without the GIL.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> phasecube::Result<T> + Send) -> PyResult<T> {
    py.detach(work).map_err(exception)
}

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub type Monitor<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

/// What a callback raised. It ends the work, and is then raised in place of the work's own error.
#[derive(Clone, Default)]
pub struct Raised(Arc<Mutex<Option<PyErr>>>);

impl Raised {
    pub fn keep(&self, error: PyErr) {
        *locked(&self.0) = Some(error);
    }

    pub fn take(&self) -> Option<PyErr> {
        locked(&self.0).take()
    }

    /// Keeps what a callback raised, and then asks the work to stop.
    pub fn flow(&self, called: PyResult<()>) -> ControlFlow<()> {
        called.map_err(|error| self.keep(error)).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    }

    /// Works without the GIL, but takes it now and then to look for Ctrl-C and to call `report`.
    pub fn watch<T: Send>(
        &self,
        py: Python,
        report: Option<Py<PyAny>>,
        work: impl FnOnce(Monitor) -> phasecube::Result<T> + Send,
    ) -> PyResult<T> {
        let tell = |now: &Progress| {
            Python::attach(|py| -> PyResult<()> {
                py.check_signals()?;
                if let Some(report) = report.as_ref().filter(|_| now.trials.is_none()) {
                    report.call1(py, (now.iteration, now.iterations, now.objective))?;
                }
                Ok(())
            })
        };
        let mut last: Option<Instant> = None;
        let mut monitor = |now: &Progress| {
            if last.is_none_or(|last| last.elapsed() >= REPORT_EVERY) {
                last = now.trials.is_none().then(Instant::now);
                return self.flow(tell(now));
            }
            ControlFlow::Continue(())
        };
        py.detach(|| work(&mut monitor)).map_err(|error| self.take().unwrap_or_else(|| exception(error)))
    }
}
