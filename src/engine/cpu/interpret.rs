//! Runs a kernel's [`Code`] along a line, a block of vectors at a time.

#![expect(clippy::needless_range_loop, clippy::manual_memcpy, reason = "constant ranges unroll, and stay in registers")]

use std::ops::Range;

use fearless_simd::prelude::*;

use super::array::Operand;
use super::code::Code;
use super::instruction::{Instruction, Register, Source};
use super::lanes::{Lanes, V};
use crate::base::Plane;
use crate::engine::Scalars;

/// The vectors in the accumulator: half of the processor's registers with AVX2.
const BLOCK: usize = 8;

type Block<S> = [V<S>; BLOCK];

/// The line that a kernel runs on.
#[derive(Clone, Copy)]
pub struct Line {
    pub number: usize,
    /// How many lines there are.
    pub count: usize,
    /// In vectors.
    pub length: usize,
    /// The lanes in use: of every vector in a strip, of the last one in a row.
    pub lanes: usize,
    pub is_row: bool,
    /// The vectors in an element of the field. A real one has an imaginary part of 0, whatever is put there.
    pub field_parts: usize,
}

impl Code {
    /// The vectors that the registers take.
    pub fn scratch(&self) -> usize {
        self.registers * BLOCK
    }

    /// Fills the registers that hold what is the same for all elements.
    pub fn prepare<S: Lanes>(&self, simd: S, registers: &mut [V<S>], scalars: Scalars, item: usize) {
        let registers = registers.as_chunks_mut().0;
        for (register, scalar) in &self.scalars {
            registers[*register] = [simd.all(scalars.get(scalar, item) as f32); BLOCK];
        }
        let once = Line { number: 0, count: 1, length: 1, lanes: S::N, is_row: false, field_parts: 1 };
        execute::<S, false>(simd, &self.prelude, registers, once, 0..1, &mut [], &mut []);
    }

    pub fn run<S: Lanes>(
        &self,
        simd: S,
        registers: &mut [V<S>],
        line: Line,
        operands: &mut [Operand<S>],
        field: &mut [V<S>],
        totals: &mut [f64],
    ) {
        let registers: &mut [Block<S>] = registers.as_chunks_mut().0;
        self.sums.iter().for_each(|&(_, register)| registers[register][0] = simd.zero());
        // The blocks between `start` and `end` are whole, and so is all that they read to their sides.
        let spares_the_last = self.reach.w > 0 || (line.is_row && line.lanes < S::N);
        let end = (line.length - usize::from(spares_the_last)) / BLOCK * BLOCK;
        let start = end.min(self.reach.w * BLOCK);
        let has_rows_beside = line.number >= self.reach.h && line.number + self.reach.h < line.count;
        let inner = self.inner.as_ref().filter(|_| has_rows_beside).unwrap_or(&self.body);
        if start > 0 {
            execute::<S, false>(simd, &self.body, registers, line, 0..start, operands, field);
        }
        execute::<S, true>(simd, inner, registers, line, start..end, operands, field);
        if end < line.length {
            execute::<S, false>(simd, &self.body, registers, line, end..line.length, operands, field);
        }
        let lanes = if line.is_row { S::N } else { line.lanes };
        for &(sum, register) in &self.sums {
            totals[sum] += registers[register][0].as_slice()[..lanes].iter().copied().map(f64::from).sum::<f64>();
        }
    }
}

