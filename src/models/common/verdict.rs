//! Whether a picture can be trusted.
//!
//! Noise is white, and new in every frame. Whatever else the model leaves unexplained means that the job does not
//! describe the bench. `benches/verdicts.py` checks the thresholds.

use serde::{Deserialize, Serialize};

use super::percent;
use crate::base::Array;
use crate::evidence::{Gain, tuning};

/// A square misfit of up to this many times that of the noise counts as noise.
const ABOVE_NOISE: f64 = 1.5;

/// How far a picture can be trusted. Verdicts are ordered from good to poor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The model explains the data, and the result shows no sign of a mistake.
    Good,
    /// Something is off. Look at the report before trusting the numbers.
    Doubtful,
    /// The picture is most likely wrong.
    Poor,
}

impl Verdict {
    /// For a sign that is doubtful beyond the first limit, and poor beyond the second.
    pub(crate) fn beyond(sign: f64, [doubtful, poor]: [f64; 2]) -> Self {
        match sign {
            _ if sign > poor => Self::Poor,
            _ if sign > doubtful => Self::Doubtful,
            _ => Self::Good,
        }
    }

    /// For a job that has lost against another reading of it.
    pub(crate) fn of(gain: Gain) -> Self {
        Self::beyond(gain.share, [0.0, tuning::gain::MISTAKE])
    }
}

/// As in `run.json`: `good`, `doubtful` or `poor`.
impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// How well a result explains its data. Of a run in pieces, the worst piece does.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// The root mean square misfit of one measurement's amplitudes, over that of the amplitudes.
    pub residual: f64,
    /// The part of that which is noise.
    pub noise: f64,
    /// The share of the measurement's contrast that neither the result nor noise explains. The verdict goes by this.
    /// Results of release 0.1.0 do not have it.
    #[serde(default)]
    pub unexplained: Option<f64>,
    /// What follows from that, and from the result itself.
    pub verdict: Verdict,
    /// Why it is not good, the likeliest cause first.
    pub causes: Vec<String>,
    /// What would likely make a good picture better.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hints: Vec<String>,
    /// The phase retrieval transfer function of a far-field run with several starts: pairs of a frequency in cycles a
    /// pixel, and how well the starts' phases agree there, from 0 to 1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub transfer: Vec<(f64, f64)>,
    /// Each thing that the frames could not decide and that has changed the result: what was assumed, how large it is,
    /// and the key that states it.
    #[serde(default)]
    pub assumed: Vec<String>,
}

/// In one line, with the likeliest cause.
impl std::fmt::Display for Fit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.verdict)?;
        if let Some(share) = self.unexplained {
            write!(f, " ({} of the frames' contrast is unexplained)", percent(share))?;
        }
        self.causes.first().map_or(Ok(()), |cause| write!(f, ": {cause}"))
    }
}

/// One measurement beside its model. NaN marks a pixel that does not count.
pub struct Residual {
    measured: Vec<f64>,
    misfit: Vec<f64>,
    width: usize,
}

/// Where a model's verdict turns, as shares of the data's variation that neither it nor noise explains.
pub struct Unexplained {
    pub doubtful: f64,
    pub poor: f64,
    /// What a user should check.
    pub advice: &'static str,
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.filter(|value| value.is_finite()).fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

impl Residual {
    /// From frames `first` and `first + 1` of `fit`, whose numbers `scale` brings to one on which noise is even.
    pub fn new(fit: &Array, first: usize, weights: impl IntoIterator<Item = f64>, scale: fn(f64) -> f64) -> Self {
        let counted = |(value, weight): (crate::base::C64, f64)| if weight > 0.0 { scale(value.re) } else { f64::NAN };
        let measured: Vec<f64> = fit.frame(first).zip(weights).map(counted).collect();
        let misfit = fit.frame(first + 1).zip(&measured).map(|(model, measured)| scale(model.re) - measured).collect();
        Self { measured, misfit, width: fit.plane().w }
    }

    /// The same for intensities.
    pub fn of_amplitudes(fit: &Array, first: usize, weights: impl IntoIterator<Item = f64>) -> Self {
        Self::new(fit, first, weights, |intensity| intensity.max(0.0).sqrt())
    }

    /// The mean square of its white part (Immerkær 1996). None where too few pixels lie side by side to tell.
    fn white(&self) -> Option<f64> {
        let Self { misfit, width, .. } = self;
        let bend = |at: usize| misfit[at - 1] - 2.0 * misfit[at] + misfit[at + 1];
        let inner = (*width..misfit.len().saturating_sub(*width)).filter(|at| (1..width - 1).contains(&(at % width)));
        let squares = inner.map(|at| (bend(at - width) - 2.0 * bend(at) + bend(at + width)).powi(2) / 36.0);
        let squares: Vec<f64> = squares.filter(|square| square.is_finite()).collect();
        (squares.len() >= 16).then(|| mean(squares.into_iter()))
    }

    /// The share of its mean square that another measurement's misfit does not have too.
    fn new_share(&self, other: &Self) -> f64 {
        let pairs = || self.misfit.iter().zip(&other.misfit);
        let all = mean(pairs().map(|(a, b)| a * a + b * b));
        if all > 0.0 { (mean(pairs().map(|(a, b)| (a - b).powi(2))) / all).min(1.0) } else { 1.0 }
    }

    /// `next` is another measurement, where there is one.
    pub fn judge(&self, next: Option<&Self>, limits: &Unexplained) -> Fit {
        let size = mean(self.measured.iter().map(|value| value * value)).max(1e-300);
        let variation = (size - mean(self.measured.iter().copied()).powi(2)).max(1e-6 * size);
        let misfit = mean(self.misfit.iter().map(|value| value * value));
        let noise = self.white().unwrap_or(misfit).min(misfit * next.map_or(1.0, |next| self.new_share(next)));
        // The noise is known only roughly, so a misfit near it counts as noise.
        let unexplained = ((misfit - ABOVE_NOISE * noise).max(0.0) / variation).sqrt().min(1.0);

        let mut fit = Fit {
            residual: (misfit / size).sqrt(),
            noise: (noise / size).sqrt(),
            unexplained: Some(unexplained),
            verdict: Verdict::Good,
            causes: Vec::new(),
            hints: Vec::new(),
            transfer: Vec::new(),
            assumed: Vec::new(),
        };
        let verdict = Verdict::beyond(unexplained, [limits.doubtful, limits.poor]);
        fit.blame(verdict, format!("the model does not fit well; {}", limits.advice));
        fit
    }
}

impl Fit {
    /// Makes the verdict at least this bad. A later cause is taken to be the more specific one.
    pub(crate) fn blame(&mut self, verdict: Verdict, cause: String) {
        if verdict > Verdict::Good {
            self.verdict = self.verdict.max(verdict);
            self.causes.retain(|known| *known != cause);
            self.causes.insert(0, cause);
            self.hints.clear();
        }
    }

    pub(crate) fn worse(self, other: Self) -> Self {
        if (other.verdict, other.unexplained, other.residual) > (self.verdict, self.unexplained, self.residual) {
            other
        } else {
            self
        }
    }
}
