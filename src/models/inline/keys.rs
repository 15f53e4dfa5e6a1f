//! An inline job as the user states it. `docs/inline.md` says what each key means.

use toml::Value;

use super::bounds::{BoundsForm, StatedBounds};
use crate::base::{Result, refuse};
use crate::data::DataKeys;
use crate::job::{File, Form, Nested, Number, OrWord, Source, Words, section};
use crate::models::common::{CountKeys, CropKeys, Stages, WEIGHT};
use crate::optics::PathKeys;
use crate::solve::Schedule;

#[derive(Clone, Copy, PartialEq)]
pub enum Sample {
    Phase,
    Absorbing,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Fista,
    Ista,
    Lbfgsb,
    Fienup,
    FienupFista,
}

impl Algorithm {
    pub fn is_fienup(self) -> bool {
        matches!(self, Self::Fienup | Self::FienupFista)
    }
}

/// The form of a weight that follows no schedule.
struct Steady;

impl Form<OrWord<Schedule>> for Steady {
    fn parse(&self, value: &Value) -> Result<OrWord<Schedule>> {
        match WEIGHT.parse(value)? {
            OrWord::Value(Schedule { start, end }) if start != end => {
                refuse!("this weight takes one number, not [start, end]")
            }
            weight => Ok(weight),
        }
    }

    fn write(&self, weight: &OrWord<Schedule>) -> Value {
        WEIGHT.write(weight)
    }
}

section! {
    pub struct Keys(stages: Stages<SolverKeys, PriorKeys>) {
        data: DataKeys = Nested,
        optics: PathKeys = Nested,
        sample: SampleKeys = Nested,
        output: CropKeys = Nested,
    }
}

section! {
    pub struct SampleKeys {
        kind: Sample = Words(&[("phase", Sample::Phase), ("absorbing", Sample::Absorbing)]),
    }
}

section! {
    pub struct PriorKeys {
        sparsity: OrWord<Schedule> = Steady,
        edge: OrWord<Schedule> = Steady,
        edge_scale: f64 = Number::Positive,
        smooth: OrWord<Schedule> = Steady,
        support: Source = File,
        bounds: StatedBounds = BoundsForm,
        real_bounds: StatedBounds = BoundsForm,
        imag_bounds: StatedBounds = BoundsForm,
    }
}

section! {
    pub struct SolverKeys(count: CountKeys) {
        algorithm: Algorithm = Words(&[
            ("fista", Algorithm::Fista),
            ("ista", Algorithm::Ista),
            ("lbfgsb", Algorithm::Lbfgsb),
            ("fienup", Algorithm::Fienup),
            ("fienup-fista", Algorithm::FienupFista),
        ]),
        step: f64 = Number::Positive,
        init: Source = File,
    }
}
