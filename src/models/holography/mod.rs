//! Holography through any path of shifts, masks and propagations: STRIVER (Gao and Cao 2024), pixel super-resolution
//! (Gao, Yang and Cao 2022), several heights or colours, and a single shot.
//!
//! ```text
//! a_k = √(S |A_k x|²)      g_j = mean over the k that see frame j of ½ A_kᴴ (A_k x ⊙ repeat(w_k (1 − √I_k / a_k)))
//! x⁺ = prox(u − γ g(u));   u = x⁺ + i/(i+3) (x⁺ − x)
//! ```
//!
//! `g` is the Wirtinger gradient, so the objective is `F + 2R`, and the step condition is `γ ≤ 2 / max ρ(A_kᴴ W A_k)`.

mod assemble;
mod batches;
mod changes;
mod clearness;
mod data;
mod handover;
mod heights;
mod judge;
mod keys;
mod layout;
mod live;
mod mistakes;
mod motion;
mod part;
mod phase;
mod pilot;
mod precondition;
mod predict;
mod problem;
mod recipe;
mod refine;
mod shown;
mod simulate;
mod stages;
#[cfg(test)]
mod tests;
mod tilt;
mod transport;
mod weights;

use toml::Table;

use self::clearness::Defocus;
use self::data::{Exposure, LastClear};
use self::keys::Coordinates;
pub use self::keys::{Algorithm, Keys, OpticsKeys, OutputKeys, PriorKeys, SampleKeys, SolverKeys};
use self::layout::Layout;
use self::precondition::Curvature;
use self::recipe::Plan;
use self::stages::StageSettings;
use crate::base::{Array, Plane, Result, Shape, Warnings, limits, refuse};
use crate::data::{Frames, Placed, Selection};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::evidence::focus::{Located, focused};
use crate::job::{OrWord, Reading, Section, Source};
use crate::models::common::{
    Batched, BroadPhase, Catalogued, Comparison, Description, ENOUGH_ITERATIONS, Emit, Fit, Fitting, Joined, Live,
    Meaning, Model, Pieces, Quantity, Refine, Refined, Setup, Simulation, Smaller,
};
use crate::optics::Path;
use crate::solve::{Carry, Notes, Problem, Solution};

/// The share of a frame's field that the crop may hide.
const MOST_HIDDEN: f64 = 0.25;

#[derive(Clone)]
pub struct Holography {
    pub frames: Frames,
    pub path: Path,
    layout: Layout,
    /// The weights within a pixel, with a mean of 1.
    response: Option<Array>,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    coordinates: Coordinates,
    crop: bool,
    /// The margin of the result round the sensor's field.
    result_margin: Plane,
    /// How far to either side each frame's focus is looked for.
    refocus: Option<f64>,
    pub refine: Refine,
    /// What was found for `propagate = "auto"`.
    located: Option<Located>,
    /// Whether the job leaves the algorithm to phasecube.
    is_recipe: bool,
    /// What the stages were made by, if the job has only one and leaves its algorithm to phasecube.
    plan: Option<Plan>,
    /// Once they are decided.
    exposure: Option<Exposure>,
    curvature: Option<Curvature>,
    last_clear: LastClear,
    /// Of a later batch: that of the first, so that all have the same priors.
    first_defocus: Option<Defocus>,
    /// For the keys that have no default, and so go into the resolved job as they are.
    stated: Keys,
}

impl Catalogued for Holography {
    const NAME: &str = "holography";
    const TEMPLATE: &str = include_str!("template.toml");
    const SETUP: &[&str] = &["frames", "speed", "rotation", "scan", "diffuser", "feature", "upsample"];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let mut optics = keys.optics.clone().unwrap_or_default();
        let sample = keys.sample.clone().unwrap_or_default();
        let output = keys.output.clone().unwrap_or_default();
        let stages = keys.stages.each()?;
        let is_recipe = stages.iter().all(|stage| stage.solver.algorithm.is_none());
        optics.path.band_limit.get_or_insert(is_recipe);
        let asks_for_wide_angles = optics.path.wide_angle == Some(true);
        optics.path.wide_angle.get_or_insert(is_recipe);
        let upsample = sample.upsample.unwrap_or(1);

