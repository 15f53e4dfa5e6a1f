//! The sizes of planes and arrays.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Axis {
    X,
    Y,
}

impl Axis {
    pub fn other(self) -> Self {
        if self == Self::X { Self::Y } else { Self::X }
    }
}

/// A size, or an offset, in a plane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Plane {
    pub h: usize,
    pub w: usize,
}

impl Plane {
    pub const fn new(h: usize, w: usize) -> Self {
        Self { h, w }
    }

    pub fn area(self) -> usize {
        self.h * self.w
    }

    pub fn along(self, axis: Axis) -> usize {
        if axis == Axis::X { self.w } else { self.h }
    }

    pub fn times(self, factor: usize) -> Self {
        Self::new(self.h * factor, self.w * factor)
    }

    /// This plane with `margin` more on every side.
    pub fn grown(self, margin: Plane) -> Self {
        Self::new(self.h + 2 * margin.h, self.w + 2 * margin.w)
    }
}

impl std::fmt::Display for Plane {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} × {}", self.w, self.h)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Real,
    Complex,
}

impl Kind {
    /// Floats in an element.
    pub fn parts(self) -> usize {
        if self == Self::Real { 1 } else { 2 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub frames: usize,
    pub plane: Plane,
    pub kind: Kind,
}

impl Shape {
    pub fn real(frames: usize, plane: Plane) -> Self {
        Self { frames, plane, kind: Kind::Real }
    }

    pub fn complex(frames: usize, plane: Plane) -> Self {
        Self { frames, plane, kind: Kind::Complex }
    }

    /// The size in single precision.
    pub fn bytes(self) -> u64 {
        self.frames as u64 * self.plane.area() as u64 * self.kind.parts() as u64 * 4
    }
}
