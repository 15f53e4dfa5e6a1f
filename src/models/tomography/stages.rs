//! Resolves the stages of a tomography job, and holds the default recipe.

use super::Tomography;
use super::keys::{Algorithm, Init, Order, PriorKeys, SolverKeys};
use super::projections::Projections;
use super::views::Views;
use crate::base::{Array, Fill, Offset, Result, Shape, constant, refuse};
use crate::data::Placed;
use crate::engine::Norm;
use crate::io::Stack;
use crate::job::{Denoiser, OrWord, Reading, Source};
use crate::models::common::{
    DualKeys, Idle, Limit, Refine, StageKeys, chosen_name, resolve_denoiser, rounded, split_iterations,
};
use crate::optics::Instrument;
use crate::solve::{Notes, Overstep, Schedule, Weight};

type Keys = StageKeys<SolverKeys, PriorKeys>;

#[derive(Clone)]
pub struct StageSettings {
    pub algorithm: Algorithm,
    pub limit: Limit,
    pub batch: usize,
    pub order: Order,
    pub step: f64,
    pub overstep: Option<Overstep>,
    /// Whether the step falls as `1 / √i`.
    pub step_decay: bool,
    /// The stage fits this root of the fields, with a sample as many times as weak.
    pub root: usize,
    /// Those roots, if `root` is above 1.
    pub weakened: Option<Array>,
    pub subiterations: usize,
    pub warm_start: bool,
    pub tv: Weight,
    /// An automatic weight that is lower falls from this.
    pub tv_start: Option<f64>,
    /// The period in pixels from which a misfit is too smooth to count towards an automatic weight.
    pub detail: Option<f64>,
    pub norm: Norm,
    pub denoiser: Option<Denoiser>,
    pub bounds: Option<[f64; 2]>,
    pub support: Option<(Shape, Fill)>,
    /// For the keys that have no default.
    stated: Keys,
}

/// How an automatic weight follows from the misfit. A voxel's gradient is `κ` times the misfit, and the weight has to
/// outweigh the part of it that no sample explains. On noise-free views it is too high, since that misfit is still
/// falling.
#[derive(Clone, Copy)]
pub struct WeightRule {
    /// The weight for a misfit of 1 in each pixel of a field.
    per_misfit: f64,
    /// The mean square of the white noise on a field.
    noise: f64,
    views: usize,
    brightness: f64,
}

impl WeightRule {
    fn new(views: &Views, projections: Option<&Projections>) -> Self {
        let brightness = views.brightness();
        Self {
            per_misfit: 0.7 * views.kappa(0) * brightness.sqrt(),
            noise: projections.map_or(0.0, |known| 2.0 * known.noise.powi(2) * brightness),
            views: views.count(),
            brightness,
        }
    }

    /// The part of a mean `square` misfit that reaches the gradient, as a root mean square. White noise averages out
    /// over the views; what the model cannot explain does not.
    fn lasting(self, square: f64) -> f64 {
        (square - square.min(self.noise) * (1.0 - 3.0 / self.views as f64).max(0.0)).sqrt()
    }

    /// After a fit that left this mean square misfit.
    pub fn after(self, square: f64) -> f64 {
        rounded(self.per_misfit * self.lasting(square))
    }

    /// Before any fit there is only the noise to go by, and no model fits better than to a percent.
    fn at_first(self) -> f64 {
        rounded(self.per_misfit * self.lasting(self.noise).max(0.01 * self.brightness.sqrt()))
    }
}

impl StageSettings {
    pub fn to_keys(&self, notes: &Notes) -> Keys {
        let solver = SolverKeys {
            algorithm: Some(self.algorithm),
            count: self.limit.to_keys(),
            dual: DualKeys { subiterations: Some(self.subiterations), warm_start: Some(self.warm_start) },
            batch: Some(self.batch),
            order: (self.order == Order::Shuffled).then_some(self.order),
            step: Some(self.step),
            step_decay: Some(self.step_decay),
            root: (self.root > 1).then_some(self.root),
            init: self.stated.solver.init.clone(),
        };
        let tv = self.tv.known(notes);
        let tv_detail = self.stated.prior.tv_detail.filter(|_| tv.is_none());
        let tv_start = self.tv_start.filter(|_| tv.is_none());
        let stated = self.stated.prior.clone();
        let prior = PriorKeys { tv: Some(tv.into()), tv_norm: Some(self.norm), tv_detail, tv_start, ..stated };
        StageKeys::new(solver, prior)
    }

