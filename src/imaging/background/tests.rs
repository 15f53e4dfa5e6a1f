use super::*;
use crate::base::Random;

const PLANE: Plane = Plane { h: 180, w: 210 };

type Shape<'a> = &'a dyn Fn(f64, f64) -> f64;

const TILT: Shape = &|x, y| 0.3 + 0.7 * x - 0.4 * y;
const COMA: Shape = &|x, y| 4.0 * y + 1.5 * x * (x * x + y * y) + 1.5 * (x * x + y * y).powi(2);

fn dome(distance: f64) -> f64 {
    (1.0 - distance * distance).max(0.0).sqrt()
}

/// Domes of height 1 on a square grid. They cover `π/4 · size²` of it.
fn cells(size: f64, x: f64, y: f64) -> f64 {
    let [across, down] = [3.1 * x, 2.7 * y].map(|at| 2.0 * (at - at.round()));
    dome(across.hypot(down) / size)
}

fn picture(phase: Shape, noise: f64) -> Grid<f32> {
    let mut random = Random::new(0, 0);
    let value = |(_, y, x)| {
        let [x, y] = place_in(PLANE, y as f64, x as f64);
        (phase(x, y) + noise * random.normal()) as f32
    };
    Grid { plane: PLANE, values: places(1, PLANE).map(value).collect() }
}

/// The background under a sample, and its largest error.
fn found(sample: Shape, optics: Shape, noise: f64, bench: Bench) -> (Background, f64) {
    let background = Background::of(&picture(&|x, y| sample(x, y) + optics(x, y), noise), bench);
    let errors = background.removed_from(&picture(optics, 0.0)).values;
    (background, errors.iter().fold(0.0, |most, error| f64::max(most, error.abs().into())))
}

#[test]
fn the_background_is_found_between_crowded_cells_of_any_height_and_sign() {
    for (size, height) in [(0.5, 2.0), (0.5, -2.0), (0.95, 2.0), (0.95, -2.0), (1.0, 6.0), (0.95, 0.2)] {
        let noise = 0.01 * f64::abs(height);
        let (background, error) = found(&|x, y| height * cells(size, x, y), TILT, noise, Bench::Calibrated);
        assert!(error < noise && background.doubt.is_none(), "{size} {height}: {error} {:?}", background.doubt);
    }
}

#[test]
fn a_scratch_is_the_background_of_a_layer() {
    let layer = |x: f64, y: f64| if x.abs() < 0.25 { 0.0 } else { 1.0 + cells(1.3, x, y) };
    let film = |x: f64, _| if x.abs() < 0.25 { 0.0 } else { 1.5 };
    let [layer, film] = [&layer as Shape, &film].map(|sample| found(sample, TILT, 0.02, Bench::Calibrated));
    assert!(layer.1 < 0.02 && layer.0.rival == 0.0, "{}", layer.1);
    assert!(film.1 < 0.02 && film.0.rival > 0.6, "{}", film.1);
}

#[test]
fn aberrations_are_followed_where_the_background_shows_them() {
    let (background, error) = found(&|x, y| 2.0 * cells(0.6, x, y), COMA, 0.02, Bench::Unknown);
    assert!(error < 0.03 && background.doubt.is_none(), "{error}");
}

#[test]
fn a_wide_sample_is_not_taken_for_the_optics() {
    let cell = |x: f64, y: f64| 4.0 * dome(x.hypot(y) / 1.1);
    assert!(found(&cell, &|_, _| 0.0, 0.02, Bench::Unknown).1 < 0.03);
    let drop = |x: f64, y: f64| 2.0 * (-3.0 * (x * x + y * y)).exp();
    assert_eq!(found(&drop, TILT, 0.02, Bench::Calibrated).0.bend(), 0.0);
}

#[test]
fn a_calibrated_bench_that_has_bent_much_is_followed_but_doubted() {
    let (background, error) =
        found(&|x, y| 2.0 * cells(0.4, x, y), &|x, y| 1.5 * (x * x + y * y), 0.02, Bench::Calibrated);
    assert!(error < 0.02 && background.doubt == Some(Doubt::Shape), "{error} {:?}", background.doubt);
}

#[test]
fn the_noise_of_a_wide_field_adds_nothing_to_a_small_cell() {
    let cell = |x: f64, y: f64| dome(x.hypot(y) / 0.08).powi(3);
    let phase = picture(&|x, y| cell(x, y) + TILT(x, y), 0.05);
    let mut background = Background::of(&phase, Bench::Calibrated);
    background.level_exactly(&phase);
    let share = background.removed_from(&phase).mean() / picture(&cell, 0.0).mean();
    assert!((share - 1.0).abs() < 0.05, "{share}");
}

#[test]
fn a_layer_with_no_gaps_has_no_background() {
    for height in [0.2, 2.0] {
        let layer = |x, y| height * cells(1.45, x, y);
        assert_eq!(found(&layer, &|_, _| 0.0, 0.002, Bench::Calibrated).0.doubt, Some(Doubt::Missing), "{height}");
    }
}

#[test]
fn a_region_becomes_0_and_the_tilt_stays_corrected() {
    let cell = |x: f64, y: f64| 4.0 * dome(x.hypot(y) / 0.6);
    let phase = picture(&|x, y| cell(x, y) + TILT(x, y) + 0.04 * (5.0 * x).sin() * (4.0 * y).cos(), 0.02);
    let wanted = picture(&cell, 0.0).mean();
    for (y, x) in [(0, 0), (0, 190), (160, 0), (160, 190)] {
        let mut background = Background::of(&phase, Bench::Calibrated);
        assert!(background.pass_through(&phase, Rect::inside(Plane::new(y, x), Plane::new(20, 20))));
        let levelled = background.removed_from(&phase);
        let corner = Grid::from_fn(Plane::new(20, 20), |down, across| levelled.at(y + down, x + across));
        assert!(corner.mean().abs() < 1e-4 && (levelled.mean() / wanted - 1.0).abs() < 0.01, "{y} {x}");
    }
}

#[test]
fn a_tiny_picture_and_a_dark_one_have_a_finite_background() {
    for (plane, value) in [(Plane::new(1, 1), 2.0), (Plane::new(1, 9000), 2.0), (PLANE, f32::NAN)] {
        let level = Background::of(&Grid::from_fn(plane, |_, _| value), Bench::Unknown).surface.at([0.0; 2]);
        assert!((level - if value.is_nan() { 0.0 } else { 2.0 }).abs() < 1e-3, "{plane}: {level}");
    }
}
