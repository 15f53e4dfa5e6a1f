//! Filtered back-projection of the unwrapped phase, along straight rays.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use rayon::prelude::*;

use super::views::Views;
use crate::base::{Array, C64, Fill, Plane, Position, Rect, Result, Shape};
use crate::engine::{Backend, Step, transformed};
use crate::imaging::statistics::{median, noise};
use crate::imaging::unwrap::{border, unwrap};
use crate::optics::{fast_margin, frequency, propagated};

/// What the sample does to each view, at the volume's centre.
pub struct Projections {
    /// Unwrapped, and 0 at the border.
    pub phases: Array,
    /// The tangents `(x, y)` of each view's rays.
    slopes: Vec<[f64; 2]>,
    /// The standard deviation of the phase's noise.
    pub noise: f64,
}

impl Projections {
    /// Whether the sample delays the light nearly everywhere, and hardly ever advances it.
    pub fn only_delay(&self) -> bool {
        let power =
            |part: fn(f64, f64) -> f64| self.phases.values().map(|phase| part(phase.re, 0.0).powi(2)).sum::<f64>();
        power(f64::min) < 0.1 * power(f64::max)
    }
}

impl Views {
    /// Some fields, propagated from the measured plane to the volume's centre.
    fn centred(&self, fields: &Array, host: &Backend) -> Result<Array> {
        if self.focus == 0.0 {
            return Ok(fields.clone());
        }
        propagated(fields, (0..fields.frames()).map(|view| self.space(view, -self.focus)).collect(), host)
    }

    /// A view's direction sines: its tilt, or the mean phase gradient of its illumination.
    fn sines(&self, view: usize) -> [f64; 2] {
        let Some(empty) = &self.illumination else { return self.tilts[view] };
        let field = empty.frame(view).collect::<Vec<_>>();
        let w = empty.plane().w;
        let turn =
            |step: usize| field.iter().zip(field.iter().skip(step)).map(|(a, b)| b * a.conj()).sum::<C64>().arg();
        [1, w]
            .map(|step| (turn(step) / TAU * self.space(view, 0.0).wavelength / self.instrument.pixel).clamp(-0.7, 0.7))
    }

    pub fn projections(&self, host: &Backend) -> Result<Projections> {
        let fields = self.centred(&self.fields, host)?;
        let plane = self.fields.plane();
        let empty = self.illumination.as_ref().map(|empty| self.centred(empty, host)).transpose()?;
        let phase = |view: usize| {
            let mut empty = empty.as_ref().map(|empty| empty.frame(view));
            let wrapped = fields
                .frame(view)
                .map(|field| (field * empty.as_mut().and_then(Iterator::next).unwrap_or(C64::ONE).conj()).arg());
            let phase = unwrap(&wrapped.collect::<Vec<_>>(), plane);
            let level = median(border(&phase, plane.w));
            (noise(&phase, plane.w), phase.into_iter().map(|value| (value - level) as f32).collect::<Vec<_>>())
        };
        let (noises, phases): (Vec<f64>, Vec<Vec<f32>>) =
            host.install(|| (0..self.count()).into_par_iter().map(phase).unzip());
        let slopes = (0..self.count())
            .map(|view| self.sines(view))
            .map(|[x, y]| [x, y].map(|sine| sine / (1.0 - x * x - y * y).sqrt()));
        Ok(Projections {
            phases: Array::stack(plane, phases.concat()),
            slopes: slopes.collect(),
            noise: median(noises),
        })
    }

