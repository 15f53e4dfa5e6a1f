//! A result as a sequence of small pictures on one colour scale, for the report and the animation.

use std::io::{self, Write};

use super::canvas::{Colour, Palette, Panel, Picture, Scale, fitted, lay_out, level_of};
use super::frames::in_order;
use super::preview::{UNWRAPPED, aspects, has_jumps};
use crate::base::{Plane, Result};
use crate::io::Stack;
use crate::models::common::{Meaning, Quantity};

/// The longest side of a picture, and the pixels of one aspect's pictures in all.
const SIDE: usize = 640;
const PIXELS: usize = 8 << 20;
const FRAMES: usize = 200;

/// Few enough that two scales and the labels fit a GIF's 256 colours.
pub const LEVELS: usize = 120;

/// One aspect of the result: its amplitude, say.
pub struct Strip {
    pub title: &'static str,
    pub scale: Scale,
    pub plane: Plane,
    /// Each picture's levels on the scale.
    pub pictures: Vec<Vec<u8>>,
}

pub struct Film {
    /// Of the frames that are shown, in the recording.
    pub numbers: Vec<usize>,
    pub strips: Vec<Strip>,
    /// Metres across a picture.
    pub width: Option<f64>,
}

pub fn levels(picture: &Picture, scale: Scale) -> Vec<u8> {
    picture.values.iter().map(|&value| level_of(scale.share(value), LEVELS) as u8).collect()
}

impl Film {
    /// `first` is the number of the object's first frame.
    pub fn new(object: &Stack, meaning: &Meaning, first: usize) -> Result<Self> {
        let count = object.frames();
        let plane = object.plane();
        let mut aspects = aspects(object.complex, meaning);
        if object.complex && meaning.quantity == Quantity::Transmittance {
            let some =
                (0..count).step_by(count.div_ceil(8)).map(|frame| object.frame(frame).map(|own| has_jumps(&own)));
            aspects.extend(some.collect::<Result<Vec<_>>>()?.contains(&true).then_some(UNWRAPPED));
        }
        let numbers: Vec<usize> = (0..count).step_by(count.div_ceil(FRAMES)).collect();
        let size = fitted(plane, 1.0, plane.h.max(plane.w).min(SIDE).min((PIXELS / numbers.len()).isqrt()));
        let pictures = |number: usize| -> Result<Vec<Picture>> {
            let frame = object.frame(number)?;
            Ok(aspects.iter().map(|aspect| Picture { plane, values: (aspect.values)(&frame) }).collect())
        };
        let mut samples = vec![Vec::new(); aspects.len()];
        let sampled: Vec<usize> = numbers.iter().copied().step_by(numbers.len().div_ceil(16)).collect();
        let sample = |pictures: Vec<Picture>| {
            for (samples, picture) in samples.iter_mut().zip(pictures) {
                samples.extend(picture.values.iter().step_by(plane.area().div_ceil(1 << 15) | 1));
            }
            Ok(())
        };
        in_order(sampled.len(), plane.area(), |index| pictures(sampled[index]), sample)?;
        let strips = aspects.iter().zip(samples).map(|(aspect, samples)| Strip {
            title: aspect.title,
            scale: (aspect.scale)(samples),
            plane: size,
            pictures: Vec::new(),
        });
        let mut strips: Vec<Strip> = strips.collect();
        let scales: Vec<Scale> = strips.iter().map(|strip| strip.scale).collect();
        let shown = |index: usize| -> Result<Vec<Vec<u8>>> {
            let small = |(picture, &scale): (Picture, &Scale)| {
                levels(&picture.resized(size, scale.palette != Palette::Cyclic), scale)
            };
            Ok(pictures(numbers[index])?.into_iter().zip(&scales).map(small).collect())
        };
        in_order(numbers.len(), plane.area(), shown, |pictures| {
            strips.iter_mut().zip(pictures).for_each(|(strip, picture)| strip.pictures.push(picture));
            Ok(())
        })?;
        let numbers = numbers.iter().map(|number| first + number).collect();
        Ok(Self { numbers, strips, width: meaning.pitch.map(|pitch| pitch * plane.w as f64) })
    }

    pub fn write_gif(&self, to: impl Write, unit: &str) -> io::Result<()> {
        // Of the two phases, the last is the clearer.
        let strips: Vec<&Strip> = self.strips.first().into_iter().chain(self.strips[1..].last()).collect();
        let canvas = |index: usize| {
            let panel = |strip: &&Strip| {
                let Scale { low, high, .. } = strip.scale;
                let values = strip.pictures[index]
                    .iter()
                    .map(|&level| (low + (high - low) * f64::from(level) / (LEVELS - 1) as f64) as f32)
                    .collect();
                let title = format!("{}, {unit} {}", strip.title, self.numbers[index]);
                let pitch = self.width.map(|width| width / strip.plane.w as f64);
                Panel {
                    title,
                    picture: Picture { plane: strip.plane, values },
                    scale: strip.scale,
                    pitch,
                    stretch: 1.0,
                }
            };
            let Plane { h, w } = self.strips[0].plane;
            lay_out(&strips.iter().map(panel).collect::<Vec<_>>(), 2, h.max(w).max(256), LEVELS)
        };
        let shades = strips.iter().flat_map(|strip| strip.scale.palette.colours(LEVELS));
        let palette: Vec<Colour> = [super::canvas::PAPER, super::canvas::INK].into_iter().chain(shades).collect();
        // A hash map would take longer than the compression. Few colours share their green and blue.
        let key = |[_, green, blue]: Colour| usize::from(u16::from_le_bytes([green, blue]));
        let mut guesses = vec![0u8; 1 << 16];
        palette.iter().zip(0..).for_each(|(&colour, number)| guesses[key(colour)] = number);
        let number = |colour: Colour| match guesses[key(colour)] {
            guess if palette[usize::from(guess)] == colour => guess,
            _ => palette.iter().position(|&known| known == colour).expect("the palette has every colour") as u8,
        };
        let Plane { h, w } = canvas(0).plane;
        let [height, width] = [h as u16, w as u16];
        let mut encoder = gif::Encoder::new(to, width, height, palette.as_flattened()).map_err(io::Error::other)?;
        encoder.set_repeat(gif::Repeat::Infinite).map_err(io::Error::other)?;
        let encoded = |index: usize| {
            let buffer = canvas(index).pixels.into_iter().map(number).collect();
            let mut frame = gif::Frame { width, height, delay: 10, buffer, ..Default::default() };
            frame.make_lzw_pre_encoded();
            Ok(frame)
        };
        in_order(self.numbers.len(), h * w, encoded, |frame| encoder.write_lzw_pre_encoded_frame(&frame))
            .map_err(io::Error::other)
    }
}
