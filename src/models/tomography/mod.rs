//! The 3-D index contrast from complex fields or off-axis holograms, by beam propagation (Kamilov et al. 2016).
//!
//! Each slice diffracts by `H(δz)` and then multiplies by `exp(j κ x)`, with `κ = 2π δz / λ₀`. The objective is the
//! mean over the views of `½ ‖field − measured‖²`, plus `tv · TV(x)`. Its gradient comes by time reversal (the paper's
//! Algorithm 1), and FISTA converges for `step ≤ 1 / (κ² · slices · max |illumination|²)`.
//!
//! A rotating sample is solved with x and y exchanged, so that resampling about y mixes whole rows.

mod backproject;
mod batch;
mod beam;
mod descent;
mod holograms;
mod judge;
mod keys;
mod projections;
mod recording;
mod refine;
mod simulate;
mod stages;
#[cfg(test)]
mod tests;
mod views;

use toml::Table;

use self::keys::Keys;
use self::projections::Projections;
use self::stages::{StageSettings, WeightRule, is_recipe};
use self::views::Views;
use crate::base::{Fill, Result, Shape, Warnings, refuse};
use crate::data::Selection;
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::job::{Reading, Section};
use crate::models::common::{
    Catalogued, Comparison, CropKeys, Description, Fit, Meaning, Model, Quantity, Refine, Refined, Setup, Simulation,
    Stages,
};
use crate::solve::{Notes, Problem, Solution};

pub struct Tomography {
    views: Views,
    stages: Vec<StageSettings>,
    start: Fill,
    rule: WeightRule,
    refine: Refine,
    /// Made only if a stage or the fit looks at them.
    projections: Option<Projections>,
    /// As deep as the fit may make the volume.
    most_slices: usize,
    stated: Keys,
}

impl Catalogued for Tomography {
    const NAME: &str = "tomography";
    const TEMPLATE: &str = include_str!("template.toml");
    const WITHOUT: &[&str] = &["data.interval", "data.lead"];
    const SETUP: &[&str] = &["frames", "geometry"];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let views = Views::resolve(keys, is_recipe(&keys.stages.each()?), reading)?;
        if views.fields.values().all(|value| value.norm_sqr() == 0.0) {
            refuse!("data.frames: every field is all dark");
        }
        CropKeys::warn_if_off(&keys.output, &reading.warnings);
        Self::with_stages(views, keys, reading)
    }

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
        simulate::simulate(setup, backend)
    }
}

impl Model for Tomography {
    fn describe(&self) -> Description {
        let views = &self.views;
        let plane = if views.transposed() { views.fields.plane().transposed() } else { views.fields.plane() };
        Description {
            meaning: Meaning {
                model: Self::NAME.into(),
                quantity: Quantity::IndexContrast,
                pitch: Some(views.instrument.pixel),
                slice: Some(views.slice),
                wavelength: Some(views.instrument.wavelengths[0]),
            },
            shape: Shape::real(views.slices, plane),
            comparison: Comparison { name: "imaginary part", logarithmic: false },
            planes: vec![(format!("each of {} slices", views.slices), plane)],
            follows_motion: false,
        }
    }

    fn selection(&self) -> Option<&Selection> {
        Some(&self.views.selection)
    }

    fn to_table(&self, notes: &Notes) -> Table {
        let stages = self.stages.iter().map(|stage| (stage.to_keys(notes), stage.idle_keys(self.views.count())));
        Keys { stages: Stages::of(stages), ..self.views.keys.clone() }.write()
    }

    fn refine(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        self.fit_bench(trials, warnings)
    }

    fn judge(&self, _: usize, solution: &Solution, _: &Backend) -> Result<Fit> {
        Ok(self.views.judge(solution))
    }

    fn problem(&self, _: &Backend, _: &Warnings) -> Result<Problem> {
        Ok(self.record())
    }
}
