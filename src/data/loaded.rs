//! Frames in memory. They are kept as stored, and corrected in double precision on their way to the device.

use std::ops::Range;
use std::sync::Arc;

use super::{Frames, Values};
use crate::base::{Array, Error, Fill, Plane, Rect, Result, Shape, Warnings, places, refuse};
use crate::engine::{ArrayId, Lasts, Program};
use crate::imaging::{Grid, lanczos_taps};

/// A frame with less than this share of the usual light was taken with the light off.
pub const DARK: f64 = 0.02;

#[derive(Clone)]
pub struct Loaded {
    frames: Frames,
    stored: Array,
    /// The number of its first frame in the recording.
    first: usize,
    window: Rect,
    stated_weights: Option<Array>,
    /// Whether those have the camera's own in them already.
    has_whole_weights: bool,
    /// Whether `stored` has been corrected already.
    is_corrected: bool,
    /// Frames with no light in them.
    dark_frames: Vec<bool>,
    /// Of each frame's corrected intensities, as they were loaded.
    means: Vec<Option<f64>>,
    /// Whether any pixel is ignored that the stated weights would use.
    ignores_more: bool,
    /// Whether it is one of several that are solved in turn. All then record weights if any is likely to.
    pub is_one_of_many: bool,
    pub largest_weight: f64,
    /// What each frame's intensity is multiplied by.
    pub scales: Vec<f64>,
    /// And each pixel's: what a clear sample would give, where the frames were divided by a background.
    pub clear: Option<Array>,
}

/// Why a pixel is ignored.
#[derive(Clone, Copy)]
enum Flaw {
    Saturated,
    NotFinite,
    Unlit,
    Gap,
}

/// Corrected intensities, before any scale, and their weights. A pixel with a flaw has 0 in both.
struct Row {
    intensities: Vec<f64>,
    weights: Vec<f64>,
    /// Of the pixels that would have counted.
    flaws: Vec<Flaw>,
}

impl Frames {
    /// At most `count` frames, spread evenly over those `among`, and each with its number. Only frames with light are
    /// taken, and not those with less than `dark` times the brightest one's. A frame that is not is replaced by the
    /// next one that is.
    pub fn lit_sample(
        &self,
        among: &[usize],
        count: usize,
        window: Rect,
        dark: f64,
        warnings: &Warnings,
    ) -> Result<Vec<(usize, Loaded)>> {
        let runs = || among.chunks(among.len().div_ceil(count));
        let load = |k: usize| self.load(k..k + 1, window, warnings);
        let firsts = runs().map(|run| load(run[0])).collect::<Result<Vec<_>>>()?;
        let brightest = firsts.iter().filter_map(|data| data.mean(0)).fold(0.0, f64::max);
        let is_lit = |data: &Loaded| data.mean(0).is_some_and(|mean| mean >= dark * brightest);
        let mut sample = Vec::new();
        for (run, first) in runs().zip(firsts) {
            let loaded = [Ok(first)].into_iter().chain(run[1..].iter().map(|&k| load(k)));
            for (&k, data) in run.iter().zip(loaded) {
                let data = data?;
                if is_lit(&data) {
                    sample.push((k, data));
                    break;
                }
            }
        }
        Ok(sample)
    }

    /// The error for a recording in which no frame has light.
    pub fn why_unusable(&self) -> Error {
        let first = self.load(0..1, Rect::whole(self.sensor()), &Warnings::default());
        first.and_then(|first| first.check_usable()).err().unwrap_or_else(|| {
            Error::input(format!("{}: the part of the frames that is looked at is all dark", self.selection.stack.name))
        })
    }

    /// A window, within the region of interest, of some of the selected frames.
    pub fn load(&self, measurements: Range<usize>, window: Rect, warnings: &Warnings) -> Result<Loaded> {
        let selection = &self.selection;
        let count = measurements.len();
        let read_weights = |stack: &crate::io::Stack| {
            let weights = stack.read_finite(
                selection.frames_of(stack, measurements.clone())?,
                selection.window_of(stack)?.within(window),
            )?;
            if weights.values().any(|weight| weight.re < 0.0) {
                refuse!("{}: a weight is negative; use 0 to ignore a pixel", stack.name);
            }
            Ok(weights)
        };
        let mut loaded = Loaded {
            frames: self.clone(),
            stated_weights: self.weights.as_ref().map(read_weights).transpose()?,
            stored: selection.load(measurements.clone(), window)?,
            first: selection.range.start + measurements.start,
            window,
            dark_frames: vec![false; count],
            means: vec![None; count],
            ignores_more: false,
            has_whole_weights: false,
            is_corrected: false,
            is_one_of_many: false,
            largest_weight: 0.0,
            scales: vec![1.0; count],
            clear: None,
        };
        loaded.survey(warnings);
        Ok(loaded)
    }
}

