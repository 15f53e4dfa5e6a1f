//! The proximal gradient method that every model uses: FISTA (Beck and Teboulle 2009), and ISTA without its momentum.
//!
//! ```text
//! v = u − γ g(u);   x⁺ = prox(v);   u = x⁺ + β (x⁺ − x)
//! ```
//!
//! A model gives the [`Gradient`] and chooses the [`Prox`]. The method converges for a step `γ` of at most the
//! reciprocal of the gradient's Lipschitz constant. An iteration is one routine, which the host only sends a few
//! numbers for; a denoiser splits it in two.

use super::monotone::Monotone;
use super::{
    Course, Gradient, Iterate, Notes, Overstep, Schedule, Settling, Sparsity, Stage, State, Tolerance, Turn, Variation,
    Weight, project,
};
use crate::base::{Rect, Result};
use crate::engine::{ArrayId, Builder, Cx, Inputs, Op, Program, RoutineId, SumId, momentum, read_array};
use crate::job::Denoiser;

/// The part of an objective that is not smooth.
#[derive(Clone)]
pub enum Prox {
    Variation(Variation),
    Sparsity(Sparsity),
}

/// `β`.
#[derive(Clone, Copy, PartialEq)]
pub enum Momentum {
    None,
    /// `i / (i + 3)`.
    Ratio,
    /// The same up to this value, which keeps a well-conditioned problem from ringing.
    RatioUpTo(f64),
    /// `(q − 1) / q⁺`, with `q⁺ = (1 + √(1 + 4q²)) / 2` from `q = 1`.
    Nesterov,
    /// The same, but a step that raises the objective is turned down. It needs a [`Prox::Variation`].
    Monotone,
}

/// The settings of a stage.
#[derive(Clone)]
pub struct Fista {
    pub iterations: usize,
    pub step: f64,
    pub momentum: Momentum,
    pub prox: Prox,
    /// Whether the step falls as `1 / √i`.
    pub step_decays: bool,
    pub overstep: Option<Overstep>,
    /// 0 for none.
    pub tolerance: f64,
    pub settling: Option<Settling>,
    /// Without one, the weights follow their logistic curves.
    pub course: Option<Course>,
    /// Applied to `v`.
    pub denoiser: Option<Denoiser>,
    /// What brings the last stage's result into `x`, if it lies elsewhere.
    pub entry: Vec<Op>,
}

struct FistaStage {
    settings: Fista,
    gradient: Box<dyn Gradient>,
    iterate: Iterate,
    /// Nesterov's sequence, where it is used.
    q: Vec<f64>,
    monotone: Option<Monotone>,
    tolerance: Option<Tolerance>,
    state: State,
    begin: RoutineId,
    /// The iteration; or, with a denoiser, its halves before and after that.
    step: RoutineId,
    after_denoiser: Option<RoutineId>,
    /// The iteration without the temporal term's limit, for the time before the weights fall.
    early_step: Option<RoutineId>,
    measure: RoutineId,
    /// The objective is their total, after `measure`.
    terms: [SumId; 2],
    /// With an overstep: routines that put the start into the constraints, and take it back out.
    constrain: Option<[RoutineId; 2]>,
}

impl Fista {
    /// A plain stage, which stops only at its count.
    pub fn new(iterations: usize, step: f64, momentum: Momentum, prox: Prox) -> Self {
        Self {
            iterations,
            step,
            momentum,
            prox,
            step_decays: false,
            overstep: None,
            tolerance: 0.0,
            settling: None,
            course: None,
            denoiser: None,
            entry: Vec::new(),
        }
    }

    fn variation(&self) -> Option<&Variation> {
        if let Prox::Variation(variation) = &self.prox { Some(variation) } else { None }
    }

    /// One element after all of the proximal step that treats elements alone.
    fn constrained<'a>(&self, k: &'a Builder, program: &Program, value: Cx<'a>, step: f64) -> Cx<'a> {
        match &self.prox {
            Prox::Sparsity(sparsity) => sparsity.prox(k, value, step),
            Prox::Variation(Variation { set, .. }) => {
                project(k, value, set, set.support.map(|support| program.each_or_only(support)).as_ref())
            }
        }
    }

