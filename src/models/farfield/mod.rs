//! Phase retrieval from Fourier magnitudes: projection methods, and the TV-regularised monotone FISTA of Fu's
//! "A Proximal Algorithm for Total Variation-Based Phase Retrieval".
//!
//! `b = √I`, and the transform is unitary. `P_B` sets the modulus where the weight is above 0, and `P_S` applies the
//! support and the bounds.

mod centre;
mod coherence;
mod consensus;
mod finish;
mod floor;
mod gaps;
mod judge;
mod keys;
mod pattern;
mod projections;
mod refine;
mod shrinkwrap;
mod simulate;
mod smoothing;
mod stages;
mod struck;
#[cfg(test)]
mod tests;

use toml::Table;

use self::centre::{Centre, Found};
use self::keys::{Algorithm, Keys, PatternKeys, SampleKeys};
use self::pattern::{Measured, Pattern, Pixels, lit};
use self::stages::StageSettings;
use crate::base::{Kind, Offset, Rect, Result, Shape, Warnings, constant, refuse};
use crate::data::{DataKeys, Frames, Placed};
use crate::engine::{ArrayId, Backend, Program};
use crate::evidence::Trials;
use crate::job::{Reading, Section};
use crate::models::common::{
    Catalogued, Comparison, CropKeys, Description, Fit, Fitting, Meaning, Model, Quantity, Refine, Refined, Setup,
    Simulation, Stages,
};
use crate::solve::{Harvest, Iterate, Notes, Problem, Solution};

pub struct Farfield {
    frames: Frames,
    /// As the job states them, with what is negative too.
    pixels: Pixels,
    measured: Measured,
    centre: Centre,
    finds_the_centre: bool,
    /// What the pattern itself shows.
    found: Found,
    kind: Kind,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    refine: Refine,
    stated: Keys,
}

/// What passes from stage to stage.
pub struct Shared {
    measured: Measured,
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
        "data.batches",
        "data.interval",
        "data.lead",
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
        let PatternKeys { frames: mut data_keys, centre, blur, gaps } = keys.data.clone().unwrap_or_default();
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

        let plane = data.plane();
        let mut pixels = Pixels { plane, values: data.frame(0).collect() };
        gaps::leave_out(&gaps.unwrap_or_default(), &mut pixels, &frames.selection)?;
        let light = lit(&pixels);
        let found = Found::in_pattern(&light, kind);
        let stages = keys.stages.each()?;
        let is_recipe = stages.iter().all(|stage| stage.solver.algorithm.is_none());
        let refine = Refine::resolve(stages.iter().map(|stage| &stage.solver.count.refine), is_recipe);
        let centre = centre.unwrap_or(if is_recipe { Centre::Auto } else { Centre::Middle });
        let finds_the_centre = centre == Centre::Auto;
        let centre = match centre {
            Centre::Auto => found.centre,
            Centre::At([x, y]) if !(-0.5..=plane.w as f64).contains(&x) || !(-0.5..=plane.h as f64).contains(&y) => {
                refuse!(
                    "data.centre: [{x}, {y}] is not [x, y] within the pattern of {plane}; count from the corner of data.roi"
                )
            }
            stated => stated,
        };
        if blur > Some(3.0) {
            refuse!("data.blur: it is in pixels, and at most 3; beyond that no speckle is left");
        }
        let measured = Measured::new(&light, centre.place(plane), blur.unwrap_or(0.0));
        let mut model = Self {
            frames,
            pixels,
            measured,
            centre,
            finds_the_centre,
            found,
            kind,
            stages: Vec::new(),
            start: None,
            refine,
            stated: keys.clone(),
        };
        model.resolve_stages(&keys.stages, reading)?;
        Ok(model)
    }

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
        simulate::simulate(setup, backend)
    }
}

impl Farfield {
    fn shape(&self) -> Shape {
        Shape { frames: 1, plane: self.measured.pixels.plane, kind: self.kind }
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
            planes: vec![("sensor".into(), self.measured.pixels.plane)],
            follows_motion: false,
        }
    }

    fn to_table(&self, notes: &Notes) -> Table {
        let keys = Keys {
            data: Some(PatternKeys {
                frames: DataKeys { normalize: None, weight_scale: None, ..self.frames.to_keys() },
                centre: Some(self.centre),
                ..self.stated.data.clone().unwrap_or_default()
            }),
            sample: Some(SampleKeys { kind: Some(self.kind) }),
            stages: Stages::of(self.stages.iter().map(|stage| (stage.to_keys(notes), stage.idle_keys()))),
            output: None,
        };
        keys.write()
    }

    fn refine(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        let mut keys = self.stated.clone();
        let mut fitting = Fitting::new(&self.refine, trials);
        self.fit_detector(keys.data.get_or_insert_default(), &mut fitting)?;
        Ok(fitting.finish(|| keys.write(), warnings))
    }

    fn judge(&self, _: usize, solution: &Solution, _: &Backend) -> Result<Fit> {
        Ok(self.fit_of(solution))
    }

    fn problem(&self, _: &Backend, _: &Warnings) -> Result<Problem> {
        let mut program = Program::default();
        let plane = self.measured.pixels.plane;
        let start = match (&self.start, &self.stages[0].support) {
            (Some(start), _) => start.fill(0..1, Offset::ZERO, plane, 0.0)?,
            (None, Some(support)) => support.indicator(0..1, Offset::ZERO, plane)?,
            (None, None) => constant(1.0),
        };
        let mut shared = Shared {
            measured: self.measured.clone(),
            pattern: Pattern::record(&mut program, &self.measured, self.kind),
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
        Ok(Problem::new(program, stages, Harvest::new(compare, shared.iterate.x, Rect::whole(plane), fit)))
    }
}
