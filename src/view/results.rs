//! Showing and measuring a result.

use serde::Deserialize;
use serde_json::{Value, json};

use super::Viewer;
use super::jobs::{Named, table_of};
use super::reply::{Aspect, Fault, Reply, Result};
use crate::SavedResult;

#[derive(Deserialize)]
pub struct Slice {
    path: String,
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
    /// In mL/g.
    increment: f64,
}

/// A measurement, its model and their difference, as the report has drawn them.
fn comparison(report: &str) -> Option<Value> {
    let (json, _) = report.split_once(r#"<script id="run" type="application/json">"#)?.1.split_once("</script>")?;
    Some(serde_json::from_str::<Value>(json).ok()?.get_mut("fit")?.take())
}

impl Viewer {
    fn saved(&self, name: &str) -> Result<SavedResult> {
        for file in ["run.json", "job.toml", "object.npy"] {
            self.reach.inside(&format!("{name}/{file}"))?;
        }
        Ok(SavedResult::open(self.reach.inside(name)?)?)
    }

    pub(super) fn result(&self, Named { path }: Named) -> Result<Reply> {
        let result = self.saved(&path)?;
        let summary = result.summary();
        let report = std::fs::read_to_string(self.reach.inside(&format!("{path}/report.html"))?);
        Ok(Reply::Json(json!({
            "quantity": summary.quantity(),
            "shape": summary.shape,
            "is_volume": summary.slice.is_some(),
            "is_complex": result.frames()?.frame(0)?.is_complex(),
            "has_mass": summary.dry_mass_per_radian(1.0).is_some(),
            "verdict": summary.fit.as_ref().map(|fit| json!({ "word": fit.verdict, "line": fit.to_string() })),
            "fitted": summary.fitted,
            "hints": summary.fit.as_ref().map_or(&[][..], |fit| &fit.hints),
            "warnings": summary.warnings,
            "costs": summary.objective,
            "comparison": report.ok().and_then(|report| comparison(&report)),
            "table": table_of(result.job()),
        })))
    }

    pub(super) fn slice(&self, Slice { path, frame, aspect, background }: Slice) -> Result<Reply> {
        let result = self.saved(&path)?;
        let summary = result.summary();
        let mut picture = result.frames()?.frame(frame)?;
        if aspect == Aspect::Levelled {
            picture = summary.levelled_phase_of(&picture, background)?;
        }
        Ok(Reply::picture(&picture, aspect, json!({ "frames": summary.shape[0], "pitch": summary.pitch })))
    }

    pub(super) fn measure(&self, Measure { slice, region, increment }: Measure) -> Result<Reply> {
        let result = self.saved(&slice.path)?;
        let summary = result.summary();
        let [_, height, width] = summary.shape;
        let [x, y, w, h] = region;
        if w == 0 || h == 0 || x.saturating_add(w) > width || y.saturating_add(h) > height {
            return Err(Fault::input(format!("the region {region:?} is not within {width} × {height}")));
        }
        if !(0.01..=1.0).contains(&increment) {
            return Err(Fault::input("the refractive increment is in mL/g, such as 0.18"));
        }
        let phase = summary.levelled_phase_of(&result.frames()?.frame(slice.frame)?, slice.background)?.to_real();
        let total: f64 =
            phase.chunks(width).skip(y).take(h).flat_map(|row| &row[x..x + w]).map(|&value| f64::from(value)).sum();
        let pixels = (w * h) as f64;
        Ok(Reply::Json(json!({
            "pixels": pixels,
            "area_um2": summary.pitch.map(|pitch| pixels * (pitch * 1e6).powi(2)),
            "mean_phase_rad": total / pixels,
            "dry_mass_pg": summary.dry_mass_per_radian(increment).map(|kilograms| total * kilograms * 1e15),
        })))
    }
}
