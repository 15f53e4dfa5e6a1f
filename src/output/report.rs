//! `report.html`: the template in `assets/`, filled in. It reads without scripts; one script plays the frames, which
//! follow the page as JSON.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{MAIN_SEPARATOR, Path};

use base64::Engine;
use minijinja::Environment;
use minijinja::value::Serde;
use serde::ser::{Error, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::Record;
use super::canvas::{Palette, Picture, Scale, fitted, scale_bar, short};
use super::film::{Film, LEVELS, levels};
use super::preview::cuts;
use crate::base::Plane;
use crate::io::Stack;
use crate::job::{File, Form, Location, Source};
use crate::models::common::Comparison;
use crate::models::sources_of;
use crate::platform::fs;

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

impl Panel<'_> {
    /// For the template: with one of its pictures.
    fn showing(&self, index: usize) -> io::Result<Value> {
        let Images { pictures, plane, palette } = &self.images;
        let mut shown = self.labels.clone();
        shown["image"] = image(&pictures[index.min(pictures.len() - 1)], *plane, *palette)?.into();
        Ok(shown)
    }
}

/// What the script plays. The viewer reads `fit`.
#[derive(Serialize)]
struct Frames<'a> {
    unit: &'a str,
    numbers: &'a [usize],
    panels: &'a [Panel<'a>],
    fit: &'a [Panel<'a>],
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

/// Points in a box of 550 by 200, with five labels along each axis. `ends` are those of x and y.
fn curve(points: &[(f64, f64)], ends: [[f64; 2]; 2], show: [fn(f64) -> String; 2]) -> Value {
    let share = |axis: usize, value: f64| (value - ends[axis][0]) / (ends[axis][1] - ends[axis][0]);
    let place = |&(x, y): &(f64, f64)| format!("{:.1},{:.1}", 70.0 + 550.0 * share(0, x), 210.0 - 200.0 * share(1, y));
    let labels = |tick: u8| {
        [0, 1].map(|axis| show[axis](ends[axis][0] + f64::from(tick) / 4.0 * (ends[axis][1] - ends[axis][0])))
    };
    json!({ "points": points.iter().map(place).collect::<Vec<_>>().join(" "), "ticks": (0..5).map(labels).collect::<Vec<_>>() })
}

fn cost_curve(objective: &[(usize, f64)]) -> Option<Value> {
    let points: Vec<(f64, f64)> = objective.iter().map(|&(at, cost)| (at as f64, cost.max(1e-30).log10())).collect();
    let logs = || points.iter().map(|(_, log)| *log);
    let up = [logs().fold(f64::MAX, f64::min), logs().fold(f64::MIN, f64::max) + 1e-6];
    Some(curve(&points, [[0.0, points.last()?.0.max(1.0)], up], [|at| at.to_string(), |log| short(10f64.powf(log))]))
}

/// A report is sent to others, so it names files without their folders.
fn job_without_folders(record: &Record) -> crate::base::Result<String> {
    let mut job = record.job.clone();
    for (key, names) in sources_of(&record.job)? {
        let bare = |name: &String| {
            let Location { path, variable } = Location::new(name, &record.job.folder);
            Location { path: path.file_name().unwrap_or_default().into(), variable }.name(None)
        };
        job.set_value(&key, File.write(&Source::Names(names.iter().map(bare).collect())))?;
    }
    Ok(job.to_toml())
}

/// The same for messages.
pub fn without_folders<'a>(folders: impl Iterator<Item = &'a Path>) -> impl Fn(&String) -> String {
    let folders = folders.filter(|folder| fs::is_absolute(folder) && folder.parent().is_some());
    let folders: BTreeSet<String> = folders.map(|folder| folder.display().to_string()).collect();
    // A folder sorts after those that it lies in.
    move |text| {
        let without = |text: String, folder: &String| {
            text.replace(&format!("{folder}{MAIN_SEPARATOR}"), "").replace(&format!("{folder}/"), "")
        };
        folders.iter().rev().fold(text.clone(), without)
    }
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
    let fit = fit(record)?;
    let first = if summary.slice.is_some() { film.numbers.len() / 2 } else { 0 };
    let shown = |panels: &[Panel]| panels.iter().map(|panel| panel.showing(first)).collect::<io::Result<Vec<_>>>();
    let transfer = summary.fit.as_ref().map(|fit| &fit.transfer).filter(|points| !points.is_empty());
    let paths = record.inputs.iter().map(|path| path.as_path()).chain(record.stated_paths.iter().map(Path::new));
    let facts = json!({
        "title": format!("{}: {}", summary.model, summary.quantity()),
        "summary": format!(
            "{}. {work} in {} s on {}. phasecube {}.",
            object.describe().replace("frame", unit), short(summary.solve_seconds), summary.device, env!("CARGO_PKG_VERSION")
        ),
        "verdict": summary.fit.as_ref().map(|fit| json!({ "word": fit.verdict, "line": fit.to_string() })),
        "fitted": summary.fitted,
        "assumed": summary.fit.as_ref().map_or(&[][..], |fit| &fit.assumed),
        "hints": summary.fit.as_ref().map_or(&[][..], |fit| &fit.hints),
        "warnings": summary.warnings.iter().map(without_folders(paths.filter_map(Path::parent))).collect::<Vec<_>>(),
        "frame": { "index": first, "last": film.numbers.len() - 1, "label": format!("{unit} {}", film.numbers[first]) },
        "panels": shown(&panels)?,
        "fit": shown(&fit)?,
        "cost": cost_curve(&summary.objective),
        "transfer": transfer.map(|points| curve(points, [[0.0, 0.5], [0.0, 1.0]], [|value| value.to_string(); 2])),
        "job": job_without_folders(record).map_err(io::Error::other)?,
    });
    let (template, script) = PAGE.split_once("{ \"run\": true }").expect("the page has a place for the frames");
    let page = Environment::new().render_named_str("report.html", template, Serde(facts)).map_err(io::Error::other)?;
    to.write_all(page.as_bytes())?;
    // None of this is the user's text.
    serde_json::to_writer(&mut to, &Frames { unit, numbers: &film.numbers, panels: &panels, fit: &fit })?;
    to.write_all(script.as_bytes())
}
