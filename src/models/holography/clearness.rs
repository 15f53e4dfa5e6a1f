//! The prior that a sample `φ + ja` is of one material, which absorbs in proportion to its phase.
//!
//! ```text
//! weight · ‖G (w r)‖²,    r = a − shading − a₀ − κφ
//! ```
//!
//! The *stain* `r` is what the material does not explain; `a₀`, `κ` and the light's smooth shading are fitted along the
//! way. `G` keeps only what is too smooth for defocus to tell from phase. `w` spares what clearly absorbs, but never
//! what is too bright: no sample adds light, so that can only be a lens.

use crate::base::{Result, Shape, fill_with};
use crate::engine::{ArrayId, Builder, Cx, Expr, HalfSpectrum, Op, Point, Program, RoutineId, Step, SumId};
use crate::evidence::tuning;
use crate::optics::frequency;
use crate::solve::{Iterate, Turn};

/// It delays a wave of `f` cycles an element by at most `lag · f²` radians.
#[derive(Clone, Copy)]
pub struct Defocus {
    pub lag: f64,
    pub has_heights: bool,
}

pub struct Clearness {
    weight: f64,
    iterate: Iterate,
    pub shading: ArrayId,
    /// A step in the shading's fit: to all of the picture, and to what does not absorb.
    shade: [RoutineId; 2],
    /// `a₀` and `κ`, and the sums of the regression that gives them.
    pub material: [SumId; 2],
    moments: [SumId; 5],
    /// `GᵀG` on half the spectrum.
    smoothing: ArrayId,
}

impl Clearness {
    pub fn new(program: &mut Program, iterate: &Iterate, weight: f64, Defocus { lag, has_heights }: Defocus) -> Self {
        let Shape { frames, plane, .. } = iterate.shape;
        let half = HalfSpectrum(plane);
        let [smoothing, shading_filter] = [tuning::phase::UNSEEN, tuning::phase::SHADING[usize::from(has_heights)]]
            .map(|radians| {
                let gain = move |_, y, x| {
                    let delay = lag * (frequency(x, plane.w).powi(2) + frequency(y, plane.h).powi(2));
                    (-delay / radians).exp() * half.columns_in(x) / plane.area() as f64
                };
                program.table("smoothing", Shape::real(1, half.plane()), fill_with(gain), format!("{lag} {radians}"))
            });
        let own = Self {
            weight,
            iterate: iterate.clone(),
            shading: program.zeros("shading", Shape::real(frames, plane)),
            shade: [(); 2].map(|()| program.routine(Vec::new())),
            material: ["absorption of the background", "absorption a radian"].map(|name| program.sum(name)),
            moments: ["moment"; 5].map(|name| program.sum(name)),
            smoothing,
        };
        for (routine, is_robust) in own.shade.into_iter().zip([false, true]) {
            program.routines[routine.0].push(own.smoothed(
                shading_filter,
                |k| if is_robust { own.likeness(k) * own.stain(k, iterate.x) } else { own.stain(k, iterate.x) },
                |k, change| k.store_real(&own.shading.each(), k.real(&own.shading.each()) + change),
            ));
        }
        own
    }

    /// `r` of an array like the iterate.
    fn stain<'a>(&self, k: &'a Builder, array: ArrayId) -> Expr<'a> {
        let Cx { re: phase, im: absorption } = k.complex(&array.each());
        absorption - k.real(&self.shading.each()) - k.total(self.material[0]) - k.total(self.material[1]) * phase
    }

    /// 1 where the last estimate has no stain, and a half where it has this much.
    fn falling_at<'a>(&self, k: &'a Builder, stain: f64) -> Expr<'a> {
        1.0 / ((self.stain(k, self.iterate.x).max(0.0) / stain).squared() + 1.0)
    }

    /// `w`.
    fn trust<'a>(&self, k: &'a Builder) -> Expr<'a> {
        self.falling_at(k, tuning::phase::STAINED)
    }

    /// An element's weight in the fits.
    fn likeness<'a>(&self, k: &'a Builder) -> Expr<'a> {
        self.falling_at(k, tuning::phase::UNLIKE).squared()
    }

    /// Filters a real picture by a `table` on half the spectrum, and hands it to `then`.
    fn smoothed(
        &self,
        table: ArrayId,
        picture: impl for<'a> FnOnce(&'a Builder) -> Expr<'a>,
        then: impl for<'a> FnOnce(&'a Builder, Expr<'a>),
    ) -> Op {
        let Shape { frames, plane, .. } = self.iterate.shape;
        let first = Step::kernel(|k| k.set_field(picture(k).to_complex()));
        let filter = HalfSpectrum(plane).filter(Point::Multiply { table: table.frame(0), conjugate: false });
        Op::real_sweep(frames, plane, [&[first], &filter[..], &[Step::kernel(|k| then(k, k.field().re))]].concat())
    }

    /// Hands `w GᵀG (w r)` of an array to `then`.
    fn with_the_smooth_stain(&self, array: ArrayId, then: impl for<'a> FnOnce(&'a Builder, Expr<'a>)) -> Op {
        self.smoothed(
            self.smoothing,
            |k| self.trust(k) * self.stain(k, array),
            |k, smooth| then(k, self.trust(k) * smooth),
        )
    }

    pub fn cost(&self, sum: SumId) -> Op {
        let x = self.iterate.x;
        self.with_the_smooth_stain(x, |k, smooth| k.sum(sum, smooth * self.stain(k, x) * self.weight))
    }

    /// The proximal step, in the same pass as another prior's `shrink` of the phase; and then the fit of the material.
    pub fn prox(&self, candidate: ArrayId, shrink: impl for<'a> FnOnce(&'a Builder, Expr<'a>) -> Expr<'a>) -> Vec<Op> {
        let step = self.with_the_smooth_stain(candidate, |k, smooth| {
            let Cx { re: phase, im: absorption } = k.complex(&candidate.each());
            let pull = k.input(self.iterate.step) * self.weight;
            let change = smooth * pull / (pull + 1.0);
            let phase = shrink(k, phase) + change * k.total(self.material[1]);
            let absorption = (absorption - change).min(1.0);
            k.store(&candidate.each(), Cx { re: phase, im: absorption });
            let (weight, own) = (self.likeness(k), absorption - k.real(&self.shading.each()));
            let moments = [k.constant(1.0), phase, phase.squared(), own, own * phase];
            self.moments.into_iter().zip(moments).for_each(|(sum, moment)| k.sum(sum, moment * weight));
        });
        let fit = Op::scalar(|k| {
            let [count, phase, square, absorption, product] = self.moments.map(|sum| k.total(sum));
            let variance = square - phase * phase / count + count * 1e-6;
            let slope = ((product - absorption * phase / count) / variance).max(0.0).min(tuning::phase::ABSORBANCE);
            k.sum(self.material[0], (absorption - slope * phase) / count);
            k.sum(self.material[1], slope);
        });
        vec![step, fit]
    }

    pub fn begin(&self, turn: &mut Turn) -> Result<()> {
        self.material.iter().for_each(|&sum| turn.executor.set_sum(sum, 0.0));
        let [plain, robust] = self.shade;
        [plain, robust, robust].into_iter().try_for_each(|routine| turn.executor.run(routine, &[]))
    }

    pub fn fit_the_shading(&self, turn: &mut Turn) -> Result<()> {
        turn.executor.run(self.shade[1], &[])
    }
}
