//! Temporal TV along the estimated motion.
//!
//! The difference is `(D x)ₜ(p) = r(p) · (xₜ₊₁(p + flow(p)) − xₜ(p))`, bilinear. Its proximal step comes before the
//! spatial one, by a few steps of gradient projection on the dual. The adjoint gathers as well: the host lists, for
//! each element, the 3 × 3 elements of the frame before that draw on it. `r` is 0 for the few that such a list
//! misses, and below 1 where many draw on one element, so that the adjoint is exact and `‖D‖² ≤ 5`.

use std::ops::Add;
use std::sync::Arc;

use num_complex::Complex32;
use rayon::prelude::*;

use crate::base::{C64, Fill, Rect, Result, Shape};
use crate::engine::{
    ArrayId, Builder, Cx, Executor, Expr, InputId, Inputs, Op, Program, RoutineId, SumId, View, momentum, read_array,
};
use crate::imaging::flow::{REACH, estimate_all};
use crate::imaging::{Grid, floor};
use crate::solve::{Iterate, Turn};

const SUBITERATIONS: usize = 4;

/// The most that the bilinear weights on one element may add up to.
const CROWDING: f32 = 1.5;

/// The planes of the table, each with a complex number for every element of every frame.
const FLOW: usize = 0;
/// The offset to the corner of the 3 × 3 elements that draw on this one.
const CORNER: usize = 1;
/// From here, their nine weights and then `r`, two to a plane.
const WEIGHTS: usize = 2;
const SCALE: usize = 9;
const PLANES: usize = 7;

#[derive(Clone, Copy)]
pub struct Motion {
    shape: Shape,
    pub table: ArrayId,
    /// `w`, and `z` in the frames after it.
    pub dual: ArrayId,
    primal: ArrayId,
    x: ArrayId,
    pub weight: InputId,
    /// Leaves `2 · weight · ‖D x‖₁` in `total`.
    measure: RoutineId,
    total: SumId,
}

impl Motion {
    pub fn new(program: &mut Program, iterate: &mut Iterate) -> Self {
        let shape = iterate.shape;
        let motion = Self {
            shape,
            table: program.zeros("motion", Shape { frames: PLANES * shape.frames, ..shape }),
            dual: program.zeros("motion dual", Shape { frames: 2 * shape.frames, ..shape }),
            primal: iterate.candidate(program),
            x: iterate.x,
            weight: program.input("motion weight"),
            measure: program.routine(Vec::new()),
            total: program.sum("motion cost"),
        };
        program.routines[motion.measure.0].push(Op::map(shape, |k| {
            k.sum(motion.total, motion.difference(k, motion.x).norm() * k.input(motion.weight) * 2.0)
        }));
        motion
    }

    /// Plane `plane` of `array`, `later` frames on.
    fn view(self, array: ArrayId, plane: usize, later: isize) -> View {
        let frames = self.shape.frames;
        array.by(&(0..frames)
            .map(|frame| plane * frames + frame.saturating_add_signed(later).min(frames - 1))
            .collect::<Vec<_>>())
    }

