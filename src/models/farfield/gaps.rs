//! Gaps between a detector's modules, and a beamstop, that are stored as 0.
//!
//! Light fades gradually, and touches 0 only at points or along thin lines. So an area of zeros that begins abruptly
//! between lit pixels has measured nothing. Among few photons nothing is abrupt, and zeros stay data.

use toml::Value;

use super::floor::Floor;
use super::pattern::Pixels;
use crate::base::{Plane, Position, Rect, Result, places, refuse};
use crate::data::Selection;
use crate::imaging::Grid;
use crate::job::{Counts, Form};

/// The photons in a pixel, and in a whole line, beside which a dark one is no longer chance or a fringe.
const LIT_PIXEL: f64 = 20.0;
const LIT_LINE: f64 = 100.0;

/// The form of `data.gaps`.
pub struct Rectangles;

impl Form<Vec<Rect>> for Rectangles {
    fn parse(&self, value: &Value) -> Result<Vec<Rect>> {
        const FORM: &str = "[[x, y, width, height], …]";
        let Some(list) = value.as_array() else { refuse!("write it as {FORM}") };
        let rect = |[x, y, w, h]: [usize; 4]| Rect { at: Position::new(y, x), size: Plane::new(h, w) };
        list.iter().map(|own| Counts(FORM).parse(own).map(rect)).collect()
    }

    fn write(&self, gaps: &Vec<Rect>) -> Value {
        Value::Array(gaps.iter().map(|Rect { at, size }| Counts("").write(&[at.x, at.y, size.w, size.h])).collect())
    }
}

/// Gives weight 0 to `gaps` on the sensor, in the `pixels` of the region of interest.
pub fn leave_out(gaps: &[Rect], pixels: &mut Pixels, selection: &Selection) -> Result<()> {
    let (sensor, roi) = (selection.stack.plane(), selection.roi);
    for &Rect { at, size } in gaps {
        if at.x.saturating_add(size.w) > sensor.w || at.y.saturating_add(size.h) > sensor.h {
            refuse!(
                "data.gaps: [{}, {}, {}, {}] is not [x, y, width, height] within a pattern of {sensor}",
                at.x,
                at.y,
                size.w,
                size.h
            );
        }
        for y in at.y.max(roi.at.y)..(at.y + size.h).min(roi.at.y + roi.size.h) {
            for x in at.x.max(roi.at.x)..(at.x + size.w).min(roi.at.x + roi.size.w) {
                pixels.values[(y - roi.at.y) * roi.size.w + x - roi.at.x] = (0.0, 0.0);
            }
        }
    }
    if !pixels.values.iter().any(|&(intensity, weight)| intensity > 0.0 && weight > 0.0) {
        refuse!("data.gaps: they cover all the light, so nothing is measured");
    }
    Ok(())
}

/// Each run of dark places in a line that has others on both sides, as its first place and the one after its last.
fn inner_runs(is_dark: &[bool]) -> impl Iterator<Item = (usize, usize)> {
    let ends = is_dark.chunk_by(|a, b| a == b).scan(0, |end, run| {
        *end += run.len();
        Some((*end - run.len(), *end))
    });
    ends.filter(|&(start, end)| is_dark[start] && start > 0 && end < is_dark.len())
}

/// The rows, the columns and both kinds of diagonals, each as the indices of its pixels.
fn lines(Plane { h, w }: Plane, [dy, dx]: [isize; 2]) -> impl Iterator<Item = Vec<usize>> {
    let is_inside = move |&(y, x): &(isize, isize)| (0..h as isize).contains(&y) && (0..w as isize).contains(&x);
    let starts = places(1, Plane::new(h, w)).map(|(_, y, x)| (y as isize, x as isize));
    starts.filter(move |&(y, x)| !is_inside(&(y - dy, x - dx))).map(move |(y, x)| {
        let steps = (0..).map(|step| (y + step * dy, x + step * dx));
        steps.take_while(is_inside).map(|(y, x)| y as usize * w + x as usize).collect()
    })
}

