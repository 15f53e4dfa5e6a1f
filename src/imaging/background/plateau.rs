//! The level at which the values of a flat region pile up.
//!
//! Round the top of a smooth hill, values are about evenly dense. A plateau has far more in its window than in the
//! windows to either side. All of that is relative, so a faint sample is treated as a thick one is.

/// How many times as many values a flat region has in its window as in the fuller flank, and its least share.
const PROMINENCE: f64 = 2.2;
const LEAST_SHARE: f64 = 0.02;

/// Radians: the finest tolerance, one that is flat beside any sample, and one that is flat beside none.
const FINEST: f64 = 1e-3;
const QUIET: f64 = 0.1;
const ROUGH: f64 = 0.5;

/// A plateau counts beside the best one from this share of its score, and beside the flattest up to so many times its
/// tolerance.
const RIVAL_SCORE: f64 = 0.1;
const RIVAL_TOLERANCE: f64 = 4.0;

#[derive(Clone, Copy, Default)]
pub struct Plateau {
    /// The middle of its window, and half its width.
    pub level: f64,
    pub tolerance: f64,
    /// The shares of the values in the window, in the fuller of the two beside it, and on the largest higher plateau.
    pub share: f64,
    pub flank: f64,
    pub rival: f64,
    /// The range of all values, but for a few.
    range: f64,
    /// About the log-likelihood that it gains over evenly spread values.
    score: f64,
}

impl Plateau {
    /// The lowest of those that are flat, since a sample adds phase. If none is flat, the densest window.
    pub fn of(values: &[f64]) -> Self {
        if values.is_empty() {
            return Self::default();
        }
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let quantile = |share: f64| sorted[(share * (sorted.len() - 1) as f64) as usize];
        let range = (quantile(0.995) - quantile(0.005)).max(10.0 * FINEST);
        let shares = (1..40).map(|step| f64::from(step) / 40.0).chain([0.005, 0.015, 0.985, 0.995]);
        let mut windows: Vec<Self> = shares.map(|share| Self::best_round(quantile(share), &sorted, range)).collect();
        windows.sort_by(|a, b| b.score.total_cmp(&a.score));

        let mut flat: Vec<Self> = Vec::new();
        for window in windows.iter().filter(|own| own.is_flat() && own.score > RIVAL_SCORE * windows[0].score.abs()) {
            if flat.iter().all(|other| (window.level - other.level).abs() > 2.0 * (window.tolerance + other.tolerance)) {
                flat.push(*window);
            }
        }
        let finest = flat.iter().map(|own| own.tolerance).fold(f64::MAX, f64::min);
        flat.retain(|own| own.tolerance < RIVAL_TOLERANCE * finest);
        flat.sort_by(|a, b| a.level.total_cmp(&b.level));
        let rival = flat.iter().skip(1).map(|own| own.share).fold(0.0, f64::max);
        Self { rival, ..*flat.first().unwrap_or(&windows[0]) }
    }

    fn best_round(level: f64, sorted: &[f64], range: f64) -> Self {
        let count = sorted.len() as f64;
        let window = |tolerance: f64| {
            let [a, b, c, d] = [-3.0, -1.0, 1.0, 3.0]
                .map(|reach| sorted.partition_point(|&value| value < level + reach * tolerance) as f64 / count);
            let (share, flank) = (c - b, f64::max(b - a, d - c));
            let excess = share - 1.5 * flank - 2.0 * (share / count).sqrt();
            Self { level, tolerance, share, flank, rival: 0.0, range, score: excess * (range / tolerance / 2.0).ln() }
        };
        let tolerances = std::iter::successors(Some(range / 4.0), |wider| Some(0.75 * wider));
        let windows = tolerances.take_while(|&tolerance| tolerance >= FINEST).map(window);
        windows.max_by(|a, b| a.score.total_cmp(&b.score)).expect("the range holds the finest window")
    }

    pub fn is_flat(&self) -> bool {
        self.share > LEAST_SHARE.max(PROMINENCE * self.flank) && self.tolerance < (self.range / 6.0).clamp(QUIET, ROUGH)
    }
}
