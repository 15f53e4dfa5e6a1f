//! Assembles the kernel of a line pass (see `shaders/line.wgsl`), with as few exchanges as its steps allow.

use super::Limits;
use super::point::{Context, PassKernel};
use super::schedule::Use;
use super::shader::{Literal, UNROLL, wgsl};
use crate::base::{Axis, C64};
use crate::engine::Point;
use crate::engine::lower::{LineStep, ramp};
use crate::engine::radix::{Bluestein, cheapest, root};

/// Radices with a butterfly, and the relative cost of a level. Larger primes go through Bluestein's convolution.
const COSTS: [(usize, f64); 14] = [
    (2, 1.2),
    (3, 1.15),
    (4, 1.05),
    (5, 1.1),
    (6, 1.1),
    (7, 1.15),
    (8, 1.0),
    (9, 1.3),
    (10, 1.25),
    (11, 1.5),
    (13, 1.6),
    (17, 2.0),
    (19, 2.2),
    (23, 2.6),
];

/// Up to this many elements an invocation, loops are written out and the line stays in registers.
const REGISTERS: usize = 32;

enum Piece {
    /// A WGSL expression in `value`, the index `i` and the place `at`.
    Each(String),
    Butterflies {
        radix: usize,
        stride: usize,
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

/// How the line lies in registers: element `q` of butterfly `j` is at `position(j, q, radix, stride) + offset`.
#[derive(Clone, Copy, PartialEq)]
struct Arrangement {
    count: usize,
    radix: usize,
    stride: usize,
    offset: isize,
}

impl Arrangement {
    /// What a level of this radix starts from.
    fn input(length: usize, radix: usize) -> Self {
        Self { count: length / radix, radix, stride: length / radix, offset: 0 }
    }
}

/// The shape of a workgroup.
#[derive(Clone, Copy)]
struct Group {
    threads: usize,
    lines: usize,
    span: usize,
}

impl Group {
    /// `butterflies` is the most in any level of a large radix, and `total` the lines of a whole dispatch.
    fn new(limits: Limits, axis: Axis, longest: usize, butterflies: usize, total: usize) -> Self {
        let invocations = limits.invocations.min(512);
        let window = limits.workgroup_bytes / 8 * 16 / 17 - 1;
        let mut lines = 64usize.div_ceil(butterflies).next_power_of_two().min(invocations);
        if axis == Axis::Y {
            // Four columns fill a 32-byte sector. Eight are better, while that leaves enough workgroups.
            let roomy = 8 * butterflies <= invocations && 8 * longest <= window / 2 && total >= 8 * 256;
            lines = lines.max(if roomy { 8 } else { 4 });
            while lines > 1 && lines * longest > 2 * REGISTERS * invocations {
                lines /= 2;
            }
        }
        let threads = butterflies.div_ceil(butterflies.div_ceil(invocations / lines));
        Self { threads, lines, span: longest.min(window / lines) }
    }
}

pub fn line_kernel(mut context: Context, work: Option<Use>, items: usize) -> PassKernel {
    let pass = context.pass;
    let pieces = pieces(&mut context);
    let mut length = pass.length;
    let mut longest = pass.length;
    let mut butterflies = 0;
    for piece in &pieces {
        match *piece {
            Piece::Resize { to, .. } | Piece::Fetch { to, .. } => (length, longest) = (to, longest.max(to)),
            Piece::Butterflies { radix, .. } if radix >= 7 => butterflies = butterflies.max(length / radix),
            _ => {}
        }
    }
    let butterflies = butterflies.max(longest.div_ceil(10));
    let group = Group::new(context.schedule.limits, pass.axis, longest, butterflies, pass.lines * items);

    let mut line = Line {
        context,
        group,
        unroll: if longest <= REGISTERS * group.threads { UNROLL } else { "" },
        calls: Vec::new(),
        held: 1,
        length: pass.length,
        present: 0..pass.length,
        arrangement: None,
        offset: 0,
        exchanged: false,
    };
    for (index, piece) in pieces.iter().enumerate() {
        let next = pieces[index..].iter().find(|piece| !matches!(piece, Piece::Each(_)));
        line.add(piece, if let Some(&Piece::Butterflies { radix, .. }) = next { Some(radix) } else { None });
    }
    if !pass.last {
        line.store(pieces.iter().any(|piece| matches!(piece, Piece::Resize { .. })));
    }

    let Line { context, calls, held, .. } = line;
    let flat = group.span * group.lines;
    let invocations = group.threads * group.lines;
    let main = wgsl!(
        "line",
        THREADS = group.threads,
        LINES = group.lines,
        COLUMNS = pass.axis == Axis::Y,
        SPAN = group.span,
        WINDOW = (flat + flat / 16 + 1).max(invocations),
        HELD = held,
        STEPS = calls.iter().map(|name| format!("{name}();\n    ")).collect::<String>() + context.ending(),
    );
    context.finish(label(pass), main, invocations, group.lines, work)
}

/// What `bench` calls the kernel.
fn label(pass: &crate::engine::lower::Pass) -> String {
    let steps = pass.steps.iter().filter_map(|step| match step {
        LineStep::Fft { inverse } => Some(if *inverse { "ifft" } else { "fft" }),
        LineStep::Ramp(_) | LineStep::Roll(_) => Some("shift"),
        LineStep::Point(Point::Multiply { .. }) => Some("multiply"),
        LineStep::Point(Point::Modulus { .. }) => Some("modulus"),
        LineStep::Point(Point::Store { .. }) => Some("store"),
        _ => None,
    });
    let axis = if pass.axis == Axis::X { "rows" } else { "columns" };
    format!("{axis} {}: {}", pass.length, steps.collect::<Vec<_>>().join(" "))
}

fn pieces(context: &mut Context) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut length = context.pass.length;
    for step in &context.pass.steps {
        let to = step.length_after(length);
        match step {
            LineStep::Point(point) => pieces.push(Piece::Each(format!("{}(value, at.y, at.x)", context.point(point)))),
            LineStep::Fft { inverse } => transform(context, &mut pieces, length, *inverse),
            &LineStep::Resize { to, from } => pieces.push(Piece::Resize { to, from }),
            LineStep::Ramp(shifts) => {
                let ramps = shifts.iter().flat_map(|&by| (0..length).map(move |k| ramp(length, k, by)));
                pieces.push(multiply(context.item_table(ramps, length)));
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

fn multiply(table: String) -> Piece {
    Piece::Each(format!("times(value, tables[{table} + i])"))
}

fn transform(context: &mut Context, pieces: &mut Vec<Piece>, length: usize, inverse: bool) {
    if let Some((mut radices, _)) = cheapest(length, &COSTS) {
        // An inverse transform opens with the radix that a forward one closes with, and so needs no exchange.
        if inverse {
            radices.reverse();
        }
        let mut stride = 1;
        for radix in radices {
            pieces.push(Piece::Butterflies { radix, stride, inverse });
            stride *= radix;
        }
        return;
    }
    let Bluestein { chirp, filter } = Bluestein::new(length, &COSTS);
    let padded = filter.len();
    let [chirp, filter] = [chirp, filter].map(|table| {
        context.table(table.into_iter().map(|value| if inverse { value.conj() } else { value }).collect()).wgsl()
    });
    pieces.extend([multiply(chirp.clone()), Piece::Resize { to: padded, from: 0 }]);
    transform(context, pieces, padded, false);
    pieces.push(multiply(filter));
    transform(context, pieces, padded, true);
    pieces.extend([Piece::Resize { to: length, from: 0 }, multiply(chirp)]);
}

/// A line on its way through the kernel.
struct Line<'a> {
    context: Context<'a>,
    group: Group,
    unroll: &'static str,
    calls: Vec<String>,
    /// The most elements that an invocation holds.
    held: usize,
    length: usize,
    /// Elements outside this range are zero, and nobody holds them.
    present: std::ops::Range<usize>,
    /// None until the line is loaded.
    arrangement: Option<Arrangement>,
    /// Until then, how far resizing has moved it.
    offset: isize,
    exchanged: bool,
}

impl Line<'_> {
    fn call(&mut self, text: String) {
        self.calls.push(self.context.functions.add(text));
    }

    /// The butterflies of each invocation.
    fn each(&mut self, arrangement: Arrangement) -> usize {
        let each = arrangement.count.div_ceil(self.group.threads);
        self.held = self.held.max(each * arrangement.radix);
        each
    }

    /// `radix` is that of the next level, if only element-wise steps come before it.
    fn add(&mut self, piece: &Piece, radix: Option<usize>) {
        match *piece {
            Piece::Each(ref step) => {
                self.gather(radix);
                self.apply(step);
            }
            Piece::Butterflies { radix, stride, inverse } => {
                let arrangement = self.gather(Some(radix));
                let twiddles = (0..radix * stride).map(|index| root(index / stride * (index % stride), radix * stride));
                let text = wgsl!(
                    "stockham",
                    EACH = self.each(arrangement),
                    UNROLL = self.unroll,
                    RADIX = radix,
                    STRIDE = stride,
                    PARTS = if inverse { "yx" } else { "xy" },
                    TWIDDLES = self.context.table(twiddles.collect()),
                    DFT = self.butterfly(radix),
                );
                self.call(text);
                self.arrangement = Some(Arrangement { stride, ..arrangement });
            }
            Piece::Resize { to, from } => {
                let moved = |index: usize| index.saturating_add_signed(-from).min(to);
                self.present = moved(self.present.start)..moved(self.present.end);
                self.length = to;
                *self.arrangement.as_mut().map_or(&mut self.offset, |arrangement| &mut arrangement.offset) -= from;
            }
            Piece::Fetch { to, ref source, terms } => {
                if self.arrangement.is_none() {
                    self.gather(None);
                }
                self.exchange(Arrangement::input(to, 1), source, terms);
            }
        }
    }

    fn butterfly(&mut self, radix: usize) -> String {
        let roots =
            (0..radix).map(|k| root(k, radix)).map(|root| format!("vec2f({}, {})", root.re.wgsl(), root.im.wgsl()));
        let roots = roots.collect::<Vec<_>>().join(", ");
        let text = match radix % 2 {
            0 => {
                wgsl!("butterfly_even", RADIX = radix, HALF = radix / 2, ROOTS = roots, DFT = self.butterfly(radix / 2))
            }
            _ => wgsl!("butterfly_odd", RADIX = radix, UPPER = radix / 2 + 1, ROOTS = roots),
        };
        self.context.functions.add(text)
    }

    /// Sees that every element is held, and arranged for `radix` if there is one.
    fn gather(&mut self, radix: Option<usize>) -> Arrangement {
        let wanted = Arrangement::input(self.length, radix.unwrap_or(1));
        let Some(now) = self.arrangement else {
            self.arrangement = Some(wanted);
            if !self.context.pass.first {
                let low = self.present.start;
                let present = self.present.len();
                let back = (-self.offset).wgsl();
                let place = match self.context.pass.axis {
                    Axis::X => format!("line, i + {back}"),
                    Axis::Y => format!("i + {back}, line"),
                };
                let load = self.context.functions.add(format!(
                    "fn $SELF(i: u32) -> vec2f {{\n    if i - {low}u < {present}u {{ return load_work(slot, {place}); }}\n    return vec2f();\n}}\n"
                ));
                self.apply(&format!("{load}(i)"));
            }
            self.present = 0..self.length;
            return wanted;
        };
        if self.present.len() == self.length && (radix.is_none() || now == wanted) {
            return now;
        }
        self.exchange(wanted, "i", 1);
        wanted
    }

    fn exchange(&mut self, new: Arrangement, source: &str, terms: usize) {
        let old = self.arrangement.expect("only a loaded line is exchanged");
        let each = self.each(new);
        // With one round there is no loop for the driver to keep.
        let single = self.length <= self.group.span;
        let text = wgsl!(
            "exchange",
            NEXT = each * new.radix,
            LENGTH = if single { 1 } else { self.length },
            ROUNDS = if single { UNROLL } else { "" },
            UNROLL = self.unroll,
            OLD_EACH = self.each(old),
            OLD_RADIX = old.radix,
            OLD_STRIDE = old.stride,
            OLD_COUNT = old.count,
            OFFSET = old.offset,
            EACH = each,
            RADIX = new.radix,
            COUNT = new.count,
            TERMS = terms,
            SOURCE = source,
            LOW = self.present.start,
            PRESENT = self.present.len(),
        );
        self.call(text);
        self.length = new.count * new.radix;
        self.arrangement = Some(new);
        self.present = 0..self.length;
        self.exchanged = true;
    }

    fn apply(&mut self, step: &str) {
        let now = self.arrangement.expect("only a loaded line is changed");
        let text = wgsl!(
            "each",
            EACH = self.each(now),
            UNROLL = self.unroll,
            RADIX = now.radix,
            STRIDE = now.stride,
            OFFSET = now.offset,
            COUNT = now.count,
            LENGTH = self.length,
            STEP = step,
        );
        self.call(text);
    }

    fn store(&mut self, moved: bool) {
        self.gather(None);
        // The store is in place, so an element may move only once the whole line is known to have been read.
        if moved && !self.exchanged && !self.context.pass.first {
            self.exchange(Arrangement::input(self.length, 1), "i", 1);
        }
        let text = wgsl!("store", TO = "work", FRAME = "slot", BASE = "vec2f()", SCALE = 1.0);
        let store = self.context.functions.add(text);
        self.apply(&format!("{store}(value, at.y, at.x)"));
    }
}
