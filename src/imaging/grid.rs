//! Single-precision pictures on the host, for the image processing round a solve.

use std::f64::consts::PI;
use std::ops::{Add, Mul, Sub};

use crate::base::{Array, Plane, Rect};

/// The elements to either side that [`Grid::moved`] draws on.
pub const SINC_REACH: usize = 8;

/// As `f32::floor` for any place in a picture. That one is a call into the C library on x86.
#[inline]
pub fn floor(value: f32) -> f32 {
    let whole = value as i32 as f32;
    if whole > value { whole - 1.0 } else { whole }
}

/// The first of the elements within `reach` of a place, and their weights in a windowed sinc.
pub fn lanczos_taps(place: f64, reach: usize) -> (isize, Vec<f32>) {
    let first = place.floor() as isize + 1 - reach as isize;
    let sinc = |at: f64| if at == 0.0 { 1.0 } else { (PI * at).sin() / (PI * at) };
    let lanczos = |at: f64| sinc(at) * sinc(at / reach as f64);
    let taps: Vec<f64> = (first..).take(2 * reach).map(|tap| lanczos(tap as f64 - place)).collect();
    let total: f64 = taps.iter().sum();
    (first, taps.iter().map(|tap| (tap / total) as f32).collect())
}

/// `to ← Σ taps[i] · lines[i]`. A block of sums stays in registers through all taps.
fn weighted_sum<'a, T: Copy + Default + Add<Output = T> + Mul<f32, Output = T> + 'a>(
    to: &mut [T],
    lines: impl Iterator<Item = &'a [T]>,
    taps: &[f32],
) {
    const BLOCK: usize = 24;
    let terms: Vec<(f32, &[T])> = taps.iter().copied().zip(lines).collect();
    let (blocks, rest) = to.as_chunks_mut::<BLOCK>();
    for (start, block) in (0..).step_by(BLOCK).zip(&mut *blocks) {
        let mut sums = [T::default(); BLOCK];
        for &(tap, line) in &terms {
            sums.iter_mut().zip(&line[start..][..BLOCK]).for_each(|(sum, &value)| *sum = *sum + value * tap);
        }
        *block = sums;
    }
    for (index, to) in (blocks.len() * BLOCK..).zip(rest) {
        *to = terms.iter().fold(T::default(), |sum, &(tap, line)| sum + line[index] * tap);
    }
}

#[derive(Clone)]
pub struct Grid<T> {
    pub plane: Plane,
    pub values: Vec<T>,
}

impl Grid<num_complex::Complex32> {
    pub fn of(array: &Array, frame: usize) -> Self {
        let plane = array.plane();
        let frame = if array.frames() == 1 { 0 } else { frame };
        Self { plane, values: array.cut(frame..frame + 1, Rect::whole(plane)).into_complex() }
    }
}

impl<T: Copy> Grid<T> {
    pub fn from_fn(plane: Plane, value: impl Fn(usize, usize) -> T) -> Self {
        let mut values = Vec::with_capacity(plane.area());
        (0..plane.h).for_each(|y| values.extend((0..plane.w).map(|x| value(y, x))));
        Self { plane, values }
    }

    pub fn at(&self, y: usize, x: usize) -> T {
        self.values[y * self.plane.w + x]
    }

    /// Beyond an edge, the edge's own value.
    #[inline]
    pub fn clamped(&self, y: isize, x: isize) -> T {
        self.at(y.clamp(0, self.plane.h as isize - 1) as usize, x.clamp(0, self.plane.w as isize - 1) as usize)
    }

    pub fn map<U>(&self, change: impl Fn(T) -> U) -> Grid<U> {
        Grid { plane: self.plane, values: self.values.iter().map(|&value| change(value)).collect() }
    }

    pub fn zip<U: Copy, W>(&self, other: &Grid<U>, combine: impl Fn(T, U) -> W) -> Grid<W> {
        Grid {
            plane: self.plane,
            values: self.values.iter().zip(&other.values).map(|(&a, &b)| combine(a, b)).collect(),
        }
    }
}

impl<T: Copy + Default + Add<Output = T> + Sub<Output = T> + Mul<f32, Output = T>> Grid<T> {
    pub fn mean(&self) -> T {
        let rows = self.values.chunks(self.plane.w).map(|row| row.iter().fold(T::default(), |sum, &value| sum + value));
        rows.fold(T::default(), |sum, row| sum + row) * (1.0 / self.values.len() as f32)
    }

