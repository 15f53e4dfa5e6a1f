//! `calibrate shifts`: reconstructs each frame by itself, and registers the results.

use toml::{Table, Value};

use super::register::register;
use crate::device::Options;
use crate::engine::Backend;
use crate::error::{Result, refuse};
use crate::grid::Grid;
use crate::job::Job;
use crate::models::holography::Holography;
use crate::models::path::Element;
use crate::run::{Monitor, Ready};

/// The largest side of the part of the sensor that is looked at.
const SIDE: usize = 512;

pub(super) fn steps(job: &mut Job) -> Option<&mut Vec<Value>> {
    job.table.get_mut("optics")?.get_mut("path")?.as_array_mut()
}

/// A job without its shifts, whose file need not exist yet, and with its paths made absolute.
pub struct Unshifted {
    job: Job,
    pub files: Vec<std::path::PathBuf>,
    model: Box<Holography>,
}

impl Unshifted {
    pub fn new(job: &Job, host: &Backend) -> Result<Self> {
        let mut job = job.clone();
        steps(&mut job).into_iter().for_each(|steps| steps.retain(|step| step.get("shift").is_none()));
        if !job.states("sample.frames") {
            job.set("sample.frames", "each")?;
        }
        let resolved = Holography::resolve(&job, host)?;
        if resolved.model.frames.count() < 2 {
            refuse!("data.frames: there is one frame, so there is nothing to register");
        }
        job.table = stated(job.table.into(), &resolved.table.into()).try_into().unwrap_or_default();
        Ok(Self { job, files: resolved.files, model: resolved.model })
    }

    /// The sample's shift in each frame from the first, in sensor pixels.
    pub fn calibrate(&self, options: &Options, monitor: Monitor) -> Result<Vec<[f64; 2]>> {
        let mut job = self.job.clone();
        let roi = self.model.frames.selection.roi;
        let [(x, w), (y, h)] = [(roi.at.w, roi.size.w), (roi.at.h, roi.size.h)]
            .map(|(at, size)| (at + size.saturating_sub(SIDE) / 2, size.min(SIDE)));
        job.table.retain(|key, _| ["model", "data", "optics"].contains(&key));
        job.set("data.roi", &format!("[{x}, {y}, {w}, {h}]"))?;
        job.set(
            "sample",
            &format!("{{ frames = 'each', upsample = {}, window = 16, overlap = 0 }}", self.model.path.upsample),
        )?;
        // A strong prior keeps the diffuser's speckle, which does not move, out of the pictures.
        job.set("prior", "{ tv = 0.01, tv_time = 0 }")?
            .set("solver", "{ algorithm = 'fista', iterations = 40, subiterations = 4, init = [[1.0]] }")?;
        let result = Ready::new(&job, options)?.run(monitor)?;
        let frames = (0..result.object().frames()).map(|frame| Grid::of(result.object(), frame)).collect();
        let shifts = options.cpu()?.install(|| register(frames));
        let shifts = shifts.into_iter().map(|shift| shift.map(|by| by / self.model.path.upsample as f64)).collect();
        let has_heights = self.model.path.steps.iter().any(|step| match &step.element {
            Element::Propagate(distances) => distances.iter().any(|&distance| distance != distances[0]),
            _ => false,
        });
        if has_heights && !self.model.path.has_masks() && self.model.frames.count() > 2 {
            return super::heights::refine(job, shifts, &options.host()?, monitor);
        }
        Ok(shifts)
    }

    /// The job with a first step that reads its shifts from `file`.
    pub fn job_with(&self, file: &str) -> String {
        let mut job = self.job.clone();
        steps(&mut job)
            .into_iter()
            .for_each(|steps| steps.insert(0, Table::from_iter([("shift".into(), file.into())]).into()));
        job.to_toml()
    }
}

/// What a job states, with the values that resolving it gave.
fn stated(job: Value, resolved: &Value) -> Value {
    let within = |value: Value, resolved: Option<&Value>| match resolved {
        Some(resolved) => stated(value, resolved),
        None => value,
    };
    match job {
        Value::Table(table) => Value::Table(
            table.into_iter().map(|(key, value)| (key.clone(), within(value, resolved.get(key)))).collect(),
        ),
        Value::Array(list) => Value::Array(
            list.into_iter().enumerate().map(|(index, value)| within(value, resolved.get(index))).collect(),
        ),
        Value::String(_) if resolved.is_str() => resolved.clone(),
        other => other,
    }
}
