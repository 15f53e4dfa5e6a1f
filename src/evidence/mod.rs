//! Short solves of a small part of a recording, and the comparison that every automatic step is decided by.
//!
//! ```text
//! path + frames ─▶ Trial ─▶ Costs of each Candidate ─▶ Gain ─▶ a finding, the recipe, or the verdict
//! ```
//!
//! What the job states stands until a candidate wins. Sharpness and other statistics of the frames only propose.

mod bounded;
pub mod focus;
mod gain;
mod misfit;
pub mod thin;
mod track;
mod trial;
mod trials;
pub mod tuning;

pub use self::gain::{Costs, Gain, Measure};
pub use self::misfit::Misfit;
pub use self::track::Track;
pub use self::trial::{Candidate, Part, Trial, Unknown, Weights, busiest_window};
pub use self::trials::{Evidence, Recipe, Trials};
