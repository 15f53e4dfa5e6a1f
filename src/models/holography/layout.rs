//! Cuts a recording into pieces that are solved one after another: windows of frames, and tiles of the sensor.

use std::ops::Range;

use toml::Value;

use super::{Holography, SampleKeys};
use crate::base::{Offset, Plane, Position, Rect, Result, Warnings, refuse};
use crate::data::Selection;
use crate::engine::rough_part;
use crate::job::OrWord;
use crate::models::common::Smaller;
use crate::optics::{Path, Piece};

/// A recipe solves a video longer than this in windows.
const LONG: usize = 24;
const WINDOW: usize = 16;
/// The frames that consecutive windows share. Each is solved twice, so a larger overlap is slower, for little gain.
const OVERLAP: usize = 2;

/// Memory is saved by shorter windows down to the first length, then by tiles, and then by windows down to the second.
const SHORT: usize = 10;
const SHORTEST: usize = 5;

#[derive(Clone)]
pub struct Layout {
    /// The sample frame that each measurement sees.
    pub owners: Vec<usize>,
    /// The sample frames of each window.
    pub windows: Vec<Range<usize>>,
    /// The part of the sensor of each tile.
    pub tiles: Vec<Rect>,
    /// Those of `[sample]` that give this layout.
    pub keys: SampleKeys,
    /// Which every window has to be longer than.
    stated_overlap: usize,
    /// Of a live run: the frames from one window to the next.
    stride: Option<usize>,
    /// Whether it is of a batch that follows another.
    is_later: bool,
}

/// `length` in runs of `size`, each sharing at least `overlap` with the one before.
fn runs(length: usize, size: usize, overlap: usize) -> Vec<Range<usize>> {
    if size >= length {
        return vec![Range { start: 0, end: length }];
    }
    let gaps = (length - size).div_ceil(size - overlap);
    (0..=gaps).map(|run| run * (length - size) / gaps).map(|start| start..start + size).collect()
}

/// The sensor pixels at a tile's edge that miss too much of their light to be used.
pub fn guard(path: &Path) -> Plane {
    Plane::from_fn(|axis| path.margin_from(0).along(axis) / 2 + 4)
}

impl Layout {
    /// With one tile. `is_recipe` if the job leaves the solver to phasecube.
    pub fn resolve(stated: &SampleKeys, selection: &Selection, is_recipe: bool, warnings: &Warnings) -> Result<Self> {
        let count = selection.count();
        let is_live = selection.lead.is_some();
        if is_live && matches!(stated.frames, Some(OrWord::Value(_))) {
            refuse!("sample.frames: a live run has a sample frame for each measurement; write frames = \"each\"");
        }
        let stated = &SampleKeys { frames: stated.frames.or(is_live.then_some(OrWord::Word)), ..stated.clone() };
        let sample_frames = match stated.frames {
            Some(OrWord::Word) => count,
            Some(OrWord::Value(frames)) if frames <= count => frames,
            Some(OrWord::Value(frames)) => refuse!("sample.frames: {frames} is not a whole number from 1 to {count}"),
            None if count == 1 => 1,
            None => refuse!(
                "sample.frames: this key is needed, since there are {count} measurements; write frames = \"each\" if the \
                 sample moves, or frames = 1 if it is still"
            ),
        };
        let mut keys = SampleKeys { frames: stated.frames.or(Some(OrWord::Value(1))), ..SampleKeys::default() };
        let mut windows = runs(sample_frames, sample_frames, 0);
        let mut stride = None;
        if stated.window.is_some() || is_live || (is_recipe && sample_frames > LONG) {
            let window = stated.window.unwrap_or(WINDOW.max(2 * stated.overlap.unwrap_or(0)));
            let overlap = stated.overlap.unwrap_or(stated.window.map_or(OVERLAP, |window| (window / 2).min(4)));
            if overlap >= window {
                refuse!(
                    "sample.overlap: {overlap} is not a whole number from 0 to {}, below sample.window",
                    window - 1
                );
            }
            stride = is_live.then_some(window - overlap);
            windows = match stride {
                Some(stride) => {
                    let starts = (0..sample_frames.saturating_sub(overlap).max(1)).step_by(stride);
                    starts.map(|start| start..sample_frames.min(start + window)).collect()
                }
                None => runs(sample_frames, window, overlap),
            };
            keys.window = Some(window);
            keys.overlap = (windows.len() > 1 || is_live).then_some(overlap);
        }
        if windows.len() == 1 && !is_live && stated.overlap.is_some_and(|overlap| overlap > 0) {
            warnings.idle("sample.overlap", "all frames are solved in one window; sample.window cuts them");
        }
        Ok(Self {
            owners: (1..=count).map(|k| (sample_frames * k).div_ceil(count) - 1).collect(),
            windows,
            tiles: vec![Rect::whole(selection.roi.size)],
            keys,
            stated_overlap: stated.overlap.unwrap_or(0),
            stride,
            is_later: false,
        })
    }

