//! The model of a particle: a thin ellipse, which is flat or as thick as an ellipsoid.
//!
//! It changes the field behind it by `c·(t − 1)`. A flat one has t = 0, and so any transmittance through c. The others have
//! t = exp i(φh + δ), where h = √(1 − ρ²) is their thickness. An opaque disc or a clear sphere has c = 1 and δ = 0.

use std::f32::consts::{FRAC_PI_2, TAU};
use std::sync::LazyLock;

use nalgebra::SVector;
use num_complex::Complex32;

/// The places in [`Body::values`]. Lengths are in the fit's pixels.
pub const X: usize = 0;
pub const Y: usize = 1;
/// As λz/pixel².
pub const DEPTH: usize = 2;
/// The logarithm of the radius of a disc of its area.
pub const SIZE: usize = 3;
/// Its elongation along x, and along the diagonal. Their hypotenuse is the sinh of the logarithm of the axes' ratio.
pub const STRETCH: usize = 4;
pub const SHEAR: usize = 5;
/// φ and δ.
pub const PHASE: usize = 6;
pub const OFFSET: usize = 7;
/// The variance of a Gaussian that blurs it, as the optics, the sensor or its own motion do.
pub const BLUR: usize = 8;
/// The real and the imaginary part of c.
pub const FACTOR: usize = 9;
pub const VALUES: usize = 11;

pub type Values = SVector<f64, VALUES>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Flat,
    /// With δ = 0.
    Ball,
    /// So thick that its focus does not tell φ to within a turn, so δ is free.
    Lens,
}

#[derive(Clone, Copy, Debug)]
pub struct Body {
    pub kind: Kind,
    pub values: Values,
}

impl Body {
    pub fn round(kind: Kind, [x, y, depth]: [f64; 3], radius: f64, [phase, offset]: [f64; 2]) -> Self {
        Self { kind, values: [x, y, depth, radius.ln(), 0.0, 0.0, phase, offset, 0.0, 1.0, 0.0].into() }
    }

    pub fn place(&self) -> [f64; 3] {
        [X, Y, DEPTH].map(|index| self.values[index])
    }

    pub fn radius(&self) -> f64 {
        self.values[SIZE].exp()
    }

    pub fn factor(&self) -> Complex32 {
        Complex32::new(self.values[FACTOR] as f32, self.values[FACTOR + 1] as f32)
    }

    /// The matrix `[[a, b], [b, d]]` as `[a, b, d]`, whose eigenvalues are the squares of the half axes over the radius.
    pub fn ellipse(&self) -> [f64; 3] {
        let (stretch, shear) = (self.values[STRETCH], self.values[SHEAR]);
        let mean = stretch.hypot(shear).hypot(1.0);
        [mean + stretch, shear, mean - stretch]
    }

    /// Half its length.
    pub fn reach(&self) -> f64 {
        self.radius() * (0.5 * self.values[STRETCH].hypot(self.values[SHEAR]).asinh()).exp()
    }

    pub fn covers(&self, [x, y]: [f64; 2]) -> bool {
        let ([a, b, d], x, y) = (self.ellipse(), x - self.values[X], y - self.values[Y]);
        d * x * x - 2.0 * b * x * y + a * y * y < self.radius().powi(2)
    }

    /// What is likely before the hologram is seen: each value's mean, and the inverse of its variance. It settles what a
    /// small or faint particle leaves open, such as the size of a point. `blur` is that of the frame's particles.
    pub fn prior(&self, blur: f64) -> [Values; 2] {
        let [phase, offset, factor] = match self.kind {
            Kind::Flat => [FIXED, FIXED, 4.0],
            Kind::Ball => [0.1, FIXED, 50.0],
            Kind::Lens => [0.0, 0.0, 100.0],
        };
        let mean = Values::ith(FACTOR, 1.0) + Values::ith(BLUR, blur);
        [mean, [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, phase, offset, 4.0, factor, factor].into()]
    }

    /// How unlikely it is, in variances of the noise.
    pub fn surprise(&self, blur: f64) -> f64 {
        let [mean, stiffness] = self.prior(blur);
        let freedom = if self.kind == Kind::Lens { LENS } else { 0.0 };
        freedom + (self.values - mean).map(|off| off * off).dot(&stiffness)
    }