    pub fn idle_keys(&self, views: usize) -> Vec<Idle> {
        let mut idle = Vec::new();
        if self.batch == views {
            let reason = "with every view in solver.batch, nothing is random";
            idle.extend(["solver.seed", "solver.order"].map(|key| Idle::new(key, reason)));
        }
        if self.tv.to_choose().is_none() {
            let reason = "only a later stage's automatic prior.tv follows the misfit";
            idle.extend(["prior.tv_detail", "prior.tv_start"].map(|key| Idle::new(key, reason)));
        }
        if self.tv.is_zero() {
            idle.extend(Idle::tv_step("prior.tv is 0", "isotropic"));
        }
        idle
    }
}

/// Whether no stage names its algorithm.
pub fn is_recipe(stages: &[Keys]) -> bool {
    stages.iter().all(|stage| stage.solver.algorithm.is_none())
}

fn has_automatic_weight(stage: &Keys) -> bool {
    stage.prior.tv.is_none_or(|tv| tv == OrWord::Word)
}

/// The stages of a job that names no algorithm. A short stage with no TV shows how well the model can fit, and the last
/// stage sets its weight by that. From a start of 0, a phase beyond π would be fitted a whole turn short, so a short
/// stage on a root of the fields then comes first.
fn recipe(mut stage: Keys, views: &Views, projections: &Projections, rule: WeightRule) -> Vec<Keys> {
    let starts_from_0 = stage.solver.init.as_ref().map_or(views.rotations.is_none(), |init| *init == Init::Zero);
    let root = stage.solver.root.take().or_else(|| projections.root().filter(|_| starts_from_0));
    let is_automatic = has_automatic_weight(&stage);
    let stated = stage.prior.tv;
    let first = if is_automatic && stage.prior.denoiser != Some(true) {
        Some(OrWord::Value(Schedule::constant(rule.at_first())))
    } else {
        stated
    };
    // With a missing cone, only many iterations bring in what the bounds and the prior know. They do most in one long
    // stage, since each stage loses the momentum.
    let [before, after] = if views.rotations.is_some() { [3, 6] } else { [1, 12] };
    // Each stage's share of the iterations, root and weight.
    let mut parts = if is_automatic {
        vec![(before, None, first), (1, None, Some(OrWord::Value(Schedule::ZERO))), (after, None, stated)]
    } else {
        vec![(before + 1 + after, None, first)]
    };
    if root > Some(1) {
        parts.insert(0, (1, root, first));
    }
    let total = stage.solver.count.iterations.unwrap_or(match views.rotations {
        Some(_) if views.is_upright() => 80,
        Some(_) => 160,
        None if root > Some(1) => 750,
        None => 700,
    });
    let counts = split_iterations(total, &parts.iter().map(|part| part.0).collect::<Vec<_>>());
    let part = |(index, ((_, root, tv), count))| {
        let mut part = stage.clone();
        part.solver.count.iterations = Some(count);
        part.solver.root = root;
        part.solver.init = part.solver.init.filter(|_| index == 0);
        part.prior.tv = tv;
        part
    };
    parts.into_iter().zip(counts).enumerate().map(part).collect()
}

/// What a stage that names no algorithm takes, unless it states otherwise.
fn suggest(stage: &mut Keys, views: &Views, projections: &Projections, rule: WeightRule, is_first: bool) {
    // A sample that only delays the light is denser than its medium, and knowing that fills the missing cone.
    if projections.only_delay() {
        stage.prior.bounds.get_or_insert([0.0, f64::INFINITY]);
    }
    // A smooth misfit, as from a cell that wobbles, adds no noise to the volume, so TV need not outweigh it.
    let Instrument { wavelengths, medium_index, pixel, .. } = &views.instrument;
    stage.prior.tv_detail.get_or_insert(rounded((2.0 * wavelengths[0] / medium_index).max(6.0 * pixel)));
    stage.solver.batch.get_or_insert(views.count().min(4));
    stage.solver.order.get_or_insert(Order::Shuffled);
    stage.solver.step_decay.get_or_insert(false);
    if views.rotations.is_none() {
        // A weight as low as clean views call for would be slow to fill the missing cone.
        stage.prior.tv_start.get_or_insert(rule.at_first());
        // Each of the many iterations smooths so little that more subiterations gain nothing.
        stage.solver.dual.subiterations.get_or_insert(4);
    }
    if is_first && views.rotations.is_some() {
        stage.solver.init.get_or_insert(Init::Backprojection);
    }
}

/// A volume, or one plane for every slice.
fn placed(key: &str, source: &Source, views: &Views, reading: &Reading) -> Result<Placed> {
    let mut stack = reading.stack(key, source)?;
    if stack.frames() != 1 && stack.frames() != views.slices {
        refuse!("{}: it has {} slices but sample.slices is {}", stack.name, stack.frames(), views.slices);
    }
    if views.transposed() {
        stack = Stack::from(stack.whole_finite()?.transposed()).named(stack.name);
    }
    Ok(Placed::concentric(stack, views.volume().plane))
}

