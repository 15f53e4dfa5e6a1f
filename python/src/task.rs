//! A job with its options, and all that can be done with one.

use std::path::PathBuf;

use phasecube::{CellSearch, DepthScan, DiffuserScan, Earlier, FolderRun, Job, Options, Particle, ShiftSearch};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::arrays::Crossing;
use crate::calls::{Raised, detached, exception, fault};
use crate::cells::{Choices, FoundCells, found};
use crate::plate::{Plate, WellSolver};
use crate::recording::Recording;
use crate::result::Solved;
use crate::stream::Stream;
use crate::tools::Operator;

/// As `--device`, `--threads` and `--memory`.
pub type Resources = (String, Option<usize>, Option<String>);

pub fn options((device, threads, memory): Resources) -> PyResult<Options> {
    let mut options = Options::default();
    options.device = device.as_str().into();
    options.threads = threads;
    options.notify = Some(|line| eprintln!("{line}"));
    options.memory =
        memory.as_deref().map(phasecube::units::bytes).transpose().map_err(|error| fault("memory", error))?;
    Ok(options)
}

#[pyclass(frozen)]
pub struct Task {
    job: Job,
    options: Options,
    raised: Raised,
}

/// The fields of `phasecube.Diffuser`, and the warnings.
#[derive(IntoPyObject)]
struct FoundDiffuser {
    diffuser: Crossing,
    probe: Crossing,
    shifts: Vec<[f64; 2]>,
    distance: f64,
    residual: f64,
    warnings: Vec<String>,
}

/// The fields of `phasecube.Stack`, and the warnings.
#[derive(IntoPyObject)]
struct FoundStack {
    distances: Vec<f64>,
    amplitude: Crossing,
    all_in_focus: Crossing,
    depth: Crossing,
    columns: Vec<&'static str>,
    particles: Vec<Vec<f64>>,
    warnings: Vec<String>,
}

fn set_denoiser(job: &mut Job, denoiser: Py<PyAny>, raised: Raised) -> phasecube::Result<()> {
    job.set_denoiser(move |array| match Python::attach(|py| denoiser.bind(py).call1((Crossing(array),))?.extract()) {
        Ok(Crossing(clean)) => Ok(clean),
        Err(error) => {
            raised.keep(error);
            Err("it raised an exception".into())
        }
    })?;
    Ok(())
}

#[pymethods]
impl Task {
    /// A job file if there is one, with dotted keys set to values (in TOML) and to arrays. With no file, relative
    /// paths start from `folder`.
    #[new]
    fn new(
        file: Option<PathBuf>,
        folder: PathBuf,
        values: Vec<(String, String)>,
        arrays: Vec<(String, Crossing)>,
        resources: Resources,
        denoiser: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let mut job = file.map_or_else(|| Job::from_toml_in("", folder), Job::from_file).map_err(exception)?;
        for (key, value) in &values {
            job.set(key, value).map_err(exception)?;
        }
        for (key, Crossing(array)) in arrays {
            job.set_array(&key, array).map_err(exception)?;
        }
        let raised = Raised::default();
        if let Some(denoiser) = denoiser {
            set_denoiser(&mut job, denoiser, raised.clone()).map_err(exception)?;
        }
        Ok(Self { job, options: options(resources)?, raised })
    }

    /// As JSON.
    fn plan(&self, py: Python) -> PyResult<String> {
        detached(py, || Ok(phasecube::plan(&self.job, &self.options)?.to_json()))
    }

    fn run(&self, py: Python, report: Option<Py<PyAny>>) -> PyResult<Solved> {
        let result = self.raised.watch(py, report, |monitor| {
            phasecube::Run::watched(&self.job, &self.options, &mut *monitor)?.finish(monitor)
        });
        result.map(Solved::in_memory)
    }

    fn run_into(
        &self,
        py: Python,
        folder: PathBuf,
        resume: bool,
        force: bool,
        report: Option<Py<PyAny>>,
    ) -> PyResult<Solved> {
        let earlier = Earlier::from_flags(resume, force);
        let result = self.raised.watch(py, report, |monitor| {
            FolderRun::watched(&self.job, &self.options, folder, earlier, &mut *monitor)?.finish(monitor)
        });
        result.map(Solved::on_disk)
    }

