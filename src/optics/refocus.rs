//! Brings a reconstructed field into focus.
//!
//! The cost of a plane is that of a thin sample there: the L1 norm of the field's gradient, which propagation only
//! spreads, and the light that the sample would have to add, which rules out the focus of a cell that acts as a lens.
//! The twin image tilts that minimum by up to a depth of focus, through coarse
//! detail; so where the finest detail stands above the noise, the Laplacian's L1 norm settles the last part.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::focus::{depth_of_focus, widest};
use super::{FreeSpace, frequency, is_fast, propagated};
use crate::base::{Array, C64, Plane, Rect, Result, Shape};
use crate::engine::{Backend, Inputs, Op, Program, Step};
use crate::imaging::Grid;
use crate::imaging::statistics::quantile;

/// The largest side that is looked at.
const SIDE: usize = 1024;
/// What the square of an amplitude above the background costs, against an edge of that height.
pub const ADDED_LIGHT: f64 = 5.0;

/// The middle of a window, with fast sides.
fn middle(window: Rect) -> Rect {
    let fast = |side: usize| (1..=side.min(SIDE)).rev().find(|&side| is_fast(side)).unwrap_or(1);
    window.middle(Plane::from_fn(|axis| fast(window.size.along(axis))))
}

/// How much further from the sensor, within `reach`, the part `seen` of a field is sharpest. With `finest`, the finest
/// detail settles the last part.
fn sharper_plane(
    field: &Array,
    seen: Rect,
    space: FreeSpace,
    reach: f64,
    finest: bool,
    backend: &Backend,
) -> Result<f64> {
    let fields = field.cut(0..1, middle(seen));
    let background = quantile(fields.values().step_by(7).map(|value| value.norm()).collect(), 0.75).max(1e-30);
    let [from, to] = [-reach, reach];
    let mut program = Program::default();
    let waves = program.input("distance in wavelengths");
    let shape = Shape::complex(fields.frames(), fields.plane());
    let plane = shape.plane;
    let cutoff = (space.wavelength / (2.0 * space.pitch)).min(space.aperture.unwrap_or(1.0)).min(1.0);
    // The phase for a distance of one wavelength, and a window that tames the noise near the cut-off.
    let table = move |_, y: usize, row: &mut [C64]| {
        for (x, to) in row.iter_mut().enumerate() {
            let sine = frequency(x, plane.w).hypot(frequency(y, plane.h)) * space.wavelength / space.pitch;
            let window = if sine < cutoff { (TAU / 4.0 * sine / cutoff).cos() } else { 0.0 };
            *to = C64::new(TAU * (1.0 - (1.0 - sine.min(1.0).powi(2)).sqrt()), window / plane.area() as f64);
        }
    };
    let table = program.filled("phase and window", Shape::complex(1, plane), Arc::new(table)).frame(0);
    let given = program.filled("hologram", shape, fields.fill()).each();
    let field = program.zeros("field", shape).each();
    let sum = program.sum("blur");
    let routines = [false, true].map(|fine| {
        let back = Step::kernel(|k| {
            let phase = k.complex(&table).re * k.input(waves);
            let window = k.complex(&table).im;
            let gain = if fine { (window * 1e6).min(1.0 / plane.area() as f64) } else { window };
            k.set_field(k.field() * phase.phasor().scale(gain))
        });
        let steps = vec![
            Step::load(given.clone()),
            Step::Fft { inverse: false },
            back,
            Step::Fft { inverse: true },
            Step::store(field.clone()),
        ];
        let edges = Op::map(shape, |k| {
            let step = |dy, dx| k.near(&field, dy, dx) - k.complex(&field);
            let blur = match fine {
                true => (step(0, 1) + step(1, 0) + step(0, -1) + step(-1, 0)).norm(),
                false => {
                    let added = (k.complex(&field).norm() - background).max(0.0);
                    (step(0, 1).norm_sqr() + step(1, 0).norm_sqr()).sqrt()
                        + added.squared() * (ADDED_LIGHT / background)
                }
            };
            k.sum(sum, blur);
        });
        program.routine(vec![Op::sweep(shape.frames, plane, steps), edges])
    });
    let mut executor = backend.load(program)?;
    let mut scan = |fine: bool, from: f64, to: f64, steps: usize| -> Result<Vec<(f64, f64)>> {
        let at = |distance: f64| {
            executor.run(routines[usize::from(fine)], &Inputs::default().with(waves, distance / space.wavelength))?;
            Ok((distance, executor.sums()?[sum.0]))
        };
        (0..=steps).map(|step| from + (to - from) * step as f64 / steps as f64).map(at).collect()
    };
    let lowest = |values: &mut dyn Iterator<Item = (usize, f64)>| {
        values.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
    };

    let steps = (((to - from) / depth_of_focus(space)) as usize).clamp(40, 600);
    let curve = scan(false, from, to, steps)?;
    let best = lowest(&mut curve.iter().map(|&(_, blur)| blur).enumerate());
    // The lowest point between two distances, and how far it lies below the lower of them, as a share.
    let mut descend = |fine: bool, mut around: [f64; 2]| -> Result<((f64, f64), f64)> {
        let mut found = (0.0, 0.0);
        let mut rim = None;
        for _ in 0..3 {
            let finer = scan(fine, around[0], around[1], 8)?;
            let best = lowest(&mut finer.iter().map(|&(_, blur)| blur).enumerate());
            rim.get_or_insert(finer[0].1.min(finer[8].1));
            around = [finer[best.saturating_sub(1)].0, finer[(best + 1).min(8)].0];
            found = finer[best];
        }
        Ok((found, 1.0 - found.1 / rim.unwrap_or_default()))
    };
    let (mut found, _) = descend(false, [curve[best.saturating_sub(1)].0, curve[(best + 1).min(steps)].0])?;
    if !finest {
        return Ok(found.0);
    }
    let reach = 1.5 * depth_of_focus(space);
    let ((sharpest, _), dip) = descend(true, [(found.0 - reach).max(from), (found.0 + reach).min(to)])?;
    // Noise alone moves a mean of n moduli by about 0.5 / √n.
    if dip > 1.0 / (plane.area() as f64).sqrt() {
        found.0 = sharpest;
    }
    Ok(found.0)
}

