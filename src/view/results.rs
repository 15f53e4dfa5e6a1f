//! Finding, showing and measuring a result.

use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde::Deserialize;
use serde_json::{Value, json};

use super::Viewer;
use super::document::{Document, Named, free_name, is_result};
use super::jobs::{Stated, table_of};
use super::reply::{Aspect, Fault, Reply, Result};
use crate::platform::fs;
use crate::{Job, SavedResult, units};

/// A result that the page has been told of.
#[derive(Deserialize)]
pub struct Known {
    pub path: String,
    /// When it was written.
    written: Option<u64>,
}

#[derive(Deserialize)]
pub struct Slice {
    #[serde(flatten)]
    result: Known,
    frame: usize,
    #[serde(default)]
    aspect: Aspect,
    /// `[x, y, width, height]`, as is a region.
    background: Option<[usize; 4]>,
}

#[derive(Deserialize)]
pub struct Measure {
    #[serde(flatten)]
    slice: Slice,
    region: [usize; 4],
    /// In mL/g, as it was typed.
    increment: String,
    /// Whether the reply says why the mass is in doubt.
    #[serde(default)]
    judged: bool,
}

/// A measurement, its model and their difference, as the report has drawn them.
fn comparison(report: &str) -> Option<Value> {
    let (json, _) = report.split_once(r#"<script id="run" type="application/json">"#)?.1.split_once("</script>")?;
    Some(serde_json::from_str::<Value>(json).ok()?.get_mut("fit")?.take())
}

/// In milliseconds since 1970.
fn written(result: &Path) -> Option<u64> {
    Some(fs::metadata(result.join("run.json")).ok()?.modified().ok()?.duration_since(UNIX_EPOCH).ok()?.as_millis()
        as u64)
}

/// The file, folder or pattern of a job's frames.
fn frames_of(job: &Job) -> Option<PathBuf> {
    job.files_of("data.frames").ok()?.into_iter().next()
}

impl Viewer {
    /// Those of the document's frames that lie beside it, the newest first; and a name for the next.
    pub(super) fn results(&self, document: &Document, Stated { job }: Stated) -> Result<Reply> {
        let frames = self.job(document, &job).ok().and_then(|job| frames_of(&job));
        let beside = fs::read_dir(&document.home).into_iter().flatten().flatten().map(|entry| entry.path());
        let listed = |path: PathBuf| {
            let name = self.reach.name_of(&path);
            let result =
                self.saved(&name).ok().filter(|result| frames.is_some() && frames_of(result.job()) == frames)?;
            Some((written(&path)?, name, result.summary().fit.as_ref().map(|fit| fit.verdict)))
        };
        let mut results: Vec<_> = beside.filter(|path| is_result(path)).filter_map(listed).collect();
        results.sort();
        let entry = |(written, path, verdict)| json!({ "path": path, "written": written, "verdict": verdict });
        let stem = document.stem().map_or("result".into(), |stem| format!("{stem}-result"));
        Ok(Reply::Json(json!({
            "results": results.into_iter().rev().map(entry).collect::<Vec<_>>(),
            "next": self.reach.name_of(&free_name(&document.home, &stem, "")),
        })))
    }

    /// That very result.
    pub(super) fn known(&self, Known { path, written: then }: &Known) -> Result<SavedResult> {
        let result = self.saved(path)?;
        if then.is_some() && *then != written(&self.reach.inside(path)?) {
            return Err(Fault::input(format!("{path} has been replaced; choose it again in the list of results")));
        }
        Ok(result)
    }

    fn saved(&self, name: &str) -> Result<SavedResult> {
        for file in ["run.json", "job.toml", "object.npy"] {
            self.reach.inside(&format!("{name}/{file}"))?;
        }
        Ok(SavedResult::open(self.reach.inside(name)?)?)
    }

    pub(super) fn result(&self, Named { path }: Named) -> Result<Reply> {
        let result = self.saved(&path)?;
        let summary = result.summary();
        let report = fs::read_to_string(self.reach.inside(&format!("{path}/report.html"))?);
        Ok(Reply::Json(json!({
            "path": path,
            "written": written(&self.reach.inside(&path)?),
            "first_frame": summary.first_frame,
            "quantity": summary.quantity(),
            "shape": summary.shape,
            "is_volume": summary.slice.is_some(),
            "is_complex": result.frames()?.frame(0)?.is_complex(),
            "has_mass": summary.dry_mass_per_radian(1.0).is_some(),
            "can_have_cells": summary.can_have_cells(),
            "has_cells": result.has_cells(),
            "verdict": summary.fit.as_ref().map(|fit| json!({ "word": fit.verdict, "line": fit.to_string() })),
            "device": summary.device,
            "fitted": summary.fitted,
            "assumed": summary.fit.as_ref().map_or(&[][..], |fit| &fit.assumed),
            "hints": summary.fit.as_ref().map_or(&[][..], |fit| &fit.hints),
            "warnings": summary.warnings,
            "costs": summary.objective,
            "comparison": report.ok().and_then(|report| comparison(&report)),
            "table": table_of(result.job()),
        })))
    }

    pub(super) fn slice(&self, slice: Slice) -> Result<Reply> {
        let result = self.known(&slice.result)?;
        let Slice { frame, aspect, background, .. } = slice;
        let summary = result.summary();
        let mut picture = result.frames()?.frame(frame)?;
        if aspect == Aspect::Levelled {
            picture = summary.levelled_phase_of(&picture, background)?;
        }
        Ok(Reply::picture(&picture, aspect, json!({ "frames": summary.shape[0], "pitch": summary.pitch })))
    }

    pub(super) fn measure(&self, Measure { slice, region, increment, judged }: Measure) -> Result<Reply> {
        let result = self.known(&slice.result)?;
        let summary = result.summary();
        let [_, height, width] = summary.shape;
        let [x, y, w, h] = region;
        if w == 0 || h == 0 || x.saturating_add(w) > width || y.saturating_add(h) > height {
            return Err(Fault::input(format!("the region {region:?} is not within {width} × {height}")));
        }
        let increment = units::number(&increment).ok().filter(|increment| (0.01..=1.0).contains(increment));
        let increment = increment.ok_or_else(|| Fault::input("the refractive increment is in mL/g, such as 0.18"))?;
        let frame = result.frames()?.frame(slice.frame)?;
        let phase = summary.levelled_phase_of(&frame, slice.background)?.to_real();
        let total: f64 =
            phase.chunks(width).skip(y).take(h).flat_map(|row| &row[x..x + w]).map(|&value| f64::from(value)).sum();
        let pixels = (w * h) as f64;
        Ok(Reply::Json(json!({
            "pixels": pixels,
            "area_um2": summary.pitch.map(|pitch| pixels * (pitch * 1e6).powi(2)),
            "mean_phase_rad": total / pixels,
            "dry_mass_pg": summary.dry_mass_per_radian(increment).map(|kilograms| total * kilograms * 1e15),
            "doubt": judged.then(|| summary.doubt_of_mass(&frame)),
        })))
    }
}
