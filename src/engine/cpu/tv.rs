//! The TV step as a wavefront: every subiteration follows one row behind the one before, so that however many there
//! are, the datacube is read once and the dual never leaves the cache.
//!
//! Threads take bands of rows, and cut them into tiles whose wavefront fits the cache. A subiteration carries an
//! edge's error one element inwards, so a tile also computes a halo that deep and discards it.

use std::ops::Range;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::Machine;
use super::ahead::{Ahead, Runs};
use super::dual::{Ascent, Dual, Element, Projection, Rows, Steps, ascend, primal_row};
use super::lanes::{Lanes, V};
use super::memory::second_level_cache;
use crate::base::{Kind, Shape};
use crate::engine::{ArrayId, Scalars, Tv, momentum, tv_axes};

/// Wavefronts up to these sizes in bytes, and their relative cost: second-level cache, last-level cache, memory.
static TIERS: LazyLock<[(usize, f64); 3]> = LazyLock::new(|| {
    let near = second_level_cache().filter(|&bytes| bytes > 0).unwrap_or(1 << 20).min(4 << 20) / 5 * 4;
    [(near, 1.0), (6 << 20, 1.4), (usize::MAX, 3.0)]
});

pub struct TvPlan {
    tv: Tv,
    shape: Shape,
    band: usize,
    /// Along x, in vectors.
    columns: Cut,
    frames: Cut,
}

/// An axis cut into equal pieces.
#[derive(Clone, Copy)]
struct Cut {
    length: usize,
    piece: usize,
    halo: usize,
}

impl Cut {
    fn choices(length: usize, halo: usize) -> impl Iterator<Item = Self> + Clone {
        (1..=length.min(256)).map(move |count| Self { length, piece: length.div_ceil(count), halo })
    }

    /// Each piece, and the same with its halo.
    fn pieces(self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        (0..self.length).step_by(self.piece).map(move |start| {
            let end = self.length.min(start + self.piece);
            (start..end, start.saturating_sub(self.halo)..self.length.min(end + self.halo))
        })
    }

    fn widest(self) -> usize {
        self.pieces().map(|(_, wide)| wide.len()).max().unwrap_or(0)
    }

    /// The work with halos, relative to that without, where starting a piece costs as much as `start` elements.
    fn overhead(self, start: usize) -> f64 {
        self.pieces().map(|(_, wide)| wide.len() + start).sum::<usize>() as f64 / self.length as f64
    }
}

/// The vectors that a wavefront holds for each column of vectors and each frame.
fn depth(tv: &Tv, shape: Shape) -> usize {
    (7 * (tv.subiterations + 2) + tv.subiterations) * shape.kind.parts()
}

impl TvPlan {
    pub fn new(tv: Tv, shape: Shape, lanes: usize, threads: usize) -> Self {
        let halo = tv.subiterations + 1;
        let measure = |cut: Cut, start| (cut, cut.widest(), cut.overhead(start));
        let columns = Cut::choices(shape.plane.w.div_ceil(lanes), halo.div_ceil(lanes)).map(|cut| measure(cut, 1));
        let frames: Vec<_> = Cut::choices(shape.frames, halo).map(|cut| measure(cut, 0)).collect();
        let options = columns.flat_map(|columns| frames.iter().map(move |&frames| (columns, frames)));
        let priced = options.map(|((columns, width, across), (frames, count, through))| {
            let bytes = width * count * depth(&tv, shape) * lanes * 4;
            let tier = TIERS.iter().find(|(most, _)| bytes <= *most).expect("the last tier has no end");
            (columns, frames, across * through * tier.1)
        });
        let (columns, frames, _) = priced.min_by(|a, b| a.2.total_cmp(&b.2)).expect("one tile is a choice");
        // More bands than threads, where their halos cost little, so that fast cores can take more.
        let bands = threads * (shape.plane.h / (threads * 32 * halo)).clamp(1, 4);
        Self { band: shape.plane.h.div_ceil(bands), tv, shape, columns, frames }
    }

    pub fn scratch(&self) -> usize {
        self.columns.widest() * (self.frames.widest() * depth(&self.tv, self.shape) + 8)
    }
}

