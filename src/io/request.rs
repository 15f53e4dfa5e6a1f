//! What a key asks of a file.

use super::Headerless;
use crate::base::limits::Budget;

/// What a key takes, which tells which of a file's arrays fit it.
#[derive(Clone, Copy, PartialEq)]
pub enum Want {
    Image,
    RealImage,
    /// A real image, and this channel of one that has several. Channels that are no colours are taken only if the job
    /// states which.
    Channel {
        index: usize,
        is_stated: bool,
    },
    ComplexImage,
    /// With so many columns.
    Table(usize),
}

impl Want {
    /// Whether it is for what a camera measured.
    pub fn is_of_light(self) -> bool {
        matches!(self, Self::RealImage | Self::Channel { .. })
    }

    pub fn stated_channel(self) -> Option<usize> {
        if let Self::Channel { index, is_stated: true } = self { Some(index) } else { None }
    }
}

#[derive(Clone)]
pub struct Request {
    pub want: Want,
    /// What follows the colon after a file's name: an array, a hyperstack's part, or a table's columns.
    pub part: Option<String>,
    pub headerless: Option<Headerless>,
    pub budget: Budget,
    /// Whether the file is one of a folder or a list. It then gives its own frames alone, whatever series it is in.
    pub is_one_of_many: bool,
}

impl Request {
    pub fn new(want: Want) -> Self {
        Self { want, part: None, headerless: None, budget: Budget::new(None), is_one_of_many: false }
    }

    pub fn named(want: Want, part: &str) -> Self {
        Self { part: Some(part.into()), ..Self::new(want) }
    }

    /// For an array that phasecube wrote.
    pub fn own() -> Self {
        Self { budget: Budget::UNLIMITED, ..Self::new(Want::Table(1)) }
    }
}
