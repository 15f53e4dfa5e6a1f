//! Phase retrieval from Fourier magnitudes: projection methods, and the TV-regularised monotone FISTA of Fu's
//! "A Proximal Algorithm for Total Variation-Based Phase Retrieval".
//!
//! `b = √I` has zero frequency at its centre, and the transform is unitary. `P_B` sets the modulus where the weight is
//! above 0, and `P_S` applies the support and the bounds.

mod mfista;
mod projections;
mod shrinkwrap;
mod stages;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::stages::{Algorithm, StageSettings};
use super::frames::{Frames, Loaded};
use super::place::{Placed, centred, constant};
use super::{Carry, Meaning, Model, Reading, Warnings};
use crate::array::Rect;
use crate::engine::{ArrayId, Backend, Builder, Cx, Fill, Kind, Op, Plane, Point, Program, Shape, Step, SumId, View};
use crate::error::Result;
use crate::job::Keys;
use crate::solve::{Harvest, Iterate, Problem};

#[rustfmt::skip]
pub const KEYS: &[&str] = &[
    "model",
    "data.frames", "data.values", "data.dark", "data.saturation", "data.weights", "data.normalize", "data.roi", "data.range", "data.axes",
    "sample.kind",
    "prior.tv", "prior.tv_norm", "prior.support", "prior.bounds", "prior.max_amplitude",
    "solver.algorithm", "solver.iterations", "solver.subiterations", "solver.warm_start", "solver.step", "solver.beta",
    "solver.tolerance", "solver.init", "solver.seed", "solver.starts", "solver.shrinkwrap", "solver.shrinkwrap_threshold",
    "output.crop", "output.unwrap", "output.mat", "output.checkpoint_seconds",
];

pub struct Farfield {
    data: Loaded,
    kind: Kind,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
}

/// The measured magnitudes, in the transform's own order and scale.
pub struct Pattern {
    plane: Plane,
    amplitude: View,
    /// Zeros and ones; none if every pixel is measured.
    measured: Option<View>,
    /// The object's root mean square, as far as the measured pixels tell.
    level: f64,
}

impl Pattern {
    /// Computes `x − P_B x` for each item, and hands it to `then`.
    fn residual(&self, items: usize, x: View, then: impl for<'a> FnOnce(&'a Builder, Cx<'a>)) -> Op {
        let modulus = Step::Point(Point::Modulus { amplitude: self.amplitude.clone(), weights: self.measured.clone() });
        let then = Step::kernel(|k| then(k, k.field().scale(1.0 / self.plane.area() as f64)));
        Op::sweep(
            items,
            self.plane,
            vec![Step::load(x), Step::Fft { inverse: false }, modulus, Step::Fft { inverse: true }, then],
        )
    }

    /// Writes the measured magnitudes and those of `x` to the two frames of `fit`, with zero frequency at the centre.
    fn compare(&self, x: ArrayId, fit: ArrayId) -> Op {
        let both = Step::kernel(|k| {
            k.set_field(
                Cx { re: k.real(&self.amplitude), im: k.field().norm() }.scale((self.plane.area() as f64).powf(-0.5)),
            )
        });
        let centre = Step::Shift([[(self.plane.w / 2) as f64, (self.plane.h / 2) as f64]].into());
        let write = Step::kernel(|k| {
            [k.field().re, k.field().im]
                .into_iter()
                .enumerate()
                .for_each(|(frame, value)| k.store_real(&fit.frame(frame), value))
        });
        Op::sweep(1, self.plane, vec![Step::load(x.frame(0)), Step::Fft { inverse: false }, both, centre, write])
    }

    /// Leaves the mean of `‖|F x| − b‖²` over the items in `sum`.
    fn misfit(&self, items: usize, x: View, sum: SumId) -> Op {
        let add = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&self.amplitude)).squared() / (items * self.plane.area()) as f64;
            k.sum(sum, self.measured.as_ref().map_or(square, |measured| square * k.real(measured)));
        });
        Op::sweep(items, self.plane, vec![Step::load(x), Step::Fft { inverse: false }, add])
    }
}

/// What passes from stage to stage.
pub struct Shared {
    pattern: Pattern,
    iterate: Iterate,
    /// The support that shrink-wrap last found, once a stage has looked for one.
    found: Option<ArrayId>,
}

