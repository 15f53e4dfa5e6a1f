//! Finds particles in a depth stack, in two passes through it.
//!
//! The first shows where anything scatters. The second finds, for each such place, the plane with the sharpest edges.
//! The constants suit discs of 2 to 28 pixels; `python/tests/test_depth.py` checks them.

use num_complex::Complex32;

use crate::base::{Plane, Position, Rect, places};
use crate::imaging::Grid;
use crate::imaging::statistics::{median, quantile, spread};

/// A place has to stand this many standard deviations above the others' fringes and the noise.
const CHANCE: f64 = 4.0;
/// Two places are one unless the saddle between them lies below this share of the lower.
const SADDLE: f32 = 0.55;
/// The ranks of the pixels that are taken for a particle's outline, in sides of its window.
const OUTLINE: [f64; 2] = [0.3, 1.5];

/// The pixels that hang together with `start` and are `inside`. None if one of them is `foreign`.
fn patch(
    picture: &Grid<f32>,
    start: Position,
    inside: impl Fn(f32) -> bool,
    foreign: impl Fn(f32) -> bool,
) -> Option<Vec<Position>> {
    let mut seen = std::collections::HashSet::from([(start.y, start.x)]);
    let mut found = vec![start];
    let mut next = 0;
    while let Some(&Position { y, x }) = found.get(next) {
        next += 1;
        for (y, x) in [(y + 1, x), (y.wrapping_sub(1), x), (y, x + 1), (y, x.wrapping_sub(1))] {
            if y < picture.plane.h && x < picture.plane.w && inside(picture.at(y, x)) && seen.insert((y, x)) {
                if foreign(picture.at(y, x)) {
                    return None;
                }
                found.push(Position::new(y, x));
            }
        }
    }
    Some(found)
}

/// The box round some pixels, with a margin that grows with them.
fn surroundings(pixels: &[Position], plane: Plane) -> Rect {
    let margin = 3 + (0.3 * (pixels.len() as f64).sqrt()) as usize;
    let span = |along: fn(&Position) -> usize, length: usize| {
        let (low, high) = pixels.iter().map(along).fold((length, 0), |(low, high), at| (low.min(at), high.max(at)));
        low.saturating_sub(margin)..length.min(high + margin + 1)
    };
    let (rows, columns) = (span(|at| at.y, plane.h), span(|at| at.x, plane.w));
    Rect { at: Position::new(rows.start, columns.start), size: Plane::new(rows.len(), columns.len()) }
}

/// A place where a particle may be.
pub struct Candidate {
    window: Rect,
    /// In each plane so far.
    sharpness: Vec<f64>,
    sharpest: usize,
    /// In that plane.
    field: Grid<Complex32>,
}

/// In pixels and planes.
pub struct Spot {
    pub x: f64,
    pub y: f64,
    pub plane: f64,
    /// Not if it is sharpest in the first or the last plane, and so may lie beyond them.
    pub is_within: bool,
    pub diameter: f64,
    pub contrast: f64,
    /// Where it changes the field most.
    pub peak: Position,
    /// The mean change to the field in its `body`, with the twin image's half.
    pub change: Complex32,
    /// The pixels where that is over half its height.
    pub body: Vec<Position>,
    /// Those that it touches, each with the amplitude in its own plane.
    pub pixels: Vec<(Position, f32)>,
}

/// The usual value of the scattered amplitude, and the least that stands out from it.
pub fn levels(scattered: &Grid<f32>) -> [f64; 2] {
    let values = || scattered.values.iter().map(|&value| f64::from(value));
    let usual = median(values().collect());
    // With no noise at all, rounding is no particle.
    [usual, usual + (CHANCE * spread(values().map(|value| value - usual))).max(1e-3)]
}

/// `strongest` is each pixel's largest scattered amplitude in any plane.
pub fn candidates(strongest: &Grid<f32>) -> Vec<Candidate> {
    let smooth = strongest.blurred(1.0);
    let [usual, least] = levels(&smooth);
    let candidate = |(_, y, x)| {
        let peak = Some(smooth.at(y, x)).filter(|&peak| f64::from(peak) > least)?;
        let foot = usual as f32 + SADDLE * (peak - usual as f32);
        let pixels = patch(&smooth, Position::new(y, x), |value| value > foot, |value| value > peak)?;
        // Of equal peaks, the first stands for all.
        if pixels.iter().any(|at| smooth.at(at.y, at.x) == peak && (at.y, at.x) < (y, x)) {
            return None;
        }
        let window = surroundings(&pixels, smooth.plane);
        Some(Candidate {
            window,
            sharpness: Vec::new(),
            sharpest: 0,
            field: Grid::from_fn(window.size, |_, _| Complex32::ONE),
        })
    };
    places(1, smooth.plane).filter_map(candidate).collect()
}

/// The square of the field's gradient.
fn edge(field: &Grid<Complex32>, y: usize, x: usize) -> f32 {
    let own = field.at(y, x);
    let (y, x) = (y as isize, x as isize);
    (field.clamped(y + 1, x) - own).norm_sqr() + (field.clamped(y, x + 1) - own).norm_sqr()
}

