//! Shrink-wrap (Marchesini et al. 2003): the support starts as the autocorrelation's, and is now and then redrawn
//! round a blurred copy of the image.

use num_complex::Complex32;

use super::Shared;
use super::pattern::Measured;
use crate::base::{Plane, Result, Shape, fill_with, places};
use crate::engine::{ArrayId, InputId, Inputs, Op, Program, RoutineId, Step};
use crate::imaging::fourier::backward;
use crate::imaging::statistics::rms;
use crate::models::common::rounded;
use crate::optics::frequency;
use crate::solve::{Schedule, Turn};

/// The iterations between two supports.
const EVERY: usize = 20;

/// The blur's standard deviation in pixels, at the stage's start and end.
pub const BLUR: Schedule = Schedule { start: 3.0, end: 1.2 };

/// The threshold starts this share of the way to 1. A tight support finds the phases, and a looser one then lets the
/// faint parts in.
const TIGHTER: f64 = 0.3;

/// The first support is where the autocorrelation is above this share of its peak.
const AUTOCORRELATION: f64 = 0.04;

/// [`BLUR`] suits objects up to this many pixels across.
const SIZE: f64 = 80.0;

/// In proportion to the size of a larger object, which is about that of its autocorrelation's bright part.
pub fn blur_for(measured: &Measured) -> Schedule {
    let plane @ Plane { h, w } = measured.pixels.plane;
    let brightest = measured.pixels.values.iter().map(|(intensity, _)| *intensity).fold(1e-300, f64::max);
    let power =
        measured.pixels.map(|(intensity, weight)| if weight > 0.0 { (intensity / brightest) as f32 } else { 0.0 });
    let correlation = backward(power.map(Complex32::from)).map(|value| f64::from(value.norm()));
    let bright = places(1, plane).filter(|&(_, y, x)| correlation.at(y, x) >= AUTOCORRELATION * correlation.at(0, 0));
    let size = 1.6 * rms(bright.map(|(_, y, x)| (y.min(h - y) as f64).hypot(x.min(w - x) as f64)));
    let scale = (size.min(h.min(w) as f64 / 2.0) / SIZE).clamp(1.0, 20.0);
    Schedule { start: rounded(scale * BLUR.start), end: rounded(scale * BLUR.end) }
}

#[derive(Clone, Copy)]
pub struct Settings {
    /// As a share of the peak, at the stage's end.
    pub threshold: f64,
    pub blur: Schedule,
}

pub struct Shrinkwrap {
    /// One for each start.
    pub supports: ArrayId,
    pub begin: Vec<Op>,
    settings: Settings,
    /// Redraws the support of the start that is picked, with a blur and a share of the peak.
    redraw: RoutineId,
    pick: InputId,
    blur: InputId,
    share: InputId,
}

impl Shrinkwrap {
    /// The support never grows beyond a `stated` one.
    pub fn new(
        program: &mut Program,
        shared: &Shared,
        x: ArrayId,
        pick: InputId,
        stated: Option<ArrayId>,
        settings: Settings,
    ) -> Self {
        let pattern = &shared.pattern;
        let iterate = &shared.iterate;
        let plane = pattern.plane;
        let batch = Shape::real(program.shape(x).frames, pattern.plane);
        let supports = program.zeros("support", batch);
        let blurred = program.zeros("blurred", Shape::real(1, plane)).frame(0);
        let area = plane.area() as f64;
        let blur = program.input("blur");
        let share = program.input("threshold");

        let begin = match shared.found.or(stated) {
            Some(known) => Op::map(batch, |k| k.store_real(&supports.each(), k.real(&known.frame(0)))),
            None => {
                let power = Step::kernel(|k| {
                    let power = (k.real(&pattern.amplitude) / (pattern.level * area)).squared();
                    k.set_field(
                        pattern.measured.as_ref().map_or(power, |measured| power * k.real(measured)).to_complex(),
                    );
                });
                let centre = pattern.to_centre(batch.frames);
                let draw = Step::kernel(|k| {
                    k.store_real(&supports.each(), (k.field().norm() - AUTOCORRELATION).if_positive(1.0, 0.0))
                });
                Op::sweep(batch.frames, plane, vec![power, Step::Fft { inverse: true }, centre, draw])
            }
        };

        let squares = fill_with(move |_, y, x| frequency(y, plane.h).powi(2) + frequency(x, plane.w).powi(2));
        let squares = program.filled("squared frequency", Shape::real(1, plane), squares).frame(0);
        let fourth = program.sum("fourth moment");
        let fifth = program.sum("fifth moment");
        let mut size =
            vec![Step::kernel(|k| k.set_field((iterate.load(k, &x.picked(pick)).norm() / pattern.level).to_complex()))];
        // (1 − t/64)⁶⁴ is the Gaussian exp(−t), nearly.
        let gaussian = Step::kernel(|k| {
            let root = (1.0 - k.real(&squares) * k.input(blur).squared() * (2.0 * std::f64::consts::PI.powi(2) / 64.0))
                .max(0.0);
            k.set_field(k.field().scale((0..6).fold(root, |power, _| power.squared()) / area));
        });
        // The ratio of the fifth to the fourth moment lies a little below the peak, and ignores a single hot pixel.
        let measure = Step::kernel(|k| {
            let value = k.field().re.max(0.0);
            k.store_real(&blurred, value);
            k.sum(fourth, value.squared().squared());
            k.sum(fifth, value.squared().squared() * value);
        });
        size.extend([Step::Fft { inverse: false }, gaussian, Step::Fft { inverse: true }, measure]);
        let draw = Op::map(Shape::real(1, plane), |k| {
            let above = k.real(&blurred) - k.total(fifth).over(k.total(fourth)) * k.input(share);
            k.store_real(
                &supports.picked(pick),
                above.if_positive(stated.map_or(k.constant(1.0), |stated| k.real(&stated.frame(0))), 0.0),
            );
        });
        Self {
            supports,
            settings,
            pick,
            blur,
            share,
            begin: vec![begin],
            redraw: program.routine(vec![Op::sweep(1, plane, size), draw]),
        }
    }

    /// Redraws every start's support if iteration `i` is the time for it.
    pub fn after(&self, turn: &mut Turn, i: usize, iterations: usize, starts: usize) -> Result<()> {
        if !i.is_multiple_of(EVERY) || i == iterations {
            return Ok(());
        }
        let Settings { threshold, blur: Schedule { start, end } } = self.settings;
        let blur = start * (end / start).powf(i as f64 / iterations as f64);
        let threshold = threshold + TIGHTER * (1.0 - threshold) * (1.0 - i as f64 / iterations as f64);
        let inputs = Inputs::default().with(self.blur, blur).with(self.share, threshold);
        (0..starts).try_for_each(|start| turn.executor.run(self.redraw, &inputs.clone().with(self.pick, start as f64)))
    }
}
