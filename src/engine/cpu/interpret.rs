//! Runs a [`Kernel`] one operation at a time over blocks of vectors small enough to stay in the first-level cache.

use std::cell::Cell;

use fearless_simd::prelude::*;

use super::array::Operand;
use super::compile::index_of;
use super::lanes::{Lanes, Pair, V};
use crate::base::Plane;
use crate::engine::expr::{Binary, Node, Unary};
use crate::engine::{Kernel, Scalar, Scalars, SumId, View, unique};

/// The vectors in a register.
const BLOCK: usize = 16;

/// Operands are registers, but `operand` counts the pass's views.
enum Instruction {
    Field {
        part: usize,
    },
    Load {
        operand: usize,
        part: usize,
        dy: isize,
        dx: isize,
    },
    /// With a second register, the imaginary part goes there.
    Gather {
        operand: usize,
        part: usize,
        dy: usize,
        dx: usize,
        second: Option<usize>,
    },
    Unary(Unary, usize),
    /// The cosine, with the sine of the same angle going to the second register.
    CosSin(usize, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

pub struct Code {
    scalars: Vec<(usize, Scalar)>,
    instructions: Vec<(usize, Instruction)>,
    field: Option<[usize; 2]>,
    /// Operand, part and register.
    stores: Vec<(usize, usize, usize)>,
    /// The sum's place among the sweep's, and a register.
    sums: Vec<(usize, usize)>,
    registers: usize,
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
}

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
}

impl Code {
    pub fn new(kernel: &Kernel, views: &[View], sums: &[SumId]) -> Self {
        let nodes = &kernel.nodes;
        let mut last_use: Vec<usize> = (0..nodes.len()).collect();
        for (index, node) in nodes.iter().enumerate() {
            node.operands().into_iter().for_each(|operand| last_use[operand] = index);
        }
        kernel.results().into_iter().for_each(|node| last_use[node] = usize::MAX);

        let mut scalars = Vec::new();
        let mut instructions = Vec::new();
        let mut home = vec![usize::MAX; nodes.len()];
        let mut free = Vec::new();
        let mut registers = 0;
        for (index, node) in nodes.iter().enumerate() {
            let mut allocate = |fresh: bool| {
                (if fresh { None } else { free.pop() }).unwrap_or_else(|| {
                    registers += 1;
                    registers - 1
                })
            };
            if home[index] == usize::MAX {
                home[index] = allocate(matches!(node, Node::Scalar(_)));
                let sine = match *node {
                    Node::Unary(Unary::Cos, a) => nodes[index..].iter().position(|n| *n == Node::Unary(Unary::Sin, a)),
                    _ => None,
                };
                let instruction = match *node {
                    Node::Scalar(ref scalar) => {
                        scalars.push((home[index], scalar.clone()));
                        last_use[index] = usize::MAX;
                        continue;
                    }
                    Node::Field { part } => Instruction::Field { part },
                    Node::Load { ref view, part, dy, dx } => {
                        Instruction::Load { operand: index_of(views, view), part, dy, dx }
                    }
                    Node::Gather { ref view, part, dy, dx, reach } => {
                        let twin = nodes.get(index + 1)
                            == Some(&Node::Gather { view: view.clone(), part: part + 1, dy, dx, reach });
                        let second = twin.then(|| allocate(false)).inspect(|&register| home[index + 1] = register);
                        Instruction::Gather { operand: index_of(views, view), part, dy: home[dy], dx: home[dx], second }
                    }
                    Node::Unary(op, a) => sine.map_or(Instruction::Unary(op, home[a]), |offset| {
                        home[index + offset] = allocate(false);
                        Instruction::CosSin(home[a], home[index + offset])
                    }),
                    Node::Binary(op, a, b) => Instruction::Binary(op, home[a], home[b]),
                    Node::Select(a, b, c) => Instruction::Select(home[a], home[b], home[c]),
                };
                instructions.push((home[index], instruction));
            }
            free.extend(unique(node.operands()).into_iter().filter(|&a| last_use[a] == index).map(|a| home[a]));
        }

        let stores = kernel.stores.iter().flat_map(|store| {
            let operand = index_of(views, &store.to);
            let home = &home;
            store.parts.iter().enumerate().map(move |(part, &node)| (operand, part, home[node]))
        });
        Self {
            stores: stores.collect(),
            field: kernel.field.map(|parts| parts.map(|node| home[node])),
            sums: kernel.sums.iter().map(|(sum, node)| (index_of(sums, sum), home[*node])).collect(),
            reads: kernel.reads().into_iter().map(|view| index_of(views, view)).collect(),
            writes: kernel.stores.iter().map(|store| index_of(views, &store.to)).collect(),
            scalars,
            instructions,
            registers,
        }
    }

