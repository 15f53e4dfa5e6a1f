//! `phasecube._native`: the public Rust API as Python classes. It releases the GIL, passes on progress and signals, and
//! turns errors into exceptions.

mod arrays;
mod calls;
mod cells;
mod plate;
mod recording;
mod result;
mod stream;
mod task;
mod tools;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::plate::{Plate, WellSolver};
    #[pymodule_export]
    use super::recording::Recording;
    #[pymodule_export]
    use super::result::{Solved, Summary};
    #[pymodule_export]
    use super::stream::Stream;
    #[pymodule_export]
    use super::task::Task;
    #[pymodule_export]
    use super::tools::{Operator, command, devices, length, propagate, simulate, unwrap};
}
