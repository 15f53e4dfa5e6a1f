//! A result, in memory or in its folder.

use std::path::PathBuf;

use phasecube::{Array, CellSearch, Options, Reconstruction, SavedResult};
use pyo3::prelude::*;

use crate::arrays::Crossing;
use crate::calls::detached;
use crate::cells::{Choices, FoundCells, found};

enum Place {
    Memory(Box<Reconstruction>),
    Disk(Box<SavedResult>),
}

#[pyclass(frozen)]
pub struct Solved(Place);

#[pyclass(frozen, get_all)]
pub struct Summary {
    quantity: String,
    shape: [usize; 3],
    first_frame: usize,
    times: Vec<f64>,
    pitch: Option<f64>,
    device: String,
    iterations: usize,
    solve_seconds: f64,
    objective: Vec<(usize, f64)>,
    warnings: Vec<String>,
    /// The residual, the noise, the verdict and its causes.
    fit: Option<(f64, f64, String, Vec<String>)>,
    transfer: Vec<(f64, f64)>,
    hints: Vec<String>,
    assumed: Vec<String>,
    unexplained: Option<f64>,
    fitted: Vec<String>,
    /// As JSON.
    timing: String,
}

impl From<phasecube::Summary> for Summary {
    fn from(summary: phasecube::Summary) -> Self {
        Self {
            quantity: summary.quantity().into(),
            shape: summary.shape,
            first_frame: summary.first_frame,
            times: summary.times,
            pitch: summary.pitch,
            device: summary.device,
            iterations: summary.iterations,
            solve_seconds: summary.solve_seconds,
            objective: summary.objective,
            warnings: summary.warnings,
            transfer: summary.fit.as_ref().map(|fit| fit.transfer.clone()).unwrap_or_default(),
            assumed: summary.fit.as_ref().map(|fit| fit.assumed.clone()).unwrap_or_default(),
            unexplained: summary.fit.as_ref().and_then(|fit| fit.unexplained),
            hints: summary.fit.as_ref().map(|fit| fit.hints.clone()).unwrap_or_default(),
            fit: summary.fit.map(|fit| (fit.residual, fit.noise, fit.verdict.to_string(), fit.causes)),
            fitted: summary.fitted,
            timing: serde_json::json!(summary.timing).to_string(),
        }
    }
}

impl Solved {
    pub fn in_memory(result: Reconstruction) -> Self {
        Self(Place::Memory(Box::new(result)))
    }

    pub fn on_disk(result: SavedResult) -> Self {
        Self(Place::Disk(Box::new(result)))
    }

    fn about(&self) -> &phasecube::Summary {
        match &self.0 {
            Place::Memory(result) => result.summary(),
            Place::Disk(result) => result.summary(),
        }
    }

    fn array(&self) -> phasecube::Result<Array> {
        match &self.0 {
            Place::Memory(result) => Ok(result.object().clone()),
            Place::Disk(result) => result.object(),
        }
    }
}

#[pymethods]
impl Solved {
    #[staticmethod]
    fn open(py: Python, folder: PathBuf) -> PyResult<Self> {
        detached(py, || SavedResult::open(folder)).map(Self::on_disk)
    }

    fn summary(&self) -> Summary {
        self.about().clone().into()
    }

    fn object(&self, py: Python) -> PyResult<Crossing> {
        detached(py, || self.array().map(Crossing))
    }

    fn amplitude(&self, py: Python) -> PyResult<Crossing> {
        detached(py, || Ok(Crossing(self.about().amplitude_of(&self.array()?))))
    }

    fn phase(&self, py: Python) -> PyResult<Crossing> {
        detached(py, || Ok(Crossing(self.about().phase_of(&self.array()?))))
    }

    /// As PNG.
    fn preview(&self, py: Python) -> PyResult<Vec<u8>> {
        detached(py, || self.about().preview_of(&self.array()?))
    }

    fn flow(&self, py: Python) -> PyResult<Option<Crossing>> {
        let flow = detached(py, || match &self.0 {
            Place::Memory(result) => Ok(result.flow()),
            Place::Disk(result) => result.flow(),
        });
        Ok(flow?.map(Crossing))
    }

    fn cells(&self, py: Python, choices: Choices, report: Option<Py<PyAny>>) -> PyResult<FoundCells> {
        let search = || match &self.0 {
            Place::Memory(result) => CellSearch::of_result(result, &Options::default()),
            Place::Disk(result) => CellSearch::of_saved(result, &Options::default()),
        };
        found(py, search, choices, report)
    }

    fn job(&self) -> String {
        match &self.0 {
            Place::Memory(result) => result.job().to_toml(),
            Place::Disk(result) => result.job().to_toml(),
        }
    }

    fn save(&self, py: Python, folder: PathBuf, force: bool) -> PyResult<()> {
        detached(py, || match &self.0 {
            Place::Memory(result) if force => result.save_replacing(folder),
            Place::Memory(result) => result.save(folder),
            Place::Disk(result) => result.copy_to(folder, force),
        })
    }
}