impl Loaded {
    pub fn count(&self) -> usize {
        self.scales.len()
    }

    pub fn plane(&self) -> Plane {
        self.window.size
    }

    /// Where a row's pixels lie within the region of interest.
    fn pixels_of(&self, y: usize) -> Range<usize> {
        let start = (self.window.at.y + y) * self.frames.sensor().w + self.window.at.x;
        start..start + self.window.size.w
    }

    /// Why a pixel with this stored number is ignored.
    fn flaw(&self, stored: f64, pixel: usize) -> Option<Flaw> {
        let Frames { dark, background, saturation, has_gaps, .. } = &self.frames;
        let dark = dark.as_ref().map_or(0.0, |dark| dark[pixel]);
        let lit = background.as_ref().map(|background| background[pixel]);
        match lit {
            _ if !(stored + dark + lit.unwrap_or(0.0)).is_finite() => Some(Flaw::NotFinite),
            _ if stored.max(lit.unwrap_or(0.0)) >= *saturation => Some(Flaw::Saturated),
            _ if *has_gaps && stored < 0.0 => Some(Flaw::Gap),
            Some(lit) if lit <= dark => Some(Flaw::Unlit),
            _ => None,
        }
    }

    /// Whether a row surely has no flaw. Not stopping early lets the compiler look at many pixels at a time.
    fn is_sound(&self, stored: &[f64], pixels: Range<usize>) -> bool {
        let Frames { dark, background, saturation, has_gaps, .. } = &self.frames;
        let all_within = |values: &[f64], low: f64, high: f64| {
            values.iter().fold(true, |all, &value| all & (value >= low) & (value < high))
        };
        background.is_none()
            && all_within(stored, if *has_gaps { 0.0 } else { f64::MIN }, *saturation)
            && dark.as_ref().is_none_or(|dark| all_within(&dark[pixels], f64::MIN, f64::INFINITY))
    }

    fn corrected(&self, frame: usize, y: usize) -> Row {
        let Frames { dark, background, values, camera, .. } = &self.frames;
        let pixels = self.pixels_of(y);
        let mut intensities = self.stored.real_row(frame, y);
        if let Some(weights) = self.stated_weights.as_ref().filter(|_| self.is_corrected) {
            return Row { intensities, weights: weights.real_row(frame, y), flaws: Vec::new() };
        }
        let mut flaws = Vec::new();
        if !self.is_sound(&intensities, pixels.clone()) {
            let flaw = |(x, &stored): (usize, &f64)| Some((x, self.flaw(stored, pixels.start + x)?));
            flaws.extend(intensities.iter().enumerate().filter_map(flaw));
        }
        let dark = dark.as_ref().map(|dark| &dark[pixels.clone()]);
        for (intensity, dark) in intensities.iter_mut().zip(dark.unwrap_or_default()) {
            *intensity -= dark;
        }
        if let Some(background) = background {
            for (x, (intensity, lit)) in intensities.iter_mut().zip(&background[pixels.clone()]).enumerate() {
                *intensity /= lit - dark.map_or(0.0, |dark| dark[x]);
            }
        }
        if *values == Values::Amplitude {
            intensities.iter_mut().for_each(|value| *value = value.max(0.0).powi(2));
        }
        camera.correct(&mut intensities, self.first - self.frames.selection.range.start + frame, pixels.clone());

        let stated = self.stated_weights.as_ref().map(|weights| weights.real_row(frame, y));
        let mut weights = stated.unwrap_or_else(|| vec![1.0; pixels.len()]);
        if !self.has_whole_weights {
            camera.weigh(&mut weights, pixels);
        }
        let mut row = Row { intensities, weights, flaws: Vec::new() };
        for (x, flaw) in flaws {
            row.flaws.extend((row.weights[x] > 0.0).then_some(flaw));
            row.intensities[x] = 0.0;
            row.weights[x] = 0.0;
        }
        row
    }

    /// A row's intensities and weights.
    pub fn row(&self, frame: usize, y: usize) -> impl Iterator<Item = (f64, f64)> {
        let Row { mut intensities, mut weights, .. } = self.corrected(frame, y);
        let scale = self.scales[frame];
        match &self.clear {
            _ if self.dark_frames[frame] => {
                intensities.fill(0.0);
                weights.fill(0.0);
            }
            Some(clear) => {
                intensities.iter_mut().zip(clear.real_row(frame, y)).for_each(|(value, clear)| *value *= scale * clear)
            }
            None => intensities.iter_mut().for_each(|value| *value *= scale),
        }
        intensities.into_iter().zip(weights)
    }

