//! Finds the frequency of a hologram's fringes.

use std::f64::consts::{LN_2, PI};

use super::Band;
use crate::base::{Array, Plane, Rect, Result};
use crate::engine::{Backend, Step, transformed};
use crate::imaging::Grid;
use crate::imaging::statistics::median;
use crate::optics::{frequency, is_fast};

/// The largest side that is looked at.
const SIDE: usize = 512;

/// The cells along a side of the spectrum whose power is compared, so that a broad sideband counts whole.
const CELLS: usize = 32;

/// Cycles a pixel below which there is only the sample's own brightness.
const SLOWEST: f64 = 0.03;

/// A sideband has at least this many times the power of the same frequencies turned by 90°.
const PROMINENCE: f64 = 5.0;

/// Between two frequencies, which repeat with a period of 1.
pub fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    let [x, y] = [a[0] - b[0], a[1] - b[1]].map(|offset| offset - offset.round());
    (x * x + y * y).sqrt()
}

/// As a job states it: from −0.5 to 0.5, and to six decimals.
pub fn stated(carrier: [f64; 2]) -> [f64; 2] {
    carrier.map(|frequency| (1e6 * (frequency - frequency.round())).round() / 1e6)
}

/// The power spectrum of a frame's middle under a Hann window, without its slowest frequencies and those of a sensor's
/// 2 × 2 pattern.
fn power_of(hologram: &Array, host: &Backend) -> Result<Grid<f32>> {
    let fast = |side: usize| (1..=side.min(SIDE)).rev().find(|&side| is_fast(side)).unwrap_or(1);
    let plane = Plane::from_fn(|axis| fast(hologram.plane().along(axis)));
    let middle = Grid { plane, values: hologram.cut(0..1, Rect::whole(hologram.plane()).middle(plane)).to_real() };
    let [down, across] = [plane.h, plane.w]
        .map(|length| (0..length).map(|at| (PI * at as f64 / length as f64).sin().powi(2) as f32).collect::<Vec<_>>());
    let mean = middle.mean();
    let tapered = Grid::from_fn(plane, |y, x| (middle.at(y, x) - mean) * down[y] * across[x]);
    let spectrum =
        transformed(host, &Array::stack(plane, tapered.values), plane, |_| vec![Step::Fft { inverse: false }])?;
    let spectrum = Grid { plane, values: spectrum.into_complex() };
    let bin = 1.0 / plane.h.min(plane.w) as f64;
    let [down, across] =
        [plane.h, plane.w].map(|length| (0..length).map(|at| frequency(at, length).abs()).collect::<Vec<_>>());
    let is_patterned = |frequency: f64| frequency.min(0.5 - frequency) < 1.6 * bin;
    Ok(Grid::from_fn(plane, |y, x| {
        let is_slow = down[y].powi(2) + across[x].powi(2) < SLOWEST.max(2.5 * bin).powi(2);
        if is_slow || (is_patterned(down[y]) && is_patterned(across[x])) { 0.0 } else { spectrum.at(y, x).norm_sqr() }
    }))
}

/// The bins `[x, y]` within `radius` of a frequency, each with its power.
fn disc(power: &Grid<f32>, centre: [f64; 2], radius: f64) -> impl Iterator<Item = ([isize; 2], f64)> {
    let sides = [power.plane.w as f64, power.plane.h as f64];
    let [columns, rows] = [0, 1].map(|axis| {
        ((centre[axis] - radius) * sides[axis]).floor() as isize
            ..=((centre[axis] + radius) * sides[axis]).ceil() as isize
    });
    rows.flat_map(move |y| columns.clone().map(move |x| ([x, y], f64::from(power.wrapped(y, x))))).filter(
        move |&([x, y], _)| {
            (x as f64 / sides[0] - centre[0]).powi(2) + (y as f64 / sides[1] - centre[1]).powi(2) <= radius * radius
        },
    )
}

