//! `PHASECUBE_TUNE`: overrides of the shapes that are otherwise chosen by counted cost, for timing them on a real GPU.

use crate::base::{Result, refuse};

/// A device's own limits still hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    /// The most invocations in a line pass's workgroup.
    pub invocations: Option<usize>,
    /// The columns in a column pass's workgroup.
    pub columns: Option<usize>,
    /// Of a TV tile: its invocations, the most rows that it marches down, and the most subiterations that it takes.
    pub tv_invocations: Option<usize>,
    pub tv_rows: Option<usize>,
    pub tv_levels: Option<usize>,
}

impl Tuning {
    pub const NONE: Self =
        Self { invocations: None, columns: None, tv_invocations: None, tv_rows: None, tv_levels: None };

    pub(super) fn from_environment() -> Result<Self> {
        Self::parse(&std::env::var("PHASECUBE_TUNE").unwrap_or_default())
    }

    pub fn parse(text: &str) -> Result<Self> {
        let mut this = Self::NONE;
        for setting in text.split(',').map(str::trim).filter(|setting| !setting.is_empty()) {
            let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
            let (field, allowed) = match name {
                "invocations" => (&mut this.invocations, 64..=1024),
                "columns" => (&mut this.columns, 1..=64),
                "tv_invocations" => (&mut this.tv_invocations, 128..=1024),
                "tv_rows" => (&mut this.tv_rows, 4..=1024),
                "tv_levels" => (&mut this.tv_levels, 1..=6),
                _ => refuse!(
                    "PHASECUBE_TUNE: {name:?} is not invocations, columns, tv_invocations, tv_rows or tv_levels"
                ),
            };
            *field = value.parse().ok().filter(|value| allowed.contains(value));
            if field.is_none() {
                refuse!("PHASECUBE_TUNE: {name} takes a number from {} to {}", allowed.start(), allowed.end());
            }
        }
        Ok(this)
    }
}