/// The same by coarser detail alone. A solve's prior makes the finest detail sharpest wherever the solve took place.
pub fn truer_plane(field: &Array, seen: Rect, space: FreeSpace, reach: f64, backend: &Backend) -> Result<f64> {
    let seen = seen.middle(Plane::from_fn(|axis| seen.size.along(axis).min(SIDE / 2)));
    let part = middle(seen);
    // The search takes its plane to be periodic, so the edges are brought to one value.
    let picture = Grid::of(&field.cut(0..1, part), 0).blurred(1.0);
    let mean = picture.mean();
    let taper = |at: usize, length: usize| ((at.min(length - 1 - at) as f32 + 0.5) / 8.0).min(1.0);
    let Plane { h, w } = part.size;
    let tapered = Grid::from_fn(part.size, |y, x| mean + (picture.at(y, x) - mean) * taper(y, h) * taper(x, w));
    let coarse = FreeSpace { aperture: Some(0.7 * widest(space)), ..space };
    sharper_plane(&Array::stack(part.size, tapered.values), Rect::whole(part.size), coarse, reach, false, backend)
}

/// A field brought to where the part `seen` is sharpest within `reach`, and how much further from the sensor that is.
pub fn refocused(field: &Array, seen: Rect, space: FreeSpace, reach: f64, host: &Backend) -> Result<(Array, f64)> {
    let by = sharper_plane(field, seen, space, reach, true, host)?;
    Ok((propagated(field, vec![FreeSpace { distance: -by, ..space }], host)?, by))
}
