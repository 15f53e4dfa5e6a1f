//! A recording whose pieces are solved in other processes.

use std::cell::RefCell;

use super::fingerprint::Fingerprint;
use super::ready::repointed;
use super::{Options, Ready};
use crate::base::{Array, Error, Kind, Result, Warnings, refuse};
use crate::evidence::Trials;
use crate::job::Job;
use crate::models::common::{Description, Fit};
use crate::solve::{Before, Carry, History, Notes, Solver};

/// A job as pieces that can be solved in any order and in any process, and are then joined in order.
///
/// One process makes it with [`new`](Self::new), and sends its [`decisions`](Self::decisions) to the others, which
/// open it with [`with_decisions`](Self::with_decisions). Windows that are solved like this start cold.
pub struct Recording {
    ready: Ready,
    description: Description,
    job: Job,
    solver: RefCell<Solver>,
    /// What joining has carried so far, and the piece that it takes next.
    carry: Carry,
    next: usize,
}

/// What [`Recording::solve`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SolvedPiece {
    /// For [`Recording::join`].
    pub object: Array,
    /// How well it explains its frames.
    pub fit: Fit,
    /// What looked wrong about this piece's frames or its solve.
    pub warnings: Vec<String>,
}

impl Recording {
    fn of(ready: Ready) -> Result<Self> {
        let job = ready.resolved.job(&Notes::new())?;
        let solver = RefCell::new(Solver::new(ready.backend.clone()));
        Ok(Self { description: ready.resolved.model.describe(), job, solver, ready, carry: Carry::new(), next: 0 })
    }

    /// Checks a job, cuts it to the memory in `options`, and decides all that depends on its data.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        Self::of(Ready::new(job, options)?)
    }

    /// Opens a job as it was decided elsewhere, or earlier. Its files are taken from where `job` has them now. Where
    /// they have not moved, `job` need only have the arrays from memory.
    pub fn with_decisions(job: &Job, options: &Options, decisions: &str) -> Result<Self> {
        let (text, found): (String, Vec<f64>) = serde_json::from_str(decisions)
            .map_err(|cause| Error::input(format!("these are not a recording's decisions ({cause})")))?;
        // The pieces were cut to a budget already, and every process has to keep to those.
        let options = Options { memory: Some(u64::MAX), ..options.clone() };
        let mut ready = Ready::opened(&repointed(&text, job)?, &options)?;
        ready.decide(Some(&found))?;
        Self::of(ready)
    }

    /// All that was decided, as text to send or to store. Later releases read it.
    pub fn decisions(&self) -> String {
        serde_json::json!([self.job.to_toml(), self.ready.decisions]).to_string()
    }

    /// The job with every default and decision filled in.
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// A hash of the job as it was stated and of its inputs' contents, which it reads. It stays the same when they are
    /// moved together, and in later releases.
    pub fn fingerprint(&self) -> Result<String> {
        Ok(Fingerprint::new(&self.ready.job, &self.ready.resolved.files)?.digest())
    }

    /// The number of pieces.
    pub fn pieces(&self) -> usize {
        self.ready.resolved.model.piece_count()
    }

    /// The bytes that solving one piece takes.
    pub fn peak_bytes(&self) -> u64 {
        self.ready.peak_bytes
    }

    /// Of the whole result: `[frames, y, x]` or `[z, y, x]`.
    pub fn shape(&self) -> [usize; 3] {
        self.description.shape.lengths()
    }

    /// Whether the result is complex.
    pub fn is_complex(&self) -> bool {
        self.description.shape.kind == Kind::Complex
    }

    /// What the result's numbers are, such as `"transmittance"`.
    pub fn quantity(&self) -> &str {
        self.description.meaning.quantity.name()
    }

    /// Metres from one pixel of the result to the next, where the model knows.
    pub fn pitch(&self) -> Option<f64> {
        self.description.meaning.pitch
    }

    /// Metres from one slice of a volume to the next.
    pub fn slice(&self) -> Option<f64> {
        self.description.meaning.slice
    }

    /// What has been fitted beside the sample, as [`Summary::fitted`](crate::Summary::fitted) will have it.
    pub fn fitted(&self) -> &[String] {
        &self.ready.findings
    }

    /// What looks wrong about the job.
    pub fn warnings(&self) -> Vec<String> {
        self.ready.resolved.warnings.list()
    }

    fn check_piece(&self, piece: usize) -> Result<()> {
        if piece >= self.pieces() {
            refuse!("there is no piece {piece}: the recording has {}, counted from 0", self.pieces());
        }
        Ok(())
    }

    /// Solves one piece by itself. It reads only that piece's frames.
    pub fn solve(&self, piece: usize) -> Result<SolvedPiece> {
        self.check_piece(piece)?;
        let mut warnings = Warnings::default();
        let problem = self.ready.resolved.model.problem_of(piece, &self.ready.host(), &warnings)?;
        let problem = problem.staged(&self.ready.backend, false)?;
        let is_last = piece + 1 == self.pieces();
        let solution =
            self.solver.borrow_mut().solve(problem, Before::Nothing, History::default(), &mut warnings, is_last)?;
        let (model, host) = (&self.ready.resolved.model, self.ready.host());
        let mut fit = model.judge(piece, &solution, &host)?;
        if !solution.history.is_brief(model.enough_iterations()) {
            // The first piece answers for the bench, which all share.
            if piece == 0 {
                model.review(&mut fit, &Trials::unwatched(&host))?;
            }
            fit.causes.iter().for_each(|cause| warnings.add(cause));
        }
        fit.assumed = [&self.ready.assumed[..], &fit.assumed].concat();
        Ok(SolvedPiece { object: solution.object, fit, warnings: warnings.list() })
    }

    /// Takes the next piece's object, and returns the runs of frames that it completes.
    pub fn join(&mut self, object: Array) -> Result<Vec<Array>> {
        self.check_piece(self.next)?;
        let wanted = self.ready.resolved.model.shape_of(self.next);
        if object.shape() != wanted.lengths() || object.is_complex() != self.is_complex() {
            refuse!("piece {} has the shape {:?}, but this is {object:?}", self.next, wanted.lengths());
        }
        let mut finished = Vec::new();
        let model = &self.ready.resolved.model;
        let joined = model.join(self.next, object, &mut self.carry)?;
        self.next += 1;
        let rest = (self.next == self.pieces()).then(|| model.rest(&mut self.carry)).flatten();
        for joined in joined.into_iter().chain(rest) {
            model.present(joined, &self.ready.host(), &mut |frames, _| {
                finished.push(frames);
                Ok(())
            })?;
        }
        Ok(finished)
    }
}
