//! In-line holograms with no solve: what `focus`, `stack` and a focus slider share.

use std::path::PathBuf;

use crate::base::{Array, Plane, Rect, Result, Shape, Warnings, constant, narrow, refuse};
use crate::data::Frames;
use crate::engine::{Backend, Executor, Program, RoutineId, read_window};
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

    /// A frame's amplitude over its local mean, less 1. An ignored pixel takes its neighbours' light.
    fn contrast(&self, frame: usize) -> Result<Array> {
        let plane = self.frames.sensor();
        let data = self.frames.load(frame..frame + 1, Rect::whole(plane), &self.warnings)?;
        Ok(Array::stack(plane, contrast_of(&data).map_or(vec![0.0; plane.area()], |[contrast, _]| contrast.values)))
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
    /// The frame whose spectrum is on the device.
    loaded: Option<usize>,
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
        if self.loaded != Some(frame) {
            self.executor.write(self.backward.hologram, &self.holograms.contrast(frame)?.fill())?;
            self.executor.run(self.backward.prepare, &[])?;
            self.loaded = Some(frame);
        }
        self.executor.run(self.routine, &self.backward.inputs(frame, distance, true))?;
        let whole = Rect::whole(Plane::new(h, w));
        let lit = |scattered| narrow(scattered + 1.0);
        Ok(read_window(&mut *self.executor, self.backward.field, 0..1, whole, lit)?.with_shape(&[h, w]))
    }
}
