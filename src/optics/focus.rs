//! Autofocus by the sparsity of edges (after Zhang, Wang, Wu, Tamamitsu and Ozcan 2017).
//!
//! Propagation keeps the energy of a field's gradient and only spreads it. So the gradient's L1 norm is least in focus,
//! for absorbing and phase objects alike. The twin image tilts that minimum by up to a depth of focus, through coarse
//! detail; so where the finest detail stands above the noise, the Laplacian's L1 norm settles the last part.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::{FreeSpace, Instrument, frequency, is_fast, propagated};
use crate::base::units::show_length;
use crate::base::{Array, C64, Plane, Rect, Result, Shape, Warnings};
use crate::data::{DARK, Frames};
use crate::engine::{Backend, Inputs, Op, Program, Step};
use crate::imaging::statistics::median;

/// The largest side and the most frames that are looked at.
const SIDE: usize = 1024;
const FRAMES: usize = 3;

pub struct Sharpest {
    pub distance: f64,
    /// Distance, and blur relative to that in focus.
    pub curve: Vec<(f64, f64)>,
    pub warning: Option<String>,
}

/// The middle of a window, with fast sides.
fn middle(window: Rect) -> Rect {
    let fast = |side: usize| (1..=side.min(SIDE)).rev().find(|&side| is_fast(side)).unwrap_or(1);
    window.middle(Plane::from_fn(|axis| fast(window.size.along(axis))))
}

/// The sine of the widest angle that carries detail.
fn widest(space: FreeSpace) -> f64 {
    (space.wavelength / (2.0 * space.pitch)).min(space.aperture.unwrap_or(1.0)).min(0.9)
}

fn depth_of_focus(space: FreeSpace) -> f64 {
    space.wavelength / widest(space).powi(2)
}

/// Finds how far `fields` must be propagated back to be sharpest. With `interior`, a dip counts by how far it lies
/// below its surroundings, and the ends of the range do not count.
fn search(
    fields: Array,
    space: FreeSpace,
    [from, to]: [f64; 2],
    interior: bool,
    backend: &Backend,
) -> Result<Sharpest> {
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
                false => (step(0, 1).norm_sqr() + step(1, 0).norm_sqr()).sqrt(),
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
    let blurs: Vec<f64> = curve.iter().map(|&(_, blur)| blur).collect();
    let highest = |blurs: &[f64]| blurs.iter().copied().fold(f64::MIN, f64::max);
    let depth = |index: usize| {
        blurs[index] - if interior { highest(&blurs[..=index]).min(highest(&blurs[index..])) } else { 0.0 }
    };
    let best = lowest(&mut (0..=steps).map(|index| (index, depth(index))));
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
    let reach = 1.5 * depth_of_focus(space);
    let ((sharpest, _), dip) = descend(true, [(found.0 - reach).max(from), (found.0 + reach).min(to)])?;
    // Noise alone moves a mean of n moduli by about 0.5 / √n.
    if dip > 1.0 / (plane.area() as f64).sqrt() {
        found.0 = sharpest;
    }
    let warning = match best {
        _ if median(blurs.clone()) <= 1.0005 * found.1 && best % steps != 0 || found.1 == 0.0 => {
            Some("no distance is clearly sharper than the others; the frames may show nothing".into())
        }
        _ if best % steps == 0 => Some(format!(
            "the sharpest distance, {}, lies at the end of the range; widen the range",
            show_length(found.0)
        )),
        _ => None,
    };
    Ok(Sharpest {
        distance: found.0,
        curve: curve.into_iter().map(|(distance, blur)| (distance, blur / found.1.max(1e-300))).collect(),
        warning,
    })
}

/// The distance from the sample to the sensor of an in-line hologram. Without a `range`, from a few depths of focus to
/// where light would spread over the whole sensor.
pub fn focus(
    frames: &Frames,
    instrument: &Instrument,
    range: Option<[f64; 2]>,
    backend: &Backend,
    warnings: &Warnings,
) -> Result<Sharpest> {
    let window = middle(Rect::whole(frames.sensor()));
    let space = instrument.free_space(0, 0.0, 1);
    let one_colour = (0..frames.count()).filter(|&k| instrument.wavelengths[k] == instrument.wavelengths[0]);
    let mut values = Vec::new();
    for (_, data) in frames.lit_sample(&one_colour.collect::<Vec<_>>(), FRAMES, window, DARK, warnings)? {
        let mean = data.mean(0).expect("the frame is lit");
        values.extend(data.frame(0).map(|(intensity, weight)| {
            if weight > 0.0 { ((intensity / mean).max(0.0).sqrt() - 1.0) as f32 } else { 0.0 }
        }));
    }
    if values.is_empty() {
        return Err(frames.why_unusable());
    }
    let sine = widest(space).min(0.6);
    let farthest = frames.sensor().h.min(frames.sensor().w) as f64 * space.pitch * (1.0 - sine * sine).sqrt() / sine;
    let ends = range.unwrap_or([(3.0 * depth_of_focus(space)).min(farthest / 4.0), farthest]);
    search(Array::stack(window.size, values), space, ends, range.is_none(), backend)
}

/// A field brought to where the part `seen` is sharpest within `reach`, and how much further from the sensor that is.
pub fn refocused(field: &Array, seen: Rect, space: FreeSpace, reach: f64, host: &Backend) -> Result<(Array, f64)> {
    let by = search(field.cut(0..1, middle(seen)), space, [-reach, reach], false, host)?.distance;
    Ok((propagated(field, vec![FreeSpace { distance: -by, ..space }], host)?, by))
}
