//! A solve of a small part whose bench can be changed between iterations. Its program is loaded once.

use super::super::Holography;
use super::super::problem::Descent;
use super::super::stages::StageSettings;
use super::knobs::{Bench, Knob};
use crate::base::{Array, Plane, Rect, Result, Shape, Warnings, changed, constant};
use crate::engine::{ArrayId, Backend, Executor, Program, RoutineId, read_array, unique};
use crate::optics::Piece;
use crate::solve::{Iterate, Notes, Schedule, Stage, Turn};

/// The change by which a slope is measured, in a knob's unit.
const NUDGE: f64 = 0.04;

/// Weights of the prior, over the frames' contrast.
const STRONG: f64 = 0.05;
const WEAK: f64 = 0.002;

pub struct Trial<'a> {
    pub bench: Bench,
    pub piece: Piece,
    /// Every measurement's intensities and weights.
    pub measured: Vec<f32>,
    pub weights: Vec<f32>,
    host: &'a Backend,
    executor: Box<dyn Executor>,
    stage: Box<dyn Stage>,
    /// With a weak prior.
    last_stage: Box<dyn Stage>,
    /// Of the present stage.
    iterations: usize,
    iterate: Iterate,
    tables: Vec<ArrayId>,
    /// Those of them that are not `bench`'s.
    stale: Vec<usize>,
    amplitudes: ArrayId,
    /// `predict` leaves the intensities of `x` in `predicted`.
    predict: RoutineId,
    predicted: ArrayId,
    /// Until the first iteration: a routine that does the same for so many measurements, which stand for all.
    while_clear: Option<(RoutineId, usize)>,
}

impl<'a> Trial<'a> {
    /// `bench` has the piece's margins. The sample starts clear, under a strong prior that falls in `iterations`.
    pub fn new(model: &Holography, bench: Bench, piece: Piece, iterations: usize, host: &'a Backend) -> Result<Self> {
        let model = Holography { path: bench.path.clone(), ..model.clone() };
        let data = model.data(&piece, host, &Warnings::default())?;
        let pixels = data.map(0..data.count(), |intensity, weight| (intensity.max(0.0) as f32, weight as f32));
        let (measured, weights) = pixels.into_iter().unzip();
        let scale = data.largest_weight * model.path.gain()?.sqrt() * model.contrast(&piece, &data, host)?;
        let schedule =
            |start: f64, end: f64| Schedule { start: (start * scale).max(1e-7), end: (end * scale).max(1e-7) };
        let mut settings = StageSettings::plain(iterations, model.safe_step()?, schedule(STRONG, STRONG / 5.0));
        settings.tv_time = Some(schedule(STRONG, STRONG));

        let mut program = Program::default();
        let misfit = model.misfit(&mut program, &piece, Some(data))?;
        let shape = Shape::complex(model.layout.frames_of(&piece).len(), misfit.light.plane);
        let mut iterate = Iterate::new(&mut program, shape, constant(1.0));
        let predicted = program.zeros("predicted", Shape::real(piece.measurements.len(), piece.window.size));
        let predict = program.routine(vec![misfit.predict(iterate.x, predicted)]);
        let count =
            if model.path.is_alike_when_clear(piece.measurements.clone()) { 1 } else { piece.measurements.len() };
        let while_clear = model
            .path
            .has_masks()
            .then(|| (program.routine(vec![misfit.light.predict_clear(count, predicted)]), count));
        let tables = misfit.light.tables.clone();
        let amplitudes = misfit.amplitudes();
        let stage = settings.fista(None).record(&mut program, &mut iterate, Descent::plain(misfit.clone()));
        settings.tv = Some(schedule(WEAK, WEAK));
        let last_stage = settings.fista(None).record(&mut program, &mut iterate, Descent::plain(misfit));
        let executor = host.load(program)?;
        Ok(Self {
            bench,
            piece,
            measured,
            weights,
            host,
            executor,
            stage,
            last_stage,
            iterations: 0,
            iterate,
            tables,
            stale: Vec::new(),
            amplitudes,
            predict,
            predicted,
            while_clear,
        })
    }