    #[inline]
    pub fn bilinear(&self, y: f32, x: f32) -> T {
        let [top, left] = [y, x].map(floor);
        let mix = |[first, second]: [T; 2], low: f32, at: f32| first * (1.0 + low - at) + second * (at - low);
        let Plane { h, w } = self.plane;
        let [row, column] = [top, left].map(|at| at as i32 as isize);
        let rows = if (0..h as isize - 1).contains(&row) && (0..w as isize - 1).contains(&column) {
            let corner = &self.values[row as usize * w + column as usize..][..w + 2];
            [[corner[0], corner[1]], [corner[w], corner[w + 1]]]
        } else {
            [row, row + 1].map(|row| [self.clamped(row, column), self.clamped(row, column + 1)])
        };
        mix([mix(rows[0], left, x), mix(rows[1], left, x)], top, y)
    }

    /// Central differences along x and y.
    #[inline]
    pub fn gradient(&self, y: usize, x: usize) -> [T; 2] {
        let (y, x) = (y as isize, x as isize);
        [(0, 1), (1, 0)].map(|(dy, dx)| (self.clamped(y + dy, x + dx) - self.clamped(y - dy, x - dx)) * 0.5)
    }

    /// `Σ taps[i] · self[at + first + i]` along y and then along x.
    pub fn filtered(&self, [down, across]: [(isize, &[f32]); 2]) -> Self {
        let Plane { h, w } = self.plane;
        let mut values = vec![T::default(); h * w];
        let mut line = vec![T::default(); w];
        let mut padded = Vec::new();
        for (y, row) in values.chunks_mut(w).enumerate() {
            let above = |source: isize| &self.values[source.clamp(0, h as isize - 1) as usize * w..];
            weighted_sum(&mut line, (y as isize + down.0..).map(above), down.1);
            let before = across.0.min(0).unsigned_abs();
            padded.clear();
            padded.resize(before, line[0]);
            padded.extend_from_slice(&line[(across.0.max(0) as usize).min(w)..]);
            padded.resize(padded.len().max(w + across.1.len()), line[w - 1]);
            weighted_sum(row, (0..).map(|offset| &padded[offset..]), across.1);
        }
        Self { plane: self.plane, values }
    }

    /// With a Gaussian of this standard deviation.
    pub fn blurred(&self, deviation: f32) -> Self {
        let reach = (2.5 * deviation).ceil() as isize;
        let bell: Vec<f32> = (-reach..=reach).map(|at| (-0.5 * (at as f32 / deviation).powi(2)).exp()).collect();
        let taps: Vec<f32> = bell.iter().map(|tap| tap / bell.iter().sum::<f32>()).collect();
        self.filtered([(-reach, &taps); 2])
    }

    /// The values at `(y + dy, x + dx)`, by Keys' cubic.
    pub fn sampled_at(&self, dy: f32, dx: f32) -> Self {
        let taps = |t: f32| {
            [
                (-0.5 * t + 1.0) * t * t - 0.5 * t,
                (1.5 * t - 2.5) * t * t + 1.0,
                ((-1.5 * t + 2.0) * t + 0.5) * t,
                (0.5 * t - 0.5) * t * t,
            ]
        };
        self.filtered([
            (dy.floor() as isize - 1, &taps(dy - dy.floor())),
            (dx.floor() as isize - 1, &taps(dx - dx.floor())),
        ])
    }

    /// Moved by `[x, y]`, with a windowed sinc that keeps nearly all detail.
    pub fn moved(&self, [x, y]: [f64; 2]) -> Self {
        let [down, across] = [y, x].map(|by| lanczos_taps(-by, SINC_REACH));
        self.filtered([(down.0, &down.1), (across.0, &across.1)])
    }

    /// The sums of square blocks. Those at the far edges may be smaller.
    pub fn binned(&self, side: usize) -> Self {
        let plane = Plane::from_fn(|axis| self.plane.along(axis).div_ceil(side));
        let mut values = vec![T::default(); plane.area()];
        for (y, row) in self.values.chunks(self.plane.w).enumerate() {
            for (to, block) in values[y / side * plane.w..].iter_mut().zip(row.chunks(side)) {
                *to = block.iter().fold(*to, |sum, &value| sum + value);
            }
        }
        Self { plane, values }
    }

    pub fn halved(&self) -> Self {
        let smooth = self.blurred(1.0);
        Self::from_fn(Plane::new(self.plane.h.div_ceil(2), self.plane.w.div_ceil(2)), |y, x| smooth.at(2 * y, 2 * x))
    }
}
