//! Recordings from a bench that is not quite what its job says. Light travels here by rustfft, on a wider plane.

use std::f64::consts::TAU;

use phasecube::{Complex32, Complex64, Job, Reconstruction};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::*;
pub use crate::waves::Field;
use crate::waves::{blurred, filtered, middle, narrow, square};

pub const SIDE: usize = 96;
const PLANE: usize = 256;
const PIXEL: f64 = 2.74e-6;
const WAVELENGTH: f64 = 532e-9;
/// In a clear pixel.
pub const PHOTONS: f64 = 3000.0;

/// From x and y in pixels, counted from the middle.
pub fn field(value: impl FnMut(f64, f64) -> Complex64) -> Field {
    square(PLANE, value)
}

pub fn travel(field: &Field, distance: f64, [x, y]: [f64; 2]) -> Field {
    let axial = |squared: f64| (WAVELENGTH.powi(-2) - squared / PIXEL.powi(2)).sqrt() - 1.0 / WAVELENGTH;
    filtered(field, |fx, fy| Complex64::cis(TAU * (distance * axial(fx * fx + fy * fy) - fx * x - fy * y)))
}

/// Round cells of about this radius, each drifting its own way.
pub fn cells(count: usize, radius: f64, time: f64) -> Field {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut pair = |most: f64| Complex64::new(random.random_range(-most..most), random.random_range(-most..most));
    let herd: Vec<_> = (0..count).map(|_| (pair(34.0) + pair(0.5) * time, radius * (1.0 + pair(0.4).re))).collect();
    let height = |at: Complex64| {
        herd.iter()
            .map(|(centre, radius)| (1.0 - (at - centre).norm_sqr() / (radius * radius)).max(0.0).sqrt())
            .fold(0.0, f64::max)
    };
    blurred(&field(|x, y| (Complex64::new(-0.4, 1.0) * height(Complex64::new(x, y))).exp()), 0.6)
}

/// Such cells with so many radians and so much amplitude at their thickest.
pub fn cells_with(count: usize, radius: f64, [phase, amplitude]: [f64; 2], time: f64) -> Field {
    let of_height = |height: f64| Complex64::from_polar(amplitude.powf(height), phase * height);
    cells(count, radius, time).iter().map(|cell| of_height(cell.arg())).collect()
}

