//! A recording of off-axis holograms, with those of the empty scene. The frames themselves stay on disk.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::missing::mend;
use super::sideband::{glimpse, stride};
use super::{Band, carrier};
use crate::base::{Array, Plane, Rect, Result, Warnings, refuse};
use crate::data::{Channel, ChannelForm, Selection, SelectionKeys};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::background::{Background, Bench};
use crate::imaging::phase::Phase;
use crate::imaging::polar::amplitudes;
use crate::imaging::statistics::median;
use crate::imaging::wavefront::Wavefront;
use crate::io::Stack;
use crate::job::{File, Number, Numbers, OrWord, Reading, Source, WordOr, Words, section};

/// The narrowest gap between a sideband and its neighbours that leaves anything to see, in cycles a pixel.
const LEAST_ROOM: f64 = 0.01;

/// The most holograms of the empty scene that are averaged.
const AVERAGED: usize = 16;

/// What is taken out of each field, so that its clear part has a phase of 0.
#[derive(Clone, Copy, PartialEq)]
pub enum Flatten {
    /// The [`Background`], whatever its shape.
    Auto,
    None,
    /// These three are a [`Wavefront`] of that degree.
    Level,
    Tilt,
    Curvature,
}

section! {
    pub struct HologramKeys(selection: SelectionKeys) {
        channel: Channel = ChannelForm,
        background: Source = File,
    }
}

section! {
    pub struct BandKeys {
        carrier: OrWord<[f64; 2]> = WordOr("auto", Numbers(Number::Finite)),
        bandwidth: f64 = Number::Positive,
        flatten: Flatten = Words(&[
            ("auto", Flatten::Auto),
            ("none", Flatten::None),
            ("level", Flatten::Level),
            ("tilt", Flatten::Tilt),
            ("curvature", Flatten::Curvature),
        ]),
    }
}

impl BandKeys {
    pub fn stated_carrier(&self) -> Option<[f64; 2]> {
        self.carrier.and_then(OrWord::value)
    }

    pub fn band(&self, carrier: [f64; 2]) -> Result<Band> {
        let room = Band::room(carrier);
        if carrier.iter().any(|frequency| frequency.abs() > 0.5) || room < LEAST_ROOM {
            refuse!(
                "optics.carrier: no field can be had at {carrier:?}; give the fringes' [x, y] in cycles a pixel, each from -0.5 to 0.5"
            );
        }
        if self.bandwidth.is_some_and(|radius| !(LEAST_ROOM / 4.0..=0.8 * room).contains(&radius)) {
            refuse!(
                "optics.bandwidth: with this carrier it must be from {} to {:.3} cycles a pixel",
                LEAST_ROOM / 4.0,
                0.8 * room
            );
        }
        Ok(Band::new(carrier, self.bandwidth))
    }
}

#[derive(Clone)]
pub struct Holograms {
    pub selection: Selection,
    pub background: Option<Stack>,
    pub flatten: Flatten,
    /// With the channel that is used.
    pub keys: HologramKeys,
    /// The pixels at which the empty scene is dark, so that a field there is noise over noise.
    shadow: Arc<[usize]>,
}

fn without_mean(frames: Array) -> Array {
    let plane = frames.plane();
    let mut values = Vec::with_capacity(frames.len());
    for frame in frames.as_real().chunks(plane.area()) {
        // Summed down the columns, which the compiler does many at a time.
        let mut columns = vec![0.0; plane.w];
        for row in frame.chunks(plane.w) {
            columns.iter_mut().zip(row).for_each(|(sum, value)| *sum += f64::from(*value));
        }
        let sum: f64 = columns.iter().sum();
        let mean = (sum / plane.area() as f64) as f32;
        values.extend(frame.iter().map(|value| value - mean));
    }
    Array::stack(plane, values)
}

fn prepared(frames: Array, carrier: Option<[f64; 2]>, stack: &Stack) -> Result<Array> {
    if frames.is_finite() {
        return Ok(without_mean(frames));
    }
    let plane = frames.plane();
    let mut values = frames.to_real();
    for frame in values.chunks_mut(plane.area()) {
        if !frame.iter().any(|value| value.is_finite()) {
            refuse!("{}: every pixel of a frame is NaN or infinite; leave that frame out", stack.name);
        }
        mend(frame, plane, carrier);
    }
    Ok(without_mean(Array::stack(plane, values)))
}

