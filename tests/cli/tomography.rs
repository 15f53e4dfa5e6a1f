//! Tomography on views as a bench gives them. The light is traced here, as a real tilted wave on a wider plane, through
//! slices half as thick as the solver's.

use std::f64::consts::TAU;

use phasecube::{Complex32, Complex64, Device, Earlier, FolderRun, Job, Reconstruction, Verdict};

use crate::exhaustive::thinned;
use crate::support::*;
use crate::waves::*;

const MEDIUM: f64 = 1.333;

/// Its place, and its contrast.
type Voxel = ([f64; 3], f64);

/// Lengths are in pixels, and places `[x, y, z]`.
#[derive(Clone, Copy)]
struct Bench {
    side: usize,
    /// In vacuum.
    wavelength: f64,
    /// A bead's radius and contrast. A `grain` off its centre adds so many times that contrast.
    radius: f64,
    contrast: f64,
    grain: f64,
}

const CELL: Bench = Bench { side: 48, wavelength: 2.0, radius: 13.0, contrast: 0.025, grain: 0.6 };
const BEAD: Bench = Bench { grain: 0.0, wavelength: 2.7, ..CELL };

impl Bench {
    fn contrast_at(&self, [x, y, z]: [f64; 3]) -> f64 {
        let ball = |radius: f64, from_centre: f64| (radius - from_centre + 0.5).clamp(0.0, 1.0);
        let grain = ball(5.0, (x - 5.0).hypot(y + 3.0).hypot(z - 4.0));
        self.contrast * (ball(self.radius, x.hypot(y).hypot(z)) + self.grain * grain)
    }

    /// The light, tilted by these cycles across the wider plane; and that behind the sample, focused on its middle.
    fn light(&self, cycles: [f64; 2], place: impl Fn([f64; 3]) -> [f64; 3]) -> [Field; 2] {
        let plane = self.side * 3 / 2;
        let inside = self.wavelength / MEDIUM;
        let cosine = (1.0 - (cycles[0].hypot(cycles[1]) / plane as f64 * inside).powi(2)).sqrt();
        let empty = square(plane, |x, y| Complex64::cis(TAU * (cycles[0] * x + cycles[1] * y) / plane as f64));
        let depth = self.radius + 2.0;
        let mut field = carried(&empty, -depth, inside);
        for step in 0..(4.0 * depth) as usize {
            let delay = |x, y| {
                TAU * 0.5 / self.wavelength / cosine * self.contrast_at(place([x, y, 0.5 * step as f64 - depth]))
            };
            field = carried(
                &field.iter().zip(square(plane, delay)).map(|(field, delay)| field * Complex64::cis(delay)).collect(),
                0.5,
                inside,
            );
        }
        [empty, carried(&field, -depth, inside)]
    }

    /// Whole cycles across the wider plane, for views on a cone of about so many degrees, and one along the axis.
    fn cone(&self, views: usize, degrees: f64) -> Vec<[f64; 2]> {
        let cycles = degrees.to_radians().sin() * MEDIUM / self.wavelength * (self.side * 3 / 2) as f64;
        let on_it = (0..views).map(|view| Complex64::from_polar(cycles, TAU * view as f64 / views as f64));
        on_it.map(|tilt| [tilt.re.round(), tilt.im.round()]).chain([[0.0; 2]]).collect()
    }

    fn job<T: phasecube::Element>(&self, frames: Vec<T>) -> Job {
        let optics =
            format!("wavelength = '{} nm', pixel = '100 nm', medium_index = {MEDIUM}", 100.0 * self.wavelength);
        let job = Job::from_toml(&format!("model = 'tomography'\noptics = {{ {optics} }}")).unwrap();
        with_array(&job, "data.frames", &[frames.len() / self.side.pow(2), self.side, self.side], frames)
    }

    fn divided(&self, [empty, field]: [Field; 2], drift: Complex64) -> Vec<Complex32> {
        narrow(middle(
            &field.iter().zip(empty).map(|(field, empty)| field / empty * drift).collect::<Field>(),
            self.side,
        ))
    }

