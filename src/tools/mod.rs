//! What there is beside running a job: calibrations, depth stacks, simulation, the operator by itself, and benchmarks.

mod bench;
mod calibrate;
mod cells;
mod depth;
mod fields;
mod hologram;
mod inspect;
mod jobs;
mod operator;
mod simulate;

pub use self::bench::Benchmark;
pub use self::calibrate::{
    DiffuserCalibration, DiffuserScan, Focus, ShiftCalibration, ShiftSearch, focus, import_striver,
};
pub use self::cells::CellSearch;
pub use self::depth::{DepthScan, DepthStack, Particle};
pub use self::fields::{Propagation, propagate, unwrap};
pub use self::hologram::Refocuser;
pub use self::inspect::{InspectedArray, Inspection, inspect};
pub use self::operator::Operator;
pub use self::simulate::{simulate, template};
