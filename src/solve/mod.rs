//! What a model hands over to be solved: a program, and stages that run it. Nothing here knows optics or devices.

mod course;
mod divergence;
mod driver;
mod fista;
mod gradient;
mod iterate;
mod monotone;
mod problem;
mod solver;
mod sparsity;
mod stage;
mod stopping;
mod variation;
mod weight;

pub use self::course::Course;
pub use self::divergence::{Overstep, not_finite};
pub use self::driver::{History, Unwatched, Watcher};
pub use self::fista::{Fista, Momentum, Prox};
pub use self::gradient::{Gradient, Then};
pub use self::iterate::Iterate;
pub use self::problem::{Before, Carry, Harvest, Problem, Sequel};
pub use self::solver::{Solution, Solver, StagedProblem, solve};
pub use self::sparsity::{Limits, Sparsity};
pub use self::stage::{Notes, Stage, State, Turn};
pub use self::stopping::{Settling, Tolerance};
pub use self::variation::{Variation, project};
pub use self::weight::{Schedule, Weight};