impl Holograms {
    pub fn resolve(
        keys: &HologramKeys,
        flatten: Option<Flatten>,
        wavelengths: &[f64],
        reading: &Reading,
    ) -> Result<Self> {
        let mut keys = keys.clone();
        let (selection, want) = Selection::of_one_colour(&keys.selection, &mut keys.channel, wavelengths, reading)?;
        if keys.channel.is_some() && !selection.stack.facts.has_channels {
            reading.warnings.idle("data.channel", "the frames are grey");
        }
        let background =
            keys.background.as_ref().map(|source| selection.companion("data.background", source, want, reading));
        let background = background.transpose()?;
        for stack in background.iter().chain([&selection.stack]) {
            if stack.complex {
                refuse!("{}: it is complex, but off-axis holograms are camera frames", stack.name);
            }
            selection.window_of(stack)?;
        }
        if selection.roi.size.h.min(selection.roi.size.w) < 8 {
            refuse!(
                "{}: {} pixels cannot show fringes; at least 8 × 8 are needed",
                selection.stack.name,
                selection.roi.size
            );
        }
        Ok(Self { selection, background, flatten: flatten.unwrap_or(Flatten::Auto), keys, shadow: Arc::default() })
    }

    /// Some of the selected frames, each less its mean. Missing pixels get the fringes of the `carrier`, if it is known.
    pub fn load(&self, frames: Range<usize>, carrier: Option<[f64; 2]>, warnings: &Warnings) -> Result<Array> {
        let Selection { stack, roi, .. } = &self.selection;
        let stored =
            stack.read(self.selection.range.start + frames.start..self.selection.range.start + frames.end, *roi)?;
        let middle =
            stored.cut(0..1, Rect::whole(roi.size).middle(Plane::from_fn(|axis| roi.size.along(axis).min(256))));
        let clipped = stack
            .ceiling
            .map_or(0, |ceiling| middle.as_real().iter().filter(|&&value| value >= ceiling as f32).count());
        if 50 * clipped > middle.len() {
            let share = 100 * clipped / middle.len();
            warnings.add_about(
                "are saturated",
                format!(
                    "data.frames: {share}% of the pixels are saturated, which bends the fringes; shorten the exposure"
                ),
            );
        }
        if !stored.is_finite() {
            let count = stored.as_real().iter().filter(|value| !value.is_finite()).count();
            let warning = format!("data.frames: {count} pixels are NaN or infinite, and are ignored");
            warnings.add_about("are NaN or infinite", warning);
        }
        prepared(stored, carrier, stack)
    }

    /// One frame of the empty scene, less its mean.
    pub fn empty(&self, frame: usize, carrier: Option<[f64; 2]>) -> Result<Option<Array>> {
        let read =
            |stack: &Stack| prepared(stack.read(frame..frame + 1, self.selection.window_of(stack)?)?, carrier, stack);
        self.background.as_ref().map(read).transpose()
    }

    /// The mean of the empty scene's holograms. Their fringes drift, so each is first turned to the phase of the first.
    pub fn mean_empty(&self, carrier: [f64; 2]) -> Result<Option<Array>> {
        let (Some(stack), Some(first)) = (&self.background, self.empty(0, Some(carrier))?) else { return Ok(None) };
        if stack.frames() == 1 {
            return Ok(Some(first));
        }
        let count = stack.frames().min(AVERAGED);
        let wanted = glimpse(&first, carrier);
        let mut mean = vec![Complex32::ZERO; first.len()];
        for index in (0..count).map(|index| index * stack.frames() / count) {
            let hologram = self.empty(index, Some(carrier))?.expect("there is a background");
            let own = glimpse(&hologram, carrier);
            let product = wanted.zip(&own, |a, b| a * b.conj());
            if product.mean().norm() <= 0.5 * product.map(Complex32::norm).mean() {
                refuse!(
                    "{}: the fringes of its frames 0 and {index} differ; give holograms of one empty scene, or use the tomography model for a tilt series",
                    stack.name
                );
            }
            let turn = product.mean() / product.mean().norm() / count as f32;
            mean.iter_mut().zip(hologram.to_real()).for_each(|(mean, value)| *mean += turn * value);
        }
        Ok(Some(Array::stack(first.plane(), mean)))
    }

