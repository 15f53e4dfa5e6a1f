//! Schedules the TV step (see `shaders/tv.wgsl`): a few subiterations to a dispatch, a band of rows at a time.
//!
//! Between dispatches the dual rests in scratch memory. Bands overlap by the halo that the remaining subiterations
//! need, so that this scratch holds one band and not the whole datacube.

mod tiling;

use std::ops::Range;

use self::tiling::{Round, Tile, Tiling, dual_shape, reach};
use super::paging::{element, too_large};
use super::schedule::{Command, Recipe, Schedule, Use};
use super::shader::wgsl;
use crate::base::{Axis, Error, Kind, Result, Shape};
use crate::engine::{Norm, Program, Scalar, Tv, momentum, tv_axes};

/// What a dispatch over some rows of `shape` moves. A halo counts once for each tile that reads it.
fn bytes(tv: &Tv, shape: Shape, tile: Tile, uses: &[Use], rows: Range<usize>) -> u64 {
    let (h, w) = (shape.plane.h, shape.plane.w);
    let read_in_frame = tile.rows.read(rows.clone(), h) * tile.columns.read(0..w, w);
    let read_frames = tile.frames.read(0..shape.frames, shape.frames);
    let floats = |used: &Use| {
        let Shape { frames, kind, .. } = used.paging.shape;
        let times = if used.name == "output" && tv.extrapolate.is_some() { 2 } else { 1 };
        match used.written {
            true => times * frames * rows.len() * w * kind.parts(),
            false => frames * read_frames / shape.frames * read_in_frame * kind.parts(),
        }
    };
    4 * uses.iter().map(floats).sum::<usize>() as u64
}

impl Schedule {
    pub(super) fn tv(&mut self, program: &Program, tv: &Tv) -> Result<Vec<Command>> {
        let shape = program.shape(tv.input);
        let mut outcome = Err(Error::input(too_large(shape)));
        for tiling in Tiling::choices(tv, shape, self.limits) {
            outcome = self.tv_in_rounds(program, tv, &tiling);
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    fn tv_in_rounds(&mut self, program: &Program, tv: &Tv, Tiling { rounds, band }: &Tiling) -> Result<Vec<Command>> {
        let shape = program.shape(tv.input);
        let h = shape.plane.h;
        let halo = tv.subiterations;
        let mut scratch = Vec::new();
        let is_packed = tv.packs_the_dual && shape.kind == Kind::Complex;
        for number in 0..(rounds.len() - 1).min(2) {
            let dual = self.scratch("dual", number, dual_shape(tv, shape, h.min(band + 2 * halo)))?;
            scratch.push(Use { is_packed, ..dual });
        }

        let mut commands = Vec::new();
        for top in (0..h).step_by(*band) {
            for (index, (round, tile)) in rounds.iter().enumerate() {
                let state = |name: &str, round: usize, written: bool| Use {
                    name: name.into(),
                    written,
                    origin: top.saturating_sub(halo),
                    ..scratch[round % 2].clone()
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

                let tiles = tile.columns.count * tile.frames.count;
                let layers = tiles.div_ceil(self.limits.groups);
                let [before, after] = reach(rounds[index + 1..].iter().map(|(round, _)| round));
                // A level takes about as long as moving an element, by AMD's compiler and a Radeon's bandwidth.
                let arithmetic = 8 * round.levels.len() * tile.area * tiles;
                let effort_of_row = |tile: Tile| bytes(tv, shape, tile, &uses, 0..h) / h as u64 + arithmetic as u64;
                // No dispatch is smaller than one row of tiles, so that too must keep within the limit.
                let mut tile = *tile;
                while tile.rows.kept > 1 && effort_of_row(tile) * tile.rows.kept as u64 > self.limits.effort {
                    tile.rows.kept /= 2;
                }
                let effort = effort_of_row(tile);
                let recipe = tv_recipe(program, tv, tile, round, uses);
                let lines = top.saturating_sub(before)..h.min(top + band + after);
                for (rows, mut dispatch) in self.dispatches(&recipe, lines, effort)? {
                    dispatch.groups = [dispatch.groups[0], tiles.div_ceil(layers) as u32, layers as u32];
                    dispatch.bytes = bytes(tv, shape, tile, &recipe.uses, rows);
                    commands.push(Command::Dispatch(dispatch));
                }
            }
        }
        Ok(commands)
    }
}

fn tv_recipe(program: &Program, tv: &Tv, tile: Tile, round: &Round, uses: Vec<Use>) -> Recipe {
    let shape = program.shape(tv.input);
    let axes = tv_axes(shape.frames);
    let (element, widened, narrowed) = element(shape.kind);
    let beta = tv.extrapolate.as_ref().map_or(&Scalar::Const(0.0), |(_, beta)| beta);
    let [low, high] = tv.set.bounds.unwrap_or_default();
    let is_packed = |name: &str| uses.iter().any(|used| used.name == name && used.is_packed);
    let mut body = wgsl!(
        "tv",
        ELEMENT = element,
        WIDENED = widened,
        NARROWED = narrowed,
        WIDTH = shape.plane.w,
        HEIGHT = shape.plane.h,
        AXES = axes,
        AREA = tile.area,
        BEFORE = round.halo()[0],
        LEVELS = round.levels.len(),
        COLD = round.cold,
        LAST = round.last,
        Z_BEFORE = if round.levels.start == 0 { 0 } else { axes },
        PACKED_BEFORE = is_packed("before"),
        PACKED_AFTER = is_packed("after"),
        TOGETHER = match tv.norm {
            Norm::Anisotropic => 0usize,
            Norm::Planar => 2,
            Norm::Volume => 3,
        },
        GAMMA = tv.gamma,
        RADIUS = tv.radius,
        FRAME_RADIUS = *if tv.norm == Norm::Volume { &tv.radius } else { &tv.frame_radius },
        EXTRAPOLATE = tv.extrapolate.is_some(),
        BETA = *beta,
        LIMITED = tv.set.limit.is_some(),
        LIMIT = tv.set.limit.unwrap_or_default(),
        BOUNDED = tv.set.bounds.is_some(),
        LOW = low,
        HIGH = high,
        SUPPORTED = tv.set.support.is_some(),
    );
    for name in ["support", "before", "after", "output", "extrapolated"] {
        if !uses.iter().any(|used| used.name == name) {
            body += &format!("fn load_{name}(frame: u32, y: u32, x: u32) -> vec2f {{ return vec2f(); }}\n");
            body += &format!("fn store_{name}(frame: u32, y: u32, x: u32, value: vec2f) {{}}\n");
        }
    }
    let momentum = |level: usize| if level + 1 < tv.subiterations { momentum(level + 1) as f32 } else { 0.0 };
    let scalars = [&tv.gamma, &tv.radius, &tv.frame_radius, beta];
    let Tile { columns, frames, rows, .. } = tile;
    let support_last = tv.set.support.map_or(0, |support| program.shape(support).frames - 1);
    let tiling = [
        shape.frames,
        columns.size(),
        frames.size(),
        columns.kept,
        frames.kept,
        columns.count,
        rows.kept,
        support_last,
    ];
    let momenta = round.levels.clone().map(|level| momentum(level).to_bits());
    Recipe {
        label: format!("tv: subiterations {} to {}", round.levels.start + 1, round.levels.end),
        body,
        across: Axis::Y,
        lines_in_group: tile.rows.kept,
        uses,
        words: tiling.into_iter().map(|word| word as u32).chain(momenta).collect(),
        tables: false,
        sums: scalars.iter().any(|scalar| matches!(scalar, Scalar::Sum(_))),
    }
}
