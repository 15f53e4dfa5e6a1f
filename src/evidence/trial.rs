//! A solve of a small part, whose program is loaded once. Its bench, weights and method can change between iterations.

use num_complex::Complex32;

use super::{Costs, Measure, Misfit, Trials, tuning};
use crate::base::{Array, Axis, Plane, Position, Rect, Result, Shape, constant, places};
use crate::engine::{ArrayId, Executor, Norm, Program, RoutineId, Set, read_array};
use crate::imaging::Grid;
use crate::optics::{Path, Piece};
use crate::solve::{Iterate, Notes, Prox, Stage, Turn, Variation, Weight};

/// The notes that a trial's stages take their weights from.
const WEIGHTS: [&str; 2] = ["tv", "tv_time"];
/// The iterations between two looks at the cost.
const ROUND: usize = 4;

/// Of total variation within and across frames.
#[derive(Clone, Copy, PartialEq)]
pub struct Weights {
    pub space: f64,
    pub time: f64,
}

/// One reading of the recording, in which the intensity is `(gain · blur(|A x|²) + black)^(1/gamma)`.
#[derive(Clone)]
pub struct Candidate {
    /// An adjustable one, with the trial's margins.
    pub path: Path,
    pub gain: f64,
    pub black: f64,
    pub gamma: f32,
    pub weights: Weights,
    /// One of [`Unknown::methods`].
    pub method: usize,
}

/// The measurements of a trial.
#[derive(Clone)]
pub struct Part {
    pub piece: Piece,
    /// The sample frame of each measurement.
    pub owners: Vec<usize>,
    pub response: Option<Array>,
    pub intensities: Vec<f32>,
    pub weights: Vec<f32>,
    /// Whether some pixels are kept from the solve.
    pub holds_out: bool,
}

/// What a trial solves for, and how.
pub struct Unknown {
    pub iterate: Iterate,
    /// The iterate's value for a clear sample.
    pub clear: f64,
    /// Their prior is [`Trial::prior`].
    pub methods: Vec<Box<dyn Stage>>,
    /// Of the iterate.
    pub misfit: Misfit,
    /// The weight of an L1 term on each of the iterate's two parts, over that of total variation.
    pub sparsity: f64,
}

pub struct Trial<'a> {
    /// What the next iteration or prediction goes by.
    pub now: Candidate,
    pub part: Part,
    /// What a solve starts from, in place of a clear sample.
    pub start: Option<Array>,
    /// The weights of the pixels that the solve sees.
    pub kept: Vec<f32>,
    trials: &'a Trials<'a>,
    executor: Box<dyn Executor>,
    unknown: Unknown,
    /// What the executor's tables and amplitudes are for.
    loaded: Candidate,
    tables: Vec<ArrayId>,
    amplitudes: ArrayId,
    /// `predict` leaves the intensities in `predicted`.
    predict: RoutineId,
    predicted: ArrayId,
    /// Since the momentum began.
    iterations: usize,
}

/// The window of this size in which `activity` adds up to most.
pub fn busiest_window(activity: &Grid<f32>, size: Plane) -> Rect {
    let sum = |at: &Position| -> f32 {
        (at.y..at.y + size.h)
            .map(|y| activity.values[y * activity.plane.w + at.x..][..size.w].iter().sum::<f32>())
            .sum()
    };
    let starts = |axis: Axis| {
        let room = activity.plane.along(axis) - size.along(axis);
        let steps = (3 * room).div_ceil(size.along(axis));
        (0..=steps).map(move |step| step * room / steps.max(1))
    };
    let corners = starts(Axis::Y).flat_map(|y| starts(Axis::X).map(move |x| Position::new(y, x)));
    let (at, _) = corners.map(|at| (at, sum(&at))).max_by(|a, b| a.1.total_cmp(&b.1)).expect("a window fits");
    Rect { at, size }
}

impl Part {
    /// One square of 2 × 2 pixels in 13 is held out, on a lattice that is skewed along all three axes.
    fn kept_weights(&self) -> Vec<f32> {
        let is_held = |(frame, y, x): (usize, usize, usize)| {
            self.holds_out && (6 * frame + 5 * (y / 2) + x / 2).is_multiple_of(13)
        };
        let pixels = places(self.owners.len(), self.piece.window.size).zip(&self.weights);
        pixels.map(|(at, &weight)| if is_held(at) { 0.0 } else { weight }).collect()
    }