    /// `output ← prox(v)`.
    fn prox_to(&self, program: &mut Program, iterate: &mut Iterate, output: ArrayId) -> Vec<Op> {
        match self.variation().filter(|variation| variation.is_active(iterate.shape)) {
            Some(variation) => variation.prox(program, iterate, output, false),
            None => vec![Op::map(iterate.shape, |k| {
                iterate.store(
                    k,
                    &output.each(),
                    self.constrained(k, program, iterate.load(k, &iterate.v.each()), self.step),
                )
            })],
        }
    }

    /// From `v` to the next `x` and `u`, in as few passes as the prior allows.
    fn advance(
        &self,
        program: &mut Program,
        iterate: &mut Iterate,
        gradient: &impl Gradient,
        tolerance: Option<Tolerance>,
    ) -> Vec<Op> {
        match self.variation().filter(|variation| variation.is_active(iterate.shape)) {
            _ if gradient.follows_the_prox() => {}
            None => {
                return vec![Op::map(iterate.shape, |k| {
                    let new = self.constrained(k, program, iterate.load(k, &iterate.v.each()), self.step);
                    accept(k, iterate, tolerance, new)
                })];
            }
            Some(variation) if tolerance.is_none() => return variation.prox(program, iterate, iterate.x, true),
            Some(_) => {}
        }
        let candidate = iterate.candidate(program);
        let mut ops = self.prox_to(program, iterate, candidate);
        ops.extend(gradient.after_prox(iterate, candidate));
        ops.push(Op::map(iterate.shape, |k| accept(k, iterate, tolerance, iterate.load(k, &candidate.each()))));
        ops
    }

    /// A whole iteration whose proximal step takes no pass of its own, if the prior and the gradient allow that.
    fn in_one_go(
        &self,
        program: &Program,
        iterate: &Iterate,
        gradient: &impl Gradient,
        tolerance: Option<Tolerance>,
    ) -> Option<Vec<Op>> {
        if self.variation().is_some() || self.denoiser.is_some() {
            return None;
        }
        let ops = gradient.descend_then(iterate, self.step, &|k, v| {
            accept(k, iterate, tolerance, self.constrained(k, program, v, self.step))
        })?;
        Some(ops.into_iter().chain(tolerance.map(Tolerance::decide)).collect())
    }

    fn monotone_prior(&self) -> &Variation {
        self.variation().expect("the monotone rule is for total variation")
    }

    /// The iteration; or, with a denoiser, its halves before and after that.
    fn record_iteration(
        &self,
        program: &mut Program,
        iterate: &mut Iterate,
        gradient: &impl Gradient,
        monotone: Option<Monotone>,
        tolerance: Option<Tolerance>,
    ) -> (RoutineId, Option<RoutineId>) {
        if let Some(ops) = self.in_one_go(program, iterate, gradient, tolerance) {
            return (program.routine(ops), None);
        }
        let mut advance = gradient.own_prox(iterate);
        advance.extend(self.variation().and_then(|variation| variation.relieve(iterate)));
        if let Some(monotone) = monotone {
            let candidate = iterate.candidate(program);
            advance.extend(self.prox_to(program, iterate, candidate));
            advance.extend(monotone.accept(iterate, candidate, gradient, self.monotone_prior(), tolerance));
        } else {
            advance.extend(self.advance(program, iterate, gradient, tolerance));
        }
        advance.extend(tolerance.map(Tolerance::decide));
        let descend = gradient.descend(iterate, self.step);
        if self.denoiser.is_some() {
            return (program.routine(descend), Some(program.routine(advance)));
        }
        (program.routine([descend, advance].concat()), None)
    }

