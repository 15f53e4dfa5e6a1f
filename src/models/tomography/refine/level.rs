//! Each view's constant phase and gain, from the clear medium round its edge.

use std::f64::consts::TAU;

use super::super::keys::to_decimals;
use super::super::projections::beside_empty;
use super::super::views::Views;
use crate::base::{C64, Plane, places};
use crate::imaging::statistics::{median, rms, spread};

/// The parts of the edge, whose levels differ by what the sample and the background add.
const PARTS: usize = 8;

/// A drift is kept from this many of its standard errors on, and from this size on.
const CLEARLY: f64 = 3.0;
const LEAST: f64 = 0.005;

/// Each is there only if it clearly differs from a clear medium's.
pub struct Levels {
    pub gains: Option<Vec<f64>>,
    pub phases: Option<Vec<f64>>,
}

/// The logarithm of a view's field in each part of the edge.
fn edge_of(views: &Views, view: usize) -> Vec<C64> {
    let plane @ Plane { h, w } = views.fields.plane();
    let rim = (h.min(w) / 20).max(1);
    let mut parts = vec![Vec::new(); PARTS];
    for ((_, y, x), (field, empty)) in places(1, plane).zip(beside_empty(&views.fields, &views.illumination, view)) {
        let ratio = field / empty;
        if y.min(h - 1 - y).min(x).min(w - 1 - x) < rim && ratio.is_finite() && ratio != C64::ZERO {
            let angle = ((y as f64 + 0.5) / h as f64 - 0.5).atan2((x as f64 + 0.5) / w as f64 - 0.5);
            parts[((angle / TAU + 1.0) * PARTS as f64 + 0.5) as usize % PARTS].push(ratio);
        }
    }
    let turn = parts.iter().flatten().map(|ratio| ratio / ratio.norm()).sum::<C64>().arg();
    let level = |part: &Vec<C64>| {
        let logs: Vec<C64> = part.iter().map(|ratio| (ratio * C64::cis(-turn)).ln()).collect();
        C64::new(
            median(logs.iter().map(|log| log.re).collect()),
            turn + median(logs.iter().map(|log| log.im).collect()),
        )
    };
    parts.iter().filter(|part| !part.is_empty()).map(level).collect()
}

/// Each view's phase or log gain, if those stand out from how the parts of one view differ.
fn levels(edges: &[Vec<C64>], part: fn(&C64) -> f64) -> Option<Vec<f64>> {
    let middle = |edge: &Vec<C64>| {
        let mut values: Vec<f64> = edge.iter().map(part).collect();
        values.sort_by(f64::total_cmp);
        let inner = &values[values.len() / 3..values.len() - values.len() / 3];
        inner.iter().sum::<f64>() / inner.len().max(1) as f64
    };
    let levels: Vec<f64> = edges.iter().map(middle).collect();
    let offs = edges.iter().zip(&levels).flat_map(|(edge, level)| edge.iter().map(move |own| part(own) - level));
    let error = 1.25 * spread(offs) / (PARTS as f64).sqrt();
    (rms(levels.iter().copied()) > LEAST.max(CLEARLY * error)).then_some(levels)
}

impl Levels {
    pub fn of(views: &Views) -> Self {
        let edges: Vec<Vec<C64>> = (0..views.count()).map(|view| edge_of(views, view)).collect();
        let gain = |log: f64| to_decimals(log.exp(), 4 - log.exp().log10().floor() as i32);
        Self {
            gains: levels(&edges, |log| log.re).map(|logs| logs.into_iter().map(gain).collect()),
            phases: levels(&edges, |log| log.im)
                .map(|phases| phases.into_iter().map(|phase| to_decimals(phase, 4)).collect()),
        }
    }
}
