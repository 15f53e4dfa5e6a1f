//! Records the solve of one piece.

use super::misfit::Misfit;
use super::motion::Motion;
use super::stages::StageSettings;
use super::{Holography, Piece};
use crate::array::Rect;
use crate::engine::{ArrayId, Fill, Op, Program, RoutineId, Set, Shape, Step, SumId, momentum};
use crate::error::Result;
use crate::models::frames::Loaded;
use crate::models::place::constant;
use crate::models::recipe::Schedule;
use crate::solve::{Harvest, Iterate, Problem, Stage, State, Stop, Turn, TvStep, inputs, total_variation};

/// The input that holds the weight of the difference along the motion.
const ALONG: usize = inputs::COUNT;

/// How often a stage with motion estimates it, and the iterations between two looks at whether it has settled.
const ESTIMATES: usize = 4;
const LOOK_EVERY: usize = 10;

struct Fista {
    settings: StageSettings,
    weights: [Schedule; 2],
    begin: RoutineId,
    /// The iteration: in two halves if a denoiser comes between them.
    steps: Vec<RoutineId>,
    measure: RoutineId,
    terms: Vec<SumId>,
    stop: Option<Stop>,
    /// Leaves `‖u − x‖²` and `‖x‖²`, within the sensor's field.
    settle: Option<(RoutineId, [SumId; 2])>,
    motion: Option<Motion>,
    x: ArrayId,
    v: (ArrayId, Shape),
    state: State,
}

impl Holography {
    /// Without `data`, the arrays are declared but nothing is read: enough to know the memory.
    pub(super) fn record(&self, piece: &Piece, data: Option<Loaded>, start: Option<Fill>) -> Result<Problem> {
        let mut program = Program { inputs: ALONG + 1, ..Program::default() };
        let dry = data.is_none();
        let misfit = self.misfit(&mut program, piece, data)?;
        let frames = self.frames_of(piece);
        let plane = misfit.light.plane;
        let start = match (&self.start, start) {
            (Some(stated), _) if !dry => stated.fill(frames.clone(), self.corner_of(piece), plane, 1.0)?.1,
            (_, start) => start.unwrap_or(constant(1.0)),
        };
        let mut iterate = Iterate::new(&mut program, Shape::complex(frames.len(), plane), start);
        let motion = (frames.len() > 1 && self.stages.iter().any(|stage| stage.motion))
            .then(|| Motion::new(&mut program, &mut iterate));
        let mut stages = Vec::new();
        for settings in &self.stages {
            let support = match &settings.support {
                Some(support) if dry => {
                    Some(program.zeros(Shape::real(support.stack.frames().min(frames.len()), plane)))
                }
                Some(support) => Some(support.support(&mut program, frames.clone(), self.corner_of(piece), plane)?),
                None => None,
            };
            stages.push(self.stage(
                &mut program,
                &misfit,
                &mut iterate,
                settings,
                support,
                motion.filter(|_| settings.motion),
            ));
        }
        let window = match self.is_direct() && self.crop {
            true => Rect { at: self.path.sample_margin(), size: misfit.light.sensor },
            false => Rect::whole(plane),
        };
        let fit = program.zeros(Shape::real(2, piece.window.size));
        let harvest =
            Harvest::new(program.routine(misfit.compare(iterate.x, fit, piece.window.size)), iterate.x, window, fit);
        Ok(Problem { program, stages, harvest })
    }