    fn share(self, k: &Builder, index: usize) -> Expr<'_> {
        let pair = k.complex(&self.view(self.table, WEIGHTS + index / 2, 0));
        [pair.re, pair.im][index % 2]
    }

    fn difference(self, k: &Builder, x: ArrayId) -> Cx<'_> {
        let flow = k.complex(&self.view(self.table, FLOW, 0));
        let next = self.view(x, 0, 1);
        let (left, top) = (flow.re.floor(), flow.im.floor());
        let mix = |a, b, share| Cx::add(a, Cx::scale(b - a, share));
        let row = |dy| mix(k.gather(&next, dy, left, REACH), k.gather(&next, dy, left + 1.0, REACH), flow.re - left);
        (mix(row(top), row(top + 1.0), flow.im - top) - k.complex(&x.each())).scale(self.share(k, SCALE))
    }

    /// `Dᵀz`.
    fn adjoint(self, k: &Builder) -> Cx<'_> {
        let corner = k.complex(&self.view(self.table, CORNER, 0));
        let earlier = self.view(self.dual, 1, -1);
        let taps = (0..9).map(|tap| {
            k.gather(&earlier, corner.im + (tap / 3) as f64, corner.re + (tap % 3) as f64, REACH)
                .scale(self.share(k, tap))
        });
        taps.fold(k.complex(&self.view(self.dual, 1, 0)).scale(-self.share(k, SCALE)), |sum, tap| sum + tap)
    }

    fn clipped<'a>(self, k: &'a Builder, dual: Cx<'a>) -> Cx<'a> {
        dual.scale((k.input(self.weight) / (dual.norm() + 1e-20)).min(1.0))
    }

    /// `v ← argmin ½‖x − v‖² + γ · weight · ‖D x‖₁`, nearly.
    pub fn prox(self, iterate: &Iterate) -> Vec<Op> {
        let v = iterate.v;
        let w = self.view(self.dual, 0, 0);
        let z = self.view(self.dual, 1, 0);
        let ascend = |step: usize| {
            Op::map(self.shape, |k| {
                let rise =
                    self.difference(k, if step == 1 { v } else { self.primal }).scale(0.2 / k.input(iterate.step));
                let new = if step == 1 { rise } else { rise + k.complex(&z) };
                let new = self.clipped(k, new);
                let change = if step == 1 { new } else { new - k.complex(&w) };
                k.store(&w, new);
                k.store(&z, new + change.scale(if step < SUBITERATIONS { momentum(step) } else { 0.0 }));
            })
        };
        let primal = |to: ArrayId| {
            Op::map(self.shape, |k| {
                k.store(&to.each(), k.complex(&v.each()) - self.adjoint(k).scale(k.input(iterate.step)))
            })
        };
        (1..=SUBITERATIONS)
            .flat_map(|step| [ascend(step), primal(if step < SUBITERATIONS { self.primal } else { v })])
            .collect()
    }

    /// The same by one step from the last iteration's dual (Loris and Verhoeven 2011), for a quarter of the work.
    /// The dual keeps `Dᵀw` in place of `z`, and has to be part of the stage's state.
    pub fn warm_prox(self, iterate: &Iterate) -> Vec<Op> {
        let v = iterate.v.each();
        let [pull, w] = [0, 1].map(|plane| self.view(self.dual, plane, 0));
        let primal = Op::map(self.shape, |k| {
            k.store(&self.primal.each(), k.complex(&v) - k.complex(&pull).scale(k.input(iterate.step)))
        });
        let ascend = Op::map(self.shape, |k| {
            let new = k.complex(&w) + self.difference(k, self.primal).scale(0.2 / k.input(iterate.step));
            k.store(&w, self.clipped(k, new));
        });
        let descend = Op::map(self.shape, |k| {
            k.store(&pull, self.adjoint(k));
            k.store(&v, k.complex(&v) - self.adjoint(k).scale(k.input(iterate.step)));
        });
        vec![primal, ascend, descend]
    }

    pub fn cost(self, turn: &mut Turn, inputs: &Inputs) -> Result<f64> {
        turn.total(self.measure, inputs, &[self.total])
    }

    /// Estimates the motion in `x`, and writes the table.
    pub fn update(self, turn: &mut Turn) -> Result<()> {
        let video = read_array(turn.executor, self.x, self.shape, Rect::whole(self.shape.plane))?;
        let frames: Vec<_> = (0..self.shape.frames).map(|frame| Grid::of(&video, frame)).collect();
        let links = turn.backend.install(|| estimate_all(&frames).into_par_iter().map(Link::new).collect());
        self.set(turn.executor, links)
    }

    fn set(self, executor: &mut dyn Executor, links: Vec<Link>) -> Result<()> {
        let frames = self.shape.frames;
        let fill = move |index: usize, y: usize, row: &mut [C64]| {
            let plane = index / frames;
            let frame = index % frames;
            let onward = links.get(frame);
            let earlier = frame.checked_sub(1).map(|frame| &links[frame]);
            for (x, to) in row.iter_mut().enumerate() {
                let weight = |index: usize| match index {
                    SCALE => onward.map_or(0.0, |link| link.scale.at(y, x)),
                    tap => earlier.map_or(0.0, |link| link.weight(y, x, tap)),
                };
                let value = match plane {
                    FLOW => onward.map_or(Complex32::ZERO, |link| link.flow.at(y, x)),
                    CORNER => earlier.map_or(Complex32::ZERO, |link| link.corner.at(y, x)),
                    _ => Complex32::new(weight(2 * (plane - WEIGHTS)), weight(2 * (plane - WEIGHTS) + 1)),
                };
                *to = C64::new(value.re.into(), value.im.into());
            }
        };
        executor.write(self.table, &(Arc::new(fill) as Fill))
    }
}

/// From one frame to the next.
struct Link {
    flow: Grid<Complex32>,
    /// `r`.
    scale: Grid<f32>,
    /// For each element of the next frame.
    corner: Grid<Complex32>,
}

