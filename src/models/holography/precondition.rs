//! Longer steps for the low frequencies of the phase, which the frames hardly see.
//!
//! The misfit's curvature `h(f)` along a wave of phase falls with its frequency, as `f²` behind a mask, and plain FISTA
//! spends most of its iterations there. So each step from `u` to `v` turns the phase further:
//!
//! ```text
//! v ← v · exp(j K ∗ Im(ū v));    K(f) = max(θ / h(f) − 1, 0)
//! ```
//!
//! `h` includes the step size, and is measured on a clear sample. A dense sample can have many times that curvature,
//! and the turn then swings to and fro. The device watches for that in every iteration, and weakens `K`.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::Holography;
use crate::base::{C64, Plane, Position, Rect, Result, Shape, fill_with};
use crate::engine::{ArrayId, Backend, HalfSpectrum, Inputs, Op, Program, Step, SumId};
use crate::models::common::rounded;
use crate::optics::{Piece, frequency};
use crate::solve::Iterate;

/// Behind a mask, a stage has mostly settled after the first count, and nearly always long before the second.
pub const ENOUGH_ITERATIONS: usize = 16;
pub const MOST_ITERATIONS: usize = 120;

/// The cap on FISTA's momentum. It and the next two suit samples of up to 5 rad; `tests/cli/recipe.rs` checks them.
pub const MOST_MOMENTUM: f64 = 0.85;
/// `θ`, and the floor that is added to `h` so that `K` stays finite.
const THETA: f64 = 0.3;
const LEAST_CURVATURE: f64 = 1e-4;

/// In radians an iteration.
pub const MOST_TURN: f64 = 1.0;
/// A turn that swings back by this share of its last change is at the edge of stability.
const UNSTABLE: f64 = 0.9;
/// The intensity, over the background's, above which a value is turned less: momentum makes a swinging value grow.
const TOO_BRIGHT: f64 = 4.0;

/// The frequencies that are measured, in cycles a sensor pixel.
const FREQUENCIES: [f64; 7] = [0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128];
/// The part that they are measured on: its side, its widest margin, and its most measurements.
const SIDE: usize = 64;
const MARGIN: usize = 16;
const MEASUREMENTS: usize = 4;
/// The height of a wave, in radians.
const WAVE: f64 = 0.1;

/// The curvature at each of [`FREQUENCIES`], for a step of 1. It never falls.
#[derive(Clone, Copy)]
pub struct Curvature([f64; FREQUENCIES.len()]);

impl Curvature {
    /// From a law in cycles a sensor pixel.
    pub fn from_fn(curvature: impl Fn(f64) -> f64) -> Self {
        Self(FREQUENCIES.map(curvature))
    }

    /// Between the measured frequencies it is a power law, and below them it falls as `f²`.
    pub fn at(&self, frequency: f64) -> f64 {
        let Self(values) = self;
        match FREQUENCIES.partition_point(|&known| known < frequency) {
            0 => values[0] * (frequency / FREQUENCIES[0]).powi(2),
            above if above == values.len() => values[above - 1],
            above => {
                let share = (frequency / FREQUENCIES[above - 1]).log2();
                values[above - 1].powf(1.0 - share) * values[above].powf(share)
            }
        }
    }
}

/// `K`, on the part of the half spectrum outside which it is 0.
#[derive(Clone, Copy)]
pub struct Preconditioner {
    gains: ArrayId,
    band: Plane,
    /// The spectrum of the last turn at full strength, and its difference from the one before.
    pub history: [ArrayId; 2],
    /// The share of `K` that has been given up.
    pub given_up: SumId,
    /// The product of the last two differences, and the square of the earlier one.
    swing: [SumId; 2],
}

impl Preconditioner {
    /// With no `curvature` it is an outline, of the largest size.
    pub fn new(program: &mut Program, shape: Shape, upsample: usize, curvature: Option<Curvature>, step: f64) -> Self {
        let Shape { frames, plane, .. } = shape;
        let Curvature(values) = curvature.unwrap_or(Curvature([0.0; FREQUENCIES.len()]));
        let curvature = Curvature(values.map(|value| step * value + 1e-12));
        let total = move |f: f64| curvature.at(f * upsample as f64) + LEAST_CURVATURE;
        let highest = FREQUENCIES.map(|f| f / upsample as f64);
        let theta = THETA.min(total(highest[highest.len() - 1]));
        let reach = highest.into_iter().find(|&f| total(f) >= theta).expect("the last one is");
        let highest = Plane::from_fn(|axis| (reach * plane.along(axis) as f64) as usize);
        let band = Plane::new(2 * highest.h + 1, highest.w + 1);
        let gain = move |_, y: usize, x: usize| {
            let f = frequency(y.abs_diff(highest.h), plane.h).hypot(frequency(x, plane.w));
            let scale = HalfSpectrum(plane).columns_in(x) / plane.area() as f64;
            if f == 0.0 { 0.0 } else { (theta / total(f) - 1.0).max(0.0) * scale }
        };
        Self {
            gains: program.filled("preconditioner", Shape::real(1, band), fill_with(gain)),
            band,
            history: ["last turn", "last difference"].map(|name| program.zeros(name, Shape::complex(frames, band))),
            given_up: program.sum("given up"),
            swing: ["swing", "last swing"].map(|name| program.sum(name)),
        }
    }