        let frames = Frames::resolve(&keys.data.clone().unwrap_or_default(), optics.path.wavelengths(), reading)?;
        let response = resolve_response(&optics.pixel_response, upsample, reading)?;
        let mut layout = Layout::resolve(&sample, &frames.selection, is_recipe, &reading.warnings)?;
        let centred = layout.centred_parts_of(&frames.selection)?;
        let (path, located) = focused(&optics.path, &frames, reading)?;
        let path = Path::resolve(&path, &frames, upsample, centred, reading)?;
        if let Some(reason) = path.why_not_wide_angles().filter(|_| asks_for_wide_angles) {
            reading.warnings.idle("optics.wide_angle", reason);
        }
        layout.cut_into_tiles(sample.tile, &path)?;
        let mut coordinates = output.coordinates.unwrap_or(Coordinates::Sample);
        if frames.selection.lead.is_some() {
            if output.coordinates == Some(Coordinates::Sample) {
                reading.warnings.idle("output.coordinates", "a live run is in the sensor's coordinates");
            }
            coordinates = Coordinates::Sensor;
        }
        let mut model = Self {
            frames,
            path,
            layout,
            response,
            stages: Vec::new(),
            start: None,
            coordinates,
            crop: output.crop.unwrap_or(true),
            result_margin: Plane::default(),
            refocus: sample.refocus,
            refine: Refine::resolve(stages.iter().map(|stage| &stage.solver.count.refine), is_recipe),
            located,
            is_recipe,
            plan: None,
            exposure: None,
            curvature: None,
            last_clear: LastClear::default(),
            first_defocus: None,
            stated: keys.clone(),
        };
        if is_recipe && output.coordinates.is_none() && model.hidden_share() > MOST_HIDDEN {
            model.coordinates = Coordinates::Sensor;
            reading.warnings.add(
                "output.coordinates: the stage travels far, so each frame is shown where the sensor saw it; \
                 \"sample\" with output.crop = false takes the scan out",
            );
        }
        model.result_margin = model.first_batch()?.as_ref().unwrap_or(&model).margin_of_result();
        limits::check_plane(model.result_plane()).map_err(|error| error.about("output.crop"))?;
        model.resolve_stages(stages, sample.motion.unwrap_or(false), reading)?;
        model.warn_of_hidden_field(&reading.warnings);
        model.warn_of_a_grid_that_is_left(&reading.warnings);
        Ok(model)
    }

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
        simulate::simulate(setup, backend)
    }
}

impl Holography {
    fn result_plane(&self) -> Plane {
        self.frames.sensor().times(self.path.upsample).grown(self.result_margin)
    }

    /// Finds anew what a trial needs of the frames and the path as they are now.
    fn ready_for_trials(&mut self, host: &Backend) -> Result<()> {
        self.exposure = Some(self.find_exposure(host, &Warnings::default())?);
        if self.path.has_masks() && self.curvature.is_none() {
            self.curvature = Some(self.measure_curvature(host)?);
        }
        Ok(())
    }

    fn follows_motion(&self) -> bool {
        self.stages.iter().any(|stage| stage.motion)
    }

    /// The most of a measurement's field that the result leaves out.
    fn hidden_share(&self) -> f64 {
        let sensor = self.frames.sensor();
        let hidden = |frame: usize| {
            let measurements = self.layout.measurements_of(&(frame..frame + 1));
            let shown = if self.coordinates == Coordinates::Sensor { self.mean_shift(frame) } else { [0.0; 2] };
            measurements.map(move |k| {
                let [x, y] = [0, 1].map(|axis| (self.path.total_shift(k)[axis] - shown[axis]).abs());
                1.0 - (1.0 - x / sensor.w as f64).max(0.0) * (1.0 - y / sensor.h as f64).max(0.0)
            })
        };
        (0..self.layout.sample_frames()).filter(|_| self.crop).flat_map(hidden).fold(0.0, f64::max)
    }

