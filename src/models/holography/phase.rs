//! The stage that solves for a sample's phase `φ` and absorption `a` themselves, with `x = (1 − a) exp(jφ)`.
//!
//! With no mask, a wide cell changes the frames only by a faint lens, which a faint stain explains as well. Total variation
//! prefers the stain, and the cell's mass is lost. Two more priors give it back:
//!
//! ```text
//! F + 2 tv TV(φ + ja) + 2 sparsity Σ |φ| / (1 + |φ|/ε) + clearness ‖G (w r)‖²
//! ```
//!
//! The first holds the background at 0, and lets go of what is well above `ε`, so that it shrinks no cell. It weighs more
//! on a phase of the sign that the sample has not, which removes a halo and spares a bubble. For the second, see
//! [`super::clearness`].

use num_complex::Complex32;
use rayon::prelude::*;

use super::Holography;
use super::clearness::{Clearness, Defocus};
use crate::base::{Array, Plane, Rect, Result, Shape};
use crate::engine::{ArrayId, Cx, Op, Program, RoutineId, SumId, read_array};
use crate::evidence::thin::{self, Sign};
use crate::evidence::tuning;
use crate::imaging::statistics::median;
use crate::imaging::unwrap::unwrap;
use crate::optics::Piece;
use crate::solve::{Iterate, Turn};

/// The iterations between two fits of the shading; and between two updates of the transmittance, which the motion and any
/// watcher go by.
const SHADE_EVERY: usize = 10;
const SHOW_EVERY: usize = 20;

/// The stage's own priors.
#[derive(Clone, Copy)]
pub struct PhasePrior {
    pub sign: Sign,
    pub sparsity: f64,
    pub clearness: f64,
}

/// What the stage adds to FISTA on the iterate `φ + ja`.
pub struct Phase {
    prior: PhasePrior,
    iterate: Iterate,
    /// The transmittance, which it starts from and leaves its result in; and what brings that up to date.
    field: ArrayId,
    show: RoutineId,
    clearness: Clearness,
    /// For so many iterations, a phase of the other sign is ruled out; the sum is 1 meanwhile. That takes thick cells out
    /// of a false minimum that only one hologram has.
    strict: usize,
    is_strict: SumId,
    /// Leaves the two priors' costs in `terms`.
    measure: RoutineId,
    terms: [SumId; 2],
}

impl Holography {
    /// A sample's phase goes as 1/λ. These are its factors in each measurement, from the first one's colour.
    pub(super) fn delays(&self, piece: &Piece) -> Vec<f64> {
        let colours = &self.path.instrument.wavelengths;
        piece.measurements.clone().map(|k| colours[0] / colours[k]).collect()
    }

    /// On the upsampled grid, and of the measurement that shows the most of the phase.
    pub(super) fn defocus(&self) -> Defocus {
        let lags = (0..self.frames.selection.surveyed()).map(|k| self.path.lag(k).abs());
        let lag = lags.fold(0.0, f64::max) * (self.path.upsample as f64).powi(2);
        self.first_defocus.unwrap_or(Defocus { lag, has_heights: self.has_heights() })
    }

    /// From the step that is safe for the transmittance.
    pub(super) fn step_for_the_phase(&self, safe_step: f64) -> f64 {
        let most = self.delays(&self.path.whole()).into_iter().fold(1.0, f64::max);
        0.5 * thin::STEP * safe_step / (most * most)
    }
}

/// `φ + ja` of one frame of a transmittance, with most of its phase near 0.
fn phase_and_absorption(field: &[Complex32], plane: Plane) -> Vec<Complex32> {
    let phase = unwrap(&field.iter().map(|value| value.arg().into()).collect::<Vec<_>>(), plane);
    let level = median(phase.iter().copied().step_by(7).collect());
    field.iter().zip(phase).map(|(value, phase)| Complex32::new((phase - level) as f32, 1.0 - value.norm())).collect()
}

