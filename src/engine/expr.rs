//! Element-wise kernels as data, so that a new formula costs no shader.
//!
//! A model writes ordinary arithmetic on [`Expr`] and [`Cx`]. The GPU turns the result into WGSL, the CPU runs it a
//! block of vectors at a time, and the reference evaluates it element by element. All loads come before all stores.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::program::{Scalar, SumId, View, unique};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Neg,
    Abs,
    Sqrt,
    /// Of a number above zero.
    InverseRoot,
    Floor,
    Sin,
    Cos,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
}

/// A real value. Operands are indices of earlier nodes; `part` is 0 for the real part and 1 for the imaginary.
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Scalar(Scalar),
    Field {
        part: usize,
    },
    /// The element `dy` and `dx` (each −1, 0 or 1) away; at an edge, the edge's own.
    Load {
        view: View,
        part: usize,
        dy: isize,
        dx: isize,
    },
    /// The element that two whole-numbered nodes, of at most `reach`, lead to in an array of any plane; zero outside it.
    Gather {
        view: View,
        part: usize,
        dy: usize,
        dx: usize,
        reach: usize,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// The second where the first is above zero, else the third.
    Select(usize, usize, usize),
}

impl Node {
    pub fn operands(&self) -> Vec<usize> {
        self.clone().operands_mut().into_iter().map(|operand| *operand).collect()
    }

    fn operands_mut(&mut self) -> Vec<&mut usize> {
        match self {
            Self::Scalar(_) | Self::Field { .. } | Self::Load { .. } => vec![],
            Self::Unary(_, a) => vec![a],
            Self::Binary(_, a, b) | Self::Gather { dy: a, dx: b, .. } => vec![a, b],
            Self::Select(a, b, c) => vec![a, b, c],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub to: View,
    /// One node for a real array, two for a complex one.
    pub parts: Vec<usize>,
}

/// A node that [`Builder::curvature`] made. An executor may compute it in one go, in place of the nodes that lead to it.
#[derive(Clone, Debug)]
pub struct Curvature {
    pub node: usize,
    pub view: View,
    pub softness: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Kernel {
    pub nodes: Vec<Node>,
    /// The field afterwards, if it changes.
    pub field: Option<[usize; 2]>,
    pub stores: Vec<Assignment>,
    pub sums: Vec<(SumId, usize)>,
    pub curvatures: Vec<Curvature>,
}

impl Kernel {
    pub fn build(body: impl FnOnce(&Builder)) -> Self {
        let builder = Builder::default();
        body(&builder);
        builder.0.into_inner().pruned()
    }

    pub fn reads(&self) -> Vec<&View> {
        unique(self.nodes.iter().filter_map(|node| {
            if let Node::Load { view, .. } | Node::Gather { view, .. } = node { Some(view) } else { None }
        }))
    }

    /// The nodes whose values leave the kernel.
    pub fn results(&self) -> Vec<usize> {
        self.clone().results_mut().map(|node| *node).collect()
    }

    fn results_mut(&mut self) -> impl Iterator<Item = &mut usize> {
        let stored = self.stores.iter_mut().flat_map(|store| &mut store.parts);
        self.field.iter_mut().flatten().chain(stored).chain(self.sums.iter_mut().map(|(_, node)| node))
    }

    /// Without the nodes that no result depends on.
    fn pruned(mut self) -> Self {
        let mut live = vec![false; self.nodes.len()];
        self.results().into_iter().for_each(|node| live[node] = true);
        for index in (0..live.len()).rev() {
            if live[index] {
                self.nodes[index].operands().into_iter().for_each(|node| live[node] = true);
            }
        }
        let mut renamed = vec![0; live.len()];
        for (index, mut node) in std::mem::take(&mut self.nodes).into_iter().enumerate() {
            if live[index] {
                node.operands_mut().into_iter().for_each(|operand| *operand = renamed[*operand]);
                renamed[index] = self.nodes.len();
                self.nodes.push(node);
            }
        }
        self.results_mut().for_each(|node| *node = renamed[*node]);
        self.curvatures.retain(|curvature| live[curvature.node]);
        self.curvatures.iter_mut().for_each(|curvature| curvature.node = renamed[curvature.node]);
        self
    }
}

#[derive(Default)]
pub struct Builder(RefCell<Kernel>);

impl Builder {
    fn node(&self, node: Node) -> Expr<'_> {
        let nodes = &mut self.0.borrow_mut().nodes;
        let index = nodes.iter().position(|known| *known == node).unwrap_or_else(|| {
            nodes.push(node);
            nodes.len() - 1
        });
        Expr { builder: self, index }
    }

    pub fn scalar(&self, scalar: Scalar) -> Expr<'_> {
        self.node(Node::Scalar(scalar))
    }

    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.scalar(Scalar::Const(value))
    }

