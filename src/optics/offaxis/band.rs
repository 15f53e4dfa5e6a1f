//! The part of a hologram's spectrum that holds the field, and the sweeps that take it out.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::distance;
use crate::base::{Array, C64, Fill, Plane, Position, Rect, Result, Shape, changed, fill_with};
use crate::engine::{ArrayId, Backend, Op, Program, Step, View, read_array};
use crate::optics::{fast_margin, frequency};

/// Zeros round a frame, in periods of the finest detail that is kept. The filter's response has died away by then.
const MARGIN: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Band {
    /// `[x, y]` in cycles a pixel.
    pub carrier: [f64; 2],
    /// Where half the amplitude is let through.
    pub radius: f64,
}

/// 1 up to three quarters of the `radius`, and 0 from five quarters.
fn soft_disc(distance: f64, radius: f64) -> f64 {
    match 2.0 * (1.0 - distance / radius) {
        ..=-0.5 => 0.0,
        0.5.. => 1.0,
        rise => 0.5 + 0.5 * (PI * rise).sin(),
    }
}

impl Band {
    /// By default it reaches half-way to the nearer of zero and the other sideband.
    pub fn new(carrier: [f64; 2], radius: Option<f64>) -> Self {
        Self { carrier, radius: radius.unwrap_or(Self::room(carrier) / 2.0) }
    }

    /// From a carrier to the nearer of those two.
    pub fn room(carrier: [f64; 2]) -> f64 {
        distance(carrier, [0.0; 2]).min(distance(carrier, carrier.map(|frequency| -frequency)))
    }

    /// What the filter leaves of a plane wave of this frequency along a line, which is half at its ends.
    fn wave_along(&self, length: usize, carrier: f64) -> Vec<C64> {
        const STEPS: usize = 100;
        let step = 1.25 * self.radius / STEPS as f64;
        // The response to a step, this far from it.
        let rise = |inside: f64| {
            let term = |at: f64| soft_disc(at, self.radius) * (TAU * at * inside).sin() / (PI * at) * step;
            let is_near = inside * self.radius < 2.0 * MARGIN;
            if is_near { 0.5 + (0..STEPS).map(|index| term((index as f64 + 0.5) * step)).sum::<f64>() } else { 1.0 }
        };
        let wave = |at: f64| (rise(at + 0.5) + rise(length as f64 - at - 0.5) - 1.0) * C64::cis(TAU * carrier * at);
        (0..length).map(|at| wave(at as f64)).collect()
    }

    /// The filtered sideband of a perfect hologram of nothing. It is only approximate in the very corners.
    fn plane_wave(&self, plane: Plane) -> Fill {
        let across = self.wave_along(plane.w, self.carrier[0]);
        let down = self.wave_along(plane.h, self.carrier[1]);
        Arc::new(move |_, y, row| row.iter_mut().zip(&across).for_each(|(to, across)| *to = across * down[y]))
    }

    /// With the `1 / area` of the two transforms round it.
    fn filter(self, plane: Plane) -> Fill {
        let squares = |length: usize, centre: f64| -> Vec<f64> {
            (0..length).map(|at| distance([frequency(at, length), 0.0], [centre, 0.0]).powi(2)).collect()
        };
        let across = squares(plane.w, self.carrier[0]);
        let down = squares(plane.h, self.carrier[1]);
        let scale = 1.0 / plane.area() as f64;
        let end = (1.25 * self.radius).powi(2);
        Arc::new(move |_, y, row| {
            row.fill(C64::ZERO);
            for (to, across) in row.iter_mut().zip(&across).filter(|(_, across)| *across + down[y] < end) {
                to.re = scale * soft_disc((across + down[y]).sqrt(), self.radius);
            }
        })
    }

    /// Operations to be run once, which turn a complex array of holograms, whose means are 0, into their fields. Without
    /// an `empty` scene they are divided by a plane wave.
    pub fn record(&self, program: &mut Program, frames: ArrayId, empty: Option<&Array>) -> Vec<Op> {
        let Shape { frames: count, plane, .. } = program.shape(frames);
        let needed = (MARGIN / self.radius).ceil() as usize;
        let margin =
            Plane::from_fn(|axis| fast_margin(plane.along(axis), needed.min(plane.along(axis)), plane.along(axis)));
        let padded = plane.grown(margin);
        let filter = program
            .table("band", Shape::real(1, padded), self.filter(padded), format!("{:?} {}", self.carrier, self.radius))
            .frame(0);
        let sideband = |items: usize, from: View, then: Step| {
            let pad = Step::Pad { to: padded, at: Position::inside(margin) };
            let crop = Step::crop(Rect::inside(margin, plane));
            Op::sweep(
                items,
                plane,
                [&[Step::load(from), pad][..], &Step::convolve(filter.clone(), false), &[crop, then]].concat(),
            )
        };

        let divisor = empty.map_or_else(|| self.plane_wave(plane), |empty| empty.clone().fill());
        let divisor = program.filled("empty scene", Shape::complex(1, plane), divisor).frame(0);
        let divide = Step::kernel(|k| {
            let divisor = k.complex(&divisor);
            k.store(&frames.each(), k.field().times_conj(divisor).scale(k.constant(1.0).over(divisor.norm_sqr())));
        });
        let prepare = empty.map(|_| sideband(1, divisor.clone(), Step::store(divisor)));
        prepare.into_iter().chain([sideband(count, frames.each(), divide)]).collect()
    }

    /// The same at once.
    pub fn fields(&self, holograms: &Array, empty: Option<&Array>, backend: &Backend) -> Result<Array> {
        let mut program = Program::default();
        let shape = Shape::complex(holograms.frames(), holograms.plane());
        let frames = program.filled("frames", shape, holograms.clone().fill());
        let ops = self.record(&mut program, frames, empty);
        let routine = program.routine(ops);
        let mut executor = backend.load(program)?;
        executor.run(routine, &[])?;
        read_array(&mut *executor, frames, shape, Rect::whole(shape.plane))
    }

    /// Writes a `part` of the first hologram to frame 0 of `fit`, and to frame 1 what the two sidebands and the slow
    /// brightness between them explain of it. A sideband that spills over is left in the difference.
    pub fn compare(self, program: &mut Program, holograms: ArrayId, part: Rect, fit: ArrayId) -> Op {
        let plane = part.size;
        let slow = 0.75 * (distance(self.carrier, [0.0; 2]) - self.radius);
        let kept = fill_with(move |_, y, x| {
            let at = [frequency(x, plane.w), frequency(y, plane.h)];
            let side = distance(at, self.carrier).min(distance(at, self.carrier.map(|frequency| -frequency)));
            soft_disc(side, self.radius).max(soft_disc(distance(at, [0.0; 2]), slow))
        });
        let kept = program.filled("kept", Shape::real(1, plane), changed(kept, move |kept| kept / plane.area() as f64));
        let measured = [Step::load(holograms.frame(0)), Step::crop(part), Step::store(fit.frame(0))];
        let steps = [&measured[..], &Step::convolve(kept.frame(0), false), &[Step::store(fit.frame(1))]].concat();
        Op::sweep(1, program.shape(holograms).plane, steps)
    }
}
