//! Cuts a recording into pieces that are solved one after another: windows of frames, and tiles of the sensor.

use std::ops::Range;

use toml::Value;

use super::Holography;
use crate::array::Rect;
use crate::engine::{Plane, rough_part};
use crate::error::Result;
use crate::job::Keys;
use crate::models::place::{Offset, moved, moved_back};

/// A recipe solves a video longer than this in windows.
const LONG: usize = 24;
const WINDOW: usize = 16;

/// Memory is saved by shorter windows down to this length, and then by tiles.
const SHORT: usize = 10;

/// The measurements and the part of the sensor that are solved together.
#[derive(Clone, Debug)]
pub struct Piece {
    pub measurements: Range<usize>,
    pub window: Rect,
    /// The whole pixels `(x, y)` taken out of its shifts, so that its plane need only cover its own.
    pub centre: [isize; 2],
}

/// `length` in runs of `size`, each sharing at least `overlap` with the one before.
pub fn runs(length: usize, size: usize, overlap: usize) -> Vec<Range<usize>> {
    if size >= length {
        return vec![Range { start: 0, end: length }];
    }
    let gaps = (length - size).div_ceil(size - overlap);
    (0..=gaps).map(|run| run * (length - size) / gaps).map(|start| start..start + size).collect()
}

/// The sample frames of each window. `is_recipe` if the job leaves the solver to phasecube.
pub fn read_windows(sample: &mut Keys, frames: usize, is_recipe: bool) -> Result<Vec<Range<usize>>> {
    if !(sample.has("window") || (is_recipe && frames > LONG)) {
        sample.get("overlap", |overlap| Keys::as_count(overlap, 0..=crate::limits::FRAMES))?;
        return Ok(runs(frames, frames, 0));
    }
    let stated = sample.get("overlap", |overlap| Keys::as_count(overlap, 0..=crate::limits::FRAMES))?;
    let size = sample.count_or("window", WINDOW.max(2 * stated.unwrap_or(0)), 1..=crate::limits::FRAMES)?;
    Ok(runs(frames, size, sample.count_or("overlap", (size / 2).min(4), 0..=size - 1)?))
}

impl Holography {
    pub(super) fn measurements_of(&self, frames: &Range<usize>) -> Range<usize> {
        self.owners.partition_point(|&owner| owner < frames.start)
            ..self.owners.partition_point(|&owner| owner < frames.end)
    }

    /// The sample frames that a piece sees.
    pub(super) fn frames_of(&self, piece: &Piece) -> Range<usize> {
        self.owners[piece.measurements.start]..self.owners[piece.measurements.end - 1] + 1
    }

    /// Where a piece's sample plane starts, from the region of interest at shift 0.
    pub(super) fn corner_of(&self, piece: &Piece) -> Offset {
        let [x, y] = piece.centre;
        let up = self.path.upsample;
        moved_back(moved([-y * up as isize, -x * up as isize], piece.window.at.times(up)), self.path.sample_margin())
    }

    /// The sensor pixels at a tile's edge that miss too much of their light to be used.
    pub(super) fn guard(&self) -> Plane {
        let margin = self.path.margin_from(0);
        Plane::new(margin.h / 2 + 4, margin.w / 2 + 4)
    }

    pub(super) fn read_tiles(&mut self, sample: &Keys) -> Result<()> {
        let sensor = self.frames.sensor();
        let guard = self.guard();
        let size = sample.pixels("tile")?.map_or(sensor, |tile| Plane::new(tile.h.min(sensor.h), tile.w.min(sensor.w)));
        if size.h < sensor.h.min(4 * guard.h) || size.w < sensor.w.min(4 * guard.w) {
            return Err(
                sample.fault("tile", format!("light spreads so far that a tile must be at least {}", guard.times(4)))
            );
        }
        let rows = runs(sensor.h, size.h, 3 * guard.h);
        let columns = runs(sensor.w, size.w, 3 * guard.w);
        let mut tiles: Vec<(usize, usize)> =
            (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column))).collect();
        // From the middle outwards, so that each has a neighbour to take its phase from.
        tiles.sort_by_key(|(row, column)| row.abs_diff(rows.len() / 2) + column.abs_diff(columns.len() / 2));
        self.tiles = tiles
            .into_iter()
            .map(|(row, column)| Rect { at: Plane::new(rows[row].start, columns[column].start), size })
            .collect();
        Ok(())
    }

    /// Every tile of one window comes before the next window.
    pub(super) fn piece(&self, index: usize) -> Piece {
        let measurements = self.measurements_of(&self.windows[index / self.tiles.len()]);
        let centre = if self.windows.len() > 1 { self.path.centre(measurements.clone()) } else { [0; 2] };
        Piece { measurements, window: self.tiles[index % self.tiles.len()], centre }
    }

    /// Keys that bring the memory down to about `share` of what it is. A key in `stated` stays as it is.
    pub(super) fn smaller_pieces(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<(&'static str, Value)> {
        let frames = self.windows[0].len();
        let tile = self.tiles[0].size;
        let margin = self.path.margin_from(0);
        let window = |least: usize| {
            let size = ((frames as f64 * share) as usize).clamp(least, frames.max(least + 1) - 1);
            (frames > least && !stated("sample.window")).then(|| ("sample.window", Value::from(size as i64)))
        };
        let tiles = || {
            let side = (tile.grown(margin).area() as f64 * share.min(0.9)).sqrt() as usize;
            let choose = |now: usize, margin: usize, guard: usize, axis| {
                let most = side.saturating_sub(2 * margin).max(4 * guard);
                // The size whose planes have the smallest prime factors.
                let cost = |size: &usize| -> usize {
                    let planes =
                        (0..self.path.steps.len()).map(|step| size + 2 * self.path.margin_from(step).along(axis));
                    planes.map(|plane| rough_part(plane, 13).min(100)).sum()
                };
                if most >= now {
                    now
                } else {
                    ((most - most / 8).max(4 * guard)..=most).rev().min_by_key(cost).unwrap_or(most)
                }
            };
            let guard = self.guard();
            let axes = [crate::engine::Axis::X, crate::engine::Axis::Y];
            let [w, h] = axes.map(|axis| choose(tile.along(axis), margin.along(axis), guard.along(axis), axis));
            (Plane::new(h, w) != tile && !stated("sample.tile"))
                .then(|| ("sample.tile", vec![w as i64, h as i64].into()))
        };
        window(SHORT).or_else(tiles).or_else(|| window(5))
    }
}
