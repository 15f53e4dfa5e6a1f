//! Pictures: colour scales, and a canvas to lay panels and labels on.

use std::f64::consts::{PI, TAU};

use embedded_graphics::mono_font::{MonoTextStyle, iso_8859_1::FONT_8X13};
use embedded_graphics::pixelcolor::Rgb888;
use embedded_graphics::prelude::*;
use embedded_graphics::text::{Alignment, Baseline, Text, TextStyleBuilder};

use crate::base::{Plane, Position, Result};

pub type Colour = [u8; 3];

pub const INK: Colour = [30, 30, 30];
pub const PAPER: Colour = [255; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Palette {
    Grey,
    Viridis,
    /// Its two ends meet, for wrapped phase.
    Cyclic,
}

/// The nearest of so many levels to a share from 0 to 1.
pub fn level_of(share: f64, levels: usize) -> usize {
    // A conversion to 32 bits is several times as fast.
    (share * (levels - 1) as f64 + 0.5) as i32 as usize
}

impl Palette {
    /// So many, evenly from one end to the other.
    pub fn colours(self, levels: usize) -> Vec<Colour> {
        (0..levels).map(|level| self.colour(level as f64 / (levels - 1) as f64)).collect()
    }

    /// The colour at `share`, from 0 to 1.
    pub fn colour(self, share: f64) -> Colour {
        match self {
            Self::Grey => [(255.0 * share).round() as u8; 3],
            Self::Viridis => colorous::VIRIDIS.eval_continuous(share).into_array(),
            // Light at zero phase and dark at ±π; red for positive phase and blue for negative.
            Self::Cyclic => {
                let (tint, light) = (TAU * (share - 0.5)).sin_cos();
                [0.3, -0.04, -0.3]
                    .map(|weight: f64| (255.0 * (0.54 + 0.36 * light + weight * tint - 0.04 * tint * tint)) as u8)
            }
        }
    }
}

/// How numbers become colours.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub low: f64,
    pub high: f64,
    pub palette: Palette,
}

impl Scale {
    /// Covers all but a few outliers of `values`.
    pub fn covering(mut values: Vec<f32>, palette: Palette) -> Self {
        let last = values.len() - 1;
        let tail = values.len() / 2000;
        let mut ranked = |rank: usize| f64::from(*values.select_nth_unstable_by(rank, f32::total_cmp).1);
        let low = ranked(tail);
        let high = ranked(last - tail);
        let least = 1e-4 * low.abs().max(high.abs()).max(1e-20);
        Self { low, high: high.max(low + least), palette }
    }

    /// A cyclic scale for phase that wraps, and an ordinary one, with more contrast, for phase that does not.
    pub fn for_phase(values: Vec<f32>) -> Self {
        let scale = Self::covering(values, Palette::Viridis);
        if scale.high - scale.low > 1.5 * PI { Self { low: -PI, high: PI, palette: Palette::Cyclic } } else { scale }
    }

