//! The cells of a result, or of phase pictures.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray3, PyArrayMethods};
use phasecube::{Array, Cell, CellSearch};
use pyo3::prelude::*;

use crate::arrays::Crossing;
use crate::calls::Raised;

#[derive(FromPyObject)]
enum Labels {
    File(PathBuf),
    Array(Crossing),
}

/// What the caller has stated.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choices {
    labels: Option<Labels>,
    smallest: Option<f64>,
    medium_index: Option<f64>,
    increment: Option<f64>,
}

/// The fields of `phasecube.Cells`, and the warnings.
#[derive(IntoPyObject)]
pub struct FoundCells {
    columns: Vec<&'static str>,
    /// `[columns, rows]`, with NaN for what is empty.
    table: Crossing,
    labels: Py<PyArray3<u32>>,
    doubling_time: Option<f64>,
    doubling_frames: Option<f64>,
    warnings: Vec<String>,
}

fn columns(cells: &[Cell]) -> phasecube::Result<Array> {
    let mut values = vec![0.0; Cell::COLUMNS.len() * cells.len()];
    for (row, cell) in cells.iter().map(|cell| serde_json::json!(cell)).enumerate() {
        for (column, value) in Cell::COLUMNS.iter().map(|name| &cell[name]).enumerate() {
            values[column * cells.len() + row] = value.as_f64().or(value.as_bool().map(f64::from)).unwrap_or(f64::NAN);
        }
    }
    Array::new(&[Cell::COLUMNS.len(), cells.len()], values)
}

pub fn found(
    py: Python,
    search: impl FnOnce() -> phasecube::Result<CellSearch> + Send,
    choices: Choices,
    report: Option<Py<PyAny>>,
) -> PyResult<FoundCells> {
    let mut labels = Vec::new();
    let (search, growth, table) = Raised::default().watch(py, report, |monitor| {
        let mut search = search()?;
        search.smallest = choices.smallest.unwrap_or(search.smallest);
        search.medium_index = choices.medium_index.unwrap_or(search.medium_index);
        search.increment = choices.increment.unwrap_or(search.increment);
        match choices.labels {
            Some(Labels::File(path)) => search.set_labels(path).map(drop)?,
            Some(Labels::Array(Crossing(array))) => search.set_label_array(array).map(drop)?,
            None => {}
        }
        let table = search.run_with_labels(monitor, |own| labels.extend(own))?;
        Ok((search, table.growth(), columns(&table.cells)?))
    })?;
    Ok(FoundCells {
        columns: Cell::COLUMNS.into(),
        table: Crossing(table),
        labels: labels.into_pyarray(py).reshape(search.shape())?.unbind(),
        doubling_time: growth.doubling_time,
        doubling_frames: growth.doubling_frames,
        warnings: search.warnings().into(),
    })
}
