//! Light: free space, the path from the sample to the sensor, and the search for focus.

mod adjust;
mod backward;
mod batches;
mod cone;
pub mod focus;
mod free_space;
mod instrument;
mod light;
mod margins;
pub mod offaxis;
mod path;
pub mod refocus;
mod sharpness;
mod steps;

pub use self::backward::Backward;
pub use self::free_space::{
    FreeSpace, Propagator, blur_at, fast_margin, frequency, is_fast, propagated, record_transfer,
};
pub use self::instrument::{Instrument, InstrumentKeys};
pub use self::light::{Light, Piece};
pub use self::path::{Path, PathKeys};
pub use self::steps::{PathStep, StepKeys, StepKind};
