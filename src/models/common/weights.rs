//! The weights in `[prior]`, as far as all models read them alike.

use toml::Value;

use crate::base::{Result, refuse};
use crate::engine::Norm;
use crate::job::{Denoiser, Form, Number, OrWord, Reading, WordOr, Words};
use crate::solve::Schedule;

/// The form of one number, or `[start, end]`.
pub struct NumberOrEnds;

impl Form<Schedule> for NumberOrEnds {
    fn parse(&self, value: &Value) -> Result<Schedule> {
        let number = |value| Number::NotNegative.parse(value);
        match value {
            Value::Array(ends) if ends.len() == 2 => Ok(Schedule { start: number(&ends[0])?, end: number(&ends[1])? }),
            Value::Integer(_) | Value::Float(_) => number(value).map(Schedule::constant),
            _ => refuse!("{value} is not a number or [start, end]"),
        }
    }

    fn write(&self, &Schedule { start, end }: &Schedule) -> Value {
        if start == end { start.into() } else { vec![start, end].into() }
    }
}

pub const WEIGHT: WordOr<NumberOrEnds> = WordOr("auto", NumberOrEnds);

/// `tv_norm` for frames.
pub const TV_NORMS: Words<Norm> = Words(&[("anisotropic", Norm::Anisotropic), ("isotropic", Norm::Planar)]);

/// A prior's weights, with `None` for those to be chosen. Weights that are left out are chosen too, but 0 once any is
/// given a number.
pub fn resolve_weights<const N: usize>(stated: [Option<OrWord<Schedule>>; N]) -> [Option<Schedule>; N] {
    let any_number = stated.iter().any(|weight| matches!(weight, Some(OrWord::Value(_))));
    stated.map(|weight| weight.map_or(any_number.then_some(Schedule::ZERO), OrWord::value))
}

/// `denoiser = true` takes the function that came with the job.
pub fn resolve_denoiser(stated: Option<bool>, key: &str, reading: &Reading) -> Result<Option<Denoiser>> {
    match (stated, reading.denoiser()) {
        (Some(true), None) => refuse!(
            "{key}: it needs a function: call phasecube.run(job, denoiser=…) from Python, or Job::set_denoiser from Rust"
        ),
        (Some(true), denoiser) => Ok(denoiser.cloned()),
        _ => Ok(None),
    }
}

/// The name under which stage `index` of `count` notes the TV weight that it chooses. Checkpoints store it.
pub fn chosen_name(index: usize, count: usize) -> String {
    if count == 1 { "prior.tv".into() } else { format!("solver.{index}.prior.tv") }
}

/// To three digits, which is all that a chosen weight deserves, and which hides the last bits of any one device.
pub fn rounded(weight: f64) -> f64 {
    format!("{weight:.2e}").parse().unwrap_or(weight)
}
