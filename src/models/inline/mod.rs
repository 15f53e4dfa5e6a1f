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
mod keys;
mod lbfgsb;
mod linear;
mod problem;
mod refine;
mod simulate;
mod stages;
#[cfg(test)]
mod tests;
mod video;

use toml::Table;

use self::keys::{Keys, Sample, SampleKeys};
use self::stages::StageSettings;
use crate::base::{C64, Kind, Offset, Plane, Rect, Result, Shape, Warnings, refuse};
use crate::data::{Frames, Loaded, Placed, Selection};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::evidence::focus::{Located, focused};
use crate::job::{Reading, Section};
use crate::models::common::{Batched, Fit, Fitting, InLine, Live, Pieces, Refine, Refined, Residual, Unexplained};
use crate::models::common::{
    BroadPhase, Catalogued, Comparison, CropKeys, Description, Meaning, Model, Quantity, Setup, Simulation, Stages,
};
use crate::optics::{FreeSpace, Path, PathStep, StepKind};
use crate::solve::Solution;
use crate::solve::{Notes, Problem};

impl Sample {
    /// The complex object that a real one of 1 stands for.
    fn direction(self) -> C64 {
        if self == Self::Phase { C64::I } else { -C64::ONE }
    }
}

/// The model is linear, so even a right picture of a sample near 1 rad leaves much.
const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: 0.5,
    poor: 0.75,
    advice: "check the distance and sample.kind, or use holography for a sample that is not weak",
};

#[derive(Clone)]
pub struct Inline {
    frames: Frames,
    /// The frame that is solved; of a video, at first the one that the settings are chosen by.
    data: Loaded,
    /// Whether there are other frames, in this batch or an earlier one.
    is_video: bool,
    path: Path,
    space: FreeSpace,
    sample: Sample,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    crop: bool,
    refine: Refine,
    /// Whether the job leaves the algorithm to phasecube.
    is_recipe: bool,
    /// What was found for `propagate = "auto"`.
    located: Option<Located>,
    stated: Keys,
}

impl Catalogued for Inline {
    const NAME: &str = "inline";
    const TEMPLATE: &str = include_str!("template.toml");
    const WITHOUT: &[&str] = &[
        "optics.wide_angle",
        "optics.path.shift",
        "optics.path.unit",
        "optics.path.mask",
        "optics.path.origin",
        "optics.path.offset",
        "optics.path.values",
        "optics.path.scale",
    ];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let stages = keys.stages.each()?;
        let is_recipe = stages.iter().all(|stage| stage.solver.algorithm.is_none());
        let mut optics = keys.optics.clone().unwrap_or_default();
        optics.band_limit.get_or_insert(is_recipe);
        let frames = Frames::resolve(&keys.data.clone().unwrap_or_default(), optics.wavelengths(), reading)?;
        let typical = video::typical_frame(&frames)?;
        let data = video::levelled(&frames, typical, &reading.warnings)?;
        data.check_usable()?;
        let (optics, located) = focused(&optics, &frames, reading)?;
        let path = Path::resolve(&optics, &frames, 1, Vec::new(), reading)?;
        let [PathStep { kind: StepKind::Propagate(distances), .. }] = &path.steps[..] else {
            refuse!("optics.path: the inline model takes exactly one step, {{ propagate = … }}");
        };
        let mut model = Self {
            space: path.instrument.free_space(typical, distances[typical], 1),
            is_video: frames.count() > 1,
            frames,
            data,
            path,
            sample: keys.sample.as_ref().and_then(|sample| sample.kind).unwrap_or(Sample::Phase),
            stages: Vec::new(),
            start: None,
            located,
            is_recipe,
            refine: Refine::resolve(stages.iter().map(|stage| &stage.solver.count.refine), is_recipe),
            stated: keys.clone(),
            crop: keys.output.as_ref().and_then(|output| output.crop).unwrap_or(true),
        };
        reading.afford(16 * model.plane().area() as u64, "use data.roi or a smaller margin")?;
        model.resolve_stages(&keys.stages, reading)?;
        Ok(model)
    }

    fn simulate(setup: &Setup, backend: &Backend) -> Result<Simulation> {
        simulate::simulate(setup, backend)
    }
}

impl Inline {
    fn plane(&self) -> Plane {
        self.path.sample_plane(self.data.plane())
    }

    /// The sensor, within the plane.
    fn sensor(&self) -> Rect {
        Rect::inside(self.path.sample_margin(), self.data.plane())
    }

    /// Where the plane starts, from the sensor.
    fn corner(&self) -> Offset {
        Offset::outwards(self.path.sample_margin())
    }

    fn ends_complex(&self) -> bool {
        self.stages.last().is_some_and(|stage| stage.algorithm.is_fienup())
    }
}

impl Model for Inline {
    fn describe(&self) -> Description {
        let (quantity, kind) = match self.sample {
            _ if self.ends_complex() => (Quantity::Transmittance, Kind::Complex),
            Sample::Phase => (Quantity::Phase, Kind::Real),
            Sample::Absorbing => (Quantity::Absorption, Kind::Real),
        };
        Description {
            meaning: Meaning {
                model: Self::NAME.into(),
                quantity,
                pitch: Some(self.space.pitch),
                slice: None,
                wavelength: Some(self.path.instrument.wavelengths[0]),
            },
            shape: Shape {
                frames: self.frames.count(),
                plane: if self.crop { self.data.plane() } else { self.plane() },
                kind,
            },
            comparison: Comparison::INTENSITY,
            planes: self.path.planes(self.data.plane()),
            follows_motion: false,
        }
    }

    fn selection(&self) -> Option<&Selection> {
        Some(&self.frames.selection)
    }

    fn times(&self) -> Vec<f64> {
        self.frames.selection.times()
    }

    fn broad_phase(&self) -> BroadPhase {
        BroadPhase::Lost { is_recipe: self.is_recipe }
    }

    fn to_table(&self, _: &Notes) -> Table {
        let keys = Keys {
            data: Some(self.frames.to_keys()),
            optics: Some(self.path.to_keys()),
            sample: Some(SampleKeys { kind: Some(self.sample) }),
            stages: Stages::of(self.stages.iter().map(|stage| (stage.keys.clone(), self.idle_keys(stage)))),
            output: Some(CropKeys { crop: Some(self.crop) }),
        };
        keys.write()
    }

    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        if self.is_video { self.piece_problem(0, host, warnings) } else { self.record() }
    }

    fn refine(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        self.fit_bench(Fitting::new(&self.refine, trials), warnings)
    }

    fn judge(&self, piece: usize, solution: &Solution, _: &Backend) -> Result<Fit> {
        let data = video::levelled(&self.frames, piece, &Warnings::default())?;
        Ok(Residual::of_amplitudes(&solution.fit, 0, data.frame(0).map(|(_, weight)| weight)).judge(None, &UNEXPLAINED))
    }

    fn review(&self, fit: &mut Fit, trials: &Trials) -> Result<()> {
        let owners: Vec<usize> = (0..self.frames.count()).collect();
        fit.check_focus(InLine { frames: &self.frames, path: &self.path, owners: &owners }, trials)
    }

    fn pieces(&self) -> Option<&dyn Pieces> {
        if self.is_video { Some(self) } else { None }
    }

    fn live(&self) -> Option<&dyn Live> {
        Some(self)
    }

    fn batched(&self) -> Option<&dyn Batched> {
        Some(self)
    }
}
