//! Whether a field can be trusted. The thresholds were set on simulated holograms, and checked on the two measured ones
//! that `docs/offaxis.md` names.

use super::Offaxis;
use crate::base::{Plane, places};
use crate::imaging::wavefront::Wavefront;
use crate::models::common::{Fit, Residual, Unexplained, Verdict, percent};
use crate::optics::offaxis::Flatten;
use crate::solve::Solution;

const ADVICE: &str =
    "check optics.carrier and optics.bandwidth, the exposure, and that the fringes are finer than the sample's detail";
const UNEXPLAINED: Unexplained = Unexplained { doubtful: 0.2, poor: 0.35, advice: ADVICE };

/// The share of a hologram's variation outside the band, noise included, from which a field is doubtful, and poor.
const OUTSIDE: [f64; 2] = [0.5, 0.75];

/// Radians: of the clear part's scatter, and of a tilt that is left in.
const SCATTER: f64 = 0.2;
const TILT: f64 = 3.0;

impl Offaxis {
    pub(super) fn fit_of(&self, solution: &Solution) -> Fit {
        // The comparison takes its part to be periodic, which its edges are not.
        let Plane { h, w } = solution.fit.plane();
        let edge = ((1.0 / self.band.radius) as usize).min(h.min(w) / 4);
        let is_inner = |(_, y, x)| f64::from((edge..h - edge).contains(&y) && (edge..w - edge).contains(&x));
        let weights = places(1, Plane::new(h, w)).map(is_inner);
        let mut fit = Residual::new(&solution.fit, 0, weights, |fringes| fringes).judge(None, &UNEXPLAINED);

        let field = &solution.object;
        let flatten = self.holograms.flatten;
        if self.empty.is_none() && matches!(flatten, Flatten::Tilt | Flatten::Curvature) {
            if self.holograms.wavefront(field).is_some_and(|wavefront| wavefront.scatter > SCATTER) {
                let cause = "too little of the field is clear to fit its tilt and curvature; give data.background, a hologram of the empty scene";
                fit.blame(Verdict::Doubtful, cause.into());
            }
        } else if self.empty.is_some() && flatten == Flatten::Level {
            let wavefront = Wavefront::of(field, 1);
            if wavefront.tilt() > TILT {
                let cause = format!(
                    "the phase tilts by {:.0} rad across the field; if the fringes have moved since data.background, set optics.flatten = \"tilt\"",
                    wavefront.tilt()
                );
                fit.blame(Verdict::Doubtful, cause);
            }
        }
        if fit.residual > OUTSIDE[0] {
            let cause = format!(
                "the fringes are faint or elsewhere: {} of the hologram's variation lies outside the band; {ADVICE}",
                percent(fit.residual)
            );
            fit.blame(if fit.residual > OUTSIDE[1] { Verdict::Poor } else { Verdict::Doubtful }, cause);
        }
        if solution.fit.frame(0).all(|value| value == solution.fit.get(0)) {
            fit.blame(Verdict::Poor, "a hologram is blank; check the exposure, or leave it out with data.range".into());
        }
        fit
    }
}
