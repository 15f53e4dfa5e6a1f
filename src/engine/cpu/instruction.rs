//! The instructions that kernels are turned into.

/// A place in memory for what the accumulator holds.
pub type Register = usize;

/// Where an instruction finds its values.
#[derive(Clone, Copy)]
pub enum Source {
    Register(Register),
    /// A real operand as it lies in memory, so many elements away.
    Array {
        operand: usize,
        dy: i8,
        dx: i8,
    },
    /// A real field.
    Field,
}

/// Each works on the accumulator. An `operand` counts the pass's views.
#[derive(Clone, Copy)]
pub enum Instruction {
    Take(Source),
    Keep(Register),
    Field {
        part: usize,
    },
    Load {
        operand: usize,
        part: usize,
    },
    Neighbour {
        operand: usize,
        part: usize,
        dy: i8,
        dx: i8,
    },
    /// The real part goes to the first register, and any imaginary one to the second.
    Gather {
        operand: usize,
        dy: Register,
        dx: Register,
        to: [Register; 2],
    },
    CosSin {
        angle: Register,
        to: [Register; 2],
    },
    /// Only for blocks whose neighbours all lie in the plane.
    Curvature {
        operand: usize,
        softness: f32,
        to: Register,
    },
    Neg,
    Abs,
    Sqrt,
    InverseRoot,
    Floor,
    Square,
    Add(Source),
    Sub(Source),
    SubFrom(Source),
    Mul(Source),
    Div(Source),
    DivInto(Source),
    Min(Source),
    Max(Source),
    /// These two take the place of what is held.
    Difference(Source, Source),
    Product(Source, Source),
    AddProduct(Source, Source),
    SubProduct(Source, Source),
    /// The same with a factor that all elements share, which is loaded only once.
    AddScaled(Source, Register),
    SubScaled(Source, Register),
    Select(Source, Source),
    SetField {
        part: usize,
    },
    Store {
        operand: usize,
        part: usize,
    },
    /// Adds to the register's first vector.
    Sum(Register),
}
