//! What a model has to provide.

use std::ops::Range;

use toml::{Table, Value};

use super::{Batched, Comparison, Meaning, Setup, Simulation};
use super::{Fit, Refined};
use crate::base::{Array, Plane, Result, Shape, Warnings};
use crate::data::Selection;
use crate::engine::{Backend, Program};
use crate::evidence::Trials;
use crate::job::{Flag, Reading, Section, section};
use crate::solve::{Carry, Notes, Problem, Solution};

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

/// Whether a solve recovers the low-frequency phase, which holds most of a cell's mass.
#[derive(Clone, Copy, PartialEq)]
pub enum BroadPhase {
    Whole,
    /// By a job that leaves the algorithm to phasecube, or by one that names it.
    Lost {
        is_recipe: bool,
    },
}

/// A resolved job. Its large arrays may still be on disk. Small preparations run on `host`.
pub trait Model: Send + Sync {
    fn describe(&self) -> Description;

    /// The default of `output.unwrap`.
    fn unwraps(&self) -> bool {
        false
    }

    /// Its frames, if it takes more than one.
    fn selection(&self) -> Option<&Selection> {
        None
    }

    /// See [`Summary::times`](crate::Summary::times).
    fn times(&self) -> Vec<f64> {
        Vec::new()
    }

    /// What its decisions take for granted, in the manner of [`super::Finding::assumption`].
    fn assumptions(&self) -> Vec<String> {
        Vec::new()
    }

    /// Once it is decided.
    fn broad_phase(&self) -> BroadPhase {
        BroadPhase::Whole
    }

    /// The keys that would give this very model, with what its stages have chosen as far as `notes` tell.
    fn to_table(&self, notes: &Notes) -> Table;

    /// Reads the data and records the solve; of a model that has pieces, the first piece's.
    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem>;

    /// Fits what `solver.refine` asks for. None if the job stands as it is.
    fn refine(&self, _trials: &Trials, _warnings: &Warnings) -> Result<Option<Refined>> {
        Ok(None)
    }

    /// The model's keys with smaller margins, where a run can do with less than a simulation needs.
    fn trimmed(&self) -> Result<Option<Table>> {
        Ok(None)
    }

    /// Settles what depends on the data, before any problem. It returns what it found that no key holds, and takes
    /// that as `known` where another process has decided this job.
    fn decide(&mut self, _known: Option<&[f64]>, _trials: &Trials, _warnings: &Warnings) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// With fewer, a poor fit may only be unfinished.
    fn enough_iterations(&self) -> usize {
        ENOUGH_ITERATIONS
    }

    /// The verdict on a solved piece.
    fn judge(&self, piece: usize, solution: &Solution, host: &Backend) -> Result<Fit>;

    /// Tries the usual mistakes in a job, and blames any that explains the data better.
    fn review(&self, _fit: &mut Fit, _trials: &Trials) -> Result<()> {
        Ok(())
    }

    /// For a model that can be solved a part at a time.
    fn pieces(&self) -> Option<&dyn Pieces> {
        None
    }

    /// For a model that can be solved while its recording grows.
    fn live(&self) -> Option<&dyn Live> {
        None
    }

    /// For a model to whose result later frames can be added.
    fn batched(&self) -> Option<&dyn Batched> {
        None
    }
}

/// Any model as pieces, though it may have only one.
impl dyn Model {
    pub fn piece_count(&self) -> usize {
        self.pieces().map_or(1, |pieces| pieces.count())
    }

    pub fn problem_of(&self, piece: usize, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        match self.pieces() {
            Some(pieces) => pieces.piece_problem(piece, host, warnings),
            None => self.problem(host, warnings),
        }
    }

    /// Of a piece's result.
    pub fn shape_of(&self, piece: usize) -> Shape {
        self.pieces().map_or_else(|| self.describe().shape, |pieces| pieces.piece_shape(piece))
    }

    /// A program as large as any piece's.
    pub fn outline(&self, host: &Backend) -> Result<Program> {
        let problem = match self.pieces() {
            Some(pieces) => pieces.outline(),
            None => self.problem(host, &Warnings::default()),
        };
        Ok(problem?.program)
    }

    /// See [`Pieces::join`].
    pub fn join(&self, piece: usize, result: Array, carry: &mut Carry) -> Result<Option<Joined>> {
        match self.pieces() {
            Some(pieces) => pieces.join(piece, result, carry),
            None => Ok(Some(Joined::plain(piece, result))),
        }
    }

    /// See [`Pieces::rest`].
    pub fn rest(&self, carry: &mut Carry) -> Option<Joined> {
        self.pieces()?.rest(carry)
    }

    /// See [`Pieces::present`].
    pub fn present(&self, joined: Joined, host: &Backend, emit: Emit) -> Result<()> {
        match self.pieces() {
            Some(pieces) => pieces.present(joined, host, emit),
            None => emit(joined.frames, None),
        }
    }
}

/// Frames that no later piece changes.
pub struct Joined {
    pub piece: usize,
    pub frames: Array,
    /// The numbers in the result of those that are to be handed out, which are its first.
    pub numbers: Range<usize>,
    /// What they are yet to be matched with.
    pub earlier: Carry,
}

impl Joined {
    /// For a piece that stands alone.
    pub fn plain(piece: usize, frames: Array) -> Self {
        Self { piece, numbers: 0..frames.frames(), frames, earlier: Carry::new() }
    }
}

/// A job with `data.lead`, whose pieces do not depend on the frames after them.
pub trait Live {
    /// The measurements of a piece, if the recording goes on for long enough.
    fn measurements_of(&self, piece: usize) -> Range<usize>;

    /// Whether the job as it is stated leaves each frame's exposure to be fitted.
    fn fits_exposures(&self) -> bool {
        false
    }

    /// With the frames that have arrived since it was decided.
    fn grown(&self, reading: &Reading, fits_exposures: bool) -> Result<Box<dyn Model>>;
}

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
    fn piece_problem(&self, index: usize, host: &Backend, warnings: &Warnings) -> Result<Problem>;

    /// Takes the pieces' results in order. The next piece waits for it, so it does only what `carry` needs.
    fn join(&self, index: usize, result: Array, _carry: &mut Carry) -> Result<Option<Joined>> {
        Ok(Some(Joined::plain(index, result)))
    }

    /// Whether the piece after this one is of another batch, and so takes over nothing on the device.
    fn ends_a_batch(&self, _index: usize) -> bool {
        false
    }

    /// After the last piece: the frames that were held back for one more.
    fn rest(&self, _carry: &mut Carry) -> Option<Joined> {
        None
    }

    /// Makes frames of the result, and hands them out.
    fn present(&self, joined: Joined, _host: &Backend, emit: Emit) -> Result<()> {
        emit(joined.frames, None)
    }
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
