//! Sizes and places.

use std::ops::{Add, Neg, Sub};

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

/// The size of a picture, or the thickness of a margin round one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Plane {
    pub h: usize,
    pub w: usize,
}

impl Plane {
    pub const fn new(h: usize, w: usize) -> Self {
        Self { h, w }
    }

    pub fn from_fn(length: impl Fn(Axis) -> usize) -> Self {
        Self::new(length(Axis::Y), length(Axis::X))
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

    pub fn transposed(self) -> Self {
        Self::new(self.w, self.h)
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

/// An element's place in a plane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub y: usize,
    pub x: usize,
}

impl Position {
    pub const fn new(y: usize, x: usize) -> Self {
        Self { y, x }
    }

    /// The first element inside a margin.
    pub fn inside(margin: Plane) -> Self {
        Self::new(margin.h, margin.w)
    }

    pub fn along(self, axis: Axis) -> usize {
        if axis == Axis::X { self.x } else { self.y }
    }

    pub fn times(self, factor: usize) -> Self {
        Self::new(self.y * factor, self.x * factor)
    }
}

/// From one place to another, in whole elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offset {
    pub y: isize,
    pub x: isize,
}

impl Offset {
    pub const ZERO: Self = Self { y: 0, x: 0 };

    /// From the corner of a plane to that of the same plane with `margin` round it.
    pub fn outwards(margin: Plane) -> Self {
        -Self::from(Position::inside(margin))
    }

    /// Where `inner` starts when it is concentric with `outer`. An odd element over goes at the end.
    pub fn centred(outer: Plane, inner: Plane) -> Self {
        Self { y: (outer.h as isize - inner.h as isize) / 2, x: (outer.w as isize - inner.w as isize) / 2 }
    }

    pub fn along(self, axis: Axis) -> isize {
        if axis == Axis::X { self.x } else { self.y }
    }

    pub fn times(self, factor: usize) -> Self {
        Self { y: self.y * factor as isize, x: self.x * factor as isize }
    }

    /// The element this far from a plane's corner, if the plane has it.
    pub fn within(self, plane: Plane) -> Option<Position> {
        let position = Position::new(self.y.try_into().ok()?, self.x.try_into().ok()?);
        (position.y < plane.h && position.x < plane.w).then_some(position)
    }
}

impl From<Position> for Offset {
    fn from(position: Position) -> Self {
        Self { y: position.y as isize, x: position.x as isize }
    }
}

impl<T: Into<Offset>> Add<T> for Offset {
    type Output = Self;

    fn add(self, other: T) -> Self {
        let other = other.into();
        Self { y: self.y + other.y, x: self.x + other.x }
    }
}

impl<T: Into<Offset>> Sub<T> for Offset {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        self + -other.into()
    }
}

impl Neg for Offset {
    type Output = Self;

    fn neg(self) -> Self {
        Self { y: -self.y, x: -self.x }
    }
}

/// A part of a plane.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rect {
    pub at: Position,
    pub size: Plane,
}

impl Rect {
    pub fn whole(size: Plane) -> Self {
        Self { at: Position::default(), size }
    }

    /// What lies inside a margin.
    pub fn inside(margin: Plane, size: Plane) -> Self {
        Self { at: Position::inside(margin), size }
    }

    /// `inner`, which is given from this part's corner, from the plane's.
    pub fn within(self, inner: Self) -> Self {
        Self { at: Position::new(self.at.y + inner.at.y, self.at.x + inner.at.x), size: inner.size }
    }

    /// The part of this size in its middle.
    pub fn middle(self, size: Plane) -> Self {
        self.within(Self { at: Position::new((self.size.h - size.h) / 2, (self.size.w - size.w) / 2), size })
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

    pub fn lengths(self) -> [usize; 3] {
        [self.frames, self.plane.h, self.plane.w]
    }

    /// The size in single precision.
    pub fn bytes(self) -> u64 {
        self.frames as u64 * self.plane.area() as u64 * self.kind.parts() as u64 * 4
    }
}

/// Every `(frame, y, x)` of so many frames, in row-major order.
pub fn places(frames: usize, plane: Plane) -> impl Iterator<Item = (usize, usize, usize)> + Clone {
    (0..frames).flat_map(move |frame| (0..plane.h).flat_map(move |y| (0..plane.w).map(move |x| (frame, y, x))))
}