    /// The root mean square of its change to the field.
    pub fn contrast(&self) -> f64 {
        let whole = Profile::of(self, 0.0).at(0.0)[0] / (TAU / 2.0);
        // Where |t| = 1, the mean of |t − 1|² is −2·Re(t − 1).
        let square = if self.kind == Kind::Flat { 1.0 } else { -2.0 * whole.re };
        f64::from(self.factor().norm() * square.max(0.0).sqrt())
    }
}

/// The nearest c with which a body adds no light. A focus or a bright patch of the beam would have to.
pub fn passive(factor: Complex32) -> Complex32 {
    1.0 + (factor - 1.0) / (factor - 1.0).norm_sqr().sqrt().max(1.0)
}

/// The stiffness of a value that stays 0.
const FIXED: f64 = 1e12;
/// The surprise of a lens's two free values.
const LENS: f64 = 8.0;

/// Bessel's J₀, at so many places for each unit.
const BESSEL_STEPS: f32 = 16.0;
static BESSEL: LazyLock<Vec<f32>> =
    LazyLock::new(|| (0..1 << 15).map(|step| libm::j0f(step as f32 / BESSEL_STEPS)).collect());

fn bessel(at: f32) -> f32 {
    let place = at * BESSEL_STEPS;
    let first = place as usize;
    BESSEL.get(first..first + 2).map_or(0.0, |near| near[0] + (place - first as f32) * (near[1] - near[0]))
}

/// The Fourier transform of `t − 1` on a disc of radius 1, by the angular frequency u.
pub struct Profile(Vec<[Complex32; 3]>);

impl Profile {
    const STEPS: f32 = 5.0;

    /// Up to the frequency `highest`.
    pub fn of(body: &Body, highest: f32) -> Self {
        let [phase, offset] = [PHASE, OFFSET].map(|index| body.values[index] as f32);
        // With ρ = sin θ, the rim is smooth.
        let count = 16 + (0.7 * (highest + phase.abs())) as usize;
        let step = FRAC_PI_2 / count as f32;
        let ring = |index: usize| {
            let (radius, thickness) = ((index as f32 + 0.5) * step).sin_cos();
            let passed = Complex32::from_polar(f32::from(body.kind != Kind::Flat), phase * thickness + offset);
            let turned = Complex32::I * passed;
            (radius, [passed - 1.0, turned * thickness, turned].map(|value| value * TAU * radius * thickness * step))
        };
        let rings: Vec<_> = (0..count).map(ring).collect();
        let transform = |index: usize| {
            rings.iter().fold([Complex32::ZERO; 3], |sums, (radius, values)| {
                let weight = bessel(radius * index as f32 / Self::STEPS);
                std::array::from_fn(|which| sums[which] + values[which] * weight)
            })
        };
        Self((0..(highest * Self::STEPS) as usize + 3).map(transform).collect())
    }

    /// Its value, and its derivatives by φ, δ and u.
    #[inline]
    pub fn at(&self, frequency: f32) -> [Complex32; 4] {
        let place = frequency * Self::STEPS;
        let first = place as usize;
        let Some([low, high]) = self.0.get(first..first + 2) else { return [Complex32::ZERO; 4] };
        let between = |which: usize| low[which] + (high[which] - low[which]) * (place - first as f32);
        [between(0), between(1), between(2), (high[0] - low[0]) * Self::STEPS]
    }
}

#[test]
fn profiles_are_the_transforms_of_a_disc_and_of_a_sphere() {
    let profile = |kind, phase| Profile::of(&Body::round(kind, [0.0; 3], 1.0, [phase, 0.0]), 40.0);
    let (flat, ball) = (profile(Kind::Flat, 0.0), profile(Kind::Ball, 7.0));
    for u in [0.3f32, 2.0, 9.1, 33.3] {
        assert!((flat.at(u)[0] + TAU * libm::j1f(u) / u).norm() < 5e-3, "{u}");
        let k = u.hypot(7.0);
        assert!((ball.at(u)[0].im - TAU * 7.0 * (k.sin() / k - k.cos()) / (k * k)).abs() < 5e-3, "{u}");
    }
}
