//! One job on many recordings.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Mutex;

use phasecube::{WellEvent, WellStatus};
use pyo3::prelude::*;

use crate::calls::{Raised, detached, fault, locked};

/// The fields of `phasecube.Well`.
#[derive(IntoPyObject)]
pub struct Well {
    name: String,
    source: PathBuf,
    folder: PathBuf,
    status: String,
    error: Option<String>,
    verdict: Option<String>,
    frames: Option<usize>,
    doubling_frames: Option<f64>,
    doubling_time: Option<f64>,
}

fn described(wells: &[phasecube::Well]) -> Vec<Well> {
    let describe = |well: &phasecube::Well| Well {
        name: well.name.clone(),
        source: well.source.clone(),
        folder: well.folder.clone(),
        status: well.status.to_string(),
        error: if let WellStatus::Failed(why) = &well.status { Some(why.clone()) } else { None },
        verdict: well.fit.as_ref().map(|fit| fit.verdict.to_string()),
        frames: well.frames,
        doubling_frames: well.growth.as_ref().and_then(|growth| growth.doubling_frames),
        doubling_time: well.growth.as_ref().and_then(|growth| growth.doubling_time),
    };
    wells.iter().map(describe).collect()
}

/// Its folder is locked until `run` or `finish` has ended.
#[pyclass(frozen)]
pub struct Plate {
    plate: Mutex<Option<phasecube::Plate>>,
    wells: Vec<phasecube::Well>,
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl From<phasecube::Plate> for Plate {
    fn from(plate: phasecube::Plate) -> Self {
        Self { wells: plate.wells().into(), warnings: plate.warnings().into(), plate: Mutex::new(Some(plate)) }
    }
}

impl Plate {
    fn take(&self) -> PyResult<phasecube::Plate> {
        locked(&self.plate).take().ok_or_else(|| fault("the plate", "it has been finished already"))
    }
}

#[pymethods]
impl Plate {
    fn wells(&self) -> Vec<Well> {
        described(&self.wells)
    }

    /// `report` is given the wells that have ended, and their total.
    fn run(&self, py: Python, report: Option<Py<PyAny>>) -> PyResult<Vec<Well>> {
        let (plate, raised) = (self.take()?, Raised::default());
        let total = self.wells.iter().filter(|well| well.status == WellStatus::Waiting).count();
        let mut done = 0;
        let mut tell_of_an_end = |py: Python| -> PyResult<()> {
            done += 1;
            py.check_signals()?;
            report.iter().try_for_each(|report| report.call1(py, (done, total, py.None())).map(drop))
        };
        let wells = raised.watch(py, None, |monitor| {
            plate.run(|_, event| match event {
                WellEvent::Solving(progress) => monitor(progress),
                WellEvent::Ended(_) => raised.flow(Python::attach(&mut tell_of_an_end)),
                _ => ControlFlow::Continue(()),
            })
        })?;
        raised.take().map_or(Ok(described(&wells)), Err)
    }

    /// `ended` has the place of each well that was tried elsewhere, with its error if it failed.
    fn finish(&self, py: Python, ended: Vec<(usize, Option<String>)>) -> PyResult<Vec<Well>> {
        let mut plate = self.take()?;
        for (index, error) in ended {
            plate.set_status(index, error.map_or(WellStatus::Solved, WellStatus::Failed));
        }
        detached(py, || Ok(described(&plate.finish()?)))
    }
}

#[pyclass(frozen)]
pub struct WellSolver(Mutex<phasecube::WellSolver>);

impl From<phasecube::WellSolver> for WellSolver {
    fn from(solver: phasecube::WellSolver) -> Self {
        Self(Mutex::new(solver))
    }
}

#[pymethods]
impl WellSolver {
    fn solve(&self, py: Python, source: PathBuf, folder: PathBuf, report: Option<Py<PyAny>>) -> PyResult<()> {
        Raised::default().watch(py, report, |monitor| {
            let watch = |event: WellEvent| match event {
                WellEvent::Solving(progress) => monitor(progress),
                _ => ControlFlow::Continue(()),
            };
            locked(&self.0).solve(&source, &folder, watch).map(drop)
        })
    }
}
