//! A recording in pieces, for `phasecube.distributed`.

use std::sync::Mutex;

use pyo3::prelude::*;

use crate::arrays::Crossing;
use crate::calls::{detached, locked};

/// The lock also keeps a worker with several threads to one solve on its device.
#[pyclass(frozen)]
pub struct Recording(Mutex<phasecube::Recording>);

impl From<phasecube::Recording> for Recording {
    fn from(recording: phasecube::Recording) -> Self {
        Self(Mutex::new(recording))
    }
}

/// By the names that a store keeps it under.
#[derive(IntoPyObject)]
struct Description {
    decided: String,
    job: String,
    fingerprint: String,
    pieces: usize,
    shape: [usize; 3],
    complex: bool,
    quantity: String,
    pitch_m: Option<f64>,
    slice_m: Option<f64>,
    warnings: Vec<String>,
    fitted: Vec<String>,
}

#[pymethods]
impl Recording {
    fn describe(&self, py: Python) -> PyResult<Description> {
        detached(py, || {
            let recording = locked(&self.0);
            Ok(Description {
                decided: recording.decisions(),
                job: recording.job().to_toml(),
                fingerprint: recording.fingerprint()?,
                pieces: recording.pieces(),
                shape: recording.shape(),
                complex: recording.is_complex(),
                quantity: recording.quantity().into(),
                pitch_m: recording.pitch(),
                slice_m: recording.slice(),
                warnings: recording.warnings(),
                fitted: recording.fitted().to_vec(),
            })
        })
    }

    fn peak_bytes(&self, py: Python) -> u64 {
        py.detach(|| locked(&self.0).peak_bytes())
    }

    fn decisions(&self, py: Python) -> String {
        py.detach(|| locked(&self.0).decisions())
    }

    /// The piece, its warnings and its verdict.
    fn solve(&self, py: Python, piece: usize) -> PyResult<(Crossing, Vec<String>, String)> {
        let solved = detached(py, || locked(&self.0).solve(piece))?;
        Ok((Crossing(solved.object), solved.warnings, solved.fit.verdict.to_string()))
    }

    fn join(&self, py: Python, solved: Crossing) -> PyResult<Vec<Crossing>> {
        detached(py, || Ok(locked(&self.0).join(solved.0)?.into_iter().map(Crossing).collect()))
    }
}