    pub fn input(&self, input: super::InputId) -> Expr<'_> {
        self.scalar(Scalar::Input(input))
    }

    /// What an earlier sweep left in `sum`.
    pub fn total(&self, sum: SumId) -> Expr<'_> {
        self.scalar(Scalar::Sum(sum))
    }

    pub fn field(&self) -> Cx<'_> {
        Cx { re: self.node(Node::Field { part: 0 }), im: self.node(Node::Field { part: 1 }) }
    }

    pub fn real(&self, view: &View) -> Expr<'_> {
        self.near(view, 0, 0).re
    }

    pub fn complex(&self, view: &View) -> Cx<'_> {
        self.near(view, 0, 0)
    }

    /// A neighbour. The imaginary part of a real array must stay unused.
    pub fn near(&self, view: &View, dy: isize, dx: isize) -> Cx<'_> {
        let [re, im] = [0, 1].map(|part| self.node(Node::Load { view: view.clone(), part, dy, dx }));
        Cx { re, im }
    }

    /// A real array's differences to the right and downwards, from the element `dy` and `dx` away.
    pub fn differences(&self, view: &View, dy: isize, dx: isize) -> [Expr<'_>; 2] {
        [(0, 1), (1, 0)].map(|(y, x)| self.near(view, dy + y, dx + x).re - self.near(view, dy, dx).re)
    }

    /// The divergence of `∇a / √(|∇a|² + softness²)`, for a real array `a` and a softness above zero.
    pub fn curvature(&self, view: &View, softness: f64) -> Expr<'_> {
        let [here, left, above] = [(0, 0), (0, -1), (-1, 0)].map(|(dy, dx)| self.differences(view, dy, dx));
        let [of_here, of_left, of_above] = [here, left, above]
            .map(|[across, down]| (across.squared() + down.squared() + softness.powi(2)).inverse_root());
        let curvature = of_here * (here[0] + here[1]) - (of_left * left[0] + of_above * above[1]);
        self.0.borrow_mut().curvatures.push(Curvature { node: curvature.index, view: view.clone(), softness });
        curvature
    }

    /// The element `dy` and `dx` away, which are whole numbers of at most `reach`.
    pub fn gather(&self, view: &View, dy: Expr<'_>, dx: Expr<'_>, reach: usize) -> Cx<'_> {
        let [re, im] =
            [0, 1].map(|part| self.node(Node::Gather { view: view.clone(), part, dy: dy.index, dx: dx.index, reach }));
        Cx { re, im }
    }

    pub fn set_field(&self, value: Cx<'_>) {
        self.0.borrow_mut().field = Some([value.re.index, value.im.index]);
    }

    pub fn store_real(&self, to: &View, value: Expr<'_>) {
        self.0.borrow_mut().stores.push(Assignment { to: to.clone(), parts: vec![value.index] });
    }

    pub fn store(&self, to: &View, value: Cx<'_>) {
        self.0.borrow_mut().stores.push(Assignment { to: to.clone(), parts: vec![value.re.index, value.im.index] });
    }

    /// Adds `value` of every element into `sum`.
    pub fn sum(&self, sum: SumId, value: Expr<'_>) {
        self.0.borrow_mut().sums.push((sum, value.index));
    }
}

