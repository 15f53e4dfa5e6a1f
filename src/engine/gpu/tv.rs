//! Schedules the TV step (see `shaders/tv.wgsl`): a few subiterations to a dispatch, a band of rows at a time.
//!
//! Between dispatches the dual rests in scratch memory. Bands overlap by the halo that the remaining subiterations
//! need, so that this scratch holds one band and not the whole datacube.

use std::ops::Range;

use super::paging::{Home, element};
use super::schedule::{Command, Recipe, Schedule, Use};
use super::shader::{Literal, wgsl};
use crate::base::{Axis, Plane, Result, Shape};
use crate::engine::{Norm, Program, Scalar, Tv, momentum, tv_axes};

/// Subiterations in a dispatch. More would move fewer bytes, but leave little of a tile inside its halo.
const LEVELS: usize = 3;

/// The dual of a band is kept to about this size.
const BAND_BYTES: u64 = 128 << 20;

/// The subiterations of one dispatch, counted from 0.
struct Round {
    levels: Range<usize>,
    cold: bool,
    last: bool,
}

impl Round {
    /// The rows that it reads before and after those that it writes. A cold subiteration looks only forwards, and the
    /// final primal only backwards.
    fn halo(&self) -> [usize; 2] {
        [self.levels.len() + usize::from(self.last) - usize::from(self.cold), self.levels.len()]
    }
}

fn rounds(tv: &Tv, most: usize) -> Vec<Round> {
    let total = tv.subiterations;
    let cold = tv.dual.is_none();
    let count = (total - usize::from(cold)).div_ceil(most).max(1);
    let start = |round: usize| (round * total).div_ceil(count);
    (0..count)
        .map(|round| Round {
            levels: start(round)..start(round + 1),
            cold: cold && round == 0,
            last: round + 1 == count,
        })
        .collect()
}

impl Schedule {
    pub(super) fn tv(&mut self, program: &Program, tv: &Tv) -> Result<Vec<Command>> {
        let tile = match self.limits.invocations {
            512.. => Plane::new(16, 32),
            256.. => Plane::new(16, 16),
            _ => Plane::new(8, 8),
        };
        // A thinner halo spans fewer pages.
        self.tv_in_rounds(program, tv, tile, &rounds(tv, LEVELS.min(tile.h / 2 - 2)))
            .or_else(|_| self.tv_in_rounds(program, tv, tile, &rounds(tv, 1)))
    }

    fn tv_in_rounds(&mut self, program: &Program, tv: &Tv, tile: Plane, rounds: &[Round]) -> Result<Vec<Command>> {
        let shape = program.shape(tv.input);
        let h = shape.plane.h;
        let axes = tv_axes(shape.frames);
        let halo = tv.subiterations;
        let dual_of =
            |rows: usize| Shape { frames: 2 * axes * shape.frames, plane: Plane::new(rows, shape.plane.w), ..shape };
        let fitting = (BAND_BYTES.min(self.limits.binding) / dual_of(1).bytes()) as usize;
        let most = if rounds.len() == 1 { h } else { fitting.saturating_sub(2 * halo).max(8 * halo) };
        let band = h.div_ceil(h.div_ceil(most));
        let mut scratch = Vec::new();
        for home in (0..(rounds.len() - 1).min(2)).map(Home::Scratch) {
            scratch.push((home, self.reserve(home, dual_of(h.min(band + 2 * halo)), Axis::Y)?));
        }

        let mut commands = Vec::new();
        for top in (0..h).step_by(band) {
            for (index, round) in rounds.iter().enumerate() {
                let state = |name: &str, round: usize, written: bool| {
                    let (home, paging) = scratch[round % 2];
                    let origin = top.saturating_sub(halo);
                    Use { name: name.into(), home, paging, written, halo: [0; 2], origin }
                };
                let before = match index {
                    0 => tv.dual.map(|[from, _]| self.use_of("before", from, false)),
                    _ => Some(state("before", index - 1, false)),
                };
                let after = match round.last {
                    true => tv.dual.map(|[_, to]| self.use_of("after", to, true)),
                    false => Some(state("after", index, true)),
                };
                let support = tv.set.support.map(|support| self.use_of("support", support, false));
                let read = [Some(self.use_of("input", tv.input, false)), support, before].into_iter().flatten();
                let mut uses: Vec<Use> = read.map(|used| Use { halo: round.halo(), ..used }).chain(after).collect();
                if round.last {
                    uses.push(self.use_of("output", tv.output, true));
                    uses.extend(tv.extrapolate.as_ref().map(|(to, _)| self.use_of("extrapolated", *to, true)));
                }

                let [before, after] = round.halo();
                let columns = shape.plane.w.div_ceil(tile.w - before - after);
                let layers = columns.div_ceil(self.limits.groups);
                let recipe = self.tv_recipe(program, tv, tile, round, uses, columns.div_ceil(layers));
                let later = |side: usize| rounds[index + 1..].iter().map(|round| round.halo()[side]).sum::<usize>();
                for (rows, mut dispatch) in
                    self.dispatches(&recipe, top.saturating_sub(later(0))..h.min(top + band + later(1)))?
                {
                    dispatch.groups = [dispatch.groups[0], columns.div_ceil(layers) as u32, layers as u32];
                    for used in &recipe.uses {
                        let rows = h.min(rows.end + used.halo[1]) - rows.start.saturating_sub(used.halo[0]);
                        let times = if used.name == "output" && tv.extrapolate.is_some() { 2 } else { 1 };
                        dispatch.bytes +=
                            times * Shape { plane: Plane::new(rows, shape.plane.w), ..used.paging.shape }.bytes();
                    }
                    commands.push(Command::Dispatch(dispatch));
                }
            }
        }
        Ok(commands)
    }