    /// The vectors that the registers take.
    pub fn scratch(&self) -> usize {
        self.registers * BLOCK
    }

    /// Fills the registers that hold scalars.
    pub fn prepare<S: Lanes>(&self, simd: S, registers: &mut [V<S>], scalars: Scalars, item: usize) {
        for (register, scalar) in &self.scalars {
            registers[register * BLOCK..][..BLOCK].fill(simd.all(scalars.get(scalar, item) as f32));
        }
    }

    #[inline(never)]
    pub fn run<S: Lanes>(
        &self,
        simd: S,
        registers: &mut [V<S>],
        line: Line,
        operands: &mut [Operand<S>],
        field: &mut [Pair<S>],
        totals: &mut [f64],
    ) {
        let registers = Cell::from_mut(registers).as_slice_of_cells();
        simd.vectorize(
            #[inline(always)]
            || {
                for start in (0..line.length).step_by(BLOCK) {
                    let count = BLOCK.min(line.length - start);
                    let block = Block { simd, registers, start, count, line };
                    for (to, instruction) in &self.instructions {
                        block.execute(*to, instruction, operands, field);
                    }
                    self.finish(block, operands, field, totals);
                }
            },
        )
    }

    #[inline(always)]
    fn finish<S: Lanes>(
        &self,
        block: Block<S>,
        operands: &mut [Operand<S>],
        field: &mut [Pair<S>],
        totals: &mut [f64],
    ) {
        let Block { simd, start, line, .. } = block;
        if let Some([re, im]) = self.field {
            for ((value, re), im) in field[start..].iter_mut().zip(block.register(re)).zip(block.register(im)) {
                *value = [re.get(), im.get()];
            }
        }
        for &(operand, part, register) in &self.stores {
            let parts = operands[operand].parts;
            let to = &mut operands[operand].line_mut(line.number, line.length)[start * parts..];
            for (i, value) in block.register(register).iter().enumerate() {
                to[i * parts + part] = value.get();
            }
        }
        for &(sum, register) in &self.sums {
            let mut total = simd.zero();
            for (i, value) in block.register(register).iter().enumerate() {
                let whole = line.is_row && start + i + 1 < line.length;
                total += if whole { value.get() } else { simd.first(line.lanes, value.get()) };
            }
            totals[sum] += f64::from(total.reduce_sum());
        }
    }
}

#[inline(always)]
fn is_within<S: Lanes>(simd: S, at: V<S>, low: f32, high: f32) -> S::mask32s {
    at.simd_ge(simd.all(low)) & at.simd_lt(simd.all(high))
}

#[derive(Clone, Copy)]
struct Block<'a, S: Lanes> {
    simd: S,
    registers: &'a [Cell<V<S>>],
    start: usize,
    count: usize,
    line: Line,
}

