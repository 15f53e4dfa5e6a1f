//! Near-field ePIE (Maiden and Rodenburg 2009) with position correction: one position's update, as a program.
//!
//! The window of the object is taken at whole pixels and moved the rest of the way by a Fourier ramp. With `r` the
//! residual brought back to the object's plane, the object moves by `−r conj(P) / max|P|²`, the probe by
//! `−r conj(O) / max|O|²`, and the position by a Gauss–Newton step. The camera sees `exposure · |field|² + black`.
//!
//! A wrong distance is nearly made up for by an object and a probe that are out of focus. So its step is taken along
//! the way on which all three change together: moving the plane by `δ` changes the exit wave by `−j λ δ ∇O·∇P / 2π`.

use std::f64::consts::TAU;

use crate::base::limits::SIDE;
use crate::base::{C64, Fill, Plane, Rect, Result, Shape, constant, fill_with};
use crate::data::Loaded;
use crate::engine::{ArrayId, Builder, Cx, Executor, Expr, InputId, Inputs, Op, Program, RoutineId, Step, SumId};
use crate::optics::{FreeSpace, frequency, record_transfer};

/// Keeps a pixel with no light from dividing by 0. The mean intensity is 1.
const DARKEST: f64 = 1e-6;

/// The shares of a full step that are taken.
#[derive(Clone, Copy)]
pub struct Rates {
    pub object: f64,
    pub probe: f64,
}

/// The bench, as it stands for one measurement.
#[derive(Clone, Copy)]
pub struct Setting {
    /// Where the window starts in the object's plane, as `(x, y)`.
    pub corner: [f64; 2],
    pub exposure: f64,
    pub black: f64,
}

/// The slope and the curvature of the misfit along one number.
#[derive(Clone, Copy, Default)]
pub struct Parabola {
    slope: f64,
    curvature: f64,
}

impl Parabola {
    pub fn add(&mut self, other: Self) {
        self.slope += other.slope;
        self.curvature += other.curvature;
    }

    /// To its lowest point.
    pub fn step(self) -> f64 {
        -self.slope / (self.curvature + 1e-20)
    }
}

/// What one measurement shows, before its update.
pub struct Seen {
    pub misfit: f64,
    /// Along its shift's x and y, in pixels.
    pub shift: [Parabola; 2],
    /// Along the logarithm of its exposure.
    pub exposure: Parabola,
    pub black: Parabola,
    /// Along a move of the object and the probe towards the sensor, in metres.
    pub plane: Parabola,
}

/// A [`Parabola`] on the device.
#[derive(Clone, Copy)]
struct Sums([SumId; 2]);

impl Sums {
    fn new(program: &mut Program, names: [&'static str; 2]) -> Self {
        Self(names.map(|name| program.sum(name)))
    }

    fn add_amplitude<'a>(self, k: &'a Builder, misfit: Expr<'a>, change: Expr<'a>, weight: Expr<'a>) {
        k.sum(self.0[0], weight * misfit * change);
        k.sum(self.0[1], weight * change.squared());
    }

    /// The amplitude sees half of a change of the field.
    fn add_field<'a>(self, k: &'a Builder, residual: Cx<'a>, change: Cx<'a>) {
        k.sum(self.0[0], residual.times_conj(change).re);
        k.sum(self.0[1], change.norm_sqr() * 0.5);
    }

    /// `unit` is the change that was summed, for each of the number's own.
    fn read(self, sums: &[f64], unit: f64) -> Parabola {
        Parabola { slope: unit * sums[self.0[0].0], curvature: unit * unit * sums[self.0[1].0] }
    }
}

/// What the host sends for each visit. Pairs are `(x, y)`.
struct Visit {
    measurement: InputId,
    /// The whole and the fractional part of the window's corner.
    corner: [InputId; 2],
    fraction: [InputId; 2],
    object_rate: InputId,
    probe_rate: InputId,
    exposure: InputId,
    black: InputId,
}

pub struct Epie {
    pub object: ArrayId,
    pub probe: ArrayId,
    update: RoutineId,
    visit: Visit,
    /// Of the last position, before its update.
    misfit: SumId,
    shift: [Sums; 2],
    exposure: Sums,
    black: Sums,
    plane: Sums,
    transfer: ArrayId,
    space: FreeSpace,
    window: Plane,
}