/// A real value in a kernel.
#[derive(Clone, Copy)]
pub struct Expr<'a> {
    builder: &'a Builder,
    index: usize,
}

/// An [`Expr`] or a plain number.
pub trait Operand<'a>: Copy {
    fn within(self, builder: &'a Builder) -> Expr<'a>;
}

impl<'a> Operand<'a> for Expr<'a> {
    fn within(self, _: &'a Builder) -> Expr<'a> {
        self
    }
}

impl<'a> Operand<'a> for f64 {
    fn within(self, builder: &'a Builder) -> Expr<'a> {
        builder.constant(self)
    }
}

impl<'a> Expr<'a> {
    fn unary(self, op: Unary) -> Self {
        self.builder.node(Node::Unary(op, self.index))
    }

    fn binary(self, op: Binary, other: impl Operand<'a>) -> Self {
        let other = other.within(self.builder);
        self.builder.node(Node::Binary(op, self.index, other.index))
    }

    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    /// `1 / √self`, for a number above zero, to a few units in the last place.
    pub fn inverse_root(self) -> Self {
        self.unary(Unary::InverseRoot)
    }

    pub fn floor(self) -> Self {
        self.unary(Unary::Floor)
    }

    pub fn squared(self) -> Self {
        self * self
    }

    pub fn min(self, other: impl Operand<'a>) -> Self {
        self.binary(Binary::Min, other)
    }

    pub fn max(self, other: impl Operand<'a>) -> Self {
        self.binary(Binary::Max, other)
    }

    /// `then` where this is above zero, else `otherwise`.
    pub fn if_positive(self, then: impl Operand<'a>, otherwise: impl Operand<'a>) -> Self {
        let then = then.within(self.builder);
        let otherwise = otherwise.within(self.builder);
        self.builder.node(Node::Select(self.index, then.index, otherwise.index))
    }

    /// The quotient by a divisor that is not negative, and 0 where that is 0.
    pub fn over(self, divisor: Self) -> Self {
        divisor.if_positive(self / divisor, 0.0)
    }

    /// `exp(j · self)`.
    pub fn phasor(self) -> Cx<'a> {
        Cx { re: self.unary(Unary::Cos), im: self.unary(Unary::Sin) }
    }

    pub fn to_complex(self) -> Cx<'a> {
        Cx { re: self, im: self.builder.constant(0.0) }
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident),*) => {$(
        impl<'a, T: Operand<'a>> $name<T> for Expr<'a> {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                self.binary(Binary::$name, other)
            }
        }

        impl<'a> $name<Expr<'a>> for f64 {
            type Output = Expr<'a>;
            fn $method(self, other: Expr<'a>) -> Expr<'a> {
                other.builder.constant(self).binary(Binary::$name, other)
            }
        }
    )*};
}
arithmetic!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Expr<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

/// A complex value in a kernel.
#[derive(Clone, Copy)]
pub struct Cx<'a> {
    pub re: Expr<'a>,
    pub im: Expr<'a>,
}

impl<'a> Cx<'a> {
    pub fn norm_sqr(self) -> Expr<'a> {
        self.re.squared() + self.im.squared()
    }

    pub fn norm(self) -> Expr<'a> {
        self.norm_sqr().sqrt()
    }

    pub fn scale(self, factor: impl Operand<'a>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self · conj(other)`.
    pub fn times_conj(self, other: Self) -> Self {
        Self { re: self.re * other.re + self.im * other.im, im: self.im * other.re - self.re * other.im }
    }

    /// `then` where `test` is above zero, else `otherwise`.
    pub fn select(test: Expr<'a>, then: Self, otherwise: Self) -> Self {
        Self { re: test.if_positive(then.re, otherwise.re), im: test.if_positive(then.im, otherwise.im) }
    }
}

impl Add for Cx<'_> {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Cx<'_> {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul for Cx<'_> {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}