/// One band's rows of every frame that is written.
struct Band<'a, S: Lanes> {
    rows: Range<usize>,
    output: Vec<&'a mut [V<S>]>,
    extrapolated: Vec<&'a mut [V<S>]>,
    dual: Vec<&'a mut [V<S>]>,
}

/// What all bands read.
struct Common<'a, S: Lanes> {
    simd: S,
    plan: &'a TvPlan,
    input: Vec<&'a [V<S>]>,
    support: Vec<&'a [V<S>]>,
    warm: Vec<&'a [V<S>]>,
    gamma: f32,
    radii: [f32; 2],
    beta: f32,
}

impl<S: Lanes> Machine<S> {
    pub(super) fn tv(&self, plan: &TvPlan, scalars: Scalars) {
        let TvPlan { tv, shape, .. } = plan;
        let frames = |array: Option<ArrayId>| {
            array.into_iter().flat_map(|array| (0..self.program.shape(array).frames).map(move |frame| (array, frame)))
        };
        let read = [Some(tv.input), tv.set.support, tv.dual.map(|[from, _]| from)]
            .map(|array| frames(array).map(|(array, frame)| self.arrays[array.0].shared(frame)).collect::<Vec<_>>());
        let mut written = [Some(tv.output), tv.extrapolate.as_ref().map(|(to, _)| *to), tv.dual.map(|[_, to]| to)]
            .map(|array| frames(array).map(|(array, frame)| self.arrays[array.0].own(frame)).collect::<Vec<_>>());

        let [input, support, warm] = read.each_ref().map(|frames| frames.iter().map(|frame| &frame[..]).collect());
        let value = |scalar| scalars.get(scalar, 0) as f32;
        let common = Common {
            simd: self.simd,
            plan,
            input,
            support,
            warm,
            gamma: value(&tv.gamma),
            radii: [value(&tv.radius), value(&tv.frame_radius)],
            beta: tv.extrapolate.as_ref().map_or(0.0, |(_, beta)| value(beta)),
        };
        let size = plan.band * plan.columns.length * shape.kind.parts();
        let mut pieces =
            written.each_mut().map(|frames| frames.iter_mut().map(|frame| frame.chunks_mut(size)).collect::<Vec<_>>());
        let bands = (0..shape.plane.h).step_by(plan.band).map(|top| {
            let [output, extrapolated, dual] =
                pieces.each_mut().map(|frames| frames.iter_mut().filter_map(Iterator::next).collect());
            Band { rows: top..shape.plane.h.min(top + plan.band), output, extrapolated, dual }
        });
        bands.collect::<Vec<_>>().into_par_iter().with_max_len(1).for_each(|mut band| {
            let mut scratch = self.scratch();
            for frames in plan.frames.pieces() {
                for columns in plan.columns.pieces() {
                    let tile = Tile { common: &common, frames: frames.clone(), columns };
                    match (shape.kind, shape.frames > 1) {
                        (Kind::Real, false) => tile.run::<1, 2>(&mut band, &mut scratch),
                        (Kind::Real, true) => tile.run::<1, 3>(&mut band, &mut scratch),
                        (Kind::Complex, false) => tile.run::<2, 2>(&mut band, &mut scratch),
                        (Kind::Complex, true) => tile.run::<2, 3>(&mut band, &mut scratch),
                    }
                }
            }
        });
    }
}

/// Ranges come in pairs: what is kept, and the same with its halo.
struct Tile<'a, S: Lanes> {
    common: &'a Common<'a, S>,
    frames: (Range<usize>, Range<usize>),
    columns: (Range<usize>, Range<usize>),
}

/// One row of all a tile's frames.
struct Slot<'a, S: Lanes, const P: usize, const A: usize> {
    v: &'a mut [Element<S, P>],
    z: &'a mut [Dual<S, P, A>],
    w: &'a mut [Dual<S, P, A>],
}

fn carve<'a, T, const N: usize>(rest: &mut &'a mut [T], count: usize) -> &'a mut [[T; N]] {
    rest.split_off_mut(..count * N).expect("the plan reserves the wavefront").as_chunks_mut().0
}

