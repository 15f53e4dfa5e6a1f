//! The amplitudes and phases of whole pictures, in forms that the compiler vectorises.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use num_complex::Complex32;

use crate::base::{Array, widen};

/// The argument, to a few units in the last place. The C library's takes ten times as long.
#[inline]
fn phase(Complex32 { re, im }: Complex32) -> f32 {
    let [low, high] = if im.abs() > re.abs() { [re.abs(), im.abs()] } else { [im.abs(), re.abs()] };
    // The angle is taken from the nearer of 0 and π/4, so that the arctangent's series is short.
    let is_steep = low > (SQRT_2 - 1.0) * high;
    let [rise, run, start] = if is_steep { [low - high, low + high, FRAC_PI_4] } else { [low, high, 0.0] };
    let tangent = rise / if run == 0.0 { 1.0 } else { run };
    let terms = [15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0].map(|odd: f32| 1.0 / odd);
    let octant = start + tangent * terms.into_iter().fold(0.0, |rest, term| term - tangent * tangent * rest);
    let quadrant = if im.abs() > re.abs() { FRAC_PI_2 - octant } else { octant };
    (if re.is_sign_negative() { PI - quadrant } else { quadrant }).copysign(im)
}

pub fn amplitudes(array: &Array) -> Vec<f32> {
    array.as_complex().iter().map(|&value| widen(value).norm_sqr().sqrt() as f32).collect()
}

pub fn phases(array: &Array) -> Vec<f32> {
    array.as_complex().iter().map(|&value| phase(value)).collect()
}

#[test]
fn the_phase_is_the_argument_at_every_angle_and_size() {
    let around = (0..20_000).map(|step| Complex32::cis(step as f32 * 3.2e-4));
    let values = around.flat_map(|value| [1e-30, 1.0, 1e30].map(|size| value * size));
    let axes =
        [0.0, -0.0, 1.0, -1.0].into_iter().flat_map(|re| [0.0, -0.0, 1.0, -1.0].map(|im| Complex32::new(re, im)));
    for value in values.chain(axes) {
        let exact = widen(value).arg();
        assert!((f64::from(phase(value)) - exact).abs() <= 2.5e-7 * exact.abs(), "{value}: {}", phase(value));
    }
}