/// `INSIDE` leaves out all that only a line's ends need, which the compiler would otherwise prepare for in every block.
#[inline(never)]
fn execute<S: Lanes, const INSIDE: bool>(
    simd: S,
    code: &[Instruction],
    registers: &mut [Block<S>],
    line: Line,
    vectors: Range<usize>,
    operands: &mut [Operand<S>],
    field: &mut [V<S>],
) {
    simd.vectorize(
        #[inline(always)]
        move || {
            let mut held = [simd.zero(); BLOCK];
            for start in vectors.step_by(BLOCK) {
                let count = if INSIDE { BLOCK } else { BLOCK.min(line.length - start) };
                let span = Span::<S, INSIDE> { simd, number: line.number, start, count };
                macro_rules! each {
                    ($x:ident $(, $name:ident)* => $value:expr) => {{
                        $(let $name = span.find($name, registers, line, operands, field);)*
                        for i in 0..BLOCK {
                            let $x = held[i];
                            $(let $name = V::<S>::from_slice(simd, &$name[i * S::N..][..S::N]);)*
                            held[i] = $value;
                        }
                    }};
                }
                for instruction in code {
                    match *instruction {
                        Instruction::Take(a) => each!(_x, a => a),
                        Instruction::Keep(a) => {
                            let to = &mut registers[a];
                            for i in 0..BLOCK {
                                to[i] = held[i];
                            }
                        }
                        Instruction::Field { part } if part >= line.field_parts => each!(_x => simd.zero()),
                        Instruction::Field { part } => held = span.read(field, line.field_parts, part),
                        Instruction::Load { operand, part } => {
                            let operand = &operands[operand];
                            held = span.read(operand.line(line.number, line.length), operand.parts, part);
                        }
                        Instruction::Neighbour { operand, part, dy, dx } => {
                            held = span.neighbours(line, &operands[operand], part, dy, dx);
                        }
                        // These three are calls. Anything held across a call would make the compiler keep it in memory.
                        Instruction::Gather { operand, dy, dx, to } => {
                            span.gather(registers, &operands[operand], [dy, dx], to);
                            each!(_x => simd.zero());
                        }
                        Instruction::CosSin { angle, to } => {
                            span.cos_sin(registers, angle, to);
                            each!(_x => simd.zero());
                        }
                        Instruction::Curvature { operand, softness, to } => {
                            span.curvature(&mut registers[to], line, &operands[operand], softness);
                            each!(_x => simd.zero());
                        }
                        Instruction::Neg => each!(x => -x),
                        Instruction::Abs => each!(x => x.abs()),
                        Instruction::Sqrt => each!(x => x.sqrt()),
                        Instruction::InverseRoot => each!(x => simd.inverse_root(x)),
                        Instruction::Floor => each!(x => x.floor()),
                        Instruction::Square => each!(x => x * x),
                        Instruction::Add(a) => each!(x, a => x + a),
                        Instruction::Sub(a) => each!(x, a => x - a),
                        Instruction::SubFrom(a) => each!(x, a => a - x),
                        Instruction::Mul(a) => each!(x, a => x * a),
                        Instruction::Div(a) => each!(x, a => x / a),
                        Instruction::DivInto(a) => each!(x, a => a / x),
                        Instruction::Min(a) => each!(x, a => simd.smaller(x, a)),
                        Instruction::Max(a) => each!(x, a => simd.larger(x, a)),
                        Instruction::Difference(a, b) => each!(_x, a, b => a - b),
                        Instruction::Product(a, b) => each!(_x, a, b => a * b),
                        Instruction::AddProduct(a, b) => each!(x, a, b => x + a * b),
                        Instruction::SubProduct(a, b) => each!(x, a, b => x - a * b),
                        Instruction::AddScaled(a, by) => each!(x, a => x + a * registers[by][0]),
                        Instruction::SubScaled(a, by) => each!(x, a => x - a * registers[by][0]),
                        Instruction::Select(a, b) => each!(x, a, b => x.simd_gt(simd.zero()).select(a, b)),
                        Instruction::SetField { part } if part >= line.field_parts => {}
                        Instruction::SetField { part } => span.write(held, field, line.field_parts, part),
                        Instruction::Store { operand, part } => {
                            let parts = operands[operand].parts;
                            span.write(held, operands[operand].line_mut(line.number, line.length), parts, part);
                        }
                        Instruction::Sum(total) => registers[total][0] += span.total(held, line),
                    }
                }
            }
        },
    )
}

#[inline(always)]
fn is_within<S: Lanes>(simd: S, at: V<S>, low: f32, high: f32) -> S::mask32s {
    at.simd_ge(simd.all(low)) & at.simd_lt(simd.all(high))
}

/// The elements of a line that a block stands for. At the line's end there may be fewer than it has vectors.
#[derive(Clone, Copy)]
struct Span<S: Lanes, const INSIDE: bool> {
    simd: S,
    number: usize,
    start: usize,
    count: usize,
}

