//! Cuts a TV step into rounds of a few subiterations, and each round into tiles, by what they cost with their halos.

use std::ops::Range;

use crate::base::{Kind, Plane, Shape};
use crate::engine::gpu::Limits;
use crate::engine::gpu::line::WAVE;
use crate::engine::{Tv, tv_axes};

/// The most subiterations whose state fits an invocation's registers. A cold one has no state.
const LEVELS: usize = 3;

/// The dual of a band is kept to about this size.
const BAND_BYTES: u64 = 128 << 20;

/// A dispatch with fewer invocations leaves part of a laptop's GPU idle. An estimate, not a measurement.
const SATURATING: usize = 1 << 16;

/// The most rows that a workgroup marches down, so that a large dispatch has many to share out.
const ROWS: usize = 64;

/// How one axis is cut: each of `count` tiles keeps `kept` elements, and reads a halo round them.
#[derive(Clone, Copy)]
pub struct Cut {
    pub count: usize,
    pub kept: usize,
    halo: [usize; 2],
}

impl Cut {
    /// Into equal tiles of at most `most` elements with their halos, if that leaves any.
    fn new(length: usize, most: usize, halo: [usize; 2]) -> Option<Self> {
        let count = length.div_ceil(most.checked_sub(halo[0] + halo[1]).filter(|&kept| kept > 0)?);
        Some(Self { count, kept: length.div_ceil(count), halo })
    }

    pub fn size(self) -> usize {
        self.halo[0] + self.kept + self.halo[1]
    }

    /// The elements that the tiles of `part` read from an axis of this length, each as often as it is read.
    pub fn read(self, part: Range<usize>, length: usize) -> usize {
        let end = |start: usize| length.min(part.end.min(start + self.kept) + self.halo[1]);
        part.clone().step_by(self.kept).map(|start| end(start) - start.saturating_sub(self.halo[0])).sum()
    }
}

/// The subiterations of one dispatch, counted from 0.
pub struct Round {
    pub levels: Range<usize>,
    pub cold: bool,
    pub last: bool,
}

impl Round {
    /// The rows that it reads before and after those that it writes. A cold subiteration looks only forwards, and the
    /// final primal only backwards.
    pub fn halo(&self) -> [usize; 2] {
        [self.levels.len() + usize::from(self.last) - usize::from(self.cold), self.levels.len()]
    }
}

#[derive(Clone, Copy)]
pub struct Tile {
    pub columns: Cut,
    pub frames: Cut,
    pub rows: Cut,
    /// The invocations of its workgroup. Any beyond its columns and frames are idle.
    pub area: usize,
}

impl Tile {
    /// The one that takes the fewest turns of invocations to cover `height` rows.
    fn cheapest(shape: Shape, height: usize, halo: [usize; 2], limits: Limits) -> Option<Self> {
        // Larger workgroups leave too few registers to an invocation. Each takes three elements of their memory.
        let most = limits.invocations.min(limits.tuning.tv_invocations.unwrap_or(512)).min(limits.workgroup_bytes / 32);
        // All videos of one width have the same workgroup, and so the same kernel.
        let areas = match shape.frames {
            1 => WAVE.min(most)..=most,
            _ => {
                let area = (4 * shape.plane.w).next_multiple_of(WAVE).max(256).min(most);
                area..=area
            }
        };
        let whole = Cut::new(shape.frames, shape.frames, [0; 2]);
        let frames = (1..shape.frames.min(64)).filter_map(|depth| Cut::new(shape.frames, depth, halo)).chain(whole);
        let mut tiles = Vec::new();
        for frames in frames {
            for area in areas.clone().step_by(WAVE) {
                let Some(columns) = Cut::new(shape.plane.w, area / frames.size(), halo) else { continue };
                let rows = (4..=limits.tuning.tv_rows.unwrap_or(ROWS)).step_by(4);
                let rows = rows.filter_map(|rows| Cut::new(height, halo[0] + rows + halo[1], halo));
                tiles.extend(rows.map(|rows| Self { columns, frames, rows, area }));
            }
        }
        tiles.into_iter().min_by_key(|tile| (tile.turns(), tile.invocations()))
    }

    fn invocations(self) -> usize {
        self.area * self.columns.count * self.frames.count * self.rows.count
    }

    fn turns(self) -> usize {
        self.invocations().max(SATURATING) * self.rows.size()
    }
}

/// A way to run a TV step.
pub struct Tiling {
    pub rounds: Vec<(Round, Tile)>,
    /// The rows that go through all rounds together.
    pub band: usize,
}

/// Of w and z, between rounds.
pub fn dual_shape(tv: &Tv, shape: Shape, rows: usize) -> Shape {
    let kind = if tv.packs_the_dual { Kind::Real } else { shape.kind };
    Shape { frames: 2 * tv_axes(shape.frames) * shape.frames, plane: Plane::new(rows, shape.plane.w), kind }
}

/// The rows before and after a band that these rounds need of the one before them.
pub fn reach<'a>(rounds: impl Iterator<Item = &'a Round>) -> [usize; 2] {
    rounds.map(Round::halo).fold([0; 2], |sum, halo| [sum[0] + halo[0], sum[1] + halo[1]])
}

impl Tiling {
    /// That with the fewest rounds first, since it moves least. A later one has thinner halos or none, and so may span
    /// fewer pages.
    pub fn choices(tv: &Tv, shape: Shape, limits: Limits) -> impl Iterator<Item = Self> {
        (1..=limits.tuning.tv_levels.unwrap_or(LEVELS))
            .rev()
            .filter_map(move |levels| Self::new(tv, shape, limits, levels))
    }

    fn new(tv: &Tv, shape: Shape, limits: Limits, levels: usize) -> Option<Self> {
        let total = tv.subiterations;
        let cold = tv.dual.is_none();
        let count = (total - usize::from(cold)).div_ceil(levels).max(1);
        let start = |round: usize| (round * total).div_ceil(count);
        let round = |round: usize| Round {
            levels: start(round)..start(round + 1),
            cold: cold && round == 0,
            last: round + 1 == count,
        };
        let rounds: Vec<Round> = (0..count).map(round).collect();

        let h = shape.plane.h;
        let fitting = (BAND_BYTES.min(limits.binding) / dual_shape(tv, shape, 1).bytes()) as usize;
        let most = if count == 1 { h } else { fitting.saturating_sub(2 * total).max(8 * total) };
        let band = h.div_ceil(h.div_ceil(most));
        // Of two bands, each has a halo on one side alone.
        let sides = (h.div_ceil(band) - 1).min(2);
        let tile = |(index, round): (usize, &Round)| {
            let height = h.min(band + sides * reach(rounds[index + 1..].iter())[0]);
            Tile::cheapest(shape, height, round.halo(), limits)
        };
        let tiles: Vec<Tile> = rounds.iter().enumerate().map(tile).collect::<Option<_>>()?;
        Some(Self { rounds: rounds.into_iter().zip(tiles).collect(), band })
    }
}