    fn amplitudes(&self, Candidate { gain, black, gamma, .. }: &Candidate) -> Array {
        let amplitude = |&intensity: &f32| ((intensity.powf(*gamma) - *black as f32).max(0.0) / *gain as f32).sqrt();
        Array::stack(self.piece.window.size, self.intensities.iter().map(amplitude).collect())
    }
}

impl Candidate {
    /// The frames as they are stated.
    pub fn new(path: Path, weights: Weights, method: usize) -> Self {
        Self { path, gain: 1.0, black: 0.0, gamma: 1.0, weights, method }
    }
}

impl<'a> Trial<'a> {
    /// Total variation with the weights of [`Self::now`].
    pub fn prior() -> Prox {
        let [space, time] = WEIGHTS.map(|name| Weight::Chosen(name.into()));
        Prox::Variation(Variation {
            space,
            time,
            time_limit: None,
            norm: Norm::Anisotropic,
            subiterations: 3,
            warm_start: false,
            packs_the_dual: false,
            set: Set::default(),
            factor: 2.0,
        })
    }

    /// The sample starts clear.
    pub fn new(
        part: Part,
        now: Candidate,
        unknown: impl FnOnce(&mut Program, &Misfit) -> Unknown,
        trials: &'a Trials<'a>,
    ) -> Result<Self> {
        let mut program = Program::default();
        let light = now.path.record(&mut program, &part.piece, part.response.as_ref(), false)?;
        let shape = Shape::real(part.owners.len(), part.piece.window.size);
        let kept = part.kept_weights();
        let amplitudes = program.filled("measured", shape, part.amplitudes(&now).fill());
        let weights = program.filled("weights", shape, Array::stack(shape.plane, kept.clone()).fill());
        let misfit = Misfit::new(&mut program, light, part.owners.clone(), (amplitudes, Some(weights)));
        let unknown = unknown(&mut program, &misfit);
        let predicted = program.zeros("predicted", shape);
        let predict = program.routine(vec![unknown.misfit.predict(unknown.iterate.x, predicted)]);
        Ok(Self {
            executor: trials.host.load(program)?,
            loaded: now.clone(),
            tables: misfit.light.tables,
            iterations: 0,
            start: None,
            now,
            part,
            kept,
            trials,
            unknown,
            amplitudes,
            predict,
            predicted,
        })
    }

    /// The sensor's part.
    pub fn plane(&self) -> Plane {
        self.part.piece.window.size
    }

    /// Brings the tables up to date.
    fn load_path(&mut self) -> Result<()> {
        for index in self.now.path.tables_unlike(&self.loaded.path) {
            self.executor.write(self.tables[index], &self.now.path.table(index, &self.part.piece)?.1)?;
            if let Some((table, lens)) = self.unknown.misfit.light.lens.zip(self.now.path.lens(&self.part.piece)) {
                self.executor.write(table, &lens)?;
            }
        }
        self.loaded.path = self.now.path.clone();
        Ok(())
    }

    fn notes(&self) -> Notes {
        let Weights { space, time } = self.now.weights;
        WEIGHTS.into_iter().zip([space, time]).map(|(name, weight)| (name.into(), vec![weight])).collect()
    }

    /// Begins a new solve, from an earlier [`Self::picture`] or from the start.
    pub fn restart(&mut self, picture: Option<&Array>) -> Result<()> {
        let state = self.unknown.methods[self.now.method].state();
        state.sums.iter().for_each(|&(_, sum)| self.executor.set_sum(sum, 0.0));
        self.iterations = 0;
        let picture = picture.or(self.start.as_ref());
        let start = picture.map_or(constant(self.unknown.clear), |picture| picture.clone().fill());
        self.executor.write(self.unknown.iterate.x, &start)
    }

    pub fn iterate(&mut self, count: usize) -> Result<()> {
        self.load_path()?;
        if (self.now.gain, self.now.black, self.now.gamma) != (self.loaded.gain, self.loaded.black, self.loaded.gamma) {
            self.executor.write(self.amplitudes, &self.part.amplitudes(&self.now).fill())?;
        }
        self.loaded = self.now.clone();
        self.trials.note(|evidence| evidence.solves += usize::from(self.iterations == 0));
        let (stage, backend) = (&self.unknown.methods[self.now.method], &self.trials.host);
        let mut turn = Turn { notes: &mut self.notes(), executor: &mut *self.executor, backend };
        self.trials.tick()?;
        let first = self.iterations + 1;
        self.iterations += count;
        // From within the pool, no iteration has to wake another thread.
        backend.install(|| {
            if first == 1 {
                stage.begin(&mut turn)?;
            }
            (first..first + count).try_for_each(|i| stage.step(&mut turn, i))
        })
    }

