//! What a model has to provide.

use std::collections::BTreeMap;

use toml::{Table, Value};

use super::{Comparison, Meaning, Setup, Simulation};
use super::{Fit, Refined};
use crate::base::{Array, Plane, Result, Shape, Warnings};
use crate::engine::Backend;
use crate::job::{Flag, Reading, Section, section};
use crate::solve::Solution;
use crate::solve::{Notes, Problem};

/// A model's entry in the catalogue.
pub trait Catalogued: Model + Sized + 'static {
    const NAME: &str;

    /// What `init` prints.
    const TEMPLATE: &str;

    /// Keys of the sections that it shares with other models, which it does not have itself.
    const WITHOUT: &[&str] = &[];

    /// The fields of [`Setup`] that its simulator takes, beyond those that every one does.
    const SETUP: &[&str] = &[];

    /// A job as the user states it, but for `model` and the keys of `[output]` that all models have.
    type Keys: Section;

    /// From what is stated to what will run.
    fn resolve(keys: &Self::Keys, reading: &Reading) -> Result<Self>;

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation>;
}

pub const ENOUGH_ITERATIONS: usize = 50;

/// What a job will give.
pub struct Description {
    pub meaning: Meaning,
    pub shape: Shape,
    pub comparison: Comparison,
    /// The planes that light passes, from the sample to the sensor.
    pub planes: Vec<(String, Plane)>,
    /// Whether the result's motion is wanted too.
    pub follows_motion: bool,
}

/// A resolved job. Its large arrays may still be on disk. Small preparations run on `host`.
pub trait Model: Send + Sync {
    fn describe(&self) -> Description;

    /// The default of `output.unwrap`.
    fn unwraps(&self) -> bool {
        false
    }

    /// Whether the data hold the phase of what is much wider than its edges.
    fn shows_broad_phase(&self) -> bool {
        true
    }

    /// The keys that would give this very model, with what its stages have chosen as far as `notes` tell.
    fn to_table(&self, notes: &Notes) -> Table;

    /// Reads the data and records the solve; of a model that has pieces, the first piece's.
    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem>;

    /// Fits what `solver.refine` asks for, on `device`. None if the job stands as it is.
    fn refine(&self, _device: &Backend, _host: &Backend, _warnings: &Warnings) -> Result<Option<Refined>> {
        Ok(None)
    }

    /// The model's keys with smaller margins, where a run can do with less than a simulation needs.
    fn trimmed(&self) -> Result<Option<Table>> {
        Ok(None)
    }

    /// Settles what depends on the data, before any problem. It returns what it found that no key holds, and takes
    /// that as `known` where another process has decided this job.
    fn decide(&mut self, _known: Option<&[f64]>, _host: &Backend, _warnings: &Warnings) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// With fewer, a poor fit may only be unfinished.
    fn enough_iterations(&self) -> usize {
        ENOUGH_ITERATIONS
    }

    /// The verdict on a solved piece.
    fn judge(&self, piece: usize, solution: &Solution, host: &Backend) -> Result<Fit>;

    /// Tries the usual mistakes in a job, and blames any that explains the data better.
    fn review(&self, _fit: &mut Fit, _host: &Backend) -> Result<()> {
        Ok(())
    }

    /// For a model that can be solved a part at a time.
    fn pieces(&self) -> Option<&dyn Pieces> {
        None
    }
}

/// What is kept from one piece of a recording to the next. Checkpoints store it by name.
pub type Carry = BTreeMap<String, Array>;

/// Takes finished frames, and the distance by which a frame was refocused.
pub type Emit<'a> = &'a mut dyn FnMut(Array, Option<f64>) -> Result<()>;

/// A key and its value that cut a job into smaller pieces.
pub type Smaller = (&'static str, Value);

/// A job as problems that are solved in turn, and joined.
pub trait Pieces {
    fn count(&self) -> usize;

    /// Of a piece's result.
    fn piece_shape(&self, index: usize) -> Shape;

    /// A problem as large as any piece's, made without reading data.
    fn outline(&self) -> Result<Problem>;

    /// The most that is carried between pieces.
    fn carried_bytes(&self) -> u64;

    /// What would bring the memory to about `share` of what it is, and change no key that is `stated`.
    fn smaller(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<Smaller>;

    /// Reads a piece's data and records its solve.
    fn piece_problem(&self, index: usize, carry: &Carry, host: &Backend, warnings: &Warnings) -> Result<Problem>;

    /// Takes the pieces' results in order, and hands out the frames that are finished.
    fn join(&self, index: usize, result: Array, carry: &mut Carry, host: &Backend, emit: Emit) -> Result<()>;
}

section! {
    /// `[output]`, where a model has no more of its own there.
    pub struct CropKeys {
        crop: bool = Flag,
    }
}

impl CropKeys {
    /// For a model whose result has no margins.
    pub fn warn_if_off(keys: &Option<Self>, warnings: &Warnings) {
        if keys.as_ref().is_some_and(|keys| keys.crop == Some(false)) {
            warnings.idle("output.crop", "this model has no margins to keep");
        }
    }
}
