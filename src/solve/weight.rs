//! The weight of a prior over the course of a stage.

use super::Notes;

/// A weight that goes from `start` to `end` along a logistic curve, and is all but there by half-way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub start: f64,
    pub end: f64,
}

impl Schedule {
    pub const ZERO: Self = Self::constant(0.0);

    pub const fn constant(weight: f64) -> Self {
        Self { start: weight, end: weight }
    }

    /// By equal factors from `start` at a `share` of 0 to `end` at 1; by equal steps if either is 0.
    pub fn between(self, share: f64) -> f64 {
        match self.start * self.end {
            0.0 => self.start + share * (self.end - self.start),
            _ => self.end * (self.start / self.end).powf(1.0 - share),
        }
    }

    /// At iteration `i` of `iterations`, counted from 1.
    pub fn at(self, i: usize, iterations: usize) -> f64 {
        let progress = 2.0 * i as f64 / iterations.max(1) as f64;
        self.end + (self.start - self.end) / (1.0 + (10.0 * (progress - 0.5)).exp())
    }
}

#[derive(Clone)]
pub enum Weight {
    Fixed(Schedule),
    /// The stage chooses it as it begins, and notes it under this name: its end, and then any start that differs.
    Chosen(String),
}

impl Weight {
    pub const ZERO: Self = Self::Fixed(Schedule::ZERO);

    /// None if it is yet to be chosen.
    pub fn known(&self, notes: &Notes) -> Option<Schedule> {
        match self {
            Self::Fixed(schedule) => Some(*schedule),
            Self::Chosen(name) => {
                let noted = notes.get(name)?;
                Some(Schedule { start: *noted.last()?, end: *noted.first()? })
            }
        }
    }

    /// Once its stage has begun.
    pub fn schedule(&self, notes: &Notes) -> Schedule {
        self.known(notes).expect("a weight is chosen as its stage begins")
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Fixed(Schedule::ZERO))
    }

    pub fn rises(&self) -> bool {
        matches!(self, Self::Fixed(schedule) if schedule.end > schedule.start)
    }

    /// The name to note it under, if the stage has to choose it.
    pub fn to_choose(&self) -> Option<&str> {
        if let Self::Chosen(name) = self { Some(name) } else { None }
    }
}
