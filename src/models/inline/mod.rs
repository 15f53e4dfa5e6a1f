//! Weak objects from one in-line hologram, by regularised inversion (Momey, Denis, Olivier and Fournier 2019).
//!
//! With `m = 1 + crop(G o)` and the gain `c = Σwmd / Σwm²`, it minimises, within bounds,
//!
//! ```text
//! ‖c m − d‖²_W + smooth ‖Do‖² + edge Σ√(|Do|² + edge_scale²) + sparsity ‖o‖₁
//! ```
//!
//! FISTA and ISTA converge for `step ≤ 1 / (2c² max w max G² + 16 smooth + 8 edge / edge_scale)`.

mod bounds;
mod fienup;
mod lbfgsb;
mod linear;
mod stages;
#[cfg(test)]
mod tests;

use self::fienup::Fienup;
use self::linear::Linear;
use self::stages::{Algorithm, StageSettings};
use super::frames::{Frames, Level, Loaded};
use super::path::{Element, Path};
use super::place::{Offset, Placed, changed, constant, moved_back};
use super::{Carry, Meaning, Model, Reading, Warnings};
use crate::array::Rect;
use crate::engine::{Backend, C64, Fill, Kind, Op, Plane, Program, Shape};
use crate::error::Result;
use crate::job::Keys;
use crate::optics::FreeSpace;
use crate::solve::{Harvest, Iterate, Problem};

#[rustfmt::skip]
pub const KEYS: &[&str] = &[
    "model",
    "data.frames", "data.values", "data.dark", "data.background", "data.saturation", "data.weights", "data.normalize",
    "data.roi", "data.range", "data.axes",
    "optics.wavelength", "optics.pixel", "optics.medium_index", "optics.magnification", "optics.numerical_aperture",
    "optics.propagator", "optics.path.propagate", "optics.path.margin", "optics.path.range",
    "sample.kind",
    "prior.sparsity", "prior.edge", "prior.edge_scale", "prior.smooth", "prior.support", "prior.bounds",
    "prior.real_bounds", "prior.imag_bounds",
    "solver.algorithm", "solver.iterations", "solver.step", "solver.tolerance", "solver.init", "solver.seed",
    "output.crop", "output.unwrap", "output.mat", "output.checkpoint_seconds",
];

#[derive(Clone, Copy, PartialEq)]
enum Sample {
    Phase,
    Absorbing,
}

impl Sample {
    /// The complex object that a real one of 1 stands for.
    fn direction(self) -> C64 {
        if self == Self::Phase { C64::I } else { -C64::ONE }
    }
}

pub struct Inline {
    data: Loaded,
    path: Path,
    space: FreeSpace,
    sample: Sample,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    crop: bool,
}

impl Inline {
    pub fn read(root: &mut Keys, reading: &Reading) -> Result<Self> {
        let [mut data, mut optics, mut sample, mut output] =
            [root.section("data")?, root.section("optics")?, root.section("sample")?, root.section("output")?];
        let frames = Frames::read(&mut data, reading)?;
        let mut loaded = frames.load_single("inline", reading.warnings)?;
        if frames.normalize && !frames.has_background() {
            let mut level = Level::default();
            level.add(&loaded, 0, None);
            loaded.scales[0] = 1.0 / level.value();
        }
        let path = Path::read(&mut optics, &frames, 1, &[], reading)?;
        let (1, Element::Propagate(distances)) = (path.steps.len(), &path.steps[0].element) else {
            return Err(optics.fault("path", "the inline model takes exactly one step, { propagate = … }"));
        };
        let mut this = Self {
            data: loaded,
            space: path.bench.free_space(0, distances[0], 1),
            path,
            sample: sample.choice("kind", &[("phase", Sample::Phase), ("absorbing", Sample::Absorbing)])?,
            stages: Vec::new(),
            start: None,
            crop: output.flag_or("crop", true)?,
        };
        for (name, section) in [("data", data), ("optics", optics), ("sample", sample), ("output", output)] {
            root.attach(name, section);
        }
        reading.afford(16 * this.plane().area() as u64, "use data.roi or a smaller margin")?;
        this.read_stages(root, reading)?;
        Ok(this)
    }

    fn plane(&self) -> Plane {
        self.path.sample_plane(self.data.plane())
    }

    /// The sensor, within the plane.
    fn sensor(&self) -> Rect {
        Rect { at: self.path.sample_margin(), size: self.data.plane() }
    }

    fn corner(&self) -> Offset {
        moved_back([0, 0], self.path.sample_margin())
    }