    pub fn plane(&self) -> Plane {
        self.piece.window.size
    }

    /// Takes more iterations on the data as the bench explains them now.
    pub fn iterate(&mut self, count: usize) -> Result<()> {
        self.while_clear = None;
        self.refresh()?;
        let Bench { gain, black, .. } = self.bench;
        let amplitude = |&intensity: &f32| ((intensity - black as f32).max(0.0) / gain as f32).sqrt();
        let amplitudes = Array::stack(self.plane(), self.measured.iter().map(amplitude).collect());
        self.executor.write(self.amplitudes, &amplitudes.fill())?;
        let mut turn = Turn { executor: &mut *self.executor, notes: &mut Notes::new(), backend: self.host };
        if self.iterations == 0 {
            self.stage.begin(&mut turn)?;
        }
        for _ in 0..count {
            self.iterations += 1;
            self.stage.step(&mut turn, self.iterations)?;
        }
        Ok(())
    }

    /// Goes on with a weak prior, which lets the sample show its own focus and brightness.
    pub fn relax(&mut self) {
        std::mem::swap(&mut self.stage, &mut self.last_stage);
        self.iterations = 0;
    }

    /// The sample so far, with its margins.
    pub fn sample(&mut self) -> Result<Array> {
        read_array(&mut *self.executor, self.iterate.x, self.iterate.shape, Rect::whole(self.iterate.shape.plane))
    }

    /// Holds `sample`'s amplitude from here on.
    pub fn drop_the_phase(&mut self, sample: &Array) -> Result<()> {
        self.executor.write(self.iterate.x, &changed(sample.clone().fill(), |value| value.norm().into()))
    }

    fn write_table(&mut self, bench: &Bench, table: usize) -> Result<()> {
        self.executor.write(self.tables[table], &bench.path.table(table, &self.piece)?.1)
    }

    fn refresh(&mut self) -> Result<()> {
        let bench = self.bench.clone();
        unique(std::mem::take(&mut self.stale)).into_iter().try_for_each(|table| self.write_table(&bench, table))
    }

    /// Goes on with a bench that differs in these knobs.
    pub fn adopt(&mut self, bench: Bench, knobs: &[Knob]) {
        self.stale.extend(knobs.iter().filter_map(|knob| knob.table(&bench.path)));
        self.bench = bench;
    }

    /// The frames that the sample gives, with no black level.
    pub fn light(&mut self) -> Result<Vec<f32>> {
        self.refresh()?;
        let all = self.piece.measurements.len();
        let (routine, count) = self.while_clear.unwrap_or((self.predict, all));
        self.executor.run(routine, &[])?;
        let mut light = Vec::with_capacity(self.measured.len());
        let gain = self.bench.gain;
        for frame in 0..count {
            self.executor.read_rows(self.predicted, frame, &mut |_, row| {
                light.extend(row.iter().map(|value| (gain * value.re) as f32))
            })?;
        }
        Ok(if count < all { light.repeat(all) } else { light })
    }

    /// How that `light` changes with each knob.
    pub fn slopes(&mut self, light: &[f32], knobs: &[Knob]) -> Result<Vec<Vec<f32>>> {
        let bench = self.bench.clone();
        let mut slopes = Vec::new();
        for &knob in knobs {
            if knob.table(&bench.path).is_none() {
                slopes.push(if knob == Knob::Gain { light.to_vec() } else { vec![1.0; light.len()] });
                continue;
            }
            let mut nudged = bench.clone();
            knob.turn(&mut nudged, self.piece.measurements.clone(), NUDGE);
            self.adopt(nudged, &[knob]);
            let after = self.light()?;
            self.adopt(bench.clone(), &[knob]);
            slopes.push(after.iter().zip(light).map(|(after, before)| (after - before) / NUDGE as f32).collect());
        }
        Ok(slopes)
    }
}
