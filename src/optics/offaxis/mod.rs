//! From off-axis holograms to fields.
//!
//! A hologram `|O + R|²` holds the sample's field `u` as the sideband `u · exp(j2π c·x)`, where the carrier `c` is in
//! cycles a pixel. A soft disc round `c` keeps that, and dividing by the empty scene's sideband leaves `u`.

mod band;
mod carrier;
mod holograms;
mod missing;
mod sideband;

pub use self::band::Band;
pub use self::carrier::{distance, spill, stated};
pub use self::holograms::{BandKeys, Flatten, HologramKeys, Holograms};
pub use self::sideband::{Density, Sideband};
