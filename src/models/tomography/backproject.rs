//! Filtered back-projection of the unwrapped phase, along straight rays.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::Vector3;

use super::projections::Projections;
use super::views::Views;
use crate::base::{C64, Fill, Plane, Position, Rect, Result, Shape, fill_with};
use crate::engine::{Backend, Step, transformed};
use crate::imaging::Grid;
use crate::optics::{fast_margin, frequency};

impl Views {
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
            let share = |view: usize| (gap(view, 1.0) + gap(view, -1.0)) / 2.0;
            return (0..views).map(|view| self.across_the_axis().map(|part| part * share(view))).collect();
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

        let spread = if self.is_upright() { Self::spread_rows } else { Self::spread_voxels };
        Ok(spread(self, filtered.to_real(), projections.slopes.clone()))
    }

    /// Adds up the `filtered` views along their rays.
    fn spread_voxels(&self, filtered: Vec<f32>, slopes: Vec<[f64; 2]>) -> Fill {
        let plane = self.fields.plane();
        let centre = Vector3::from(self.volume().lengths().map(|length| (length - 1) as f64 / 2.0));
        let aspect = self.slice / self.instrument.pixel;
        let view = |(view, picture): (usize, &[f32])| {
            (self.turn(view).transpose(), slopes[view], Grid { plane, values: picture.to_vec() })
        };
        let views: Vec<_> = filtered.chunks(plane.area()).enumerate().map(view).collect();
        fill_with(move |slice, y, x| {
            let mut voxel = Vector3::new(slice as f64, y as f64, x as f64) - centre;
            voxel[0] *= aspect;
            let mut sum = 0.0;
            for (turn, slope, picture) in &views {
                let [depth, y, x] = (turn * voxel).into();
                let (y, x) = (y - depth * slope[1], x - depth * slope[0]);
                if y.abs() <= centre[1] && x.abs() <= centre[2] {
                    sum += picture.bilinear((y + centre[1]) as f32, (x + centre[2]) as f32);
                }
            }
            f64::from(sum)
        })
    }

    /// The same a row at a time, where the axis lies along the rows.
    fn spread_rows(&self, filtered: Vec<f32>, slopes: Vec<[f64; 2]>) -> Fill {
        let Plane { h, w } = self.fields.plane();
        let views = self.count();
        let rotations = self.rotations.clone().unwrap_or(vec![0.0; views]);
        let middle = (self.slices - 1) as f64 / 2.0;
        let aspect = self.slice / self.instrument.pixel;
        let centre = (h - 1) as f64 / 2.0;
        Arc::new(move |slice, y, row| {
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
        })
    }
}
