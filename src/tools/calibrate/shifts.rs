//! `phasecube calibrate shifts`: reconstructs each frame by itself, and registers the results.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use toml::Value;

use super::{heights, shift_table};
use crate::base::{Plane, Rect, Result, refuse};
use crate::imaging::Grid;
use crate::imaging::register::{Registered, register};
use crate::job::{Job, OrWord, Reading, Source};
use crate::models::common::{Catalogued, CountKeys, DualKeys, Refine, Stages};
use crate::models::holography::{Algorithm, Holography, Keys, PriorKeys, SampleKeys, SolverKeys};
use crate::models::{job_with, keys_of, relocated};
use crate::optics::StepKeys;
use crate::output::{check_free, write_files};
use crate::run::{Options, Progress, Ready};
use crate::solve::Schedule;

/// The largest side of the part of the sensor that is looked at.
const SIDE: usize = 512;

const TABLE: &str = "shifts.csv";

/// A holography job whose sample's shifts are to be found from its own frames. Some of the scene has to be still.
pub struct ShiftSearch {
    /// Without its shifts.
    job: Job,
    keys: Keys,
    model: Holography,
    options: Options,
    inputs: Vec<PathBuf>,
}

/// What a [`ShiftSearch`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ShiftCalibration {
    /// The sample's shift in each selected frame from the first: x and y, in sensor pixels.
    pub shifts: Vec<[f64; 2]>,
    /// Which of them cannot be trusted.
    pub warnings: Vec<String>,
    job: Job,
    inputs: Vec<PathBuf>,
}

fn steps(keys: &mut Keys) -> Option<&mut Vec<StepKeys>> {
    keys.optics.as_mut()?.path.path.as_mut()
}

/// A short solve. Its strong prior keeps a diffuser's speckle, which does not move, out of the pictures.
pub(super) fn brief_stage(
    iterations: usize,
    subiterations: usize,
    init: Option<Source>,
    refine: Option<Refine>,
) -> Stages<SolverKeys, PriorKeys> {
    let solver = SolverKeys {
        algorithm: Some(Algorithm::Fista),
        count: CountKeys { iterations: Some(iterations), refine, ..CountKeys::default() },
        dual: DualKeys { subiterations: Some(subiterations), ..DualKeys::default() },
        init,
        ..SolverKeys::default()
    };
    Stages::single(solver, PriorKeys { tv: Some(OrWord::Value(Schedule::constant(0.01))), ..PriorKeys::default() })
}

/// The folder and the names of the files that go to `output`.
fn outputs(output: &Path, job: &Job) -> (PathBuf, Vec<String>) {
    let name = output.file_name().unwrap_or_default().to_string_lossy();
    if name.to_lowercase().ends_with(".csv") {
        return (output.parent().unwrap_or(Path::new("")).into(), vec![name.into()]);
    }
    (
        output.into(),
        [TABLE, "job.toml"].into_iter().chain(job.arrays().map(|(name, _)| name)).map(String::from).collect(),
    )
}

fn check_output(output: &Path, replace: bool, job: &Job, inputs: &[PathBuf]) -> Result<()> {
    let (folder, names) = outputs(output, job);
    check_free(&folder, &names.iter().map(String::as_str).collect::<Vec<_>>(), replace, inputs)
}

