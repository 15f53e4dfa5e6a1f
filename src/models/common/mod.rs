//! What the models share: the traits that they implement, the keys of their stages, and the means to simulate.

mod batches;
mod findings;
mod focus;
mod meaning;
mod model;
pub mod phantom;
mod refine;
mod simulation;
mod stages;
#[cfg(test)]
pub mod tests;
mod verdict;
mod weights;

pub use self::batches::{Batch, Batched, Batches};
pub use self::findings::{Finding, about, percent};
pub use self::focus::InLine;
pub use self::meaning::{Comparison, Meaning, Quantity};
pub use self::model::{
    BroadPhase, Catalogued, CropKeys, Description, ENOUGH_ITERATIONS, Emit, Joined, Live, Model, Pieces, Smaller,
};
pub use self::refine::{Fitting, Refine, Refined, Term};
pub use self::simulation::{Diffuser, Geometry, Phantom, Setup, Simulation};
pub use self::stages::{CountKeys, DualKeys, Idle, Limit, StageKeys, Stages, split_iterations};
pub use self::verdict::{Fit, Residual, Unexplained, Verdict};
pub use self::weights::{NumberOrEnds, TV_NORMS, WEIGHT, chosen_name, resolve_denoiser, resolve_weights, rounded};
