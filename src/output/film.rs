//! A result as a sequence of small pictures on one colour scale, for the report and the animation.

use std::collections::HashMap;
use std::io::{self, Write};

use super::canvas::{Colour, Palette, Panel, Picture, Scale, fitted, lay_out, level_of};
use super::preview::aspects;
use crate::base::{Plane, Result};
use crate::io::Stack;
use crate::models::common::Meaning;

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
    /// The frames that are shown.
    pub numbers: Vec<usize>,
    pub strips: Vec<Strip>,
    /// Metres across a picture.
    pub width: Option<f64>,
}

pub fn levels(picture: &Picture, scale: Scale) -> Vec<u8> {
    picture.values.iter().map(|&value| level_of(scale.share(value), LEVELS) as u8).collect()
}

impl Film {
    pub fn new(object: &Stack, meaning: &Meaning) -> Result<Self> {
        let count = object.frames();
        let plane = object.plane();
        let aspects = aspects(object.complex, meaning);
        let numbers: Vec<usize> = (0..count).step_by(count.div_ceil(FRAMES)).collect();
        let size = fitted(plane, 1.0, plane.h.max(plane.w).min(SIDE).min((PIXELS / numbers.len()).isqrt()));
        let pictures = |number: usize| -> Result<Vec<Picture>> {
            let frame = object.frame(number)?;
            Ok(aspects
                .iter()
                .map(|aspect| Picture { plane, values: frame.values().map(|z| (aspect.value)(z) as f32).collect() })
                .collect())
        };
        let mut samples = vec![Vec::new(); aspects.len()];
        for &number in numbers.iter().step_by(numbers.len().div_ceil(16)) {
            samples.iter_mut().zip(pictures(number)?).for_each(|(samples, picture)| {
                samples.extend(picture.values.iter().step_by(plane.area().div_ceil(1 << 15) | 1))
            });
        }
        let strips = aspects.iter().zip(samples).map(|(aspect, samples)| Strip {
            title: aspect.title,
            scale: (aspect.scale)(samples),
            plane: size,
            pictures: Vec::new(),
        });
        let mut strips: Vec<Strip> = strips.collect();
        for &number in &numbers {
            for (strip, picture) in strips.iter_mut().zip(pictures(number)?) {
                strip
                    .pictures
                    .push(levels(&picture.resized(size, strip.scale.palette != Palette::Cyclic), strip.scale));
            }
        }
        Ok(Self { numbers, strips, width: meaning.pitch.map(|pitch| pitch * plane.w as f64) })
    }

    pub fn write_gif(&self, to: impl Write, unit: &str) -> io::Result<()> {
        let canvas = |index: usize| {
            let panel = |strip: &Strip| {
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
            lay_out(&self.strips.iter().map(panel).collect::<Vec<_>>(), 2, h.max(w).max(256), LEVELS)
        };
        let shades = self.strips.iter().flat_map(|strip| strip.scale.palette.colours(LEVELS));
        let palette: Vec<Colour> = [super::canvas::PAPER, super::canvas::INK].into_iter().chain(shades).collect();
        let numbers: HashMap<Colour, u8> = palette.iter().copied().zip(0..).collect();
        let Plane { h, w } = canvas(0).plane;
        let [height, width] = [h as u16, w as u16];
        let mut encoder = gif::Encoder::new(to, width, height, palette.as_flattened()).map_err(io::Error::other)?;
        encoder.set_repeat(gif::Repeat::Infinite).map_err(io::Error::other)?;
        (0..self.numbers.len()).try_for_each(|index| {
            let pixels = canvas(index).pixels;
            let buffer = pixels
                .chunk_by(|a, b| a == b)
                .flat_map(|run| std::iter::repeat_n(numbers[&run[0]], run.len()))
                .collect();
            encoder
                .write_frame(&gif::Frame { width, height, delay: 10, buffer, ..Default::default() })
                .map_err(io::Error::other)
        })
    }
}
