//! Near-field ePIE (Maiden and Rodenburg 2009) with position correction: one position's update, as a program.
//!
//! The window of the object is taken at whole pixels and moved the rest of the way by a Fourier ramp. With `r` the
//! residual brought back to the object's plane, the object moves by `−r conj(P) / max|P|²`, the probe by
//! `−r conj(O) / max|O|²`, and the position by a Gauss–Newton step.

use std::f64::consts::TAU;
use std::sync::Arc;

use crate::array::Rect;
use crate::engine::{ArrayId, Builder, C64, Cx, Expr, Fill, Op, Plane, Point, Program, RoutineId, Shape, Step, SumId};
use crate::limits::SIDE;
use crate::models::frames::Loaded;
use crate::models::place::constant;
use crate::optics::{FreeSpace, frequency, transfer_functions};

/// The inputs: the measurement, the whole and the fractional part of its window's corner `(x, y)`, and the two steps.
const FRAME: usize = 0;
const CORNER: usize = 1;
const FRACTION: usize = 3;
const STEPS: usize = 5;

pub struct Epie {
    pub object: ArrayId,
    pub probe: ArrayId,
    pub update: RoutineId,
    /// Of the last position, before its update.
    pub misfit: SumId,
    /// The slope and the curvature of that misfit along x and y.
    pub slope: [SumId; 2],
    pub curvature: [SumId; 2],
}

impl Epie {
    /// `corner` is `(x, y)` in the object's plane.
    pub fn inputs(measurement: usize, corner: [f64; 2], object_step: f64, probe_step: f64) -> [f64; 7] {
        let [x, y] = corner.map(f64::round);
        [measurement as f64, x, y, corner[0] - x, corner[1] - y, object_step, probe_step]
    }

    /// `sensor` lies within the probe's plane, `window`.
    pub fn record(
        program: &mut Program,
        data: Loaded,
        space: FreeSpace,
        window: Plane,
        sensor: Rect,
        object: Plane,
        start: Fill,
    ) -> Self {
        program.inputs = STEPS + 2;
        let (amplitude, weights) = data.record(program, |intensity| intensity.max(0.0).sqrt());
        let amplitude = amplitude.named(FRAME);
        let weights = weights
            .map(|weights| if program.shape(weights).frames == 1 { weights.frame(0) } else { weights.named(FRAME) });
        let small = Shape::complex(1, window);
        let large = Shape::complex(1, object);
        let object = program.filled(large, constant(1.0));
        let probe = program.filled(small, start);
        let [patch, residual] = [program.zeros(small).frame(0), program.zeros(small).frame(0)];
        let whole = object.frame(0);
        let light = probe.frame(0);
        let transfer = program.filled(small, transfer_functions(vec![space], window)).frame(0);
        let angles = move |_, y: usize, row: &mut [C64]| {
            row.iter_mut()
                .enumerate()
                .for_each(|(x, to)| *to = TAU * C64::new(frequency(x, window.w), frequency(y, window.h)));
        };
        let angles = program.filled(small, Arc::new(angles)).frame(0);
        let [misfit, peak, base, slope_x, slope_y, curvature_x, curvature_y] = [(); 7].map(|()| program.sum());
        let slope = [slope_x, slope_y];
        let curvature = [curvature_x, curvature_y];

        let cut = Op::map(small, |k| {
            k.store(&patch, k.gather(&whole, k.input(CORNER + 1), k.input(CORNER), SIDE));
            // The ratio of these moments lies a little below the probe's peak intensity, and ignores one hot pixel.
            let intensity = k.complex(&light).norm_sqr();
            k.sum(peak, intensity.squared().squared());
            k.sum(base, intensity.squared() * intensity);
        });
        let shift = |sign: f64| {
            let ramp = Step::kernel(|k| {
                let angle = k.complex(&angles).re * k.input(FRACTION) + k.complex(&angles).im * k.input(FRACTION + 1);
                k.set_field((k.field() * (angle * sign).phasor()).scale(1.0 / window.area() as f64));
            });
            vec![Step::Fft { inverse: false }, ramp, Step::Fft { inverse: true }]
        };
        let measure = Step::kernel(|k| {
            let square = (k.field().norm() - k.real(&amplitude)).squared();
            k.sum(misfit, weights.as_ref().map_or(square, |weights| square * k.real(weights)));
        });
        let there_and_back = [
            vec![Step::load(patch.clone())],
            shift(1.0),
            vec![Step::store(patch.clone()), Step::multiply(light.clone(), false)],
            Step::convolve(transfer.clone(), false).into(),
            vec![
                Step::Crop { to: sensor.size, at: sensor.at },
                measure,
                Step::Point(Point::Modulus { amplitude, weights }),
                Step::Pad { to: window, at: sensor.at },
            ],
            Step::convolve(transfer, true).into(),
            vec![Step::store(residual.clone())],
        ];
        fn step<'a>(k: &'a Builder, residual: Cx<'a>, other: Cx<'a>, peak: Expr<'a>, input: usize) -> Cx<'a> {
            residual.times_conj(other).scale(k.input(input) / other.norm_sqr().max(peak))
        }
        let learn = Op::map(small, |k| {
            let r = k.complex(&residual);
            let p = k.complex(&light);
            for (axis, (dy, dx)) in [(0, 1), (1, 0)].into_iter().enumerate() {
                let change = (k.near(&patch, dy, dx) - k.near(&patch, -dy, -dx)).scale(0.5) * p;
                k.sum(slope[axis], r.times_conj(change).re);
                k.sum(curvature[axis], change.norm_sqr());
            }
            k.store(&residual, step(k, r, p, k.total(peak) / k.total(base), STEPS));
            k.store(&light, p - step(k, r, k.complex(&patch), k.constant(2.0), STEPS + 1));
        });
        let back = [vec![Step::load(residual.clone())], shift(-1.0), vec![Step::store(residual.clone())]];
        let paste = Op::map(large, |k| {
            k.store(&whole, k.complex(&whole) - k.gather(&residual, -k.input(CORNER + 1), -k.input(CORNER), SIDE))
        });
        let update = program.routine(vec![
            cut,
            Op::sweep(1, window, there_and_back.concat()),
            learn,
            Op::sweep(1, window, back.concat()),
            paste,
        ]);
        Self { object, probe, update, misfit, slope, curvature }
    }
}