    fn tv_recipe(
        &mut self,
        program: &Program,
        tv: &Tv,
        tile: Plane,
        round: &Round,
        uses: Vec<Use>,
        column_groups: usize,
    ) -> Recipe {
        let shape = program.shape(tv.input);
        let axes = tv_axes(shape.frames);
        let [before, after] = round.halo();
        let (element, widened, narrow) = element(shape.kind);
        let momenta =
            round.levels.clone().map(|level| if level + 1 < tv.subiterations { momentum(level + 1) } else { 0.0 });
        let beta = tv.extrapolate.as_ref().map_or(&Scalar::Const(0.0), |(_, beta)| beta);
        let [low, high] = tv.set.bounds.unwrap_or_default();
        let mut body = wgsl!(
            "tv",
            ELEMENT = element,
            WIDENED = widened,
            NARROW = narrow,
            WIDTH = shape.plane.w as i32,
            HEIGHT = shape.plane.h as i32,
            FRAMES = shape.frames,
            AXES = axes,
            TILE_WIDTH = tile.w,
            TILE_HEIGHT = tile.h,
            COLUMN_GROUPS = column_groups,
            BEFORE = before,
            AFTER = after,
            LEVELS = round.levels.len(),
            MOMENTA = momenta.map(|momentum| momentum.wgsl()).collect::<Vec<_>>().join(", "),
            COLD = round.cold,
            LAST = round.last,
            Z_BEFORE = if round.levels.start == 0 { 0 } else { axes * shape.frames },
            TOGETHER = match tv.norm {
                Norm::Anisotropic => 0usize,
                Norm::Planar => 2,
                Norm::Volume => 3,
            },
            GAMMA = self.scalar(&tv.gamma),
            RADIUS = self.scalar(&tv.radius),
            FRAME_RADIUS = self.scalar(if tv.norm == Norm::Volume { &tv.radius } else { &tv.frame_radius }),
            EXTRAPOLATE = tv.extrapolate.is_some(),
            BETA = self.scalar(beta),
            LIMITED = tv.set.limit.is_some(),
            LIMIT = tv.set.limit.unwrap_or_default(),
            BOUNDED = tv.set.bounds.is_some(),
            LOW = low,
            HIGH = high,
            SUPPORTED = tv.set.support.is_some(),
            SUPPORT_LAST = tv.set.support.map_or(0, |support| program.shape(support).frames - 1),
        );
        for name in ["support", "before", "after", "output", "extrapolated"] {
            if !uses.iter().any(|used| used.name == name) {
                body += &format!("fn load_{name}(frame: u32, y: u32, x: u32) -> vec2f {{ return vec2f(); }}\n");
                body += &format!("fn store_{name}(frame: u32, y: u32, x: u32, value: vec2f) {{}}\n");
            }
        }
        let sums =
            [&tv.gamma, &tv.radius, &tv.frame_radius, beta].iter().any(|scalar| matches!(scalar, Scalar::Sum(_)));
        let label = format!("tv: subiterations {} to {}", round.levels.start + 1, round.levels.end);
        Recipe {
            label,
            body,
            across: Axis::Y,
            lines_in_group: tile.h - before - after,
            uses,
            words: Vec::new(),
            tables: false,
            sums,
        }
    }
}