impl<S: Lanes, const INSIDE: bool> Span<S, INSIDE> {
    /// The lanes of a whole block.
    #[inline(always)]
    fn find<'a>(
        self,
        source: Source,
        registers: &'a [Block<S>],
        line: Line,
        operands: &'a [Operand<S>],
        field: &'a [V<S>],
    ) -> &'a [f32] {
        match source {
            Source::Register(register) => S::lanes_of(&registers[register]),
            Source::Field => S::lanes_of(&field[self.start..][..BLOCK]),
            Source::Array { operand, dy, dx } => self.beside(line, &operands[operand], dy, dx),
        }
    }

    /// The lanes of a real operand's block, so many elements away.
    #[inline(always)]
    fn beside<'a>(self, line: Line, operand: &'a Operand<S>, dy: i8, dx: i8) -> &'a [f32] {
        let row = self.number.wrapping_add_signed(dy.into()) - operand.first;
        let at = ((row * line.length + self.start) * S::N).wrapping_add_signed(dx.into());
        &S::lanes_of(operand.all())[at..][..BLOCK * S::N]
    }

    /// One part of each element. Past the end, the last is repeated.
    #[inline(always)]
    fn read(self, line: &[V<S>], parts: usize, part: usize) -> Block<S> {
        if parts == 1 { self.read_of::<1>(line, 0) } else { self.read_of::<2>(line, part & 1) }
    }

    #[inline(always)]
    fn read_of<const PARTS: usize>(self, line: &[V<S>], part: usize) -> Block<S> {
        let mut block = [self.simd.zero(); BLOCK];
        let from = &line.as_chunks::<PARTS>().0[self.start..];
        if INSIDE || from.len() >= BLOCK {
            let from = &from[..BLOCK];
            for i in 0..BLOCK {
                block[i] = from[i][part];
            }
        } else {
            for i in 0..BLOCK {
                block[i] = from[i.min(from.len() - 1)][part];
            }
        }
        block
    }

    #[inline(always)]
    fn write(self, block: Block<S>, line: &mut [V<S>], parts: usize, part: usize) {
        if parts == 1 { self.write_of::<1>(block, line, 0) } else { self.write_of::<2>(block, line, part & 1) }
    }

    #[inline(always)]
    fn write_of<const PARTS: usize>(self, block: Block<S>, line: &mut [V<S>], part: usize) {
        let to = &mut line.as_chunks_mut::<PARTS>().0[self.start..];
        if INSIDE || to.len() >= BLOCK {
            let to = &mut to[..BLOCK];
            for i in 0..BLOCK {
                to[i][part] = block[i];
            }
        } else {
            for i in 0..BLOCK {
                if let Some(to) = to.get_mut(i) {
                    to[part] = block[i];
                }
            }
        }
    }

    /// Which lanes of vector `i` in a line's last block have at least `more` elements after them.
    #[inline(always)]
    fn lanes_before_the_end(self, line: Line, more: usize, i: usize) -> S::mask32s {
        let lanes = if line.is_row { line.lanes } else { S::N };
        let elements = ((self.count - 1) * S::N + lanes - more) as f32;
        (self.simd.indices() + (i * S::N) as f32).simd_lt(self.simd.all(elements))
    }

    #[inline(always)]
    fn total(self, mut block: Block<S>, line: Line) -> V<S> {
        if !INSIDE && self.start + BLOCK >= line.length {
            for i in 0..BLOCK {
                block[i] = self.lanes_before_the_end(line, 0, i).select(block[i], self.simd.zero());
            }
        }
        let [a, b, c, d, e, f, g, h] = block;
        ((a + b) + (c + d)) + ((e + f) + (g + h))
    }

    #[inline(always)]
    fn neighbours(self, line: Line, operand: &Operand<S>, part: usize, dy: i8, dx: i8) -> Block<S> {
        let Self { simd, start, .. } = self;
        let from = operand.line(line.number.saturating_add_signed(dy.into()).min(line.count - 1), line.length);
        let parts = operand.parts;
        let mut block = self.read(from, parts, part);
        if dx < 0 {
            let before = if INSIDE || start > 0 { from[(start - 1) * parts + part] } else { simd.all(from[part][0]) };
            for i in (0..BLOCK).rev() {
                block[i] = simd.left_of(if i > 0 { block[i - 1] } else { before }, block[i]);
            }
        } else if dx > 0 && (INSIDE || start + BLOCK < line.length) {
            let after = from[(start + BLOCK) * parts + part];
            for i in 0..BLOCK {
                block[i] = simd.right_of(block[i], if i + 1 < BLOCK { block[i + 1] } else { after });
            }
        } else if dx > 0 {
            for i in 0..BLOCK {
                let right = simd.right_of(block[i], block[(i + 1).min(BLOCK - 1)]);
                block[i] = self.lanes_before_the_end(line, 1, i).select(right, block[i]);
            }
        }
        block
    }

    #[inline(never)]
    fn curvature(self, to: &mut Block<S>, line: Line, operand: &Operand<S>, softness: f32) {
        let simd = self.simd;
        simd.vectorize(
            #[inline(always)]
            move || {
                let floor = simd.all(softness * softness);
                macro_rules! at {
                    ($i:ident, $dy:expr, $dx:expr) => {
                        V::<S>::from_slice(simd, &self.beside(line, operand, $dy, $dx)[$i * S::N..][..S::N])
                    };
                }
                macro_rules! direction {
                    ($i:ident, $dy:expr, $dx:expr) => {{
                        let across = at!($i, $dy, $dx + 1) - at!($i, $dy, $dx);
                        let down = at!($i, $dy + 1, $dx) - at!($i, $dy, $dx);
                        let inverse = simd.inverse_root(across.mul_add(across, down.mul_add(down, floor)));
                        [across * inverse, down * inverse]
                    }};
                }
                for i in 0..BLOCK {
                    let [here, left, above] = [direction!(i, 0, 0), direction!(i, 0, -1), direction!(i, -1, 0)];
                    to[i] = (here[0] - left[0]) + (here[1] - above[1]);
                }
            },
        )
    }

    #[inline(never)]
    fn cos_sin(self, registers: &mut [Block<S>], angle: Register, [cos, sin]: [Register; 2]) {
        self.simd.vectorize(
            #[inline(always)]
            move || {
                for i in 0..BLOCK {
                    (registers[sin][i], registers[cos][i]) = self.simd.sin_cos(registers[angle][i]);
                }
            },
        )
    }

    #[inline(never)]
    fn gather(self, registers: &mut [Block<S>], operand: &Operand<S>, [dy, dx]: [Register; 2], to: [Register; 2]) {
        let simd = self.simd;
        simd.vectorize(
            #[inline(always)]
            move || {
                let from = operand.all();
                let parts = operand.parts;
                let Plane { h, w } = operand.plane;
                let pitch = w.div_ceil(S::N);
                for i in 0..self.count {
                    let rows = registers[dy][i] + self.number as f32;
                    let columns = registers[dx][i] + simd.indices() + ((self.start + i) * S::N) as f32;
                    let mut wanted = is_within(simd, rows, 0.0, h as f32) & is_within(simd, columns, 0.0, w as f32);
                    let mut values = [simd.zero(); 2];
                    // Along a smooth flow, two adjacent vectors serve all lanes, or all those of one row.
                    while wanted.any_true() {
                        let lane = wanted.to_bitmask().trailing_zeros() as usize;
                        let vector = columns[lane] as i32 as usize / S::N;
                        let left = (vector * S::N) as f32;
                        let served = wanted
                            & rows.simd_eq(simd.all(rows[lane]))
                            & is_within(simd, columns, left, left + (2 * S::N) as f32);
                        let row = &from[rows[lane] as i32 as usize * pitch * parts..][..pitch * parts];
                        let [here, after] = [vector * parts, (vector + 1).min(pitch - 1) * parts];
                        let lanes = (columns - left).to_int();
                        for (value, part) in values.iter_mut().zip([0, parts - 1]) {
                            *value = served.select(simd.pick(row[here + part], row[after + part], lanes), *value);
                        }
                        wanted &= !served;
                    }
                    [registers[to[0]][i], registers[to[1]][i]] = values;
                }
            },
        )
    }
}