    /// The first `o`, for a complex or a real method. A complex start is a transmittance.
    fn start(&self, complex: bool) -> Result<Fill> {
        let Some(start) = &self.start else { return Ok(constant(0.0)) };
        let is_transmittance = start.stack.complex;
        let direction = self.sample.direction();
        let (_, fill) = start.fill(0..1, self.corner(), self.plane(), f64::from(is_transmittance))?;
        Ok(changed(fill, move |value| {
            let object = if is_transmittance { value - 1.0 } else { value * direction };
            if complex { object } else { object / direction }
        }))
    }

    fn ends_complex(&self) -> bool {
        self.stages.last().is_some_and(|stage| stage.algorithm.is_fienup())
    }

    /// Carries the object from a real method to a complex one, or back.
    fn convert(&self, real: &Iterate, complex: &Iterate, to_complex: bool) -> Op {
        let direction = self.sample.direction();
        let [real_x, complex_x] = [real.x.each(), complex.x.each()];
        Op::map(real.shape, |k| {
            if to_complex {
                k.store(
                    &complex_x,
                    crate::engine::Cx { re: k.real(&real_x) * direction.re, im: k.real(&real_x) * direction.im },
                );
            } else {
                k.store_real(
                    &real_x,
                    k.complex(&complex_x).re * direction.re + k.complex(&complex_x).im * direction.im,
                );
            }
        })
    }
}

impl Model for Inline {
    fn meaning(&self) -> Meaning {
        let quantity = match self.sample {
            _ if self.ends_complex() => "transmittance",
            Sample::Phase => "phase",
            Sample::Absorbing => "absorption",
        };
        Meaning { model: "inline", quantity, pitch: Some(self.space.pitch), slice: None }
    }

    fn planes(&self) -> Vec<(String, Plane)> {
        self.path.planes(self.data.plane())
    }

    fn shape(&self) -> Shape {
        let kind = if self.ends_complex() { Kind::Complex } else { Kind::Real };
        Shape { frames: 1, plane: if self.crop { self.data.plane() } else { self.plane() }, kind }
    }

    fn problem(&self, _: usize, _: &Carry, _: &Backend, _: &Warnings) -> Result<Problem> {
        let mut program = Program::default();
        let plane = self.plane();
        let uses = |fienup: bool| self.stages.iter().any(|stage| stage.algorithm.is_fienup() == fienup);
        let real = self.start(false)?;
        let complex = self.start(true)?;
        let mut linear = uses(false)
            .then(|| (Linear::new(&mut program, self), Iterate::new(&mut program, Shape::real(1, plane), real)));
        let fienup = uses(true)
            .then(|| (Fienup::new(&mut program, self), Iterate::new(&mut program, Shape::complex(1, plane), complex)));

        let mut stages = Vec::new();
        for (index, settings) in self.stages.iter().enumerate() {
            let is_fienup = settings.algorithm.is_fienup();
            let entry = match (&linear, &fienup) {
                (Some((_, real)), Some((_, complex)))
                    if index > 0 && self.stages[index - 1].algorithm.is_fienup() != is_fienup =>
                {
                    vec![self.convert(real, complex, is_fienup)]
                }
                _ => Vec::new(),
            };
            let limits = settings
                .bounds
                .iter()
                .map(|bounds| bounds.record(&mut program, settings.support.as_ref(), self.corner(), plane));
            let limits = limits.collect::<Result<Vec<_>>>()?;
            stages.push(match (&mut linear, &fienup) {
                (_, Some((model, iterate))) if is_fienup => {
                    model.stage(&mut program, iterate, settings, &limits, entry)
                }
                (Some((model, iterate)), _) if settings.algorithm == Algorithm::Lbfgsb => {
                    lbfgsb::stage(&mut program, model, iterate, settings, &limits[0], entry)
                }
                (Some((model, iterate)), _) => model.stage(&mut program, iterate, settings, &limits[0], entry),
                _ => unreachable!("each method's arrays exist if a stage uses it"),
            });
        }

        let window = if self.crop { self.sensor() } else { Rect::whole(plane) };
        let fit = program.zeros(Shape::real(2, self.data.plane()));
        let harvest = match (linear, fienup) {
            (_, Some((model, iterate))) if self.ends_complex() => {
                let add_one = Op::map(iterate.shape, |k| {
                    k.store(&iterate.v.each(), k.complex(&iterate.x.each()) + k.constant(1.0).to_complex())
                });
                Harvest::new(program.routine(vec![add_one, model.compare(iterate.x, fit)]), iterate.v, window, fit)
            }
            (linear, _) => {
                let (model, iterate) = linear.expect("the last stage is a real one");
                Harvest::new(program.routine(model.compare(iterate.x, fit)), iterate.x, window, fit)
            }
        };
        Ok(Problem { program, stages, harvest })
    }
}