    /// Of the measurements that see a frame.
    fn mean_shift(&self, frame: usize) -> [f64; 2] {
        let measurements = self.layout.measurements_of(&(frame..frame + 1));
        let sum = |axis: usize| measurements.clone().map(|k| self.path.total_shift(k)[axis]).sum::<f64>();
        [0, 1].map(|axis| sum(axis) / measurements.len() as f64)
    }

    fn warn_of_hidden_field(&self, warnings: &Warnings) {
        let hidden = self.hidden_share();
        if hidden > MOST_HIDDEN {
            let or = if self.coordinates == Coordinates::Sample { ", or output.coordinates = \"sensor\"" } else { "" };
            warnings.add(format!(
                "the shifts carry the sample so far that the crop hides up to {:.0}% of what a frame saw; set \
                 output.crop = false{or}",
                100.0 * hidden
            ));
        }
    }
}

fn resolve_response(source: &Option<Source>, upsample: usize, reading: &Reading) -> Result<Option<Array>> {
    let Some(stack) = reading.optional("optics.pixel_response", source)? else { return Ok(None) };
    if stack.frames() != 1 || stack.plane() != Plane::new(upsample, upsample) {
        refuse!("{}: it is {}, but sample.upsample asks for {upsample} × {upsample}", stack.name, stack.describe());
    }
    let weights: Vec<f64> = stack.whole_finite()?.values().map(|weight| weight.re).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    if stack.complex || mean <= 0.0 || weights.iter().any(|&weight| weight < 0.0) {
        refuse!("{}: its weights must be real, not negative, and not all 0", stack.name);
    }
    if upsample == 1 {
        reading.warnings.idle("optics.pixel_response", "without sample.upsample a pixel is one cell");
        return Ok(None);
    }
    Ok(Some(Array::stack(stack.plane(), weights.iter().map(|weight| weight / mean).collect())))
}

impl Model for Holography {
    fn describe(&self) -> Description {
        Description {
            meaning: Meaning {
                model: Self::NAME.into(),
                quantity: Quantity::Transmittance,
                pitch: Some(self.path.pitch()),
                slice: None,
                wavelength: Some(self.path.instrument.wavelengths[0]),
            },
            shape: Shape::complex(self.layout.sample_frames(), self.result_plane()),
            comparison: Comparison::INTENSITY,
            planes: self.path.planes(self.layout.tiles[0].size),
            follows_motion: self.follows_motion(),
        }
    }

    fn selection(&self) -> Option<&Selection> {
        Some(&self.frames.selection)
    }

    fn times(&self) -> Vec<f64> {
        let times = self.frames.selection.times();
        let mean = |frame: usize| {
            let own = times.get(self.layout.measurements_of(&(frame..frame + 1)))?;
            Some(own.iter().sum::<f64>() / own.len() as f64)
        };
        (0..self.layout.sample_frames()).map_while(mean).collect()
    }

    fn broad_phase(&self) -> BroadPhase {
        let restores_it =
            |stage: &StageSettings| stage.phase.is_some_and(|prior| prior.sparsity > 0.0) || stage.is_transported;
        match self.path.has_masks() || self.stages.iter().any(restores_it) {
            true => BroadPhase::Whole,
            false => BroadPhase::Lost { is_recipe: self.is_recipe },
        }
    }

