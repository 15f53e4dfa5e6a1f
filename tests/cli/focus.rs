//! Autofocus.

use phasecube::{Array, Device, Focus, Job, Propagation};

use crate::scenes::*;
use crate::support::*;

fn focus(job: &Job, between: Option<[f64; 2]>) -> Focus {
    phasecube::focus(job, between, &on(Device::Cpu)).unwrap()
}

#[test]
fn a_noiseless_speck_is_found_with_and_without_a_range() {
    let speck = (0..128 * 128)
        .map(|i| if (60..66).contains(&(i / 128)) && (58..68).contains(&(i % 128)) { 0.3f32 } else { 1.0 });
    let speck = Array::new(&[128, 128], speck.collect()).unwrap();
    let field = phasecube::propagate(&speck, &Propagation::new(1e-3, 532e-9, 2.74e-6), &on(Device::Cpu)).unwrap();
    let job = Job::from_toml("optics = { wavelength = '532 nm', pixel = '2.74 um' }").unwrap();
    let job = with_array(&job, "data.frames", &[128, 128], field.to_complex().iter().map(|z| z.norm_sqr()).collect());
    for between in [None, Some([0.3e-3, 2e-3])] {
        let found = focus(&job, between);
        assert!(
            (found.distance / 1e-3 - 1.0).abs() < 0.02 && found.confidence > 0.5,
            "{} {}",
            found.distance,
            found.confidence
        );
        assert!(found.warnings.is_empty() && found.other_planes.is_empty(), "{:?}", found.other_planes);
    }
    let on_the_gpu = phasecube::focus(&job, Some([0.8e-3, 1.3e-3]), &on(Device::Gpu)).unwrap();
    assert!((on_the_gpu.distance / 1e-3 - 1.0).abs() < 0.02);
}

#[test]
fn other_planes_are_listed_and_a_region_picks_one() {
    let disc = |at: f64| field(|x, y| if (x - at).hypot(y) < 3.0 { 0.1 } else { 1.0 }.into());
    let both = travel(&disc(-24.0), 0.7e-3, [0.0; 2]).iter().zip(disc(24.0)).map(|(a, b)| a * b).collect();
    let job = Flaws::default().in_line(both, &[0.5]).job;
    let found = focus(&job, None);
    let mut planes = [vec![found.distance], found.other_planes].concat();
    planes.sort_by(f64::total_cmp);
    assert!(
        planes.len() == 2 && (planes[0] / 0.5e-3 - 1.0).abs() < 0.05 && (planes[1] / 1.2e-3 - 1.0).abs() < 0.05,
        "{planes:?}"
    );
    let left = focus(&with(&job, &[("data.roi", "[0, 0, 48, 96]")]), None).distance;
    assert!((left / 1.2e-3 - 1.0).abs() < 0.05, "{left}");
}

#[test]
fn noise_alone_gives_no_confidence() {
    let found = focus(&Flaws::default().in_line(cells(0, 1.0, 0.0), &[1.0]).job, None);
    assert!(found.confidence < 0.5 && !found.warnings.is_empty(), "{}", found.confidence);
}
