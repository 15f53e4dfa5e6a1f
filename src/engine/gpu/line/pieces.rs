//! Breaks the steps of a pass down into what its kernel has a function for.

use super::group::{COSTS, Group, Method, Prime};
use crate::base::C64;
use crate::engine::gpu::point::Context;
use crate::engine::lower::LineStep;
use crate::engine::radix::Bluestein;

pub enum Piece {
    /// `action` is a WGSL expression in `value`, the index `i` and the place `at`. It `writes` if it stores or sums.
    Each {
        action: String,
        writes: bool,
    },
    Butterflies {
        radix: usize,
        stride: usize,
        inverse: bool,
    },
    Prime {
        prime: Prime,
        inverse: bool,
    },
    Resize {
        to: usize,
        from: isize,
    },
    /// Element `i` of the new line is the sum over `term` of the old line at `source`.
    Fetch {
        to: usize,
        source: String,
        terms: usize,
    },
}

impl Piece {
    /// For one element: the bytes that a GPU moves in the time that this takes, roughly.
    pub fn effort(&self) -> usize {
        if let Self::Prime { prime, .. } = self { prime.radix } else { 4 }
    }
}

pub fn pieces(context: &mut Context, group: Group) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut length = context.pass.length;
    for step in &context.pass.steps {
        let to = step.length_after(length);
        match step {
            LineStep::Point(point) => pieces.push(Piece::Each {
                action: format!("{}(value, at.y, at.x)", context.point(point)),
                writes: !point.writes().is_empty() || !point.sums().is_empty(),
            }),
            LineStep::Fft { inverse } => pieces.extend(transform(context, group, length, *inverse)),
            &LineStep::Resize { to, from } => pieces.push(Piece::Resize { to, from }),
            LineStep::Ramp(ramp) => {
                let ramps = (0..ramp.shifts.len()).flat_map(|item| (0..length).map(move |k| ramp.at(item, length, k)));
                pieces.push(multiply(&context.item_table(ramps, length)));
            }
            LineStep::Roll(by) => {
                let table = context.item_table(by.iter().map(|&by| C64::from((length - by) as f64)), 1);
                pieces.push(Piece::Fetch { to, source: format!("(i + u32(tables[{table}].x)) % {length}u"), terms: 1 });
            }
            LineStep::Bin(side) => {
                pieces.push(Piece::Fetch { to, source: format!("i * {side}u + term"), terms: *side })
            }
            LineStep::Repeat(side) => pieces.push(Piece::Fetch { to, source: format!("i / {side}u"), terms: 1 }),
        }
        length = to;
    }
    pieces
}

fn multiply(table: &str) -> Piece {
    Piece::Each { action: format!("times(value, tables[{table} + i])"), writes: false }
}

fn transform(context: &mut Context, group: Group, length: usize, inverse: bool) -> Vec<Piece> {
    let Method::Levels(prime, mut radices) = group.transform(length).method else {
        return bluestein(context, group, length, inverse);
    };
    // An inverse transform opens with the radix that a forward one closes with, and so needs no exchange.
    if inverse {
        radices.reverse();
    }
    let mut pieces = Vec::from_iter(prime.map(|prime| Piece::Prime { prime, inverse }));
    let mut stride = prime.map_or(1, |prime| prime.radix);
    for radix in radices {
        pieces.push(Piece::Butterflies { radix, stride, inverse });
        stride *= radix;
    }
    pieces
}

fn bluestein(context: &mut Context, group: Group, length: usize, inverse: bool) -> Vec<Piece> {
    let Bluestein { chirp, filter } = Bluestein::new(length, &COSTS);
    let padded = filter.len();
    let [chirp, filter] = [chirp, filter].map(|table| {
        context.table(table.into_iter().map(|value| if inverse { value.conj() } else { value }).collect())
    });
    let mut pieces = vec![multiply(&chirp), Piece::Resize { to: padded, from: 0 }];
    pieces.extend(transform(context, group, padded, false));
    pieces.push(multiply(&filter));
    pieces.extend(transform(context, group, padded, true));
    pieces.extend([Piece::Resize { to: length, from: 0 }, multiply(&chirp)]);
    pieces
}
