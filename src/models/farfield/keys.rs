//! A far-field job as the user states it. `docs/farfield.md` says what each key means.

use super::centre::{Centre, CentreForm};
use super::gaps::Rectangles;
use crate::base::{Kind, Rect};
use crate::data::DataKeys;
use crate::engine::Norm;
use crate::job::{Count, File, Flag, Interval, Nested, Number, OrWord, Source, Words, section};
use crate::models::common::{CountKeys, CropKeys, DualKeys, NumberOrEnds, Stages, TV_NORMS, WEIGHT};
use crate::solve::Schedule;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Er,
    Hio,
    Hpr,
    Raar,
    Mfista,
}

section! {
    pub struct Keys(stages: Stages<SolverKeys, PriorKeys>) {
        data: PatternKeys = Nested,
        sample: SampleKeys = Nested,
        output: CropKeys = Nested,
    }
}

section! {
    pub struct PatternKeys(frames: DataKeys) {
        centre: Centre = CentreForm,
        blur: f64 = Number::NotNegative,
        gaps: Vec<Rect> = Rectangles,
    }
}

section! {
    pub struct SampleKeys {
        kind: Kind = Words(&[("real", Kind::Real), ("complex", Kind::Complex)]),
    }
}

section! {
    pub struct PriorKeys {
        support: Source = File,
        bounds: [f64; 2] = Interval,
        max_amplitude: f64 = Number::Positive,
        tv: OrWord<Schedule> = WEIGHT,
        tv_norm: Norm = TV_NORMS,
    }
}

section! {
    pub struct SolverKeys(count: CountKeys, dual: DualKeys) {
        algorithm: Algorithm = Words(&[
            ("hpr", Algorithm::Hpr),
            ("er", Algorithm::Er),
            ("hio", Algorithm::Hio),
            ("raar", Algorithm::Raar),
            ("mfista", Algorithm::Mfista),
        ]),
        beta: f64 = Number::Positive,
        starts: usize = Count(1, 256),
        shrinkwrap: bool = Flag,
        shrinkwrap_threshold: f64 = Number::Positive,
        shrinkwrap_blur: Schedule = NumberOrEnds,
        average: usize = Count(1, 256),
        recentre: bool = Flag,
        step: f64 = Number::Positive,
        init: Source = File,
    }
}
