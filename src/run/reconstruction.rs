//! A result in memory.

use std::path::Path;

use crate::base::{Array, Result};
use crate::job::Job;
use crate::models::common::Fit;
use crate::output::{Folder, OBJECT, Record, Summary};

/// What [`run`](crate::run) returns.
#[derive(Clone, Debug)]
pub struct Reconstruction {
    pub(crate) object: Array,
    pub(crate) record: Record,
}

impl Reconstruction {
    /// `[frames, y, x]`, in single precision.
    pub fn object(&self) -> &Array {
        &self.object
    }

    /// The factor by which each element changes the light's amplitude; see [`Summary::amplitude_of`].
    pub fn amplitude(&self) -> Array {
        self.summary().amplitude_of(&self.object)
    }

    /// The radians by which each element delays the light; see [`Summary::phase_of`].
    pub fn phase(&self) -> Array {
        self.summary().phase_of(&self.object)
    }

    /// What the result is and how it came about.
    pub fn summary(&self) -> &Summary {
        &self.record.summary
    }

    /// With `sample.motion = "estimate"`: `[frames, y, x, 2]`, the pixels that each point moves to the next frame in x and y.
    pub fn flow(&self) -> Option<Array> {
        let object = self.object.clone().into();
        let plane = self.object.plane();
        let frames = (0..self.object.frames())
            .map_while(|frame| self.record.flow.then(|| crate::output::flow_of(&object, frame).ok()).flatten());
        Array::new(&[self.object.frames(), plane.h, plane.w, 2], frames.flat_map(|flow| flow.to_real()).collect()).ok()
    }

    /// What the object's numbers are, such as `"transmittance"`.
    pub fn quantity(&self) -> &str {
        self.summary().quantity()
    }

    /// Metres from one pixel of the object to the next, where the model knows.
    pub fn pitch(&self) -> Option<f64> {
        self.summary().pitch
    }

    /// The objective, as pairs of iteration and value. It is measured every few iterations.
    pub fn objective(&self) -> &[(usize, f64)] {
        &self.summary().objective
    }

    /// The iterations that were run.
    pub fn iterations(&self) -> usize {
        self.summary().iterations
    }

    /// The time that the iterations alone took.
    pub fn solve_seconds(&self) -> f64 {
        self.summary().solve_seconds
    }

    /// The device that ran them.
    pub fn device(&self) -> &str {
        &self.summary().device
    }

    /// Whether the picture can be trusted, and why not.
    pub fn fit(&self) -> &Fit {
        self.summary().fit.as_ref().expect("a run in memory judges every piece")
    }

    /// What looked wrong about the job or its result.
    pub fn warnings(&self) -> &[String] {
        &self.summary().warnings
    }

    /// The job with every default filled in. Running it gives this result again.
    pub fn job(&self) -> &Job {
        &self.record.job
    }

    /// Writes the files that `phasecube run` writes. It refuses a folder that holds a result already.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write(folder.as_ref(), false)
    }

    /// Like [`save`](Self::save), but replaces an earlier result once the new one is whole.
    pub fn save_replacing(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write(folder.as_ref(), true)
    }

    fn write(&self, path: &Path, replace: bool) -> Result<()> {
        let folder = Folder::claim(path, &self.record.inputs)?;
        folder.check_spares_for(self.record.extras)?;
        if !replace {
            folder.check_unused()?;
        }
        folder.draft(OBJECT, |file| crate::io::npy::write(file, &self.object))?;
        crate::output::finish(folder, &self.object.clone().into(), &self.record, None)
    }
}
