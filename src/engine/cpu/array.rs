//! Arrays in main memory, as whole vectors with real and imaginary parts apart.

use std::sync::{Arc, RwLock, RwLockReadGuard, RwLockWriteGuard};

use rayon::prelude::*;

use super::fft::Fft;
use super::lanes::{Lanes, V};
use super::memory::zeros;
use super::rows::RowPlaces;
use crate::base::{Axis, C64, Fill, Plane, Shape};

/// The order of a line's elements: natural, or as this transform leaves a spectrum.
#[derive(Clone, Default)]
pub struct Order(pub Option<Arc<Fft>>);

impl Order {
    pub fn slots(&self) -> Option<&[u32]> {
        self.0.as_ref().map(|fft| &fft.slots[..])
    }
}

impl PartialEq for Order {
    fn eq(&self, other: &Self) -> bool {
        self.slots().map(<[u32]>::len) == other.slots().map(<[u32]>::len)
    }
}

#[derive(Clone, PartialEq)]
pub enum Layout {
    /// `[y][x / lanes][part]`, with lanes along x.
    Rows,
    /// `[line / lanes][slot][part]`, with one line in each lane: just as a pass along this axis holds its strip.
    Strips(Axis, Order),
}

impl Layout {
    pub fn has_a_row_in_each_lane(&self) -> bool {
        matches!(self, Self::Strips(Axis::X, _))
    }
}

#[derive(Clone, PartialEq)]
pub struct Format {
    pub shape: Shape,
    pub layout: Layout,
    /// How many items have a copy of their own; 1 unless this is a stash.
    pub copies: usize,
}

impl Format {
    /// The vectors in one frame.
    pub fn frame_size(&self, lanes: usize) -> usize {
        let (across, along) = match self.layout {
            Layout::Rows => (self.shape.plane.w, self.shape.plane.h.next_multiple_of(lanes)),
            Layout::Strips(axis, _) => (self.shape.plane.along(axis.other()), self.shape.plane.along(axis)),
        };
        across.div_ceil(lanes) * along * self.shape.kind.parts()
    }

    /// The vector that holds an element's real part, and its lane.
    #[inline]
    pub fn place(&self, lanes: usize, y: usize, x: usize) -> (usize, usize) {
        let plane = self.shape.plane;
        let parts = self.shape.kind.parts();
        match &self.layout {
            Layout::Rows => ((y * plane.w.div_ceil(lanes) + x / lanes) * parts, x % lanes),
            Layout::Strips(axis, order) => {
                let (line, index) = if *axis == Axis::X { (y, x) } else { (x, y) };
                let slot = order.slots().map_or(index, |slots| slots[index] as usize);
                ((line / lanes * plane.along(*axis) + slot) * parts, line % lanes)
            }
        }
    }
}

/// The locks never wait: they only let tasks borrow different frames of one array.
pub struct CpuArray<S: Lanes> {
    pub format: Format,
    frames: Vec<RwLock<Vec<V<S>>>>,
}

impl<S: Lanes> CpuArray<S> {
    pub fn unallocated(format: Format) -> Self {
        Self { format, frames: Vec::new() }
    }

    pub fn allocate(&mut self, simd: S) {
        let count = self.format.shape.frames * self.format.copies;
        let size = self.format.frame_size(S::N);
        if self.frames.is_empty() {
            self.frames = (0..count).into_par_iter().map(|_| RwLock::new(zeros(simd.zero(), size))).collect();
        }
    }

    pub fn is_allocated(&self) -> bool {
        !self.frames.is_empty()
    }

    pub fn clear(&self, simd: S) {
        (0..self.frames.len()).into_par_iter().for_each(|frame| self.own(frame).fill(simd.zero()));
    }

    pub fn free(&mut self) {
        self.frames = Vec::new();
    }

    pub fn shared(&self, frame: usize) -> RwLockReadGuard<'_, Vec<V<S>>> {
        self.frames[frame].try_read().expect("no item reads what another writes")
    }

    pub fn own(&self, frame: usize) -> RwLockWriteGuard<'_, Vec<V<S>>> {
        self.frames[frame].try_write().expect("items that write one frame run in turn")
    }

    pub fn fill(&self, fill: &Fill) {
        let places = RowPlaces::<S>::new(&self.format);
        (0..self.frames.len()).into_par_iter().for_each(|frame| {
            let make = |y: usize, row: &mut [C64]| fill(frame, y, row);
            match self.format.layout {
                Layout::Strips(Axis::Y, _) => places.fill_in_turn(&mut self.own(frame), make),
                _ => places.fill_bands(&mut self.own(frame), make),
            }
        });
    }

    pub fn read_rows(&self, frame: usize, take: &mut dyn FnMut(usize, &[C64])) {
        let plane = self.format.shape.plane;
        let places = RowPlaces::<S>::new(&self.format);
        let data = &self.shared(frame)[..];
        let mut row = vec![C64::ZERO; plane.w];
        for y in 0..plane.h {
            places.get(data, y, &mut row);
            take(y, &row);
        }
    }
}

/// What one task holds of a frame.
pub enum Part<'a, S: Lanes> {
    /// The whole frame.
    Shared(&'a [V<S>]),
    /// The task's own strip.
    Own(&'a mut [V<S>]),
}

/// A [`Part`] as a sequence of equal lines, which are rows or strips.
pub struct Operand<'a, S: Lanes> {
    pub part: Part<'a, S>,
    pub parts: usize,
    pub plane: Plane,
    /// The number of the part's first line.
    pub first: usize,
}

impl<S: Lanes> Operand<'_, S> {
    #[inline(always)]
    pub fn all(&self) -> &[V<S>] {
        match &self.part {
            Part::Shared(data) => data,
            Part::Own(data) => data,
        }
    }

    #[inline(always)]
    pub fn line(&self, number: usize, length: usize) -> &[V<S>] {
        &self.all()[(number - self.first) * length * self.parts..][..length * self.parts]
    }

    #[inline(always)]
    pub fn line_mut(&mut self, number: usize, length: usize) -> &mut [V<S>] {
        let Part::Own(data) = &mut self.part else { unreachable!("written frames are owned") };
        &mut data[(number - self.first) * length * self.parts..][..length * self.parts]
    }
}
