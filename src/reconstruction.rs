//! A result in memory.

use std::path::Path;

use crate::array::Array;
use crate::error::{Result, refuse};
use crate::job::Job;
use crate::output::{Folder, Record};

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
        self.record.meaning.quantity
    }

    /// Metres from one pixel of the object to the next, where the model knows.
    pub fn pitch(&self) -> Option<f64> {
        self.record.meaning.pitch
    }

    /// The objective, as pairs of iteration and value. It is measured every few iterations.
    pub fn objective(&self) -> &[(usize, f64)] {
        &self.record.history.objective
    }

    /// The iterations that were run.
    pub fn iterations(&self) -> usize {
        self.record.history.iterations
    }

    /// The time that the iterations alone took.
    pub fn solve_seconds(&self) -> f64 {
        self.record.history.seconds
    }

    /// The device that ran them.
    pub fn device(&self) -> &str {
        &self.record.device
    }

    /// What looked wrong about the job or its result.
    pub fn warnings(&self) -> &[String] {
        &self.record.warnings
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
        if !replace && (folder.summary().is_some() || folder.checkpoint().exists()) {
            refuse!("{} holds an earlier run; replace it expressly, or choose another folder", path.display());
        }
        folder.stage("object.npy", |file| crate::io::npy::write(file, &self.object))?;
        crate::output::finish(folder, &self.object.clone().into(), &self.record)
    }
}
