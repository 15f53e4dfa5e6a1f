//! How sharp a hologram is at each distance.
//!
//! The measure is the contrast of the edges: the standard deviation of the gradient's length over its mean (after Zhang,
//! Wang, Wu, Tamamitsu and Ozcan 2017). Propagation keeps the gradient's energy and only spreads it, so few strong edges
//! mean focus.

use std::f64::consts::TAU;

use super::{Instrument, fast_margin, frequency};
use crate::base::{Array, C64, Plane, Position, Rect, Result, Shape, fill_with};
use crate::engine::{Backend, Cx, Executor, InputId, Inputs, Op, Program, RoutineId, Step, SumId};

/// The contrast of three kinds of edge.
#[derive(Clone, Copy)]
pub struct Sharpness {
    /// Of the field's gradient, which peaks in focus for any sample.
    pub field: f64,
    /// Of the amplitude's, which peaks for a sample that absorbs, and dips for a clear one.
    pub amplitude: f64,
    /// Of the field's Laplacian, which only the finest detail moves.
    pub detail: f64,
}

pub struct Scanner {
    executor: Box<dyn Executor>,
    instrument: Instrument,
    routine: RoutineId,
    waves: InputId,
    /// From a frequency's square to that of its angle's sine.
    scale: InputId,
    /// Above 0, the window is flat.
    flat: InputId,
    /// Whether the finest detail counts in full, noise and all.
    pub keeps_all_detail: bool,
    /// For each measure, the sum of the edges and that of their squares.
    sums: [[SumId; 2]; 3],
    count: f64,
}

impl Scanner {
    /// `contrast` is the frames' amplitude over its local mean, less 1, in the colour of `measurement`.
    pub fn new(contrast: Array, instrument: &Instrument, measurement: usize, backend: &Backend) -> Result<Self> {
        let mut program = Program::default();
        let seen = contrast.plane();
        let frames = contrast.frames();
        let plane =
            seen.grown(Plane::from_fn(|axis| fast_margin(seen.along(axis), seen.along(axis) / 8, seen.along(axis))));
        let instrument = Instrument { wavelengths: vec![instrument.wavelengths[measurement]], ..instrument.clone() };
        let space = instrument.free_space(0, 0.0, 1);
        let widest = space.aperture.unwrap_or(1.0).min(1.0) * space.pitch / space.wavelength;
        let cutoff = if instrument.source.is_some() { 0.5 } else { widest.min(0.5) };
        // The window tames the noise near the cut-off, and with it any pattern of the sensor's.
        let table = fill_with(move |_, y, x| {
            let frequency = frequency(x, plane.w).hypot(frequency(y, plane.h));
            let window = (TAU / 4.0 * (frequency / cutoff).min(1.0)).cos();
            C64::new(frequency * frequency, window / plane.area() as f64)
        });
        let table = program.filled("frequency and window", Shape::complex(1, plane), table).frame(0);
        let hologram = program.filled("hologram", Shape::real(frames, seen), contrast.fill()).each();
        let spectrum = program.zeros("spectrum", Shape::complex(frames, plane)).each();
        let field = program.zeros("field", Shape::complex(frames, seen)).each();
        let waves = program.input("distance in wavelengths");
        let scale = program.input("sine per frequency, squared");
        let flat = program.input("flat window");
        let sums = [(); 3].map(|()| [program.sum("edges"), program.sum("squared edges")]);

        let pad = Step::Pad { to: plane, at: Position::default() };
        let transform = vec![Step::load(hologram), pad, Step::Fft { inverse: false }, Step::store(spectrum.clone())];
        let prepare = program.routine(vec![Op::sweep(frames, seen, transform)]);
        let back = Step::kernel(|k| {
            let Cx { re: frequency, im: window } = k.complex(&table);
            let window = k.input(flat).if_positive((window * 1e6).min(1.0 / plane.area() as f64), window);
            let sine = (frequency * k.input(scale)).min(1.0);
            let phase = sine / ((1.0 - sine).sqrt() + 1.0) * k.input(waves) * TAU;
            k.set_field(k.complex(&spectrum) * phase.phasor().scale((1.0 - sine).if_positive(window, 0.0)));
        });
        let refocus =
            vec![back, Step::Fft { inverse: true }, Step::crop(Rect::whole(seen)), Step::store(field.clone())];
        let measure = Op::map(Shape::complex(frames, seen), |k| {
            let step = |dy, dx| k.near(&field, dy, dx) - k.complex(&field);
            let amplitude = |dy, dx| (k.near(&field, dy, dx) + k.constant(1.0).to_complex()).norm();
            let squares = [
                step(0, 1).norm_sqr() + step(1, 0).norm_sqr(),
                (amplitude(0, 1) - amplitude(0, 0)).squared() + (amplitude(1, 0) - amplitude(0, 0)).squared(),
                (step(0, 1) + step(1, 0) + step(0, -1) + step(-1, 0)).norm_sqr(),
            ];
            for ([edges, squared], square) in sums.into_iter().zip(squares) {
                k.sum(edges, square.sqrt());
                k.sum(squared, square);
            }
        });
        let routine = program.routine(vec![Op::sweep(frames, plane, refocus), measure]);
        let mut executor = backend.load(program)?;
        executor.run(prepare, &[])?;
        let count = (frames * seen.area()) as f64;
        Ok(Self { executor, instrument, routine, waves, scale, flat, keeps_all_detail: false, sums, count })
    }

    /// The pixels of all frames.
    pub fn pixels(&self) -> f64 {
        self.count
    }

    /// At a distance on the bench.
    pub fn at(&mut self, distance: f64) -> Result<Sharpness> {
        let magnified = self.instrument.behind(distance);
        let space = magnified.free_space(0, magnified.as_plane_wave(0.0, distance), 1);
        let inputs = Inputs::default()
            .with(self.waves, space.distance / space.wavelength)
            .with(self.flat, f64::from(self.keeps_all_detail))
            .with(self.scale, (space.wavelength / space.pitch).powi(2));
        self.executor.run(self.routine, &inputs)?;
        let totals = self.executor.sums()?;
        let contrast = |[edges, squared]: [SumId; 2]| {
            let ratio = self.count * totals[squared.0] / totals[edges.0].powi(2);
            if ratio.is_finite() { (ratio - 1.0).max(0.0).sqrt() } else { 0.0 }
        };
        let [field, amplitude, detail] = self.sums.map(contrast);
        Ok(Sharpness { field, amplitude, detail })
    }
}
