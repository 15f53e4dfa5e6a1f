//! Whether a volume can be trusted. Views that say little about depth are fitted well by a wrong one, so the misfit
//! alone does not tell.

use nalgebra::Vector3;

use super::views::Views;
use crate::base::Array;
use crate::models::common::{Fit, Residual, Unexplained, Verdict};
use crate::solve::Solution;

const UNEXPLAINED: Unexplained = Unexplained {
    doubtful: 0.2,
    poor: 0.4,
    advice: "check the angles and their signs, the axis, the focus and the volume's depth",
};

/// Degrees between the two most different views, below which they show no depth. Angles in radians that are read as
/// degrees stay below these, over two turns of a sample and any tilt of the light.
const LEAST_TURN: f64 = 13.0;
const LEAST_TILT: f64 = 3.2;

/// A volume clips its sample if an end slice holds this share of what the fullest one does.
const CLIPPED: f64 = 0.6;

impl Views {
    /// The degrees between the two most different directions from which the sample is seen.
    fn span(&self) -> f64 {
        let direction = |view: usize| {
            let [x, y] = self.sines[view];
            self.turn(view) * Vector3::new((1.0 - x * x - y * y).sqrt(), y, x)
        };
        let directions: Vec<_> = (0..self.count()).map(direction).collect();
        let cosines = directions.iter().flat_map(|a| directions.iter().map(|b| a.dot(b)));
        cosines.fold(1.0, f64::min).max(-1.0).acos().to_degrees()
    }

    pub fn judge(&self, solution: &Solution) -> Fit {
        let mut fit = Residual::new(&solution.fit, 0, std::iter::repeat(1.0), |part| part).judge(None, &UNEXPLAINED);
        if self.slices < 4 {
            return fit;
        }
        if self.rotations.is_none() && is_clipped(&solution.object) {
            fit.blame(Verdict::Doubtful, "the sample reaches the volume's first or last slice, which makes its index too high; raise sample.slices, or check optics.focus".into());
        }
        let span = self.span();
        if span < if self.rotations.is_some() { LEAST_TURN } else { LEAST_TILT } {
            fit.blame(Verdict::Poor, format!("the views differ by only {span:.1}°, which shows no depth; if the angles are radians, say so in their table's header, as in \"x (rad)\", or give degrees"));
        }
        fit
    }
}

fn is_clipped(volume: &Array) -> bool {
    let powers: Vec<f64> =
        (0..volume.frames()).map(|slice| volume.frame(slice).map(|value| value.norm_sqr()).sum()).collect();
    powers[0].max(powers[powers.len() - 1]) > CLIPPED * powers.iter().copied().fold(0.0, f64::max)
}
