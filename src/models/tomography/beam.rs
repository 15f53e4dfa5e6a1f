//! Records beam propagation through the volume, and its time reversal, for a group of views at a time.
//!
//! The host names a group's views with each run, so memory depends on the group's size and not on the number of views.

use std::sync::Arc;

use super::Tomography;
use crate::array::{Array, Rect, narrow};
use crate::engine::{
    ArrayId, Backend, Builder, Expr, Fill, Op, Program, Resample, Scalar, Shape, Step, SumId, View, unique,
};
use crate::error::Result;
use crate::optics::{FreeSpace, transfer_functions};
use crate::solve::{inputs, read};

/// The most views in a group, and the memory that their fields and gradients may take.
const GROUP: usize = 8;
const GROUP_BYTES: u64 = 400 << 20;

/// Where the inputs hold each view's number, its `κ`, and its map of coordinates.
const VIEWS: usize = inputs::COUNT;
const KAPPAS: usize = VIEWS + GROUP;
const MAPS: usize = KAPPAS + GROUP;

pub struct Beam {
    shape: Shape,
    pub group: usize,
    /// From the measured illumination to the first phase screen.
    entrance: Option<[View; 2]>,
    step: View,
    exit: View,
    measured: View,
    /// The field after each slice.
    fields: ArrayId,
    /// A volume for each view of a group: the rotated sample, and then the view's gradient.
    own: Option<ArrayId>,
    rotates: bool,
}

/// What the host sends for each view.
#[derive(Clone)]
pub struct ViewInputs(Arc<[(f64, [f64; 4])]>);

impl ViewInputs {
    /// `common` holds the inputs of the solver.
    pub fn with(&self, common: &[f64], views: &[usize]) -> Vec<f64> {
        let mut values = common.to_vec();
        values.resize(MAPS + 4 * GROUP, 0.0);
        for (item, &view) in views.iter().enumerate() {
            values[VIEWS + item] = view as f64;
            values[KAPPAS + item] = self.0[view].0;
            values[MAPS + 4 * item..][..4].copy_from_slice(&self.0[view].1);
        }
        values
    }
}

impl Tomography {
    pub(super) fn view_inputs(&self) -> ViewInputs {
        let aspect = self.slice / self.bench.pixel;
        let each = (0..self.views()).map(|view| {
            let (sin, cos) = self.rotations.as_ref().map_or(0.0, |rotations| rotations[view]).sin_cos();
            (self.kappa(view), [cos, sin / aspect, -sin * aspect, cos])
        });
        ViewInputs(each.collect())
    }

    /// For batches of up to `batch` views.
    pub(super) fn beam(&self, program: &mut Program, batch: usize) -> Beam {
        let shape = self.volume();
        let views = self.views();
        program.inputs = program.inputs.max(MAPS + 4 * GROUP);
        let mut per_view = |frames: usize, fill: Fill| {
            let array = program.filled(Shape::complex(frames, shape.plane), fill);
            if frames == 1 { array.frame(0) } else { array.named(VIEWS) }
        };
        let mut transfer = |distance: f64| {
            let spaces: Vec<FreeSpace> = (0..views).map(|view| self.space(view, distance)).collect();
            let spaces = if unique(&spaces).len() == 1 { spaces[..1].to_vec() } else { spaces };
            per_view(spaces.len(), transfer_functions(spaces, shape.plane))
        };
        let half = (self.slices - 1) as f64 / 2.0 * self.slice;
        let step = transfer(self.slice);
        let exit = transfer(self.focus - half);
        let back = self.illumination.as_ref().map(|_| transfer(-self.focus - half));
        let entrance =
            self.illumination.clone().zip(back).map(|(empty, back)| [per_view(empty.frames(), empty.fill()), back]);
        let measured = per_view(views, self.fields.clone().fill());

        let most = ((GROUP_BYTES / (3 * shape.bytes())) as usize).clamp(1, GROUP);
        let group = batch.div_ceil(batch.div_ceil(most));
        let rotates = self.rotations.is_some();
        let own = (rotates || group > 1).then(|| program.zeros(Shape { frames: group * shape.frames, ..shape }));
        Beam {
            shape,
            group,
            entrance,
            step,
            exit,
            measured,
            fields: program.stash(Shape::complex(shape.frames, shape.plane)),
            own,
            rotates,
        }
    }

    /// The fields that a volume, given as `[z, y, x]`, would give.
    pub fn fields_of(&self, volume: &Array, backend: &Backend) -> Result<Array> {
        let oriented = |array: Array| if self.transposed() { array.permuted(&[0, 2, 1]) } else { array };
        let mut program = Program::default();
        let plane = self.volume().plane;
        let beam = self.beam(&mut program, 1);
        let volume = program.filled(self.volume(), oriented(volume.clone()).fill());
        let fields = program.zeros(Shape::complex(self.views(), plane));
        let routine = program.routine(beam.sweep(volume, 1, false, vec![Step::store(fields.named(VIEWS))]));
        let mut executor = backend.load(program)?;
        let inputs = self.view_inputs();
        (0..self.views()).try_for_each(|view| executor.run(routine, &inputs.with(&[], &[view])))?;
        read(&mut *executor, fields, self.views(), Rect::whole(plane), narrow).map(oriented)
    }
}

impl Beam {
    fn own_slice(&self, own: ArrayId, count: usize, slice: usize) -> View {
        own.by(&(0..count).map(|item| item * self.shape.frames + slice).collect::<Vec<_>>())
    }

    fn phase<'a>(&self, k: &'a Builder, x: ArrayId, count: usize, slice: usize) -> Expr<'a> {
        let view = self.own.filter(|_| self.rotates).map_or(x.frame(slice), |own| self.own_slice(own, count, slice));
        k.real(&view) * k.scalar(Scalar::Inputs(KAPPAS))
    }

    fn resample(&self, volume: ArrayId, count: usize, adjoint: bool) -> Option<Op> {
        self.own
            .filter(|_| self.rotates)
            .map(|views| Op::Resample(Resample { volume, views, count, first: MAPS, adjoint }))
    }

    /// Takes `count` views through `x` to the camera, and `then` on.
    fn sweep(&self, x: ArrayId, count: usize, keep_fields: bool, then: Vec<Step>) -> Vec<Op> {
        let mut steps = match &self.entrance {
            Some([empty, back]) => [&[Step::load(empty.clone())][..], &Step::convolve(back.clone(), false)].concat(),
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
                let gradient =
                    k.field().times_conj(k.complex(&self.fields.frame(slice))).im * k.scalar(Scalar::Inputs(KAPPAS));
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
                    self.entrance.as_ref().map_or(field, |[empty, _]| field.times_conj(k.complex(empty))).im,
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
}
