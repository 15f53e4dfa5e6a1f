//! Carries the particles' fields to the sensor, and what they leave unexplained back to them.
//!
//! The depth is cut into slabs. A particle's light spreads little before its slab's middle, so that stretch takes a small
//! window, and the whole plane is transformed only once for each slab that is occupied.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::units::{SLAB, SPREAD, Square, Units};
use crate::base::{Array, C64, Kind, Plane, Position, Rect, Result, Shape, constant, fill_with};
use crate::engine::{ArrayId, Backend, Executor, InputId, Inputs, Op, Program, RoutineId, Step, read_reusing};
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::optics::{fast_margin, frequency};

/// The indices of the squares in each slab.
fn by_slab(squares: impl Iterator<Item = Square>) -> BTreeMap<i64, Vec<usize>> {
    let mut slabs = BTreeMap::<_, Vec<_>>::new();
    squares.enumerate().for_each(|(index, square)| slabs.entry(square.slab).or_default().push(index));
    slabs
}

pub struct Light {
    executor: Box<dyn Executor>,
    /// The sensor and its margin, which lies after it.
    plane: Plane,
    field: ArrayId,
    spectrum: ArrayId,
    /// From `field` to `spectrum`, which it adds to, and back.
    there: RoutineId,
    back: RoutineId,
    depth: InputId,
    sine: InputId,
    /// What is kept of the spectrum so far.
    kept: InputId,
}

impl Light {
    pub fn new(units: &Units, between: [f64; 2], host: &Backend) -> Result<Self> {
        let travel = between.map(|distance| units.depth(distance).abs() / 2.0).into_iter().fold(2.0 * SPREAD, f64::max);
        let margin = |side: usize| (travel as usize).min(side / 2).div_ceil(2);
        let grown = |side: usize| side + 2 * fast_margin(side, margin(side), side);
        // An odd side would have few fast lengths.
        let plane = Plane::from_fn(|axis| grown(units.plane.along(axis).next_multiple_of(2)));
        let mut program = Program::default();
        let frequencies = fill_with(move |_, y, x| C64::new(frequency(x, plane.w), frequency(y, plane.h)));
        let frequencies = program.filled("frequencies", Shape::complex(1, plane), frequencies).frame(0);
        let [field, spectrum] = ["field", "spectrum"].map(|name| program.zeros(name, Shape::complex(1, plane)));
        let [depth, sine, kept] = ["depth", "sine per frequency", "kept"].map(|name| program.input(name));
        let carry = |is_back: bool| {
            Step::kernel(|k| {
                let frequency = k.complex(&frequencies);
                let square = frequency.norm_sqr();
                let cosine = (1.0 - square * k.input(sine).squared()).max(1e-6).sqrt();
                let turn = (square * k.input(depth) * -TAU / (cosine + 1.0)).phasor();
                // Light that goes more than half way round the plane would come back in from the other side.
                let turns = (frequency.re.abs() / plane.w as f64).max(frequency.im.abs() / plane.h as f64);
                let turn = turn.scale((cosine * 0.5 - turns * k.input(depth).abs()).if_positive(1.0, 0.0));
                let so_far = k.complex(&spectrum.each());
                k.set_field(match is_back {
                    true => so_far.times_conj(turn).scale(1.0 / plane.area() as f64),
                    false => so_far.scale(k.input(kept)) + k.field() * turn,
                });
            })
        };
        let there =
            vec![Step::load(field.each()), Step::Fft { inverse: false }, carry(false), Step::store(spectrum.each())];
        let back = vec![carry(true), Step::Fft { inverse: true }, Step::store(field.each())];
        let [there, back] = [there, back].map(|steps| program.routine(vec![Op::sweep(1, plane, steps)]));
        Ok(Self { executor: host.load(program)?, plane, field, spectrum, there, back, depth, sine, kept })
    }

    fn run(&mut self, routine: RoutineId, units: &Units, slab: i64, kept: f64) -> Result<()> {
        let inputs = Inputs::default().with(self.depth, slab as f64 * SLAB).with(self.sine, units.band(slab)[0]);
        self.executor.run(routine, &inputs.with(self.kept, kept))
    }

    /// The field in a slab's middle, as the spectrum gives it.
    fn in_slab(&mut self, units: &Units, slab: i64, size: Plane, spare: Option<Picture>) -> Result<Picture> {
        self.run(self.back, units, slab, 0.0)?;
        let spare = spare.map(|spare| Array::stack(spare.plane, spare.values));
        let part = Rect { at: Position::default(), size };
        let field = read_reusing(&mut *self.executor, (self.field, Kind::Complex), 0..1, part, spare)?;
        Ok(Grid { plane: size, values: field.into_complex() })
    }

    /// The field that these pictures give on the sensor, less 1.
    pub fn scattered(&mut self, units: &Units, pictures: &[(Square, Arc<Picture>)]) -> Result<Picture> {
        self.executor.write(self.spectrum, &constant(0.0))?;
        let Plane { h, w } = self.plane;
        for (slab, members) in by_slab(pictures.iter().map(|(square, _)| *square)) {
            // Each row of the plane, as the rows of pictures that lie on it.
            let mut rows = vec![Vec::new(); h];
            for (Square { corner: [left, top], side, .. }, picture) in members.iter().map(|&index| &pictures[index]) {
                for y in 0..*side {
                    let start = left.rem_euclid(w as isize) as usize;
                    rows[(top + y as isize).rem_euclid(h as isize) as usize].push((start, picture.clone(), y));
                }
            }
            let fill = move |_, y: usize, row: &mut [C64]| {
                row.fill(C64::ZERO);
                for (start, picture, line) in &rows[y] {
                    let values = &picture.values[line * picture.plane.w..][..picture.plane.w];
                    for (x, value) in (*start..w).chain((0..w).cycle()).zip(values) {
                        row[x] += C64::new(value.re.into(), value.im.into());
                    }
                }
            };
            self.executor.write(self.field, &(Arc::new(fill) as _))?;
            self.run(self.there, units, slab, 1.0)?;
        }
        self.in_slab(units, 0, units.plane, None)
    }

    /// A field on the sensor, taken back to each of these squares.
    pub fn taken_back(&mut self, units: &Units, field: Picture, squares: &[Square]) -> Result<Vec<Picture>> {
        let Plane { h, w } = field.plane;
        let padded = move |_, y, x| {
            let value = if y < h && x < w { field.at(y, x) } else { Complex32::ZERO };
            C64::new(value.re.into(), value.im.into())
        };
        self.executor.write(self.field, &fill_with(padded))?;
        self.run(self.there, units, 0, 0.0)?;
        let mut cuts = vec![Grid { plane: Plane::new(0, 0), values: Vec::new() }; squares.len()];
        let mut spare = None;
        for (slab, members) in by_slab(squares.iter().copied()) {
            let whole = self.in_slab(units, slab, self.plane, spare)?;
            for index in members {
                let Square { corner: [left, top], side, .. } = squares[index];
                let value = |y, x| whole.wrapped(top + y as isize, left + x as isize);
                cuts[index] = Grid::from_fn(Plane::new(side, side), value);
            }
            spare = Some(whole);
        }
        Ok(cuts)
    }
}