    /// Lengthens the step from `u` to `v`, by at most so many radians.
    pub fn apply(self, iterate: &Iterate, v: ArrayId, most: f64) -> [Op; 2] {
        let v = v.each();
        let Shape { frames, plane, .. } = iterate.shape;
        let turn = Step::kernel(|k| {
            let u = k.complex(&iterate.u.each());
            // Curvature grows with the brightness.
            k.set_field((k.complex(&v).times_conj(u).im / u.norm_sqr().max(1.0)).to_complex());
        });
        let further = Step::kernel(|k| {
            let value = k.complex(&v);
            let turn = k.field().re.max(-most).min(most) / (value.norm_sqr() / TOO_BRIGHT).max(1.0);
            k.store(&v, value * turn.phasor());
        });
        let roll = |sign: f64| Step::Shift(vec![[0.0, sign * (self.band.h / 2) as f64]; frames].into());
        let half = HalfSpectrum(plane).plane();
        let at = Position::new(0, 0);
        let steps = vec![
            turn,
            Step::Fft { inverse: false },
            Step::Crop { to: half, at },
            roll(1.0),
            Step::Crop { to: self.band, at },
            Step::multiply(self.gains.frame(0), false),
            self.watch(),
            Step::Pad { to: Plane::new(plane.h, self.band.w), at },
            roll(-1.0),
            // Here it also makes the few columns go back before the many rows.
            Step::kernel(|k| k.set_field(k.field().scale(k.constant(1.0) - k.total(self.given_up)))),
            Step::Pad { to: half, at },
            Step::Pad { to: plane, at },
            Step::Fft { inverse: true },
            further,
        ];
        [Op::real_sweep(frames, plane, steps), self.weaken()]
    }

    /// Measures the swing of the turn's spectrum. Differences leave out the turn's steady part, which the prior balances.
    fn watch(self) -> Step {
        let [last_turn, last_difference] = self.history.map(ArrayId::each);
        Step::kernel(|k| {
            let turn = k.field();
            let (difference, before) = (turn - k.complex(&last_turn), k.complex(&last_difference));
            k.sum(self.swing[0], difference.times_conj(before).re);
            k.sum(self.swing[1], before.norm_sqr());
            k.store(&last_turn, turn);
            k.store(&last_difference, difference);
        })
    }

    /// Halves the strength if the turn is unstable.
    fn weaken(self) -> Op {
        Op::scalar(|k| {
            let excess = -k.total(self.swing[0]) - k.total(self.swing[1]) * UNSTABLE;
            let given_up = k.total(self.given_up);
            k.sum(self.given_up, excess.if_positive((given_up + 1.0) * 0.5, given_up));
        })
    }
}

impl Holography {
    /// Sends waves of phase through the path, and sees how much they change the amplitudes.
    pub(super) fn measure_curvature(&self, host: &Backend) -> Result<Curvature> {
        let own = self.layout.measurements_of(&(0..1));
        let count = own.len().min(MEASUREMENTS);
        let measurements = (own.len() - count) / 2..(own.len() + count) / 2;
        let sensor = self.frames.sensor();
        let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(SIDE)));
        let piece = Piece { centre: self.path.centre(measurements.clone()), measurements, window };

        let mut program = Program::default();
        let path = self.path.for_piece(&piece, MARGIN);
        let light = path.record(&mut program, &piece, self.response.as_ref(), false)?;
        let plane = light.plane;
        let up = path.upsample as f64;
        let from_the_middle = move |index: usize, length: usize| (index as f64 - length as f64 / 2.0) / up;
        let place = move |_, y, x| C64::new(from_the_middle(x, plane.w), from_the_middle(y, plane.h));
        let places = program.filled("places", Shape::complex(1, plane), fill_with(place)).frame(0);
        let clear = program.zeros("clear", Shape::real(count, window.size)).each();
        let [across, down, start] = ["across", "down", "start"].map(|name| program.input(name));
        let squares = program.sum("squares");

        let mut through = |first: Step, last: Step| {
            let steps = [vec![first], light.forward.clone(), light.detect(), vec![last]].concat();
            program.routine(vec![Op::sweep(count, plane, steps)])
        };
        let keep = through(Step::kernel(|k| k.set_field(k.constant(1.0).to_complex())), Step::store(clear.clone()));
        let wave = Step::kernel(|k| {
            let at = k.complex(&places);
            let angle = at.re * k.input(across) + at.im * k.input(down) + k.input(start);
            k.set_field((angle.phasor().re * WAVE).phasor());
        });
        let change = Step::kernel(|k| k.sum(squares, (k.field().re.sqrt() - k.real(&clear).sqrt()).squared()));
        let compare = through(wave, change);

        let mut executor = host.load(program)?;
        executor.run(keep, &[])?;
        let scale = 0.5 * self.frames.largest_weight()? / (WAVE * WAVE * (count * window.size.area()) as f64);
        let mut values = [0.0; FREQUENCIES.len()];
        let mut largest = 0.0f64;
        for (value, f) in values.iter_mut().zip(FREQUENCIES) {
            for [x, y] in [[f, 0.0], [0.0, f]] {
                // The squares of a cosine and a sine add up to 1 everywhere.
                let mut both = 0.0;
                for phase in [0.0, FRAC_PI_2] {
                    let inputs = Inputs::default().with(across, TAU * x).with(down, TAU * y).with(start, phase);
                    executor.run(compare, &inputs)?;
                    both += executor.sums()?[squares.0];
                }
                largest = largest.max(scale * both);
            }
            *value = rounded(largest);
        }
        Ok(Curvature(values))
    }
}
