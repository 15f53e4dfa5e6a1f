//! Records beam propagation through the volume, and its time reversal, for a group of views at a time.
//!
//! The host names a group's views with each run, so memory depends on the group's size and not on the number of views.

use std::sync::Arc;

use super::views::Views;
use crate::base::{Array, Rect, Result, Shape, narrow};
use crate::engine::{
    ArrayId, Backend, Builder, Expr, InputId, Inputs, Op, Program, Resample, Scalar, Step, SumId, View, read_window,
    unique,
};
use crate::optics::{FreeSpace, record_transfer};

/// The most views in a group, and the memory that their fields and gradients may take.
const GROUP: usize = 8;
const GROUP_BYTES: u64 = 400 << 20;

/// The measured illumination, and its way back to the first phase screen.
#[derive(Clone)]
struct Entrance {
    empty: View,
    back: View,
}

#[derive(Clone)]
pub struct Beam {
    shape: Shape,
    pub group: usize,
    pub inputs: ViewInputs,
    entrance: Option<Entrance>,
    step: View,
    exit: View,
    measured: View,
    /// The field after each slice.
    fields: ArrayId,
    /// A volume for each view of a group: the rotated sample, and then the view's gradient.
    own: Option<ArrayId>,
    rotates: bool,
}

/// What tells one view from another, beside its frames of the tables.
#[derive(Clone, Copy)]
struct Geometry {
    kappa: f64,
    /// From the view's coordinates to the sample's, by rows.
    matrix: [f64; 9],
}

/// The lists of inputs that say which views a group has.
#[derive(Clone)]
pub struct ViewInputs {
    numbers: InputId,
    kappas: InputId,
    matrices: InputId,
    geometries: Arc<[Geometry]>,
}

impl ViewInputs {
    fn new(program: &mut Program, views: &Views) -> Self {
        let steps = [views.slice / views.instrument.pixel, 1.0, 1.0];
        let geometry = |view: usize| {
            let turn = views.turn(view);
            let entry = |row: usize, column: usize| {
                if row == column { turn[(row, row)] } else { turn[(row, column)] * steps[column] / steps[row] }
            };
            Geometry { kappa: views.kappa(view), matrix: std::array::from_fn(|index| entry(index / 3, index % 3)) }
        };
        Self {
            numbers: program.input_list("views", GROUP),
            kappas: program.input_list("kappas", GROUP),
            matrices: program.input_list("matrices", 9 * GROUP),
            geometries: (0..views.count()).map(geometry).collect(),
        }
    }

    pub fn of(&self, views: &[usize]) -> Inputs {
        let geometries = || views.iter().map(|&view| self.geometries[view]);
        Inputs::default()
            .with_list(self.numbers, views.iter().map(|&view| view as f64))
            .with_list(self.kappas, geometries().map(|geometry| geometry.kappa))
            .with_list(self.matrices, geometries().flat_map(|geometry| geometry.matrix))
    }
}

impl Views {
    /// For batches of up to `batch` views.
    pub fn beam(&self, program: &mut Program, batch: usize) -> Beam {
        let shape = self.volume();
        let inputs = ViewInputs::new(program, self);
        let per_view = |program: &mut Program, name, fields: &Array| {
            let array = program.filled(name, Shape::complex(fields.frames(), shape.plane), fields.clone().fill());
            program.picked_or_only(array, inputs.numbers)
        };
        let transfer = |program: &mut Program, distance: f64| {
            let spaces: Vec<FreeSpace> = (0..self.count()).map(|view| self.space(view, distance)).collect();
            let spaces = if unique(&spaces).len() == 1 { spaces[..1].to_vec() } else { spaces };
            let array = record_transfer(program, spaces, shape.plane);
            program.picked_or_only(array, inputs.numbers)
        };
        let half = (self.slices - 1) as f64 / 2.0 * self.slice;
        let step = transfer(program, self.slice);
        let exit = transfer(program, self.focus - half);
        let entrance = self.illumination.as_ref().map(|empty| Entrance {
            empty: per_view(program, "illumination", empty),
            back: transfer(program, -self.focus - half),
        });
        let measured = per_view(program, "measured", &self.fields);

        let most = ((GROUP_BYTES / (3 * shape.bytes())) as usize).clamp(1, GROUP);
        let group = batch.div_ceil(batch.div_ceil(most));
        let rotates = self.rotations.is_some();
        let own = (rotates || group > 1)
            .then(|| program.zeros("view volumes", Shape { frames: group * shape.frames, ..shape }));
        Beam {
            shape,
            group,
            inputs,
            entrance,
            step,
            exit,
            measured,
            fields: program.stash("fields", Shape::complex(shape.frames, shape.plane)),
            own,
            rotates,
        }
    }

    /// The fields that a volume, given as `[z, y, x]`, would give.
    pub fn fields_of(&self, volume: &Array, backend: &Backend) -> Result<Array> {
        let oriented = |array: Array| if self.transposed() { array.transposed() } else { array };
        let mut program = Program::default();
        let plane = self.volume().plane;
        let beam = self.beam(&mut program, 1);
        let volume = program.filled("volume", self.volume(), oriented(volume.clone()).fill());
        let fields = program.zeros("predicted", Shape::complex(self.count(), plane));
        let routine =
            program.routine(beam.sweep(volume, 1, false, vec![Step::store(fields.picked(beam.inputs.numbers))]));
        let mut executor = backend.load(program)?;

        (0..self.count()).try_for_each(|view| executor.run(routine, &beam.inputs.of(&[view])))?;
        read_window(&mut *executor, fields, 0..self.count(), Rect::whole(plane), narrow).map(oriented)
    }
}

