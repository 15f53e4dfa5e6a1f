//! A holography job as the user states it. `docs/job.md` says what each key means.

use crate::base::{Plane, limits};
use crate::data::DataKeys;
use crate::engine::Norm;
use crate::evidence::thin::Sign;
use crate::job::{Count, File, Flag, Length, Nested, Number, OrWord, Pixels, Source, WordOr, Words, section};
use crate::models::common::{CountKeys, DualKeys, Stages, TV_NORMS, WEIGHT};
use crate::optics::PathKeys;
use crate::solve::Schedule;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Fista,
    Ista,
}

/// What a stage solves for.
#[derive(Clone, Copy, PartialEq)]
pub enum Solved {
    Transmittance,
    Phase,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Coordinates {
    Sample,
    Sensor,
}

section! {
    pub struct Keys(stages: Stages<SolverKeys, PriorKeys>) {
        data: DataKeys = Nested,
        optics: OpticsKeys = Nested,
        sample: SampleKeys = Nested,
        output: OutputKeys = Nested,
    }
}

section! {
    pub struct OpticsKeys(path: PathKeys) {
        pixel_response: Source = File,
    }
}

section! {
    pub struct SampleKeys {
        frames: OrWord<usize> = WordOr("each", Count(1, limits::FRAMES)),
        upsample: usize = Count(1, 32),
        motion: bool = Words(&[("none", false), ("estimate", true)]),
        window: usize = Count(1, limits::FRAMES),
        overlap: usize = Count(0, limits::FRAMES),
        tile: Plane = Pixels,
        refocus: f64 = Length(Number::Positive),
    }
}

section! {
    pub struct PriorKeys {
        tv: OrWord<Schedule> = WEIGHT,
        tv_time: OrWord<Schedule> = WEIGHT,
        tv_time_limit: f64 = Number::NotNegative,
        tv_norm: Norm = TV_NORMS,
        sign: Sign = Words(&[("positive", Sign::Positive), ("negative", Sign::Negative), ("either", Sign::Either)]),
        sparsity: f64 = Number::NotNegative,
        clearness: f64 = Number::NotNegative,
        support: Source = File,
        max_amplitude: f64 = Number::Positive,
        denoiser: bool = Flag,
    }
}

section! {
    pub struct SolverKeys(count: CountKeys, dual: DualKeys) {
        algorithm: Algorithm = Words(&[("fista", Algorithm::Fista), ("ista", Algorithm::Ista)]),
        unknown: Solved = Words(&[("transmittance", Solved::Transmittance), ("phase", Solved::Phase)]),
        transport: bool = Flag,
        step: f64 = Number::Positive,
        settled: f64 = Number::NotNegative,
        precondition: bool = Flag,
        packed_dual: bool = Flag,
        motion: bool = Flag,
        init: Source = File,
    }
}

section! {
    pub struct OutputKeys {
        coordinates: Coordinates = Words(&[("sample", Coordinates::Sample), ("sensor", Coordinates::Sensor)]),
        crop: bool = Flag,
    }
}
