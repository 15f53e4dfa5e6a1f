//! What a model hands over to be solved.

use std::collections::BTreeMap;

use super::Stage;
use crate::base::{Array, Rect, Result};
use crate::engine::{ArrayId, Executor, Inputs, Program, RoutineId};

/// What is kept from one piece of a recording to the next. Checkpoints store it by name.
pub type Carry = BTreeMap<String, Array>;

pub struct Problem {
    pub program: Program,
    /// A direct method has none, and does all its work in the harvest.
    pub stages: Vec<Box<dyn Stage>>,
    pub harvest: Harvest,
    pub sequel: Option<Sequel>,
}

impl Problem {
    pub fn new(program: Program, stages: Vec<Box<dyn Stage>>, harvest: Harvest) -> Self {
        Self { program, stages, harvest, sequel: None }
    }
}

/// What a piece can start from.
#[derive(Clone, Copy)]
pub enum Before<'a> {
    /// Pieces are solved in any order.
    Nothing,
    /// They are solved in turn, and the host has this of the earlier ones.
    Carried(&'a Carry),
    /// The same, and the executor has just solved the one before.
    Resident(&'a Carry),
}

pub type Opening = Box<dyn FnOnce(&mut dyn Executor, Before) -> Result<()> + Send>;

/// For a piece that starts from the one before it.
pub struct Sequel {
    /// Puts the start in place.
    pub open: Opening,
    /// All that is needed of the harvest where pieces are solved in turn, since the rest stays on the device.
    pub window: Rect,
}

/// Where the result is, once `routine` has run.
pub struct Harvest {
    pub routine: RoutineId,
    pub inputs: Inputs,
    pub array: ArrayId,
    pub window: Rect,
    /// Real frames that become [`Solution::fit`], once `complete_fit` has added what the host knows already.
    pub fit: ArrayId,
    pub complete_fit: Box<dyn FnOnce(Array) -> Array + Send + Sync>,
    /// Whether the model worked with x and y exchanged.
    pub transposed: bool,
}

impl Harvest {
    pub fn new(routine: RoutineId, array: ArrayId, window: Rect, fit: ArrayId) -> Self {
        Self {
            routine,
            inputs: Inputs::default(),
            array,
            window,
            fit,
            complete_fit: Box::new(|fit| fit),
            transposed: false,
        }
    }
}