    /// Some frames with something made of each pixel's intensity and weight.
    pub fn map<T>(&self, frames: Range<usize>, make: impl Fn(f64, f64) -> T) -> Vec<T> {
        let mut made = Vec::with_capacity(frames.len() * self.plane().area());
        for frame in frames {
            for y in 0..self.plane().h {
                made.extend(self.row(frame, y).map(|(intensity, weight)| make(intensity, weight)));
            }
        }
        made
    }

    /// A frame's intensities and weights.
    pub fn frame(&self, frame: usize) -> impl Iterator<Item = (f64, f64)> {
        (0..self.plane().h).flat_map(move |y| self.row(frame, y))
    }

    fn survey(&mut self, warnings: &Warnings) {
        let mut flawed = [0usize; 4];
        for frame in 0..self.count() {
            let mut largest = 0.0f64;
            let mut sum = 0.0;
            let mut weights = 0.0;
            for y in 0..self.plane().h {
                let row = self.corrected(frame, y);
                for (intensity, &weight) in row.intensities.iter().zip(&row.weights) {
                    sum += weight * intensity.max(0.0);
                    weights += weight;
                    largest = if weight > largest { weight } else { largest };
                }
                row.flaws.into_iter().for_each(|flaw| flawed[flaw as usize] += 1);
            }
            let lit = sum > 0.0;
            self.means[frame] = lit.then(|| sum / weights);
            self.dark_frames[frame] = !lit && largest > 0.0;
            self.largest_weight = self.largest_weight.max(if lit { largest } else { 0.0 });
        }
        let reasons = [
            format!("are saturated (data.saturation = {})", self.frames.saturation),
            "are NaN or infinite".into(),
            "are no brighter in data.background than in the dark".into(),
            "are negative, which marks a detector's gaps".into(),
        ];
        for (&count, reason) in flawed.iter().zip(reasons).filter(|(count, _)| **count > 0) {
            let share = 100.0 * count as f64 / self.stored.len() as f64;
            warnings.add_about(&reason, format!("data.frames: {count} pixels ({share:.2}%) {reason}, and are ignored"));
        }
        self.ignores_more = flawed != [0; 4];
        self.ignore_frames_below(0.0, warnings);
    }

    /// A frame's mean intensity, if it has any light.
    pub fn mean(&self, frame: usize) -> Option<f64> {
        if self.clear.is_none() && !self.has_whole_weights {
            return self.means[frame].filter(|_| !self.dark_frames[frame]).map(|mean| mean * self.scales[frame]);
        }
        let (sum, weights) = self
            .frame(frame)
            .fold((0.0, 0.0), |(sum, weights), (value, weight)| (sum + weight * value.max(0.0), weights + weight));
        (sum > 0.0).then(|| sum / weights)
    }

    /// Takes frames with a mean below `level` to be dark.
    pub fn ignore_frames_below(&mut self, level: f64, warnings: &Warnings) {
        for frame in 0..self.count() {
            self.dark_frames[frame] |= level > 0.0 && self.mean(frame).is_some_and(|mean| mean < level);
        }
        self.ignores_more |= self.dark_frames.contains(&true);
        warnings
            .dark_frames((self.first..).zip(&self.dark_frames).filter(|(_, dark)| **dark).map(|(k, _)| k).collect());
    }

    /// The frame nearest to this one that has light, if any has.
    pub fn nearest_lit(&self, frame: usize) -> Option<usize> {
        let mut frames: Vec<usize> = (0..self.count()).collect();
        frames.sort_by_key(|other| other.abs_diff(frame));
        frames.into_iter().find(|&other| self.mean(other).is_some())
    }

    /// Every frame's amplitudes and weights.
    pub fn amplitudes(&self) -> Vec<(f64, f64)> {
        self.map(0..self.count(), |intensity, weight| (intensity.max(0.0).sqrt(), weight))
    }

    pub fn with_weights(self, weights: Array) -> Self {
        Self { stated_weights: Some(weights), has_whole_weights: true, ..self }
    }

    /// The pixels to either side that [`Self::resampled`] draws on.
    pub const REACH: usize = 4;