impl ShiftSearch {
    /// Checks the job. Its own shifts are ignored, and their file need not exist.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let mut keys = keys_of::<Holography>(job)?;
        if let Some(steps) = steps(&mut keys) {
            steps.retain(|step| step.shift.is_none());
            if steps.is_empty() {
                refuse!(
                    "optics.path: it has nothing but shifts; add the way to the sensor, such as {{ propagate = \"2 mm\" }}"
                );
            }
        }
        keys.sample.get_or_insert_default().frames.get_or_insert(OrWord::Word);
        let host = options.host()?;
        let reading = Reading::new(job, &host);
        let model = Holography::resolve(&keys, &reading)?;
        if model.frames.count() < 2 {
            refuse!("data.frames: there is one frame, so there is nothing to register");
        }
        // A distance that had to be found stands from here on.
        for (step, resolved) in
            steps(&mut keys).into_iter().flatten().zip(model.path.to_keys().path.unwrap_or_default())
        {
            step.propagate = resolved.propagate;
            step.range = None;
        }
        Ok(Self {
            job: job_with::<Holography>(job, &keys)?,
            keys,
            model,
            options: options.clone(),
            inputs: reading.files(),
        })
    }

    /// Fails as [`ShiftCalibration::save`] would, before the work is done.
    pub fn check_output(&self, output: impl AsRef<Path>, replace: bool) -> Result<()> {
        check_output(output.as_ref(), replace, &self.job, &self.inputs)
    }

    /// Each frame by itself from a clear sample, in the middle of the sensor.
    fn single_shots(&self) -> Keys {
        let roi = self.model.frames.selection.roi;
        let Rect { at, size } = roi.middle(Plane::from_fn(|axis| roi.size.along(axis).min(SIDE)));
        let mut data = self.keys.data.clone().unwrap_or_default();
        data.selection.roi = Some([at.x, at.y, size.w, size.h]);
        // A mask that is not quite as stated leaves its speckle in every picture, and the sample then seems to stand still.
        let refine = self.model.path.has_masks().then(|| self.model.refine.clone());
        Keys {
            data: Some(data),
            optics: self.keys.optics.clone(),
            sample: Some(SampleKeys {
                frames: Some(OrWord::Word),
                upsample: Some(self.model.path.upsample),
                window: Some(16),
                overlap: Some(0),
                ..SampleKeys::default()
            }),
            stages: brief_stage(40, 4, Some(Source::Numbers(Value::from(vec![vec![1.0]]))), refine),
            output: None,
        }
    }

    /// Calls `progress` before each iteration. [`ControlFlow::Break`] ends it with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    pub fn calibrate(&self, mut progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<ShiftCalibration> {
        let keys = self.single_shots();
        let host = self.options.host()?;
        let result = Ready::new(&job_with::<Holography>(&self.job, &keys)?, &self.options)?.run(&mut progress)?;
        let frames = (0..result.object().frames()).map(|frame| Grid::of(result.object(), frame)).collect();
        let path = &self.model.path;
        let in_sensor_pixels = |shift: [f64; 2]| shift.map(|by| by / path.upsample as f64);
        let Registered { shifts, doubtful } = host.install(|| register(frames));
        let mut shifts: Vec<_> = shifts.into_iter().map(in_sensor_pixels).collect();
        let mut warnings = Vec::new();
        if path.has_heights() && !path.has_masks() && shifts.len() > 2 {
            shifts = heights::refine(&self.job, keys, shifts, &host, &mut progress)?;
        } else if !doubtful.is_empty() {
            let first = self.model.frames.selection.range.start;
            let named: Vec<String> = doubtful.iter().take(10).map(|k| (first + k).to_string()).collect();
            warnings.push(format!(
                "{} of {} frames ({}{}) match the others badly, so their shifts may be wrong; some of the scene has to be \
                 still and in focus, so check the distances and any mask, or use the stage's own positions",
                doubtful.len(),
                shifts.len(),
                named.join(", "),
                if doubtful.len() > named.len() { ", …" } else { "" }
            ));
        }
        Ok(ShiftCalibration { shifts, warnings, job: self.job.clone(), inputs: self.inputs.clone() })
    }
}

impl ShiftCalibration {
    /// Writes the table to a `.csv` file; or to a folder `shifts.csv`, and a `job.toml` that uses it. Files of those
    /// names are replaced only with `replace`, and inputs never. Returns the files.
    pub fn save(&self, output: impl AsRef<Path>, replace: bool) -> Result<Vec<PathBuf>> {
        check_output(output.as_ref(), replace, &self.job, &self.inputs)?;
        let (folder, names) = outputs(output.as_ref(), &self.job);
        let mut keys = keys_of::<Holography>(&relocated(&self.job, Some(&folder))?)?;
        let shift = StepKeys { shift: Some(Source::named(TABLE)), ..StepKeys::default() };
        steps(&mut keys).expect("the job has been resolved").insert(0, shift);
        let job = job_with::<Holography>(&self.job, &keys)?.to_toml().into_bytes();
        let contents =
            [shift_table(&self.shifts), job].into_iter().chain(self.job.arrays().map(|(_, array)| array.to_npy()));
        write_files(&folder, &names.iter().map(String::as_str).zip(contents).collect::<Vec<_>>())?;
        Ok(names.iter().map(|name| folder.join(name)).collect())
    }
}
