//! What the stored numbers show of the camera at a glance: where it clips, and pixels that measure no light.

use super::Selection;
use crate::base::{Plane, Rect, Result, Warnings, places};

/// The first frame and the middle one.
pub struct Glance {
    plane: Plane,
    frames: Vec<Vec<f32>>,
    ceiling: f32,
}

impl Glance {
    pub fn at(selection: &Selection) -> Result<Self> {
        let plane = selection.roi.size;
        let mut picked = vec![0, selection.surveyed() / 2];
        picked.dedup();
        let frames = picked.into_iter().map(|k| Ok(selection.load(k..k + 1, Rect::whole(plane))?.to_real()));
        Ok(Self {
            plane,
            frames: frames.collect::<Result<_>>()?,
            ceiling: selection.stack.ceiling.unwrap_or(f64::INFINITY) as f32,
        })
    }

    fn values(&self) -> impl Iterator<Item = f32> {
        self.frames.iter().flatten().copied().filter(|value| *value < self.ceiling && value.is_finite())
    }

    /// Of the brighter frame.
    pub fn mean(&self) -> f64 {
        let sum = |frame: &Vec<f32>| {
            frame.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value)).sum::<f64>()
        };
        self.frames.iter().map(sum).fold(0.0, f64::max) / self.plane.area() as f64
    }

    /// Photon counters mark their gaps with −1 and their bad pixels with −2. Noise about 0 would go lower too.
    pub fn has_gaps(&self) -> bool {
        let mut negatives = self.values().filter(|value| *value < 0.0).peekable();
        negatives.peek().is_some() && negatives.all(|value| value == -1.0 || value == -2.0)
    }

    /// The level at which counts pile up, if that is the top of 8 to 16 bits, shifted or not. Any other draws a warning.
    pub fn clipping(&self, warnings: &Warnings) -> Option<f64> {
        let top = self.values().fold(0.0, f32::max);
        if top < 100.0 || top.fract() != 0.0 {
            return None;
        }
        let count = |level: f32| self.values().filter(|value| *value == level).count();
        let next = self.values().filter(|value| *value < top).fold(0.0, f32::max);
        let (piled, below) = (count(top), count(next));
        // A picture of a few flat levels is no camera's.
        if next < 0.9 * top || piled < 4 || piled < 3 * below {
            return None;
        }
        if (8..=16).map(|bits| (1 << bits) as f32).any(|full| (full * 127.0 / 128.0..full).contains(&top)) {
            return Some(top.into());
        }
        let all = self.frames.len() * self.plane.area();
        if piled > 20 * below && piled * 1000 > all && top < 0.98 * self.ceiling {
            warnings.add(format!("data.frames: {piled} pixels have the highest value, {top}; if the camera saturates there, set data.saturation = {top}"));
        }
        None
    }

    /// Of pixels that outshine their neighbours and the mean many times, in both frames.
    pub fn suspect_hot_pixels(&self, saturation: f64, warnings: &Warnings) {
        const TIMES: f32 = 20.0;
        let Plane { h, w } = self.plane;
        let least = TIMES * self.mean() as f32;
        let is_hot = |frame: &Vec<f32>, y: usize, x: usize| {
            let own = frame[y * w + x];
            let neighbours =
                || [y * w + x - 1, y * w + x + 1, (y - 1) * w + x, (y + 1) * w + x].map(|index| frame[index]);
            // A few photons in a dark pattern are no fault of the camera.
            own > least
                && f64::from(own) < saturation
                && neighbours().iter().all(|&other| other > 0.0 && TIMES * other < own)
        };
        let inner = (1..h.saturating_sub(1)).flat_map(|y| (1..w.saturating_sub(1)).map(move |x| (y, x)));
        if let count @ 1.. = inner.filter(|&(y, x)| self.frames.iter().all(|frame| is_hot(frame, y, x))).count() {
            warnings.suspect(format!("data.frames: {count} lone pixels are over {TIMES} times as bright as their neighbours; if they are hot, list them in data.bad_pixels"));
        }
    }

    /// Of one pixel that is much brighter than another in nearly every 2 × 2 cell.
    pub fn suspect_a_mosaic(&self, warnings: &Warnings) {
        let Plane { h, w } = self.plane;
        let cells = Plane::new((h / 2).min(128), (w / 2).min(128));
        let at = |y: usize, x: usize, place: usize| self.frames[0][(2 * y + place / 2) * w + 2 * x + place % 2];
        let outshines = |a, b| {
            places(1, cells).filter(|&(_, y, x)| at(y, x, a) > 1.5 * at(y, x, b)).count() * 10 > 9 * cells.area()
        };
        if cells.area() >= 25 && (0..16).any(|pair| pair / 4 != pair % 4 && outshines(pair / 4, pair % 4)) {
            warnings.suspect("data.frames: they look like a colour camera's Bayer mosaic; name the colour of the light with data.channel".into());
        }
    }
}