    /// For each batch: its measurements, how many of them it shares with earlier ones, and its own layout.
    ///
    /// All windows are as long as the first. The memory and the weights suit that, and a shorter one would give less mass.
    /// So a short batch begins with as many earlier frames as fill it.
    pub fn of_batches(&self, selection: &Selection) -> Result<Vec<(Range<usize>, usize, Self)>> {
        if self.keys.frames != Some(OrWord::Word) {
            refuse!("data.batches: frames come in batches only with sample.frames = \"each\"; leave this key out");
        }
        let batches = selection.batches();
        let window = batches[0].len().min(self.keys.window.unwrap_or(usize::MAX));
        let overlap = if window < batches[0].len() { self.keys.overlap } else { Some(OVERLAP.min(window / 2)) };
        let later = SampleKeys { window: Some(window), overlap, ..self.keys.clone() };
        let of_batch = |Range { start, end }: Range<usize>| {
            let shared = OVERLAP.min(window).max(window.saturating_sub(end - start)).min(start);
            let is_later = start > 0;
            let (keys, own) = (if is_later { &later } else { &self.keys }, start - shared..end);
            let layout = Self::resolve(keys, &selection.narrowed(&own), false, &Warnings::default())?;
            Ok((own, shared, Self { tiles: self.tiles.clone(), is_later, ..layout }))
        };
        batches.into_iter().map(of_batch).collect()
    }

