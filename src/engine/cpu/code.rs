//! Turns a [`Kernel`] into code for a machine with one accumulator, which the interpreter keeps in the processor's own
//! registers. Only a value that is needed again goes to memory. No operation is reordered or fused in its rounding,
//! except within a [`Curvature`], which is one instruction.

use super::compile::index_of;
use super::instruction::{Instruction, Register, Source};
use crate::base::{Kind, Plane};
use crate::engine::expr::{Binary, Curvature, Node, Unary};
use crate::engine::{Kernel, Program, Scalar, SumId, View, unique};

pub struct Code {
    pub scalars: Vec<(Register, Scalar)>,
    /// The arithmetic on scalars alone, which runs once.
    pub prelude: Vec<Instruction>,
    pub body: Vec<Instruction>,
    /// A shorter body that reads real values where they lie, and so cannot run at a plane's edge. Its result is the
    /// same, but for a curvature's rounding.
    pub inner: Option<Vec<Instruction>>,
    /// By how much the kernel reads to either side.
    pub reach: Plane,
    /// Each sum's place among the sweep's, and where it is added up.
    pub sums: Vec<(usize, Register)>,
    pub registers: usize,
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
}

impl Code {
    /// For strips.
    pub fn new(kernel: &Kernel, views: &[View], sums: &[SumId]) -> Self {
        Writer::new(kernel, views).write(kernel, sums)
    }

    /// For rows, whose field is real if they have one.
    pub fn for_rows(kernel: &Kernel, views: &[View], sums: &[SumId], program: &Program) -> Self {
        let mut writer = Writer { curvatures: &kernel.curvatures, ..Writer::new(kernel, views) };
        for (node, home) in kernel.nodes.iter().zip(&mut writer.homes) {
            match *node {
                Node::Field { part: 0 } => *home = Some(Source::Field),
                Node::Load { ref view, dy, dx, .. } if program.shape(view.array).kind == Kind::Real => {
                    *home = Some(Source::Array { operand: index_of(views, view), dy: dy as i8, dx: dx as i8 });
                }
                _ => {}
            }
        }
        // Both give their sums and constants the same registers, since those are placed first.
        let Self { body, registers, .. } = writer.write(kernel, sums);
        let general = Self::new(kernel, views, sums);
        Self { inner: Some(body), registers: registers.max(general.registers), ..general }
    }
}

fn reach(kernel: &Kernel) -> Plane {
    kernel.nodes.iter().fold(Plane::default(), |most, node| match *node {
        Node::Load { dy, dx, .. } => Plane::new(most.h.max(dy.unsigned_abs()), most.w.max(dx.unsigned_abs())),
        _ => most,
    })
}

struct Writer<'a> {
    nodes: &'a [Node],
    views: &'a [View],
    /// The nodes that take one instruction.
    curvatures: &'a [Curvature],
    /// For each node: how many nodes and results have yet to use it, and where it is kept.
    uses: Vec<usize>,
    homes: Vec<Option<Source>>,
    /// The nodes that are the same for all elements.
    is_constant: Vec<bool>,
    /// The node in the accumulator.
    held: Option<usize>,
    free: Vec<Register>,
    registers: usize,
    code: Vec<Instruction>,
}

impl<'a> Writer<'a> {
    fn new(kernel: &'a Kernel, views: &'a [View]) -> Self {
        let nodes = &kernel.nodes[..];
        let mut uses = vec![0; nodes.len()];
        for node in nodes.iter().flat_map(|node| unique(node.operands())).chain(kernel.results()) {
            uses[node] += 1;
        }
        let mut is_constant = Vec::new();
        for node in nodes {
            is_constant.push(match node {
                Node::Field { .. } | Node::Load { .. } | Node::Gather { .. } => false,
                _ => node.operands().into_iter().all(|operand| is_constant[operand]),
            });
        }
        let homes = vec![None; nodes.len()];
        Self {
            nodes,
            views,
            curvatures: &[],
            uses,
            homes,
            is_constant,
            held: None,
            free: Vec::new(),
            registers: 0,
            code: Vec::new(),
        }
    }

    fn write(mut self, kernel: &Kernel, sums: &[SumId]) -> Code {
        let views = self.views;
        let totals: Vec<_> = kernel.sums.iter().map(|(sum, _)| (index_of(sums, sum), self.allocate())).collect();
        let scalars = self.place_constants();
        let prelude = std::mem::take(&mut self.code);
        self.held = None;

        for (&(_, node), &(_, total)) in kernel.sums.iter().zip(&totals) {
            self.hand_out(node, Instruction::Sum(total));
        }
        for store in &kernel.stores {
            for (part, &node) in store.parts.iter().enumerate() {
                self.save(&Node::Load { view: store.to.clone(), part, dy: 0, dx: 0 }, node);
                self.hand_out(node, Instruction::Store { operand: index_of(views, &store.to), part });
            }
        }
        for (part, node) in kernel.field.into_iter().flatten().enumerate() {
            self.save(&Node::Field { part }, node);
            self.hand_out(node, Instruction::SetField { part });
        }
        Code {
            scalars,
            prelude,
            body: self.code,
            inner: None,
            reach: reach(kernel),
            sums: totals,
            registers: self.registers,
            reads: kernel.reads().into_iter().map(|view| index_of(views, view)).collect(),
            writes: kernel.stores.iter().map(|store| index_of(views, &store.to)).collect(),
        }
    }

