//! `plate.html`: the template in `assets/`, filled in. It has no scripts.

use std::collections::{BTreeSet, HashSet};
use std::io::{self, Write};
use std::path::Path;

use minijinja::Environment;
use minijinja::value::Serde;
use serde_json::{Value, json};

use super::{Thumbnail, Well, WellStatus};
use crate::base::units::show_duration;
use crate::cells::{Census, Growth};
use crate::output::canvas::short;

const PAGE: &str = include_str!("../../../assets/plate.html");

/// About the most points of a curve.
const POINTS: usize = 48;

/// The row and the column of a name such as `A1` or `b03`, counted from 1, on a plate of up to 384 wells.
fn place_of(name: &str) -> Option<[usize; 2]> {
    let (letter, digits) = name.split_at_checked(1)?;
    let row = "ABCDEFGHIJKLMNOP".find(&letter.to_uppercase())? + 1;
    let column = digits.parse().ok().filter(|column| (1..=24).contains(column) && !digits.starts_with('+'))?;
    Some([row, column])
}

/// Each well's place on a grid that begins at the first row and column in use. A second well of one place has none.
fn places(wells: &[Well]) -> Vec<Option<[usize; 2]>> {
    let mut taken = HashSet::new();
    let places: Vec<_> = wells.iter().map(|well| place_of(&well.name).filter(|place| taken.insert(*place))).collect();
    let first = [0, 1].map(|axis| taken.iter().map(|place| place[axis]).min().unwrap_or(1));
    places.into_iter().map(|place| place.map(|place| [0, 1].map(|axis| place[axis] - first[axis] + 1))).collect()
}

/// A name as one step of an address.
fn encoded(name: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    name.bytes()
        .map(|byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") })
        .collect()
}

/// A whole number with all its digits, and any other with at least three.
fn figure(value: f64) -> String {
    if value.abs() >= 100.0 || value.fract() == 0.0 { format!("{value:.0}") } else { short(value) }
}

fn duration(seconds: f64) -> String {
    let exact = show_duration(seconds);
    let rounded = |(value, unit): (&str, &str)| Some(format!("{} {unit}", figure(value.parse().ok()?)));
    exact.split_once(' ').and_then(rounded).unwrap_or(exact.clone())
}

impl Growth {
    /// The doubling time as a text, such as `18.3 h` or `12 frames`.
    pub fn doubling(&self) -> Option<String> {
        self.doubling_time.map(duration).or(self.doubling_frames.map(|frames| format!("{} frames", figure(frames))))
    }
}

fn count(census: &Census) -> Option<f64> {
    Some(census.count as f64)
}

fn mass(census: &Census) -> Option<f64> {
    census.mass
}

/// One figure against time, on axes that all wells share.
struct Chart {
    value: fn(&Census) -> Option<f64>,
    /// Whether every frame has a time. Otherwise the frames' numbers stand in.
    is_timed: bool,
    ends: [f64; 2],
    top: f64,
}

impl Chart {
    /// None if no well has the figure.
    fn new(wells: &[Well], value: fn(&Census) -> Option<f64>) -> Option<Self> {
        let all = || wells.iter().flat_map(|well| &well.growth).flat_map(|growth| &growth.frames);
        let top = all().filter_map(value).reduce(f64::max)?.max(0.0);
        let mut chart = Self { value, is_timed: all().all(|census| census.time.is_some()), ends: [0.0; 2], top };
        let moments = || all().map(|census| chart.moment(census));
        chart.ends = [moments().reduce(f64::min)?, moments().reduce(f64::max)?];
        Some(chart)
    }

    fn moment(&self, census: &Census) -> f64 {
        census.time.filter(|_| self.is_timed).unwrap_or(census.frame as f64)
    }

    fn axes(&self) -> Value {
        let label = |moment: f64| if self.is_timed { duration(moment) } else { format!("frame {moment}") };
        json!({ "ends": self.ends.map(label), "top": figure(self.top) })
    }

    /// Points in a box of 200 by 50, with the first and the last value.
    fn curve(&self, well: &Well) -> Option<Value> {
        let frames = well.growth.as_ref()?.frames.iter();
        let points: Vec<(f64, f64)> = frames.filter_map(|own| Some((self.moment(own), (self.value)(own)?))).collect();
        let (first, last) = (points.first()?, points.last()?);
        let share = |part: f64, whole: f64| if whole > 0.0 { (part / whole).clamp(0.0, 1.0) } else { 0.0 };
        let place = |&(x, y): &(f64, f64)| {
            let across = share(x - self.ends[0], self.ends[1] - self.ends[0]);
            format!("{:.0},{:.1}", 200.0 * across, 50.0 - 50.0 * share(y, self.top))
        };
        let shown = points.iter().step_by(points.len().div_ceil(POINTS)).chain([last]);
        Some(
            json!({ "points": shown.map(place).collect::<Vec<_>>().join(" "), "ends": [figure(first.1), figure(last.1)] }),
        )
    }
}

/// The one word that colours a well.
fn word(well: &Well) -> String {
    match (&well.status, &well.fit) {
        (WellStatus::Solved | WellStatus::Kept, Some(fit)) => fit.verdict.to_string(),
        (status, _) => status.to_string(),
    }
}

pub fn write(to: &mut impl Write, folder: &Path, wells: &[Well], pictures: &[Option<Thumbnail>]) -> io::Result<()> {
    let charts = [count, mass].map(|value| Chart::new(wells, value));
    let places = places(wells);
    let describe = |(index, well): (usize, &Well)| {
        json!({
            "id": index,
            "name": well.name,
            "report": well.frames.map(|_| format!("./{}/report.html", encoded(&well.name))),
            "place": places[index],
            "picture": pictures[index].as_ref().map(|picture| &picture.address),
            "word": word(well),
            "status": well.status.to_string(),
            "remark": well.remark(),
            "frames": well.frames,
            "curves": charts.each_ref().map(|chart| chart.as_ref()?.curve(well)),
            "is_followed": well.growth.as_ref().is_some_and(|growth| growth.frames.len() > 1),
            "doubling": well.growth.as_ref().and_then(Growth::doubling),
        })
    };
    let facts = json!({
        "title": folder.file_name().unwrap_or_default().to_string_lossy(),
        "version": env!("CARGO_PKG_VERSION"),
        "shown": pictures.iter().flatten().map(|picture| picture.title).collect::<BTreeSet<_>>(),
        "columns": places.iter().flatten().map(|[_, column]| column).max(),
        "axes": charts.each_ref().map(|chart| chart.as_ref().map(Chart::axes)),
        "has_cells": wells.iter().any(|well| well.growth.is_some()),
        "wells": wells.iter().enumerate().map(describe).collect::<Vec<_>>(),
    });
    let page = Environment::new().render_named_str("plate.html", PAGE, Serde(facts)).map_err(io::Error::other)?;
    to.write_all(page.as_bytes())
}