impl<S: Lanes> Tile<'_, S> {
    /// Row `y` of a frame, over the tile's columns.
    fn row<'a, const P: usize>(&self, frame: &'a [V<S>], y: usize) -> &'a [Element<S, P>] {
        &frame.as_chunks().0[y * self.common.plan.columns.length..][self.columns.1.clone()]
    }

    /// The kept columns of row `y` of a band's frame.
    fn kept<'a, const P: usize>(&self, frame: &'a mut [V<S>], y: usize) -> &'a mut [Element<S, P>] {
        &mut frame.as_chunks_mut().0[y * self.common.plan.columns.length..][self.columns.0.clone()]
    }

    fn projection(&self, frame: usize, y: usize) -> Projection<'_, S> {
        let Common { plan, support, .. } = self.common;
        let support = (!support.is_empty()).then(|| self.row::<1>(support[frame % support.len()], y).as_flattened());
        Projection::new(&plan.tv.set, support)
    }

    /// `P` is the parts of an element and `A` the number of axes.
    #[inline(never)]
    fn run<const P: usize, const A: usize>(&self, band: &mut Band<S>, scratch: &mut [V<S>]) {
        let Common { simd, plan, gamma, radii, .. } = *self.common;
        let levels = plan.tv.subiterations;
        let h = plan.shape.plane.h;
        let width = self.columns.1.len();
        let count = self.frames.1.len();
        let step = 1.0 / (4.0 * tv_axes(plan.shape.frames) as f32 * gamma);

        // Rows beyond an edge are computed on and thrown away, so they must hold finite numbers.
        let used = &mut scratch[..width * (count * ((1 + 2 * A) * (levels + 2) + levels) * P + A * P + 2)];
        used.fill(simd.zero());
        let (steps_x, used) = used.split_at_mut(width);
        let (no_steps, used) = used.split_at_mut(width);
        for (column, steps) in self.columns.1.clone().zip(&mut *steps_x) {
            *steps = simd.first((plan.shape.plane.w - 1).saturating_sub(column * S::N), simd.all(step));
        }
        let mut rest = used.as_chunks_mut::<P>().0;
        let zeros: &[Dual<S, P, A>] = carve(&mut rest, width);
        let primals = carve::<_, 1>(&mut rest, levels * count * width).as_flattened_mut();
        let mut slot = |_| {
            let v = carve::<_, 1>(&mut rest, count * width).as_flattened_mut();
            Slot::<S, P, A> { v, z: carve(&mut rest, count * width), w: carve(&mut rest, count * width) }
        };
        let mut ring: Vec<_> = (0..levels + 2).map(&mut slot).collect();
        let momenta: Vec<_> = (1..=levels).map(|level| (level < levels).then(|| momentum(level) as f32)).collect();

        // Rows count from 1 here: row 0 lies above the plane and keeps a dual of zero.
        let top = band.rows.start + 1;
        let end = band.rows.end + 1;
        for front in top.saturating_sub(levels + 1).max(1)..end + levels {
            // The slot of a row is as far from the ring's start as the row is behind the front.
            ring.rotate_right(1);
            for (index, frame) in self.frames.1.clone().enumerate() {
                let own = index * width..(index + 1) * width;
                let earlier = || (index - 1) * width..index * width;
                if front <= h {
                    self.load(&mut ring[0], own.clone(), frame, front - 1);
                }
                // The rows that the next frame's turn reads and writes.
                let (next, below) = if index + 1 < count { (frame + 1, 0) } else { (self.frames.1.start, 1) };
                let ahead = &mut Ahead::default();
                if front + below <= h {
                    ahead.push(Runs::of(self.row::<P>(self.common.input[next], front + below - 1)));
                }
                if let Some(row) = (front + below).checked_sub(top + levels).filter(|&row| row < band.rows.len()) {
                    for frame in
                        [&mut band.output, &mut band.extrapolated].into_iter().filter_map(|frames| frames.get_mut(next))
                    {
                        ahead.push(Runs::of(self.kept::<P>(frame, row)));
                    }
                }
                for level in 1..=levels.min(front) {
                    let y = front - level;
                    let reach = levels - level;
                    if y + reach + 2 < top || y > h {
                        continue;
                    }
                    let [here, below] = ring.get_disjoint_mut([level, level - 1]).expect("two rows");
                    let (primal, later) = primals[(level - 1) * count * width..][own.start..].split_at_mut(width);
                    let last = index + 1 == count;
                    let inside = |on: bool| if on && y > 0 { step } else { 0.0 };
                    let rows = Rows {
                        z: &mut here.z[own.clone()],
                        w: &mut here.w[own.clone()],
                        primal,
                        primal_later: if last { &zeros.as_flattened()[..width] } else { &later[..width] },
                        v_below: &below.v[own.clone()],
                        z_below: &below.z[own.clone()],
                        z_below_earlier: if index > 0 { &below.z[earlier()] } else { zeros },
                    };
                    let ascent = Ascent {
                        gamma,
                        radii,
                        norm: plan.tv.norm,
                        steps: Steps {
                            x: if y > 0 { steps_x } else { no_steps },
                            y: inside(y < h),
                            frame: inside(!last),
                        },
                        momentum: momenta[level - 1],
                        projection: self.projection(frame, y.min(h - 1)),
                    };
                    if level == 1 && plan.tv.dual.is_none() {
                        ascend::<S, P, A, true>(simd, rows, &ascent, ahead);
                    } else {
                        ascend::<S, P, A, false>(simd, rows, &ascent, ahead);
                    }
                }
                if front >= top + levels && self.frames.0.contains(&frame) {
                    let y = front - levels;
                    let here = &ring[levels];
                    let above = &ring[levels + 1];
                    let w = [
                        &here.z[own.clone()],
                        &above.z[own.clone()],
                        if index > 0 { &here.z[earlier()] } else { zeros },
                    ];
                    self.finish(band, &here.v[own], w, frame, y - 1);
                }
            }
        }
    }

    fn load<const P: usize, const A: usize>(
        &self,
        slot: &mut Slot<S, P, A>,
        own: Range<usize>,
        frame: usize,
        y: usize,
    ) {
        let Common { simd, plan, ref input, ref warm, .. } = *self.common;
        simd.vectorize(
            #[inline(always)]
            || {
                let v = &mut slot.v[own.clone()];
                for (to, from) in v.iter_mut().zip(self.row::<P>(input[frame], y)) {
                    *to = *from;
                }
                if self.columns.1.end == plan.columns.length {
                    for part in &mut v[own.len() - 1] {
                        *part = simd.first((plan.shape.plane.w - 1) % S::N + 1, *part);
                    }
                }
                for axis in 0..if warm.is_empty() { 0 } else { A } {
                    let from = self.row::<P>(warm[axis * plan.shape.frames + frame], y);
                    for ((z, w), from) in slot.z[own.clone()].iter_mut().zip(&mut slot.w[own.clone()]).zip(from) {
                        z[axis] = *from;
                        w[axis] = *from;
                    }
                }
            },
        )
    }

    /// Writes one row of the results, from the final dual of this row, the row above and the frame before.
    fn finish<const P: usize, const A: usize>(
        &self,
        band: &mut Band<S>,
        v: &[Element<S, P>],
        w: [&[Dual<S, P, A>]; 3],
        frame: usize,
        y: usize,
    ) {
        let Common { simd, plan, gamma, beta, .. } = *self.common;
        let row = y - band.rows.start;
        let skip = self.columns.0.start - self.columns.1.start;
        let output = self.kept::<P>(band.output[frame], row);
        let mut extrapolated = band.extrapolated.get_mut(frame).map(|frame| self.kept::<P>(frame, row));
        let projection = self.projection(frame, y);
        simd.vectorize(
            #[inline(always)]
            || {
                for (index, old) in output.iter_mut().enumerate() {
                    let new = primal_row(simd, gamma, &projection, v, w, skip + index);
                    if let Some(extrapolated) = &mut extrapolated {
                        for part in 0..P {
                            extrapolated[index][part] = (new[part] - old[part]).mul_add(simd.all(beta), new[part]);
                        }
                    }
                    *old = new;
                }
                for axis in 0..if band.dual.is_empty() { 0 } else { A } {
                    let to = self.kept::<P>(band.dual[axis * plan.shape.frames + frame], row);
                    for (to, w) in to.iter_mut().zip(&w[0][skip..]) {
                        *to = w[axis];
                    }
                }
            },
        )
    }
}