    fn tilted(&self, degrees: f64) -> Job {
        let cone = self.cone(12, degrees);
        let job = self
            .job(cone.iter().flat_map(|&cycles| self.divided(self.light(cycles, |at| at), Complex64::ONE)).collect());
        let tilt = |cycles: &f64| (cycles / (self.side * 3 / 2) as f64 * self.wavelength / MEDIUM).asin().to_degrees();
        with_array(&job, "optics.tilts", &[cone.len(), 2], cone.iter().flatten().map(tilt).collect())
    }

    /// Once round a unit `axis`, right-handed. `flaw` gives a view's sideways shift, and its drift.
    fn turned(&self, axis: [f64; 3], mut flaw: impl FnMut() -> ([f64; 2], Complex64)) -> Job {
        let degrees: Vec<f64> = (0..24).map(|view| 15.0 * f64::from(view) + f64::from(view % 3)).collect();
        let view = |degrees: &f64| {
            let ([right, down], drift) = flaw();
            let (sin, cos) = (-degrees.to_radians()).sin_cos();
            let back = |[x, y, z]: [f64; 3]| {
                let at = [x - right, y - down, z];
                let along: f64 = (0..3).map(|i| axis[i] * at[i]).sum();
                let cross = |i: usize| axis[(i + 1) % 3] * at[(i + 2) % 3] - axis[(i + 2) % 3] * at[(i + 1) % 3];
                [0, 1, 2].map(|i| at[i] * cos + cross(i) * sin + axis[i] * along * (1.0 - cos))
            };
            self.divided(self.light([0.0; 2], back), drift)
        };
        with_array(&self.job(degrees.iter().flat_map(view).collect()), "sample.rotations", &[24], degrees)
    }

    fn voxels(&self, result: &Reconstruction) -> Vec<Voxel> {
        let slices = result.object().shape()[0];
        let places =
            (0..slices).flat_map(|z| square(self.side, move |x, y| [x, y, z as f64 - (slices - 1) as f64 / 2.0]));
        places.zip(result.object().to_real().into_iter().map(f64::from)).collect()
    }

    fn errors(&self, result: &Reconstruction) -> [f64; 2] {
        self.errors_of(self.voxels(result))
    }

    /// The same with the centroids brought together. Jitter has a part that no data can tell from the sample's place.
    fn errors_anywhere(&self, result: &Reconstruction) -> [f64; 2] {
        let voxels = self.voxels(result);
        let centroid = |value: &dyn Fn(&Voxel) -> f64, axis: usize| {
            voxels.iter().map(|voxel| voxel.0[axis] * value(voxel)).sum::<f64>() / voxels.iter().map(value).sum::<f64>()
        };
        let moved =
            [0, 1, 2].map(|axis| centroid(&|voxel| voxel.1, axis) - centroid(&|voxel| self.contrast_at(voxel.0), axis));
        assert!(moved.iter().all(|by| by.abs() < 0.6), "{moved:?}");
        self.errors_of(voxels.iter().map(|(at, got)| ([0, 1, 2].map(|axis| at[axis] - moved[axis]), *got)).collect())
    }

    /// The relative error of the whole volume, and that of the mean contrast well inside the bead.
    fn errors_of(&self, voxels: Vec<Voxel>) -> [f64; 2] {
        let pairs: Vec<_> = voxels.into_iter().map(|(at, got)| (at, got, self.contrast_at(at))).collect();
        let whole = pairs.iter().map(|(_, got, wanted)| (got - wanted).powi(2)).sum::<f64>()
            / pairs.iter().map(|pair| pair.2.powi(2)).sum::<f64>();
        let core = || pairs.iter().filter(|([x, y, z], ..)| x.hypot(*y).hypot(*z) < 0.7 * self.radius);
        [whole.sqrt(), (core().map(|pair| pair.1).sum::<f64>() / core().map(|pair| pair.2).sum::<f64>() - 1.0).abs()]
    }
}

