//! What the CPU runs: a program's operations, as plain data.

use std::sync::Arc;

use super::array::Order;
use super::code::Code;
use super::fft::Fft;
use super::real::RealFft;
use super::tv::TvPlan;
use crate::base::{Axis, Plane};
use crate::engine::{ArrayId, Resample, Scalar, SumId, View};

pub enum Task {
    Sweep(SweepPlan),
    Tv(Box<TvPlan>),
    Resample(Resample),
    Move { from: ArrayId, to: ArrayId },
}

pub struct SweepPlan {
    pub items: usize,
    pub passes: Vec<PassPlan>,
    pub sums: Vec<SumId>,
    /// The items in flight.
    pub slots: usize,
    /// The work plane in tiles of lanes × lanes, stored column after column.
    pub tiles: Plane,
}

pub struct PassPlan {
    pub axis: Axis,
    pub lines: usize,
    pub length: usize,
    /// The frames in use; those written come first.
    pub views: Vec<View>,
    pub written: usize,
    pub body: Body,
}

pub enum Body {
    /// One kernel, on rows as they lie in memory.
    Map(Code),
    Strip(StripPlan),
}

pub struct StripPlan {
    /// The order to load the work plane in, unless this is the first pass.
    pub load: Option<Order>,
    /// The order to store it from, unless this is the last.
    pub store: Option<Order>,
    pub actions: Vec<Action>,
    /// Where the line starts in its buffer, which leaves room to pad it on either side.
    pub start: usize,
    pub capacity: usize,
}

/// What a strip goes through. Operands are indices into the pass's views.
pub enum Action {
    Load {
        from: usize,
        order: Order,
    },
    Store {
        to: usize,
        base: Option<usize>,
        scale: Scalar,
        order: Order,
    },
    Multiply {
        table: usize,
        conjugate: bool,
        order: Order,
    },
    Modulus {
        amplitude: usize,
        weights: Option<usize>,
        order: Order,
    },
    /// The same between two transforms.
    SpectralModulus {
        amplitude: usize,
        weights: Option<usize>,
        order: Order,
    },
    Kernel {
        code: Code,
        order: Order,
    },
    Transform {
        fft: Arc<Fft>,
        inverse: bool,
    },
    /// A point, any padding, a transform, and the cut to half the spectrum.
    FromReal(End),
    /// The same backwards.
    ToReal(End),
    Convolve {
        order: Order,
        table: usize,
        conjugate: bool,
        ramps: Option<Ramps>,
    },
    Shift {
        fft: Arc<Fft>,
        ramps: Ramps,
    },
    Ramp(Ramps),
    Reorder {
        from: Order,
        to: Order,
    },
    Resize {
        to: usize,
        from: isize,
    },
    Roll(Arc<[usize]>),
    Bin(usize),
    Repeat(usize),
}

/// For each item, what a spectrum in slot order is multiplied by.
pub type Ramps = Vec<Vec<[f32; 2]>>;

/// An end of a real sweep.
pub struct End {
    pub point: Box<Action>,
    /// The part of the transform's line that the point has.
    pub at: usize,
    pub length: usize,
    pub fft: RealFft,
}
