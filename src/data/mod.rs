//! The `[data]` section: from the numbers that a camera stored to intensities and weights.

pub mod batches;
mod camera;
mod colour;
mod frames;
mod glance;
mod headerless;
mod level;
mod loaded;
mod place;
mod selection;
pub mod survey;

pub use self::colour::{Channel, ChannelForm};
pub use self::frames::{DataKeys, Frames, Values};
pub use self::level::Level;
pub use self::loaded::{DARK, Loaded};
pub use self::place::Placed;
pub use self::selection::{Selection, SelectionKeys};
