//! Tells a run that has diverged from one that has not.
//!
//! Bounds, phasors and fitted gains keep many a diverged iteration finite, so its cost only climbs to a plateau. And a
//! rising cost alone is no sign: a prior or a constraint lifts it above a perfect start's. But within its safe step a
//! method cannot diverge. So only a stage that oversteps is judged by its cost, against one that it has to beat.

use crate::base::{Error, ErrorKind, Result};

/// An overstepping stage has diverged if its cost ends this share of the starting cost above its least.
const DIVERGED: f64 = 0.25;

/// It draws a warning if its cost ends this many times its least, by more than rounding.
const UNSTEADY: f64 = 1.1;
const ROUNDING: f64 = 1e-4;

/// A setting above the largest value for which a method is known to converge.
#[derive(Clone, Copy, Debug)]
pub struct Overstep {
    key: &'static str,
    value: f64,
    safe: f64,
    /// Whether the cost may rise again while all is well, as where the objective itself changes.
    cost_may_rise: bool,
}

fn diverged(message: String) -> Error {
    Error::new(ErrorKind::Diverged, message)
}

impl Overstep {
    /// None if `value` is safe.
    pub fn of(key: &'static str, value: f64, safe: f64) -> Option<Self> {
        (value > 1.02 * safe).then_some(Self { key, value, safe, cost_may_rise: false })
    }

    pub fn where_the_cost_may_rise(self) -> Self {
        Self { cost_may_rise: true, ..self }
    }

    fn advice(self) -> String {
        let Self { key, value, safe, .. } = self;
        format!("{key} = {value} is above the safe {}, so lower it or leave it out", safe as f32)
    }

    /// Judges a finished stage by its `costs`. `first` is that of the whole problem's start. Returns any warning.
    pub(super) fn judge(self, first: f64, to_beat: f64, costs: &[f64]) -> Result<Option<String>> {
        let Some(&last) = costs.last() else { return Ok(None) };
        let least = if self.cost_may_rise { to_beat } else { costs.iter().copied().fold(to_beat, f64::min) };
        let scale = first.max(to_beat);
        if last - least > DIVERGED * scale {
            let course = format!("its cost rose from {least:.3e} to {last:.3e}");
            return Err(diverged(format!("the iteration diverged: {course}; {}", self.advice())));
        }
        let is_unsteady = last > UNSTEADY * least + ROUNDING * scale;
        let is_stuck = last >= to_beat && last > ROUNDING * scale;
        Ok((is_unsteady || is_stuck).then(|| format!("the cost did not fall steadily; {}", self.advice())))
    }
}

/// The error for numbers that are no longer finite, or are on their way there.
pub fn not_finite(iteration: usize, overstep: Option<Overstep>) -> Error {
    diverged(match (iteration, overstep) {
        (0, _) => "the cost is not finite at the start; the data's scale is beyond single precision, so rescale or normalise them".into(),
        (_, Some(overstep)) => format!("the iteration diverged by iteration {iteration}; {}", overstep.advice()),
        (_, None) => format!("the iteration diverged by iteration {iteration}; check the data's scale, and any solver.step or denoiser"),
    })
}

/// Whether costs, by iteration, are growing without bound, so that there is no use in going on.
pub(super) fn is_running_away(costs: &[(usize, f64)]) -> bool {
    let [(_, first), .., (_, before), (_, last)] = *costs else { return false };
    last > 1e3 * first && last > 10.0 * before && before > 10.0 * first
}
