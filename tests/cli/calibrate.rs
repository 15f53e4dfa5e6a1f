//! The diffuser's calibration, on a scan with the flaws of a real bench.

use std::ops::ControlFlow;

use phasecube::{Complex64, Device, DiffuserCalibration, DiffuserScan, Job};

use crate::support::*;
use crate::waves::*;

const PLANE: usize = 256;
const SENSOR: usize = 96;

/// In pixels of 2.5 µm.
const WAVELENGTH: f64 = 0.2;
const DISTANCE: f64 = 200.0;

/// The true diffuser, and its calibration from a `distance` as given, by a camera with this `blur` in pixels.
fn calibrated(distance: &str, blur: f64) -> (Field, DiffuserCalibration) {
    let mut chance = Chance::new(3);
    let rough = blurred(&square(PLANE, |_, _| chance.within(9.0).into()), 1.5);
    let diffuser: Field = rough.iter().map(|phase| Complex64::cis(phase.re)).collect();
    let iris = blurred(&square(PLANE, |x, y| f64::from(x.hypot(y) < 40.0).into()), 0.7);
    let probe = carried(&iris, 300.0, WAVELENGTH);
    let (mut frames, mut stage) = (Vec::new(), Vec::new());
    for index in 0..36 {
        let [x, y] = [index % 6, index / 6].map(|step| 19.0 * (f64::from(step) - 2.5) + chance.within(3.0));
        let moved = filtered(&diffuser, |fx, fy| Complex64::cis(-std::f64::consts::TAU * (fx * x + fy * y)));
        let field = carried(&moved.iter().zip(&probe).map(|(a, b)| a * b).collect(), DISTANCE, WAVELENGTH);
        let photons = 3000.0 * (1.0 + chance.within(0.04));
        let light = blurred(&field.iter().map(|value| value.norm_sqr().into()).collect(), blur);
        frames.extend(middle(&light, SENSOR).iter().map(|value| chance.counted(photons * value.re.max(0.0)) + 100.0));
        stage.extend([1.004 * x, 0.997 * y]);
    }
    let optics = format!("wavelength = '500 nm', pixel = '2.5 um', path = [{{}}, {{ propagate = '{distance}' }}]");
    let job = Job::from_toml(&format!("optics = {{ {optics} }}")).unwrap();
    let job = with_array(&job, "data.frames", &[36, SENSOR, SENSOR], frames);
    let job = with_array(&job, "optics.path.0.shift", &[36, 2], stage);
    let found = DiffuserScan::new(&job, &on(Device::Cpu)).unwrap().calibrate(|_| ControlFlow::Continue(())).unwrap();
    (diffuser, found)
}

#[test]
fn a_right_distance_stands_where_the_model_does_not_fit_exactly() {
    let (_, found) = calibrated("0.5 mm", 0.7);
    assert!((found.distance / 0.5e-3 - 1.0).abs() < 0.01, "{}", found.distance);
    assert!(!found.warnings.iter().any(|warning| warning.contains("from the sensor")), "{:?}", found.warnings);
}

#[test]
fn a_black_level_flicker_a_wrong_distance_and_the_stage_s_scale_leave_no_false_background() {
    let (diffuser, found) = calibrated("0.53 mm", 0.0);
    assert!((found.distance / 0.5e-3 - 1.0).abs() < 0.01, "{}", found.distance);
    assert!(found.warnings.iter().any(|warning| warning.contains("not 530")), "{:?}", found.warnings);

    let [h, w] = found.diffuser.shape()[..] else { panic!("it is one picture") };
    let part = |side: usize| (side - SENSOR) / 2..(side + SENSOR) / 2;
    let got = window(&found.diffuser.to_complex64(), [h, w], part(h), part(w));
    let wanted = middle(&diffuser, SENSOR);
    let turn = got.iter().zip(&wanted).map(|(a, b)| a * b.conj()).sum::<Complex64>().arg();
    let errors: Field =
        got.iter().zip(&wanted).map(|(a, b)| (a * b.conj() * Complex64::cis(-turn)).arg().into()).collect();
    let rms =
        |field: &[Complex64]| (field.iter().map(|value| value.norm_sqr()).sum::<f64>() / field.len() as f64).sqrt();
    let (whole, broad) = (rms(&middle(&errors, 80)), rms(&middle(&blurred(&errors, 4.0), 80)));
    assert!(whole < 0.07 && broad < 0.06, "{whole} {broad}");
}
