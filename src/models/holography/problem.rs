//! Records the solve of one piece.

use super::motion::Motion;
use super::phase::Phase;
use super::precondition::{MOST_MOMENTUM, MOST_TURN, Preconditioner};
use super::shown::Shown;
use super::stages::StageSettings;
use super::{Algorithm, Holography, heights, transport};
use crate::base::{Rect, Result, Shape, constant};
use crate::data::Loaded;
use crate::engine::{ArrayId, Inputs, Op, Program, Set, SumId};
use crate::evidence::Misfit;
use crate::optics::Piece;
use crate::solve::{
    Course, Fista, Gradient, Harvest, Iterate, Momentum, Problem, Prox, Schedule, Settling, Turn, Variation, Weight,
};

/// How often a stage with motion estimates it.
const ESTIMATES: usize = 4;

/// Temporal TV along the motion, in one stage.
struct AlongMotion {
    motion: Motion,
    weight: Schedule,
    iterations: usize,
    /// A preconditioned stage is short, and estimates the motion half as often. Its dual starts warm.
    is_quick: bool,
}

impl AlongMotion {
    fn prox(&self, iterate: &Iterate) -> Vec<Op> {
        if self.is_quick { self.motion.warm_prox(iterate) } else { self.motion.prox(iterate) }
    }

    fn state(&self) -> impl Iterator<Item = ArrayId> {
        [self.motion.table].into_iter().chain(self.is_quick.then_some(self.motion.dual))
    }

    /// Whether the motion is estimated again before iteration `i`.
    fn is_due(&self, i: usize) -> bool {
        let estimates = if self.is_quick { ESTIMATES / 2 } else { ESTIMATES };
        i > 1 && (i - 1).is_multiple_of(self.iterations.div_ceil(estimates))
    }
}

/// What FISTA needs of a stage, beside the TV step.
pub(super) struct Descent {
    misfit: Misfit,
    along: Option<AlongMotion>,
    preconditioner: Option<Preconditioner>,
    has_masks: bool,
    phase: Option<Phase>,
}

impl Descent {
    /// Any `preconditioner` is for a path with a mask.
    pub fn new(misfit: Misfit, preconditioner: Option<Preconditioner>) -> Self {
        Self { misfit, along: None, preconditioner, has_masks: true, phase: None }
    }

    fn at_heights(&self) -> Option<Preconditioner> {
        self.preconditioner.filter(|_| !self.has_masks)
    }
}

impl Gradient for Descent {
    fn descend(&self, iterate: &Iterate, step: f64) -> Vec<Op> {
        let mut ops = self.misfit.descend(iterate.u, iterate.v, iterate.shape, step);
        if let Some(preconditioner) = self.preconditioner.filter(|_| self.has_masks) {
            ops.extend(preconditioner.apply(iterate, iterate.v, MOST_TURN));
        }
        ops
    }

    fn follows_the_prox(&self) -> bool {
        self.at_heights().is_some() || self.phase.is_some()
    }

    fn after_prox(&self, iterate: &Iterate, candidate: ArrayId) -> Vec<Op> {
        if let Some(phase) = &self.phase {
            return phase.prox(candidate);
        }
        self.at_heights().map_or(Vec::new(), |own| own.apply(iterate, candidate, heights::MOST_TURN).into())
    }

    fn cost(&self, x: ArrayId, sum: SumId) -> Vec<Op> {
        vec![self.misfit.measure(x, sum)]
    }

    fn own_prox(&self, iterate: &Iterate) -> Vec<Op> {
        self.along.as_ref().map_or(Vec::new(), |along| along.prox(iterate))
    }

    fn inputs(&self, inputs: Inputs, i: usize) -> Inputs {
        let Some(along) = &self.along else { return inputs };
        inputs.with(along.motion.weight, along.weight.at(i, along.iterations))
    }

    fn state(&self) -> Vec<ArrayId> {
        let history = self.preconditioner.iter().flat_map(|preconditioner| preconditioner.history);
        self.along
            .iter()
            .flat_map(AlongMotion::state)
            .chain(history)
            .chain(self.phase.iter().flat_map(Phase::state))
            .collect()
    }

