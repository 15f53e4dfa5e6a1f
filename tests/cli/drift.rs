//! A recording is followed through time: the diffuser's place, the focus, the beam and the lamp.

use crate::scenes::*;
use crate::support::*;

const BRIEF: (&str, &str) = ("solver.iterations", "0");

fn small_cells(count: usize) -> Vec<Field> {
    (0..count).map(|k| cells(5, 3.0, k as f64)).collect()
}

#[test]
fn a_creeping_diffuser_is_followed_from_window_to_window() {
    let [steady, creeping] = [0.0, 0.1].map(|creep| Flaws { creep, ..Flaws::default() }.behind_a_diffuser(7));
    let windows = |scene: &Scene| solve(&with(&scene.job, &[("sample.window", "4"), ("sample.overlap", "1")]));
    let result = windows(&creeping);
    assert_near(&result, "optics.path.2.offset.0.0", 0.0, 0.03);
    assert_near(&result, "optics.path.2.offset.6.0", 0.6, 0.03);
    assert!(creeping.error(&result) < 1.5 * steady.error(&windows(&steady)), "{}", creeping.error(&result));
    assert!(says(&result, "creeps by"));
    assert_eq!(differ(&solve(result.job()), &result), 0.0);
}

#[test]
fn a_drifting_focus_is_followed_by_both_models() {
    let job = with(&Flaws::default().filmed(&small_cells(9), 15e-6).job, &[BRIEF]);
    for job in [with(&job, &[("model", "inline"), ("sample", "{}")]), job] {
        let result = solve(&job);
        for k in [0, 4, 8] {
            assert_near(&result, &format!("optics.path.0.propagate.{k}"), 0.5e-3 + 15e-6 * k as f64, 20e-6);
        }
    }
}

#[test]
fn a_drifting_focus_is_not_taken_for_several_heights() {
    let clearness = |drift: f64| {
        let result = solve(&with(&Flaws::default().filmed(&small_cells(9), drift).job, &[BRIEF]));
        stated(&result, "solver.1.prior.clearness")
    };
    assert_eq!(clearness(15e-6), clearness(0.0));
}

#[test]
fn a_wandering_beam_is_followed() {
    let videos =
        [0.0, 4.0].map(|wander| Flaws { falloff: 0.3, wander, ..Flaws::default() }.filmed(&small_cells(7), 0.0));
    let [steady, wandering] = videos.each_ref().map(|scene| solve(&with(&scene.job, &[("solver.iterations", "40")])));
    assert!(says(&wandering, "the beam moves") && !says(&steady, "the beam moves"));
    let errors = [videos[0].error(&steady), videos[1].error(&wandering)];
    assert!(errors[1] < 1.3 * errors[0], "{errors:?}");
    assert_eq!(differ(&solve(wandering.job()), &wandering), 0.0);
}

#[test]
fn what_darkens_beside_a_steady_background_is_sample_and_all_else_the_lamp() {
    let darkening = |edge: f64| -> Vec<Field> {
        (0..6).map(|k| field(|x, _| if x < edge { 1.0 - 0.04 * f64::from(k) } else { 1.0 }.into())).collect()
    };
    let [patch, whole] =
        [18.0, 999.0].map(|edge| solve(&with(&Flaws::default().filmed(&darkening(edge), 0.0).job, &[BRIEF])));
    assert!(patch.summary().fitted.is_empty(), "{:?}", patch.summary().fitted);
    assert!(whole.fit().assumed[0].contains("data.exposure"), "{:?}", whole.fit().assumed);
}
