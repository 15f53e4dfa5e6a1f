//! A tomography job as the user states it. `docs/tomography.md` says what each key means.

use toml::Value;

use crate::base::{Result, limits};
use crate::engine::Norm;
use crate::job::{Count, File, Flag, Form, Interval, Length, Nested, Number, Numbers, OrWord, Source, Words, section};
use crate::models::common::{CountKeys, CropKeys, DualKeys, Stages, WEIGHT};
use crate::optics::InstrumentKeys;
use crate::optics::offaxis::{BandKeys, HologramKeys};
use crate::solve::Schedule;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Fista,
    Ista,
}

/// How the views of each batch are chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    Random,
    /// Momentum adds up how each batch's gradient differs from the whole one, and over a round of all views that comes
    /// to nothing. Each round needs a new order: momentum resonates with a fixed one.
    Shuffled,
}

/// What the frames are.
#[derive(Clone, Copy, PartialEq)]
pub enum Values {
    Field,
    Offaxis,
}

#[derive(Clone, PartialEq)]
pub enum Init {
    Zero,
    Backprojection,
    Volume(Source),
}

/// A table with a row of `[x, y]` for each view, written out in the job.
pub fn written_out(rows: &[[f64; 2]]) -> Source {
    Source::Numbers(Value::Array(rows.iter().map(|row| row.to_vec().into()).collect()))
}

/// To so many decimals, as what is fitted is stated.
pub fn to_decimals(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0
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
    pub struct FieldKeys(holograms: HologramKeys) {
        values: Values = Words(&[("field", Values::Field), ("offaxis", Values::Offaxis)]),
        illumination: Source = File,
        gain: Vec<f64> = Numbers(Number::Positive),
        phase: Vec<f64> = Numbers(Number::Finite),
    }
}

section! {
    pub struct OpticsKeys(instrument: InstrumentKeys, band: BandKeys) {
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
        axis: Vec<f64> = Numbers(Number::Finite),
        shifts: Source = File,
    }
}

section! {
    pub struct PriorKeys {
        bounds: [f64; 2] = Interval,
        support: Source = File,
        tv: OrWord<Schedule> = WEIGHT,
        tv_norm: Norm = Words(&[("isotropic", Norm::Volume), ("anisotropic", Norm::Anisotropic)]),
        tv_detail: f64 = Length(Number::Positive),
        tv_start: f64 = Number::Positive,
        denoiser: bool = Flag,
    }
}

section! {
    pub struct SolverKeys(count: CountKeys, dual: DualKeys) {
        algorithm: Algorithm = Words(&[("fista", Algorithm::Fista), ("ista", Algorithm::Ista)]),
        batch: usize = Count(1, limits::FRAMES),
        order: Order = Words(&[("random", Order::Random), ("shuffled", Order::Shuffled)]),
        step: f64 = Number::Positive,
        step_decay: bool = Flag,
        root: usize = Count(1, 64),
        init: Init = InitForm,
    }
}
