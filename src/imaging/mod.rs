//! Image processing on the host. Nothing here knows optics or jobs.

pub mod background;
pub mod flow;
pub mod fourier;
mod grid;
pub mod link;
pub mod phase;
pub mod polar;
pub mod profile;
mod regions;
pub mod register;
pub mod statistics;
pub mod unwrap;
pub mod wavefront;

pub use self::grid::{Grid, SINC_REACH, floor, lanczos_taps};