    /// Iterates until the cost hardly falls any more, and returns the iterations that this took.
    pub fn settle(&mut self) -> Result<usize> {
        let mut before = f64::INFINITY;
        self.iterate(ROUND)?;
        while self.iterations < tuning::trial::LONGEST {
            self.iterate(ROUND)?;
            let mut turn = Turn { notes: &mut self.notes(), executor: &mut *self.executor, backend: &self.trials.host };
            let cost = self.unknown.methods[self.now.method].objective(&mut turn, self.iterations)?;
            if 1.0 - cost / before < tuning::trial::SETTLED {
                break;
            }
            before = cost;
        }
        Ok(self.iterations)
    }

    /// The iterate, with its margins.
    pub fn picture(&mut self) -> Result<Array> {
        let Iterate { x, shape, .. } = self.unknown.iterate;
        read_array(&mut *self.executor, x, shape, Rect::whole(shape.plane))
    }

    /// The part of a picture that the sensor sees.
    pub fn seen(&self) -> Rect {
        Rect::whole(self.unknown.iterate.shape.plane).middle(self.plane().times(self.now.path.upsample))
    }

    /// The frames that the sample gives, with no black level.
    pub fn light(&mut self) -> Result<Vec<f32>> {
        self.load_path()?;
        self.executor.run(self.predict, &[])?;
        let shape = Shape::real(self.part.owners.len(), self.plane());
        let light = read_array(&mut *self.executor, self.predicted, shape, Rect::whole(shape.plane))?;
        Ok(light.to_real().into_iter().map(|value| self.now.gain as f32 * value.max(0.0)).collect())
    }

    /// The square misfit of the amplitudes, in the pixels that the solve sees and in those that are held out.
    fn misfits(&mut self) -> Result<[Costs; 2]> {
        let mut misfits = [(); 2].map(|()| Costs::new(self.plane()));
        let (black, gamma) = (self.now.black as f32, self.now.gamma);
        for (index, ((_, y, x), light)) in places(self.part.owners.len(), self.plane()).zip(self.light()?).enumerate() {
            let stored = if gamma == 1.0 { light + black } else { (light + black).powf(1.0 / gamma) };
            let square = (stored.sqrt() - self.part.intensities[index].sqrt()).powi(2);
            misfits[usize::from(self.kept[index] == 0.0)].add(y, x, f64::from(self.part.weights[index] * square));
        }
        Ok(misfits)
    }

    /// The noise on a measured amplitude. A fit takes up part of the noise of the pixels that it sees, and adds its own
    /// error to the others. For a linear estimator with the right prior, the two misfits' product is the variance.
    pub fn noise(&mut self) -> Result<f64> {
        let [fitted, held] = self.misfits()?.map(|misfit| misfit.total());
        let [kept, all] = [&self.kept, &self.part.weights].map(|own| own.iter().map(|&w| f64::from(w)).sum::<f64>());
        Ok((fitted / kept * held / (all - kept).max(1e-300)).sqrt().sqrt())
    }

    pub fn costs(&mut self, measure: Measure) -> Result<Costs> {
        let [fitted, held] = self.misfits()?;
        if measure == Measure::HeldOut {
            return Ok(held);
        }
        let picture = self.picture()?;
        let (values, Plane { h, w }, frames) = (picture.as_complex(), picture.plane(), picture.frames());
        let up = self.now.path.upsample;
        let mut costs = fitted.scaled(0.5 * (up * up * frames) as f64 / self.part.owners.len() as f64);
        let (Weights { space, time }, sparsity, corner) = (self.now.weights, self.unknown.sparsity, self.seen().at);
        for (index, (frame, y, x)) in places(frames, picture.plane()).enumerate() {
            let Complex32 { re, im } = values[index];
            let change = |by: usize, is_inside: bool| match is_inside {
                true => f64::from((values[index + by] - values[index]).norm_sqr().sqrt()),
                false => 0.0,
            };
            let within = change(1, x + 1 < w) + change(w, y + 1 < h) + sparsity * f64::from(re.abs() + im.abs());
            let prior = space * within + time * change(h * w, frame + 1 < frames);
            costs.add(y.saturating_sub(corner.y) / up, x.saturating_sub(corner.x) / up, 2.0 * prior);
        }
        Ok(costs)
    }

    /// The costs of a candidate after a solve of its own from a clear sample.
    pub fn evaluate(&mut self, candidate: Candidate, iterations: usize, measure: Measure) -> Result<Costs> {
        self.now = candidate;
        self.restart(None)?;
        self.iterate(iterations)?;
        self.costs(measure)
    }
}