/// The carrier `[x, y]` of either sideband of a hologram; none if it has no fringes.
pub fn find(hologram: &Array, host: &Backend) -> Result<Option<[f64; 2]>> {
    let power = power_of(hologram, host)?;
    let plane = power.plane;
    let sides = [plane.w as f64, plane.h as f64];
    let cell = (plane.h.min(plane.w) / CELLS).max(1);
    let mut cells = Grid::from_fn(Plane::from_fn(|axis| plane.along(axis).div_ceil(cell)), |_, _| 0.0);
    for (y, row) in power.values.chunks(plane.w).enumerate() {
        for (sum, part) in cells.values[y / cell * cells.plane.w..].iter_mut().zip(row.chunks(cell)) {
            part.iter().for_each(|power| *sum += power);
        }
    }
    let place = |y: usize, x: usize| [frequency(x * cell + cell / 2, plane.w), frequency(y * cell + cell / 2, plane.h)];
    // The sample's own brightness falls off with frequency.
    let scores = Grid::from_fn(cells.plane, |y, x| cells.at(y, x) * (distance(place(y, x), [0.0; 2]) as f32));
    let [x, y] = scores.highest();
    let near = disc(&power, place(y as usize, x as usize), 1.5 * cell as f64 / sides[0].min(sides[1]));
    let Some(([x, y], top)) = near.max_by(|a, b| a.1.total_cmp(&b.1)) else { return Ok(None) };

    // Under a Hann window, three bins give a wave's frequency exactly.
    let fraction = |dy: isize, dx: isize| {
        let [before, after] = [-1, 1].map(|side| f64::from(power.wrapped(y + side * dy, x + side * dx)).sqrt());
        2.0 * (after - before) / (before + 2.0 * top.sqrt() + after + 1e-300)
    };
    let mut carrier = [(x as f64 + fraction(0, 1)) / sides[0], (y as f64 + fraction(1, 0)) / sides[1]];
    let radius = distance(carrier, [0.0; 2]) / 3.0;
    let total = |centre: [f64; 2]| disc(&power, centre, radius).map(|(_, power)| power).sum::<f64>();
    let sideband = total(carrier);
    if sideband <= PROMINENCE * total([-carrier[1], carrier[0]]) {
        return Ok(None);
    }
    // A curved reference or a rough sample leaves no one peak.
    if top < 0.02 * sideband {
        for _ in 0..4 {
            let add = |sums: [f64; 3], ([x, y], power): ([isize; 2], f64)| {
                [sums[0] + x as f64 * power, sums[1] + y as f64 * power, sums[2] + power]
            };
            let sums = disc(&power, carrier, radius).fold([0.0; 3], add);
            carrier = [0, 1].map(|axis| sums[axis] / sums[2] / sides[axis]);
        }
    }
    Ok(Some(stated(carrier)))
}

/// The power just outside a band, less noise, as a share of what the sample scatters into it. Where that is much, the
/// sideband is cut short, or another order reaches into it.
pub fn spill(hologram: &Array, band: Band, host: &Backend) -> Result<f64> {
    let power = power_of(hologram, host)?;
    // The power of noise is distributed exponentially.
    let noise = median(power.values.iter().step_by(7).map(|&power| power.into()).collect()) / LN_2;
    let within = |centre: [f64; 2], radius: f64| {
        let add = |[sum, count]: [f64; 2], (_, power)| [sum + power, count + 1.0];
        disc(&power, centre, radius).fold([0.0; 2], add)
    };
    // The window spreads the unscattered light over two bins to either side.
    let unscattered = (2.5 / power.plane.h.min(power.plane.w) as f64).min(band.radius / 2.0);
    let [middle, inner, outer] = [unscattered, band.radius, 1.25 * band.radius].map(|own| within(band.carrier, own));
    // A real bench's noise is not white. The same frequencies turned by 90° show it, if no sideband is near them.
    let [x, y] = band.carrier;
    let [near, far] = [band.radius, 1.25 * band.radius].map(|radius| within([-y, x], radius));
    let is_apart = [[x, y], [-x, -y]].iter().all(|&sideband| distance([-y, x], sideband) > 2.5 * band.radius);
    let turned = if is_apart { (far[0] - near[0]) / (far[1] - near[1]).max(1.0) } else { 0.0 };
    let outside = outer[0] - inner[0] - 2.0 * turned.max(noise) * (outer[1] - inner[1]);
    Ok(outside.max(0.0) / (outer[0] - middle[0] + 1e-3 * middle[0] + 1e-300))
}