    pub fn record(
        self,
        program: &mut Program,
        iterate: &mut Iterate,
        gradient: impl Gradient + 'static,
    ) -> Box<dyn Stage> {
        let tolerance = Tolerance::new(program, self.tolerance);
        let monotone = (self.momentum == Momentum::Monotone).then(|| Monotone::new(program));
        let dual =
            self.variation().and_then(|variation| variation.lasting_dual(program, iterate)).map(|[dual, _]| dual);
        let terms = [program.sum("smooth cost"), program.sum("prior cost")];

        let mut begin = self.entry.clone();
        begin.push(iterate.copy(iterate.x, iterate.u));
        if let Some(dual) = dual {
            begin.push(Op::map(program.shape(dual), |k| iterate.store(k, &dual.each(), k.constant(0.0).to_complex())));
        }
        let mut measure = Vec::new();
        if let Some(monotone) = monotone {
            begin.extend(monotone.begin(iterate, &gradient, self.monotone_prior()));
            measure.push(monotone.objective(iterate, self.monotone_prior(), terms[0]));
        } else {
            measure.extend(gradient.cost(iterate.x, terms[0]));
            measure.push(match &self.prox {
                Prox::Variation(variation) => variation.cost(iterate, iterate.x, true, terms[1]),
                Prox::Sparsity(sparsity) => sparsity.cost(iterate, iterate.x, terms[1]),
            });
        }
        let (step, after_denoiser) = self.record_iteration(program, iterate, &gradient, monotone, tolerance);
        let limited =
            self.variation().filter(|variation| variation.relieve(iterate).is_some() && self.denoiser.is_none());
        let early_step = limited.map(|variation| {
            let unlimited =
                Self { prox: Prox::Variation(Variation { time_limit: None, ..variation.clone() }), ..self.clone() };
            unlimited.record_iteration(program, iterate, &gradient, monotone, tolerance).0
        });
        let constrain = self.overstep.map(|_| {
            let into = Op::map(iterate.shape, |k| {
                iterate.store(
                    k,
                    &iterate.x.each(),
                    self.constrained(k, program, iterate.load(k, &iterate.u.each()), 0.0),
                )
            });
            [program.routine(vec![into]), program.routine(vec![iterate.copy(iterate.u, iterate.x)])]
        });
        let arrays = [iterate.x, iterate.u].into_iter().chain(dual).chain(gradient.state());
        let sums = tolerance.map(Tolerance::state).into_iter().chain(monotone.map(Monotone::state)).flatten();
        Box::new(FistaStage {
            q: if matches!(self.momentum, Momentum::None | Momentum::Ratio | Momentum::RatioUpTo(_)) {
                Vec::new()
            } else {
                nesterov(self.iterations)
            },
            state: State::new(program, arrays, sums.chain(gradient.kept_sums())),
            begin: program.routine(begin),
            measure: program.routine(measure),
            iterate: iterate.clone(),
            gradient: Box::new(gradient),
            settings: self,
            monotone,
            tolerance,
            step,
            after_denoiser,
            early_step,
            terms,
            constrain,
        })
    }
}

/// Makes `new` the next `x`, and extrapolates `u` from it.
fn accept<'a>(k: &'a Builder, iterate: &Iterate, tolerance: Option<Tolerance>, new: Cx<'a>) {
    let old = iterate.load(k, &iterate.x.each());
    let new = tolerance.map_or(new, |tolerance| tolerance.gate(k, old, new));
    iterate.store(k, &iterate.u.each(), new + (new - old).scale(k.input(iterate.momentum)));
    iterate.store(k, &iterate.x.each(), new);
}

/// `q₀ = 1, q₁, …`, for so many iterations.
fn nesterov(iterations: usize) -> Vec<f64> {
    let next = |q: &f64| Some((1.0 + (1.0 + 4.0 * q * q).sqrt()) / 2.0);
    std::iter::successors(Some(1.0), next).take(iterations + 2).collect()
}

impl FistaStage {
    fn momentum(&self, i: usize) -> f64 {
        match self.settings.momentum {
            Momentum::None => 0.0,
            Momentum::Ratio => momentum(i),
            Momentum::RatioUpTo(most) => momentum(i).min(most),
            Momentum::Nesterov | Momentum::Monotone => (self.q[i - 1] - 1.0) / self.q[i],
        }
    }