/// The same of every pixel, a row at a time.
pub fn edges(field: &Grid<Complex32>) -> Grid<f32> {
    let Plane { h, w } = field.plane;
    let mut values = Vec::with_capacity(h * w);
    for (y, row) in field.values.chunks(w).enumerate() {
        let round = row[1..].iter().zip(&field.values[(y + 1).min(h - 1) * w..]);
        values.extend(
            row.iter().zip(round).map(|(own, (right, below))| (below - own).norm_sqr() + (right - own).norm_sqr()),
        );
        values.push(edge(field, y, w - 1));
    }
    Grid { plane: field.plane, values }
}

/// The square of its Laplacian.
fn bend(field: &Grid<Complex32>, y: usize, x: usize) -> f32 {
    let own = field.at(y, x);
    let (y, x) = (y as isize, x as isize);
    let round = field.clamped(y - 1, x) + field.clamped(y + 1, x) + field.clamped(y, x - 1) + field.clamped(y, x + 1);
    (round - 4.0 * own).norm_sqr()
}

/// The mean of a window's highest values, as many as an outline has, but for the very highest. Those are the bright
/// point in the middle of a disc that is out of focus.
fn along_the_outline(window: Rect, value: impl Fn(usize, usize) -> f32) -> f64 {
    let Rect { at, size } = window;
    let mut values: Vec<f32> = places(1, size).map(|(_, y, x)| value(at.y + y, at.x + x)).collect();
    let [first, last] = OUTLINE.map(|sides| ((sides * (size.area() as f64).sqrt()) as usize).min(size.area() - 1));
    values.select_nth_unstable_by(last, |a, b| b.total_cmp(a));
    values[..=last].sort_by(|a, b| b.total_cmp(a));
    values[first..=last].iter().map(|&value| f64::from(value)).sum::<f64>() / (last - first + 1) as f64
}

impl Candidate {
    /// Takes the planes' fields in turn.
    pub fn look_at(&mut self, field: &Grid<Complex32>) {
        let Rect { at, size } = self.window;
        // The slope alone takes a near twin's fringes for edges, and the bend alone takes noise.
        let sharpness: f64 =
            [edge, bend].map(|of| along_the_outline(self.window, |y, x| of(field, y, x))).iter().product();
        if self.sharpness.get(self.sharpest).is_none_or(|&best| sharpness > best) {
            self.sharpest = self.sharpness.len();
            self.field = Grid::from_fn(size, |y, x| field.at(at.y + y, at.x + x));
        }
        self.sharpness.push(sharpness);
    }

    /// As it looks in its sharpest plane.
    pub fn spot(&self) -> Option<Spot> {
        let round = self.sharpest.checked_sub(1).and_then(|before| self.sharpness.get(before..before + 3));
        let between = round.map(|round| 0.5 * (round[0] - round[2]) / (round[0] - 2.0 * round[1] + round[2]));
        let (plane, is_within) = (self.sharpest as f64 + between.unwrap_or(0.0), between.is_some());

        let scattered = self.field.map(|field| (field - 1.0).norm());
        let smooth = scattered.blurred(0.8);
        let (_, y, x) = places(1, smooth.plane).max_by(|a, b| smooth.at(a.1, a.2).total_cmp(&smooth.at(b.1, b.2)))?;
        let body = patch(&smooth, Position::new(y, x), |value| value > 0.5 * smooth.at(y, x), |_| false)?;
        let top = quantile(body.iter().map(|at| scattered.at(at.y, at.x).into()).collect(), 0.75);
        let mut near = Grid::from_fn(smooth.plane, |_, _| 0.0f32);
        body.iter().for_each(|at| near.values[at.y * smooth.plane.w + at.x] = 1.0);
        let near = near.filtered([(-1, &[1.0; 3]); 2]);

        // How much of each pixel the particle covers, with its edge at half its height.
        let [mut area, mut down, mut across] = [0.0; 3];
        let mut pixels = Vec::new();
        for (_, y, x) in places(1, smooth.plane).filter(|&(_, y, x)| near.at(y, x) > 0.0) {
            let covered = ((f64::from(scattered.at(y, x)) / top - 0.3) / 0.4).clamp(0.0, 1.0);
            let at = Position::new(self.window.at.y + y, self.window.at.x + x);
            area += covered;
            down += covered * at.y as f64;
            across += covered * at.x as f64;
            pixels.push((at, self.field.at(y, x).norm()));
        }
        let diameter = 2.0 * (area / std::f64::consts::PI).sqrt();
        // The twin image takes the other half.
        let change = body.iter().map(|at| self.field.at(at.y, at.x) - 1.0).sum::<Complex32>() * 2.0 / body.len() as f32;
        let in_the_frame = |at: &Position| Position::new(self.window.at.y + at.y, self.window.at.x + at.x);
        let (peak, body) = (in_the_frame(&body[0]), body.iter().map(in_the_frame).collect());
        let [x, y] = [across / area, down / area];
        Some(Spot { x, y, plane, is_within, diameter, contrast: 2.0 * top, peak, change, body, pixels })
    }
}

/// Without those that are a part of a larger one, or the same one again.
pub fn distinct(mut spots: Vec<Spot>) -> Vec<Spot> {
    let strength = |spot: &Spot| spot.contrast * spot.diameter;
    spots.sort_by(|a, b| b.is_within.cmp(&a.is_within).then(strength(b).total_cmp(&strength(a))));
    let mut kept: Vec<Spot> = Vec::new();
    for spot in spots {
        if kept.iter().all(|other| (spot.x - other.x).hypot(spot.y - other.y) > (spot.diameter + other.diameter) / 2.0)
        {
            kept.push(spot);
        }
    }
    kept
}
