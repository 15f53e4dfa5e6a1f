//! A small part of the recording that stands for all of it in short trials.

use std::ops::Range;

use rayon::prelude::*;

use super::Holography;
use crate::base::{Plane, Rect, Result, Warnings};
use crate::engine::Backend;
use crate::evidence::busiest_window;
use crate::imaging::Grid;
use crate::optics::Piece;

/// The most parts that are looked at in search of one with no dark frame, once any light has been found.
const TRIES: usize = 24;
/// The side to which a part grows where light spreads far.
const WIDEST: usize = 192;

impl Holography {
    /// The measurement that stands for the recording, or for the lead of a live one.
    pub(super) fn middle(&self) -> usize {
        self.frames.selection.surveyed() / 2
    }

    /// The runs that a part could have, from measurement `k` outwards. Each sample frame in it has at least four of its
    /// measurements, if it has as many.
    fn candidate_runs(&self, k: usize, frames: usize, measurements: usize) -> Vec<Range<usize>> {
        let surveyed = Piece { measurements: 0..self.frames.selection.surveyed(), ..self.piece(0) };
        let count = self.layout.frames_of(&surveyed).end;
        let frames = count.min(frames);
        let runs = (0..=count - frames).flat_map(|first| {
            let all = self.layout.measurements_of(&(first..first + frames));
            let length = all.len().min(measurements.max(frames * (all.len() / frames).min(4)));
            (all.start..=all.end - length).map(move |start| start..start + length)
        });
        let mut runs: Vec<Range<usize>> = runs.collect();
        runs.sort_by_key(|run| (run.start + run.end).abs_diff(2 * k + 1));
        runs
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

    /// A part has to be wider than light spreads, and one that is most of the sensor saves nothing. `side` is on the
    /// upsampled grid.
    pub(super) fn size_of_a_part(&self, side: usize) -> Plane {
        let side = (side / self.path.upsample).max(2 * self.path.spread()).min(side.max(WIDEST));
        Plane::from_fn(|axis| {
            let length = self.frames.sensor().along(axis);
            (if 2 * length <= 3 * side { length } else { side }).min(self.layout.tiles[0].size.along(axis))
        })
    }

    /// The middle of the lit measurement nearest to `k`.
    pub(super) fn middle_of(&self, k: usize, side: usize, host: &Backend) -> Result<Piece> {
        let mut runs: Vec<Range<usize>> = (0..self.frames.selection.surveyed()).map(|k| k..k + 1).collect();
        runs.sort_by_key(|run| run.start.abs_diff(k));
        let (measurements, _) = self.lit_run(runs, host)?;
        let sensor = self.frames.sensor();
        let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(side)));
        Ok(Piece { centre: self.path.centre(measurements.clone()), measurements, window })
    }

    /// At most so many sample frames and measurements, with light and near measurement `k`, where the sample shows most.
    pub(super) fn busiest(
        &self,
        k: usize,
        side: usize,
        frames: usize,
        measurements: usize,
        host: &Backend,
    ) -> Result<Piece> {
        let (measurements, shown) = self.lit_run(self.candidate_runs(k, frames, measurements), host)?;
        let one = Piece { measurements: shown..shown + 1, ..self.piece(0) };
        let clear = self.clear(&one, host)?;
        let surprise = |(index, (amplitude, weight)): (usize, (f64, f64))| {
            (weight * (amplitude - clear.as_ref().map_or(1.0, |clear| clear.get(index).re.sqrt())).powi(2)) as f32
        };
        let amplitudes = self.data(&one, host, &Warnings::default())?.amplitudes();
        let activity =
            Grid { plane: one.window.size, values: amplitudes.into_iter().enumerate().map(surprise).collect() };
        let window = one.window.within(busiest_window(&activity, self.size_of_a_part(side)));
        Ok(Piece { centre: self.path.centre(measurements.clone()), measurements, window })
    }
}
