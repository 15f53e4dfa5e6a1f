//! A small part of the recording that stands for all of it in short trials.

use std::ops::Range;

use rayon::prelude::*;

use super::Holography;
use super::stages::StageSettings;
use crate::base::{Axis, Fill, Plane, Position, Rect, Result, Warnings};
use crate::data::Loaded;
use crate::engine::Backend;
use crate::optics::Piece;
use crate::solve::{Schedule, Solution, solve};

/// The part's side on the upsampled grid, and its sample frames.
const SIDE: usize = 96;
const FRAMES: usize = 5;

/// The most measurements of one sample frame.
const MEASUREMENTS: usize = 16;

/// The most parts that are looked at in search of one with no dark frame, once any light has been found.
const TRIES: usize = 24;

impl Holography {
    /// The runs of measurements that the part could have, from the middle of a video, or of its lead, outwards.
    fn candidate_runs(&self, frames: usize, measurements: usize) -> Vec<Range<usize>> {
        let surveyed = Piece { measurements: 0..self.frames.selection.surveyed(), ..self.piece(0) };
        let count = self.layout.frames_of(&surveyed).end;
        let frames = count.min(frames);
        let mut firsts: Vec<usize> = (0..=count - frames).collect();
        firsts.sort_by_key(|first| first.abs_diff((count - frames) / 2));
        let runs = firsts.into_iter().flat_map(|first| {
            let all = self.layout.measurements_of(&(first..first + frames));
            let length = all.len().min(measurements.max(FRAMES * (all.len() / frames).min(4)));
            (all.start..=all.end - length).step_by(length.div_ceil(2)).map(move |start| start..start + length)
        });
        runs.collect()
    }

    /// The first of `runs` with no dark frame, or else the one with fewest; and the first lit measurement in it.
    fn lit_run(&self, runs: Vec<Range<usize>>, host: &Backend) -> Result<(Range<usize>, usize)> {
        let is_lit = |&k: &usize| {
            let one = Piece { measurements: k..k + 1, ..self.piece(0) };
            Ok(self.data(&one, host, &Warnings::default())?.mean(0).is_some())
        };
        let mut known = vec![None; self.frames.count()];
        let mut best: Option<(Range<usize>, Vec<usize>)> = None;
        let mut tries = 0;
        for run in runs {
            let unknown: Vec<usize> = run.clone().filter(|&k| known[k].is_none()).collect();
            let found: Vec<Result<bool>> = host.install(|| unknown.par_iter().map(is_lit).collect());
            for (k, is_lit) in unknown.into_iter().zip(found) {
                known[k] = Some(is_lit?);
            }
            let lit: Vec<usize> = run.clone().filter(|&k| known[k] == Some(true)).collect();
            let is_all_lit = lit.len() == run.len();
            tries += usize::from(!lit.is_empty());
            if best.as_ref().is_none_or(|(_, most)| lit.len() > most.len()) {
                best = Some((run, lit));
            }
            if is_all_lit || tries == TRIES {
                break;
            }
        }
        let (run, lit) = best.expect("there is a run");
        let first = lit.first().copied().unwrap_or(run.start);
        Ok((run, first))
    }

    /// Frames with light near the middle of the recording, where the sample shows most.
    pub(super) fn busiest_piece(&self, host: &Backend) -> Result<Piece> {
        self.busiest(SIDE, FRAMES, MEASUREMENTS, host)
    }

    /// The same for a part of about this side, with at most so many sample frames and measurements.
    pub(super) fn busiest(&self, side: usize, frames: usize, measurements: usize, host: &Backend) -> Result<Piece> {
        let (measurements, shown) = self.lit_run(self.candidate_runs(frames, measurements), host)?;
        let one = Piece { measurements: shown..shown + 1, ..self.piece(0) };
        let tile = one.window;
        // A part has to be wider than light spreads, and one that is most of the sensor saves nothing.
        let side = (side / self.path.upsample).max(2 * self.path.spread()).min(side.max(2 * SIDE));
        let size = Plane::from_fn(|axis| {
            let length = self.frames.sensor().along(axis);
            (if 2 * length <= 3 * side { length } else { side }).min(tile.size.along(axis))
        });

        let clear = self.clear(&one, host)?;
        let surprise = |(index, (amplitude, weight)): (usize, (f64, f64))| {
            weight * (amplitude - clear.as_ref().map_or(1.0, |clear| clear.get(index).re.sqrt())).powi(2)
        };
        let amplitudes = self.data(&one, host, &Warnings::default())?.amplitudes();
        let surprises: Vec<f64> = amplitudes.into_iter().enumerate().map(surprise).collect();
        let activity = |at: Position| {
            (at.y..at.y + size.h).flat_map(|y| &surprises[y * tile.size.w + at.x..][..size.w]).sum::<f64>()
        };
        let starts = |axis| (0..=tile.size.along(axis) - size.along(axis)).step_by(size.along(axis).div_ceil(3));
        let corners = starts(Axis::Y).flat_map(|y| starts(Axis::X).map(move |x| Position::new(y, x)));
        let (at, _) = corners.map(|at| (at, activity(at))).max_by(|a, b| a.1.total_cmp(&b.1)).expect("a part fits");
        Ok(Piece {
            centre: self.path.centre(measurements.clone()),
            measurements,
            window: tile.within(Rect { at, size }),
        })
    }

    /// This model with only a short plain stage, and with no more margin than `piece` needs, nor than `widest`.
    pub(super) fn brief(&self, piece: &Piece, iterations: usize, widest: usize) -> Result<Self> {
        Ok(Self {
            stages: vec![StageSettings::plain(iterations, self.safe_step()?, Schedule::ZERO)],
            start: None,
            crop: false,
            path: self.path.for_piece(piece, widest),
            ..self.clone()
        })
    }

    pub(super) fn solve_briefly(
        &self,
        piece: &Piece,
        data: Loaded,
        start: Option<Fill>,
        host: &Backend,
    ) -> Result<Solution> {
        // From within the pool, no iteration has to wake another thread.
        host.install(|| solve(self.record(piece, Some(data), start)?.0, host))
    }
}