fn is_trusted(result: &Reconstruction) -> bool {
    result.fit().verdict == Verdict::Good && result.warnings().is_empty()
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn raw_holograms_of_a_tilt_series_give_the_index_with_no_tilts_stated() {
    let bench = Bench { side: 80, wavelength: 7.0, radius: 24.0, ..BEAD };
    let carrier = [-0.3, 0.29];
    let mut chance = Chance::new(0);
    let mut recorded = [Vec::new(), Vec::new()];
    for cycles in bench.cone(14, 35.0) {
        for (field, frames) in bench.light(cycles, |at| at).iter().zip(&mut recorded) {
            let seen = filtered(field, |fx, fy| f64::from(fx.hypot(fy) * bench.wavelength < 1.15).into());
            let drift = chance.within(3.0);
            frames.extend(chance.hologram(&middle(&seen, bench.side), carrier, 1.0, drift));
        }
    }
    let [empty, frames] = recorded;
    let job =
        with_array(&with(&bench.job(frames), &[("data.values", "offaxis")]), "data.background", &[15, 80, 80], empty);
    let result = solve(&job);
    let [whole, index] = bench.errors(&result);
    assert!(
        index < 0.05 && is_trusted(&result),
        "{whole} {index} {:?} {:?}",
        result.summary().fitted,
        result.warnings()
    );
    assert!(result.fit().assumed.iter().any(|words| words.contains("centred on the axis")));
    let short = solve(&with(&job, &[("solver.iterations", "10")]));
    assert_eq!(differ(&short, &solve(short.job())), 0.0);
    assert!(differ(&short, &phasecube::run(short.job(), &on(Device::Gpu)).unwrap()) < 1e-4);
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn shuffled_views_leave_less_error_than_random_ones() {
    let job = with(&CELL.tilted(35.0), &[("solver.iterations", "300")]);
    let [shuffled, random] =
        [job.clone(), with(&job, &[("solver.order", "random")])].map(|job| CELL.errors(&solve(&job))[0]);
    assert!(shuffled < random, "{shuffled} against {random}");
}

#[test]
fn a_falling_weight_is_kept_by_the_result_s_job_and_by_a_checkpoint() {
    let job = with(simulated("tomography", |_| ()).job(), &[("solver.iterations", "200")]);
    let result = solve(&job);
    assert!(differ(&result, &solve(&with(&job, &[("prior.tv_start", "1e-9")]))) > 0.0);
    assert_eq!(differ(&result, &solve(result.job())), 0.0);

    let lab = Lab::new();
    let start = |earlier| FolderRun::new(&job, &on(Device::Cpu), lab.path("out"), earlier).unwrap();
    start(Earlier::Refuse).finish(stop_at(45)).unwrap_err();
    let resumed = start(Earlier::Resume).finish(stop_at(usize::MAX)).unwrap();
    assert!(resumed.object().unwrap().to_real() == result.object().to_real());
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn drift_jitter_and_an_axis_off_the_middle_are_taken_out() {
    let upright = [0.0, 1.0, 0.0];
    let clean = solve(&CELL.turned(upright, || ([0.0; 2], Complex64::ONE)));
    assert!(clean.summary().fitted.is_empty() && is_trusted(&clean), "{:?}", clean.summary().fitted);
    let mut chance = Chance::new(2);
    let job = CELL.turned(upright, || {
        (
            [2.5 + chance.within(1.5), chance.within(1.0)],
            Complex64::from_polar(40.0 + chance.within(10.0), chance.within(3.0)),
        )
    });
    let result = solve(&job);
    let ([least, _], [error, _]) = (CELL.errors(&clean), CELL.errors_anywhere(&result));
    assert!(error < 1.3 * least && is_trusted(&result), "{error} against {least}: {:?}", result.summary().fitted);
    assert_eq!(differ(&result, &solve(result.job())), 0.0);
    assert_eq!(solve(&with(&job, &[("solver.refine", "none")])).fit().verdict, Verdict::Poor);
}

#[test]
fn a_sample_turns_about_any_axis() {
    for axis in thinned([[0.48, 0.8, -0.36], [0.0, 0.96, 0.28], [1.0, 0.0, 0.0]], 3) {
        let job = CELL.turned(axis, || ([0.0; 2], Complex64::ONE));
        let upright = CELL.errors(&solve(&with(&job, &[("solver.refine", "none")])))[0];
        let result = solve(&with(&job, &[("sample.axis", &format!("{axis:?}"))]));
        let stated = CELL.errors(&result)[0];
        assert!(stated < 0.08 && stated < 0.7 * upright, "{axis:?}: {stated} against {upright}");
        assert!(result.summary().fitted.is_empty(), "{:?}", result.summary().fitted);
    }
}

#[test]
fn the_axis_and_the_sense_of_rotation_are_found() {
    for axis in thinned([[-0.48, -0.8, 0.36], [0.0, -1.0, 0.0], [0.0, 0.96, 0.28], [1.0, 0.0, 0.0]], 4) {
        let job = CELL.turned(axis, || ([1.0, 0.0], Complex64::ONE));
        let result = solve(&with(&job, &[("solver.iterations", "3")]));
        let found = stated(&result, "sample.axis");
        let cosine: f64 = (0..3).map(|i| axis[i] * found[i].as_float().unwrap()).sum();
        assert!(cosine > 3f64.to_radians().cos() && result.fit().assumed.is_empty(), "{axis:?}: {found}");
        assert_eq!(differ(&result, &solve(result.job())), 0.0);
    }
}

#[test]
fn a_vacuole_keeps_its_index_and_other_samples_keep_their_bound() {
    let hollow = Bench { grain: -1.6, ..CELL };
    let turned = |bench: Bench| {
        with(&bench.turned([0.0, 1.0, 0.0], || ([0.0; 2], Complex64::ONE)), &[("solver.iterations", "30")])
    };
    let tilted = |bench: Bench| with(&bench.tilted(35.0), &[("solver.iterations", "200")]);
    for record in [&turned as &dyn Fn(Bench) -> Job, &tilted] {
        let voxels = hollow.voxels(&solve(&record(hollow)));
        let inside = || voxels.iter().filter(|(at, _)| hollow.contrast_at(*at) < -0.59 * hollow.contrast);
        let kept =
            inside().map(|(_, got)| got).sum::<f64>() / inside().map(|(at, _)| hollow.contrast_at(*at)).sum::<f64>();
        assert!((0.5..1.2).contains(&kept), "{kept}");
        // A part that is only thinner than the rest is no vacuole.
        let result = solve(&with(&record(Bench { grain: -0.7, ..CELL }), &[("solver.iterations", "3")]));
        assert_eq!(stated(&result, "solver.0.prior.bounds")[0].as_float(), Some(0.0));
    }
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_thick_bead_keeps_its_index_under_oblique_light_however_strong_it_is() {
    // The first delays the light by 7 rad. Both are deeper than half the field's width.
    for contrast in [0.1, 0.02] {
        let bench = Bench { contrast, radius: 15.0, ..BEAD };
        let result = solve(&bench.tilted(40.0));
        let [whole, index] = bench.errors(&result);
        assert!(whole < 0.3 && index < 0.06, "{contrast}: {whole} {index} {:?}", result.summary().fitted);
    }
}

#[test]
#[ignore = "slow: scripts/test --all"]
fn a_measured_illumination_has_its_obliquity_too() {
    let cone = BEAD.cone(12, 40.0);
    // The whole wider plane, on which the light is periodic.
    let wide = Bench { side: 72, ..BEAD };
    let views: Vec<_> = cone.iter().map(|&cycles| BEAD.light(cycles, |at| at)).collect();
    let [empty, fields] = [0, 1].map(|which| narrow(views.iter().flat_map(|view| view[which].clone()).collect()));
    let job = with_array(&wide.job(fields), "data.illumination", &[13, 72, 72], empty);
    for (obliquity, wanted) in [("true", 0.0..0.05), ("false", 0.15..1.0)] {
        let error = wide.errors(&solve(&with(&job, &[("optics.obliquity", obliquity)])))[1];
        assert!(wanted.contains(&error), "{obliquity}: {error}");
    }
}

#[test]
fn a_wrong_volume_that_fits_its_views_is_blamed_on_its_cause() {
    let radians: Vec<f64> = (0..24).map(|view| (100.0 + 15.0 * f64::from(view)).to_radians()).collect();
    let turned = CELL.turned([0.0, 1.0, 0.0], || ([0.0; 2], Complex64::ONE));
    for (job, cause) in [
        (with_array(&turned, "sample.rotations", &[24], radians), "radians"),
        (with(&BEAD.tilted(30.0), &[("sample.slices", "16")]), "sample.slices"),
    ] {
        let fit = solve(&job).fit().clone();
        assert!(fit.verdict > Verdict::Good && fit.causes[0].contains(cause), "{cause}: {fit:?}");
    }
}
