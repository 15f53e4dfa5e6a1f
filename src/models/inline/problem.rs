//! Records the solve. The linear model has a real object and Fienup's a complex one, and stages may pass between them.

use super::Inline;
use super::bounds::Bounds;
use super::fienup::Fienup;
use super::keys::Algorithm;
use super::lbfgsb;
use super::linear::{Linear, Regularised};
use super::stages::StageSettings;
use crate::base::{C64, Fill, Kind, Rect, Result, Shape, changed, constant};
use crate::engine::{Cx, Op, Program};
use crate::solve::{Fista, Harvest, Iterate, Momentum, Problem, Prox, Sparsity, Stage};

/// Each model with its iterate, if any stage uses it.
struct Methods {
    linear: Option<(Linear, Iterate)>,
    fienup: Option<(Fienup, Iterate)>,
}

impl Inline {
    /// The first `o`, for a complex or a real method. A complex start is a transmittance.
    fn start(&self, kind: Kind) -> Result<Fill> {
        let Some(start) = &self.start else { return Ok(constant(0.0)) };
        let is_transmittance = start.stack.complex;
        let direction = self.sample.direction();
        let stated = start.fill(0..1, self.corner(), self.plane(), f64::from(is_transmittance))?;
        Ok(changed(stated, move |value| {
            let object = if is_transmittance { value - 1.0 } else { value * direction };
            if kind == Kind::Complex { object } else { object / direction }
        }))
    }

    fn methods(&self, program: &mut Program) -> Result<Methods> {
        let iterate = |program: &mut Program, kind: Kind| -> Result<Iterate> {
            Ok(Iterate::new(program, Shape { frames: 1, plane: self.plane(), kind }, self.start(kind)?))
        };
        let mut methods = Methods { linear: None, fienup: None };
        if self.stages.iter().any(|stage| !stage.algorithm.is_fienup()) {
            methods.linear = Some((Linear::new(program, self), iterate(program, Kind::Real)?));
        }
        if self.stages.iter().any(|stage| stage.algorithm.is_fienup()) {
            methods.fienup = Some((Fienup::new(program, self), iterate(program, Kind::Complex)?));
        }
        Ok(methods)
    }

    /// Carries the object into stage `index`, if the stage before used the other model.
    fn entry(&self, methods: &Methods, index: usize) -> Option<Op> {
        let to_complex = self.stages[index].algorithm.is_fienup();
        if self.stages[index.checked_sub(1)?].algorithm.is_fienup() == to_complex {
            return None;
        }
        let real = methods.linear.as_ref()?.1.x.each();
        let complex = methods.fienup.as_ref()?.1.x.each();
        let C64 { re, im } = self.sample.direction();
        Some(Op::map(Shape::real(1, self.plane()), |k| {
            if to_complex {
                k.store(&complex, Cx { re: k.real(&real) * re, im: k.real(&real) * im });
            } else {
                k.store_real(&real, k.complex(&complex).re * re + k.complex(&complex).im * im);
            }
        }))
    }

    fn sparsity(&self, program: &mut Program, settings: &StageSettings) -> Result<Sparsity> {
        let support = settings.support.as_ref();
        let mut record = |bounds: &Bounds| bounds.record(program, support, self.corner(), self.plane());
        Ok(Sparsity {
            weight: settings.prior.sparsity,
            real: record(&settings.real_bounds)?,
            imaginary: settings.imaginary_bounds.as_ref().map(record).transpose()?,
        })
    }

    fn stage(&self, program: &mut Program, methods: &mut Methods, index: usize) -> Result<Box<dyn Stage>> {
        const MADE: &str = "a model's arrays exist if a stage uses it";
        let settings = &self.stages[index];
        let entry: Vec<Op> = self.entry(methods, index).into_iter().collect();
        let sparsity = self.sparsity(program, settings)?;
        let accelerated = matches!(settings.algorithm, Algorithm::Fista | Algorithm::FienupFista);
        let momentum = if accelerated { Momentum::Nesterov } else { Momentum::None };
        let fista = Fista {
            overstep: settings.overstep,
            tolerance: settings.limit.tolerance,
            entry: entry.clone(),
            ..Fista::new(settings.limit.iterations, settings.step, momentum, Prox::Sparsity(sparsity.clone()))
        };
        if settings.algorithm.is_fienup() {
            let (model, iterate) = methods.fienup.as_mut().expect(MADE);
            return Ok(fista.record(program, iterate, model.clone()));
        }
        let (model, iterate) = methods.linear.as_mut().expect(MADE);
        let objective = Regularised::new(program, model.clone(), settings.prior);
        Ok(match settings.algorithm {
            Algorithm::Lbfgsb => lbfgsb::stage(program, &objective, iterate, settings, &sparsity, entry),
            _ => fista.record(program, iterate, objective),
        })
    }

    pub(super) fn record(&self) -> Result<Problem> {
        let mut program = Program::default();
        let mut methods = self.methods(&mut program)?;
        let stages =
            (0..self.stages.len()).map(|index| self.stage(&mut program, &mut methods, index)).collect::<Result<_>>()?;

        let window = if self.crop { self.sensor() } else { Rect::whole(self.plane()) };
        let fit = program.zeros("fit", Shape::real(2, self.data.plane()));
        let (ops, result) = match (methods.linear, methods.fienup) {
            (_, Some((model, iterate))) if self.ends_complex() => {
                let transmittance = Op::map(iterate.shape, |k| {
                    k.store(&iterate.v.each(), k.complex(&iterate.x.each()) + k.constant(1.0).to_complex())
                });
                (vec![transmittance, model.compare(iterate.x, fit)], iterate.v)
            }
            (linear, _) => {
                let (model, iterate) = linear.expect("the last stage is a real one");
                (model.compare(iterate.x, fit), iterate.x)
            }
        };
        let harvest = Harvest::new(program.routine(ops), result, window, fit);
        Ok(Problem::new(program, stages, harvest))
    }
}
