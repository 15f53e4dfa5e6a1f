//! Whether an image can be trusted. With a loose support many wrong images fit a pattern, so the starts also have to
//! agree.

use super::Farfield;
use super::centre::SYMMETRIC;
use super::consensus::ring_frequencies;
use super::finish::AGREEMENT;
use crate::base::Kind;
use crate::models::common::{Fit, Residual, Unexplained, Verdict, percent};
use crate::solve::Solution;

const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: 0.11,
    poor: 0.2,
    advice: "check the support and the pattern's centre, or try more solver.starts",
};

/// The agreement of the starts below which an image is doubtful, and poor. They were set on the scenes of
/// `benches/farfield.py`, with other seeds than it uses, and on no measured pattern.
const AGREED: [f64; 2] = [0.97, 0.9];

impl Farfield {
    pub(super) fn fit_of(&self, solution: &Solution) -> Fit {
        let weights = self.measured.centred().map(|(_, weight)| weight).values;
        let mut fit = Residual::new(&solution.fit, 0, weights, |magnitude| magnitude).judge(None, &UNEXPLAINED);
        if let Some([whole, rings @ ..]) = solution.history.notes.get(AGREEMENT).map(Vec::as_slice) {
            fit.transfer = ring_frequencies().zip(rings.iter().copied()).filter(|(_, share)| *share >= 0.0).collect();
            if (0.0..AGREED[0]).contains(whole) {
                let cause = format!(
                    "the best starts agree to only {}, so the pattern does not settle the image; give a tight prior.support, or try more solver.starts and iterations",
                    percent(*whole)
                );
                fit.blame(if *whole < AGREED[1] { Verdict::Poor } else { Verdict::Doubtful }, cause);
            }
        }

        let plane = self.shape().plane;
        let [x, y] = self.found.centre.place(plane);
        let off = self.centre.distance([x, y], plane);
        if self.kind == Kind::Real && self.found.symmetry > SYMMETRIC && off > 0.3 {
            let cause = format!(
                "the pattern is symmetric about [{x}, {y}], {off:.1} px from data.centre; set that to \"auto\""
            );
            fit.blame(if off > 1.0 { Verdict::Poor } else { Verdict::Doubtful }, cause);
        } else if self.kind == Kind::Real && self.found.symmetry < SYMMETRIC {
            fit.blame(
                fit.verdict,
                "the pattern is not symmetric, as a real object's is; try sample.kind = \"complex\"".into(),
            );
        }
        fit
    }
}