/// One sample behind another.
pub fn product(a: &Field, b: &Field) -> Field {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// A random phase with features of a few pixels. A `depth` of 12 gives about 1 rad rms.
pub fn rough_glass(seed: u64, depth: f64) -> Field {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let heights = blurred(&field(|_, _| random.random_range(-1.0..1.0).into()), 2.0);
    heights.iter().map(|height| Complex64::cis(depth * height.re)).collect()
}

/// What is wrong with a bench. By default, nothing.
#[derive(Clone, Default)]
pub struct Flaws {
    /// For each frame in turn: the exposure less 1, and the stage's error.
    pub flicker: &'static [f64],
    pub jitter: &'static [[f64; 2]],
    pub moved: [f64; 2],
    /// How much further the diffuser moves along x in each frame.
    pub creep: f64,
    /// Added to the last distance.
    pub further: f64,
    pub blur: f64,
    /// The share of the light that is lost.
    pub dimming: f64,
    /// As a share of the whole light.
    pub black: f64,
    /// How far the logarithm of the light has fallen at the frame's edge.
    pub falloff: f64,
    /// The pixels along x by which the beam moves in each frame.
    pub wander: f64,
    /// The gain of the 2 × 2 cell less 1, by rows.
    pub pattern: [f64; 4],
    /// As `[x, y]`.
    pub hot: &'static [[usize; 2]],
}

pub struct Scene {
    pub job: Job,
    pub frames: Vec<f32>,
    truth: Vec<Complex32>,
}

fn in_turn<T: Copy + Default>(list: &[T], k: usize) -> T {
    list.get(k % list.len().max(1)).copied().unwrap_or_default()
}

impl Flaws {
    fn frame(&self, k: usize, light: &Field, random: &mut ChaCha8Rng) -> Vec<f32> {
        let beam = field(|x, y| {
            (-self.falloff * ((x - self.wander * k as f64).powi(2) + y * y) / 48.0f64.powi(2)).exp().into()
        });
        let intensity =
            blurred(&light.iter().zip(beam).map(|(light, beam)| light.norm_sqr() * beam).collect(), self.blur);
        let pixel = |(i, value): (usize, Complex64)| {
            let [x, y] = [i % SIDE, i / SIDE];
            let mean = PHOTONS
                * (1.0 - self.dimming)
                * value.re.max(0.0)
                * (1.0 + in_turn(self.flicker, k))
                * (1.0 + self.pattern[y % 2 * 2 + x % 2]);
            let normal = (0..12).map(|_| random.random::<f64>() - 0.5).sum::<f64>();
            (mean + mean.sqrt() * normal + PHOTONS * (self.black + 8.0 * f64::from(self.hot.contains(&[x, y])))) as f32
        };
        middle(&intensity, SIDE).into_iter().enumerate().map(pixel).collect()
    }

    /// `light` is what reaches the sensor in each measurement.
    pub fn scene(&self, path: &str, light: &[Field], samples: &[Field]) -> Scene {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let frames: Vec<f32> =
            light.iter().enumerate().flat_map(|(k, light)| self.frame(k, light, &mut random)).collect();
        let text =
            format!("model = 'holography'\noptics = {{ wavelength = '532 nm', pixel = '2.74 um', path = [{path}] }}");
        let job =
            with_array(&Job::from_toml(&text).unwrap(), "data.frames", &[light.len(), SIDE, SIDE], frames.clone());
        let job = if light.len() > 1 { with(&job, &[("sample.frames", &samples.len().to_string())]) } else { job };
        Scene { job, frames, truth: samples.iter().flat_map(|sample| narrow(middle(sample, SIDE))).collect() }
    }

    pub fn behind_a_diffuser(&self, count: usize) -> Scene {
        self.scanned(&(0..count).map(|k| cells(6, 10.0, k as f64 - 3.0)).collect::<Vec<_>>())
    }

    /// A video of these frames behind a diffuser.
    pub fn scanned(&self, samples: &[Field]) -> Scene {
        let count = samples.len();
        let diffuser = rough_glass(2, 15.0);
        let shifts: Vec<[f64; 2]> =
            (0..count).map(|k| [3.0, 1.0].map(|step| step * (k as f64 / count as f64 - 0.5) * 7.0)).collect();
        let light = |k: usize| {
            let shift = [0, 1].map(|axis| shifts[k][axis] + in_turn(self.jitter, k)[axis]);
            let in_place = travel(&diffuser, 0.0, [self.moved[0] + self.creep * k as f64, self.moved[1]]);
            let masked = travel(&samples[k], 0.6e-3, shift).iter().zip(&in_place).map(|(a, b)| a * b).collect();
            travel(&masked, 0.8e-3 + self.further, [0.0; 2])
        };
        let path = format!("{{ shift = {shifts:?} }}, {{ propagate = '0.6 mm' }}, {{}}, {{ propagate = '0.8 mm' }}");
        self.scene(&path, &(0..count).map(light).collect::<Vec<_>>(), samples).with_mask(&diffuser)
    }

    /// A video with no mask, whose distance is stated as 0.5 mm and grows by `drift` in each frame.
    pub fn filmed(&self, samples: &[Field], drift: f64) -> Scene {
        let light = |(k, sample): (usize, &Field)| travel(sample, 0.5e-3 + drift * k as f64, [0.0; 2]);
        self.scene("{ propagate = '0.5 mm' }", &samples.iter().enumerate().map(light).collect::<Vec<_>>(), samples)
    }

    /// A still sample at these distances in mm.
    pub fn in_line(&self, sample: Field, distances: &[f64]) -> Scene {
        let light =
            |(k, distance): (usize, &f64)| travel(&sample, distance * 1e-3 + self.further, in_turn(self.jitter, k));
        let stated: Vec<String> = distances.iter().map(|distance| format!("{distance} mm")).collect();
        self.scene(
            &format!("{{ propagate = {stated:?} }}"),
            &distances.iter().enumerate().map(light).collect::<Vec<_>>(),
            &[sample],
        )
    }
}

impl Scene {
    /// As the third step of its path.
    pub fn with_mask(self, mask: &Field) -> Self {
        Self { job: with_array(&self.job, "optics.path.2.mask", &[192, 192], narrow(middle(mask, 192))), ..self }
    }

    /// Over the sample's contrast, after one scale and each frame's constant phase.
    pub fn error(&self, result: &Reconstruction) -> f32 {
        let got = result.object().to_complex();
        let size = |values: &[Complex32]| values.iter().map(|z| z.norm_sqr()).sum::<f32>().sqrt();
        let mean = self.truth.iter().sum::<Complex32>() / self.truth.len() as f32;
        let contrast = size(&self.truth.iter().map(|z| z - mean).collect::<Vec<_>>());
        let scale = size(&self.truth) / size(&got);
        error(&got.iter().map(|z| z * scale).collect::<Vec<_>>(), &self.truth, SIDE * SIDE) * size(&self.truth)
            / contrast
    }
}
