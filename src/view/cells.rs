//! The cells of a result: their outlines in a frame, and one cell's rows.

use std::ops::ControlFlow;

use serde::Deserialize;
use serde_json::json;

use super::Viewer;
use super::reply::{Aspect, Fault, Reply, Result};
use super::results::Known;
use crate::{CellSearch, SavedResult};

#[derive(Deserialize)]
pub struct Outlines {
    #[serde(flatten)]
    result: Known,
    frame: usize,
}

#[derive(Deserialize)]
pub struct Track {
    #[serde(flatten)]
    result: Known,
    cell: usize,
}

fn has_none() -> Fault {
    Fault::input("this result has no cells yet; press Find cells")
}

impl Viewer {
    fn with_cells(&self, known: &Known) -> Result<SavedResult> {
        for file in ["cells.csv", "cell-labels.tif"] {
            self.reach.inside(&format!("{}/{file}", known.path))?;
        }
        self.known(known)
    }

    /// Adds the table and the labels to the result.
    pub(super) fn find_cells(&self, known: Known) -> Result<Reply> {
        let search = CellSearch::of_saved(&self.with_cells(&known)?, &self.options)?;
        search.save(self.reach.inside(&known.path)?, false, |_| ControlFlow::Continue(()))?;
        Ok(Reply::Json(json!({ "warnings": search.warnings() })))
    }

    pub(super) fn outlines(&self, Outlines { result, frame }: Outlines) -> Result<Reply> {
        let labels = self.with_cells(&result)?.cell_labels()?.ok_or_else(has_none)?;
        Ok(Reply::picture(&labels.frame(frame)?, Aspect::default(), json!({})))
    }

    pub(super) fn track(&self, Track { result, cell }: Track) -> Result<Reply> {
        let cells = self.with_cells(&result)?.cells()?.ok_or_else(has_none)?.cells;
        let rows: Vec<_> = cells.iter().filter(|row| row.cell == cell).collect();
        if rows.is_empty() {
            return Err(Fault::input(format!("there is no cell {cell}")));
        }
        let daughters = cells.iter().filter(|row| row.parent == Some(cell)).map(|row| row.cell);
        Ok(Reply::Json(json!({ "rows": rows, "daughters": daughters.collect::<std::collections::BTreeSet<_>>() })))
    }
}
