//! A tomography job as the user states it. `docs/tomography.md` says what each key means.

use toml::Value;

use crate::base::{Result, limits};
use crate::data::SelectionKeys;
use crate::engine::Norm;
use crate::job::{Count, File, Flag, Form, Interval, Length, Nested, Number, OrWord, Source, Words, section};
use crate::models::common::{CountKeys, CropKeys, DualKeys, Stages, WEIGHT};
use crate::optics::InstrumentKeys;
use crate::solve::Schedule;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Fista,
    Ista,
}

#[derive(Clone, PartialEq)]
pub enum Init {
    Zero,
    Backprojection,
    Volume(Source),
}

struct InitForm;

impl Form<Init> for InitForm {
    fn parse(&self, value: &Value) -> Result<Init> {
        match value.as_str() {
            Some("zero") => Ok(Init::Zero),
            Some("backprojection") => Ok(Init::Backprojection),
            _ => File.parse(value).map(Init::Volume),
        }
    }

    fn write(&self, init: &Init) -> Value {
        match init {
            Init::Zero => "zero".into(),
            Init::Backprojection => "backprojection".into(),
            Init::Volume(source) => File.write(source),
        }
    }

    fn sources(&self, init: &Init, key: &str) -> Vec<(String, Source)> {
        if let Init::Volume(source) = init { File.sources(source, key) } else { Vec::new() }
    }
}

section! {
    pub struct Keys(stages: Stages<SolverKeys, PriorKeys>) {
        data: FieldKeys = Nested,
        optics: OpticsKeys = Nested,
        sample: SampleKeys = Nested,
        output: CropKeys = Nested,
    }
}

section! {
    pub struct FieldKeys(selection: SelectionKeys) {
        illumination: Source = File,
    }
}

section! {
    pub struct OpticsKeys(instrument: InstrumentKeys) {
        tilts: Source = File,
        obliquity: bool = Flag,
        focus: f64 = Length(Number::Finite),
    }
}

section! {
    pub struct SampleKeys {
        slices: usize = Count(1, limits::SLICES),
        slice: f64 = Length(Number::Positive),
        rotations: Source = File,
    }
}

section! {
    pub struct PriorKeys {
        bounds: [f64; 2] = Interval,
        support: Source = File,
        tv: OrWord<Schedule> = WEIGHT,
        tv_norm: Norm = Words(&[("isotropic", Norm::Volume), ("anisotropic", Norm::Anisotropic)]),
        denoiser: bool = Flag,
    }
}

section! {
    pub struct SolverKeys(count: CountKeys, dual: DualKeys) {
        algorithm: Algorithm = Words(&[("fista", Algorithm::Fista), ("ista", Algorithm::Ista)]),
        batch: usize = Count(1, limits::FRAMES),
        step: f64 = Number::Positive,
        step_decay: bool = Flag,
        init: Init = InitForm,
    }
}
