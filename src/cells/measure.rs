//! The figures of one cell.

use std::f64::consts::{PI, SQRT_2, TAU};

use super::lattice::Lattice;
use super::{Cell, Optics};
use crate::base::Plane;
use crate::imaging::Grid;
use crate::imaging::link::Spot;

/// A cell is taken for a ball if it is at most so many times as long as wide, and at least so circular.
const ROUND: [f64; 2] = [1.25, 0.85];

/// A cut of this share of a cell's width takes less than a tenth of its mass.
const GRAZED: f64 = 0.75;

/// A cell as seen along z, in the box round it.
struct Shadow {
    /// The sum of the values within its outline; none outside it.
    values: Grid<Option<f64>>,
}

impl Shadow {
    fn of(outline: &[usize], values: &[f32], lattice: Lattice) -> Self {
        let along = |axis: usize| outline.iter().map(move |&at| lattice.place(at)[axis]);
        let [top, left] = [1, 2].map(|axis| along(axis).min().unwrap_or(0));
        let [bottom, right] = [1, 2].map(|axis| along(axis).max().unwrap_or(0));
        // An empty border closes the outline.
        let plane = Plane::new(bottom - top + 3, right - left + 3);
        let mut sums = vec![None; plane.area()];
        for &at in outline {
            let [_, y, x] = lattice.place(at);
            *sums[(y - top + 1) * plane.w + x - left + 1].get_or_insert(0.0) += f64::from(values[at]);
        }
        Self { values: Grid { plane, values: sums } }
    }

    /// `[x, y]` and the value of each pixel.
    fn pixels(&self) -> impl Iterator<Item = ([f64; 2], f64)> {
        let width = self.values.plane.w;
        let values = self.values.values.iter().enumerate();
        values.filter_map(move |(at, value)| Some(([(at % width) as f64, (at / width) as f64], (*value)?)))
    }

    /// By Crofton's formula, from how often lines in four directions cross the outline.
    fn perimeter(&self) -> f64 {
        let (values, width) = (&self.values.values, self.values.plane.w);
        let crossings = |step: usize| values.iter().zip(&values[step..]).filter(|(a, b)| a.is_some() != b.is_some());
        let [right, down, falling, rising] =
            [1, width, width + 1, width - 1].map(|step| crossings(step).count() as f64);
        PI / 8.0 * (right + down + (falling + rising) / SQRT_2)
    }

    /// The length, the width and the radians from x towards y of the ellipse with its second moments.
    fn ellipse(&self) -> [f64; 3] {
        let count = self.pixels().count() as f64;
        let mean = |of: &dyn Fn([f64; 2]) -> f64| self.pixels().map(|(place, _)| of(place)).sum::<f64>() / count;
        let middle = [0, 1].map(|axis| mean(&|place| place[axis]));
        let moment = |a: usize, b: usize| mean(&|place| (place[a] - middle[a]) * (place[b] - middle[b]));
        let (xx, yy, xy) = (moment(0, 0), moment(1, 1), moment(0, 1));
        // A pixel is a square, with a variance of its own.
        let (usual, excess) = ((xx + yy) / 2.0 + 1.0 / 12.0, ((xx - yy) / 2.0).hypot(xy));
        [4.0 * (usual + excess).sqrt(), 4.0 * (usual - excess).sqrt(), (2.0 * xy).atan2(xx - yy) / 2.0]
    }
}

/// A cell that has no frame or number yet, and what links it to others.
///
/// `values` are radians over the surroundings. `matter` has the places that hold the cell's, which may be more than lie
/// within its `outline`. `cut` counts those beyond which it may go on unseen.
pub fn measured(
    [outline, matter]: [&[usize]; 2],
    cut: usize,
    values: &[f32],
    lattice: Lattice,
    optics: &Optics,
) -> (Cell, Spot) {
    let (pitch, is_cut) = (optics.pitch * 1e6, cut > 0);
    let shadow = Shadow::of(outline, values, lattice);
    let pixels = shadow.pixels().count() as f64;
    let [length, width, angle] = shadow.ellipse();
    let circularity = (4.0 * PI * pixels / shadow.perimeter().powi(2)).min(1.0);
    let sum = |places: &[usize]| places.iter().map(|&at| f64::from(values[at])).sum::<f64>();

    // The centre of mass, or the outline's own where it holds nothing.
    let weight = |at: usize| f64::from(values[at]).max(1e-12);
    let total: f64 = matter.iter().map(|&at| weight(at)).sum();
    let [z, y, x] = [0, 1, 2].map(|axis| {
        let middle = (lattice.0[axis] - 1) as f64 / 2.0;
        matter.iter().map(|&at| weight(at) * lattice.place(at)[axis] as f64).sum::<f64>() / total - middle
    });

    // The optical path times the area of one radian in one pixel, in µm³.
    let path_volume = optics.wavelength * 1e6 / TAU * pitch * pitch;
    let is_round = !is_cut && length < ROUND[0] * width && circularity > ROUND[1];
    let (radius, volume) = match optics.slice {
        Some(slice) => {
            let volume = outline.len() as f64 * pitch * pitch * slice * 1e6;
            (is_round.then(|| (0.75 * volume / PI).cbrt()), Some(volume))
        }
        None => {
            let radius = is_round.then(|| (pixels / PI).sqrt() * pitch);
            (radius, radius.map(|radius| 4.0 / 3.0 * PI * radius.powi(3)))
        }
    };
    let volume_if_weighed = volume.filter(|_| optics.increment.is_some());
    let cell = Cell {
        x_um: (x * pitch) as f32,
        y_um: (y * pitch) as f32,
        z_um: optics.slice.map(|slice| (z * slice * 1e6) as f32),
        area_um2: (pixels * pitch * pitch) as f32,
        // A mL/g is a µm³/pg.
        mass_pg: optics.increment.map(|increment| (sum(matter) * path_volume / increment) as f32),
        mean_phase_rad: (sum(outline) / pixels) as f32,
        peak_phase_rad: shadow.pixels().map(|(_, value)| value).fold(f64::MIN, f64::max) as f32,
        length_um: (length * pitch) as f32,
        width_um: (width * pitch) as f32,
        angle_deg: angle.to_degrees() as f32,
        circularity: circularity as f32,
        radius_um: radius.map(|radius| radius as f32),
        volume_um3: volume.map(|volume| volume as f32),
        mean_index: volume_if_weighed.map(|volume| (optics.medium_index + sum(matter) * path_volume / volume) as f32),
        at_edge: is_cut,
        ..Cell::default()
    };
    let amount = Some(sum(matter)).filter(|&amount| amount > 0.0 && (cut as f64) < GRAZED * width);
    (cell, Spot { at: [x, y, 0.0], radius: (pixels / PI).sqrt(), amount })
}