impl Link {
    fn new(flow: Grid<Complex32>) -> Self {
        let plane = flow.plane;
        let corner = Grid::from_fn(plane, |y, x| {
            let back = (0..3).fold(Complex32::ZERO, |back, _| -flow.bilinear(y as f32 + back.im, x as f32 + back.re));
            Complex32::new(floor(back.re - 0.5), floor(back.im - 0.5))
        });
        // The elements that one draws on, and how much; none for those beyond the plane.
        let targets = |y: usize, x: usize| {
            let flow = flow.at(y, x);
            let corner = &corner;
            let shares =
                [0, 1, 2, 3].map(|index| (floor(flow.im) + (index / 2) as f32, floor(flow.re) + (index % 2) as f32));
            shares.into_iter().map(move |(dy, dx)| (dy, dx, tent(flow, dy, dx))).filter(|&(.., share)| share > 0.0).map(
                move |(dy, dx, share)| {
                    let row = y.checked_add_signed(dy as isize).filter(|&y| y < plane.h)?;
                    let column = x.checked_add_signed(dx as isize).filter(|&x| x < plane.w)?;
                    let within = Complex32::new(-dx, -dy) - corner.at(row, column);
                    [within.re, within.im]
                        .iter()
                        .all(|offset| (0.0..3.0).contains(offset))
                        .then_some((row * plane.w + column, share))
                },
            )
        };
        let mut drawn = vec![0.0; plane.area()];
        (0..plane.area())
            .flat_map(|at| targets(at / plane.w, at % plane.w))
            .flatten()
            .for_each(|(target, share)| drawn[target] += share);
        let scale = Grid::from_fn(plane, |y, x| {
            targets(y, x)
                .map(|target| target.map_or(0.0, |(target, _)| (CROWDING / drawn[target]).sqrt()))
                .fold(1.0, f32::min)
        });
        Self { flow, scale, corner }
    }

    /// How much the `tap`-th element of its list draws on an element of the next frame.
    fn weight(&self, y: usize, x: usize, tap: usize) -> f32 {
        let offset = self.corner.at(y, x) + Complex32::new((tap % 3) as f32, (tap / 3) as f32);
        match (y.checked_add_signed(offset.im as isize), x.checked_add_signed(offset.re as isize)) {
            (Some(y), Some(x)) if y < self.flow.plane.h && x < self.flow.plane.w => {
                self.scale.at(y, x) * tent(self.flow.at(y, x), -offset.im, -offset.re)
            }
            _ => 0.0,
        }
    }
}

fn tent(flow: Complex32, dy: f32, dx: f32) -> f32 {
    (1.0 - (flow.im - dy).abs()).max(0.0) * (1.0 - (flow.re - dx).abs()).max(0.0)
}

#[test]
fn the_difference_along_a_flow_has_its_adjoint_on_every_executor() {
    use crate::engine::Backend;
    use crate::engine::tests::{cpus, difference, gpu, noise, read_all};

    let mut program = Program::default();
    let shape = Shape::complex(3, crate::base::Plane::new(30, 41));
    let mut iterate = Iterate::new(&mut program, shape, noise(1));
    let motion = Motion::new(&mut program, &mut iterate);
    let routine = program.routine(vec![Op::map(shape, |k| {
        k.store(&iterate.u.each(), motion.difference(k, iterate.x));
        k.store(&iterate.v.each(), motion.adjoint(k));
    })]);
    let rough = Grid::from_fn(shape.plane, |y, x| {
        Complex32::new(if x < 20 { 2.3 } else { -1.6 } - 0.1 * y as f32, 3.0 * (x as f32 / 9.0).sin())
    });
    // Whole rows of this one move alike, which the CPU gathers in another way.
    let smooth = Grid::from_fn(shape.plane, |y, _| Complex32::new(0.2 * y as f32 - 3.1, 1.4));
    let results = [vec![Backend::Reference, gpu(None)], cpus()].concat().into_iter().map(|backend| {
        let mut executor = backend.load(program.clone()).unwrap();
        motion.set(&mut *executor, vec![Link::new(rough.clone()), Link::new(smooth.clone())]).unwrap();
        executor.write(motion.dual, &noise(2)).unwrap();
        executor.run(routine, &[]).unwrap();
        [iterate.x, iterate.u, motion.dual, iterate.v].map(|array| read_all(&mut *executor, &program, array))
    });
    let results: Vec<_> = results.collect();
    let [x, dx, dual, back] = &results[0];
    let dot = |a: &[C64], b: &[C64]| a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<C64>();
    assert!(dot(dx, dx).re > 0.3 * dot(x, x).re && difference(&[dot(dx, &dual[x.len()..])], &[dot(x, back)]) < 1e-5);
    assert!(results.iter().all(|other| difference(&other[1], dx) < 1e-6 && difference(&other[3], back) < 1e-6));
}
