//! In-line holograms with no solve: what `focus`, `stack` and a focus slider share.

use std::path::PathBuf;

use crate::base::{Array, Kind, Plane, Rect, Result, Shape, Warnings, constant, refuse};
use crate::data::Frames;
use crate::engine::{Backend, Executor, Program, RoutineId, read_frames};
use crate::imaging::Grid;
use crate::job::{Job, Reading};
use crate::models::holography::Holography;
use crate::models::keys_of;
use crate::optics::focus::{contrast_of, usual_range};
use crate::optics::{Backward, Instrument};
use crate::run::Options;

/// A job's `[data]` and `[optics]`, without any path.
pub(super) struct Holograms {
    pub frames: Frames,
    pub instrument: Instrument,
    pub warnings: Warnings,
    pub files: Vec<PathBuf>,
}

impl Holograms {
    pub fn of(job: &Job, options: &Options) -> Result<Self> {
        let mut job = Job { memory: options.memory, ..job.clone() };
        job.table.retain(|key, _| ["data", "optics"].contains(&key));
        if let Some(optics) = job.table.get_mut("optics").and_then(|optics| optics.as_table_mut()) {
            optics.remove("path");
        }
        let keys = keys_of::<Holography>(&job)?;
        let host = options.host()?;
        let reading = Reading::new(&job, &host);
        let optics = keys.optics.unwrap_or_default().path;
        let frames = Frames::resolve(&keys.data.unwrap_or_default(), optics.wavelengths(), &reading)?;
        let instrument = optics.resolve_instrument(&frames.selection, &reading.warnings)?;
        Ok(Self { frames, instrument, files: reading.files(), warnings: reading.warnings })
    }

    /// A frame's amplitude over its local mean, less 1, and its weights. An ignored pixel takes its neighbours' light.
    fn contrast(&self, frame: usize) -> Result<[Grid<f32>; 2]> {
        let plane = self.frames.sensor();
        let data = self.frames.load(frame..frame + 1, Rect::whole(plane), &self.warnings)?;
        Ok(contrast_of(&data).unwrap_or_else(|| [(); 2].map(|()| Grid::from_fn(plane, |_, _| 0.0))))
    }
}

/// Takes in-line holograms back to any distance, fast enough for a slider.
///
/// This is no reconstruction: the twin image stays, and a sample has half its contrast.
pub struct Refocuser {
    pub(super) holograms: Holograms,
    options: Options,
    backend: Backend,
    backward: Backward,
    routine: RoutineId,
    executor: Box<dyn Executor>,
    /// The frame whose spectrum is on the device, and its contrast and weights.
    pub(super) loaded: Option<(usize, [Grid<f32>; 2])>,
}

impl Refocuser {
    /// Of the job, only `[data]` and `[optics]` are used, without any path.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        Self::on(Holograms::of(job, options)?, options, options.backend()?)
    }

    /// The same for another job, on the device that is open already.
    pub fn with_job(&self, job: &Job) -> Result<Self> {
        Self::on(Holograms::of(job, &self.options)?, &self.options, self.backend.clone())
    }

    pub(super) fn on(holograms: Holograms, options: &Options, backend: Backend) -> Result<Self> {
        let mut program = Program::default();
        let shape = Shape::real(1, holograms.frames.sensor());
        let backward = Backward::new(&mut program, shape, constant(0.0), &holograms.instrument, 0);
        let routine = program.routine(vec![backward.refocus.clone()]);
        let executor = backend.load(program)?;
        Ok(Self { holograms, options: options.clone(), backend, backward, routine, executor, loaded: None })
    }

    /// Of the holograms: `[frames, y, x]`.
    pub fn shape(&self) -> [usize; 3] {
        let Plane { h, w } = self.holograms.frames.sensor();
        [self.holograms.frames.count(), h, w]
    }

    /// Metres from one pixel to the next at a distance. Only a point source makes that depend on it.
    pub fn pitch(&self, distance: f64) -> f64 {
        self.holograms.instrument.behind(distance).pixel
    }

    /// The nearest and the farthest distance at which [`focus`](crate::focus) would look, in metres.
    pub fn range(&self) -> [f64; 2] {
        usual_range(&self.holograms.instrument, 0, self.holograms.frames.sensor())
    }

    /// What has looked wrong about the frames so far.
    pub fn warnings(&self) -> Vec<String> {
        self.holograms.warnings.list()
    }

    /// The complex field `[y, x]`, this many metres before the sensor. Clear light is 1.
    pub fn field(&mut self, frame: usize, distance: f64) -> Result<Array> {
        let [count, h, w] = self.shape();
        if frame >= count {
            refuse!("there is no frame {frame}: the recording has {count}, counted from 0");
        }
        if !distance.is_finite() || distance < 0.0 && self.holograms.instrument.source.is_some() {
            refuse!("a distance must be finite, and under a point source not negative");
        }
        if self.loaded.as_ref().is_none_or(|loaded| loaded.0 != frame) {
            let hologram = self.holograms.contrast(frame)?;
            let contrast = Array::stack(hologram[0].plane, hologram[0].values.clone());
            self.executor.write(self.backward.hologram, &contrast.fill())?;
            self.executor.run(self.backward.prepare, &[])?;
            self.loaded = Some((frame, hologram));
        }
        self.executor.run(self.routine, &self.backward.inputs(frame, distance, true))?;
        let whole = Rect::whole(Plane::new(h, w));
        let mut field =
            read_frames(&mut *self.executor, self.backward.field, Kind::Complex, 0..1, whole)?.into_complex();
        field.iter_mut().for_each(|scattered| *scattered += 1.0);
        Ok(Array::stack(whole.size, field).with_shape(&[h, w]))
    }
}
