//! Finds a flat region as a narrow peak in the histogram of the phase.
//!
//! Round the top of a smooth hill, values are about evenly dense. A flat region has far more in its window than in the
//! windows to either side. All of that is relative, so a faint sample is treated as a thick one is.

/// How many times as many values a flat region has in its window as in the fuller flank, and its least share.
const PROMINENCE: f64 = 2.2;
const LEAST_SHARE: f64 = 0.02;

/// Radians: the finest tolerance, the most of a picture that shows nothing, and the most of any flat region.
const FINEST: f64 = 1e-3;
const QUIET: f64 = 0.1;
const ROUGH: f64 = 0.5;

/// A flat region counts beside the best one from this share of its score, and beside the flattest up to so many times
/// its tolerance.
const RIVAL_SCORE: f64 = 0.1;
const RIVAL_TOLERANCE: f64 = 4.0;

#[derive(Clone, Copy, Default)]
pub struct FlatRegion {
    /// The middle of its window, and half its width.
    pub level: f64,
    pub tolerance: f64,
    /// The shares of the values in the window, in the fuller of the two beside it, and in the largest higher peak.
    pub share: f64,
    pub flank: f64,
    pub rival: f64,
    /// The range of all values, but for a few.
    range: f64,
    /// Whether most values lie in the middle of that range or below it, as those of noise and of a sparse sample do.
    is_sparse: bool,
    /// About the log-likelihood that it gains over evenly spread values.
    score: f64,
}

impl FlatRegion {
    /// The lowest of those that stand out, since a sample adds phase. If none does, the densest window.
    pub fn of(values: &[f64]) -> Self {
        if values.is_empty() {
            return Self::default();
        }
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let quantile = |share: f64| sorted[(share * (sorted.len() - 1) as f64) as usize];
        let [bottom, low, middle, high, top] = [0.005, 0.25, 0.5, 0.75, 0.995].map(quantile);
        let range = (top - bottom).max(10.0 * FINEST);
        let is_sparse = 3.0 * (high - low) < range && middle - bottom < 0.6 * range;
        let shares = (1..40).map(|step| f64::from(step) / 40.0).chain([0.005, 0.015, 0.985, 0.995]);
        let mut windows: Vec<Self> = shares.map(|share| Self::best_round(quantile(share), &sorted, range)).collect();
        windows.sort_by(|a, b| b.score.total_cmp(&a.score));

        let mut flat: Vec<Self> = Vec::new();
        for window in windows.iter().filter(|own| own.stands_out() && own.score > RIVAL_SCORE * windows[0].score.abs())
        {
            if flat.iter().all(|other| (window.level - other.level).abs() > 2.0 * (window.tolerance + other.tolerance))
            {
                flat.push(*window);
            }
        }
        let finest = flat.iter().map(|own| own.tolerance).fold(f64::MAX, f64::min);
        flat.retain(|own| own.tolerance < RIVAL_TOLERANCE * finest);
        flat.sort_by(|a, b| a.level.total_cmp(&b.level));
        let rival = flat.iter().skip(1).map(|own| own.share).fold(0.0, f64::max);
        Self { rival, is_sparse, ..*flat.first().unwrap_or(&windows[0]) }
    }

    fn best_round(level: f64, sorted: &[f64], range: f64) -> Self {
        let count = sorted.len() as f64;
        let window = |tolerance: f64| {
            let [a, b, c, d] = [-3.0, -1.0, 1.0, 3.0]
                .map(|reach| sorted.partition_point(|&value| value < level + reach * tolerance) as f64 / count);
            let (share, flank) = (c - b, f64::max(b - a, d - c));
            let excess = share - 1.5 * flank - 2.0 * (share / count).sqrt();
            let score = excess * (range / tolerance / 2.0).ln();
            Self { level, tolerance, share, flank, rival: 0.0, range, is_sparse: false, score }
        };
        let tolerances = std::iter::successors(Some(range / 4.0), |wider| Some(0.75 * wider));
        let windows = tolerances.take_while(|&tolerance| tolerance >= FINEST).map(window);
        windows.max_by(|a, b| a.score.total_cmp(&b.score)).expect("the range holds the finest window")
    }

    fn is_prominent(&self) -> bool {
        self.share > LEAST_SHARE.max(PROMINENCE * self.flank)
    }

    /// Whether it is narrow beside the sample.
    pub fn stands_out(&self) -> bool {
        self.is_prominent() && self.tolerance < (self.range / 6.0).min(ROUGH)
    }

    /// That, or it is the noise of a picture with next to nothing in it.
    pub fn is_flat(&self) -> bool {
        self.stands_out() || (self.is_prominent() && self.tolerance < QUIET && self.is_sparse)
    }
}
