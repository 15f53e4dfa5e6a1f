//! The thresholds of the automatic steps of `holography` and `inline`.
//!
//! `benches/flawless.py` and `benches/verdicts.py` check those of the gains, the bench and the verdict,
//! `benches/focus.py` those of focus, and `benches/weights.py` the weights. Their default seeds are held out: tune on
//! others.

/// The least share of a cost by which a candidate wins. Each exceeds what the method's own bias can gain against a
/// right job.
pub mod gain {
    /// It also has to exceed so many of its standard errors.
    pub const STANDARD_ERRORS: f64 = 3.0;
    /// In the misfit of held-out pixels, where a blur or wider heights gain a little by acting as a prior; and for a
    /// supposed mistake in the shifts, which a sample's own motion can feign in part.
    pub const HELD_OUT: f64 = 0.12;
    /// In the whole cost of two solves. Wide and thick cells are a little cheaper too near the sensor.
    pub const COST: f64 = 0.06;
    /// The same between two moments of one sample, which share that bias, and for a change against it.
    pub const UNBIASED: f64 = 0.03;
    /// In the prior alone, where the frames are the same either way.
    pub const PRIOR: f64 = 0.02;
    /// In the misfit of held-out pixels, for another start. Any good start gains a little on a short solve.
    pub const TRANSPORT: f64 = 0.4;
    /// Beyond any bias. A job that loses by this much is poor.
    pub const MISTAKE: f64 = 0.25;
}

/// The size and the length of trials. Sides are on the upsampled grid, and lengths in iterations.
pub mod trial {
    pub const SIDE: usize = 96;
    pub const FRAMES: usize = 5;
    pub const MEASUREMENTS: usize = 16;
    /// A trial has settled once four iterations lower its cost by less than this share.
    pub const SETTLED: f64 = 0.025;
    pub const LONGEST: usize = 48;
    /// After a change of the weights, and in each half of a solve that is compared.
    pub const TO_RELAX: usize = 8;
    pub const TO_COMPARE: usize = 16;
    /// Of the solves with and without a start from the transport-of-intensity equation.
    pub const TO_TRANSPORT: usize = 80;
    /// Of the overview that shows a video's motion: its side, and its lengths under a strong prior and a weak one.
    pub const OVERVIEW_SIDE: usize = 512;
    pub const OVERVIEW: [usize; 2] = [3, 9];
}

/// Of the short solves that compare planes of focus, and signs of the phase.
pub mod focus {
    pub const SIDE: usize = 192;
    pub const MARGIN: usize = 32;
    pub const ITERATIONS: usize = 40;
    /// The weight of total variation over the hologram's contrast, and that of the L1 terms over that.
    pub const TV: f64 = 0.12;
    pub const SPARSITY: f64 = 0.1;
    /// Added to the estimated background amplitude, so that the bound `|x| ≤ 1` allows for that estimate's error.
    pub const HEADROOM: f64 = 0.02;
    /// From plane to plane: the larger of this share of the distance, and so many depths of focus.
    pub const STEP: f64 = 0.04;
    pub const STEP_IN_DEPTHS: f64 = 0.5;
    /// A distance that is off by less than this share is taken for a measuring error, and is corrected.
    pub const SLIP: f64 = 0.15;
    /// Of the last, finer search: the factor on `TV`, the iterations, and the factor by which it may change a distance.
    pub const FINE_TV: f64 = 0.25;
    pub const FINE_ITERATIONS: usize = 100;
    pub const FINE_REACH: f64 = 1.3;
    /// The gain there that exceeds what the weaker prior alone gives to a wide sample.
    pub const FINE_GAIN: f64 = 0.12;
}

/// Of the stage for phase and absorption.
pub mod phase {
    /// The iterations for the transmittance that it starts from, and its own.
    pub const ITERATIONS: [usize; 2] = [80, 120];
    /// The factor on the weight of total variation at the end, where the sign is clear and so takes over part of its work.
    pub const TV: f64 = 0.5;
    /// The sparsity, over the weight of total variation; and its factor for a phase of the other sign.
    pub const SPARSITY: f64 = 0.15;
    pub const AGAINST_THE_SIGN: f64 = 30.0;
    /// The first iterations, in which a phase of the other sign is ruled out.
    pub const OF_ONE_SIGN: usize = 50;
    /// The weight of the single-material prior: for one hologram, and for several heights, which need it less.
    pub const CLEARNESS: [f64; 2] = [1.0, 0.15];
    /// `ε` in the penalty `|φ| / (1 + |φ|/ε)`, in radians. A phase well above it is not shrunk.
    pub const FAINT: f64 = 0.1;
    /// The absorption beyond the material's from which a part is left as it is, and from which it is left out of the fit.
    pub const STAINED: f64 = 0.03;
    pub const UNLIKE: f64 = 0.1;
    /// The most that the material absorbs for each radian.
    pub const ABSORBANCE: f64 = 0.5;
    /// Where defocus delays a wave by less than so many radians, the frames hardly tell phase from absorption.
    pub const UNSEEN: f64 = 1.0;
    /// Below so many, a change of the brightness is taken for uneven light: in one hologram, and at several heights.
    pub const SHADING: [f64; 2] = [0.007, 0.03];
    /// The share of a rough picture that has no phase, from which the sample has a background.
    pub const BACKGROUND: f64 = 0.15;
    /// So it has if a quarter of the field has less than this share of the busiest part's contrast.
    pub const QUIET: f64 = 0.25;
    /// The gain of one sign that holds even between crowded cells, and even if that sign is unusual.
    pub const DECISIVE: f64 = 0.4;
    /// The least `|Σφ³| / Σ|φ|³` of a picture whose phase has one sign.
    pub const LEAN: f64 = 0.9;
    /// A clear sample takes less than this share of the amplitude for each radian.
    pub const CLEAR: f64 = 0.25;
    /// A sample whose phase is less than this share of its absorption is a stain.
    pub const NO_PHASE: f64 = 0.3;
    /// The gain from which a sample has parts of both signs. A halo round wide cells gains less.
    pub const BOTH_SIGNS: f64 = 0.12;
}

