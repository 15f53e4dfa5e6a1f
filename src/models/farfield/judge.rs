//! Whether an image can be trusted. With a loose support many wrong images fit a pattern, so the starts also have to
//! agree.

use super::Farfield;
use super::centre::SYMMETRIC;
use super::consensus::ring_frequencies;
use super::finish::{AGREEMENT, CONVERGED};
use crate::base::Kind;
use crate::models::common::{Fit, Residual, Unexplained, Verdict, percent};
use crate::solve::{Notes, Solution};

const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: 0.11,
    poor: 0.2,
    advice: "check the support and the pattern's centre, or try more solver.starts",
};

/// The agreement of the starts below which an image is doubtful, and poor. `benches/farfield.py` checks them, on
/// simulated patterns only.
const AGREED: [f64; 2] = [0.97, 0.9];

/// Blames starts that agree to only this `share`.
fn blame_the_starts(share: f64, notes: &Notes, fit: &mut Fit) {
    let agreed = percent(share);
    // A start that fits clearly worse can confirm the best one, but cannot show that it is wrong.
    if notes.get(CONVERGED).is_some_and(|count| *count == [1.0]) {
        let cause = format!(
            "no other start fits as well as the best, and the next one agrees with it to only {agreed}, so nothing confirms the image; try more solver.starts and iterations, or give a tight prior.support"
        );
        fit.blame(Verdict::Doubtful, cause);
    } else {
        let cause = format!(
            "the best starts agree to only {agreed}, so the pattern does not settle the image; give a tight prior.support, or try more solver.starts and iterations"
        );
        fit.blame(if share < AGREED[1] { Verdict::Poor } else { Verdict::Doubtful }, cause);
    }
}

impl Farfield {
    fn compare_the_starts(&self, notes: &Notes, fit: &mut Fit) {
        let Some([whole, rings @ ..]) = notes.get(AGREEMENT).map(Vec::as_slice) else { return };
        fit.transfer = ring_frequencies().zip(rings.iter().copied()).filter(|(_, share)| *share >= 0.0).collect();
        // Starts that are scattered round one image come back to it, even if it is wrong.
        let shared_start = match self.start {
            Some(_) => Some(("solver.init", "compare it with a run without that")),
            None if self.stages[0].average == 1 => {
                Some(("the stage before", "give the first stage solver.starts and solver.average"))
            }
            None => None,
        };
        if (0.0..AGREED[0]).contains(whole) {
            blame_the_starts(*whole, notes, fit);
        } else if let Some((source, advice)) = shared_start.filter(|_| fit.verdict == Verdict::Good) {
            let cause =
                format!("all starts come from {source}, so their agreement does not confirm the image; {advice}");
            fit.blame(Verdict::Doubtful, cause);
        }
    }

    pub(super) fn fit_of(&self, solution: &Solution) -> Fit {
        let weights = self.measured.centred().map(|(_, weight)| weight).values;
        let mut fit = Residual::new(&solution.fit, 0, weights, |magnitude| magnitude).judge(None, &UNEXPLAINED);
        self.compare_the_starts(&solution.history.notes, &mut fit);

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