impl Epie {
    /// Updates the object and the probe from one measurement.
    pub fn visit(
        &self,
        executor: &mut dyn Executor,
        measurement: usize,
        setting: Setting,
        rates: Rates,
    ) -> Result<Seen> {
        let mut inputs = Inputs::default()
            .with(self.visit.measurement, measurement as f64)
            .with(self.visit.object_rate, rates.object)
            .with(self.visit.probe_rate, rates.probe)
            .with(self.visit.exposure, setting.exposure)
            .with(self.visit.black, setting.black);
        for (axis, at) in setting.corner.into_iter().enumerate() {
            inputs = inputs.with(self.visit.corner[axis], at.round()).with(self.visit.fraction[axis], at - at.round());
        }
        executor.run(self.update, &inputs)?;
        let sums = executor.sums()?;
        Ok(Seen {
            misfit: sums[self.misfit.0],
            shift: self.shift.map(|axis| axis.read(&sums, -1.0)),
            exposure: self.exposure.read(&sums, 1.0),
            black: self.black.read(&sums, 1.0),
            plane: self.plane.read(&sums, self.space.wavelength / TAU / self.space.pitch.powi(2)),
        })
    }

    pub fn set_distance(&self, executor: &mut dyn Executor, distance: f64) -> Result<()> {
        let (space, window) = (FreeSpace { distance, ..self.space }, self.window);
        executor.write(self.transfer, &fill_with(move |_, y, x| space.at(window, y, x) / window.area() as f64))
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
            exposure: program.input("exposure"),
            black: program.input("black"),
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
        let transfer = record_transfer(program, vec![space], window);
        let angles = fill_with(move |_, y, x| TAU * C64::new(frequency(x, window.w), frequency(y, window.h)));
        let angles = program.filled("angles", small, angles).frame(0);
        let misfit = program.sum("misfit");
        let peak = program.sum("fourth moment");
        let base = program.sum("third moment");
        let moves = [["slope x", "curvature x"], ["slope y", "curvature y"]].map(|names| Sums::new(program, names));
        let exposure = Sums::new(program, ["slope of the exposure", "curvature of the exposure"]);
        let black = Sums::new(program, ["slope of the black level", "curvature of the black level"]);
        let plane = Sums::new(program, ["slope of the plane", "curvature of the plane"]);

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
            let weight = weights.as_ref().map_or(k.constant(1.0), |weights| k.real(weights));
            let lit = k.field().norm_sqr() * k.input(visit.exposure);
            let inverse = (lit + k.input(visit.black) + DARKEST).inverse_root();
            let off = (lit + k.input(visit.black)) * inverse - k.real(&amplitude);
            k.sum(misfit, weight * off.squared());
            exposure.add_amplitude(k, off, lit * inverse * 0.5, weight);
            black.add_amplitude(k, off, inverse * 0.5, weight);
            k.set_field(k.field().scale(weight * off * inverse));
        });
        let there_and_back = [
            vec![Step::load(patch.clone())],
            shift(1.0),
            vec![Step::store(patch.clone()), Step::multiply(light.clone(), false)],
            Step::convolve(transfer.frame(0), false).into(),
            vec![Step::crop(sensor), measure, Step::Pad { to: window, at: sensor.at }],
            Step::convolve(transfer.frame(0), true).into(),
            vec![Step::store(residual.clone())],
        ];
        fn step<'a>(k: &'a Builder, residual: Cx<'a>, other: Cx<'a>, peak: Expr<'a>, input: InputId) -> Cx<'a> {
            residual.times_conj(other).scale(k.input(input) / other.norm_sqr().max(peak))
        }
        let look = Op::map(small, |k| {
            let r = k.complex(&residual);
            let [of_object, of_probe] = [&patch, &light].map(|view| {
                [(0, 1), (1, 0)].map(|(dy, dx)| (k.near(view, dy, dx) - k.near(view, -dy, -dx)).scale(0.5))
            });
            for (sums, change) in moves.iter().zip(of_object) {
                sums.add_field(k, r, change * k.complex(&light));
            }
            let both = of_object[0] * of_probe[0] + of_object[1] * of_probe[1];
            plane.add_field(k, r, Cx { re: both.im, im: -both.re });
        });
        let learn = Op::map(small, |k| {
            let r = k.complex(&residual);
            let p = k.complex(&light);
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
            look,
            learn,
            Op::sweep(1, window, back.concat()),
            paste,
        ]);
        Self { object, probe, update, visit, misfit, shift: moves, exposure, black, plane, transfer, space, window }
    }
}