pub mod bench {
    /// The side of the part that numbers are fitted on, and of that on which the background's tilt is removed.
    pub const SIDE: usize = 128;
    pub const LEVELLED_SIDE: usize = 256;
    /// The least change that is worth a comparison, in a knob's unit; and the least move of a mask, in pixels.
    pub const MATTERS: f64 = 0.25;
    pub const LEAST_MOVE: f64 = 0.04;
    /// A parameter's true error over its Gauss–Newton step: the settled sample has absorbed the rest.
    pub const TAKEN_UP: f64 = 2.5;
    /// The correlation of a frame with a clear sample's: the least for the right mask, and for the right distance.
    pub const LIKENESS: [f32; 2] = [0.3, 0.7];
    /// The least factor by which the illumination level is raised.
    pub const BRIGHTER: f64 = 1.06;
}

pub mod weights {
    /// The pilot's strong TV weight, over the frames' contrast.
    pub const STRONG: f64 = 0.05;
    /// As shares of that: the first weaker weight, and the least that suppresses a single hologram's twin image.
    pub const FIRST: f64 = 0.4;
    pub const TWIN: f64 = 0.3;
    /// The spatial weight, over the noise.
    pub const PER_NOISE: f64 = 0.145;
    /// The most estimates of the noise, and the ratios of one to the one before at which they end.
    pub const ROUNDS: usize = 5;
    pub const NEAR: std::ops::Range<f64> = 0.7..1.4;
    /// `tv_time / tv`, over the ratio `mean |∇x| / mean |∂ₜx|` of the changes between pixels and between frames.
    pub const PER_CHANGE_RATIO: f64 = 0.5;
    /// The bounds of `tv_time / tv`. More would flatten a small moving object before `TIME_LIMIT` could spare it.
    pub const RATIOS: [f64; 2] = [0.05, 4.0];
    /// `mean |∇x|` of a typical sample, over its frames' contrast.
    pub const USUAL_GRADIENT: f64 = 0.058;
    /// The median change from frame to frame that noise alone leaves in a rough picture, over the noise.
    pub const CHANGE_PER_NOISE: f64 = 0.058;
    /// `prior.tv_time_limit`, over the noise.
    pub const TIME_LIMIT: f64 = 1.0;
    /// A mask is judged by the misfit's curvature along the wave of phase that defocus delays by so many radians. Over
    /// the intensity, that is 0.003 with no mask, and 0.25 with the strongest.
    pub const LAG: f64 = 0.08;
    pub const WEAK_MASK: f64 = 0.02;
}

/// Of a pair, the first makes the verdict doubtful and the second poor.
pub mod verdict {
    /// The share of the frames' contrast that is unexplained, and that from which other signs are looked for.
    pub const UNEXPLAINED: [f64; 2] = [0.15, 0.3];
    pub const SUSPECT: f64 = 0.05;
    /// The RMS amplitude above the background's, over the picture's contrast, in a picture with no flat regions.
    pub const ADDED_LIGHT: [f64; 2] = [0.03, 0.15];
    /// The same in any other picture, which it can only make doubtful.
    pub const HALO: f64 = 0.08;
    /// The brightest hundredth of the amplitude, over the background's, which has to agree with those.
    pub const BRIGHTEST: [f64; 2] = [1.06, 1.25];
    /// `median |∇x| / rms |∇x|` from which a picture has no flat regions, and from which it is all noise. Gaussian
    /// noise has `√ln 2 = 0.83`.
    pub const ROUGH: f64 = 0.28;
    pub const ALL_NOISE: f64 = 0.75;
    /// The contrast from which a twin image does not stay apart from its sample.
    pub const STRONG: f64 = 0.07;
    /// The radians across the field of a tilt that is doubtful.
    pub const RAMP: f64 = 1.0;
    /// Motion is worth following if frames differ by more than this share of the edges within one, and a flow leaves
    /// less than the second share of that.
    pub const FAST: f64 = 0.45;
    pub const FOLLOWED: f64 = 0.6;
}
