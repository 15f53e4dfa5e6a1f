//! Phase retrieval from Fourier magnitudes: projection methods, and the TV-regularised monotone FISTA of Fu's
//! "A Proximal Algorithm for Total Variation-Based Phase Retrieval".
//!
//! `b = √I` has zero frequency at its centre, and the transform is unitary. `P_B` sets the modulus where the weight is
//! above 0, and `P_S` applies the support and the bounds.

mod keys;
mod pattern;
mod projections;
mod shrinkwrap;
mod simulate;
mod smoothing;
mod stages;
#[cfg(test)]
mod tests;

use toml::Table;

use self::keys::{Algorithm, Keys, SampleKeys};
use self::pattern::Pattern;
use self::stages::StageSettings;
use crate::base::{Kind, Offset, Rect, Result, Shape, Warnings, constant};
use crate::data::{DataKeys, Frames, Loaded, Placed};
use crate::engine::{ArrayId, Backend, Program};
use crate::job::{Reading, Section};
use crate::models::common::{
    Catalogued, Comparison, CropKeys, Description, Meaning, Model, Quantity, Setup, Simulation, Stages,
};
use crate::models::common::{Fit, Residual, Unexplained};
use crate::solve::Solution;
use crate::solve::{Harvest, Iterate, Notes, Problem};

const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: 0.11,
    poor: 0.2,
    advice: "check the support and the pattern's centre, or try more solver.starts",
};

pub struct Farfield {
    frames: Frames,
    data: Loaded,
    kind: Kind,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
}

/// What passes from stage to stage.
pub struct Shared {
    pattern: Pattern,
    iterate: Iterate,
    /// The support that shrink-wrap last found, once a stage has looked for one.
    found: Option<ArrayId>,
}

impl Catalogued for Farfield {
    const NAME: &str = "farfield";
    const TEMPLATE: &str = include_str!("template.toml");
    const WITHOUT: &[&str] = &[
        "data.background",
        "data.level",
        "data.exposure",
        "data.beam",
        "data.pattern.columns",
        "data.pattern.rows",
        "data.pattern.diagonals",
    ];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let warnings = &reading.warnings;
        let mut data_keys = keys.data.clone().unwrap_or_default();
        if data_keys.weight_scale.is_some() {
            warnings.idle("data.weight_scale", "this model only tells weights of 0 from those above 0");
        }
        data_keys.weight_scale = data_keys.weights.is_some().then_some(1.0);
        let frames = Frames::resolve(&data_keys, &[], reading)?;
        let data = frames.load_single(Self::NAME, warnings)?;
        if data_keys.normalize.is_some() {
            warnings.idle("data.normalize", "a pattern has no clear sample to scale to, and is taken as it is stored");
        }
        if data.frame(0).any(|(_, weight)| weight > 0.0 && weight != data.largest_weight) {
            warnings.add("data.weights: this model only tells 0 from above 0, so every measured pixel counts alike");
        }
        CropKeys::warn_if_off(&keys.output, warnings);
        let kind = keys.sample.as_ref().and_then(|sample| sample.kind).unwrap_or(Kind::Real);
        let mut model = Self { frames, data, kind, stages: Vec::new(), start: None };
        model.resolve_stages(&keys.stages, reading)?;
        Ok(model)
    }

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
        simulate::simulate(setup, backend)
    }
}

impl Farfield {
    fn shape(&self) -> Shape {
        Shape { frames: 1, plane: self.data.plane(), kind: self.kind }
    }
}

impl Model for Farfield {
    fn describe(&self) -> Description {
        Description {
            meaning: Meaning {
                model: Self::NAME.into(),
                quantity: Quantity::Object,
                pitch: None,
                slice: None,
                wavelength: None,
            },
            shape: self.shape(),
            comparison: Comparison { name: "log₁₀ magnitude", logarithmic: true },
            planes: vec![("sensor".into(), self.data.plane())],
            follows_motion: false,
        }
    }

    fn to_table(&self, notes: &Notes) -> Table {
        let keys = Keys {
            data: Some(DataKeys { normalize: None, weight_scale: None, ..self.frames.to_keys() }),
            sample: Some(SampleKeys { kind: Some(self.kind) }),
            stages: Stages::of(self.stages.iter().map(|stage| (stage.to_keys(notes), stage.idle_keys()))),
            output: None,
        };
        keys.write()
    }

    fn judge(&self, _: usize, solution: &Solution, _: &Backend) -> Result<Fit> {
        let weights = self.data.frame(0).map(|(_, weight)| weight);
        Ok(Residual::new(&solution.fit, 0, weights, |magnitude| magnitude).judge(None, &UNEXPLAINED))
    }

    fn problem(&self, _: &Backend, _: &Warnings) -> Result<Problem> {
        let mut program = Program::default();
        let plane = self.data.plane();
        let start = match (&self.start, &self.stages[0].support) {
            (Some(start), _) => start.fill(0..1, Offset::ZERO, plane, 0.0)?,
            (None, Some(support)) => support.indicator(0..1, Offset::ZERO, plane)?,
            (None, None) => constant(1.0),
        };
        let mut shared = Shared {
            pattern: Pattern::record(&mut program, &self.data),
            iterate: Iterate::new(&mut program, self.shape(), start),
            found: None,
        };
        let mut stages = Vec::new();
        for (index, settings) in self.stages.iter().enumerate() {
            let record = |support: &Placed| support.record_support(&mut program, 0..1, Offset::ZERO, plane);
            let support = settings.support.as_ref().map(record).transpose()?;
            let is_fresh = index == 0 && self.start.is_none();
            stages.push(match settings.algorithm {
                Algorithm::Mfista => smoothing::stage(&mut program, &mut shared, settings, support),
                _ => projections::stage(&mut program, &mut shared, settings, support, is_fresh),
            });
        }
        let fit = program.zeros("fit", Shape::real(2, plane));
        let compare = program.routine(vec![shared.pattern.compare(shared.iterate.x, fit)]);
        Ok(Problem { program, stages, harvest: Harvest::new(compare, shared.iterate.x, Rect::whole(plane), fit) })
    }
}