    /// On another `window`, whose pixel `(y, x)` is taken from the place `[x, y]` in the region of interest.
    pub fn resampled(self, window: Rect, place: impl Fn(usize, usize) -> [f64; 2]) -> Self {
        let (own, corner) = (self.plane(), self.window.at);
        let frames: Vec<[Grid<f32>; 2]> = (0..self.count())
            .map(|frame| {
                let usual = self.mean(frame).unwrap_or(0.0);
                let filled = |intensity, weight| (if weight > 0.0 { intensity } else { usual } as f32, weight as f32);
                let (intensities, weights) = self.map(frame..frame + 1, filled).into_iter().unzip();
                [intensities, weights].map(|values| Grid { plane: own, values })
            })
            .collect();
        let [mut intensities, mut weights] = [(); 2].map(|()| vec![0.0f32; frames.len() * window.size.area()]);
        for (index, (_, y, x)) in places(1, window.size).enumerate() {
            let [x, y] = place(y, x);
            let [x, y] = [x - corner.x as f64, y - corner.y as f64];
            if !((-0.5..own.w as f64 - 0.5).contains(&x) && (-0.5..own.h as f64 - 0.5).contains(&y)) {
                continue;
            }
            let [(top, down), (left, across)] = [y, x].map(|at| lanczos_taps(at, Self::REACH));
            for (frame, [intensity, weight]) in frames.iter().enumerate() {
                let row = |y| (left..).zip(&across).map(|(x, tap)| tap * intensity.clamped(y, x)).sum::<f32>();
                let index = frame * window.size.area() + index;
                intensities[index] = (top..).zip(&down).map(|(y, tap)| tap * row(y)).sum();
                weights[index] = weight.clamped(y.round() as isize, x.round() as isize);
            }
        }
        let [stored, weights] = [intensities, weights].map(|values| Array::stack(window.size, values));
        Self { stored, window, is_corrected: true, ignores_more: true, ..self.with_weights(weights) }
    }

    /// Refuses frames with nothing to go on.
    pub fn check_usable(&self) -> Result<()> {
        if self.largest_weight > 0.0 {
            return Ok(());
        }
        let name = &self.frames.selection.stack.name;
        let rows = (0..self.count()).flat_map(|frame| (0..self.plane().h).map(move |y| (frame, y)));
        let is_used = |row: &Row| !row.flaws.is_empty() || row.weights.iter().any(|&weight| weight > 0.0);
        let Some(row) = rows.map(|(frame, y)| self.corrected(frame, y)).find(is_used) else {
            refuse!("data.weights: every weight is 0, so nothing is measured")
        };
        match row.flaws.first().filter(|_| row.weights.iter().all(|&weight| weight == 0.0)) {
            None => refuse!("{name}: every frame is all dark; check the exposure, and data.dark if it is given"),
            Some(Flaw::Saturated) => {
                refuse!("{name}: every frame is all saturated; check the exposure and data.saturation")
            }
            Some(Flaw::NotFinite) => refuse!("{name}: every pixel is NaN or infinite"),
            Some(Flaw::Gap) => refuse!("{name}: every pixel is negative"),
            Some(Flaw::Unlit) => refuse!("data.background: it is nowhere brighter than the dark level"),
        }
    }

    /// Records the amplitudes, and the weights if they are not all 1.
    pub fn record_amplitudes(self, program: &mut Program) -> (ArrayId, Option<ArrayId>) {
        self.record(program, |(intensity, _)| intensity.max(0.0).sqrt())
    }

    /// The same with the intensities.
    pub fn record_intensities(self, program: &mut Program) -> (ArrayId, Option<ArrayId>) {
        self.record(program, |(intensity, _)| intensity)
    }

    fn record(self, program: &mut Program, measured: fn((f64, f64)) -> f64) -> (ArrayId, Option<ArrayId>) {
        let shape = Shape::real(self.count(), self.plane());
        let stated =
            self.stated_weights.as_ref().map(Array::frames).or((!self.frames.camera.trusts_all_alike()).then_some(1));
        let usual = if self.is_one_of_many { self.frames.weight_frames(shape.frames).or(stated) } else { stated };
        let weight_frames = if self.ignores_more { Some(shape.frames) } else { usual };
        let is_steady = !self.ignores_more && self.frames.weights.as_ref().is_none_or(|weights| weights.frames() == 1);
        let lasts = if is_steady { Lasts::While(format!("{:?}", self.window)) } else { Lasts::No };
        let this = Arc::new(self);
        let fill = |pick: fn((f64, f64)) -> f64| -> Fill {
            let this = this.clone();
            Arc::new(move |frame, y, row| {
                for (to, pixel) in row.iter_mut().zip(this.row(frame, y)) {
                    *to = pick(pixel).into();
                }
            })
        };
        let weights = weight_frames
            .map(|frames| program.filled("weights", Shape { frames, ..shape }, fill(|(_, weight)| weight)));
        weights.iter().for_each(|weights| program.arrays[weights.0].lasts = lasts.clone());
        (program.filled("measured", shape, fill(measured)), weights)
    }
}