    fn allocate(&mut self) -> Register {
        self.free.pop().unwrap_or_else(|| {
            self.registers += 1;
            self.registers - 1
        })
    }

    /// Gives every node that is the same for all elements a register for good. Returns those of the scalars.
    fn place_constants(&mut self) -> Vec<(Register, Scalar)> {
        let mut scalars = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            if let Node::Scalar(scalar) = node {
                let register = self.allocate();
                self.homes[index] = Some(Source::Register(register));
                scalars.push((register, scalar.clone()));
            }
        }
        for index in 0..self.nodes.len() {
            if self.is_constant[index] {
                // A use that never comes keeps the register.
                self.uses[index] += 1;
                self.place(index);
            }
        }
        scalars
    }

    /// Before `value` is written over what `source` reads: keeps that, if anything else still needs it.
    fn save(&mut self, source: &Node, value: usize) {
        let Some(index) = self.nodes.iter().position(|node| node == source) else { return };
        self.load(value);
        if self.uses[index] > 0 && self.register_of(index).is_none() {
            self.place(value);
            self.place_in_a_register(index);
        }
    }

    fn place_if_shared(&mut self, node: usize) {
        if self.uses[node] > 1 {
            self.place(node);
        }
    }

    fn hand_out(&mut self, node: usize, instruction: Instruction) {
        self.load(node);
        self.code.push(instruction);
        self.release(node);
    }

    fn release(&mut self, node: usize) {
        self.uses[node] -= 1;
        if self.uses[node] == 0 {
            self.free.extend(self.register_of(node));
        }
    }

    fn release_operands(&mut self, node: usize) {
        unique(self.nodes[node].operands()).into_iter().for_each(|operand| self.release(operand));
    }

    fn is_placed(&self, node: usize) -> bool {
        self.homes[node].is_some()
    }

    fn register_of(&self, node: usize) -> Option<Register> {
        if let Some(Source::Register(register)) = self.homes[node] { Some(register) } else { None }
    }

    /// Puts the node that is held into a new register.
    fn keep(&mut self, node: usize) -> Register {
        let register = self.allocate();
        self.code.push(Instruction::Keep(register));
        self.homes[node] = Some(Source::Register(register));
        register
    }

    /// Brings a node to where an instruction can find it.
    fn place(&mut self, node: usize) -> Source {
        if !self.is_placed(node) && self.held != Some(node) {
            self.evaluate(node);
        }
        self.homes[node].unwrap_or_else(|| Source::Register(self.keep(node)))
    }

    fn place_in_a_register(&mut self, node: usize) -> Register {
        if let Source::Register(register) = self.place(node) {
            return register;
        }
        self.load(node);
        self.keep(node)
    }

    /// Brings a node into the accumulator.
    fn load(&mut self, node: usize) {
        if !self.is_placed(node) && self.held != Some(node) {
            self.evaluate(node);
            self.place_if_shared(node);
        }
        if self.held != Some(node) {
            self.code.push(Instruction::Take(self.homes[node].expect("it was evaluated")));
            self.held = Some(node);
        }
    }

    /// Leaves a node in the accumulator, or in a register.
    fn evaluate(&mut self, node: usize) {
        if let Some(Curvature { view, softness, .. }) = self.curvatures.iter().find(|known| known.node == node) {
            let to = self.allocate();
            let operand = index_of(self.views, view);
            self.code.push(Instruction::Curvature { operand, softness: *softness as f32, to });
            self.homes[node] = Some(Source::Register(to));
            self.held = None;
            return;
        }
        let instruction = match self.nodes[node] {
            Node::Scalar(_) => unreachable!("scalars have their registers"),
            Node::Field { part } => Instruction::Field { part },
            Node::Load { ref view, part, dy: 0, dx: 0 } => {
                Instruction::Load { operand: index_of(self.views, view), part }
            }
            Node::Load { ref view, part, dy, dx } => {
                Instruction::Neighbour { operand: index_of(self.views, view), part, dy: dy as i8, dx: dx as i8 }
            }
            Node::Gather { ref view, dy, dx, reach, .. } => {
                let twins = [0, 1].map(|part| Node::Gather { view: view.clone(), part, dy, dx, reach });
                let operand = index_of(self.views, view);
                let [dy, dx] = [dy, dx].map(|offset| self.place_in_a_register(offset));
                return self.evaluate_both(twins, |to| Instruction::Gather { operand, dy, dx, to });
            }
            Node::Unary(Unary::Cos | Unary::Sin, a) => {
                let angle = self.place_in_a_register(a);
                let twins = [Unary::Cos, Unary::Sin].map(|op| Node::Unary(op, a));
                return self.evaluate_both(twins, |to| Instruction::CosSin { angle, to });
            }
            Node::Unary(Unary::Neg, a) => self.on(a, Instruction::Neg),
            Node::Unary(Unary::Abs, a) => self.on(a, Instruction::Abs),
            Node::Unary(Unary::Sqrt, a) => self.on(a, Instruction::Sqrt),
            Node::Unary(Unary::InverseRoot, a) => self.on(a, Instruction::InverseRoot),
            Node::Unary(Unary::Floor, a) => self.on(a, Instruction::Floor),
            Node::Binary(op, a, b) => self.with_product(op, a, b).unwrap_or_else(|| self.binary(op, a, b)),
            Node::Select(test, then, otherwise) => {
                let select = Instruction::Select(self.place(then), self.place(otherwise));
                self.on(test, select)
            }
        };
        self.code.push(instruction);
        self.release_operands(node);
        self.held = Some(node);
    }

    /// Two nodes that one instruction gives. The kernel may have only one of them.
    fn evaluate_both(&mut self, twins: [Node; 2], instruction: impl FnOnce([Register; 2]) -> Instruction) {
        let to = [self.allocate(), self.allocate()];
        self.code.push(instruction(to));
        self.held = None;
        for (twin, register) in twins.iter().zip(to) {
            match self.nodes.iter().position(|node| node == twin) {
                Some(node) => {
                    self.homes[node] = Some(Source::Register(register));
                    self.release_operands(node);
                }
                None => self.free.push(register),
            }
        }
    }

    /// `instruction`, once `node` is in the accumulator.
    fn on(&mut self, node: usize, instruction: Instruction) -> Instruction {
        self.load(node);
        instruction
    }

    fn binary(&mut self, op: Binary, a: usize, b: usize) -> Instruction {
        if op == Binary::Mul && a == b {
            return self.on(a, Instruction::Square);
        }
        let is_either_held = self.held.is_some_and(|held| held == a || held == b);
        match (op, self.homes[a], self.homes[b]) {
            (Binary::Sub, Some(first), Some(second)) if !is_either_held => {
                return Instruction::Difference(first, second);
            }
            (Binary::Mul, Some(first), Some(second)) if !is_either_held => return Instruction::Product(first, second),
            _ => {}
        }
        let is_b_nearer = self.is_placed(a) && (!self.is_placed(b) || self.held == Some(b));
        let (held, other, instruction): (_, _, fn(Source) -> Instruction) = match (op, is_b_nearer) {
            (Binary::Add, true) => (b, a, Instruction::Add),
            (Binary::Add, false) => (a, b, Instruction::Add),
            (Binary::Sub, true) => (b, a, Instruction::SubFrom),
            (Binary::Sub, false) => (a, b, Instruction::Sub),
            (Binary::Mul, true) => (b, a, Instruction::Mul),
            (Binary::Mul, false) => (a, b, Instruction::Mul),
            (Binary::Div, true) => (b, a, Instruction::DivInto),
            (Binary::Div, false) => (a, b, Instruction::Div),
            // Their order decides what becomes of a NaN.
            (Binary::Min, _) => (a, b, Instruction::Min),
            (Binary::Max, _) => (a, b, Instruction::Max),
        };
        let other = self.place(other);
        self.on(held, instruction(other))
    }

    /// `a ± b` as one instruction, where `b` is a product that nothing else uses and that saves any.
    fn with_product(&mut self, op: Binary, a: usize, b: usize) -> Option<Instruction> {
        let Node::Binary(Binary::Mul, c, d) = self.nodes[b] else { return None };
        let saves_nothing = self.is_placed(a) && !(self.is_placed(c) && self.is_placed(d));
        let is_a_sum = matches!(op, Binary::Add | Binary::Sub);
        if !is_a_sum || a == b || self.uses[b] > 1 || self.is_placed(b) || saves_nothing {
            return None;
        }
        let (c, d) = if self.is_constant[c] { (d, c) } else { (c, d) };
        let instruction = match (op, self.place(c), self.place(d)) {
            (Binary::Add, values, Source::Register(by)) if self.is_constant[d] => Instruction::AddScaled(values, by),
            (_, values, Source::Register(by)) if self.is_constant[d] => Instruction::SubScaled(values, by),
            (Binary::Add, first, second) => Instruction::AddProduct(first, second),
            (_, first, second) => Instruction::SubProduct(first, second),
        };
        self.load(a);
        // Nothing is allocated before the instruction has run.
        self.release_operands(b);
        Some(instruction)
    }
}