    fn kept_sums(&self) -> Vec<SumId> {
        let given_up = self.preconditioner.iter().map(|preconditioner| preconditioner.given_up);
        given_up.chain(self.phase.iter().flat_map(Phase::kept_sums)).collect()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        self.phase.iter().try_for_each(|phase| phase.begin(turn))?;
        self.along.as_ref().map_or(Ok(()), |along| along.motion.update(turn))
    }

    fn end(&self, turn: &mut Turn) -> Result<()> {
        self.phase.iter().try_for_each(|phase| phase.show(turn))
    }

    fn prepare(&self, turn: &mut Turn, i: usize) -> Result<()> {
        if let Some(preconditioner) = self.at_heights().filter(|_| i <= heights::PLAIN_ITERATIONS + 1) {
            turn.executor.set_sum(preconditioner.given_up, f64::from(i <= heights::PLAIN_ITERATIONS));
        }
        self.phase.iter().try_for_each(|phase| phase.prepare(turn, i))?;
        self.along.as_ref().filter(|along| along.is_due(i)).map_or(Ok(()), |along| along.motion.update(turn))
    }

    fn gathered_cost(&self, turn: &mut Turn, inputs: &Inputs) -> Result<f64> {
        let of_phase = self.phase.as_ref().map_or(Ok(0.0), |phase| phase.cost(turn))?;
        Ok(of_phase + self.along.as_ref().map_or(Ok(0.0), |along| along.motion.cost(turn, inputs))?)
    }
}

impl Holography {
    pub(super) fn misfit(&self, program: &mut Program, piece: &Piece, data: Option<Loaded>) -> Result<Misfit> {
        let light = self.path.record(program, piece, self.response.as_ref(), data.is_none())?;
        let shape = Shape::real(piece.measurements.len(), piece.window.size);
        let arrays = match data {
            Some(data) => data.record_amplitudes(program),
            None => (
                program.zeros("measured", shape),
                self.frames
                    .weight_frames(shape.frames)
                    .map(|frames| program.zeros("weights", Shape { frames, ..shape })),
            ),
        };
        Ok(Misfit::new(program, light, self.layout.owners_in(piece), arrays))
    }

    /// The part of a piece's plane that its sensor sees.
    pub(super) fn seen(&self, piece: &Piece) -> Rect {
        Rect::inside(self.path.sample_margin(), piece.window.size.times(self.path.upsample))
    }

    /// The part that is read back.
    pub(super) fn harvested(&self, piece: &Piece) -> Rect {
        if self.is_direct() && self.crop {
            self.seen(piece)
        } else {
            Rect::whole(self.path.sample_plane(piece.window.size))
        }
    }

    /// One of the job's own pieces, which may start from the one before.
    pub(super) fn record_piece(&self, index: usize, data: Option<Loaded>) -> Result<Problem> {
        let (mut problem, iterate) = self.record(&self.piece(index), data)?;
        problem.sequel = self.sequel(&mut problem.program, &iterate, index);
        Ok(problem)
    }

