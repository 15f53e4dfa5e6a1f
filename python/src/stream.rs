//! Frames that come from a Python iterator, and go back one at a time.

use std::sync::Mutex;

use phasecube::{Job, Options, Shot};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::arrays::Crossing;
use crate::calls::{Raised, exception, locked};
use crate::result::Summary;

/// Of pairs of a frame and a shift or `None`. An exception ends it.
struct Shots {
    source: Py<PyIterator>,
    raised: Raised,
}

impl Iterator for Shots {
    type Item = Shot;

    fn next(&mut self) -> Option<Shot> {
        let shot = |item: Bound<PyAny>| {
            let (Crossing(frame), shift) = item.extract()?;
            let mut shot = Shot::from(frame);
            shot.shift = shift;
            Ok(shot)
        };
        let shot = Python::attach(|py| self.source.bind(py).clone().next().map(|item| item.and_then(shot)))?;
        shot.map_err(|error| self.raised.keep(error)).ok()
    }
}

#[pyclass(frozen)]
pub struct Stream {
    frames: Mutex<phasecube::Stream<Shots>>,
    raised: Raised,
}

impl Stream {
    pub fn new(job: &Job, options: &Options, source: Py<PyIterator>) -> Self {
        let raised = Raised::default();
        Self { frames: Mutex::new(phasecube::stream(job, options, Shots { source, raised: raised.clone() })), raised }
    }
}

#[pymethods]
impl Stream {
    /// `None` after the last.
    fn next_frame(&self, py: Python) -> PyResult<Option<Crossing>> {
        let frame = py.detach(|| locked(&self.frames).next().map(|frame| frame.map(Crossing)));
        self.raised.take().map_or_else(|| frame.transpose().map_err(exception), Err)
    }

    fn summary(&self) -> Option<Summary> {
        locked(&self.frames).summary().cloned().map(Summary::from)
    }
}