impl Beam {
    /// The beam through a sample `root` times as weak, whose fields are `measured`.
    pub fn weakened(&self, program: &mut Program, root: usize, measured: Array) -> Self {
        let measured = program.filled("weakened", Shape::complex(measured.frames(), self.shape.plane), measured.fill());
        let weaker = |geometry: &Geometry| Geometry { kappa: geometry.kappa / root as f64, ..*geometry };
        Self {
            measured: program.picked_or_only(measured, self.inputs.numbers),
            inputs: ViewInputs { geometries: self.inputs.geometries.iter().map(weaker).collect(), ..self.inputs },
            ..self.clone()
        }
    }

    fn own_slice(&self, own: ArrayId, count: usize, slice: usize) -> View {
        own.by(&(0..count).map(|item| item * self.shape.frames + slice).collect::<Vec<_>>())
    }

    fn phase<'a>(&self, k: &'a Builder, x: ArrayId, count: usize, slice: usize) -> Expr<'a> {
        let view = self.own.filter(|_| self.rotates).map_or(x.frame(slice), |own| self.own_slice(own, count, slice));
        k.real(&view) * k.scalar(Scalar::Inputs(self.inputs.kappas))
    }

    fn resample(&self, volume: ArrayId, count: usize, adjoint: bool) -> Option<Op> {
        self.own
            .filter(|_| self.rotates)
            .map(|views| Op::Resample(Resample { volume, views, count, matrices: self.inputs.matrices, adjoint }))
    }

    /// Takes `count` views through `x` to the camera, and `then` on.
    fn sweep(&self, x: ArrayId, count: usize, keep_fields: bool, then: Vec<Step>) -> Vec<Op> {
        let mut steps = match &self.entrance {
            Some(Entrance { empty, back }) => {
                [&[Step::load(empty.clone())][..], &Step::convolve(back.clone(), false)].concat()
            }
            None => vec![Step::kernel(|k| k.set_field(k.constant(1.0).to_complex()))],
        };
        for slice in 0..self.shape.frames {
            steps.push(Step::kernel(|k| {
                let field = k.field() * self.phase(k, x, count, slice).phasor();
                k.set_field(field);
                if keep_fields {
                    k.store(&self.fields.frame(slice), field);
                }
            }));
            steps.extend(Step::convolve(
                if slice + 1 < self.shape.frames { &self.step } else { &self.exit }.clone(),
                false,
            ));
        }
        self.resample(x, count, false)
            .into_iter()
            .chain([Op::sweep(count, self.shape.plane, [steps, then].concat())])
            .collect()
    }

    /// Adds the gradients at `x` of `count` views to `total`.
    pub fn add_gradients(&self, x: ArrayId, total: ArrayId, count: usize) -> Vec<Op> {
        let mut back = vec![Step::kernel(|k| k.set_field(k.field() - k.complex(&self.measured)))];
        for slice in (0..self.shape.frames).rev() {
            back.extend(Step::convolve(
                if slice + 1 < self.shape.frames { &self.step } else { &self.exit }.clone(),
                true,
            ));
            back.push(Step::kernel(|k| {
                let gradient = k.field().times_conj(k.complex(&self.fields.frame(slice))).im
                    * k.scalar(Scalar::Inputs(self.inputs.kappas));
                match self.own {
                    Some(own) => k.store_real(&self.own_slice(own, count, slice), gradient),
                    None => k.store_real(&total.frame(slice), k.real(&total.frame(slice)) + gradient),
                }
                k.set_field(k.field().times_conj(self.phase(k, x, count, slice).phasor()));
            }));
        }
        let gather = self.own.map(|own| {
            Op::map(self.shape, |k| {
                let of = |item: usize| {
                    k.real(&own.by(&(item * self.shape.frames..(item + 1) * self.shape.frames).collect::<Vec<_>>()))
                };
                k.store_real(&total.each(), (0..count).fold(k.real(&total.each()), |sum, item| sum + of(item)));
            })
        });
        self.sweep(x, count, true, back).into_iter().chain(self.resample(total, count, true).or(gather)).collect()
    }

    /// Writes one view's measured and predicted phase factors, as their imaginary parts, to the two frames of `fit`.
    pub fn compare(&self, x: ArrayId, fit: ArrayId) -> Vec<Op> {
        let write = Step::kernel(|k| {
            for (frame, field) in [k.complex(&self.measured), k.field()].into_iter().enumerate() {
                k.store_real(
                    &fit.frame(frame),
                    self.entrance
                        .as_ref()
                        .map_or(field, |Entrance { empty, .. }| field.times_conj(k.complex(empty)))
                        .im,
                );
            }
        });
        self.sweep(x, 1, false, vec![write])
    }

    /// Leaves `½ ‖field − measured‖²` of `count` views in `sum`.
    pub fn misfit(&self, x: ArrayId, count: usize, sum: SumId) -> Vec<Op> {
        self.sweep(
            x,
            count,
            false,
            vec![Step::kernel(|k| k.sum(sum, (k.field() - k.complex(&self.measured)).norm_sqr() * 0.5))],
        )
    }

    /// The same with each frequency weighted by a `table`.
    pub fn weighted_misfit(&self, x: ArrayId, count: usize, table: &View, sum: SumId) -> Vec<Op> {
        let steps = vec![
            Step::kernel(|k| k.set_field(k.field() - k.complex(&self.measured))),
            Step::Fft { inverse: false },
            Step::kernel(|k| k.sum(sum, k.field().norm_sqr() * k.real(table) * (0.5 / self.shape.plane.area() as f64))),
        ];
        self.sweep(x, count, false, steps)
    }
}