    fn plate(&self, py: Python, patterns: Vec<PathBuf>, folder: PathBuf, resume: bool, force: bool) -> PyResult<Plate> {
        let earlier = Earlier::from_flags(resume, force);
        detached(py, || phasecube::Plate::new(&self.job, &patterns, &self.options, folder, earlier)).map(Plate::from)
    }

    fn well_solver(&self, py: Python, resume: bool, force: bool) -> PyResult<WellSolver> {
        let earlier = Earlier::from_flags(resume, force);
        detached(py, || phasecube::WellSolver::new(&self.job, &self.options, earlier)).map(WellSolver::from)
    }

    fn stream(&self, shots: Py<PyIterator>) -> Stream {
        Stream::new(&self.job, &self.options, shots)
    }

    fn operator(&self, py: Python) -> PyResult<Operator> {
        detached(py, || phasecube::Operator::new(&self.job, &self.options)).map(Operator::from)
    }

    /// The distance, the confidence, the other planes and the warnings.
    fn focus(&self, py: Python, between: Option<[f64; 2]>) -> PyResult<(f64, f64, Vec<f64>, Vec<String>)> {
        let found = detached(py, || phasecube::focus(&self.job, between, &self.options))?;
        Ok((found.distance, found.confidence, found.other_planes, found.warnings))
    }

    fn stack(
        &self,
        py: Python,
        between: [f64; 2],
        planes: Option<usize>,
        report: Option<Py<PyAny>>,
    ) -> PyResult<FoundStack> {
        self.raised.watch(py, report, |monitor| {
            let mut scan = DepthScan::new(&self.job, between, planes, &self.options)?;
            let stack = scan.run(monitor)?;
            Ok(FoundStack {
                distances: scan.distances().into(),
                amplitude: Crossing(stack.amplitude),
                all_in_focus: Crossing(stack.all_in_focus),
                depth: Crossing(stack.depth),
                columns: Particle::COLUMNS.into(),
                particles: stack.particles.iter().map(Particle::row).collect(),
                warnings: scan.warnings(),
            })
        })
    }

    fn cells(
        &self,
        py: Python,
        scale: Option<f64>,
        choices: Choices,
        report: Option<Py<PyAny>>,
    ) -> PyResult<FoundCells> {
        found(py, || CellSearch::of_phase(&self.job, scale, &self.options), choices, report)
    }

    fn diffuser(
        &self,
        py: Python,
        iterations: usize,
        fixed_positions: bool,
        report: Option<Py<PyAny>>,
    ) -> PyResult<FoundDiffuser> {
        let found = self.raised.watch(py, report, |monitor| {
            let mut scan = DiffuserScan::new(&self.job, &self.options)?;
            scan.iterations = iterations;
            scan.fixed_positions = fixed_positions;
            scan.calibrate(monitor)
        })?;
        Ok(FoundDiffuser {
            diffuser: Crossing(found.diffuser),
            probe: Crossing(found.probe),
            shifts: found.shifts,
            distance: found.distance,
            residual: found.residual,
            warnings: found.warnings,
        })
    }

    /// With the warnings.
    fn shifts(&self, py: Python, report: Option<Py<PyAny>>) -> PyResult<(Vec<[f64; 2]>, Vec<String>)> {
        let found =
            self.raised.watch(py, report, |monitor| ShiftSearch::new(&self.job, &self.options)?.calibrate(monitor))?;
        Ok((found.shifts, found.warnings))
    }

    fn recording(&self, py: Python, decisions: Option<&str>) -> PyResult<Recording> {
        let open = || match decisions {
            Some(decisions) => phasecube::Recording::with_decisions(&self.job, &self.options, decisions),
            None => phasecube::Recording::new(&self.job, &self.options),
        };
        detached(py, open).map(Recording::from)
    }
}
