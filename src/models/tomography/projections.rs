//! The unwrapped phase of each view, which is nearly the sample's projection along its rays.

use std::f64::consts::PI;

use rayon::prelude::*;

use super::views::Views;
use crate::base::{Array, C64, Result, narrow};
use crate::engine::Backend;
use crate::imaging::statistics::{median, noise, quantile};
use crate::imaging::unwrap::{border, unwrap, wrapped};
use crate::optics::propagated;

/// What the sample does to each view, at the volume's centre.
pub struct Projections {
    /// Unwrapped, and 0 at the border.
    pub phases: Array,
    /// Over the empty scene's, if that is given.
    pub amplitudes: Array,
    /// The tangents `(x, y)` of each view's rays.
    pub slopes: Vec<[f64; 2]>,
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

    /// The root of the fields to start from 0 with, if a typical view's phase goes beyond π in more than a few pixels.
    pub fn root(&self) -> Option<usize> {
        let of = |view: usize| quantile(self.phases.frame(view).map(|phase| phase.re.abs()).collect(), 0.998);
        let peak = median((0..self.phases.frames()).map(of).collect());
        (peak > PI).then(|| ((peak / 2.0).ceil() as usize).min(64))
    }
}

impl Views {
    /// Some fields, propagated by `distance` along each view.
    fn moved(&self, fields: &Array, distance: f64, host: &Backend) -> Result<Array> {
        if distance == 0.0 {
            return Ok(fields.clone());
        }
        propagated(fields, (0..fields.frames()).map(|view| self.space(view, distance)).collect(), host)
    }

    /// The fields and any illumination, at the volume's centre.
    fn centred(&self, host: &Backend) -> Result<(Array, Option<Array>)> {
        let centred = |fields| self.moved(fields, -self.focus, host);
        Ok((centred(&self.fields)?, self.illumination.as_ref().map(centred).transpose()?))
    }

    pub fn projections(&self, host: &Backend) -> Result<Projections> {
        let (fields, empty) = self.centred(host)?;
        let plane = self.fields.plane();
        let phase = |view: usize| {
            let wrapped = beside_empty(&fields, &empty, view).map(|(field, empty)| (field * empty.conj()).arg());
            let phase = unwrap(&wrapped.collect::<Vec<_>>(), plane);
            let level = median(border(&phase, plane.w));
            (noise(&phase, plane.w), phase.into_iter().map(|value| (value - level) as f32).collect::<Vec<_>>())
        };
        let (noises, phases): (Vec<f64>, Vec<Vec<f32>>) =
            host.install(|| (0..self.count()).into_par_iter().map(phase).unzip());
        let slopes = self.sines.iter().map(|&[x, y]| [x, y].map(|sine| sine / (1.0 - x * x - y * y).sqrt()));
        let pairs = (0..self.count()).flat_map(|view| beside_empty(&fields, &empty, view));
        let amplitudes = pairs.map(|(field, empty)| (field.norm_sqr() / (empty.norm_sqr() + 1e-60)).sqrt() as f32);
        Ok(Projections {
            amplitudes: Array::stack(plane, amplitudes.collect()),
            phases: Array::stack(plane, phases.concat()),
            slopes: slopes.collect(),
            noise: median(noises),
        })
    }

    /// The fields of a sample `root` times as weak, in Rytov's approximation: that root of each unwrapped field.
    pub fn weakened(&self, projections: &Projections, root: usize, host: &Backend) -> Result<Array> {
        let (fields, empty) = self.centred(host)?;
        let weakened = |((field, empty), levelled): ((C64, C64), C64)| {
            let ratio = field * empty.conj() / (empty.norm_sqr() + 1e-60);
            let phase = levelled.re + wrapped(ratio.arg() - levelled.re);
            narrow(empty * C64::from_polar(ratio.norm().powf(1.0 / root as f64), phase / root as f64))
        };
        let each = |view: usize| beside_empty(&fields, &empty, view).zip(projections.phases.frame(view)).map(weakened);
        self.moved(&Array::stack(fields.plane(), (0..self.count()).flat_map(each).collect()), self.focus, host)
    }
}

/// Each element of a view's field with that of the empty scene, which is 1 where the fields are divided by it.
pub fn beside_empty<'a>(fields: &'a Array, empty: &'a Option<Array>, view: usize) -> impl Iterator<Item = (C64, C64)> {
    let mut empty = empty.as_ref().map(|empty| empty.frame(view));
    fields.frame(view).map(move |field| (field, empty.as_mut().and_then(Iterator::next).unwrap_or(C64::ONE)))
}
