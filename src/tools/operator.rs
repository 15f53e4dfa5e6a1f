//! The linear part of a holography job by itself.

use crate::base::limits::too_little_memory;
use crate::base::{Array, Plane, Rect, Result, Shape, refuse};
use crate::engine::{ArrayId, Executor, Op, Point, Program, RoutineId, Scalar, Step, read_array};
use crate::job::{Job, Reading};
use crate::models::common::Catalogued;
use crate::models::holography::Holography;
use crate::models::keys_of;
use crate::platform::default_memory;
use crate::run::Options;

/// The linear part of a holography job, from the sample to the field at the sensor, for solvers of your own.
///
/// The frames are `|forward(x)|²`, averaged over each sensor pixel where the job upsamples. The sample has one plane for
/// the whole recording, centred on shift 0, however the job would be cut into windows. The program is loaded once, so
/// a call costs only the copies and the arithmetic.
///
/// ```
/// use phasecube::{Array, Operator, Options, Setup};
///
/// let mut setup = Setup::default();
/// setup.size = Some(32);
/// let mut options = Options::default();
/// options.device = phasecube::Device::Cpu;
/// let made = phasecube::simulate("holography", &setup, &options)?;
///
/// let mut operator = Operator::new(made.job(), &options)?;
/// let shape = operator.sample_shape();
/// let clear = Array::new(&shape, vec![1.0f32; shape.iter().product()])?;
/// let field = operator.forward(&clear)?;
/// assert_eq!(operator.adjoint(&field)?.shape(), shape);
/// # Ok::<(), phasecube::Error>(())
/// ```
pub struct Operator {
    executor: Box<dyn Executor>,
    sample: Side,
    field: Side,
    margin: Plane,
    pitch: f64,
    warnings: Vec<String>,
}

/// An array, and the routine that makes it from the other.
#[derive(Clone, Copy)]
struct Side {
    array: ArrayId,
    shape: Shape,
    routine: RoutineId,
}

impl Operator {
    /// Checks the job, and loads its masks and transfer functions onto the device.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let host = options.host()?;
        let reading = Reading::new(job, &host);
        let model = Holography::resolve(&keys_of::<Holography>(job)?, &reading)?;
        let mut path = model.path.clone().for_all_at_once()?;
        // The blur is of the intensity, and so no part of what is linear.
        path.blur = 0.0;
        let owners = model.owners();

        let mut program = Program::default();
        let light = path.record(&mut program, &path.whole(), None, false)?;
        let sample_shape = Shape::complex(owners[owners.len() - 1] + 1, light.plane);
        let field_shape = Shape::complex(owners.len(), light.sensor);
        let sample = program.zeros("sample", sample_shape);
        let field = program.zeros("field", field_shape);
        let there = [vec![Step::load(sample.by(owners))], light.forward, vec![Step::store(field.each())]];
        let add = Point::Store { to: sample.by(owners), base: Some(sample.by(owners)), scale: Scalar::Const(1.0) };
        let back = [vec![Step::load(field.each())], light.adjoint, vec![Step::Point(add)]];
        let clear = Op::map(sample_shape, |k| k.store(&sample.each(), k.constant(0.0).to_complex()));
        let forward = program.routine(vec![Op::sweep(owners.len(), light.plane, there.concat())]);
        let adjoint = program.routine(vec![clear, Op::sweep(owners.len(), light.sensor, back.concat())]);

        let backend = options.backend()?;
        let needed = backend.footprint(&program)?;
        let memory = options.memory.unwrap_or_else(default_memory);
        if needed > memory {
            return Err(too_little_memory(needed, memory, "take less of the recording with data.range or data.roi"));
        }
        // The others are about solving.
        let warnings = reading.warnings.list().into_iter().filter(|warning| warning.starts_with("optics.")).collect();
        Ok(Self {
            executor: backend.load(program)?,
            sample: Side { array: sample, shape: sample_shape, routine: adjoint },
            field: Side { array: field, shape: field_shape, routine: forward },
            margin: path.sample_margin(),
            pitch: path.pitch(),
            warnings,
        })
    }

    /// `[frames, y, x]`, with the margin.
    pub fn sample_shape(&self) -> [usize; 3] {
        self.sample.shape.lengths()
    }

    /// `[measurements, y, x]`, on the upsampled grid.
    pub fn sensor_shape(&self) -> [usize; 3] {
        self.field.shape.lengths()
    }

    /// The rows and the columns on each side of the sample that lie beyond the sensor's field.
    pub fn margin(&self) -> [usize; 2] {
        [self.margin.h, self.margin.w]
    }

    /// Of both grids, in metres.
    pub fn pitch(&self) -> f64 {
        self.pitch
    }

    /// What looks wrong about the job's optics, such as a margin that lets light wrap round.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// `A_k x`, for every measurement `k`.
    pub fn forward(&mut self, sample: &Array) -> Result<Array> {
        self.apply(sample, self.sample, self.field)
    }

    /// For each sample frame, the sum of `A_kᴴ y_k` over the measurements that see it.
    pub fn adjoint(&mut self, field: &Array) -> Result<Array> {
        self.apply(field, self.field, self.sample)
    }

    fn apply(&mut self, input: &Array, from: Side, to: Side) -> Result<Array> {
        if input.frames() != from.shape.frames || input.plane() != from.shape.plane {
            refuse!("the array has shape {:?}, but this takes {:?}", input.shape(), from.shape.lengths());
        }
        self.executor.write(from.array, &input.clone().fill())?;
        self.executor.run(to.routine, &[])?;
        read_array(&mut *self.executor, to.array, to.shape, Rect::whole(to.shape.plane))
    }
}