    /// Of either sideband: that of the `empty` scene where there is one, and otherwise the `hologram`'s own.
    pub fn carrier(&self, hologram: &Array, empty: Option<&Array>, host: &Backend) -> Result<[f64; 2]> {
        let name = &self.background.as_ref().unwrap_or(&self.selection.stack).name;
        match carrier::find(empty.unwrap_or(hologram), host)?.filter(|&found| Band::room(found) >= LEAST_ROOM) {
            Some(found) => Ok(found),
            None => refuse!(
                "{name}: it shows no off-axis fringes; state optics.carrier, or use the holography model for in-line holograms"
            ),
        }
    }

    /// With no empty scene the sample has moved the `rough` carrier, so it becomes the clear part's own.
    pub fn own_carrier(&self, hologram: &Array, rough: [f64; 2]) -> [f64; 2] {
        if self.background.is_some() {
            return rough;
        }
        let Grid { plane, values } = glimpse(hologram, rough);
        let rest = Wavefront::of(&Array::stack(plane, values), 2).frequency(plane);
        let own = carrier::stated([0, 1].map(|axis| rough[axis] + rest[axis] / stride(hologram.plane()) as f64));
        if carrier::distance(own, rough) < 0.2 * Band::room(rough) { own } else { rough }
    }

    /// Notes where a field stop or dirt darkens the empty scene.
    pub fn find_shadow(&mut self, band: Band, host: &Backend) -> Result<()> {
        let Some(empty) = self.empty(0, Some(band.carrier))? else { return Ok(()) };
        let light = glimpse(&empty, band.carrier).map(Complex32::norm);
        let usual = light.mean();
        if light.values.iter().any(|&own| own < 0.5 * usual) {
            let phase = Phase::of(&band.fields(&empty, None, host)?).radians.values;
            self.shadow = (0..phase.len()).filter(|&at| phase[at].is_nan()).collect();
        }
        Ok(())
    }

    fn shaded(&self, field: Array) -> Array {
        let plane = field.plane();
        let mut values = field.into_complex();
        self.shadow.iter().for_each(|&at| values[at] = Complex32::ZERO);
        Array::stack(plane, values)
    }

    /// The phase of one field as the band gives it, and its background.
    pub fn survey(&self, field: &Array) -> (Phase, Background) {
        let phase = if self.shadow.is_empty() { Phase::of(field) } else { Phase::of(&self.shaded(field.clone())) };
        let bench = if self.background.is_some() { Bench::Calibrated } else { Bench::Unknown };
        let background = Background::of(&phase.radians, bench);
        (phase, background)
    }

    /// With a clear part of phase 0, and of amplitude 1 where no empty scene has set that.
    pub fn flattened(&self, field: Array) -> Array {
        let gain = |amplitude: f64| if self.background.is_some() || amplitude == 0.0 { 1.0 } else { 1.0 / amplitude };
        let degree = match self.flatten {
            Flatten::None => return field,
            Flatten::Level => 0,
            Flatten::Tilt => 1,
            Flatten::Curvature => 2,
            Flatten::Auto => {
                let (phase, background) = self.survey(&field);
                let surface = background.picture(field.plane()).values;
                let amplitudes = amplitudes(&field);
                let is_clear =
                    |&at: &usize| f64::from(phase.radians.values[at] - surface[at]).abs() < background.tolerance;
                let clear = (0..surface.len()).step_by(surface.len() >> 14 | 1).filter(is_clear);
                let gain = gain(median(clear.map(|at| amplitudes[at].into()).collect())) as f32;
                let mut values = self.shaded(field).into_complex();
                values.iter_mut().zip(surface).for_each(|(value, surface)| *value *= gain * Complex32::cis(-surface));
                return Array::stack(phase.radians.plane, values);
            }
        };
        let wavefront = Wavefront::of(&field, degree);
        wavefront.removed_from(field, gain(wavefront.amplitude))
    }
}