    /// For each view, the direction `(x, y)` in which the views sweep past it, times its share of a half turn.
    fn sweeps(&self, slopes: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let views = self.count();
        if let Some(rotations) = &self.rotations {
            // Opposite views see the same projection, so they share an angle's weight.
            let gap = |from: usize, sign: f64| {
                let gaps = (0..views).filter(|&other| other != from).map(|other| {
                    let gap = (sign * (rotations[other] - rotations[from])).rem_euclid(PI);
                    if gap < 1e-9 && (other < from) == (sign > 0.0) { PI } else { gap }
                });
                gaps.fold(PI, f64::min).min(3.0 * PI / views as f64)
            };
            return (0..views).map(|view| [0.0, (gap(view, 1.0) + gap(view, -1.0)) / 2.0]).collect();
        }
        let nearest = |view: usize| {
            let offsets = (0..views).map(|other| [0, 1].map(|axis| slopes[other][axis] - slopes[view][axis]));
            offsets
                .filter(|[x, y]| x.hypot(*y) > 1e-6)
                .min_by(|a, b| a[0].hypot(a[1]).total_cmp(&b[0].hypot(b[1])))
                .unwrap_or_default()
        };
        (0..views).map(nearest).collect()
    }

    pub fn backprojection(&self, projections: &Projections, host: &Backend) -> Result<Fill> {
        let Plane { h, w } = self.fields.plane();
        let views = self.count();
        let sweeps = self.sweeps(&projections.slopes);
        let slopes = projections.slopes.clone();
        let margin = Plane::new(fast_margin(h, h / 2, usize::MAX), fast_margin(w, w / 2, usize::MAX));
        let plane = Plane::new(h, w);
        let padded = Plane::new(h, w).grown(margin);
        // From phase to the contrast's integral in pixels.
        let scales: Vec<f64> = (0..views)
            .map(|view| self.slice / self.kappa(view) / self.instrument.pixel / padded.area() as f64)
            .collect();
        let ramp = move |view: usize, y: usize, row: &mut [C64]| {
            for (x, to) in row.iter_mut().enumerate() {
                let along = sweeps[view][0] * frequency(x, padded.w) + sweeps[view][1] * frequency(y, padded.h);
                let step = sweeps[view][0].hypot(sweeps[view][1]);
                // The ramp's mean over the lowest cell stands in at zero, and a cosine rolls off the noise.
                let ramp = along.abs().max(step / (4.0 * padded.h.max(padded.w) as f64));
                *to = (scales[view] * ramp * (PI * along / step.max(1e-12)).cos().max(0.0)).into();
            }
        };
        let filtered = transformed(host, &projections.phases, plane, |program| {
            let filter =
                Step::convolve(program.filled("ramp", Shape::real(views, padded), Arc::new(ramp)).each(), false);
            [
                &[Step::Pad { to: padded, at: Position::inside(margin) }][..],
                &filter,
                &[Step::crop(Rect::inside(margin, plane))],
            ]
            .concat()
        })?;

        let filtered = filtered.to_real();
        let rotations = self.rotations.clone().unwrap_or(vec![0.0; views]);
        let middle = (self.slices - 1) as f64 / 2.0;
        let aspect = self.slice / self.instrument.pixel;
        let centre = (h - 1) as f64 / 2.0;
        Ok(Arc::new(move |slice, y, row| {
            let mut sum = vec![0.0f32; w];
            let z = (slice as f64 - middle) * aspect;
            let y = y as f64 - centre;
            for view in 0..views {
                let (sin, cos) = rotations[view].sin_cos();
                let slope = slopes[view];
                let depth = z * cos - y * sin;
                let source = z * sin + y * cos - depth * slope[1] + centre;
                let shift = (depth * slope[0]).round() as isize;
                for near in
                    [source.floor(), source.floor() + 1.0].into_iter().filter(|near| (0.0..h as f64).contains(near))
                {
                    let weight = (1.0 - (source - near).abs()) as f32;
                    let line = &filtered[(view * h + near as usize) * w..][..w];
                    let pairs =
                        sum.iter_mut().skip(shift.max(0) as usize).zip(line.iter().skip((-shift).max(0) as usize));
                    pairs.for_each(|(sum, value)| *sum += weight * value);
                }
            }
            row.iter_mut().zip(sum).for_each(|(to, sum)| *to = f64::from(sum).into());
        }))
    }
}