impl<'a, S: Lanes> Block<'a, S> {
    #[inline(always)]
    fn register(self, number: usize) -> &'a [Cell<V<S>>] {
        &self.registers[number * BLOCK..][..self.count]
    }

    #[inline(always)]
    fn execute(self, to: usize, instruction: &Instruction, operands: &[Operand<S>], field: &[Pair<S>]) {
        let simd = self.simd;
        let to = self.register(to);
        macro_rules! each {
            ($($name:ident),* => $value:expr) => {{
                $(let $name = self.register($name);)*
                for i in 0..self.count {
                    $(let $name = $name[i].get();)*
                    to[i].set($value);
                }
            }};
        }
        match *instruction {
            Instruction::Field { part } => {
                for (to, value) in to.iter().zip(&field[self.start..]) {
                    to.set(value[part & 1]);
                }
            }
            Instruction::Load { operand, part, dy, dx } => self.load(to, &operands[operand], part, dy, dx),
            Instruction::Gather { operand, part, dy, dx, second } => {
                self.gather([Some(to), second.map(|second| self.register(second))], &operands[operand], part, [dy, dx]);
            }
            Instruction::Unary(Unary::Neg, a) => each!(a => -a),
            Instruction::Unary(Unary::Abs, a) => each!(a => a.abs()),
            Instruction::Unary(Unary::Sqrt, a) => each!(a => a.sqrt()),
            Instruction::Unary(Unary::Floor, a) => each!(a => a.floor()),
            Instruction::Unary(Unary::Sin, a) => each!(a => simd.sin_cos(a).0),
            Instruction::Unary(Unary::Cos, a) => each!(a => simd.sin_cos(a).1),
            Instruction::CosSin(angles, sines) => {
                for ((to, angle), sine) in to.iter().zip(self.register(angles)).zip(self.register(sines)) {
                    let (sin, cos) = simd.sin_cos(angle.get());
                    to.set(cos);
                    sine.set(sin);
                }
            }
            Instruction::Binary(Binary::Add, a, b) => each!(a, b => a + b),
            Instruction::Binary(Binary::Sub, a, b) => each!(a, b => a - b),
            Instruction::Binary(Binary::Mul, a, b) => each!(a, b => a * b),
            Instruction::Binary(Binary::Div, a, b) => each!(a, b => a / b),
            Instruction::Binary(Binary::Min, a, b) => each!(a, b => a.min(b)),
            Instruction::Binary(Binary::Max, a, b) => each!(a, b => a.max(b)),
            Instruction::Select(a, b, c) => each!(a, b, c => a.simd_gt(simd.zero()).select(b, c)),
        }
    }

    #[inline(always)]
    fn gather(self, to: [Option<&[Cell<V<S>>]>; 2], operand: &Operand<S>, part: usize, [dy, dx]: [usize; 2]) {
        let simd = self.simd;
        let from = operand.all();
        let parts = operand.parts;
        let Plane { h, w } = operand.plane;
        let pitch = w.div_ceil(S::N);
        for (i, (dy, dx)) in self.register(dy).iter().zip(self.register(dx)).enumerate() {
            let rows = dy.get() + self.line.number as f32;
            let columns = dx.get() + simd.indices() + ((self.start + i) * S::N) as f32;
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
                for (value, part) in values.iter_mut().zip([part, parts - 1]) {
                    *value = served.select(simd.pick(row[here + part], row[after + part], lanes), *value);
                }
                wanted &= !served;
            }
            for (to, value) in to.into_iter().flatten().zip(values) {
                to[i].set(value);
            }
        }
    }

    #[inline(always)]
    fn load(self, to: &[Cell<V<S>>], operand: &Operand<S>, part: usize, dy: isize, dx: isize) {
        let Self { simd, line, start, .. } = self;
        let from = operand.line(line.number.saturating_add_signed(dy).min(line.count - 1), line.length);
        let parts = operand.parts;
        if dx == 0 {
            for (i, to) in to.iter().enumerate() {
                to.set(from[(start + i) * parts + part]);
            }
            return;
        }
        for (i, to) in to.iter().enumerate() {
            let index = start + i;
            let at = (start + i) * parts + part;
            let here = from[at];
            to.set(if dx < 0 {
                simd.left_of(if index > 0 { from[at - parts] } else { simd.all(here[0]) }, here)
            } else if index + 1 < line.length {
                simd.right_of(here, from[at + parts])
            } else {
                simd.indices().simd_lt(simd.all(line.lanes as f32 - 1.0)).select(simd.right_of(here, here), here)
            });
        }
    }
}
