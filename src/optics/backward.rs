//! Takes an in-line hologram back to any distance. Its spectrum stays on the device, so each distance costs one transform.

use std::f64::consts::TAU;

use super::{Instrument, fast_margin, frequency};
use crate::base::{C64, Fill, Plane, Position, Rect, Shape, fill_with};
use crate::engine::{ArrayId, Cx, InputId, Inputs, Op, Program, RoutineId, Step};

pub struct Backward {
    /// The frames' amplitude over its local mean, less 1.
    pub hologram: ArrayId,
    /// Has to run after `hologram` is written.
    pub prepare: RoutineId,
    /// Leaves the field, less 1, in `field`.
    pub refocus: Op,
    pub field: ArrayId,
    instrument: Instrument,
    waves: InputId,
    /// From a frequency's square to that of its angle's sine.
    scale: InputId,
    /// Above 0, the window is flat.
    flat: InputId,
}

impl Backward {
    /// The aperture is that at the colour of `measurement`.
    pub fn new(
        program: &mut Program,
        shape: Shape,
        contrast: Fill,
        instrument: &Instrument,
        measurement: usize,
    ) -> Self {
        let Shape { frames, plane: seen, .. } = shape;
        let plane =
            seen.grown(Plane::from_fn(|axis| fast_margin(seen.along(axis), seen.along(axis) / 8, seen.along(axis))));
        let space = instrument.free_space(measurement, 0.0, 1);
        let widest = space.aperture.unwrap_or(1.0).min(1.0) * space.pitch / space.wavelength;
        let cutoff = if instrument.source.is_some() { 0.5 } else { widest.min(0.5) };
        // The window tames the noise near the cut-off, and with it any pattern of the sensor's.
        let table = fill_with(move |_, y, x| {
            let frequency = frequency(x, plane.w).hypot(frequency(y, plane.h));
            let window = (TAU / 4.0 * (frequency / cutoff).min(1.0)).cos();
            C64::new(frequency * frequency, window / plane.area() as f64)
        });
        let table = program.filled("frequency and window", Shape::complex(1, plane), table).frame(0);
        let hologram = program.filled("hologram", shape, contrast);
        let spectrum = program.zeros("spectrum", Shape::complex(frames, plane)).each();
        let field = program.zeros("field", Shape::complex(frames, seen));
        let waves = program.input("distance in wavelengths");
        let scale = program.input("sine per frequency, squared");
        let flat = program.input("flat window");

        let pad = Step::Pad { to: plane, at: Position::default() };
        let transform =
            vec![Step::load(hologram.each()), pad, Step::Fft { inverse: false }, Step::store(spectrum.clone())];
        let prepare = program.routine(vec![Op::sweep(frames, seen, transform)]);
        let back = Step::kernel(|k| {
            let Cx { re: frequency, im: window } = k.complex(&table);
            let window = k.input(flat).if_positive((window * 1e6).min(1.0 / plane.area() as f64), window);
            let sine = (frequency * k.input(scale)).min(1.0);
            let phase = sine / ((1.0 - sine).sqrt() + 1.0) * k.input(waves) * TAU;
            k.set_field(k.complex(&spectrum) * phase.phasor().scale((1.0 - sine).if_positive(window, 0.0)));
        });
        let steps = vec![back, Step::Fft { inverse: true }, Step::crop(Rect::whole(seen)), Step::store(field.each())];
        let refocus = Op::sweep(frames, plane, steps);
        Self { hologram, prepare, refocus, field, instrument: instrument.clone(), waves, scale, flat }
    }

    /// For a distance on the bench. With `keeps_all_detail` the finest counts in full, noise and all.
    pub fn inputs(&self, measurement: usize, distance: f64, keeps_all_detail: bool) -> Inputs {
        let magnified = self.instrument.behind(distance);
        let space = magnified.free_space(measurement, magnified.as_plane_wave(0.0, distance), 1);
        Inputs::default()
            .with(self.waves, space.distance / space.wavelength)
            .with(self.flat, f64::from(keeps_all_detail))
            .with(self.scale, (space.wavelength / space.pitch).powi(2))
    }
}
