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
mod simulate;
mod stages;
#[cfg(test)]
mod tests;

use toml::Table;

use self::keys::{Keys, Sample, SampleKeys};
use self::stages::StageSettings;
use crate::base::{C64, Kind, Offset, Plane, Rect, Result, Shape, Warnings, refuse};
use crate::data::{Frames, Level, Loaded, Placed};
use crate::engine::Backend;
use crate::job::{Reading, Section};
use crate::models::common::{
    Catalogued, Comparison, CropKeys, Description, Meaning, Model, Quantity, Setup, Simulation, Stages,
};
use crate::optics::{FreeSpace, Path, PathStep, StepKind};
use crate::solve::{Notes, Problem};

impl Sample {
    /// The complex object that a real one of 1 stands for.
    fn direction(self) -> C64 {
        if self == Self::Phase { C64::I } else { -C64::ONE }
    }
}

pub struct Inline {
    frames: Frames,
    data: Loaded,
    path: Path,
    space: FreeSpace,
    sample: Sample,
    stages: Vec<StageSettings>,
    start: Option<Placed>,
    crop: bool,
}

impl Catalogued for Inline {
    const NAME: &str = "inline";
    const TEMPLATE: &str = include_str!("template.toml");
    const WITHOUT: &[&str] = &[
        "optics.path.shift",
        "optics.path.unit",
        "optics.path.mask",
        "optics.path.origin",
        "optics.path.values",
        "optics.path.scale",
    ];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let frames = Frames::resolve(&keys.data.clone().unwrap_or_default(), reading)?;
        let mut data = frames.load_single(Self::NAME, &reading.warnings)?;
        if frames.needs_level {
            let mut level = Level::default();
            level.add(&data, 0, None);
            data.scales[0] = 1.0 / level.value();
        }
        let path = Path::resolve(&keys.optics.clone().unwrap_or_default(), &frames, 1, Vec::new(), reading)?;
        let [PathStep { kind: StepKind::Propagate(distances), .. }] = &path.steps[..] else {
            refuse!("optics.path: the inline model takes exactly one step, {{ propagate = … }}");
        };
        let mut model = Self {
            space: path.instrument.free_space(0, distances[0], 1),
            frames,
            data,
            path,
            sample: keys.sample.as_ref().and_then(|sample| sample.kind).unwrap_or(Sample::Phase),
            stages: Vec::new(),
            start: None,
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
            shape: Shape { frames: 1, plane: if self.crop { self.data.plane() } else { self.plane() }, kind },
            comparison: Comparison::INTENSITY,
            planes: self.path.planes(self.data.plane()),
            follows_motion: false,
        }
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

    fn problem(&self, _: &Backend, _: &Warnings) -> Result<Problem> {
        self.record()
    }
}
