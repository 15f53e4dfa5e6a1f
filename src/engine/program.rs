//! What a model records: arrays, and routines of operations over them. Plain data, with no device in it.

use std::sync::Arc;

use super::expr::{Builder, Kernel};
use super::{Resample, Tv};
use crate::base::{Fill, Plane, Position, Rect, Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ArrayId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoutineId(pub usize);

/// A total that a sweep leaves on the device. It starts at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SumId(pub usize);

/// A number that the host sends with each run, or the first of a list of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InputId(pub usize);

/// The numbers for one run.
#[derive(Clone, Default)]
pub struct Inputs(Vec<f64>);

impl Inputs {
    pub fn with(self, input: InputId, value: f64) -> Self {
        self.with_list(input, [value])
    }

    pub fn with_list(mut self, first: InputId, values: impl IntoIterator<Item = f64>) -> Self {
        for (index, value) in (first.0..).zip(values) {
            self.0.resize(self.0.len().max(index + 1), 0.0);
            self.0[index] = value;
        }
        self
    }
}

impl std::ops::Deref for Inputs {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

#[derive(Clone)]
pub struct ArraySpec {
    /// What checkpoints and errors call it.
    pub name: &'static str,
    pub shape: Shape,
    /// A stash belongs to one item of a sweep and lasts no longer. Executors keep one for each item in flight.
    pub stash: bool,
    /// The first contents; zero without one.
    pub fill: Option<Fill>,
    pub lasts: Lasts,
}

/// Whether an array keeps its contents when its executor takes the next program, which has the same array in that place.
#[derive(Clone, Debug, PartialEq)]
pub enum Lasts {
    No,
    /// A table that nothing writes, while this description of its contents stays the same.
    While(String),
    /// With whatever the program before has left in it.
    AsLeft,
}

impl ArraySpec {
    pub fn keeps(&self, earlier: &Self) -> bool {
        let is_in_place = (self.name, self.shape) == (earlier.name, earlier.shape);
        is_in_place && (self.lasts == Lasts::AsLeft || (self.lasts != Lasts::No && self.lasts == earlier.lasts))
    }
}

/// Which frame of an array an item of a sweep means.
#[derive(Clone, Debug, PartialEq)]
pub enum Frame {
    Fixed(usize),
    Item,
    Of(Arc<[usize]>),
    /// The host picks one for each item, in this list of inputs.
    Picked(InputId),
}

impl Frame {
    pub fn of(&self, item: usize, inputs: &[f64]) -> usize {
        match self {
            Self::Fixed(frame) => *frame,
            Self::Item => item,
            Self::Of(frames) => frames[item],
            Self::Picked(first) => inputs[first.0 + item] as usize,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct View {
    pub array: ArrayId,
    pub frame: Frame,
}

impl ArrayId {
    pub fn frame(self, frame: usize) -> View {
        View { array: self, frame: Frame::Fixed(frame) }
    }

    /// Item `k` means frame `k`.
    pub fn each(self) -> View {
        View { array: self, frame: Frame::Item }
    }

    /// Item `k` means the frame whose number is entry `k` of a list of inputs.
    pub fn picked(self, first: InputId) -> View {
        View { array: self, frame: Frame::Picked(first) }
    }

    /// Item `k` means frame `frames[k]`.
    pub fn by(self, frames: &[usize]) -> View {
        if frames.iter().enumerate().all(|(item, &frame)| item == frame) {
            self.each()
        } else if frames.iter().all(|&frame| frame == frames[0]) {
            self.frame(frames[0])
        } else {
            View { array: self, frame: Frame::Of(frames.into()) }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Scalar {
    Const(f64),
    Input(InputId),
    /// A list of inputs, with one for each item.
    Inputs(InputId),
    Sum(SumId),
    PerItem(Arc<[f64]>),
}

/// What scalars are looked up in, on the host.
#[derive(Clone, Copy)]
pub struct Scalars<'a> {
    pub inputs: &'a [f64],
    pub sums: &'a [f64],
}

impl Scalars<'_> {
    pub fn get(&self, scalar: &Scalar, item: usize) -> f64 {
        match scalar {
            Scalar::Const(value) => *value,
            Scalar::Input(index) => self.inputs[index.0],
            Scalar::Inputs(first) => self.inputs[first.0 + item],
            Scalar::Sum(sum) => self.sums[sum.0],
            Scalar::PerItem(values) => values[item],
        }
    }
}

/// A step that treats every element of the field alone.
#[derive(Clone, Debug)]
pub enum Point {
    /// `field ← view`.
    Load(View),
    /// `to ← base + scale · field`. A real array takes the real part.
    Store {
        to: View,
        base: Option<View>,
        scale: Scalar,
    },
    /// `field ← field · table`, or times its conjugate.
    Multiply {
        table: View,
        conjugate: bool,
    },
    /// `field ← weights · (field − amplitude · field / |field|)`: what the modulus projection would take away.
    Modulus {
        amplitude: View,
        weights: Option<View>,
    },
    Kernel(Arc<Kernel>),
}

impl Point {
    pub fn reads(&self) -> Vec<&View> {
        match self {
            Self::Load(view) | Self::Multiply { table: view, .. } => vec![view],
            Self::Store { base, .. } => base.iter().collect(),
            Self::Modulus { amplitude, weights } => [amplitude].into_iter().chain(weights).collect(),
            Self::Kernel(kernel) => kernel.reads(),
        }
    }

    pub fn writes(&self) -> Vec<&View> {
        match self {
            Self::Store { to, .. } => vec![to],
            Self::Kernel(kernel) => kernel.stores.iter().map(|store| &store.to).collect(),
            _ => Vec::new(),
        }
    }

    pub fn sums(&self) -> Vec<SumId> {
        match self {
            Self::Kernel(kernel) => kernel.sums.iter().map(|&(sum, _)| sum).collect(),
            _ => Vec::new(),
        }
    }
}

/// One step on the 2-D complex field of a sweep.
#[derive(Clone, Debug)]
pub enum Step {
    Point(Point),
    /// The 2-D transform in `numpy.fft` order. Neither direction is scaled.
    Fft {
        inverse: bool,
    },
    /// Keeps the window of size `to` whose corner is `at`.
    Crop {
        to: Plane,
        at: Position,
    },
    /// Puts the field's corner at `at` in a plane of zeros.
    Pad {
        to: Plane,
        at: Position,
    },
    /// A circular shift by `(x, y)` elements for each item, as a Fourier ramp.
    Shift(Arc<[[f64; 2]]>),
    /// The same for shifts that are data. No GPU kernel depends on their values.
    Travel(Arc<[[f64; 2]]>),
    /// Sums square cells of this side.
    Bin(usize),
    /// Repeats every element over a square cell of this side.
    Repeat(usize),
}

impl Step {
    pub fn load(view: View) -> Self {
        Self::Point(Point::Load(view))
    }

    pub fn store(to: View) -> Self {
        Self::Point(Point::Store { to, base: None, scale: Scalar::Const(1.0) })
    }

    pub fn multiply(table: View, conjugate: bool) -> Self {
        Self::Point(Point::Multiply { table, conjugate })
    }

    pub fn crop(part: Rect) -> Self {
        Self::Crop { to: part.size, at: part.at }
    }

    /// A circular convolution. The table carries the transforms' `1 / area`.
    pub fn convolve(table: View, conjugate: bool) -> [Self; 3] {
        [Self::Fft { inverse: false }, Self::multiply(table, conjugate), Self::Fft { inverse: true }]
    }

    pub fn kernel(body: impl FnOnce(&Builder)) -> Self {
        Self::Point(Point::Kernel(Arc::new(Kernel::build(body))))
    }
}

/// For each item, a field of zeros on `plane` goes through `steps`.
///
/// Items may add to one frame, and then do so in order. Otherwise no item reads what another writes.
/// A sum is the total over all items, and shows once the sweep has ended.
#[derive(Clone, Debug)]
pub struct Sweep {
    pub items: usize,
    pub plane: Plane,
    pub steps: Vec<Step>,
    /// Whether it filters a real field, once, and uses only the result's real part. An executor may then transform rows
    /// as real ones, which is half the work.
    pub is_real: bool,
}

impl Sweep {
    /// The kernel of a sweep that is one kernel alone. Only such a kernel may read neighbours or gather.
    pub fn as_map(&self) -> Option<&Point> {
        match &self.steps[..] {
            [Step::Point(point @ Point::Kernel(_))] => Some(point),
            _ => None,
        }
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.steps.iter().filter_map(|step| if let Step::Point(point) = step { Some(point) } else { None })
    }

    pub fn sums(&self) -> Vec<SumId> {
        unique(self.points().flat_map(Point::sums))
    }
}

/// The distinct values, in order of first appearance.
pub fn unique<T: PartialEq>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for value in values {
        if !seen.contains(&value) {
            seen.push(value);
        }
    }
    seen
}

#[derive(Clone, Debug)]
pub enum Op {
    Sweep(Sweep),
    Tv(Tv),
    Resample(Resample),
    /// `to` takes the contents of `from`, an array of the same shape, whose own are then undefined.
    Move {
        from: ArrayId,
        to: ArrayId,
    },
}

impl Op {
    /// The arrays of an operation that is not a sweep.
    pub fn whole_arrays(&self) -> Vec<ArrayId> {
        match self {
            Self::Sweep(_) => Vec::new(),
            Self::Tv(tv) => {
                let optional = [tv.extrapolate.as_ref().map(|(to, _)| *to), tv.set.support].into_iter().flatten();
                optional.chain(tv.dual.into_iter().flatten()).chain([tv.input, tv.output]).collect()
            }
            Self::Resample(op) => vec![op.volume, op.views],
            Self::Move { from, to } => vec![*from, *to],
        }
    }

    /// The arrays that it changes.
    pub fn written(&self) -> Vec<ArrayId> {
        match self {
            Self::Sweep(sweep) => unique(sweep.points().flat_map(Point::writes).map(|view| view.array)),
            Self::Tv(tv) => {
                let extrapolated = tv.extrapolate.as_ref().map(|(to, _)| *to);
                [tv.output].into_iter().chain(extrapolated).chain(tv.dual.map(|[_, to]| to)).collect()
            }
            Self::Resample(op) => vec![if op.adjoint { op.volume } else { op.views }],
            Self::Move { from, to } => vec![*from, *to],
        }
    }

    pub fn sweep(items: usize, plane: Plane, steps: Vec<Step>) -> Self {
        Self::Sweep(Sweep { items, plane, steps, is_real: false })
    }

    /// See [`Sweep::is_real`].
    pub fn real_sweep(items: usize, plane: Plane, steps: Vec<Step>) -> Self {
        Self::Sweep(Sweep { items, plane, steps, is_real: true })
    }

    /// One kernel over every frame of `shape`.
    pub fn map(shape: Shape, body: impl FnOnce(&Builder)) -> Self {
        Self::sweep(shape.frames, shape.plane, vec![Step::kernel(body)])
    }

    /// One kernel that runs once: arithmetic on sums.
    pub fn scalar(body: impl FnOnce(&Builder)) -> Self {
        Self::map(Shape::real(1, Plane::new(1, 1)), body)
    }
}

#[derive(Clone, Default)]
pub struct Program {
    pub arrays: Vec<ArraySpec>,
    pub routines: Vec<Vec<Op>>,
    /// The name of each input and of each sum.
    pub inputs: Vec<&'static str>,
    pub sums: Vec<&'static str>,
}

impl Program {
    fn add(&mut self, array: ArraySpec) -> ArrayId {
        self.arrays.push(array);
        ArrayId(self.arrays.len() - 1)
    }

    pub fn zeros(&mut self, name: &'static str, shape: Shape) -> ArrayId {
        self.add(ArraySpec { name, shape, stash: false, fill: None, lasts: Lasts::No })
    }

    pub fn filled(&mut self, name: &'static str, shape: Shape, fill: Fill) -> ArrayId {
        self.add(ArraySpec { name, shape, stash: false, fill: Some(fill), lasts: Lasts::No })
    }

    /// See [`Lasts::While`].
    pub fn table(&mut self, name: &'static str, shape: Shape, fill: Fill, description: String) -> ArrayId {
        self.add(ArraySpec { name, shape, stash: false, fill: Some(fill), lasts: Lasts::While(description) })
    }

    pub fn stash(&mut self, name: &'static str, shape: Shape) -> ArrayId {
        self.add(ArraySpec { name, shape, stash: true, fill: None, lasts: Lasts::No })
    }

    pub fn sum(&mut self, name: &'static str) -> SumId {
        self.sums.push(name);
        SumId(self.sums.len() - 1)
    }

    pub fn input(&mut self, name: &'static str) -> InputId {
        self.input_list(name, 1)
    }

    pub fn input_list(&mut self, name: &'static str, length: usize) -> InputId {
        let first = InputId(self.inputs.len());
        self.inputs.extend(std::iter::repeat_n(name, length));
        first
    }

    pub fn routine(&mut self, ops: Vec<Op>) -> RoutineId {
        self.routines.push(ops);
        RoutineId(self.routines.len() - 1)
    }

    pub fn shape(&self, array: ArrayId) -> Shape {
        self.arrays[array.0].shape
    }

    /// Each item's own frame of `array`, or the only one.
    pub fn each_or_only(&self, array: ArrayId) -> View {
        if self.shape(array).frames == 1 { array.frame(0) } else { array.each() }
    }

    /// The frame of `array` that the host picks for each item, or the only one.
    pub fn picked_or_only(&self, array: ArrayId, picks: InputId) -> View {
        if self.shape(array).frames == 1 { array.frame(0) } else { array.picked(picks) }
    }

    /// The stashes that a sweep uses.
    pub fn stashes(&self, sweep: &Sweep) -> Vec<ArrayId> {
        let written = sweep.points().flat_map(Point::writes).map(|view| view.array);
        unique(written.filter(|array| self.arrays[array.0].stash))
    }
}