    fn inputs(&self, notes: &Notes, i: usize) -> Inputs {
        let Fista { iterations, step, step_decays, .. } = self.settings;
        let mut inputs = Inputs::default()
            .with(self.iterate.momentum, self.momentum(i))
            .with(self.iterate.step, if step_decays { step / (i as f64).sqrt() } else { step });
        if let Some(Variation { space, time, .. }) = self.settings.variation() {
            let now = |weight: &Weight| match self.settings.course {
                Some(course) => course.weight(weight.schedule(notes), notes, i),
                None => weight.schedule(notes).at(i, iterations),
            };
            inputs = inputs.with(self.iterate.tv, now(space)).with(self.iterate.tv_time, now(time));
        }
        if let Some(monotone) = self.monotone {
            inputs = inputs.with(monotone.towards, self.q[i - 1] / self.q[i]);
        }
        self.gradient.inputs(inputs, i)
    }
}

impl Stage for FistaStage {
    fn iterations(&self) -> usize {
        self.settings.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        [self.step].into_iter().chain(self.after_denoiser).chain(self.gradient.routines()).collect()
    }

    fn state(&self) -> State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        self.gradient.begin(turn)?;
        if let Some(course) = self.settings.course {
            course.begin(turn.notes);
        }
        turn.executor.run(self.begin, &self.inputs(turn.notes, 1))
    }

    fn step(&self, turn: &mut Turn, i: usize) -> Result<()> {
        self.gradient.prepare(turn, i)?;
        let inputs = self.inputs(turn.notes, i);
        let is_early = |prior: &Variation| {
            let Schedule { start, end } = prior.space.schedule(turn.notes);
            inputs[self.iterate.tv.0] > (0.9 * start).max(2.0 * end)
        };
        let early_step = self.early_step.filter(|_| self.settings.variation().is_some_and(is_early));
        turn.executor.run(early_step.unwrap_or(self.step), &inputs)?;
        if let Some((denoiser, rest)) = self.settings.denoiser.as_ref().zip(self.after_denoiser) {
            let Iterate { v, shape, .. } = self.iterate;
            let clean = denoiser.apply(read_array(turn.executor, v, shape, Rect::whole(shape.plane))?)?;
            turn.executor.write(v, &clean.fill())?;
            turn.executor.run(rest, &inputs)?;
        }
        Ok(())
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        if let Some(settling) = self.settings.settling
            && settling.passed(turn, i, self.iterations(), self.momentum(i))?
        {
            return Ok(Some(i));
        }
        if let Some(course) = self.settings.course
            && course.passed(turn, i, self.momentum(i))?
        {
            return Ok(Some(i));
        }
        self.tolerance.map_or(Ok(None), |tolerance| tolerance.passed(turn, i, self.iterations()))
    }

    fn end(&self, turn: &mut Turn) -> Result<()> {
        self.gradient.end(turn)
    }

    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64> {
        let inputs = self.inputs(turn.notes, i.max(1));
        Ok(turn.total(self.measure, &inputs, &self.terms)? + self.gradient.gathered_cost(turn, &inputs)?)
    }

    fn overstep(&self) -> Option<Overstep> {
        let rises = self.settings.variation().is_some_and(|prior| prior.space.rises() || prior.time.rises());
        let may_rise = rises || self.settings.denoiser.is_some();
        self.settings.overstep.map(|overstep| if may_rise { overstep.where_the_cost_may_rise() } else { overstep })
    }

    /// That of the start, within the constraints and with the last iteration's weights.
    fn cost_to_beat(&self, turn: &mut Turn) -> Result<f64> {
        let [into, back] = self.constrain.expect("the stage has an overstep");
        turn.executor.run(into, &[])?;
        let cost = self.objective(turn, self.iterations())?;
        turn.executor.run(back, &[])?;
        Ok(cost)
    }
}
