//! The complex field from off-axis holograms, by the Fourier method (Takeda, Ina and Kobayashi 1982; Cuche, Marquet and
//! Depeursinge 2000). Nothing is iterated: the device filters and divides, and the host flattens and refocuses.

mod focus;
mod judge;
mod keys;
mod sign;
mod simulate;
#[cfg(test)]
mod tests;
mod video;

use toml::Table;

use self::keys::{Keys, OpticsKeys, SampleKeys};
use crate::base::{Array, Plane, Result, Shape, Warnings};
use crate::data::Selection;
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::job::{OrWord, Reading, Section};
use crate::models::common::{
    Batched, Catalogued, Comparison, CropKeys, Description, Finding, Fit, Live, Meaning, Model, Pieces, Quantity,
    Refine, Refined, Setup, Simulation,
};
use crate::optics::Instrument;
use crate::optics::offaxis::{Band, Flatten, Holograms};
use crate::solve::{Notes, Problem, Solution};

#[derive(Clone)]
pub struct Offaxis {
    holograms: Holograms,
    /// The empty scene's hologram.
    empty: Option<Array>,
    band: Band,
    instrument: Instrument,
    /// From the sample to the plane that the sensor sees.
    focus: f64,
    /// The holograms that go through the device together, where the job says.
    window: Option<usize>,
    /// Whether the field is weighed as it is, and so has to be sharp.
    is_weighed: bool,
    /// What the job left to be found.
    findings: Vec<Finding>,
    stated: OpticsKeys,
}

impl Catalogued for Offaxis {
    const NAME: &str = "offaxis";
    const TEMPLATE: &str = include_str!("template.toml");
    const SETUP: &[&str] = &["frames", "speed"];

    type Keys = Keys;

    fn resolve(keys: &Keys, reading: &Reading) -> Result<Self> {
        let warnings = &reading.warnings;
        let mut optics = keys.optics.clone().unwrap_or_default();
        let mut solver = keys.solver.clone().unwrap_or_default();
        let unfitted = solver.refine.take_if(|refine| *refine == Refine::NONE && optics.band.flatten.is_none());
        for key in solver.write().keys() {
            warnings
                .idle(&format!("solver.{key}"), "this model takes no iterations, and fits what optics.flatten says");
        }
        CropKeys::warn_if_off(&keys.output, warnings);
        let flatten = optics.band.flatten.or(unfitted.map(|_| Flatten::None));
        let wavelengths = optics.instrument.wavelength.as_deref().unwrap_or_default();
        let mut holograms = Holograms::resolve(&keys.data.clone().unwrap_or_default(), flatten, wavelengths, reading)?;
        let instrument = Instrument::resolve(&optics.instrument, &holograms.selection, warnings)?;

        let (carrier, finding) = sign::carrier(&mut holograms, &mut optics, reading)?;
        let band = optics.band.band(carrier)?;
        let mut model = Self {
            empty: holograms.mean_empty(carrier)?,
            holograms,
            band,
            instrument,
            focus: 0.0,
            window: keys.sample.as_ref().and_then(|sample| sample.window),
            is_weighed: reading.weighs(),
            findings: Vec::from_iter(finding),
            stated: optics,
        };
        match model.stated.focus {
            Some(OrWord::Word) => model.find_focus(reading)?,
            Some(OrWord::Value(focus)) => model.focus = focus,
            None => {}
        }
        Ok(model)
    }

    fn simulate(setup: &Setup, _: &Backend) -> Result<Simulation> {
        simulate::simulate(setup)
    }
}

impl Offaxis {
    fn plane(&self) -> Plane {
        self.holograms.selection.roi.size
    }

    /// The number of the frame that stands for the recording, and its hologram.
    fn middle(&self) -> Result<(usize, Array)> {
        let frame = self.holograms.selection.surveyed() / 2;
        Ok((frame, self.holograms.load(frame..frame + 1, Some(self.band.carrier), &Warnings::default())?))
    }
}

impl Model for Offaxis {
    fn describe(&self) -> Description {
        Description {
            meaning: Meaning {
                model: Self::NAME.into(),
                quantity: Quantity::Transmittance,
                pitch: Some(self.instrument.pixel),
                slice: None,
                wavelength: Some(self.instrument.wavelengths[0]),
            },
            shape: Shape::complex(self.holograms.selection.count(), self.plane()),
            comparison: Comparison { name: "fringes", logarithmic: false },
            planes: vec![("sensor".into(), self.plane())],
            follows_motion: false,
        }
    }

    fn unwraps(&self) -> bool {
        true
    }

    fn selection(&self) -> Option<&Selection> {
        Some(&self.holograms.selection)
    }

    fn times(&self) -> Vec<f64> {
        self.holograms.selection.times()
    }

    fn to_table(&self, _: &Notes) -> Table {
        let mut optics = self.stated.clone();
        optics.instrument = self.instrument.keys.clone();
        optics.band.carrier = Some(OrWord::Value(self.band.carrier));
        optics.band.bandwidth = Some(self.band.radius);
        optics.band.flatten = Some(self.holograms.flatten);
        optics.focus = Some(OrWord::Value(self.focus));
        let sample = Some(SampleKeys { window: self.window });
        Keys { data: Some(self.holograms.keys.clone()), optics: Some(optics), sample, ..Keys::default() }.write()
    }

    fn refine(&self, _: &Trials, _: &Warnings) -> Result<Option<Refined>> {
        Ok(Refined::of(self.findings.clone(), || self.to_table(&Notes::new())))
    }

    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        self.piece_problem(0, host, warnings)
    }

    fn judge(&self, piece: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        self.fit_of(self.frames_of(piece).start, solution, host)
    }

    fn review(&self, fit: &mut Fit, trials: &Trials) -> Result<()> {
        self.check_the_bench(fit, &trials.host)
    }

    fn pieces(&self) -> Option<&dyn Pieces> {
        Some(self)
    }

    fn live(&self) -> Option<&dyn Live> {
        Some(self)
    }

    fn batched(&self) -> Option<&dyn Batched> {
        Some(self)
    }
}