impl Farfield {
    pub fn read(root: &mut Keys, reading: &Reading) -> Result<Self> {
        let [mut data, mut sample, mut output] =
            [root.section("data")?, root.section("sample")?, root.section("output")?];
        let loaded = Frames::read(&mut data, reading)?.load_single("farfield", reading.warnings)?;
        let kind = sample.choice("kind", &[("real", Kind::Real), ("complex", Kind::Complex)])?;
        // There are no margins to keep or crop.
        output.flag_or("crop", true)?;
        root.attach("data", data);
        root.attach("sample", sample);
        let mut this = Self { data: loaded, kind, stages: Vec::new(), start: None };
        this.read_stages(root, reading)?;
        Ok(this)
    }

    fn placed(&self, keys: &mut Keys, key: &str, reading: &Reading) -> Result<Option<Placed>> {
        let Some(stack) = reading.sources.stack(keys, key)? else { return Ok(None) };
        if stack.frames() > 1 {
            crate::error::refuse!("{}: it is {}, but it must be one picture", stack.name, stack.describe());
        }
        Ok(Some(Placed { origin: centred(stack.plane(), self.data.plane()), stack }))
    }

    fn pattern(&self, program: &mut Program) -> Pattern {
        let plane = self.data.plane();
        let pixels = self.data.frame(0).collect::<Arc<[(f64, f64)]>>();
        let mut table = |value: fn(f64, f64, f64) -> f64| {
            let pixels = pixels.clone();
            let fill: Fill = Arc::new(move |_, y, row| {
                for (x, to) in row.iter_mut().enumerate() {
                    let (intensity, weight) =
                        pixels[(y + plane.h / 2) % plane.h * plane.w + (x + plane.w / 2) % plane.w];
                    *to = value(intensity.max(0.0), weight, plane.area() as f64).into();
                }
            });
            program.filled(Shape::real(1, plane), fill).frame(0)
        };
        let power: f64 =
            pixels.iter().filter(|(_, weight)| *weight > 0.0).map(|(intensity, _)| intensity.max(0.0)).sum();
        Pattern {
            plane,
            amplitude: table(|intensity, _, area| (intensity * area).sqrt()),
            measured: pixels
                .iter()
                .any(|&(_, weight)| weight == 0.0)
                .then(|| table(|_, weight, _| f64::from(weight > 0.0))),
            level: (power / plane.area() as f64).sqrt(),
        }
    }
}

impl Model for Farfield {
    fn meaning(&self) -> Meaning {
        Meaning { model: "farfield", quantity: "object", pitch: None, slice: None }
    }

    fn planes(&self) -> Vec<(String, Plane)> {
        vec![("sensor".into(), self.data.plane())]
    }

    fn shape(&self) -> Shape {
        Shape { frames: 1, plane: self.data.plane(), kind: self.kind }
    }

    fn problem(&self, _: usize, _: &Carry, _: &Backend, _: &Warnings) -> Result<Problem> {
        let mut program = Program::default();
        let plane = self.data.plane();
        let start = match (&self.start, &self.stages[0].support) {
            (Some(start), _) => start.fill(0..1, [0, 0], plane, 0.0)?.1,
            (None, Some(support)) => support.indicator(0..1, [0, 0], plane)?.1,
            (None, None) => constant(1.0),
        };
        let pattern = self.pattern(&mut program);
        let iterate = Iterate::new(&mut program, Shape { frames: 1, plane, kind: self.kind }, start);
        let mut shared = Shared { pattern, iterate, found: None };
        let mut stages = Vec::new();
        for (index, settings) in self.stages.iter().enumerate() {
            let stated = settings
                .support
                .as_ref()
                .map(|support| support.support(&mut program, 0..1, [0, 0], plane))
                .transpose()?;
            stages.push(match settings.algorithm {
                Algorithm::Mfista => mfista::stage(&mut program, &mut shared, settings, stated),
                _ => {
                    projections::stage(&mut program, &mut shared, settings, stated, index == 0 && self.start.is_none())
                }
            });
        }
        let fit = program.zeros(Shape::real(2, plane));
        let harvest = Harvest::new(
            program.routine(vec![shared.pattern.compare(shared.iterate.x, fit)]),
            shared.iterate.x,
            Rect::whole(plane),
            fit,
        );
        Ok(Problem { program, stages, harvest })
    }
}
