//! Whether a field can be trusted. `tests/cli/offaxis.rs` checks the thresholds.

use std::f64::consts::TAU;

use super::Offaxis;
use crate::base::{Array, Plane, Rect, Result, places};
use crate::engine::Backend;
use crate::imaging::background::{Background, Doubt};
use crate::imaging::phase::Phase;
use crate::models::common::{Fit, Residual, Unexplained, Verdict, percent};
use crate::optics::offaxis::{Flatten, Sideband, spill};
use crate::solve::Solution;

const ADVICE: &str =
    "check optics.carrier and optics.bandwidth, the exposure, and that the fringes are finer than the sample's detail";
const UNEXPLAINED: Unexplained = Unexplained { doubtful: 0.2, poor: 0.35, advice: ADVICE };

/// The share of a hologram's variation outside the band, noise included, from which a field is doubtful, and poor.
const OUTSIDE: [f64; 2] = [0.5, 0.75];

/// The [`spill`] from which the orders overlap.
const SPILL: f64 = 0.04;

/// Radians: of a tilt that is left in, and of a background whose removal is worth a word.
const TILT: f64 = 3.0;
const NOTABLE: f64 = 0.3;

impl Offaxis {
    pub(super) fn fit_of(&self, frame: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        // The comparison takes its part to be periodic, which its edges are not.
        let Plane { h, w } = solution.fit.plane();
        let edge = ((1.0 / self.band.radius) as usize).min(h.min(w) / 4);
        let is_inner = |(_, y, x)| f64::from((edge..h - edge).contains(&y) && (edge..w - edge).contains(&x));
        let weights = places(1, Plane::new(h, w)).map(is_inner);
        let mut fit = Residual::new(&solution.fit, 0, weights, |fringes| fringes).judge(None, &UNEXPLAINED);

        self.judge_the_phase(&mut fit, solution.object.cut(0..1, Rect::whole(self.plane())), frame, host)?;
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
        Ok(fit)
    }

    fn judge_the_phase(&self, fit: &mut Fit, field: Array, frame: usize, host: &Backend) -> Result<()> {
        let (phase, background) = self.holograms.survey(&field);
        let (flatten, has_empty) = (self.holograms.flatten, self.empty.is_some());
        let [tilt, bend] = [background.tilt(), background.bend()];
        let mut doubt = |cause: String| fit.blame(Verdict::Doubtful, cause);
        match background.doubt.filter(|_| flatten != Flatten::None) {
            Some(_) if !has_empty => doubt(
                "too little of the field is clear to tell the background from the sample; give data.background, a hologram of the empty scene".into(),
            ),
            Some(Doubt::Missing) => doubt(
                "no flat background shows the phase's zero, so its lowest parts are taken for 0; record a field with some empty background in it, and data.background just before".into(),
            ),
            Some(Doubt::Shape) => doubt(
                "the background's shape under the sample is uncertain; record a field with background on all sides, and data.background just before".into(),
            ),
            None if has_empty && flatten == Flatten::Level && tilt > TILT => doubt(format!(
                "the phase tilts by {tilt:.0} rad across the field; if the fringes have moved since data.background, leave optics.flatten out"
            )),
            None => {}
        }
        // Out of focus a sample has dark fringes of its own.
        let steepest = (0.75 * TAU * self.band.radius) as f32;
        let tear = if self.focus == 0.0 {
            phase.tear(steepest, &background)
        } else {
            let sharp = self.refocused(self.holograms.flattened(field), frame, self.focus, host)?;
            Phase::of(&sharp).tear(steepest, &Background::zero())
        };
        if let Some([x, y]) = tear {
            doubt(format!(
                "the phase at [{x}, {y}] is too steep for the sideband, so unwrapping may lose whole turns; magnify more, use finer fringes, or match the medium's index"
            ));
        }
        if flatten == Flatten::Auto && background.rival > 0.0 {
            fit.assumed.push(format!(
                "of two flat levels the lower is the background, with {} of the field beside {} on the other; \
                 optics.flatten = \"level\" takes the wider",
                percent(background.share),
                percent(background.rival)
            ));
        }
        if flatten == Flatten::Auto && has_empty && tilt + bend > NOTABLE {
            fit.assumed.push(format!(
                "the background is level, so {tilt:.1} rad of tilt and {bend:.1} of curvature are the setup's drift since \
                 data.background, and no shape of the sample; optics.flatten = \"none\" keeps them"
            ));
        } else if flatten == Flatten::Auto && tilt + bend > NOTABLE {
            fit.assumed.push(format!(
                "the background is level, so {tilt:.1} rad of tilt and {bend:.1} of curvature are the optics', and no \
                 shape of the sample; data.background measures them, and optics.flatten = \"none\" keeps them"
            ));
        }
        Ok(())
    }

    /// What holds for the whole recording: the orders' distance, the focus and the sign.
    pub(super) fn check_the_bench(&self, fit: &mut Fit, host: &Backend) -> Result<()> {
        if self.stated.sideband == Some(Sideband::Unknown) {
            let [own, other] = [1.0, -1.0].map(|sign| Sideband::word_of(self.band.carrier.map(|own| sign * own)));
            let cause = format!(
                "the sample does not show which sideband is its own, so the phase's sign is a guess; state optics.sideband = \
                 {own:?} or {other:?}, as a few cells on an empty background give it for this setup"
            );
            fit.blame(Verdict::Doubtful, cause);
        }
        let (frame, hologram) = self.middle()?;
        self.check_focus(fit, frame, &hologram, host)?;
        let spill = spill(&hologram, self.band, host)?;
        if spill > SPILL && fit.residual <= OUTSIDE[0] {
            let cause = format!(
                "the orders overlap: {} of the sample's light lies at the sideband's edge; {ADVICE}",
                percent(spill)
            );
            fit.blame(Verdict::Doubtful, cause);
        }
        Ok(())
    }
}