    fn to_table(&self, _: &Notes) -> Table {
        let pixel_response = self.stated.optics.as_ref().and_then(|optics| optics.pixel_response.clone());
        let keys = Keys {
            data: Some(self.frames.to_keys()),
            optics: Some(OpticsKeys {
                path: self.path.to_keys(),
                pixel_response: pixel_response.filter(|_| self.response.is_some()),
            }),
            sample: Some(SampleKeys {
                upsample: Some(self.path.upsample),
                motion: Some(self.follows_motion()),
                refocus: self.refocus,
                ..self.layout.keys.clone()
            }),
            stages: self.stage_keys(),
            output: Some(OutputKeys { coordinates: Some(self.coordinates), crop: Some(self.crop) }),
        };
        keys.write()
    }

    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        self.piece_problem(0, host, warnings)
    }

    fn decide(&mut self, known: Option<&[f64]>, trials: &Trials, warnings: &Warnings) -> Result<Vec<f64>> {
        if let Some(mut first) = self.first_batch()? {
            let decisions = first.decide(known, trials, warnings)?;
            self.exposure = first.exposure.map(|exposure| exposure.extended(&self.path.instrument.wavelengths));
            (self.stages, self.plan, self.curvature) = (first.stages, first.plan, first.curvature);
            return Ok(decisions);
        }
        let host = &trials.host;
        let exposure = match known {
            Some(known) => Exposure::from_numbers(known, self.frames.count())?,
            None => {
                // A mask that is out of scale is refused here.
                self.path.gain()?;
                self.find_exposure(host, warnings)?
            }
        };
        let decisions = exposure.to_numbers();
        self.exposure = Some(exposure);
        if self.path.has_masks() && (self.is_preconditioned_behind_a_mask() || self.has_open_weights()) {
            self.curvature = Some(self.measure_curvature(host)?);
        }
        self.choose_weights(trials)?;
        self.last_clear = LastClear::default();
        Ok(decisions)
    }

    fn refine(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        self.fit_bench(Fitting::new(&self.refine, trials), warnings)
    }

    fn trimmed(&self) -> Result<Option<Table>> {
        // Margins stay whole where the result shows them.
        if !(self.is_recipe && self.crop && self.path.has_margins_to_spare()) {
            return Ok(None);
        }
        Ok(Some(Self { path: self.path.clone().trimmed()?, ..self.clone() }.restated()))
    }

    fn enough_iterations(&self) -> usize {
        if self.is_preconditioned_behind_a_mask() { precondition::ENOUGH_ITERATIONS } else { ENOUGH_ITERATIONS }
    }

    fn judge(&self, piece: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        Ok(host.install(|| self.judge_piece(piece, solution)))
    }

    fn assumptions(&self) -> Vec<String> {
        let axis = "the point source lies over the sensor's middle, from which the wide angles are counted; \
                    optics.wide_angle = false takes all light to be near the axis";
        let axis = (self.is_recipe && self.path.instrument.is_wide_angle).then(|| axis.into());
        self.assumption_of_the_sign().into_iter().chain(axis).collect()
    }

    fn review(&self, fit: &mut Fit, trials: &Trials) -> Result<()> {
        if self.refocus.is_none() {
            fit.check_focus(self.in_line(), trials)?;
        }
        self.blame_mistakes(fit, trials)
    }

    fn pieces(&self) -> Option<&dyn Pieces> {
        Some(self)
    }

    fn live(&self) -> Option<&dyn Live> {
        Some(self)
    }

    fn batched(&self) -> Option<&dyn Batched> {
        if self.layout.keys.frames == Some(OrWord::Word) { Some(self) } else { None }
    }
}

impl Pieces for Holography {
    fn count(&self) -> usize {
        self.layout.pieces()
    }

    fn piece_shape(&self, index: usize) -> Shape {
        let piece = self.piece(index);
        Shape::complex(self.layout.frames_of(&piece).len(), self.harvested(&piece).size)
    }

    fn outline(&self) -> Result<Problem> {
        self.record_piece(0, None)
    }

    fn carried_bytes(&self) -> u64 {
        let Layout { windows, tiles, .. } = &self.layout;
        let tail = 2 * self.layout.tail_of(0).len();
        let canvas = if tiles.len() > 1 { windows[0].len() } else { 0 };
        Shape::complex(tail + canvas, self.path.sample_plane(self.frames.sensor())).bytes()
    }

    fn smaller(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<Smaller> {
        self.layout.smaller(&self.path, share, stated)
    }

    fn piece_problem(&self, index: usize, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        let mut data = self.data(&self.piece(index), host, warnings)?;
        data.is_one_of_many = self.layout.has_windows() || self.layout.tiles.len() > 1;
        self.record_piece(index, Some(data))
    }

    fn join(&self, index: usize, result: Array, carry: &mut Carry) -> Result<Option<Joined>> {
        Ok(self.link(index, result, carry))
    }

    fn rest(&self, carry: &mut Carry) -> Option<Joined> {
        self.held_back(carry)
    }

    fn present(&self, joined: Joined, host: &Backend, emit: Emit) -> Result<()> {
        self.hand_out(joined, host, emit)
    }
}