/// `automatic` is the weight, if none is stated.
fn resolve_stage(keys: Keys, automatic: Weight, views: &Views, reading: &Reading) -> Result<StageSettings> {
    let Keys { solver, prior, .. } = &keys;
    let Shape { frames: slices, plane, .. } = views.volume();
    let support = |source| -> Result<_> {
        let support = placed(&keys.prior_key("support"), source, views, reading)?;
        Ok((support.support_shape(slices, plane), support.indicator(0..slices, Offset::ZERO, plane)?))
    };
    let denoiser = resolve_denoiser(prior.denoiser, &keys.prior_key("denoiser"), reading)?;
    let batch = solver.batch.unwrap_or(views.count()).min(views.count());
    let safe_step = rounded(0.99 / views.lipschitz());
    let step = solver.step.unwrap_or(safe_step);
    Ok(StageSettings {
        algorithm: solver.algorithm.unwrap_or(Algorithm::Fista),
        limit: solver.count.resolve(),
        batch,
        order: solver.order.unwrap_or(Order::Random),
        step,
        overstep: Overstep::of("solver.step", step, safe_step),
        step_decay: solver.step_decay.unwrap_or(batch < views.count()),
        root: solver.root.unwrap_or(1),
        weakened: None,
        subiterations: solver.dual.subiterations.unwrap_or(DualKeys::SUBITERATIONS),
        warm_start: solver.dual.warm_start.unwrap_or(false),
        tv: match prior.tv {
            Some(OrWord::Value(tv)) => Weight::Fixed(tv),
            None if denoiser.is_some() => Weight::ZERO,
            _ => automatic,
        },
        tv_start: prior.tv_start,
        detail: prior.tv_detail.map(|period| period / views.instrument.pixel),
        norm: prior.tv_norm.unwrap_or(Norm::Volume),
        denoiser: denoiser.map(|denoiser| if views.transposed() { denoiser.transposed() } else { denoiser }),
        bounds: prior.bounds,
        support: prior.support.as_ref().map(support).transpose()?,
        stated: keys,
    })
}

impl Tomography {
    pub(super) fn with_stages(views: Views, stated: &super::Keys, reading: &Reading) -> Result<Self> {
        let mut each = stated.stages.each()?;
        let refine = Refine::resolve(each.iter().map(|stage| &stage.solver.count.refine), is_recipe(&each));
        let looks_at_the_data = |stage: &Keys| {
            stage.solver.algorithm.is_none()
                || has_automatic_weight(stage)
                || stage.solver.root > Some(1)
                || stage.solver.init == Some(Init::Backprojection)
        };
        let is_looked_at = refine != Refine::NONE || each.iter().any(looks_at_the_data);
        let projections = is_looked_at.then(|| views.projections(reading.host)).transpose()?;
        let known = || projections.as_ref().expect("they are made if any stage looks at the data");
        let rule = WeightRule::new(&views, projections.as_ref());
        if each.len() == 1 && is_recipe(&each) {
            each = recipe(each.remove(0), &views, known(), rule);
        }

        let count = each.len();
        let mut stages = Vec::new();
        for (index, mut keys) in each.into_iter().enumerate() {
            if keys.solver.algorithm.is_none() {
                suggest(&mut keys, &views, known(), rule, index == 0);
            }
            let automatic = match index {
                0 => Weight::Fixed(Schedule::constant(rule.at_first())),
                _ => Weight::Chosen(chosen_name(index, count)),
            };
            let mut stage = resolve_stage(keys, automatic, &views, reading)?;
            stage.weakened = (stage.root > 1).then(|| views.weakened(known(), stage.root, reading.host)).transpose()?;
            stages.push(stage);
        }
        let idle: Vec<_> = stages.iter().map(|stage| stage.idle_keys(views.count())).collect();
        stated.stages.warn_of_idle(&idle, &reading.warnings);

        let first = &stages[0].stated;
        let start = match &first.solver.init {
            None | Some(Init::Zero) => constant(0.0),
            Some(Init::Backprojection) => views.backprojection(known(), reading.host)?,
            Some(Init::Volume(source)) => {
                let start = placed(&first.solver_key("init"), source, &views, reading)?;
                start.fill(0..views.slices, Offset::ZERO, views.volume().plane, 0.0)?
            }
        };
        let is_placed = |stage: &StageSettings| {
            stage.support.as_ref().is_some_and(|(shape, _)| shape.frames > 1)
                || matches!(stage.stated.solver.init, Some(Init::Volume(_)))
        };
        let is_depth_open =
            stated.sample.as_ref().is_none_or(|sample| sample.slices.is_none() && sample.rotations.is_none());
        let may_deepen = is_depth_open && !stages.iter().any(is_placed);
        let most_slices = if may_deepen { views.most_slices(reading) } else { views.slices };
        Ok(Self { views, stages, start, rule, refine, projections, most_slices, stated: stated.clone() })
    }
}