    pub fn cut_into_tiles(&mut self, stated: Option<Plane>, path: &Path) -> Result<()> {
        let Some(tile) = stated else { return Ok(()) };
        let sensor = path.selection.roi.size;
        let guard = guard(path);
        let size = Plane::new(tile.h.min(sensor.h), tile.w.min(sensor.w));
        if size.h < sensor.h.min(4 * guard.h) || size.w < sensor.w.min(4 * guard.w) {
            refuse!("sample.tile: light spreads so far that a tile must be at least {}", guard.times(4));
        }
        let rows = runs(sensor.h, size.h, 3 * guard.h);
        let columns = runs(sensor.w, size.w, 3 * guard.w);
        let mut places: Vec<(usize, usize)> =
            (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column))).collect();
        // From the middle outwards, so that each has a neighbour to take its phase from.
        places.sort_by_key(|(row, column)| row.abs_diff(rows.len() / 2) + column.abs_diff(columns.len() / 2));
        let rect =
            |(row, column): (usize, usize)| Rect { at: Position::new(rows[row].start, columns[column].start), size };
        self.tiles = places.into_iter().map(rect).collect();
        self.keys.tile = stated;
        Ok(())
    }

    pub fn sample_frames(&self) -> usize {
        self.owners[self.owners.len() - 1] + 1
    }

    /// Whether the recording has several, or may come to have.
    pub fn has_windows(&self) -> bool {
        self.windows.len() > 1 || self.stride.is_some() || self.is_later
    }

    /// The frames that a live run's window has, if the recording goes on for long enough.
    pub fn whole_window(&self, window: usize) -> Range<usize> {
        let start = window * self.stride.unwrap_or(0);
        start..start + self.keys.window.unwrap_or(self.sample_frames())
    }

    /// How many of a window's frames no later one sees. A live run cannot know that a window is its last.
    pub fn done_in(&self, window: usize) -> usize {
        let own = &self.windows[window];
        match self.stride {
            Some(_) => own.len().saturating_sub(self.keys.overlap.unwrap_or(0)),
            None => self.windows.get(window + 1).map_or(own.end, |next| next.start) - own.start,
        }
    }

    /// The frames, counted within a window, that the next one starts from. Without overlap that is still its last.
    pub fn tail_of(&self, window: usize) -> Range<usize> {
        let count = self.windows[window].len();
        let has_next = window + 1 < self.windows.len() || self.stride.is_some();
        if has_next { self.done_in(window).min(count - 1)..count } else { count..count }
    }

    /// How many frames a window shares with the one before.
    pub fn shared_in(&self, window: usize) -> usize {
        window.checked_sub(1).map_or(0, |before| self.windows[before].end - self.windows[window].start)
    }

    pub fn pieces(&self) -> usize {
        self.windows.len() * self.tiles.len()
    }

    pub fn measurements_of(&self, frames: &Range<usize>) -> Range<usize> {
        let first_to_see = |frame: usize| self.owners.partition_point(|&owner| owner < frame);
        first_to_see(frames.start)..first_to_see(frames.end)
    }

    /// The sample frames that a piece sees.
    pub fn frames_of(&self, piece: &Piece) -> Range<usize> {
        self.owners[piece.measurements.start]..self.owners[piece.measurements.end - 1] + 1
    }

    /// The sample frame that each of a piece's measurements sees, counted within the piece.
    pub fn owners_in(&self, piece: &Piece) -> Vec<usize> {
        let owners = &self.owners[piece.measurements.clone()];
        owners.iter().map(|owner| owner - owners[0]).collect()
    }

    /// The measurements of each window, where there are several: each is then centred on its own shifts.
    pub fn centred_parts(&self) -> Vec<Range<usize>> {
        let windows = if self.has_windows() { &self.windows[..] } else { &[] };
        windows.iter().map(|frames| self.measurements_of(frames)).collect()
    }

    /// The same for the windows of all batches.
    pub fn centred_parts_of(&self, selection: &Selection) -> Result<Vec<Range<usize>>> {
        if !selection.has_batches() {
            return Ok(self.centred_parts());
        }
        let parts = |(own, _, layout): (Range<usize>, usize, Self)| {
            layout.windows.into_iter().map(move |window| own.start + window.start..own.start + window.end)
        };
        Ok(self.of_batches(selection)?.into_iter().flat_map(parts).collect())
    }

    /// A shorter window of at least `least` frames, for about `share` of the memory.
    fn shorter_window(&self, share: f64, least: usize) -> Option<Smaller> {
        let now = self.windows[0].len();
        (now > least)
            .then(|| ("sample.window", Value::from(((now as f64 * share) as usize).clamp(least, now - 1) as i64)))
    }

    /// A smaller tile, for about `share` of the memory.
    fn smaller_tile(&self, path: &Path, share: f64) -> Option<Smaller> {
        let now = self.tiles[0].size;
        let side = (now.grown(path.margin_from(0)).area() as f64 * share.min(0.9)).sqrt() as usize;
        let tile = Plane::from_fn(|axis| {
            let least = 4 * guard(path).along(axis);
            let most = side.saturating_sub(2 * path.margin_from(0).along(axis)).max(least);
            if most >= now.along(axis) {
                return now.along(axis);
            }
            // Of the sizes a little below that, the one whose planes have the smallest prime factors.
            let roughness = |size: &usize| -> usize {
                let planes = (0..path.steps.len()).map(|step| size + 2 * path.margin_from(step).along(axis));
                planes.map(|plane| rough_part(plane, 13).min(100)).sum()
            };
            ((most - most / 8).max(least)..=most).rev().min_by_key(roughness).unwrap_or(most)
        });
        (tile != now).then(|| ("sample.tile", vec![tile.w as i64, tile.h as i64].into()))
    }

    /// A key that brings the memory down to about `share` of what it is. One that is `stated` stays as it is.
    pub fn smaller(&self, path: &Path, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<Smaller> {
        let window = |least: usize| {
            self.shorter_window(share, least.max(self.stated_overlap + 1)).filter(|_| !stated("sample.window"))
        };
        let tile = || self.smaller_tile(path, share).filter(|_| !stated("sample.tile"));
        window(SHORT).or_else(tile).or_else(|| window(SHORTEST))
    }
}

impl Holography {
    /// Every tile of one window comes before the next window.
    pub(super) fn piece(&self, index: usize) -> Piece {
        let Layout { windows, tiles, .. } = &self.layout;
        let measurements = self.layout.measurements_of(&windows[index / tiles.len()]);
        let centre = if self.layout.has_windows() { self.path.centre(measurements.clone()) } else { Offset::ZERO };
        Piece { measurements, window: tiles[index % tiles.len()], centre }
    }

    /// Where a piece's sample plane starts, from the region of interest at shift 0.
    pub(super) fn corner_of(&self, piece: &Piece) -> Offset {
        (-piece.centre + piece.window.at).times(self.path.upsample) + Offset::outwards(self.path.sample_margin())
    }
}
