//! `report.html`: the page in `assets/`, with the run as JSON inside it. The page sets all text as text.

use std::borrow::Cow;
use std::io::{self, Write};

use base64::Engine;
use serde::ser::{Error, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::Record;
use super::canvas::{Palette, Picture, Scale, fitted, scale_bar, short};
use super::film::{Film, LEVELS, levels};
use super::preview::cuts;
use crate::base::Plane;
use crate::io::Stack;
use crate::models::common::Comparison;

const PAGE: &str = include_str!("../../assets/report.html");

fn image(pixels: &[u8], plane: Plane, palette: Palette) -> io::Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, plane.w as u32, plane.h as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_palette(palette.colours(LEVELS).into_flattened());
    encoder.write_header()?.write_image_data(pixels)?;
    Ok(format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes)))
}

/// Each is encoded as it is written, so that a long video's page is never in memory.
struct Images<'a> {
    pictures: Cow<'a, [Vec<u8>]>,
    plane: Plane,
    palette: Palette,
}

impl Serialize for Images<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(self.pictures.len()))?;
        for pixels in self.pictures.iter() {
            list.serialize_element(&image(pixels, self.plane, self.palette).map_err(S::Error::custom)?)?;
        }
        list.end()
    }
}

#[derive(Serialize)]
struct Panel<'a> {
    images: Images<'a>,
    #[serde(flatten)]
    labels: Value,
}

#[derive(Serialize)]
struct Run<'a> {
    #[serde(flatten)]
    facts: Value,
    panels: Vec<Panel<'a>>,
}

/// Escapes the angle brackets of JSON, so that no text can end the script element that holds it.
struct InScript<W>(W);

impl<W: Write> Write for InScript<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match bytes.iter().position(|byte| b"<>".contains(byte)) {
            Some(0) => write!(self.0, "\\u{:04x}", bytes[0]).map(|()| 1),
            Some(plain) => self.0.write(&bytes[..plain]),
            None => self.0.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// `width` is in metres.
fn panel<'a>(
    title: &str,
    pictures: Cow<'a, [Vec<u8>]>,
    plane: Plane,
    scale: Scale,
    width: Option<f64>,
) -> io::Result<Panel<'a>> {
    let ramp: Vec<u8> = (0..LEVELS as u8).collect();
    let labels = json!({
        "title": title,
        "ramp": image(&ramp, Plane::new(1, LEVELS), scale.palette)?,
        "range": [short(scale.low), short(scale.high)],
        "bar": width.map(|width| json!({ "share": scale_bar(width).0 / width, "label": scale_bar(width).1 })),
    });
    Ok(Panel { images: Images { pictures, plane, palette: scale.palette }, labels })
}

fn still(title: &str, picture: &Picture, stretch: f64, scale: Scale, width: Option<f64>) -> io::Result<Panel<'static>> {
    let plane = fitted(picture.plane, stretch, picture.plane.h.max(picture.plane.w).min(640));
    panel(title, vec![levels(&picture.resized(plane, true), scale)].into(), plane, scale, width)
}

/// A measurement, its model on the same scale, and their difference.
fn fit(record: &Record) -> io::Result<Vec<Panel<'static>>> {
    let Comparison { name, logarithmic } = record.comparison;
    let shown = |value: f32| if logarithmic { value.max(1e-20).log10() } else { value };
    let plane = record.fit.plane();
    let [measured, model] = [0, 1]
        .map(|frame| Picture { plane, values: record.fit.frame(frame).map(|value| shown(value.re as f32)).collect() });
    let difference = Picture { plane, values: measured.values.iter().zip(&model.values).map(|(a, b)| a - b).collect() };
    let scale = Scale::covering(model.values.clone(), Palette::Grey);
    let own = Scale::covering(difference.values.clone(), Palette::Grey);
    let panels = [
        (format!("measured {name}"), &measured, scale),
        ("model".into(), &model, scale),
        ("measured − model".into(), &difference, own),
    ];
    panels.into_iter().map(|(title, picture, scale)| still(&title, picture, 1.0, scale, None)).collect()
}

pub fn write(mut to: impl Write, object: &Stack, film: &Film, record: &Record) -> io::Result<()> {
    let summary = &record.summary;
    let strips = film
        .strips
        .iter()
        .map(|strip| panel(strip.title, strip.pictures[..].into(), strip.plane, strip.scale, film.width));
    let mut panels = strips.collect::<io::Result<Vec<_>>>()?;
    if let Some((slice, pitch)) = summary.slice.zip(summary.pitch) {
        for (cut, title) in
            cuts(object).map_err(io::Error::other)?.iter().zip(["x–z through the middle", "y–z through the middle"])
        {
            panels.push(still(title, cut, slice / pitch, film.strips[0].scale, Some(pitch * cut.plane.w as f64))?);
        }
    }

    let unit = if summary.slice.is_some() { "slice" } else { "frame" };
    let work = if summary.objective.is_empty() { "Done".into() } else { format!("{} iterations", summary.iterations) };
    let facts = json!({
        "title": format!("{}: {}", summary.model, summary.quantity()),
        "summary": format!(
            "{}. {work} in {} s on {}. phasecube {}.",
            object.describe().replace("frame", unit), short(summary.solve_seconds), summary.device, env!("CARGO_PKG_VERSION")
        ),
        "verdict": summary.fit.as_ref().map(|fit| json!({ "word": fit.verdict, "line": fit.to_string() })),
        "fitted": summary.fitted,
        "hints": summary.fit.as_ref().map_or(&[][..], |fit| &fit.hints),
        "warnings": summary.warnings,
        "unit": unit,
        "numbers": film.numbers,
        "fit": fit(record)?,
        "objective": summary.objective,
        "transfer": summary.fit.as_ref().map_or(&[][..], |fit| &fit.transfer),
        "job": record.job.to_toml(),
    });
    let (before, after) = PAGE.split_once("{ \"run\": true }").expect("the page has a place for the run");
    to.write_all(before.as_bytes())?;
    serde_json::to_writer(InScript(&mut to), &Run { facts, panels })?;
    to.write_all(after.as_bytes())
}
