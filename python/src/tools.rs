//! What needs no job, and the operator.

use std::ffi::OsString;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Mutex;

use phasecube::{Options, Propagation, Setup};
use pyo3::prelude::*;

use crate::arrays::Crossing;
use crate::calls::{detached, fault, locked};
use crate::task::options;

#[pyclass(frozen)]
pub struct Operator {
    inner: Mutex<phasecube::Operator>,
    #[pyo3(get)]
    sample_shape: [usize; 3],
    #[pyo3(get)]
    sensor_shape: [usize; 3],
    #[pyo3(get)]
    margin: [usize; 2],
    #[pyo3(get)]
    pitch: f64,
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl From<phasecube::Operator> for Operator {
    fn from(operator: phasecube::Operator) -> Self {
        Self {
            sample_shape: operator.sample_shape(),
            sensor_shape: operator.sensor_shape(),
            margin: operator.margin(),
            pitch: operator.pitch(),
            warnings: operator.warnings().into(),
            inner: Mutex::new(operator),
        }
    }
}

#[pymethods]
impl Operator {
    fn forward(&self, py: Python, sample: Crossing) -> PyResult<Crossing> {
        detached(py, || locked(&self.inner).forward(&sample.0).map(Crossing))
    }

    fn adjoint(&self, py: Python, field: Crossing) -> PyResult<Crossing> {
        detached(py, || locked(&self.inner).adjoint(&field.0).map(Crossing))
    }
}

/// The metres in the argument called `name`.
#[pyfunction]
pub fn length(name: &str, text: &str) -> PyResult<f64> {
    phasecube::units::length(text).map_err(|error| fault(name, error))
}

fn parsed<T: FromStr<Err: Display>>(name: &str, text: &str) -> PyResult<T> {
    text.parse().map_err(|cause| fault(name, format!("cannot take {text:?}: {cause}")))
}

/// `lengths` are the distance, the wavelength and the pixel.
#[pyfunction]
pub fn propagate(
    py: Python,
    field: Crossing,
    lengths: [f64; 3],
    medium_index: f64,
    propagator: &str,
    device: String,
) -> PyResult<Crossing> {
    let [distance, wavelength, pixel] = lengths;
    let mut propagation = Propagation::new(distance, wavelength, pixel);
    propagation.medium_index = medium_index;
    propagation.propagator = parsed("propagator", propagator)?;
    let options = options((device, None, None))?;
    detached(py, || phasecube::propagate(&field.0, &propagation, &options).map(Crossing))
}

#[pyfunction]
pub fn unwrap(py: Python, phase: Crossing) -> PyResult<Crossing> {
    detached(py, || phasecube::unwrap(&phase.0).map(Crossing))
}

/// From keyword arguments, each as the text that its flag would take.
fn setup(keywords: &[(String, String)]) -> PyResult<Setup> {
    let mut setup = Setup::default();
    for (name, text) in keywords {
        match name.as_str() {
            "size" => setup.size = Some(parsed(name, text)?),
            "frames" => setup.frames = Some(parsed(name, text)?),
            "phantom" => setup.phantom = Some(parsed(name, text)?),
            "image" => setup.image = Some(text.into()),
            "speed" => setup.speed = Some(parsed(name, text)?),
            "rotation" => setup.rotation = Some(parsed(name, text)?),
            "scan" => setup.scan = Some(parsed(name, text)?),
            "diffuser" => setup.diffuser = Some(parsed(name, text)?),
            "feature" => setup.feature = Some(parsed(name, text)?),
            "upsample" => setup.upsample = Some(parsed(name, text)?),
            "geometry" => setup.geometry = Some(parsed(name, text)?),
            "snr" => setup.snr = Some(parsed(name, text)?),
            "seed" => setup.seed = parsed(name, text)?,
            _ => return Err(fault(name, "there is no such keyword; `phasecube simulate --help` lists them")),
        }
    }
    Ok(setup)
}

#[derive(IntoPyObject)]
pub struct Simulated {
    /// As JSON.
    job: String,
    /// By the names that the job has for them.
    arrays: Vec<(String, Crossing)>,
    truth: Crossing,
}

#[pyfunction]
pub fn simulate(py: Python, model: &str, keywords: Vec<(String, String)>) -> PyResult<Simulated> {
    let setup = setup(&keywords)?;
    let made = detached(py, || phasecube::simulate(model, &setup, &Options::default()))?;
    let table: toml::Table = made.job().to_toml().parse().expect("a job writes TOML");
    Ok(Simulated {
        job: serde_json::to_string(&table).expect("JSON holds a simulated job"),
        arrays: made.job().arrays().map(|(name, array)| (name.into(), Crossing(array.clone()))).collect(),
        truth: Crossing(made.truth().clone()),
    })
}

#[derive(IntoPyObject)]
pub struct Adapter {
    name: String,
    api: String,
    driver: String,
    software: bool,
}

#[pyfunction]
pub fn devices(py: Python) -> Vec<Adapter> {
    let describe = |phasecube::AdapterInfo { name, api, driver, software, .. }| Adapter { name, api, driver, software };
    py.detach(phasecube::devices).into_iter().map(describe).collect()
}

#[pyfunction]
pub fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| phasecube::command(arguments))
}