    fn stage(
        &self,
        program: &mut Program,
        misfit: &Misfit,
        iterate: &mut Iterate,
        settings: &StageSettings,
        support: Option<ArrayId>,
        motion: Option<Motion>,
    ) -> Box<dyn Stage> {
        let &StageSettings { counts, subiterations, warm_start, step, norm, .. } = settings;
        let weights = settings.tv.map(|weight| weight.unwrap_or(Schedule::constant(1.0)));
        let active = !weights[0].is_zero() || (iterate.shape.frames > 1 && motion.is_none() && !weights[1].is_zero());
        let tv = TvStep {
            active,
            norm,
            subiterations,
            warm_start,
            set: Set { limit: settings.max_amplitude, bounds: None, support },
        };

        let begin = iterate.begin(program, &tv);
        let (advance, stop) = iterate.advance(program, &tv, counts.tolerance);
        let halves = [
            misfit.descend(iterate, step),
            [motion.map_or(Vec::new(), |motion| motion.prox(iterate.v, ALONG)), advance].concat(),
        ];
        let steps = if settings.denoiser.is_some() { halves.to_vec() } else { vec![halves.concat()] };
        let terms = vec![program.sum(), program.sum(), program.sum()];
        let mut measure = vec![
            misfit.measure(iterate.x, terms[0]),
            total_variation(iterate.x, iterate.shape, norm, Some(2.0), terms[1]),
        ];
        measure.extend(motion.map(|motion| motion.cost(iterate.x, ALONG, terms[2])));
        let settle = (settings.settled > 0.0 && settings.momentum).then(|| {
            let sums = [program.sum(), program.sum()];
            let x = iterate.x.each();
            let sizes = Step::kernel(|k| {
                k.set_field(crate::engine::Cx {
                    re: (k.complex(&iterate.u.each()) - k.complex(&x)).norm_sqr(),
                    im: k.complex(&x).norm_sqr(),
                })
            });
            let add = Step::kernel(|k| {
                [k.field().re, k.field().im].into_iter().zip(sums).for_each(|(size, sum)| k.sum(sum, size))
            });
            let steps = vec![sizes, Step::Crop { to: misfit.light.sensor, at: self.path.sample_margin() }, add];
            (program.routine(vec![Op::sweep(iterate.shape.frames, iterate.shape.plane, steps)]), sums)
        });
        let mut state = iterate.state(program, &tv, stop);
        state.arrays.extend(motion.map(|motion| ("motion", motion.table, program.shape(motion.table))));
        Box::new(Fista {
            settings: settings.clone(),
            weights,
            begin: program.routine(begin),
            steps: steps.into_iter().map(|ops| program.routine(ops)).collect(),
            measure: program.routine(measure),
            terms,
            stop,
            settle,
            motion,
            x: iterate.x,
            v: (iterate.v, iterate.shape),
            state,
        })
    }
}

impl Fista {
    fn inputs(&self, i: usize) -> Vec<f64> {
        let mut values = vec![0.0; ALONG + 1];
        let time = if self.motion.is_some() { ALONG } else { inputs::TV_TIME };
        values[inputs::MOMENTUM] = if self.settings.momentum { momentum(i) } else { 0.0 };
        values[inputs::STEP] = self.settings.step;
        [values[inputs::TV], values[time]] = self.weights.map(|weight| weight.at(i, self.iterations()));
        values
    }
}

impl Stage for Fista {
    fn iterations(&self) -> usize {
        self.settings.counts.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        self.steps.clone()
    }

    fn state(&self) -> State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        self.motion.map_or(Ok(()), |motion| motion.update(turn.executor, self.x))?;
        turn.executor.run(self.begin, &[])
    }

    fn step(&self, turn: &mut Turn, i: usize) -> Result<()> {
        if let Some(motion) =
            self.motion.filter(|_| i > 1 && (i - 1).is_multiple_of(self.iterations().div_ceil(ESTIMATES)))
        {
            motion.update(turn.executor, self.x)?;
        }
        turn.executor.run(self.steps[0], &self.inputs(i))?;
        let Some(denoiser) = &self.settings.denoiser else { return Ok(()) };
        denoiser.apply(turn.executor, self.v, false)?;
        turn.executor.run(self.steps[1], &self.inputs(i))
    }

    fn objective(&self, turn: &mut Turn, i: usize) -> Result<f64> {
        turn.total(self.measure, &self.inputs(i.max(1)), &self.terms)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        // A schedule has run its course by the middle of a stage.
        if let Some((routine, [change, size])) =
            self.settle.filter(|_| i.is_multiple_of(LOOK_EVERY) && 2 * i >= self.iterations())
        {
            turn.executor.run(routine, &[])?;
            let sums = turn.executor.sums()?;
            if sums[change.0] <= (self.settings.settled * momentum(i)).powi(2) * sums[size.0] {
                return Ok(Some(i));
            }
        }
        Stop::passed(self.stop, turn, i, i == self.iterations())
    }
}
