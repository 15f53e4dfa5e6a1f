//! What every other folder builds on: errors, sizes, arrays, limits and units.

mod array;
mod error;
mod fill;
mod geometry;
pub mod limits;
pub mod panics;
mod random;
pub mod units;
mod warnings;

pub use self::array::{Array, Element};
pub(crate) use self::array::{Data, as_frames, narrow, widen};
pub(crate) use self::error::refuse;
pub use self::error::{Error, ErrorKind, Result};
pub use self::fill::{Fill, changed, constant, fill_with};
pub use self::geometry::{Axis, Kind, Offset, Plane, Position, Rect, Shape, places};
pub use self::random::Random;
pub use self::warnings::Warnings;

pub type C64 = num_complex::Complex64;
