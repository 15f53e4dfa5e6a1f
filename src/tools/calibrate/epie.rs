//! Near-field ePIE (Maiden and Rodenburg 2009) with position correction: one position's update, as a program.
//!
//! The window of the object is taken at whole pixels and moved the rest of the way by a Fourier ramp. With `r` the
//! residual brought back to the object's plane, the object moves by `−r conj(P) / max|P|²`, the probe by
//! `−r conj(O) / max|O|²`, and the position by a Gauss–Newton step.

use std::f64::consts::TAU;

use crate::base::limits::SIDE;
use crate::base::{C64, Fill, Plane, Rect, Result, Shape, constant, fill_with};
use crate::data::Loaded;
use crate::engine::{
    ArrayId, Builder, Cx, Executor, Expr, InputId, Inputs, Op, Point, Program, RoutineId, Step, SumId,
};
use crate::optics::{FreeSpace, frequency, record_transfer};

/// The shares of a full step that are taken.
#[derive(Clone, Copy)]
pub struct Rates {
    pub object: f64,
    pub probe: f64,
    pub position: f64,
}

/// What the host sends for each visit. Pairs are `(x, y)`.
struct Visit {
    measurement: InputId,
    /// The whole and the fractional part of the window's corner.
    corner: [InputId; 2],
    fraction: [InputId; 2],
    object_rate: InputId,
    probe_rate: InputId,
}

pub struct Epie {
    pub object: ArrayId,
    pub probe: ArrayId,
    update: RoutineId,
    visit: Visit,
    /// Of the last position, before its update.
    misfit: SumId,
    /// The slope and the curvature of that misfit along x and y.
    slope: [SumId; 2],
    curvature: [SumId; 2],
}

impl Epie {
    /// Updates the object and the probe from one measurement, whose window starts at `corner` in the object's plane.
    /// Returns its misfit before that, and how far its shift should move.
    pub fn visit(
        &self,
        executor: &mut dyn Executor,
        measurement: usize,
        corner: [f64; 2],
        rates: Rates,
    ) -> Result<(f64, [f64; 2])> {
        let mut inputs = Inputs::default()
            .with(self.visit.measurement, measurement as f64)
            .with(self.visit.object_rate, rates.object)
            .with(self.visit.probe_rate, rates.probe);
        for (axis, at) in corner.into_iter().enumerate() {
            inputs = inputs.with(self.visit.corner[axis], at.round()).with(self.visit.fraction[axis], at - at.round());
        }
        executor.run(self.update, &inputs)?;
        let sums = executor.sums()?;
        // The amplitude sees half of a change of the field.
        let step = |axis: usize| 2.0 * sums[self.slope[axis].0] / (sums[self.curvature[axis].0] + 1e-20);
        Ok((sums[self.misfit.0], [0, 1].map(|axis| rates.position * step(axis).clamp(-0.5, 0.5))))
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
        let visit = Visit {
            measurement: program.input("measurement"),
            corner: [program.input("left"), program.input("top")],
            fraction: [program.input("fraction x"), program.input("fraction y")],
            object_rate: program.input("object rate"),
            probe_rate: program.input("probe rate"),
        };
        let [left, top] = visit.corner;
        let (amplitude, weights) = data.record_amplitudes(program);
        let amplitude = amplitude.picked(visit.measurement);
        let weights = weights.map(|weights| program.picked_or_only(weights, visit.measurement));
        let small = Shape::complex(1, window);
        let large = Shape::complex(1, object);
        let object = program.filled("object", large, constant(1.0));
        let probe = program.filled("probe", small, start);
        let patch = program.zeros("patch", small).frame(0);
        let residual = program.zeros("residual", small).frame(0);
        let whole = object.frame(0);
        let light = probe.frame(0);
        let transfer = record_transfer(program, vec![space], window).frame(0);
        let angles = fill_with(move |_, y, x| TAU * C64::new(frequency(x, window.w), frequency(y, window.h)));
        let angles = program.filled("angles", small, angles).frame(0);
        let misfit = program.sum("misfit");
        let peak = program.sum("fourth moment");
        let base = program.sum("third moment");
        let slope = [program.sum("slope x"), program.sum("slope y")];
        let curvature = [program.sum("curvature x"), program.sum("curvature y")];

        let cut = Op::map(small, |k| {
            k.store(&patch, k.gather(&whole, k.input(top), k.input(left), SIDE));
            // The ratio of these moments lies a little below the probe's peak intensity, and ignores one hot pixel.
            let intensity = k.complex(&light).norm_sqr();
            k.sum(peak, intensity.squared().squared());
            k.sum(base, intensity.squared() * intensity);
        });
        let shift = |sign: f64| {
            let ramp = Step::kernel(|k| {
                let angle = k.complex(&angles).re * k.input(visit.fraction[0])
                    + k.complex(&angles).im * k.input(visit.fraction[1]);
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
                Step::crop(sensor),
                measure,
                Step::Point(Point::Modulus { amplitude, weights }),
                Step::Pad { to: window, at: sensor.at },
            ],
            Step::convolve(transfer, true).into(),
            vec![Step::store(residual.clone())],
        ];
        fn step<'a>(k: &'a Builder, residual: Cx<'a>, other: Cx<'a>, peak: Expr<'a>, input: InputId) -> Cx<'a> {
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
            k.store(&residual, step(k, r, p, k.total(peak) / k.total(base), visit.object_rate));
            k.store(&light, p - step(k, r, k.complex(&patch), k.constant(2.0), visit.probe_rate));
        });
        let back = [vec![Step::load(residual.clone())], shift(-1.0), vec![Step::store(residual.clone())]];
        let paste = Op::map(large, |k| {
            k.store(&whole, k.complex(&whole) - k.gather(&residual, -k.input(top), -k.input(left), SIDE))
        });
        let update = program.routine(vec![
            cut,
            Op::sweep(1, window, there_and_back.concat()),
            learn,
            Op::sweep(1, window, back.concat()),
            paste,
        ]);
        Self { object, probe, update, visit, misfit, slope, curvature }
    }
}