    pub fn share(self, value: f32) -> f64 {
        ((f64::from(value) - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

/// Three digits.
pub fn short(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e4 => format!("{value:.*}", (2 - size.log10().floor() as i32).max(0) as usize),
        _ => format!("{value:.1e}"),
    }
}

/// The largest of 1, 2 and 5 times a power of ten that is at most `most`.
pub fn round_down(most: f64) -> f64 {
    let power = 10f64.powf(most.log10().floor());
    [5.0, 2.0].into_iter().map(|digit| digit * power).find(|&length| length <= most).unwrap_or(power)
}

/// A frame of numbers to be shown.
#[derive(Clone)]
pub struct Picture {
    pub plane: Plane,
    pub values: Vec<f32>,
}

impl Picture {
    /// Resampled to `to`: the mean of what each new pixel covers, or the nearest value.
    pub fn resized(&self, to: Plane, average: bool) -> Self {
        if to == self.plane {
            return self.clone();
        }
        let span = |i: usize, new: usize, old: usize| {
            let start = i * old / new;
            start..if average { ((i + 1) * old / new).max(start + 1) } else { start + 1 }
        };
        let value = |index: usize| {
            let rows = span(index / to.w, to.h, self.plane.h);
            let columns = span(index % to.w, to.w, self.plane.w);
            let count = (rows.len() * columns.len()) as f32;
            rows.flat_map(|y| &self.values[y * self.plane.w..][columns.clone()]).sum::<f32>() / count
        };
        Self { plane: to, values: (0..to.area()).map(value).collect() }
    }
}

/// `plane` with its rows `stretch` times as far apart as its columns, scaled so that its longer side is `side`.
pub fn fitted(plane: Plane, stretch: f64, side: usize) -> Plane {
    let (h, w) = (plane.h as f64 * stretch, plane.w as f64);
    let [h, w] = [h, w].map(|length| ((length * side as f64 / h.max(w)).round() as usize).max(1));
    Plane::new(h, w)
}

pub struct Canvas {
    pub plane: Plane,
    pub pixels: Vec<Colour>,
}

impl Canvas {
    pub fn new(plane: Plane) -> Self {
        Self { plane, pixels: vec![PAPER; plane.area()] }
    }

    pub fn paint(&mut self, at: Position, size: Plane, colour: impl Fn(usize, usize) -> Colour) {
        for (y, row) in self.pixels.chunks_mut(self.plane.w).skip(at.y).take(size.h).enumerate() {
            for (x, pixel) in row.iter_mut().skip(at.x).take(size.w).enumerate() {
                *pixel = colour(y, x);
            }
        }
    }

    /// One line of text, 13 pixels high, whose top is at `at`.
    pub fn text(&mut self, at: Position, text: &str, alignment: Alignment, colour: Colour) {
        let layout = TextStyleBuilder::new().alignment(alignment).baseline(Baseline::Top).build();
        let Ok(_) =
            Text::with_text_style(text, point(at), MonoTextStyle::new(&FONT_8X13, rgb(colour)), layout).draw(self);
    }

    pub fn png(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.plane.w as u32, self.plane.h as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(self.pixels.as_flattened()))
            .expect("memory takes any picture");
        bytes
    }
}

pub fn point(at: Position) -> Point {
    Point::new(at.x as i32, at.y as i32)
}

pub fn rgb([r, g, b]: Colour) -> Rgb888 {
    Rgb888::new(r, g, b)
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.plane.w as u32, self.plane.h as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Rgb888;
    type Error = std::convert::Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Rgb888>>>(&mut self, pixels: I) -> Result<(), Self::Error> {
        for Pixel(Point { x, y }, colour) in pixels {
            if (0..self.plane.w as i32).contains(&x) && (0..self.plane.h as i32).contains(&y) {
                self.pixels[y as usize * self.plane.w + x as usize] = [colour.r(), colour.g(), colour.b()];
            }
        }
        Ok(())
    }
}

/// A picture with its title, colour bar and scale bar.
pub struct Panel {
    pub title: String,
    pub picture: Picture,
    pub scale: Scale,
    /// Metres from one column to the next.
    pub pitch: Option<f64>,
    /// The distance between rows over that between columns.
    pub stretch: f64,
}

/// A length for a scale bar across about a quarter of `width` metres, and its label.
pub fn scale_bar(width: f64) -> (f64, String) {
    let length = round_down(width / 4.0);
    (length, crate::base::units::show_length(length).replace("um", "µm"))
}

/// Panels in rows of `columns`, each fitted into a square of `side`, with so many levels of colour.
pub fn lay_out(panels: &[Panel], columns: usize, side: usize, levels: usize) -> Canvas {
    const GAP: usize = 16;
    let sizes: Vec<Plane> = panels.iter().map(|panel| fitted(panel.picture.plane, panel.stretch, side)).collect();
    let most =
        sizes.iter().fold(Plane::new(0, side / 2), |most, size| Plane::new(most.h.max(size.h), most.w.max(size.w)));
    let cell = Plane::new(most.h + 70, most.w + GAP);
    let mut canvas =
        Canvas::new(Plane::new(cell.h * panels.len().div_ceil(columns), cell.w * columns.min(panels.len()) + GAP));
    for (index, (panel, size)) in panels.iter().zip(sizes).enumerate() {
        let at = |down: usize, across: usize| {
            Position::new(index / columns * cell.h + down, GAP + index % columns * cell.w + across)
        };
        let Scale { low, high, palette } = panel.scale;
        let colours = palette.colours(levels);
        let colour = |share: f64| colours[level_of(share, levels)];
        let shown = panel.picture.resized(size, palette != Palette::Cyclic);
        canvas.text(at(8, 0), &panel.title, Alignment::Left, INK);
        canvas.paint(at(26, 0), size, |y, x| match shown.values[y * size.w + x] {
            unknown if unknown.is_nan() => PAPER,
            value => colour(panel.scale.share(value)),
        });
        let below = size.h + 32;
        let bar = most.w / 2;
        canvas.paint(at(below, 0), Plane::new(10, bar), |_, x| colour(x as f64 / (bar - 1) as f64));
        canvas.text(at(below + 13, 0), &short(low), Alignment::Left, INK);
        canvas.text(at(below + 13, bar), &short(high), Alignment::Right, INK);
        if let Some(width) = panel.pitch.map(|pitch| pitch * panel.picture.plane.w as f64) {
            let (length, label) = scale_bar(width);
            let pixels = (length / width * size.w as f64).round() as usize;
            canvas.paint(at(below + 3, most.w - pixels), Plane::new(4, pixels), |_, _| INK);
            canvas.text(at(below + 13, most.w), &label, Alignment::Right, INK);
        }
    }
    canvas
}