    /// Without `data`, the arrays are declared but nothing is read: enough to know the memory.
    pub(super) fn record(&self, piece: &Piece, data: Option<Loaded>) -> Result<(Problem, Iterate)> {
        let mut program = Program::default();
        let dry = data.is_none();
        let shown = Shown::of(data.as_ref(), piece.measurements.len());
        let transported = data.as_ref().filter(|_| self.stages[0].is_transported).map(|data| {
            let pixels = data.map(0..data.count(), |intensity, weight| (intensity as f32, weight as f32));
            transport::start(&self.path, piece, &pixels).fill()
        });
        let misfit = self.misfit(&mut program, piece, data)?;
        let frames = self.layout.frames_of(piece);
        let plane = misfit.light.plane;
        let corner = self.corner_of(piece);
        let start = match &self.start {
            Some(stated) if !dry => stated.fill(frames.clone(), corner, plane, 1.0)?,
            _ => transported.unwrap_or(constant(1.0)),
        };
        let mut iterate = Iterate::new(&mut program, Shape::complex(frames.len(), plane), start);
        let motion = (frames.len() > 1 && self.follows_motion()).then(|| Motion::new(&mut program, &mut iterate));

        let of_phase = misfit.clone().of_phase(self.delays(piece));
        let has_phase = self.stages.iter().any(|stage| stage.phase.is_some());
        let mut thin = has_phase.then(|| iterate.beside(&mut program, "phase and absorption"));
        let mut predicted_from = (&misfit, iterate.x);
        let mut stages = Vec::new();
        for settings in &self.stages {
            let support = match &settings.support {
                Some(support) if dry => {
                    Some(program.zeros("stated support", support.support_shape(frames.len(), plane)))
                }
                Some(support) => Some(support.record_support(&mut program, frames.clone(), corner, plane)?),
                None => None,
            };
            let along = motion.filter(|_| settings.motion).map(|motion| AlongMotion {
                motion,
                weight: decided(settings.tv_time),
                iterations: settings.limit.iterations,
                is_quick: settings.precondition,
            });
            let mut fista = settings.fista(support);
            let seen = self.seen(piece);
            if let Some((prior, thin)) = settings.phase.zip(thin.as_mut()) {
                let phase = Some(Phase::new(&mut program, thin, iterate.x, prior, self.defocus()));
                let descent = Descent { along, phase, ..Descent::new(of_phase.clone(), None) };
                stages.push(fista.record(&mut program, thin, descent));
                predicted_from = (&of_phase, thin.x);
                continue;
            }
            predicted_from = (&misfit, iterate.x);
            let has_masks = self.path.has_masks();
            let mut curvature = self.curvature;
            if settings.precondition && !has_masks {
                fista.momentum = Momentum::RatioUpTo(heights::MOST_MOMENTUM);
                curvature = Some(self.curvature_at_heights(settings)?);
            }
            if settings.precondition && has_masks {
                fista.course = Some(Course::new(&mut program, &iterate, seen, fista.iterations, settings.settled));
            } else if settings.settled > 0.0 && settings.algorithm == Algorithm::Fista {
                fista.settling = Some(Settling::new(&mut program, &iterate, seen, settings.settled));
            }
            let preconditioner = settings.precondition.then(|| {
                Preconditioner::new(&mut program, iterate.shape, self.path.upsample, curvature, settings.step)
            });
            let descent = Descent { misfit: misfit.clone(), along, preconditioner, has_masks, phase: None };
            stages.push(fista.record(&mut program, &mut iterate, descent));
        }

        let models = program.zeros("fit", Shape::real(shown.measurements.len(), piece.window.size));
        let (misfit, sample) = predicted_from;
        let predict = program.routine(vec![misfit.predict_some(sample, &shown.measurements, models)]);
        let harvest = Harvest {
            complete_fit: Box::new(|models| shown.beside(models)),
            ..Harvest::new(predict, iterate.x, self.harvested(piece), models)
        };
        Ok((Problem::new(program, stages, harvest), iterate))
    }
}

/// A weight that is not decided yet can only be part of an outline, for which any above 0 will do.
fn decided(weight: Option<Schedule>) -> Schedule {
    weight.unwrap_or(Schedule::constant(1.0))
}

impl StageSettings {
    pub(super) fn fista(&self, support: Option<ArrayId>) -> Fista {
        let variation = Variation {
            space: Weight::Fixed(decided(self.tv)),
            time: if self.motion { Weight::ZERO } else { Weight::Fixed(decided(self.tv_time)) },
            time_limit: self.tv_time_limit.filter(|_| !self.motion),
            norm: self.norm,
            subiterations: self.subiterations,
            warm_start: self.warm_start,
            packs_the_dual: self.packs_the_dual,
            set: Set { limit: self.max_amplitude, bounds: None, support },
            factor: 2.0,
        };
        let momentum = match self.algorithm {
            Algorithm::Ista => Momentum::None,
            Algorithm::Fista if self.precondition => Momentum::RatioUpTo(MOST_MOMENTUM),
            Algorithm::Fista => Momentum::Ratio,
        };
        Fista {
            overstep: self.overstep,
            tolerance: self.limit.tolerance,
            denoiser: self.denoiser.clone(),
            ..Fista::new(self.limit.iterations, self.step, momentum, Prox::Variation(variation))
        }
    }
}