/// Marks zeros that lie in an area of them, between two lit pixels on either side. One alone may have been struck.
fn mark_areas(stored: &Pixels, lit: f64, is_gap: &mut [bool]) {
    let Plane { h, w } = stored.plane;
    let is_dark = |index: usize| stored.values[index].0 == 0.0 || stored.values[index].1 == 0.0;
    let mut is_wide = vec![false; h * w];
    for (_, y, x) in places(1, Plane::new(h - 1, w - 1)) {
        let cell = [0, 1, w, w + 1].map(|offset| y * w + x + offset);
        if cell.into_iter().all(|index| is_dark(index) && stored.values[index].1 > 0.0) {
            cell.into_iter().for_each(|index| is_wide[index] = true);
        }
    }
    for line in [[0, 1], [1, 0], [1, 1], [1, -1]].into_iter().flat_map(|step| lines(stored.plane, step)) {
        let is_lit = |at: usize| line.get(at).is_some_and(|&index| !is_dark(index) && stored.values[index].0 > lit);
        for (start, end) in inner_runs(&line.iter().map(|&index| is_dark(index)).collect::<Vec<_>>()) {
            let run = &line[start..end];
            if [start.wrapping_sub(2), start - 1, end, end + 1].into_iter().all(is_lit)
                && run.iter().any(|&index| is_wide[index])
            {
                run.iter().for_each(|&index| is_gap[index] = true);
            }
        }
    }
}

/// Marks whole rows or columns of zeros between lit ones. A slit has thin dark lines too, on both sides of the light.
fn mark_lines(stored: &Pixels, step: [isize; 2], lit: f64, is_gap: &mut [bool]) {
    let lines: Vec<Vec<usize>> = lines(stored.plane, step).collect();
    let light = |line: &Vec<usize>| line.iter().map(|&index| stored.values[index].0.abs()).sum::<f64>();
    let sums: Vec<f64> = lines.iter().map(light).collect();
    let brightest = (0..sums.len()).max_by(|&a, &b| sums[a].total_cmp(&sums[b])).unwrap_or(0);
    for (start, end) in inner_runs(&sums.iter().map(|&sum| sum == 0.0).collect::<Vec<_>>()) {
        let mirror = (2 * brightest + sums.len() - start) % sums.len();
        let is_fringe = end == start + 1 && sums[mirror] < 0.01 * sums[start - 1].max(sums[end]);
        if sums[start - 1].min(sums[end]) > lit && !is_fringe {
            lines[start..end].iter().flatten().for_each(|&index| is_gap[index] = true);
        }
    }
}

/// Runs along the rows, each joined to the same run in the row above.
fn rectangles(is_gap: &Grid<bool>) -> Vec<Rect> {
    let mut all: Vec<Rect> = Vec::new();
    let mut above: Vec<usize> = Vec::new();
    for (y, row) in is_gap.values.chunks(is_gap.plane.w).enumerate() {
        let framed = [&[false], row, &[false]].concat();
        let mut own = Vec::new();
        for (start, end) in inner_runs(&framed) {
            let run = Rect { at: Position::new(y, start - 1), size: Plane::new(1, end - start) };
            let same = above.iter().find(|&&index| (all[index].at.x, all[index].size.w) == (run.at.x, run.size.w));
            own.push(same.copied().unwrap_or(all.len()));
            match same {
                Some(&index) => all[index].size.h += 1,
                None => all.push(run),
            }
        }
        above = own;
    }
    all
}

/// From the numbers as they are stored, and their weights.
pub fn gaps_in(stored: &Pixels) -> Vec<Rect> {
    let photon = Floor::of(stored).photon;
    let mut is_gap = stored.map(|_| false);
    mark_areas(stored, LIT_PIXEL * photon, &mut is_gap.values);
    for step in [[0, 1], [1, 0]] {
        mark_lines(stored, step, LIT_LINE * photon, &mut is_gap.values);
    }
    rectangles(&is_gap.zip(stored, |is_gap, (_, weight)| is_gap && weight > 0.0))
}