impl PhasePrior {
    /// The sparsity's weight for a phase above 0, and for one below.
    fn sparsities(self) -> [f64; 2] {
        let against = |sign| if self.sign == sign { tuning::phase::AGAINST_THE_SIGN } else { 1.0 };
        [Sign::Negative, Sign::Positive].map(|sign| against(sign) * self.sparsity)
    }
}

impl Phase {
    pub fn new(program: &mut Program, iterate: &Iterate, field: ArrayId, prior: PhasePrior, defocus: Defocus) -> Self {
        let show = Op::map(iterate.shape, |k| {
            let Cx { re: phase, im: absorption } = k.complex(&iterate.x.each());
            k.store(&field.each(), phase.phasor().scale(1.0 - absorption));
        });
        let clearness = Clearness::new(program, iterate, prior.clearness, defocus);
        let terms = ["sparsity cost", "clearness cost"].map(|name| program.sum(name));
        let sparsity = Op::map(iterate.shape, |k| {
            let [above, below] = prior.sparsities();
            let phase = k.complex(&iterate.x.each()).re;
            let size = phase.max(0.0) * above - phase.min(0.0) * below;
            k.sum(terms[0], size / (phase.abs() / tuning::phase::FAINT + 1.0) * 2.0);
        });
        let measure = program.routine(vec![sparsity, clearness.cost(terms[1])]);
        Self {
            prior,
            iterate: iterate.clone(),
            field,
            show: program.routine(vec![show]),
            clearness,
            strict: if defocus.has_heights { 0 } else { tuning::phase::OF_ONE_SIGN },
            is_strict: program.sum("strict sign"),
            measure,
            terms,
        }
    }

    /// The two priors' proximal steps, which follow that of total variation.
    pub fn prox(&self, candidate: ArrayId) -> Vec<Op> {
        let Iterate { x, step, .. } = self.iterate;
        let [above, below] = self.prior.sparsities();
        self.clearness.prox(candidate, |k, phase| {
            let slope = k.input(step) / (k.complex(&x.each()).re.abs() / tuning::phase::FAINT + 1.0).squared();
            let phase = phase - phase.max(slope * -below).min(slope * above);
            match self.prior.sign {
                Sign::Positive => phase - phase.min(0.0) * k.total(self.is_strict),
                Sign::Negative => phase - phase.max(0.0) * k.total(self.is_strict),
                Sign::Either => phase,
            }
        })
    }

    pub fn state(&self) -> [ArrayId; 2] {
        [self.field, self.clearness.shading]
    }

    pub fn kept_sums(&self) -> Vec<SumId> {
        [&self.clearness.material[..], &[self.is_strict]].concat()
    }

    /// Starts from the transmittance's unwrapped phase.
    pub fn begin(&self, turn: &mut Turn) -> Result<()> {
        let shape @ Shape { plane, .. } = self.iterate.shape;
        let field = read_array(turn.executor, self.field, shape, Rect::whole(plane))?;
        let values = field.as_complex();
        let frames = values.par_chunks(plane.area());
        let start: Vec<_> = turn.backend.install(|| frames.map(|frame| phase_and_absorption(frame, plane)).collect());
        turn.executor.write(self.iterate.x, &Array::stack(plane, start.concat()).fill())?;
        self.clearness.begin(turn)
    }

    pub fn prepare(&self, turn: &mut Turn, i: usize) -> Result<()> {
        if i == 1 || i == self.strict + 1 {
            turn.executor.set_sum(self.is_strict, f64::from(i <= self.strict));
        }
        if i.is_multiple_of(SHADE_EVERY) {
            self.clearness.fit_the_shading(turn)?;
        }
        if i.is_multiple_of(SHOW_EVERY) { self.show(turn) } else { Ok(()) }
    }

    pub fn show(&self, turn: &mut Turn) -> Result<()> {
        turn.executor.run(self.show, &[])
    }

    pub fn cost(&self, turn: &mut Turn) -> Result<f64> {
        turn.total(self.measure, &[], &self.terms)
    }
}
